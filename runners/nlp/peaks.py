"""A grid search: the peaks of the objective on a grid, for one problem or a table of them.

1. Evaluate the objective and the constraints at every point.
2. Move points that lie just outside a constraint onto it, by false position, so that thin regions
   are seen.
3. Keep the points that no neighbour beats. Where none is feasible, keep the least infeasible.

A grid has three axes, and a fourth for the rows of a table. Points are neighbours along the first
two, and only the best along the third counts. No row's peaks depend on another row.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .numeric import Array
from .piece import Piece

ROUNDING, NEAR = 1e-13, 0.02  # relative violations: rounding, and the error of an interpolation
SCREENING_ERROR = 0.05
"""A start is passed over only if its screened value is this share too low."""
MANY_PEAKS = 5
"""With more rivals than this, a grid is too coarse to have seen them all."""
_MANY_CROSSINGS = 3  # of one constraint by one grid line; a smooth band or hole makes two
_FALSE_POSITIONS = 3

Index = tuple[Array, ...]


class Peaks(NamedTuple):
    """The first three have an entry for each peak, by row and best first; the rest for each row."""

    row: Array
    x: Array
    screened_value: Array
    """A generous guess at the most that a local solve from the peak can reach."""
    is_outside: Array
    """Whether no point is even nearly feasible, so that the peaks are of least violation."""
    is_rough: Array
    """Whether the grid shows many peaks or a broken feasible set, or a function is periodic."""
    best_feasible: Array
    """−inf if no point is feasible."""
    best_point: Array


def has_a_chance(screened_value: Array | float, best: Array | float) -> Array:
    """Whether a local solve from a peak could beat the best objective known."""
    return ~np.less(screened_value, best - SCREENING_ERROR * np.abs(best))


@np.errstate(all="ignore")
def find_peaks(piece: Piece, grid: Mapping[str, Array], few: int = MANY_PEAKS) -> Peaks:
    """`grid` holds each variable by name, in arrays that broadcast. Over a `few` peaks is rough."""
    screen = _Screen(piece, grid)
    count = screen.objective.shape[-1]
    is_broken = screen.has_a_broken_constraint()
    merits = screen.merits()
    feasible = np.where(screen.violation <= ROUNDING, merits, -np.inf).reshape(-1, count)
    best_cell = feasible.argmax(axis=0), np.arange(count)

    is_outside = merits.max(axis=(0, 1, 2)) == -np.inf
    merits = np.where(is_outside, -screen.violation, merits)
    merit = merits.max(axis=2)
    is_peak = (merit >= highest_around(merit)) & (merit > -np.inf)
    is_peak[1:] &= merit[1:] != merit[:-1]  # the grid repeats itself where a range is narrow
    is_peak[:, 1:] &= merit[:, 1:] != merit[:, :-1]
    i, j, row = np.nonzero(is_peak)
    order = np.lexsort((-merit[i, j, row], row))
    i, j, row = i[order], j[order], row[order]
    height = merit[i, j, row]
    fall = height + highest_around(np.where(merit > -np.inf, -merit, -np.inf))[i, j, row]
    screened_value = np.where((fall > 0) & ~is_outside[row], height + fall, np.inf)

    is_rival = has_a_chance(height, merit.max(axis=(0, 1))[row]) & ~is_outside[row]
    has_many_peaks = np.bincount(row[is_rival], minlength=count) > few
    return Peaks(
        row,
        screen.points[i, j, merits[i, j, :, row].argmax(axis=1), row],
        screened_value,
        is_outside,
        has_many_peaks | is_broken | piece.program.is_periodic,
        feasible[best_cell],
        screen.points.reshape(-1, count, len(piece.program.column))[best_cell],
    )


def is_rough_around(piece: Piece, x: Array) -> Array:
    """For each row, whether the close-up of a local optimum shows another peak."""
    if not piece.close_up:
        return np.zeros(len(np.atleast_2d(x)), bool)
    return find_peaks(piece, piece.close_up(piece, x), few=1).is_rough


@np.errstate(all="ignore")
def feasible_points(piece: Piece, grid: Mapping[str, Array]) -> tuple[Array, Array]:
    """Those of one problem's grid that are feasible or nearly so, and the objective at each."""
    screen = _Screen(piece, grid)
    merits = screen.merits()
    return screen.points[merits > -np.inf], merits[merits > -np.inf]


def highest_around(table: Array) -> Array:
    """The highest of each cell and its eight neighbours along the first two axes."""
    for _ in range(2):
        around = table.copy()
        np.maximum(around[1:], table[:-1], out=around[1:])
        np.maximum(around[:-1], table[1:], out=around[:-1])
        table = around.swapaxes(0, 1)
    return table


class _Screen:
    """A grid's points, with the objective and the constraints there. One problem is one row."""

    def __init__(self, piece: Piece, grid: Mapping[str, Array]) -> None:
        program, self.piece = piece.program, piece
        # The grid lies within the simple bounds, so only the other constraints are looked at.
        self.constraints = np.flatnonzero(program.general & piece.used)
        columns = [
            np.minimum(np.maximum(grid[name], low), high)
            for name, low, high in zip(program.column, piece.lower.T, piece.upper.T, strict=True)
        ]
        if piece.values.ndim == 1:
            columns = [np.asarray(column)[..., None] for column in columns]
        shape = np.broadcast_shapes((1, 1, 1, 1), *{column.shape for column in columns})
        self.points = np.empty((*shape, len(columns)))
        for j, column in enumerate(columns):
            self.points[..., j] = column
        self.objective, self.slack = self._survey(columns, slice(None), shape)
        self.violation = self._violations(self.slack).max(axis=0, initial=0)
        is_out = self.slack < -ROUNDING
        self.crosses_down = is_out[:, 1:] != is_out[:, :-1]
        """For each constraint, whether it lies between a point and the next on the first axis."""
        self.crosses_along = is_out[:, :, 1:] != is_out[:, :, :-1]

    def has_a_broken_constraint(self) -> Array:
        """For each row, whether some line of the grid goes in and out of one constraint often."""
        down = self.crosses_down.sum(axis=1, dtype=np.uint8)
        along = self.crosses_along.sum(axis=2, dtype=np.uint8)
        most = [crossings.max(axis=(0, 1, 2), initial=0) for crossings in (down, along)]
        return np.asarray(np.maximum(*most) >= _MANY_CROSSINGS)

    def merits(self) -> Array:
        """The objective where a point is feasible, or nearly so once moved; elsewhere −inf."""
        moved, inside, constraint = self._crossings()
        if constraint.size:
            self._move_onto_boundary(moved, inside, constraint)
        self.violation[~np.isfinite(self.objective + self.violation)] = np.inf
        counts = self.violation <= ROUNDING
        counts[moved] = self.violation[moved] <= NEAR
        return np.where(counts, self.objective, -np.inf)

    def _survey(
        self, columns: list[Array], rows: Array | slice, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The objective, and the relative slacks with the constraints along the first axis."""
        values = self.piece.values
        parameters = values.tolist() if values.ndim == 1 else values[rows].T.copy()
        outputs = [0, *(1 + self.constraints)]
        table = self.piece.program.survey.table(*columns, *parameters, only=outputs)
        table = table.reshape(len(table), *shape)
        return table[0], table[1:]

    def _violations(self, slack: Array) -> Array:
        broken = np.maximum(-slack, 0)
        is_equality = self.piece.program.equality[self.constraints]
        if is_equality.any():
            broken[is_equality] = np.abs(slack[is_equality])
        return np.asarray(broken)

    def _crossings(self) -> tuple[Index, Index, Array]:
        """The points just outside a constraint, a neighbour of each that is inside, and which.

        Moving these onto the boundary finds thin regions, corners and equalities, and keeps a
        slanting boundary from having many peaks.
        """
        shape, count = self.violation.shape, self.violation.size
        down, along = self.crosses_down.any(axis=0), self.crosses_along.any(axis=0)
        is_beside_one = np.zeros(shape, bool)
        is_beside_one[1:] |= down
        is_beside_one[:-1] |= down
        is_beside_one[:, 1:] |= along
        is_beside_one[:, :-1] |= along
        cells = np.flatnonzero(is_beside_one & (self.violation > ROUNDING))
        if not cells.size:
            return (cells,) * len(shape), (cells,) * len(shape), cells
        worst = self._violations(self.slack.reshape(-1, count)[:, cells]).argmax(axis=0)
        width, depth = shape[1], shape[2] * shape[3]
        line, j = width * depth, cells // depth % width
        steps = [
            (j < width - 1) * depth,
            (j > 0) * -depth,
            (cells < count - line) * line,
            (cells >= line) * -line,
        ]
        beside, slack = cells + np.array(steps), self.slack.ravel()
        is_across = slack[worst * count + beside] * slack[worst * count + cells] < 0
        found = np.flatnonzero(is_across.any(axis=0))
        inside = beside[is_across[:, found].argmax(axis=0), found]
        return np.unravel_index(cells[found], shape), np.unravel_index(inside, shape), worst[found]

    def _move_onto_boundary(self, moved: Index, inside: Index, constraint: Array) -> None:
        """False position on the log ratio of a constraint's sides, until each point is near."""
        a, at_a = self.points[moved], _log_ratio(self.slack[constraint, *moved])
        b, at_b = self.points[inside], _log_ratio(self.slack[constraint, *inside])
        for _ in range(_FALSE_POSITIONS):
            share = (at_a / (at_a - at_b))[:, None]
            x = np.where(a * b > 0, a * (b / a) ** share, a + (b - a) * share)
            objective, slack = self._survey(list(x.T), moved[-1], (len(x),))
            self.points[moved], self.objective[moved] = x, objective
            self.violation[moved] = self._violations(slack).max(axis=0)
            at_x = _log_ratio(slack[constraint, np.arange(len(x))])
            is_far = np.abs(at_x) > NEAR
            if not is_far.any():
                break
            replaces_a = at_x * at_a > 0
            a, at_a = np.where(replaces_a[:, None], x, a), np.where(replaces_a, at_x, at_a)
            b, at_b = np.where(replaces_a[:, None], b, x), np.where(replaces_a, at_b, at_x)
            a, at_a, b, at_b, constraint = (part[is_far] for part in (a, at_a, b, at_b, constraint))
            moved = tuple(index[is_far] for index in moved)


def _log_ratio(relative_slack: Array) -> Array:
    """Half of ln(right/left), from (right − left)/(right + left). It is kept finite."""
    return np.asarray(np.arctanh(0.999999 * relative_slack))
