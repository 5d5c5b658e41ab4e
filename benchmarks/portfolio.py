"""What two shared limits, or one line, cost over solving the products apart, and how that scales.

Times are CPU time in one process, each after the models that `solve` keeps have been compiled.
An argument replaces the count of 100 products. The exit code is 1 if a target is missed.
"""

import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd

from acc_epq.formulation import Scenario
from acc_epq.runners import generate_scenarios, solve, solve_portfolio
from acc_epq.runners.studies.machine import describe_machine

MOST_OVER_APART, MOST_FOR_ONE_LINE, MOST_FOR_TENFOLD = 20, 60, 15


def measure(count: int, stock: float, money: float) -> tuple[float, float, bool]:
    """Seconds apart and together, and whether the plan is optimal with both limits binding.

    The caps are these shares of the stock, and of the money in lots, that the products use apart.
    """
    scenarios = [s.replace(procurement="lot") for s in generate_scenarios(count, ["typical"])]
    for scenario in scenarios[:20]:
        solve(scenario)
    began = time.process_time()
    apart = [solve(scenario) for scenario in scenarios]
    alone = time.process_time() - began
    share = {
        "peak_stock": stock * sum(s.peak_stock or 0 for s in apart),
        "unit_cost*lot_size": money * sum(s.scenario.unit_cost * (s.lot_size or 0) for s in apart),
    }
    began = time.process_time()
    result = solve_portfolio({scenario.name: scenario for scenario in scenarios}, share=share)
    together = time.process_time() - began
    print(
        f"{count:,} products, caps of {stock:.0%} and {money:.0%}: {result.status}, "
        f"{len(result.dropped)} dropped; {alone:.1f} s apart, {together:.1f} s together: "
        f"{together / alone:.1f} times",
        flush=True,
    )
    return alone, together, result.status == "optimal" and all(result.shadow_prices.values())


def measure_line(count: int) -> tuple[float, float, bool]:
    """The same for one line. Apart, the products would keep it busy for 120% of the time."""
    scenarios = [s.replace(procurement="lot") for s in generate_scenarios(count, ["typical"])]
    demands = [solve(scenario).demand or 1 for scenario in scenarios]
    scenarios = [
        s.replace(P=demand * count / 1.2) for s, demand in zip(scenarios, demands, strict=True)
    ]
    began = time.process_time()
    for scenario in scenarios:
        solve(scenario)
    alone = time.process_time() - began
    table = pd.DataFrame(map(Scenario.model_dump, scenarios)).assign(changeover_time=0.01 / count)
    began = time.process_time()
    result = solve_portfolio(table, one_line=True)
    together = time.process_time() - began
    print(
        f"{count:,} products on one line: {result.status}, {len(result.dropped)} dropped; "
        f"{alone:.2f} s apart, {together:.1f} s together: {together / alone:.1f} times",
        flush=True,
    )
    return alone, together, result.status == "optimal"


def main(count: int = 100) -> int:
    """Print the ratios."""
    print(describe_machine(), flush=True)
    loose, tight = measure(count, 0.3, 0.35), measure(count, 0.04, 0.05)
    large = measure(10 * count, 0.3, 0.35)
    growth = large[1] / loose[1]
    print(f"Ten times the products cost {growth:.1f} times as much (at most {MOST_FOR_TENFOLD})")
    is_quick = all(together <= MOST_OVER_APART * alone for alone, together, _ in (loose, tight))
    is_solved = all(solved for _, _, solved in (loose, tight, large))
    few, many = measure_line(30), measure_line(300)
    print(f"Ten times the products on one line cost {many[1] / few[1]:.1f} times as much")
    is_quick &= few[1] <= MOST_FOR_ONE_LINE * few[0] and many[1] <= MOST_FOR_TENFOLD * few[1]
    is_solved &= few[2] and many[2]
    return int(not (is_quick and is_solved and growth <= MOST_FOR_TENFOLD))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
