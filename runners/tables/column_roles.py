"""Which of a table's columns are read as which inputs, and which are carried through."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

from ...formulation.inputs.declaration import Input, name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import INPUTS, field_for, find_field, nearest_field
from ..files.text import Warn
from .headings import Heading, Match, Vocabulary
from .result_columns import is_result
from .table import Table
from .units import UnfitUnit, Unit, changes_numbers, unit_for

PARAMETER = Input("A parameter of an extension", "money", "rate", -math.inf, math.inf)
"""Any finite number, which may be written as money or as a percentage."""

CHANGEOVER = "changeover_time"
_CHANGEOVER = Input("Time to set the line up for a product", "years", "time", 0, 10)

_UNCLEAR = {
    "shortage cost|stockout cost|shortage penalty|stockout penalty": (
        "backorder_cost",
        "lost_sale_cost",
    ),
    "payment terms|credit terms|trade credit|credit days": (
        "credit_period",
        "customer_credit_period",
    ),
    "dso|days sales outstanding": ("customer_credit_period",),
    "days to expiry|expiry days|expiry (days)|lifetime": ("shelf_life",),
}
"""How headings begin that may or may not mean these inputs."""


class Roles(NamedTuple):
    """A table's header, understood."""

    places: dict[str, int]
    """The name of each column in the output, and its place in the table."""
    units: dict[str, Unit]
    """Of each column that is read."""
    bare_times: list[str]
    """The times whose headings give no unit."""


def spec_of(name: str) -> Input:
    """How a numeric column is read."""
    return _CHANGEOVER if name == CHANGEOVER else INPUTS.get(name, PARAMETER)


def roles_of(
    table: Table, parameters: Collection[str], fixed: Collection[str], warn: Warn
) -> Roles:
    """Match the header to the inputs. The columns of `fixed` inputs will not be read."""
    known = Vocabulary(table.chosen, parameters)
    names = {j: name for j, name in enumerate(table.header) if name is not None}
    if {"status", "profit", "solver"} <= set(table.header):
        names = {j: name for j, name in names.items() if not is_result(name)}  # solved afresh
    for text in table.chosen:
        keys = (
            name_key(part) for name in names.values() for part in (name, name.rpartition("(")[0])
        )
        if name_key(text) not in keys:
            raise InputError(f"--column: {table.source} has no column {shown(text)}")
    read = _surest(table, {j: h for j, name in names.items() if (h := known.find(name))}, warn)
    taken = {heading.name for heading in read.values()}
    places: dict[str, int] = {}
    for j, name in names.items():
        if j in read:
            name = read[j].name
        elif is_result(name):
            warn(
                f"{_at(table, j)}: '{name}' is also a result's name, so it is kept as input.{name}"
            )
            name = f"input.{name}"
        elif (field := find_field(name)) == "name":
            name = f"name_{j + 1}"
        elif field or name in parameters:
            name = f"input.{name}"
        elif name_key(name) not in known.chosen and not known.find(name):
            _check_carried(_at(table, j), name, taken, warn)
        name = name or f"column_{j + 1}"
        places[f"{name}_{j + 1}" if name in places else name] = j
    numeric = {j: h for j, h in read.items() if h.name in (*INPUTS, *parameters)}
    units = {j: _unit(table, j, h) for j, h in numeric.items() if h.name not in fixed}
    _check_alike(table, units)
    times = (read[j] for j in units if spec_of(read[j].name).kind == "time")
    bare_times = [heading.name for heading in times if not changes_numbers(heading.unit)]
    return Roles(places, {read[j].name: unit for j, unit in units.items()}, bare_times)


def _at(table: Table, place: int) -> str:
    return table.source if table.unit == "column" else f"{table.source}, column {place + 1}"


def _surest(table: Table, found: dict[int, Heading], warn: Warn) -> dict[int, Heading]:
    """One column for each input: that which names it most surely."""
    best: dict[str, int] = {}
    for j in sorted(found, key=lambda j: -found[j].match):
        name, first = found[j].name, best.setdefault(found[j].name, j)
        if first == j or name == "name":
            continue
        ours, theirs = shown(table.header[j]), shown(table.header[first])
        if found[j].match == found[first].match:
            raise InputError(
                f"{table.source}: {'inputs' if table.unit == 'column' else 'columns'} {first + 1} "
                f"and {j + 1}, {theirs} and {ours}, both name {name}; rename or remove one, or "
                "choose with --column"
            )
        is_scalable = name in INPUTS and INPUTS[name].kind in ("time", "rate")
        if is_scalable and re.fullmatch("(?i)units?", found[j].unit):
            raise InputError(
                f"{_at(table, j)}: {ours} cannot be applied; write the unit in the heading "
                f"{theirs} or in its cells"
            )
        warn(f"{_at(table, j)}: {ours} is carried through, since {name} is read from {theirs}")
    return {j: found[j] for j in best.values()}


def _check_carried(here: str, name: str, taken: set[str], warn: Warn) -> None:
    """Speak up about a column that looks meant as an input."""
    if name in ("p", "D"):
        try:
            field_for(name)
        except InputError as error:
            if name == "p" and "production_rate" not in taken:
                raise InputError(f"{here}: {error}") from None
            warn(f"{here}: {error}. It is carried through, not read")
        return
    for starts, fields in _UNCLEAR.items():
        if name_key(name).startswith(tuple(name_key(starts).split("|"))) and taken.isdisjoint(
            fields
        ):
            warn(
                f"{here}: {shown(name)} is not read; if it is {' or '.join(fields)}, say so with "
                f'--column "{name[:60]}={fields[0]}"'
            )
            return
    within = (field for field in INPUTS if name_key(field) in name_key(name))
    if (near := next(within, None) or nearest_field(name, 0.8)) and near not in (*taken, "name"):
        warn(
            f"{here}: {shown(name)} is no input, so it is not read; did you mean {near}? "
            f'Then give --column "{name[:60]}={near}"'
        )


def _unit(table: Table, place: int, heading: Heading) -> Unit:
    spec, text = spec_of(heading.name), str(table.header[place])
    is_chosen = heading.match is Match.CHOSEN
    try:
        unit = unit_for(spec, heading.unit, lenient=is_chosen or spec is PARAMETER)
    except UnfitUnit as error:
        text = " ".join(text.split())
        raise InputError(
            f"{_at(table, place)}: {shown(text)} gives {heading.name} in "
            f"{shown(' '.join(heading.unit.split()))}, but it takes {error}. Convert the column, "
            f'name its unit with --column "{text}={heading.name} (UNIT)", or leave it unread '
            f'with --column "{text}="'
        ) from None
    return Unit(unit.parts, unit.periods) if is_chosen else unit


def _check_alike(table: Table, units: dict[int, Unit]) -> None:
    """The model has one currency and one measure of goods."""
    for measure in ("currency", "goods"):
        places = {getattr(unit, measure): j for j, unit in units.items() if getattr(unit, measure)}
        if len(places) > 1:
            (one, i), (other, j), *_ = places.items()
            raise InputError(
                f"{table.source}: {shown(table.header[i])} is in {one} and "
                f"{shown(table.header[j])} in {other}; convert one of them"
            )
