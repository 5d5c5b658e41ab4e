"""One column of cells as the values of one input."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.inputs.declaration import Input, is_infinite
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR, Kind, currency_in, read_number
from ...formulation.scenario import CHOICES, DEFAULTS, read_input
from .cells import Formatted, Uncomputed, is_blank, means_no_value
from .column_roles import PARAMETER
from .records import Column, cells_of
from .units import UnfitUnit, Unit, changes_numbers, is_accounting_zero, unit_for


class Fault(NamedTuple):
    """A cell that is wrong."""

    cell: Any
    cause: str


@dataclass(frozen=True)
class NumberReader:
    """Reads the column of a numeric input."""

    spec: Input
    unit: Unit
    decimal: str | None
    is_optional: bool
    """Whether `n/a` is an empty cell."""

    def read(self, column: Column) -> tuple[np.ndarray, dict[int, Fault]]:
        """The values, with NaN for no value, and the faults by row."""
        numbers, is_empty = self._plain(column)
        values = _converted(numbers, self.unit) + 0.0
        is_sound = (values >= self.spec.low) & (values <= self.spec.high) & np.isfinite(values)
        places, faults = np.flatnonzero(~(is_sound | is_empty)), dict[int, Fault]()
        if not len(places):
            return values, faults
        cells = (
            cells_of(column.take(places))
            if isinstance(column, pa.Array)
            else [column[i] for i in places.tolist()]
        )
        for i, cell in zip(places.tolist(), cells, strict=True):
            values[i] = np.nan
            if is_blank(cell) or (self.is_optional and means_no_value(cell)):
                continue
            try:
                values[i] = self._number(cell) + 0.0  # shown as understood, though out of range
                self.spec.read(values[i])
            except ValueError as error:
                faults[i] = Fault(cell, _cause(cell, error))
        return values, faults

    def bare(self, column: Column) -> np.ndarray:
        """The numbers in the cells that have no unit of their own, and NaN for the others."""
        if isinstance(column, pa.Array) and column.type == pa.string():
            return self._plain(pc.utf8_trim(column, " \t\xa0'"))[0]
        numbers, is_empty = self._plain(column)
        if len(places := np.flatnonzero(np.isnan(numbers) & ~is_empty)):
            cells, numbers = cells_of(column), numbers.copy()
            for i in places.tolist():
                with suppress(ValueError):
                    numbers[i] = read_number(cells[i], "plain", self.decimal)
        return numbers

    def _plain(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """All at once, the numbers that are as a program would write them; and the empty cells."""
        with suppress(pa.ArrowException, OverflowError, UnicodeError):
            if not isinstance(column, pa.Array):
                kinds = set(map(type, column)) - {type(None)}
                column = pa.array(column) if kinds <= {int, float} or kinds == {str} else column
            kind = column.type if isinstance(column, pa.Array) else pa.binary()
            if kind == pa.string():
                return self._plain_text(column)
            if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
                return _floats(column), np.asarray(pc.is_null(column))
        return np.full(len(column), np.nan), np.zeros(len(column), bool)

    def _plain_text(self, column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        is_empty = ~(np.asarray(pc.binary_length(column)) > 0)
        if is_empty.any():
            column = pc.if_else(is_empty, None, column)
        if self.decimal != ",":
            with suppress(pa.ArrowInvalid):
                return _floats(column), is_empty
        plain = rf"^-?\d{{1,30}}([{self.decimal or '.'}]\d{{1,30}})?$"
        column = pc.if_else(pc.match_substring_regex(column, plain), column, None)
        return _floats(pc.replace_substring(column, ",", ".")), is_empty

    def _number(self, cell: Any) -> float:
        """A cell's own unit of time or its per cent sign takes the place of the column's."""
        kind, unit = self.spec.kind, self.unit
        if self.spec.may_be_infinite and is_infinite(cell):
            return np.inf
        if isinstance(cell, datetime.timedelta) and kind == "time":
            return cell / datetime.timedelta(DAYS_A_YEAR)
        if isinstance(cell, Formatted):
            return float(_converted(np.array([cell.number]), self._unit_of(cell))[0])
        if isinstance(cell, str):
            if is_accounting_zero(cell):
                return 0.0
            cell = " ".join(cell.split())
        bare: Kind = "money" if kind == "money" or self.spec is PARAMETER else "plain"
        try:
            number = read_number(cell, bare, self.decimal)
        except ValueError:
            return read_number(cell, kind, self.decimal) * unit.periods
        return (
            number
            if unit.parts == unit.periods == 1
            else float(_converted(np.array([number]), unit)[0])
        )

    def _unit_of(self, cell: Formatted) -> Unit:
        is_harmless = cell.is_percentage and self.spec.kind == "plain"
        try:
            own = unit_for(
                self.spec, cell.unit.replace("%", "") if is_harmless else cell.unit, True
            )
        except UnfitUnit as error:
            raise ValueError(f"is formatted in '{cell.unit}', but must be in {error}") from None
        has_parts = changes_numbers(cell.unit) if self.spec.kind == "time" else own.parts != 1
        return Unit(
            1 if cell.is_percentage else own.parts if has_parts else self.unit.parts,
            self.unit.periods if own.periods == 1 else own.periods,
        )


def with_currency(column: Column) -> dict[int, str]:
    """By row, the cells that are typed with a currency."""
    if not isinstance(column, pa.Array):
        return {i: cell for i, cell in enumerate(column) if currency_in(cell)}
    if column.type != pa.string():
        return {}
    rows = pc.indices_nonzero(pc.match_substring_regex(column, r"[^\d.,e+ -]"))
    cells = zip(rows.to_pylist(), column.take(rows).to_pylist(), strict=True)
    return {i: cell for i, cell in cells if currency_in(cell)}


def read_words(name: str, column: Column) -> tuple[np.ndarray, dict[int, Fault]]:
    """For each row its word's place in CHOICES, or NaN; and the faults by row."""
    if isinstance(column, pa.Array) and column.type == pa.string():
        coded = column.dictionary_encode(null_encoding="encode")
        cells, which = coded.dictionary.to_pylist(), np.asarray(coded.indices)
    else:
        cells, which = cells_of(column), np.arange(len(column))
    codes, wrong = np.full(len(cells), np.nan), {}
    for k, cell in enumerate(cells):
        try:
            if not is_blank(cell):
                codes[k] = CHOICES[name].index(read_input(name, cell))
        except ValueError as error:
            if not (means_no_value(cell) and DEFAULTS.get(name, "") is None):
                wrong[k] = Fault(cell, _cause(cell, error))
    rows = np.flatnonzero(np.isin(which, list(wrong))).tolist()
    return codes[which], {i: wrong[which[i]] for i in rows}


def _floats(column: pa.Array) -> np.ndarray:
    return np.asarray(column.cast(pa.float64()))


def _converted(numbers: np.ndarray, unit: Unit) -> np.ndarray:
    if unit.parts == 100:  # 2.3 / 100 is not the number that 0.023 is
        numbers = np.array([float(f"{number:.15g}") for number in (numbers / 100).tolist()])
    elif unit.parts != 1:
        numbers = numbers / unit.parts
    return numbers * unit.periods


def _cause(cell: Any, error: ValueError) -> str:
    is_formula = isinstance(cell, Uncomputed) or str(cell).startswith("=")
    advice = "is a formula with no saved value; open the file in a spreadsheet and save it"
    return advice if is_formula else str(error)
