"""The sheets of an OpenDocument spreadsheet."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from ..cells import Uncomputed
from ..records import Record
from .sheets import Merge, Sheet, SparseRow, formatted, unmerged

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle")
)
_MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1 << 14
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


@contextmanager
def ods_sheets(path: Path) -> Iterator[list[Sheet]]:
    """The file is gone through once for its sheets and formats, and again for a sheet's rows."""
    hidden, words, styles, tables = set(), {}, {}, []
    for element in _elements(path):
        name = element.get(f"{_STYLE}name")
        if element.tag == f"{_NUMBER}number-style":
            words[name] = "".join(part.text or "" for part in element.findall(f"{_NUMBER}text"))
        elif element.tag == f"{_STYLE}style":
            styles[name] = element.get(f"{_STYLE}data-style-name")
            if any(child.get(f"{_TABLE}display") == "false" for child in element):
                hidden.add(name)
        elif element.tag == f"{_TABLE}table":
            tables.append((element.get(f"{_TABLE}name", ""), element.get(f"{_TABLE}style-name")))
    units = {name: words.get(data_style, "") for name, data_style in styles.items()}
    yield [
        Sheet(title, style not in hidden, partial(_records, path, place, units))
        for place, (title, style) in enumerate(tables)
    ]


def _elements(path: Path) -> Iterator[Element]:
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as part:
        for _, element in iterparse(part):
            yield element
            if element.tag == f"{_TABLE}table-row":
                element.clear()


def _records(path: Path, place: int, units: dict[Any, str]) -> Iterator[Record]:
    merges: list[Merge] = []

    def rows() -> Iterator[SparseRow]:
        sheet, number = 0, 1
        for element in _elements(path):
            if (sheet := sheet + (element.tag == f"{_TABLE}table")) > place:
                return
            if sheet == place and element.tag == f"{_TABLE}table-row":
                cells, repeats = (
                    _cells(element, number, merges, units),
                    _count(element, "rows-repeated"),
                )
                if cells:
                    _check_within(number + repeats - 1, _MOST_ROWS)
                    yield from ((number + i, dict(cells)) for i in range(repeats))
                number += repeats

    return unmerged(rows(), merges)


def _cells(row: Element, number: int, merges: list[Merge], units: dict[Any, str]) -> dict[int, Any]:
    cells, place = {}, 0
    for cell in row:
        repeats = _count(cell, "columns-repeated")
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell, units)) is not None:
            down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
            _check_within(place + max(repeats, across), _MOST_COLUMNS)
            cells.update(dict.fromkeys(range(place, place + repeats), value))
            if down * across > 1:
                merges.append(Merge(number, number + down - 1, place, place + across - 1))
        place += repeats
    return cells


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _check_within(count: int, most: int) -> None:
    if count > most:
        raise ValueError("its cells run past the edge of a sheet")


def _value(cell: Element, units: dict[Any, str]) -> Any:
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    text = "\n".join(map(_text, cell.findall(f"{_TEXT}p")))
    number = cell.get(f"{_OFFICE}value")
    if formula and not text and kind != "string" and not float(number or 0):
        return Uncomputed(formula.removeprefix("of:"))
    if formula and re.match(r"#[A-Z]|Err:", text):
        return text
    if kind in ("float", "percentage", "currency") and number:
        if re.fullmatch(r"0\d+", text):
            return formatted(float(number), "0" * len(text))
        unit = re.sub(r"\d(?:[\d\s.,'’/]*\d)?(?:E[+-]?\d+)?|[\"#]", "", text).strip(" .,")
        unit = unit or units.get(cell.get(f"{_TABLE}style-name"), "")
        code = f'0%"{unit.replace("%", "")}"' if kind == "percentage" else f'0"{unit}"'
        return formatted(float(number), code)
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.get(f"{_OFFICE}date-value", ""))
    if kind == "time" and (found := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))):
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
        span = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
        is_clock = not (found[1] or span.days)
        return (datetime.datetime.min + span).time() if is_clock else -span if found[1] else span
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    return cell.get(f"{_OFFICE}string-value") or text or None


def _text(element: Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(int(element.get(f"{_TEXT}c", 1)), 1 << 15)
    sign = {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}.get(element.tag, "")
    return sign + (element.text or "") + "".join(_text(c) + (c.tail or "") for c in element)
