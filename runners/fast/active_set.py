"""An active-set Newton method for many small NLPs of one program: maximise f subject to c ≥ 0.

Each step is that of `nlp.kkt`: a normal step onto the working set, and a tangential step from the
reduced Hessian. A row with a negative multiplier leaves the set, and one that blocks the step joins
it. There is no line search, since starts are peaks of a grid; a point that does not converge
says so. The first axis of every array is the points.

Reference: Nocedal and Wright, Numerical Optimization, sections 16.5 and 18.1.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array, Buffered
from ..nlp.program import per_program
from ..pieces.compiled import CaseProgram

_AT_ONCE = 16  # points in one call of CasADi
_MOST_STEPS = 25
_LONGEST_STEP = 0.5  # in each variable's own size
_CONVERGED = 1e-8
_INSIDE = 4e-15  # active rows are left this slack, so that rounding cannot break them
_FLAT = 1e-7  # relative curvature that rounding could give either sign
_CLEARLY_OUTSIDE = 1e-3


class Local(NamedTuple):
    """Values and slopes, scaled as `Piece.linearise` scales them."""

    profit: Array
    gradient: Array
    hessian: Array
    slack: Array
    jacobian: Array
    x_scale: Array
    row_scale: Array
    profit_scale: Array


class Ends(NamedTuple):
    """Where each start ended. Those that `passed` meet the KKT conditions of a maximum."""

    x: Array
    profit: Array
    passed: Array
    multipliers: Array
    """In the model's own units."""


@per_program
def _compiled(program: CaseProgram) -> Buffered:
    x, multipliers = program.x, ca.SX.sym("m", program.slack.numel())
    jacobian = ca.jacobian(program.slack, x)
    own, gradient = ca.hessian(program.objective, x)
    hessian = own + ca.hessian(ca.dot(multipliers, program.slack), x)[0]
    parts = (
        program.objective,
        gradient,
        ca.diag(own),
        hessian,
        program.slack,
        program.magnitude,
        jacobian.T,
    )
    outputs = ca.densify(ca.veccat(*map(ca.densify, parts)))
    function = ca.Function(
        "local", [ca.vertcat(x, program.p, multipliers)], [outputs], {"cse": True}
    )
    return Buffered(function.map(_AT_ONCE))


def linearise(
    program: CaseProgram, x: Array, values: Array, multipliers: Array | float = 0
) -> Local:
    """The Hessian is the Lagrangian's."""
    (count, n), m = x.shape, len(program.rows)
    given = np.hstack([x, values, np.broadcast_to(multipliers, (count, m))])
    calls = np.resize(given, (-(-count // _AT_ONCE), _AT_ONCE * given.shape[1]))
    table = np.concatenate([_compiled(program)(call)[0] for call in calls])
    table = table.reshape(len(calls) * _AT_ONCE, -1)[:count]
    parts = np.split(table, np.cumsum([1, n, n, n * n, m, m]), axis=1)
    profit, gradient, curvature, hessian, slack, magnitude, jacobian = parts
    x_scale = np.where(np.arange(n) < 2, np.abs(x), 1)  # the backlog share may be zero
    jacobian = jacobian.reshape(count, m, n) * x_scale[:, None]
    row_scale = np.fmax(np.abs(jacobian).sum(axis=2), magnitude)
    row_scale = np.where(row_scale > 0, row_scale, 1)
    change = np.abs(np.hstack([gradient * x_scale, curvature * x_scale**2, 1e-4 * profit]))
    scale = change.max(axis=1, keepdims=True)
    return Local(
        profit[:, 0],
        gradient * x_scale / scale,
        hessian.reshape(count, n, n) * x_scale[:, None] * (x_scale / scale)[:, :, None],
        slack / row_scale,
        jacobian / row_scale[:, :, None],
        x_scale,
        row_scale,
        scale[:, 0],
    )


@np.errstate(all="ignore")
def maximise(
    program: CaseProgram, starts: Array, values: Array, lower: Array, upper: Array
) -> Ends:
    """From each start, within its simple bounds."""
    (count, n), m = starts.shape, len(program.rows)
    ends = Ends(starts.copy(), np.full(count, np.nan), np.zeros(count, bool), np.zeros((count, m)))
    live, working = np.arange(count), np.zeros((count, m), bool)
    for _ in range(_MOST_STEPS):
        local = linearise(program, ends.x[live], values[live], ends.multipliers[live])
        is_sound = np.isfinite(
            local.hessian.sum((1, 2)) + local.jacobian.sum((1, 2)) + local.slack.sum(1)
        )
        live, local = live[is_sound], Local(*(part[is_sound] for part in local))
        if not len(live):
            break
        rows, each = working[live], np.arange(len(live))
        worst = np.where(rows, np.inf, local.slack).argmin(axis=1)
        rows[each, worst] |= (local.slack[each, worst] < 0) & (rows.sum(axis=1) < n)
        step, weights, curvature = _step(local, rows, program.general)
        for _ in range(n):
            if not (leaves := weights.min(axis=1) < 0).any():
                break
            rows[each[leaves], weights[leaves].argmin(axis=1)] = False
            again = _step(Local(*(part[leaves] for part in local)), rows[leaves], program.general)
            step[leaves], weights[leaves], curvature[leaves] = again
        length = np.abs(step).max(axis=1)
        step *= np.minimum(1, _LONGEST_STEP / length)[:, None]
        rates = _times(local.jacobian, step)
        room = np.where(~rows & (rates < 0) & (local.slack >= 0), local.slack / -rates, np.inf)
        blocker, share = room.argmin(axis=1), np.minimum(room.min(axis=1), 1)
        is_blocked = (share < 1) & (length > _CONVERGED)
        crowded = is_blocked & (rows.sum(axis=1) == n)
        rows[each[crowded], np.where(rows, weights, np.inf)[crowded].argmin(axis=1)] = False
        rows[each, blocker] |= is_blocked
        x = ends.x[live] + step * share[:, None] * local.x_scale
        for bound in (lower[live], upper[live]):
            x = np.where(np.abs(x - bound) <= 1e-13 * local.x_scale, bound, x)
        ends.x[live], working[live] = np.clip(x, lower[live], upper[live]), rows
        ends.multipliers[live] = weights * local.profit_scale[:, None] / local.row_scale
        is_done = length <= _CONVERGED
        ends.passed[live] = is_done & (curvature < -_FLAT)
        if not len(live := live[~is_done]):
            break
    there = linearise(program, ends.x, values)
    ends.profit[:] = there.profit
    ends.passed[there.slack.min(axis=1) < -KKT_TOLERANCE / 1000] = False
    return ends


def _step(local: Local, working: Array, general: Array) -> tuple[Array, Array, Array]:
    """The step, the working set's multipliers, and the reduced Hessian's largest eigenvalue."""
    identity = np.eye(n := local.gradient.shape[1])
    each, chosen = (
        np.arange(len(working))[:, None],
        np.argsort(~working, axis=1, kind="stable")[:, :n],
    )
    is_used = working[each, chosen]
    normals = local.jacobian[each, chosen] * is_used[:, :, None]
    gram = normals @ normals.mT + identity * np.where(is_used, 1e-15, 1)[:, None]
    inverse = np.linalg.solve(gram, normals)
    normal = _times(inverse.mT, (_INSIDE * general - local.slack)[each, chosen])
    tangent = identity - normals.mT @ inverse
    reduced = np.nan_to_num(tangent @ local.hessian @ tangent - (identity - tangent))
    curvature, axes = np.linalg.eigh(reduced)
    slope = _times(axes.mT @ tangent, local.gradient + _times(local.hessian, normal))
    step = normal + _times(axes, slope / np.maximum(np.abs(curvature), 1e-10))
    weights = np.zeros(working.shape)
    # Where the step is long or the curvature wrong, the first-order estimate is the safer one.
    is_near = (np.abs(step).max(axis=1) < _LONGEST_STEP) & (curvature[:, -1] < 0)
    pull = local.gradient + _times(local.hessian, step) * is_near[:, None]
    weights[each, chosen] = -_times(inverse, pull)
    return step, weights, curvature[:, -1]


@np.errstate(all="ignore")
def is_clearly_outside(program: CaseProgram, starts: Array, values: Array) -> Array:
    """Whether Gauss–Newton steps on the violations stall far from any feasible point."""
    x, live, before = starts.copy(), np.arange(len(starts)), np.full(len(starts), np.inf)
    is_outside = np.zeros(len(starts), bool)
    for _ in range(_MOST_STEPS):
        if not len(live):
            break
        local = linearise(program, x[live], values[live])
        violations = np.maximum(-local.slack, 0)
        size = np.sqrt((violations**2).sum(axis=1))
        normals = local.jacobian * (violations > 0)[:, :, None]
        is_far = (size > _CLEARLY_OUTSIDE) & np.isfinite(normals.sum((1, 2)))
        is_outside[live] = is_far & (size >= 0.97 * before[live])
        before[live], goes_on = size, is_far & ~is_outside[live]
        normals, violations, live = normals[goes_on], violations[goes_on], live[goes_on]
        gram = normals.mT @ normals + 1e-9 * np.eye(x.shape[1])
        step = np.linalg.solve(gram, _times(normals.mT, violations)[:, :, None])[:, :, 0]
        step *= 0.6 / np.abs(step).max(axis=1, initial=0.6, keepdims=True)
        x[live] += step * local.x_scale[goes_on]
    return is_outside


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices * vectors[:, None]).sum(axis=2))
