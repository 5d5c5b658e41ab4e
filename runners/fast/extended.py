"""The search of `solve` for a block of rows with added constraints, added costs or wider inputs.

1. Screen each case of every row on the grid of `solve`.
2. Run the active-set method from each peak. Its end must pass the KKT check, and then IPOPT.
3. A case is empty only if no grid point is feasible and none can be moved near to being so.
4. Report the best case. A row in any doubt is left for the caller to solve by itself: ties, starts
   that disagree, a grid that needs refining, an optimum on the edge of its case, and any row that
   earns nothing.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.kkt import KKT_TOLERANCE, Fault, judge
from ..nlp.numeric import Array
from ..nlp.peaks import Peaks, has_a_chance, is_rough_around
from ..nlp.piece import Piece
from ..pieces.compiled import BACKLOG_BOUNDS, GUARDS, CaseProgram
from ..pieces.description import is_revenue_negligible
from ..pieces.models import is_empty_by_terms
from .active_set import maximise
from .columns import Columns, Group, result_columns
from .optima import Optima
from .screening import is_clearly_empty, peaks_of_rows

_SAME_OPTIMUM = 1e-7
"""Relative. Starts that end closer in profit agree."""
_EDGES = [name for name in (*GUARDS, *CASE_CONSTRAINTS) if name not in BACKLOG_BOUNDS]


def can_solve_together(program: CaseProgram) -> bool:
    """The model must be smooth, in the policy alone, with the paper's demand and no equality."""
    obstacles = [
        program.added,
        program.switches,
        program.equality.any(),
        program.activity and program.activity.warnings,
        program.is_integrated,
        program.is_periodic,
        "price_ceiling" in program.inputs,
    ]
    return not any(obstacles)


def solve_extended(cases: list[Piece], inputs: Columns) -> Iterator[Group]:
    """Results for columns of inputs and Params. `cases` are those of any one of the rows."""
    tables = [replace(case, values=_table_of_values(case, inputs)) for case in cases]
    optima = [_optimise(table) for table in tables]
    profits = np.array([case.profit for case in optima])
    second, best = np.sort(profits, axis=0)[-2:]
    has_clear_winner = (best > 0) & (second < best * (1 - KKT_TOLERANCE))
    is_sure = has_clear_winner & np.all([case.is_sure for case in optima], axis=0)
    iterations = np.sum([case.iterations for case in optima], axis=0)
    for number, (table, case) in enumerate(zip(tables, optima, strict=True)):
        is_on_an_edge = case.binds[:, np.isin(table.program.names, _EDGES)].any(axis=1)
        rows = np.flatnonzero(is_sure & (profits.argmax(axis=0) == number) & ~is_on_an_edge)
        if not len(rows):
            continue
        columns = result_columns(table.program, case, rows, table.values[rows].T)
        columns["iterations"] = iterations[rows]
        for name, rates in case.shadow_prices.items():
            columns[f"shadow_prices.{name}"] = rates[rows]
        sells = ~is_revenue_negligible(columns["demand"] * columns["price"], columns["profit"])
        yield rows[sells], {name: c[sells] if c.ndim else c for name, c in columns.items()}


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


@np.errstate(all="ignore")
def _optimise(whole_table: Piece) -> Optima:
    """Steps 1 to 3 for one case."""
    program = whole_table.program
    optima = Optima.empty(program, len(whole_table.values))
    levels = dict(zip(program.inputs, whole_table.values.T, strict=True))
    is_known_empty = whole_table.bounds_cross | is_empty_by_terms(program.case, levels)
    rows = np.flatnonzero(~is_known_empty)
    if not len(rows):
        return optima

    table = whole_table.take(rows)
    peaks = peaks_of_rows(table)
    x, is_solved = _solve_from_peaks(table, peaks)
    is_solved &= ~peaks.is_rough
    if is_solved.any():
        needs_refining = is_rough_around(table.take(is_solved), x[is_solved])
        is_solved[is_solved] = ~needs_refining
    optima.is_sure[rows] = is_solved | is_clearly_empty(table, peaks)
    optima.accept(rows[is_solved], table.take(is_solved), x[is_solved])
    return optima


def _solve_from_peaks(table: Piece, peaks: Peaks) -> tuple[Array, Array]:
    """Each row's best local optimum, and whether every peak with a chance led to a checked one."""
    on_grid = peaks.best_feasible
    is_start = ~peaks.is_outside[peaks.row] & has_a_chance(peaks.screened_value, on_grid[peaks.row])
    row_of_start = peaks.row[is_start]
    starts = table.take(row_of_start)
    ends = judge(starts, maximise(starts, peaks.x[is_start]))
    has_passed = ends.fault == Fault.NONE
    profit = np.where(has_passed, ends.objective, -np.inf)

    best = np.full(len(table.values), -np.inf)
    np.maximum.at(best, row_of_start, profit)
    winners = np.flatnonzero(profit == best[row_of_start])
    rows_won, first_winners = np.unique(row_of_start[winners], return_index=True)
    x = np.ones(table.lower.shape)
    x[rows_won] = ends.x[winners[first_winners]]

    is_solved = (best > -np.inf) & (best >= on_grid - KKT_TOLERANCE * np.abs(best))
    # Under an extension, `solve` warns of starts that disagree, so it must be the one to answer.
    disagrees = (profit > 0) & (profit < best[row_of_start] * (1 - _SAME_OPTIMUM))
    is_in_doubt = ~has_passed | (disagrees & bool(table.program.activity))
    could_win = has_a_chance(peaks.screened_value[is_start], best[row_of_start])
    is_solved[row_of_start[is_in_doubt & could_win]] = False
    return x, is_solved
