"""What uncertainty costs: the value of the stochastic solution, and of perfect information.

    VSS  = RP − EEV    what planning on the mean inputs would lose
    EVPI = WS − RP     what knowing the inputs would gain

Each term is the goal's value over the draws: RP under the here-and-now policy, EEV under the policy
of the expected-value problem, and WS with each draw under its own wait-and-see policy.

Reference: Birge and Louveaux, Introduction to Stochastic Programming, chapter 4.
"""

from dataclasses import replace

import numpy as np

from ...formulation.inputs.errors import shown
from ..nlp.numeric import Array
from ..result import finite
from .equivalent import DeterministicEquivalent
from .evaluation import evaluate_policy, limits_in_words
from .result import Plan, RobustResult
from .wait_and_see import Optimum


def with_comparisons(
    result: RobustResult,
    problem: DeterministicEquivalent,
    expected_value: Optimum,
    wait_and_see: list[Optimum],
) -> RobustResult:
    """An optimal result with its VSS and its EVPI, and each draw's profits behind them."""
    here_and_now = result.profit or 0.0
    plan, profits_under_plan = _average_plan(problem, expected_value)
    vss = None if plan.profit is None else max(here_and_now - plan.profit, 0.0)

    # The shared policy is open to one who knows the inputs, so only rounding can put it ahead.
    own_profits = [optimum.profit for optimum in wait_and_see]
    profits_if_known = np.maximum(own_profits, result.draws["profit"].to_numpy())
    evpi = np.maximum(problem.risk(profits_if_known) - here_and_now, 0).item()
    return replace(
        result,
        average_plan=plan,
        value_of_stochastic_solution=vss,
        value_of_perfect_information=finite(evpi),
        warnings=_warnings_of_unsolved(problem.draw_names, wait_and_see),
        draws=result.draws.assign(
            average_plan_profit=profits_under_plan, profit_if_known=profits_if_known
        ),
    )


def _average_plan(problem: DeterministicEquivalent, expected_value: Optimum) -> tuple[Plan, Array]:
    """The expected-value policy, and each draw's profit under it; NaN where it is not allowed."""
    profits = np.full(problem.draw_count, np.nan)
    if expected_value.policy is None:
        return Plan(status=expected_value.status, message=expected_value.message), profits
    policy = expected_value.policy[: len(problem.decisions)]
    decisions = problem.policy_fields(policy)
    evaluation = evaluate_policy(problem, policy)
    profits[:] = evaluation.outcomes["profit"]
    profits[[limit.draw for limit in evaluation.broken]] = np.nan
    profits[evaluation.inaccurate_draws] = np.nan
    if evaluation.broken:
        broken = "; ".join(limits_in_words(evaluation.broken, problem.draw_names))
        return Plan(status="infeasible", message=f"it breaks {broken}", **decisions), profits
    if unknown := np.flatnonzero(np.isnan(profits)).tolist():
        message = f"its profit cannot be worked out in draw {shown(problem.draw_names[unknown[0]])}"
        return Plan(status="failed", message=message, **decisions), profits
    profit = float(problem.risk(profits))
    cost = problem.annual_cost(evaluation.outcomes)
    return Plan(status="optimal", profit=profit, annual_cost=cost, **decisions), profits


def _warnings_of_unsolved(draw_names: list[str], wait_and_see: list[Optimum]) -> list[str]:
    """One warning, of the first draw whose wait-and-see problem failed; or none."""
    for name, optimum in zip(draw_names, wait_and_see, strict=True):
        if optimum.status == "failed":
            return [
                f"draw {shown(name)} was not solved by itself, so what knowing the inputs would "
                f"gain is not known: {optimum.message}"
            ]
    return []
