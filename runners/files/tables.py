"""A table of scenarios, read once from a file or a DataFrame and then served in blocks."""

import hashlib
import os
import pickle
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ...formulation.errors import InputError, shown
from ...formulation.inputs import name_key
from ...formulation.scenario import INPUTS, find_field
from ...formulation.typed_numbers import EITHER_MARK, digits_pattern
from .records import Record, is_blank, json_records, parquet_records, sheet_records, text_records
from .text import Warn, explained, find_encoding
from .writers import as_column

LARGEST_FILE = 4 << 30
MOST_COLUMNS = 1000
_SPOOLED = 4096


@dataclass(frozen=True)
class Reading:
    """What a file cannot always say about itself."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal = {shown(self.decimal)}: must be '.' or ','")


@dataclass(frozen=True)
class Table:
    """A header and its rows. Empty rows are left out."""

    source: str
    unit: str
    """What the rows are counted in: `line` or `row`."""
    header: list[str | None]
    """None stands for a column with neither a name nor content."""
    count: int
    decimal: str | None
    fingerprint: Callable[[], str]
    records: Callable[[], Iterator[Record]]

    def batches(self) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
        """Some rows at a time: their numbers, and an array for each column of the header."""
        for block in in_blocks(self.records(), _SPOOLED):
            columns = list(zip_longest(self.header, *(cells for _, cells in block)))
            arrays = [as_column(column[1:]) for column in columns[: len(self.header)]]
            yield np.array([number for number, _ in block]), arrays


@contextmanager
def table_of(
    source: Any, reading: Reading, warn: Warn, wanted: Sequence[str] = ()
) -> Iterator[Table]:
    """A file's table, or a DataFrame's. Its header names the `wanted` columns, or else inputs."""
    if isinstance(source, str | os.PathLike):
        with open_table(Path(source), reading, warn, wanted) as table:
            yield table
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        yield frame_table(source, reading.decimal)
    else:
        raise InputError(f"table = {shown(source)}: must be a pandas DataFrame or a file's path")


def in_blocks(records: Iterator[Record], size: int) -> Iterator[list[Record]]:
    """Consecutive lists of `size` rows."""
    return iter(lambda: list(islice(records, size)), [])


def frame_table(frame: Any, decimal: str | None = None) -> Table:
    """A DataFrame's rows, known by their index. Missing values are empty cells."""

    def records() -> Iterator[Record]:
        for first in range(0, len(frame), _SPOOLED):
            part = frame.iloc[first : first + _SPOOLED]
            cells = part.astype(object).where(part.notna(), None).to_numpy().tolist()
            yield from zip(part.index, cells, strict=True)

    def fingerprint() -> str:
        digest = hashlib.sha256(repr(list(frame.columns)).encode())
        for block in in_blocks(records(), _SPOOLED):
            digest.update(repr(block).encode())
        return digest.hexdigest()

    header: list[str | None] = [str(name) for name in frame.columns]
    return Table("the table", "row", header, len(frame), decimal, fingerprint, records)


@contextmanager
def open_table(
    path: Path, reading: Reading, warn: Warn, wanted: Sequence[str] = ()
) -> Iterator[Table]:
    """Read a whole file onto a spool, so that a fault in it shows before anything is solved."""
    label = str(path)
    with ExitStack() as stack:
        spool = stack.enter_context(tempfile.TemporaryFile())  # nameless, so a kill leaves nothing
        with explained(path):
            if path.is_fifo():  # a pipe can be read only once
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="acc-epq-")))
                with path.open("rb") as pipe, (path := folder / path.name).open("wb") as copy:
                    shutil.copyfileobj(pipe, copy)
            if path.stat().st_size > LARGEST_FILE:
                raise InputError(f"{label}: larger than the limit of 4 GB; split it")
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            unit, delimiter, rows = _records(path, label, reading, warn, wanted)
            header, count = _spool(rows, spool, label, delimiter)

        def records() -> Iterator[Record]:
            position, end = 0, spool.seek(0, os.SEEK_END)
            while position < end:
                spool.seek(position)
                block, position = pickle.load(spool), spool.tell()
                yield from block

        decimal = reading.decimal or _decimal_mark(
            f"{label}, {unit}", header, records(), delimiter, wanted
        )
        fingerprint = " ".join(filter(None, [digest, *astuple(reading)]))
        yield Table(label, unit, header, count, decimal, lambda: fingerprint, records)


def _records(
    path: Path, label: str, reading: Reading, warn: Warn, wanted: Sequence[str]
) -> tuple[str, str, Iterator[Record]]:
    """The file's kind is told by its content where it can be, since names mislead."""
    with path.open("rb") as file:
        mark = file.read(4)
    if mark == b"PK\x03\x04":
        return "row", "", sheet_records(path, reading.sheet, label, wanted)
    if mark == b"PAR1":
        return "row", "", parquet_records(path)
    if mark == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{label}: an old or password-protected workbook; save it as xlsx or CSV")
    if path.suffix.lower() in (".toml", ".json"):
        raise InputError(f"{label}: this is one scenario, not a table; use `acc-epq solve`")
    encoding = find_encoding(path, reading.encoding, warn)
    if path.suffix.lower() in (".jsonl", ".ndjson"):
        return "line", "", json_records(path, encoding, label)
    return "line", *text_records(path, encoding, label, wanted)


def _spool(
    rows: Iterator[Record], spool: IO[bytes], label: str, delimiter: str
) -> tuple[list[str | None], int]:
    """Save the rows that hold anything. Returns the header and their number."""
    count, used = 0, set()
    try:
        names = next(rows)[1]
        unnamed = [j for j, name in enumerate(names) if is_blank(name)]
        filled = (row for row in rows if row[1] != names and not all(map(is_blank, row[1])))
        for block in in_blocks(filled, _SPOOLED):
            shortest = min(len(cells) for _, cells in block)
            for _, cells in block:
                if len(cells) > len(names) and not (len(cells) > shortest and _is_split(cells)):
                    while len(cells) > len(names) and is_blank(cells[-1]):
                        cells.pop()
                if not delimiter and len(cells) > len(names):  # a sheet's cells cannot have slipped
                    unnamed += range(len(names), len(cells))
                    names = names + [None] * (len(cells) - len(names))
                if unnamed:
                    used |= {j for j in unnamed if j < len(cells) and not is_blank(cells[j])}
            if len(names) - len(unnamed) + len(used) > MOST_COLUMNS:
                raise InputError(f"{label}: more than the limit of {MOST_COLUMNS:,} columns")
            pickle.dump(block, spool)
            count += len(block)
    except (InputError, OSError):
        raise
    except Exception as error:  # the readers of xlsx and Parquet raise errors of many kinds
        raise InputError(
            f"{label}: damaged, or not CSV, xlsx or Parquet ({shown(error)})"
        ) from None
    spool.flush()
    if not count:
        raise InputError(f"{label}: no rows below the header")
    header: list[str | None] = [str(name).strip().strip("\ufeff") for name in names]
    for j in unnamed:
        header[j] = f"column_{j + 1}" if j in used else None
    return header, count


def _is_split(cells: list[Any]) -> bool:
    """Whether two neighbouring cells look like one number, parted at its comma."""
    return bool(re.search(r"(^|,)\D?(\d{1,3},\d{3}(\.\d+)?|0,\d+)(,|$)", ",".join(map(str, cells))))


def _decimal_mark(
    place: str,
    header: list[str | None],
    rows: Iterator[Record],
    delimiter: str,
    wanted: Sequence[str],
) -> str | None:
    """The mark that the file's numbers clearly use. If none does, `1,500` cannot be read."""
    columns = [j for j, name in enumerate(header) if find_field(name or "") in INPUTS]
    if keys := set(map(name_key, wanted)):
        columns = [j for j, name in enumerate(header) if name_key(name or "") in keys]
    fits = {mark: re.compile(digits_pattern(mark)).fullmatch for mark in ".,"}
    # Where commas part the cells, or cells have types, a point is a decimal point.
    doubtful = "," if delimiter in (",", "") else ".,"
    votes: Counter[str] = Counter()
    doubts: dict[str, str] = {}

    def clear() -> str | None:
        return next((a for a, b in (".,", ",.") if votes[a] > 4 * votes[b]), None)

    for number, cells in rows:
        for j in columns:
            cell = cells[j] if j < len(cells) else None
            if isinstance(cell, str) and (found := re.search(r"[\d.,]*[.,]\d+", cell)):
                if re.fullmatch(EITHER_MARK, found[0]):
                    where = f"{place} {number}, column '{header[j]}': {shown(cell)}"
                    doubts.setdefault(found[0][-4], where)
                else:
                    votes.update(mark for mark in ".," if fits[mark](found[0]))
        if votes.total() > 1000 and clear():
            break
    for mark, where in doubts.items():
        if not clear() and (mark in doubtful or votes[","]):
            raise InputError(
                f"{where} is ambiguous, and nothing else in the file settles it; say which is the "
                "decimal mark with --decimal . or --decimal ,"
            )
    return clear()
