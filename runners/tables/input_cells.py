"""One column of cells as the values of one input."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.inputs.declaration import Input, is_infinite
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR, Kind, currency_in, read_number
from ...formulation.scenario import CHOICES, DEFAULTS, read_input
from .cells import Cell, Formatted, Uncomputed, is_blank, means_no_value, types_in
from .column_roles import PARAMETER
from .records import Column, cells_of, is_text_array, take_cells
from .units import UnfitUnit, Unit, changes_numbers, is_accounting_zero, unit_for


class Fault(NamedTuple):
    """A cell that is wrong."""

    cell: Cell
    cause: str


class Values(NamedTuple):
    """One input's column, read."""

    numbers: np.ndarray
    """With NaN for no value. A word is held as its place among the input's CHOICES."""
    faults: dict[int, Fault]
    """By the row's place in its block."""


class _PlainNumbers(NamedTuple):
    """What can be read of a column all at once: the numbers as a program would write them."""

    numbers: np.ndarray
    """With NaN for any other cell."""
    is_empty: np.ndarray


@dataclass(frozen=True)
class NumberReader:
    """Reads the column of a numeric input: its plain numbers at once, and the rest one by one."""

    spec: Input
    unit: Unit
    decimal: str | None
    is_optional: bool
    """Whether `n/a` is an empty cell."""

    def read(self, column: Column) -> Values:
        """The values in the input's own unit. One that is out of range is kept, to be shown."""
        plain = self._plain_numbers(column)
        values = _converted(plain.numbers, self.unit) + 0.0  # turns -0.0 into 0.0
        is_in_range = (values >= self.spec.low) & (values <= self.spec.high) & np.isfinite(values)
        other_rows = np.flatnonzero(~(is_in_range | plain.is_empty))
        faults: dict[int, Fault] = {}
        if not len(other_rows):
            return Values(values, faults)
        cells = cells_of(take_cells(column, other_rows))
        for row, cell in zip(other_rows.tolist(), cells, strict=True):
            values[row] = np.nan
            if is_blank(cell) or (self.is_optional and means_no_value(cell)):
                continue
            try:
                values[row] = self._read_cell(cell) + 0.0
                self.spec.read(values[row])  # checks its range
            except ValueError as error:
                faults[row] = _fault(cell, error)
        return Values(values, faults)

    def numbers_without_unit(self, column: Column) -> np.ndarray:
        """The numbers in the cells that have no unit of their own, and NaN for the others."""
        if is_text_array(column):
            return self._plain_numbers(pc.utf8_trim(column, " \t\xa0'")).numbers
        plain = self._plain_numbers(column)
        other_rows = np.flatnonzero(np.isnan(plain.numbers) & ~plain.is_empty)
        if not len(other_rows):
            return plain.numbers
        cells = cells_of(column)
        numbers = plain.numbers.copy()
        for row in other_rows.tolist():
            with suppress(ValueError):
                numbers[row] = read_number(cells[row], "plain", self.decimal)
        return numbers

    def _plain_numbers(self, column: Column) -> _PlainNumbers:
        """None of a column's numbers count as plain if Arrow cannot convert the column."""
        with suppress(pa.ArrowException, OverflowError, UnicodeError):
            array = _as_array(column)
            if array is not None and is_text_array(array):
                return self._plain_numbers_in_text(array)
            if array is not None and _holds_only_numbers(array):
                return _PlainNumbers(_floats(array), np.asarray(pc.is_null(array)))
        return _PlainNumbers(np.full(len(column), np.nan), np.zeros(len(column), bool))

    def _plain_numbers_in_text(self, texts: pa.Array) -> _PlainNumbers:
        has_text = np.asarray(pc.binary_length(texts)) > 0  # a null's length is NaN
        is_empty = ~has_text
        if is_empty.any():
            texts = pc.if_else(is_empty, None, texts)
        if self.decimal != ",":
            with suppress(pa.ArrowInvalid):  # some cell is not plain
                return _PlainNumbers(_floats(texts), is_empty)
        mark = self.decimal or "."
        is_plain = pc.match_substring_regex(texts, rf"^-?\d{{1,30}}([{mark}]\d{{1,30}})?$")
        texts = pc.if_else(is_plain, texts, None)
        return _PlainNumbers(_floats(pc.replace_substring(texts, ",", ".")), is_empty)

    def _read_cell(self, cell: Cell) -> float:
        """One cell's value. Its own unit of time or per cent sign replaces the column's."""
        kind = self.spec.kind
        if self.spec.may_be_infinite and is_infinite(cell):
            return np.inf
        if isinstance(cell, datetime.timedelta) and kind == "time":
            return cell / datetime.timedelta(days=DAYS_A_YEAR)
        if isinstance(cell, Formatted):
            return _converted_number(cell.number, self._unit_of_format(cell))
        if isinstance(cell, str):
            if is_accounting_zero(cell):
                return 0.0
            cell = " ".join(cell.split())
        # A currency leaves the number in the column's unit, as if it stood alone.
        unscaled: Kind = "money" if kind == "money" or self.spec is PARAMETER else "plain"
        try:
            number = read_number(cell, unscaled, self.decimal)
        except ValueError:
            return read_number(cell, kind, self.decimal) * self.unit.multiplier
        if self.unit.divisor == self.unit.multiplier == 1:
            return number
        return _converted_number(number, self.unit)

    def _unit_of_format(self, cell: Formatted) -> Unit:
        """The unit that a cell's number format shows, completed by the column's."""
        text = cell.unit
        if cell.is_percentage and self.spec.kind == "plain":
            text = text.replace("%", "")  # the cell holds the plain number all the same
        try:
            own = unit_for(self.spec, text, lenient=True)
        except UnfitUnit as allowed:
            raise ValueError(f"is formatted in '{cell.unit}', but must be in {allowed}") from None
        # A format in years has a divisor of 1, and yet replaces the days of a heading.
        has_divisor = changes_numbers(cell.unit) if self.spec.kind == "time" else own.divisor != 1
        divisor = own.divisor if has_divisor else self.unit.divisor
        return Unit(
            divisor=1 if cell.is_percentage else divisor,
            multiplier=own.multiplier if own.multiplier != 1 else self.unit.multiplier,
        )


def cells_with_currency(column: Column) -> dict[int, str]:
    """By row, the cells that are typed with a currency."""
    if not isinstance(column, pa.Array):
        return {row: cell for row, cell in enumerate(column) if currency_in(cell)}
    if not is_text_array(column):
        return {}
    rows_with_words = pc.indices_nonzero(pc.match_substring_regex(column, r"[^\d.,e+ -]"))
    cells = zip(rows_with_words.to_pylist(), column.take(rows_with_words).to_pylist(), strict=True)
    return {row: cell for row, cell in cells if currency_in(cell)}


def read_words(name: str, column: Column) -> Values:
    """The column of an input that is one of a few words."""
    cells, cell_of_row = _cells_to_read(column)
    is_optional = is_none_by_default(name)
    codes = np.full(len(cells), np.nan)
    faults = {}
    for k, cell in enumerate(cells):
        if is_blank(cell):
            continue
        try:
            codes[k] = CHOICES[name].index(read_input(name, cell))
        except ValueError as error:
            if not (is_optional and means_no_value(cell)):
                faults[k] = _fault(cell, error)
    wrong_rows = np.flatnonzero(np.isin(cell_of_row, list(faults))).tolist()
    return Values(codes[cell_of_row], {row: faults[cell_of_row[row]] for row in wrong_rows})


def is_none_by_default(name: str) -> bool:
    """Whether an input has no value unless it is given one."""
    return name in DEFAULTS and DEFAULTS[name] is None


def _cells_to_read(column: Column) -> tuple[list[Cell], np.ndarray]:
    """A column's cells, and which of them each row holds. An array's texts are listed once each."""
    if is_text_array(column):
        encoded = column.dictionary_encode(null_encoding="encode")
        return encoded.dictionary.to_pylist(), np.asarray(encoded.indices)
    return list(cells_of(column)), np.arange(len(column))


def _as_array(column: Column) -> pa.Array | None:
    """A column as an array, unless it is a list of anything but only numbers or only text."""
    if isinstance(column, pa.Array):
        return column
    types = types_in(column)
    return pa.array(column) if types <= {int, float} or types == {str} else None


def _holds_only_numbers(array: pa.Array) -> bool:
    kind = array.type
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind)


def _floats(array: pa.Array) -> np.ndarray:
    return np.asarray(array.cast(pa.float64()))


def _converted(numbers: np.ndarray, unit: Unit) -> np.ndarray:
    """Numbers that are written in a unit, in years and fractions."""
    if unit.divisor == 100:
        # 2.3 / 100 is not the float that 0.023 is. Rounding to 15 digits makes it so.
        numbers = np.array([float(f"{number:.15g}") for number in (numbers / 100).tolist()])
    elif unit.divisor != 1:
        numbers = numbers / unit.divisor
    return numbers * unit.multiplier


def _converted_number(number: float, unit: Unit) -> float:
    return float(_converted(np.array([number]), unit)[0])


def _fault(cell: Cell, error: ValueError) -> Fault:
    is_formula = isinstance(cell, Uncomputed) or str(cell).startswith("=")
    advice = "is a formula with no saved value; open the file in a spreadsheet and save it"
    return Fault(cell, advice if is_formula else str(error))
