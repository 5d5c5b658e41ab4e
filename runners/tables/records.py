"""A table's rows, one at a time or as a block of columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from .cells import is_blank

Record = tuple[int, list[Any]]
"""A line number and its cells."""

Column: TypeAlias = pa.Array | Sequence[Any]
"""An array where the file gave one, or else cells of any types."""

BLOCK = 4096


@dataclass(frozen=True)
class Rows:
    """Consecutive rows. Layout.read turns them into inputs."""

    numbers: np.ndarray
    """What messages call each row: its line, or its label in a DataFrame."""
    columns: dict[int, Column] = field(default_factory=dict)
    """By place in the table. One that is absent is empty."""
    surplus: dict[int, list[Any]] = field(default_factory=dict)
    """By number, the cells past the header's last in any line that has too many."""

    @classmethod
    def of(cls, records: Sequence[Record], width: int) -> "Rows":
        """Records as columns. Past `width`, only the columns that hold something are kept."""
        columns: dict[int, Any] = dict(enumerate(zip_longest(*(c[:width] for _, c in records))))
        for i, (_, cells) in enumerate(records):
            for j in range(width, len(cells)):
                if not is_blank(cells[j]):
                    if j not in columns:
                        columns[j] = [None] * len(records)
                    columns[j][i] = cells[j]
        return cls(np.array([number for number, _ in records], int), columns)

    def __len__(self) -> int:
        return len(self.numbers)

    def column(self, place: int) -> Column:
        """One column."""
        return self.columns[place] if place in self.columns else pa.nulls(len(self))

    def texts(self, place: int) -> pa.Array:
        """The cells of one column that are text, with null for the others."""
        column = self.column(place)
        if isinstance(column, pa.Array):
            return column if column.type == pa.string() else pa.nulls(len(self), pa.string())
        texts = [c.encode(errors="replace") if isinstance(c, str) else None for c in column]
        return pa.array(texts, pa.string())

    def take(self, places: np.ndarray) -> "Rows":
        """Some of the rows."""
        columns = {
            j: column.take(places)
            if isinstance(column, pa.Array)
            else [column[i] for i in places.tolist()]
            for j, column in self.columns.items()
        }
        return replace(self, numbers=self.numbers[places], columns=columns)

    def records(self) -> list[Record]:
        """The rows one by one."""
        width = max(self.columns, default=0) + 1
        rows = zip(*(cells_of(self.column(j)) for j in range(width)), strict=True)
        return list(zip(self.numbers.tolist(), map(list, rows), strict=True))


def cells_of(column: Column) -> Sequence[Any]:
    """A column's cells as Python values."""
    return column.to_pylist() if isinstance(column, pa.Array) else column


def in_lists(records: Iterator[Record]) -> Iterator[list[Record]]:
    """Consecutive lists of records."""
    return iter(lambda: list(islice(records, BLOCK)), [])


def in_blocks(blocks: Iterable[Rows], size: int) -> Iterator[Rows]:
    """The same rows, `size` at a time."""
    spans: list[tuple[Rows, slice]] = []
    room = size
    for rows in blocks:
        start = 0
        while start < len(rows):
            stop = min(start + room, len(rows))
            spans.append((rows, slice(start, stop)))
            room, start = room - (stop - start), stop
            if not room:
                yield _joined(spans)
                spans, room = [], size
    if spans:
        yield _joined(spans)


def _joined(spans: list[tuple[Rows, slice]]) -> Rows:
    """A copy, since a slice of an array would take the whole of it to a worker."""
    numbers = np.concatenate([rows.numbers[span] for rows, span in spans])
    columns: dict[int, Column] = {}
    for j in {j for rows, _ in spans for j in rows.columns}:
        parts: list[Any] = [rows.column(j)[span] for rows, span in spans]
        if all(isinstance(part, pa.Array) and part.type == parts[0].type for part in parts):
            columns[j] = pa.concat_arrays(parts)
        else:
            columns[j] = list(chain.from_iterable(map(cells_of, parts)))
    surplus = {
        number: rows.surplus[number]
        for rows, span in spans
        if rows.surplus
        for number in rows.surplus.keys() & rows.numbers[span].tolist()
    }
    return Rows(numbers, columns, surplus)
