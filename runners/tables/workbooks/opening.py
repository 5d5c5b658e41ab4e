"""Opening a workbook of any kind, and choosing its sheet."""

import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from ....formulation.inputs.errors import InputError
from ..header_rows import find_header
from ..headings import Vocabulary
from ..sources import Source, from_records
from .sheets import Sheet

ZIPPED, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""How the files of workbooks begin."""
LARGEST_UNPACKED = 4 << 30


@contextmanager
def sheet_source(path: Path, title: str | None, label: str, known: Vocabulary) -> Iterator[Source]:
    """The named sheet, or else the one that names the most inputs."""
    with _sheets(path, label) as sheets:
        sources = {
            sheet.title: from_records("row", sheet.records, is_named=False)
            for sheet in sheets
            if sheet.title == title or (title is None and sheet.is_visible)
        }
        if not sheets:
            raise InputError(f"{label}: holds no sheet of cells")
        if not sources:
            titles = ", ".join(sheet.title for sheet in sheets)
            raise InputError(f"{label}: no sheet '{title}'; it has {titles}")
        headers = {t: find_header([c for _, c in s.head], known) for t, s in sources.items()}
        best = max(headers, key=lambda title: headers[title].rank)
        enough = min(2, headers[best].rank[0])
        rivals = [title for title, header in headers.items() if header.rank >= (enough, 1)]
        if len(rivals) > 1:
            raise InputError(f"{label}: sheets {', '.join(rivals)} hold inputs; pick with --sheet")
        yield sources[best]


def _sheets(path: Path, label: str) -> AbstractContextManager[list[Sheet]]:
    with path.open("rb") as file:
        is_zipped = file.read(4) == ZIPPED
    if not is_zipped:
        from .xls import xls_sheets

        return xls_sheets(path)
    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if sum(sizes.values()) > LARGEST_UNPACKED:
        raise InputError(f"{label}: unpacks to more than the limit of 4 GB; save it as CSV")
    if "content.xml" in sizes:
        from .ods import ods_sheets

        return ods_sheets(path)
    from .xlsx import xlsx_sheets

    return xlsx_sheets(path)
