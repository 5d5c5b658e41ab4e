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

from ...formulation.scenario import Scenario

TABLE_MARKS = ("fit_warnings", "highest_seen")
"""Columns that only a fit writes."""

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

    def as_comment(self) -> str:
        """The numbers, as one line of a scenario file."""
        numbers = {name: value for name, value in self._asdict().items() if name != "warnings"}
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
        """The fit's warnings, and one more if the price advised is only the edge of the data."""
        warnings = [f"from the fit: {warning}" for warning in self._note.warnings]
        highest = self._note.highest_price
        is_at_the_edge = price and highest and abs(price / highest - 1) < _SAME_PRICE
        if is_at_the_edge:
            warnings.insert(
                0,
                f"the price advised, {price:g}, is only the highest price seen; profit still "
                "rises there, but the sales cannot say how far",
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
        )
    except (ValueError, TypeError, KeyError, IndexError):  # absent, or spoilt by an edit
        highest = _HIGHEST_PRICE.search(text)
        note = FitNote(warnings, _number(highest[1]) if highest else None)
    return FittedScenario.of(scenario, note)


def with_note_of_row(scenario: Scenario, cells: Mapping[str, object]) -> Scenario:
    """The scenario with the note that a fit left in the cells of its row, if it left one."""
    if not any(mark in cells for mark in TABLE_MARKS):
        return scenario
    joined, highest = (cells.get(mark) for mark in TABLE_MARKS)
    warnings = joined.split(" | ") if isinstance(joined, str) and joined else []
    return FittedScenario.of(scenario, FitNote(warnings, _number(highest)))


def _number(cell: object) -> float | None:
    with suppress(ValueError, TypeError):
        return float(str(cell).replace(",", "."))
    return None
