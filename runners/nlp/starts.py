"""Where to start: the peaks of the goal on a grid, and seeded points spread over the bounds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .instance import Instance
from .numeric import Array
from .referee import restore

_SAMPLES = 2048
_MOST_PEAKS = 5
_RESTORED = 20
_RADII = np.geomspace(0.5, 1e-4, 10)  # of the direct search, in each variable's own size
_ON, _NEAR = 1e-13, 0.02  # relative violations: rounding, and the error of an interpolation


class Start(NamedTuple):
    """A point to climb from, and a generous guess at the most that climbing can reach."""

    x: Array
    hope: float = np.inf


@np.errstate(all="ignore")
def grid_starts(instance: Instance, grid: Mapping[str, Array]) -> tuple[list[Start], Array | None]:
    """The grid's peaks, best first, and its best feasible point if it has one.

    `grid` holds each variable by name, in arrays that broadcast to three axes. Points are
    neighbours along the first two, and only the best along the third counts.
    """
    columns = [grid[name] for name in instance.program.column]
    goal, slack = instance.survey(columns)
    points = np.empty((*goal.shape, len(columns)))
    for j, column in enumerate(columns):
        points[..., j] = column
    broken = instance.shortfalls(slack)
    violation = broken.max(axis=-1, initial=0)
    moved, beside, row = _crossings(slack, broken, violation)
    if row.size:
        ends = [(points[at], np.arctanh(0.999999 * slack[*at, row])) for at in (moved, beside)]
        points[moved], goal[moved], slack = _onto_boundary(instance, row, *ends)
        violation[moved] = instance.shortfalls(slack).max(axis=-1)
    violation[~np.isfinite(goal)] = np.inf
    merits = np.where(violation <= _ON, goal, -np.inf)
    best = merits.argmax()
    feasible = points.reshape(goal.size, -1)[best] if merits.flat[best] > -np.inf else None
    merits[moved] = np.where(violation[moved] <= _NEAR, goal[moved], -np.inf)
    if is_outside := merits.max() == -np.inf:
        merits = -violation

    merit = merits.max(axis=2)
    peaks = zip(*np.nonzero((merit >= _highest_around(merit)) & (merit > -np.inf)), strict=True)
    starts: dict[bytes, Start] = {}
    for i, j in sorted(peaks, key=lambda at: -merit[at])[: 8 * _MOST_PEAKS]:
        x = points[i, j, merits[i, j].argmax()]
        around = merit[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2]
        fall = 0 if is_outside else merit[i, j] - around[around > -np.inf].min()
        starts.setdefault(x.tobytes(), Start(instance.clip(x), merit[i, j] + (fall or np.inf)))
    return list(starts.values())[: 2 if is_outside else _MOST_PEAKS], feasible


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
    instance: Instance, row: Array, outer: tuple[Array, Array], inner: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """False position on the log ratio of a row's sides. Returns the points and their survey."""
    (a, at_a), (b, at_b) = outer, inner
    for _ in range(3):
        share = (at_a / (at_a - at_b))[:, None]
        x = np.where(a * b > 0, a * (b / a) ** share, a + (b - a) * share)
        goal, slack = instance.survey(x.T)
        at_x = np.arctanh(0.999999 * slack[np.arange(len(row)), row])
        if not (np.abs(at_x) > _NEAR).any():
            break
        same = at_x * at_a > 0
        a, at_a = np.where(same[:, None], x, a), np.where(same, at_x, at_a)
        b, at_b = np.where(same[:, None], b, x), np.where(same, at_b, at_x)
    return x, goal, slack


def _highest_around(table: Array) -> Array:
    """The highest of each cell and its eight neighbours."""
    for _ in range(2):
        around = table.copy()
        np.maximum(around[1:], table[:-1], out=around[1:])
        np.maximum(around[:-1], table[1:], out=around[:-1])
        table = around.T
    return table


def spread_starts(instance: Instance, centre: Array, count: int, seed: int) -> list[Array]:
    """`count` starts, taken in turn from the best feasible samples, the best overall, and any."""
    points = scatter(instance, centre, _SAMPLES, seed)
    goal, slack = instance.survey(points.T)
    violation = instance.shortfalls(slack).sum(axis=1)
    usable = np.flatnonzero(np.isfinite(goal) & np.isfinite(violation))
    if not len(usable):
        return []
    points, goal, violation = points[usable], goal[usable], violation[usable]
    merit = goal / (abs(goal.max()) or 1) - 3 * violation
    queues = [np.lexsort((-goal, violation)), np.argsort(-merit), np.arange(len(points))]
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in points.T]).T
    open_ = np.ones(len(points), bool)
    starts: list[Array] = []
    while len(starts) < count and open_.any():
        queue = queues[len(starts) % len(queues)]
        chosen = queue[open_[queue].argmax()]
        starts.append(points[chosen])
        open_ &= np.abs(ranks - ranks[chosen]).max(axis=1) > 0.25 * len(points) / count**0.5
    return starts


def direct_search(instance: Instance, centres: list[Array], seed: int) -> tuple[Array, Array]:
    """Feasible points and their goals, from clouds that shrink around each centre's best so far."""
    rng, found = np.random.default_rng(seed), []
    for centre in centres:
        cloud = scatter(instance, centre, _SAMPLES, seed)
        for radius in _RADII:
            points = _feasible_among(instance, np.vstack([centre, cloud]))
            if len(points):
                found.append(points)
                centre = points[instance.survey(points.T)[0].argmax()]
            steps = radius * rng.normal(size=(_SAMPLES // 8, len(centre)))
            cloud = instance.clip(centre + steps * instance.local(centre).x_scale)
    points = np.vstack([np.empty((0, len(instance.lower))), *found])
    return points, instance.survey(points.T)[0]


def _feasible_among(instance: Instance, points: Array) -> Array:
    """Where the region is too thin for points to fall in, some are moved onto it."""
    goal, slack = instance.survey(points.T)
    inside = points[(instance.shortfalls(slack).max(axis=1, initial=0) <= _ON) & np.isfinite(goal)]
    moved = (restore(instance, x) for x in points[: max(_RESTORED - len(inside), 0)])
    return np.vstack([inside, *(x for x in moved if x is not None)])


def scatter(instance: Instance, centre: Array, count: int, seed: int) -> Array:
    """Seeded points. Half lie around the centre; half span the bounds, and some sit on them."""
    rng, centre = np.random.default_rng(seed), instance.clip(centre)
    scale = instance.local(centre).x_scale
    columns = []
    for j, (low, high) in enumerate(zip(instance.lower, instance.upper, strict=True)):
        noise = rng.normal(size=count) * rng.choice([0.1, 0.4, 1.5], count)
        column = centre[j] * np.exp(noise) if low > 0 else centre[j] + scale[j] * noise
        if 0 < high - low < np.inf:
            share = rng.uniform(-0.05, 1.05, count).clip(0, 1)
            wide = low * (high / low) ** share if low > 0 else low + (high - low) * share
            column = np.where(np.arange(count) % 2, column, wide)
        columns.append(column)
    return instance.clip(np.array(columns).T)
