"""Solvers side by side on the same scenarios, under one referee."""

import statistics
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent import futures
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from ...formulation.errors import InputError, IntegerVariable
from ...formulation.extension import Extensions
from ...formulation.scenario import Scenario
from ..files.tables import Reading
from ..pieces.models import shape_of
from ..settings import Settings, check_count, check_positive
from ..solve import solve_with
from ..solvers.registry import NAMES, get_solver, installed
from .batch import table_of
from .input_columns import scenarios_in
from .machine import describe_machine
from .solver_trial import FEASIBLE, Trial, run_trial
from .workers import Portable, start_processes

OPTIMAL_GAP = 1e-6
MOST_SCENARIOS = 100_000
_GRACE = 3.0


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`."""

    runs: pd.DataFrame
    """One row for each scenario and solver."""
    summary: pd.DataFrame
    """One row for each solver, over the scenarios that have a profitable optimum."""
    environment: dict[str, Any]
    """Versions, options and the machine."""


def compare(
    scenarios: Any,
    solvers: Iterable[Any] | None = None,
    *,
    extend: Extensions = None,
    solver_options: Mapping[str, Mapping[str, Any]] | None = None,
    time_limit: float = 10.0,
    repeats: int = 3,
    safety_net: bool = False,
    heuristic_step: float | None = None,
    progress: Callable[[int, int], None] | None = None,
    decide: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Comparison:
    """Run each solver on each scenario, in a process that is replaced if it crashes or hangs.

    Args:
        scenarios: A list of Scenarios, a DataFrame or a table's path.
        solvers: The default is every installed solver that is not a global one.
        extend, decide, parameters: As in `solve`.
        solver_options: Each solver's options, under its name.
        time_limit: Seconds for each case. A solver that overruns it for all three is stopped.
        repeats: Timed runs after the warm-up. Their median is reported.
        safety_net: Give the solvers the retries and last Newton steps that `solve` adds.
        heuristic_step: The heuristic's ε.
        progress: Called with the runs done and the runs in all.
    """
    check_count("repeats", repeats, 1, 1000)
    check_positive("time_limit", time_limit or 0)
    if not isinstance(scenarios, Sequence) or isinstance(scenarios, str):
        with table_of(scenarios, Reading(), warnings.warn) as table:
            scenarios = scenarios_in(table, None, {}, warnings.warn, MOST_SCENARIOS)
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must be a list of Scenarios, a DataFrame or a table's path")
    common = Settings(
        time_limit=time_limit,
        extend=extend,
        heuristic_step=heuristic_step,
        decide=decide,
        parameters=parameters,
    )
    entrants = _entrants(solvers, solver_options or {}, common)
    progress, total = progress or (lambda done, total: None), len(scenarios) * len(entrants)
    progress(0, total)
    known = [_known_answer(scenario, common) for scenario in scenarios]
    trials: dict[str, list[Trial]] = {}
    for name, settings in entrants.items():
        worker, trials[name] = _Worker(settings, safety_net), []
        try:
            for scenario in scenarios:
                trials[name].append(worker.measure(scenario, repeats))
                progress(sum(map(len, trials.values())), total)
        finally:
            worker.stop()
    rows = [
        {"scenario": scenario.name or str(i + 1), **row}
        for i, scenario in enumerate(scenarios)
        for row in _judged({name: runs[i] for name, runs in trials.items()}, *known[i])
    ]
    runs = pd.DataFrame(rows).astype(
        dict.fromkeys(
            ["price", "cycle_time", "profit", "gap", "violation", "setup_time", "solve_time"], float
        )
        | {"case": "Int64", "iterations": "Int64"}
    )
    environment = describe_machine() | {
        "solvers": {
            name: {"version": settings.engine.version, "options": dict(settings.options)}
            for name, settings in entrants.items()
        },
        "time_limit": time_limit,
        "repeats": repeats,
        "safety_net": safety_net,
        "heuristic_step": heuristic_step,
    }
    return Comparison(runs, _summary(runs), environment)


def _entrants(solvers: Any, options: Mapping[str, Any], common: Settings) -> dict[str, Settings]:
    if solvers is None:
        solvers = [n for n in NAMES if (found := installed(n)) and not found.is_global]
    entrants: dict[str, Settings] = {}
    for solver in [solvers] if isinstance(solvers, str) else solvers:
        if (name := get_solver(solver).name) in entrants:
            raise InputError(f"two solvers are called {name}; give each once")
        entrants[name] = replace(common, solver=solver, options=options.get(name, {}))
    if not entrants:
        raise InputError("there are no solvers to compare")
    if strangers := [name for name in options if name not in entrants]:
        raise InputError(
            f"options are given for {strangers[0]}, which is not among the solvers compared"
        )
    return entrants


def _known_answer(scenario: Scenario, common: Settings) -> tuple[str, float | None]:
    """What `solve` finds, so that solvers are not measured against each other's failures only."""
    settings = Settings(extend=common.extend, decide=common.decide, parameters=common.parameters)
    try:
        solution = solve_with(scenario, settings, with_inputs=False)
    except IntegerVariable:
        solution = solve_with(scenario, replace(settings, solver="bonmin"), with_inputs=False)
    return solution.status, solution.profit


class _Worker:
    """One solver's process."""

    def __init__(self, settings: Settings, safety_net: bool) -> None:
        self.task = Portable(partial(_guarded, settings, safety_net))
        self.patience = 3 * (settings.time_limit or 0) * (8 if safety_net else 1) + _GRACE
        self.pool: Any = None
        self.warm: set[Any] = set()

    def measure(self, scenario: Scenario, repeats: int) -> Trial:
        """A warm-up for each new shape of model, whose extra time is set-up; then timed runs."""
        shape = shape_of(scenario)
        cold = shape not in self.warm
        try:
            if self.pool is None:
                self.pool = start_processes(1)
                self.pool.submit(self.task, None).result()
            runs = [
                self.pool.submit(self.task, scenario).result(timeout=self.patience)
                for _ in range(cold + repeats)
            ]
        except (TimeoutError, futures.BrokenExecutor) as error:
            self.stop()
            hung = isinstance(error, TimeoutError)
            return Trial(f"stopped after {self.patience:g} s" if hung else "the process crashed")
        self.warm.add(shape)
        first, last = runs[0], runs[-1]
        if last.solve_time is None or first.solve_time is None:
            return last
        solve_time = statistics.median(run.solve_time for run in runs[cold:] if run.solve_time)
        setup_time = first.setup_time + cold * max(first.solve_time - solve_time, 0)
        return replace(last, setup_time=setup_time, solve_time=solve_time)

    def stop(self) -> None:
        """Kill the process, whatever it is doing."""
        if self.pool is not None:
            self.pool.shutdown(kill_workers=True)
        self.pool, self.warm = None, set()


def _guarded(settings: Settings, safety_net: bool, scenario: Scenario | None) -> Trial:
    """Without a scenario, only load the solver. Only a wrong option stops the study."""
    if scenario is None:
        return Trial(settings.engine.name)
    try:
        return run_trial(scenario, settings, safety_net)
    except (Exception, SystemExit) as error:
        if type(error) is InputError:
            raise
        return Trial(f"{type(error).__name__}: {error}")


def _judged(trials: dict[str, Trial], known: str, profit: float | None) -> Iterable[dict[str, Any]]:
    exact = [
        t.profit for t in trials.values() if t.profit and (t.violation or 0) <= FEASIBLE / 1000
    ]
    best = max([profit or 0, *exact])
    for name, trial in trials.items():
        status, gap = "failed", None
        if best <= 0:
            status = known if trial.solve_time is not None else "failed"
        elif trial.profit is not None and (trial.violation or 0) <= FEASIBLE:
            gap = max(1 - trial.profit / best, 0)
            status = "optimal" if gap <= OPTIMAL_GAP else "suboptimal"
        yield {"solver": name, "status": status, **asdict(replace(trial, gap=gap))}


def _summary(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, own in runs.groupby("solver", sort=False):
        counted = own[own["status"].isin(["optimal", "suboptimal", "failed"])]
        rows.append(
            {"solver": name}
            | {s: int((counted["status"] == s).sum()) for s in ("optimal", "suboptimal", "failed")}
            | {"median_gap": counted["gap"].dropna().median(), "worst_gap": counted["gap"].max()}
            | {"worst_violation": counted["violation"].max()}
            | {"median_iterations": counted["iterations"].dropna().astype(float).median()}
            | {"median_solve_time": counted["solve_time"].dropna().median()}
        )
    return pd.DataFrame(rows)
