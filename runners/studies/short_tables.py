"""A sweep as a short table, for the terminal or for print."""

import math
from typing import TYPE_CHECKING

from ..output import prose
from ..output.printed import ShortTable, Term, term_for
from ..tables.cells import Cell
from .percent import CHANGE, IN_PERCENT

if TYPE_CHECKING:
    import pandas as pd

_TERMS = {
    "price": Term("Price", "Price", "p"),
    "cycle_time": Term("Cycle (yr)", "Cycle", "T"),
    "lot_size": Term("Lot", "Lot", "Q"),
    "profit": Term("Profit a year", "Profit", "Π"),
}


def short_sweep(frame: "pd.DataFrame", names: list[str]) -> ShortTable:
    """What varied, then the policy. In a table of per cent, the changes in it too.

    Where inputs vary one at a time, the rows of each are a group, and only its first names it.
    """
    is_one_at_a_time = "varied" in frame
    is_percent = f"{CHANGE}.profit" in frame  # a Param may have the name of CHANGE itself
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
        row += _policy_cells(result)
        if is_percent:
            row.insert(1, f"{result[CHANGE]:+g}%" if result[CHANGE] else "")
            row += [_signed(result[f"{CHANGE}.{outcome}"]) for outcome in IN_PERCENT]
        rows.append(row)
    header = _header(names, is_one_at_a_time, is_percent)
    return ShortTable(header, rows, "l" + "r" * (len(header) - 1), groups)


def _header(names: list[str], is_one_at_a_time: bool, is_percent: bool) -> list[object]:
    header: list[object] = ["Input", "Value"] if is_one_at_a_time else list(map(term_for, names))
    header += ["Case", _TERMS["price"], _TERMS["cycle_time"], _TERMS["profit"]]
    if is_percent:
        header.insert(1, "Change")
        outcomes = [_TERMS[outcome] for outcome in IN_PERCENT]
        header += [Term(f"{term.words} %", "%", term.symbol) for term in outcomes]
    return header


def _policy_cells(result: dict[str, Cell]) -> list[str]:
    """The case, or else why there is none; then the price, the cycle time and the profit."""
    return [
        _as_text(result["case"]) if result["status"] == "optimal" else result["status"],
        prose.price(result["price"]),
        prose.years(result["cycle_time"]),
        prose.number(result["profit"]),
    ]


def _as_text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _signed(change: float) -> str:
    """A change to two decimals, with its sign unless it rounds to zero."""
    if math.isnan(change):
        return "-"
    if round(change, 2) == 0:
        return "0.00"
    return f"{change:+.2f}"
