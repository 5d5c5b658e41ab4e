"""Starts for the search: a grid of policies, refined without derivatives.

1. Rank a grid over the bounds by violation, and then by objective.
2. Refine around its best points by a pattern search whose mesh is halved at each level.
3. Do the same for each other peak whose screened value could reach the best on the grid. That
   value is the peak's objective plus the range of the objective over its neighbours.

Reference: Nocedal and Wright, Numerical Optimization, on pattern-search methods.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..nlp.numeric import Array
from ..nlp.peaks import highest_around
from ..pieces.grid import policy_grid
from .equivalent import DeterministicEquivalent

_MOST_PEAKS, _HALVINGS = 6, 9
_WIDE, _NARROW = 40, 5  # points kept at each halving: of the whole grid, and around one peak


def screen(problem: DeterministicEquivalent) -> Iterator[Array]:
    """Sets of policies, each best first: one for the whole grid, then one for each other peak."""
    axes = _axes(problem)
    shape = [len(axis) for axis in axes]
    places = np.indices(shape).reshape(len(shape), -1).T
    objective, violation = problem.merit(_policies(axes, places))
    order = np.lexsort((-objective, violation))
    yield _refine(problem, axes, places[order[:_WIDE]], _WIDE)

    rank = order.argsort().reshape(shape)
    is_peak = (rank == -highest_around(-rank, len(shape))).ravel() & np.isfinite(objective)
    known = np.where(np.isfinite(objective), objective, 0)
    top = highest_around(known.reshape(shape), len(shape)).ravel()
    bottom = -highest_around(-known.reshape(shape), len(shape)).ravel()
    screened_value = known + top - bottom
    is_promising = (screened_value >= objective[order[0]]) | (violation > 0)
    for peak in order[1:][(is_peak & is_promising)[order[1:]]][:_MOST_PEAKS]:
        yield _refine(problem, axes, places[[peak]], _NARROW)


def _refine(problem: DeterministicEquivalent, axes: list[Array], places: Array, keep: int) -> Array:
    """Halve the grid again and again around the best few points. Returns all that were kept."""
    around = np.array(list(product((-1, 0, 1), repeat=len(axes))))
    last, kept = [len(axis) - 1 for axis in axes], []
    for level in range(1, _HALVINGS + 1):
        places = (places[:, None] + around / 2**level).reshape(-1, len(axes))
        places = np.unique(places.clip(0, last), axis=0)
        objective, violation = problem.merit(_policies(axes, places))
        best = np.lexsort((-objective, violation))[:keep]
        places = places[best]
        kept.append(np.column_stack([violation[best], -objective[best], places]))
    return _policies(axes, np.unique(np.vstack(kept), axis=0)[:, 2:])


def _policies(axes: list[Array], places: Array) -> Array:
    """Places count grid lines, and may lie between them."""
    pairs = zip(places.T, axes, strict=True)
    return np.column_stack([np.interp(at, np.arange(len(axis)), axis) for at, axis in pairs])


def _axes(problem: DeterministicEquivalent) -> list[Array]:
    """Prices are finest just above the lowest at which every draw's demand can be made."""
    lower, upper = problem.lower, problem.upper
    floor, finest, short = lower[0], upper[0], upper[1]
    for first, *_ in problem.pieces:
        grid = policy_grid(first.as_written())
        prices, cycles = np.unique(grid["price"][:, 0, 0]), grid["cycle_time"].ravel()
        floor = max(floor, prices[0])
        finest = np.diff(prices[:2]).min(initial=finest)
        short = min(short, cycles[:4].max())
    floor, short = min(floor, upper[0]), max(short, lower[1])
    above = floor + _spaced(finest, max(upper[0] - floor, finest), 1.15)
    axes = [
        np.concatenate([np.linspace(lower[0], floor, 4), above, upper[:1]]),
        np.concatenate([np.geomspace(lower[1], short, 4), _spaced(short, upper[1], 1.4)]),
        *(np.linspace(low, high, 4) for low, high in zip(lower[2:], upper[2:], strict=True)),
    ]
    return [np.unique(a.clip(low, high)) for a, low, high in zip(axes, lower, upper, strict=True)]


def _spaced(low: float, high: float, ratio: float) -> Array:
    return np.geomspace(low, high, max(int(np.log(high / low) / np.log(ratio)), 16))
