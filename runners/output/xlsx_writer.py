"""Results as an xlsx workbook, and the limits of that format."""

import datetime
import tempfile
import traceback
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow.compute as pc

from ...formulation.inputs.errors import InputError, shown
from ..tables.cells import text_of
from .destination import DRAFT_PREFIX, CannotWrite

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

    from ..tables.table import Table

MOST_ROWS = 1_048_575
"""Of a sheet, below its header."""
LONGEST_TEXT = 32_767
"""In one cell."""
_DIGITS = 15
"""The significant digits that a workbook keeps. A number with more is written as text."""
_INEXACT_FROM = 10**_DIGITS
_FIRST_MONTH = (1900, 3)
"""A workbook takes 1900 for a leap year, so its dates are right only from this year and month."""
_NARROWEST_COLUMN = 12
_WIDEST_COLUMN = 40
_TIME_FORMATS = {
    datetime.date: "yyyy-mm-dd",
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}


def check_fits(table: "Table", output: Path) -> None:
    """Refuse a table whose results no workbook can hold, before it is solved."""
    if table.count > MOST_ROWS:
        raise InputError(f"{output}: xlsx holds {MOST_ROWS:,} rows, not {table.count:,}; use .csv")
    for rows in table.blocks():
        for column in rows.columns:
            is_too_long = pc.greater(pc.utf8_length(rows.texts(column)), LONGEST_TEXT)
            too_long = pc.indices_nonzero(is_too_long)
            if len(too_long):
                number = rows.numbers[too_long[0].as_py()]
                raise InputError(
                    f"{table.source}, {table.unit} {number}: {shown(table.header[column])} is "
                    f"longer than the {LONGEST_TEXT:,} characters of an xlsx cell; write .csv"
                )


def write_workbook(
    draft: Path, names: Sequence[str], rows: Iterable[Sequence[object]], output: Path
) -> None:
    """Write the draft of `output`. The parts of the workbook are gathered beside it."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError, FileSizeError

    with (
        tempfile.TemporaryDirectory(
            prefix=DRAFT_PREFIX, dir=draft.parent, ignore_cleanup_errors=True
        ) as folder_of_parts,
        draft.open("wb") as file,
    ):
        book = Workbook(file, {"constant_memory": True, "tmpdir": folder_of_parts})
        sheet = book.add_worksheet("results")
        try:
            _write_header(book, sheet, names)
            _write_rows(book, sheet, names, rows, output)
            book.close()
        except FileCreateError as error:
            _close_archive(error)
            os_error = error.args[0]
            raise os_error from None
        except FileSizeError as error:
            _close_archive(error)
            raise _too_large(output, "the workbook would pass the 4 GB that xlsx holds") from None
        finally:
            _close_file_of_rows(sheet)


def _write_header(book: "Workbook", sheet: "Worksheet", names: Sequence[str]) -> None:
    bold = book.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    for j, name in enumerate(names):
        width = min(max(len(name) + 2, _NARROWEST_COLUMN), _WIDEST_COLUMN)
        sheet.set_column(j, j, width)
        sheet.write_string(0, j, name, bold)


def _write_rows(
    book: "Workbook",
    sheet: "Worksheet",
    names: Sequence[str],
    rows: Iterable[Sequence[object]],
    output: Path,
) -> None:
    """Each cell as a number or a time if a workbook holds that exactly, and otherwise as text."""
    wrapped = book.add_format({"text_wrap": True})
    formats = {kind: book.add_format({"num_format": code}) for kind, code in _TIME_FORMATS.items()}
    for i, row in enumerate(rows, 1):
        for j, cell in enumerate(row):
            if _is_exact_number(cell):
                sheet.write(i, j, cell)
            elif kind := _kind_of_time(cell):
                sheet.write_datetime(i, j, cell, formats[kind])
            elif text := text_of(cell):
                if len(text) > LONGEST_TEXT:
                    raise _too_large(output, f"row {i} of {shown(names[j])} is too long for xlsx")
                _write_text(sheet, i, j, text, wrapped if "\n" in text else None)


def _write_text(sheet: "Worksheet", i: int, j: int, text: str, style: "Format | None") -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter would take it for markup. It escapes rich text, of three fragments or more.
        sheet.write_rich_string(i, j, text[0], text[1], text[2:])
    else:
        sheet.write_string(i, j, text, style)


def _is_exact_number(cell: object) -> bool:
    """Whether a cell is a float, or another number that a workbook holds to its last digit."""
    if isinstance(cell, Decimal):
        return len(cell.as_tuple().digits) <= _DIGITS
    if isinstance(cell, float):
        return True
    return isinstance(cell, int) and abs(cell) < _INEXACT_FROM


def _kind_of_time(cell: object) -> type | None:
    """The key of a cell's format; or None, if it is no time that a workbook can hold.

    A workbook has no time zones, no negative durations and no dates before March 1900.
    """
    if isinstance(cell, datetime.timedelta):
        return datetime.timedelta if cell.days >= 0 else None
    if not isinstance(cell, datetime.date | datetime.time) or getattr(cell, "tzinfo", None):
        return None
    if isinstance(cell, datetime.time):
        return datetime.time
    if (cell.year, cell.month) < _FIRST_MONTH:
        return None
    has_time_of_day = isinstance(cell, datetime.datetime) and cell.time() != datetime.time()
    return datetime.datetime if has_time_of_day else datetime.date


def _too_large(output: Path, cause: str) -> CannotWrite:
    """The error that says how to have the saved rows written as CSV instead."""
    as_csv = output.with_suffix(".csv").name
    remedy = f"rename that to {as_csv}.partial, and give -o {as_csv} --resume"
    return CannotWrite(f"{output}: {cause}", remedy)


def _close_file_of_rows(sheet: "Worksheet") -> None:
    """Close the temporary file of a sheet's rows, so that its folder can be removed on Windows.

    `row_data_fh` is not documented, but the only public way to close it is to finish the workbook.
    """
    with suppress(OSError):
        sheet.row_data_fh.close()


def _close_archive(error: Exception) -> None:
    """Close the zip file that xlsxwriter leaves open on an error, or it prints a traceback later.

    Only a local variable of xlsxwriter's refers to it, so it is looked for in the error's frames.
    """
    first_error = error.__context__ or error
    for frame, _ in traceback.walk_tb(first_error.__traceback__):
        for item in frame.f_locals.values():
            if isinstance(item, zipfile.ZipFile):
                with suppress(OSError, ValueError, zipfile.LargeZipFile):
                    item.close()
