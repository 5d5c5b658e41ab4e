"""Thousands of unextended scenarios at once, by multistart Newton, with every answer checked.

1. Group the rows that share their three compiled cases.
2. In each case, run the projected Newton method from the peaks of a grid.
3. Put each row's best local optimum in each case through the KKT check.
4. Report the best case. A row in any doubt is left for the caller to solve by itself.

`newton` and `nlp.kkt` give the methods and their references.
"""

from collections.abc import Iterator

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.integrals import Regime
from ...formulation.scenario import DEFAULTS, WIDER, scenario_at
from ..nlp import LOCK
from ..nlp.compiler.program import per_program
from ..nlp.conflict import deletion_filter, explain_conflict
from ..nlp.kkt import judge
from ..nlp.multistart import PieceResult, SearchOptions
from ..nlp.numeric import Array, OverArrays
from ..nlp.piece import Piece
from ..nlp.search import TIE
from ..pieces.compiled import GUARDS, CaseProgram
from ..pieces.grid import policy_grid
from ..pieces.models import Models
from ..solution import QUANTITIES, UNPROFITABLE
from ..solvers.newton import projected_newton
from ..solvers.newton_region import region_of
from .optima import Optima
from .planar_kkt import check_planar_kkt
from .starts import grid_starts

Columns = dict[str, Array]
Group = tuple[Array, Columns]
"""Some rows, and their result columns."""

_NO_LIMIT = {"min_price": 0.0, "max_price": 1e100, "min_cycle_time": 0.0, "max_lot_size": 1e100}


def solve_many(inputs: Columns, second_opinion: SearchOptions | None = None) -> Iterator[Group]:
    """Results for columns of valid inputs (NaN: no limit). A row in any doubt is in no group.

    For a `second_opinion` the grid is finer, IPOPT must accept each case's optimum, and the engine
    must find each empty case empty. Only then is a row called infeasible.
    """
    for rows, programs, values in _by_shape(inputs):
        with LOCK:
            groups = list(_conclude(programs, values, second_opinion))
        for group, columns in groups:
            for name in _NO_LIMIT:
                is_set, key = ~np.isnan(inputs[name][rows[group]]), f"shadow_prices.{name}"
                if (rate := columns.pop(key, None)) is not None and is_set.any():
                    columns[key] = np.where(is_set, rate, np.nan)
            yield rows[group], columns


def _by_shape(inputs: Columns) -> Iterator[tuple[Array, list[CaseProgram], Array]]:
    """Rows that share their three programs, and a column of those programs' inputs for each.

    A row with any limit gets them all, so that there are few shapes.
    """
    is_limited = ~np.all([np.isnan(inputs[name]) for name in _NO_LIMIT], axis=0)
    traits = [is_limited, *Regime.of_inputs(inputs), inputs["procurement"] == "lot"]
    is_default = [(inputs[n] == DEFAULTS[n]) | (inputs[n] != inputs[n]) for n in WIDER]
    is_papers = np.all(is_default, axis=0) & np.isfinite(inputs["production_rate"])
    shapes = 2 ** np.arange(len(traits)) @ np.array(traits)
    filled = inputs | {n: np.nan_to_num(inputs[n], nan=level) for n, level in _NO_LIMIT.items()}
    for shape in np.flatnonzero(np.bincount(shapes[is_papers])):
        rows = np.flatnonzero(is_papers & (shapes == shape))
        like = scenario_at(inputs, rows[0])
        if is_limited[rows[0]]:
            like = like.replace(**dict.fromkeys(_NO_LIMIT, like.max_cycle_time))
        with LOCK:
            programs = [case.program for case in Models().cases(like)]
        yield rows, programs, np.array([filled[name][rows] for name in programs[0].inputs])


def _conclude(
    programs: list[CaseProgram], values: Array, second_opinion: SearchOptions | None
) -> Iterator[Group]:
    """The rows that are infeasible, those that are unprofitable, and those that each case wins."""
    optima = [_optimise(program, values, second_opinion) for program in programs]
    profits = np.array([case.profit for case in optima])
    best, iterations = profits.max(axis=0), np.sum([case.iterations for case in optima], axis=0)
    passed = np.all([case.is_sure for case in optima], axis=0)
    if second_opinion:
        rows = np.flatnonzero(passed & (best == -np.inf))
        messages = [explain_conflict(_conflict(programs, values[:, row])) for row in rows]
        yield rows, {"status": np.array("infeasible"), "message": np.array(messages, object)}
    rows = np.flatnonzero(passed & (best > -np.inf) & (best <= 0))
    words = {"status": np.array("unprofitable"), "message": np.array(UNPROFITABLE)}
    yield rows, words | {"iterations": iterations[rows]}
    tied = profits >= best * (1 - TIE)
    rates = {}
    for name in optima[0].shadow_prices:
        each = [case.shadow_prices[name] for case in optima]
        rates[f"shadow_prices.{name}"] = (np.array(each) * tied).max(axis=0)
    for k, (program, optimum) in enumerate(zip(programs, optima, strict=True)):
        at_guard = optimum.binds[:, np.isin(program.names, GUARDS)].any(axis=1)
        rows = np.flatnonzero(passed & (best > 0) & (tied.argmax(axis=0) == k) & ~at_guard)
        if len(rows):
            columns = _describe(program, optimum, rows, values) | {"iterations": iterations[rows]}
            yield rows, columns | {name: rate[rows] for name, rate in rates.items()}


@per_program
def _reported(program: CaseProgram) -> OverArrays:
    return program.over_arrays(*map(program.reported.get, [*QUANTITIES, *program.flows]))


def _describe(program: CaseProgram, optimum: Optima, rows: Array, values: Array) -> Columns:
    """The result columns of the rows that this case wins."""
    price, cycle = optimum.x[rows].T.copy()
    levels = _reported(program)(price, cycle, *values.take(rows, axis=1))
    flows = zip(program.flows, levels[len(QUANTITIES) :], strict=True)
    bits = 2 ** np.arange(len(program.names))
    patterns, which = np.unique(optimum.binds[rows] @ bits, return_inverse=True)
    binding = np.array([" ".join(program.names[code & bits > 0]) for code in patterns], object)
    return {
        "status": np.array("optimal", object),
        "case": np.array(program.case),
        "price": price,
        "cycle_time": cycle,
        "profit": optimum.profit[rows],
        **dict(zip(QUANTITIES, levels, strict=False)),
        **{f"annual_cash_flows.{name}": level / cycle for name, level in flows},
        "binding": binding[which],
    }


def _optimise(program: CaseProgram, values: Array, second_opinion: SearchOptions | None) -> Optima:
    """Steps 2 and 3 for one case. `owners` gives the scenario of each start."""
    count = values.shape[1]
    owners, starts = grid_starts(program, values, density=3 if second_opinion else 1)
    optima = Optima.empty(program, count)
    if second_opinion:
        for row in np.flatnonzero(np.bincount(owners, minlength=count) == 0):
            piece = Piece(program, values[:, row], grid=policy_grid, scattered=False)
            optima.is_sure[row] = not PieceResult(piece).find_starts(second_opinion)
    if not len(owners):
        return optima
    end = projected_newton(program, values.take(owners, axis=1), starts)
    np.fmax.at(optima.profit, owners, end.profit)
    best = np.flatnonzero(end.profit == optima.profit[owners])
    best = best[np.diff(owners[best], prepend=-1) != 0]
    rows, points = owners[best], end.points[best]
    if second_opinion:
        table = Piece(program, values.T[rows])
        verdict = judge(table, points)
        passed = optima.is_sure[rows] = verdict.fault == 0
        optima.accept(rows[passed], table.take(passed), verdict.x[passed])
    else:
        checked = check_planar_kkt(program, points.T.copy(), values.take(rows, axis=1))
        optima.x[rows], optima.profit[rows] = points, checked.profit
        optima.is_sure[rows], optima.binds[rows] = checked.passed, checked.binding.T
        for name, rates in optima.shadow_prices.items():
            rates[rows] = np.where(checked.passed, checked.shadow_prices[program.names == name], 0)[
                0
            ]
        optima.iterations[:] = np.bincount(owners, end.iterations, count)
    optima.is_sure[owners[~end.converged | np.isnan(end.profit)]] = False
    return optima


def _conflict(programs: list[CaseProgram], values: Array) -> list[str]:
    """The engine's search for a conflict, with the closed form to say what is feasible."""

    def feasible_without(dropped: set[str]) -> bool:
        return any(region_of(p, frozenset(dropped)).prices(*values)[0] for p in programs)

    limits = [n for n in programs[0].names.tolist() if n not in (*GUARDS, *CASE_CONSTRAINTS)]
    return deletion_filter(limits, feasible_without)
