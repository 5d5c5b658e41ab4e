"""The policies that are screened before any solver runs, laid out along the model's own demand.

1. Scan demand over the whole range of prices, for samples of any other variables.
2. Lay out prices from the lowest at which demand can be made, in steps by which it falls alike.
3. Lay out cycle times in geometric steps, with few below the shortest that pays for its order.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..nlp.numeric import Array
from ..nlp.piece import Number, Piece
from ..nlp.starts import scatter

_PRICE_STEPS = np.concatenate(
    [
        [0, 0.003, 0.01, 0.02, 0.04, 0.07],
        np.linspace(0.1, 1.2, 12),
        [1.4, 1.65, 2, 2.4, 2.8, 3.4, 4, 5, 6, 8, 11, 16, 40],
    ]
)
"""Above the lowest price, in units that cut demand by the factor e.

They are fine near it: where D = P, stock vanishes and profit can have a second, narrow peak.
"""
_LAST_KEPT_STEP = 2.8
"""A narrower range of prices still gets all the steps up to this one."""
_BACKLOG_SHARES = np.array([0, 0.3, 0.65, 0.95])
_BACKLOG_SHARES_AT_ONE_PRICE = np.append(np.linspace(0, 0.8, 9), 1 - np.geomspace(0.1, 1e-4, 10))
_SAMPLES = 24
"""Of the variables beyond the policy."""
_SHORT_STEPS = 3
"""Of cycle time, below the shortest that pays for its order."""
_LONG_STEPS = 21
_STRIDE_AT_ONE_PRICE = 0.25
"""Of those steps, where demand is given."""
LEAST_CYCLE_RANGE = 30
"""Where no cycle pays for its order, those searched finely still span this factor."""
_NEARBY = 3
"""The factor by which a close-up reaches to each side of a cycle time."""
_NEARBY_SHARES = np.linspace(0, 1, 111)
"""Of that range, on a logarithmic scale: steps of 2% at most."""
_SCAN_SHARES = np.linspace(0, 1, 128)
_SCAN_CYCLE = 0.1
"""Years. Demand is scanned at the allowed cycle time that is nearest to this."""
_VANISHED = 1e-12
"""Demand below this share of its most has vanished."""
_TINY = 1e-300
"""Stands in for 0 in a logarithm or a divisor."""


class _Scan(NamedTuple):
    """The market by price, by samples of the other variables, by the rows of a table."""

    others: dict[str, Array]
    prices: Array
    demand: Array
    capacity: Array
    ordering: Array


@np.errstate(all="ignore")
def policy_grid(piece: Piece, seed: int = 0) -> dict[str, Array]:
    """Prices, by cycle times, by seeded values of any other variables, by the rows of a table."""
    program = piece.program
    density = 2.0 if program.activity else 1.0  # an extension may add narrow peaks
    if program.is_integrated:
        density = 0.5  # a law of age makes each point dear
    scan = _scan(piece, seed)
    price = _prices(scan, _along(_price_steps(density), scan.demand), program.has_demand_law)
    shortest, longest = _range(piece, "cycle_time")
    if program.has_given_demand:
        return scan.others | {"price": price[:1, None]} | _at_one_price(piece, shortest, longest)
    paying = _shortest_paying_cycle(scan, longest)
    cycle = _cycle_times(shortest, longest, paying, stride=max(1 / density, 1))
    return scan.others | {"price": price[:, None], "cycle_time": cycle[None, :, None]}


def _at_one_price(piece: Piece, shortest: Array, longest: Array) -> dict[str, Array]:
    """Under a given demand any cycle may be the best, even one that is nearly all stockout.

    So both are laid out finely, and the share of backlog takes the first axis over from the price.
    """
    cycle = _cycle_times(shortest, longest, paying=0, stride=_STRIDE_AT_ONE_PRICE)
    grid = {"cycle_time": cycle[None, :, None]}
    if "backlog_share" in piece.program.column:
        grid["backlog_share"] = _along(_BACKLOG_SHARES_AT_ONE_PRICE, grid["cycle_time"])
    return grid


def nearby_cycles(piece: Piece, x: Array) -> dict[str, Array]:
    """A close-up of a policy: the same, with a fine range of cycle times around its own."""
    policy = dict(zip(piece.program.column, x.T, strict=True))
    shortest, longest = _range(piece, "cycle_time")
    first = np.maximum(policy["cycle_time"] / _NEARBY, shortest)
    last = np.minimum(policy["cycle_time"] * _NEARBY, longest)
    cycle = first * (last / first) ** _along(_NEARBY_SHARES, x)
    return policy | {"cycle_time": cycle[None, :, None]}


@np.errstate(all="ignore")
def highest_price(piece: Piece, seed: int) -> float:
    """Twice the price at which demand has vanished, for every sample of the other variables."""
    scan = _scan(piece, seed)
    most_sales = np.fmin(scan.demand[0], scan.capacity[0]).clip(0)
    sells = (scan.demand > _VANISHED * most_sales).any(axis=1)
    ceiling = piece.values[piece.program.inputs.index("price_ceiling")]
    if sells[-1]:
        return float(ceiling)
    last_that_sells = np.flatnonzero(sells).max(initial=0)
    return float(min(2 * scan.prices[last_that_sells + 1, 0], ceiling))


def refined(levels: Array, density: float) -> Array:
    """The same run of levels, in `density` times as many steps.

    >>> refined(np.array([0, 1, 4]), 2).tolist()
    [0.0, 0.5, 1.0, 2.5, 4.0]
    """
    places = np.arange(len(levels))
    return np.asarray(np.interp(np.arange(0, places[-1] + 0.1, 1 / density), places, levels))


@cache
def _price_steps(density: float) -> Array:
    return refined(_PRICE_STEPS, density)


def _scan(piece: Piece, seed: int) -> _Scan:
    program = piece.program
    lowest, highest = _range(piece, "price")
    shares = _along(_SCAN_SHARES, lowest[None, None])
    prices = np.minimum(lowest * (highest / lowest) ** shares, highest)
    prices[-1] = highest
    others = {}
    if program.added:
        others = _samples(piece, seed)
    elif "backlog_share" in program.column:
        others = {"backlog_share": _along(_BACKLOG_SHARES, lowest[None])}
    shortest, longest = _range(piece, "cycle_time")
    cycle = np.maximum(shortest, np.minimum(_SCAN_CYCLE, longest))
    levels = others | {"price": prices, "cycle_time": cycle}
    market = program.market(*(levels[name] for name in program.column), *piece.values.T)
    return _Scan(others, prices, *market)


def _samples(piece: Piece, seed: int) -> dict[str, Array]:
    """Seeded values of every variable. The first two are its bounds, where those are finite."""
    points = scatter(piece, piece.initial_x, _SAMPLES, seed)
    points[0] = np.where(np.isfinite(piece.lower), piece.lower, points[2])
    points[1] = np.where(np.isfinite(piece.upper), piece.upper, points[2])
    return dict(zip(piece.program.column, points.T, strict=True))


def _prices(scan: _Scan, steps: Array, has_demand_law: bool) -> Array:
    """From the lowest price at which demand can be made, in steps by which demand falls alike."""
    lowest, highest = scan.prices[0], scan.prices[-1]
    fall = np.maximum.accumulate(-np.log(np.fmax(scan.demand, _TINY)))  # −ln D, made monotone
    # Under a demand law it is not D that capacity limits.
    first_fall = fall[0] if has_demand_law else np.maximum(fall[0], -np.log(scan.capacity[0]))
    within_capacity = _price_at(first_fall, fall, scan.prices) * (1 + 1e-14)  # despite rounding
    floor = np.where(first_fall > fall[0], np.minimum(within_capacity, highest), lowest)
    unit = _price_at(first_fall + 1, fall, scan.prices) - floor
    unit = np.minimum(unit, (highest - floor) / _LAST_KEPT_STEP)
    is_fixed = not (highest > lowest).any()
    return np.minimum(floor + unit * (steps[:1] if is_fixed else steps), highest)


def _price_at(level: Array, fall: Array, prices: Array) -> Array:
    """Linear interpolation along the first axis, on which `fall` never decreases."""
    shares = np.fmin(np.fmax((level - fall[:-1]) / (fall[1:] - fall[:-1]), 0), 1)
    within = prices[:-1] + shares * (prices[1:] - prices[:-1])
    return np.asarray(np.where(shares > 0, within, prices[0]).max(axis=0))


def _shortest_paying_cycle(scan: _Scan, longest: Array) -> Array:
    """The shortest cycle in which sales can pay for the order."""
    yearly_sales = np.fmin(scan.demand, scan.capacity) * scan.prices
    most_sales = np.fmax.reduce(yearly_sales, (0, 1), initial=_TINY)
    least_order_cost = np.fmin.reduce(scan.ordering, (0, 1), initial=np.inf)
    return np.asarray(np.minimum(least_order_cost / most_sales, longest / LEAST_CYCLE_RANGE))


def _cycle_times(shortest: Array, longest: Array, paying: Number, stride: float) -> Array:
    """In geometric steps. Cycles that are shorter than `paying` get only a few."""
    # The steps change length at `knee`, but are never shorter below it than above.
    if_all_equal = shortest * (longest / shortest) ** (_SHORT_STEPS / (_SHORT_STEPS + _LONG_STEPS))
    knee = np.maximum(if_all_equal, paying)
    steps = _along(np.arange(-_SHORT_STEPS, _LONG_STEPS + 0.1, stride), knee[None])
    below = knee * (knee / shortest) ** (steps / _SHORT_STEPS)
    above = knee * (longest / knee) ** (steps / _LONG_STEPS)
    cycle = np.where(steps < 0, below, above)
    cycle[0] = shortest
    cycle[-1] = longest
    is_fixed = not (longest > shortest).any()
    return cycle[:1] if is_fixed else cycle


def _along(levels: Array, like: Array) -> Array:
    """The levels along the first of as many axes as another array has."""
    return levels.reshape(-1, *[1] * (like.ndim - 1))


def _range(piece: Piece, name: str) -> tuple[Array, Array]:
    """A variable's bounds, with finite and positive ones in place of any that are not."""
    j = piece.program.column[name]
    lower, upper = piece.lower[..., j], piece.upper[..., j]
    high = np.where((upper > 0) & (upper < np.inf), upper, 1e3)
    low = np.where(lower > 0, lower, 1e-12 * high)
    return np.minimum(low, high), high
