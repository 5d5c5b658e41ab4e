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
MOST_AGAINST_APART, MOST_FOR_TEN_TIMES = 10, 15


def draws(count: int) -> pd.DataFrame:
    """Lognormal inputs. The credit period is among them, so the draws fall in different cases."""
    rng = np.random.default_rng(0)
    return pd.DataFrame({n: getattr(BASE, n) * rng.lognormal(0, 0.25, count) for n in UNCERTAIN})


def seconds(run: Callable[..., object], count: int) -> float:
    """Processor time for so many draws, all of which must be answered."""
    table, began = draws(count), time.process_time()
    status = getattr(run(table, base=BASE), "status", None)
    spent = time.process_time() - began
    if not np.all(status == "optimal"):
        raise RuntimeError(f"{count} draws were not solved")
    return spent


def main() -> int:
    """Print each ratio beside its target."""
    logging.getLogger("acc_epq.tables").setLevel(logging.ERROR)
    for run in (run_batch, solve_robust):
        seconds(run, 20)  # compiles the models
    apart, missed = seconds(run_batch, 1000), False
    for goal in sys.argv[1:] or ("mean", "worst", "cvar"):
        few, many = (seconds(partial(solve_robust, goal=goal), count) for count in (100, 1000))
        print(
            f"{goal}: 1,000 draws cost {many / apart:.1f} times solving them apart (at most "
            f"{MOST_AGAINST_APART}), and {many / few:.1f} times 100 (at most {MOST_FOR_TEN_TIMES})"
        )
        missed |= many > MOST_AGAINST_APART * apart or many > MOST_FOR_TEN_TIMES * few
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
