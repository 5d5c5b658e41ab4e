"""How a table's rows become inputs: its columns, the base that fills the gaps, and the faults.

`Layout.of` decides once for a table where each input comes from: a value that is set for every
row, a column, the base scenario or a default. `Layout.read` then applies that to a block of rows.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from ...formulation.inputs.errors import InputError, listed, shown
from ...formulation.inputs.rules import FRACTIONS, mixed_currencies, with_third_fraction
from ...formulation.inputs.typed_numbers import currency_in
from ...formulation.scenario import (
    CHOICES,
    DEFAULTS,
    INPUTS,
    LIMITS,
    REQUIRED,
    Scenario,
    looks_like_days,
    read_input,
    refused_rows,
    scenario_at,
    warnings_about_days,
)
from ..files.fitted import TABLE_MARKS
from ..files.text import Warn
from .cells import Cell, Uncomputed, as_column, text_of
from .column_roles import roles_of, spec_of
from .input_cells import (
    Fault,
    NumberReader,
    Values,
    cells_with_currency,
    is_none_by_default,
    read_words,
)
from .records import Rows, cells_of
from .table import Table, place_of
from .units import Unit

Value: TypeAlias = Any
"""An input's value once it is read: a number, a word if the input is a choice, or None."""

_FIELDS = (*INPUTS, *CHOICES)
_MOST_LISTED = 30
"""Names in one line of the account of a table."""
_DEMAND = ("market_size", "price_sensitivity")
"""One curve: either says little without the other that was found with it."""
_MOST_ROWS_NAMED = 3
_MOST_COMPLAINTS = 3
"""In the message of one row."""

inform = logging.getLogger("acc_epq.tables").info
"""Logs what was read."""


class Block(NamedTuple):
    """Some rows, read."""

    inputs: dict[str, np.ndarray]
    """The column of every field and parameter, with NaN for no value."""
    faults: dict[int, str]
    """The message of each invalid row, by its place in the block."""
    echo: dict[str, pa.Array]
    """The columns that precede the results: inputs as they were understood, others as they were."""
    warnings: dict[int, str]
    """Of the rows that have one, by place."""


@dataclass(frozen=True)
class Layout:
    """How to read any row of one table."""

    unit: str
    """This, `header` and `decimal` are the Table's."""
    header: list[str | None]
    decimal: str | None
    columns: dict[str, int | None]
    """The name of each column of the output, and its place in the table if it has one."""
    units: dict[str, Unit]
    fallbacks: dict[str, Value]
    """What an empty cell stands for: the base's value, or else the default."""
    fixed: dict[str, Value]
    """The values that replace those of every row."""
    parameters: dict[str, float]
    """The Params of an extension, with their own values."""
    is_design: bool
    """As the Table's."""

    @classmethod
    def of(
        cls,
        table: Table,
        base: Scenario | None,
        fixed: Mapping[str, object],
        warn: Warn,
        parameters: Mapping[str, float] | None = None,
    ) -> "Layout":
        """Match the header to the inputs and to an extension's `parameters`.

        `fixed` values replace those of every row.
        """
        parameters = dict(parameters or {})
        fixed_values = {name: _read_fixed(name, given, parameters) for name, given in fixed.items()}
        roles = roles_of(table, parameters, fixed, warn)
        fallbacks = _fallbacks(base, fixed)
        _check_titles(table, {*roles.places, *fixed}, fallbacks)
        _check_required(table, {*roles.places, *fallbacks})
        for warning in warnings_about_days(fixed).values():
            warn(f"--set: {warning}")
        for name in roles.times_without_unit:
            if name in INPUTS:
                _warn_of_days(table, name, roles.places[name], warn)
        layout = cls(
            unit=table.unit,
            header=table.header,
            decimal=table.decimal,
            columns=_output_columns(roles.places, fallbacks, fixed),
            units=roles.units,
            fallbacks=fallbacks,
            fixed=fixed_values,
            parameters=parameters,
            is_design=table.is_design,
        )
        layout._warn_of_borrowed_demand(table, warn)
        return layout

    @property
    def carried(self) -> dict[str, int]:
        """The columns that are passed through as they are, and their places in the table."""
        return {name: place for name, place in self._places.items() if name not in self._inputs}

    @property
    def _places(self) -> dict[str, int]:
        """The columns of the output that the table has, and their places in it."""
        return {name: place for name, place in self.columns.items() if place is not None}

    @property
    def _inputs(self) -> tuple[str, ...]:
        return (*_FIELDS, *self.parameters)

    def account(self, table: Table, has_base: bool) -> list[str]:
        """In a few lines, where each input comes from and what becomes of each column and row."""
        carried = self.carried
        not_read = {*carried, *self.fixed}
        read = {name: place for name, place in self._places.items() if name not in not_read}
        open_fractions = [name for name in FRACTIONS if name not in (*read, *self.fixed)]
        derived = open_fractions if len(open_fractions) == 1 else []
        filled = [name for name in self.columns if name not in (*read, *not_read, *derived)]
        if has_base:
            filled.append("any empty cell")

        how_read = [self._how_read(name, place) for name, place in read.items()]
        title_of_read = "Read down the side" if self.unit == "column" else "Read"
        title_of_filled = "From the base" if has_base else "By default"
        lists = {
            title_of_read: how_read or ["no column is an input"],
            "Carried through": [shown(self.header[place]) for place in carried.values()],
            "Set for every row": list(self.fixed),
            "The rest of the other two fractions": derived,
            title_of_filled: filled,
            "From the extension": [name for name in self.parameters if name not in self.columns],
            "Left out": [f"{self.unit} {row} ({what})" for row, what in table.skipped.items()],
        }
        return [
            f"{title}: {listed(items, _MOST_LISTED)}." for title, items in lists.items() if items
        ]

    def _how_read(self, name: str, place: int) -> str:
        """Such as `credit_period = 'mu (days)' / 365`, or the name alone if that says it all."""
        heading = str(self.header[place])
        unit = self.units.get(name, Unit())
        conversion = ""
        if unit.divisor != 1:
            conversion += f" / {unit.divisor:g}"
        if unit.multiplier != 1:
            conversion += f" * {unit.multiplier:g}"
        if heading == name and not conversion:
            return name
        return f"{name} = {shown(heading)}{conversion}"

    def read(self, rows: Rows) -> Block:
        """The inputs of some rows, and what is wrong with any of them."""
        complaints: defaultdict[int, list[str]] = defaultdict(list)
        if rows.surplus:
            rows = self._with_surplus_joined(rows)
        values = {name: self._read_column(name, rows) for name in self._inputs}
        for row, complaint in self._complaints_about_cells(rows, values):
            complaints[row].append(complaint)
        for row, complaint, cells in self._mixed_currencies(rows):
            complaints[row].append(f"{self.unit} {rows.numbers[row]}: {complaint}")
            for name, cell in cells.items():  # the output keeps them as they were typed
                values[name].numbers[row] = np.nan
                values[name].faults[row] = Fault(cell, complaint)

        warnings = {
            row: self._borrowing_in_words(name)
            for name, places in self._borrowed_demand(values).items()
            for row in places.tolist()
        }
        _fill_third_fraction(values)
        self._fill_empty_cells(values)
        self._tighten_fitted_prices(values)
        echo = self._echo(rows, values)
        inputs = {name: column.numbers for name, column in values.items()}
        inputs |= {name: _words(name, inputs[name]) for name in CHOICES}

        for row in np.flatnonzero(refused_rows(inputs)).tolist():
            if row not in complaints:
                try:
                    scenario_at(inputs, row)  # says which rule the row breaks
                except InputError as error:
                    complaints[row].append(f"{self.unit} {rows.numbers[row]}: {error}")
        faults = {row: "; ".join(found[:_MOST_COMPLAINTS]) for row, found in complaints.items()}
        return Block(inputs, faults, echo, warnings)

    def _with_surplus_joined(self, rows: Rows) -> Rows:
        """The rows, with all the cells of a long one from its last input on joined in that input.

        Those cells cannot be placed. Joined, they keep the row invalid if the output is fed in.
        """
        input_places = [place for name, place in self._places.items() if name in self._inputs]
        last_input = max(input_places, default=0)
        tail = {
            place: list(cells_of(rows.column(place)))
            for place in range(last_input, len(self.header))
        }
        for row, number in enumerate(rows.numbers.tolist()):
            if number in rows.surplus:
                cells = [column[row] for column in tail.values()] + rows.surplus[number]
                for column in tail.values():
                    column[row] = None
                tail[last_input][row] = " | ".join(map(text_of, cells))
        return Rows(rows.numbers, rows.columns | tail, rows.surplus)

    def _read_column(self, name: str, rows: Rows) -> Values:
        """One input's values, as far as the table and `fixed` give them."""
        place = self.columns.get(name)
        if name in self.fixed or place is None:
            return Values(np.full(len(rows), _as_number(name, self.fixed.get(name)), float), {})
        if name in CHOICES:
            return read_words(name, rows.column(place))
        is_optional = name in (*LIMITS, *self.parameters) or is_none_by_default(name)
        reader = NumberReader(spec_of(name), self.units[name], self.decimal, is_optional)
        return reader.read(rows.column(place))

    def _complaints_about_cells(
        self, rows: Rows, values: dict[str, Values]
    ) -> Iterator[tuple[int, str]]:
        """Each row that has too many cells or a wrong cell, once for each complaint."""
        if rows.surplus:
            too_many = (
                f"more cells than the header's {len(self.header)}; quote values that hold the "
                "separator"
            )
            for row, number in enumerate(rows.numbers.tolist()):
                if number in rows.surplus:
                    yield row, f"{self.unit} {number}: {too_many}"
        places = self._places
        for name in self._inputs:
            for row, (cell, cause) in values[name].faults.items():
                where = place_of(self.unit, rows.numbers[row], self.header[places[name]])
                as_typed = str(cell) if isinstance(cell, Uncomputed) else cell
                yield row, f"{where}: {shown(as_typed)} {cause}"

    def _mixed_currencies(self, rows: Rows) -> Iterator[tuple[int, str, dict[str, str]]]:
        """Each row whose cells and headings differ in currency, the complaint, and those cells."""
        in_headings = {f"the heading of {name}": unit.currency for name, unit in self.units.items()}
        cells_by_row: defaultdict[int, dict[str, str]] = defaultdict(dict)
        for name in self.units:
            if name in INPUTS and INPUTS[name].kind == "money":
                for row, cell in cells_with_currency(rows.column(self._places[name])).items():
                    cells_by_row[row][name] = cell
        for row, cells in cells_by_row.items():
            in_cells = {name: currency_in(cell) for name, cell in cells.items()}
            if complaint := mixed_currencies(in_headings | in_cells):
                yield row, complaint, cells

    def _fill_empty_cells(self, values: dict[str, Values]) -> None:
        """The base and the defaults give whatever is empty."""
        for name, fallback in self.fallbacks.items():
            if fallback is not None:
                values[name].numbers[_is_empty(values[name])] = _as_number(name, fallback)

    @property
    def _may_borrow(self) -> list[str]:
        """Those of the two inputs of demand that an empty cell would take from the base."""
        if self.is_design or not all(name in (*self._places, *self.fixed) for name in _DEMAND):
            return []
        return [name for name in _DEMAND if name in self.units and name in self.fallbacks]

    def _borrowed_demand(self, values: dict[str, Values]) -> dict[str, np.ndarray]:
        """For each input of demand, the rows that take it from the base, but not the other."""
        if not self._may_borrow:
            return {}
        is_empty = {name: _is_empty(values[name]) for name in _DEMAND}
        is_half_given = np.logical_xor(*is_empty.values())
        return {name: np.flatnonzero(is_half_given & is_empty[name]) for name in self._may_borrow}

    def _borrowing_in_words(self, name: str) -> str:
        (other,) = set(_DEMAND) - {name}
        return (
            f"{name} is empty, so the base's {self.fallbacks[name]:g} is used beside another "
            f"{other}; the two make one curve, so give both"
        )

    def _warn_of_borrowed_demand(self, table: Table, warn: Warn) -> None:
        """Name the first such rows before any is solved. Their results have the warning too."""
        numbers: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        for rows in table.blocks() if self._may_borrow else ():
            values = {name: self._read_column(name, rows) for name in _DEMAND}
            for name, places in self._borrowed_demand(values).items():
                numbers[name].append(rows.numbers[places])
        for name, parts in numbers.items():
            if found := [f"{self.unit} {number}" for number in np.concatenate(parts)]:
                where = listed(found, _MOST_ROWS_NAMED)
                warn(f"{table.source}, {where}: {self._borrowing_in_words(name)}")

    def _tighten_fitted_prices(self, values: dict[str, Values]) -> None:
        """A fit's limits only say which prices were seen, so those of the base hold as well.

        With a given demand they are the price itself, which stays.
        """
        is_from_fit = any(mark in self.columns for mark in TABLE_MARKS)
        if not is_from_fit:
            return
        has_a_curve = values["price_sensitivity"].numbers != 0
        for name, tighter in (("min_price", np.maximum), ("max_price", np.minimum)):
            if self.fallbacks[name] is not None:
                limits = values[name].numbers
                tighter(limits, self.fallbacks[name], out=limits, where=has_a_curve)

    def _echo(self, rows: Rows, values: dict[str, Values]) -> dict[str, pa.Array]:
        """The columns that precede the results."""
        carried = self.carried
        echo = {}
        for name in self.columns:
            if name in carried:
                echo[name] = as_column(rows.column(carried[name]))
            else:
                echo[name] = _as_understood(name, values[name])
        return echo


# Deciding on a layout


def _read_fixed(name: str, given: object, parameters: Mapping[str, float]) -> Value:
    """The value that is set for every row."""
    if name not in (*_FIELDS, *parameters):
        raise InputError(f"--set {name}: only an input can be set for every row")
    if given is None:
        return None
    try:
        return spec_of(name).read(given) if name in parameters else read_input(name, given)
    except ValueError as error:
        raise InputError(f"--set: {name} = {shown(given)}: {error}") from None


def _fallbacks(base: Scenario | None, fixed: Mapping[str, object]) -> dict[str, Value]:
    fallbacks = dict(DEFAULTS)
    if base:
        fallbacks |= {name: getattr(base, name) for name in _FIELDS}
    # `--set NAME=` takes the base's value away too.
    return fallbacks | {name: DEFAULTS.get(name) for name in fixed}


def _check_titles(table: Table, given: set[str], fallbacks: dict[str, Value]) -> None:
    """Refuse a title that gives an input, unless it is overruled or changes nothing."""
    for number, name, cell in table.above:
        if name not in given and not _reads_as(name, cell, fallbacks.get(name)):
            raise InputError(
                f"{table.source}, {table.unit} {number}: {name} is given above the header, "
                "where it is not read; make it a column, or give it with --set"
            )


def _reads_as(name: str, cell: Cell, value: Value) -> bool:
    try:
        return bool(read_input(name, cell) == value)
    except (ValueError, KeyError):  # the cell is wrong, or the name is a parameter's
        return False


def _check_required(table: Table, given: set[str]) -> None:
    absent = [name for name in REQUIRED if name not in given]
    is_only_third_fraction = len(absent) == 1 and absent[0] in FRACTIONS
    if absent and not is_only_third_fraction:
        raise InputError(
            f"{table.source}: no column for {', '.join(absent)}; add what is missing, or take "
            "it from a scenario with --base"
        )


def _output_columns(
    places: dict[str, int], fallbacks: dict[str, Value], fixed: Mapping[str, object]
) -> dict[str, int | None]:
    """The table's own columns, then the inputs that it lacks and that a reader needs to see."""
    columns: dict[str, int | None] = dict(places)
    always_shown = (*REQUIRED, "procurement", *fixed)
    for name in _FIELDS:
        if name in always_shown or fallbacks[name] != DEFAULTS[name]:
            columns.setdefault(name, None)
    for name in fixed:  # adds those that are parameters
        columns.setdefault(name, None)
    return columns


def _warn_of_days(table: Table, name: str, place: int, warn: Warn) -> None:
    """Name the first cell of a column of times that has no unit and looks like days."""
    reader = NumberReader(INPUTS[name], Unit(), table.decimal, is_optional=True)
    for rows in table.blocks():
        years = reader.numbers_without_unit(rows.column(place))
        suspects = np.flatnonzero(looks_like_days(name, years))
        if len(suspects):
            row = suspects[0]
            where = place_of(table.unit, rows.numbers[row], table.header[place])
            warn(
                f"{table.source}, {where}: {years[row]:g} is read as {years[row]:g} years; add "
                "(days) to the heading if days are meant, or else (years)"
            )
            return


# Reading a block


def _is_empty(values: Values) -> np.ndarray:
    """For each row. A wrong cell is not empty."""
    is_empty = np.isnan(values.numbers)
    is_empty[list(values.faults)] = False
    return is_empty


def _fill_third_fraction(values: dict[str, Values]) -> None:
    """Two fractions of the payment give the third, except in a row where one is wrong."""
    given = np.array([values[name].numbers for name in FRACTIONS])
    filled = with_third_fraction(given)
    wrong_rows = [row for name in FRACTIONS for row in values[name].faults]
    filled[:, wrong_rows] = given[:, wrong_rows]
    for name, numbers in zip(FRACTIONS, filled, strict=True):
        values[name] = Values(numbers, values[name].faults)


def _as_number(name: str, value: Value) -> float:
    """A value as `Values.numbers` holds it."""
    if value is None:
        return np.nan
    return CHOICES[name].index(value) if name in CHOICES else value


def _words(name: str, codes: np.ndarray) -> np.ndarray:
    """A choice's words: as text of a fixed width, or as objects if a row has NaN for no value."""
    is_empty = np.isnan(codes)
    words = np.array(CHOICES[name])[np.where(is_empty, 0, codes).astype(int)]
    return np.where(is_empty, np.nan, words.astype(object)) if is_empty.any() else words


def _as_understood(name: str, values: Values) -> pa.Array:
    """An input's column as it was understood, with the text of any cell that was not."""
    column = pa.array(values.numbers, from_pandas=True)
    if name in CHOICES:
        column = pa.array(CHOICES[name]).take(column.cast(pa.int64()))
    unread = {
        row: text_of(fault.cell) or "="  # the text of an xls formula is not known
        for row, fault in values.faults.items()
        if np.isnan(values.numbers[row])
    }
    if not unread:
        return column
    texts = column.cast(pa.string()).to_pylist()
    return as_column(unread.get(row, text) for row, text in enumerate(texts))
