"""Try many seeded models, and print each that breaks a relation. The exit code is 1 if any does."""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from .hunt import first_breach, shrunk
from .question import Question


def try_seed(seed, shrink):
    began = time.perf_counter()
    breach = first_breach(Question.drawn(seed))
    seconds = time.perf_counter() - began
    outcome = str(shrunk(breach) if shrink else breach) if breach else "holds"
    print(f"{seed} ({seconds:.1f} s) {outcome}", flush=True)
    return bool(breach)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--shrink", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.jobs) as pool:
        broken = sum(pool.map(partial(try_seed, shrink=options.shrink), seeds))
    print(f"{broken} of {options.count} models break a relation")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
