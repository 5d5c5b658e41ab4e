"""The search of `solve` for a block of rows with added constraints, added costs or wider inputs.

1. Screen each case of every row on the grid of `solve`.
2. Run the active-set method from each peak. Its end must pass the KKT check, and then IPOPT.
3. A case is empty only if no grid point is feasible and none can be moved near to being so.
4. Report the best case. A row in any doubt is left for the caller to solve by itself: ties, starts
   that disagree, a grid that needs refining, an optimum on the edge of its case, and any row that
   earns nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.stock import SALES
from ..nlp.kkt import KKT_TOLERANCE, judge
from ..nlp.numeric import Array
from ..nlp.peaks import Peaks, find_peaks, has_a_chance, is_rough_around
from ..nlp.piece import Piece
from ..pieces.compiled import GUARDS, CaseProgram
from ..pieces.grid import policy_grid
from ..pieces.models import is_empty_by_terms
from ..solution import QUANTITIES
from .active_set import is_clearly_outside, maximise
from .optima import Optima
from .rows import Columns, Group

_CELLS = 60_000  # of the grids that are screened together, so that they stay in the cache
_SAME_OPTIMUM = 1e-7  # relative; starts that end closer in profit agree
_EDGES = [name for name in (*GUARDS, *CASE_CONSTRAINTS) if not name.startswith("backlog_share")]


def can_solve_together(program: CaseProgram) -> bool:
    """The model must be smooth, in the policy alone, with the paper's demand and no equality."""
    has_more = program.added or len(program.switches) or program.equality.any()
    has_warnings = program.activity and program.activity.warnings
    is_custom = program.is_integrated or program.is_periodic or "price_ceiling" in program.inputs
    return not (has_more or has_warnings or is_custom)


def solve_extended(cases: list[Piece], inputs: Columns) -> Iterator[Group]:
    """For columns of inputs and Params. `cases` are those of any one of the rows."""
    tables = [replace(case, values=_values(case, inputs)) for case in cases]
    optima = list(map(_optimise, tables))
    profits = np.array([case.profit for case in optima])
    second, best = np.sort(profits, axis=0)[-2:]
    is_sure = np.all([case.is_sure for case in optima], axis=0)
    is_sure &= (best > 0) & (second < best * (1 - KKT_TOLERANCE))
    iterations = np.sum([case.iterations for case in optima], axis=0)
    for k, table in enumerate(tables):
        if len(rows := np.flatnonzero(is_sure & (profits.argmax(axis=0) == k))):
            is_plain, columns = _describe(table, optima[k], rows)
            columns["iterations"] = iterations[rows]
            yield rows[is_plain], {name: column[is_plain] for name, column in columns.items()}


def _values(case: Piece, inputs: Columns) -> Array:
    program = case.program
    written = program.activity.written if program.activity else ()
    values = np.tile(case.values, (len(inputs["unit_cost"]), 1))
    for j, name in enumerate(program.inputs):
        if name in inputs and (name not in written or name in program.activity.declared):
            values[:, j] = np.where(np.isnan(inputs[name]), values[:, j], inputs[name])
    return values


@np.errstate(all="ignore")
def _optimise(table: Piece) -> Optima:
    """Steps 1 to 3 for one case."""
    program = table.program
    optima = Optima.empty(program, len(table.values))
    levels = dict(zip(program.inputs, table.values.T, strict=True))
    rows = np.flatnonzero(~(table.bounds_cross | is_empty_by_terms(program.case, levels)))
    if not len(rows):
        return optima
    table = table.take(rows)
    peaks = _peaks(table)
    is_empty = _is_clearly_empty(table, peaks)
    is_solved, x = _climb(table, peaks)
    if is_solved.any():
        is_solved[is_solved] = ~is_rough_around(table.take(is_solved), x[is_solved])
    is_solved &= ~peaks.is_rough
    optima.is_sure[rows] = is_solved | (is_empty & ~peaks.is_rough)
    optima.accept(rows[is_solved], table.take(is_solved), x[is_solved])
    return optima


def _peaks(table: Piece) -> Peaks:
    """Of all rows, a few at a time."""
    grid, count = policy_grid(table), len(table.values)
    shape = np.broadcast_shapes(*(axis.shape for axis in grid.values()))
    grid = {name: np.broadcast_to(axis, (*axis.shape[:-1], count)) for name, axis in grid.items()}
    size, parts = max(_CELLS // math.prod(shape[:-1]), 1), []
    for rows in np.split(np.arange(count), range(size, count, size)):
        part = find_peaks(table.take(rows), {name: axis[..., rows] for name, axis in grid.items()})
        parts.append(part._replace(row=rows[part.row]))
    return Peaks(*map(np.concatenate, zip(*parts, strict=True)))


def _is_clearly_empty(table: Piece, peaks: Peaks) -> Array:
    """For each row, whether no point is feasible and none of the nearest can be moved close."""
    is_outside = peaks.is_outside[peaks.row]
    rows = peaks.row[is_outside]
    is_empty = np.isin(np.arange(len(table.values)), rows)
    is_empty[rows[~is_clearly_outside(table.take(rows), peaks.x[is_outside])]] = False
    return is_empty


def _climb(table: Piece, peaks: Peaks) -> tuple[Array, Array]:
    """For each row, whether every peak with a chance led to a checked optimum; and the best."""
    count, known = len(table.values), peaks.best_feasible
    is_start = ~peaks.is_outside[peaks.row] & has_a_chance(peaks.screened_value, known[peaks.row])
    rows = peaks.row[is_start]
    starts = table.take(rows)
    ends = judge(starts, maximise(starts, peaks.x[is_start]))
    profit, best = np.where(ends.fault == 0, ends.objective, -np.inf), np.full(count, -np.inf)
    np.maximum.at(best, rows, profit)
    is_solved = (best > -np.inf) & (best >= known - KKT_TOLERANCE * np.abs(best))

    disagrees = (profit > 0) & (profit < best[rows] * (1 - _SAME_OPTIMUM))
    is_in_doubt = (ends.fault != 0) | (disagrees & bool(table.program.activity))
    is_solved[rows[is_in_doubt & has_a_chance(peaks.screened_value[is_start], best[rows])]] = False
    x, winners = np.ones(table.lower.shape), np.flatnonzero(profit == best[rows])
    solved, first = np.unique(rows[winners], return_index=True)
    x[solved] = ends.x[winners[first]]
    return is_solved, x


def _describe(table: Piece, optima: Optima, rows: Array) -> tuple[Array, Columns]:
    """Which of these rows' optima need no closer look, and the result columns of all."""
    program, x, profit = table.program, optima.x[rows], optima.profit[rows]
    reported = dict(zip(program.reported, program.reports(x, table.values[rows]).T, strict=True))
    binds = optima.binds[rows] & ~np.char.startswith(program.names, "backlog_share.")
    is_plain = ~binds[:, np.isin(program.names, _EDGES)].any(axis=1)
    is_plain &= reported["demand"] * x[:, 0] > 1e-5 * profit  # or it sells nothing
    shown = [*QUANTITIES, *(("stockout_time", *SALES) if "shortage" in program.flows else ())]
    shown += [f"{group}.{name}" for group, names in program.groups.items() for name in names]
    return is_plain, {
        "status": np.full(len(rows), "optimal", object),
        "case": np.full(len(rows), program.case),
        "price": x[:, 0],
        "cycle_time": x[:, 1],
        "profit": profit,
        "binding": np.array([" ".join(dict.fromkeys(program.names[on])) for on in binds], object),
        **{name: reported[name] + 0.0 for name in shown},
        **{f"annual_cash_flows.{n}": reported[n] / reported["years"] for n in program.flows},
        **{f"shadow_prices.{name}": rates[rows] for name, rates in optima.shadow_prices.items()},
    }
