"""Which of a table's columns are read as which inputs, and which are carried through."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

from ...formulation.inputs.declaration import Input, name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import INPUTS, field_for, find_field, nearest_field
from ..files.fitted import PRICE_WITH_TAX, TAX_COLUMN
from ..files.text import Warn
from .headings import CLOSE_SPELLING, LEADING_UNIT, Heading, Match, Vocabulary
from .result_columns import is_result, is_users_cost
from .table import Table
from .units import UnfitUnit, Unit, changes_numbers, time_named, unit_for

PARAMETER = Input("A parameter of an extension", "money", "rate", -math.inf, math.inf)
"""Any finite number, which may be written as money or as a percentage."""

CHANGEOVER = "changeover_time"
_CHANGEOVER = Input("Time to set the line up for a product", "years", "time", 0, 10)

_AMBIGUOUS_HEADINGS = {
    ("shortage cost", "stockout cost", "shortage penalty", "stockout penalty"): (
        "backorder_cost",
        "lost_sale_cost",
    ),
    ("payment terms", "credit terms", "trade credit", "credit days"): (
        "credit_period",
        "customer_credit_period",
    ),
    ("dso", "days sales outstanding"): ("customer_credit_period",),
    ("days to expiry", "expiry days", "expiry (days)", "lifetime"): ("shelf_life",),
    ("spoilage", "waste", "wastage", "shrinkage"): ("deterioration_rate",),
    ("capacity",): ("production_rate",),
    ("lead time",): ("advance_lead_time",),
    ("interest rate",): ("interest_charged", "interest_earned"),
}
"""How some headings begin, and the inputs that they may or may not mean."""
_DEMAND = re.compile(r"(?i:demand(?:[ _]rate)?)|^D\b")
_PRICE = re.compile(r"(?i)((selling|sales?|unit)[ _])?price\b.*")
_LONGEST_QUOTED = 60
"""Characters of a heading that are repeated in a suggested `--column`."""


class Roles(NamedTuple):
    """A table's header, understood."""

    places: dict[str, int]
    """The name of each column in the output, and its place in the table."""
    units: dict[str, Unit]
    """The unit of each numeric column that is read."""
    times_without_unit: list[str]
    """The inputs that are times, and whose headings give no unit."""


def spec_of(name: str) -> Input:
    """How a numeric column is read."""
    return _CHANGEOVER if name == CHANGEOVER else INPUTS.get(name, PARAMETER)


def hint_for(text: str, name: str) -> str:
    """The flag that reads a column as an input, in the unit that its heading has.

    A choice keeps a unit that ends the heading. One that stands elsewhere must be repeated.

    >>> hint_for("Days to expiry", "shelf_life")
    '--column "Days to expiry=shelf_life (days)"'
    """
    first_word = re.split(r"[\s_]+", text.strip())[0]
    unit = ""
    if spec_of(name).kind == "time":
        unit = time_named(text)
    elif LEADING_UNIT.fullmatch(first_word.lower()):
        unit = f"{first_word} %" if "%" in text[1:] else first_word
    target = f"{name} ({unit})" if unit else name
    return f'--column "{_on_one_line(text)[:_LONGEST_QUOTED]}={target}"'


def roles_of(
    table: Table, parameters: Collection[str], fixed: Collection[str], warn: Warn
) -> Roles:
    """Match the header to the inputs. The columns of `fixed` inputs will not be read."""
    known = Vocabulary(table.chosen, parameters)
    texts = _headings_by_place(table)
    _check_chosen_exist(table, texts.values())
    matched = {place: known.find(text) for place, text in texts.items()}
    candidates = {place: heading for place, heading in matched.items() if heading}
    read = _one_column_for_each_input(table, candidates, warn)
    places = _places_by_output_name(table, texts, read, known, warn)

    numeric = {*INPUTS, *parameters} - set(fixed)
    units = {
        place: _unit_of(table, place, heading)
        for place, heading in read.items()
        if heading.name in numeric
    }
    _check_one_measure(table, {place: unit.currency for place, unit in units.items()})
    _check_one_measure(table, {place: unit.goods for place, unit in units.items()})
    times = [read[place] for place in units if spec_of(read[place].name).kind == "time"]
    return Roles(
        places=places,
        units={read[place].name: unit for place, unit in units.items()},
        times_without_unit=[time.name for time in times if not changes_numbers(time.unit)],
    )


def _headings_by_place(table: Table) -> dict[int, str]:
    """The headings that count. The results of an earlier run do not: its rows are solved afresh."""
    texts = {place: text for place, text in enumerate(table.header) if text is not None}
    holds_results = {"status", "profit", "solver"} <= set(table.header)

    def is_old_result(text: str) -> bool:
        if text == PRICE_WITH_TAX:
            return TAX_COLUMN in table.header
        return is_result(text) and not is_users_cost(text, table.header)

    if holds_results:
        return {place: text for place, text in texts.items() if not is_old_result(text)}
    return texts


def _check_chosen_exist(table: Table, texts: Collection[str]) -> None:
    """Each `--column` must name a heading, with or without the heading's last bracket."""
    without_bracket = [text.rpartition("(")[0] for text in texts]
    keys = {name_key(text) for text in (*texts, *without_bracket)}
    for chosen in table.chosen:
        if name_key(chosen) not in keys:
            raise InputError(f"--column: {table.source} has no column {shown(chosen)}")


def _where(table: Table, place: int) -> str:
    """A column as a message names it."""
    return table.source if table.is_transposed else f"{table.source}, column {place + 1}"


def _one_column_for_each_input(
    table: Table, candidates: dict[int, Heading], warn: Warn
) -> dict[int, Heading]:
    """Of the columns that name one input, that which names it most surely."""
    surest: dict[str, int] = {}
    for place in sorted(candidates, key=lambda place: candidates[place].match, reverse=True):
        name = candidates[place].name
        if name not in surest:
            surest[name] = place
        elif name != "name":
            _report_second_column(table, candidates, surest[name], place, warn)
    return {place: candidates[place] for place in surest.values()}


def _report_second_column(
    table: Table, candidates: dict[int, Heading], first: int, second: int, warn: Warn
) -> None:
    """Warn that a second column for an input is not read, or refuse it if it may be meant to be."""
    heading = candidates[second]
    first_text = shown(table.header[first])
    second_text = shown(table.header[second])
    if heading.match == candidates[first].match:
        noun = "inputs" if table.is_transposed else "columns"
        raise InputError(
            f"{table.source}: {noun} {first + 1} and {second + 1}, {first_text} and "
            f"{second_text}, both name {heading.name}; rename or remove one, or choose with "
            "--column"
        )
    holds_units_of_first = heading.is_time_or_rate and re.fullmatch("(?i)units?", heading.unit)
    if holds_units_of_first:
        raise InputError(
            f"{_where(table, second)}: {second_text} cannot be applied; write the unit in the "
            f"heading {first_text} or in its cells"
        )
    warn(
        f"{_where(table, second)}: {second_text} is carried through, since {heading.name} is read "
        f"from {first_text}"
    )


def _places_by_output_name(
    table: Table, texts: dict[int, str], read: dict[int, Heading], known: Vocabulary, warn: Warn
) -> dict[str, int]:
    """Give each column a name in the output that no input, result or other column has."""
    inputs_read = {heading.name for heading in read.values()}
    prices = [text for text in texts.values() if _PRICE.fullmatch(text) and not known.find(text)]
    other_results = [
        text for text in texts.values() if is_result(text) and text not in ("demand", *prices)
    ]
    may_give_demand = not (other_results or "market_size" in inputs_read)
    places: dict[str, int] = {}
    for place, text in texts.items():
        where = _where(table, place)
        field = find_field(text)
        if place in read:
            name = read[place].name
        elif may_give_demand and _names_demand(text, known):
            name = f"input.{text}" if is_result(text) else text
            warn(f"{where}: {_advice_on_demand(text, prices)}")
        elif is_result(text):
            name = f"input.{text}"
            warn(f"{where}: '{text}' is also a result's name, so it is kept as {name}")
        elif field == "name":
            name = f"name_{place + 1}"
        elif field or text in known.parameters:
            name = f"input.{text}"
        else:
            name = text or f"column_{place + 1}"
            if name_key(text) not in known.chosen and not known.find(text):
                _check_unknown_heading(where, text, inputs_read, warn)
        if name in places:
            name = f"{name}_{place + 1}"
        places[name] = place
    return places


def _names_demand(text: str, known: Vocabulary) -> bool:
    """Whether a heading is `demand`, with any unit, and the user has not said what it is."""
    if name_key(text) in known.chosen or known.find(text):
        return False
    renamed, count = _DEMAND.subn("market_size", text.strip(), count=1)
    return bool(count and known.input_in(renamed))


def _advice_on_demand(text: str, prices: list[str]) -> str:
    """How to give a demand, and with it the first of the columns that look like its price."""
    flags = [hint_for(text, "market_size"), "--set price_sensitivity=0"]
    flags += [hint_for(price, "max_price") for price in prices[:1]]
    return f"{shown(text)} is not read; for a given demand, give {' '.join(flags)}"


def _check_unknown_heading(where: str, text: str, inputs_read: set[str], warn: Warn) -> None:
    """Speak up about a column that is carried through, but looks meant as an input."""
    if text in ("p", "D"):
        try:
            field_for(text)
        except InputError as error:  # it says why the symbol is ambiguous
            if text == "p" and "production_rate" not in inputs_read:
                raise InputError(f"{where}: {error}") from None
            warn(f"{where}: {error}. It is carried through, not read")
        return
    key = name_key(text)
    for beginnings, fields in _AMBIGUOUS_HEADINGS.items():
        if key.startswith(tuple(map(name_key, beginnings))) and inputs_read.isdisjoint(fields):
            warn(
                f"{where}: {shown(text)} is not read; if it is {' or '.join(fields)}, say so with "
                f"{hint_for(text, fields[0])}"
            )
            return
    contained = next((field for field in INPUTS if name_key(field) in key), None)
    nearest = contained or nearest_field(text, CLOSE_SPELLING)
    if nearest and nearest not in (*inputs_read, "name"):
        warn(
            f"{where}: {shown(text)} is no input, so it is not read; did you mean {nearest}? "
            f"Then give {hint_for(text, nearest)}"
        )


def _unit_of(table: Table, place: int, heading: Heading) -> Unit:
    """The unit of a numeric column, or an InputError if its input cannot be given in it."""
    spec = spec_of(heading.name)
    is_chosen = heading.match is Match.CHOSEN
    try:
        unit = unit_for(spec, heading.unit, lenient=is_chosen or spec is PARAMETER)
    except UnfitUnit as allowed:
        text = _on_one_line(str(table.header[place]))
        raise InputError(
            f"{_where(table, place)}: {shown(text)} gives {heading.name} in "
            f"{shown(_on_one_line(heading.unit))}, but it takes {allowed}. Convert the column, "
            f'name its unit with --column "{text}={heading.name} (UNIT)", or leave it unread '
            f'with --column "{text}="'
        ) from None
    if is_chosen:  # the user's choice stands, whatever its currency and goods
        return Unit(unit.divisor, unit.multiplier)
    return unit


def _on_one_line(text: str) -> str:
    return " ".join(text.split())


def _check_one_measure(table: Table, measures: dict[int, str]) -> None:
    """Refuse columns in two currencies, or two measures of goods: the model has one of each."""
    place_by_measure = {measure: place for place, measure in measures.items() if measure}
    if len(place_by_measure) > 1:
        one, other, *_ = place_by_measure
        raise InputError(
            f"{table.source}: {shown(table.header[place_by_measure[one]])} is in {one} and "
            f"{shown(table.header[place_by_measure[other]])} in {other}; convert one of them"
        )
