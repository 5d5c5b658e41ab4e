"""The sheets of a workbook in the format of Excel 97 to 2003."""

import io
import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import xlrd  # type: ignore[import-untyped, unused-ignore]
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from ..cells import Uncomputed
from ..records import Record
from .sheets import Merge, Sheet, formatted, unmerged

_FORMULA, _CALCULATED_BY = 0x0006, 0x01C1
"""The kinds of record that hold a formula, and the version of the program that calculated it."""


@contextmanager
def xls_sheets(path: Path) -> Iterator[list[Sheet]]:
    """Such a workbook is small enough to hold whole."""
    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    with xlrd.open_workbook(file_contents=path.read_bytes(), on_demand=True, **options) as book:
        uncomputed = _uncomputed(book)
        yield [
            Sheet(page.name, not page.visibility, partial(_records, page, uncomputed.get(k, ())))
            for k, page in enumerate(book.sheets())
        ]


def _uncomputed(book: Any) -> dict[int, set[tuple[int, int]]]:
    """By sheet, the row and column of each formula that nothing has calculated.

    A program that cannot calculate leaves empty text as every result, and xlrd does not tell that
    from any other empty text. One that can calculate says so in a record of its own.
    """
    sheets = {start: k for k, start in enumerate(book._sh_abs_posn)}
    places: dict[int, set[tuple[int, int]]] = {}
    at, sheet = book.base, 0
    while at + 4 <= min(book.base + book.stream_len, len(book.mem)):
        sheet = sheets.get(at, sheet)
        kind, size = struct.unpack_from("<HH", book.mem, at)
        if kind == _CALCULATED_BY:
            return {}
        if kind == _FORMULA:
            row, column, result, mark = struct.unpack_from("<HH2xB5xH", book.mem, at + 4)
            if (result, mark) == (3, 0xFFFF):  # empty text
                places.setdefault(sheet, set()).add((row, column))
        at += 4 + size
    return places


def _records(page: Any, uncomputed: Collection[tuple[int, int]]) -> Iterator[Record]:
    def filled(i: int) -> Iterator[tuple[int, Any]]:
        for j, cell in enumerate(page.row(i)):
            if (i, j) in uncomputed:
                yield j, Uncomputed("")
            elif cell.value != "":
                yield j, _value(page.book, cell)

    rows = ((i + 1, dict(filled(i))) for i in range(page.nrows))
    merges = [Merge(top + 1, end, left, stop - 1) for top, end, left, stop in page.merged_cells]
    return unmerged(rows, merges)


def _value(book: Any, cell: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_TEXT:
        return cell.value
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
    if is_date_format(code) or (cell.ctype == xlrd.XL_CELL_DATE and not code):
        epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH
        return from_excel(cell.value, epoch, is_timedelta_format(code))
    return formatted(cell.value, code)
