"""How often the fit's 95% intervals hold the truth, and how it scales with rows. Linux only.

Times are the CPU time of a whole command. The exit code is 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from acc_epq.runners import fit_demand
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


def study(label: str, design: dict) -> bool:
    """Print the coverage of both intervals, and the bias of annual demand at the usual price."""
    controls = ["store"] * (design["stores"] > 1) + ["month"] * ("swing" not in design)
    outcomes = []
    for seed in range(RUNS):
        fit = fit_demand(history(seed, **design), **COLUMNS, controls=controls)
        slopes, sizes = fit.price_sensitivity_interval, fit.market_size_interval
        if fit.market_size and fit.price_sensitivity and slopes and sizes:
            (a, b), (c, d) = slopes, sizes
            ratio = fit.market_size / SIZE * np.exp((SENSITIVITY - fit.price_sensitivity) * PRICE)
            outcomes.append((a <= SENSITIVITY <= b, (c or 0) <= SIZE <= (d or np.inf), ratio - 1))
    slope, size, _ = np.sum(outcomes, axis=0) / RUNS  # a refusal counts as a miss
    bias = np.mean(outcomes, axis=0)[2]
    error = np.std(outcomes, axis=0)[2] / len(outcomes) ** 0.5
    print(
        f"{label}: {len(outcomes):,} fitted; price_sensitivity {slope:.1%}, market_size "
        f"{size:.1%}; demand off by {bias:+.2%} (standard error {error:.2%})",
        flush=True,
    )
    return all(0.93 <= share <= 0.975 for share in (slope, size)) and abs(bias) < 0.01


def measure(path: str, flag: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    flags = [f"--{name}={column}" for name, column in COLUMNS.items()]
    command = [sys.executable, "-c", COMMAND, "fit", path, *flags, flag, "store", "--control=month"]
    seconds, peak = subprocess.run(command, capture_output=True, check=True).stdout.split()[-2:]
    return float(seconds), int(peak) / 1024


def scaling() -> bool:
    """Print the time and memory of 1,000 weeks of 100, 500 and 1,000 stores."""
    met, sizes = True, (100, 500, 1000)
    with tempfile.TemporaryDirectory() as folder:
        for stores in sizes:
            history(0, stores, 1000).to_csv(f"{folder}/{stores}.csv", index=False)
        for flag in ("--by", "--control"):
            runs = [measure(f"{folder}/{stores}.csv", flag) for stores in sizes]
            for stores, (seconds, peak) in zip(sizes, runs, strict=True):
                print(f"{flag}, {1000 * stores:,} rows: {seconds:.1f} s, {peak:.0f} MB", flush=True)
            early, late = np.diff([seconds for seconds, _ in runs]) / np.diff(sizes)
            print(f"{flag}: a late row costs {late / early:.2f} times an early one (at most 1.5)")
            met &= late / early <= 1.5 and runs[-1][1] < 1024
    return met


if __name__ == "__main__":
    print(describe_machine())
    sys.exit(not all([*(study(*item) for item in STUDIES.items()), scaling()]))
