"""Starting points for an unextended case: the peaks of profit on a grid over its region."""

import numpy as np

from ..nlp.numeric import Array
from ..pieces.compiled import CaseProgram
from ..pieces.grid import refined
from .region import region_of

# Steps of λ·price above the lowest price. They are fine near it because, where D = P, stock
# vanishes and profit can have a second, narrow peak.
_OFFSETS = np.array([0, 0.02, 0.12, 0.35, 0.7, 1.2, 2.8])
_CLEAR = 3  # the offset that is well above both
_CYCLE_STEPS = 4
_CHUNK = 1024  # rows whose coarsest grids fit the processor's cache together


def grid_starts(program: CaseProgram, values: Array, density: int) -> tuple[Array, Array]:
    """For columns of inputs, the column that each start belongs to, and the starts.

    A column has no start exactly when its case is empty. `density` divides each step of the grid.
    """
    exists, lowest, highest = region_of(program).prices(*values)
    rows = np.flatnonzero(exists)
    owners, points = [np.empty(0, int)], [np.empty((2, 0))]
    for first in range(0, len(rows), size := _CHUNK // density**2):
        chunk = rows[first : first + size]
        ends = lowest[chunk], highest[chunk]
        owner, point = _peaks(program, values.take(chunk, axis=1), *ends, density)
        owners.append(chunk[owner])
        points.append(point)
    return np.concatenate(owners), np.hstack(points)


@np.errstate(all="ignore")
def _peaks(
    program: CaseProgram, values: Array, lowest: Array, highest: Array, density: int
) -> tuple[Array, Array]:
    """The grid's axes are cycle times, prices and scenarios: NumPy wants the longest last."""
    given = dict(zip(program.inputs, values, strict=True))
    reach = np.minimum(highest - lowest, _OFFSETS[-1] / given["price_sensitivity"])
    price = lowest + reach * (refined(_OFFSETS, density) / _OFFSETS[-1])[:, None]
    shortest, longest = region_of(program).cycles(price, *values)
    # A cycle too short for sales at full capacity to pay for the order is no place to start.
    sales = np.minimum(given["market_size"], given["production_rate"]) * price
    shortest = np.maximum(shortest, np.minimum(given["order_cost"] / sales, longest / 30))
    ratio = (longest / shortest) ** (1 / (steps := _CYCLE_STEPS * density))
    cycle = np.cumprod([shortest, *[ratio] * steps], axis=0)
    factor, profit = _along_ridges(program.goals(price, cycle, *values)[0], ratio)
    peak, clear = _is_peak(profit), _CLEAR * density
    # The two peaks near D = P can be closer than any grid. Each is climbed from its own side.
    demand, capacity, _ = program.market(lowest, longest[0], *values)
    crowded = np.flatnonzero((demand > 0.7 * capacity) & peak[:, :clear].any(axis=(0, 1)))
    for line in (0, clear):
        peak[profit[:, line, crowded].argmax(axis=0), line, crowded] = True
    row, j, i = np.nonzero(peak.transpose(2, 0, 1))
    return row, np.array([price[i, row], cycle[j, i, row] * factor[j, i, row]])


def _along_ridges(profit: Array, ratio: Array) -> tuple[Array, Array]:
    """For each cell, the best cycle within half a step, as a factor, and the profit there.

    Profit is close to k − a/T − b·T, so three cycle times find a ridge that runs between them.
    """
    rise, fall = profit[1:-1] - profit[:-2], profit[1:-1] - profit[2:]
    scale = ratio**2 / ((ratio - 1) ** 2 * (ratio + 1))
    a, b = (rise + fall / ratio) * scale, (fall + rise / ratio) * scale  # with T = 1 at the cell
    a, b = (np.concatenate([c[:1] * k, c, c[-1:] / k]) for c, k in ((a, ratio), (b, 1 / ratio)))
    half = np.sqrt(ratio)
    factor = np.minimum(np.maximum(np.sqrt(a / b), 1 / half), half)
    factor[0], factor[-1] = np.maximum(factor[0], 1), np.minimum(factor[-1], 1)
    gain = (factor - 1) * (a / factor - b)
    is_ridge = (gain > 0) & (ratio > 1.001)
    return np.where(is_ridge, factor, 1), np.fmax(
        np.where(is_ridge, profit + gain, profit), -np.inf
    )


def _is_peak(profit: Array) -> Array:
    """Cells that none of their four neighbours beats. Of equal ones, the first."""
    peak = np.ones(profit.shape, bool)
    for mask, level in ((peak, profit), (peak.swapaxes(0, 1), profit.swapaxes(0, 1))):
        mask[1:] &= level[1:] > level[:-1]
        mask[:-1] &= level[:-1] >= level[1:]
    return peak
