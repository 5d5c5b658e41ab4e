"""Thousands of unextended scenarios at once, by multistart Newton, with every answer checked.

1. Group the rows that share their three compiled cases.
2. In each case, run the projected Newton method from the peaks of a grid.
3. Put each row's best local optimum in each case through the KKT check.
4. Report the best case. A row in any doubt is left for the caller to solve by itself.

`solvers.newton` and `nlp.kkt` give the methods and their references.
"""

from collections.abc import Iterator

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.integrals import Regime
from ...formulation.scenario import DEFAULTS, WIDER, is_nan, scenario_at
from ..nlp import LOCK
from ..nlp.conflict import deletion_filter, explain_conflict
from ..nlp.kkt import Fault, judge
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.search import TIE
from ..pieces.compiled import GUARDS, CaseProgram
from ..pieces.models import Models
from ..solution import UNPROFITABLE
from ..solvers.newton import projected_newton
from ..solvers.newton_region import region_of
from .columns import Columns, Group, result_columns
from .optima import Optima
from .planar_kkt import check_planar_kkt
from .screening import is_clearly_empty, peaks_of_rows
from .starts import grid_starts

_NO_LIMIT = {"min_price": 0.0, "max_price": 1e100, "min_cycle_time": 0.0, "max_lot_size": 1e100}
"""The value at which each limit never binds."""
_FINER = 3
"""Times as many steps in the grid, for a second opinion."""


def solve_many(inputs: Columns, second_opinion: bool = False) -> Iterator[Group]:
    """Results for columns of valid inputs (NaN: no limit). A row in any doubt is in no group.

    For a `second_opinion` the grid is finer, IPOPT must accept each case's optimum, and the grid
    of `solve` must find each empty case empty. Only then is a row called infeasible.
    """
    for rows, programs, values in _by_shape(inputs):
        with LOCK:
            groups = list(_conclude(programs, values, second_opinion))
        for places, columns in groups:
            _drop_prices_of_absent_limits(columns, inputs, rows[places])
            yield rows[places], columns


def _by_shape(inputs: Columns) -> Iterator[tuple[Array, list[CaseProgram], Array]]:
    """Rows that share their three programs, and a column of those programs' inputs for each.

    A row with any limit gets them all, so that there are few shapes.
    """
    is_default = [(inputs[name] == DEFAULTS[name]) | is_nan(inputs[name]) for name in WIDER]
    has_papers_form = np.isfinite(inputs["production_rate"]) & (inputs["price_sensitivity"] > 0)
    is_papers = np.all(is_default, axis=0) & has_papers_form
    is_limited = ~np.all([np.isnan(inputs[name]) for name in _NO_LIMIT], axis=0)
    traits = [is_limited, *Regime.of_inputs(inputs), inputs["procurement"] == "lot"]
    shapes = 2 ** np.arange(len(traits)) @ np.array(traits)  # the traits as the bits of a number
    limits = {name: np.nan_to_num(inputs[name], nan=level) for name, level in _NO_LIMIT.items()}
    filled = inputs | limits
    for shape in np.flatnonzero(np.bincount(shapes[is_papers])):
        rows = np.flatnonzero(is_papers & (shapes == shape))
        example = scenario_at(inputs, rows[0])
        if is_limited[rows[0]]:  # any valid values will do, since only the shape is kept
            example = example.replace(**dict.fromkeys(_NO_LIMIT, example.max_cycle_time))
        with LOCK:
            programs = [case.program for case in Models().cases(example)]
        yield rows, programs, np.array([filled[name][rows] for name in programs[0].inputs])


def _drop_prices_of_absent_limits(columns: Columns, inputs: Columns, rows: Array) -> None:
    for name in _NO_LIMIT:
        is_set = ~np.isnan(inputs[name][rows])
        rates = columns.pop(f"shadow_prices.{name}", None)
        if rates is not None and is_set.any():
            columns[f"shadow_prices.{name}"] = np.where(is_set, rates, np.nan)


def _conclude(programs: list[CaseProgram], values: Array, second_opinion: bool) -> Iterator[Group]:
    """The rows that are infeasible, those that are unprofitable, and those that each case wins."""
    optima = [_optimise(program, values, second_opinion) for program in programs]
    profits = np.array([case.profit for case in optima])
    best = profits.max(axis=0)
    iterations = np.sum([case.iterations for case in optima], axis=0)
    is_sure = np.all([case.is_sure for case in optima], axis=0)

    if second_opinion:
        rows = np.flatnonzero(is_sure & (best == -np.inf))
        messages = [explain_conflict(_conflict(programs, values[:, row])) for row in rows]
        yield rows, {"status": np.array("infeasible"), "message": np.array(messages, object)}

    rows = np.flatnonzero(is_sure & (best > -np.inf) & (best <= 0))
    words = {"status": np.array("unprofitable"), "message": np.array(UNPROFITABLE)}
    yield rows, words | {"iterations": iterations[rows]}

    # Where cases tie, the first is reported, and a limit is worth the most that any makes of it.
    is_tied = profits >= best * (1 - TIE)
    shared = {"iterations": iterations}
    for name in optima[0].shadow_prices:
        rates = np.array([case.shadow_prices[name] for case in optima])
        shared[f"shadow_prices.{name}"] = (rates * is_tied).max(axis=0)
    for number, (program, case) in enumerate(zip(programs, optima, strict=True)):
        wins = (best > 0) & (is_tied.argmax(axis=0) == number)
        is_at_a_guard = case.binds[:, np.isin(program.names, GUARDS)].any(axis=1)
        rows = np.flatnonzero(is_sure & wins & ~is_at_a_guard)
        if len(rows):
            columns = result_columns(program, case, rows, values.take(rows, axis=1))
            yield rows, columns | {name: column[rows] for name, column in shared.items()}


def _optimise(program: CaseProgram, values: Array, second_opinion: bool) -> Optima:
    """Steps 2 and 3 for one case."""
    count = values.shape[1]
    optima = Optima.empty(program, count, program.names.tolist())
    row_of_start, starts = grid_starts(program, values, density=_FINER if second_opinion else 1)
    if second_opinion:
        without_start = np.flatnonzero(np.bincount(row_of_start, minlength=count) == 0)
        optima.is_sure[without_start] = _is_empty(Piece(program, values.T[without_start]))
    if not len(row_of_start):
        return optima

    end = projected_newton(program, values.take(row_of_start, axis=1), starts)
    np.fmax.at(optima.profit, row_of_start, end.profit)
    winners = np.flatnonzero(end.profit == optima.profit[row_of_start])
    is_first_of_its_row = np.diff(row_of_start[winners], prepend=-1) != 0
    winners = winners[is_first_of_its_row]
    rows = row_of_start[winners]
    if second_opinion:
        _check_in_full(optima, rows, Piece(program, values.T[rows]), end.points[winners])
    else:
        _check_in_the_plane(optima, rows, program, values.take(rows, axis=1), end.points[winners])
        optima.iterations[:] = np.bincount(row_of_start, end.iterations, count)
    has_failed = ~end.converged | np.isnan(end.profit)
    optima.is_sure[row_of_start[has_failed]] = False
    return optima


def _is_empty(table: Piece) -> Array:
    """For each row, whether a case is empty by the model's own conditions."""
    is_empty = table.bounds_cross.copy()
    if not is_empty.all():
        rest = table.take(~is_empty)
        is_empty[~is_empty] = is_clearly_empty(rest, peaks_of_rows(rest))
    return is_empty


def _check_in_full(optima: Optima, rows: Array, table: Piece, points: Array) -> None:
    verdict = judge(table, points)
    has_passed = verdict.fault == Fault.NONE
    optima.is_sure[rows] = has_passed
    optima.accept(rows[has_passed], table.take(has_passed), verdict.x[has_passed])


def _check_in_the_plane(
    optima: Optima, rows: Array, program: CaseProgram, values: Array, points: Array
) -> None:
    checked = check_planar_kkt(program, points.T.copy(), values)
    optima.x[rows] = points
    optima.profit[rows] = checked.profit
    optima.is_sure[rows] = checked.passed
    optima.binds[rows] = checked.binding.T
    names = program.names.tolist()
    for name, rates in optima.shadow_prices.items():
        rates[rows] = np.where(checked.passed, checked.shadow_prices[names.index(name)], 0)


def _conflict(programs: list[CaseProgram], values: Array) -> list[str]:
    """The engine's search for a conflict, with the closed form to say what is feasible."""

    def feasible_without(dropped: set[str]) -> bool:
        regions = (region_of(program, frozenset(dropped)) for program in programs)
        return any(region.prices(*values)[0] for region in regions)

    ours = (*GUARDS, *CASE_CONSTRAINTS)
    suspects = [name for name in programs[0].names.tolist() if name not in ours]
    return deletion_filter(suspects, feasible_without)
