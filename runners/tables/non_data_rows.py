"""The rows below a header that are not data: totals, notes, rules and the header again.

A product may be called Total, and a row with only a name is a scenario, so some rows can be
judged only once the whole table is known. There are two passes:

1. `RowFilter.screen` sees each block as it is read. A test on whole columns passes most rows. Of
   the rest it drops those that plainly hold no data, and remembers possible totals and notes.
2. `RowFilter.totals_and_closing_notes` decides on those, by whether they hold the sums of the rows
   above and whether any data follows them.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.inputs.errors import shown
from ...formulation.inputs.typed_numbers import ABBREVIATION, read_number
from .cells import NUMBER_LIKE, Cell, Formatted, is_blank, is_number, text_of
from .records import Column, Rows, cells_of, is_text_array

_TOTAL_WORDS = (
    "(?:grand |sub[ -]?)?totals?|sum|summe|gesamt|totaal|totale|somme|suma|razem|итого|всего"
    "|合计|合計|总计|總計|小计|小計|합계"
)
_STATISTIC_WORDS = "average|avg|mean|median|min|max|minimum|maximum|count"
_NOTE_MARKS = r"[*†‡#¹²³※]|//|\(?\d\) |\[\d\]|(?:notes?|sources?|nb|n\.b\.|remarks?|legend) ?\d?:"
_SUSPECT_LABEL = rf"(?i){_TOTAL_WORDS}|^\s*(?:{_NOTE_MARKS})|^(?:\W*(?:{_STATISTIC_WORDS})\W*)$"
"""For Arrow: a label that may be a total's, a note's or a statistic's."""

_TOTAL_ALONE = re.compile(rf"(?i)\W*(?:{_TOTAL_WORDS})\W*")
_TOTAL_OF_SOMETHING = re.compile(rf"(?i)\W*(?:{_TOTAL_WORDS})\b.*|.*\b(?:{_TOTAL_WORDS})\W*")
"""A label that begins or ends with such a word: `Dairy total`, but also `Total Care`."""
_GRAND_OR_SUBTOTAL = re.compile(r"(?i)\W*(grand |sub[ -]?)total")
_STATISTIC = re.compile(rf"(?i)\W*(?:{_STATISTIC_WORDS})\W*")
_NOTE_MARK = re.compile(rf"(?i)\s*(?:{_NOTE_MARKS})")
_TITLE_OF_NOTES = re.compile(r"(?i)notes?|sources?|remarks?|legend|assumptions")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/]+\d?[!?]|#N/A")
_CODE_FENCE = re.compile(r"\s*(?:```|~~~)\w*\s*")
_RULE = re.compile(r"[\s:+|]*[-=_─]{2}[-=_─\s:+|]*")

_MOST_LABELS = 3
"""How many of the columns that are not inputs are searched for a row's label."""
_SUM_TOLERANCE = 1e-3
"""Relative. A total may have been rounded."""
_LONGEST_NAME = 2
"""Words. A first cell with more may be the start of a sentence."""
_SHORTEST_SENTENCE = 6
"""Words, over all the cells of a row, since the delimiter may have split the sentence."""


@dataclass
class RowFilter:
    """Tells one table's data from its other rows. Rows are known by their numbers."""

    inputs: Sequence[int]
    """The places of the columns that are inputs."""
    labels: Sequence[int]
    """The places of the columns that are not."""
    header_rows: Sequence[list[Cell]]
    keeps_blanks: bool
    keeps_totals: bool
    is_sheet: bool
    """A workbook's sheet may have merged cells, and shows its empty rows only by their numbers."""
    skipped: dict[int, str] = field(default_factory=dict)
    """What each row is that was left out. Blank rows and rules go unsaid."""

    _possible_totals: dict[int, str] = field(default_factory=dict)
    """The label of each."""
    _led_by_total: set[int] = field(default_factory=set)
    """The rows whose first filled cell is `Total` or the like, and nothing more."""
    _possible_notes: list[int] = field(default_factory=list)
    """Rows that are notes unless data follows them."""
    _last_row: int = 0
    _last_data_row: int = 0
    _last_blank_row: int = 0

    def screen(self, rows: Rows) -> Rows:
        """The next block, without the rows that plainly hold no data."""
        if not len(rows):
            return rows
        is_suspect = self._suspects(rows)
        if not is_suspect.any():
            self._last_row = self._last_data_row = rows.numbers[-1]
            return rows
        is_kept = np.ones(len(rows), bool)
        data_rows = rows.numbers[~is_suspect]
        row_before = np.r_[self._last_row or rows.numbers[0], rows.numbers[:-1]]
        places = np.flatnonzero(is_suspect)
        suspects = rows.take(places).records_with_surplus()
        for place, (number, cells) in zip(places, suspects, strict=True):
            if self.is_sheet and number > row_before[place] + 1:
                self._last_blank_row = number - 1
            if count_above := np.searchsorted(data_rows, number):
                self._last_data_row = max(self._last_data_row, data_rows[count_above - 1])
            is_kept[place] = self._screen_row(number, cells)
        self._last_row = rows.numbers[-1]
        if len(data_rows):
            self._last_data_row = max(self._last_data_row, data_rows[-1])
        return rows.where(is_kept)

    def _suspects(self, rows: Rows) -> np.ndarray:
        """Which rows have no number for any input, or a label like a total's or a note's."""
        without_numbers = np.arange(len(rows))
        for place in self.inputs:
            without_numbers = _not_numbers(rows.column(place), without_numbers)
            if not len(without_numbers):
                break
        is_suspect = np.zeros(len(rows), bool)
        is_suspect[without_numbers] = True
        for place in self._label_places():
            is_suspect |= _matches(rows.texts(place), _SUSPECT_LABEL)
        return is_suspect

    def _label_places(self) -> list[int]:
        """Where a row's label may be. `Total` is typed in the first column, whatever that holds."""
        return sorted({0, *self.labels[:_MOST_LABELS]})

    def _label_of(self, cells: list[Cell]) -> str:
        """The first of a row's labels that speaks of a total, or else its first, or ""."""
        candidates = [cells[place] for place in self._label_places() if place < len(cells)]
        labels = [
            cell.strip() for cell in candidates if isinstance(cell, str) and not is_blank(cell)
        ]
        for label in labels:
            if _TOTAL_OF_SOMETHING.fullmatch(label):
                return label
        return labels[0] if labels else ""

    def _screen_row(self, number: int, cells: list[Cell]) -> bool:
        """Record what a suspect row may be, and return whether to keep it for now."""
        texts = _filled_texts(cells)
        is_code_fence = len(texts) == 1 and _CODE_FENCE.fullmatch(texts[0])
        if not texts or is_code_fence:
            self._last_blank_row = number
            return self.keeps_blanks
        is_rule = all(map(_RULE.fullmatch, texts))
        if is_rule or texts in map(_filled_texts, self.header_rows):
            return False
        values = [cells[j] for j in self.inputs if j < len(cells) and not is_blank(cells[j])]
        has_numbers = any(map(is_number, values))
        if not has_numbers and self._is_plainly_a_note(texts, len(values)):
            self.skipped[number] = "a note"
            return False
        if _TOTAL_ALONE.fullmatch(texts[0]):
            self._led_by_total.add(number)
        label = self._label_of(cells)
        if _TOTAL_OF_SOMETHING.fullmatch(label) or _STATISTIC.fullmatch(label):
            self._possible_totals[number] = label
        elif self._may_be_closing_note(texts, has_numbers):
            self._possible_notes.append(number)
        else:
            self._last_data_row = number
        return True

    def _is_set_apart(self) -> bool:
        """Whether a blank row lies between the data and the row in hand."""
        return self._last_blank_row > self._last_data_row > 0

    def _is_plainly_a_note(self, texts: list[str], filled_inputs: int) -> bool:
        """Whether a row with no numbers is a note, wherever in the table it is."""
        spans_inputs_and_labels = 0 < filled_inputs < len(texts)
        is_merged_banner = self.is_sheet and spans_inputs_and_labels and len(set(texts)) == 1
        if is_merged_banner:
            return True
        if not _has_note_mark(texts[0]):
            return False
        return len(texts[0].split()) > 1 or self._is_set_apart()  # `*milk` may be a name

    def _may_be_closing_note(self, texts: list[str], has_numbers: bool) -> bool:
        """Whether a row is a note if no data follows it."""
        first = texts[0]
        is_wordy = len(first.split()) > _LONGEST_NAME
        opens_like_a_note = is_wordy or ":" in first or bool(_TITLE_OF_NOTES.fullmatch(first))
        is_footer = self._is_set_apart() and opens_like_a_note
        if has_numbers:
            return is_footer and _has_note_mark(first)
        is_sentence = is_wordy and len(" ".join(texts).split()) >= _SHORTEST_SENTENCE
        follows_note = bool(self._possible_notes) and self._possible_notes[-1] > self._last_data_row
        return is_footer or is_sentence or follows_note

    def totals_and_closing_notes(
        self, blocks: Callable[[], Iterator[Rows]], last_block: Rows, decimal: str | None
    ) -> set[int]:
        """The rows that `screen` kept, now in `blocks`, and that are not data after all."""
        found = {
            number: "a note" for number in self._possible_notes if number > self._last_data_row > 0
        }
        self._suspect_unnamed_last_row(last_block)
        if self._possible_totals and not self.keeps_totals:
            found |= self._totals(sums=set(self._rows_of_sums(blocks(), decimal)))
        self.skipped |= found
        return set(found)

    def _suspect_unnamed_last_row(self, last_block: Rows) -> None:
        """A last row with no label, under one that has a label, may be a total too."""
        count = len(last_block)
        can_tell = self.labels and count >= 2 and not self.keeps_blanks
        if not can_tell:
            return
        (_, above), (number, last) = last_block.take(np.arange(count - 2, count)).records()
        if self._label_of(above) and not self._label_of(last):
            self._possible_totals[number] = ""

    def _totals(self, sums: set[int]) -> dict[int, str]:
        """The possible totals that are totals, each with what a message calls it."""
        totals = {}
        follows_closing_total = False
        for number, label in self._possible_totals.items():
            is_below_data = number > self._last_data_row
            if _STATISTIC.fullmatch(label):  # anywhere else, `Average` may be a scenario
                is_total = is_below_data and follows_closing_total
            else:
                closes_the_table = is_below_data and number in self._led_by_total
                is_total = number in sums or closes_the_table
            if is_total or _GRAND_OR_SUBTOTAL.match(label):
                totals[number] = shown(label) if label else "the sums of the rows above"
                follows_closing_total = is_below_data
        return totals

    def _rows_of_sums(self, blocks: Iterable[Rows], decimal: str | None) -> Iterator[int]:
        """The possible totals that hold sums of the rows above, from the top or the last total."""
        if not self.inputs:
            return
        grand_total = np.zeros(len(self.inputs))
        subtotal = np.zeros(len(self.inputs))
        rows_in_subtotal = 0
        for rows in blocks:
            columns = [_amounts(rows.column(place), decimal) for place in self.inputs]
            for number, amounts in zip(rows.numbers.tolist(), np.array(columns).T, strict=True):
                label = self._possible_totals.get(number)
                if label is not None:
                    is_sum = _are_sums(amounts, grand_total, subtotal)
                    if _has_enough_sums(label, is_sum, rows_in_subtotal):
                        subtotal = 0 * subtotal
                        rows_in_subtotal = 0
                        yield number
                        continue
                grand_total = grand_total + amounts
                subtotal = subtotal + amounts
                rows_in_subtotal += 1


def _not_numbers(column: Column, places: np.ndarray) -> np.ndarray:
    """Those of some places in a column whose cells are not meant as numbers."""
    if not isinstance(column, pa.Array):
        return places[[not is_number(column[place]) for place in places.tolist()]]
    if is_text_array(column):
        return places[~_matches(column.take(places), NUMBER_LIKE)]
    return places[np.asarray(column.take(places).is_null())]


def _matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(texts, pattern).fill_null(False))


def _filled_texts(cells: list[Cell]) -> list[str]:
    return [text_of(cell).strip().strip("\ufeff") for cell in cells if not is_blank(cell)]


def _has_note_mark(text: str) -> bool:
    """Whether text begins with `*`, `#`, `Note:` or the like. `#DIV/0!` does not count."""
    return bool(_NOTE_MARK.match(text)) and not _SPREADSHEET_ERROR.match(text)


def _are_sums(amounts: np.ndarray, grand_total: np.ndarray, subtotal: np.ndarray) -> np.ndarray:
    """For each of a row's amounts other than 0, whether it is either total of its column."""
    is_close = np.isclose(amounts, [grand_total, subtotal], rtol=_SUM_TOLERANCE, atol=0)
    return np.asarray(is_close.any(axis=0))[amounts != 0]


def _has_enough_sums(label: str, is_sum: np.ndarray, rows_summed: int) -> bool:
    """Whether a row is a total. The less its label says, the more of its numbers must be sums."""
    if not is_sum.any():
        return False
    sums_several_rows = rows_summed > 1
    if _TOTAL_ALONE.fullmatch(label) or (label and sums_several_rows):
        return True
    return bool(is_sum.all()) and (bool(label) or sums_several_rows)


def _amounts(column: Column, decimal: str | None) -> list[float]:
    return [_amount(cell, decimal) for cell in cells_of(column)]


def _amount(cell: Cell, decimal: str | None) -> float:
    """A cell's number without its unit, or 0.

    >>> _amount("Rs. 12", None), _amount("7 days", None), _amount("n/a", None)
    (12.0, 7.0, 0.0)
    """
    if isinstance(cell, Formatted):
        return cell.number
    if isinstance(cell, str):
        cell = re.sub(rf"^\s*{ABBREVIATION}|^[^\d.,-]+|\D+$", "", cell)
    try:
        return read_number(cell, "plain", decimal)
    except ValueError:
        return 0.0
