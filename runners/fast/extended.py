"""The search of `solve` for a block of rows with added constraints, added costs or wider inputs.

1. Search each piece of every row (`block_search.py`). IPOPT confirms the best of each case.
2. Report the best piece. A row in any doubt is left for the caller to solve by itself: ties, an
   optimum on the edge of its case or on a kink, and any row that earns nothing.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.multistart import SearchOptions
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..pieces.compiled import BACKLOG_BOUNDS, GUARDS, CaseProgram
from ..pieces.description import branch_names, is_revenue_negligible
from ..pieces.sensitivities import is_level_across_a_step
from .block_search import can_search_together, search_rows
from .columns import Columns, Group, result_columns
from .optima import Optima

_EDGES = [name for name in (*GUARDS, *CASE_CONSTRAINTS) if name not in BACKLOG_BOUNDS]


def can_solve_together(program: CaseProgram) -> bool:
    """The rows must be fit for the block search, and their results need no words of their own."""
    has_warnings = program.activity and program.activity.warnings
    return can_search_together(program) and not (has_warnings or program.equality.any())


def solve_extended(pieces: list[Piece], inputs: Columns, options: SearchOptions) -> Iterator[Group]:
    """Results for columns of inputs and Params. `pieces` are those of any one of the rows."""
    tables = [replace(piece, values=_table_of_values(piece, inputs)) for piece in pieces]
    optima = [search_rows(table, options) for table in tables]
    _confirm_each_case(tables, optima)
    profits = np.array([found.profit for found in optima])
    second, best = np.sort(profits, axis=0)[-2:]
    has_clear_winner = (best > 0) & (second < best * (1 - KKT_TOLERANCE))
    is_sure = has_clear_winner & np.all([found.is_sure for found in optima], axis=0)
    iterations = np.sum([found.iterations for found in optima], axis=0)
    for number, (table, found) in enumerate(zip(tables, optima, strict=True)):
        rows = np.flatnonzero(is_sure & (profits.argmax(axis=0) == number))
        rows = rows[~_is_on_an_edge(table, found, rows, tables)]
        if not len(rows):
            continue
        columns = result_columns(table.program, found, rows, table.values[rows].T)
        columns["iterations"] = iterations[rows]
        if table.program.activity and any(each.warnings for each in optima):
            columns["warnings"] = np.array(
                [_warnings_of(row, tables, optima) for row in rows.tolist()], object
            )
        if branches := branch_names(table):
            columns["branches"] = np.array("; ".join(branches), object)
        for name, rates in found.shadow_prices.items():
            columns[f"shadow_prices.{name}"] = rates[rows]
        sells = ~is_revenue_negligible(columns["demand"] * columns["price"], columns["profit"])
        yield rows[sells], {name: c[sells] if c.ndim else c for name, c in columns.items()}


def _confirm_each_case(tables: list[Piece], optima: list[Optima]) -> None:
    """In each row, price the optimum of each case's best branch, and put it to IPOPT."""
    cases = np.array([table.program.case for table in tables])
    profits = np.array([found.profit for found in optima])
    for table, found, case in zip(tables, optima, cases, strict=True):
        is_best = found.profit == profits[cases == case].max(axis=0)
        rows = np.flatnonzero(is_best & (found.profit > -np.inf))
        found.accept(rows, table.take(rows), found.x[rows])


def _warnings_of(row: int, tables: list[Piece], optima: list[Optima]) -> str:
    """As `solve` gives them under an extension."""
    pairs = zip(tables, (found.warnings.get(row) for found in optima), strict=True)
    return "; ".join(f"case {table.program.case}: {text}" for table, text in pairs if text)


def _is_on_an_edge(own: Piece, found: Optima, rows: Array, tables: list[Piece]) -> Array:
    """Whether the optimum of each of the rows is on a guard, or is shared with another piece."""
    program = own.program
    is_on_an_edge = found.binds[rows][:, np.isin(program.names, _EDGES)].any(axis=1)
    is_at_a_step = (found.binds[rows] & program.of_tests).any(axis=1)
    if is_at_a_step.any():
        for other in (table for table in tables if table is not own):
            is_level = is_level_across_a_step(other.take(rows), found.x[rows], found.profit[rows])
            is_on_an_edge |= is_at_a_step & is_level
    return np.asarray(is_on_an_edge)


def _table_of_values(case: Piece, inputs: Columns) -> Array:
    """The case's own values in every row, but for those that the row gives."""
    program = case.program
    activity = program.activity
    overwritten = activity.written - activity.declared.keys() if activity else ()
    values = np.tile(case.values, (len(inputs["unit_cost"]), 1))
    for j, name in enumerate(program.inputs):
        if name in inputs and name not in overwritten:
            values[:, j] = np.where(np.isnan(inputs[name]), values[:, j], inputs[name])
    return values
