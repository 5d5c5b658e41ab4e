"""A sales history in which each row holds one period."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....formulation.inputs.declaration import name_key
from ....formulation.inputs.errors import InputError
from .columns import Column, combined
from .dates import Spacing, label_of_dates, spacing_of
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
    price: np.ndarray
    units: np.ndarray
    days: np.ndarray | None
    timeline: Timeline | None
    labels: dict[str, Column]
    """The columns that have a role, by the names given."""
    others: list[Column]
    is_excused: np.ndarray
    """Periods that a condition leaves out: neither sales nor gaps."""
    is_absent: np.ndarray
    """Periods with no row in the file, which count as zero."""

    @classmethod
    def of(cls, records: Records) -> "History":
        """From rows that are periods already."""
        days, timeline = None, None
        if records.date:
            days = records.days[records.date.codes]
            spacing = spacing_of(records.days[~np.isnan(records.days)])
            dated = days[~records.excused & ~np.isnan(days)]
            timeline = Timeline(np.unique(dated), spacing, records.is_calendar)
        labels = {n: c for n, c in records.columns.items() if n in records.roles.labels}
        parts = records.lines, *records.sales(slice(None)), days, timeline, labels, records.unused
        whole = cls(records, *parts, records.excused, np.zeros(len(records.lines), bool))
        return whole.take(np.flatnonzero(records.chosen | records.excused))

    def take(self, rows: np.ndarray) -> "History":
        """Some of the rows, in any order."""
        taken = {column: column.take(rows) for column in (*self.labels.values(), *self.others)}
        arrays = ("lines", "price", "units", "days", "is_excused", "is_absent")
        return replace(
            self,
            labels={name: taken[column] for name, column in self.labels.items()},
            others=[taken[column] for column in self.others],
            **{name: a[rows] for name in arrays if (a := getattr(self, name)) is not None},
        )

    def place(self, row: int) -> str:
        """A row, as its file numbers it. One that was added up goes by its date."""
        if self.days is not None and self.records.roles.per and not np.isnan(self.days[row]):
            return f"the {self.records.roles.per} of {self.date(row)}"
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
    def summed(self) -> list[Column]:
        """The controls whose levels add up."""
        return list(dict.fromkeys(self.labels[name] for name in self.records.roles.sum_over))

    @cached_property
    def controls(self) -> list[Column]:
        """Those that add up too."""
        names = self.records.roles.controls
        given = (self.labels.get(name) or self._of_dates(name_key(name)) for name in names)
        return list(dict.fromkeys([*self.summed, *given]))

    @cached_property
    def months(self) -> Column | None:
        """Each row's month."""
        has_months = self.days is not None and self.records.is_calendar
        return label_of_dates("month", self.days) if has_months else None  # type: ignore[arg-type]

    @cached_property
    def unused(self) -> list[Column]:
        """The columns without a role, and the month if the dates supply it."""
        is_unused = "month" in self.records.from_dates and self.months not in self.controls
        return self.others + ([self.months] if self.months and is_unused else [])

    def groups(self) -> Iterator[tuple[str, "History"]]:
        """The name and the history of each group, in the order met."""
        keys = combined([column.codes for column in self.by], len(self.lines))
        parts = np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1])
        for rows in sorted(parts, key=lambda rows: rows[0]):
            if not self.is_excused[rows].all():
                name = " / ".join(column.text(rows[0]) or "(blank)" for column in self.by)
                yield name, self.take(rows) if self.by else self

    def _of_dates(self, name: str) -> Column:
        if not self.months or self.days is None:
            raise InputError(f"--control {name}: numbered periods have none; give real dates")
        return self.months if name == "month" else label_of_dates(name, self.days)
