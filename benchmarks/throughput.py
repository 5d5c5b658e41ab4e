"""Speed as ratios from one run, each beside its target. Linux only; docs/speed.md has the method.

`--quick` uses a fiftieth of the rows, so start-up weighs on its ratios. Otherwise the exit code is
1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import baseline  # type: ignore[import-not-found]
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from in_process import (  # type: ignore[import-not-found]
    EXAMPLES,
    everyday_cost,
    print_split,
    timed,
    wider_cost,
)
from pool_models import first_solves  # type: ignore[import-not-found]

from acc_epq.formulation.scenario import stated_inputs
from acc_epq.runners import load_scenario
from acc_epq.runners.studies.families import FAMILIES, draw
from acc_epq.runners.studies.machine import describe_machine

COMMAND = [sys.executable, "-c", "from acc_epq.runners.cli import main; main()"]
IMPORTS = [sys.executable, "-c", "import pyomo.environ, casadi"]
CORES = sorted(os.sched_getaffinity(0))
DISTINCT = 50_000
POOL_MODELS = 200
_CAP = "m.cap = pyo.Constraint(expr=m.lot_size <= 50); m.floor = pyo.Constraint(expr={})"
_MARKDOWN = EXAMPLES / "laws" / "markdown_time.py"
HARD_ROWS: dict[str, tuple] = {
    "a cap on peak stock": (EXAMPLES / "cold_room.py", 16_000, 15),
    "a rebate": ("m.invoice = pyo.Expr_if(m.lot_size >= 120, 0.97, 1) * m.invoice.expr", 16_000, 8),
    "a conflict that is proved": (_CAP.format("m.peak_stock >= 80"), 2_000, 1),
    "a conflict that is searched for": (_CAP.format("m.peak_stock**1.5 >= 700"), 100, 1),
    "a chosen markdown time": (_MARKDOWN, 20, 0.1, "--set=order_cost=300"),
}
"""The extension, as a file or a line; the rows; the target; and any more flags."""
# A child's peak memory starts at its parent's, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


class Ratio(NamedTuple):
    """A figure and the range that it should lie in."""

    label: str
    value: float
    least: float = 0
    most: float = np.inf


class Table:
    """Some scenarios, as CSV files of any length."""

    def __init__(self, frame: pd.DataFrame, folder: Path, share: float) -> None:
        self.header, *self.lines = frame.to_csv(index=False).encode().splitlines(True)
        self.folder, self.share = folder, share

    @classmethod
    def of_families(cls, families: tuple[str, ...], folder: Path, share: float) -> "Table":
        """From each in turn."""
        count = int(DISTINCT * share / len(families)) + 1
        drawn = zip(*(draw(family, count) for family in families), strict=True)
        return cls(pd.DataFrame(inputs for turn in drawn for inputs in turn), folder, share)

    def write(self, rows: int) -> tuple[str, int]:
        """The file, and how many rows it has in a run of this size."""
        rows, path = max(int(rows * self.share), 9), self.folder / "table.csv"
        with path.open("wb") as file:
            file.write(self.header)
            for first in range(0, rows, len(self.lines)):
                file.write(b"".join(self.lines[: rows - first]))
        return str(path), rows

    def run(self, rows: int, solver: str, jobs: int = 1, *flags: str) -> tuple[float, float]:
        """Seconds a row and peak megabytes of `acc-epq batch`, on as many cores as jobs."""
        (table, rows), output = self.write(rows), self.folder / f"{solver}.parquet"
        command = [*COMMAND, "batch", table, f"-o{output}", f"--solver={solver}", f"--jobs={jobs}"]
        began = time.perf_counter()
        child = subprocess.run(
            [sys.executable, "-c", MEASURE, *command, *flags],
            stdout=subprocess.PIPE,
            preexec_fn=lambda: os.sched_setaffinity(0, CORES[:jobs]),
        )
        seconds, memory = time.perf_counter() - began, int(child.stdout) / 1024
        words = ["status", "solver"]
        results = pq.read_table(output, columns=words, read_dictionary=words).to_pandas()
        if len(results) != rows or results["status"].isin(["failed", "invalid"]).any():
            sys.exit(f"{solver} did not answer every row")
        print(
            f"  {solver:8} {rows:10,} rows, {jobs} job(s): {seconds:5.1f} s, "
            f"{1e6 * seconds / rows:8,.1f} µs a row, {memory:3.0f} MB, "
            f"{results['solver'].ne(solver).sum():,} rows handed on"
        )
        return seconds / rows, memory

    def run_baseline(self, rows: int) -> float:
        """Seconds a row, without start-up. It is marked against the last run of `ipopt`."""
        (table, rows), output = self.write(rows), str(self.folder / "baseline.csv")
        seconds = timed(lambda: baseline.main(table, output))
        ours = pd.read_parquet(self.folder / "ipopt.parquet")[:rows]
        theirs = pd.read_csv(output)["profit"]
        is_right = np.select(
            [ours["status"] == "optimal", ours["status"] == "unprofitable"],
            [np.isclose(theirs, ours["profit"], 1e-6, 0), np.isfinite(theirs) & (theirs <= 0)],
            theirs == -np.inf,
        )
        print(
            f"  baseline {rows:10,} rows: {seconds:5.1f} s, {1e3 * seconds / rows:.1f} ms a row; "
            f"{is_right.sum():,} right"
        )
        return seconds / rows


def start_up(repeats: int) -> float:
    """The time of `acc-epq solve example-1` over that of importing Pyomo and CasADi."""

    def seconds(*command: str) -> float:
        return timed(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))

    pairs = [(seconds(*COMMAND, "solve", "example-1"), seconds(*IMPORTS)) for _ in range(repeats)]
    ours, theirs = (median(times[1:]) for times in zip(*pairs, strict=True))  # the first compiles
    print(f"start-up: {ours:.2f} s; the imports alone {theirs:.2f} s")
    return ours / theirs


def ratios(folder: Path, share: float) -> Iterator[Ratio]:
    """Run everything, printing each measurement."""
    yield Ratio("start-up over the imports", start_up(8 if share == 1 else 3), most=1.75)
    yield Ratio("a warm solve with all features over a plain one", wider_cost(), most=10)
    yield Ratio("a warm solve of an everyday business over a typical one", everyday_cost(), most=10)
    for label, families, for_ipopt, for_baseline in (
        ("all nine families", FAMILIES, 4_000, 135),
        ("typical", ("typical",), 16_000, 400),
    ):
        print(label)
        table = Table.of_families(families, folder, share)
        ipopt, _ = table.run(for_ipopt, "ipopt")
        ordinary = table.run_baseline(for_baseline)
        newton, memory = table.run(1_000_000, "newton")
        yield Ratio(f"ipopt over the baseline, {label}", ordinary / ipopt, 10)
        yield Ratio(f"newton over the baseline, {label}", ordinary / newton, 1000)
    print_split(*table.write(200_000), folder)
    yield Ratio("two jobs over one, ipopt", ipopt / table.run(for_ipopt, "ipopt", 2)[0], 1.8)
    one, two = (table.run(6 * for_ipopt, "ipopt", jobs)[0] for jobs in (1, 2))
    yield Ratio("two jobs over one, with six times the rows", one / two, 1.8)
    for label, flag in (
        ("an added constraint", f"--extend={EXAMPLES / 'cold_room.py'}"),
        ("backorders", "--set=backorder_cost=5"),
    ):
        one, two = (table.run(for_ipopt, "ipopt", jobs, flag)[0] for jobs in (1, 2))
        yield Ratio(f"ipopt with {label} over the baseline", ordinary / one, 8)
        yield Ratio(f"two jobs over one, with {label}", one / two, 1.7)
    longest, most_memory = table.run(10_000_000, "newton")
    yield Ratio("time for ten times the rows, newton", 10 * longest / newton, most=11)
    yield Ratio("peak MB, newton", max(memory, most_memory), most=500)
    yield from hard_rows(folder, share)
    middle, slowest = first_solves(max(int(POOL_MODELS * share), 4))
    yield Ratio("the median model of the tester's pool over Weibull's law", middle, most=1)
    yield Ratio("its slowest model over Weibull's law", slowest, most=10)


def hard_rows(folder: Path, share: float) -> Iterator[Ratio]:
    """Example 1 with `lot` and unit costs from 1 to 15, under extensions that make it hard."""
    print("hard rows")
    lot = stated_inputs(load_scenario("example-1").replace(procurement="lot"))
    costs = np.random.default_rng(0).uniform(1, 15, DISTINCT)
    table = Table(pd.DataFrame(lot | {"unit_cost": costs}), folder, share)
    table.run(400, "ipopt")
    ordinary = table.run_baseline(400)
    for label, (extension, rows, least, *flags) in HARD_ROWS.items():
        path = extension
        if isinstance(extension, str):
            path = folder / "extension.py"
            path.write_text(f"import pyomo.environ as pyo\ndef extend(m):\n    {extension}\n")
        seconds, _ = table.run(rows, "ipopt", 1, f"--extend={path}", *flags)
        yield Ratio(f"{label} over the baseline", ordinary / seconds, least)


def main() -> int:
    """Print each run, then each ratio beside its target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    is_quick = parser.parse_args().quick
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    print(describe_machine())
    os.sched_setaffinity(0, CORES[:1])
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, so every command here may keep its own.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = folder
        found = list(ratios(Path(folder), 0.02 if is_quick else 1))
    missed = 0
    for label, value, least, most in found:
        met = least <= value <= most
        target = f"at least {least}" if least else f"at most {most}"
        print(f"{label}: {value:,.3f} ({target}: {'met' if met else 'MISSED'})")
        missed += not met
    return int(missed > 0 and not is_quick)


if __name__ == "__main__":
    sys.exit(main())
