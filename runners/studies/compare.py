"""Solvers side by side on the same scenarios, all scored in the same way."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent import futures
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError
from ...formulation.scenario import Scenario
from ..pieces.models import shape_of
from ..run import Run, check_count, check_positive
from ..solve import solve_with
from ..solvers.calling import engine_in_use
from ..solvers.registry import NAMES, get_solver, installed
from ..tables.table import Reading
from .machine import describe_machine
from .reading import Listener, Purpose, ScenarioTable, parameters_at, read_scenarios
from .solver_trial import FEASIBLE, Trial, run_trial
from .workers import Portable, start_processes

OPTIMAL_GAP = 1e-6
MOST_SCENARIOS = 100_000
_GRACE = 3.0

Task = tuple[Scenario, dict[str, float]]
"""A scenario, and the values that its row gives to an extension's Params."""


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
    reference = Run(extend=extend, decide=decide, parameters=parameters)
    common = replace(reference, time_limit=time_limit, heuristic_step=heuristic_step)
    if not isinstance(scenarios, Sequence | ScenarioTable) or isinstance(scenarios, str):
        purpose = Purpose(MOST_SCENARIOS)
        scenarios = read_scenarios(scenarios, reference, Reading(), Listener(), purpose)
    columns: dict[str, Any] = {}
    if isinstance(scenarios, ScenarioTable):
        scenarios, columns = scenarios.scenarios, scenarios.parameters
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must be a list of Scenarios, a DataFrame or a table's path")
    tasks = [(scenario, parameters_at(columns, i)) for i, scenario in enumerate(scenarios)]
    entrants = _entrants(solvers, solver_options or {}, common)
    progress, total = progress or (lambda done, total: None), len(scenarios) * len(entrants)
    progress(0, total)
    known = [_known_answer(task, reference) for task in tasks]
    trials: dict[str, list[Trial]] = {}
    for name, run in entrants.items():
        worker, trials[name] = _Worker(run, safety_net), []
        try:
            for task in tasks:
                trials[name].append(worker.measure(task, repeats))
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
            name: {"version": run.engine.version, "options": dict(run.solver_options)}
            for name, run in entrants.items()
        },
        "time_limit": time_limit,
        "repeats": repeats,
        "safety_net": safety_net,
        "heuristic_step": heuristic_step,
    }
    return Comparison(runs, _summary(runs), environment)


def _entrants(solvers: Any, options: Mapping[str, Any], common: Run) -> dict[str, Run]:
    if solvers is None:
        solvers = [n for n in NAMES if (found := installed(n)) and not found.is_global]
    entrants: dict[str, Run] = {}
    for solver in [solvers] if isinstance(solvers, str) else solvers:
        if (name := get_solver(solver).name) in entrants:
            raise InputError(f"two solvers are called {name}; give each once")
        entrants[name] = replace(common, solver=solver, solver_options=options.get(name, {}))
    if not entrants:
        raise InputError("there are no solvers to compare")
    if strangers := [name for name in options if name not in entrants]:
        raise InputError(
            f"options are given for {strangers[0]}, which is not among the solvers compared"
        )
    return entrants


def _known_answer(task: Task, run: Run) -> tuple[str, float | None]:
    """What `solve` finds, so that solvers are not measured against each other's failures only."""
    with engine_in_use():
        pieces = run.models.pieces(*task)
    solver = "bonmin" if any(piece.has_integers for piece in pieces) else "ipopt"
    solution = solve_with(task[0], run.using(solver), with_inputs=False, parameters=task[1])
    return solution.status, solution.profit


class _Worker:
    """One solver's process."""

    def __init__(self, run: Run, safety_net: bool) -> None:
        self.trial = Portable(partial(_guarded, run, safety_net))
        self.patience = 3 * (run.time_limit or 0) * (8 if safety_net else 1) + _GRACE
        self.pool: Any = None
        self.warm: set[Any] = set()

    def measure(self, task: Task, repeats: int) -> Trial:
        """A warm-up for each new shape of model, whose extra time is set-up; then timed runs."""
        shape = shape_of(task[0])
        cold = shape not in self.warm
        try:
            if self.pool is None:
                self.pool = start_processes(1)
                self.pool.submit(self.trial, None).result()
            runs = [
                self.pool.submit(self.trial, task).result(timeout=self.patience)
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


def _guarded(run: Run, safety_net: bool, task: Task | None) -> Trial:
    """Without a task, only load the solver. Only a wrong option stops the study."""
    if task is None:
        return Trial(run.engine.name)
    try:
        return run_trial(*task, run, safety_net)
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
