"""A table as the scenarios of a run. Every command finds an extension's Params here."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...formulation.extensions.applying import check_parameter_names
from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import BadParameter, InputError
from ...formulation.scenario import DECLARED, Scenario, find_field, scenario_at
from ..files.fitted import TABLE_MARKS, with_note_of_row
from ..files.text import Warn
from ..run import Run
from ..solvers.calling import engine_in_use
from ..tables.headings import Vocabulary
from ..tables.input_columns import Block, Layout, inform
from ..tables.records import Rows, in_blocks
from ..tables.table import Reading, Table, place_of, table_of

_ROWS_TRIED = 100


@contextmanager
def open_scenarios(
    source: Any, run: Run, reading: Reading, warn: Warn, optional: tuple[str, ...] = ()
) -> Iterator[tuple[Table, Layout]]:
    """A file's or a DataFrame's table, and how to read its rows.

    The Params are those that the extensions declare for the base and for the first valid row.
    The `optional` columns are read as numbers too, if the table has them.
    """
    parameters = run.declared_parameters(run.base) if run.base else {}
    # With no base, a Param is known only once a row is read. Until then --column is believed.
    targets = (to.partition("(")[0].strip() for to in reading.columns.values() if to and run.extend)
    expected = dict.fromkeys([*(t for t in targets if not find_field(t)), *optional], np.nan)
    with table_of(source, reading, warn, parameters=expected | parameters) as table:
        is_changed = run.extend or run.decide
        if is_changed and (first := _first_scenario(table, run, expected | parameters)):
            parameters |= run.declared_parameters(first)
            _warn_of_idle_inputs(table, run, first, expected | parameters, warn)
        if clash := set(optional) & set(parameters):
            raise InputError(f"an extension's Param cannot be named {clash.pop()} here; rename it")
        check_parameter_names(run.parameters, parameters)
        headings = map(Vocabulary(table.chosen, [*parameters, *optional]).find, table.header)
        parameters |= {h.name: np.nan for h in headings if h and h.name in optional}
        parameters |= {name: np.nan for name in optional if name in run.fixed}
        spelt = {name_key(name): name for name in parameters}
        fixed = {spelt.get(name_key(name), name): value for name, value in run.fixed.items()}
        yield table, Layout.of(table, run.base, fixed, warn, parameters)


def blocks_of(table: Table, size: int) -> Iterator[Rows]:
    """A table's rows, so many at a time. An empty table is one empty block."""
    return in_blocks(table.blocks(), size) if table.count else iter([Rows.of([], 0)])


def read_block(layout: Layout, run: Run, rows: Rows) -> Block:
    """Some rows as inputs. A cell that its Param does not allow is a fault of that row."""
    block = layout.read(rows)
    places = {name: j for name in layout.parameters if (j := layout.columns.get(name)) is not None}
    for row in range(len(rows)) if places and run.extend else ():
        try:
            if row not in block.faults:
                with engine_in_use():
                    run.models.check_domains(*row_of(block.inputs, row))
        except Exception as error:  # any other is raised when the row is solved
            if isinstance(error, BadParameter) and error.field in places:
                place = place_of(layout.unit, rows.numbers[row], layout.header[places[error.field]])
                block.faults[row] = f"{place}: {error}"
    return block


def row_of(inputs: dict[str, np.ndarray], row: int) -> tuple[Scenario, dict[str, float]]:
    """A valid row's scenario, and the values that it gives to Params."""
    cells = {name: cell for name, column in inputs.items() if (cell := column.item(row)) == cell}
    return Scenario.model_construct(**{n: cells.pop(n) for n in DECLARED if n in cells}), cells


def _warn_of_idle_inputs(
    table: Table, run: Run, first: Scenario, parameters: Iterable[str], warn: Warn
) -> None:
    headings = map(Vocabulary(table.chosen, [*parameters]).find, table.header)
    given = {*run.fixed, *(heading.name for heading in headings if heading)}
    with engine_in_use():
        reasons = run.models.without_effect(first)
    for name in sorted(reasons.keys() & given):
        warn(f"{reasons[name]}, so the values given for it have no effect")


def _first_scenario(table: Table, run: Run, parameters: dict[str, float]) -> Scenario | None:
    fixed = {name: value for name, value in run.fixed.items() if name in DECLARED}
    rows = next(blocks_of(table, _ROWS_TRIED))
    block = Layout.of(table, run.base, fixed, lambda _: None, parameters).read(rows)
    valid = (row for row in range(len(rows)) if row not in block.faults)
    return next((scenario_at(block.inputs, row) for row in valid), None)


@dataclass(frozen=True)
class ScenarioTable:
    """A whole table, read. Each list and column has an entry for each row."""

    table: Table
    scenarios: list[Scenario]
    carried: dict[str, list[Any]]
    """The cells of each column that is no input, by its name in the output."""
    parameters: dict[str, np.ndarray]
    """The column of each Param of an extension, with NaN for its own value."""
    block: Block
    numbers: list[Any]
    """Each row's line, or its label in a DataFrame."""


def parameters_at(columns: dict[str, np.ndarray], row: int) -> dict[str, float]:
    """The values that one row gives to Params."""
    return {name: column[row] for name, column in columns.items() if not np.isnan(column[row])}


class Listener(NamedTuple):
    """Who hears how a table was read: its warnings, and the account of its columns."""

    warn: Warn = warnings.warn
    tell: Warn = inform


class Purpose(NamedTuple):
    """What a command takes of a table: how many rows, and which columns besides the inputs."""

    most_rows: int
    optional_columns: tuple[str, ...] = ()


def read_scenarios(
    source: Any, run: Run, reading: Reading, listener: Listener, purpose: Purpose
) -> ScenarioTable:
    """Every row as a named Scenario, with the other columns. One bad row refuses the table."""
    warn, tell = listener
    most, optional = purpose
    with open_scenarios(source, run, reading, warn, optional) as (table, layout):
        if table.count > most:
            raise InputError(f"{table.source}: {table.count:,} rows; the limit here is {most:,}")
        tell("\n".join(layout.account(table, run.base is not None)))
        rows = next(blocks_of(table, most))
    block, numbers = read_block(layout, run, rows), rows.numbers.tolist()
    if block.faults:
        raise InputError(f"{table.source}, {block.faults[min(block.faults)]}")
    carried = {name: block.echo[name].to_pylist() for name in layout.carried}
    scenarios = [
        scenario_at(block.inputs, i).replace(name=name or f"{table.unit} {numbers[i]}")
        for i, name in enumerate(carried.get("name", [None] * len(rows)))
    ]
    scenarios = [
        with_note_of_row(
            scenario, {mark: carried[mark][i] for mark in TABLE_MARKS if mark in carried}
        )
        for i, scenario in enumerate(scenarios)
    ]
    own = {name: block.inputs[name] for name in layout.parameters}
    return ScenarioTable(table, scenarios, carried, own, block, numbers)
