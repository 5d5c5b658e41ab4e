"""The measurements of throughput.py that are taken inside one process."""

import io
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np

from acc_epq.runners import generate_scenarios, load_scenario, solve
from acc_epq.runners.cli import app
from acc_epq.runners.fast import rows as many
from acc_epq.runners.nlp.kkt import judge
from acc_epq.runners.nlp.multipliers import Multipliers
from acc_epq.runners.nlp.piece import Piece
from acc_epq.runners.output.checkpoint import Checkpoint
from acc_epq.runners.pieces.models import Models
from acc_epq.runners.solvers.newton import box_model
from acc_epq.runners.studies import batch, solve_rows
from acc_epq.runners.tables.result_columns import ResultColumns

EXAMPLES = Path(__file__).parents[1] / "examples"
ALL_FEATURES = {
    "annualisation": "annuity",
    "customer_credit_period": 0.05,
    "backorder_cost": 5,
    "backlog_fraction": 0.8,
    "lost_sale_cost": 1,
    "deterioration_shape": 2,
    "shelf_life": 0.5,
}
_STAGES = [
    ("solving", solve_rows, "_solve_plain_rows"),
    ("solving", solve_rows, "_solve_row"),
    ("grid", many, "grid_starts"),
    ("steps", many, "projected_newton"),
    ("checking", many, "check_planar_kkt"),
    ("writing", ResultColumns, "to_arrow"),
    ("writing", Checkpoint, "save"),
    ("writing", batch, "write_table"),
]


def timed(work: Callable[[], Any]) -> float:
    """Its wall time in seconds."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def wider_cost() -> float:
    """The time of a warm `solve` with all of the wider model, over that of a plain one."""
    plain = load_scenario("example-1")
    both = plain, plain.replace(**ALL_FEATURES)
    pairs = [[timed(partial(solve, scenario)) for scenario in both] for _ in range(15)]
    short, long = (median(times) for times in zip(*pairs, strict=True))
    print(f"a warm solve: {1e3 * short:.1f} ms; with all features {1e3 * long:.1f} ms")
    return long / short


def everyday_cost() -> float:
    """The time of a warm `solve` of an everyday business, over that of a typical scenario."""
    seconds = []
    for family in ("everyday", "typical"):
        scenarios = generate_scenarios(40, [family])
        seconds.append(median(min(timed(partial(solve, s)) for _ in range(2)) for s in scenarios))
    return seconds[0] / seconds[1]


def _general_check(count: int = 4096) -> float:
    """Microseconds to judge and price the optima of one row's three cases, in a table."""
    scenario, seconds = load_scenario("example-1"), 0.0
    for case, best in zip(Models().cases(scenario), solve(scenario).cases, strict=True):
        table = replace(case, values=np.tile(case.values, (count, 1)))
        points = np.tile([best.price or 0, best.cycle_time or 0], (count, 1))
        seconds += min(timed(partial(_judge_and_price, table, points)) for _ in range(3))
    return 1e6 * seconds / count


def _judge_and_price(table: Piece, points: Any) -> None:
    Multipliers(table, judge(table, points).x).shadow_price("max_cycle_time")


def print_split(table: str, rows: int, folder: Path) -> None:
    """Where `newton` spends its time, and the floor under that."""
    spent: dict[str, float] = defaultdict(float)

    def clocked(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments, **options)
            spent[stage] += 1e6 * (time.perf_counter() - began) / rows
            return result

        return call

    command = ["batch", table, f"-o{folder}/split.parquet", "--solver=newton", "--jobs=1"]
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), ExitStack() as stack:
        for stage, owner, name in _STAGES:
            stack.enter_context(patch.object(owner, name, clocked(stage, getattr(owner, name))))
        clocked("all", app)(command, standalone_mode=False)
    print(
        f"  newton, µs a row of {rows:,}: "
        f"reading {spent['all'] - spent['solving'] - spent['writing']:.1f}, "
        f"solving {spent['solving'] - spent['checking']:.1f} "
        f"(grid {spent['grid']:.1f}, steps {spent['steps']:.1f}), "
        f"checking {spent['checking']:.1f}, writing {spent['writing']:.1f}"
    )
    print(f"  the check of solve, in place of newton's own: {_general_check():.1f} µs a row")
    floors = []
    for case in Models().cases(load_scenario("example-1")):
        columns = np.outer([30, 0.5, *case.values], np.ones(count := 4096))
        evaluate = partial(box_model(case.program), *columns)
        floors.append(1e6 * median(timed(evaluate) for _ in range(50)) / count)
    print(f"  the floor, one profit with gradient and Hessian: {np.mean(floors):.2f} µs")
