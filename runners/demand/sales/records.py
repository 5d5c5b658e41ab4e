"""The rows of a sales table, checked. Each distinct cell is read once, however long the table."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from ....formulation.inputs.declaration import name_key
from ....formulation.inputs.errors import InputError, listed, shown
from ....formulation.inputs.typed_numbers import Kind
from ...files.text import Warn
from ...tables.table import Table
from .columns import ERROR_CELL, Column, combine_codes, find_column, read_columns
from .conditions import (
    COMPARISONS,
    Mask,
    compare_dates,
    excused_rows,
    filled_down,
    masks_of,
    order_numbers_for,
)
from .dates import FROM_DATES
from .quantities import part_measures
from .reading_dates import Dates, read_calendar_dates, read_numbered_periods
from .roles import Condition, Roles

_LARGEST_NUMBER = 1e18
_NOT_CURRENCY = r"\d[eE][+-]?\d|[\pN\pZ\pP+−]"
"""An exponent, a digit, a space, punctuation or a sign. What is left of a price is its currency."""
_SAME_TOTAL = 1e-6
"""The relative difference within which the last row is the sum of the others."""
_FEWEST_IN_A_TOTAL = 4
"""Of fewer rows with sales, the last may well be the sum by chance."""


class Records:
    """A sales table as it was read: a row may be a period, or a single sale.

    Attributes:
        source: What messages call the table.
        unit: What its rows are counted in, such as "line".
        lines: Each row's number in it.
        roles: Which column is what.
        columns: Those that a role or a condition names, by the name given.
        others: The columns without a role. They may hold only the first rows.
        unused: Those of them that may hold labels.
        measure: What the units are counted in, such as "kg", if their cells say so; else "".
        from_dates: The labels that the dates supply, for want of a column.
        date: The column of dates, if there is one.
        days: Each of that column's texts, as days from 1970. Only a table with dates has it.
        is_calendar: False if the dates are numbered periods.
        chosen: For each row, whether it meets every condition.
        excused: For each row, whether it belongs to a period that a condition leaves out.
    """

    def __init__(self, table: Table, roles: Roles, period: float | None, warn: Warn) -> None:
        self.source = table.source
        self.unit = table.unit
        self.roles = roles
        if table.skipped:
            skipped = [f"{table.unit} {line} ({what})" for line, what in table.skipped.items()]
            warn(f"left out, as no sales: {listed(skipped, 3)}")
        headings = {name_key(heading or "") for heading in table.header}
        self.from_dates = [name for name in FROM_DATES if roles.date and name not in headings]

        places = self._find_columns(table)
        time_stamps = places[roles.date] if roles.per and roles.date else None
        self.lines, columns = read_columns(table, places.values(), time_stamps)
        if roles.per:
            _extend_to_whole_orders(columns, places, roles, warn)
        self.columns = {name: columns[place] for name, place in places.items()}
        places_with_a_role = {places.get(name) for name in roles.names}
        self.others = [columns[place] for place in columns if place not in places_with_a_role]
        self.unused = [column for column in self.others if not column.has_fractions]
        self.date = self.columns[roles.date] if roles.date else None
        self.is_calendar = True

        # Only the chosen rows need be readable, so they are chosen first, as far as can be done
        # without reading the dates.
        date_conditions = list(filter(self._compares_dates, roles.where))
        other_conditions = [each for each in roles.where if each not in date_conditions]
        masks = masks_of(other_conditions, self.columns, self.source, warn)
        self._choose(masks)

        self._money = self._read_numbers(self.columns[roles.money], "money")
        self._units = None
        self.measure = ""
        if roles.units:
            self._units, self.measure = self._read_quantities(self.columns[roles.units])
        self._warn_of_error_cells(warn)
        if self._ends_in_total():
            self.chosen[-1] = False
            warn(f"left out {self.place(-1)}, whose units are the sum of the rows above")
        self._check_currency(self.columns[roles.money])
        self._check_covariates()

        self.excused = np.zeros(len(self.lines), bool)
        if self.date:
            candidates = (*self.columns.values(), *self.unused)
            years = next((each for each in candidates if name_key(each.name) == "year"), None)
            dates = self._read_dates(self.date, years, period)
            self.date, self.days, self.is_calendar = dates
            date_masks = [
                compare_dates(condition, self.columns[condition.column], dates)
                for condition in date_conditions
            ]
            self._choose([self.chosen, *date_masks])
            if roles.where:
                periods = self._period_codes(dates.column)
                self.excused = excused_rows([*masks, *date_masks], self.chosen, periods)

    @property
    def labels(self) -> dict[str, Column]:
        """The columns that sort the rows or shift demand, by the names given."""
        return {name: self.columns[name] for name in self.roles.labels if name in self.columns}

    def place(self, row: int) -> str:
        """A row, as its file numbers it."""
        return f"{self.unit} {self.lines[row]}"

    def sales(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """The price without tax, and the units, of some rows. NaN is a blank cell."""
        money = self._money[self.columns[self.roles.money].codes[rows]]
        money /= 1 + (self.roles.tax or 0)
        if self._units is None:  # each row is one unit: sold, or returned if its money is negative
            return np.abs(money), np.where(money < 0, -1.0, 1.0)
        units = self._units[self.columns[str(self.roles.units)].codes[rows]]
        if self.roles.revenue:
            return money / np.where(units == 0, np.nan, units), units
        return money, units

    def _find_columns(self, table: Table) -> dict[str, int]:
        """The place in the table of each column that a role or a condition names."""
        roles = self.roles
        tested = [condition.column for condition in roles.where]
        places = {}
        for name in (*roles.names, *tested):
            comes_from_dates = name_key(name) in self.from_dates and name in roles.controls
            if name in tested or not comes_from_dates:
                places[name] = find_column(table, name)
        _check_one_role_each(table, roles, places)
        return places

    def _compares_dates(self, condition: Condition) -> bool:
        return condition.sign in COMPARISONS and self.columns[condition.column] is self.date

    def _choose(self, masks: Sequence[Mask]) -> None:
        """Make `chosen` the rows that are in every mask."""
        every_row = np.ones(len(self.lines), bool)
        self.chosen = np.logical_and.reduce([every_row, *masks])
        if not self.chosen.any():
            raise InputError(f"{self.source}: no row meets every --where")

    def _period_codes(self, date: Column) -> np.ndarray:
        """A code for each row's date and labels, apart from the labels that a condition tests."""
        tested = {self.columns[condition.column] for condition in self.roles.where}
        labels = [column.codes for column in self.labels.values() if column not in tested]
        return combine_codes([date.codes, *labels], len(self.lines))

    def _cell_error(self, column: Column, row: int, cause: str) -> InputError:
        cell = f"column {shown(column.name)}: {shown(column.text(row))}"
        return InputError(f"{self.source}, {self.place(row)}, {cell} {cause}")

    def _read_numbers(self, column: Column, kind: Kind) -> np.ndarray:
        """Each text as a number or NaN. A chosen row must hold a number or be blank."""
        values = column.numbers(kind)
        is_sound = (np.abs(values) <= _LARGEST_NUMBER) | column.blank
        is_wrong = ~is_sound[column.codes] & self.chosen
        if not is_wrong.any():
            return values
        row = int(is_wrong.argmax())
        text = column.text(row)
        try:
            column.read(text, kind)
        except ValueError as error:
            cause = "is a formula with no saved value" if text.startswith("=") else str(error)
        else:
            cause = f"must be at most {_LARGEST_NUMBER:g}"
        raise self._cell_error(column, row, cause)

    def _read_quantities(self, column: Column) -> tuple[np.ndarray, str]:
        """Each text as a number or NaN, and the one measure that most chosen rows may name."""
        numbers, measures = part_measures(column)
        counts = np.bincount(column.codes[self.chosen], minlength=len(measures))
        if 2 * counts[measures != ""].sum() < counts[~column.blank].sum():
            return self._read_numbers(column, "plain"), ""  # the others may be in anything
        values = self._read_numbers(numbers, "plain")
        return values, self._check_alike(column, measures, "is in another measure than")

    def _check_alike(self, column: Column, marks: np.ndarray, differs_from: str) -> str:
        """The one mark, such as a currency, that the chosen rows have. A row may have none, ""."""
        rows = np.flatnonzero(self.chosen & (marks != "")[column.codes])
        if not len(rows):
            return ""
        first = marks[column.codes[rows[0]]]
        unlike_the_first = rows[(marks != first)[column.codes[rows]]]
        if len(unlike_the_first):
            cause = f"{differs_from} {shown(column.text(rows[0]))}; use one"
            raise self._cell_error(column, unlike_the_first[0], cause)
        return str(first)

    def _warn_of_error_cells(self, warn: Warn) -> None:
        """Their rows are dropped, and counted with those that have a blank cell."""
        for name in filter(None, (self.roles.money, self.roles.units, self.roles.date)):
            column = self.columns[name]
            rows = np.flatnonzero(column.matches(ERROR_CELL)[column.codes] & self.chosen)
            if len(rows):
                more = f", as do {len(rows) - 1:,} more" if len(rows) > 1 else ""
                cell = f"{self.place(rows[0])}, column {shown(column.name)}"
                warn(f"{cell}: the error {shown(column.text(rows[0]))} counts as blank{more}")

    def _ends_in_total(self) -> bool:
        """Whether the last row's units, or else its money, are the sum of the rows above."""
        values = self._money if self._units is None else self._units
        codes = self.columns[self.roles.units or self.roles.money].codes
        occurrences = np.bincount(codes[:-1], minlength=len(values))
        sum_above = np.nansum(occurrences * values)
        is_the_sum = np.isclose(sum_above, values[codes[-1]], rtol=_SAME_TOTAL, atol=0)
        has_enough_terms = occurrences[values > 0].sum() >= _FEWEST_IN_A_TOTAL
        is_chosen_with_others = self.chosen[-1] and self.chosen[:-1].any()
        return bool(is_the_sum and has_enough_terms and is_chosen_with_others)

    def _check_currency(self, money: Column) -> None:
        """Refuse chosen rows with two currency signs. A row may have none."""
        signs = pc.replace_substring_regex(money.texts, _NOT_CURRENCY, "")
        marks = np.where(money.blank, "", signs.to_numpy(zero_copy_only=False))
        self._check_alike(money, marks, "has another currency sign than")

    def _check_covariates(self) -> None:
        """Refuse a word among the measurements of a control."""
        for name in self.roles.controls:
            if name in self.columns and self.columns[name].has_fractions:
                self._read_numbers(self.columns[name], "money")

    def _read_dates(self, column: Column, years: Column | None, period: float | None) -> Dates:
        """Only the chosen rows that have money and units need a date that can be read."""
        if numbered := read_numbered_periods(column, years, period):
            return numbered
        must_be_read = self.chosen & ~column.blank[column.codes]
        for name, values in ((self.roles.money, self._money), (self.roles.units, self._units)):
            if values is not None:
                must_be_read &= ~np.isnan(values)[self.columns[str(name)].codes]
        return read_calendar_dates(column, must_be_read, period, self._cell_error)


def _extend_to_whole_orders(
    columns: dict[int, Column], places: dict[str, int], roles: Roles, warn: Warn
) -> None:
    """Fill down each column that a condition tests, if only an order's first line has a value."""
    unnamed = [column for place, column in columns.items() if place not in places.values()]
    for place in sorted({places[condition.column] for condition in roles.where}):
        column = columns[place]
        if orders := order_numbers_for(column, unnamed):
            columns[place] = filled_down(column)
            warn(
                f"{shown(column.name)} is filled only on the first line of each "
                f"{shown(orders.name)}, so --where takes it to hold for the other lines too"
            )


def _check_one_role_each(table: Table, roles: Roles, places: dict[str, int]) -> None:
    """Refuse a column that is given for two roles that exclude each other."""
    excluded: dict[str | None, Sequence[str | None]] = dict.fromkeys(roles.sum_over, roles.by)
    excluded[roles.units] = [roles.date, *roles.labels]
    excluded[roles.money] = [roles.units, roles.date, *roles.labels]
    for name, others in excluded.items():
        taken_places = [places.get(other) for other in others if other]
        if name and places[name] in taken_places:
            raise InputError(f"{table.source}: column {shown(name)} is given for two purposes")
