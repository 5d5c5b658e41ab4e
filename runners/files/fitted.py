"""Scenarios whose demand was fitted to sales. The fit's warnings travel with them.

This module is loaded only for a file or a table that a fit wrote.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr

from ...formulation.inputs.typed_numbers import read_number
from ...formulation.scenario import Scenario

TABLE_MARKS = ("fit_warnings", "highest_seen")
"""Columns that only a fit writes."""
TAX_COLUMN = "fit_tax"
"""One more, for the rate of the sales tax that it took out of the prices."""
PRICE_WITH_TAX = "price_with_tax"
"""The column of results that a table with that one gets."""

_SAME_PRICE = 1e-7
"""Relative. A price that a solver leaves on its upper limit is at least this close to it."""
_WARNING = re.compile(r"(?m)^# Warning: (.*(?:\n# (?!Warning: |Fit: ).*)*)")
"""A warning in a scenario file, with the comment lines that continue it."""
_HIGHEST_PRICE = re.compile(r"(?m)^max_price = ([\d.]+) +# The highest price seen")
_NUMBERS = re.compile(r"(?m)^# Fit: (.*)")


class FitNote(NamedTuple):
    """What a fit leaves beside its estimates. Older files hold the warnings alone."""

    warnings: list[str]
    highest_price: float | None = None
    last_price: float | None = None
    estimates: list[float] | None = None
    """market_size and price_sensitivity, so that an edit of either is seen."""
    errors: list[list[float]] | None = None
    """Two independent errors of ln(market_size) and the sensitivity, each at its 95% size."""
    tax: float | None = None
    """The rate of the sales tax that every price is without."""

    @property
    def pivot(self) -> float | None:
        """The price at which the error of demand is independent of the slope's: a mean price."""
        if not self.errors:
            return None
        of_size, of_slope = np.array(self.errors).T
        return float(of_size @ of_slope / (of_slope @ of_slope)) if of_slope.any() else None

    def as_comment(self) -> str:
        """The numbers, as one line of a scenario file."""
        numbers = self._asdict()
        del numbers["warnings"]
        if not self.tax:
            del numbers["tax"]
        return f"# Fit: {json.dumps(numbers)}"


class FittedScenario(Scenario):
    """A Scenario with a note, which takes no part in comparing it."""

    _note: FitNote = PrivateAttr(FitNote([]))

    @classmethod
    def of(cls, scenario: Scenario, note: FitNote) -> Self:
        """The same inputs, with the note."""
        fitted = cls(**scenario.model_dump())
        fitted._note = note
        return fitted

    def replace(self, /, **changes: object) -> Self:
        """A validated copy with some inputs changed. `None` takes an input away."""
        changed = Scenario(**self.model_dump()).replace(**changes)
        return self.of(changed, self._note)

    def warnings_at(self, price: float | None) -> list[str]:
        """The fit's warnings, after those about the price advised: its tax, and the data's edge."""
        warnings = [f"from the fit: {warning}" for warning in self._note.warnings]
        highest = self._note.highest_price
        is_at_the_edge = price and highest and abs(price / highest - 1) < _SAME_PRICE
        if is_at_the_edge:
            warnings.insert(
                0,
                f"the price advised, {price:g}, is only the highest price seen; profit still "
                "rises there, but the sales cannot say how far",
            )
        if price and (tax := self._note.tax):
            warnings.insert(
                0,
                f"prices and profit are without the sales tax of {100 * tax:g}%; with it the price "
                f"advised, {price:.5g}, is {price * (1 + tax):.5g}",
            )
        return warnings

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(Scenario(**self.model_dump()))


def note_of(scenario: Scenario) -> FitNote | None:
    """The note of the fit that a scenario came from, or None if it came from none."""
    return scenario._note if isinstance(scenario, FittedScenario) else None


def with_note_of_file(scenario: Scenario, text: str) -> FittedScenario:
    """The scenario with the note that a fit left in the text of its file.

    The note is in comments, so that the keys of the file stay those of any scenario.
    """
    comments = _WARNING.findall(text.replace("\r", ""))
    warnings = [comment.replace("\n# ", " ").removesuffix(".") for comment in comments]
    try:
        numbers = json.loads(_NUMBERS.findall(text)[0])
        rows = np.array([numbers["estimates"], *numbers["errors"]], float).reshape(3, 2)
        estimates, *errors = rows.tolist()
        note = FitNote(
            warnings,
            highest_price=float(numbers["highest_price"]),
            last_price=float(numbers["last_price"]),
            estimates=estimates,
            errors=errors,
            tax=number_in(numbers.get("tax")),
        )
    except (ValueError, TypeError, KeyError, IndexError):  # absent, or spoilt by an edit
        highest = _HIGHEST_PRICE.search(text)
        note = FitNote(warnings, number_in(highest[1]) if highest else None)
    return FittedScenario.of(scenario, note)


def with_note_of_row(scenario: Scenario, cells: Mapping[str, object]) -> Scenario:
    """The scenario with the note that a fit left in the cells of its row, if it left one."""
    if not any(mark in cells for mark in TABLE_MARKS):
        return scenario
    joined, highest = (cells.get(mark) for mark in TABLE_MARKS)
    warnings = joined.split(" | ") if isinstance(joined, str) and joined else []
    note = FitNote(warnings, number_in(highest), tax=number_in(cells.get(TAX_COLUMN)))
    return FittedScenario.of(scenario, note)


def number_in(cell: object) -> float | None:
    """A number that a fit wrote, as a spreadsheet may have saved it. None if it is spoilt."""
    with suppress(ValueError, TypeError):
        return read_number(str(cell).replace(",", "."), "rate")
    return None
