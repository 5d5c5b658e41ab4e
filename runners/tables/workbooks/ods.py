"""The sheets of an OpenDocument spreadsheet."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse

from ..cells import Cell, Uncomputed
from ..records import Record
from .sheets import Merge, Sheet, SparseRow, formatted, unmerged

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_NUMBER = "{urn:oasis:names:tc:opendocument:xmlns:datastyle:1.0}"

_MOST_ROWS = 1 << 20
_MOST_COLUMNS = 1 << 14
_MOST_SPACES = 1 << 15
"""The file gives repeats as counts, so without these three limits a small one could fill memory."""

_WHITESPACE = {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_ERROR = re.compile(r"#[A-Z]|Err:")
_ALL_BUT_THE_UNIT = re.compile(r"\d(?:[\d\s.,'’/]*\d)?(?:E[+-]?\d+)?|[\"#]")
"""In a number as it is shown: its digits, any quote, and the # of a column that is too narrow."""
_DURATION = re.compile(
    r"(?P<minus>-?)P(?:(?P<days>\d+)D)?"
    r"T?(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?(?:(?P<seconds>[\d.]+)S)?"
)
"""As ISO 8601 writes it: PT08H30M00S."""

UnitsByStyle = dict[str | None, str]
"""The words that each style of cell shows beside a number, by the style's name."""


@contextmanager
def ods_sheets(path: Path) -> Iterator[list[Sheet]]:
    """The file is gone through once for its sheets and formats, and again for a sheet's rows."""
    words_by_format = {}
    format_by_style = {}
    hidden_styles = set()
    titles_and_styles = []
    for element in _elements(path):
        name = element.get(f"{_STYLE}name")
        if element.tag == f"{_NUMBER}number-style":
            words = [part.text or "" for part in element.findall(f"{_NUMBER}text")]
            words_by_format[name] = "".join(words)
        elif element.tag == f"{_STYLE}style":
            format_by_style[name] = element.get(f"{_STYLE}data-style-name")
            if any(child.get(f"{_TABLE}display") == "false" for child in element):
                hidden_styles.add(name)
        elif element.tag == f"{_TABLE}table":
            title = element.get(f"{_TABLE}name", "")
            titles_and_styles.append((title, element.get(f"{_TABLE}style-name")))
    units = {style: words_by_format.get(name, "") for style, name in format_by_style.items()}
    yield [
        Sheet(title, style not in hidden_styles, partial(_records, path, index, units))
        for index, (title, style) in enumerate(titles_and_styles)
    ]


def _elements(path: Path) -> Iterator[Element]:
    """Each element as it ends. A row is emptied once it has been seen, to save memory."""
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as part:
        for _, element in iterparse(part):
            yield element
            if element.tag == f"{_TABLE}table-row":
                element.clear()


def _row_elements(path: Path, sheet_index: int) -> Iterator[Element]:
    sheets_ended = 0
    for element in _elements(path):
        if element.tag == f"{_TABLE}table":
            if sheets_ended == sheet_index:
                return
            sheets_ended += 1
        elif sheets_ended == sheet_index and element.tag == f"{_TABLE}table-row":
            yield element


def _records(path: Path, sheet_index: int, units: UnitsByStyle) -> Iterator[Record]:
    merges: list[Merge] = []

    def rows() -> Iterator[SparseRow]:
        number = 1
        for element in _row_elements(path, sheet_index):
            cells = _filled_cells(element, number, merges, units)
            repeats = _count(element, "rows-repeated")
            if cells:
                _check_within(number + repeats - 1, _MOST_ROWS)
                for repeat in range(repeats):
                    yield number + repeat, dict(cells)
            number += repeats

    return unmerged(rows(), merges)


def _filled_cells(
    row: Element, number: int, merges: list[Merge], units: UnitsByStyle
) -> dict[int, Cell]:
    """A row's values by place. The ranges that begin in it are added to `merges`."""
    cells = {}
    place = 0
    for cell in row:
        repeats = _count(cell, "columns-repeated")
        value = _value(cell, units) if cell.tag == f"{_TABLE}table-cell" else None
        if value is not None:
            height = _count(cell, "rows-spanned")
            width = _count(cell, "columns-spanned")
            _check_within(place + max(repeats, width), _MOST_COLUMNS)
            cells.update(dict.fromkeys(range(place, place + repeats), value))
            if height * width > 1:
                merges.append(Merge(number, number + height - 1, place, place + width - 1))
        place += repeats
    return cells


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _check_within(count: int, most: int) -> None:
    if count > most:
        raise ValueError("its cells run past the edge of a sheet")


def _value(cell: Element, units: UnitsByStyle) -> Cell:
    """What a cell holds, or None. The file has both its value and the text that is shown."""
    kind = cell.get(f"{_OFFICE}value-type")
    number = cell.get(f"{_OFFICE}value")
    text = "\n".join(map(_text, cell.findall(f"{_TEXT}p")))
    if formula := cell.get(f"{_TABLE}formula"):
        shows_no_result = not text and kind != "string"
        if shows_no_result and float(number or 0) == 0:
            return Uncomputed(formula.removeprefix("of:"))
        if _ERROR.match(text):
            return text
    if kind in ("float", "percentage", "currency") and number:
        unit_of_style = units.get(cell.get(f"{_TABLE}style-name"), "")
        return formatted(float(number), _format_code(text, kind, unit_of_style))
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.get(f"{_OFFICE}date-value", ""))
    duration = _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")) if kind == "time" else None
    if duration:
        return _time_or_duration(duration)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    return cell.get(f"{_OFFICE}string-value") or text or None


def _format_code(text: str, kind: str, unit_of_style: str) -> str:
    """An Excel format with the unit, or the leading zeros, that a number is shown with.

    >>> _format_code("7 days", "float", ""), _format_code("00042", "float", "")
    ('0"days"', '00000')
    """
    if re.fullmatch(r"0\d+", text):
        return "0" * len(text)
    unit = _ALL_BUT_THE_UNIT.sub("", text).strip(" .,") or unit_of_style
    if kind == "percentage":
        return f'0%"{unit.replace("%", "")}"'
    return f'0"{unit}"'


def _time_or_duration(parts: re.Match[str]) -> datetime.time | datetime.timedelta:
    """A time of day, unless it is negative or at least a day. The file writes both alike."""
    amounts = {unit: float(parts[unit] or 0) for unit in ("days", "hours", "minutes", "seconds")}
    duration = datetime.timedelta(**amounts)
    if parts["minus"]:
        return -duration
    if duration.days:
        return duration
    return (datetime.datetime.min + duration).time()


def _text(element: Element) -> str:
    """The text within an element. Runs of spaces, tabs and line breaks are elements too."""
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), _MOST_SPACES)
    text = _WHITESPACE.get(element.tag, "") + (element.text or "")
    return text + "".join(_text(child) + (child.tail or "") for child in element)
