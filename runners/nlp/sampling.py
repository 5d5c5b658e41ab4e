"""Seeded starting points for a problem whose shape is not known."""

import numpy as np

from .instance import Instance
from .numeric import Array

_SAMPLES = 2048


def spread_starts(instance: Instance, centre: Array, count: int, seed: int) -> list[Array]:
    """`count` starts, taken in turn from the best feasible samples, the best overall, and any."""
    program = instance.program
    points = _sample(instance, instance.clip(centre), np.random.default_rng(seed))
    goal = program.goals(*points.T, *instance.values)[0]
    slacks = np.reshape(program.relative_slacks(*points.T, *instance.values), (-1, len(points)))
    violation = instance.shortfalls(slacks.T).sum(axis=1)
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


def _sample(instance: Instance, centre: Array, rng: np.random.Generator) -> Array:
    """Half the points lie around the centre; half span the bounds, and some sit on them."""
    scale = instance.local(centre).x_scale
    columns = []
    for j, (low, high) in enumerate(zip(instance.lower, instance.upper, strict=True)):
        noise = rng.normal(size=_SAMPLES) * rng.choice([0.1, 0.4, 1.5], _SAMPLES)
        column = centre[j] * np.exp(noise) if low > 0 else centre[j] + scale[j] * noise
        if 0 < high - low < np.inf:
            share = rng.uniform(-0.05, 1.05, _SAMPLES).clip(0, 1)
            wide = low * (high / low) ** share if low > 0 else low + (high - low) * share
            column = np.where(np.arange(_SAMPLES) % 2, column, wide)
        columns.append(column)
    return instance.clip(np.array(columns).T)
