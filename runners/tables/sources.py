"""`Source`, the form that every kind of file takes before its header is found.

JSON Lines, Parquet and DataFrames, whose cells have types, are opened here. Delimited text is in
`delimited.py`, and spreadsheets are in `workbooks/`.
"""

import json
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pyarrow as pa

from ...formulation.inputs.errors import InputError
from .cells import Cell, is_blank
from .header_rows import ROWS_IN_HEAD
from .records import ROWS_PER_BLOCK, Column, Record, Rows, in_lists

if TYPE_CHECKING:
    import pandas as pd

OpenBlocks: TypeAlias = Generator[Rows, None, None]
"""Blocks of rows as they are read. Closing the generator closes its file."""


@dataclass(frozen=True)
class Source:
    """A table as it lies in its file."""

    unit: str
    """What its rows are called in a message: `line` or `row`."""
    head: list[Record]
    """Its first rows, among which is the header."""
    blocks: Callable[[int, int], OpenBlocks]
    """`blocks(start, width)`: the rows from number `start` on, under a header of that width."""
    delimiter: str = ""
    is_named: bool = False
    """Whether the format itself names the columns. They are then row 0, the first of `head`."""


def from_records(unit: str, records: Callable[[], Iterator[Record]], is_named: bool) -> Source:
    """A source whose rows come one by one. Each call of `records` starts from the first."""

    def blocks(start: int, width: int) -> OpenBlocks:
        wanted = ((number, cells) for number, cells in records() if number >= start)
        return (Rows.of(block, width) for block in in_lists(wanted))

    head = list(islice(records(), ROWS_IN_HEAD))
    return Source(unit, head, blocks, is_named=is_named)


def json_source(path: Path, encoding: str, label: str) -> Source:
    """JSON Lines: one object a line. The header is every key that occurs."""

    def objects() -> Iterator[tuple[int, dict[str, Cell]]]:
        with path.open(encoding=encoding) as file:
            for number, line in enumerate(file, 1):
                if is_blank(line):
                    continue
                try:
                    item = json.loads(line.lstrip("\ufeff"))
                except (ValueError, RecursionError):
                    item = None
                if not isinstance(item, dict):
                    raise InputError(f"{label}, line {number}: not a JSON object")
                yield number, item

    header = list(dict.fromkeys(key for _, item in objects() for key in item))

    def records() -> Iterator[Record]:
        yield 0, header
        for number, item in objects():
            yield number, [item.get(key) for key in header]

    return from_records("line", records, is_named=True)


def parquet_source(path: Path) -> Source:
    """A Parquet file. Its rows are counted from 1."""
    from pyarrow import parquet

    def batches(size: int) -> Iterator[list[Column]]:
        with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(size, use_threads=False):
                yield [_with_plain_text(column) for column in batch.columns]

    return _from_columns(parquet.read_schema(path).names, batches)


def _with_plain_text(column: pa.Array) -> pa.Array:
    """A column with its text under one type, however the file stored it."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    is_text = pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type)
    return column.cast(pa.string()) if is_text else column


def frame_source(frame: "pd.DataFrame") -> Source:
    """A DataFrame. Its rows are counted from 1, and missing values are empty cells."""

    def batches(size: int) -> Iterator[list[Column]]:
        for first in range(0, len(frame), size):
            part = frame.iloc[first : first + size]
            yield [_column_of(series) for _, series in part.items()]

    return _from_columns([str(name) for name in frame.columns], batches)


def _column_of(series: "pd.Series") -> Column:
    holds_numpy_numbers = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf"
    if holds_numpy_numbers:
        return pa.array(series.to_numpy(), from_pandas=True)
    return series.astype(object).where(series.notna(), None).tolist()


def _from_columns(names: Sequence[str], batches: Callable[[int], Iterator[list[Column]]]) -> Source:
    """A source whose rows come as columns. `batches(size)` gives them so many rows at a time."""

    def numbered(size: int) -> Iterator[Rows]:
        first = 1
        for columns in batches(size):
            if columns:
                count = len(columns[0])
                yield Rows(np.arange(first, first + count), dict(enumerate(columns)))
                first += count

    def blocks(start: int, width: int) -> OpenBlocks:
        for rows in numbered(4 * ROWS_PER_BLOCK):
            yield rows.where(rows.numbers >= start)

    head: list[Record] = [(0, list(names))]
    if first_rows := next(numbered(ROWS_IN_HEAD), None):
        head += first_rows.records()
    return Source("row", head, blocks, is_named=True)
