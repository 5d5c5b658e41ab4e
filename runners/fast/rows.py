"""Thousands of unextended scenarios at once, by Newton's method, with every answer checked."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...formulation.integrals import Regime
from ...formulation.scenario import DEFAULTS, LIMITS, WIDER, scenario_at
from ..nlp import LOCK
from ..nlp.numeric import Array, OverArrays
from ..nlp.referee import EXACT
from ..nlp.search import TIE
from ..pieces.compiled import GUARDS, CaseProgram, program_of
from ..pieces.conclusion import UNPROFITABLE
from ..pieces.models import Models
from ..pieces.worth import priced_names
from ..solution import QUANTITIES
from .newton import climb
from .starts import grid_starts

_STATIONARY = 1e-6


class _Peaks(NamedTuple):
    """One case's best point in each scenario. Profit is −inf where the case is empty."""

    points: Array
    profit: Array
    sound: Array
    binding: Array
    shadow_prices: Array
    iterations: Array


def solve_many(inputs: dict[str, Array]) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Groups of rows and their result columns, from columns of valid inputs (NaN: no limit).

    Rows that are infeasible, or whose optimum fails the check, are in no group.
    """
    for rows, programs, values in _by_shape(inputs):
        with LOCK:
            groups = list(_conclude(programs, values))
        yield from ((rows[group], columns) for group, columns in groups if len(group))


def many_starts(inputs: dict[str, Array]) -> dict[int, list[Array]]:
    """For each row, the grid's peaks in each case. Together they cost far less than one by one."""
    peaks: dict[int, list[Array]] = {}
    for rows, programs, values in _by_shape(inputs):
        for program in programs:
            with LOCK:
                owners, points = grid_starts(program, values)
            for i, row in enumerate(rows.tolist()):
                peaks.setdefault(row, []).append(points[owners == i])
    return peaks


def _by_shape(inputs: dict[str, Array]) -> Iterator[tuple[Array, list[CaseProgram], Array]]:
    """Rows that share their three programs, and their values of those programs' inputs."""
    traits = [*Regime.of_inputs(inputs), inputs["procurement"] == "lot"]
    traits += [np.isnan(inputs[name]) for name in LIMITS]
    is_papers = np.all(
        [(inputs[n] == DEFAULTS[n]) | (inputs[n] != inputs[n]) for n in WIDER], axis=0
    )
    shapes = 2 ** np.arange(len(traits)) @ np.array(traits)
    for shape in np.unique(shapes[is_papers]):
        rows = np.flatnonzero(is_papers & (shapes == shape))
        with LOCK:
            programs = list(map(program_of, Models().instances(scenario_at(inputs, rows[0]))))
        yield rows, programs, np.column_stack([inputs[name][rows] for name in programs[0].inputs])


def _conclude(
    programs: list[CaseProgram], values: Array
) -> Iterator[tuple[Array, dict[str, Array]]]:
    peaks = [_peaks(program, values) for program in programs]
    profits = np.array([peak.profit for peak in peaks])
    best, iterations = profits.max(axis=0), sum(peak.iterations for peak in peaks)
    sound = np.all([peak.sound for peak in peaks], axis=0) & np.isfinite(best)
    losing = np.flatnonzero(sound & (best <= 0))
    words = {"status": np.array("unprofitable"), "message": np.array(UNPROFITABLE)}
    yield losing, words | {"iterations": np.asarray(iterations)[losing]}
    tied = profits >= best * (1 - TIE)
    for k, (program, peak) in enumerate(zip(programs, peaks, strict=True)):
        at_guard = peak.binding[np.isin(program.names, GUARDS)].any(axis=0)
        rows = np.flatnonzero(sound & (best > 0) & (tied.argmax(axis=0) == k) & ~at_guard)
        price, cycle = peak.points[rows].T
        levels = _functions(program)[1](price, cycle, *values[rows].T)
        reported = dict(zip(program.reported, levels, strict=True))
        patterns, which = np.unique(peak.binding[:, rows].T, axis=0, return_inverse=True)
        binding = np.array([" ".join(program.names[pattern]) for pattern in patterns], object)
        columns = {
            "status": np.array("optimal"),
            "case": np.array(program.case),
            "price": price,
            "cycle_time": cycle,
            "profit": peak.profit[rows],
            **{name: reported[name] for name in QUANTITIES},
            **{f"annual_cash_flows.{name}": reported[name] / cycle for name in program.flows},
            "binding": binding[which.ravel()],
            "iterations": np.asarray(iterations)[rows],
        }
        for name in priced_names(program.names.tolist()):
            rates = [
                p.shadow_prices[c.names == name][0] for c, p in zip(programs, peaks, strict=True)
            ]
            columns[f"shadow_prices.{name}"] = np.where(tied, rates, 0).max(axis=0)[rows]
        yield rows, columns


def _peaks(program: CaseProgram, values: Array) -> _Peaks:
    count, conditions = len(values), len(program.conditions)
    owners, starts = grid_starts(program, values)
    peaks = _Peaks(
        points=np.ones((count, 2)),
        profit=np.full(count, -np.inf),
        sound=np.ones(count, bool),
        binding=np.zeros((conditions, count), bool),
        shadow_prices=np.zeros((conditions, count)),
        iterations=np.zeros(count),
    )
    if not len(owners):
        return peaks
    end = climb(program, values[owners], starts)
    order = np.lexsort((-end.profit, owners))
    rows, first = np.unique(owners[order], return_index=True)
    points = end.points[order[first]]
    peaks.points[rows], peaks.profit[rows] = points, end.profit[order[first]]
    checked = _check(program, points, values[rows])
    peaks.sound[rows], peaks.binding[:, rows], peaks.shadow_prices[:, rows] = checked
    peaks.sound[owners[~end.converged | np.isnan(end.profit)]] = False
    peaks.iterations[:] = np.bincount(owners, end.iterations, count)
    return peaks


@np.errstate(all="ignore")
def _check(program: CaseProgram, points: Array, values: Array) -> tuple[Array, Array, Array]:
    """Whether each point meets the model's own KKT conditions; what binds; the shadow prices.

    With two variables, at most two binding conditions are needed to balance the gradient. Every
    such choice is tried, and a shadow price is the least multiplier among those that do.
    """
    outputs = np.array(_functions(program)[0](*points.T, *values.T))
    profit, gradient, curvature = outputs[0], outputs[1:3], outputs[3:5]
    slack, magnitude, by_price, by_cycle = np.split(outputs[5:], 4)
    size = np.maximum(np.abs(by_price) + np.abs(by_cycle), magnitude)
    size[size == 0] = 1
    binding = slack <= EXACT * size
    scale = np.maximum(np.maximum(np.abs(gradient), np.abs(curvature)), 1e-3 * np.abs(profit))
    pull, normals = gradient / scale, np.stack([by_price, by_cycle], axis=1) / scale
    least = np.where(np.abs(pull).max(axis=0) <= _STATIONARY, 0, np.full(slack.shape, np.inf))
    candidates = np.flatnonzero(binding.any(axis=1))
    for basis in (*combinations(candidates, 1), *combinations(candidates, 2)):
        at = np.flatnonzero(binding[list(basis)].all(axis=0))
        g, u, v = pull[:, at], normals[basis[0]][:, at], normals[basis[-1]][:, at]
        if len(basis) == 1:
            weights = np.array([-(g * u).sum(axis=0) / (u * u).sum(axis=0)])
        else:
            weights = np.array([_cross(v, g), _cross(g, u)]) / _cross(u, v)
        weights = np.maximum(weights, 0)
        rest = g + sum(weight * normal for weight, normal in zip(weights, (u, v), strict=False))
        balanced = np.abs(rest).max(axis=0) <= _STATIONARY
        multipliers = np.zeros((len(slack), balanced.sum()))
        multipliers[list(basis)] = weights[:, balanced]
        least[:, at[balanced]] = np.minimum(least[:, at[balanced]], multipliers)
    feasible = (slack >= -EXACT / 1000 * size).all(axis=0)
    return feasible & np.isfinite(least).all(axis=0), binding, least


def _cross(u: Array, v: Array) -> Array:
    return u[0] * v[1] - u[1] * v[0]


def _functions(program: CaseProgram) -> tuple[OverArrays, OverArrays]:
    """What `_check` reads, by the logarithms of price and cycle time; and what is reported."""
    if "many" not in program.cache:
        x, arguments = program.x, ca.vertcat(program.x, program.p)
        hessian, gradient = ca.hessian(program.goal, x)
        jacobian = ca.jacobian(program.slack, x) @ ca.diag(x)
        slopes = [program.goal, gradient * x, ca.diag(hessian) * x**2]
        slopes += [program.slack, program.magnitude, ca.vec(jacobian)]
        reported = list(program.reported.values())
        program.cache["many"] = tuple(
            OverArrays(arguments, ca.vertcat(*o)) for o in (slopes, reported)
        )
    functions: tuple[OverArrays, OverArrays] = program.cache["many"]
    return functions
