"""Finding a table's header among its first rows: one row, several, or a column down the side.

People put titles above a header, split it over two rows, and add a row of units. So:

1. Each of the first rows is a candidate, both alone and joined to the row above it.
2. The candidate that names the most inputs with values below them is the header across the top.
3. One of the first columns takes its place if it is the likelier header. The caller then has the
   table `transposed`.
4. Otherwise, rows of units just below the header are joined to it.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import CHOICES, field_for, nearest_field
from .cells import Cell, is_blank, is_number, means_no_value, text_of
from .headings import CLOSE_SPELLING, Heading, Vocabulary
from .records import Record
from .units import changes_numbers, is_unit

HEADER_WITHIN = 50
"""How many rows from the top may be the header."""
ROWS_IN_HEAD = HEADER_WITHIN + 10
"""How many rows are looked at: those, and some more for the values below the last of them."""
MOST_COLUMNS = 1000
_SIDE_HEADER_WITHIN = 4
"""How many columns from the left may be the header."""
_LONGEST_SYMBOL = 6
"""Letters, as in `lambda`. A longer label is an input's name."""
_COLUMNS_SEARCHED_FOR_A_HINT = 20

_TITLE_OF_UNITS = re.compile(r"units?|uom|unitofmeasure(ment)?")
_TITLE_OF_REMARKS = re.compile(
    r"(symbol|notation|description|meaning|definition|note|remark|comment|source)s?"
)
_TITLE_OF_INPUTS = re.compile(r"(input|parameter|variable|symbol|field|key)s?")
_UNIT_IN_DIGITS = re.compile(r"\W*(000|0 ?[-–] ?1\W*$)")
"""Units that look like numbers: '000 for thousands, and 0-1 for a fraction."""

Row = list[Cell]


class Rank(NamedTuple):
    """How good a header is. Ranks compare field by field, and the greater is the better."""

    inputs: int
    """How many inputs it names that have values."""
    is_header: bool
    """Whether it names enough to be a header at all."""


@dataclass(frozen=True)
class Header:
    """The best header among some rows."""

    rank: Rank = Rank(0, False)  # noqa: RUF009
    names: Sequence[Cell] = ()
    first: int = 0
    end: int = 0
    """The rows `first:end` make it up."""
    side: int | None = None
    """The column that names the inputs, if they run down the side. It then has no `names`."""


def find_header(rows: Sequence[Row], known: Vocabulary, is_first: bool = False) -> Header:
    """The header that names the most inputs. `is_first` says that no later row can be it.

    >>> rows = [["Plan"], ["name", "credit period"], ["", "days"], ["milk", "7"]]
    >>> find_header(rows, Vocabulary({})).names
    ['name', 'credit period (days)']
    """
    across = _across_the_top(rows, known, 1 if is_first else HEADER_WITHIN)
    down = None if known.wanted else _down_the_side(rows, across, known)
    return down or _with_rows_of_units(across, rows, known)


def no_header(label: str, rows: Iterable[Row], known: Vocabulary) -> InputError:
    """The refusal of a table that has no header."""
    if known.wanted:
        names = " or ".join(map(shown, known.wanted.values()))
        return InputError(f"{label}: no header with {names} in the first {HEADER_WITHIN} lines")
    hint = _first_misspelling(rows) or (
        '`acc-epq init table.csv` writes one to start from, or give --column "HEADER=input"'
    )
    return InputError(
        f"{label}: no header that names an input in the first {HEADER_WITHIN} lines; {hint}"
    )


def _first_misspelling(rows: Iterable[Row]) -> str | None:
    """What is wrong with the first cell that nearly names an input."""
    cells = (cell for row in rows for cell in row[:_COLUMNS_SEARCHED_FOR_A_HINT])
    for text in (cell.strip() for cell in cells if isinstance(cell, str)):
        if text == "p" or nearest_field(text, CLOSE_SPELLING) not in (None, "name"):
            try:
                field_for(text)
            except InputError as error:
                return str(error)
    return None


class Setting(NamedTuple):
    """An input that a title gives, such as `Discount rate: 9%`."""

    row_number: int
    name: str
    value: Cell


def settings_above(records: Iterable[Record], known: Vocabulary) -> list[Setting]:
    """The inputs to which the rows above a header give values."""
    settings = []
    for number, cells in records:
        for label, value in pairwise(_labels_and_values(cells[:MOST_COLUMNS])):
            heading = known.input_in(label)
            if heading is None or heading.letter:
                continue
            if _is_value(value):
                settings.append(Setting(number, heading.name, value))
    return settings


def _labels_and_values(cells: Row) -> list[Cell]:
    """The filled cells of a title, with any text split at its colons and equals signs."""
    parts: list[Cell] = []
    for cell in cells:
        parts += re.split("[:=]", cell) if isinstance(cell, str) else [cell]
    return [part for part in parts if not is_blank(part)]


# A header across the top


def _across_the_top(rows: Sequence[Row], known: Vocabulary, within: int) -> Header:
    """The first of the candidates with the highest rank."""
    best = Header()
    for candidate in _candidates(rows[:within], known):
        rank = _rank(candidate, rows, known)
        if rank > best.rank:
            best = replace(candidate, rank=rank)
    return best


def _candidates(rows: Sequence[Row], known: Vocabulary) -> Iterator[Header]:
    """Each row joined to the one above it, where it can be, and each row alone."""
    for i, row in enumerate(rows):
        if i > 0 and _can_be_joined(rows[i - 1], row):
            yield Header(names=_joined(rows[i - 1], row, known), first=i - 1, end=i + 1)
        yield Header(names=row, first=i, end=i + 1)


def _rank(candidate: Header, rows: Sequence[Row], known: Vocabulary) -> Rank:
    headings = known.inputs_in(candidate.names)
    if known.wanted or not headings:
        return Rank(len(headings), bool(headings))
    # Under a full row of words, a row is more likely data, and a letter in it a product's name.
    width = max(len(_filled_places(candidate.names)), 2)
    if any(_is_row_of_words(row, width) for row in rows[: candidate.first]):
        headings = {j: heading for j, heading in headings.items() if not heading.is_stray_letter}
    below = rows[candidate.end :]
    with_values = {
        heading.name for j, heading in headings.items() if _has_values(_column(below, j), known)
    }
    if with_values:
        return Rank(len(with_values), True)
    if any(map(is_number, candidate.names)):  # letters beside numbers are data
        return Rank(0, any(not heading.letter for heading in headings.values()))
    return Rank(0, bool(headings))


def _is_row_of_words(row: Row, least_width: int) -> bool:
    return len(_filled_places(row)) >= least_width and not any(map(is_number, row))


def _has_values(column: Iterable[Cell], known: Vocabulary) -> bool:
    """Whether, going down a column, a value comes before another input's name does."""
    for cell in column:
        if _is_value(cell):
            return True
        if known.input_in(cell) and not is_unit(cell):
            return False
    return False


# A header in two rows


def _can_be_joined(upper: Row, lower: Row) -> bool:
    """Whether two rows may be one header: the upper is no title, and neither holds data."""
    filled_above = _filled_places(upper)
    filled_below = _filled_places(lower)
    if not (filled_above and filled_below):
        return False
    if any(map(is_number, [*upper, *lower])):
        return False
    # A title starts at the left, and is one cell or one cell merged over several.
    starts_at_left = filled_above[0] <= filled_below[0]
    is_title = starts_at_left and all(upper[j] == upper[filled_above[0]] for j in filled_above)
    return not is_title or len(filled_below) == 1


def _joined(upper: Row, lower: Row, known: Vocabulary) -> Row:
    """Two rows as one header. An upper heading spans the blank cells to its right."""
    names = []
    group = ""
    for above, below in zip_longest(upper, lower):
        is_directly_above = not is_blank(above)
        if is_directly_above:
            group = text_of(above).strip()
        if is_blank(below):
            names.append(above)
        else:
            names.append(_joined_name(group, below, is_directly_above, known))
    return names


def _joined_name(group: str, lower: Cell, is_directly_above: bool, known: Vocabulary) -> Cell:
    """One column's name, from its `lower` heading and from the `group` over it or spanning it."""
    text = text_of(lower).strip()
    named_above = known.input_in(group)
    named_below = known.find(lower)
    has_nothing_to_add = known.wanted or not group or text == group
    if has_nothing_to_add:
        is_named_only_above = is_directly_above and named_above and not named_below
        return group if is_named_only_above else lower
    if named_above:
        if _describes_input_above(text, named_below, named_above, is_directly_above):
            return _with_unit(group, text, known)
    elif whole := _name_split_in_two(group, text, named_below, known):
        return whole
    # All that the group can still give is a unit, as `Times (days)` does.
    stem, unit = _stem_and_unit(group, is_directly_above)
    if named_below:
        return _with_unit(text, unit, known) if changes_numbers(unit) else lower
    whole = f"{text} {stem}"  # `Credit` under `period (days)`
    if unit and known.input_in(whole):
        return _with_unit(whole, unit, known)
    return lower


def _describes_input_above(
    text: str, named_below: Heading | None, named_above: Heading, is_directly_above: bool
) -> bool:
    """Whether a lower heading is the unit or the symbol of the input that the upper one names."""
    if named_below and not named_below.letter:
        return is_directly_above and named_below.name == named_above.name
    return is_directly_above or is_unit(text)


def _name_split_in_two(
    group: str, text: str, named_below: Heading | None, known: Vocabulary
) -> str | None:
    """The two headings in either order, if they name an input together: `Unit` over `cost`."""
    for whole in (f"{group} {text}", f"{text} {group}"):
        if found := known.input_in(whole):
            group_is_only_a_unit = named_below and found.unit
            if not group_is_only_a_unit:
                return whole
    return None


def _stem_and_unit(group: str, is_directly_above: bool) -> tuple[str, str]:
    """An upper heading's words before any bracket, and the unit that it gives, or ""."""
    stem, bracket, unit = group.replace("[", "(").partition("(")
    if bracket:
        return stem, unit.strip(" )]")
    if is_directly_above and is_unit(group):
        return stem, group
    return stem, ""


# Units in a row or column of their own


def _with_rows_of_units(header: Header, rows: Sequence[Row], known: Vocabulary) -> Header:
    """The header, joined to any rows of units or symbols below it."""
    names = list(header.names)
    end = header.end
    while names and end < len(rows) - 1:
        next_filled = next((i for i in range(end, len(rows)) if _filled_places(rows[i])), end)
        if not _is_row_of_units(rows[next_filled], names, known):
            break
        names = _with_units(names, rows[next_filled], known)
        end = next_filled + 1
    return replace(header, names=names, end=end)


def _is_row_of_units(row: Row, names: Row, known: Vocabulary) -> bool:
    """Whether a row just under the header gives the inputs' units or symbols."""
    columns = [
        (known.input_in(name), _cell_at(row, j))
        for j, name in enumerate(names)
        if not is_blank(name)
    ]
    under_inputs = [
        (heading, cell) for heading, cell in columns if heading and _says_anything(cell)
    ]
    if not under_inputs or not all(_may_be_a_unit(cell) for _, cell in under_inputs):
        return False
    labels = [name_key(text_of(cell)).strip("()[]:") for heading, cell in columns if not heading]
    if any(labels):
        if all(_TITLE_OF_UNITS.fullmatch(label) for label in labels if label):
            return True
    elif not known.wanted:
        # Unknown words may be a bad first row instead, so the row must lack a name as well.
        first_heading, _ = columns[0]
        is_unit_expected = any(heading.is_time_or_rate for heading, _ in under_inputs)
        lacks_a_name = bool(labels) and (is_unit_expected or not first_heading)
        is_bracketed = any(cell.startswith(("(", "[")) for _, cell in under_inputs)
        if lacks_a_name or is_bracketed:
            return True
    return any(_is_unit_or_symbol(cell, heading, known) for heading, cell in under_inputs)


def _may_be_a_unit(cell: Cell) -> bool:
    """Whether a cell is text that is no value, no formula and no spreadsheet's error."""
    if not isinstance(cell, str) or cell.startswith(("#", "=")):
        return False
    return not _is_value(cell) or bool(_UNIT_IN_DIGITS.match(cell))


def _is_unit_or_symbol(text: str, heading: Heading, known: Vocabulary) -> bool:
    if is_unit(text):
        return True
    named = known.find(text)
    return named is not None and named.name == heading.name


def _with_units(names: Row, units: Row, known: Vocabulary) -> Row:
    return [_with_unit(name, _cell_at(units, j), known) for j, name in enumerate(names)]


def _with_unit(name: Cell, unit: Cell, known: Vocabulary) -> Cell:
    """An input's heading with a unit in brackets after it. Any other heading stays as it is."""
    found = known.input_in(name)
    text = text_of(unit).strip().strip("()[]")
    if known.wanted or not found:
        return name
    if not _says_anything(text) or text == name:
        return name
    whole = f"{name.strip()} ({text})"
    if known.find(whole) or name_key(whole) in known.chosen:
        return whole
    return f"{found.name} ({text})"  # a letter with an odd unit would name no input any more


# A header down the side


class _SideEvidence(NamedTuple):
    """The inputs in a column that have values to their right. The greater is the likelier."""

    inputs: int
    spelt_out: int
    """How many of them are more than a letter."""


def _down_the_side(rows: Sequence[Row], across: Header, known: Vocabulary) -> Header | None:
    """A header in one of the first columns, if that is likelier than the one across the top."""
    on_top = known.inputs_in(across.names).values() if across.rank.inputs else ()
    if not all(heading.letter for heading in on_top):
        return None
    has_symbol_on_top = not all(heading.is_stray_letter for heading in on_top)
    best = None
    best_evidence = _SideEvidence(0, 0)
    for side in range(_SIDE_HEADER_WITHIN):
        labels = list(_column(rows, side))
        evidence = _evidence_for(side, rows, known)
        is_titled_so = any(_TITLE_OF_INPUTS.fullmatch(_key_of(label)) for label in labels)
        # Products are called alpha and beta too, so those alone do not outweigh a header.
        has_full_names = any(
            len(name_key(label)) > _LONGEST_SYMBOL for label in labels if known.input_in(label)
        )
        outweighs_top = not across.rank.inputs or (has_full_names and not has_symbol_on_top)
        is_likelier = is_titled_so or (evidence.spelt_out and outweighs_top)
        if is_likelier and evidence > best_evidence:
            best = Header(Rank(evidence.inputs, True), side=side)
            best_evidence = evidence
    return best


def _evidence_for(side: int, rows: Sequence[Row], known: Vocabulary) -> _SideEvidence:
    headings = []
    for row in rows:
        heading = known.input_in(_cell_at(row, side))
        if heading and any(map(_is_value, row[side + 1 :])):
            headings.append(heading)
    return _SideEvidence(len(headings), sum(not heading.letter for heading in headings))


def transposed(records: Sequence[Record], side: int, known: Vocabulary) -> tuple[Row, list[Record]]:
    """The header in the column `side`, with any units; and each scenario's column as a row.

    A scenario's number is that of its column, counted from 1.
    """
    rows = _rows_to_transpose([cells for _, cells in records], side, known)
    columns = [list(column) for column in zip_longest(*rows)]
    names = columns[side]
    has_titles = not known.input_in(names[0])
    if has_titles and "name" not in map(_key_of, names[1:]):
        names[0] = "name"  # the titles of the columns are the scenarios' names
    input_places = list(known.inputs_in(names))
    scenarios = []
    for j, column in enumerate(columns):
        title = _key_of(column[0]) if has_titles else ""
        if j == side or _TITLE_OF_REMARKS.fullmatch(title):
            continue
        if _TITLE_OF_UNITS.fullmatch(title) or _are_units([column[i] for i in input_places]):
            names = _with_units(names, column, known)
        elif j > side:
            scenarios.append((j + 1, column))
    return names, scenarios


def _rows_to_transpose(rows: Sequence[Row], side: int, known: Vocabulary) -> list[Row]:
    """The rows from the scenarios' names down, without the titles of sections and the notes."""

    def names_an_input(row: Row) -> bool:
        return bool(known.input_in(_cell_at(row, side)))

    def has_entries(row: Row) -> bool:
        return bool(_filled_places(row, side + 1))

    def belongs_to_table(i: int) -> bool:
        if has_entries(rows[i]):
            return True
        # A section's title may lie between the scenarios' names and their first input.
        is_under_entries = i > 0 and has_entries(rows[i - 1])
        return is_under_entries and bool(_filled_places(rows[i]))

    start = next(i for i, row in enumerate(rows) if names_an_input(row))
    while start > 0 and belongs_to_table(start - 1):
        start -= 1
    return [row for row in rows[start:] if has_entries(row) or names_an_input(row)]


def _are_units(cells: Row) -> bool:
    """Whether the cells beside the inputs' names hold no number, and at least one unit."""
    if any(map(is_number, cells)):
        return False
    texts = (text_of(cell) for cell in cells if not is_blank(cell))
    return any(is_unit(text) and not _is_value(text) for text in texts)


# Cells


def _cell_at(row: Sequence[Cell], place: int) -> Cell:
    return row[place] if place < len(row) else None


def _column(rows: Iterable[Row], place: int) -> Iterator[Cell]:
    return (_cell_at(row, place) for row in rows)


def _filled_places(row: Sequence[Cell], start: int = 0) -> list[int]:
    return [j for j in range(start, len(row)) if not is_blank(row[j])]


def _key_of(cell: Cell) -> str:
    return name_key(text_of(cell))


def _says_anything(cell: Cell) -> bool:
    return not (is_blank(cell) or means_no_value(cell))


def _is_value(cell: Cell) -> bool:
    """Whether a cell could be an input's value: a number, or a choice's word such as `lot`."""
    if is_number(cell):
        return True
    word = text_of(cell).strip().lower()
    return any(word in words for words in CHOICES.values())
