"""The KKT check: whether a point is a local optimum, told from the equations alone.

The problem is a piece's own: maximise f(x) subject to g(x) ≥ 0. Every search brings its points
here, one at a time or a table at once. No solver's status or multipliers are used.

1. Refuse a point that is not feasible to SOLVER_TOLERANCE.
2. Take null-space Newton steps from it.
3. Accept if they converge close by, and the reduced Hessian has no positive eigenvalue.

The steps also make the digits reported, and so the shadow prices, the same for every solver.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .newton_step import INSIDE, ActiveSet, Constraints, Step
from .numeric import Array
from .piece import Linearisation, Number, Piece

SOLVER_TOLERANCE = 1e-5
"""How close a solver must come, relatively, to feasible and to a local optimum."""
KKT_TOLERANCE = 1e-9
"""How close the point must be after the last Newton steps, which are ours."""
_STEPS = 10
_LONGEST_STEP = 0.1  # in each variable's own size; a solver's point should need far less
_CONVERGED = 1e-6  # Newton's method squares the error, so a step this short leaves only rounding
_FLAT = 1e-7  # relative curvature that rounding could give either sign
_STIFF, _LEAST_STAKE = 100, 1e-5
"""A stiff penalty makes the objective's size far more than its value, and would hide a real gain.
So the stake is at most this many times the value, yet enough of the size to clear rounding."""


class Fault(IntEnum):
    """Why a point is no local optimum. Of several, the last in this list is given."""

    NONE = 0
    ACROSS_A_STEP = 1
    NO_MAXIMUM = 2
    NOT_STATIONARY = 3
    NO_DERIVATIVES = 4
    INFEASIBLE = 5


IN_WORDS = {
    Fault.NONE: "",
    Fault.ACROSS_A_STEP: "it lies on the wrong side of a step",
    Fault.NO_MAXIMUM: "it is a saddle point or a minimum",
    Fault.NOT_STATIONARY: "it does not meet the optimality conditions",
    Fault.NO_DERIVATIVES: "the derivatives are not numbers there",
}


class Verdict(NamedTuple):
    """Where the Newton steps ended, the objective and the violation there, and any Fault."""

    x: Array
    objective: Number
    violation: Number
    size: Number
    fault: Number


class CheckedPoint(NamedTuple):
    """A point, its objective, its worst relative violation and, if it is no local optimum, why."""

    x: Array
    objective: float
    violation: float
    size: float
    fault: str = ""


@np.errstate(all="ignore")
def judge(piece: Piece, x: Array) -> Verdict:
    """The KKT check of a point, or of one for each row of a table, each by itself."""
    given = piece.linearise(x)
    is_feasible = np.isfinite(given.objective) & (_worst(piece, x, given) <= SOLVER_TOLERANCE)
    point, is_moving, has_derivatives = piece.clip(x), is_feasible, np.ones(x.shape[:-1], bool)
    # What each point's last step left: the gain still promised, the curvature and the rest.
    last = np.full((5, *x.shape[:-1]), np.nan)
    for _ in range(_STEPS):
        local = piece.linearise(point)
        is_smooth = np.isfinite(local.gradient.sum(axis=-1) + local.jacobian.sum(axis=(-2, -1)))
        has_derivatives = has_derivatives & (is_smooth | ~is_moving)
        is_moving = is_moving & is_smooth
        if not is_moving.any():
            break
        step = _newton_step(piece, point, local if is_moving.all() else _as_numbers(local))
        length = np.abs(step.direction).max(axis=-1, initial=0)
        share = np.minimum(1, _LONGEST_STEP / length)[..., None]
        moved = _onto_bounds(piece, point + step.direction * local.x_scale * share)
        point = np.where(is_moving[..., None], moved, point)
        reached, slack = piece.program.values(point, piece.values)
        broken = piece.violations(slack / local.row_scale).max(axis=-1, initial=0)
        has_converged = (length < _CONVERGED) & (broken <= INSIDE)
        promised = np.where(has_converged, 0, step.gain * local.objective_scale)
        now = promised, step.curvature * local.objective_scale, reached.T[0], broken, local.size
        np.copyto(last, now, where=is_moving)
        is_moving = is_moving & ~has_converged
        if not is_moving.any():
            break
    gain, curvature, objective, violation, size = last
    stake = np.maximum(np.minimum(size, _STIFF * abs(objective)), _LEAST_STAKE * size)
    is_stationary = (gain <= KKT_TOLERANCE * stake) & (violation <= KKT_TOLERANCE)
    is_close = abs(objective - given.objective) <= SOLVER_TOLERANCE * size
    passes = {
        Fault.ACROSS_A_STEP: _holds_as_written(piece, point, objective - KKT_TOLERANCE * size),
        Fault.NO_MAXIMUM: curvature <= _FLAT * stake,
        Fault.NOT_STATIONARY: is_stationary & is_close,
        Fault.NO_DERIVATIVES: has_derivatives,
        Fault.INFEASIBLE: is_feasible,
    }
    fault = np.zeros(x.shape[:-1], int)
    for kind, has_passed in passes.items():
        fault[~has_passed] = kind
    return Verdict(point, objective, violation, size, fault)


def check_kkt(piece: Piece, x: Array) -> CheckedPoint:
    """The local optimum that x is near, to full precision; or else x, and its fault in words."""
    given = measure(piece, x)
    if given.fault:
        return given
    point, objective, violation, size, fault = judge(piece, x)
    if fault:
        return given._replace(fault=IN_WORDS[Fault(fault.item())])
    return CheckedPoint(point, float(objective), float(violation), float(size))


def measure(piece: Piece, x: Array) -> CheckedPoint:
    """The objective and the violation exactly at x. Optimality is not checked."""
    local = piece.linearise(x)
    if not math.isfinite(local.objective):
        return CheckedPoint(x, -np.inf, np.inf, 1.0, "the objective is not a number there")
    violation, fault = float(_worst(piece, x, local)), ""
    if violation > SOLVER_TOLERANCE:
        worst = piece.program.names[piece.violations(local.slack) == violation]
        fault = f"it breaks {worst[0] if len(worst) else 'integrality'}"
    return CheckedPoint(x, float(local.objective), violation, float(local.size), fault)


def violated_constraints(piece: Piece, x: Array) -> list[str]:
    """The names of the conditions that a point breaks by more than rounding."""
    broken = piece.violations(piece.linearise(x).slack) > KKT_TOLERANCE / 1000
    return list(dict.fromkeys(piece.program.names[broken].tolist()))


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
        step = ActiveSet(_constraints(piece, local), np.zeros(len(x))).normal_step
        x = piece.clip(x + step * local.x_scale * 0.6 / np.abs(step).max(initial=0.6))
        before = violation
    return None


def _worst(piece: Piece, x: Array, local: Linearisation) -> Number:
    """The greatest relative violation, of a constraint or of integrality."""
    worst = piece.violations(local.slack).max(axis=-1, initial=0)
    if piece.has_integers:
        return np.maximum(worst, np.abs(x - x.round())[..., piece.integer].max(axis=-1))
    return worst


def _constraints(piece: Piece, local: Linearisation) -> Constraints:
    program = piece.program
    margin = INSIDE * (program.general & ~program.equality)
    return Constraints(
        local.slack, local.jacobian, piece.free, piece.used, program.equality, margin
    )


def _newton_step(piece: Piece, x: Array, local: Linearisation) -> Step:
    active = ActiveSet(_constraints(piece, local), local.gradient)
    hessian = piece.hessian(x, local, active.multipliers)
    if not np.isfinite(hessian).all():
        hessian = np.nan_to_num(hessian, posinf=1e100, neginf=-1e100)
    return active.newton_step(hessian)


def _as_numbers(local: Linearisation) -> Linearisation:
    """One row's NaN would stop the linear algebra for all of a table."""
    return Linearisation(*(np.nan_to_num(part, posinf=1, neginf=-1) for part in local))


def _onto_bounds(piece: Piece, x: Array) -> Array:
    rounding = 1e-13 * np.abs(x)
    for bound in (piece.lower, piece.upper):
        x = np.where(np.abs(x - bound) <= rounding, bound, x)
    return piece.clip(x)


def _holds_as_written(piece: Piece, x: Array, least: Number) -> Number:
    """Whether a point of one branch is feasible and earns so much with its steps as written."""
    if not piece.choice:
        return np.ones(x.shape[:-1], bool)
    written = piece.as_written()
    local = written.linearise(x)
    return (local.objective >= least) & (_worst(written, x, local) <= KKT_TOLERANCE)
