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
EXACTLY_FEASIBLE = KKT_TOLERANCE / 1000
"""A point that was made to be feasible, or a user's own, may break a condition by this much."""
STALL = 0.97
"""A step towards feasibility has stalled if it leaves this share of the violation."""
LONGEST_RESTORING_STEP = 0.6
"""In each variable's own size, so that a positive variable stays positive."""
_MOST_STEPS = 10
_MOST_RESTORING_STEPS = 40
_LONGEST_STEP = 0.1
"""In each variable's own size. A solver's point should need far less."""
_CONVERGED = 1e-6
"""Newton's method squares the error, so a step this short leaves only rounding."""
_FLAT = 1e-7
"""A relative curvature that rounding could give either sign."""
_MOST_STAKE = 100
"""Times the objective. A stiff penalty makes its size far more than that, and would hide a gain."""
_LEAST_STAKE = 1e-5
"""Of the objective's size: enough to clear rounding where its value is near zero."""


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


class _Progress(NamedTuple):
    """What the last Newton step from a point showed. The objective is in the user's units."""

    gain: Number
    """What further steps still promise."""
    curvature: Number
    objective: Number
    violation: Number
    size: Number


@np.errstate(all="ignore")
def judge(piece: Piece, x: Array) -> Verdict:
    """The KKT check of a point, or of one for each row of a table, each by itself."""
    given = piece.linearise(x)
    is_feasible = np.isfinite(given.objective) & (_worst(piece, x, given) <= SOLVER_TOLERANCE)
    point, end, has_derivatives = _polish(piece, x, is_feasible)

    # Gain and curvature are judged against what is at stake.
    stake = np.minimum(end.size, _MOST_STAKE * abs(end.objective))
    stake = np.maximum(stake, _LEAST_STAKE * end.size)
    is_stationary = (end.gain <= KKT_TOLERANCE * stake) & (end.violation <= KKT_TOLERANCE)
    is_close = abs(end.objective - given.objective) <= SOLVER_TOLERANCE * end.size
    least_objective = end.objective - KKT_TOLERANCE * end.size
    passes = {
        Fault.ACROSS_A_STEP: _holds_as_written(piece, point, least_objective),
        Fault.NO_MAXIMUM: end.curvature <= _FLAT * stake,
        Fault.NOT_STATIONARY: is_stationary & is_close,
        Fault.NO_DERIVATIVES: has_derivatives,
        Fault.INFEASIBLE: is_feasible,
    }
    fault = np.zeros(x.shape[:-1], int)
    for kind, has_passed in passes.items():
        fault[~has_passed] = kind
    return Verdict(point, end.objective, end.violation, end.size, fault)


def _polish(piece: Piece, x: Array, is_moving: Number) -> tuple[Array, _Progress, Number]:
    """Take Newton steps from the points that are to move, each until it has converged.

    Returns where each ended, what its last step showed, and whether it always had derivatives.
    """
    point = piece.clip(x)
    has_derivatives = np.ones(x.shape[:-1], bool)
    last = np.full((len(_Progress._fields), *x.shape[:-1]), np.nan)
    for _ in range(_MOST_STEPS):
        local = piece.linearise(point)
        is_smooth = local.is_smooth
        has_derivatives = has_derivatives & (is_smooth | ~is_moving)
        is_moving = is_moving & is_smooth
        if not is_moving.any():
            break
        step = _newton_step(piece, point, local if is_moving.all() else _as_numbers(local))
        length = np.abs(step.direction).max(axis=-1, initial=0)
        share = np.minimum(1, _LONGEST_STEP / length)[..., None]
        target = point + step.direction * local.x_scale * share
        point = np.where(is_moving[..., None], piece.onto_bounds(target, np.abs(target)), point)

        objective, slack = piece.program.values(point, piece.values)
        violation = piece.violations(slack / local.row_scale).max(axis=-1, initial=0)
        has_converged = (length < _CONVERGED) & (violation <= INSIDE)
        progress = _Progress(
            gain=np.where(has_converged, 0, step.gain * local.objective_scale),
            curvature=step.curvature * local.objective_scale,
            objective=objective.T[0],
            violation=violation,
            size=local.size,
        )
        np.copyto(last, progress, where=is_moving)
        is_moving = is_moving & ~has_converged
        if not is_moving.any():
            break
    return point, _Progress(*last), has_derivatives


def check_kkt(piece: Piece, x: Array) -> CheckedPoint:
    """The local optimum that x is near, to full precision; or else x, and its fault in words."""
    given = measure(piece, x)
    if given.fault:
        return given
    point, objective, violation, size, fault = judge(piece, x)
    if fault == Fault.ACROSS_A_STEP:  # a cap on the step itself may hold it a hair short of that
        point = _onto_the_steps(piece, point)
        fault *= ~_holds_as_written(piece, point, objective - KKT_TOLERANCE * size)
    if fault:
        return given._replace(fault=IN_WORDS[Fault(fault.item())])
    return CheckedPoint(point, float(objective), float(violation), float(size))


def measure(piece: Piece, x: Array) -> CheckedPoint:
    """The objective and the violation exactly at x. Optimality is not checked."""
    local = piece.linearise(x)
    if not math.isfinite(local.objective):
        return CheckedPoint(x, -np.inf, np.inf, 1.0, "the objective is not a number there")
    violation = float(_worst(piece, x, local))
    fault = ""
    if violation > SOLVER_TOLERANCE:
        worst = piece.program.names[piece.violations(local.slack) == violation]
        fault = f"it breaks {worst[0] if len(worst) else 'integrality'}"
    return CheckedPoint(x, float(local.objective), violation, float(local.size), fault)


def violated_constraints(piece: Piece, x: Array) -> list[str]:
    """The names of the conditions that a point breaks by more than rounding."""
    is_broken = piece.violations(piece.linearise(x).slack) > EXACTLY_FEASIBLE
    return piece.program.names_of(is_broken)


def restore_feasibility(piece: Piece, x: Array) -> Array | None:
    """A feasible point near x, by least steps onto the linearised constraints; None on a stall."""
    x = piece.clip(x)
    previous = np.inf
    for _ in range(_MOST_RESTORING_STEPS):
        local = piece.linearise(x)
        violation = float(np.linalg.norm(piece.violations(local.slack)))
        is_improving = violation < STALL * previous and np.isfinite(local.jacobian.sum())
        if violation <= EXACTLY_FEASIBLE or not is_improving:
            is_usable = violation <= KKT_TOLERANCE and np.isfinite(local.objective)
            return x if is_usable else None
        step = ActiveSet(_constraints(piece, local), np.zeros(len(x))).normal_step
        length = np.abs(step).max(initial=LONGEST_RESTORING_STEP)
        x = piece.clip(x + step * local.x_scale * LONGEST_RESTORING_STEP / length)
        previous = violation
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
    if not np.isfinite(hessian).all():  # as for a root at 0, which then does not move
        hessian = np.nan_to_num(hessian, posinf=1e100, neginf=-1e100)
    return active.newton_step(hessian)


def _as_numbers(local: Linearisation) -> Linearisation:
    """The same without NaN or infinity. One row's would stop the linear algebra for all rows."""
    return Linearisation(*(np.nan_to_num(part, posinf=1, neginf=-1) for part in local))


def _onto_the_steps(piece: Piece, x: Array) -> Array:
    """The nearest point that meets the conditions of its branch, whatever the others say."""
    local = piece.linearise(x)
    broken = piece.used & piece.program.of_tests & (local.slack < 0)
    step = np.linalg.lstsq(local.jacobian[broken] * piece.free, -local.slack[broken])[0]
    return piece.clip(x + step * local.x_scale)


def _holds_as_written(piece: Piece, x: Array, least: Number) -> Number:
    """Whether a point of one branch is feasible and earns so much with its steps as written."""
    if not piece.choice:
        return np.ones(x.shape[:-1], bool)
    written = piece.as_written()
    local = written.linearise(x)
    return (local.objective >= least) & (_worst(written, x, local) <= KKT_TOLERANCE)
