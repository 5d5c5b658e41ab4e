"""The sheets of a workbook in the format of Excel 97 to 2003."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import xlrd  # type: ignore[import-untyped, unused-ignore]
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from .cells import Uncomputed
from .records import Record
from .sheets import Merge, Sheet, formatted, unmerged


@contextmanager
def xls_sheets(path: Path) -> Iterator[list[Sheet]]:
    """Such a workbook is small enough to hold whole."""
    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    with xlrd.open_workbook(file_contents=path.read_bytes(), **options) as book:
        yield [
            Sheet(page.name, not page.visibility, partial(_records, page)) for page in book.sheets()
        ]


def _records(page: Any) -> Iterator[Record]:
    empty = xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK
    rows = (
        (
            i + 1,
            {j: _value(page.book, c) for j, c in enumerate(page.row(i)) if c.ctype not in empty},
        )
        for i in range(page.nrows)
    )
    merges = [Merge(top + 1, end, left, stop - 1) for top, end, left, stop in page.merged_cells]
    return unmerged(rows, merges)


def _value(book: Any, cell: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_TEXT:
        # Empty text is what a program that cannot calculate leaves as a formula's result.
        return cell.value or Uncomputed("")
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
    if is_date_format(code) or (cell.ctype == xlrd.XL_CELL_DATE and not code):
        epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH
        return from_excel(cell.value, epoch, is_timedelta_format(code))
    return formatted(cell.value, code)
