"""How often the fit's 95% intervals hold the truth, and how it scales with rows. Linux only.

Times are the CPU time of a whole command. The exit code is 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from scipy.signal import lfilter

from acc_epq.runners import fit_demand
from acc_epq.runners.demand.result import DemandFit
from acc_epq.runners.studies.machine import describe_machine

RUNS, SIZE, SENSITIVITY, PRICE = 1000, 20_000, 0.15, 10
COLUMNS = {"price": "price", "units": "sold", "date": "week"}
# Its own peak, since the one that getrusage gives starts at its parent's.
COMMAND = """
import atexit, re, sys, time
from acc_epq.runners.cli import main
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(time.process_time(), peak()))
main()
"""
STUDIES: dict[str, dict] = {
    "3 stores, seasons, 104 weeks": {"stores": 3, "weeks": 104},
    "1 store, seasons, 104 weeks": {"stores": 1, "weeks": 104},
    "1 store, no seasons, 12 weeks": {"stores": 1, "weeks": 12, "swing": 0},
    "3 stores, with a weekly shock in common": {"stores": 3, "weeks": 104, "common": 0.2},
    "1 store, errors and prices that persist": {
        "stores": 1,
        "weeks": 104,
        "swing": 0,
        "memory": 0.6,
    },
    "a slow seller: 0.3 a day, a row a day": {"a_day": 0.3},
    "a till: 0.5 a day, added up to weeks": {"a_day": 0.5, "per": "week"},
    "a till: 1 a day, added up to days": {"a_day": 1, "per": "day"},
    "a till: 20 a day, added up to weeks": {"a_day": 20, "per": "week"},
}


def history(
    seed: int, stores: int, weeks: int, swing: float = 0.3, common: float = 0, memory: float = 0
) -> pd.DataFrame:
    """Prices are higher in large stores and busy months. The average row has the true demand."""
    random = np.random.default_rng(seed)

    def noise(deviation: float) -> np.ndarray:
        shocks = random.normal(0, deviation * (1 - memory**2) ** 0.5, (weeks + 50, stores))
        return lfilter([1], [1, -memory], shocks, axis=0)[50:]

    dates = pd.date_range("2023-01-02", periods=weeks, freq="7D")
    season = swing * np.sin(dates.month.to_numpy() * np.pi / 6)
    shift = season[:, None] + (np.linspace(-0.5, 0.5, stores) if stores > 1 else 0)
    price = np.round(PRICE + 2 * shift + noise(1), 2)
    errors = noise(0.25) + random.normal(0, common, (weeks, 1)) - (0.25**2 + common**2) / 2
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
    random, days = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=728)
    price = random.choice([7, 8.5, 10, 11.5, 13], 728).repeat(7 * weeks_a_price)[:728]
    sold = random.poisson(a_day * np.exp(-SENSITIVITY * (price - PRICE)))
    return pd.DataFrame({"week": days, "price": price, "sold": sold})


def fitted(seed: int, design: dict) -> tuple[DemandFit, float]:
    """The fit of one history, and its true market size."""
    if "stores" in design:
        controls = ["store"] * (design["stores"] > 1) + ["month"] * ("swing" not in design)
        return fit_demand(history(seed, **design), **COLUMNS, controls=controls), SIZE
    sales, size = (
        daily_sales(seed, design["a_day"]),
        365 * design["a_day"] * np.exp(SENSITIVITY * PRICE),
    )
    if "per" not in design:
        return fit_demand(sales, **COLUMNS), size
    till = sales.loc[sales.index.repeat(sales["sold"])]
    return fit_demand(till, price="price", date="week", per=design["per"]), size


def study(label: str, design: dict) -> bool:
    """Print the coverage of both intervals, and the bias of annual demand at the usual price."""
    outcomes = []
    for seed in range(RUNS):
        fit, true_size = fitted(seed, design)
        slopes, sizes = fit.price_sensitivity_interval, fit.market_size_interval
        if fit.market_size and fit.price_sensitivity and slopes and sizes:
            (a, b), (c, d) = slopes, sizes
            ratio = (
                fit.market_size / true_size * np.exp((SENSITIVITY - fit.price_sensitivity) * PRICE)
            )
            outcomes.append(
                (a <= SENSITIVITY <= b, (c or 0) <= true_size <= (d or np.inf), ratio - 1)
            )
    slope, size, _ = np.sum(outcomes, axis=0) / RUNS  # a refusal counts as a miss
    bias = np.mean(outcomes, axis=0)[2]
    error = np.std(outcomes, axis=0)[2] / len(outcomes) ** 0.5
    print(
        f"{label}: {len(outcomes):,} fitted; price_sensitivity {slope:.1%}, market_size "
        f"{size:.1%}; demand off by {bias:+.2%} (standard error {error:.2%})",
        flush=True,
    )
    return all(0.93 <= share <= 0.975 for share in (slope, size)) and abs(bias) < 0.01


def measure(path: str, *more: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    flags = [f"--{name}={column}" for name, column in COLUMNS.items()]
    command = [sys.executable, "-c", COMMAND, "fit", path, *flags, *more]
    seconds, peak = subprocess.run(command, capture_output=True, check=True).stdout.split()[-2:]
    return float(seconds), int(peak) / 1024


def scaling() -> bool:
    """Print the time and memory of 1,000 weeks of 100, 500 and 1,000 stores."""
    met, sizes = True, (100, 500, 1000)
    with tempfile.TemporaryDirectory() as folder:
        for stores in sizes:
            history(0, stores, 1000).to_csv(f"{folder}/{stores}.csv", index=False)
        for flag in ("--by", "--control"):
            runs = [
                measure(f"{folder}/{stores}.csv", flag, "store", "--control=month")
                for stores in sizes
            ]
            for stores, (seconds, peak) in zip(sizes, runs, strict=True):
                print(f"{flag}, {1000 * stores:,} rows: {seconds:.1f} s, {peak:.0f} MB", flush=True)
            early, late = np.diff([seconds for seconds, _ in runs]) / np.diff(sizes)
            print(f"{flag}: a late row costs {late / early:.2f} times an early one (at most 1.5)")
            met &= late / early <= 1.5 and runs[-1][1] < 1024
    return met


def till_scaling() -> bool:
    """The same for till lines of 20 stores, each with its own receipt number and time."""
    random, runs, sizes = np.random.default_rng(0), [], (1, 5, 10)
    with (
        tempfile.TemporaryDirectory() as folder,
        Path(path := f"{folder}/till.csv").open("wb") as file,
    ):
        for million in range(1, sizes[-1] + 1):
            seconds = random.integers(0, 728 * 86400, 10**6)
            price = 8 + seconds // (7 * 86400) % 5
            lines = {
                "receipt": np.arange(10**6) + million * 10**6,
                "week": np.datetime64("2024-01-01T00:00:00") + seconds,
                "store": random.integers(1, 21, 10**6),
                "price": price,
                "sold": 1 + random.poisson(20 * np.exp(-SENSITIVITY * price)),
            }
            csv.write_csv(pa.table(lines), file, csv.WriteOptions(include_header=million == 1))
            if million in sizes:
                file.flush()
                runs.append(measure(path, "--per=week", "--sum-over=store"))
                print(f"--per, {million},000,000 rows: {runs[-1][0]:.1f} s, {runs[-1][1]:.0f} MB")
    early, late = np.diff([seconds for seconds, _ in runs]) / np.diff(sizes)
    print(f"--per: a late row costs {late / early:.2f} times an early one (at most 1.5)")
    return late / early <= 1.5 and runs[-1][1] < 1024


if __name__ == "__main__":
    print(describe_machine())
    sys.exit(not all([*(study(*item) for item in STUDIES.items()), scaling(), till_scaling()]))
