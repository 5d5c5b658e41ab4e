"""How often a fit cries wolf on sound sales, and how often it sees those that mislead.

Each kind of history is drawn 100 times. The exit code is 1 if a sound history is refused for a mix
of prices, or if any of these warnings goes to 5% of them.
"""

import os
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

from acc_epq.runners import fit_demand
from acc_epq.runners.demand.result import DemandFit

RUNS = 100
MOST_FALSE_ALARMS = 0.05
SENSITIVITY = 0.5
PRICES = [3, 3.5, 4, 4.5, 5]
HALF_DAYS = 2 * 728
TIMES = pd.date_range("2024-01-01 06:00", periods=HALF_DAYS, freq="12h")
YEARS = np.arange(HALF_DAYS) / 730
SIGNS = {
    "mix": "sold side by side",
    "trend": "--control trend",
    "quantity": "looks like a quantity",
    "money": "so it looks like the",
    "voids": "void, refunded or cancelled",
    "first line": "first line of",
    "tax": "--tax",
}
"""Words that only one kind of warning has."""

Prices = Callable[[np.random.Generator], np.ndarray]
"""Draws the price of each morning and afternoon."""


def changing(days: float, late: float = 0) -> Prices:
    """A new price every so many days, the first of them `late` after a Monday morning."""
    spells = ((np.arange(HALF_DAYS) / 2 - late) // days).astype(int) + 1
    return lambda random: random.choice(PRICES, spells.max() + 1)[spells]


def promoted(days: int) -> Prices:
    """A regular price, which is cut for the last days of one week in four."""
    is_late_in_week = np.arange(HALF_DAYS) % 14 >= 14 - 2 * days
    return lambda random: np.where(is_late_in_week & (random.random(104) < 0.25).repeat(14), 3, 4)


def rising(random: np.random.Generator) -> np.ndarray:
    """Three rises, on any days."""
    return 3 + 0.35 * np.searchsorted(np.sort(random.uniform(0.2, 1.8, 3)), YEARS)


def standing(price: float) -> Prices:
    """One that never changes."""
    return lambda _: np.full(HALF_DAYS, price)


def till(
    random: np.random.Generator, prices: Prices, a_day: float, growth: float = 0, season: float = 0
) -> pd.DataFrame:
    """Two years of order lines, with so many a day at a price of 4, and a weekly shock."""
    price = prices(random)
    shift = growth * YEARS + season * np.sin(2 * np.pi * YEARS)
    shift += random.normal(0, 0.1, 104).repeat(14)
    orders = random.poisson(a_day / 2 * np.exp(shift - SENSITIVITY * (price - 4)))
    lines = pd.DataFrame({"time": TIMES.repeat(orders), "price": price.repeat(orders)})
    lines["qty"] = 1 + random.poisson(0.5, len(lines))
    lines["total"] = lines["price"] * lines["qty"]
    lines["status"] = random.choice(["Completed", "Paid"], len(lines))
    return lines.assign(receipt=np.arange(len(lines)) // 2)


def weighed(random: np.random.Generator) -> pd.DataFrame:
    """Goods that are sold by weight, whose money is rounded to cents."""
    lines = till(random, changing(14, late=2), a_day=8)
    lines["qty"] = random.uniform(0.1, 1.5, len(lines)).round(3)
    return lines.assign(total=(lines["price"] * lines["qty"]).round(2)).drop(columns="price")


def with_trade(random: np.random.Generator, prices: Prices, a_day: float) -> pd.DataFrame:
    """A shop's sales, and large orders at a price of 2.5 on two days a week."""
    trade = till(random, standing(2.5), a_day=0.15)
    trade["qty"] *= round(2 * a_day)
    return pd.concat([till(random, prices, a_day), trade]).sort_values("time", kind="stable")


Draw = Callable[[np.random.Generator], pd.DataFrame]
BY_WEEK = {"price": "price", "units": "qty", "per": "week"}
SOUND: dict[str, tuple[Draw, dict]] = {
    "a price a week": (partial(till, prices=changing(7), a_day=10), BY_WEEK),
    "changes on Thursday at noon": (partial(till, prices=changing(7, 3.5), a_day=10), BY_WEEK),
    "a price a day": (partial(till, prices=changing(1), a_day=10), BY_WEEK | {"per": "day"}),
    "a price a day, by weeks": (partial(till, prices=changing(1), a_day=10), BY_WEEK),
    "a week's promotion, by months": (
        partial(till, prices=promoted(7), a_day=10),
        BY_WEEK | {"per": "month"},
    ),
    "weekend promotions, 1 a day": (partial(till, prices=promoted(2), a_day=1), BY_WEEK),
    "0.3 a day, seasons": (partial(till, prices=changing(10), a_day=0.3, season=0.4), BY_WEEK),
    "rises and no growth": (partial(till, prices=rising, a_day=10), BY_WEEK),
    "growth and prices that vary": (
        partial(till, prices=changing(14), a_day=10, growth=0.15),
        BY_WEEK,
    ),
    "sold by weight": (weighed, {"revenue": "total", "units": "qty", "per": "week"}),
}
MISLEADING: dict[str, tuple[Draw, dict]] = {
    "two prices that never change": (partial(with_trade, prices=standing(4), a_day=10), BY_WEEK),
    "the same, 1 a day": (partial(with_trade, prices=standing(4), a_day=1), BY_WEEK),
    "a mix and real changes": (partial(with_trade, prices=changing(14), a_day=10), BY_WEEK),
    "a mix and three rises": (partial(with_trade, prices=rising, a_day=10), BY_WEEK),
    "rises and growth of 15%": (partial(till, prices=rising, a_day=50, growth=0.15), BY_WEEK),
}


def findings_of(fit: DemandFit) -> list[str]:
    """The kinds of warning that a fit has, and "refused" if that was for a mix."""
    said = " ".join(fit.warnings)
    kinds = [kind for kind, words in SIGNS.items() if words in said]
    return [*kinds, "refused"] if SIGNS["mix"] in fit.message else kinds


def count_findings(draw: Draw, options: dict, runs: int = RUNS) -> Counter[str]:
    """In how many of the histories each is made."""
    histories = (draw(np.random.default_rng(seed)) for seed in range(runs))
    fits = (fit_demand(sales, date="time", **options) for sales in histories)
    return Counter(kind for fit in fits for kind in findings_of(fit))


def main() -> int:
    """Print the counts. Returns the exit code."""
    false_alarms: Counter[str] = Counter()
    for label, design in (SOUND | MISLEADING).items():
        counts = count_findings(*design)
        print(f"{label}: {dict(counts) or 'nothing'}", flush=True)
        if label in SOUND:
            false_alarms += counts
    histories = RUNS * len(SOUND)
    print(f"In all {histories:,} sound histories: {dict(false_alarms) or 'nothing'}")
    too_many = max(false_alarms.values(), default=0) >= MOST_FALSE_ALARMS * histories
    return int(too_many or "refused" in false_alarms)


if __name__ == "__main__":
    sys.exit(main())
