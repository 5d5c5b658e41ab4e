"""A table's columns as text, each distinct cell held once, and that text as numbers.

This is dictionary encoding: a column is its distinct texts, and a code for each row that says which
of them the row holds. A text is then parsed once, however many rows hold it.
"""

import difflib
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....formulation.inputs.declaration import name_key
from ....formulation.inputs.errors import InputError, shown
from ....formulation.inputs.typed_numbers import Kind, read_number
from ...tables.cells import as_column, cast_to_text
from ...tables.table import Table

TIME_OF_DAY = r"[T ,]+\d{1,2}:\d\d.*$|^(\d{5})[.,]\d+$"
"""What follows the date in a time stamp, or in a serial date. Replace it by its one group."""
ERROR_CELL = r"^(#[\pL¡¿/0. _]{2,}[!?]|#n[/.]?[bdv]\.?|#{3,}|err:\d+)$"
"""What a spreadsheet shows where a formula fails, in any language: #DIV/0!, #WERT!, #NV."""
_BLANK = rf"^(|#?n/?a|nan|nat|none|null|[-–—.])$|{ERROR_CELL}"
"""The ways in which people and programs write that there is no value."""
_ROWS_SAMPLED = 100_000
"""Of a table of single sales, about so many rows are kept of the columns that have no role."""
_TEXTS_SAMPLED = 200
"""So many of a column's texts decide whether it holds numbers, so that words are not all parsed."""
_HEADINGS_NAMED = 12


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`. Two columns are equal only if they are the same object."""

    name: str
    codes: np.ndarray
    texts: pa.Array
    decimal: str | None = None

    def text(self, row: int) -> str:
        """One cell."""
        return str(self.texts[self.codes[row]])

    def take(self, rows: np.ndarray) -> "Column":
        """Some rows of the column."""
        part = Column(self.name, self.codes[rows], self.texts, self.decimal)
        # These cached properties depend on the texts alone, so every part shares them.
        vars(part).update(
            blank=self.blank, measures=self.measures, has_fractions=self.has_fractions
        )
        return part

    def matches(self, pattern: str) -> np.ndarray:
        """For each text, whether a regular expression is found in it, in any letter case."""
        return np.asarray(pc.match_substring_regex(self.texts, pattern, ignore_case=True))

    @cached_property
    def blank(self) -> np.ndarray:
        """For each text, whether it stands for no value."""
        return self.matches(_BLANK)

    def numbers(self, kind: Kind = "plain") -> np.ndarray:
        """Each text as a number, or NaN."""
        # Arrow reads plain decimals all at once. Any other text with a digit is read on its own.
        plain_decimal = rf"^-?\d{{1,30}}([{self.decimal or '.'}]\d+)?$"
        plain = pc.if_else(pc.match_substring_regex(self.texts, plain_decimal), self.texts, "nan")
        values = np.array(pc.replace_substring(plain, ",", ".").cast(pa.float64()))

        has_a_digit = np.asarray(pc.match_substring_regex(self.texts, r"\pN"))
        is_unread = np.isnan(values) & has_a_digit
        unread = self.texts.filter(is_unread).to_pylist()
        for code, text in zip(np.flatnonzero(is_unread), unread, strict=True):
            with suppress(ValueError):
                values[code] = self.read(text, kind)
        return values

    def read(self, text: str, kind: Kind) -> float:
        """One text as a number. Accountants write a negative one in brackets."""
        signed = re.sub(r"^\((.*)\)$", r"-\1", text)
        return read_number(signed, kind, self.decimal)

    @cached_property
    def measures(self) -> np.ndarray | None:
        """Each text as a number, or None if most of them are words."""
        first_texts = self.texts.filter(~self.blank)[:_TEXTS_SAMPLED]
        sample = Column(self.name, self.codes, first_texts, self.decimal)
        is_number = ~np.isnan(sample.numbers("money"))
        return self.numbers("money") if 2 * is_number.sum() > len(is_number) else None

    @cached_property
    def has_fractions(self) -> bool:
        """Whether it holds measurements, which cannot be the names or numbers of things."""
        return self.measures is not None and bool((self.measures % 1 > 0).any())


def combine_codes(factors: Sequence[np.ndarray], length: int) -> np.ndarray:
    """A code for each combination of the factors' codes, from 0 and in the order met.

    Each factor has this length. Without factors, every code is 0.

    >>> combine_codes([np.array([7, 7, 2, 7]), np.array([0, 1, 0, 0])], 4).tolist()
    [0, 1, 2, 0]
    """
    combined = np.zeros(length, np.int64)
    for codes in factors:
        combined *= int(codes.max(initial=0)) + 1
        combined += codes
        combined[:] = pa.array(combined).dictionary_encode().indices
    return combined


def group_codes(columns: Sequence[Column], rows: np.ndarray) -> np.ndarray:
    """For each of these rows, a code from 0 that it shares with those that have the same cells."""
    return combine_codes([column.codes[rows] for column in columns], len(rows))


def names_of(columns: Sequence[Column]) -> str:
    """The columns' names for a message, as in "'shop' and 'item'"."""
    return " and ".join(shown(column.name) for column in columns)


def find_column(table: Table, name: str) -> int:
    """The place of the one column with this name, in any letter case."""
    headings = {place: heading for place, heading in enumerate(table.header) if heading}
    places = [place for place, heading in headings.items() if heading == name]
    if not places:
        places = [place for place in headings if name_key(headings[place]) == name_key(name)]
    if not places:
        hint = _hint_for(name, list(headings.values()))
        raise InputError(f"{table.source}: no column {shown(name)}; {hint}")
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places)
        raise InputError(
            f"{table.source}: columns {numbers} are all named {shown(name)}; rename some"
        )
    return places[0]


def _hint_for(name: str, headings: list[str]) -> str:
    """The heading that a name may be a misspelling of, or else the first few headings."""
    if similar := difflib.get_close_matches(name, headings, n=1):
        return f"did you mean {shown(similar[0])}?"
    named = ", ".join(map(shown, headings[:_HEADINGS_NAMED]))
    return f"it has {named}, ..." if len(headings) > _HEADINGS_NAMED else f"it has {named}"


def read_columns(
    table: Table, needed: Collection[int], time_stamps: int | None
) -> tuple[np.ndarray, dict[int, Column]]:
    """The rows' numbers, and the columns by place.

    Of an unneeded column of measurements, which holds no labels, only the first rows are kept.
    `time_stamps` is the place of the dates in a table of single sales. Such a table may be very
    long, so its times of day are dropped, and every unneeded column is cut short.
    """
    has_single_sales = time_stamps is not None
    chunks: dict[int, list[pa.Array]] = {
        place: [] for place, heading in enumerate(table.header) if heading
    }
    lines: list[np.ndarray] = []
    cut_short: set[int] = set()
    for block in filter(len, table.blocks()):
        if block.surplus:
            raise InputError(
                f"{table.source}, {table.unit} {min(block.surplus)}: more cells than the header "
                "has; quote values that hold the separator"
            )
        if has_single_sales and sum(map(len, lines)) > _ROWS_SAMPLED:
            cut_short = chunks.keys() - set(needed)
        for place in chunks.keys() - cut_short:
            texts = _as_text(as_column(block.column(place), table.decimal), table.decimal)
            if place == time_stamps:
                texts = pc.replace_substring_regex(texts, TIME_OF_DAY, r"\1")
            chunks[place].append(texts.dictionary_encode())
            is_on_trial = not lines and place not in needed
            if is_on_trial and _join(table, place, chunks[place]).has_fractions:
                cut_short.add(place)
        lines.append(_compact(block.numbers) if has_single_sales else block.numbers)
    if not lines:
        raise InputError(f"{table.source}: no rows")

    columns = {}
    for place in list(chunks):
        columns[place] = _join(table, place, chunks.pop(place))
        pa.default_memory_pool().release_unused()
    return np.concatenate(lines), columns


def _as_text(cells: pa.Array, decimal: str | None) -> pa.Array:
    """Cells of any type as trimmed text, with no midnight after a date, in the table's decimals."""
    texts = pc.utf8_trim_whitespace(cast_to_text(cells)).fill_null("")
    if pa.types.is_timestamp(cells.type):
        return pc.replace_substring_regex(texts, r" 00:00:00(\.0+)?$", "")
    may_have_decimals = pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type)
    if may_have_decimals and decimal == ",":
        return pc.replace_substring(texts, ".", ",")
    return texts


def _join(table: Table, place: int, chunks: list[pa.Array]) -> Column:
    """One column from its chunks, each of which has its own codes."""
    whole = pa.chunked_array(chunks).unify_dictionaries().combine_chunks()
    name = str(table.header[place])
    return Column(name, whole.indices.to_numpy(), whole.dictionary, table.decimal)


def _compact(numbers: np.ndarray) -> np.ndarray:
    """The rows' numbers in half the memory, if they fit. A DataFrame's labels may be anything."""
    fits_32_bits = numbers.dtype.kind == "i" and np.abs(numbers).max() < 2**31
    return numbers.astype(np.int32) if fits_32_bits else numbers
