"""Starting points for an unextended case: the peaks of profit on a grid over its region."""

import numpy as np

from ..nlp.numeric import Array
from ..pieces.compiled import CaseProgram
from ..pieces.grid import refined
from .region import region_of

# Steps of λ·price above the lowest price. They are fine near it because, where D = P, stock
# vanishes and profit can have a second, narrow peak.
_OFFSETS = np.array([0, 0.02, 0.12, 0.35, 0.7, 1.2, 2.8])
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
    span, shares = np.log(longest / shortest), np.linspace(0, 1, _CYCLE_STEPS * density + 1)
    cycle = shortest * np.exp(span * shares[:, None, None])
    profit = np.fmax(program.goals(price, cycle, *values)[0], -np.inf)

    row, j, i = np.nonzero(_is_peak(profit).transpose(2, 0, 1))
    # A parabola through three cycle times finds a ridge that runs between them.
    before, here, after = (profit[(j + k).clip(0, len(shares) - 1), i, row] for k in (-1, 0, 1))
    shift = np.nan_to_num((after - before) / (2 * (2 * here - before - after)))
    share = (shares[j] + shift * shares[1]).clip(0, 1)
    points = np.array([price[i, row], shortest[i, row] * np.exp(span[i, row] * share)])
    return row, points


def _is_peak(profit: Array) -> Array:
    """Cells that none of their four neighbours beats. Of equal ones, the first."""
    peak = np.ones(profit.shape, bool)
    for mask, level in ((peak, profit), (peak.swapaxes(0, 1), profit.swapaxes(0, 1))):
        mask[1:] &= level[1:] > level[:-1]
        mask[:-1] &= level[:-1] >= level[1:]
    return peak
