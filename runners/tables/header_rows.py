"""Finding a table's header among its first rows: one row, several, or down the side."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any

from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import CHOICES, INPUTS, field_for, nearest_field
from .cells import is_blank, is_number, means_no_value, text_of
from .headings import Heading, Vocabulary
from .records import Record
from .units import changes_numbers, is_unit

HEADER_WITHIN = 50
HEAD = HEADER_WITHIN + 10
"""How many rows are looked at."""
MOST_COLUMNS = 1000

_UNIT = re.compile(r"units?|uom|unitofmeasure(ment)?")
_REMARK = re.compile(
    r"(symbol|notation|description|meaning|definition|note|remark|comment|source)s?"
)
_CORNER = re.compile(r"(input|parameter|variable|symbol|field|key)s?")


@dataclass(frozen=True)
class Header:
    """The best header among some rows."""

    rank: tuple[int, int] = (0, 0)
    """How many inputs it names that have values below them; and whether it names any."""
    names: Sequence[Any] = ()
    first: int = 0
    end: int = 0
    """The rows `first:end` make it up."""
    side: int | None = None
    """The column that names the inputs, if they run down the side."""


def find_header(rows: Sequence[list[Any]], known: Vocabulary, is_first: bool = False) -> Header:
    """The header that names most. `is_first` says that no later row can be it."""
    best = Header()
    for i in range(min(len(rows), 1 if is_first else HEADER_WITHIN)):
        stacked = _stacked(rows[i - 1], rows[i], known) if i else None
        for first, names in [*([(i - 1, stacked)] if stacked else []), (i, rows[i])]:
            if (rank := _rank(names, rows[:first], rows[i + 1 :], known)) > best.rank:
                best = Header(rank, names, first, i + 1)
    if not known.wanted and (turned := _down_the_side(rows, best, known)):
        return turned
    names, end = list(best.names), best.end
    while names and end < len(rows) - 1:
        below = next((i for i in range(end, len(rows)) if _filled(rows[i])), end)
        if not _is_units(names, rows[below], known):
            break
        names = [_with_unit(*pair, known) for pair in zip_longest(names, rows[below][: len(names)])]
        end = below + 1
    return Header(best.rank, names, best.first, end)


def no_header(label: str, rows: Iterable[list[Any]], known: Vocabulary) -> InputError:
    """The refusal of a table that has none."""
    if known.wanted:
        names = " or ".join(map(shown, known.wanted.values()))
        return InputError(f"{label}: no header with {names} in the first {HEADER_WITHIN} lines")
    hint = '`acc-epq init table.csv` writes one to start from, or give --column "HEADER=input"'
    texts = [cell.strip() for cells in rows for cell in cells[:20] if isinstance(cell, str)]
    for text in reversed(texts):
        if text == "p" or nearest_field(text, 0.8) not in (None, "name"):
            try:
                field_for(text)
            except InputError as error:
                hint = str(error)
    return InputError(
        f"{label}: no header that names an input in the first {HEADER_WITHIN} lines; {hint}"
    )


def transposed(records: Sequence[Record], side: int, known: Vocabulary) -> list[Record]:
    """Columns as rows, numbered from 1: the header, any units, and then the scenarios."""
    rows = [cells for _, cells in records]
    start = next(i for i, cells in enumerate(rows) if known.input_in(_at(cells, side)))
    while start and (_filled(rows[start - 1], side + 1) or _is_section(rows, start - 1, side)):
        start -= 1
    rows = [
        cells
        for cells in rows[start:]
        if _filled(cells, side + 1) or known.input_in(_at(cells, side))
    ]
    columns = [list(column) for column in zip_longest(*rows)]
    names = columns[side]
    is_titled = not known.input_in(names[0])
    if is_titled and "name" not in (name_key(text_of(name)) for name in names[1:]):
        names[0] = "name"
    scenarios = []
    inputs = [i for i, name in enumerate(names) if known.input_in(name)]
    for j, cells in enumerate(columns):
        title = name_key(text_of(cells[0])) if is_titled else ""
        words = [text_of(cells[i]) for i in inputs if not is_blank(cells[i])]
        is_wordy = bool(words) and not any(is_number(cells[i]) for i in inputs)
        if j == side or _REMARK.fullmatch(title):
            continue
        if _UNIT.fullmatch(title) or (is_wordy and any(map(_is_plainly_unit, words))):
            names = [_with_unit(*pair, known) for pair in zip(names, cells, strict=True)]
        elif j > side:
            scenarios.append((j + 1, cells))
    return [(side + 1, names), *scenarios]


def settings_above(records: Iterable[Record], known: Vocabulary) -> list[tuple[int, str, Any]]:
    """Inputs that title rows give values to: the row's number, the input, and the value."""
    found = []
    for number, cells in records:
        parts = [
            part
            for cell in cells[:MOST_COLUMNS]
            for part in (re.split("[:=]", cell) if isinstance(cell, str) else [cell])
            if not is_blank(part)
        ]
        for label, value in pairwise(parts):
            if (heading := known.input_in(label)) and not heading.letter and _is_value(value):
                found.append((number, heading.name, value))
    return found


def _at(cells: Sequence[Any], place: int) -> Any:
    return cells[place] if place < len(cells) else None


def _filled(cells: Sequence[Any], start: int = 0) -> list[int]:
    return [j for j in range(start, len(cells)) if not is_blank(cells[j])]


def _is_section(rows: Sequence[list[Any]], i: int, side: int) -> bool:
    """Whether a row with a label alone lies between the scenarios' names and their inputs."""
    return bool(i and _filled(rows[i]) and _filled(rows[i - 1], side + 1))


def _is_value(cell: object) -> bool:
    return is_number(cell) or any(text_of(cell).strip().lower() in w for w in CHOICES.values())


def _has_values(cells: Iterable[Any], known: Vocabulary) -> bool:
    """Whether a value comes before another input's name does."""
    for cell in cells:
        if _is_value(cell):
            return True
        if known.input_in(cell) and not is_unit(cell):
            return False
    return False


def _is_firm(heading: Heading) -> bool:
    """Not a letter, unless it is the paper's symbol as the paper writes it."""
    return not heading.letter or heading.letter in INPUTS[heading.name].symbols


def _rank(
    names: Sequence[Any], above: Sequence[list[Any]], below: Sequence[list[Any]], known: Vocabulary
) -> tuple[int, int]:
    found = {j: heading for j, name in enumerate(names) if (heading := known.input_in(name))}
    if known.wanted or not found:
        return len(found), bool(found)
    width, has_numbers = len(_filled(names)), any(map(is_number, names))
    # Under a full row of words, a row is more likely data, and a letter in it a product's name.
    if any(
        len(_filled(cells)) >= max(width, 2) and not any(map(is_number, cells)) for cells in above
    ):
        found = {j: heading for j, heading in found.items() if _is_firm(heading)}
    valued = {h.name for j, h in found.items() if _has_values((_at(c, j) for c in below), known)}
    return len(valued), bool(valued) or any(not (h.letter and has_numbers) for h in found.values())


def _down_the_side(rows: Sequence[list[Any]], across: Header, known: Vocabulary) -> Header | None:
    """A header in one of the first columns, if that is likelier than the one across the top."""
    on_top = [heading for name in across.names if (heading := known.input_in(name))]
    if across.rank[0] and not all(heading.letter for heading in on_top):
        return None
    best, most = None, (0, 0)
    for side in range(4):
        labels = [_at(cells, side) for cells in rows]
        found = [
            heading
            for label, cells in zip(labels, rows, strict=True)
            if (heading := known.input_in(label)) and any(map(_is_value, cells[side + 1 :]))
        ]
        spelt = sum(not heading.letter for heading in found)
        is_said = any(_CORNER.fullmatch(name_key(text_of(label))) for label in labels)
        # Products are called alpha and beta too, so those alone do not outweigh a header.
        has_names = any(len(name_key(label)) > 6 for label in labels if known.input_in(label))
        is_rivalled = across.rank[0] and (any(map(_is_firm, on_top)) or not has_names)
        if (is_said or (spelt and not is_rivalled)) and (len(found), spelt) > most:
            best, most = Header((len(found), 1), side=side), (len(found), spelt)
    return best


def _stacked(upper: list[Any], lower: list[Any], known: Vocabulary) -> list[Any] | None:
    """Two rows as one header, unless the upper is a title or the lower holds data."""
    over, under = _filled(upper), _filled(lower)
    if not over or not under or any(map(is_number, [*upper, *lower])):
        return None
    is_title = over[0] <= under[0] and all(upper[j] == upper[over[0]] for j in over)
    if is_title and len(under) > 1:
        return None
    names, group = [], ""
    for own, name in zip_longest(upper, lower):
        group = group if is_blank(own) else text_of(own).strip()
        names.append(own if is_blank(name) else _under(group, not is_blank(own), name, known))
    return names


def _under(group: str, is_own: bool, name: Any, known: Vocabulary) -> Any:
    """One column's name, from the heading that is over it or spans it and from its own."""
    text, mine, above = text_of(name).strip(), known.find(name), known.input_in(group)
    if known.wanted or not group or text == group:
        return group if is_own and above and not mine else name
    for whole in (f"{group} {text}", f"{text} {group}"):
        if not above and (found := known.input_in(whole)) and not (mine and found.unit):
            return whole
    if above and (not mine or mine.letter) and (is_own or is_unit(text)):
        return _with_unit(group, text, known)
    if above and mine and above.name == mine.name and is_own:
        return _with_unit(group, text, known)
    stem, bracket, unit = re.sub(r"\[", "(", group).partition("(")
    unit = unit.strip(" )]") if bracket else group if is_own and is_unit(group) else ""
    if not mine and (whole := f"{text} {stem}") and unit and known.input_in(whole):
        return _with_unit(whole, unit, known)
    return _with_unit(text, unit, known) if mine and changes_numbers(unit) else name


def _with_unit(name: Any, unit: Any, known: Vocabulary) -> Any:
    found, text = known.input_in(name), text_of(unit).strip().strip("()[]")
    if known.wanted or not found or is_blank(text) or means_no_value(text) or text == name:
        return name
    whole = f"{name.strip()} ({text})"
    return (
        whole if known.find(whole) or name_key(whole) in known.chosen else f"{found.name} ({text})"
    )


def _is_plainly_unit(text: str) -> bool:
    return is_unit(text) and not _is_value(text)


def _is_units(names: Sequence[Any], cells: list[Any], known: Vocabulary) -> bool:
    """Whether a row just under the header gives the inputs' units or symbols."""
    pairs = [(known.input_in(n), c) for n, c in zip_longest(names, cells) if not is_blank(n)]
    given = [(h, c) for h, c in pairs if h and not is_blank(c) and not means_no_value(c)]
    if not given or any(not isinstance(c, str) or c.startswith(("#", "=")) for _, c in given):
        return False
    if any(_is_value(c) and not re.match(r"\W*(000|0 ?[-–] ?1\W*$)", c) for _, c in given):
        return False
    others = [name_key(text_of(cell)).strip("()[]:") for heading, cell in pairs if not heading]
    if any(others) and all(not key or _UNIT.fullmatch(key) for key in others):
        return True
    is_bracketed = any(cell.startswith(("(", "[")) for _, cell in given)
    # Unknown words may be a bad first row instead, so the row must lack a name as well.
    is_scalable = any(
        h.name in INPUTS and INPUTS[h.name].kind in ("time", "rate") for h, _ in given
    )
    is_unnamed = bool(others) and (is_scalable or not pairs[0][0])
    if not any(others) and (is_unnamed or is_bracketed) and not known.wanted:
        return True
    return any(
        is_unit(cell) or getattr(known.find(cell), "name", "") == h.name for h, cell in given
    )
