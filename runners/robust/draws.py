"""The draws: scenarios with probabilities, from a table or a list."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import CHOICES, INPUTS, Scenario
from ..files.text import Warn
from ..nlp.numeric import Array
from ..run import Run
from ..studies.reading import Listener, Purpose, ScenarioTable, read_scenarios
from ..tables.input_columns import inform
from ..tables.table import Reading

MOST_DRAWS = 100_000
_SUM_TOLERANCE = 1e-5
"""How far from 1 the probabilities may sum. Those in a table are rounded, as 0.333333 is."""
_LIKE_PROBABILITY = re.compile(r"(?i)prob|weight|likel|chance")
"""A heading that may have been meant for the probabilities."""

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Iterable[Scenario]
"""A table with a draw a row, its file, or equally likely scenarios."""


@dataclass(frozen=True)
class Draws:
    """Each list and array has an entry for each draw."""

    scenarios: list[Scenario]
    probability: Array
    parameters: dict[str, Array] = field(default_factory=dict)
    """The values of extensions' Params, with NaN for the extension's own value."""
    carried: dict[str, list[object]] = field(default_factory=dict)
    """The table's other columns, which the result repeats."""

    @property
    def names(self) -> list[str]:
        """The draws' names, no two alike."""
        return [scenario.name for scenario in self.scenarios]

    def varying(self) -> dict[str, list[float | str | None]]:
        """The inputs that differ between draws, each with its value in every draw."""
        varying = {}
        for name in (*INPUTS, *CHOICES):
            column = [getattr(scenario, name) for scenario in self.scenarios]
            if len(set(column)) > 1:
                varying[name] = column
        return varying

    def to_frame(self) -> pd.DataFrame:
        """A row for each draw, with its name, its probability and what tells it from the others."""
        labels = {"name": self.names, "probability": self.probability}
        return pd.DataFrame(labels | self.carried | self.varying() | self.parameters)


def read_draws(
    source: Source, run: Run, reading: Reading, warn: Warn, tell: Warn = inform
) -> Draws:
    """The draws in a table or a list. `tell` is given the account of a table's columns."""
    is_table = isinstance(source, str | os.PathLike | pd.DataFrame)
    if not is_table and isinstance(source, Iterable):
        return _from_list(list(source))
    purpose = Purpose(MOST_DRAWS, optional_columns=("probability",))
    return _from_table(read_scenarios(source, run, reading, Listener(warn, tell), purpose), warn)


def _from_table(read: ScenarioTable, warn: Warn) -> Draws:
    """A draw for each row. Without a column of probabilities they are equally likely."""
    _check_names(read.scenarios, read.table.source)
    parameters = {
        name: column
        for name, column in read.parameters.items()
        if name != "probability" and not np.isnan(column).all()
    }
    carried = {name: cells for name, cells in read.carried.items() if name != "name"}
    if "probability" in read.parameters:
        return Draws(read.scenarios, _checked_probabilities(read), parameters, carried)
    for name in filter(_LIKE_PROBABILITY.search, carried):
        warn(
            f"{read.table.source}: {shown(name)} is not read, so the draws are equally likely; if "
            f'it holds probabilities, give --column "{name[:60]}=probability"'
        )
    return Draws(read.scenarios, _equal_probabilities(len(read.scenarios)), parameters, carried)


def _checked_probabilities(read: ScenarioTable) -> Array:
    """A table's column of probabilities, scaled to make up for their rounding."""
    table = read.table
    given = read.parameters["probability"]
    is_valid = (given > 0) & (given <= 1)
    if not is_valid.all():
        row = np.flatnonzero(~is_valid)[0]
        cell = "is empty" if np.isnan(given[row]) else f"= {given[row]:g}"
        raise InputError(
            f"{table.source}, {table.unit} {read.numbers[row]}: probability {cell}; it must be "
            "above 0 and at most 1"
        )
    total: float = given.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"{table.source}: the probabilities sum to {total:.7g}; they must sum to 1, or "
            "leave the column out for equally likely draws"
        )
    return given / total


def _from_list(items: list[object]) -> Draws:
    """Equally likely draws. Copies made with `replace` keep one name, so repeats are numbered."""
    scenarios = []
    for item in items:
        if not isinstance(item, Scenario):
            raise InputError(f"draws holds {shown(item)}: give a table, or a list of Scenarios")
        scenarios.append(item)
    times_used = Counter(scenario.name for scenario in scenarios)
    for i, scenario in enumerate(scenarios):
        if not scenario.name or times_used[scenario.name] > 1:
            scenarios[i] = scenario.replace(name=f"{scenario.name or 'draw'} #{i + 1}")
    _check_names(scenarios, "draws")
    return Draws(scenarios, _equal_probabilities(len(scenarios)))


def _equal_probabilities(count: int) -> Array:
    return np.full(count, 1 / count)


def _check_names(scenarios: list[Scenario], source: str) -> None:
    """Refuse two draws of one name, and a source with no draw at all."""
    if not scenarios:
        raise InputError(f"{source}: there is no draw; give at least one")
    name, count = Counter(scenario.name for scenario in scenarios).most_common(1)[0]
    if count > 1:
        raise InputError(f"{source}: {count:,} draws are named {shown(name)}; give each its own")
