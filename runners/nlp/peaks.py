"""A grid search: the peaks of the objective on a grid, for one problem or a table of them.

1. Evaluate the objective and the constraints at every point.
2. Move points that lie just outside a constraint onto it, by false position, so that thin regions
   are seen.
3. Keep the points that no neighbour beats. Where none is feasible, keep the least infeasible.

A grid has three axes, and a fourth for the rows of a table. Points are neighbours along the first
two, and only the best along the third counts. No row's peaks depend on another row.
"""

from typing import NamedTuple

import numpy as np

from .numeric import Array
from .piece import ROUNDING, Grid, Piece

NEAR = 0.02
"""The relative violation that an interpolation onto a constraint may leave."""
SCREENING_ERROR = 0.05
"""A start is passed over only if its screened value is this share too low."""
MANY_PEAKS = 5
"""With more rivals than this, a grid is too coarse to have seen them all."""
_MANY_CROSSINGS = 3
"""Of one constraint by one grid line. A smooth band or hole makes two."""
_FALSE_POSITIONS = 3
_GRID_AXES = (0, 1, 2)

Cells = tuple[Array, ...]
"""Some cells of a grid, as NumPy indexes them: an array of places along each of the four axes."""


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
def find_peaks(piece: Piece, grid: Grid, few: int = MANY_PEAKS) -> Peaks:
    """The peaks of a grid. It counts as rough if more than a `few` could be the highest."""
    screen = _Screen(piece, grid)
    merits = screen.merits()
    best_feasible, best_point = screen.best_feasible(merits)
    is_outside = merits.max(axis=_GRID_AXES) == -np.inf
    merits = np.where(is_outside, -screen.violation, merits)

    surface = merits.max(axis=2)
    i, j, row = _peaks_of(surface)
    k = merits[i, j, :, row].argmax(axis=1)
    height = surface[i, j, row]
    # Between the grid's points the objective may rise by as much as it falls to a neighbour.
    lowest_around = -highest_around(np.where(surface > -np.inf, -surface, -np.inf))
    fall = height - lowest_around[i, j, row]
    screened_value = np.where((fall > 0) & ~is_outside[row], height + fall, np.inf)

    is_rival = has_a_chance(height, surface.max(axis=(0, 1))[row]) & ~is_outside[row]
    has_many_peaks = np.bincount(row[is_rival], minlength=len(is_outside)) > few
    return Peaks(
        row=row,
        x=screen.points[i, j, k, row],
        screened_value=screened_value,
        is_outside=is_outside,
        is_rough=has_many_peaks | screen.has_a_broken_constraint() | piece.program.is_periodic,
        best_feasible=best_feasible,
        best_point=best_point,
    )


def is_rough_around(piece: Piece, x: Array) -> Array:
    """For each row, whether the close-up of a local optimum shows another peak."""
    if not piece.close_up:
        return np.zeros(len(np.atleast_2d(x)), bool)
    return find_peaks(piece, piece.close_up(piece, x), few=1).is_rough


@np.errstate(all="ignore")
def feasible_points(piece: Piece, grid: Grid) -> tuple[Array, Array]:
    """Those of one problem's grid that are feasible or nearly so, and the objective at each."""
    screen = _Screen(piece, grid)
    merits = screen.merits()
    counts = merits > -np.inf
    return screen.points[counts], merits[counts]


def highest_around(table: Array, axes: int = 2) -> Array:
    """The highest of each cell and its neighbours along the first few axes, diagonals included.

    This is SciPy's `maximum_filter` of size 3. That is several times slower on a table of grids,
    and takes longer to load than a solve takes.

    >>> highest_around(np.array([1, 5, 2, 0, 3]), axes=1).tolist()
    [5, 5, 5, 3, 3]
    """
    for axis in range(axes):
        lines = table.swapaxes(0, axis)
        around = lines.copy()
        np.maximum(around[1:], lines[:-1], out=around[1:])
        np.maximum(around[:-1], lines[1:], out=around[:-1])
        table = around.swapaxes(0, axis)
    return table


def _peaks_of(surface: Array) -> Cells:
    """The cells that no neighbour beats: by row, which is the last axis, and then highest first."""
    is_peak = (surface >= highest_around(surface)) & (surface > -np.inf)
    # The grid repeats itself where a range is narrow. Of equal neighbours the first is kept.
    is_peak[1:] &= surface[1:] != surface[:-1]
    is_peak[:, 1:] &= surface[:, 1:] != surface[:, :-1]
    i, j, row = np.nonzero(is_peak)
    order = np.lexsort((-surface[i, j, row], row))
    return i[order], j[order], row[order]


class _Screen:
    """A grid's points, with the objective and the constraints there. One problem is one row."""

    def __init__(self, piece: Piece, grid: Grid) -> None:
        program = piece.program
        self.piece = piece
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
        is_broken = self.slack < -ROUNDING
        self.crosses_down = is_broken[:, 1:] != is_broken[:, :-1]
        """For each constraint, whether it lies between a point and the next on the first axis."""
        self.crosses_along = is_broken[:, :, 1:] != is_broken[:, :, :-1]
        """The same on the second axis."""

    def has_a_broken_constraint(self) -> Array:
        """For each row, whether some line of the grid goes in and out of one constraint often."""
        down = self.crosses_down.sum(axis=1, dtype=np.uint8)
        along = self.crosses_along.sum(axis=2, dtype=np.uint8)
        most = [crossings.max(axis=(0, 1, 2), initial=0) for crossings in (down, along)]
        return np.asarray(np.maximum(*most) >= _MANY_CROSSINGS)

    def merits(self) -> Array:
        """The objective where a point is feasible, or nearly so once moved; elsewhere −inf.

        Moving points onto the boundary finds thin regions, corners and equalities, and keeps a
        slanting boundary from having many peaks.
        """
        outside, inside, constraint = self._crossings()
        if constraint.size:
            self._move_onto_boundary(outside, inside, constraint)
        self.violation[~np.isfinite(self.objective + self.violation)] = np.inf
        counts = self.violation <= ROUNDING
        counts[outside] = self.violation[outside] <= NEAR
        return np.where(counts, self.objective, -np.inf)

    def best_feasible(self, merits: Array) -> tuple[Array, Array]:
        """For each row, the highest merit at a point that is truly feasible, and that point."""
        rows = merits.shape[-1]
        feasible = np.where(self.violation <= ROUNDING, merits, -np.inf).reshape(-1, rows)
        best = (feasible.argmax(axis=0), np.arange(rows))
        return feasible[best], self.points.reshape(-1, rows, self.points.shape[-1])[best]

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

    def _crossings(self) -> tuple[Cells, Cells, Array]:
        """The points just outside a constraint, a neighbour of each that is inside, and which.

        The constraint is the one that the point breaks most.
        """
        shape = self.violation.shape
        # Cells are numbered in one run here, which is quicker to index than four axes.
        cells = np.flatnonzero(self._is_beside_a_boundary() & (self.violation > ROUNDING))
        if not cells.size:
            return (cells,) * len(shape), (cells,) * len(shape), cells
        slack = self.slack.reshape(len(self.constraints), -1)
        worst = self._violations(slack[:, cells]).argmax(axis=0)
        neighbours = _neighbours(cells, shape)
        is_across = slack[worst, neighbours] * slack[worst, cells] < 0
        found = np.flatnonzero(is_across.any(axis=0))
        inside = neighbours[is_across[:, found].argmax(axis=0), found]
        return np.unravel_index(cells[found], shape), np.unravel_index(inside, shape), worst[found]

    def _is_beside_a_boundary(self) -> Array:
        down = self.crosses_down.any(axis=0)
        along = self.crosses_along.any(axis=0)
        is_beside = np.zeros(self.violation.shape, bool)
        is_beside[1:] |= down
        is_beside[:-1] |= down
        is_beside[:, 1:] |= along
        is_beside[:, :-1] |= along
        return is_beside

    def _move_onto_boundary(self, cells: Cells, inside: Cells, constraint: Array) -> None:
        """False position on the log ratio of a constraint's sides, until each point is near.

        The boundary lies between the points a and b, where that ratio is `at_a` and `at_b`.
        """
        a = self.points[cells]
        b = self.points[inside]
        at_a = _log_ratio(self.slack[constraint, *cells])
        at_b = _log_ratio(self.slack[constraint, *inside])
        for _ in range(_FALSE_POSITIONS):
            share = (at_a / (at_a - at_b))[:, None]
            # A variable that keeps its sign is interpolated on a logarithmic scale.
            x = np.where(a * b > 0, a * (b / a) ** share, a + (b - a) * share)
            objective, slack = self._survey(list(x.T), rows=cells[-1], shape=(len(x),))
            self.points[cells] = x
            self.objective[cells] = objective
            self.violation[cells] = self._violations(slack).max(axis=0)

            at_x = _log_ratio(slack[constraint, np.arange(len(x))])
            is_far = np.abs(at_x) > NEAR
            if not is_far.any():
                break
            replaces_a = at_x * at_a > 0
            a = np.where(replaces_a[:, None], x, a)[is_far]
            b = np.where(replaces_a[:, None], b, x)[is_far]
            at_a = np.where(replaces_a, at_x, at_a)[is_far]
            at_b = np.where(replaces_a, at_b, at_x)[is_far]
            constraint = constraint[is_far]
            cells = tuple(places[is_far] for places in cells)


def _neighbours(cells: Array, shape: tuple[int, ...]) -> Array:
    """The four neighbours of cells that are numbered in one run. Past an edge, the cell itself."""
    step_along = shape[2] * shape[3]
    step_down = shape[1] * step_along
    i = cells // step_down
    j = cells // step_along % shape[1]
    return np.array(
        [
            np.where(j < shape[1] - 1, cells + step_along, cells),
            np.where(j > 0, cells - step_along, cells),
            np.where(i < shape[0] - 1, cells + step_down, cells),
            np.where(i > 0, cells - step_down, cells),
        ]
    )


def _log_ratio(relative_slack: Array) -> Array:
    """Half of ln(right/left), from (right − left)/(right + left). It is kept finite."""
    return np.asarray(np.arctanh(0.999999 * relative_slack))
