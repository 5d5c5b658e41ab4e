"""How often the fit's 95% intervals hold the truth, and how it scales with rows. Linux only.

Times are the CPU time of a whole command. The exit code is 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from scipy.signal import lfilter

from acc_epq.runners import fit_demand
from acc_epq.runners.demand.result import DemandFit
from acc_epq.runners.studies.machine import describe_machine

RUNS = 1000
SIZE = 20_000
SENSITIVITY = 0.15
PRICE = 10
"""The usual price. The two above are the true market_size and price_sensitivity."""
LEAST_COVERAGE = 0.93
MOST_COVERAGE = 0.975
MOST_BIAS = 0.01
MOST_SLOWDOWN = 1.5
"""The time that a row adds to a long table, over the time that it adds to a short one."""
MOST_MEGABYTES = 1024
BURN_IN = 50
"""Weeks of noise that are thrown away, so that noise with a memory starts in its steady state."""
COLUMNS = {"price": "price", "units": "sold", "date": "week"}
# The command prints its own peak memory, since the one that getrusage gives starts at its parent's.
COMMAND = """
import atexit, re, sys, time
from acc_epq.runners.cli import main
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(time.process_time(), peak()))
main()
"""


class Dependence(NamedTuple):
    """How the noise of one row depends on that of others."""

    common: float = 0
    """The standard deviation of a weekly shock to all stores."""
    memory: float = 0
    """The autocorrelation of the errors, and of the prices."""


INDEPENDENT = Dependence()
STUDIES: dict[str, dict] = {
    "3 stores, seasons, 104 weeks": {"stores": 3, "weeks": 104},
    "1 store, seasons, 104 weeks": {"stores": 1, "weeks": 104},
    "1 store, no seasons, 12 weeks": {"stores": 1, "weeks": 12, "swing": 0},
    "3 stores, with a weekly shock in common": {
        "stores": 3,
        "weeks": 104,
        "dependence": Dependence(common=0.2),
    },
    "1 store, errors and prices that persist": {
        "stores": 1,
        "weeks": 104,
        "swing": 0,
        "dependence": Dependence(memory=0.6),
    },
    "a slow seller: 0.3 a day, a row a day": {"a_day": 0.3},
    "a till: 0.5 a day, added up to weeks": {"a_day": 0.5, "per": "week"},
    "a till: 1 a day, added up to days": {"a_day": 1, "per": "day"},
    "a till: 20 a day, added up to weeks": {"a_day": 20, "per": "week"},
}


def history(
    seed: int, stores: int, weeks: int, swing: float = 0.3, dependence: Dependence = INDEPENDENT
) -> pd.DataFrame:
    """Weekly sales. Prices are higher in large stores and busy months.

    The average row has the true demand. `swing` is the amplitude of the season in log demand.
    """
    common, memory = dependence
    random = np.random.default_rng(seed)

    def noise(deviation: float) -> np.ndarray:
        shocks = random.normal(0, deviation * (1 - memory**2) ** 0.5, (weeks + BURN_IN, stores))
        return lfilter([1], [1, -memory], shocks, axis=0)[BURN_IN:]

    dates = pd.date_range("2023-01-02", periods=weeks, freq="7D")
    season = swing * np.sin(dates.month.to_numpy() * np.pi / 6)
    store_effects = np.linspace(-0.5, 0.5, stores) if stores > 1 else 0
    shift = season[:, None] + store_effects
    price = np.round(PRICE + 2 * shift + noise(1), 2)
    half_variance = (0.25**2 + common**2) / 2  # taken off, so that exp(errors) has a mean of 1
    errors = noise(0.25) + random.normal(0, common, (weeks, 1)) - half_variance
    units = SIZE * 7 / 365 * np.exp(shift - SENSITIVITY * price + errors) / np.exp(shift).mean()
    return pd.DataFrame(
        {
            "week": dates.repeat(stores),
            "store": np.tile([f"store {i}" for i in range(stores)], weeks),
            "price": price.ravel(),
            "sold": np.round(units.ravel()),
        }
    )


def daily_sales(seed: int, a_day: float, weeks_a_price: int = 2) -> pd.DataFrame:
    """Two years of Poisson sales, with so many a day at the usual price."""
    random = np.random.default_rng(seed)
    days = pd.date_range("2024-01-01", periods=728)
    price = random.choice([7, 8.5, 10, 11.5, 13], 728).repeat(7 * weeks_a_price)[:728]
    sold = random.poisson(a_day * np.exp(-SENSITIVITY * (price - PRICE)))
    return pd.DataFrame({"week": days, "price": price, "sold": sold})


def fitted(seed: int, design: dict) -> tuple[DemandFit, float]:
    """The fit of one history, and its true market size."""
    if "stores" in design:
        controls = []
        if design["stores"] > 1:
            controls.append("store")
        has_seasons = design.get("swing") != 0
        if has_seasons:
            controls.append("month")
        return fit_demand(history(seed, **design), **COLUMNS, controls=controls), SIZE
    sales = daily_sales(seed, design["a_day"])
    size = 365 * design["a_day"] * np.exp(SENSITIVITY * PRICE)
    if "per" not in design:
        return fit_demand(sales, **COLUMNS), size
    till = sales.loc[sales.index.repeat(sales["sold"])]
    return fit_demand(till, price="price", date="week", per=design["per"]), size


def holds(interval: tuple[float, float | None] | None, truth: float) -> bool:
    """Whether an interval holds the truth. A refused fit has none, which counts as a miss."""
    if interval is None:
        return False
    low, high = interval
    return low <= truth <= (high or np.inf)


def study(label: str, design: dict) -> bool:
    """Print the coverage of both intervals, and the bias of annual demand at the usual price.

    Returns whether they meet their targets.
    """
    slopes_held = 0
    sizes_held = 0
    errors = []
    for seed in range(RUNS):
        fit, true_size = fitted(seed, design)
        slopes_held += holds(fit.price_sensitivity_interval, SENSITIVITY)
        sizes_held += holds(fit.market_size_interval, true_size)
        if fit.market_size and fit.price_sensitivity:
            effect_of_slope = np.exp((SENSITIVITY - fit.price_sensitivity) * PRICE)
            errors.append(fit.market_size / true_size * effect_of_slope - 1)
    slope_coverage = slopes_held / RUNS
    size_coverage = sizes_held / RUNS
    bias = np.mean(errors)
    standard_error = np.std(errors) / len(errors) ** 0.5
    print(
        f"{label}: {len(errors):,} fitted; price_sensitivity {slope_coverage:.1%}, market_size "
        f"{size_coverage:.1%}; demand off by {bias:+.2%} (standard error {standard_error:.2%})",
        flush=True,
    )
    coverages = (slope_coverage, size_coverage)
    is_covered = all(LEAST_COVERAGE <= coverage <= MOST_COVERAGE for coverage in coverages)
    return is_covered and abs(bias) < MOST_BIAS


class Cost(NamedTuple):
    """The CPU time and the peak memory of one command."""

    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def measure(path: str, *more_flags: str) -> Cost:
    """Fit a file in a process of its own."""
    flags = [f"--{name}={column}" for name, column in COLUMNS.items()]
    command = [sys.executable, "-c", COMMAND, "fit", path, *flags, *more_flags]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    seconds, kilobytes = output.split()[-2:]
    return Cost(float(seconds), int(kilobytes) / 1024)


def scales_well(flag: str, sizes: Sequence[int], costs: Sequence[Cost]) -> bool:
    """Print how the time of a row grows over three sizes. Returns whether the targets are met."""
    early, late = np.diff([cost.seconds for cost in costs]) / np.diff(sizes)
    slowdown = late / early
    print(f"{flag}: a late row costs {slowdown:.2f} times an early one (at most {MOST_SLOWDOWN})")
    return slowdown <= MOST_SLOWDOWN and costs[-1].megabytes < MOST_MEGABYTES


def scaling() -> bool:
    """Print the time and memory of 1,000 weeks of 100, 500 and 1,000 stores."""
    store_counts = (100, 500, 1000)
    targets_met = []
    with tempfile.TemporaryDirectory() as folder:
        paths = {stores: f"{folder}/{stores}.csv" for stores in store_counts}
        for stores, path in paths.items():
            history(0, stores, 1000).to_csv(path, index=False)
        for flag in ("--by", "--control"):
            costs = [measure(path, flag, "store", "--control=month") for path in paths.values()]
            for stores, cost in zip(store_counts, costs, strict=True):
                print(f"{flag}, {1000 * stores:,} rows: {cost}", flush=True)
            targets_met.append(scales_well(flag, store_counts, costs))
    return all(targets_met)


def till_lines(random: np.random.Generator, million: int) -> pa.Table:
    """One more million till lines of 20 stores, each with its own receipt number and time."""
    seconds = random.integers(0, 728 * 86400, 10**6)
    week = seconds // (7 * 86400)
    price = 8 + week % 5
    return pa.table(
        {
            "receipt": np.arange(10**6) + million * 10**6,
            "week": np.datetime64("2024-01-01T00:00:00") + seconds,
            "store": random.integers(1, 21, 10**6),
            "price": price,
            "sold": 1 + random.poisson(20 * np.exp(-SENSITIVITY * price)),
        }
    )


def till_scaling() -> bool:
    """Print the time and memory of adding up one, five and ten million till lines."""
    random = np.random.default_rng(0)
    millions = (1, 5, 10)
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "till.csv")
        with path.open("wb") as file:
            for million in range(1, max(millions) + 1):
                options = csv.WriteOptions(include_header=million == 1)
                csv.write_csv(till_lines(random, million), file, options)
                if million in millions:
                    file.flush()
                    costs.append(measure(str(path), "--per=week", "--sum-over=store"))
                    print(f"--per, {million},000,000 rows: {costs[-1]}")
    return scales_well("--per", millions, costs)


def main() -> int:
    """Run every study, whether or not an earlier one missed its target. Returns the exit code."""
    print(describe_machine())
    targets_met = [study(label, design) for label, design in STUDIES.items()]
    targets_met.append(scaling())
    targets_met.append(till_scaling())
    return 0 if all(targets_met) else 1


if __name__ == "__main__":
    sys.exit(main())
