"""A sales history in which each row holds one period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....formulation.inputs.declaration import name_key
from ....formulation.inputs.errors import InputError
from .columns import Column, combine_codes
from .dates import TREND, Spacing, label_of_dates, spacing_of, trend_of
from .price_mix import Mix
from .records import Records


class Timeline(NamedTuple):
    """The dates of a whole file, which each of its groups keeps."""

    days: np.ndarray
    """Distinct, in order, and without those that a condition takes away."""
    spacing: Spacing | None
    is_calendar: bool
    """Numbered weeks have no months or weekdays."""


@dataclass(frozen=True, eq=False)
class History:
    """Every array has an entry for each row. NaN is a blank cell."""

    records: Records
    lines: np.ndarray
    """The row's number in the file; for a row that was added up, that of its first sale."""
    price: np.ndarray
    units: np.ndarray
    days: np.ndarray | None
    timeline: Timeline | None
    labels: dict[str, Column]
    """The columns that have a role, by the names given."""
    others: list[Column]
    """The columns of the file that have no role, and may hold labels."""
    is_excused: np.ndarray
    """Periods that a condition leaves out: neither sales nor gaps."""
    is_absent: np.ndarray
    """Periods with no row in the file, which count as zero."""
    mixes: Mapping[tuple[int, ...], Mix] = field(default_factory=dict)
    """Where single sales were added up: those of the groups, by their codes in `by`."""
    price_lists: Column | None = None
    """The column without a role that tells apart the prices of a mix."""

    @classmethod
    def of(cls, records: Records) -> "History":
        """From rows that are periods already."""
        days = None
        timeline = None
        if records.date:
            days = records.days[records.date.codes]
            timeline = Timeline(
                days=np.unique(days[~records.excused & ~np.isnan(days)]),
                spacing=spacing_of(records.days[~np.isnan(records.days)]),
                is_calendar=records.is_calendar,
            )
        price, units = records.sales(slice(None))
        whole = cls(
            records=records,
            lines=records.lines,
            price=price,
            units=units,
            days=days,
            timeline=timeline,
            labels=records.labels,
            others=records.unused,
            is_excused=records.excused,
            is_absent=np.zeros(len(records.lines), bool),
        )
        return whole.take(np.flatnonzero(records.chosen | records.excused))

    def take(self, rows: np.ndarray) -> "History":
        """A copy of some of the rows, in any order."""
        # A column with two roles must stay one object, since columns are compared by identity.
        taken = {column: column.take(rows) for column in (*self.labels.values(), *self.others)}
        return replace(
            self,
            lines=self.lines[rows],
            price=self.price[rows],
            units=self.units[rows],
            days=None if self.days is None else self.days[rows],
            labels={name: taken[column] for name, column in self.labels.items()},
            others=[taken[column] for column in self.others],
            is_excused=self.is_excused[rows],
            is_absent=self.is_absent[rows],
        )

    def place(self, row: int) -> str:
        """A row, as its file numbers it. One that was added up goes by its date."""
        per = self.records.roles.per
        has_a_date = self.days is not None and not np.isnan(self.days[row])
        if per and has_a_date:
            return f"the {per} of {self.date(row)}"
        return f"{self.records.unit} {self.lines[row]}"

    def date(self, row: int) -> str:
        """A row's date, or else its place."""
        if self.days is None or not self.records.is_calendar:
            return f"{self.records.unit} {self.lines[row]}"
        return str(self.days[row].astype("datetime64[D]"))

    @property
    def by(self) -> list[Column]:
        """The columns that make groups."""
        return [self.labels[name] for name in self.records.roles.by]

    @property
    def mix(self) -> Mix | None:
        """The prices that one group sold side by side, if it did."""
        return self.mixes.get(tuple(int(column.codes[0]) for column in self.by))

    @property
    def summed(self) -> list[Column]:
        """The controls whose levels add up."""
        return list(dict.fromkeys(self.labels[name] for name in self.records.roles.sum_over))

    @cached_property
    def controls(self) -> list[Column]:
        """Every control, once. Those whose levels add up come first."""
        given = [self._control(name) for name in self.records.roles.controls]
        return list(dict.fromkeys([*self.summed, *given]))

    @cached_property
    def months(self) -> Column | None:
        """Each row's month, if the rows have dates on the calendar."""
        if self.days is None or not self.records.is_calendar:
            return None
        return label_of_dates("month", self.days)

    @cached_property
    def unused(self) -> list[Column]:
        """The columns without a role, and the month if the dates supply it and it is no control."""
        is_month_unused = "month" in self.records.from_dates and self.months not in self.controls
        if is_month_unused and self.months:
            return [*self.others, self.months]
        return list(self.others)

    def groups(self) -> Iterator[tuple[str, "History"]]:
        """The name and the history of each group, in the order met.

        Without `by` there is one, with an empty name. A group of excused rows alone is left out.
        """
        groups = combine_codes([column.codes for column in self.by], len(self.lines))
        group_ends = np.cumsum(np.bincount(groups))
        for rows in np.split(np.argsort(groups, kind="stable"), group_ends[:-1]):
            if self.is_excused[rows].all():
                continue
            name = " / ".join(column.text(rows[0]) or "(blank)" for column in self.by)
            yield name, (self.take(rows) if self.by else self)

    def _control(self, name: str) -> Column:
        """The file's column of this name, or else one that the dates supply."""
        if name in self.labels:
            return self.labels[name]
        label = name_key(name)
        if label == TREND and self.days is not None:
            return trend_of(self.days)
        if not self.months or self.days is None:
            raise InputError(f"--control {label}: numbered periods have none; give real dates")
        return self.months if label == "month" else label_of_dates(label, self.days)
