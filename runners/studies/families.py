"""A seeded generator of easy and hard scenarios.

    typical      Every input in a range that a business might have.
    fresh        Goods that spoil within days or weeks, with cheap orders and short credit.
    capacity     A production rate well below the size of the market.
    boundary     Credit that ends near where two cases meet.
    zeros        Some rates, costs and times are exactly zero.
    tiny_rates   Rates of deterioration and discount down to 1e-12.
    scale        Markets and costs that are up to 1,000 times smaller or 10,000 times larger.
    thin_margin  Few customers are left at a price that covers the cost.
    limits       One or two limits on price, cycle time and lot size that are likely to bind.
    everyday     Round numbers that tie, with any of the wider inputs.

A seed stands for its scenarios, so the order of the draws, even unused ones, must not change.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.rules import FRACTIONS
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ...formulation.scenario import PROCUREMENTS, Scenario
from ..run import check_count

Inputs = dict[str, Any]
"""The keyword arguments of a Scenario: numbers, and a few words."""
Choice = TypeVar("Choice")

FAMILIES = (
    "typical",
    "fresh",
    "capacity",
    "boundary",
    "zeros",
    "tiny_rates",
    "scale",
    "thin_margin",
    "limits",
)
"""The default set. Their inputs are random reals, which never tie."""
EVERY_FAMILY = (*FAMILIES, "everyday")

_MAY_BE_ZERO = (
    "deterioration_rate",
    "discount_rate",
    "interest_charged",
    "interest_earned",
    "holding_cost",
    "advance_lead_time",
    "credit_period",
)
_SETS_OF_LIMITS = (
    ["min_price"],
    ["max_price"],
    ["min_cycle_time"],
    ["max_cycle_time"],
    ["max_lot_size"],
    ["max_price", "max_lot_size"],
    ["min_cycle_time", "max_lot_size"],
)
_EVERYDAY_DAYS = (7, 14, 30, 30, 45, 60)
"""All everyday times come from this one short list, so that they tie."""


def generate_scenarios(
    count: int, families: Iterable[str] = FAMILIES, seed: int = 0
) -> list[Scenario]:
    """Draw random scenarios, easy and hard, on which to try a solver.

    Args:
        count: How many to draw from each family.
        families: Any of "typical", "fresh", "capacity", "boundary", "zeros", "tiny_rates",
            "scale", "thin_margin" and "limits", which are the default and alternate the two
            procurement readings. "everyday" is a tenth, of round and tied numbers with any of
            the wider inputs, in which the lot is paid for.
        seed: Fixes the draws. Those of one family do not depend on which others are asked for.

    Returns:
        The scenarios, family by family, each named after its family and its place in it.

    Raises:
        InputError: There is no such family, or `count` or `seed` is out of range.

    Example:
        >>> [scenario.name for scenario in generate_scenarios(2, ["fresh", "limits"])]
        ['fresh-0', 'fresh-1', 'limits-0', 'limits-1']
    """
    check_count("count", count, 1, 100_000)
    check_count("seed", seed, 0, 2**63)
    return [Scenario(**inputs) for family in families for inputs in draw(family, count, seed)]


def draw(family: str, count: int, seed: int = 0) -> list[Inputs]:
    """The inputs of scenarios from one family."""
    if family not in EVERY_FAMILY:
        raise InputError(f"there is no family {shown(family)}; use {', '.join(EVERY_FAMILY)}")
    sampler = _Sampler(np.random.default_rng([seed, EVERY_FAMILY.index(family)]))
    drawn = []
    for i in range(count):
        if family == "everyday":
            inputs = _everyday_inputs(sampler)
        else:
            inputs = _papers_inputs(family, PROCUREMENTS[i % 2], sampler)
            inputs |= _hard_features(family, inputs, sampler)
        drawn.append({"name": f"{family}-{i}"} | inputs)
    return drawn


class _Sampler(NamedTuple):
    """The kinds of draw that the families are made of."""

    rng: np.random.Generator

    def between(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def one_of(self, *choices: Choice) -> Choice:
        return choices[self.rng.integers(len(choices))]

    def happens(self, probability: float) -> bool:
        return self.rng.random() < probability

    def everyday_time(self, may_be_zero: bool = False) -> float:
        """A round number of days, in years."""
        days = (*_EVERYDAY_DAYS, 0) if may_be_zero else _EVERYDAY_DAYS
        return self.one_of(*days) / DAYS_A_YEAR


def _papers_inputs(family: str, procurement: str, sampler: _Sampler) -> Inputs:
    """Each input of the paper's model. Some families draw a few from other ranges."""
    between = sampler.between
    is_fresh = family == "fresh"
    market_size = between(500, 50_000)
    unit_cost = between(2, 60)
    if family == "scale":
        market_size *= between(1e-3, 1e4)
        unit_cost *= between(1e-3, 1e4)
    # These three are relative to the unit cost and the market, so that they suit any scale.
    sensitivity = between(1.5, 8) if family == "thin_margin" else between(0.2, 1.2)
    capacity = between(0.03, 0.4) if family == "capacity" else between(0.45, 3)
    order_cost_range = (2e-6, 1e-4) if is_fresh else (3e-4, 1e-2)
    return {
        "market_size": market_size,
        "price_sensitivity": sensitivity / unit_cost,
        "production_rate": market_size * capacity,
        "deterioration_rate": between(5, 150) if is_fresh else between(0.01, 0.6),
        "unit_cost": unit_cost,
        "holding_cost": unit_cost * between(0.03, 0.4),
        "order_cost": market_size * unit_cost * between(*order_cost_range),
        "discount_rate": between(0.01, 0.15),
        "interest_charged": between(0.02, 0.2),
        "interest_earned": between(0.01, 0.12),
        "advance_lead_time": between(0.02, 0.3),
        "credit_period": between(0.003, 0.1) if is_fresh else between(0.02, 0.5),
        "procurement": procurement,
        **_as_fractions(sampler.rng.dirichlet([1, 1, 1]).tolist()),
    }


def _hard_features(family: str, inputs: Inputs, sampler: _Sampler) -> Inputs:
    """The inputs that a family replaces or adds, once the rest are drawn."""
    if family == "boundary":
        return _credit_near_a_boundary(inputs, sampler)
    if family == "zeros":
        return _some_zeros(sampler)
    if family == "tiny_rates":
        return {
            "deterioration_rate": sampler.between(1e-12, 1e-2),
            "discount_rate": sampler.between(1e-12, 1e-2),
        }
    if family == "limits":
        return _tight_limits(inputs, sampler)
    return {}


class _Guess(NamedTuple):
    """A rough optimum, by which to place boundaries and limits where they matter."""

    price: float
    demand: float
    cycle_time: float


def _textbook_guess(inputs: Inputs) -> _Guess:
    """The monopoly price for exponential demand, and the classical EPQ cycle at that demand."""
    unit_cost = inputs["unit_cost"]
    sensitivity = inputs["price_sensitivity"]
    capacity = inputs["production_rate"]
    if inputs["procurement"] == "lot":
        marginal_cost = unit_cost
        carrying_cost = inputs["holding_cost"] + unit_cost * inputs["deterioration_rate"]
    else:
        marginal_cost = 0.0
        carrying_cost = inputs["holding_cost"] + unit_cost
    price = max(unit_cost, 1 / sensitivity + marginal_cost)
    demand = min(inputs["market_size"] * np.exp(-sensitivity * price), 0.9 * capacity)
    idle_share = 1 - demand / capacity
    cycle_time = (2 * inputs["order_cost"] / (demand * carrying_cost * idle_share)) ** 0.5
    return _Guess(price, demand, min(1.0, cycle_time))


def _credit_near_a_boundary(inputs: Inputs, sampler: _Sampler) -> Inputs:
    """A credit period that ends about when the cycle does, or when production does."""
    guess = _textbook_guess(inputs)
    producing_share = guess.demand / inputs["production_rate"]
    boundary = guess.cycle_time * sampler.rng.choice([1, producing_share])
    return {"credit_period": boundary * sampler.between(0.75, 1.1)}


def _some_zeros(sampler: _Sampler) -> Inputs:
    """Zero for some inputs; and half the time, all of the payment made in one way."""
    zeros = {name: 0.0 for name in _MAY_BE_ZERO if sampler.happens(0.4)}
    if sampler.happens(0.5):
        zeros |= _as_fractions(sampler.rng.permutation([1.0, 0.0, 0.0]).tolist())
    return zeros


def _tight_limits(inputs: Inputs, sampler: _Sampler) -> Inputs:
    """One or two limits that cut off the guess at the optimum."""
    between = sampler.between
    price, demand, cycle_time = _textbook_guess(inputs)
    # A price must cover the unit cost and keep demand within capacity, so a maximum leaves room.
    excess_demand = inputs["market_size"] / inputs["production_rate"]
    price_at_capacity = np.log(excess_demand) / inputs["price_sensitivity"]
    lowest_maximum = 1.05 * max(inputs["unit_cost"], price_at_capacity)
    limits = {
        "min_price": price * between(1, 1.4),
        "max_price": max(price * between(0.7, 1), lowest_maximum),
        "min_cycle_time": cycle_time * between(1, 3),
        "max_cycle_time": cycle_time * between(0.3, 1),
        "max_lot_size": demand * cycle_time * between(0.3, 1),
    }
    return {name: limits[name] for name in sampler.one_of(*_SETS_OF_LIMITS)}


def _everyday_inputs(sampler: _Sampler) -> Inputs:
    """A business as its owner would type it."""
    one_of = sampler.one_of
    market_size = one_of(5e4, 5e5, 5e6, 5e7)
    unit_cost = one_of(0.5, 1, 2, 4, 10, 250, 12_000)
    fractions = one_of(
        (0, 0, 1), (0, 1, 0), (1, 0, 0), (0.5, 0, 0.5), (0.3, 0.3, 0.4), (0.1, 0.2, 0.7)
    )
    inputs = {
        "market_size": market_size,
        "price_sensitivity": one_of(0.5, 1, 2) / unit_cost,
        "production_rate": market_size * one_of(0.2, 0.4, 1, 4),
        "deterioration_rate": one_of(0, 0.1, 1, 2, 5, 12, 36),
        "unit_cost": unit_cost,
        "holding_cost": unit_cost * one_of(0, 0.2, 0.5, 1),
        "order_cost": unit_cost * one_of(20, 100, 200),
        "discount_rate": one_of(0, 0.05, 0.08),
        "interest_charged": one_of(0, 0.05, 0.08),
        "interest_earned": one_of(0, 0.02, 0.05),
        "advance_lead_time": sampler.everyday_time(may_be_zero=True),
        "credit_period": sampler.everyday_time(may_be_zero=True),
        "procurement": "lot",
        **_as_fractions(fractions),
    }
    return inputs | _everyday_features(unit_cost, sampler)


def _everyday_features(unit_cost: float, sampler: _Sampler) -> Inputs:
    """Some of the wider inputs and the limits, each with its own probability."""
    one_of = sampler.one_of
    shortages: Inputs = {"backorder_cost": unit_cost * one_of(0.5, 2, 10, 50)}
    shortages |= one_of(
        {}, {"backlog_fraction": 0.9}, {"backlog_fraction": 0.5, "lost_sale_cost": unit_cost}
    )
    features: list[tuple[float, Inputs]] = [
        (0.2, {"annualisation": "annuity"}),
        (0.5, {"customer_credit_period": sampler.everyday_time()}),
        (0.25, {"deterioration_shape": one_of(0.5, 1.5, 2, 3)}),
        (0.3, {"shelf_life": sampler.everyday_time()}),
        (0.25, shortages),
        (0.2, {"max_cycle_time": sampler.everyday_time()}),
        (0.15, dict.fromkeys(["min_price", "max_price"], unit_cost * one_of(2, 3))),
    ]
    chosen: Inputs = {}
    for probability, feature in features:
        if sampler.happens(probability):
            chosen |= feature
    return chosen


def _as_fractions(shares: Iterable[float]) -> Inputs:
    """Three shares as the payment fractions: in advance, in cash and on credit."""
    return dict(zip(FRACTIONS, shares, strict=True))
