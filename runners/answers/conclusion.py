"""What the engine found for a scenario's pieces, as a Solution."""

from collections.abc import Sequence
from dataclasses import replace

from ...formulation.cases import CASE_CONSTRAINTS, CASES
from ...formulation.decisions import CYCLE_BOUNDS
from ...formulation.scenario import Scenario
from ..nlp.conflict import explain_conflict, find_conflict
from ..nlp.multistart import SET_ASIDE, PieceResult
from ..nlp.peaks import has_a_chance
from ..nlp.search import best_of
from ..pieces.accuracy import INACCURATE, is_answer_accurate
from ..pieces.compiled import GUARDS
from ..pieces.description import describe, model_at, parameters_of, sells_nothing
from ..pieces.models import branch_names
from ..pieces.sensitivities import sensitivity_fields
from ..result import warnings_of_source
from ..run import Run
from ..solution import NO_POLICY, SELLS_NOTHING, UNPROFITABLE, CaseResult, Solution
from .differences import follow_numbers


def conclude(
    scenario: Scenario, outcomes: Sequence[PieceResult], run: Run, with_inputs: bool
) -> Solution:
    """The status, each case's best, and the policy if there is one to advise."""
    cases = [_case_result(c, [o for o in outcomes if o.piece.program.case == c]) for c in CASES]
    tied, fields = best_of(outcomes), dict(NO_POLICY)
    pieces = [outcome.piece for outcome in outcomes]
    fields["parameters"] = parameters_of(pieces[0])
    if failed := [f"case {c.case}: {c.message}" for c in cases if c.status == "failed"]:
        fields.update(status="failed", message="; ".join(failed))
    elif not (tied and (best := tied[0].best)):
        conflict = find_conflict(pieces, {*GUARDS, *CASE_CONSTRAINTS}, run.search_options)
        fields.update(status="infeasible", message=explain_conflict(conflict), conflict=conflict)
    elif not is_answer_accurate(outcomes):
        fields.update(status="failed", message=INACCURATE)
    elif (own := cases[tied[0].piece.program.case - 1]).status == "unprofitable":
        fields.update(status="unprofitable", message=own.message)
    else:
        winner = tied[0].piece
        fields.update(describe(winner, best.x), **sensitivity_fields(tied, with_inputs, pieces))
        fields["status"] = "optimal"
        if with_inputs and run.extend:
            follow_numbers(fields, scenario, run.models, tied[0])
        if winner.program.activity or run.starts:
            notes = ((o.piece.program.case, o.disagreement(above=0)) for o in outcomes)
            fields["warnings"] += winner.program.activity.warnings if run.extend else []
            fields["warnings"] += [f"case {case}: {note}" for case, note in notes if note]
    fields["warnings"] = [
        *fields.get("warnings", []),
        *_doubts_about_the_winner(outcomes, fields["profit"] or 0),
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
    if solution.status == "optimal" and best:
        return solution.with_model(model_at(winner, best.x, solution))
    return solution


def _doubts_about_the_winner(outcomes: Sequence[PieceResult], profit: float) -> list[str]:
    rivals = (o for o in outcomes if o.doubt and has_a_chance(o.best_feasible, profit))
    return list(dict.fromkeys(f"case {o.piece.program.case}: {o.doubt}" for o in rivals))


def _case_result(case: int, outcomes: list[PieceResult]) -> CaseResult:
    iterations = total_iterations([outcome.iterations for outcome in outcomes])
    result = CaseResult(case=case, status="failed", iterations=iterations)
    if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
        return replace(result, message=_message_of(failed[0]))
    set_aside = "; ".join(_message_of(outcome) for outcome in outcomes if outcome.set_aside)
    if not ((tied := best_of(outcomes)) and (best := tied[0].best)):
        status = SET_ASIDE if set_aside else "infeasible"
        return replace(result, status=status, message=set_aside or "no policy falls in this case")
    piece, result = tied[0].piece, replace(result, message=set_aside)
    price, cycle = (best.x[piece.program.column[n]].item() for n in ("price", "cycle_time"))
    if best.objective <= 0 or sells_nothing(piece, best.x, best.objective):
        message = UNPROFITABLE if best.objective <= 0 else SELLS_NOTHING
        return replace(result, status="unprofitable", message=message)
    inputs = piece.program.inputs
    if "price_ceiling" in inputs and price >= piece.values[inputs.index("price_ceiling")]:
        return replace(
            result, message="profit still rises at the highest price searched; set max_price"
        )
    if cycle <= CYCLE_BOUNDS[0]:
        return replace(
            result, message="profit still rises at the shortest cycle searched; set min_cycle_time"
        )
    return replace(result, status="optimal", price=price, cycle_time=cycle, profit=best.objective)


def _message_of(outcome: PieceResult) -> str:
    return "".join(f"where {name}, " for name in branch_names(outcome.piece)) + outcome.message


def total_iterations(counts: list[int | None]) -> int | None:
    """None if no solver counted any."""
    return sum(filter(None, counts)) if any(count is not None for count in counts) else None
