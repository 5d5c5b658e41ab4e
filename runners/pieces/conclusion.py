"""What the engine found for a scenario's pieces, as a Solution."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS, CASES
from ...formulation.decisions import CYCLE_BOUNDS
from ...formulation.model import build_model
from ...formulation.scenario import Scenario
from ...formulation.stock import SALES
from ..nlp.conflict import explain_conflict, find_conflict
from ..nlp.instance import Instance
from ..nlp.numeric import Array
from ..nlp.search import SET_ASIDE, Outcome, best_of
from ..solution import NO_POLICY, QUANTITIES, CaseResult, Solution, finite
from .compiled import GUARDS, program_of
from .models import branch_names
from .worth import worth_of_changes

if TYPE_CHECKING:
    from ..settings import Settings

UNPROFITABLE = "no policy earns more than zero"
SELLS_NOTHING = "selling nothing earns the most"
INACCURATE = "decay changes too sharply within this cycle for the integrals to be accurate"


def conclude(
    scenario: Scenario, outcomes: Sequence[Outcome], settings: "Settings", with_inputs: bool
) -> Solution:
    """The status, each case's best, and the policy if there is one to advise."""
    cases = [_case_result(c, [o for o in outcomes if o.piece.label.case == c]) for c in CASES]
    tied, fields = best_of(outcomes), dict(NO_POLICY)
    fields["parameters"] = _parameters(outcomes[0].piece.instance)
    if failed := [f"case {c.case}: {c.message}" for c in cases if c.status == "failed"]:
        fields.update(status="failed", message="; ".join(failed))
    elif not tied and any(outcome.set_aside for outcome in outcomes):
        fields.update(status="unprofitable", message=UNPROFITABLE)
    elif not (tied and (best := tied[0].best)):
        pieces = [outcome.piece for outcome in outcomes]
        conflict = find_conflict(pieces, {*GUARDS, *CASE_CONSTRAINTS}, settings.effort)
        fields.update(status="infeasible", message=explain_conflict(conflict), conflict=conflict)
    elif (own := cases[tied[0].piece.label.case - 1]).status == "unprofitable":
        fields.update(status="unprofitable", message=own.message)
    elif not is_accurate(winner := tied[0].piece.instance, best.x):
        fields.update(status="failed", message=f"{INACCURATE}; lower max_cycle_time")
    else:
        fields.update(describe(winner, best.x), **worth_of_changes(tied, with_inputs))
        fields["status"] = "optimal"
        if program_of(winner).activity or settings.starts:
            notes = ((o.piece.label.case, o.disagreement(above=0)) for o in outcomes)
            fields["warnings"] += [f"case {case}: {note}" for case, note in notes if note]
    solution = Solution(
        **fields,
        scenario=scenario,
        decided={name: list(ends) for name, ends in settings.decide.items()},
        cases=cases,
        solver=settings.engine.name,
        solver_version=settings.engine.version,
        iterations=_total([outcome.iterations for outcome in outcomes]),
        solve_time=0.0,
    )
    if solution.status == "optimal" and best:
        return solution.with_model(model_at(winner, best.x, solution))
    return solution


def describe(instance: Instance, x: Array) -> dict[str, Any]:
    """The fields that a Solution and an Evaluation share."""
    program = program_of(instance)
    reported, levels = (
        program.report(x, instance.values),
        dict(zip(program.column, x.tolist(), strict=True)),
    )
    return {
        "case": program.case,
        "price": levels["price"],
        "cycle_time": levels["cycle_time"],
        "profit": program.values(x, instance.values)[0].item(),
        **{name: reported[name] + 0.0 for name in (*QUANTITIES, "stockout_time")},
        **{name: finite(reported[name]) for name in SALES},
        "cash_flows": {name: reported[name] for name in program.flows},
        "annual_cash_flows": {name: reported[name] / reported["years"] for name in program.flows},
        **{g: {n: reported[f"{g}.{n}"] for n in names} for g, names in program.groups.items()},
        "variables": {name: levels[name] for name in program.added},
        "parameters": _parameters(instance),
        "branches": branch_names(instance),
    }


def _parameters(instance: Instance) -> dict[str, float]:
    program = program_of(instance)
    given = dict(zip(program.inputs, instance.values.tolist(), strict=False))
    theirs = program.activity.declared if program.activity else ()
    return {name: given[name] for name in theirs if name in given}


def is_accurate(instance: Instance, x: Array) -> bool:
    """False where a law of decay is too steep for the rules that integrate it."""
    program = program_of(instance)
    return program.is_papers or abs(program.report(x, instance.values)["integration_error"]) <= 1e-6


def model_at(instance: Instance, x: Array, solution: Solution) -> Any:
    """A function that gives the Pyomo model with this point on it."""
    program = program_of(instance)
    levels = dict(zip(program.column, x.tolist(), strict=True)) | program.followers(
        x, instance.values
    )
    if not program.activity:  # the compiled model is shared, so the user gets another
        return partial(_rebuilt, solution.scenario, program.case, solution.decided, levels)
    return partial(program.load, x, instance.values)


def _rebuilt(scenario: Scenario, case: int, decide: Any, levels: dict[str, float]) -> Any:
    model = build_model(scenario, case, decide=decide)
    for name, level in levels.items():
        model.component(name).set_value(level, skip_validation=True)
    return model


def _case_result(case: int, outcomes: list[Outcome]) -> CaseResult:
    iterations = _total([outcome.iterations for outcome in outcomes])
    result = CaseResult(case=case, status="failed", iterations=iterations)
    if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
        return replace(result, message=_message_of(failed[0]))
    set_aside = "; ".join(_message_of(outcome) for outcome in outcomes if outcome.set_aside)
    if not ((tied := best_of(outcomes)) and (best := tied[0].best)):
        status = SET_ASIDE if set_aside else "infeasible"
        return replace(result, status=status, message=set_aside or "no policy falls in this case")
    instance, result = tied[0].piece.instance, replace(result, message=set_aside)
    price, cycle = (best.x[instance.program.column[n]].item() for n in ("price", "cycle_time"))
    if best.goal <= 0 or _sells_nothing(instance, best.x, best.goal):
        message = UNPROFITABLE if best.goal <= 0 else SELLS_NOTHING
        return replace(result, status="unprofitable", message=message)
    inputs = program_of(instance).inputs
    if "price_ceiling" in inputs and price >= instance.values[inputs.index("price_ceiling")]:
        return replace(
            result, message="profit still rises at the highest price searched; set max_price"
        )
    if cycle <= CYCLE_BOUNDS[0]:
        return replace(
            result, message="profit still rises at the shortest cycle searched; set min_cycle_time"
        )
    return replace(result, status="optimal", price=price, cycle_time=cycle, profit=best.goal)


def _message_of(outcome: Outcome) -> str:
    return "".join(f"where {name}, " for name in outcome.piece.label.branches) + outcome.message


def _sells_nothing(instance: Instance, x: Array, profit: float) -> bool:
    """Whether an extension's income stands alone, with demand priced away."""
    program = program_of(instance)
    if not program.activity:
        return False
    j, demand = program.column["price"], program.report(x, instance.values)["demand"]
    cheapest = np.where(np.arange(len(x)) == j, instance.lower[j], x)
    most = program.report(cheapest, instance.values)["demand"]
    return bool(demand <= 1e-5 * most and demand * x[j] <= 1e-5 * profit)


def _total(counts: list[int | None]) -> int | None:
    return sum(filter(None, counts)) if any(count is not None for count in counts) else None
