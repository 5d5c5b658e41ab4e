"""Opening a workbook of any kind, and choosing its sheet."""

import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from ....formulation.inputs.errors import InputError
from ..header_rows import Rank, find_header
from ..headings import Vocabulary
from ..sources import Source, from_records
from .sheets import Sheet

ZIP_SIGNATURE = b"PK\x03\x04"
"""The first bytes of an xlsx or ods file."""
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
LARGEST_UNPACKED = 4 << 30
_INPUTS_OF_A_RIVAL = 2
"""A sheet with so many inputs may be the one that is meant, even if another has more."""


@contextmanager
def sheet_source(path: Path, title: str | None, label: str, known: Vocabulary) -> Iterator[Source]:
    """The sheet with this title, or else the visible one that names the most inputs."""
    with _open_sheets(path, label) as sheets:
        if not sheets:
            raise InputError(f"{label}: holds no sheet of cells")
        if title is None:
            candidates = [sheet for sheet in sheets if sheet.is_visible]
        else:
            candidates = [sheet for sheet in sheets if sheet.title == title]
        if not candidates:
            titles = ", ".join(sheet.title for sheet in sheets)
            raise InputError(f"{label}: no sheet '{title}'; it has {titles}")
        sources = {
            sheet.title: from_records("row", sheet.records, is_named=False) for sheet in candidates
        }
        yield _with_most_inputs(sources, label, known)


def _with_most_inputs(sources: dict[str, Source], label: str, known: Vocabulary) -> Source:
    """The sheet with the best header, or an InputError if another may be the one that is meant."""
    ranks = {}
    for title, source in sources.items():
        ranks[title] = find_header([cells for _, cells in source.head], known).rank
    best = max(ranks, key=lambda title: ranks[title])
    least_rank = Rank(min(_INPUTS_OF_A_RIVAL, ranks[best].inputs), is_header=True)
    rivals = [title for title, rank in ranks.items() if rank >= least_rank]
    if len(rivals) > 1:
        raise InputError(f"{label}: sheets {', '.join(rivals)} hold inputs; pick with --sheet")
    return sources[best]


def _open_sheets(path: Path, label: str) -> AbstractContextManager[list[Sheet]]:
    """A workbook's sheets. Only the libraries that its format needs are imported."""
    with path.open("rb") as file:
        is_zipped = file.read(len(ZIP_SIGNATURE)) == ZIP_SIGNATURE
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
