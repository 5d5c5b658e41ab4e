"""What xlsx, xls and ods workbooks share: merged cells and number formats."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from ..cells import Formatted
from ..records import Record

SparseRow = tuple[int, dict[int, Any]]
"""A row's number, from 1, and the cells that hold something by their place, from 0."""

_LITERAL = r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].'


class Sheet(NamedTuple):
    """One page of a workbook."""

    title: str
    is_visible: bool
    records: Callable[[], Iterator[Record]]


class Merge(NamedTuple):
    """A range of merged cells, with both ends in it."""

    top: int
    bottom: int
    left: int
    right: int


def unmerged(rows: Iterable[SparseRow], merges: list[Merge]) -> Iterator[Record]:
    """The rows that hold something, with a merged cell's value in each place that it covers.

    `merges` may grow as the rows are read.
    """
    waiting: dict[int, list[Merge]] = {}
    covering: list[tuple[Merge, Any]] = []
    for number, cells in rows:
        while merges:
            merge = merges.pop()
            waiting.setdefault(merge.top, []).append(merge)
        covering = [(merge, value) for merge, value in covering if merge.bottom >= number]
        covering += [(m, cells[m.left]) for m in waiting.pop(number, ()) if m.left in cells]
        if cells:
            for merge, value in covering:
                cells |= dict.fromkeys(range(merge.left, merge.right + 1), value)
            row = [None] * (max(cells) + 1)
            for place, cell in cells.items():
                row[place] = cell
            yield number, row


def formatted(number: float, code: str) -> Any:
    """A number with what its format adds: a unit, or an identifier's leading zeros."""
    if isinstance(number, float) and number.is_integer() and abs(number) < 1e15:
        number = int(number)
    if re.fullmatch("00+", code) and isinstance(number, int) and len(str(number)) < len(code):
        return str(number).zfill(len(code))
    unit, is_percentage = _shown_beside(code)
    return Formatted(number, unit, is_percentage) if unit else number


@lru_cache(1024)
def _shown_beside(code: str) -> tuple[str, bool]:
    section = re.match(r'(?:"[^"]*"|\\.|[^;])*', code)[0]  # type: ignore[index]
    digits = re.sub(_LITERAL, "", section)
    words = re.sub(
        _LITERAL + r"|General|E[+-]|[0#?.,@]+(?:/[?#\d]+)?",
        lambda found: "".join(filter(None, found.groups())),
        section,
        flags=re.IGNORECASE,
    )
    if re.search(r"[0#],+(?![0#,])", digits):  # shown in thousands, but held in full
        return "", False
    return words.strip(" \xa0()+-"), "%" in digits
