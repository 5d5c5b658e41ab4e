"""Scenarios whose demand was fitted to sales. The fit's doubts travel with them."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr

from ...formulation.scenario import Scenario

FILE_OPENS = "Demand fitted to "
TABLE_MARKS = ("fit_warnings", "highest_seen")
"""Columns that only a fit writes."""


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
        return f"# Fit: {json.dumps(dict(zip(self._fields[1:], self[1:], strict=True)))}"


class FittedScenario(Scenario):
    """A Scenario with a note, which takes no part in comparing it."""

    _note: FitNote = PrivateAttr(FitNote([]))

    @classmethod
    def of(cls, scenario: Scenario, note: FitNote) -> Self:
        """The same inputs, with the note."""
        fitted = cls(**scenario.model_dump())
        fitted._note = note
        return fitted

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with some inputs changed. `None` takes an input away."""
        return self.of(Scenario(**self.model_dump()).replace(**changes), self._note)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(Scenario(**self.model_dump()))


def note_of(scenario: Scenario) -> FitNote | None:
    """None unless the scenario was fitted."""
    return scenario._note if isinstance(scenario, FittedScenario) else None


def with_note_of_file(scenario: Scenario, text: str) -> Scenario:
    """A fit's note is in the comments of its file, so that the keys stay those of any scenario."""
    if not re.search(f"(?m)^# {FILE_OPENS}", text):
        return scenario
    said = re.findall(r"(?m)^# Warning: (.*(?:\n# (?!Warning: |Fit: ).*)*)", text.replace("\r", ""))
    seen = re.search(r"(?m)^max_price = ([\d.]+) +# The highest price seen", text)
    warnings = [words.replace("\n# ", " ").removesuffix(".") for words in said]
    note = FitNote(warnings, _number(seen and seen[1]))
    with suppress(ValueError, TypeError, KeyError, IndexError):  # absent, or spoilt by an edit
        given = json.loads(re.findall(r"(?m)^# Fit: (.*)", text)[0])
        numbers = np.array([given["estimates"], *given["errors"]], float).reshape(3, 2).tolist()
        prices = float(given["highest_price"]), float(given["last_price"])
        note = FitNote(warnings, *prices, numbers[0], numbers[1:])
    return FittedScenario.of(scenario, note)


def with_note_of_row(scenario: Scenario, cells: Mapping[str, Any]) -> Scenario:
    """The same for a row of a fit's table."""
    if not any(mark in cells for mark in TABLE_MARKS):
        return scenario
    said, highest = (cells.get(mark) for mark in TABLE_MARKS)
    warnings = said.split(" | ") if isinstance(said, str) and said else []
    return FittedScenario.of(scenario, FitNote(warnings, _number(highest)))


def doubts_of(scenario: Scenario, price: float | None) -> list[str]:
    """The fit's warnings, and one more if the price advised is only the edge of the data."""
    if not (note := note_of(scenario)):
        return []
    doubts = [f"from the fit: {warning}" for warning in note.warnings]
    if price and note.highest_price and abs(price / note.highest_price - 1) < 1e-7:
        doubts.insert(
            0,
            f"the price advised, {price:g}, is only the highest price seen; profit still rises "
            "there, but the sales cannot say how far",
        )
    return doubts


def _number(cell: Any) -> float | None:
    with suppress(ValueError, TypeError):
        return float(str(cell).replace(",", "."))
    return None
