"""Which column of a sales table is what, and the conditions that pick its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ....formulation.inputs.errors import InputError, shown

PERIODS = {"day": 1 / 365, "week": 7 / 365, "month": 1 / 12}
"""What single sales may be added up to, in years."""


class Condition(NamedTuple):
    """Keep the rows whose cell compares so with this value."""

    column: str
    sign: str
    value: str

    @classmethod
    def of(cls, text: str) -> "Condition":
        """From COLUMN=VALUE, or the same with !=, <, <=, > or >=.

        >>> Condition.of("week >= 5")
        Condition(column='week', sign='>=', value='5')
        """
        match = re.fullmatch(r"(.+?)([!<>]?=|[<>])(.*)", text, re.S)
        if not match:
            raise InputError(
                f"--where {shown(text)}: write COLUMN=VALUE, or use !=, <, <=, > or >="
            )
        column, sign, value = match.groups()
        # A command line may hold bytes that are not UTF-8, which Arrow cannot compare.
        value = value.strip().encode(errors="replace").decode()
        return cls(column.strip(), sign, value)

    @property
    def text(self) -> str:
        """As a message quotes it."""
        return self.column + self.sign + self.value


@dataclass(frozen=True)
class Roles:
    """The name of the column, or columns, in each role. `fit_demand` says what each role is."""

    price: str | None
    revenue: str | None
    units: str | None
    date: str | None
    by: Sequence[str]
    controls: Sequence[str]
    sum_over: Sequence[str]
    where: Sequence[Condition]
    per: str | None
    tax: float | None = None
    """The rate of the sales tax that the money includes."""

    def __post_init__(self) -> None:
        if (self.price is None) == (self.revenue is None):
            raise InputError("give one column of money: --price for a unit, or --revenue for a row")
        if self.per not in (None, *PERIODS):
            raise InputError(f"per = {shown(self.per)}: must be day, week or month")
        if self.per and not self.date:
            raise InputError("--per adds rows up by their dates; give --date")
        if self.units is None and not self.per:
            raise InputError("give --units; or if each row is one unit sold, add --per week")

    @property
    def money(self) -> str:
        """The column of prices or of revenue."""
        return str(self.revenue if self.price is None else self.price)

    @property
    def labels(self) -> list[str]:
        """The columns that sort the rows or shift demand."""
        return [*self.by, *self.controls, *self.sum_over]

    @property
    def names(self) -> list[str]:
        """Every column that has a role. A condition gives its column none."""
        optional = [name for name in (self.units, self.date) if name]
        return [self.money, *optional, *self.labels]
