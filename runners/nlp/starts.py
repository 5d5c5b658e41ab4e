"""Where to start: the peaks of the objective on a grid, and seeded points over the bounds.

Grid points just outside a constraint are first moved onto it by false position, so that thin
regions are seen. The direct search is a pure random search with a shrinking radius.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .kkt import restore_feasibility
from .numeric import Array
from .piece import Piece

_SAMPLES = 2048
_MOST_PEAKS = 5
_RESTORED = 20
_RADII = np.geomspace(0.5, 1e-4, 10)  # of the direct search, in each variable's own size
_ON, _NEAR = 1e-13, 0.02  # relative violations: rounding, and the error of an interpolation


Survey = Callable[[Any, Any], tuple[Array, Array]]
"""As `Piece.survey`, given also where the points lie along the grid's third axis."""


class Start(NamedTuple):
    """A start, and a generous guess at the most that a local solve from it can reach."""

    x: Array
    screened_value: float = np.inf


@np.errstate(all="ignore")
def grid_starts(piece: Piece, grid: Mapping[str, Array]) -> tuple[list[Start], Array | None]:
    """The grid's peaks, best first, and its best feasible point if it has one.

    `grid` holds each variable by name, in arrays that broadcast to three axes. Points are
    neighbours along the first two, and only the best along the third counts.
    """
    columns = [grid[name] for name in piece.program.column]
    points, merits, feasible_merits, violation = screen(
        columns, lambda columns, _: piece.survey(columns), piece.violations
    )
    best = feasible_merits.argmax()
    is_feasible = feasible_merits.flat[best] > -np.inf
    feasible = points.reshape(merits.size, -1)[best] if is_feasible else None
    if is_outside := merits.max() == -np.inf:
        merits = -violation

    merit = merits.max(axis=2)
    peaks = zip(*np.nonzero((merit >= highest_around(merit)) & (merit > -np.inf)), strict=True)
    starts: dict[bytes, Start] = {}
    for i, j in sorted(peaks, key=lambda at: -merit[at])[: 8 * _MOST_PEAKS]:
        x = points[i, j, merits[i, j].argmax()]
        around = merit[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2]
        fall = 0 if is_outside else merit[i, j] - around[around > -np.inf].min()
        starts.setdefault(x.tobytes(), Start(piece.clip(x), merit[i, j] + (fall or np.inf)))
    return list(starts.values())[: 2 if is_outside else _MOST_PEAKS], feasible


def screen(
    columns: list[Array],
    survey: Survey,
    violations: Callable[[Array], Array],
    is_one_problem: bool = True,
) -> tuple[Array, Array, Array, Array]:
    """A grid's points; the objective where they are nearly feasible, and where truly; violations.

    Where the third axis runs over several problems, no point's fate may depend on another's.
    """
    objective, slack = survey(columns, slice(None))
    points = np.empty((*objective.shape, len(columns)))
    for j, column in enumerate(columns):
        points[..., j] = column
    broken = violations(slack)
    violation = broken.max(axis=-1, initial=0)
    moved, beside, row = _crossings(slack, broken, violation)
    if row.size:
        ends = [(points[at], np.arctanh(0.999999 * slack[*at, row])) for at in (moved, beside)]
        there = _onto_boundary(survey, moved[2], row, ends[0], ends[1], is_one_problem)
        points[moved], objective[moved], slack = there
        violation[moved] = violations(slack).max(axis=-1)
    violation[~np.isfinite(objective)] = np.inf
    feasible = np.where(violation <= _ON, objective, -np.inf)
    merits = feasible.copy()
    merits[moved] = np.where(violation[moved] <= _NEAR, objective[moved], -np.inf)
    return points, merits, feasible, violation


def _crossings(slack: Array, broken: Array, violation: Array) -> tuple[Any, Any, Array]:
    """The points just outside a constraint, a neighbour of each that is inside, and its row.

    Moving these onto the boundary finds thin regions, corners and equalities, and keeps a slanting
    boundary from having many peaks.
    """
    count, (_, width, depth) = violation.size, violation.shape
    cells = np.flatnonzero((violation > _ON) & (violation < np.inf))
    row = broken.reshape(count, -1)[cells].argmax(axis=1) if cells.size else cells
    flat, first, j = slack.reshape(count, -1).T.ravel(), row * count, cells // depth % width
    line = width * depth
    steps = (cells >= line) * -line, (cells < count - line) * line, (j > 0) * -depth
    beside = cells + np.array([*steps, (j < width - 1) * depth])[::-1]
    across = flat[first + beside] * flat[first + cells] < 0
    found = np.flatnonzero(across.any(axis=0))
    ends = cells[found], beside[across[:, found].argmax(axis=0), found]
    moved, inside = (np.unravel_index(end, violation.shape) for end in ends)
    return moved, inside, row[found]


def _onto_boundary(
    survey: Survey,
    places: Array,
    row: Array,
    outer: tuple[Array, Array],
    inner: tuple[Array, Array],
    together: bool,
) -> tuple[Array, Array, Array]:
    """False position on the log ratio of a row's sides. Returns the points and their survey.

    A point stops once it is near the boundary or, if they move `together`, once all are.
    """
    (a, at_a), (b, at_b) = outer, inner
    live, found = np.arange(len(row)), list[Array]()
    for _ in range(3):
        share = (at_a / (at_a - at_b))[:, None]
        x = np.where(a * b > 0, a * (b / a) ** share, a + (b - a) * share)
        objective, slack = survey(x.T, places[live])
        found = found or [x.copy(), objective, slack]
        found[0][live], found[1][live], found[2][live] = x, objective, slack
        at_x = np.arctanh(0.999999 * slack[np.arange(len(live)), row[live]])
        if not (is_far := np.abs(at_x) > _NEAR).any():
            break
        same = at_x * at_a > 0
        a, at_a = np.where(same[:, None], x, a), np.where(same, at_x, at_a)
        b, at_b = np.where(same[:, None], b, x), np.where(same, at_b, at_x)
        if not together:
            live, a, at_a, b, at_b = (part[is_far] for part in (live, a, at_a, b, at_b))
    return found[0], found[1], found[2]


def highest_around(table: Array) -> Array:
    """The highest of each cell and its eight neighbours along the first two axes."""
    for _ in range(2):
        around = table.copy()
        np.maximum(around[1:], table[:-1], out=around[1:])
        np.maximum(around[:-1], table[1:], out=around[:-1])
        table = around.swapaxes(0, 1)
    return table


def spread_starts(piece: Piece, centre: Array, count: int, seed: int) -> list[Array]:
    """`count` starts, taken in turn from the best feasible samples, the best overall, and any."""
    points = scatter(piece, centre, _SAMPLES, seed)
    objective, slack = piece.survey(points.T)
    violation = piece.violations(slack).sum(axis=1)
    usable = np.flatnonzero(np.isfinite(objective) & np.isfinite(violation))
    if not len(usable):
        return []
    points, objective, violation = points[usable], objective[usable], violation[usable]
    merit = objective / (abs(objective.max()) or 1) - 3 * violation
    queues = [np.lexsort((-objective, violation)), np.argsort(-merit), np.arange(len(points))]
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in points.T]).T
    open_ = np.ones(len(points), bool)
    starts: list[Array] = []
    while len(starts) < count and open_.any():
        queue = queues[len(starts) % len(queues)]
        chosen = queue[open_[queue].argmax()]
        starts.append(points[chosen])
        open_ &= np.abs(ranks - ranks[chosen]).max(axis=1) > 0.25 * len(points) / count**0.5
    return starts


def direct_search(piece: Piece, centres: list[Array], seed: int) -> tuple[Array, Array]:
    """Feasible points and their objectives, from clouds that shrink around the best so far."""
    rng, found = np.random.default_rng(seed), []
    for centre in centres:
        cloud = scatter(piece, centre, _SAMPLES, seed)
        for radius in _RADII:
            points = _feasible_among(piece, np.vstack([centre, cloud]))
            if len(points):
                found.append(points)
                centre = points[piece.survey(points.T)[0].argmax()]
            steps = radius * rng.normal(size=(_SAMPLES // 8, len(centre)))
            cloud = piece.clip(centre + steps * piece.linearise(centre).x_scale)
    points = np.vstack([np.empty((0, len(piece.lower))), *found])
    return points, piece.survey(points.T)[0]


def _feasible_among(piece: Piece, points: Array) -> Array:
    """Where the region is too thin for points to fall in, some are moved onto it."""
    objective, slack = piece.survey(points.T)
    inside = points[
        (piece.violations(slack).max(axis=1, initial=0) <= _ON) & np.isfinite(objective)
    ]
    moved = (restore_feasibility(piece, x) for x in points[: max(_RESTORED - len(inside), 0)])
    return np.vstack([inside, *(x for x in moved if x is not None)])


def scatter(piece: Piece, centre: Array, count: int, seed: int) -> Array:
    """Seeded points. Half lie around the centre; half span the bounds, and some sit on them."""
    rng, centre = np.random.default_rng(seed), piece.clip(centre)
    scale = piece.linearise(centre).x_scale
    columns = []
    for j, (low, high) in enumerate(zip(piece.lower, piece.upper, strict=True)):
        noise = rng.normal(size=count) * rng.choice([0.1, 0.4, 1.5], count)
        column = centre[j] * np.exp(noise) if low > 0 else centre[j] + scale[j] * noise
        if 0 < high - low < np.inf:
            share = rng.uniform(-0.05, 1.05, count).clip(0, 1)
            wide = low * (high / low) ** share if low > 0 else low + (high - low) * share
            column = np.where(np.arange(count) % 2, column, wide)
        columns.append(column)
    return piece.clip(np.array(columns).T)
