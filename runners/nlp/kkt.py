"""The KKT check: whether a solver's point is a local optimum, told from the equations alone.

The problem is a piece's own: maximise f(x) subject to g(x) ≥ 0. No solver's status or multipliers
are used.

1. Refuse a point that is not feasible to SOLVER_TOLERANCE.
2. Estimate the active set, by projecting the gradient onto the linearised constraints.
3. Take null-space Newton steps: a normal step onto the active rows, and a tangential step from
   the reduced gradient and the reduced Hessian of the Lagrangian.
4. Accept if they converge close by, and the reduced Hessian has no positive eigenvalue.

Nocedal and Wright, Numerical Optimization, 2nd ed., sections 12.3, 12.5 and 16.2.
"""

import math
from typing import NamedTuple

import numpy as np

from .numeric import Array
from .piece import Linearisation, Piece

SOLVER_TOLERANCE = 1e-5
"""How close a solver must come, relatively, to feasible and to a local optimum."""
KKT_TOLERANCE = 1e-9
"""How close the point must be after the last Newton steps, which are ours."""
_INSIDE = 4e-15  # binding inequalities are left this slack, so that rounding cannot break them
_STEPS = 10
_LONGEST_STEP = 0.1  # in each variable's own size; a solver's point should need far less
_CONVERGED = 1e-6  # Newton's method squares the error, so a step this short leaves only rounding
_FLAT = 1e-7  # relative curvature that rounding could give either sign


class CheckedPoint(NamedTuple):
    """A point, its objective, its worst relative violation and, if it is no local optimum, why."""

    x: Array
    objective: float
    violation: float
    size: float
    fault: str = ""


def measure(piece: Piece, x: Array) -> CheckedPoint:
    """The objective and the violation exactly at x. Optimality is not checked."""
    local = piece.linearise(x)
    if not math.isfinite(local.objective):
        return CheckedPoint(x, -np.inf, np.inf, 1.0, "the objective is not a number there")
    violations = piece.violations(local.slack)
    fraction = np.abs(x - x.round())[piece.program.integer].max() if piece.has_integers else 0
    violation = float(max(violations.max(initial=0), fraction))
    fault = ""
    if violation > SOLVER_TOLERANCE:
        worst = "integrality" if fraction == violation else None
        fault = f"it breaks {worst or piece.program.names[violations.argmax()]}"
    return CheckedPoint(x, local.objective, violation, local.size, fault)


def violated_constraints(piece: Piece, x: Array) -> list[str]:
    """The names of the conditions that a point breaks by more than rounding."""
    broken = piece.violations(piece.linearise(x).slack) > KKT_TOLERANCE / 1000
    return list(dict.fromkeys(piece.program.names[broken].tolist()))


def check_kkt(piece: Piece, x: Array) -> CheckedPoint:
    """Accept x if it is near a local optimum, and return that optimum to full precision.

    Newton steps on the binding constraints test the first- and second-order conditions. They
    also make the digits reported, and so the shadow prices, the same for every solver.
    """
    given = measure(piece, x)
    if given.fault:
        return given
    point, gain, is_maximum = piece.clip(x), np.inf, False
    for _ in range(_STEPS):
        local = piece.linearise(point)
        if not np.isfinite(local.gradient.sum() + local.jacobian.sum()):
            return given._replace(fault="the derivatives are not numbers there")
        step, gain, is_maximum = _newton_step(piece, point, local)
        length = np.abs(step).max(initial=0)
        point = _onto_bounds(
            piece, point + step * local.x_scale * min(1, _LONGEST_STEP / (length or 1))
        )
        objective, slack = piece.program.values(point, piece.values)
        violation = float(piece.violations(slack / local.row_scale).max(initial=0))
        if length < _CONVERGED and violation <= _INSIDE:
            gain = 0.0
            break
    checked = CheckedPoint(point, objective.item(), violation, local.size)
    moved = abs(checked.objective - given.objective) / checked.size
    if not (
        gain <= KKT_TOLERANCE * checked.size
        and violation <= KKT_TOLERANCE
        and moved <= SOLVER_TOLERANCE
    ):
        return given._replace(fault="it does not meet the optimality conditions")
    if not is_maximum:
        return given._replace(fault="it is a saddle point or a minimum")
    if piece.choice:
        written = measure(piece.as_written(), point)
        if not (
            written.objective >= checked.objective - KKT_TOLERANCE * checked.size
            and written.violation <= KKT_TOLERANCE
        ):
            return given._replace(fault="it lies on the wrong side of a step")
    return checked


def restore_feasibility(piece: Piece, x: Array) -> Array | None:
    """A feasible point near x, by least steps onto the linearised constraints; None on a stall."""
    x, before = piece.clip(x), np.inf
    for _ in range(4 * _STEPS):
        local = piece.linearise(x)
        violation = float(np.linalg.norm(piece.violations(local.slack)))
        if violation <= KKT_TOLERANCE / 1000:
            return x if np.isfinite(local.objective) else None
        if not (violation < 0.97 * before and np.isfinite(local.jacobian.sum())):
            return x if violation <= KKT_TOLERANCE and np.isfinite(local.objective) else None
        step, before = np.zeros(len(x)), violation
        step[piece.free] = _ActiveSet(piece, local, np.zeros(piece.free.sum())).normal_step
        x = piece.clip(x + step * local.x_scale * 0.6 / np.abs(step).max(initial=0.6))
    return None


def nonnegative_least_squares(matrix: Array, target: Array) -> Array:
    """Non-negative least squares. SciPy is slow to load, so it is left for where signs matter."""
    if matrix.shape[1] == 1 and (norm := matrix[:, 0] @ matrix[:, 0]):
        return np.maximum(target @ matrix / norm, 0)
    from scipy.optimize import nnls

    return np.asarray(nnls(matrix, target, maxiter=100 * matrix.shape[1])[0])


class _ActiveSet:
    """The active rows' multipliers, the normal step onto them, and a basis of their null space."""

    def __init__(self, piece: Piece, local: Linearisation, gradient: Array) -> None:
        program, jacobian = piece.program, local.jacobian[:, piece.free]
        rows = _active_rows(piece, local.slack, jacobian, gradient)
        self.multipliers = np.zeros(len(local.slack))
        self.normal_step, self.null_space = np.zeros(len(gradient)), np.eye(len(gradient))
        if len(rows):
            left, singular, right = np.linalg.svd(jacobian[rows])
            rank = int((singular > 1e-11 * singular[0]).sum())
            inverse = right[:rank].T / singular[:rank] @ left[:, :rank].T
            target = _INSIDE * (program.general & ~program.equality)
            self.normal_step, self.null_space = (
                inverse @ (target - local.slack)[rows],
                right[rank:].T,
            )
            self.multipliers[rows] = -gradient @ inverse


def _onto_bounds(piece: Piece, x: Array) -> Array:
    rounding = 1e-13 * np.abs(x)
    for bound in (piece.lower, piece.upper):
        x = np.where(np.abs(x - bound) <= rounding, bound, x)
    return piece.clip(x)


def _newton_step(piece: Piece, x: Array, local: Linearisation) -> tuple[Array, float, bool]:
    """The scaled step to the local optimum, the gain it promises, and whether it is a maximum."""
    program, free = piece.program, piece.free
    step = np.zeros(len(x))
    if not free.any():
        return step, 0.0, True
    gradient = local.gradient[free]
    active = _ActiveSet(piece, local, gradient)
    normal_step, null_space = active.normal_step, active.null_space
    weights = 1 / local.objective_scale, active.multipliers / local.row_scale
    hessian = program.hessian(x, piece.values, *weights)[0].reshape(len(x), len(x))
    hessian = (hessian * local.x_scale * local.x_scale[:, None])[free][:, free]
    if not np.isfinite(hessian).all():
        hessian = np.nan_to_num(hessian)
    reduced_hessian = null_space.T @ hessian @ null_space
    curvature, axes = reduced_hessian.diagonal(), null_space
    if len(reduced_hessian) > 1:
        curvature, turn = np.linalg.eigh(reduced_hessian)
        axes = null_space @ turn
    reduced_gradient = (gradient + hessian @ normal_step) @ axes
    along = reduced_gradient / np.maximum(np.abs(curvature), 1e-10)
    step[free] = normal_step + axes @ along
    gain = abs(gradient @ normal_step) + reduced_gradient @ along / 2
    is_maximum = curvature.max(initial=0) * local.objective_scale <= _FLAT * local.size
    return step, float(gain * local.objective_scale), bool(is_maximum)


def _active_rows(piece: Piece, slack: Array, jacobian: Array, gradient: Array) -> Array:
    """The conditions that stop a step along the gradient.

    The step is projected onto the linearised constraints. That is a least-distance problem,
    which non-negative least squares solves even where constraints repeat each other.
    """
    equality = piece.program.equality
    lengths = np.sqrt((jacobian**2).sum(axis=1))
    close = piece.used & (lengths > 1e-12) & (equality | (slack < 1e-2 * lengths))
    rows = np.flatnonzero(close)
    if equality[rows].all():
        return rows
    if len(rows) == 1:
        return rows[slack[rows] + jacobian[rows] @ gradient < -1e-13 * lengths[rows]]
    signed = np.concatenate([rows, rows[equality[rows]]])
    scale = np.where(np.arange(len(signed)) < len(rows), 1, -1) / lengths[signed]
    normals = jacobian[signed] * scale[:, None]
    room = slack[signed] * scale + normals @ gradient + 1e-13
    unit = np.array([0.0] * len(gradient) + [1.0])
    pressure = nonnegative_least_squares(np.concatenate([normals.T, -room[None]]), unit)
    return rows[equality[rows] | (pressure[: len(rows)] > 0)]
