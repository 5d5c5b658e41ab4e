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
from .peaks import NEAR, highest_around
from .piece import Piece

_CENTRE = 1000
"""The place of the optimum on a line, which has as many points on each side."""
_OFFSETS = 5e-3 * np.sinh(np.linspace(-7, 7, 2 * _CENTRE + 1))
"""In the variable's own size: in steps of 4e-5 at the centre, and out to a factor of 15."""
_SWINGS = 4
"""Turning points of a slack along a line. A smooth constraint has fewer."""
_NEIGHBOURS = 2
"""The nearest peaks that are tried, on each side."""
_HIGHEST = 3
"""The peaks that are tried for looking higher than the optimum."""
_RESOLVED = 5
"""Steps between two peaks, below which there may be others unseen."""


class Rivals(NamedTuple):
    """Starts that could beat an optimum, and whether the lines were fine enough to show all."""

    starts: list[Array]
    are_all: bool


@np.errstate(all="ignore")
def rivals_of(piece: Piece, x: Array) -> Rivals:
    """The peaks next to a local optimum along each free variable, and any higher ones."""
    multipliers = Multipliers(piece, x).scaled
    variables = np.flatnonzero(piece.free).tolist()
    lines = [_rivals_along(piece, x, variable, multipliers) for variable in variables]
    starts = [start for line in lines for start in line.starts]
    return Rivals(starts, all(line.are_all for line in lines))


def _rivals_along(piece: Piece, x: Array, variable: int, multipliers: Array) -> Rivals:
    local = piece.linearise(x)
    lowest = piece.lower[variable]
    if lowest > 0:
        line = x[variable] * np.exp(_OFFSETS)
    else:
        line = x[variable] + local.x_scale[variable] * _OFFSETS
    points = np.tile(x, (len(line), 1))
    points[:, variable] = line

    objective, slack = piece.program.values(points, piece.values)
    slack = slack / local.row_scale
    violations = piece.violations(slack)
    swings = _swings(slack)
    lagrangian = objective[:, 0] + slack @ (multipliers * ~swings) * local.objective_scale
    is_within_bounds = (lowest <= line) & (line <= piece.upper[variable])
    meets_swinging = _is_peak(-violations[:, swings].max(axis=1, initial=0))
    merit = np.where(
        is_within_bounds & meets_swinging & np.isfinite(lagrangian), lagrangian, -np.inf
    )

    has_risen = merit > np.append(-np.inf, merit[:-1])  # so that a level stretch counts once
    peaks = np.flatnonzero(_is_peak(merit) & has_risen)
    before = peaks[peaks < _CENTRE - 1]
    after = peaks[peaks > _CENTRE + 1]
    nearest = [*before[-_NEIGHBOURS:], *after[:_NEIGHBOURS]]
    meets_unpriced = violations[:, multipliers == 0].max(axis=1, initial=0) <= NEAR
    is_higher = meets_unpriced & (merit > local.objective + KKT_TOLERANCE * local.size)
    higher = sorted((i for i in (*before, *after) if is_higher[i]), key=lambda i: -merit[i])
    starts = [points[i] for i in dict.fromkeys([*higher[:_HIGHEST], *nearest])]
    return Rivals(starts, are_all=all(abs(i - _CENTRE) >= _RESOLVED for i in nearest))


def _swings(slack: Array) -> Array:
    """For each condition, whether its slack turns often along the line."""
    rises = np.diff(slack, axis=0)
    directions = np.sign(rises) * (np.abs(rises) > KKT_TOLERANCE)
    turns = (directions[1:] * directions[:-1] < 0).sum(axis=0)
    return np.asarray(turns >= _SWINGS)


def _is_peak(levels: Array) -> Array:
    return np.asarray(levels >= highest_around(levels, axes=1))
