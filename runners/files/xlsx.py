"""The sheets of an xlsx workbook."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any
from warnings import catch_warnings

from openpyxl import load_workbook
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from .cells import Uncomputed
from .records import Record
from .sheets import Merge, Sheet, SparseRow, formatted, unmerged

_FORMATTED_BLANKS = re.compile(rb'<c r="[^>/]*+/>(?:<c r="[^>/]*+/>)*+')
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ESCAPED = re.compile(r"_x(00[01][0-9A-F])_")


@contextmanager
def xlsx_sheets(path: Path) -> Iterator[list[Sheet]]:
    """openpyxl's public reader would lose the merges, or else hold every formatted blank."""
    with (
        catch_warnings(action="ignore"),
        path.open("rb") as file,
        closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        with zipfile.ZipFile(path) as archive:
            parts = [name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name)]
            settings = b"".join(map(archive.read, parts))
        # A program that cannot calculate writes 0 for each formula, and asks for this.
        is_calculated = not re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings)
        yield [
            Sheet(page.title, page.sheet_state == "visible", partial(_records, page, is_calculated))
            for page in book.worksheets
        ]


def _records(page: Any, is_calculated: bool) -> Iterator[Record]:
    @cache
    def code(style: int) -> str:
        return str(ReadOnlyCell(page, 1, 1, None, style_id=style).number_format)

    def value(cell: dict[str, Any]) -> Any:
        found = cell["value"]
        if isinstance(found, str):
            return _ESCAPED.sub(lambda sign: chr(int(sign[1], 16)), found)
        is_styled = cell["style_id"] and type(found) in (int, float)
        return formatted(found, code(cell["style_id"])) if is_styled else found

    def rows() -> Iterator[SparseRow]:
        for number, cells in parser.parse():
            parser.row_dimensions.clear()
            yield number, {c["column"] - 1: value(c) for c in cells if c["value"] is not None}

    with page._get_source() as part:
        references = [found for chunk in _chunks(part) for found in _MERGE.findall(chunk)]
    bounds = (range_boundaries(reference.decode()) for reference in references)
    merges = [Merge(top, bottom, left - 1, right - 1) for left, top, right, bottom in bounds]
    with page._get_source() as part:
        parser = _Parser(page, _WithoutBlanks(part), is_calculated)
        yield from unmerged(rows(), merges)


class _Parser(WorkSheetParser):
    """Tells a formula's result from the stand-in for one."""

    def __init__(self, page: Any, part: Any, is_calculated: bool) -> None:
        book, self.is_calculated = page.parent, is_calculated
        dates = book.epoch, book._date_formats, book._timedelta_formats
        super().__init__(part, page._shared_strings, True, *dates)

    def parse_cell(self, element: Any) -> Any:
        cell = super().parse_cell(element)
        if (formula := element.find(FORMULA_TAG)) is not None:
            result = element.findtext("{*}v")
            is_absent = cell["value"] is None and (result is None or element.get("t") != "str")
            if is_absent or (result in ("0", "") and not self.is_calculated):
                cell["value"] = Uncomputed(f"={formula.text or ''}")
        return cell


class _WithoutBlanks:
    """A sheet's XML without the cells that have only a format, of which there may be millions."""

    def __init__(self, part: IO[bytes]) -> None:
        self.chunks = filter(None, (_FORMATTED_BLANKS.sub(b"", chunk) for chunk in _chunks(part)))

    def read(self, size: int) -> bytes:
        return next(self.chunks, b"")


def _chunks(part: IO[bytes]) -> Iterator[bytes]:
    """XML in pieces that end between tags."""
    rest = b""
    while data := part.read(1 << 18):
        whole, end, rest = (rest + data).rpartition(b">")
        yield whole + end
    yield rest
