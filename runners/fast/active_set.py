"""An active-set Newton method for a table of small NLPs: maximise f subject to c ≥ 0.

Each step is a normal step onto the working set, and a tangential step from the reduced Hessian. A
row with a negative multiplier leaves the set, and one that blocks the step joins it. There is no
line search, since starts are peaks of a grid. It only finds points: `nlp.kkt` judges them.

Reference: Nocedal and Wright, Numerical Optimization, sections 16.5 and 18.1.
"""

import numpy as np

from ..nlp.newton_step import INSIDE, times
from ..nlp.numeric import Array
from ..nlp.piece import Linearisation, Piece

_MOST_STEPS = 25
_LONGEST_STEP = 0.5  # in each variable's own size
_CONVERGED = 1e-4  # this step is taken too, which leaves the KKT check one short step more
_CLEARLY_OUTSIDE = 1e-3


@np.errstate(all="ignore")
def maximise(table: Piece, starts: Array) -> Array:
    """Where the method ends, from a start for each row."""
    (count, n), m, general = starts.shape, len(table.program.rows), table.program.general
    ends, multipliers = starts.copy(), np.zeros((count, m))
    live, working = np.arange(count), np.zeros((count, m), bool)
    for _ in range(_MOST_STEPS):
        piece = table.take(live)
        local = piece.linearise(ends[live])
        scaled = multipliers[live] * local.row_scale / local.objective_scale[:, None]
        hessian = piece.hessian(ends[live], local, scaled)
        is_sound = np.isfinite(
            hessian.sum((1, 2)) + local.jacobian.sum((1, 2)) + local.slack.sum(1)
        )
        live, local, hessian = live[is_sound], local.take(is_sound), hessian[is_sound]
        if not len(live):
            break
        rows, each = working[live], np.arange(len(live))
        worst = np.where(rows, np.inf, local.slack).argmin(axis=1)
        rows[each, worst] |= (local.slack[each, worst] < 0) & (rows.sum(axis=1) < n)
        step, weights = _step(local, hessian, rows, general)
        for _ in range(n):
            if not (leaves := weights.min(axis=1) < 0).any():
                break
            rows[each[leaves], weights[leaves].argmin(axis=1)] = False
            again = _step(local.take(leaves), hessian[leaves], rows[leaves], general)
            step[leaves], weights[leaves] = again
        length = np.abs(step).max(axis=1)
        step *= np.minimum(1, _LONGEST_STEP / length)[:, None]
        rates = times(local.jacobian, step)
        room = np.where(~rows & (rates < 0) & (local.slack >= 0), local.slack / -rates, np.inf)
        blocker, share = room.argmin(axis=1), np.minimum(room.min(axis=1), 1)
        is_blocked = (share < 1) & (length > _CONVERGED)
        crowded = is_blocked & (rows.sum(axis=1) == n)
        rows[each[crowded], np.where(rows, weights, np.inf)[crowded].argmin(axis=1)] = False
        rows[each, blocker] |= is_blocked
        x = ends[live] + step * share[:, None] * local.x_scale
        lower, upper = table.lower[live], table.upper[live]
        for bound in (lower, upper):
            x = np.where(np.abs(x - bound) <= 1e-13 * local.x_scale, bound, x)
        ends[live], working[live] = np.clip(x, lower, upper), rows
        multipliers[live] = weights * local.objective_scale[:, None] / local.row_scale
        if not len(live := live[length > _CONVERGED]):
            break
    return ends


def _step(
    local: Linearisation, hessian: Array, working: Array, general: Array
) -> tuple[Array, Array]:
    """The step, and the working set's multipliers."""
    identity = np.eye(n := local.gradient.shape[1])
    each, chosen = (
        np.arange(len(working))[:, None],
        np.argsort(~working, axis=1, kind="stable")[:, :n],
    )
    is_used = working[each, chosen]
    normals = local.jacobian[each, chosen] * is_used[:, :, None]
    gram = normals @ normals.mT + identity * np.where(is_used, 1e-15, 1)[:, None]
    inverse = np.linalg.solve(gram, normals)
    normal = times(inverse.mT, (INSIDE * general - local.slack)[each, chosen])
    tangent = identity - normals.mT @ inverse
    reduced = np.nan_to_num(tangent @ hessian @ tangent - (identity - tangent))
    curvature, axes = np.linalg.eigh(reduced)
    slope = times(axes.mT @ tangent, local.gradient + times(hessian, normal))
    step = normal + times(axes, slope / np.maximum(np.abs(curvature), 1e-10))
    weights = np.zeros(working.shape)
    # Where the step is long or the curvature wrong, the first-order estimate is the safer one.
    is_near = (np.abs(step).max(axis=1) < _LONGEST_STEP) & (curvature[:, -1] < 0)
    pull = local.gradient + times(hessian, step) * is_near[:, None]
    weights[each, chosen] = -times(inverse, pull)
    return step, weights


@np.errstate(all="ignore")
def is_clearly_outside(table: Piece, starts: Array) -> Array:
    """Whether Gauss–Newton steps on the violations stall far from any feasible point."""
    x, live, before = starts.copy(), np.arange(len(starts)), np.full(len(starts), np.inf)
    is_outside = np.zeros(len(starts), bool)
    for _ in range(_MOST_STEPS):
        if not len(live):
            break
        local = table.take(live).linearise(x[live])
        violations = np.maximum(-local.slack, 0)
        size = np.sqrt((violations**2).sum(axis=1))
        normals = local.jacobian * (violations > 0)[:, :, None]
        is_far = (size > _CLEARLY_OUTSIDE) & np.isfinite(normals.sum((1, 2)))
        is_outside[live] = is_far & (size >= 0.97 * before[live])
        before[live], goes_on = size, is_far & ~is_outside[live]
        normals, violations, live = normals[goes_on], violations[goes_on], live[goes_on]
        gram = normals.mT @ normals + 1e-9 * np.eye(x.shape[1])
        step = np.linalg.solve(gram, times(normals.mT, violations)[:, :, None])[:, :, 0]
        step *= 0.6 / np.abs(step).max(axis=1, initial=0.6, keepdims=True)
        x[live] += step * local.x_scale[goes_on]
    return is_outside
