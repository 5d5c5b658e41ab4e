"""Results as an xlsx workbook, and the limits of that format."""

import datetime
import tempfile
import traceback
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow.compute as pc

from ...formulation.inputs.errors import InputError, shown
from ..tables.cells import text_of
from .destination import CannotWrite

if TYPE_CHECKING:
    from ..tables.table import Table

MOST_ROWS, LONGEST_TEXT = 1_048_575, 32_767
_FORMATS = {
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
        for j in rows.columns:
            is_long = pc.greater(pc.utf8_length(rows.texts(j)), LONGEST_TEXT)
            for i in pc.indices_nonzero(is_long)[:1].to_pylist():
                raise InputError(
                    f"{table.source}, {table.unit} {rows.numbers[i]}: {shown(table.header[j])} is "
                    f"longer than the {LONGEST_TEXT:,} characters of an xlsx cell; write .csv"
                )


def write_workbook(
    draft: Path, names: Sequence[str], rows: Iterable[Sequence[Any]], output: Path
) -> None:
    """Write the draft of `output`. The parts of the workbook are gathered beside it."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError, FileSizeError

    with (
        tempfile.TemporaryDirectory(
            prefix=".draft-", dir=draft.parent, ignore_cleanup_errors=True
        ) as parts,
        draft.open("wb") as file,
    ):
        book = Workbook(file, {"constant_memory": True, "tmpdir": parts})
        sheet = book.add_worksheet("results")
        try:
            _fill(book, sheet, names, rows, output)
            book.close()
        except (FileCreateError, FileSizeError) as error:
            _close_archive(error)
            if isinstance(error, FileCreateError):
                raise error.args[0] from None
            raise _too_large(output, "the workbook would pass the 4 GB that xlsx holds") from None
        finally:
            with suppress(OSError):
                sheet.row_data_fh.close()


def _fill(
    book: Any, sheet: Any, names: Sequence[str], rows: Iterable[Sequence[Any]], output: Path
) -> None:
    bold, wrapped = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
    formats = {kind: book.add_format({"num_format": code}) for kind, code in _FORMATS.items()}
    sheet.freeze_panes(1, 0)
    for j, name in enumerate(names):
        sheet.set_column(j, j, min(max(len(name) + 2, 12), 40))
        sheet.write_string(0, j, name, bold)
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


def _write_text(sheet: Any, i: int, j: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # xlsxwriter would take it for markup
        sheet.write_rich_string(i, j, text[0], text[1], text[2:])
    else:
        sheet.write_string(i, j, text, style)


def _is_exact_number(cell: Any) -> bool:
    """A workbook keeps 15 digits."""
    if isinstance(cell, Decimal):
        return len(cell.as_tuple().digits) <= 15
    return isinstance(cell, float) or (isinstance(cell, int) and abs(cell) < 10**15)


def _kind_of_time(cell: Any) -> type | None:
    """A workbook has no time zones, no negative durations and no dates before March 1900."""
    if isinstance(cell, datetime.timedelta):
        return datetime.timedelta if cell.days >= 0 else None
    if not isinstance(cell, datetime.date | datetime.time) or getattr(cell, "tzinfo", None):
        return None
    if isinstance(cell, datetime.time):
        return datetime.time
    if (cell.year, cell.month) < (1900, 3):
        return None
    has_time = isinstance(cell, datetime.datetime) and cell.time() != datetime.time()
    return datetime.datetime if has_time else datetime.date


def _too_large(output: Path, cause: str) -> CannotWrite:
    other = output.with_suffix(".csv").name
    return CannotWrite(
        f"{output}: {cause}", f"rename that to {other}.partial, and give -o {other} --resume"
    )


def _close_archive(error: Exception) -> None:
    """xlsxwriter leaves its zip file open on an error, which would print a traceback later."""
    for frame, _ in traceback.walk_tb((error.__context__ or error).__traceback__):
        for item in frame.f_locals.values():
            if isinstance(item, zipfile.ZipFile):
                with suppress(OSError, ValueError, zipfile.LargeZipFile):
                    item.close()
