"""Solving the three cases of a scenario and choosing among them."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..formulation.equations import CASES
from ..formulation.errors import InputError, shown
from ..formulation.extension import Extensions, as_functions
from ..formulation.model import CYCLE_BOUNDS
from ..formulation.scenario import Scenario
from .evaluation import describe
from .fast.starts import grid_starts
from .nlp.instance import Instance
from .nlp.multipliers import Pricing
from .nlp.numeric import Array
from .nlp.referee import NEAR
from .paper.heuristic import run_heuristic
from .pieces.certify import bounding_settings, certify_cases
from .pieces.compiled import LOCK, QUANTITIES, CaseInstance, instances
from .pieces.conflict import case_conflict, explain_conflict
from .pieces.search import Search, multi_starts, search_from
from .pieces.sensitivity import price_optimum
from .settings import Settings
from .solution import CaseResult, Solution

TIE = 1e-11
"""Cases whose profits differ by less than this, relatively, tie; the lowest number is reported."""
UNPROFITABLE = "no policy earns more than zero"
_NO_POLICY: dict[str, Any] = dict.fromkeys(["case", "price", "cycle_time", "profit", *QUANTITIES])


def solve(
    scenario: Scenario,
    *,
    extend: Extensions = None,
    solver: Any = "ipopt",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    heuristic: bool = False,
    heuristic_step: float | None = None,
    certify: bool | str = False,
) -> Solution:
    """Find the price and cycle time that maximise annual profit.

    Args:
        scenario: The inputs.
        extend: A function, or several, called on each case's Pyomo model.
        solver: A name that `acc-epq solvers` lists, `pyomo:NAME`, a Pyomo solver or a `Solver`.
        solver_options: Passed to the solver.
        time_limit: Seconds allowed to each call of a solver.
        starts: How many seeded starts each case gets. With an extension the default is 12.
        seed: Fixes those starts.
        heuristic: Also run the paper's heuristic.
        heuristic_step: Its price step ε; the default is 0.001/λ.
        certify: Bound the optimum with a global solver: True, "maingo" or "scip".
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario = {shown(scenario)}: must be a Scenario; see load_scenario")
    settings = Settings(
        solver=solver,
        options=solver_options or {},
        time_limit=time_limit,
        extend=as_functions(extend),
        starts=starts,
        seed=seed,
        heuristic=heuristic,
        heuristic_step=heuristic_step,
    )
    return solve_with(scenario, settings, certify)


def solve_with(
    scenario: Scenario,
    settings: Settings,
    certify: bool | str = False,
    with_inputs: bool = True,
    peaks: Sequence[Array | None] = (None, None, None),
) -> Solution:
    """`solve`, for callers that hold Settings. Input derivatives can be left out.

    `peaks` are each case's grid starts, if the caller has them already.
    """
    began = time.perf_counter()
    if settings.engine.name == "newton" and settings.extend:
        settings = replace(settings, solver="ipopt")
    bounding = bounding_settings(certify, settings) if certify else None
    with LOCK:
        cases = instances(scenario, settings.extend)
        searches = [
            search_from(case, case_starts(scenario, case, settings, known), settings)
            for case, known in zip(cases, peaks, strict=True)
        ]
        if settings.engine.name == "newton" and any(s.status == "failed" for s in searches):
            return solve_with(scenario, replace(settings, solver="ipopt"), certify, with_inputs)
        certificate = certify_cases(searches, bounding) if bounding else None
        results = [_case_result(case, search) for case, search in zip(CASES, searches, strict=True)]
        counts = [search.iterations for search in searches if search.iterations is not None]
        solution = Solution(
            **_NO_POLICY | _conclude(cases, searches, results, with_inputs),
            scenario=scenario,
            cases=results,
            certificate=certificate,
            solver=settings.engine.name,
            solver_version=settings.engine.version,
            iterations=sum(counts) if counts else None,
            solve_time=time.perf_counter() - began,
        )
        if settings.heuristic or settings.engine.name == "heuristic":
            return _with_heuristic(solution, cases, settings)
    return solution


def case_starts(
    scenario: Scenario, case: CaseInstance, settings: Settings, known: Array | None = None
) -> list[Array]:
    """Where to start in a case, the first being feasible. There are none if it is empty."""
    program = case.program
    plain = instances(scenario)[program.case - 1] if program.extended else case
    peaks = list(grid_starts(plain.program, plain.values[None])[1] if known is None else known)
    if program.extended:
        built = program.current_point()
        hints = [np.append(peak, built[2:]) for peak in peaks]
        return multi_starts(case, [*hints, built], settings)
    if case.bounds_cross or not peaks:
        return []
    peaks = [case.clip(peak) for peak in peaks]
    return multi_starts(case, peaks, settings) if settings.starts else peaks


def _case_result(case: int, search: Search) -> CaseResult:
    result = CaseResult(case=case, status=search.status, iterations=search.iterations)
    if not (best := search.best):
        return replace(result, message=search.message or "no policy falls in this case")
    if best.goal <= 0:
        return replace(result, status="unprofitable", message=UNPROFITABLE)
    if runaway := _runaway(search.instance, best.x):
        return replace(result, status="failed", message=runaway)
    return replace(result, price=best.x[0].item(), cycle_time=best.x[1].item(), profit=best.goal)


def _runaway(instance: Instance, x: Array) -> str:
    """Why a profitable point at the edge of the search is not an optimum."""
    m = instance.program.model
    if hasattr(m, "price_ceiling") and x[0] >= m.price_ceiling.value:
        return "profit still rises at the highest price searched; set max_price"
    if x[1] <= CYCLE_BOUNDS[0]:
        return "profit still rises at the shortest cycle searched; set min_cycle_time"
    return ""


def _conclude(
    cases: list[CaseInstance], searches: list[Search], results: list[CaseResult], with_inputs: bool
) -> dict[str, Any]:
    """The Solution's status, and its policy if there is one to advise."""
    if failed := [f"case {r.case}: {r.message}" for r in results if r.status == "failed"]:
        return {"status": "failed", "message": "; ".join(failed)}
    optima = [(search, search.best) for search in searches if search.best]
    if not optima:
        conflict = case_conflict(cases, searches[0].settings)
        return {"status": "infeasible", "message": explain_conflict(conflict), "conflict": conflict}
    profit = max(best.goal for _, best in optima)
    if profit <= 0:
        return {"status": "unprofitable", "message": UNPROFITABLE}
    tied = [Pricing(s.instance, best.x) for s, best in optima if best.goal >= profit * (1 - TIE)]
    winner = tied[0].instance
    assert isinstance(winner, CaseInstance)
    explored = winner.program.extended or searches[0].settings.starts
    return {
        "status": "optimal",
        **describe(winner, tied[0].x),
        **price_optimum(tied, profit, with_inputs),
        "warnings": [
            f"case {case}: {note}"
            for case, search in zip(CASES, searches, strict=True)
            if explored and (note := search.disagreement(above=0))
        ],
    }


def _with_heuristic(solution: Solution, cases: list[CaseInstance], settings: Settings) -> Solution:
    """Set the heuristic's answer beside the solution, or in its place if it is the solver."""
    began = time.perf_counter()
    found = run_heuristic(cases, settings.heuristic_step)
    if found.profit is not None and solution.profit is not None:
        found = replace(found, gap=solution.profit - found.profit)
    solution = replace(solution, heuristic=found)
    if settings.engine.name != "heuristic" or solution.profit is None:
        return solution
    policy, message, close = _NO_POLICY, f"the heuristic found no policy: {found.message}", False
    if found.case and found.gap is not None:
        policy = describe(cases[found.case - 1], np.array([found.price, found.cycle_time]))
        message = f"the heuristic's policy earns {found.gap:.6g} a year less than the optimum"
        close = found.gap <= NEAR * solution.profit
    return Solution(
        **policy,
        status="optimal" if close else "failed",
        message=message,
        scenario=solution.scenario,
        cases=solution.cases,
        heuristic=found,
        certificate=solution.certificate,
        solver=solution.solver,
        solver_version=solution.solver_version,
        iterations=found.steps,
        solve_time=time.perf_counter() - began,
    )
