"""A table's columns as text, each distinct cell held once, and that text as numbers."""

import difflib
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....formulation.inputs.declaration import name_key
from ....formulation.inputs.errors import InputError, shown
from ....formulation.inputs.typed_numbers import Kind, read_number
from ...tables.cells import as_column
from ...tables.table import Table

CLOCK = r"[T ,]+\d{1,2}:\d\d.*$"
_ROWS_SAMPLED = 100_000
_NOTHING = r"^(|#?n/?a|nan|nat|none|null|[-–—.])$"


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`."""

    name: str
    codes: np.ndarray
    texts: pa.Array
    decimal: str | None = None

    def text(self, row: int) -> str:
        """One cell."""
        return str(self.texts[self.codes[row]])

    def take(self, rows: np.ndarray) -> "Column":
        """Some rows of the column, which share what is known of its texts."""
        _ = self.has_fractions
        vars(part := copy(self))["codes"] = self.codes[rows]
        return part

    @cached_property
    def blank(self) -> np.ndarray:
        """Which texts stand for no value."""
        return np.asarray(pc.match_substring_regex(self.texts, _NOTHING, ignore_case=True))

    def numbers(self, kind: Kind = "plain") -> np.ndarray:
        """Each text as a number, or NaN."""
        plain = rf"^-?\d{{1,30}}([{self.decimal or '.'}]\d+)?$"
        simple = pc.if_else(pc.match_substring_regex(self.texts, plain), self.texts, "nan")
        values = np.array(pc.replace_substring(simple, ",", ".").cast(pa.float64()))
        rest = np.isnan(values) & np.asarray(pc.match_substring_regex(self.texts, r"\pN"))
        for i, text in zip(np.flatnonzero(rest), self.texts.filter(rest).to_pylist(), strict=True):
            with suppress(ValueError):
                values[i] = self.read(text, kind)
        return values

    def read(self, text: str, kind: Kind) -> float:
        """One text as a number. Accountants write a negative one in brackets."""
        return read_number(re.sub(r"^\((.*)\)$", r"-\1", text), kind, self.decimal)

    @cached_property
    def measures(self) -> np.ndarray | None:
        """Each text as a number, unless most of them are words."""
        sample = Column(self.name, self.codes, self.texts.filter(~self.blank)[:200], self.decimal)
        is_read = ~np.isnan(sample.numbers("money"))
        return self.numbers("money") if 2 * is_read.sum() > len(is_read) else None

    @cached_property
    def has_fractions(self) -> bool:
        """Whether it holds measurements, which cannot be the names or numbers of things."""
        return self.measures is not None and bool((self.measures % 1 > 0).any())


def combined(factors: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """A number from 0 for each combination of the factors' values that occurs."""
    keys = np.zeros(rows, np.int64)
    for codes in factors:
        keys *= int(codes.max(initial=0)) + 1
        keys += codes
        keys[:] = pa.array(keys).dictionary_encode().indices
    return keys


def find_column(table: Table, name: str) -> int:
    """The place of the one column with this name, in any letter case."""
    names = {j: found for j, found in enumerate(table.header) if found}
    places = [j for j in names if names[j] == name] or [
        j for j in names if name_key(names[j]) == name_key(name)
    ]
    if len(places) > 1:
        both = " and ".join(str(j + 1) for j in places)
        raise InputError(f"{table.source}: columns {both} are all named {shown(name)}; rename some")
    if not places:
        near = difflib.get_close_matches(name, names.values(), 1)
        known = ", ".join(map(shown, list(names.values())[:12])) + ", ..." * (len(names) > 12)
        hint = f"did you mean {shown(near[0])}?" if near else f"it has {known}"
        raise InputError(f"{table.source}: no column {shown(name)}; {hint}")
    return places[0]


def read_columns(
    table: Table, needed: Collection[int], clocked: int | None
) -> tuple[np.ndarray, dict[int, Column]]:
    """The rows' numbers, the needed columns, and any other that may hold labels.

    `clocked` is the column of times in a table of single sales. Such a table may be very long, so
    its clocks are dropped, and only the first rows of the other columns are kept.
    """
    chunks: dict[int, list[pa.Array]] = {j: [] for j, name in enumerate(table.header) if name}
    lines: list[np.ndarray] = []
    for rows in filter(len, table.blocks()):
        if rows.surplus:
            raise InputError(
                f"{table.source}, {table.unit} {min(rows.surplus)}: more cells than the header "
                "has; quote values that hold the separator"
            )
        is_late = clocked is not None and sum(map(len, lines)) > _ROWS_SAMPLED
        for j in [j for j in chunks if j in needed or not is_late]:
            texts = _as_text(as_column(rows.column(j), table.decimal), table.decimal)
            texts = pc.replace_substring_regex(texts, CLOCK, "") if j == clocked else texts
            chunks[j].append(texts.dictionary_encode())
            if not lines and j not in needed and _joined(table, j, chunks[j]).has_fractions:
                del chunks[j]
        lines.append(rows.numbers if clocked is None else _compact(rows.numbers))
    if not lines:
        raise InputError(f"{table.source}: no rows")
    columns = {}
    for j in list(chunks):
        columns[j] = _joined(table, j, chunks.pop(j))
        pa.default_memory_pool().release_unused()
    return np.concatenate(lines), columns


def _as_text(cells: pa.Array, decimal: str | None) -> pa.Array:
    text = pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
    if pa.types.is_timestamp(cells.type):
        return pc.replace_substring_regex(text, r" 00:00:00(\.0+)?$", "")
    is_number = pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type)
    return pc.replace_substring(text, ".", ",") if is_number and decimal == "," else text


def _joined(table: Table, place: int, chunks: list[pa.Array]) -> Column:
    whole = pa.chunked_array(chunks).unify_dictionaries().combine_chunks()
    name = str(table.header[place])
    return Column(name, whole.indices.to_numpy(), whole.dictionary, table.decimal)


def _compact(numbers: np.ndarray) -> np.ndarray:
    """Lines in half the memory. A DataFrame's labels may be anything."""
    is_small = numbers.dtype.kind == "i" and np.abs(numbers).max() < 2**31
    return numbers.astype(np.int32) if is_small else numbers
