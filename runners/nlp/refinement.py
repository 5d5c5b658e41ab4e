"""Where a grid is too coarse: a far finer one, along each axis through a local optimum.

Its steps grow with the distance, so that it resolves the neighbouring peaks however close they are,
and still samples those far off. Along a line, profit is taken as the Lagrangian of the smooth
constraints, which stands for what the other variables would do to keep them. A constraint that
swings to and fro along the line must be met on it.
"""

from typing import NamedTuple

import numpy as np

from .kkt import KKT_TOLERANCE
from .multipliers import Multipliers
from .numeric import Array
from .peaks import NEAR
from .piece import Piece

_HALF = 1000  # points on each side
_OFFSETS = 5e-3 * np.sinh(np.linspace(-7, 7, 2 * _HALF + 1))
"""In the variable's own size: in steps of 4e-5 at the centre, and out to a factor of 15."""
_SWINGS = 4  # turning points of a slack along a line; a smooth constraint has fewer
_NEIGHBOURS, _HIGHEST = 2, 3  # peaks tried: the nearest on each side, and the best further off
_RESOLVED = 5  # steps between two peaks, below which there may be others unseen


class Rivals(NamedTuple):
    """Starts that could beat an optimum, and whether the lines were fine enough to show all."""

    starts: list[Array]
    are_all: bool


@np.errstate(all="ignore")
def rivals_of(piece: Piece, x: Array) -> Rivals:
    """The peaks next to a local optimum along each free variable, and any higher ones."""
    local, multipliers = piece.linearise(x), Multipliers(piece, x).scaled
    starts, are_all = [], True
    for j in np.flatnonzero(piece.free):
        points = np.tile(x, (len(_OFFSETS), 1))
        is_positive = piece.lower[j] > 0
        points[:, j] = (
            x[j] * np.exp(_OFFSETS) if is_positive else x[j] + local.x_scale[j] * _OFFSETS
        )
        objective, slack = piece.program.values(points, piece.values)
        slack = slack / local.row_scale
        violations, swings = piece.violations(slack), _swings(slack)
        merit = objective[:, 0] + slack @ (multipliers * ~swings) * local.objective_scale
        is_inside = (piece.lower[j] <= points[:, j]) & (points[:, j] <= piece.upper[j])
        is_met = _is_peak(-violations[:, swings].max(axis=1, initial=0))
        merit = np.where(is_inside & is_met & np.isfinite(merit), merit, -np.inf)
        peaks = np.flatnonzero(_is_peak(merit) & (merit > np.append(-np.inf, merit[:-1])))
        before, after = peaks[peaks < _HALF - 1], peaks[peaks > _HALF + 1]
        nearest = [*before[-_NEIGHBOURS:], *after[:_NEIGHBOURS]]
        is_allowed = violations[:, multipliers == 0].max(axis=1, initial=0) <= NEAR
        is_higher = is_allowed & (merit > local.objective + KKT_TOLERANCE * local.size)
        higher = sorted((i for i in (*before, *after) if is_higher[i]), key=lambda i: -merit[i])
        starts += [points[i] for i in dict.fromkeys([*higher[:_HIGHEST], *nearest])]
        are_all &= all(abs(i - _HALF) >= _RESOLVED for i in nearest)
    return Rivals(starts, are_all)


def _swings(slack: Array) -> Array:
    rises = np.diff(slack, axis=0)
    directions = np.sign(rises) * (np.abs(rises) > KKT_TOLERANCE)
    return np.asarray((directions[1:] * directions[:-1] < 0).sum(axis=0) >= _SWINGS)


def _is_peak(levels: Array) -> Array:
    padded = np.pad(levels, 1, constant_values=-np.inf)
    return np.asarray((levels >= padded[:-2]) & (levels >= padded[2:]))
