"""What laws and integrals cost: first solves against Weibull's, warm ones against a plain one."""

import argparse
import os
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median

from in_process import EXAMPLES, timed  # type: ignore[import-not-found]

from acc_epq.runners import load_scenario
from acc_epq.runners.run import Run
from acc_epq.runners.solve import solve_with

_WITH_INTEGRALS = ("chung_huang", "huang", "two_stores")
_FIRST_SOLVE = """
import runpy, sys, time
from acc_epq.runners import load_scenario, solve
scenario = load_scenario("example-1").replace(procurement="lot")
solve(scenario)
extend = runpy.run_path(sys.argv[1])["extend"] if sys.argv[1:] else None
began = time.perf_counter()
solve(scenario if extend else scenario.replace(theta=2, deterioration_shape=2), extend=extend)
print(time.perf_counter() - began)
"""


def first_solve(*recipe: Path, package: str = "") -> float:
    """Seconds in a new process, under a recipe or else under Weibull's law. The best of three."""
    command = [sys.executable, "-c", _FIRST_SOLVE, *map(str, recipe)]
    environment = os.environ | {"PYTHONPATH": package}
    return min(float(subprocess.check_output(command, env=environment)) for _ in range(3))


def main() -> None:
    """Print both ratios for each recipe, and what an integral costs against a law."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="", help="a folder with another release's acc_epq")
    weibull = first_solve(package=parser.parse_args().against)
    print(f"a first solve under Weibull's law: {weibull:.2f} s")
    scenario = load_scenario("example-1").replace(procurement="lot")
    laws = sorted((EXAMPLES / "laws").glob("*.py"))
    integrals = [EXAMPLES / "classics" / f"{name}.py" for name in _WITH_INTEGRALS]
    firsts = {}
    for recipe in (*laws, *integrals):
        extend = runpy.run_path(str(recipe))["extend"]
        # A Run keeps its compiled models, as it does for the rows of a table.
        both = [partial(solve_with, scenario, run) for run in (Run(), Run(extend=extend))]
        plain, warm = map(median, zip(*(map(timed, both) for _ in range(9)), strict=True))
        first = firsts[recipe] = first_solve(recipe) / weibull
        print(f"{recipe.stem:14} first {first:.1f} times that; warm {warm / plain:.1f} times plain")
    usual_law = median(firsts[recipe] for recipe in laws)
    for recipe in integrals:
        print(f"{recipe.stem:14} first {firsts[recipe] / usual_law:.1f} times the median law's")


if __name__ == "__main__":
    main()
