"""Trials set against the best profit known, as the tables of a comparison."""

import statistics
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from .design import Task
from .trial import FEASIBLE, Trial

OPTIMAL_GAP = 1e-6
"""The relative gap to the best profit known, up to which a feasible point is `optimal`."""
NOT_APPLICABLE = "not applicable"
NO_OPTIMUM = ("unprofitable", "infeasible")
"""The statuses of a problem in which there is no optimum to find."""
_STRICTLY_FEASIBLE = FEASIBLE / 1000
"""Only such a point can raise the best profit known. One further out may earn more than the
optimum, and make right answers look suboptimal."""
_SCORED_STATUSES = ("optimal", "suboptimal", "failed")
"""Those that say how a solver did."""
_FUNCTIONS = ("objective", "gradient", "constraints", "jacobian", "hessian")
_COUNTS = ("case", "iterations", *(f"evaluations.{name}" for name in _FUNCTIONS))
_TEXTS = ("scenario", "solver", "status", "solver_status", "message", "start")
"""With `_COUNTS`, the columns that are no floats. pandas cannot tell from one that is all None."""


class Reference(NamedTuple):
    """What `solve` finds, so that solvers are not measured against each other's failures only."""

    status: str
    profit: float | None
    floor: float
    """The profit that a policy must beat. It is −inf where demand is given."""


References = Mapping[tuple[int, int | None], Reference]
"""By a scenario's row and a case, or None for all three."""


class Measured(NamedTuple):
    """A task, and each solver's trial of it by label."""

    task: Task
    trials: dict[str, Trial]


def table_of_runs(measured: list[Measured], references: References) -> pd.DataFrame:
    """A row for each task and solver, in that order."""
    best_profits = _best_profits(measured, references)
    rows = []
    for task, trials in measured:
        problem = (task.row, task.case)
        for label, trial in trials.items():
            status, gap = _status_and_gap(trial, best_profits[problem], references[problem])
            name = task.instance.scenario.name or str(task.row + 1)
            row = {"scenario": name, "solver": label, "status": status}
            rows.append(row | _columns_of(task, trial, gap))
    runs = pd.DataFrame(rows)
    numbers = runs.columns.drop(list(_TEXTS))
    return runs.astype({name: "Int64" if name in _COUNTS else float for name in numbers})


def _columns_of(task: Task, trial: Trial, gap: float | None) -> dict[str, object]:
    times = trial.solve_times
    return {
        "solver_status": trial.solver_status,
        "message": trial.message,
        "case": task.case or trial.case,
        "price": trial.price,
        "cycle_time": trial.cycle_time,
        "profit": trial.profit,
        "gap": gap,
        "violation": trial.violation,
        "kkt_residual": trial.kkt_residual,
        "iterations": trial.iterations,
        **{f"evaluations.{name}": _count_of(name, trial) for name in _FUNCTIONS},
        "setup_time": trial.setup_time,
        "solve_time": statistics.median(times) if times else None,
        "solve_time_min": min(times, default=None),
        "solve_time_max": max(times, default=None),
        "start": task.start,
        "start.price": trial.start.get("price"),
        "start.cycle_time": trial.start.get("cycle_time"),
    }


def _count_of(function: str, trial: Trial) -> int | None:
    """Of a solver that counts any evaluations, 0 for a function that it never needed."""
    return trial.evaluations.get(function, 0) if any(trial.evaluations.values()) else None


def _best_profits(
    measured: list[Measured], references: References
) -> dict[tuple[int, int | None], float]:
    """For each problem, the highest profit known from any start, or else its floor."""
    best = {
        problem: reference.profit or reference.floor for problem, reference in references.items()
    }
    for task, trials in measured:
        problem = (task.row, task.case)
        profits = [best[problem]]
        for trial in trials.values():
            if trial.profit and (trial.violation or 0) <= _STRICTLY_FEASIBLE:
                profits.append(trial.profit)
        best[problem] = max(profits)
    return best


def _status_and_gap(
    trial: Trial, best_profit: float, reference: Reference
) -> tuple[str, float | None]:
    has_no_optimum = best_profit <= reference.floor and reference.status in NO_OPTIMUM
    if has_no_optimum:  # so not to crash or hang is enough
        has_crashed_or_hung = trial.applies and not trial.solve_times
        return ("failed" if has_crashed_or_hung else reference.status), None
    if not trial.applies:
        return NOT_APPLICABLE, None
    is_feasible = (trial.violation or 0) <= FEASIBLE
    if trial.profit is None or not is_feasible or best_profit <= reference.floor:
        return "failed", None
    gap = max((best_profit - trial.profit) / abs(best_profit), 0)
    return ("optimal" if gap <= OPTIMAL_GAP else "suboptimal"), gap


def summary_of(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each solver, over the runs that say how it did."""
    rows = []
    for solver, its_runs in runs.groupby("solver", sort=False):
        scored = its_runs[its_runs["status"].isin(_SCORED_STATUSES)]
        counts = {status: int((scored["status"] == status).sum()) for status in _SCORED_STATUSES}
        rows.append(
            {
                "solver": solver,
                **counts,
                "not_applicable": int((its_runs["status"] == NOT_APPLICABLE).sum()),
                "median_gap": _median(scored["gap"]),
                "worst_gap": scored["gap"].max(),
                "worst_violation": scored["violation"].max(),
                "median_kkt_residual": _median(scored["kkt_residual"]),
                "median_iterations": _median(scored["iterations"]),
                "median_evaluations": _median(scored["evaluations.objective"]),
                "median_solve_time": _median(scored["solve_time"]),
            }
        )
    return pd.DataFrame(rows)


def _median(column: pd.Series) -> float:
    return float(column.dropna().astype(float).median())
