"""The rows of a sales table, checked. Each distinct cell is read once, however long the table."""

import operator
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from ....formulation.inputs.declaration import name_key
from ....formulation.inputs.errors import InputError, listed, shown
from ....formulation.inputs.typed_numbers import Kind
from ...files.text import Warn
from ...tables.table import Table
from .columns import Column, combined, find_column, read_columns
from .dates import FROM_DATES, agree, days_of_numbers, readings_of, spacing_of
from .roles import Condition, Roles

_LARGEST = 1e18
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_RARE = 0.02


class Records:
    """`chosen` rows meet every condition. `excused` rows belong to periods that one leaves out."""

    def __init__(self, table: Table, roles: Roles, period: float | None, warn: Warn) -> None:
        self.source, self.unit, self.roles = table.source, table.unit, roles
        if asides := [f"{table.unit} {n} ({what})" for n, what in table.skipped.items()]:
            warn(f"left out, as no sales: {listed(asides, 3)}")
        headings = {name_key(name or "") for name in table.header}
        self.from_dates = [name for name in FROM_DATES if roles.date and name not in headings]
        """The labels that the dates supply, for want of a column."""
        named = [roles.money, *filter(None, [roles.units, roles.date]), *roles.labels]
        places = {
            name: find_column(table, name)
            for name in (*named, *(condition.column for condition in roles.where))
            if not (name_key(name) in self.from_dates and name in roles.controls)
        }
        _check_roles(table, roles, places)
        clocked = places[roles.date] if roles.per and roles.date else None
        self.lines, columns = read_columns(table, places.values(), clocked)
        self.columns = {name: columns[j] for name, j in places.items()}
        used = {places.get(name) for name in named}
        self.unused = [c for j, c in columns.items() if j not in used and not c.has_fractions]
        self.date = self.columns[roles.date] if roles.date else None
        self.is_calendar = True

        compared = (c for c in roles.where if c.sign in _COMPARISONS)
        by_date = [c for c in compared if self.columns[c.column] is self.date]
        tests = self._tests([c for c in roles.where if c not in by_date], warn)
        self._choose(tests)
        self._money = self._numbers(self.columns[roles.money], "money")
        self._units = self._numbers(self.columns[roles.units], "plain") if roles.units else None
        if self._ends_in_total():
            self.chosen[-1] = False
            warn(f"left out {self.place(-1)}, whose units are the sum of the rows above")
        self._check_currency(self.columns[roles.money])
        for name in roles.controls:
            if name in self.columns and self.columns[name].has_fractions:
                self._numbers(self.columns[name], "money")
        self.excused = np.zeros(len(self.lines), bool)
        if self.date:
            years = [c for c in columns.values() if name_key(c.name) == "year"]
            self.date, self.days = self._dated(self.date, years, period)
            ranges = [self._within(condition) for condition in by_date]
            self._choose([self.chosen, *ranges])
            self._excuse([*tests, *ranges])

    def place(self, row: int) -> str:
        """A row, as its file numbers it."""
        return f"{self.unit} {self.lines[row]}"

    def sales(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """The price and the units of some rows. NaN is a blank cell."""
        money, roles = self._money[self.columns[self.roles.money].codes[rows]], self.roles
        if self._units is None:
            return np.abs(money), np.where(money < 0, -1.0, 1.0)
        units = self._units[self.columns[str(roles.units)].codes[rows]]
        return money / np.where(units == 0, np.nan, units) if roles.revenue else money, units

    def _fault(self, column: Column, row: int, cause: str) -> InputError:
        cell = f"column {shown(column.name)}: {shown(column.text(row))}"
        return InputError(f"{self.source}, {self.place(row)}, {cell} {cause}")

    def _choose(self, tests: Sequence[np.ndarray]) -> None:
        self.chosen = np.logical_and.reduce([np.ones(len(self.lines), bool), *tests])
        if not self.chosen.any():
            raise InputError(f"{self.source}: no row meets every --where")

    def _tests(self, where: Sequence[Condition], warn: Warn) -> list[np.ndarray]:
        """For each condition, the rows that meet it. Several values for one column are one."""
        tests: list[np.ndarray] = []
        wanted: dict[Column, np.ndarray] = {}
        for name, sign, value in where:
            column = self.columns[name]
            if sign in _COMPARISONS:
                try:
                    limit = column.read(value, "money")
                except ValueError:
                    limit = None
                if limit is None or column.measures is None:
                    cause = "compares numbers, or the dates of the --date column"
                    raise InputError(f"--where {shown(name + sign + value)}: {sign} {cause}")
                tests.append(_COMPARISONS[sign](column.measures, limit)[column.codes])
                continue
            is_value = np.asarray(pc.equal(column.texts, value))
            if not is_value.any():
                is_value = np.asarray(pc.equal(pc.utf8_lower(column.texts), value.lower()))
            if not is_value.any():
                some = ", ".join(map(shown, column.texts[:8].to_pylist()))
                absent = (
                    f"{self.source}: column {shown(column.name)} never holds {shown(value)}; it "
                    f"has {some}{', ...' * (len(column.texts) > 8)}"
                )
                if sign == "=":
                    raise InputError(absent)
                warn(absent)
            if sign == "=":
                wanted[column] = wanted.get(column, False) | is_value
            else:
                tests.append(~is_value[column.codes])
        return tests + [is_value[column.codes] for column, is_value in wanted.items()]

    def _within(self, condition: Condition) -> np.ndarray:
        """The rows that meet a comparison of dates."""
        assert self.date
        name, sign, value = condition
        column = self.columns[name]
        if not self.is_calendar and value.isdigit():
            return _COMPARISONS[sign](column.numbers(), int(value))[column.codes]
        limits = {days[0] for days in readings_of([value]) if not np.isnan(days[0])}
        if len(limits) != 1 or not self.is_calendar:
            form = "2025-01-31" if self.is_calendar else "a whole number"
            raise InputError(f"--where {shown(name + sign + value)}: write the date as {form}")
        return _COMPARISONS[sign](self.days, limits.pop())[self.date.codes]

    def _excuse(self, tests: Sequence[np.ndarray]) -> None:
        """A condition that takes whole dates away, as of weeks sold out, leaves no zero or gap.

        One that picks a product does not, and is known by the dates that it shares with the rest.
        """
        assert self.date
        if not tests:
            return
        tested = {self.columns[condition.column] for condition in self.roles.where}
        named = (self.columns.get(name) for name in self.roles.labels)
        labels = [column.codes for column in named if column and column not in tested]
        cells = combined([self.date.codes, *labels], len(self.lines))
        is_kept = np.bincount(cells[self.chosen], minlength=cells.max() + 1) > 0
        failed = sum((~test).astype(np.int8) for test in tests)
        for test in tests:
            left_out = ~test & (failed == 1)
            if is_kept[cells[left_out]].sum() <= _RARE * min(is_kept.sum(), left_out.sum()):
                self.excused |= left_out

    def _numbers(self, column: Column, kind: Kind) -> np.ndarray:
        """Of each text."""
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
        return values

    def _ends_in_total(self) -> bool:
        values = self._money if self._units is None else self._units
        codes = self.columns[self.roles.units or self.roles.money].codes
        above = np.bincount(codes[:-1], minlength=len(values))
        is_sum = np.isclose(np.nansum(above * values), values[codes[-1]], 1e-6, 0)
        is_sum &= above[values > 0].sum() > 3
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

    def _dated(
        self, column: Column, years: list[Column], period: float | None
    ) -> tuple[Column, np.ndarray]:
        """The column of dates, and each of its texts as days from 1970."""
        if (numbered := days_of_numbers(column, years, period)) is not None:
            column, days, self.is_calendar = numbered
            return column, days
        matters = self.chosen & ~column.blank[column.codes]
        for name, values in ((self.roles.money, self._money), (self.roles.units, self._units)):
            if values is not None:
                matters &= ~np.isnan(values)[self.columns[str(name)].codes]
        occurs = np.bincount(column.codes[matters], minlength=len(column.texts)) > 0

        def fault(texts: np.ndarray, cause: str) -> InputError:
            return self._fault(column, int((texts[column.codes] & matters).argmax()), cause)

        readings = readings_of(column.texts.to_pylist())
        unread = [np.isnan(days) & occurs for days in readings]
        possible = [days for days, lost in zip(readings, unread, strict=True) if not lost.any()]
        if not possible:
            if (no_date := np.all(unread, axis=0)).any():
                raise fault(no_date, "is not a date; write dates as 2025-01-31")
            raise fault(
                min(unread, key=np.sum), "has its day and month in another order than others"
            )
        if len(possible) > 1 and not unread[-1].any() and occurs.any():
            # Most dates such as 31/01/25 can be read year first, but then they span decades.
            spans = [np.ptp(days[occurs]) for days in possible]
            if spans[-1] >= min(spans[:-1]):
                possible.pop()
        fewest = np.isnan(possible).sum(axis=1).min()  # rows left out may tell the order too
        possible = [days for days in possible if np.isnan(days).sum() == fewest]
        if (differs := (np.ptp(possible, axis=0) > 0) & occurs).any():
            possible = [d for d in possible if period and agree(spacing_of(d[occurs]), period)]
            if len(possible) != 1:
                cause = "can be read in more than one order; give --period, or write 2025-01-31"
                raise fault(differs, cause)
        return column, possible[0]


def _check_roles(table: Table, roles: Roles, places: dict[str, int]) -> None:
    others = [*filter(None, [roles.date]), *roles.labels]
    rivals: dict[str | None, Sequence[str | None]] = dict.fromkeys(roles.sum_over, roles.by)
    rivals[roles.units] = others
    rivals[roles.money] = [roles.units, *others]
    for name, rest in rivals.items():
        if name and places[name] in [places.get(other) for other in rest if other]:
            raise InputError(f"{table.source}: column {shown(name)} is given for two purposes")
