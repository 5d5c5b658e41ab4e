"""Whether a table's numbers use a decimal point or a decimal comma.

Each number that can be read in only one way, such as 2,5 or 1,234.5, is a vote for its mark. A
mark with a clear majority is the table's. Without one, a number such as 1,500 cannot be read.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.typed_numbers import ABBREVIATION, EITHER_MARK, digits_pattern
from .records import Rows

_CLEAR_MAJORITY = 4
"""A mark needs more than so many times the other's votes, so a few mistyped cells do no harm."""
_ENOUGH_VOTES = 1000
"""Past so many votes, a clear majority spares the rest of a long file from being searched."""


def decimal_mark(
    blocks: Iterable[Rows],
    columns: Collection[int],
    delimiter: str,
    name_cell: Callable[[int, int], str],
) -> str | None:
    """The mark that these columns clearly use, or None if there is none and none is needed.

    `name_cell` takes a column's place and a row's number, and gives the cell's name for a message.
    """
    votes = _Votes()
    for rows in blocks:
        for place in columns:
            votes.add(rows, place, partial(name_cell, place))
        if votes.by_mark.total() > _ENOUGH_VOTES and votes.winner():
            break
    if winner := votes.winner():
        return winner
    # Where commas part the cells, or cells have types, a point is a decimal point.
    is_point_decimal = delimiter in (",", "") and not votes.by_mark[","]
    for mark, cell in votes.first_ambiguous.items():
        if mark == "," or not is_point_decimal:
            raise InputError(
                f"{cell} is ambiguous, and nothing else in the file settles it; say which is the "
                "decimal mark with --decimal . or --decimal ,"
            )
    return None


class _Votes:
    """What the cells seen so far say about the decimal mark."""

    def __init__(self) -> None:
        self.by_mark: Counter[str] = Counter()
        self.first_ambiguous: dict[str, str] = {}
        """For each mark, the name and text of the first cell in which it may be either thing."""

    def add(self, rows: Rows, place: int, name_cell: Callable[[int], str]) -> None:
        """Count the votes in one column of a block."""
        texts = rows.texts(place)
        digits = _digits_with_a_mark(texts)
        if digits.null_count == len(digits):
            return
        is_ambiguous = pc.match_substring_regex(digits, f"^{EITHER_MARK}$")
        for mark in ".,":
            can_be_read = pc.match_substring_regex(digits, f"^(?:{digits_pattern(mark)})$")
            self.by_mark[mark] += pc.and_not(can_be_read, is_ambiguous).true_count
            ambiguous = pc.indices_nonzero(pc.and_(is_ambiguous, pc.match_substring(digits, mark)))
            if len(ambiguous) and mark not in self.first_ambiguous:
                row = ambiguous[0].as_py()
                cell = name_cell(rows.numbers[row])
                self.first_ambiguous[mark] = f"{cell}: {shown(texts[row].as_py())}"

    def winner(self) -> str | None:
        """The mark that has a clear majority, if either has."""
        points = self.by_mark["."]
        commas = self.by_mark[","]
        if points > _CLEAR_MAJORITY * commas:
            return "."
        if commas > _CLEAR_MAJORITY * points:
            return ","
        return None


def _digits_with_a_mark(texts: pa.Array) -> pa.Array:
    """The number in each text without its unit, or null if it has neither a point nor a comma."""
    without_currency = pc.replace_substring_regex(texts, rf"^\s*{ABBREVIATION}", "")
    matches = pc.extract_regex(without_currency, r"(?P<digits>[\d.,]*[.,]\d+)")
    return pc.struct_field(matches, "digits")
