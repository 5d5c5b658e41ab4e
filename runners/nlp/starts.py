"""Where to start: the peaks of the goal on a grid, and seeded points spread over the bounds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .instance import Instance
from .numeric import Array

_SAMPLES = 2048
_MOST_PEAKS = 5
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
    points = np.stack(np.broadcast_arrays(*columns, goal)[:-1], axis=-1)
    broken = instance.shortfalls(slack)
    violation = broken.max(axis=-1, initial=0)
    moved, beside, row = _crossings(slack, broken, violation)
    if row.size:
        ends = [(points[at], np.arctanh(0.999999 * slack[*at, row])) for at in (moved, beside)]
        points[moved], goal[moved], slack = _onto_boundary(instance, row, *ends)
        violation[moved] = instance.shortfalls(slack).max(axis=-1)
    violation[~np.isfinite(goal)] = np.inf
    allowed = violation <= _ON
    feasible = points[allowed][goal[allowed].argmax()] if allowed.any() else None
    allowed[moved] = violation[moved] <= _NEAR
    merit = np.where(allowed, goal, -np.inf) if allowed.any() else -violation

    i, j = np.indices(merit.shape[:2], sparse=True)
    k = merit.argmax(axis=2)
    merit, points = merit[i, j, k], points[i, j, k]
    i, j = np.nonzero((merit >= _around(merit, np.maximum)) & np.isfinite(merit))
    fall = merit - _around(np.where(np.isfinite(merit), merit, np.inf), np.minimum)
    starts: dict[bytes, Start] = {}
    for n in np.argsort(-merit[i, j], kind="stable")[: 8 * _MOST_PEAKS]:
        at = i[n], j[n]
        hope = merit[at] + (fall[at] or np.inf) if allowed.any() else np.inf
        starts.setdefault(points[at].tobytes(), Start(instance.clip(points[at]), hope))
    return list(starts.values())[: _MOST_PEAKS if allowed.any() else 2], feasible


def _crossings(slack: Array, broken: Array, violation: Array) -> tuple[Any, Any, Array]:
    """The points just outside a constraint, a neighbour of each that is inside, and its row.

    Moving these onto the boundary finds thin regions, corners and equalities, and keeps a slanting
    boundary from having many peaks.
    """
    cells = np.array(np.nonzero((violation > _ON) & np.isfinite(violation)))
    row = broken[*cells].argmax(axis=-1) if cells.size else cells[0]
    here, target, last = slack[*cells, row], cells, np.array(violation.shape)[:, None] - 1
    for step in np.array([[-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0]])[..., None]:
        beside = np.minimum(np.maximum(cells + step, 0), last)
        target = np.where(here * slack[*beside, row] < 0, beside, target)
    found = (target != cells).any(axis=0)
    return tuple(cells[:, found]), tuple(target[:, found]), row[found]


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


def _around(table: Array, extreme: np.ufunc) -> Array:
    """The extreme of each cell and its eight neighbours."""
    for _ in range(2):
        around = table.copy()
        extreme(around[1:], table[:-1], out=around[1:])
        extreme(around[:-1], table[1:], out=around[:-1])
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
