"""The sheets of a workbook in the format of Excel 97 to 2003."""

import io
import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import xlrd  # type: ignore[import-untyped, unused-ignore]
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from ..cells import Cell, Uncomputed
from ..records import Record
from .sheets import Merge, Sheet, formatted, unmerged

# The file is a run of binary records, each of which begins with its kind and its size.
_RECORD_HEADER = struct.Struct("<HH")
_CALCULATED_BY = 0x01C1
"""The kind of record that holds the version of the program that calculated the formulas."""
_FORMULA = 0x0006
"""The kind of record that holds a formula."""
_FORMULA_FIELDS = struct.Struct("<HH2xB5xH")
"""Its row and column, the type of its result, and a mark if that result is no number."""
_EMPTY_TEXT = 3
_NO_NUMBER = 0xFFFF

Position = tuple[int, int]
"""A cell's row and column, both from 0."""


@contextmanager
def xls_sheets(path: Path) -> Iterator[list[Sheet]]:
    """Such a workbook is small enough to hold whole."""
    with xlrd.open_workbook(
        file_contents=path.read_bytes(),
        on_demand=True,  # or xlrd would let go of the records that are searched below
        formatting_info=True,
        ragged_rows=True,
        logfile=io.StringIO(),
    ) as book:
        uncomputed = _uncomputed_formulas(book)
        yield [
            Sheet(page.name, not page.visibility, partial(_records, page, uncomputed.get(k, ())))
            for k, page in enumerate(book.sheets())
        ]


def _uncomputed_formulas(book: xlrd.Book) -> dict[int, set[Position]]:
    """By the index of their sheet, the formulas that nothing has calculated.

    A program that cannot calculate leaves empty text as every result, and xlrd does not tell that
    from any other empty text. One that can calculate says so in a record of its own.
    """
    # xlrd has no public way to the records, or to where each sheet begins among them. So this
    # uses its `mem`, `base`, `stream_len` and `_sh_abs_posn`.
    data = book.mem
    offset = book.base
    end = min(book.base + book.stream_len, len(data))
    sheet_beginning_at = {start: index for index, start in enumerate(book._sh_abs_posn)}

    formulas: dict[int, set[Position]] = {}
    sheet = 0
    while offset + _RECORD_HEADER.size <= end:
        sheet = sheet_beginning_at.get(offset, sheet)
        kind, size = _RECORD_HEADER.unpack_from(data, offset)
        offset += _RECORD_HEADER.size
        if kind == _CALCULATED_BY:
            return {}
        if kind == _FORMULA:
            row, column, result_type, mark = _FORMULA_FIELDS.unpack_from(data, offset)
            if mark == _NO_NUMBER and result_type == _EMPTY_TEXT:
                formulas.setdefault(sheet, set()).add((row, column))
        offset += size
    return formulas


def _records(page: xlrd.sheet.Sheet, uncomputed: Collection[Position]) -> Iterator[Record]:
    def filled_cells(row: int) -> dict[int, Cell]:
        cells = {}
        for column, cell in enumerate(page.row(row)):
            if (row, column) in uncomputed:
                cells[column] = Uncomputed("")
            elif cell.value != "":
                cells[column] = _value(page.book, cell)
        return cells

    rows = ((row + 1, filled_cells(row)) for row in range(page.nrows))
    # xlrd counts from 0, and its ranges stop short of their ends.
    merges = [
        Merge(top=row_start + 1, bottom=row_stop, left=column_start, right=column_stop - 1)
        for row_start, row_stop, column_start, column_stop in page.merged_cells
    ]
    return unmerged(rows, merges)


def _value(book: xlrd.Book, cell: xlrd.sheet.Cell) -> Cell:
    if cell.ctype == xlrd.XL_CELL_TEXT:
        return cell.value
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    style = book.xf_list[cell.xf_index]
    code = book.format_map[style.format_key].format_str or ""
    is_date = is_date_format(code) if code else cell.ctype == xlrd.XL_CELL_DATE
    if is_date:
        epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH
        return from_excel(cell.value, epoch, timedelta=is_timedelta_format(code))
    return formatted(cell.value, code)
