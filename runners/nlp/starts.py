"""Seeded points over a piece: starts for a solver, and a search that needs no derivatives.

The direct search is a pure random search with a shrinking radius.
"""

import numpy as np

from .kkt import restore_feasibility
from .numeric import Array
from .piece import ROUNDING, Piece

_SAMPLES = 2048
_PENALTY = 3
"""The weight of a sample's relative violation against its relative objective."""
_SEPARATION = 0.25
"""Of an even spacing of the starts in a plane. Samples closer to a start are passed over."""
_SPREADS = (0.1, 0.4, 1.5)
"""Standard deviations of the samples around a centre, in each variable's own size."""
_ON_A_BOUND = 0.05
"""About this share of the samples that span the bounds sit on each of them."""
_LEAST_FEASIBLE = 20
"""A cloud with fewer feasible points has that many made up by moving others."""
_RADII = np.geomspace(0.5, 1e-4, 10)
"""Of the clouds of the direct search, in each variable's own size."""


def spread_starts(piece: Piece, centre: Array, count: int, seed: int) -> list[Array]:
    """`count` starts, taken in turn from the best feasible samples, the best overall, and any."""
    points = scatter(piece, centre, _SAMPLES, seed)
    objective, slack = piece.survey(points.T)
    violation = piece.violations(slack).sum(axis=1)
    is_usable = np.isfinite(objective) & np.isfinite(violation)
    if not is_usable.any():
        return []
    points = points[is_usable]
    objective = objective[is_usable]
    violation = violation[is_usable]
    merit = objective / (abs(objective.max()) or 1) - _PENALTY * violation
    queues = [np.lexsort((-objective, violation)), np.argsort(-merit), np.arange(len(points))]

    # Distance is measured in ranks along each variable, so that no scale is needed.
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in points.T]).T
    least_distance = _SEPARATION * len(points) / count**0.5
    is_available = np.ones(len(points), bool)
    starts: list[Array] = []
    while len(starts) < count and is_available.any():
        queue = queues[len(starts) % len(queues)]
        chosen = queue[is_available[queue]][0]
        starts.append(points[chosen])
        is_available &= np.abs(ranks - ranks[chosen]).max(axis=1) > least_distance
    return starts


def direct_search(piece: Piece, centres: list[Array], seed: int) -> tuple[Array, Array]:
    """Feasible points and their objectives, from clouds that shrink around the best so far."""
    rng = np.random.default_rng(seed)
    found = [np.empty((0, len(piece.lower)))]
    for centre in centres:
        cloud = scatter(piece, centre, _SAMPLES, seed)
        for radius in _RADII:
            points = _feasible_among(piece, np.vstack([centre, cloud]))
            if len(points):
                found.append(points)
                objectives, _ = piece.survey(points.T)
                centre = points[objectives.argmax()]
            steps = radius * rng.normal(size=(_SAMPLES // 8, len(centre)))
            cloud = piece.clip(centre + steps * piece.linearise(centre).x_scale)
    points = np.vstack(found)
    objectives, _ = piece.survey(points.T)
    return points, objectives


def _feasible_among(piece: Piece, points: Array) -> Array:
    """The feasible points. Where the region is too thin to fall in, some are moved onto it."""
    objective, slack = piece.survey(points.T)
    violation = piece.violations(slack).max(axis=1, initial=0)
    inside = points[(violation <= ROUNDING) & np.isfinite(objective)]
    shortfall = max(_LEAST_FEASIBLE - len(inside), 0)
    moved = [restore_feasibility(piece, x) for x in points[:shortfall]]
    return np.vstack([inside, *(x for x in moved if x is not None)])


def scatter(piece: Piece, centre: Array, count: int, seed: int) -> Array:
    """Seeded points. Half lie around the centre; half span the bounds, and some sit on them.

    A positive variable is drawn on a logarithmic scale.
    """
    rng = np.random.default_rng(seed)
    centre = piece.clip(centre)
    scale = piece.linearise(centre).x_scale
    is_around_centre = np.arange(count) % 2 == 1
    columns = []
    for j, (low, high) in enumerate(zip(piece.lower, piece.upper, strict=True)):
        noise = rng.normal(size=count) * rng.choice(_SPREADS, count)
        column = centre[j] * np.exp(noise) if low > 0 else centre[j] + scale[j] * noise
        if 0 < high - low < np.inf:
            share = rng.uniform(-_ON_A_BOUND, 1 + _ON_A_BOUND, count).clip(0, 1)
            spanning = low * (high / low) ** share if low > 0 else low + (high - low) * share
            column = np.where(is_around_centre, column, spanning)
        columns.append(column)
    return piece.clip(np.array(columns).T)
