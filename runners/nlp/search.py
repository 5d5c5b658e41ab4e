"""The best of a set of pieces: maximise the objective over their union.

1. Run multistart on each piece.
2. Look again, close up, at each piece that could win.
3. Solve on from the best point in any other piece that it lies in.
4. Set a piece that stays unsolved aside, if a direct search shows that it is no rival.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .kkt import KKT_TOLERANCE, measure
from .multistart import PieceResult, SearchOptions, search
from .numeric import Array
from .peaks import has_a_chance, is_rough_around
from .piece import Piece
from .starts import direct_search

TIE = 1e-11
"""Objectives that differ by less than this, relatively, tie. The first piece is then reported."""
_HOPELESS = 0.1
"""A piece that a solver fails on is hopeless if its best point is this share below the best."""
_LEAST_EVIDENCE = 100
"""Feasible points. Fewer say too little about a piece."""
_FEW_VARIABLES = 4
"""In more than this, a random search can miss the best of a piece by any amount."""


def optimise(
    pieces: Iterable[Piece], options: SearchOptions, floor: float = -np.inf
) -> list[PieceResult]:
    """Search each piece. Those of one call may share a boundary, if they share their variables.

    `floor` is an objective that can be had without any piece.
    """
    outcomes = [search(piece, options) for piece in pieces]
    if all(outcome.status == "infeasible" for outcome in outcomes):
        # "Nothing is feasible" is a strong claim, so it gets the most thorough search.
        pieces = (replace(outcome.piece, scattered=True) for outcome in outcomes)
        outcomes = [
            old if old.piece.scattered else search(piece, options)
            for old, piece in zip(outcomes, pieces, strict=True)
        ]
    _refine_rivals(outcomes, options)
    for winner in best_of(outcomes)[:1]:
        _cross_boundaries(winner, outcomes, options)
    solved = [outcome for outcome in outcomes if outcome.best]
    for outcome in outcomes if solved else ():
        if outcome.status == "failed" and _suits_a_direct_search(outcome):
            _set_aside_on_evidence(outcome, solved, floor, options)
    return outcomes


def _refine_rivals(outcomes: list[PieceResult], options: SearchOptions) -> None:
    """A piece that could win, and looked smooth on its grid, is looked at again close up."""
    top = max((outcome.best_feasible for outcome in outcomes), default=-np.inf)
    for outcome in outcomes if not options.is_global else ():
        best = outcome.best
        is_rival = best and not outcome.is_rough and has_a_chance(best.objective, top)
        if best and is_rival and is_rough_around(outcome.piece, best.x):
            outcome.refine(options)


def _suits_a_direct_search(outcome: PieceResult) -> bool:
    piece = outcome.piece
    return piece.free.sum() <= _FEW_VARIABLES and not (outcome.cut_short or piece.has_integers)


def _set_aside_on_evidence(
    outcome: PieceResult, solved: list[PieceResult], floor: float, options: SearchOptions
) -> None:
    """A direct search may show an unsolved piece to be hopeless, or the edge of solved ones."""
    optima = [best.objective for other in solved if (best := other.best)]
    incumbent = max(floor, *optima)
    piece, centres = outcome.piece, [start.x for start in outcome.find_starts(options)]
    points, objectives = direct_search(piece, centres, options.seed)
    outcome.best_feasible = objectives.max(initial=outcome.best_feasible)
    if len(points) < _LEAST_EVIDENCE:
        return
    # A random search can stall in a narrow valley. IPOPT, free of the user's limits, shows by how
    # much. If as much again could win, the search says nothing.
    further = options.feasibility_solve(piece, points[objectives.argmax()]).x
    if further is not None and (there := measure(piece, further)).violation <= KKT_TOLERANCE:
        outcome.best_feasible = max(outcome.best_feasible, there.objective)
    missed, still_short = (
        outcome.best_feasible - objectives.max(),
        incumbent - outcome.best_feasible,
    )
    if missed > max(still_short, _HOPELESS * abs(incumbent)):
        return
    searched = f"not solved, and set aside: of {len(points):,} feasible points in a direct search"
    if outcome.best_feasible < incumbent - _HOPELESS * abs(incumbent):
        evidence = f"the best reaches {outcome.best_feasible:,.7g}, against {incumbent:,.7g}"
    elif outcome.best_feasible <= incumbent + 100 * KKT_TOLERANCE * abs(incumbent) and all(
        any(_lies_in(other.piece, piece, x) for other in solved) for x in points
    ):
        evidence = "each lies on the edge of a region that was solved"
    elif np.isclose(outcome.best_feasible, optima, rtol=100 * KKT_TOLERANCE, atol=0).any():
        evidence = "the best is the optimum of a region that was solved"
    else:
        return
    outcome.set_aside, outcome.message = True, f"{searched} {evidence}"


def _lies_in(other: Piece, own: Piece, x: Array) -> bool:
    return (
        other.program.column == own.program.column
        and measure(other, x).violation <= 100 * KKT_TOLERANCE
    )


def best_of(outcomes: Iterable[PieceResult]) -> list[PieceResult]:
    """The outcomes that tie for the highest checked objective, in their order."""
    solved = [(outcome, best.objective) for outcome in outcomes if (best := outcome.best)]
    top = max((objective for _, objective in solved), default=0)
    return [outcome for outcome, objective in solved if objective >= top - TIE * abs(top)]


def _cross_boundaries(
    winner: PieceResult, outcomes: list[PieceResult], options: SearchOptions
) -> None:
    """If the best point lies in another piece too, solve on from it there."""
    assert winner.best
    point = dict(zip(winner.piece.program.column, winner.best.x, strict=True))
    for outcome in outcomes:
        piece = outcome.piece
        if (
            outcome is winner
            or outcome.piece.is_known_empty
            or point.keys() != piece.program.column.keys()
        ):
            continue
        x = np.array([point[name] for name in piece.program.column])
        there = measure(piece, x)
        if (
            there.violation <= KKT_TOLERANCE
            and there.objective > outcome.best_feasible + KKT_TOLERANCE * there.size
        ):
            outcome.best_feasible = there.objective
            outcome.local_solve(piece.clip(x), options)
