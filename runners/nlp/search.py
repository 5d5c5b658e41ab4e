"""The best of a set of pieces: maximise the objective over their union.

1. Run multistart on each piece.
2. Look again, close up, at each piece that could win.
3. Solve on from the best point in any other piece that it lies in.
4. Set a piece that stays unsolved aside, if a direct search or a relaxation shows it is no rival.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .conflict import is_proved_empty
from .kkt import KKT_TOLERANCE, measure
from .multistart import (
    SAME_POINT,
    PieceResult,
    SearchOptions,
    search,
    solve_relaxation,
)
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
    pieces: Iterable[Piece],
    options: SearchOptions,
    floor: float = -np.inf,
    searched: Mapping[Piece, PieceResult] | None = None,
) -> list[PieceResult]:
    """Search each piece. Those of one call may share a boundary, if they share their variables.

    `floor` is an objective that can be had without any piece. `searched` has the outcome of step 1
    for any pieces that were searched by other means.
    """
    outcomes = [(searched or {}).get(piece) or search(piece, options) for piece in pieces]
    if all(outcome.status == "infeasible" for outcome in outcomes):
        outcomes = [_searched_thoroughly(outcome, options) for outcome in outcomes]
    if not options.is_global:
        _refine_rivals(outcomes, options)
    if winners := best_of(outcomes):
        _cross_boundaries(winners[0], outcomes, options)
    if solved := [outcome for outcome in outcomes if outcome.best]:
        for outcome in outcomes:
            if outcome.status == "failed" and _suits_a_direct_search(outcome):
                _set_aside_on_evidence(outcome, solved, floor, options)
            elif outcome.status == "failed" and outcome.piece.has_integers:
                _set_aside_by_relaxation(outcome, solved, options)
    return outcomes


def best_of(outcomes: Iterable[PieceResult]) -> list[PieceResult]:
    """The outcomes that tie for the highest checked objective, in their order."""
    solved = [(outcome, best.objective) for outcome in outcomes if (best := outcome.best)]
    top = max((objective for _, objective in solved), default=0)
    return [outcome for outcome, objective in solved if objective >= top - TIE * abs(top)]


def _searched_thoroughly(outcome: PieceResult, options: SearchOptions) -> PieceResult:
    """To say that nothing is feasible is a strong claim. It needs a proof, or seeded starts too."""
    if outcome.piece.scattered or is_proved_empty(outcome.piece):
        return outcome
    return search(replace(outcome.piece, scattered=True), options)


def _refine_rivals(outcomes: list[PieceResult], options: SearchOptions) -> None:
    """A piece that could win, and looked smooth on its grid, is looked at again close up."""
    top = max((outcome.best_feasible for outcome in outcomes), default=-np.inf)
    for outcome in outcomes:
        best = outcome.best
        if best is None or outcome.is_rough or outcome.is_seen_close_up:
            continue
        if has_a_chance(best.objective, top) and is_rough_around(outcome.piece, best.x):
            outcome.refine(options)
            outcome.say_if_beaten()


def _cross_boundaries(
    winner: PieceResult, outcomes: list[PieceResult], options: SearchOptions
) -> None:
    """If the best point lies in another piece too, solve on from it there."""
    point = dict(zip(winner.piece.program.column, winner.optimum.x, strict=True))
    for outcome in outcomes:
        piece = outcome.piece
        has_same_variables = point.keys() == piece.program.column.keys()
        may_hold_the_point = has_same_variables and not piece.is_known_empty
        if outcome is winner or not may_hold_the_point:
            continue
        x = np.array([point[name] for name in piece.program.column])
        there = measure(piece, x)
        is_better = there.objective > outcome.best_feasible + KKT_TOLERANCE * there.size
        if is_better and there.violation <= KKT_TOLERANCE:
            outcome.best_feasible = there.objective
            outcome.local_solve(piece.clip(x), options)


def _suits_a_direct_search(outcome: PieceResult) -> bool:
    is_continuous = not (outcome.piece.has_integers or outcome.cut_short)
    return is_continuous and outcome.piece.free.sum() <= _FEW_VARIABLES


def _set_aside_on_evidence(
    outcome: PieceResult, solved: list[PieceResult], floor: float, options: SearchOptions
) -> None:
    """A direct search may show an unsolved piece to be hopeless, or the edge of solved ones."""
    piece = outcome.piece
    optima = [other.optimum.objective for other in solved]
    incumbent = max(floor, *optima)
    centres = [start.x for start in outcome.find_starts(options)]
    points, objectives = direct_search(piece, centres, options.seed)
    outcome.best_feasible = objectives.max(initial=outcome.best_feasible)
    if len(points) < _LEAST_EVIDENCE:
        return

    # A random search can stall in a narrow valley. IPOPT, free of the user's limits, shows by how
    # much. If as much again could win, the search says nothing.
    further = options.feasibility_solve(piece, points[objectives.argmax()]).x
    there = None if further is None else measure(piece, further)
    if there and there.violation <= KKT_TOLERANCE:
        outcome.best_feasible = max(outcome.best_feasible, there.objective)
    reached = outcome.best_feasible
    missed = reached - objectives.max()
    hopeless_gap = _HOPELESS * abs(incumbent)
    if missed > max(incumbent - reached, hopeless_gap):
        return

    beats_nothing = reached <= incumbent + SAME_POINT * abs(incumbent)
    if reached < incumbent - hopeless_gap:
        evidence = f"the best reaches {reached:,.7g}, against {incumbent:,.7g}"
    elif beats_nothing and all(_lies_in_any(solved, piece, x) for x in points):
        evidence = "each lies on the edge of a region that was solved"
    elif np.isclose(reached, optima, rtol=SAME_POINT, atol=0).any():
        evidence = "the best is the optimum of a region that was solved"
    else:
        return
    outcome.set_aside = True
    outcome.message = (
        f"not solved, and set aside: of {len(points):,} feasible points in a direct search "
        f"{evidence}"
    )


def _set_aside_by_relaxation(
    outcome: PieceResult, solved: list[PieceResult], options: SearchOptions
) -> None:
    """A piece with integers earns no more than it would without them."""
    relaxed = None if outcome.cut_short else solve_relaxation(outcome.piece, options).best
    if relaxed is None:
        return
    most = max(relaxed.objective, outcome.best_feasible)
    incumbent = max(other.optimum.objective for other in solved)
    if most <= incumbent + KKT_TOLERANCE * abs(incumbent):
        outcome.set_aside = True
        outcome.message = (
            f"not solved, and set aside: even without whole numbers the best reaches {most:,.7g}, "
            f"against {incumbent:,.7g}"
        )


def _lies_in_any(outcomes: list[PieceResult], own: Piece, x: Array) -> bool:
    """Whether a point of one piece is feasible in the piece of any of the outcomes."""
    pieces = [outcome.piece for outcome in outcomes]
    alike = [piece for piece in pieces if piece.program.column == own.program.column]
    return any(measure(piece, x).violation <= SAME_POINT for piece in alike)
