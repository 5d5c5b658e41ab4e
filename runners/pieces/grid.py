"""The policies that are screened before any solver runs, laid out along the model's own demand."""

from functools import cache
from typing import Any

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
_SCAN = np.linspace(0, 1, 128)[:, None]


@np.errstate(all="ignore")
def policy_grid(piece: Piece, seed: int = 0) -> dict[str, Array]:
    """Prices, by cycle times, by seeded values of any other variables."""
    program = piece.program
    others, prices, demand, capacity, ordering = _scan(piece, seed)
    # An extension may add narrow peaks. A law of age makes each point dear.
    density = 0.5 if program.is_integrated else 2 if program.activity else 1
    offsets = _offsets(density)
    highest, axes = prices[-1], []
    for sold, most in zip(demand.T, capacity.T, strict=True):
        fall = np.maximum.accumulate(-np.log(np.fmax(sold, 1e-300)))
        top = fall[0] if program.has_demand_law else max(fall[0], -np.log(most[0]))
        floor, beyond = np.interp([top, top + 1], fall, prices)
        floor = min(floor * (1 + 1e-14), highest) if top > fall[0] else prices[0]
        unit = min(beyond - floor, (highest - floor) / _FILLED)
        axes.append(np.minimum(floor + unit * offsets, highest))
    price = np.array(axes).T[: None if highest > prices[0] else 1, None, :]

    shortest, longest = _range(piece, "cycle_time")
    # A cycle too short for sales to pay for the order gets only a few points.
    sales = np.fmax.reduce(np.fmin(demand, capacity) * prices[:, None], None, initial=1e-300)
    brief = max(shortest, min(np.fmin.reduce(ordering, None, initial=np.inf) / sales, longest / 30))
    ends = np.log([shortest, brief, longest])
    cycle = np.exp(np.interp(np.arange(-3, 21.1, max(1 / density, 1)), [-3, 0, 21], ends))
    cycle = np.array(sorted(set(cycle.clip(shortest, longest).tolist())))
    cycle[[0, -1]] = shortest, longest
    return others | {"price": price, "cycle_time": cycle[None, :, None]}


def policy_grids(program: Any, values: Array, lower: Array, upper: Array) -> list[Array]:
    """The same grid for many columns of inputs, where demand is the paper's and nothing is added.

    The third axis runs over the backlog shares, and within each over the columns.
    """
    given, count = dict(zip(program.inputs, values, strict=True)), values.shape[1]
    size, capacity = given["market_size"], given["production_rate"]
    at_capacity = np.log(size / capacity) / given["price_sensitivity"] * (1 + 1e-14)
    floor = np.clip(at_capacity, lower[0], upper[0])
    unit = np.minimum(1 / given["price_sensitivity"], (upper[0] - floor) / _FILLED)
    price = np.minimum(floor + unit * _offsets(2 if program.activity else 1)[:, None], upper[0])
    sales = (price * np.minimum(size * np.exp(-given["price_sensitivity"] * price), capacity)).max(
        0
    )
    brief = np.maximum(lower[1], np.minimum(given["order_cost"] / sales, upper[1] / 30))
    steps = np.arange(-3, 21.1)[:, None]
    cycle = brief * np.where(steps < 0, lower[1] / brief, upper[1] / brief) ** np.where(
        steps < 0, steps / -3, steps / 21
    )
    cycle[0], cycle[-1] = lower[1], upper[1]
    if "backlog_share" not in program.column:
        return [price[:, None], cycle[None]]
    shares = np.clip(_SHARES[:, None], lower[2], upper[2]).reshape(1, 1, len(_SHARES) * count)
    return [np.tile(price, len(_SHARES))[:, None], np.tile(cycle, len(_SHARES))[None], shares]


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
    return float(ceiling if sells[-1] else min(2 * prices[last + 1], ceiling))


def _scan(piece: Piece, seed: int) -> tuple[dict[str, Array], Array, Array, Array, Array]:
    """Samples of the other variables; prices; and at both, demand, capacity and an order's cost."""
    program = piece.program
    others = {"backlog_share": _SHARES} if "backlog_share" in program.column else {}
    if program.added:
        points = scatter(piece, np.array([*piece.initial_point.values()]), _SAMPLES, seed)
        points[:2] = [np.where(np.isfinite(b), b, points[2]) for b in (piece.lower, piece.upper)]
        others = dict(zip(program.column, points.T, strict=True))
    low, high = _range(piece, "price")
    prices = np.minimum(low * (high / low) ** _SCAN, high)
    prices[-1] = high
    shortest, longest = _range(piece, "cycle_time")
    at = others | {"price": prices, "cycle_time": np.array(max(shortest, min(0.1, longest)))}
    market = program.market(*map(at.__getitem__, program.column), *piece.values.tolist())
    return others, prices[:, 0], *market  # type: ignore[return-value]


def _range(piece: Piece, name: str) -> tuple[float, float]:
    """A variable's bounds, with finite and positive ones in place of any that are not."""
    j = piece.program.column[name]
    high = piece.upper[j] if 0 < piece.upper[j] < np.inf else 1e3
    return min(piece.lower[j] if piece.lower[j] > 0 else 1e-12 * high, high), high
