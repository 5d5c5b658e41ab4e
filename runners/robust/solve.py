"""The here-and-now policy: one price and cycle time for all draws, and what uncertainty costs.

1. Find each draw's wait-and-see solution, and solve the expected-value problem.
2. Search the deterministic equivalent, with those policies among the starts.
3. Check the best policy's optimality, and evaluate it in each draw's model as it is written.
4. Report the value of the stochastic solution and the value of perfect information.

Reference: Birge and Louveaux, Introduction to Stochastic Programming.
"""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...formulation.decisions import CYCLE_BOUNDS
from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import Scenario, demand_is_given
from ..nlp.conflict import explain_conflict
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from ..pieces.accuracy import INACCURATE
from ..pieces.description import is_revenue_negligible
from ..run import Progress, Run, ignore_progress
from ..solution import SELLS_NOTHING
from ..solvers.calling import engine_in_use
from ..tables.table import Reading
from .comparisons import with_comparisons
from .draws import Draws, read_draws
from .equivalent import CYCLE_TIME, PRICE, DeterministicEquivalent
from .evaluation import DrawLimit, evaluate_policy, limits_in_words
from .goals import DEFAULT_TAIL, RiskMeasure, check_goal, goal_in_words
from .local_solve import Iterate
from .optimality import check_optimality, conflict_at
from .result import RobustResult
from .search import search
from .wait_and_see import Optimum, solve_expected_value, solve_wait_and_see

_MOST_REPORTS = 100
"""Of progress, while the draws are solved one by one."""
_WAIT_AND_SEE_STARTS = 4


def solve_robust(  # noqa: PLR0913
    draws: pd.DataFrame | str | os.PathLike[str] | Iterable[Scenario],
    *,
    goal: str = "mean",
    tail: float = DEFAULT_TAIL,
    extend: Extensions = None,
    parameters: Mapping[str, object] | None = None,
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
        decimal: "." or ",", where a file leaves it in doubt.
        encoding: Of a text file that is neither Unicode nor in the Western code page.
        sheet: Which sheet of a workbook to read.
        columns: The input that a heading stands for, or None to carry its column through.

    Returns:
        The policy, the goal's value as `profit`, the `value_of_stochastic_solution`, the
        `value_of_perfect_information`, and a row for each draw in `draws`. Read its `status` first:
        only `optimal` comes with a policy.

    Raises:
        InputError: An argument or a row of the table is wrong, or an extension adds a decision of
            its own. Draws that no one policy suits, or a search that fails, raise nothing.

    Example:
        >>> from acc_epq import load_scenario
        >>> usual = load_scenario("example-1").replace(name="usual", procurement="lot")
        >>> slump = usual.replace(name="slump", price_sensitivity=0.08)
        >>> result = solve_robust([usual, slump], goal="worst")
        >>> result.status, round(result.price, 2), round(result.profit)
        ('optimal', 22.69, 3950)
    """
    check_goal(goal, tail)
    run = Run(extend=extend, parameters=parameters, base=base)
    read = read_draws(draws, run, Reading(decimal, encoding, sheet, columns or {}), warnings.warn)
    return solve_draws(read, goal, float(tail), run, progress or ignore_progress)


def solve_draws(draws: Draws, goal: str, tail: float, run: Run, progress: Progress) -> RobustResult:
    """`solve_robust`, once the draws are read. Each draw is a step, and the search as many more."""
    _refuse_mixed_demand(draws)
    count = len(draws.scenarios)
    steps = 2 * count
    result = RobustResult(
        status="failed", goal=goal, tail=tail if goal == "cvar" else None, draws=draws.to_frame()
    )

    def report_search(share_done: float) -> None:
        progress(count + int(share_done * count), steps)

    with engine_in_use():
        progress(0, steps)
        draws_a_report = count // _MOST_REPORTS + 1
        pieces = []
        wait_and_see = []
        for draw, (own_pieces, optimum) in enumerate(solve_wait_and_see(draws, run)):
            pieces.append(own_pieces)
            wait_and_see.append(optimum)
            if draw % draws_a_report == 0:
                progress(draw + 1, steps)
            if optimum.status == "infeasible":
                return _with_infeasible_draw(result, draws.names, draw, optimum)

        risk = RiskMeasure.named(goal, tail, draws.probability)
        problem = DeterministicEquivalent(draws.scenarios, pieces, risk)
        if count == 1:  # nothing is uncertain, so the three problems are one
            expected_value = wait_and_see[0]
            policy = expected_value.policy
            result = replace(result, status=expected_value.status, message=expected_value.message)
        else:
            expected_value = solve_expected_value(draws, pieces, run)
            starts = _starts(expected_value, wait_and_see, len(problem.decisions))
            best = search(problem, starts, report_search)
            policy = best.policy
            result = _with_status(result, best)

        if policy is not None and result.status == "optimal":
            result = _with_policy(result, problem, policy[: len(problem.decisions)])
        if result.status == "optimal":
            result = with_comparisons(result, problem, expected_value, wait_and_see)
    progress(steps, steps)
    return result


def _refuse_mixed_demand(draws: Draws) -> None:
    """The price is chosen before the inputs are known, so all draws must leave it open, or none."""
    name_by_kind = {demand_is_given(scenario): scenario.name for scenario in draws.scenarios}
    if len(name_by_kind) > 1:
        raise InputError(
            f"draw {shown(name_by_kind[True])} has a given demand (price_sensitivity = 0) and draw "
            f"{shown(name_by_kind[False])} has not; the price must be chosen in all or in none"
        )


def _with_infeasible_draw(
    result: RobustResult, draw_names: list[str], draw: int, optimum: Optimum
) -> RobustResult:
    """The result when one draw allows no policy, even by itself."""
    message = f"draw {shown(draw_names[draw])} allows no policy: {optimum.message}"
    conflict = limits_in_words([DrawLimit(draw, name) for name in optimum.conflict], draw_names)
    return replace(result, status="infeasible", message=message, conflict=conflict)


def _starts(expected_value: Optimum, wait_and_see: list[Optimum], dimension: int) -> list[Array]:
    """The expected-value policy, and a few wait-and-see ones from the cheapest to the dearest."""
    starts = [] if expected_value.policy is None else [expected_value.policy]
    policies = [optimum.policy for optimum in wait_and_see if optimum.policy is not None]
    if policies:
        policies.sort(key=lambda policy: policy[PRICE])
        evenly_spread = np.linspace(0, len(policies) - 1, _WAIT_AND_SEE_STARTS).astype(int)
        starts += [policies[i] for i in np.unique(evenly_spread)]
    return [start[:dimension] for start in starts]


def _with_status(result: RobustResult, best: Iterate) -> RobustResult:
    """The result with the status that the best policy found deserves."""
    if not best.is_feasible:
        return _with_conflict(result, best)
    if fault := check_optimality(best):
        return _rejected(result, fault)
    program = best.cell.problem.cases[0].program
    if best.objective <= program.floor:
        message = f"no policy has a {goal_in_words(result.goal, result.tail)} above zero"
        return replace(result, status="unprofitable", message=message)
    if not program.has_given_demand and _sells_nothing(best):
        return replace(result, status="unprofitable", message=SELLS_NOTHING)
    if best.policy[PRICE] >= best.cell.problem.price_ceiling:
        message = "the goal still rises at the highest price; set max_price"
        return replace(result, status="failed", message=message)
    if best.policy[CYCLE_TIME] <= CYCLE_BOUNDS[0]:
        message = "the goal still rises at the shortest cycle; set min_cycle_time"
        return replace(result, status="failed", message=message)
    return replace(result, status="optimal", profit=best.objective)


def _with_conflict(result: RobustResult, least_infeasible: Iterate) -> RobustResult:
    """The result when no feasible policy was found. It is `infeasible` only if limits conflict."""
    draw_names = least_infeasible.cell.problem.draw_names
    conflict = limits_in_words(conflict_at(least_infeasible), draw_names)
    if not conflict:
        message = "no policy that suits every draw was found, or ruled out"
        return replace(result, status="failed", message=message)
    message = f"no one policy suits every draw: {explain_conflict(conflict)}"
    return replace(result, status="infeasible", message=message, conflict=conflict)


def _sells_nothing(best: Iterate) -> bool:
    """Whether the draws that count in the objective have next to no turnover."""
    here = best.cell.linearise(best.policy)
    turnover = best.cell.problem.risk.weights(here.profit) @ here.turnover
    return bool(is_revenue_negligible(turnover, best.objective))


def _with_policy(
    result: RobustResult, problem: DeterministicEquivalent, policy: Array
) -> RobustResult:
    """The result with its policy, unless the model as it is written disagrees with the search."""
    names = problem.draw_names
    evaluation = evaluate_policy(problem, policy)
    profits = evaluation.outcomes["profit"].to_numpy()
    profit = float(problem.risk(profits))
    if evaluation.broken:
        return _rejected(result, f"it breaks {limits_in_words(evaluation.broken, names)[0]}")
    if evaluation.inaccurate_draws:
        name = names[evaluation.inaccurate_draws[0]]
        return _rejected(result, f"in draw {shown(name)} {INACCURATE}")
    earns_as_searched = profit >= (result.profit or 0) - KKT_TOLERANCE * np.abs(profits).max()
    if not earns_as_searched:
        return _rejected(result, "it lies on the wrong side of a step")
    return replace(
        result,
        **problem.policy_fields(policy),
        profit=profit,
        annual_cost=problem.annual_cost(evaluation.outcomes),
        binding=limits_in_words(evaluation.binding, names),
        draws=result.draws.assign(**evaluation.outcomes),
    )


def _rejected(result: RobustResult, fault: str) -> RobustResult:
    message = f"the best policy found was rejected: {fault}"
    return replace(result, status="failed", message=message, profit=None)
