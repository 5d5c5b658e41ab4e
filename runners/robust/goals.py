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

GOALS = ("mean", "worst", "cvar")
TAIL = 0.1
ROUNDING = 1e-12
"""A relative difference this small, in a sum over the draws or in a row, is rounding error."""


def check_goal(goal: object, tail: object) -> None:
    """Refuse a goal or a tail that has no meaning."""
    if not (isinstance(goal, str) and goal in GOALS):
        raise InputError(f"goal = {shown(goal)}: must be mean, worst or cvar")
    if not (isinstance(tail, Real) and 0 < float(tail) <= 1):
        raise InputError(f"tail = {shown(tail)}: must be a share above 0 and at most 1, as in 0.1")


def goal_in_words(goal: str, tail: float | None) -> str:
    """For messages and labels."""
    if goal == "cvar":
        return f"mean profit of the worst {100 * (tail or 0):.4g}%"
    return {"mean": "mean profit", "worst": "lowest profit"}[goal]


@dataclass(frozen=True)
class RiskMeasure:
    """A weight of 1 is dealt to the draws, the least profitable first, each up to its cap."""

    caps: Array

    @classmethod
    def named(cls, goal: str, tail: float, probability: Array) -> "RiskMeasure":
        """One of GOALS."""
        if goal == "worst":
            return cls(np.ones(len(probability)))
        share = tail if goal == "cvar" else 1
        return cls(np.minimum(probability, share) / share)

    def weights(self, profits: Array) -> Array:
        """Of each draw, along the last axis."""
        if self.caps.sum() <= 1 + ROUNDING:
            return np.broadcast_to(self.caps, profits.shape)
        order = profits.argsort(axis=-1)
        dealt = np.minimum(self.caps[order].cumsum(axis=-1), 1)
        weights = np.empty(profits.shape)
        np.put_along_axis(weights, order, np.diff(dealt, prepend=0), axis=-1)
        return weights

    def __call__(self, profits: Array) -> Array:
        """The objective, given each draw's profit along the last axis."""
        return np.asarray((self.weights(profits) * profits).sum(axis=-1))
