"""A sweep as a short table, for the terminal or for print."""

from typing import TYPE_CHECKING, Any

from ..output import prose
from ..output.printed import ShortTable, Term, term_for
from .percent import CHANGE, IN_PERCENT

if TYPE_CHECKING:
    import pandas as pd

PRICE, CYCLE = Term("Price", "Price", "p"), Term("Cycle (yr)", "Cycle", "T")
PROFIT, _LOT = Term("Profit a year", "Profit", "Π"), Term("Lot", "Lot", "Q")


def short_sweep(frame: "pd.DataFrame", names: list[str]) -> ShortTable:
    """What varied, then the policy. In a table of per cent, the changes in it too."""
    is_single, is_percent = "varied" in frame, CHANGE in frame
    header: list[object] = ["Input", "Value"] if is_single else [*map(term_for, names)]
    header += ["Case", PRICE, CYCLE, PROFIT]
    if is_percent:
        header.insert(1, "Change")
        header += [Term(f"{t.words} %", "%", t.symbol) for t in (PRICE, CYCLE, _LOT, PROFIT)]
    rows: list[list[object]] = []
    groups, before = list[int](), None
    for row in frame.to_dict("records"):
        if is_single:
            name = row["varied"]
            given = [term_for(name) if name != before else "", _plain(row.get(name, ""))]
            groups += [len(rows)] * (before not in (None, name))
            before = name
        else:
            given = [_plain(row[name]) for name in names]
        if is_percent:
            given.insert(1, f"{row[CHANGE]:+g}%" if row[CHANGE] else "")
        case = _plain(row["case"]) if row["status"] == "optimal" else row["status"]
        policy = (
            prose.price(row["price"]),
            prose.years(row["cycle_time"]),
            prose.number(row["profit"]),
        )
        changes = [_signed(row[f"{CHANGE}.{name}"]) for name in IN_PERCENT if is_percent]
        rows.append([*given, case, *policy, *changes])
    return ShortTable(header, rows, "l" + "r" * (len(header) - 1), groups)


def _plain(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _signed(change: float) -> str:
    return "-" if change != change else f"{change:+.2f}" if round(change, 2) else "0.00"
