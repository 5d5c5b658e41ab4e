"""Seeded points over a piece: starts for a solver, and a search that needs no derivatives.

The direct search is a pure random search with a shrinking radius.
"""

import numpy as np

from .kkt import restore_feasibility
from .numeric import Array
from .peaks import ROUNDING
from .piece import Piece

_SAMPLES = 2048
_RESTORED = 20
_RADII = np.geomspace(0.5, 1e-4, 10)  # of the direct search, in each variable's own size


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
        (piece.violations(slack).max(axis=1, initial=0) <= ROUNDING) & np.isfinite(objective)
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
