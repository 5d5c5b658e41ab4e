"""Batch throughput against the ordinary script, as ratios from one run. Linux only.

Every figure is the wall time of a whole command, CSV to CSV, start-up included. The exit code is
1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from acc_epq.runners import generate_scenarios
from acc_epq.runners.studies.families import FAMILIES
from acc_epq.runners.studies.machine import describe_machine

BASELINE = [sys.executable, str(Path(__file__).with_name("baseline.py"))]
BATCH = [sys.executable, "-c", "from acc_epq.runners.cli import main; main()", "batch"]
DISTINCT = 100_000
# A child's peak memory starts at its parent's, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


class Run(NamedTuple):
    """Milliseconds a row, peak megabytes, and how many rows IPOPT answered."""

    pace: float
    memory: float
    by_ipopt: int


def draw(families: tuple[str, ...]) -> pd.DataFrame:
    """Scenarios from the families, shuffled."""
    scenarios = generate_scenarios(-(-DISTINCT // len(families)), families)
    frame = pd.DataFrame(scenario.model_dump() for scenario in scenarios)
    return frame.sample(DISTINCT, random_state=0)


def measure(frame: pd.DataFrame, rows: int, solver: str, jobs: int = 1) -> Run:
    """Run one command on as many cores as it has jobs."""
    with tempfile.TemporaryDirectory() as folder:
        table, output = f"{folder}/table.csv", f"{folder}/results.csv"
        for first in range(0, rows, DISTINCT):
            frame[: rows - first].to_csv(table, mode="a", header=not first, index=False)
        command = [*BATCH, table, "-o", output, "--solver", solver, "--jobs", str(jobs)]
        if solver == "baseline":
            command = [*BASELINE, table, output]
        cores = sorted(os.sched_getaffinity(0))[:jobs]
        began = time.perf_counter()
        child = subprocess.run(
            [sys.executable, "-c", MEASURE, *command],
            stdout=subprocess.PIPE,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        seconds = time.perf_counter() - began
        results = pd.read_csv(output, usecols=lambda name: name in ("profit", "solver", "status"))
    if len(results) != rows or ("status" in results and results["status"].eq("failed").any()):
        sys.exit(f"{solver} did not answer every row")
    by_ipopt = int(results["solver"].eq("ipopt").sum()) if "solver" in results else 0
    run = Run(1000 * seconds / rows, int(child.stdout) / 1024, by_ipopt)
    print(
        f"  {solver:8} {rows:9,} rows, {jobs} job(s): {seconds:6.1f} s, {run.pace:7.3f} ms a row, "
        f"{run.memory:4.0f} MB" + f", {by_ipopt:,} fell back" * (solver == "newton"),
        flush=True,
    )
    return run


def main() -> int:
    """Print each run, then each ratio beside its target."""
    print(describe_machine())
    ratios: list[tuple[str, float, float, float | None]] = []
    for label, families in (("all nine families", FAMILIES), ("typical", ("typical",))):
        print(label)
        frame = draw(families)
        baseline = measure(frame, 1_000, "baseline")
        ipopt, newton = measure(frame, 8_000, "ipopt"), measure(frame, 100_000, "newton")
        ratios.append((f"ipopt over the baseline, {label}", baseline.pace / ipopt.pace, 4, None))
        ratios.append(
            (f"newton over the baseline, {label}", baseline.pace / newton.pace, 100, None)
        )
    two_jobs, million = measure(frame, 8_000, "ipopt", 2), measure(frame, 1_000_000, "newton")
    ratios += [
        ("two jobs over one, ipopt", ipopt.pace / two_jobs.pace, 1.7, None),
        ("time for 1,000,000 rows over 100,000", 10 * million.pace / newton.pace, 0, 11),
        ("peak GB for 1,000,000 rows", million.memory / 1024, 0, 1),
    ]
    missed = 0
    for label, ratio, least, most in ratios:
        met = least <= ratio <= (most or ratio)
        target = f"at most {most}" if most else f"at least {least}"
        print(f"{label}: {ratio:.2f} ({target}: {'met' if met else 'MISSED'})")
        missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
