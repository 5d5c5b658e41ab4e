"""What one cell of a table may hold, and a list of cells as an Arrow column."""

import datetime
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import pyarrow as pa

from ...formulation.inputs.typed_numbers import LEADING_CURRENCY

NUMBER_LIKE = rf"^\W*(?:{LEADING_CURRENCY})?\W*[\d０-９][^/]*$"
"""Text that is meant as a number, whether or not it can be read. Arrow takes this pattern too."""

_NUMBER_LIKE = re.compile(NUMBER_LIKE, re.ASCII)
_BLANK = " \t\r\n\xa0\ufeff\u200b\x1a\x00"
_NO_VALUE = ("na", "n/a", "none", "null", "-")


@dataclass(frozen=True, slots=True)
class Formatted:
    """A workbook's number, and the words or sign that its format shows beside it."""

    number: float
    unit: str
    is_percentage: bool = False
    """Such a number is the fraction already."""

    def __str__(self) -> str:
        return f"{self.number * 100**self.is_percentage:.15g} {self.unit}"


@dataclass(frozen=True, slots=True)
class Uncomputed:
    """A formula for which the workbook holds no result."""

    formula: str

    def __str__(self) -> str:
        return self.formula


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing that a person would see."""
    return cell is None or (isinstance(cell, str) and not cell.strip(_BLANK))


def means_no_value(cell: object) -> bool:
    """Whether a cell says `n/a` or the like."""
    return isinstance(cell, str) and cell.strip().lower() in _NO_VALUE


def is_number(cell: object) -> bool:
    """Whether a cell is meant as a number, whether or not it can be read."""
    if isinstance(cell, str):
        return bool(_NUMBER_LIKE.match(cell))
    return isinstance(cell, int | float | Decimal | Formatted | Uncomputed | datetime.timedelta)


def text_of(cell: Any) -> str:
    """A cell as it is written where only text will do."""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell), datetime.timedelta(minutes=1))
        clock = f"{minutes // 60}:{minutes % 60:02}:{str(seconds)[5:]}"
        return f"-{clock}" if cell.days < 0 else clock
    if isinstance(cell, datetime.datetime) and not cell.tzinfo:
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, dict | list):
        with suppress(TypeError, ValueError):
            return json.dumps(cell, default=str, ensure_ascii=False)
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return "" if cell is None else str(cell)


def as_column(cells: Iterable[Any], decimal: str | None = None) -> pa.Array:
    """Cells under their common type, or else as text with this decimal mark. NaN is empty."""
    if isinstance(cells, pa.Array):
        return cells
    values = [cell.number if type(cell) is Formatted else cell for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    # Arrow would make a number of True, and a date of a number, if they shared a column.
    if (len(kinds) <= 1 or kinds == {int, float}) and not kinds & {dict, list, tuple}:
        with suppress(pa.ArrowException, OverflowError, UnicodeError, TypeError):
            return pa.array(values, from_pandas=True)

    def encoded(cell: Any) -> bytes | None:
        if isinstance(cell, float):
            return str(cell).replace(".", decimal or ".").encode() if cell == cell else None
        return None if cell is None else text_of(cell).encode(errors="replace")

    return pa.array(map(encoded, values), pa.string())
