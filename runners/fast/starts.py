"""Starting points for an unextended case: the peaks of profit on a grid over its region.

1. Lay out prices above the lowest, and at each a geometric range of cycle times.
2. Move each grid point to the best cycle near it, by interpolation.
3. Keep the points that no neighbour beats.
"""

from itertools import accumulate

import numpy as np

from ..nlp.numeric import Array
from ..pieces.compiled import CaseProgram
from ..pieces.grid import refined
from ..solvers.newton import NARROW
from ..solvers.newton_region import region_of

# Steps of λ·price above the lowest price. Where that is near D = P stock vanishes, and profit can
# have further, narrow peaks.
_OFFSETS = np.array([0, 0.15, 0.4, 0.75, 1.25, 2.8])
_NEAR_CAPACITY = np.array([0, 0.01, 0.04, 0.1, 0.2, 0.35, 0.7, 1.2, 2.8])
_HIGH_LOAD = 0.7  # D/P at the lowest price, above which a row is `loaded` and gets the finer steps
_CLEAR = 5  # the step of the second row that is above those peaks
_CYCLE_STEPS = 4
_CHUNK = 2048  # rows whose coarsest grids fit the processor's cache together


def grid_starts(program: CaseProgram, values: Array, density: int) -> tuple[Array, Array]:
    """For columns of inputs, the column that each start belongs to, and the starts.

    A column has no start exactly when its case is empty, and its starts are adjacent.
    `density` divides each step of the grid.
    """
    exists, lowest, highest = region_of(program).prices(*values)
    demand, capacity, _ = program.market(lowest, 1.0, *values)
    owners, points = [np.empty(0, int)], [np.empty((2, 0))]
    for loaded in (False, True):
        rows = np.flatnonzero((exists > 0) & ((demand > _HIGH_LOAD * capacity) == loaded))
        for first in range(0, len(rows), size := _CHUNK // density**2):
            chunk = rows[first : first + size]
            ends = lowest[chunk], highest[chunk]
            owner, point = _peaks(program, values.take(chunk, axis=1), *ends, density, loaded)
            owners.append(chunk[owner])
            points.append(point)
    return np.concatenate(owners), np.hstack(points)


@np.errstate(all="ignore")
def _peaks(
    program: CaseProgram, values: Array, lowest: Array, highest: Array, density: int, loaded: bool
) -> tuple[Array, Array]:
    """The grid's axes are cycle times, prices and scenarios: NumPy wants the longest last."""
    given = dict(zip(program.inputs, values, strict=True))
    offsets = refined(_NEAR_CAPACITY if loaded else _OFFSETS, density)
    reach = np.minimum(highest - lowest, offsets[-1] / given["price_sensitivity"])
    price = lowest + reach * (offsets / offsets[-1])[:, None]
    shortest, longest = region_of(program).cycles(price, *values)
    # A cycle too short for sales at full capacity to pay for the order is no place to start.
    sales = np.minimum(given["market_size"], given["production_rate"]) * price
    shortest = np.maximum(shortest, np.minimum(given["order_cost"] / sales, longest / 30))
    ratio = (longest / shortest) ** (1 / (steps := _CYCLE_STEPS * density))
    cycle = np.array([*accumulate([shortest, *[ratio] * steps], np.multiply)])
    factor, profit = _along_ridges(program.objectives(price, cycle, *values)[0], ratio)
    peak, clear = _is_peak(profit), _CLEAR * density
    if loaded:  # two optima can be closer than any grid, so each gets a start on its side
        rows = np.flatnonzero(peak[:, :clear].any(axis=(0, 1)))
        for line in (0, clear):
            peak[profit[:, line, rows].argmax(axis=0), line, rows] = True
    row, j, i = np.unravel_index(np.flatnonzero(peak.transpose(2, 0, 1)), np.roll(peak.shape, 1))
    return row, np.array([price[i, row], cycle[j, i, row] * factor[j, i, row]])


def _along_ridges(profit: Array, ratio: Array) -> tuple[Array, Array]:
    """For each cell, the best cycle within half a step, as a factor, and the profit there.

    Profit is close to k − a/T − b·T, so three cycle times find a ridge that runs between them.
    """
    rise, fall = profit[1:-1] - profit[:-2], profit[1:-1] - profit[2:]
    scale = ratio**2 / ((ratio - 1) ** 2 * (ratio + 1))
    a, b = (rise + fall / ratio) * scale, (fall + rise / ratio) * scale  # with T = 1 at the cell
    a = np.concatenate([a[:1] * ratio, a, a[-1:] / ratio])
    b = np.concatenate([b[:1] / ratio, b, b[-1:] * ratio])
    half = np.sqrt(ratio) * (ratio > NARROW) + (ratio <= NARROW)
    factor = np.fmin(np.fmax(np.sqrt(np.abs(a / b)), 1 / half), half)
    factor[0], factor[-1] = np.maximum(factor[0], 1), np.minimum(factor[-1], 1)
    gain = np.fmax((factor - 1) * (a / factor - b), 0)
    return 1 + (factor - 1) * (gain > 0), np.fmax(profit + gain, -np.inf)


def _is_peak(profit: Array) -> Array:
    """Cells that none of their four neighbours beats. Of equal ones, the first."""
    peak = np.ones(profit.shape, bool)
    for mask, level in ((peak, profit), (peak.swapaxes(0, 1), profit.swapaxes(0, 1))):
        mask[1:] &= level[1:] > level[:-1]
        mask[:-1] &= level[:-1] >= level[1:]
    return peak
