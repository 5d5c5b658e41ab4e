"""Checks a solver's point from the equations alone. No solver's own word is used."""

import math
from typing import NamedTuple

import numpy as np

from .instance import Instance, Local
from .numeric import Array

NEAR = 1e-5
"""How close a solver must come, relatively, to feasible and to a local optimum."""
EXACT = 1e-9
"""How close the point must be after the last Newton steps, which are ours."""
_INSIDE = 4e-15  # binding inequalities are left this slack, so that rounding cannot break them
_STEPS = 10


class Verdict(NamedTuple):
    """A point, its goal, its worst relative violation and, unless it is a local optimum, why."""

    x: Array
    goal: float
    violation: float
    size: float
    fault: str = ""


def score(instance: Instance, x: Array) -> Verdict:
    """The goal and the violation exactly at x. Optimality is not checked."""
    local = instance.local(x)
    if not math.isfinite(local.goal):
        return Verdict(x, -np.inf, np.inf, 1.0, "the objective is not a number there")
    shortfalls = instance.shortfalls(local.slack)
    fraction = np.abs(x - x.round())[instance.program.integer].max() if instance.has_integers else 0
    violation = float(max(shortfalls.max(initial=0), fraction))
    fault = ""
    if violation > NEAR:
        worst = "integrality" if fraction == violation else None
        fault = f"it breaks {worst or instance.program.names[shortfalls.argmax()]}"
    return Verdict(x, local.goal, violation, local.size, fault)


def broken_conditions(instance: Instance, x: Array) -> list[str]:
    """The names of the conditions that a point breaks by more than rounding."""
    broken = instance.shortfalls(instance.local(x).slack) > EXACT / 1000
    return list(dict.fromkeys(instance.program.names[broken].tolist()))


def judge(instance: Instance, x: Array) -> Verdict:
    """Accept x if it is near a local optimum, and return that optimum to full precision.

    Newton steps on the binding constraints test the first- and second-order conditions. They
    also make the digits reported, and so the shadow prices, the same for every solver.
    """
    given = score(instance, x)
    if given.fault:
        return given
    point, gain, is_peak = instance.clip(x), np.inf, False
    for _ in range(_STEPS):
        local = instance.local(point)
        if not np.isfinite(local.gradient.sum() + local.jacobian.sum()):
            return given._replace(fault="the derivatives are not numbers there")
        step, gain, is_peak = _newton_step(instance, point, local)
        length = np.abs(step).max(initial=0)
        point = _onto_bounds(instance, point + step * local.x_scale * min(1, 0.1 / (length or 1)))
        goal, slack = instance.program.values(point, instance.values)
        violation = float(instance.shortfalls(slack / local.row_scale).max(initial=0))
        # Newton's method squares the error, so a step this short leaves only rounding.
        if length < 1e-6 and violation <= _INSIDE:
            gain = 0.0
            break
    checked = Verdict(point, goal.item(), violation, local.size)
    moved = abs(checked.goal - given.goal) / checked.size
    if not (gain <= EXACT * checked.size and violation <= EXACT and moved <= NEAR):
        return given._replace(fault="it does not meet the optimality conditions")
    if not is_peak:
        return given._replace(fault="it is a saddle point or a minimum")
    if instance.choice:
        written = score(instance.as_written(), point)
        if not (written.goal >= checked.goal - EXACT * checked.size and written.violation <= EXACT):
            return given._replace(fault="it lies on the wrong side of a step")
    return checked


def restore(instance: Instance, x: Array) -> Array | None:
    """A feasible point near x, by least steps onto the linearised constraints; None on a stall."""
    x, before = instance.clip(x), np.inf
    for _ in range(4 * _STEPS):
        local = instance.local(x)
        violation = float(np.linalg.norm(instance.shortfalls(local.slack)))
        if violation <= EXACT / 1000:
            return x if np.isfinite(local.goal) else None
        if not (violation < 0.97 * before and np.isfinite(local.jacobian.sum())):
            return x if violation <= EXACT and np.isfinite(local.goal) else None
        step, before = np.zeros(len(x)), violation
        step[instance.free] = _Face(instance, local, np.zeros(instance.free.sum())).normal_step
        x = instance.clip(x + step * local.x_scale * 0.6 / np.abs(step).max(initial=0.6))
    return None


def nonnegative_fit(matrix: Array, target: Array) -> Array:
    """Non-negative least squares. SciPy is slow to load, so it is left for where signs matter."""
    if matrix.shape[1] == 1 and (norm := matrix[:, 0] @ matrix[:, 0]):
        return np.maximum(target @ matrix / norm, 0)
    from scipy.optimize import nnls

    return np.asarray(nnls(matrix, target, maxiter=100 * matrix.shape[1])[0])


class _Face:
    """The conditions that stop a step along a gradient, the step onto them, and the ways along."""

    def __init__(self, instance: Instance, local: Local, gradient: Array) -> None:
        program, jacobian = instance.program, local.jacobian[:, instance.free]
        rows = _binding_rows(instance, local.slack, jacobian, gradient)
        self.multipliers = np.zeros(len(local.slack))
        self.normal_step, self.tangents = np.zeros(len(gradient)), np.eye(len(gradient))
        if len(rows):
            left, singular, right = np.linalg.svd(jacobian[rows])
            rank = int((singular > 1e-11 * singular[0]).sum())
            inverse = right[:rank].T / singular[:rank] @ left[:, :rank].T
            target = _INSIDE * (program.general & ~program.equality)
            self.normal_step, self.tangents = inverse @ (target - local.slack)[rows], right[rank:].T
            self.multipliers[rows] = -gradient @ inverse


def _onto_bounds(instance: Instance, x: Array) -> Array:
    rounding = 1e-13 * np.abs(x)
    for bound in (instance.lower, instance.upper):
        x = np.where(np.abs(x - bound) <= rounding, bound, x)
    return instance.clip(x)


def _newton_step(instance: Instance, x: Array, local: Local) -> tuple[Array, float, bool]:
    """The scaled step to the local optimum, the gain it promises, and whether that is a peak."""
    program, free = instance.program, instance.free
    step = np.zeros(len(x))
    if not free.any():
        return step, 0.0, True
    gradient = local.gradient[free]
    face = _Face(instance, local, gradient)
    normal_step, tangents = face.normal_step, face.tangents
    weights = 1 / local.goal_scale, face.multipliers / local.row_scale
    hessian = program.hessian(x, instance.values, *weights)[0].reshape(len(x), len(x))
    hessian = (hessian * local.x_scale * local.x_scale[:, None])[free][:, free]
    if not np.isfinite(hessian).all():
        hessian = np.nan_to_num(hessian)
    reduced = tangents.T @ hessian @ tangents
    curvature, axes = reduced.diagonal(), tangents
    if len(reduced) > 1:
        curvature, turn = np.linalg.eigh(reduced)
        axes = tangents @ turn
    pull = (gradient + hessian @ normal_step) @ axes
    along = pull / np.maximum(np.abs(curvature), 1e-10)
    step[free] = normal_step + axes @ along
    gain = abs(gradient @ normal_step) + pull @ along / 2
    is_peak = curvature.max(initial=0) * local.goal_scale <= 1e-7 * local.size
    return step, float(gain * local.goal_scale), bool(is_peak)


def _binding_rows(instance: Instance, slack: Array, jacobian: Array, gradient: Array) -> Array:
    """The conditions that stop a step along the gradient.

    The step is projected onto the linearised constraints. That is a least-distance problem,
    which non-negative least squares solves even where constraints repeat each other.
    """
    equality = instance.program.equality
    lengths = np.sqrt((jacobian**2).sum(axis=1))
    close = instance.used & (lengths > 1e-12) & (equality | (slack < 1e-2 * lengths))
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
    pressure = nonnegative_fit(np.concatenate([normals.T, -room[None]]), unit)
    return rows[equality[rows] | (pressure[: len(rows)] > 0)]
