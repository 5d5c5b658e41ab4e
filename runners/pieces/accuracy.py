"""Whether the integrals over age are accurate enough where an answer rests on them."""

from collections.abc import Sequence

import numpy as np

from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..nlp.peaks import feasible_points
from ..nlp.piece import Piece
from ..nlp.search import best_of
from .description import sells_nothing

INACCURATE = (
    "the laws of age change too sharply within this cycle for the integrals to be accurate; "
    "write a sudden change as a step, with Expr_if, or lower max_cycle_time"
)
ACCURACY = 1e-6
_OF_THE_LOSS = 0.01  # an error of this share of a loss cannot turn it into a profit
_RIVAL = 0.98  # of the best profit; a coarse rule is taken to err by less than the rest


def is_accurate(piece: Piece, x: Array, accuracy: float = ACCURACY) -> bool:
    """False where a law of age is too steep for the rules that integrate it."""
    program = piece.program
    return (
        not program.is_integrated
        or abs(program.report(x, piece.values)["integration_error"]) <= accuracy
    )


def is_answer_accurate(outcomes: Sequence[PieceResult]) -> bool:
    """At the best policy or, if there is none to advise, at the one that comes nearest to paying.

    The least loss is usually made by selling nothing, which shows little of the integrals.
    """
    if not (tied := best_of(outcomes)) or not (best := tied[0].best):
        return True
    winner, idle_profit = tied[0].piece, max(best.objective, 0)
    if not winner.program.is_integrated:
        return True
    if best.objective > 0 and not sells_nothing(winner, best.x, best.objective):
        return is_accurate(winner, best.x)
    each = (_nearest_to_paying(o.piece, idle_profit) for o in outcomes if o.best)
    margin, piece, x = max(each, key=lambda found: found[0])
    accuracy = max(ACCURACY, _OF_THE_LOSS * min(-margin, 1))
    return margin == -np.inf or is_accurate(piece, x, accuracy)


def are_rivals_accurate(outcomes: Sequence[PieceResult]) -> bool:
    """The same, and also at every optimum that is near the best."""
    optima = [
        (o.piece, best) for o in outcomes if o.piece.program.is_integrated and (best := o.best)
    ]
    top = max([0.0, *(best.objective for _, best in optima)])
    rivals = (
        (piece, best.x)
        for piece, best in optima
        if best.objective > _RIVAL * top and not sells_nothing(piece, best.x, best.objective)
    )
    return all(is_accurate(*rival) for rival in rivals) and is_answer_accurate(outcomes)


@np.errstate(all="ignore")
def _nearest_to_paying(piece: Piece, idle_profit: float) -> tuple[float, Piece, Array]:
    """The highest ratio of gain to revenue on a piece's grid, the piece, and that policy."""
    assert piece.grid
    points, profit = feasible_points(piece, piece.grid(piece))
    revenue = piece.program.yearly_revenue(points, piece.values)[0][:, 0]
    if not (revenue > 0).any():
        return -np.inf, piece, points
    margin = np.where(revenue > 0, np.fmax((profit - idle_profit) / revenue, -1e300), -np.inf)
    return float(margin.max()), piece, points[margin.argmax()]
