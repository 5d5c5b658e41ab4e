"""First solves of the metamorphic tester's models, each in a process of its own. Linux only."""

import gc
import multiprocessing
import sys
import time
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from statistics import median

from acc_epq.formulation import InputError
from acc_epq.runners import solve
from acc_epq.runners.solve import solve_with

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
questions = import_module("metamorphic.question")

WEIBULL = questions.Question({"deterioration_rate": 2, "deterioration_shape": 2})
FIRST_SEED = 1000


def _seconds(seed: int | None) -> float:
    """Of a drawn model, or else of Weibull's law. A refusal takes time too."""
    question = WEIBULL if seed is None else questions.Question.drawn(seed)
    began = time.process_time()
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        solve_with(question.scenario, question.run())
    return time.process_time() - began


def first_solves(count: int) -> tuple[float, float]:
    """The median and the longest time, each over that of a first solve under Weibull's law."""
    gc.set_threshold(20_000)  # as the command does
    import_module("scipy.optimize")
    solve(questions.EXAMPLE)
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as processes:
        weibull = median(processes.map(_seconds, [None] * 3, chunksize=1))
        seconds = processes.map(_seconds, seeds, chunksize=1)
    slowest, seed = max(zip(seconds, seeds, strict=True))
    print(
        f"{count} models of the pool: median {median(seconds):.2f} s, slowest {slowest:.1f} s "
        f"(seed {seed}); Weibull's law {weibull:.2f} s"
    )
    return median(seconds) / weibull, slowest / weibull
