"""What every command returns: a status, and fields that become strict JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from numbers import Integral, Real
from typing import Any

from ..formulation.scenario import Scenario, stated_inputs

Json = Any
"""None, a bool, a number or text, or a list or dict of such."""
Fields = dict[str, Any]
"""Some fields of a result, by name, on their way to its constructor."""

ANSWERS = ("optimal", "unprofitable", "fitted")
"""The statuses that answer the question asked. Any other gives the exit code 1."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """Fields whose names start with an underscore are ours, and are never shown."""

    def to_dict(self) -> dict[str, Json]:
        """Plain data under the field names, ready for strict JSON."""
        return dict(plain(self))

    def _repr_html_(self) -> str:
        from .display import as_html

        return as_html(self._in_brief())

    def _in_brief(self) -> Fields:
        """What a notebook shows."""
        return _public_fields(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Record):
    """The outcome of a question."""

    status: str
    message: str = ""


def warnings_of_source(scenario: Scenario, price: float | None) -> list[str]:
    """What the source of the inputs has to say about a price. Only a fit to sales has anything."""
    return scenario.warnings_at(price) if hasattr(scenario, "warnings_at") else []


def finite(number: float) -> float | None:
    """The number, or None in place of NaN and infinity."""
    return float(number) if math.isfinite(number) else None


def plain(item: object) -> Json:
    """Anything in a result as JSON holds it. A DataFrame is a list of its rows."""
    if item is None or isinstance(item, str | bool):
        return item
    if isinstance(item, Real):
        return int(item) if isinstance(item, Integral) else finite(float(item))
    content = _content_of(item)
    if isinstance(content, list | tuple):
        return [plain(value) for value in content]
    if isinstance(content, Mapping):
        return {key: plain(value) for key, value in content.items()}
    return str(item)  # a carried column may hold dates


def _public_fields(item: Any) -> Fields:
    names = [field.name for field in fields(item) if not field.name.startswith("_")]
    return {name: getattr(item, name) for name in names}


def _with_inf_as_text(cells: Mapping[str, object]) -> Fields:
    return {
        name: "inf" if isinstance(cell, float) and cell == math.inf else cell
        for name, cell in cells.items()
    }


def _content_of(item: Any) -> object:
    """A Scenario or a dataclass as a dict, and a DataFrame as a list. Anything else as it is."""
    if isinstance(item, Scenario):
        return _with_inf_as_text(stated_inputs(item))
    if is_dataclass(item):
        return _public_fields(item)
    is_data_frame = hasattr(item, "iloc")  # to ask pandas would be to import it
    if is_data_frame:
        rows = item.astype(object).where(item.notna(), None).to_dict("records")
        return [_with_inf_as_text(row) for row in rows]
    return item
