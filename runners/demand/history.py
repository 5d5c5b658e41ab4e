"""A sales history, read from a table: which rows count, and what each holds."""

import calendar
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.errors import InputError, shown
from ...formulation.inputs import name_key
from ...formulation.typed_numbers import Kind
from ..files.tables import Table
from ..files.text import Warn
from .columns import Column, find_column, read_columns
from .dates import agree, readings_of, spacing_of

_LARGEST = 1e18


class Row(NamedTuple):
    """Keep the rows whose cell is, or is not, this value."""

    column: str
    value: str
    keep: bool

    @classmethod
    def of(cls, text: str) -> "Row":
        """From COLUMN=VALUE or COLUMN!=VALUE."""
        if not (found := re.fullmatch(r"(.+?)(!?)=(.*)", text, re.S)):
            raise InputError(f"--where {shown(text)}: write COLUMN=VALUE or COLUMN!=VALUE")
        return cls(
            found[1].strip(), found[3].strip().encode(errors="replace").decode(), not found[2]
        )


@dataclass(frozen=True)
class Roles:
    """Which column is what, by name."""

    price: str
    units: str
    date: str | None
    by: Sequence[str]
    controls: Sequence[str]
    where: Sequence[Row]


class History:
    """Every array has an entry for each row of the table. NaN is a blank cell."""

    def __init__(self, table: Table, roles: Roles, period: float | None, warn: Warn) -> None:
        self.source, self.unit = table.source, table.unit
        if asides := [f"{table.unit} {n} ({what})" for n, what in table.skipped.items()]:
            more = f" and {len(asides) - 3:,} more" * (len(asides) > 3)
            warn(f"left out, as no sales: {', '.join(asides[:3])}{more}")
        adds_month = roles.date and "month" not in {name_key(name or "") for name in table.header}
        derived = [name for name in roles.controls if adds_month and name_key(name) == "month"]
        named = [roles.price, roles.units, *filter(None, [roles.date]), *roles.by, *roles.controls]
        places = {
            name: find_column(table, name)
            for name in (*named, *(condition.column for condition in roles.where))
            if name not in derived
        }
        _check_roles(table, roles, places)
        self.lines, columns = read_columns(table, places.values())
        found = {name: columns[j] for name, j in places.items()}
        self.chosen = self._choose(roles.where, found, warn)
        self.price = self._numbers(found[roles.price], "money")
        self.units = self._numbers(found[roles.units], "plain")
        if self._ends_in_total():
            self.chosen[-1] = False
            warn(f"left out {self.place(-1)}, whose units are the sum of the rows above")
        self._check_currency(found[roles.price])
        self.by = [found[name] for name in roles.by]
        used = {places.get(name) for name in named}
        self.unused = [c for j, c in columns.items() if j not in used and not c.has_fractions]
        self.days = self._days(found[roles.date], period) if roles.date else None
        self.months = None if self.days is None else _months(self.days)
        if self.months and adds_month:
            found |= dict.fromkeys(derived, self.months)
            self.unused += [] if derived else [self.months]
        self.controls = list(dict.fromkeys(found[name] for name in roles.controls))
        for control in self.controls:
            if control.has_fractions:
                self._numbers(control, "money")

    def place(self, row: int) -> str:
        """A row, as its file numbers it."""
        return f"{self.unit} {self.lines[row]}"

    def groups(self) -> Iterator[tuple[str, np.ndarray]]:
        """The name and the rows of each group, in the order met."""
        rows = np.flatnonzero(self.chosen)
        keys = combined([column.codes[rows] for column in self.by], len(rows))
        parts = np.split(rows[np.argsort(keys, kind="stable")], np.cumsum(np.bincount(keys))[:-1])
        for part in sorted(parts, key=lambda part: part[0]):
            yield " / ".join(column.text(part[0]) or "(blank)" for column in self.by), part

    def _fault(self, column: Column, row: int, cause: str) -> InputError:
        cell = f"column {shown(column.name)}: {shown(column.text(row))}"
        return InputError(f"{self.source}, {self.place(row)}, {cell} {cause}")

    def _choose(self, where: Sequence[Row], found: dict[str, Column], warn: Warn) -> np.ndarray:
        """Several values for one column are alternatives."""
        chosen = np.ones(len(self.lines), bool)
        wanted: dict[Column, np.ndarray] = {}
        for name, value, keep in where:
            column = found[name]
            is_value = np.asarray(pc.equal(column.texts, value))
            if not is_value.any():
                is_value = np.asarray(pc.equal(pc.utf8_lower(column.texts), value.lower()))
            if not is_value.any():
                some = ", ".join(map(shown, column.texts[:8].to_pylist()))
                absent = (
                    f"{self.source}: column {shown(column.name)} never holds {shown(value)}; it "
                    f"has {some}{', ...' * (len(column.texts) > 8)}"
                )
                if keep:
                    raise InputError(absent)
                warn(absent)
            if keep:
                wanted[column] = wanted.get(column, False) | is_value
            else:
                chosen &= ~is_value[column.codes]
        for column, is_value in wanted.items():
            chosen &= is_value[column.codes]
        if not chosen.any():
            raise InputError(f"{self.source}: no row meets every --where")
        return chosen

    def _numbers(self, column: Column, kind: Kind) -> np.ndarray:
        values = column.numbers(kind)
        is_wrong = (~(np.abs(values) <= _LARGEST) & ~column.blank)[column.codes] & self.chosen
        if is_wrong.any():
            row, cause = int(is_wrong.argmax()), f"must be at most {_LARGEST:g}"
            try:
                column.read(column.text(row), kind)
            except ValueError as error:
                is_formula = column.text(row).startswith("=")
                cause = "is a formula with no saved value" if is_formula else str(error)
            raise self._fault(column, row, cause)
        return values[column.codes]

    def _ends_in_total(self) -> bool:
        above = self.units[:-1]
        is_sum = (above > 0).sum() > 3 and np.isclose(np.nansum(above), self.units[-1], 1e-6, 0)
        return bool(is_sum and self.chosen[-1] and self.chosen[:-1].any())

    def _check_currency(self, column: Column) -> None:
        marks = pc.replace_substring_regex(column.texts, r"\d[eE][+-]?\d|[\pN\pZ\pP+−]", "")
        signs = marks.dictionary_encode()
        rows = np.flatnonzero(
            self.chosen & (np.asarray(pc.not_equal(marks, "")) & ~column.blank)[column.codes]
        )
        kinds = signs.indices.to_numpy()[column.codes[rows]]
        if len(others := rows[kinds != kinds[:1]]):
            cause = f"has another currency sign than {shown(column.text(rows[0]))}; use one"
            raise self._fault(column, others[0], cause)

    def _days(self, column: Column, period: float | None) -> np.ndarray:
        """The one order of day, month and year that the dates or the period leave possible."""
        matters = self.chosen & ~np.isnan(self.price + self.units) & ~column.blank[column.codes]
        readings = [days[column.codes] for days in readings_of(column.texts.to_pylist())]
        unread = [np.isnan(days) & matters for days in readings]
        possible = [days for days, lost in zip(readings, unread, strict=True) if not lost.any()]
        if not possible:
            row = int(min(unread, key=np.sum).argmax())
            if not all(lost[row] for lost in unread):
                raise self._fault(column, row, "has its day and month in another order than others")
            raise self._fault(column, row, "is not a date; write dates as 2025-01-31")
        if len(possible) > 1 and not unread[-1].any() and matters.any():
            # Most dates such as 31/01/25 can be read year first, but then they span decades.
            spans = [np.ptp(days[matters]) for days in possible]
            if spans[-1] >= min(spans[:-1]):
                possible.pop()
        if (differs := (np.ptp(possible, axis=0) > 0) & matters).any():
            possible = [d for d in possible if period and agree(spacing_of(d[matters]), period)]
            if len(possible) != 1:
                cause = "can be read in more than one order; give --period, or write 2025-01-31"
                raise self._fault(column, int(differs.argmax()), cause)
        return possible[0]


def combined(factors: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """A number from 0 for each combination of the factors' values that occurs."""
    keys = np.zeros(rows, np.int64)
    for codes in factors:
        keys = pa.array(keys * (int(codes.max()) + 1) + codes).dictionary_encode().indices
        keys = keys.to_numpy().astype(np.int64)
    return keys


def _check_roles(table: Table, roles: Roles, places: dict[str, int]) -> None:
    others = [*filter(None, [roles.date]), *roles.by, *roles.controls]
    for name, rest in ((roles.price, [roles.units, *others]), (roles.units, others)):
        if places[name] in map(places.get, rest):
            raise InputError(f"{table.source}: column {shown(name)} is given for two purposes")


def _months(days: np.ndarray) -> Column:
    months = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12
    return Column("month", months, pa.array(calendar.month_name[1:]))
