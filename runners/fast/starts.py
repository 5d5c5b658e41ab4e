"""Starting points for an unextended case: the peaks of profit on a grid over its region.

1. Lay out prices above the lowest, and at each a geometric range of cycle times.
2. Move each grid point to the best cycle near it, by interpolation.
3. Keep the points that no neighbour beats.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..nlp.numeric import Array
from ..pieces.compiled import CaseProgram
from ..pieces.grid import LEAST_CYCLE_RANGE, refined
from ..solvers.newton import NARROW
from ..solvers.newton_region import region_of

_PRICE_STEPS = np.array([0, 0.15, 0.4, 0.75, 1.25, 2.8])
"""Of λ·price, above the lowest price."""
_STEPS_NEAR_CAPACITY = np.array([0, 0.01, 0.04, 0.1, 0.2, 0.35, 0.7, 1.2, 2.8])
"""Near D = P stock vanishes, and profit can have further, narrow peaks."""
_CLEAR_OF_CAPACITY = 5
"""The first of those steps that lies above such peaks."""
_HIGH_LOAD = 0.7
"""D/P at the lowest price, above which a row counts as near capacity."""
_CYCLE_STEPS = 4
_CHUNK = 2048
"""Rows whose coarsest grids fit the processor's cache together."""


class _Layout(NamedTuple):
    """How fine a grid is."""

    density: int
    is_near_capacity: bool


def grid_starts(program: CaseProgram, values: Array, density: int) -> tuple[Array, Array]:
    """For columns of inputs, the column that each start belongs to, and the starts.

    A column has no start exactly when its case is empty, and its starts are adjacent.
    `density` divides each step of the grid.
    """
    exists, lowest, highest = region_of(program).prices(*values)
    demand, capacity, _ = program.market(lowest, 1.0, *values)
    has_high_load = demand > _HIGH_LOAD * capacity
    at_once = _CHUNK // density**2
    owners = [np.empty(0, int)]
    starts = [np.empty((2, 0))]
    for is_near_capacity in (False, True):
        layout = _Layout(density, is_near_capacity)
        rows = np.flatnonzero((exists > 0) & (has_high_load == is_near_capacity))
        for first in range(0, len(rows), at_once):
            chunk = rows[first : first + at_once]
            inputs = values.take(chunk, axis=1)
            places, peaks = _peaks(program, inputs, lowest[chunk], highest[chunk], layout)
            owners.append(chunk[places])
            starts.append(peaks)
    return np.concatenate(owners), np.hstack(starts)


@np.errstate(all="ignore")
def _peaks(
    program: CaseProgram, values: Array, lowest: Array, highest: Array, layout: _Layout
) -> tuple[Array, Array]:
    """The column of inputs that each peak belongs to, and the peaks.

    The grid's axes are cycle times, prices and scenarios: NumPy wants the longest last.
    """
    given = dict(zip(program.inputs, values, strict=True))
    coarse_steps = _STEPS_NEAR_CAPACITY if layout.is_near_capacity else _PRICE_STEPS
    steps = refined(coarse_steps, layout.density)
    reach = np.minimum(highest - lowest, steps[-1] / given["price_sensitivity"])
    price = lowest + reach * (steps / steps[-1])[:, None]

    shortest, longest = region_of(program).cycles(price, *values)
    # A cycle too short for sales at full capacity to pay for the order is no place to start.
    sales = np.minimum(given["market_size"], given["production_rate"]) * price
    paying = np.minimum(given["order_cost"] / sales, longest / LEAST_CYCLE_RANGE)
    shortest = np.maximum(shortest, paying)
    cycle_steps = _CYCLE_STEPS * layout.density
    ratio = (longest / shortest) ** (1 / cycle_steps)
    cycle = np.array([*accumulate([ratio] * cycle_steps, np.multiply, initial=shortest)])

    (on_grid,) = program.objectives(price, cycle, *values)
    factor, profit = _along_ridges(on_grid, ratio)
    is_peak = _is_peak(profit)
    if layout.is_near_capacity:
        # Two optima can be closer than any grid, so each gets a start on its side.
        clear = _CLEAR_OF_CAPACITY * layout.density
        rows = np.flatnonzero(is_peak[:, :clear].any(axis=(0, 1)))
        for line in (0, clear):
            is_peak[profit[:, line, rows].argmax(axis=0), line, rows] = True
    by_row = is_peak.transpose(2, 0, 1)
    row, j, i = np.unravel_index(np.flatnonzero(by_row), by_row.shape)
    return row, np.array([price[i, row], cycle[j, i, row] * factor[j, i, row]])


def _along_ridges(profit: Array, ratio: Array) -> tuple[Array, Array]:
    """For each cell, the best cycle within half a step, as a factor, and the profit there.

    Profit is close to k − a/T − b·T, so three cycle times find a ridge that runs between them.
    T is 1 at the cell, and the best is at √(a/b).
    """
    rise = profit[1:-1] - profit[:-2]
    fall = profit[1:-1] - profit[2:]
    scale = ratio**2 / ((ratio - 1) ** 2 * (ratio + 1))
    a = (rise + fall / ratio) * scale
    b = (fall + rise / ratio) * scale
    # The first and the last cell take the curve of their neighbour.
    a = np.concatenate([a[:1] * ratio, a, a[-1:] / ratio])
    b = np.concatenate([b[:1] / ratio, b, b[-1:] * ratio])

    half_step = np.where(ratio > NARROW, np.sqrt(ratio), 1)
    factor = np.fmin(np.fmax(np.sqrt(np.abs(a / b)), 1 / half_step), half_step)
    factor[0] = np.maximum(factor[0], 1)
    factor[-1] = np.minimum(factor[-1], 1)
    gain = np.fmax((factor - 1) * (a / factor - b), 0)
    return 1 + (factor - 1) * (gain > 0), np.fmax(profit + gain, -np.inf)


def _is_peak(profit: Array) -> Array:
    """Cells that none of their four neighbours beats. Of equal ones, the first."""
    is_peak = np.ones(profit.shape, bool)
    is_peak[1:] &= profit[1:] > profit[:-1]
    is_peak[:-1] &= profit[:-1] >= profit[1:]
    is_peak[:, 1:] &= profit[:, 1:] > profit[:, :-1]
    is_peak[:, :-1] &= profit[:, :-1] >= profit[:, 1:]
    return is_peak
