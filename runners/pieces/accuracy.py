"""Whether the integrals over age are accurate enough where an answer rests on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...formulation.cases import CASES
from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..nlp.peaks import feasible_points
from ..nlp.piece import Piece
from ..nlp.search import best_of
from .description import sells_nothing

INACCURATE = (
    "a law or an integrand changes too sharply within this cycle for the integrals to be "
    "accurate; write a sudden change as a step, with Expr_if, or lower max_cycle_time"
)
ACCURACY = 1e-6
"""The relative error that the integrals may have at a policy."""
_OF_THE_LOSS = 0.01
"""An error of this share of a loss cannot turn it into a profit."""
_RIVAL = 0.02
"""Of the best profit. A coarse rule is taken to err by less."""


class _NearestToPaying(NamedTuple):
    """The policy on a piece's grid whose gain is the highest share of its revenue."""

    margin: float
    """That share, or −inf if no policy has any revenue."""
    piece: Piece
    x: Array


def is_accurate(piece: Piece, x: Array, accuracy: float = ACCURACY) -> bool:
    """False where a law of age is too steep for the rules that integrate it."""
    if not piece.program.is_integrated:
        return True
    return abs(piece.program.report(x, piece.values)["integration_error"]) <= accuracy


def is_answer_accurate(outcomes: Sequence[PieceResult]) -> bool:
    """At the best policy or, if there is none to advise, at the one that comes nearest to paying.

    The least loss is usually made by selling nothing, which shows little of the integrals.
    """
    tied = best_of(outcomes)
    if not (tied and tied[0].piece.program.is_integrated):
        return True
    winner = tied[0].piece
    best = tied[0].optimum
    if _is_advised(tied[0]):
        return is_accurate(winner, best.x)
    idle_profit = max(best.objective, 0)
    candidates = [_nearest_to_paying(one.piece, idle_profit) for one in outcomes if one.best]
    nearest = max(candidates, key=lambda candidate: candidate.margin)
    if nearest.margin == -np.inf:
        return True
    accuracy = max(ACCURACY, _OF_THE_LOSS * min(-nearest.margin, 1))
    return is_accurate(nearest.piece, nearest.x, accuracy)


def are_rivals_accurate(outcomes: Sequence[PieceResult]) -> bool:
    """The same, and also at every optimum that is near the best."""
    integrated = [outcome for outcome in outcomes if outcome.piece.program.is_integrated]
    optima = [(outcome.piece, outcome.best) for outcome in integrated if outcome.best]
    top = max([outcomes[0].piece.program.floor, *(best.objective for _, best in optima)])
    for piece, best in optima:
        is_near_the_top = best.objective > top - _RIVAL * abs(top)
        is_rival = is_near_the_top and not sells_nothing(piece, best.x, best.objective)
        if is_rival and not is_accurate(piece, best.x):
            return False
    return is_answer_accurate(outcomes)


def cases_to_refine(outcomes: Sequence[PieceResult]) -> list[int]:
    """Those with a piece that is neither plainly empty nor accurate at its optimum; or else all."""

    def is_settled(one: PieceResult) -> bool:
        return is_accurate(one.piece, one.best.x) if one.best else one.piece.is_known_empty

    unsettled = {one.piece.program.case for one in outcomes if not is_settled(one)}
    return sorted(unsettled) if unsettled and _is_advised(best_of(outcomes)[0]) else list(CASES)


def _is_advised(winner: PieceResult) -> bool:
    piece, best = winner.piece, winner.optimum
    return best.objective > piece.program.floor and not sells_nothing(piece, best.x, best.objective)


@np.errstate(all="ignore")
def _nearest_to_paying(piece: Piece, idle_profit: float) -> _NearestToPaying:
    assert piece.grid
    points, profit = feasible_points(piece, piece.grid(piece))
    revenue = piece.program.yearly_revenue(points, piece.values)[0][:, 0]
    if not (revenue > 0).any():
        return _NearestToPaying(-np.inf, piece, points)
    margin = np.fmax((profit - idle_profit) / revenue, -1e300)  # it overflows at tiny revenues
    margin = np.where(revenue > 0, margin, -np.inf)
    return _NearestToPaying(float(margin.max()), piece, points[margin.argmax()])
