"""A table, read once from a file or a DataFrame and then served in blocks of columns.

The steps are the same for every kind of table:

1. Open it as a `Source` (`sources.py`, `delimited.py`, `workbooks/`).
2. Find its header, and transpose it if that runs down the side (`header_rows.py`).
3. Store the rows below the header, without totals and notes (`non_data_rows.py`).
4. Find its decimal mark (`decimal_mark.py`).

The cells stay as they were written. `input_columns.py` makes inputs of them.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import CHOICES
from ..files.text import Warn, explained, find_encoding
from .cells import Cell, is_blank, text_of
from .decimal_mark import decimal_mark
from .delimited import text_source
from .header_rows import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    Header,
    Setting,
    find_header,
    no_header,
    settings_above,
    transposed,
)
from .headings import Vocabulary
from .non_data_rows import RowFilter
from .records import (
    ROWS_PER_BLOCK,
    BlocksInMemory,
    BlocksOnDisk,
    Record,
    Rows,
    cells_of,
    in_blocks,
    writing_temporary_copy,
)
from .sources import OpenBlocks, Source, frame_source, json_source, parquet_source
from .workbooks.opening import XLS_SIGNATURE, ZIP_SIGNATURE, sheet_source

if TYPE_CHECKING:
    import pandas as pd

RowNumber: TypeAlias = Any
"""What messages call a row: its number in a file, or its label in a DataFrame's index."""

LARGEST_FILE = 4 << 30
_PARQUET_SIGNATURE = b"PAR1"
_ROWS_PER_VOTE = 1024
"""How many rows are searched at a time for the decimal mark, until it is clear."""


@dataclass(frozen=True)
class Reading:
    """What a file cannot always say about itself."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    """The input that a heading stands for, or None to carry its column through."""
    is_design: bool = False
    """Whether a sweep made the table. Its empty cells are the base's on purpose."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal = {shown(self.decimal)}: must be '.' or ','")
        maps_text_to_text = isinstance(self.columns, Mapping) and all(
            isinstance(heading, str) and isinstance(target, str | None)
            for heading, target in self.columns.items()
        )
        if not maps_text_to_text:
            raise InputError(f"columns = {shown(self.columns)}: must map headings to inputs")


@dataclass(frozen=True)
class Table:
    """A header and its rows of data."""

    source: str
    """What messages call the table."""
    unit: str
    """What the rows are counted in: `line`, `row`, or `column` if the table was transposed."""
    header: list[str | None]
    """None stands for a column with neither a name nor content."""
    count: int
    """How many rows of data there are."""
    decimal: str | None
    blocks: Callable[[], Iterator[Rows]]
    """Each call gives the rows again from the first."""
    fingerprint: Callable[[], str] = lambda: ""
    """Gives text that changes with the table's content, for a checkpoint to compare."""
    chosen: Mapping[str, str | None] = field(default_factory=dict)
    """As `Reading.columns`."""
    is_design: bool = False
    skipped: Mapping[RowNumber, str] = field(default_factory=dict)
    """The totals and notes that were left out, and what each is."""
    above: Sequence[Setting] = ()
    """The inputs that titles above the header give."""
    places: np.ndarray | None = None
    """For a DataFrame that was not transposed, where in it each row lies."""

    @property
    def is_transposed(self) -> bool:
        """Whether the inputs ran down the side, with a column for each scenario."""
        return self.unit == "column"


def place_of(unit: str, number: object, heading: str | None) -> str:
    """A cell as a message names it.

    >>> place_of("line", 3, "unit cost")
    "line 3, column 'unit cost'"
    """
    crosswise = "row" if unit == "column" else "column"
    return f"{unit} {number}, {crosswise} {shown(heading)}"


@contextmanager
def table_of(
    source: "str | os.PathLike[str] | pd.DataFrame",
    reading: Reading,
    warn: Warn,
    wanted: Sequence[str] = (),
    parameters: Collection[str] = (),
) -> Iterator[Table]:
    """A file's table, or a DataFrame's.

    Its header is the one that names the `wanted` columns, or else inputs and `parameters`.
    With `wanted`, rows of totals are left for the caller to check.
    """
    is_path = isinstance(source, str | os.PathLike)
    is_frame = hasattr(source, "iloc") and hasattr(source, "columns")
    if not (is_path or is_frame):
        raise InputError(f"table = {shown(source)}: must be a pandas DataFrame or a file's path")
    known = Vocabulary(reading.columns, parameters, wanted)
    if is_path:
        with closing(BlocksOnDisk()) as store:
            yield _file_table(Path(source), reading, known, store, warn)
    else:
        yield _frame_table(source, reading, known)


# From a file


def _file_table(
    path: Path, reading: Reading, known: Vocabulary, store: BlocksOnDisk, warn: Warn
) -> Table:
    """Read a whole file into the store, so that a fault in it shows before anything is solved."""
    label = str(path)
    reader = _Reader(label, reading, known, store, is_frame=False)
    with explained(path), ExitStack() as stack:
        if path.is_fifo():  # a pipe can be read only once
            path = stack.enter_context(_copy_of_pipe(path))
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{label}: larger than the limit of 4 GB; split it")
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        try:
            table = reader.read(_open_source(path, reader, warn, stack))
        except (InputError, PermissionError):
            raise
        except Exception as error:  # the readers of workbooks and Parquet raise many kinds
            raise InputError(
                f"{label}: damaged, password-protected, or not CSV, a workbook or Parquet "
                f"({shown(error)})"
            ) from error
    if not table.count:
        raise InputError(f"{label}: no rows below the header")
    parts = [digest, reading.decimal, reading.encoding, reading.sheet]
    return replace(table, fingerprint=lambda: " ".join(part for part in parts if part))


@contextmanager
def _copy_of_pipe(path: Path) -> Iterator[Path]:
    """A temporary file of the same name, with all that comes through the pipe."""
    with tempfile.TemporaryDirectory(prefix="acc-epq-") as folder:
        copy = Path(folder) / path.name
        with path.open("rb") as pipe, writing_temporary_copy(), copy.open("wb") as file:
            shutil.copyfileobj(pipe, file)
        yield copy


def _open_source(path: Path, reader: "_Reader", warn: Warn, stack: ExitStack) -> Source:
    """A file as a Source. Its kind is told by its content where it can be, since names mislead."""
    label = reader.label
    with path.open("rb") as file:
        signature = file.read(4)
    if signature in (ZIP_SIGNATURE, XLS_SIGNATURE):
        return stack.enter_context(sheet_source(path, reader.reading.sheet, label, reader.known))
    if signature == _PARQUET_SIGNATURE:
        return parquet_source(path)
    suffix = path.suffix.lower()
    if suffix in (".toml", ".json"):
        raise InputError(f"{label}: this is one scenario, not a table; use `acc-epq solve`")
    encoding = find_encoding(path, reader.reading.encoding, warn)
    if suffix in (".jsonl", ".ndjson"):
        return json_source(path, encoding, label)
    return text_source(path, encoding, label, reader.known)


# From a DataFrame


def _frame_table(frame: "pd.DataFrame", reading: Reading, known: Vocabulary) -> Table:
    """A DataFrame's rows, known by their index. One with no values is a row all the same."""
    if _has_inputs_in_index(frame, known):
        frame = frame.reset_index()
    reader = _Reader("the table", reading, known, BlocksInMemory(), is_frame=True)
    table = reader.read(frame_source(frame))
    table = replace(table, fingerprint=partial(_frame_digest, frame))
    return table if table.is_transposed else _with_row_labels(table, frame.index.to_numpy())


def _has_inputs_in_index(frame: "pd.DataFrame", known: Vocabulary) -> bool:
    """Whether the index names inputs, by more than a letter, and the columns name none."""
    if known.wanted or known.inputs_in(frame.columns):
        return False
    in_index = known.inputs_in(frame.index[:HEADER_WITHIN])
    return any(not heading.letter for heading in in_index.values())


def _frame_digest(frame: "pd.DataFrame") -> str:
    digest = hashlib.sha256(repr(list(frame.columns)).encode())
    for first in range(0, len(frame), ROWS_PER_BLOCK):
        part = frame.iloc[first : first + ROWS_PER_BLOCK]
        cells = part.astype(object).where(part.notna(), None).to_numpy().tolist()
        digest.update(repr(list(zip(part.index, cells, strict=True))).encode())
    return digest.hexdigest()


def _with_row_labels(table: Table, labels: np.ndarray) -> Table:
    """The table with a DataFrame's labels in place of its row numbers, which count from 1."""

    def blocks() -> Iterator[Rows]:
        for rows in table.blocks():
            yield replace(rows, numbers=labels[rows.numbers - 1])

    places = [rows.numbers - 1 for rows in table.blocks()]
    return replace(
        table,
        blocks=blocks,
        skipped={labels[number - 1]: what for number, what in table.skipped.items()},
        places=np.concatenate(places) if places else np.zeros(0, int),
    )


# From a Source, of either kind


class _Body(NamedTuple):
    """The names of a table's columns, and the rows below them, still unread."""

    names: list[Cell]
    blocks: OpenBlocks
    unit: str


class _Stored(NamedTuple):
    """What is known of a table's rows once they are in the store."""

    row_count: int
    last_block: Rows
    used_columns: set[int]
    """The places of those that have a name or any content."""


@dataclass(frozen=True)
class _Reader:
    """Makes a Table of a Source."""

    label: str
    reading: Reading
    known: Vocabulary
    store: BlocksInMemory | BlocksOnDisk
    is_frame: bool

    def read(self, source: Source) -> Table:
        """Find the header, store the rows below it, and check them."""
        header = self._find_header(source)
        body = self._body(source, header)
        row_filter = self._row_filter(source, header, body)
        stored = self._store_rows(body, row_filter)
        headings = _headings(body.names, stored.used_columns)
        decimal = self.reading.decimal
        if not (decimal or self.is_frame):
            decimal = self._find_decimal_mark(body, headings, source.delimiter)
        not_data = row_filter.totals_and_closing_notes(
            self.store.blocks, stored.last_block, decimal
        )
        titles = source.head[: header.first]
        return Table(
            source=self.label,
            unit=body.unit,
            header=headings,
            count=stored.row_count - len(not_data),
            decimal=decimal,
            blocks=partial(self._blocks_without, not_data) if not_data else self.store.blocks,
            chosen=self.reading.columns,
            is_design=self.reading.is_design,
            skipped=dict(sorted(row_filter.skipped.items())),
            above=() if self.known.wanted else settings_above(titles, self.known),
        )

    def _find_header(self, source: Source) -> Header:
        """The header that names inputs. A format that names its columns needs no such header."""
        head = [cells for _, cells in source.head]
        header = find_header(head, self.known, is_first=source.is_named)
        if header.rank.is_header:
            return header
        if source.is_named:
            return Header(names=head[0], end=1)
        raise no_header(self.label, head, self.known)

    def _body(self, source: Source, header: Header) -> _Body:
        if header.side is not None:
            names, scenarios = transposed(self._all_records(source), header.side, self.known)
            return _Body(names, _given_blocks([Rows.of(scenarios, len(names))]), "column")
        names = list(header.names)
        self._check_width(sum(not is_blank(name) for name in names))
        start = next((number for number, _ in source.head[header.end :]), None)
        blocks = source.blocks(start, len(names)) if start else _given_blocks([])
        return _Body(names, blocks, source.unit)

    def _all_records(self, source: Source) -> list[Record]:
        """Every row of a table that is to be transposed."""
        records = source.head[:1] if source.is_named else []
        width = max(len(cells) for _, cells in source.head)
        with closing(source.blocks(1, width)) as blocks:
            for rows in blocks:
                if len(records) + len(rows) > MOST_COLUMNS:
                    raise InputError(
                        f"{self.label}: with inputs down the side, the limit is "
                        f"{MOST_COLUMNS:,} rows"
                    )
                records += rows.records_with_surplus()
        return records

    def _row_filter(self, source: Source, header: Header, body: _Body) -> RowFilter:
        inputs = self.known.inputs_in(body.names)
        labels = [place for place in range(len(body.names)) if place not in inputs]
        if 0 in labels and is_blank(body.names[0]):  # such as an index, or Markdown's first bar
            labels.remove(0)
        return RowFilter(
            inputs=list(inputs),
            labels=labels,
            header_rows=[cells for _, cells in source.head[header.first : header.end]],
            keeps_blanks=self.is_frame,
            keeps_totals=bool(self.known.wanted),
            is_sheet=body.unit == "row" and not source.is_named,
        )

    def _store_rows(self, body: _Body, row_filter: RowFilter) -> _Stored:
        count = 0
        last_block = Rows.of([], 0)
        used = {place for place, name in enumerate(body.names) if not is_blank(name)}
        with closing(body.blocks) as blocks:
            for rows in map(row_filter.screen, blocks):
                if not len(rows):
                    continue
                for place in rows.columns.keys() - used:
                    if not all(map(is_blank, cells_of(rows.columns[place]))):
                        used.add(place)
                self._check_width(len(used))
                self.store.add(rows)
                count += len(rows)
                last_block = rows
        return _Stored(count, last_block, used)

    def _check_width(self, width: int) -> None:
        if width > MOST_COLUMNS:
            raise InputError(f"{self.label}: more than the limit of {MOST_COLUMNS:,} columns")

    def _find_decimal_mark(
        self, body: _Body, headings: list[str | None], delimiter: str
    ) -> str | None:
        def name_cell(place: int, number: int) -> str:
            return f"{self.label}, {place_of(body.unit, number, headings[place])}"

        inputs = self.known.inputs_in(body.names)
        numeric = [place for place, heading in inputs.items() if heading.name not in CHOICES]
        blocks = in_blocks(self.store.blocks(), _ROWS_PER_VOTE)
        return decimal_mark(blocks, numeric, delimiter, name_cell)

    def _blocks_without(self, numbers: set[int]) -> Iterator[Rows]:
        left_out = np.array(list(numbers))
        for rows in self.store.blocks():
            yield rows.where(~np.isin(rows.numbers, left_out))


def _given_blocks(blocks: list[Rows]) -> OpenBlocks:
    yield from blocks


def _headings(names: list[Cell], used_columns: set[int]) -> list[str | None]:
    """Each column's name as text. One with content but no name is called by its number."""
    width = max(len(names), max(used_columns, default=0) + 1)
    headings: list[str | None] = [None] * width
    for place in used_columns:
        name = names[place] if place < len(names) else None
        headings[place] = text_of(name).strip().strip("\ufeff") or f"column_{place + 1}"
    return headings
