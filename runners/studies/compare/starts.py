"""The point from which every solver starts on one piece of a task."""

import numpy as np

from ...nlp.multistart import PieceResult
from ...nlp.numeric import Array
from ...nlp.piece import Piece
from ...run import Run
from .design import Task

_REACH = 10.0
"""How many times larger or smaller than its initial value a variable is drawn. Moré, Garbow and
Hillstrom (1981) test from ten times the standard start."""


def referee_for(pieces: list[Piece], run: Run) -> Run:
    """The same run under the solver that `solve` would use, whichever solver is being tried."""
    solver = "bonmin" if any(piece.has_integers for piece in pieces) else "ipopt"
    return run.using(solver, solver_options=None, time_limit=None, heuristic_step=None)


def starts_of_solve(piece: Piece, referee: Run) -> list[Array]:
    """Those of `solve`, best first, and a feasible point last. An empty piece has none."""
    return [start.x for start in PieceResult(piece).find_starts(referee.search_options)]


def chosen_start(piece: Piece, peak: Array, task: Task, seed: int) -> Array:
    """The start that a task asks for. Only the peak is sure to meet the piece's constraints."""
    if task.start == "peak":
        return peak
    if task.start == "initial":
        return piece.initial_x
    stream = [seed, task.row, int(task.start), piece.program.case]
    return _random_point(piece, np.random.default_rng(stream))


def _random_point(piece: Piece, rng: np.random.Generator) -> Array:
    """Each variable within its bounds, and within `_REACH` of the model's initial point.

    A positive one is drawn evenly in its logarithm. One that may be zero or less is drawn evenly,
    within `_REACH` times its natural size to either side.
    """
    centre = piece.initial_x
    sizes = piece.linearise(centre).x_scale
    levels = []
    for middle, size, lower, upper in zip(centre, sizes, piece.lower, piece.upper, strict=True):
        share = rng.random()
        if lower > 0:
            low = max(lower, middle / _REACH)
            high = min(upper, middle * _REACH)
            levels.append(low * (high / low) ** share)
        else:
            low = max(lower, middle - _REACH * size)
            high = min(upper, middle + _REACH * size)
            levels.append(low + (high - low) * share)
    return piece.clip(np.array(levels))
