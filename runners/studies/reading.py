"""A table as the scenarios of a run. Every command finds an extension's Params here.

A batch takes the rows a block at a time, from `open_scenarios`, and a bad row spoils only itself.
The other commands take the whole table at once, from `read_scenarios`.
"""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ...formulation.extensions.applying import check_parameter_names
from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import BadParameter, InputError
from ...formulation.scenario import DECLARED, Scenario, find_field, is_nan, scenario_at
from ..files.fitted import with_note_of_row
from ..files.text import Warn
from ..run import Run
from ..solvers.calling import engine_in_use
from ..tables.cells import Cell
from ..tables.headings import Vocabulary
from ..tables.input_columns import Block, Layout, inform
from ..tables.records import Rows, in_blocks
from ..tables.table import Reading, Table, place_of, table_of

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
"""A DataFrame, or the path of a table's file."""

_FIRST_ROWS = 100
"""How far into a table to look for valid rows on which to try an extension."""


class Instance(NamedTuple):
    """One problem to solve: a scenario, and the values that its row gives to Params."""

    scenario: Scenario
    parameters: dict[str, float]


class Listener(NamedTuple):
    """Who hears how a table was read: its warnings, and the account of its columns."""

    warn: Warn = warnings.warn
    tell: Warn = inform


class Purpose(NamedTuple):
    """What a command takes of a table: how many rows, and which columns besides the inputs."""

    most_rows: int
    optional_columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class ScenarioTable:
    """A whole table, read. Each list and column has an entry for each row."""

    table: Table
    scenarios: list[Scenario]
    carried: dict[str, list[Cell]]
    """The cells of each column that is no input, by its name in the output."""
    parameters: dict[str, np.ndarray]
    """The column of each Param of an extension, with NaN for its own value."""
    block: Block
    numbers: list[Cell]
    """Each row's line, or its label in a DataFrame."""


def read_scenarios(
    source: TableSource, run: Run, reading: Reading, listener: Listener, purpose: Purpose
) -> ScenarioTable:
    """Every row as a named Scenario, with the other columns. One bad row refuses the table."""
    most = purpose.most_rows
    opening = open_scenarios(source, run, reading, listener.warn, purpose.optional_columns)
    with opening as (table, layout):
        if table.count > most:
            raise InputError(f"{table.source}: {table.count:,} rows; the limit here is {most:,}")
        listener.tell("\n".join(layout.account(table, run.base is not None)))
        rows = next(blocks_of(table, most))
    block = read_block(layout, run, rows)
    if block.faults:
        first_fault = block.faults[min(block.faults)]
        raise InputError(f"{table.source}, {first_fault}")

    numbers = rows.numbers.tolist()
    carried = {name: block.echo[name].to_pylist() for name in layout.carried}
    names = carried.get("name", [None] * len(rows))
    scenarios = []
    for row, name in enumerate(names):
        scenario = scenario_at(block.inputs, row)
        scenario = scenario.replace(name=name or f"{table.unit} {numbers[row]}")
        cells = {heading: column[row] for heading, column in carried.items()}
        scenarios.append(with_note_of_row(scenario, cells))
    parameters = {name: block.inputs[name] for name in layout.parameters}
    return ScenarioTable(table, scenarios, carried, parameters, block, numbers)


def parameters_at(columns: dict[str, np.ndarray], row: int) -> dict[str, float]:
    """The values that one row gives to Params."""
    return {name: column[row] for name, column in columns.items() if not np.isnan(column[row])}


@contextmanager
def open_scenarios(
    source: TableSource, run: Run, reading: Reading, warn: Warn, optional: tuple[str, ...] = ()
) -> Iterator[tuple[Table, Layout]]:
    """A file's or a DataFrame's table, and how to read its rows.

    The Params are those that the extensions declare for the base and for the first valid row.
    The `optional` columns are read as numbers too, if the table has them.
    """
    parameters = run.declared_parameters(run.base) if run.base else {}
    expected = dict.fromkeys([*_presumed_parameters(run, reading), *optional], np.nan)
    with table_of(source, reading, warn, parameters=expected | parameters) as table:
        changes_the_model = run.extend or run.decide
        first = _first_scenario(table, run, expected | parameters) if changes_the_model else None
        if first:
            parameters |= run.declared_parameters(first)
            _warn_of_unused_inputs(table, run, first, expected | parameters, warn)
        if clash := set(optional) & set(parameters):
            raise InputError(f"an extension's Param cannot be named {clash.pop()} here; rename it")
        check_parameter_names(run.parameters, parameters)

        in_header = _names_in_header(table, [*parameters, *optional])
        parameters |= {name: np.nan for name in in_header if name in optional}
        parameters |= {name: np.nan for name in optional if name in run.fixed}
        spelling = {name_key(name): name for name in parameters}
        fixed = {spelling.get(name_key(name), name): value for name, value in run.fixed.items()}
        yield table, Layout.of(table, run.base, fixed, warn, parameters)


def blocks_of(table: Table, size: int) -> Iterator[Rows]:
    """A table's rows, `size` at a time. An empty table is one empty block."""
    if not table.count:
        return iter([Rows.of([], 0)])
    return in_blocks(table.blocks(), size)


def first_rows(table: Table) -> Rows:
    """The top of a table, where an extension is tried before the rest is read."""
    return next(blocks_of(table, _FIRST_ROWS))


def read_block(layout: Layout, run: Run, rows: Rows) -> Block:
    """Some rows as inputs. A cell that its Param does not allow is a fault of that row."""
    block = layout.read(rows)
    headings = {
        name: layout.header[place]
        for name, place in layout.columns.items()
        if name in layout.parameters and place is not None
    }
    if not (headings and run.extend):
        return block
    for row in valid_rows(block):
        try:
            with engine_in_use():
                run.models.check_domains(*instance_at(block.inputs, row))
        except BadParameter as error:
            if error.field in headings:
                cell = place_of(layout.unit, rows.numbers[row], headings[error.field])
                block.faults[row] = f"{cell}: {error}"
        except Exception:  # it is raised again when the row is solved
            continue
    return block


def valid_rows(block: Block) -> list[int]:
    """The places of the rows that have no fault."""
    count = len(block.inputs["unit_cost"])  # any column would do
    return [row for row in range(count) if row not in block.faults]


def instance_at(inputs: dict[str, np.ndarray], row: int) -> Instance:
    """One valid row of a block's inputs. It is not validated again."""
    fields = {}
    parameters = {}
    for name, column in inputs.items():
        cell = column.item(row)
        if is_nan(cell):
            continue
        if name in DECLARED:
            fields[name] = cell
        else:
            parameters[name] = cell
    return Instance(Scenario.model_construct(**fields), parameters)


def _presumed_parameters(run: Run, reading: Reading) -> list[str]:
    """The names that --column gives, less their units, if they are no inputs.

    With no base, a Param is known only once a row is read. Until then --column is believed.
    """
    if not run.extend:
        return []
    names = [choice.partition("(")[0].strip() for choice in reading.columns.values() if choice]
    return [name for name in names if not find_field(name)]


def _names_in_header(table: Table, parameters: Iterable[str]) -> list[str]:
    """The inputs and `parameters` that have a column, from left to right."""
    vocabulary = Vocabulary(table.chosen, list(parameters))
    headings = [vocabulary.find(cell) for cell in table.header]
    return [heading.name for heading in headings if heading]


def _first_scenario(table: Table, run: Run, parameters: dict[str, float]) -> Scenario | None:
    """The scenario of the first valid row, if there is one near the top. Nothing is warned of."""
    fixed = {name: value for name, value in run.fixed.items() if name in DECLARED}
    rows = first_rows(table)
    layout = Layout.of(table, run.base, fixed, lambda warning: None, parameters)
    block = layout.read(rows)
    valid = valid_rows(block)
    return scenario_at(block.inputs, valid[0]) if valid else None


def _warn_of_unused_inputs(
    table: Table, run: Run, first: Scenario, parameters: Iterable[str], warn: Warn
) -> None:
    """Warn of values that are given for an input which is decided, or which the model ignores."""
    given = {*run.fixed, *_names_in_header(table, parameters)}
    with engine_in_use():
        reasons = run.models.without_effect(first)
    for name in sorted(reasons.keys() & given):
        warn(f"{reasons[name]}, so the values given for it have no effect")
