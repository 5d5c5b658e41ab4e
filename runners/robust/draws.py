"""The draws: scenarios with probabilities, from a table or a list."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import CHOICES, INPUTS, Scenario
from ..files.text import Warn
from ..nlp.numeric import Array
from ..run import Run
from ..studies.reading import Listener, Purpose, read_scenarios
from ..tables.input_columns import inform
from ..tables.table import Reading

MOST_DRAWS = 100_000
_SUM_TOLERANCE = 1e-5  # probabilities in a table are rounded, as 0.333333 is
_LIKE_PROBABILITY = re.compile(r"(?i)prob|weight|likel|chance")


@dataclass(frozen=True)
class Draws:
    """Each list and array has an entry for each draw."""

    scenarios: list[Scenario]
    probability: Array
    parameters: dict[str, Array] = field(default_factory=dict)
    """Of extensions, with NaN for the extension's own value."""
    carried: dict[str, list[Any]] = field(default_factory=dict)

    def varying(self) -> dict[str, list[Any]]:
        """The inputs that differ between draws."""
        columns = {n: [getattr(s, n) for s in self.scenarios] for n in (*INPUTS, *CHOICES)}
        return {name: column for name, column in columns.items() if len(set(column)) > 1}

    def to_frame(self) -> pd.DataFrame:
        """What tells the draws apart."""
        names = {"name": [s.name for s in self.scenarios], "probability": self.probability}
        return pd.DataFrame(names | self.carried | self.varying() | self.parameters)


def read_draws(source: Any, run: Run, reading: Reading, warn: Warn, tell: Warn = inform) -> Draws:
    """A table's rows, or a list of equally likely scenarios."""
    if isinstance(source, Iterable) and not isinstance(source, str | os.PathLike | pd.DataFrame):
        return _listed(list(source))
    rows = read_scenarios(
        source, run, reading, Listener(warn, tell), Purpose(MOST_DRAWS, ("probability",))
    )
    table = rows.table
    _check_names(rows.scenarios, table.source)
    parameters = {name: c for name, c in rows.parameters.items() if not np.isnan(c).all()}
    carried = {name: cells for name, cells in rows.carried.items() if name != "name"}
    count, given = len(rows.scenarios), rows.parameters.get("probability")
    parameters.pop("probability", None)
    if given is None:
        for name in filter(_LIKE_PROBABILITY.search, carried):
            warn(
                f"{table.source}: {shown(name)} is not read, so the draws are equally likely; if "
                f'it holds probabilities, give --column "{name[:60]}=probability"'
            )
        return Draws(rows.scenarios, np.full(count, 1 / count), parameters, carried)
    for row in np.flatnonzero(~((given > 0) & (given <= 1))):
        cell = "is empty" if np.isnan(given[row]) else f"= {given[row]:g}"
        raise InputError(
            f"{table.source}, {table.unit} {rows.numbers[row]}: probability {cell}; it must be "
            "above 0 and at most 1"
        )
    if abs(given.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"{table.source}: the probabilities sum to {given.sum():.7g}; they must sum to 1, or "
            "leave the column out for equally likely draws"
        )
    return Draws(rows.scenarios, given / given.sum(), parameters, carried)


def _listed(items: list[Any]) -> Draws:
    """Copies made with `replace` keep one name, so names that repeat are numbered."""
    for item in items:
        if not isinstance(item, Scenario):
            raise InputError(f"draws holds {shown(item)}: give a table, or a list of Scenarios")
    counts = Counter(item.name for item in items)
    scenarios = [
        s if s.name and counts[s.name] == 1 else s.replace(name=f"{s.name or 'draw'} #{i}")
        for i, s in enumerate(items, 1)
    ]
    _check_names(scenarios, "draws")
    return Draws(scenarios, np.full(len(items), 1 / len(items)))


def _check_names(scenarios: list[Scenario], source: str) -> None:
    if not scenarios:
        raise InputError(f"{source}: there is no draw; give at least one")
    name, count = Counter(scenario.name for scenario in scenarios).most_common(1)[0]
    if count > 1:
        raise InputError(f"{source}: {count:,} draws are named {shown(name)}; give each its own")
