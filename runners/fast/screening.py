"""The grid of `solve`, for one case in every row of a table."""

import math

import numpy as np

from ..nlp.numeric import Array
from ..nlp.peaks import Peaks, find_peaks
from ..nlp.piece import Piece
from ..pieces.grid import policy_grid
from .active_set import is_clearly_outside

_CELLS = 60_000
"""Of the grids that are screened together, so that they stay in the processor's cache."""


@np.errstate(all="ignore")
def peaks_of_rows(table: Piece) -> Peaks:
    """The peaks of each row's grid. The rows are screened a few at a time."""
    count = len(table.values)
    grid = policy_grid(table)
    *grid_shape, _ = np.broadcast_shapes(*(axis.shape for axis in grid.values()))
    grid = {name: np.broadcast_to(axis, (*axis.shape[:-1], count)) for name, axis in grid.items()}
    at_once = max(_CELLS // math.prod(grid_shape), 1)
    parts = []
    for first in range(0, count, at_once):
        rows = np.arange(first, min(first + at_once, count))
        part = find_peaks(table.take(rows), {name: axis[..., rows] for name, axis in grid.items()})
        parts.append(part._replace(row=rows[part.row]))
    return Peaks(*map(np.concatenate, zip(*parts, strict=True)))


def is_clearly_empty(table: Piece, peaks: Peaks, is_open: Array | bool = True) -> Array:
    """For each open row, whether no point is feasible, nor can the nearest be moved close."""
    is_nearest_miss = (is_open & (peaks.best_feasible == -np.inf))[peaks.row]
    rows = peaks.row[is_nearest_miss]
    stays_outside = is_clearly_outside(table.take(rows), peaks.x[is_nearest_miss])
    is_empty = np.zeros(len(table.values), bool)
    is_empty[rows] = True
    is_empty[rows[~stays_outside]] = False
    return is_empty & ~peaks.is_rough
