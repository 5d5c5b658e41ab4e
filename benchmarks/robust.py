"""What one policy for many draws costs, against solving those draws apart with `run_batch`.

Every figure is a ratio of processor times from one run. The exit code is 1 if a target is missed.
Name goals as arguments to run only those.
"""

import logging
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from acc_epq.runners import load_scenario, run_batch, solve_robust

BASE = load_scenario("example-1").replace(procurement="lot")
UNCERTAIN = ("market_size", "price_sensitivity", "deterioration_rate", "unit_cost", "credit_period")
MOST_AGAINST_APART = 10
"""The target for 1,000 draws, as a multiple of the time to solve them apart."""
MOST_FOR_TEN_TIMES = 15
"""The target for 1,000 draws, as a multiple of the time for 100."""


def draws(count: int) -> pd.DataFrame:
    """Lognormal inputs. The credit period is among them, so the draws fall in different cases."""
    rng = np.random.default_rng(0)
    columns = {name: getattr(BASE, name) * rng.lognormal(0, 0.25, count) for name in UNCERTAIN}
    return pd.DataFrame(columns)


def seconds(run: Callable[..., object], count: int) -> float:
    """Processor time for so many draws, all of which must be answered."""
    table = draws(count)
    began = time.process_time()
    status = getattr(run(table, base=BASE), "status", None)  # one status, or a column of them
    spent = time.process_time() - began
    if not np.all(status == "optimal"):
        raise RuntimeError(f"{count} draws were not solved")
    return spent


def main() -> int:
    """Print each ratio beside its target."""
    logging.getLogger("acc_epq.tables").setLevel(logging.ERROR)
    for run in (run_batch, solve_robust):
        seconds(run, 20)  # compiles the models
    apart = seconds(run_batch, 1000)
    is_missed = False
    for goal in sys.argv[1:] or ("mean", "worst", "cvar"):
        solve_for_goal = partial(solve_robust, goal=goal)
        few = seconds(solve_for_goal, 100)
        many = seconds(solve_for_goal, 1000)
        print(
            f"{goal}: 1,000 draws cost {many / apart:.1f} times solving them apart (at most "
            f"{MOST_AGAINST_APART}), and {many / few:.1f} times 100 (at most {MOST_FOR_TEN_TIMES})"
        )
        if many > MOST_AGAINST_APART * apart or many > MOST_FOR_TEN_TIMES * few:
            is_missed = True
    return 1 if is_missed else 0


if __name__ == "__main__":
    sys.exit(main())
