"""Starting points for an unextended case: the peaks of profit on a grid over its region."""

import numpy as np

from ..nlp.numeric import Array
from ..pieces.compiled import CaseProgram
from .region import region_of

# Steps of λ·price above the lowest price. They are fine near it because, where D = P, stock
# vanishes and profit can have a second, narrow peak.
_OFFSETS = np.array([0, 0.01, 0.04, 0.1, 0.2, 0.35, 0.55, 0.8, 1.05, 1.4, 2, 2.8])[:, None]
_SHARES = np.linspace(0, 1, 12)
_MOST = 4
_BLOCK = 128  # rows whose grids fit the processor's cache together


def grid_starts(program: CaseProgram, values: Array) -> tuple[Array, Array]:
    """For rows of inputs, the row that each start belongs to, and the starts, best first.

    A row has no start exactly when its case is empty.
    """
    exists, lowest, highest = region_of(program).prices(*values.T)
    rows = np.flatnonzero(exists)
    owners, points = [np.empty(0, int)], [np.empty((0, 2))]
    for first in range(0, len(rows), _BLOCK):
        block = rows[first : first + _BLOCK]
        owner, point = _peaks(program, values[block], lowest[block], highest[block])
        owners.append(block[owner])
        points.append(point)
    return np.concatenate(owners), np.concatenate(points)


@np.errstate(all="ignore")
def _peaks(
    program: CaseProgram, values: Array, lowest: Array, highest: Array
) -> tuple[Array, Array]:
    columns = np.ascontiguousarray(values.T)[:, :, None, None]
    given = dict(zip(program.inputs, columns, strict=True))
    lowest, highest = lowest[:, None, None], highest[:, None, None]
    reach = np.minimum(highest - lowest, _OFFSETS[-1] / given["price_sensitivity"])
    price = lowest + reach * (_OFFSETS / _OFFSETS[-1])
    shortest, longest = region_of(program).cycles(price, *columns)
    # A cycle too short for sales at full capacity to pay for the order is no place to start.
    sales = np.minimum(given["market_size"], given["production_rate"]) * price
    shortest = np.maximum(shortest, np.minimum(given["order_cost"] / sales, longest / 30))
    span = np.log(longest / shortest)
    profit = program.goals(price, shortest * np.exp(span * _SHARES), *columns)[0]
    profit = np.where(np.isnan(profit), -np.inf, profit)

    # A parabola through three cycle times finds a ridge that runs between them.
    before, here, after = profit[..., :-2], profit[..., 1:-1], profit[..., 2:]
    shift = np.zeros_like(profit)
    ridge = (here > before) & (here > after) & np.isfinite(before + after)
    shift[..., 1:-1] = np.where(ridge, (after - before) / (2 * (2 * here - before - after)), 0)
    profit[..., 1:-1] += np.where(ridge, (after - before) * shift[..., 1:-1] / 4, 0)

    row, i, j = np.nonzero(_is_peak(profit))
    order = np.lexsort((-profit[row, i, j], row))
    row, i, j = row[order], i[order], j[order]
    share = _SHARES[j] + shift[row, i, j] * _SHARES[1]
    cycle = np.minimum(shortest[row, i, 0] * np.exp(span[row, i, 0] * share), longest[row, i, 0])
    points = np.column_stack([price[row, i, 0], cycle])
    keep = np.arange(len(row)) - np.searchsorted(row, row) < _MOST
    keep[1:] &= (row[1:] != row[:-1]) | (np.abs(points[1:] / points[:-1] - 1).max(axis=1) > 1e-9)
    return row[keep], points[keep]


def _is_peak(profit: Array) -> Array:
    """Cells that no neighbour beats."""
    around = profit.copy()
    np.maximum(around[..., 1:], profit[..., :-1], out=around[..., 1:])
    np.maximum(around[..., :-1], profit[..., 1:], out=around[..., :-1])
    peak = profit >= around
    peak[:, 1:] &= profit[:, 1:] >= around[:, :-1]
    peak[:, :-1] &= profit[:, :-1] >= around[:, 1:]
    return peak
