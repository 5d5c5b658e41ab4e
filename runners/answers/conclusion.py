"""What the engine found for a scenario's pieces, as a Solution."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from pyomo.core import Suffix
from pyomo.core.base.block import BlockData

from ...formulation.cases import CASE_CONSTRAINTS, CASES
from ...formulation.decisions import CYCLE_BOUNDS
from ...formulation.scenario import Scenario
from ..nlp.conflict import explain_conflict, find_conflict
from ..nlp.multistart import SET_ASIDE, PieceResult
from ..nlp.peaks import has_a_chance
from ..nlp.search import best_of
from ..pieces.accuracy import INACCURATE, is_answer_accurate
from ..pieces.compiled import GUARDS
from ..pieces.description import branch_names, describe, model_at, parameters_of, sells_nothing
from ..pieces.sensitivities import sensitivity_fields
from ..result import Fields, warnings_of_source
from ..run import Run
from ..solution import NO_POLICY, SELLS_NOTHING, UNPROFITABLE, CaseResult, Solution
from .differences import correct_by_differences


def conclude(
    scenario: Scenario,
    outcomes: Sequence[PieceResult],
    run: Run,
    with_inputs: bool,
    known_accurate: bool = False,
) -> Solution:
    """The status, each case's best, and the policy if there is one to advise.

    Args:
        scenario: The inputs.
        outcomes: What the search found for each of their pieces.
        run: How it searched.
        with_inputs: Whether to work out the sensitivity of profit to each input.
        known_accurate: Whether the integrals over age have been checked at the answer already.
    """
    cases = [_case_result(case, outcomes) for case in CASES]
    fields: Fields = {**NO_POLICY, "parameters": parameters_of(outcomes[0].piece), "warnings": []}
    without_policy = _status_without_policy(cases, outcomes, run, known_accurate)
    fields |= without_policy or _optimal_fields(scenario, outcomes, run, with_inputs)
    fields["warnings"] = [
        *fields["warnings"],
        *_warnings_of_rivals(outcomes, fields["profit"] or 0),
        *warnings_of_source(scenario, fields["price"]),
    ]
    solution = Solution(
        **fields,
        scenario=scenario,
        decided={name: list(ends) for name, ends in run.decide.items()},
        cases=cases,
        solver=run.engine.name,
        solver_version=run.engine.version,
        iterations=total_iterations([outcome.iterations for outcome in outcomes]),
        solve_time=0.0,
    )
    if without_policy:
        return solution
    winner = best_of(outcomes)[0]
    source = model_at(winner.piece, winner.optimum.x, solution)
    return solution.with_model(partial(_with_duals, source, winner))


def _with_duals(source: Callable[[], BlockData], winner: PieceResult) -> BlockData:
    from ..nlp.duals import load_duals

    model = source()
    if not hasattr(model, "dual"):
        model.dual = Suffix(direction=Suffix.IMPORT)
    load_duals(model, winner.piece, winner.optimum.x)
    return model


def total_iterations(counts: list[int | None]) -> int | None:
    """Their sum, or None if no solver counted any."""
    counted = [count for count in counts if count is not None]
    return sum(counted) if counted else None


def _status_without_policy(
    cases: list[CaseResult], outcomes: Sequence[PieceResult], run: Run, known_accurate: bool
) -> Fields | None:
    """The status and the message, if there is no policy to advise."""
    failures = [f"case {one.case}: {one.message}" for one in cases if one.status == "failed"]
    if failures:
        return {"status": "failed", "message": "; ".join(failures)}
    tied = best_of(outcomes)
    if not tied:
        pieces = [outcome.piece for outcome in outcomes]
        conflict = find_conflict(pieces, {*GUARDS, *CASE_CONSTRAINTS}, run.search_options)
        return {"status": "infeasible", "message": explain_conflict(conflict), "conflict": conflict}
    if not (known_accurate or is_answer_accurate(outcomes)):
        return {"status": "failed", "message": INACCURATE}
    best_case = cases[tied[0].piece.program.case - 1]
    if best_case.status == "unprofitable":
        return {"status": "unprofitable", "message": best_case.message}
    return None


def _optimal_fields(
    scenario: Scenario, outcomes: Sequence[PieceResult], run: Run, with_inputs: bool
) -> Fields:
    """The policy, what binds it, and the warnings that go with it."""
    tied = best_of(outcomes)
    winner = tied[0]
    fields: Fields = {"status": "optimal", **describe(winner.piece, winner.optimum.x)}
    fields |= sensitivity_fields(tied, with_inputs, [outcome.piece for outcome in outcomes])
    if run.extend:
        fields["warnings"] += winner.piece.program.activity.warnings
        if with_inputs:
            correct_by_differences(fields, scenario, run.models, winner)
    # The paper's model has its known second peak, at capacity, which is worth no warning.
    if run.extend or run.starts:
        for outcome in outcomes:
            if disagreement := outcome.disagreement(above=outcome.piece.program.floor):
                fields["warnings"].append(f"case {outcome.piece.program.case}: {disagreement}")
    return fields


def _warnings_of_rivals(outcomes: Sequence[PieceResult], profit: float) -> list[str]:
    """Those of the pieces that could hold the optimum, each once."""
    warnings = [
        f"case {outcome.piece.program.case}: {outcome.warning}"
        for outcome in outcomes
        if outcome.warning and has_a_chance(outcome.best_feasible, profit)
    ]
    return list(dict.fromkeys(warnings))


def _case_result(case: int, all_outcomes: Sequence[PieceResult]) -> CaseResult:
    outcomes = [outcome for outcome in all_outcomes if outcome.piece.program.case == case]
    iterations = total_iterations([outcome.iterations for outcome in outcomes])
    result = CaseResult(case=case, status="failed", iterations=iterations)
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    if failed:
        return replace(result, message=_message_of(failed[0]))
    set_aside = "; ".join(_message_of(outcome) for outcome in outcomes if outcome.set_aside)
    if tied := best_of(outcomes):
        return _with_optimum(replace(result, message=set_aside), tied[0])
    if set_aside:
        return replace(result, status=SET_ASIDE, message=set_aside)
    return replace(result, status="infeasible", message="no policy falls in this case")


def _with_optimum(result: CaseResult, winner: PieceResult) -> CaseResult:
    """A case's result with its best point, unless that is no advice or lies on a guard of ours."""
    piece = winner.piece
    best = winner.optimum
    if best.objective <= piece.program.floor:
        return replace(result, status="unprofitable", message=UNPROFITABLE)
    if sells_nothing(piece, best.x, best.objective):
        return replace(result, status="unprofitable", message=SELLS_NOTHING)
    price = best.x[piece.program.column["price"]].item()
    cycle = best.x[piece.program.column["cycle_time"]].item()
    inputs = piece.program.inputs
    if "price_ceiling" in inputs and price >= piece.values[inputs.index("price_ceiling")]:
        message = "profit still rises at the highest price searched; set max_price"
        return replace(result, status="failed", message=message)
    if cycle <= CYCLE_BOUNDS[0]:
        message = "profit still rises at the shortest cycle searched; set min_cycle_time"
        return replace(result, status="failed", message=message)
    return replace(result, status="optimal", price=price, cycle_time=cycle, profit=best.objective)


def _message_of(outcome: PieceResult) -> str:
    return "".join(f"where {name}, " for name in branch_names(outcome.piece)) + outcome.message
