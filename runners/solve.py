"""The main job: build the three cases, solve each, take the best, set the heuristic beside it."""

import time
from collections.abc import Mapping

from ..formulation.cases import CASES
from ..formulation.extensions.applying import Extensions
from ..formulation.scenario import Scenario
from .answers.certificate import bounding_run, certify_pieces
from .answers.conclusion import conclude
from .files.scenarios import ScenarioSource, as_scenario
from .heuristic import set_beside
from .nlp.multistart import PieceResult
from .nlp.piece import Piece
from .nlp.search import optimise
from .pieces.accuracy import are_rivals_accurate, cases_to_refine
from .run import Run
from .solution import Solution
from .solvers.calling import engine_in_use
from .solvers.interface import SolverOptions
from .solvers.registry import SolverChoice


def solve(  # noqa: PLR0913
    scenario: ScenarioSource,
    *,
    extend: Extensions = None,
    solver: SolverChoice = "ipopt",
    solver_options: SolverOptions | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    heuristic: bool = False,
    heuristic_step: float | None = None,
    certify: bool | str = False,
    decide: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
    tee: bool = False,
) -> Solution:
    """Find the price and cycle time that maximise annual profit.

    Args:
        scenario: The inputs: a Scenario, its file, or the name of an example.
        extend: A function, or several, called on each case's Pyomo model.
        solver: A name that `acc-epq solvers` lists, `pyomo:NAME`, a Pyomo solver or a `Solver`.
        solver_options: Passed to the solver.
        time_limit: Seconds allowed to each call of a solver.
        starts: How many starts each case gets: the peaks of a grid, then seeded ones.
        seed: Fixes those starts.
        heuristic: Also run the paper's heuristic.
        heuristic_step: Its price step ε; the default is 0.001/λ.
        certify: Bound the optimum with a global solver: True, "maingo" or "scip".
        decide: Inputs to optimise as well, each with its (low, high).
        parameters: Values for the mutable Params that `extend` declares.
        tee: Print the solver's log of each call, under the name of its case.

    Returns:
        The best of the three cases. Read its `status` first: only `optimal` comes with a policy.

    Raises:
        InputError: An argument is wrong, the solver is not installed, or an extension does what
            cannot be solved. A model that is infeasible, or a solver that fails, raises nothing.

    Example:
        >>> best = solve("example-1")
        >>> best.status, best.case, round(best.profit, 2)
        ('optimal', 3, 14262.59)
    """
    scenario = as_scenario(scenario)
    run = Run(
        solver=solver,
        solver_options=solver_options,
        time_limit=time_limit,
        extend=extend,
        starts=starts,
        seed=seed,
        heuristic=heuristic,
        heuristic_step=heuristic_step,
        decide=decide,
        parameters=parameters,
    )
    if tee:
        from .solvers.logs import with_log

        run = run.using(with_log(run.engine))
    return solve_with(scenario, run, certify)


def solve_with(
    scenario: Scenario,
    run: Run,
    certify: bool | str = False,
    with_inputs: bool = True,
    parameters: Mapping[str, object] | None = None,
) -> Solution:
    """`solve`, for callers that hold a Run, or need no sensitivities."""
    began = time.perf_counter()
    bounding = bounding_run(certify, run) if certify else None
    with engine_in_use():
        cases = list(CASES)
        settled: dict[Piece, PieceResult] = {}
        for models in run.models.refinements():  # only a law of age can need more than the first
            # One smooth NLP for each case, or several if an extension has steps or kinks.
            pieces = [*settled, *models.pieces(scenario, parameters, cases)]
            pieces.sort(key=lambda piece: piece.program.case)
            run = run.suited_to(pieces)
            floor = pieces[0].program.floor
            outcomes = optimise(pieces, run.search_options, floor, settled)
            if run.engine.fallback and any(outcome.status == "failed" for outcome in outcomes):
                run = run.using(run.engine.fallback)
                outcomes = optimise(pieces, run.search_options, floor)
            is_accurate = are_rivals_accurate(outcomes)
            if is_accurate:
                break
            cases = cases_to_refine(outcomes)
            settled = {one.piece: one for one in outcomes if one.piece.program.case not in cases}
        certificate = certify_pieces(outcomes, bounding, run) if bounding else None
        solution = conclude(scenario, outcomes, run, with_inputs, known_accurate=is_accurate)
        solution = solution.with_fields(
            certificate=certificate, solve_time=time.perf_counter() - began
        )
        if run.heuristic or run.engine.name == "heuristic":
            return set_beside(solution, pieces, run)
    return solution
