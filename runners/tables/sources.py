"""What every kind of table comes to before its rows are judged; and the kinds that have types."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...formulation.inputs.errors import InputError
from .cells import is_blank
from .header_rows import HEAD
from .records import BLOCK, Column, Record, Rows, in_lists


@dataclass(frozen=True)
class Source:
    """A table as it lies in its file."""

    unit: str
    head: list[Record]
    """Its first rows, among which is the header."""
    blocks: Callable[[int, int], Iterator[Rows]]
    """The rows from a given number on, under a header of a given width."""
    delimiter: str = ""
    is_named: bool = False
    """Whether the format itself names the columns. They are then the first row of `head`."""


def from_records(unit: str, records: Callable[[], Iterator[Record]], is_named: bool) -> Source:
    """A source whose rows come one by one."""

    def blocks(start: int, width: int) -> Iterator[Rows]:
        wanted = (record for record in records() if record[0] >= start)
        return (Rows.of(block, width) for block in in_lists(wanted))

    return Source(unit, list(islice(records(), HEAD)), blocks, is_named=is_named)


def json_source(path: Path, encoding: str, label: str) -> Source:
    """One object a line. The header is every key that occurs."""

    def objects() -> Iterator[tuple[int, dict[str, Any]]]:
        with path.open(encoding=encoding) as file:
            for number, line in enumerate(file, 1):
                try:
                    if not is_blank(line):
                        yield number, dict(json.loads(line.lstrip("\ufeff")).items())
                except (ValueError, AttributeError, RecursionError):
                    raise InputError(f"{label}, line {number}: not a JSON object") from None

    def records() -> Iterator[Record]:
        yield 0, header
        yield from ((number, [item.get(key) for key in header]) for number, item in objects())

    header = list({key: None for _, item in objects() for key in item})
    return from_records("line", records, is_named=True)


def parquet_source(path: Path) -> Source:
    """Rows are counted from 1."""
    from pyarrow import parquet

    def batches(size: int) -> Iterator[list[Column]]:
        with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(size, use_threads=False):
                yield [_plain(column) for column in batch.columns]

    return _from_columns(parquet.read_schema(path).names, batches)


def frame_source(frame: Any) -> Source:
    """Rows are counted from 1. Missing values are empty cells."""

    def column(series: Any) -> Column:
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
            return pa.array(series.to_numpy(), from_pandas=True)
        return series.astype(object).where(series.notna(), None).tolist()

    def batches(size: int) -> Iterator[list[Column]]:
        for first in range(0, len(frame), size):
            yield [column(series) for _, series in frame.iloc[first : first + size].items()]

    return _from_columns([str(name) for name in frame.columns], batches)


def _from_columns(names: Sequence[str], batches: Callable[[int], Iterator[list[Column]]]) -> Source:
    def blocks(start: int, width: int, size: int = 4 * BLOCK) -> Iterator[Rows]:
        first = 1
        for columns in filter(None, batches(size)):
            numbers = np.arange(first, first := first + len(columns[0]))
            rows = Rows(numbers, dict(enumerate(columns)))
            yield (
                rows if first - len(rows) >= start else rows.take(np.flatnonzero(numbers >= start))
            )

    top = [record for rows in islice(blocks(1, 0, HEAD), 1) for record in rows.records()]
    return Source("row", [(0, list(names)), *top], blocks, is_named=True)


def _plain(column: pa.Array) -> pa.Array:
    """Text under one type, however the file stored it."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    is_text = pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type)
    return column.cast(pa.string()) if is_text else column
