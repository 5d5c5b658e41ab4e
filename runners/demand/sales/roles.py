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
        """From COLUMN=VALUE, or the same with !=, <, <=, > or >=."""
        if not (found := re.fullmatch(r"(.+?)([!<>]?=|[<>])(.*)", text, re.S)):
            raise InputError(
                f"--where {shown(text)}: write COLUMN=VALUE, or use !=, <, <=, > or >="
            )
        return cls(found[1].strip(), found[2], found[3].strip().encode(errors="replace").decode())


@dataclass(frozen=True)
class Roles:
    """By the columns' names. `fit_demand` says what each is."""

    price: str | None
    revenue: str | None
    units: str | None
    date: str | None
    by: Sequence[str]
    controls: Sequence[str]
    sum_over: Sequence[str]
    where: Sequence[Condition]
    per: str | None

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
