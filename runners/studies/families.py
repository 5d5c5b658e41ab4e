"""A seeded generator of easy and hard scenarios."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.rules import FRACTIONS
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ...formulation.scenario import PROCUREMENTS, Scenario
from ..run import check_count

FAMILIES = (
    *("typical", "fresh", "capacity", "boundary", "zeros"),
    *("tiny_rates", "scale", "thin_margin", "limits"),
)
"""The default set. Their inputs are random reals, which never tie."""
EVERY_FAMILY = (*FAMILIES, "everyday")


def generate_scenarios(
    count: int, families: Iterable[str] = FAMILIES, seed: int = 0
) -> list[Scenario]:
    """`count` scenarios from each family.

    The nine of the default alternate the two procurement readings. "everyday" is a tenth, of
    round and tied numbers with any of the wider inputs, in which the lot is paid for.
    """
    check_count("count", count, 1, 100_000)
    check_count("seed", seed, 0, 2**63)
    return [Scenario(**inputs) for family in families for inputs in draw(family, count, seed)]


def draw(family: str, count: int, seed: int = 0) -> list[dict[str, Any]]:
    """The inputs of scenarios from one family."""
    if family not in EVERY_FAMILY:
        raise InputError(f"there is no family {shown(family)}; use {', '.join(EVERY_FAMILY)}")
    rng = np.random.default_rng([seed, EVERY_FAMILY.index(family)])
    if family == "everyday":
        return [{"name": f"{family}-{i}"} | _everyday(rng) for i in range(count)]
    return [
        {"name": f"{family}-{i}"} | _draw(family, PROCUREMENTS[i % 2], rng) for i in range(count)
    ]


def _draw(family: str, procurement: str, rng: np.random.Generator) -> dict[str, Any]:
    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    a, c = between(500, 50_000), between(2, 60)
    if family == "scale":
        a, c = a * between(1e-3, 1e4), c * between(1e-3, 1e4)
    lam = (between(1.5, 8) if family == "thin_margin" else between(0.2, 1.2)) / c
    capacity = a * (between(0.03, 0.4) if family == "capacity" else between(0.45, 3))
    s: dict[str, Any] = {
        "market_size": a,
        "price_sensitivity": lam,
        "production_rate": capacity,
        "deterioration_rate": between(5, 150) if family == "fresh" else between(0.01, 0.6),
        "unit_cost": c,
        "holding_cost": c * between(0.03, 0.4),
        "order_cost": a * c * (between(2e-6, 1e-4) if family == "fresh" else between(3e-4, 1e-2)),
        "discount_rate": between(0.01, 0.15),
        "interest_charged": between(0.02, 0.2),
        "interest_earned": between(0.01, 0.12),
        "advance_lead_time": between(0.02, 0.3),
        "credit_period": between(0.003, 0.1) if family == "fresh" else between(0.02, 0.5),
        "procurement": procurement,
        **dict(zip(FRACTIONS, rng.dirichlet([1, 1, 1]).tolist(), strict=True)),
    }
    # A textbook guess at the optimum places boundaries and limits where they matter.
    price = max(c, 1 / lam + c * (procurement == "lot"))
    demand = min(a * np.exp(-lam * price), 0.9 * capacity)
    carrying = s["holding_cost"] + c * (s["deterioration_rate"] if procurement == "lot" else 1)
    cycle = min(1.0, (2 * s["order_cost"] / (demand * carrying * (1 - demand / capacity))) ** 0.5)
    if family == "boundary":
        s["credit_period"] = cycle * rng.choice([1, demand / capacity]) * between(0.75, 1.1)
    elif family == "zeros":
        rates = ["deterioration_rate", "discount_rate", "interest_charged", "interest_earned"]
        others = ["holding_cost", "advance_lead_time", "credit_period"]
        s |= {name: 0.0 for name in rates + others if rng.random() < 0.4}
        if rng.random() < 0.5:
            s |= dict(zip(FRACTIONS, rng.permutation([1.0, 0.0, 0.0]).tolist(), strict=True))
    elif family == "tiny_rates":
        s |= {"deterioration_rate": between(1e-12, 1e-2), "discount_rate": between(1e-12, 1e-2)}
    elif family == "limits":
        limits = {
            "min_price": price * between(1, 1.4),
            "max_price": max(price * between(0.7, 1), 1.05 * c, np.log(a / capacity) / lam * 1.05),
            "min_cycle_time": cycle * between(1, 3),
            "max_cycle_time": cycle * between(0.3, 1),
            "max_lot_size": demand * cycle * between(0.3, 1),
        }
        pairs = [("max_price", "max_lot_size"), ("min_cycle_time", "max_lot_size")]
        choices = [*((name,) for name in limits), *pairs]
        s |= {name: limits[name] for name in choices[rng.integers(len(choices))]}
    return s


def _everyday(rng: np.random.Generator) -> dict[str, Any]:
    """A business as its owner would type it. Its times come from one short list, so they tie."""

    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    def term(*more_days: int) -> float:
        return float(one_of(7, 14, 30, 30, 45, 60, *more_days) / DAYS_A_YEAR)

    a, c = one_of(5e4, 5e5, 5e6, 5e7), one_of(0.5, 1, 2, 4, 10, 250, 12_000)
    shares = one_of(
        (0, 0, 1), (0, 1, 0), (1, 0, 0), (0.5, 0, 0.5), (0.3, 0.3, 0.4), (0.1, 0.2, 0.7)
    )
    inputs = {
        "market_size": a,
        "price_sensitivity": one_of(0.5, 1, 2) / c,
        "production_rate": a * one_of(0.2, 0.4, 1, 4),
        "deterioration_rate": one_of(0, 0.1, 1, 2, 5, 12, 36),
        "unit_cost": c,
        "holding_cost": c * one_of(0, 0.2, 0.5, 1),
        "order_cost": c * one_of(20, 100, 200),
        "discount_rate": one_of(0, 0.05, 0.08),
        "interest_charged": one_of(0, 0.05, 0.08),
        "interest_earned": one_of(0, 0.02, 0.05),
        "advance_lead_time": term(0),
        "credit_period": term(0),
        "procurement": "lot",
        **dict(zip(FRACTIONS, shares, strict=True)),
    }
    shortages = {"backorder_cost": c * one_of(0.5, 2, 10, 50)} | one_of(
        {}, {"backlog_fraction": 0.9}, {"backlog_fraction": 0.5, "lost_sale_cost": c}
    )
    chances: list[tuple[float, dict[str, Any]]] = [
        (0.2, {"annualisation": "annuity"}),
        (0.5, {"customer_credit_period": term()}),
        (0.25, {"deterioration_shape": one_of(0.5, 1.5, 2, 3)}),
        (0.3, {"shelf_life": term()}),
        (0.25, shortages),
        (0.2, {"max_cycle_time": term()}),
        (0.15, dict.fromkeys(["min_price", "max_price"], c * one_of(2, 3))),
    ]
    for chance, feature in chances:
        inputs |= feature if rng.random() < chance else {}
    return inputs
