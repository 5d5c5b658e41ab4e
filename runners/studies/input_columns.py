"""Which columns of a table are inputs, and the inputs that a block of its rows comes to."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...formulation.errors import InputError, shown
from ...formulation.rules import FRACTIONS, with_third_fraction
from ...formulation.scenario import (
    CHOICES,
    DEFAULTS,
    INPUTS,
    LIMITS,
    REQUIRED,
    Scenario,
    field_for,
    find_field,
    nearest_field,
    read_input,
    refused_rows,
    scenario_at,
)
from ...formulation.typed_numbers import read_number
from ..files.records import Record, is_blank
from ..files.tables import Table
from ..files.text import Warn
from ..files.writers import as_column
from ..nlp.numeric import Array
from .result_columns import is_result

_FIELDS = (*INPUTS, *CHOICES)
_NO_LIMIT = ("na", "n/a", "none", "null", "-")


class Block(NamedTuple):
    """Some rows, read."""

    inputs: dict[str, Array]
    """Every field's column, with NaN for no value."""
    faults: dict[int, str]
    echo: dict[str, pa.Array]
    """The columns that precede the results."""


@dataclass(frozen=True)
class Layout:
    """How to read any row of one table."""

    unit: str
    header: list[str | None]
    decimal: str | None
    columns: dict[str, int | None]
    """The name of each column of the output, and its place in the table if it has one."""
    filling: dict[str, Any]
    """What an empty cell stands for."""
    fixed: dict[str, Any]

    @classmethod
    def of(
        cls, table: Table, base: Scenario | None, fixed: Mapping[str, Any], warn: Warn
    ) -> "Layout":
        """Match the header to the inputs. `fixed` values replace those of every row."""
        columns = _name_columns(table, warn)
        filling = DEFAULTS | ({name: getattr(base, name) for name in _FIELDS} if base else {})
        filling |= {name: DEFAULTS.get(name) for name in fixed}  # NAME= takes the base's away too
        absent = [name for name in REQUIRED if name not in (*columns, *filling)]
        if absent and not (len(absent) == 1 and absent[0] in FRACTIONS):
            raise InputError(
                f"{table.source}: no column for {', '.join(absent)}; add what is missing, or take "
                "it from a scenario with --base"
            )
        for name in _FIELDS:
            if name in (*REQUIRED, "procurement", *fixed) or filling[name] != DEFAULTS[name]:
                columns.setdefault(name, None)
        settings = {name: _read_fixed(name, value) for name, value in fixed.items()}
        return cls(table.unit, table.header, table.decimal, columns, filling, settings)

    def read(self, records: list[Record]) -> Block:
        """The inputs of some rows, and what is wrong with any of them."""
        count, problems = len(records), {}
        rows = [cells for _, cells in records]
        width = len(self.header)
        for i, row in enumerate(rows):
            if len(row) > width:
                problems[i] = [
                    f": more cells than the header's {width}; quote values that hold the separator"
                ]
                # The cells cannot be placed. Kept together, the row stays invalid if fed in again.
                last = max(j for name in _FIELDS if (j := self.columns.get(name)) is not None)
                rows[i] = [*row[:last], " | ".join("" if c is None else str(c) for c in row[last:])]
        cells = list(zip_longest(*rows))
        cells += [(None,) * count] * (width - len(cells))
        inputs: dict[str, Array] = {}
        unread: dict[str, dict[int, str]] = {}
        for name in _FIELDS:
            inputs[name] = np.full(count, np.nan, object if name in CHOICES else float)
            unread[name] = {}
            if name in self.fixed:
                inputs[name][:] = self.fixed[name]
            elif (j := self.columns.get(name)) is not None:
                for i, cause in self._fill(name, cells[j], inputs[name]).items():
                    place = f", column '{self.header[j]}': {shown(cells[j][i])} {cause}"
                    problems.setdefault(i, []).append(place)
                    unread[name][i] = str(cells[j][i])
        self._complete(inputs, unread)
        for i in np.flatnonzero(refused_rows(inputs)).tolist():
            try:
                if i not in problems:
                    scenario_at(inputs, i)
            except InputError as error:
                problems[i] = [f": {error}"]
        echo = {
            name: _echo(inputs[name], unread[name]) if name in inputs else as_column(cells[j or 0])
            for name, j in self.columns.items()
        }
        faults = {
            i: "; ".join(f"{self.unit} {records[i][0]}{problem}" for problem in found[:3])
            for i, found in problems.items()
        }
        return Block(inputs, faults, echo)

    def _fill(self, name: str, cells: tuple[Any, ...], values: Array) -> dict[int, str]:
        """Read a column into `values`. Returns the cause for each cell that is wrong."""
        pending: Any = range(len(cells))
        if name in INPUTS and (numbers := _plain_numbers(cells, self.decimal)) is not None:
            within = (numbers >= INPUTS[name].low) & (numbers <= INPUTS[name].high)
            values[within], pending = numbers[within] + 0.0, np.flatnonzero(~within).tolist()
        causes = {}
        for i in pending:
            cell = cells[i]
            if is_blank(cell) or (name in LIMITS and str(cell).strip().lower() in _NO_LIMIT):
                continue
            try:
                values[i] = read_input(name, cell, self.decimal)
            except ValueError as error:
                is_formula = str(cell).startswith("=")
                causes[i] = "is a formula with no saved value" if is_formula else str(error)
                with suppress(ValueError, KeyError):  # shown as understood, though out of range
                    values[i] = read_number(cell, INPUTS[name].kind, self.decimal)
        return causes

    def _complete(self, inputs: dict[str, Array], unread: dict[str, dict[int, str]]) -> None:
        """Two fractions give the third. The base and the defaults give whatever else is empty."""
        shares = np.array([inputs[name] for name in FRACTIONS])
        filled = with_third_fraction(shares)
        unsure = [i for name in FRACTIONS for i in unread[name]]
        filled[:, unsure] = shares[:, unsure]
        inputs.update(zip(FRACTIONS, filled, strict=True))
        for name, value in self.filling.items():
            if value is not None:
                empty = inputs[name] != inputs[name]
                empty[list(unread[name])] = False
                inputs[name][empty] = value


def scenarios_in(
    table: Table, base: Scenario | None, fixed: Mapping[str, Any], warn: Warn, most: int
) -> list[Scenario]:
    """Every row as a named Scenario. One bad row refuses the table."""
    if table.count > most:
        raise InputError(f"{table.source}: {table.count:,} rows; the limit here is {most:,}")
    records = list(table.records())
    block = Layout.of(table, base, fixed, warn).read(records)
    if block.faults:
        raise InputError(f"{table.source}, {block.faults[min(block.faults)]}")
    names = block.echo["name"].to_pylist() if "name" in block.echo else [None] * len(records)
    return [
        scenario_at(block.inputs, i).replace(name=name or f"{table.unit} {records[i][0]}")
        for i, name in enumerate(names)
    ]


def _name_columns(table: Table, warn: Warn) -> dict[str, int | None]:
    is_results = {"status", "profit", "solver"} <= set(table.header)
    fields = [find_field(name or "") for name in table.header]
    columns: dict[str, int | None] = {}
    for j, (name, field) in enumerate(zip(table.header, fields, strict=True)):
        if name is None:
            continue
        here = f"{table.source}, column {j + 1}"
        if field in columns and field != "name":
            first = fields.index(field)
            raise InputError(
                f"{table.source}: columns {first + 1} and {j + 1}, '{table.header[first]}' and "
                f"'{name}', both name {field}; rename or remove one"
            )
        if is_result(name):
            if is_results:
                continue  # solved afresh
            warn(f"{here}: '{name}' is also a result's name, so it is kept as input.{name}")
            name = f"input.{name}"
        elif name.strip() in ("p", "D"):
            try:
                field_for(name)
            except InputError as error:
                if name.strip() == "p" and "production_rate" not in fields:
                    raise InputError(f"{here}: {error}") from None
                warn(f"{here}: {error}. It is carried through, not read")
        elif not field and (near := nearest_field(name, 0.8)) and near not in (*fields, "name"):
            warn(f"{here}: {shown(name)} is no input, so it is not read; did you mean {near}?")
        name = field or name or f"column_{j + 1}"
        columns[f"{name}_{j + 1}" if name in columns else name] = j
    return columns


def _read_fixed(name: str, value: Any) -> Any:
    if name not in _FIELDS:
        raise InputError(f"--set {name}: only an input can be set for every row")
    try:
        return np.nan if value is None else read_input(name, value)
    except ValueError as error:
        raise InputError(f"--set: {name} = {shown(value)}: {error}") from None


def _plain_numbers(cells: tuple[Any, ...], decimal: str | None) -> Array | None:
    """The whole column at once, if every cell is empty or a number as a program would write it."""
    try:
        column = pa.array([None if cell == "" else cell for cell in cells])
        is_text = pa.types.is_string(column.type)
        if is_text and decimal == ",":
            return None
        if is_text or pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except (pa.ArrowException, OverflowError, ValueError):
        pass
    return None


def _echo(values: Array, unread: dict[int, str]) -> pa.Array:
    """An input's column as it was understood, with the text of any cell that was not."""
    column = pa.array(values, pa.string() if values.dtype == object else None, from_pandas=True)
    if not (texts := {i: text for i, text in unread.items() if values[i] != values[i]}):
        return column
    return as_column(
        [texts.get(i, cell) for i, cell in enumerate(column.cast(pa.string()).to_pylist())]
    )
