"""What every command returns: a status, and fields that become strict JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from numbers import Integral, Real
from typing import Any

from ..formulation.scenario import Scenario, stated_inputs

ANSWERS = ("optimal", "unprofitable", "fitted")
"""The statuses that answer the question asked. Any other gives the exit code 1."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """Fields whose names start with an underscore are ours, and are never shown."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data under the field names, ready for strict JSON."""
        return dict(plain(self))


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Record):
    """The outcome of a question."""

    status: str
    message: str = ""


def finite(number: float) -> float | None:
    """The number, or None in place of NaN and infinity."""
    return float(number) if math.isfinite(number) else None


def plain(item: Any) -> Any:
    """Anything in a result as JSON holds it. A DataFrame is a list of its rows."""
    if item is None or isinstance(item, str | bool):
        return item
    if isinstance(item, Real):
        return int(item) if isinstance(item, Integral) else finite(float(item))
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    if isinstance(item, Scenario):
        item = {name: "inf" if v == math.inf else v for name, v in stated_inputs(item).items()}
    elif is_dataclass(item):
        item = {one.name: getattr(item, one.name) for one in fields(item) if one.name[0] != "_"}
    elif hasattr(item, "iloc"):
        cells = item.astype(object).where(item.notna(), None).replace({math.inf: "inf"})
        return plain(cells.to_dict("records"))
    if isinstance(item, Mapping):
        return {key: plain(value) for key, value in item.items()}
    return str(item)  # a carried column may hold dates
