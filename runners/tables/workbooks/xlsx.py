"""The sheets of an xlsx workbook."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils import range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, ROW_TAG, WorkSheetParser
from openpyxl.xml.functions import iterparse

from ..cells import Uncomputed
from ..records import Record
from .sheets import Merge, Sheet, SparseRow, formatted, unmerged
from .xlsx_package import Package, Stream

_FORMATTED_BLANKS = re.compile(rb'<c r="[^>/]*+/>(?:<c r="[^>/]*+/>)*+')
"""Cells that have only a format, of which there may be millions."""
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ESCAPED = re.compile(r"_x(00[01][0-9A-F])_")


@contextmanager
def xlsx_sheets(path: Path) -> Iterator[list[Sheet]]:
    """openpyxl's public reader would lose the merges, or else hold every formatted blank."""
    with catch_warnings(action="ignore"), zipfile.ZipFile(path) as archive:
        book = Package(archive)
        yield [
            Sheet(page.title, page.is_visible, partial(_records, book, page.part))
            for page in book.pages
        ]


def _records(book: Package, part: str) -> Iterator[Record]:
    references = [found for chunk in book.chunks(part) for found in _MERGE.findall(chunk)]
    bounds = (range_boundaries(reference.decode()) for reference in references)
    merges = [Merge(top, bottom, left - 1, right - 1) for left, top, right, bottom in bounds]
    yield from unmerged(_Parser(book, part).rows(), merges)


class _Parser(WorkSheetParser):
    """Reads a sheet's cells alone, and tells a formula's result from the stand-in for one."""

    def __init__(self, book: Package, part: str) -> None:
        self.book = book
        xml = Stream(_FORMATTED_BLANKS.sub(b"", chunk) for chunk in book.chunks(part))
        dates = {style for style, code in book.formats.items() if is_date_format(code)}
        durations = {style for style, code in book.formats.items() if is_timedelta_format(code)}
        super().__init__(xml, book.strings, True, book.epoch, dates, durations)

    def rows(self) -> Iterator[SparseRow]:
        for _, element in iterparse(self.source):
            if element.tag == ROW_TAG:
                number, cells = self.parse_row(element)
                element.clear()
                self.row_dimensions.clear()
                filled = (cell for cell in cells if cell["value"] is not None)
                yield number, {cell["column"] - 1: self._value(cell) for cell in filled}

    def parse_cell(self, element: Any) -> Any:
        try:
            cell = super().parse_cell(element)
        except IndexError:
            raise ValueError(f"the text of cell {element.get('r', '')} is missing") from None
        if (formula := element.find(FORMULA_TAG)) is not None:
            result = element.findtext("{*}v")
            is_absent = cell["value"] is None and (result is None or element.get("t") != "str")
            if is_absent or (result in ("0", "") and not self.book.is_calculated):
                cell["value"] = Uncomputed(f"={formula.text or ''}")
        return cell

    def _value(self, cell: dict[str, Any]) -> Any:
        found = cell["value"]
        if isinstance(found, str):
            return _ESCAPED.sub(lambda sign: chr(int(sign[1], 16)), found)
        code = self.book.formats.get(cell["style_id"] or 0)
        return formatted(found, code) if code and type(found) in (int, float) else found
