"""What xlsx, xls and ods workbooks share: merged cells and number formats."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from ..cells import Cell, Formatted
from ..records import Record

SparseRow = tuple[int, dict[int, Cell]]
"""A row's number, from 1, and the cells that hold something by their place, from 0."""

_FIRST_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])*')
"""A format's code for positive numbers: all before the first semicolon that is not quoted."""
_LITERALS = (
    r'"([^"]*)"'  # quoted text
    r"|\\(.)"  # an escaped character
    r"|\[\$([^\]-]*)[^\]]*\]"  # a currency and its locale: [$€-407]
    r"|\[[^\]]*\]"  # a colour or a condition
    r"|[_*]."  # padding
)
"""The parts of a format's code that do not depend on the number. Groups hold what is shown."""
_DIGITS = r"General|E[+-]|[0#?.,@]+(?:/[?#\d]+)?"
"""The parts that stand for the number itself."""
_THOUSANDS = re.compile(r"[0#],+(?![0#,])")
"""Commas after the last digit, each of which divides what is shown by 1,000."""
_EXACT_BELOW = 1e15
"""A spreadsheet keeps 15 digits, so a larger whole number is not shown as if it were exact."""


class Sheet(NamedTuple):
    """One page of a workbook."""

    title: str
    is_visible: bool
    records: Callable[[], Iterator[Record]]
    """Each call gives the rows that hold something, from the first."""


class Merge(NamedTuple):
    """A range of merged cells, with both ends in it. Rows count from 1, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


def unmerged(rows: Iterable[SparseRow], merges: list[Merge]) -> Iterator[Record]:
    """The rows that hold something, with a merged cell's value in each place that it covers.

    `merges` may grow as the rows are read, and is emptied here.
    """
    by_top_row: dict[int, list[Merge]] = {}
    covering: list[tuple[Merge, Cell]] = []
    for number, cells in rows:
        while merges:
            merge = merges.pop()
            by_top_row.setdefault(merge.top, []).append(merge)
        covering = [(merge, value) for merge, value in covering if merge.bottom >= number]
        for merge in by_top_row.pop(number, ()):
            if merge.left in cells:
                covering.append((merge, cells[merge.left]))
        if not cells:
            continue
        for merge, value in covering:
            cells |= dict.fromkeys(range(merge.left, merge.right + 1), value)
        row = [None] * (max(cells) + 1)
        for place, cell in cells.items():
            row[place] = cell
        yield number, row


def formatted(number: float, code: str) -> float | str | Formatted:
    """A number with what its format's code adds: a unit, or an identifier's leading zeros.

    >>> formatted(7.0, "0.00"), formatted(42, "00000"), str(formatted(7, '0" days"'))
    (7, '00042', '7 days')
    """
    is_whole_float = isinstance(number, float) and number.is_integer()
    if is_whole_float and abs(number) < _EXACT_BELOW:
        number = int(number)
    is_padded_integer = re.fullmatch("00+", code) and isinstance(number, int)
    if is_padded_integer and len(str(number)) < len(code):
        return str(number).zfill(len(code))
    unit, is_percentage = _shown_beside(code)
    return Formatted(number, unit, is_percentage) if unit else number


@lru_cache(1024)
def _shown_beside(code: str) -> tuple[str, bool]:
    """The words and signs that a format shows beside a number, and whether it is a percentage."""
    first_section = _FIRST_SECTION.match(code)
    assert first_section  # it may be empty
    section = first_section[0]
    without_literals = re.sub(_LITERALS, "", section)
    if _THOUSANDS.search(without_literals):  # shown in thousands, but held in full
        return "", False
    words = re.sub(f"{_LITERALS}|{_DIGITS}", _shown_text, section, flags=re.IGNORECASE)
    return words.strip(" \xa0()+-"), "%" in without_literals


def _shown_text(part: re.Match[str]) -> str:
    return "".join(part.groups(default=""))
