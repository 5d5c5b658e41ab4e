"""The search of `solve` for a block of rows with added constraints, added costs or wider inputs.

1. Screen each case of every row on the grid of `solve`.
2. Run the active-set method from each peak. Its end must pass the KKT check, and then IPOPT.
3. A case is empty only if no grid point is feasible and none can be moved near to being so.
4. Report the best case. A row in any doubt is left for the caller to solve by itself: ties, starts
   that disagree, an optimum on the edge of its case, and any row that earns nothing.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.stock import SALES
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array, OverArrays
from ..nlp.piece import Piece
from ..nlp.program import per_program
from ..nlp.search import SCREENING_ERROR
from ..nlp.starts import highest_around, screen
from ..pieces.compiled import GUARDS, CaseProgram
from ..pieces.grid import policy_grids
from ..pieces.models import is_empty_by_terms
from ..pieces.sensitivities import priced_names
from ..solution import QUANTITIES
from .active_set import is_clearly_outside, linearise, maximise
from .kkt import KKTCheck, confirm
from .rows import Columns, Group

_CELLS = 60_000  # of the grids that are screened together, so that they stay in the cache
_MOST_PEAKS = 40
_EDGES = [name for name in (*GUARDS, *CASE_CONSTRAINTS) if not name.startswith("backlog_share")]


class _Peaks(NamedTuple):
    """Starts, each with its row, and a generous guess at what it can reach."""

    owners: Array
    x: Array
    reach: Array
    best_feasible: Array
    """Of each row."""


class _Optima(NamedTuple):
    """One case's best point in each row. Profit is −inf where the case is empty."""

    x: Array
    profit: Array
    is_sure: Array
    multipliers: Array
    iterations: Array


def can_solve_together(program: CaseProgram) -> bool:
    """The model must be smooth, in the policy alone, with the paper's demand and no equality.

    A row that no variable moves, as D ≤ P where P is infinite, is left to `solve` too.
    """
    has_more = program.added or len(program.switches) or (program.equality | program.constant).any()
    has_warnings = program.activity and program.activity.warnings
    is_custom = program.is_integrated or "price_ceiling" in program.inputs
    return not (has_more or has_warnings or is_custom)


def solve_extended(cases: list[Piece], inputs: Columns) -> Iterator[Group]:
    """For columns of inputs and Params. `cases` are those of any one of the rows."""
    programs = [case.program for case in cases]
    values = [_values(case, inputs) for case in cases]
    optima = list(map(_optimise, programs, values))
    profits = np.array([case.profit for case in optima])
    second, best = np.sort(profits, axis=0)[-2:]
    is_sure = np.all([case.is_sure for case in optima], axis=0)
    is_sure &= (best > 0) & (second < best * (1 - KKT_TOLERANCE))
    iterations = np.sum([case.iterations for case in optima], axis=0)
    for k, program in enumerate(programs):
        if len(rows := np.flatnonzero(is_sure & (profits.argmax(axis=0) == k))):
            own = _Optima(*(part[rows] for part in optima[k]))
            is_plain, columns = _describe(program, own, values[k][rows])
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


def _bounds(program: CaseProgram, values: Array) -> tuple[Array, Array]:
    shape = len(values), len(program.variables)
    lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
    at_zero = np.array([program.bound_rows(row)[0] for row in values])
    for row, column, sign in program.bounds:
        side, tighter = (lower, np.maximum) if sign > 0 else (upper, np.minimum)
        side[:, column] = tighter(side[:, column], -sign * at_zero[:, row])
    return lower, upper


@np.errstate(all="ignore")
def _optimise(program: CaseProgram, values: Array) -> _Optima:
    count, (lower, upper) = len(values), _bounds(program, values)
    nothing = np.full(count, -np.inf), np.ones(count, bool), np.zeros((count, len(program.rows)))
    optima = _Optima(np.ones(lower.shape), *nothing, np.zeros(count))
    is_empty = is_empty_by_terms(program.case, dict(zip(program.inputs, values.T, strict=True)))
    if not len(rows := np.flatnonzero((lower <= upper).all(axis=1) & ~np.array(is_empty))):
        return optima
    size = max(_CELLS // (775 * 2 ** bool(program.activity) * 4 ** (lower.shape[1] - 2)), 1)
    chunks = np.split(rows, range(size, len(rows), size))
    parts = [_peaks(program, chunk, values[chunk], lower[chunk], upper[chunk]) for chunk in chunks]
    owners, starts, reach, feasible = map(np.concatenate, zip(*parts, strict=True))
    optima.is_sure[rows] = np.isin(
        np.bincount(owners, minlength=count)[rows], range(1, _MOST_PEAKS)
    )

    is_outside = reach == -np.inf
    is_far = is_clearly_outside(program, starts[is_outside], values[owners[is_outside]])
    optima.is_sure[owners[is_outside][~is_far]] = False
    known = np.full(count, -np.inf)
    known[rows] = feasible
    keep = ~is_outside & optima.is_sure[owners] & _has_a_chance(reach, known[owners])
    optima.is_sure[rows] &= (feasible == -np.inf) | np.isin(rows, owners[keep])
    if not len(owners := owners[keep]):
        return optima
    ends = maximise(program, starts[keep], values[owners], lower[owners], upper[owners])
    np.maximum.at(optima.profit, owners[ends.passed], ends.profit[ends.passed])
    best = optima.profit[owners]
    is_rival = _has_a_chance(reach[keep], best)
    disagrees = (ends.profit > 0) & (ends.profit < best - 1e-7 * np.abs(best))
    optima.is_sure[owners[is_rival & (~ends.passed | (disagrees & bool(program.activity)))]] = False
    optima.is_sure[rows] &= feasible <= optima.profit[rows] + KKT_TOLERANCE * np.nan_to_num(
        np.abs(feasible)
    )

    winners = np.flatnonzero(ends.passed & (ends.profit == best) & optima.is_sure[owners])
    winners = winners[np.unique(owners[winners], return_index=True)[1]]
    if len(rows := owners[winners]):
        optima.x[rows], optima.multipliers[rows] = ends.x[winners], ends.multipliers[winners]
        at = linearise(program, optima.x[rows], values[rows])
        rates, passed = optima.multipliers[rows].T, np.ones(len(rows), bool)
        checked = KKTCheck(at.profit, passed, at.profit_scale, at.row_scale.T, rates > 0, rates)
        verdict = confirm(program, optima.x[rows].T, values[rows].T, checked, at.x_scale.T)
        optima.is_sure[rows], optima.iterations[rows] = verdict
    return optima


def _has_a_chance(reach: Array, best: Array) -> Array:
    return np.asarray(~(reach < best - SCREENING_ERROR * np.abs(best)))


@per_program
def _survey(program: CaseProgram) -> OverArrays:
    """As `Program.survey`, less the simple bounds, within which the grid lies."""
    rows = np.flatnonzero(program.general).tolist()
    shares = program.slack[rows] / (program.magnitude[rows] + 1e-300)
    return program.over_arrays(program.objective, shares)


def _peaks(program: CaseProgram, rows: Array, values: Array, lower: Array, upper: Array) -> _Peaks:
    """Where a row has no feasible point, the peaks are of least violation, and reach −inf."""
    columns = policy_grids(program, values.T, lower.T, upper.T)
    layers = columns[0].shape[2] // len(rows)
    along = np.tile(values.T, layers)

    def survey(columns: Any, places: Any) -> tuple[Array, Array]:
        table = _survey(program).table(*columns, *along[:, places])
        return table[0], np.moveaxis(table[1:], 0, -1)

    def violations(slack: Array) -> Array:
        broken = np.maximum(-slack, 0)
        broken[np.isnan(broken)] = np.inf
        return broken

    points, *tables = screen(columns, survey, violations, is_one_problem=False)
    merits, feasible, violation = (t.reshape(*t.shape[:2], layers, len(rows)) for t in tables)
    is_outside = merits.max(axis=(0, 1, 2)) == -np.inf
    merits = np.where(is_outside, -violation, merits)
    merit = merits.max(axis=2)
    is_peak = (merit >= highest_around(merit)) & (merit > -np.inf)
    is_peak[1:] &= merit[1:] != merit[:-1]  # the grid repeats itself where a range is narrow
    is_peak[:, 1:] &= merit[:, 1:] != merit[:, :-1]
    own, i, j = np.nonzero(is_peak.transpose(2, 0, 1))
    x = points[i, j, merits[i, j, :, own].argmax(axis=1) * len(rows) + own]
    fall = merit + highest_around(np.where(merit > -np.inf, -merit, -np.inf))
    reach = merit[i, j, own] + np.where(fall[i, j, own] > 0, fall[i, j, own], np.inf)
    reach[is_outside[own]] = -np.inf
    return _Peaks(
        rows[own], np.clip(x, lower[own], upper[own]), reach, feasible.max(axis=(0, 1, 2))
    )


def _describe(program: CaseProgram, optima: _Optima, values: Array) -> tuple[Array, Columns]:
    """Which optima need no closer look, and the result columns of all."""
    reports = [program.report(x, own) for x, own in zip(optima.x, values, strict=True)]
    reported = {name: np.array([report[name] for report in reports]) for name in program.reported}
    binds = linearise(program, optima.x, values).slack <= KKT_TOLERANCE
    is_plain = (binds == (optima.multipliers > 0)).all(axis=1)
    is_plain &= ~binds[:, np.isin(program.names, _EDGES)].any(axis=1)
    is_plain &= reported["demand"] * optima.x[:, 0] > 1e-5 * optima.profit  # or it sells nothing
    binds &= ~np.char.startswith(program.names, "backlog_share.")
    shown = [*QUANTITIES, *(("stockout_time", *SALES) if "shortage" in program.flows else ())]
    shown += [f"{group}.{name}" for group, names in program.groups.items() for name in names]
    return is_plain, {
        "status": np.full(len(values), "optimal", object),
        "case": np.full(len(values), program.case),
        "price": optima.x[:, 0],
        "cycle_time": optima.x[:, 1],
        "profit": optima.profit,
        "binding": np.array([" ".join(dict.fromkeys(program.names[on])) for on in binds], object),
        **{name: reported[name] + 0.0 for name in shown},
        **{f"annual_cash_flows.{n}": reported[n] / reported["years"] for n in program.flows},
        **{
            f"shadow_prices.{name}": optima.multipliers[:, program.names == name].sum(axis=1) + 0.0
            for name in priced_names(program.names.tolist())
        },
    }
