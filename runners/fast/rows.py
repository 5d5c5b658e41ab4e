"""Thousands of unextended scenarios at once, by Newton's method, with every answer checked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.integrals import Regime
from ...formulation.scenario import DEFAULTS, WIDER, scenario_at
from ..nlp import LOCK
from ..nlp.conflict import deletion_filter, explain_conflict
from ..nlp.numeric import Array
from ..nlp.search import TIE, SearchOptions
from ..pieces.compiled import GUARDS, CaseProgram
from ..pieces.models import Models
from ..pieces.sensitivities import priced_names
from ..solution import QUANTITIES, UNPROFITABLE
from .confirm import confirm, seem_empty
from .kkt import check
from .newton import climb
from .region import region_of
from .starts import grid_starts

Group = tuple[Array, dict[str, Array]]
"""Some rows, and their result columns."""

_NO_LIMIT = {"min_price": 0.0, "max_price": 1e100, "min_cycle_time": 0.0, "max_lot_size": 1e100}


class _Peaks(NamedTuple):
    """One case's best point in each scenario. Profit is −inf where the case is empty."""

    points: Array
    profit: Array
    sound: Array
    binding: Array
    shadow_prices: Array
    iterations: Array


def solve_many(
    inputs: dict[str, Array], second_opinion: SearchOptions | None = None
) -> Iterator[Group]:
    """Results for columns of valid inputs (NaN: no limit). A row in any doubt is in no group.

    For a `second_opinion` the grid is finer, IPOPT must accept each case's optimum, and the engine
    must find each empty case empty. Only then is a row called infeasible.
    """
    for rows, programs, values in _by_shape(inputs):
        with LOCK:
            groups = list(_conclude(programs, values, second_opinion))
        for group, columns in groups:
            for name in _NO_LIMIT:
                is_set = ~np.isnan(inputs[name][rows[group]])
                if (
                    rate := columns.pop(f"shadow_prices.{name}", None)
                ) is not None and is_set.any():
                    columns[f"shadow_prices.{name}"] = np.where(is_set, rate, np.nan)
            yield rows[group], columns


def _by_shape(inputs: dict[str, Array]) -> Iterator[tuple[Array, list[CaseProgram], Array]]:
    """Rows that share their three programs, and a column of those programs' inputs for each.

    A row with any limit gets them all, so that there are few shapes.
    """
    is_limited = ~np.all([np.isnan(inputs[name]) for name in _NO_LIMIT], axis=0)
    traits = [is_limited, *Regime.of_inputs(inputs), inputs["procurement"] == "lot"]
    is_papers = np.all(
        [(inputs[n] == DEFAULTS[n]) | (inputs[n] != inputs[n]) for n in WIDER], axis=0
    )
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
    peaks = [_peaks(program, values, second_opinion) for program in programs]
    profits = np.array([peak.profit for peak in peaks])
    best, iterations = profits.max(axis=0), np.sum([peak.iterations for peak in peaks], axis=0)
    sound = np.all([peak.sound for peak in peaks], axis=0)
    if second_opinion:
        rows = np.flatnonzero(sound & (best == -np.inf))
        messages = [explain_conflict(_conflict(programs, values[:, row])) for row in rows]
        yield rows, {"status": np.array("infeasible"), "message": np.array(messages, object)}
    rows = np.flatnonzero(sound & (best > -np.inf) & (best <= 0))
    words = {"status": np.array("unprofitable"), "message": np.array(UNPROFITABLE)}
    yield rows, words | {"iterations": iterations[rows]}
    tied = profits >= best * (1 - TIE)
    rates = {
        name: np.max(
            [
                peak.shadow_prices[program.names == name][0] * ties
                for program, peak, ties in zip(programs, peaks, tied, strict=True)
            ],
            axis=0,
        )
        for name in priced_names(programs[0].names.tolist())
    }
    for k, (program, peak) in enumerate(zip(programs, peaks, strict=True)):
        at_guard = peak.binding[np.isin(program.names, GUARDS)].any(axis=0)
        rows = np.flatnonzero(sound & (best > 0) & (tied.argmax(axis=0) == k) & ~at_guard)
        if len(rows):
            columns = _describe(program, peak, rows, values) | {"iterations": iterations[rows]}
            yield rows, columns | {f"shadow_prices.{n}": rate[rows] for n, rate in rates.items()}


def _describe(program: CaseProgram, peak: _Peaks, rows: Array, values: Array) -> dict[str, Array]:
    if "reported" not in program.cache:
        names = [*QUANTITIES, *program.flows]
        program.cache["reported"] = program.over_arrays(*map(program.reported.get, names))
    price, cycle = peak.points.take(rows, axis=1)
    levels = program.cache["reported"](price, cycle, *values.take(rows, axis=1))
    flows = zip(program.flows, levels[len(QUANTITIES) :], strict=True)
    bits = 2 ** np.arange(len(program.names))
    patterns, which = np.unique(bits @ peak.binding.take(rows, axis=1), return_inverse=True)
    binding = np.array([" ".join(program.names[code & bits > 0]) for code in patterns], object)
    return {
        "status": np.array("optimal", object),
        "case": np.array(program.case),
        "price": price,
        "cycle_time": cycle,
        "profit": peak.profit[rows],
        **dict(zip(QUANTITIES, levels, strict=False)),
        **{f"annual_cash_flows.{name}": level / cycle for name, level in flows},
        "binding": binding[which],
    }


def _peaks(program: CaseProgram, values: Array, second_opinion: SearchOptions | None) -> _Peaks:
    count, conditions = values.shape[1], len(program.rows)
    owners, starts = grid_starts(program, values, density=3 if second_opinion else 1)
    peaks = _Peaks(
        points=np.ones((2, count)),
        profit=np.full(count, -np.inf),
        sound=np.ones(count, bool),
        binding=np.zeros((conditions, count), bool),
        shadow_prices=np.zeros((conditions, count)),
        iterations=np.zeros(count),
    )
    if second_opinion:
        empty = np.bincount(owners, minlength=count) == 0
        peaks.sound[empty] = seem_empty(program, values[:, empty], second_opinion)
    if not len(owners):
        return peaks
    end = climb(program, values.take(owners, axis=1), starts)
    np.fmax.at(peaks.profit, owners, end.profit)
    best = np.flatnonzero(end.profit == peaks.profit[owners])
    best = best[np.diff(owners[best], prepend=-1) != 0]
    rows, points = owners[best], end.points[best].T.copy()
    checked = check(program, points, given := values.take(rows, axis=1))
    peaks.points[:, rows], peaks.profit[rows], peaks.sound[rows] = points, *checked[:2]
    peaks.binding[:, rows] = checked.binding
    peaks.shadow_prices[:, rows] = np.where(checked.sound, checked.shadow_prices, 0)
    peaks.iterations[:] = np.bincount(owners, end.iterations, count)
    if second_opinion:
        peaks.sound[rows], peaks.iterations[rows] = confirm(program, points, given, checked)
    peaks.sound[owners[~end.converged | np.isnan(end.profit)]] = False
    return peaks


def _conflict(programs: list[CaseProgram], values: Array) -> list[str]:
    """The engine's search for a conflict, with the closed form to say what is feasible."""

    def feasible_without(dropped: set[str]) -> bool:
        return any(region_of(p, frozenset(dropped)).prices(*values)[0] for p in programs)

    names = programs[0].names.tolist()
    return deletion_filter(
        [n for n in names if n not in (*GUARDS, *CASE_CONSTRAINTS)], feasible_without
    )
