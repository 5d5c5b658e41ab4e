"""A table, read once from a file or a DataFrame and then served in blocks of columns."""

import hashlib
import os
import pickle
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import CHOICES
from ..files.text import Warn, explained, find_encoding
from .cells import is_blank, text_of
from .decimal_mark import decimal_mark
from .delimited import text_source
from .header_rows import MOST_COLUMNS, find_header, no_header, settings_above, transposed
from .headings import Vocabulary
from .non_data_rows import Sieve
from .records import BLOCK, Rows, cells_of, in_blocks
from .sources import Source, frame_source, json_source, parquet_source
from .workbooks.opening import COMPOUND, ZIPPED, sheet_source

LARGEST_FILE = 4 << 30


@dataclass(frozen=True)
class Reading:
    """What a file cannot always say about itself."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    """The input that a heading stands for, or None to carry its column through."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal = {shown(self.decimal)}: must be '.' or ','")
        if not isinstance(self.columns, Mapping) or not all(
            isinstance(text, str) and isinstance(to, str | None)
            for text, to in self.columns.items()
        ):
            raise InputError(f"columns = {shown(self.columns)}: must map headings to inputs")


@dataclass(frozen=True)
class Table:
    """A header and its rows of data."""

    source: str
    unit: str
    """What the rows are counted in: `line`, `row`, or `column` if the table was transposed."""
    header: list[str | None]
    """None stands for a column with neither a name nor content."""
    count: int
    decimal: str | None
    blocks: Callable[[], Iterator[Rows]]
    fingerprint: Callable[[], str] = str
    chosen: Mapping[str, str | None] = field(default_factory=dict)
    """As `Reading.columns`."""
    skipped: Mapping[Any, str] = field(default_factory=dict)
    """The totals and notes that were left out, by number."""
    above: Sequence[tuple[int, str, Any]] = ()
    """The number, input and value of each title row that gives an input."""
    places: np.ndarray | None = None
    """For a DataFrame that was not transposed, where in it each row lies."""


def place_of(unit: str, number: object, heading: str | None) -> str:
    """A cell as a message names it."""
    return f"{unit} {number}, {'row' if unit == 'column' else 'column'} {shown(heading)}"


@contextmanager
def table_of(
    source: Any,
    reading: Reading,
    warn: Warn,
    wanted: Sequence[str] = (),
    parameters: Collection[str] = (),
) -> Iterator[Table]:
    """A file's table, or a DataFrame's.

    Its header is the one that names the `wanted` columns, or else inputs and `parameters`.
    With `wanted`, rows of totals are left for the caller to check.
    """
    if isinstance(source, str | os.PathLike):
        with open_table(Path(source), reading, warn, wanted, parameters) as table:
            yield table
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        yield frame_table(source, reading, wanted, parameters)
    else:
        raise InputError(f"table = {shown(source)}: must be a pandas DataFrame or a file's path")


def frame_table(
    frame: Any,
    reading: Reading | None = None,
    wanted: Sequence[str] = (),
    parameters: Collection[str] = (),
) -> Table:
    """A DataFrame's rows, known by their index. One with no values is a row all the same."""
    reading, kept = reading or Reading(), list[Rows]()
    known = Vocabulary(reading.columns, parameters, wanted)
    in_index = any(not found.letter for found in map(known.input_in, frame.index[:50]) if found)
    if in_index and not wanted and not any(map(known.input_in, frame.columns)):
        frame = frame.reset_index()
    table = _read(
        frame_source(frame), "the table", reading, known, kept.append, kept.__iter__, True
    )

    def fingerprint() -> str:
        digest = hashlib.sha256(repr(list(frame.columns)).encode())
        for first in range(0, len(frame), BLOCK):
            part = frame.iloc[first : first + BLOCK]
            cells = part.astype(object).where(part.notna(), None).to_numpy().tolist()
            digest.update(repr(list(zip(part.index, cells, strict=True))).encode())
        return digest.hexdigest()

    if table.unit == "column":
        return replace(table, fingerprint=fingerprint)
    labels = frame.index.to_numpy()
    return replace(
        table,
        blocks=lambda: (replace(rows, numbers=labels[rows.numbers - 1]) for rows in table.blocks()),
        fingerprint=fingerprint,
        skipped={labels[number - 1]: what for number, what in table.skipped.items()},
        places=np.concatenate([np.zeros(0, int), *(rows.numbers - 1 for rows in table.blocks())]),
    )


@contextmanager
def open_table(
    path: Path,
    reading: Reading,
    warn: Warn,
    wanted: Sequence[str] = (),
    parameters: Collection[str] = (),
) -> Iterator[Table]:
    """Read a whole file onto a spool, so that a fault in it shows before anything is solved."""
    label, known = str(path), Vocabulary(reading.columns, parameters, wanted)
    with closing(_Spool()) as spool:
        with explained(path), ExitStack() as stack:
            if path.is_fifo():  # a pipe can be read only once
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="acc-epq-")))
                with (
                    path.open("rb") as pipe,
                    _spooling(),
                    (path := folder / path.name).open("wb") as copy,
                ):
                    shutil.copyfileobj(pipe, copy)
            if path.stat().st_size > LARGEST_FILE:
                raise InputError(f"{label}: larger than the limit of 4 GB; split it")
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            try:
                source = _source(path, label, reading, known, warn, stack)
                table = _read(source, label, reading, known, spool.add, spool.blocks, False)
            except (InputError, PermissionError):
                raise
            except Exception as error:  # the readers of workbooks and Parquet raise many kinds
                raise InputError(
                    f"{label}: damaged, password-protected, or not CSV, a workbook or Parquet "
                    f"({shown(error)})"
                ) from error
        if not table.count:
            raise InputError(f"{label}: no rows below the header")
        given = [digest, reading.decimal, reading.encoding, reading.sheet]
        yield replace(table, fingerprint=lambda: " ".join(filter(None, given)))


def _source(
    path: Path, label: str, reading: Reading, known: Vocabulary, warn: Warn, stack: ExitStack
) -> Source:
    """The file's kind is told by its content where it can be, since names mislead."""
    with path.open("rb") as file:
        mark = file.read(4)
    if mark in (ZIPPED, COMPOUND):
        return stack.enter_context(sheet_source(path, reading.sheet, label, known))
    if mark == b"PAR1":
        return parquet_source(path)
    if path.suffix.lower() in (".toml", ".json"):
        raise InputError(f"{label}: this is one scenario, not a table; use `acc-epq solve`")
    encoding = find_encoding(path, reading.encoding, warn)
    if path.suffix.lower() in (".jsonl", ".ndjson"):
        return json_source(path, encoding, label)
    return text_source(path, encoding, label, known)


def _read(
    source: Source,
    label: str,
    reading: Reading,
    known: Vocabulary,
    store: Callable[[Rows], None],
    stored: Callable[[], Iterator[Rows]],
    is_frame: bool,
) -> Table:
    """Find the header, store the rows below it, and check them."""
    head = [cells for _, cells in source.head]
    found, unit = find_header(head, known, source.is_named), source.unit
    if not (found.rank[1] or source.is_named):
        raise no_header(label, head, known)
    names, end = (list(found.names), found.end) if found.rank[1] else (head[0], 1)
    if found.side is None:
        if sum(not is_blank(name) for name in names) > MOST_COLUMNS:
            raise _too_wide(label)
        start = source.head[end][0] if end < len(head) else None
        blocks = source.blocks(start, len(names)) if start else (rows for rows in list[Rows]())
    else:
        (_, names), *scenarios = transposed(_whole(source, label), found.side, known)
        unit, blocks = "column", (rows for rows in [Rows.of(scenarios, len(names))])
    inputs = {j: heading for j, name in enumerate(names) if (heading := known.input_in(name))}
    others = [j for j, name in enumerate(names) if j not in inputs and (j or not is_blank(name))]
    is_sheet = unit == "row" and not source.is_named
    sieve = Sieve(
        list(inputs), others, head[found.first : end], is_frame, bool(known.wanted), is_sheet
    )
    count, last = 0, Rows.of([], 0)
    used = {j for j, name in enumerate(names) if not is_blank(name)}
    with closing(blocks):  # type: ignore[type-var]
        for rows in filter(len, map(sieve.sift, blocks)):
            unnamed = rows.columns.keys() - used
            used |= {j for j in unnamed if not all(map(is_blank, cells_of(rows.columns[j])))}
            if len(used) > MOST_COLUMNS:
                raise _too_wide(label)
            store(rows)
            count, last = count + len(rows), rows
    names += [None] * (max(used, default=0) + 1 - len(names))
    header: list[str | None] = [
        text_of(name).strip().strip("\ufeff") or f"column_{j + 1}" if j in used else None
        for j, name in enumerate(names)
    ]
    decimal = reading.decimal
    if not (decimal or is_frame):
        numeric = [j for j, heading in inputs.items() if heading.name not in CHOICES]
        decimal = decimal_mark(
            in_blocks(stored(), 1024),
            numeric,
            source.delimiter,
            lambda number, j: f"{label}, {place_of(unit, number, header[j])}",
        )
    late = sieve.settle(stored, last, decimal)
    return Table(
        label,
        unit,
        header,
        count - len(late),
        decimal,
        partial(_without, stored, np.array(list(late))) if late else stored,
        chosen=reading.columns,
        skipped=dict(sorted(sieve.skipped.items())),
        above=() if known.wanted else settings_above(source.head[: found.first], known),
    )


def _whole(source: Source, label: str) -> list[Any]:
    """Every row of a table that is to be transposed."""
    records = source.head[:1] if source.is_named else []
    with closing(source.blocks(1, max(len(cells) for _, cells in source.head))) as blocks:  # type: ignore[type-var]
        for rows in blocks:
            if len(records) + len(rows) > MOST_COLUMNS:
                raise InputError(
                    f"{label}: with inputs down the side, the limit is {MOST_COLUMNS:,} rows"
                )
            records += [(n, cells + rows.surplus.get(n, [])) for n, cells in rows.records()]
    return records


def _too_wide(label: str) -> InputError:
    return InputError(f"{label}: more than the limit of {MOST_COLUMNS:,} columns")


def _without(blocks: Callable[[], Iterator[Rows]], numbers: np.ndarray) -> Iterator[Rows]:
    for rows in blocks():
        keep = ~np.isin(rows.numbers, numbers)
        yield rows if keep.all() else rows.take(np.flatnonzero(keep))


def _spooling() -> Any:
    return explained(
        Path(tempfile.tempdir or "the temporary folder"), "keep a copy of the table in"
    )


class _Spool:
    """Blocks of rows in a file with no name, so that a kill leaves nothing behind."""

    def __init__(self) -> None:
        with _spooling():
            self.file = tempfile.TemporaryFile()  # noqa: SIM115

    def add(self, rows: Rows) -> None:
        with _spooling():
            pickle.dump(rows, self.file, pickle.HIGHEST_PROTOCOL)
            self.file.flush()

    def blocks(self) -> Iterator[Rows]:
        position, end = 0, self.file.seek(0, os.SEEK_END)
        while position < end:
            self.file.seek(position)
            rows, position = pickle.load(self.file), self.file.tell()
            yield rows

    def close(self) -> None:
        with suppress(OSError):  # a full disk has been reported already
            self.file.close()
