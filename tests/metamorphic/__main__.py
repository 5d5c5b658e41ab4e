"""Try many seeded models, and print each that breaks a relation. The exit code is 1 if any does."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from .hunt import try_seed
from .question import Question

CONTEXT = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")


def try_apart(seed, shrink):
    """In a process of its own, since a solver that crashes takes the process with it."""
    with ProcessPoolExecutor(1, CONTEXT) as process:
        try:
            return process.submit(try_seed, seed, shrink).result()
        except BrokenProcessPool:
            print(f"{seed} ends the process\n    {Question.drawn(seed)}", flush=True)
            return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--shrink", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    multiprocessing.set_forkserver_preload(["metamorphic.hunt", "scipy.optimize"])
    seeds = range(options.first, options.first + options.count)
    with ThreadPoolExecutor(options.jobs) as threads:
        broken = sum(threads.map(partial(try_apart, shrink=options.shrink), seeds))
    print(f"{broken} of {options.count} models break a relation")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
