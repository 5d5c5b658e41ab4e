"""A sweep as a short table, for the terminal or for print."""

import math
from typing import TYPE_CHECKING

from ..output import prose
from ..output.measure import COST, measure_of_rows
from ..output.printed import ShortTable, Term, term_for
from ..output.symbols import Symbol
from ..tables.cells import Cell
from .percent import CHANGE, further_decisions

if TYPE_CHECKING:
    import pandas as pd

_TERMS = {
    "price": Term("Price", "Price", Symbol("p")),
    "cycle_time": Term("Cycle (yr)", "Cycle", Symbol("T")),
    "stockout_time": Term("Stockout (yr)", "Stockout", Symbol("w")),
    "lot_size": Term("Lot", "Lot", Symbol("Q")),
    "profit": Term("Profit a year", "Profit", Symbol("Π")),
    "annual_cost": Term("Cost a year", "Cost", Symbol("C")),
}
_FORMATS = {"price": prose.price, "cycle_time": prose.years, "stockout_time": prose.years}


def short_sweep(frame: "pd.DataFrame", names: list[str]) -> ShortTable:
    """What varied, then every decision and the profit. In a table of per cent, their changes too.

    With no revenue, the cost takes the place of the price and the profit.
    Where inputs vary one at a time, the rows of each are a group, and only its first names it.
    """
    is_one_at_a_time = "varied" in frame
    is_percent = f"{CHANGE}.profit" in frame  # a Param may have the name of CHANGE itself
    measure = measure_of_rows(frame)
    policy = ["cycle_time"] if measure is COST else ["price", "cycle_time"]
    decisions = [*policy, *further_decisions(frame.columns)]
    in_percent = [*decisions, "lot_size", measure.column] if is_percent else []
    rows: list[list[object]] = []
    groups = []
    previous = None
    for result in frame.to_dict("records"):
        row: list[object]
        if is_one_at_a_time:
            name = result["varied"]
            starts_group = name != previous
            if starts_group and previous is not None:
                groups.append(len(rows))
            previous = name
            row = [term_for(name) if starts_group else "", _as_text(result.get(name, ""))]
        else:
            row = [_as_text(result[name]) for name in names]
        row += [*_policy_cells(result, decisions), prose.number(result[measure.column])]
        if is_percent:
            row.insert(1, f"{result[CHANGE]:+g}%" if result[CHANGE] else "")
            row += [_signed(result[f"{CHANGE}.{outcome}"]) for outcome in in_percent]
        rows.append(row)
    header: list[object] = ["Input", "Value"] if is_one_at_a_time else list(map(term_for, names))
    if is_percent:
        header.insert(1, "Change")
    header += ["Case", *map(_term_of, [*decisions, measure.column]), *map(_in_percent, in_percent)]
    key_columns = 2 if is_one_at_a_time else len(names)
    return ShortTable(header, rows, "l" + "r" * (len(header) - 1), groups, key_columns)


def _term_of(column: str) -> Term:
    """The heading of an outcome, or of a variable that is decided or added."""
    return _TERMS.get(column) or term_for(column.removeprefix("variables."))


def _in_percent(column: str) -> Term:
    """The heading of an outcome's change. In print, a symbol is enough."""
    term = _term_of(column)
    plain = term.words if column in _TERMS else term.plain
    return Term(f"{plain} %", "%" if term.symbol else f"% {term.words}", term.symbol)


def _policy_cells(result: dict[str, Cell], decisions: list[str]) -> list[object]:
    """The case, or else why there is none; then the decisions."""
    case = _as_text(result["case"]) if result["status"] == "optimal" else result["status"]
    levels = [_FORMATS.get(name, _to_five_digits)(result[name]) for name in decisions]
    return [case, *levels]


def _to_five_digits(level: float) -> str:
    return prose.number(level, decimals=0, digits=5)


def _as_text(value: object) -> object:
    if value == math.inf:
        return Term("inf", "∞")
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _signed(change: float) -> str:
    """A change to two decimals, with its sign unless it rounds to zero."""
    if math.isnan(change):
        return "-"
    if round(change, 2) == 0:
        return "0.00"
    return f"{change:+.2f}"
