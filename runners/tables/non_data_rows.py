"""The rows below a header that are not data: totals, notes, rules and the header again."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.inputs.errors import shown
from ...formulation.inputs.typed_numbers import ABBREVIATION, read_number
from .cells import NUMBER_LIKE, Formatted, is_blank, is_number, text_of
from .records import Rows, cells_of

_TOTALS = (
    "(?:grand |sub[ -]?)?totals?|sum|summe|gesamt|totaal|totale|somme|suma|razem|итого|всего"
    "|合计|合計|总计|總計|小计|小計|합계"
)
_TOTAL = re.compile(rf"(?i)\W*(?:{_TOTALS})\W*")
_TOTAL_OF = re.compile(rf"(?i)\W*(?:{_TOTALS})\b.*|.*\b(?:{_TOTALS})\W*")
_STATISTIC = re.compile(r"(?i)\W*(?:average|avg|mean|median|min|max|minimum|maximum|count)\W*")
_MARKERS = r"[*†‡#¹²³※]|//|\(?\d\) |\[\d\]|(?:notes?|sources?|nb|n\.b\.|remarks?|legend) ?\d?:"
_NOTE = re.compile(rf"(?i)\s*(?:{_MARKERS})")
_HEADING = re.compile(r"(?i)notes?|sources?|remarks?|legend|assumptions")
_ERROR = re.compile(r"#[A-Z/]+\d?[!?]|#N/A")
_FENCE = re.compile(r"\s*(?:```|~~~)\w*\s*")
_RULE = re.compile(r"[\s:+|]*[-=_─]{2}[-=_─\s:+|]*")
_LABELS = 3


@dataclass
class Sieve:
    """Sorts one table's rows. Most are passed by a test on whole columns."""

    inputs: Sequence[int]
    labels: Sequence[int]
    """The columns that are not inputs."""
    header_rows: Sequence[list[Any]]
    keeps_blanks: bool
    keeps_totals: bool
    is_sheet: bool
    skipped: dict[int, str] = field(default_factory=dict)
    """What each row is that was left out, by its number. Blank rows and rules go unsaid."""
    _totals: dict[int, str] = field(default_factory=dict)
    _led_by_total: set[int] = field(default_factory=set)
    _trailer: list[int] = field(default_factory=list)
    _previous: int = 0
    _last_data: int = 0
    _last_gap: int = 0

    def sift(self, rows: Rows) -> Rows:
        """The rows without those that plainly hold no data. `settle` decides on the rest."""
        if not len(rows):
            return rows
        suspects = self._suspects(rows)
        if not suspects.any():
            self._previous = self._last_data = rows.numbers[-1]
            return rows
        keep, data = np.ones(len(rows), bool), rows.numbers[~suspects]
        before = np.r_[self._previous or rows.numbers[0], rows.numbers[:-1]]
        places = np.flatnonzero(suspects)
        for i, (number, cells) in zip(places, rows.take(places).records(), strict=True):
            if self.is_sheet and number > before[i] + 1:
                self._last_gap = number - 1
            if earlier := np.searchsorted(data, number):
                self._last_data = max(self._last_data, data[earlier - 1])
            keep[i] = self._judge(number, cells + rows.surplus.get(number, []))
        self._previous = rows.numbers[-1]
        self._last_data = max([self._last_data, *data[-1:]])
        return rows if keep.all() else rows.take(np.flatnonzero(keep))

    def settle(
        self, blocks: Callable[[], Iterator[Rows]], last: Rows, decimal: str | None
    ) -> set[int]:
        """Which of the rows that `sift` kept are totals or closing notes after all."""
        found = {n: "a note" for n in self._trailer if n > self._last_data > 0}
        if self.labels and len(last) > 1 and not self.keeps_blanks:
            (_, named), (number, unnamed) = last.take(np.array([-2, -1]) + len(last)).records()
            if self._label(named) and not self._label(unnamed):
                self._totals[number] = ""
        if self._totals and not self.keeps_totals:
            sums = set(self._sums(blocks(), decimal))
            is_closed = False
            for number, label in self._totals.items():
                is_end = number > self._last_data
                is_total = number in sums or (is_end and number in self._led_by_total)
                if _STATISTIC.fullmatch(label):
                    is_total = is_closed and is_end
                if is_total or re.match(r"(?i)\W*(grand |sub[ -]?)total", label):
                    found[number] = shown(label) if label else "the sums of the rows above"
                    is_closed = is_end
        self.skipped |= found
        return set(found)

    def _suspects(self, rows: Rows) -> np.ndarray:
        """Rows with no number for any input, or with a label like a total's or a note's."""
        bare = np.arange(len(rows))
        for j in self.inputs:
            column = rows.column(j)
            if not isinstance(column, pa.Array):
                bare = bare[[not is_number(column[i]) for i in bare.tolist()]]
            elif column.type == pa.string():
                bare = bare[~_matches(column.take(bare), NUMBER_LIKE)]
            else:
                bare = bare[np.asarray(column.take(bare).is_null())]
            if not len(bare):
                break
        suspects = np.zeros(len(rows), bool)
        suspects[bare] = True
        pattern = rf"(?i){_TOTALS}|^\s*(?:{_MARKERS})|^(?:{_STATISTIC.pattern[4:]})$"
        for j in {0, *self.labels[:_LABELS]}:
            suspects |= _matches(rows.texts(j), pattern)
        return suspects

    def _label(self, cells: list[Any]) -> str:
        texts = (cells[j] for j in sorted({0, *self.labels[:_LABELS]}) if j < len(cells))
        labels = [text.strip() for text in texts if isinstance(text, str) and not is_blank(text)]
        return next((text for text in labels if _TOTAL_OF.fullmatch(text)), [*labels, ""][0])

    def _judge(self, number: int, cells: list[Any]) -> bool:
        """Whether to keep a suspect row for now."""
        filled = _filled(cells)
        if not filled or (len(filled) == 1 and _FENCE.fullmatch(filled[0])):
            self._last_gap = number
            return self.keeps_blanks
        if all(map(_RULE.fullmatch, filled)) or filled in map(_filled, self.header_rows):
            return False
        values = [cells[j] for j in self.inputs if j < len(cells) and not is_blank(cells[j])]
        has_numbers, label = any(map(is_number, values)), self._label(cells)
        is_apart, words = self._last_gap > self._last_data > 0, len(filled[0].split())
        is_marked = bool(_NOTE.match(filled[0])) and not _ERROR.match(filled[0])
        is_banner = self.is_sheet and len(filled) > len(values) > 0 and len(set(filled)) == 1
        if not has_numbers and (is_banner or (is_marked and (words > 1 or is_apart))):
            self.skipped[number] = "a note"
            return False
        is_prose = words > 2 and len(" ".join(filled).split()) > 5
        is_closing = is_apart and (words > 2 or ":" in filled[0] or _HEADING.fullmatch(filled[0]))
        follows_note = self._trailer and self._trailer[-1] > self._last_data
        if _TOTAL.fullmatch(filled[0]):
            self._led_by_total.add(number)
        if _TOTAL_OF.fullmatch(label) or _STATISTIC.fullmatch(label):
            self._totals[number] = label
        elif (
            (is_closing and is_marked) if has_numbers else (is_closing or is_prose or follows_note)
        ):
            self._trailer.append(number)
        else:
            self._last_data = number
        return True

    def _sums(self, blocks: Iterable[Rows], decimal: str | None) -> Iterator[int]:
        """The candidates that hold a sum of the rows above, from the top or the last total."""
        whole, part = np.zeros((2, len(self.inputs)))
        since = 0
        for rows in blocks:
            columns = [[_amount(c, decimal) for c in cells_of(rows.column(j))] for j in self.inputs]
            for number, values in zip(rows.numbers.tolist(), np.array(columns).T, strict=True):
                if number in self._totals:
                    label = self._totals[number]
                    is_sum = np.isclose(values, [whole, part], 1e-3, 0).any(0)
                    agreeing = np.asarray(is_sum)[values != 0]
                    if _is_total(label, agreeing, since):
                        part, since = 0 * part, 0
                        yield number
                        continue
                whole, part, since = whole + values, part + values, since + 1


def _filled(cells: list[Any]) -> list[str]:
    return [text_of(cell).strip().strip("\ufeff") for cell in cells if not is_blank(cell)]


def _is_total(label: str, agreeing: np.ndarray, rows_above: int) -> bool:
    """The less a label says, the more of the row's numbers must be sums."""
    if _TOTAL.fullmatch(label) or (label and rows_above > 1):
        return bool(agreeing.any())
    return bool(agreeing.any() and agreeing.all() and (label or rows_above > 1))


def _matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(texts, pattern).fill_null(False))


def _amount(cell: Any, decimal: str | None) -> float:
    """A cell's number without its unit, or 0."""
    if isinstance(cell, str):
        cell = re.sub(rf"^\s*{ABBREVIATION}|^[^\d.,-]+|\D+$", "", cell)
    with suppress(ValueError):
        return cell.number if isinstance(cell, Formatted) else read_number(cell, "plain", decimal)
    return 0.0
