"""The inputs that sales cannot give: one scenario for all groups, a table of them, or both."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, listed, shown
from ...formulation.scenario import Scenario
from ..files.fitted import TABLE_MARKS, TAX_COLUMN
from ..files.scenarios import TABLE_SUFFIXES, ScenarioSource, as_scenario, scenario_with
from ..files.text import Warn
from ..run import Run
from ..studies.reading import Listener, Purpose, ScenarioTable, read_scenarios
from ..tables.cells import text_of
from ..tables.column_roles import CHANGEOVER
from ..tables.table import Reading

CostSource: TypeAlias = ScenarioSource | pd.DataFrame

_PLACEHOLDERS = {"market_size": 1, "price_sensitivity": 1}
"""For what the fit finds, so that a base need not have it."""
_MOST_ROWS = 100_000
_MOST_NAMED = 5


class CostRow(NamedTuple):
    """One group's inputs, and the other cells of its row."""

    scenario: Scenario | None
    carried: dict[str, object]


@dataclass(frozen=True)
class Costs:
    """Each group has its row in the table, or else the common scenario."""

    common: Scenario | None = None
    rows: Mapping[str, CostRow] = field(default_factory=dict)
    source: str = ""
    """What messages call the table."""
    warnings: Sequence[str] = ()
    """About how they were read."""

    def of_groups(self, names: Sequence[str], warn: Warn) -> list[CostRow]:
        """A row for each name: that of the same name, or else of one that differs only in style."""
        without_a_row = CostRow(self.common, {})
        if not self.rows:
            return [without_a_row] * len(names)
        spare = {_loosely(name): name for name in self.rows.keys() - set(names)}
        matches = [name if name in self.rows else spare.get(_loosely(name)) for name in names]
        if unmatched := [name for name, row in zip(names, matches, strict=True) if row is None]:
            outcome = "the scenario's costs are used" if self.common else "its costs stay empty"
            warn(f"{self.source} has no row for {_named(unmatched)}, so {outcome}")
        matched = set(matches)
        if unused := [name for name in self.rows if name not in matched]:
            warn(f"{self.source}: no group of the sales is named {_named(unused)}")
        return [without_a_row if name is None else self.rows[name] for name in matches]


def read_costs(
    base: CostSource | Sequence[CostSource] | None,
    by: Sequence[str],
    reading: Reading,
    changes: Mapping[str, object] | None = None,
) -> Costs:
    """From a scenario, a table, or one of each. The `changes` hold for every group."""
    changes = dict(changes or {})
    if found := [name for name in _PLACEHOLDERS if name in changes]:
        raise InputError(f"--set {found[0]}: this is what the fit finds")
    given: Sequence[Any] = base if isinstance(base, list | tuple) else [base]
    sources = [source for source in given if source is not None]
    if changes and not sources:
        raise InputError("--set changes the base; give one with --base")
    tables = [source for source in sources if _is_table(source)]
    scenarios = [source for source in sources if not _is_table(source)]
    if tables and not by:
        raise InputError("a table of costs is matched to the groups by name; add --by")

    warnings: list[str] = []
    common = None
    if scenarios:  # of several, as of any flag that is repeated, the last counts
        common = _scenario_of(scenarios[-1], changes, warnings.append)
    if not tables:
        return Costs(common, warnings=warnings)
    read = read_scenarios(
        tables[-1],
        Run(base=common, fixed=changes | _PLACEHOLDERS),
        replace(reading, sheet=None),
        Listener(warnings.append, tell=lambda account: None),
        Purpose(_MOST_ROWS, (CHANGEOVER,)),
    )
    return Costs(common, _rows_by_name(read, by), read.table.source, warnings)


def _is_table(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in TABLE_SUFFIXES
    return isinstance(source, pd.DataFrame)


def _scenario_of(source: ScenarioSource, changes: dict[str, object], warn: Warn) -> Scenario:
    if isinstance(source, str | os.PathLike):
        return scenario_with(source, changes | _PLACEHOLDERS, warn)
    return as_scenario(source)


def _rows_by_name(read: ScenarioTable, by: Sequence[str]) -> dict[str, CostRow]:
    table = read.table
    naming = _naming_columns(read, by)
    not_carried = (*naming, *TABLE_MARKS, TAX_COLUMN)
    carried = {name: cells for name, cells in read.carried.items() if name not in not_carried}
    carried |= {name: column.tolist() for name, column in read.parameters.items()}
    rows: dict[str, CostRow] = {}
    for row, (scenario, number) in enumerate(zip(read.scenarios, read.numbers, strict=True)):
        name = " / ".join(_as_name(read.carried[heading][row]) for heading in naming)
        if not name or name in rows:
            fault = f"{shown(name)} has a row already; keep one" if name else "the row has no name"
            raise InputError(f"{table.source}, {table.unit} {number}: {fault}")
        rows[name] = CostRow(scenario, {heading: cells[row] for heading, cells in carried.items()})
    return rows


def _naming_columns(read: ScenarioTable, by: Sequence[str]) -> list[str]:
    """The headings of the columns that name the groups: those of `by`, or else one of names."""
    headings = {name_key(heading): heading for heading in read.carried}
    for names in (by, ["name"], ["product"]):
        if all(name_key(name) in headings for name in names):
            return [headings[name_key(name)] for name in names]
    raise InputError(
        f"{read.table.source}: no column names the groups; head one 'name' or {shown(by[0])}"
    )


def _as_name(cell: object) -> str:
    """A workbook may hold the article number 101 as 101.0."""
    is_whole = isinstance(cell, float) and cell.is_integer()
    return f"{cell:.0f}" if is_whole else text_of(cell).strip()


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split())


def _named(names: Sequence[str]) -> str:
    return listed([shown(name) for name in names], _MOST_NAMED)
