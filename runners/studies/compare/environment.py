"""A study as `environment.json`, which holds all that is needed to run it again.

The scenarios are stored whole, so no table or generator is needed. An extension's file is stored
with the modules beside it. A function or a solver that was given as a Python object can only be
named, and must be given again.
"""

import inspect
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import NamedTuple

from ....formulation.extensions.applying import Extension
from ....formulation.inputs.errors import InputError
from ....formulation.scenario import Scenario
from ...files.extensions import FileExtension
from ...result import Json, plain
from ..machine import describe_machine, describe_versions
from ..reading import Instance
from .design import Rules, Study

FORMAT = 1
Environment = dict[str, Json]


class SavedSolver(NamedTuple):
    """One entry of a saved study."""

    name: str | None
    """As `--solver` takes it; None if it was a Python object."""
    version: str
    options: dict[str, Json]


class SavedStudy(NamedTuple):
    """An environment, read. None of its code has been run."""

    place: str
    """What messages call it."""
    instances: list[Instance]
    rules: Rules
    solvers: dict[str, SavedSolver]
    files: list[FileExtension]
    functions: list[str]
    """The names of the extensions that were Python objects."""
    decide: dict[str, Json]
    parameters: dict[str, Json]
    versions: dict[str, str]


def environment_of(study: Study) -> Environment:
    """The study and the machine, as strict JSON can hold them."""
    solvers = {
        label: {
            "solver": run.solver if isinstance(run.solver, str) else None,
            "version": run.engine.version,
            "options": plain(run.solver_options),
        }
        for label, run in study.entries.items()
    }
    return {
        "format": FORMAT,
        **describe_machine(),
        "solvers": solvers,
        **plain(asdict(study.rules)),
        "decide": plain(study.model.decide),
        "parameters": plain(study.model.parameters),
        "extensions": [_stored_extension(extension) for extension in study.model.extend],
        "scenarios": [
            {"inputs": plain(scenario), "parameters": plain(parameters)}
            for scenario, parameters in study.instances
        ],
    }


def _stored_extension(extension: Extension) -> dict[str, Json]:
    if isinstance(extension, FileExtension):
        modules = {
            path: code.decode("utf-8", "surrogateescape") for path, code in extension.local_imports
        }
        return {"file": extension.path, "source": extension.source, "modules": modules}
    try:
        source = inspect.getsource(extension)
    except (OSError, TypeError):
        source = None
    return {"function": getattr(extension, "__name__", "a function"), "source": source}


def saved_study_in(source: object) -> SavedStudy | None:
    """The study in an environment or its file, or None if the source is something else."""
    place = "the environment"
    content = source
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json":
        place = str(source)
        try:
            content = json.loads(Path(source).read_bytes())
        except (OSError, ValueError, RecursionError):
            return None  # the reader of scenarios says what is wrong with it
    if not (isinstance(content, Mapping) and {"solvers", "versions"} <= content.keys()):
        return None
    if "format" not in content:
        raise InputError(f"{place}: saved without its scenarios, by an earlier release; give them")
    try:
        if content["format"] > FORMAT:
            raise InputError("saved by a later release; upgrade")
        return _read(content, place)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except KeyError as error:
        raise InputError(f"{place}: damaged; it lacks {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"{place}: damaged; a part of it has the wrong form") from None


def _read(content: Mapping[str, Json], place: str) -> SavedStudy:
    extensions = content["extensions"]
    return SavedStudy(
        place=place,
        instances=[_instance(stored, row) for row, stored in enumerate(content["scenarios"], 1)],
        rules=Rules(**{rule.name: content[rule.name] for rule in fields(Rules)}),
        solvers={
            label: SavedSolver(entry["solver"], entry["version"], dict(entry["options"]))
            for label, entry in content["solvers"].items()
        },
        files=[_file_extension(stored) for stored in extensions if "file" in stored],
        functions=[stored["function"] for stored in extensions if "file" not in stored],
        decide=dict(content["decide"]),
        parameters=dict(content["parameters"]),
        versions=dict(content["versions"]),
    )


def _instance(stored: Mapping[str, Json], row: int) -> Instance:
    try:
        with warnings.catch_warnings(action="ignore"):  # that a time in years looks like days
            scenario = Scenario(**stored["inputs"])
    except InputError as error:
        raise InputError(f"scenario {row}: {error}") from None
    return Instance(scenario, {name: float(level) for name, level in stored["parameters"].items()})


def _file_extension(stored: Mapping[str, Json]) -> FileExtension:
    modules = stored["modules"].items()
    sources = tuple((path, code.encode("utf-8", "surrogateescape")) for path, code in modules)
    return FileExtension(str(stored["file"]), str(stored["source"]), sources)


def changed_versions(saved: SavedStudy, study: Study) -> list[str]:
    """A warning if a study is run again with other versions than it was saved with."""
    then = saved.versions | {label: entry.version for label, entry in saved.solvers.items()}
    now = describe_versions() | {label: run.engine.version for label, run in study.entries.items()}
    changes = [
        f"{name} {then[name]}, now {version}"
        for name, version in now.items()
        if then.get(name, version) != version
    ]
    return [f"the study was saved with {'; '.join(changes)}"] if changes else []
