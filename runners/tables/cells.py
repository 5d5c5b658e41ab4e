"""What one cell of a table may hold, and a list of cells as an Arrow column."""

import datetime
import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

import pyarrow as pa

from ...formulation.inputs.typed_numbers import LEADING_CURRENCY

Cell: TypeAlias = Any
"""None, text, a number, a date, `Formatted`, `Uncomputed`, or any object in a user's DataFrame."""

NUMBER_LIKE = rf"^\W*(?:{LEADING_CURRENCY})?\W*[\d０-９][^/]*$"
"""Text that is meant as a number, whether or not it can be read. Arrow takes this pattern too."""

_NUMBER_LIKE = re.compile(NUMBER_LIKE, re.ASCII)
_INVISIBLE = " \t\r\n\xa0\ufeff\u200b\x1a\x00"
_NO_VALUE = ("na", "n/a", "none", "null", "-")


@dataclass(frozen=True, slots=True)
class Formatted:
    """A workbook's number, and the words or sign that its format shows beside it."""

    number: float
    unit: str
    is_percentage: bool = False
    """If so, `number` is the fraction already: 0.05 is shown as 5%."""

    def __str__(self) -> str:
        as_shown = self.number * 100 if self.is_percentage else self.number
        return f"{as_shown:.15g} {self.unit}"


@dataclass(frozen=True, slots=True)
class Uncomputed:
    """A formula for which the workbook holds no result."""

    formula: str

    def __str__(self) -> str:
        return self.formula


def is_blank(cell: Cell) -> bool:
    """Whether a cell holds nothing that a person would see."""
    return cell is None or (isinstance(cell, str) and not cell.strip(_INVISIBLE))


def means_no_value(cell: Cell) -> bool:
    """Whether a cell says `n/a` or the like."""
    return isinstance(cell, str) and cell.strip().lower() in _NO_VALUE


def is_number(cell: Cell) -> bool:
    """Whether a cell is meant as a number, whether or not it can be read.

    >>> [is_number(cell) for cell in (8, "EUR 8", "8 dozen", "milk", "1/2/2027")]
    [True, True, True, False, False]
    """
    if isinstance(cell, str):
        return bool(_NUMBER_LIKE.match(cell))
    return isinstance(cell, int | float | Decimal | Formatted | Uncomputed | datetime.timedelta)


def text_of(cell: Cell) -> str:
    """A cell as it is written where only text will do."""
    if isinstance(cell, datetime.timedelta):
        return _hours_minutes_seconds(cell)
    if isinstance(cell, datetime.datetime) and not cell.tzinfo:
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, dict | list):
        with suppress(TypeError, ValueError):
            return json.dumps(cell, default=str, ensure_ascii=False)
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return "" if cell is None else str(cell)


def cast_to_text(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Arrow's own text for each cell. On Windows, Arrow may lack time zones that Python has."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        if not pa.types.is_timestamp(column.type):
            raise
    texts = [moment and f"{moment:%Y-%m-%d %H:%M:%S.%f%z}" for moment in column.to_pylist()]
    return pa.array(texts, pa.string())


def _hours_minutes_seconds(duration: datetime.timedelta) -> str:
    """A duration as a spreadsheet shows it.

    >>> _hours_minutes_seconds(datetime.timedelta(days=1.5))
    '36:00:00'
    """
    whole_minutes, rest = divmod(abs(duration), datetime.timedelta(minutes=1))
    hours, minutes = divmod(whole_minutes, 60)
    _, _, seconds = str(rest).rpartition(":")
    sign = "-" if duration.days < 0 else ""
    return f"{sign}{hours}:{minutes:02}:{seconds}"


def as_column(cells: Iterable[Cell], decimal: str | None = None) -> pa.Array:
    """Cells under their common type, or else as text with this decimal mark. NaN is empty."""
    if isinstance(cells, pa.Array):
        return cells
    values = [cell.number if type(cell) is Formatted else cell for cell in cells]
    types = types_in(values)
    # Arrow would make a number of True, and a date of a number, if they shared a column.
    have_common_type = len(types) <= 1 or types == {int, float}
    if have_common_type and types.isdisjoint({dict, list, tuple}):
        with suppress(pa.ArrowException, OverflowError, UnicodeError, TypeError):
            return pa.array(values, from_pandas=True)

    def encoded(cell: Cell) -> bytes | None:
        if isinstance(cell, float):
            return None if math.isnan(cell) else str(cell).replace(".", decimal or ".").encode()
        return None if cell is None else text_of(cell).encode(errors="replace")

    return pa.array(map(encoded, values), pa.string())


def types_in(cells: Iterable[Cell]) -> set[type]:
    """The types of the cells that are not None."""
    return set(map(type, cells)) - {type(None)}
