"""From the arguments of `compare` to a Study. With a saved study, what is given goes over it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ....formulation.extensions.applying import Extensions
from ....formulation.inputs.errors import InputError
from ....formulation.scenario import Scenario
from ...files.scenarios import as_scenario, names_one_scenario
from ...run import Run
from ...solvers.interface import SolverOptions
from ...solvers.registry import NAMES, SolverChoice, get_solver, installed
from ...tables.table import Reading
from ..reading import Instance, Listener, Purpose, ScenarioTable, parameters_at, read_scenarios
from .design import MOST_SCENARIOS, Rules, Study
from .environment import SavedStudy

Solvers = Iterable[SolverChoice] | Mapping[str, SolverChoice]
"""Solvers that go by their own names, or each under a label."""


class Arguments(NamedTuple):
    """Those of `compare`. `rules` has fields of Rules, with None for any that is not given."""

    scenarios: object
    solvers: Solvers | None
    solver_options: Mapping[str, SolverOptions]
    extend: Extensions | str | os.PathLike[str]
    decide: Mapping[str, object]
    parameters: Mapping[str, object]
    rules: dict[str, object]

    def rules_over(self, others: Rules) -> Rules:
        """The rules that are given, and for the rest those others."""
        given = {name: rule for name, rule in self.rules.items() if rule is not None}
        return replace(others, **given)  # type: ignore[arg-type]


def new_study(given: Arguments) -> Study:
    """The study of some scenarios."""
    rules = given.rules_over(Rules())
    model = Run(
        extend=given.extend, decide=given.decide, parameters=given.parameters, seed=rules.seed
    )
    instances = _instances_of(given.scenarios, model)
    solvers = _by_label(_local_solvers() if given.solvers is None else given.solvers)
    return Study(instances, model, _entries(solvers, given.solver_options, model, rules), rules)


def repeated_study(saved: SavedStudy, given: Arguments) -> Study:
    """A saved study again, but for what is given anew."""
    rules = given.rules_over(saved.rules)
    model = Run(
        extend=_extensions_again(saved, given),
        decide=given.decide or saved.decide,
        parameters={**saved.parameters, **given.parameters},
        seed=rules.seed,
    )
    if not saved.instances:
        raise InputError(f"{saved.place}: it has no scenarios")
    solvers = _solvers_again(saved, given.solvers)
    options = {label: entry.options for label, entry in saved.solvers.items() if label in solvers}
    for label, more in given.solver_options.items():
        options[label] = {**options.get(label, {}), **more}
    return Study(saved.instances, model, _entries(solvers, options, model, rules), rules)


def _extensions_again(saved: SavedStudy, given: Arguments) -> object:
    """The code in a saved study is run only if its file is named as the extension too."""
    names_the_study = isinstance(given.extend, str | os.PathLike) and (
        Path(given.extend) == Path(saved.place)
    )
    if given.extend and not names_the_study:
        return given.extend
    if saved.functions:
        raise InputError(
            f"{saved.place}: the study had the extension {saved.functions[0]}, a Python function; "
            "give it again as extend="
        )
    if saved.files and not names_the_study:
        raise InputError(
            f"{saved.place}: it holds the Python code of {saved.files[0].path}; if you trust "
            f"that, run it by adding --extend {saved.place}"
        )
    return saved.files


def _solvers_again(saved: SavedStudy, given: Solvers | None) -> dict[str, SolverChoice]:
    """The saved solvers, or those given, where a saved label stands for its solver."""
    names = {label: entry.name for label, entry in saved.solvers.items()}
    solvers = _by_label(names if given is None else given, known_labels=names)
    for label, solver in solvers.items():
        if solver is None:
            raise InputError(
                f"{saved.place}: the solver {label} was a Python object; give it again in solvers="
            )
    return solvers


def _by_label(
    solvers: Solvers, known_labels: Mapping[str, str | None] | None = None
) -> dict[str, SolverChoice]:
    """Each solver under its label, which is its own name unless it is given one."""
    known = known_labels or {}
    if isinstance(solvers, Mapping):
        pairs = [(str(label), solver) for label, solver in solvers.items()]
    else:
        listed = [solvers] if isinstance(solvers, str) else solvers
        pairs = [(label_of(solver, known), solver) for solver in listed]
    labelled: dict[str, SolverChoice] = {}
    for label, solver in pairs:
        refuse_second_use(label, labelled)
        stands_for_a_saved_one = solver == label and label in known
        labelled[label] = known[label] if stands_for_a_saved_one else solver
    if not labelled:
        raise InputError("there are no solvers to compare")
    return labelled


def label_of(solver: SolverChoice, known_labels: Mapping[str, object]) -> str:
    """What a solver that is given no label is called."""
    is_a_label = isinstance(solver, str) and solver in known_labels
    return str(solver) if is_a_label else get_solver(solver).name


def refuse_second_use(label: str, taken: Mapping[str, object]) -> None:
    """Each entry needs a label of its own."""
    if label in taken:
        raise InputError(f"two solvers are called {label}; give one a label, as in other={label}")


def _local_solvers() -> list[str]:
    """Those that are installed, but for the global ones."""
    solvers = {name: installed(name) for name in NAMES}
    return [name for name, solver in solvers.items() if solver and not solver.is_global]


def _entries(
    solvers: Mapping[str, SolverChoice],
    options: Mapping[str, SolverOptions],
    model: Run,
    rules: Rules,
) -> dict[str, Run]:
    """By its label, each solver's run: that of the model, with the solver and its options."""
    for label in options:
        if label not in solvers:
            raise InputError(
                f"options are given for {label}, which is not among the solvers compared"
            )
    timed = replace(model, time_limit=rules.time_limit, heuristic_step=rules.heuristic_step)
    for solver in solvers.values():
        get_solver(solver)  # one that is missing is refused before any other has run
    return {
        label: replace(timed, solver=solver, solver_options=options.get(label, {}))
        for label, solver in solvers.items()
    }


def _instances_of(given: object, model: Run) -> list[Instance]:
    """Each scenario, with the values that its row gives to Params if it comes from a table."""
    if isinstance(given, Scenario) or names_one_scenario(given):
        given = [given]
    if isinstance(given, Sequence) and not isinstance(given, str | ScenarioTable):
        if not given:
            raise InputError("scenarios must be a list of Scenarios, a DataFrame or a table's path")
        return [Instance(as_scenario(source), {}) for source in given]
    if not isinstance(given, ScenarioTable):
        given = read_scenarios(given, model, Reading(), Listener(), Purpose(MOST_SCENARIOS))
    if not given.scenarios:
        raise InputError(f"{given.table.source}: it has no rows to compare the solvers on")
    return [
        Instance(scenario, parameters_at(given.parameters, row))
        for row, scenario in enumerate(given.scenarios)
    ]
