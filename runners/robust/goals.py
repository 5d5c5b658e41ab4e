"""The user's goals, each a risk measure of profit: expectation, worst case or CVaR.

All three are the least of Σ wᵢ·profitᵢ over weights with Σ wᵢ = 1 and 0 ≤ wᵢ ≤ capᵢ, which is the
dual representation of conditional value at risk. The cap is the draw's probability for the
expectation, that probability over the tail for CVaR, and 1 for the worst case.

Reference: Shapiro, Dentcheva and Ruszczyński, Lectures on Stochastic Programming.
"""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ...formulation.inputs.errors import InputError, shown
from ..nlp.numeric import Array
from ..output.measure import PROFIT, Measure

GOALS = ("mean", "worst", "cvar")
DEFAULT_TAIL = 0.1
"""The share of the probability that CVaR averages: 1 − α, for the confidence level α."""
ROUNDING = 1e-12
"""A relative difference this small, in a sum over the draws or in a slack, is rounding error."""


def check_goal(goal: object, tail: object) -> None:
    """Refuse a goal or a tail that has no meaning."""
    if not (isinstance(goal, str) and goal in GOALS):
        raise InputError(f"goal = {shown(goal)}: must be mean, worst or cvar")
    if not (isinstance(tail, Real) and 0 < float(tail) <= 1):
        raise InputError(f"tail = {shown(tail)}: must be a share above 0 and at most 1, as in 0.1")


def goal_in_words(goal: str, tail: float | None, measure: Measure = PROFIT) -> str:
    """What a goal seeks, for messages and labels.

    >>> goal_in_words("cvar", 0.25)
    'mean profit of the worst 25%'
    """
    if goal == "cvar":
        return f"mean {measure.noun} of the worst {100 * (tail or 0):.4g}%"
    worst = "lowest" if measure is PROFIT else "highest"
    return f"{worst if goal == 'worst' else 'mean'} {measure.noun}"


@dataclass(frozen=True)
class RiskMeasure:
    """A weighted mean of the draws' profits that weighs the lowest as heavily as it may.

    >>> cvar = RiskMeasure.named("cvar", tail=0.5, probability=np.array([0.5, 0.25, 0.25]))
    >>> profits = np.array([20.0, 10.0, 30.0])
    >>> cvar.weights(profits).tolist(), cvar(profits).item()
    ([0.5, 0.5, 0.0], 15.0)
    """

    caps: Array
    """The most weight that each draw may have."""

    @classmethod
    def named(cls, goal: str, tail: float, probability: Array) -> "RiskMeasure":
        """The risk measure of one of GOALS, for draws with these probabilities."""
        if goal == "worst":
            return cls(np.ones(len(probability)))
        share = tail if goal == "cvar" else 1
        return cls(np.minimum(probability, share) / share)

    def weights(self, profits: Array) -> Array:
        """Each draw's weight, given each draw's profit along the last axis.

        The draws are filled to their caps, the least profitable first, until the weights sum to 1.
        """
        is_expectation = self.caps.sum() <= 1 + ROUNDING
        if is_expectation:
            return np.broadcast_to(self.caps, profits.shape)
        worst_first = profits.argsort(axis=-1)
        cumulative_weight = np.minimum(self.caps[worst_first].cumsum(axis=-1), 1)
        weights = np.empty(profits.shape)
        np.put_along_axis(weights, worst_first, np.diff(cumulative_weight, prepend=0), axis=-1)
        return weights

    def __call__(self, profits: Array) -> Array:
        """The objective, given each draw's profit along the last axis."""
        return np.asarray((self.weights(profits) * profits).sum(axis=-1))
