"""A table's rows, one at a time or as a block of columns, and where blocks are kept."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeGuard

import numpy as np
import pyarrow as pa

from ..files.text import explained
from .cells import Cell, is_blank

Record = tuple[int, list[Cell]]
"""One row: its number in the file, and its cells."""

Column: TypeAlias = pa.Array | Sequence[Cell]
"""An array where the file gave one, or else cells of any types."""

ROWS_PER_BLOCK = 4096


@dataclass(frozen=True)
class Rows:
    """A block of consecutive rows, held by column. `Layout.read` turns them into inputs.

    A *place* is a position counted from 0: of a column in the table, or of a row in its block.
    """

    numbers: np.ndarray
    """What messages call each row: its line, or its label in a DataFrame."""
    columns: dict[int, Column] = field(default_factory=dict)
    """By place in the table. One that is absent is empty."""
    surplus: dict[int, list[Cell]] = field(default_factory=dict)
    """By row number, the cells past the header's last in any line that has too many."""

    @classmethod
    def of(cls, records: Sequence[Record], width: int) -> "Rows":
        """Records as columns. Past `width`, only the columns that hold something are kept."""
        under_header = zip_longest(*(cells[:width] for _, cells in records))
        past_header: dict[int, list[Cell]] = {}
        for row, (_, cells) in enumerate(records):
            for place in range(width, len(cells)):
                if is_blank(cells[place]):
                    continue
                if place not in past_header:
                    past_header[place] = [None] * len(records)
                past_header[place][row] = cells[place]
        numbers = np.array([number for number, _ in records], int)
        return cls(numbers, {**dict(enumerate(under_header)), **past_header})

    def __len__(self) -> int:
        return len(self.numbers)

    def column(self, place: int) -> Column:
        """One column."""
        return self.columns[place] if place in self.columns else pa.nulls(len(self))

    def texts(self, place: int) -> pa.Array:
        """The cells of one column that are text, with null for the others."""
        column = self.column(place)
        if isinstance(column, pa.Array):
            return column if is_text_array(column) else pa.nulls(len(self), pa.string())
        texts = [
            cell.encode(errors="replace") if isinstance(cell, str) else None for cell in column
        ]
        return pa.array(texts, pa.string())

    def take(self, places: np.ndarray) -> "Rows":
        """The rows at some places in the block."""
        columns = {j: take_cells(column, places) for j, column in self.columns.items()}
        return replace(self, numbers=self.numbers[places], columns=columns)

    def where(self, is_kept: np.ndarray) -> "Rows":
        """The rows that a mask keeps. If it keeps all, nothing is copied."""
        return self if is_kept.all() else self.take(np.flatnonzero(is_kept))

    def records(self) -> list[Record]:
        """The rows one by one."""
        width = max(self.columns, default=0) + 1
        columns = [cells_of(self.column(place)) for place in range(width)]
        rows = map(list, zip(*columns, strict=True))
        return list(zip(self.numbers.tolist(), rows, strict=True))

    def records_with_surplus(self) -> list[Record]:
        """The rows one by one, each with any cells that it has past the header."""
        return [(number, cells + self.surplus.get(number, [])) for number, cells in self.records()]


def is_text_array(column: Column) -> TypeGuard[pa.Array]:
    """Whether a column is an Arrow array of text."""
    return isinstance(column, pa.Array) and column.type == pa.string()


def cells_of(column: Column) -> Sequence[Cell]:
    """A column's cells as Python values."""
    return column.to_pylist() if isinstance(column, pa.Array) else column


def take_cells(column: Column, places: np.ndarray) -> Column:
    """The cells at some places in a column."""
    if isinstance(column, pa.Array):
        return column.take(places)
    return [column[place] for place in places.tolist()]


def in_lists(records: Iterable[Record]) -> Iterator[list[Record]]:
    """The same records, in lists of `ROWS_PER_BLOCK`."""
    remaining = iter(records)
    while block := list(islice(remaining, ROWS_PER_BLOCK)):
        yield block


class _Span(NamedTuple):
    """Consecutive rows of one block."""

    rows: Rows
    places: slice


def in_blocks(blocks: Iterable[Rows], size: int) -> Iterator[Rows]:
    """The same rows, `size` at a time."""
    spans: list[_Span] = []
    room = size
    for rows in blocks:
        start = 0
        while start < len(rows):
            count = min(room, len(rows) - start)
            spans.append(_Span(rows, slice(start, start + count)))
            start += count
            room -= count
            if room == 0:
                yield _joined(spans)
                spans = []
                room = size
    if spans:
        yield _joined(spans)


def _joined(spans: list[_Span]) -> Rows:
    """Spans as one block. It is a copy, since a slice would take its whole array to a worker."""
    numbers = np.concatenate([rows.numbers[places] for rows, places in spans])
    columns = {}
    for j in {j for rows, _ in spans for j in rows.columns}:
        columns[j] = _concatenated([rows.column(j)[places] for rows, places in spans])
    surplus = {}
    for rows, places in spans:
        if rows.surplus:
            for number in rows.surplus.keys() & rows.numbers[places].tolist():
                surplus[number] = rows.surplus[number]
    return Rows(numbers, columns, surplus)


def _concatenated(parts: list[Column]) -> Column:
    """One array if the parts are arrays of one type, or else a list of their cells."""
    arrays = [part for part in parts if isinstance(part, pa.Array)]
    if len(arrays) == len(parts) and all(array.type == arrays[0].type for array in arrays):
        return pa.concat_arrays(arrays)
    return list(chain.from_iterable(map(cells_of, parts)))


class BlocksInMemory:
    """Keeps the blocks of a DataFrame's rows."""

    def __init__(self) -> None:
        self._blocks: list[Rows] = []

    def add(self, rows: Rows) -> None:
        """Keep one more block."""
        self._blocks.append(rows)

    def blocks(self) -> Iterator[Rows]:
        """The blocks, from the first."""
        return iter(self._blocks)


class BlocksOnDisk:
    """Keeps the blocks of a file's rows, in a file with no name so that a kill leaves nothing."""

    def __init__(self) -> None:
        with writing_temporary_copy():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def add(self, rows: Rows) -> None:
        """Keep one more block."""
        with writing_temporary_copy():
            pickle.dump(rows, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()

    def blocks(self) -> Iterator[Rows]:
        """The blocks, from the first. Each pass keeps its own position, so passes may overlap."""
        end = self._file.seek(0, os.SEEK_END)
        position = 0
        while position < end:
            self._file.seek(position)
            rows = pickle.load(self._file)
            position = self._file.tell()
            yield rows

    def close(self) -> None:
        """Give up the file."""
        with suppress(OSError):  # a full disk has been reported already
            self._file.close()


def writing_temporary_copy() -> AbstractContextManager[None]:
    """Within this, an error of the system names the temporary folder, and not the user's file."""
    folder = Path(tempfile.tempdir or "the temporary folder")
    return explained(folder, "keep a copy of the table in")
