"""What two shared limits, or one line, cost over solving the products apart, and how that scales.

Times are CPU time in one process, each after the models that `solve` keeps have been compiled.
An argument replaces the count of 100 products. The exit code is 1 if a target is missed.
"""

import os
import sys
import time
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd

from acc_epq.formulation import Scenario
from acc_epq.runners import generate_scenarios, solve, solve_portfolio
from acc_epq.runners.studies.machine import describe_machine

MOST_OVER_APART = 20
"""The target under shared caps: at most this many times the time of solving the products apart."""
MOST_FOR_ONE_LINE = 20
"""The same on one line."""
MOST_FOR_TENFOLD = 15
"""Ten times the products may take this many times as long."""
WARM_UP = 20
"""The products that are solved before the clock starts, so that their models are compiled."""
LINE_LOAD = 1.2
"""The share of the time for which the products, solved apart, would keep the line busy."""


class Timing(NamedTuple):
    """The seconds that some products take, and whether the answer is the one expected."""

    apart: float
    together: float
    is_solved: bool


def typical_products(count: int) -> list[Scenario]:
    """Scenarios of the typical family, in which the goods are paid for."""
    scenarios = generate_scenarios(count, ["typical"])
    return [scenario.replace(procurement="lot") for scenario in scenarios]


def measure_caps(count: int, stock: float, money: float) -> Timing:
    """Under two caps. It counts as solved if the plan is optimal, with both limits binding.

    The caps are these shares of the stock, and of the money in lots, that the products use apart.
    """
    scenarios = typical_products(count)
    for scenario in scenarios[:WARM_UP]:
        solve(scenario)
    began = time.process_time()
    solutions = [solve(scenario) for scenario in scenarios]
    apart = time.process_time() - began

    stock_apart = sum(best.peak_stock or 0 for best in solutions)
    money_apart = sum(best.scenario.unit_cost * (best.lot_size or 0) for best in solutions)
    share = {"peak_stock": stock * stock_apart, "unit_cost*lot_size": money * money_apart}
    began = time.process_time()
    result = solve_portfolio({scenario.name: scenario for scenario in scenarios}, share=share)
    together = time.process_time() - began
    print(
        f"{count:,} products, caps of {stock:.0%} and {money:.0%}: {result.status}, "
        f"{len(result.dropped)} dropped; {apart:.1f} s apart, {together:.1f} s together: "
        f"{together / apart:.1f} times",
        flush=True,
    )
    is_solved = result.status == "optimal" and all(result.shadow_prices.values())
    return Timing(apart, together, is_solved)


def measure_line(count: int) -> Timing:
    """On one line, of which each product would take an equal share if it were solved apart."""
    scenarios = []
    for scenario in typical_products(count):
        demand = solve(scenario).demand or 1
        scenarios.append(scenario.replace(production_rate=demand * count / LINE_LOAD))
    began = time.process_time()
    for scenario in scenarios:
        solve(scenario)
    apart = time.process_time() - began

    table = pd.DataFrame([scenario.model_dump() for scenario in scenarios])
    table["changeover_time"] = 0.01 / count
    began = time.process_time()
    result = solve_portfolio(table, one_line=True)
    together = time.process_time() - began
    print(
        f"{count:,} products on one line: {result.status}, {len(result.dropped)} dropped; "
        f"{apart:.2f} s apart, {together:.1f} s together: {together / apart:.1f} times",
        flush=True,
    )
    return Timing(apart, together, result.status == "optimal")


def main(count: int = 100) -> int:
    """Print the ratios, and return the exit code."""
    print(describe_machine(), flush=True)
    loose = measure_caps(count, stock=0.3, money=0.35)
    tight = measure_caps(count, stock=0.04, money=0.05)
    large = measure_caps(10 * count, stock=0.3, money=0.35)
    growth = large.together / loose.together
    print(f"Ten times the products cost {growth:.1f} times as much (at most {MOST_FOR_TENFOLD})")
    few = measure_line(30)
    many = measure_line(300)
    line_growth = many.together / few.together
    print(f"Ten times the products on one line cost {line_growth:.1f} times as much")
    targets_met = [
        all(timing.is_solved for timing in (loose, tight, large, few, many)),
        loose.together <= MOST_OVER_APART * loose.apart,
        tight.together <= MOST_OVER_APART * tight.apart,
        few.together <= MOST_FOR_ONE_LINE * few.apart,
        growth <= MOST_FOR_TENFOLD,
        line_growth <= MOST_FOR_TENFOLD,
    ]
    return 0 if all(targets_met) else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
