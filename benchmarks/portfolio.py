"""What two shared limits cost over solving the products apart, and how that scales.

Times are CPU time in one process, each after the models that `solve` keeps have been compiled.
An argument replaces the count of 100 products. The exit code is 1 if a target is missed.
"""

import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from acc_epq.runners import generate_scenarios, solve, solve_portfolio
from acc_epq.runners.studies.machine import describe_machine

MOST_OVER_APART, MOST_FOR_TENFOLD = 20, 15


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


def main(count: int = 100) -> int:
    """Print the ratios."""
    print(describe_machine())
    loose, tight = measure(count, 0.3, 0.35), measure(count, 0.04, 0.05)
    large = measure(10 * count, 0.3, 0.35)
    growth = large[1] / loose[1]
    print(f"Ten times the products cost {growth:.1f} times as much (at most {MOST_FOR_TENFOLD})")
    is_quick = all(together <= MOST_OVER_APART * alone for alone, together, _ in (loose, tight))
    is_solved = all(solved for _, _, solved in (loose, tight, large))
    return int(not (is_quick and is_solved and growth <= MOST_FOR_TENFOLD))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
