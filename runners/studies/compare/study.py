"""A solver study, from its arguments to its tables.

1. `solve` finds a reference answer for each scenario.
2. Each solver, in a process of its own, gets a warm-up and some timed trials of each task.
3. Each trial's profit is set against the best known: the reference, or any solver's feasible point.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from ....formulation.extensions.applying import Extensions
from ...files.scenarios import ScenarioSource
from ...result import Fields, Record
from ...run import Progress, ignore_progress
from ...solve import solve_with
from ...solvers.calling import engine_in_use
from ...solvers.interface import SolverOptions
from ..reading import ScenarioTable
from ..workers import may_start_processes
from .arguments import Arguments, Solvers, new_study, repeated_study
from .design import Rules, Study
from .environment import Environment, changed_versions, environment_of, saved_study_in
from .process import SolverProcess
from .scoring import Measured, Reference, References, summary_of, table_of_runs
from .starts import referee_for

Scenarios: TypeAlias = (
    ScenarioSource | Sequence[ScenarioSource] | pd.DataFrame | ScenarioTable | Environment
)
"""Scenarios, a table of them or its path, a table that is read already, or a saved study."""

_UNGUARDED = (
    "a daemonic process may not start others, so the solvers ran in this one, and nothing could "
    "stop a solver that hung"
)


@dataclass(frozen=True)
class Comparison(Record):
    """The outcome of `compare`.

    Attributes:
        runs: A DataFrame with a row for each scenario, start and solver; or for each case of those.
        summary: A DataFrame with a row for each solver, over the problems that have a profitable
            optimum.
        environment: All that is needed to repeat the study, and the machine.
        warnings: What to know before comparing, such as a version that has changed.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame
    environment: Environment
    warnings: Sequence[str] = ()

    def _in_brief(self) -> Fields:
        return {"warnings": list(self.warnings), "summary": self.summary}


def compare(  # noqa: PLR0913
    scenarios: Scenarios,
    solvers: Solvers | None = None,
    *,
    extend: Extensions | str | os.PathLike[str] = None,
    solver_options: Mapping[str, SolverOptions] | None = None,
    time_limit: float = 10.0,
    repeats: int = 3,
    safety_net: bool = False,
    heuristic_step: float | None = None,
    progress: Progress | None = None,
    decide: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
    starts: str | int | None = None,
    seed: int | None = None,
    scaling: bool | None = None,
    by_case: bool | None = None,
) -> Comparison:
    """Run each solver on each scenario, in a process that is replaced if it crashes or hangs.

    Args:
        scenarios: One or a list of them, a DataFrame or a table's path. Or a study to repeat: an
            `environment`, or its file. That fills in every argument that is at its default.
        solvers: A list, or a dict by label, in which one solver may stand several times. The
            default is every installed solver that is not a global one.
        extend, decide, parameters: As in `solve`. To run the extension files that a saved study
            holds, give its path as `extend` too.
        solver_options: Each solver's options, under its label or its name.
        time_limit: Seconds for each case. A solver that overruns it for all three is stopped.
        repeats: Timed runs after the warm-up. Their median is reported.
        safety_net: Give the solvers the retries and last Newton steps that `solve` adds.
        heuristic_step: The heuristic's ε.
        progress: Called with the runs done and the runs in all.
        starts: "peak", the default, for the best point of a grid; "initial" for the model's own
            values; or a number of random points, each a run of its own.
        seed: Fixes those points; by default 0.
        scaling: False gives the solvers each problem in the model's own units.
        by_case: True makes each case a problem of its own, with its own rows.

    Returns:
        A Comparison. Its `runs` has a row for each scenario, start and solver, its `summary` a row
        for each solver, its `environment` all that is needed to repeat it, and any `warnings`.

    Raises:
        InputError: A row or an option is wrong, or a solver is not installed or is given twice.
            A solver that fails, crashes or hangs raises nothing: its run is `failed`.

    Example:
        >>> solvers = {"full": "ipopt", "hasty": "ipopt"}
        >>> options = {"hasty": {"max_iter": 1}}
        >>> study = compare("example-1", solvers, solver_options=options, starts="initial")
        >>> study.runs[["solver", "status"]].to_numpy().tolist()
        [['full', 'optimal'], ['hasty', 'suboptimal']]
    """
    rules: dict[str, object] = {
        "heuristic_step": heuristic_step,
        "starts": starts,
        "seed": seed,
        "scaling": scaling,
        "by_case": by_case,
    }
    with_defaults = {"time_limit": time_limit, "repeats": repeats, "safety_net": safety_net}
    rules |= {name: rule for name, rule in with_defaults.items() if rule != getattr(Rules, name)}
    given = Arguments(
        scenarios=scenarios,
        solvers=solvers,
        solver_options=solver_options or {},
        extend=extend,
        decide=decide or {},
        parameters=parameters or {},
        rules=rules,
    )
    return run_study(given, progress or ignore_progress)


def run_study(given: Arguments, progress: Progress) -> Comparison:
    """`compare`, for a caller who knows which rules were given, even at their defaults."""
    saved = saved_study_in(given.scenarios)
    study = repeated_study(saved, given) if saved else new_study(given)
    warnings = changed_versions(saved, study) if saved else []
    if not may_start_processes():
        warnings.append(_UNGUARDED)
    environment = environment_of(study)
    runs = _runs_of(study, progress)
    return Comparison(runs, summary_of(runs), environment, warnings)


def _runs_of(study: Study, progress: Progress) -> pd.DataFrame:
    measured = [Measured(task, {}) for task in study.tasks()]
    total = len(measured) * len(study.entries)
    done = 0
    references: dict[tuple[int, int | None], Reference] = {}
    for row in range(len(study.instances)):
        progress(done, total)
        references |= _references_for(row, study)
    for label, run in study.entries.items():
        with SolverProcess(run, study.rules) as process:
            for task, trials in measured:
                trials[label] = process.measure(task)
                done += 1
                progress(done, total)
    return table_of_runs(measured, references)


def _references_for(row: int, study: Study) -> References:
    """What `solve` finds for one scenario, and for each of its cases."""
    scenario, parameters = study.instances[row]
    with engine_in_use():
        pieces = study.model.models.pieces(scenario, parameters)
    referee = referee_for(pieces, study.model)
    best = solve_with(scenario, referee, with_inputs=False, parameters=parameters)
    floor = pieces[0].program.floor
    references: dict[tuple[int, int | None], Reference] = {
        (row, case.case): Reference(case.status, case.profit, floor) for case in best.cases
    }
    return references | {(row, None): Reference(best.status, best.profit, floor)}
