"""The policies that are screened before any solver runs, laid out along the model's own demand."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.starts import scatter

# Steps above the lowest price, in units that cut demand by the factor e. They are fine near it
# because, where D = P, stock vanishes and profit can have a second, narrow peak.
_OFFSETS = np.concatenate(
    [
        [0, 0.003, 0.01, 0.02, 0.04, 0.07],
        np.linspace(0.1, 1.2, 12),
        [1.4, 1.65, 2, 2.4, 2.8, 3.4, 4, 5, 6, 8, 11, 16, 40],
    ]
)
_FILLED = 2.8  # a narrower range of prices still gets all the steps up to this one
_SHARES = np.array([0, 0.3, 0.65, 0.95])
_SAMPLES = 24
_SHORT_STEPS, _STEPS = 3, 21  # of cycle time, below and above one that pays for its order
_NEARBY = np.linspace(0, 1, 111)
_SCAN = np.linspace(0, 1, 128)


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
    program, scan = piece.program, _scan(piece, seed)
    # An extension may add narrow peaks. A law of age makes each point dear.
    density = 0.5 if program.is_integrated else 2 if program.activity else 1
    price = _prices(scan, _along(_offsets(density), scan.demand), program.has_demand_law)
    cycle = _cycle_times(scan, *_range(piece, "cycle_time"), max(1 / density, 1))
    return scan.others | {"price": price[:, None], "cycle_time": cycle[None, :, None]}


def nearby_cycles(piece: Piece, x: Array) -> dict[str, Array]:
    """A policy, with cycle times from a third to three times its own, in steps of 2% at most."""
    line = dict(zip(piece.program.column, x.T, strict=True))
    shortest, longest = _range(piece, "cycle_time")
    first = np.maximum(line["cycle_time"] / 3, shortest)
    last = np.minimum(line["cycle_time"] * 3, longest)
    cycle = first * (last / first) ** _along(_NEARBY, x)
    return line | {"cycle_time": cycle[None, :, None]}


def _prices(scan: _Scan, offsets: Array, has_demand_law: bool) -> Array:
    """From the lowest price at which demand can be met, in steps by which demand falls alike."""
    lowest, highest = scan.prices[0], scan.prices[-1]
    fall = np.maximum.accumulate(-np.log(np.fmax(scan.demand, 1e-300)))
    top = fall[0] if has_demand_law else np.maximum(fall[0], -np.log(scan.capacity[0]))
    at_capacity = np.minimum(_price_at(top, fall, scan.prices) * (1 + 1e-14), highest)
    floor = np.where(top > fall[0], at_capacity, lowest)
    unit = np.minimum(_price_at(top + 1, fall, scan.prices) - floor, (highest - floor) / _FILLED)
    return np.minimum(floor + unit * offsets[: None if (highest > lowest).any() else 1], highest)


def _price_at(level: Array, fall: Array, prices: Array) -> Array:
    """Linear interpolation along the first axis, on which `fall` never decreases."""
    steps = np.fmin(np.fmax((level - fall[:-1]) / (fall[1:] - fall[:-1]), 0), 1)
    within = prices[:-1] + steps * (prices[1:] - prices[:-1])
    return np.asarray(np.where(steps > 0, within, prices[0]).max(axis=0))


def _cycle_times(scan: _Scan, shortest: Array, longest: Array, step: float) -> Array:
    """In geometric steps. A cycle too short for sales to pay for the order gets only a few."""
    sales = np.fmin(scan.demand, scan.capacity) * scan.prices
    most_sales = np.fmax.reduce(sales, (0, 1), initial=1e-300)
    least_cost = np.fmin.reduce(scan.ordering, (0, 1), initial=np.inf)
    even = shortest * (longest / shortest) ** (_SHORT_STEPS / (_SHORT_STEPS + _STEPS))
    brief = np.maximum(even, np.minimum(least_cost / most_sales, longest / 30))
    steps = _along(np.arange(-_SHORT_STEPS, _STEPS + 0.1, step), brief[None])
    shorter = brief * (brief / shortest) ** (steps / _SHORT_STEPS)
    cycle = np.where(steps < 0, shorter, brief * (longest / brief) ** (steps / _STEPS))
    cycle[0], cycle[-1] = shortest, longest
    return cycle[: None if (longest > shortest).any() else 1]


def _along(levels: Array, like: Array) -> Array:
    """The levels along the first of as many axes as another array has."""
    return levels.reshape(-1, *[1] * (like.ndim - 1))


@cache
def _offsets(density: float) -> Array:
    return refined(_OFFSETS, density)


def refined(levels: Array, density: float) -> Array:
    """The same run of levels, in `density` times as many steps."""
    steps = np.arange(len(levels))
    return np.asarray(np.interp(np.arange(0, steps[-1] + 0.1, 1 / density), steps, levels))


@np.errstate(all="ignore")
def highest_price(piece: Piece, seed: int) -> float:
    """Twice the price at which demand has vanished, for every sample of the other variables."""
    _, prices, demand, capacity, _ = _scan(piece, seed)
    sells = (demand > 1e-12 * np.fmin(demand[0], capacity[0]).clip(0)).any(axis=1)
    ceiling = piece.values[piece.program.inputs.index("price_ceiling")]
    last = np.flatnonzero(sells).max(initial=0)
    return float(ceiling if sells[-1] else min(2 * prices[last + 1, 0], ceiling))


def _scan(piece: Piece, seed: int) -> _Scan:
    program, (low, high) = piece.program, _range(piece, "price")
    others = (
        {"backlog_share": _along(_SHARES, low[None])} if "backlog_share" in program.column else {}
    )
    if program.added:
        points = scatter(piece, np.array([*piece.initial_point.values()]), _SAMPLES, seed)
        points[:2] = [np.where(np.isfinite(b), b, points[2]) for b in (piece.lower, piece.upper)]
        others = dict(zip(program.column, points.T, strict=True))
    prices = np.minimum(low * (high / low) ** _along(_SCAN, low[None, None]), high)
    prices[-1] = high
    shortest, longest = _range(piece, "cycle_time")
    at = others | {"price": prices, "cycle_time": np.maximum(shortest, np.minimum(0.1, longest))}
    market = program.market(*map(at.__getitem__, program.column), *piece.values.T)
    return _Scan(others, prices, *market)


def _range(piece: Piece, name: str) -> tuple[Array, Array]:
    """A variable's bounds, with finite and positive ones in place of any that are not."""
    j = piece.program.column[name]
    lower, upper = piece.lower[..., j], piece.upper[..., j]
    high = np.where((upper > 0) & (upper < np.inf), upper, 1e3)
    return np.minimum(np.where(lower > 0, lower, 1e-12 * high), high), high
