"""The sheets of an xlsx workbook.

Cells are read by openpyxl's private `WorkSheetParser`. Its public reader will not do: in read-only
mode it loses the merged ranges, and otherwise it holds every formatted blank in memory. In either
mode it gives a formula or the formula's saved result, and never both.
"""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypedDict
from warnings import catch_warnings
from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils import range_boundaries
from openpyxl.worksheet._reader import WorkSheetParser
from openpyxl.xml.constants import SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from ..cells import Cell, Uncomputed
from ..records import Record
from .sheets import Merge, Sheet, SparseRow, formatted, unmerged
from .xlsx_package import Package, Stream

_ROW_TAG = f"{{{SHEET_MAIN_NS}}}row"
_FORMULA_TAG = f"{{{SHEET_MAIN_NS}}}f"
_FORMATTED_BLANKS = re.compile(rb'<c r="[^>/]*+/>(?:<c r="[^>/]*+/>)*+')
"""Cells that have only a format, of which there may be millions."""
_MERGED_RANGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_CONTROL_CHARACTER = re.compile(r"_x(00[01][0-9A-F])_")
"""As the file escapes one: _x000D_ is a carriage return."""


@contextmanager
def xlsx_sheets(path: Path) -> Iterator[list[Sheet]]:
    """The workbook's sheets, which can be read while it is open."""
    with catch_warnings(action="ignore"), zipfile.ZipFile(path) as archive:
        book = Package(archive)
        yield [
            Sheet(page.title, page.is_visible, partial(_records, book, page.part))
            for page in book.pages
        ]


def _records(book: Package, part: str) -> Iterator[Record]:
    merges = _merges(book, part)
    yield from unmerged(_Parser(book, part).rows(), merges)


def _merges(book: Package, part: str) -> list[Merge]:
    """A sheet's merged ranges. They follow its cells, so they take a pass of their own."""
    ranges = [found for chunk in book.chunks(part) for found in _MERGED_RANGE.findall(chunk)]
    merges = []
    for text in ranges:
        left, top, right, bottom = range_boundaries(text.decode())
        merges.append(Merge(top, bottom, left - 1, right - 1))
    return merges


class _ParsedCell(TypedDict):
    """What is used of a cell as openpyxl's parser gives it."""

    column: int
    """From 1."""
    value: Cell
    style_id: int


class _Parser(WorkSheetParser):
    """Reads a sheet's cells alone, and tells a formula's result from the stand-in for one."""

    def __init__(self, book: Package, part: str) -> None:
        self.book = book
        xml = Stream(_FORMATTED_BLANKS.sub(b"", chunk) for chunk in book.chunks(part))
        formats = book.formats.items()
        super().__init__(
            xml,
            book.strings,
            data_only=True,
            epoch=book.epoch,
            date_formats={style for style, code in formats if is_date_format(code)},
            timedelta_formats={style for style, code in formats if is_timedelta_format(code)},
        )

    def rows(self) -> Iterator[SparseRow]:
        """The rows one by one. Nothing is kept of one that has been given."""
        for _, element in iterparse(self.source):
            if element.tag == _ROW_TAG:
                number, cells = self.parse_row(element)
                element.clear()
                self.row_dimensions.clear()
                filled = (cell for cell in cells if cell["value"] is not None)
                yield number, {cell["column"] - 1: self._value(cell) for cell in filled}

    def parse_cell(self, element: Element) -> _ParsedCell:
        """`parse_row` calls this for each cell."""
        try:
            cell = super().parse_cell(element)
        except IndexError:
            raise ValueError(f"the text of cell {element.get('r', '')} is missing") from None
        formula = element.find(_FORMULA_TAG)
        if formula is not None and not self._has_result(element, cell["value"]):
            cell["value"] = Uncomputed(f"={formula.text or ''}")
        return cell

    def _has_result(self, element: Element, value: Cell) -> bool:
        """Whether the cell of a formula holds a result that a spreadsheet calculated."""
        saved = element.findtext("{*}v")
        is_stand_in = saved in ("0", "") and not self.book.is_calculated
        if is_stand_in:
            return False
        is_text_result = saved is not None and element.get("t") == "str"  # which may be empty
        return value is not None or is_text_result

    def _value(self, cell: _ParsedCell) -> Cell:
        value = cell["value"]
        if isinstance(value, str):
            return _CONTROL_CHARACTER.sub(_unescaped, value)
        code = self.book.formats.get(cell["style_id"] or 0)
        return formatted(value, code) if code and type(value) in (int, float) else value


def _unescaped(character: re.Match[str]) -> str:
    return chr(int(character[1], 16))
