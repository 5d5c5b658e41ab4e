"""The here-and-now policy: one price and cycle time for all draws, and what uncertainty costs.

1. Find each draw's wait-and-see solution, and solve the expected-value problem.
2. Search the deterministic equivalent, with those policies among the starts.
3. Check the best policy's optimality, and evaluate it in each draw's model as it is written.
4. Report the value of the stochastic solution and the value of perfect information.

Reference: Birge and Louveaux, Introduction to Stochastic Programming.
"""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...formulation.decisions import CYCLE_BOUNDS
from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import shown
from ...formulation.scenario import Scenario
from ..nlp.conflict import explain_conflict
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from ..pieces.accuracy import INACCURATE
from ..result import finite
from ..run import Run
from ..solution import SELLS_NOTHING
from ..solvers.calling import engine_in_use
from ..tables.table import Reading
from .draws import Draws, read_draws
from .equivalent import DeterministicEquivalent
from .evaluation import evaluate_policy, in_words
from .goals import TAIL, RiskMeasure, check_goal, goal_in_words
from .local_solve import Iterate
from .optimality import check_optimality, conflict_at
from .result import Plan, RobustResult
from .search import search
from .wait_and_see import Optimum, solve_expected_value, solve_wait_and_see

Progress = Callable[[int, int], None]
_HINTS = 4
_NO_SALES = 1e-5  # turnover below this share of the objective: demand has been priced away


def solve_robust(
    draws: pd.DataFrame | str | os.PathLike[str] | Iterable[Scenario],
    *,
    goal: str = "mean",
    tail: float = TAIL,
    extend: Extensions = None,
    parameters: Mapping[str, Any] | None = None,
    base: Scenario | str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> RobustResult:
    """Find the one price and cycle time that do best over many possible sets of inputs.

    Args:
        draws: A DataFrame or table file with a scenario a row and an optional `probability`
            column; or a list of equally likely Scenarios.
        goal: "mean", "worst", or "cvar": the mean profit of the worst share of the probability.
        tail: That share.
        extend: A function, or several, called on each draw's models. Their mutable Params may be
            columns of the table.
        parameters: Values for those Params, where the table gives none.
        base: A scenario that fills absent columns and empty cells.
        progress: Called with the steps done and the steps in all.

    The other options say how a table is read, as for `run_batch`.
    """
    check_goal(goal, tail)
    run = Run(extend=extend, parameters=parameters, base=base)
    read = read_draws(draws, run, Reading(decimal, encoding, sheet, columns or {}), warnings.warn)
    return solve_draws(read, goal, float(tail), run, progress or (lambda done, total: None))


def solve_draws(draws: Draws, goal: str, tail: float, run: Run, progress: Progress) -> RobustResult:
    """`solve_robust`, once the draws are read. Each draw is a step, and the search as many more."""
    names, count = [scenario.name for scenario in draws.scenarios], len(draws.scenarios)
    kept = tail if goal == "cvar" else None
    result = RobustResult(status="failed", goal=goal, tail=kept, draws=draws.to_frame())
    with engine_in_use():
        pieces, wait_and_see = [], list[Optimum]()
        progress(0, 2 * count)
        for i, (own_pieces, own) in enumerate(solve_wait_and_see(draws, run)):
            pieces.append(own_pieces)
            wait_and_see.append(own)
            if i % (count // 100 + 1) == 0:
                progress(i + 1, 2 * count)
            if own.status == "infeasible":
                message = f"draw {shown(names[i])} allows no policy: {own.message}"
                conflict = in_words([(i, name) for name in own.conflict], names)
                return replace(result, status=own.status, message=message, conflict=conflict)
        risk = RiskMeasure.named(goal, tail, draws.probability)
        problem = DeterministicEquivalent(draws.scenarios, pieces, risk)
        if count == 1:
            average, policy = own, own.policy
            result = replace(result, status=own.status, message=own.message)
        else:
            average = solve_expected_value(draws, pieces, run)
            hints = _hints(average, wait_and_see, len(problem.decisions))
            best = search(problem, hints, lambda s: progress(count + int(s * count), 2 * count))
            result, policy = _with_status(result, best), best.policy
        if policy is not None and result.status == "optimal":
            result = _with_policy(result, problem, policy[: len(problem.decisions)])
        if result.status == "optimal":
            result = _with_comparisons(result, problem, average, wait_and_see)
    progress(2 * count, 2 * count)
    return result


def _hints(average: Optimum, wait_and_see: list[Optimum], size: int) -> list[Array]:
    """The average plan, and draws' own policies from the cheapest to the dearest."""
    own = sorted((one.policy for one in wait_and_see if one.policy is not None), key=lambda x: x[0])
    spread = [own[i] for i in np.unique(np.linspace(0, len(own) - 1, _HINTS).astype(int)) if own]
    return [policy[:size] for policy in (average.policy, *spread) if policy is not None]


def _with_status(result: RobustResult, best: Iterate) -> RobustResult:
    """The status that the best policy found deserves."""
    (price, cycle, *_), here = best.policy, best.cell.linearise(best.policy)
    if best.violation:
        if not (conflict := in_words(conflict_at(best), best.cell.problem.draw_names)):
            message = "no policy that suits every draw was found, or ruled out"
            return replace(result, message=message)
        message = f"no one policy suits every draw: {explain_conflict(conflict)}"
        return replace(result, status="infeasible", message=message, conflict=conflict)
    if fault := check_optimality(best):
        return replace(result, message=f"the best policy found was rejected: {fault}")
    if best.objective <= 0:
        message = f"no policy has a {goal_in_words(result.goal, result.tail)} above zero"
        return replace(result, status="unprofitable", message=message)
    if best.cell.problem.risk.weights(here.profit) @ here.turnover <= _NO_SALES * best.objective:
        return replace(result, status="unprofitable", message=SELLS_NOTHING)
    if price >= best.cell.problem.ceiling:
        return replace(result, message="the goal still rises at the highest price; set max_price")
    if cycle <= CYCLE_BOUNDS[0]:
        message = "the goal still rises at the shortest cycle; set min_cycle_time"
        return replace(result, message=message)
    return replace(result, status="optimal", profit=best.objective)


def _with_policy(
    result: RobustResult, problem: DeterministicEquivalent, policy: Array
) -> RobustResult:
    """The policy's fields, unless the model as it is written disagrees with the search."""
    evaluation, names = evaluate_policy(problem, policy), problem.draw_names
    profits = evaluation.rows["profit"].to_numpy()
    profit, fault = float(problem.risk(profits)), ""
    if evaluation.broken:
        fault = f"it breaks {in_words(evaluation.broken, names)[0]}"
    elif evaluation.inaccurate:
        name = names[evaluation.inaccurate[0]]
        fault = f"in draw {shown(name)} {INACCURATE}"
    elif not profit >= (result.profit or 0) - KKT_TOLERANCE * np.abs(profits).max():
        fault = "it lies on the wrong side of a step"
    if fault:
        message = f"the best policy found was rejected: {fault}"
        return replace(result, status="failed", message=message, profit=None)
    return replace(
        result,
        **_decisions(problem, policy),
        profit=profit,
        binding=in_words(evaluation.binding, names),
        draws=result.draws.assign(**evaluation.rows),
    )


def _with_comparisons(
    result: RobustResult, problem: DeterministicEquivalent, average: Optimum, optima: list[Optimum]
) -> RobustResult:
    """What planning on the mean inputs would lose, and what knowing the inputs would gain.

    `optima` are the wait-and-see solutions. The shared policy is open to one who knows the
    inputs, so only rounding can put it ahead.
    """
    plan, under_plan = _average_plan(problem, average)
    profit = result.profit or 0.0
    gain = None if plan.profit is None else max(profit - plan.profit, 0.0)
    known = np.maximum([own.profit for own in optima], result.draws["profit"].to_numpy())
    unsolved = [
        f"draw {shown(name)} was not solved by itself, so what knowing the inputs would gain is "
        f"not known: {own.message}"
        for name, own in zip(problem.draw_names, optima, strict=True)
        if own.status == "failed"
    ]
    return replace(
        result,
        average_plan=plan,
        value_of_stochastic_solution=gain,
        value_of_perfect_information=finite(np.maximum(problem.risk(known) - profit, 0).item()),
        warnings=unsolved[:1],
        draws=result.draws.assign(average_plan_profit=under_plan, profit_if_known=known),
    )


def _average_plan(problem: DeterministicEquivalent, average: Optimum) -> tuple[Plan, Array]:
    """The plan, and each draw's profit under it; NaN where the draw does not allow it."""
    names, profits = problem.draw_names, np.full(problem.count, np.nan)
    if average.policy is None:
        return Plan(status=average.status, message=average.message), profits
    policy = average.policy[: len(problem.decisions)]
    evaluation = evaluate_policy(problem, policy)
    plan = Plan(status="optimal", **_decisions(problem, policy))
    profits[:] = evaluation.rows["profit"]
    profits[[*(draw for draw, _ in evaluation.broken), *evaluation.inaccurate]] = np.nan
    if evaluation.broken:
        message = f"it breaks {'; '.join(in_words(evaluation.broken, names))}"
        return replace(plan, status="infeasible", message=message), profits
    if np.isnan(profits).any():
        message = f"its profit cannot be worked out in draw {shown(names[profits.argmax()])}"
        return replace(plan, status="failed", message=message), profits
    return replace(plan, profit=float(problem.risk(profits))), profits


def _decisions(problem: DeterministicEquivalent, policy: Array) -> dict[str, Any]:
    return dict(zip(problem.decisions, policy.tolist(), strict=True))
