"""Starts for the search: a grid of policies, refined without derivatives.

1. Rank a grid over the bounds by violation, and then by objective.
2. Refine around its best points by a pattern search whose mesh is halved at each level.
3. Do the same for each other peak whose screened value could reach the best on the grid. That
   value is the peak's objective plus the range of the objective over its neighbours.

A grid has an axis of levels for each decision. A point's coordinates count those levels, so that
2.5 lies halfway between the third and the fourth.

Reference: Nocedal and Wright, Numerical Optimization, on pattern-search methods.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..nlp.numeric import Array
from ..nlp.peaks import highest_around
from ..pieces.grid import policy_grid
from .equivalent import CYCLE_TIME, LINEAR, PRICE, DeterministicEquivalent

_HALVINGS = 9
_KEPT_OF_THE_GRID = 40
"""How many points the pattern search keeps at each halving, when it refines the whole grid."""
_KEPT_OF_A_PEAK = 5
"""The same when it refines one other peak."""
_MOST_OTHER_PEAKS = 6

_COARSE_LEVELS = 4
"""For the prices too low for capacity, for the shortest cycles, and for the backlog share."""
_LEAST_FINE_LEVELS = 16
"""For the other prices and cycle times, which go in geometric steps of about the ratios below."""
_PRICE_RATIO = 1.15
_CYCLE_RATIO = 1.4


def screen(problem: DeterministicEquivalent) -> Iterator[Array]:
    """Sets of policies, each best first: one for the whole grid, then one for each other peak."""
    axes = _axes(problem)
    shape = [len(axis) for axis in axes]
    points = np.indices(shape).reshape(len(shape), -1).T
    objective, violation = problem.objective_and_violation(_policies_at(points, axes))
    best_first = _best_first(objective, violation)
    yield _pattern_search(problem, axes, points[best_first[:_KEPT_OF_THE_GRID]], _KEPT_OF_THE_GRID)

    rank = best_first.argsort()
    is_peak = (rank == _lowest_neighbour(rank, shape)) & np.isfinite(objective)
    height = np.where(np.isfinite(objective), objective, 0)
    screened_value = height + _highest_neighbour(height, shape) - _lowest_neighbour(height, shape)
    is_promising = (screened_value >= objective[best_first[0]]) | (violation > 0)
    others = best_first[1:]
    other_peaks = others[is_peak[others] & is_promising[others]]
    for peak in other_peaks[:_MOST_OTHER_PEAKS]:
        yield _pattern_search(problem, axes, points[[peak]], _KEPT_OF_A_PEAK)


def _best_first(objective: Array, violation: Array) -> Array:
    """The order of some points: by least violation, and then by highest objective."""
    return np.lexsort((-objective, violation))


def _highest_neighbour(values: Array, shape: list[int]) -> Array:
    """For each point of a flattened grid, the highest value at it or next to it."""
    return highest_around(values.reshape(shape), len(shape)).ravel()


def _lowest_neighbour(values: Array, shape: list[int]) -> Array:
    return -_highest_neighbour(-values, shape)


def _pattern_search(
    problem: DeterministicEquivalent, axes: list[Array], points: Array, keep: int
) -> Array:
    """The policies kept at any level, best first, as the mesh around the best few is halved."""
    stencil = np.array(list(product((-1, 0, 1), repeat=len(axes))))
    last_coordinates = [len(axis) - 1 for axis in axes]
    kept = []
    for level in range(1, _HALVINGS + 1):
        trials = (points[:, None] + stencil / 2**level).reshape(-1, len(axes))
        trials = np.unique(trials.clip(0, last_coordinates), axis=0)
        objective, violation = problem.objective_and_violation(_policies_at(trials, axes))
        best = _best_first(objective, violation)[:keep]
        points = trials[best]
        kept.append(np.column_stack([violation[best], -objective[best], points]))
    # `unique` also sorts, and the two columns before the coordinates put the best first.
    ranked = np.unique(np.vstack(kept), axis=0)
    return _policies_at(ranked[:, 2:], axes)


def _policies_at(points: Array, axes: list[Array]) -> Array:
    """The policy at each row of coordinates."""
    decisions = [
        np.interp(coordinates, np.arange(len(axis)), axis)
        for coordinates, axis in zip(points.T, axes, strict=True)
    ]
    return np.column_stack(decisions)


def _axes(problem: DeterministicEquivalent) -> list[Array]:
    """The levels of each decision, laid out from the grids that `solve` would use for the draws.

    Prices are finest just above the floor, the lowest at which every draw's demand can be made.
    Cycle times are coarse up to the least `short_cycle` of any draw, where its own grid turns fine.
    """
    lower = problem.lower
    upper = problem.upper
    price_floor = lower[PRICE]
    first_price_step = upper[PRICE]
    short_cycle = upper[CYCLE_TIME]
    for own_pieces in problem.pieces:
        grid = policy_grid(own_pieces[0].as_written())
        own_prices = np.unique(grid["price"][:, 0, 0])
        price_floor = max(price_floor, own_prices[0])
        first_price_step = np.diff(own_prices[:2]).min(initial=first_price_step)
        short_cycle = min(short_cycle, grid["cycle_time"].ravel()[:_COARSE_LEVELS].max())
    price_floor = min(price_floor, upper[PRICE])
    short_cycle = max(short_cycle, lower[CYCLE_TIME])

    price_range = max(upper[PRICE] - price_floor, first_price_step)
    low_prices = np.linspace(lower[PRICE], price_floor, _COARSE_LEVELS)
    high_prices = price_floor + _fine_levels(first_price_step, price_range, _PRICE_RATIO)
    short_cycles = np.geomspace(lower[CYCLE_TIME], short_cycle, _COARSE_LEVELS)
    long_cycles = _fine_levels(short_cycle, upper[CYCLE_TIME], _CYCLE_RATIO)
    axes = [
        np.concatenate([low_prices, high_prices, [upper[PRICE]]]),
        np.concatenate([short_cycles, long_cycles]),
    ]
    for low, high in zip(lower[LINEAR], upper[LINEAR], strict=True):
        axes.append(np.linspace(low, high, _COARSE_LEVELS))
    return [np.unique(axis.clip(lower[j], upper[j])) for j, axis in enumerate(axes)]


def _fine_levels(low: float, high: float, ratio: float) -> Array:
    """From low to high in geometric steps of about a ratio, or finer if that gives too few."""
    count = int(np.log(high / low) / np.log(ratio))
    return np.geomspace(low, high, max(count, _LEAST_FINE_LEVELS))
