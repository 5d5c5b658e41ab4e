"""Solvers side by side on the same scenarios, all scored in the same way.

1. `solve` finds a reference answer for each scenario.
2. Each solver, in a process of its own, gets a warm-up and some timed trials of each scenario.
3. Each trial's profit is set against the best known: the reference, or any solver's feasible point.
"""

import os
import statistics
from collections.abc import Iterable, Mapping, Sequence
from concurrent import futures
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import pandas as pd

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError
from ...formulation.scenario import Scenario
from ..nlp.numeric import Array
from ..pieces.models import Shape, shape_of
from ..result import Json
from ..run import Progress, Run, check_count, check_positive, ignore_progress
from ..solve import solve_with
from ..solvers.calling import engine_in_use
from ..solvers.interface import SolverOptions
from ..solvers.registry import NAMES, SolverChoice, get_solver, installed
from ..tables.table import Reading
from .machine import describe_machine
from .reading import (
    Instance,
    Listener,
    Purpose,
    ScenarioTable,
    parameters_at,
    read_scenarios,
)
from .solver_trial import FEASIBLE, Trial, run_trial
from .workers import Portable, start_processes

if TYPE_CHECKING:
    import loky

Scenarios: TypeAlias = Sequence[Scenario] | pd.DataFrame | str | os.PathLike[str] | ScenarioTable
"""A list of scenarios, a table of them or its path, or a table that is read already."""

OPTIMAL_GAP = 1e-6
"""The relative gap to the best profit known, up to which a feasible point is `optimal`."""
MOST_SCENARIOS = 100_000
_STRICTLY_FEASIBLE = FEASIBLE / 1000
"""Only such a point can raise the best profit known. One further out may earn more than the
optimum, and make right answers look suboptimal."""
_CASES = 3
_CALLS_WITH_SAFETY_NET = 8
"""How many calls of a solver each case is given time for, when there may be retries."""
_GRACE_SECONDS = 3.0
"""Allowed to a trial beyond its solver's time limits, for its set-up."""
_SCORED_STATUSES = ("optimal", "suboptimal", "failed")
"""Those that say how a solver did. The others say that a scenario has no optimum to find."""
_COLUMN_TYPES = {
    "case": "Int64",
    "price": float,
    "cycle_time": float,
    "profit": float,
    "gap": float,
    "violation": float,
    "iterations": "Int64",
    "setup_time": float,
    "solve_time": float,
}
"""Stated, since pandas cannot tell them from a column that is partly or wholly None."""


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`."""

    runs: pd.DataFrame
    """One row for each scenario and solver."""
    summary: pd.DataFrame
    """One row for each solver, over the scenarios that have a profitable optimum."""
    environment: dict[str, Json]
    """Versions, options and the machine."""


class _Reference(NamedTuple):
    """What `solve` finds, so that solvers are not measured against each other's failures only."""

    status: str
    profit: float | None


def compare(  # noqa: PLR0913
    scenarios: Scenarios,
    solvers: Iterable[SolverChoice] | None = None,
    *,
    extend: Extensions = None,
    solver_options: Mapping[str, SolverOptions] | None = None,
    time_limit: float = 10.0,
    repeats: int = 3,
    safety_net: bool = False,
    heuristic_step: float | None = None,
    progress: Progress | None = None,
    decide: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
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

    Returns:
        A Comparison. Its `runs` has a row for each scenario and solver, its `summary` a row for
        each solver, and its `environment` the versions, the options and the machine.

    Raises:
        InputError: A row or an option is wrong, or a solver is not installed or is given twice.
            A solver that fails, crashes or hangs raises nothing: its run is `failed`.

    Example:
        >>> from acc_epq import load_scenario
        >>> study = compare([load_scenario("example-1")], ["ipopt"], repeats=1)
        >>> study.runs[["scenario", "solver", "status"]].to_numpy().tolist()
        [['example-1', 'ipopt', 'optimal']]
    """
    check_count("repeats", repeats, 1, 1000)
    check_positive("time_limit", time_limit or 0)
    reference_run = Run(extend=extend, decide=decide, parameters=parameters)
    timed_run = replace(reference_run, time_limit=time_limit, heuristic_step=heuristic_step)
    instances = _instances_of(scenarios, reference_run)
    run_of_solver = _run_of_each_solver(solvers, solver_options or {}, timed_run)

    progress = progress or ignore_progress
    total = len(instances) * len(run_of_solver)
    done = 0
    progress(done, total)
    references = [_reference_for(instance, reference_run) for instance in instances]
    trials: list[dict[str, Trial]] = [{} for _ in instances]  # for each instance, by solver
    for name, run in run_of_solver.items():
        process = _SolverProcess(run, safety_net)
        try:
            for instance, its_trials in zip(instances, trials, strict=True):
                its_trials[name] = process.measure(instance, repeats)
                done += 1
                progress(done, total)
        finally:
            process.stop()

    runs = _table_of_runs(instances, trials, references)
    environment = describe_machine() | {
        "solvers": {
            name: {"version": run.engine.version, "options": dict(run.solver_options)}
            for name, run in run_of_solver.items()
        },
        "time_limit": time_limit,
        "repeats": repeats,
        "safety_net": safety_net,
        "heuristic_step": heuristic_step,
    }
    return Comparison(runs, _summary(runs), environment)


def _instances_of(given: object, run: Run) -> list[Instance]:
    """Each scenario, with the values that its row gives to Params if it comes from a table."""
    if isinstance(given, ScenarioTable):
        return _paired(given.scenarios, given.parameters)
    if isinstance(given, str) or not isinstance(given, Sequence):
        table = read_scenarios(given, run, Reading(), Listener(), Purpose(MOST_SCENARIOS))
        return _paired(table.scenarios, table.parameters)
    return _paired(given, {})


def _paired(scenarios: Sequence[Scenario], parameter_columns: dict[str, Array]) -> list[Instance]:
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must be a list of Scenarios, a DataFrame or a table's path")
    return [
        Instance(scenario, parameters_at(parameter_columns, row))
        for row, scenario in enumerate(scenarios)
    ]


def _run_of_each_solver(
    solvers: Iterable[SolverChoice] | None, options: Mapping[str, SolverOptions], common: Run
) -> dict[str, Run]:
    """By its name, each solver's run: the common one, with that solver and its options."""
    if solvers is None:
        solvers = [name for name in NAMES if _is_installed_and_local(name)]
    elif isinstance(solvers, str):
        solvers = [solvers]
    runs: dict[str, Run] = {}
    for solver in solvers:
        name = get_solver(solver).name
        if name in runs:
            raise InputError(f"two solvers are called {name}; give each once")
        runs[name] = replace(common, solver=solver, solver_options=options.get(name, {}))
    if not runs:
        raise InputError("there are no solvers to compare")
    for name in options:
        if name not in runs:
            raise InputError(
                f"options are given for {name}, which is not among the solvers compared"
            )
    return runs


def _is_installed_and_local(name: str) -> bool:
    solver = installed(name)
    return solver is not None and not solver.is_global


def _reference_for(instance: Instance, run: Run) -> _Reference:
    scenario, parameters = instance
    with engine_in_use():
        pieces = run.models.pieces(scenario, parameters)
    solver = "bonmin" if any(piece.has_integers for piece in pieces) else "ipopt"
    solution = solve_with(scenario, run.using(solver), with_inputs=False, parameters=parameters)
    return _Reference(solution.status, solution.profit)


class _SolverProcess:
    """One solver's process. It starts when it is first needed, and again after it was stopped."""

    def __init__(self, run: Run, safety_net: bool) -> None:
        self.trial = Portable(partial(_guarded_trial, run, safety_net))
        calls_a_case = _CALLS_WITH_SAFETY_NET if safety_net else 1
        self.timeout = _CASES * (run.time_limit or 0) * calls_a_case + _GRACE_SECONDS
        self.pool: loky.ProcessPoolExecutor | None = None
        self.warmed_up: set[Shape] = set()

    def measure(self, instance: Instance, repeats: int) -> Trial:
        """A warm-up for each new shape of model, whose extra time is set-up; then timed trials."""
        shape = shape_of(instance.scenario)
        warm_ups = 0 if shape in self.warmed_up else 1
        try:
            trials = [self._try(instance) for _ in range(warm_ups + repeats)]
        except TimeoutError:
            self.stop()
            return Trial(f"stopped after {self.timeout:g} s")
        except futures.BrokenExecutor:
            self.stop()
            return Trial("the process crashed")
        self.warmed_up.add(shape)

        first = trials[0]
        last = trials[-1]
        if first.solve_time is None or last.solve_time is None:
            return last
        timed = trials[warm_ups:]
        solve_time = statistics.median(trial.solve_time for trial in timed if trial.solve_time)
        extra_time = max(first.solve_time - solve_time, 0) if warm_ups else 0
        setup_time = (first.setup_time or 0.0) + extra_time
        return replace(last, setup_time=setup_time, solve_time=solve_time)

    def stop(self) -> None:
        """Kill the process, whatever it is doing."""
        if self.pool is not None:
            self.pool.shutdown(kill_workers=True)
        self.pool = None
        self.warmed_up = set()

    def _try(self, instance: Instance) -> Trial:
        if self.pool is None:
            self.pool = start_processes(1)
            self.pool.submit(self.trial, None).result()  # to load the solver has no time limit
        return self.pool.submit(self.trial, instance).result(timeout=self.timeout)


def _guarded_trial(run: Run, safety_net: bool, instance: Instance | None) -> Trial:
    """A trial in which an error is only a failure, unless it is that of a wrong option.

    Without an instance, only load the solver.
    """
    if instance is None:
        return Trial(run.engine.name)
    try:
        return run_trial(instance, run, safety_net)
    except (Exception, SystemExit) as error:
        if type(error) is InputError:
            raise
        return Trial(f"{type(error).__name__}: {error}")


def _table_of_runs(
    instances: list[Instance], trials: list[dict[str, Trial]], references: list[_Reference]
) -> pd.DataFrame:
    rows = []
    for i, instance in enumerate(instances):
        label = instance.scenario.name or str(i + 1)
        best_profit = _best_profit(trials[i].values(), references[i])
        for solver, trial in trials[i].items():
            status, gap = _status_and_gap(trial, best_profit, references[i])
            measured = asdict(replace(trial, gap=gap))
            rows.append({"scenario": label, "solver": solver, "status": status, **measured})
    return pd.DataFrame(rows).astype(_COLUMN_TYPES)


def _best_profit(trials: Iterable[Trial], reference: _Reference) -> float:
    """The highest profit known for one scenario, with 0 in place of a reference that has none."""
    profits = [reference.profit or 0]
    for trial in trials:
        if trial.profit and (trial.violation or 0) <= _STRICTLY_FEASIBLE:
            profits.append(trial.profit)
    return max(profits)


def _status_and_gap(
    trial: Trial, best_profit: float, reference: _Reference
) -> tuple[str, float | None]:
    if best_profit <= 0:  # there is no optimum to find, so to return at all is enough
        has_returned = trial.solve_time is not None
        return (reference.status if has_returned else "failed"), None
    is_feasible = (trial.violation or 0) <= FEASIBLE
    if trial.profit is None or not is_feasible:
        return "failed", None
    gap = max(1 - trial.profit / best_profit, 0)
    return ("optimal" if gap <= OPTIMAL_GAP else "suboptimal"), gap


def _summary(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for solver, its_runs in runs.groupby("solver", sort=False):
        scored = its_runs[its_runs["status"].isin(_SCORED_STATUSES)]
        counts = {status: int((scored["status"] == status).sum()) for status in _SCORED_STATUSES}
        rows.append(
            {
                "solver": solver,
                **counts,
                "median_gap": scored["gap"].dropna().median(),
                "worst_gap": scored["gap"].max(),
                "worst_violation": scored["violation"].max(),
                "median_iterations": scored["iterations"].dropna().astype(float).median(),
                "median_solve_time": scored["solve_time"].dropna().median(),
            }
        )
    return pd.DataFrame(rows)
