"""An active-set Newton method for a table of small NLPs: maximise f subject to g ≥ 0.

Each problem keeps a working set of conditions, which it treats as equalities. In each iteration:

1. The most broken condition joins the working set, if there is room.
2. Take a normal step onto the working set, and a tangential step from the reduced Hessian.
3. While a condition has a negative multiplier, it leaves the set and the step is found again.
4. Stop the step at the first condition that blocks it, which joins the set.

There is no line search, since starts are peaks of a grid. It only finds points: `nlp.kkt` judges
them. The step of that check finds its active set anew, by least squares for each problem in turn,
which is too slow for so many steps.

Reference: Nocedal and Wright, Numerical Optimization, sections 16.5 and 18.1.
"""

import numpy as np

from ..nlp.kkt import LONGEST_RESTORING_STEP, STALL
from ..nlp.newton_step import INSIDE, LEAST_CURVATURE, times
from ..nlp.numeric import Array
from ..nlp.piece import Linearisation, Piece

_MOST_STEPS = 25
_LONGEST_STEP = 0.5
"""In each variable's own size."""
_CONVERGED = 1e-4
"""A step this short is the last. It is taken too, which leaves the KKT check one short step."""
_CLEARLY_OUTSIDE = 1e-3
"""A relative violation that is no accident of rounding or of a thin region."""
_REGULARISATION = 1e-15
"""Keeps the Gram matrix invertible where working conditions repeat each other."""
_DAMPING = 1e-9
"""The same for a Gauss–Newton step, which has fewer broken conditions than variables as a rule."""


@np.errstate(all="ignore")
def maximise(table: Piece, starts: Array) -> Array:
    """Where the method ends, from a start for each row."""
    x = starts.copy()
    multipliers = np.zeros((len(x), len(table.program.conditions)))  # in the user's units
    working = np.zeros(multipliers.shape, bool)
    live = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        problems = table.take(live)
        local = _linearised(problems, x[live])
        scaled = multipliers[live] * local.row_scale / local.objective_scale[:, None]
        hessian = problems.hessian(x[live], local, scaled)
        if not problems.free.all():  # a fixed variable gets a curvature of −1, and has no slope
            is_free = problems.free[:, None] & problems.free[:, :, None]
            hessian = np.where(is_free, hessian, -np.eye(x.shape[1]))
        total = hessian.sum((1, 2)) + local.jacobian.sum((1, 2)) + local.slack.sum(1)
        is_sound = np.isfinite(total)
        live = live[is_sound]
        if not len(live):
            break
        local = local.take(is_sound)

        iteration = _Iteration(local, hessian[is_sound], working[live], table.program.general)
        target = x[live] + iteration.step * local.x_scale
        x[live] = problems.take(is_sound).onto_bounds(target, local.x_scale)
        working[live] = iteration.working
        multipliers[live] = iteration.multipliers * local.objective_scale[:, None] / local.row_scale
        live = live[iteration.is_moving]
        if not len(live):
            break
    return x


def _linearised(problems: Piece, x: Array) -> Linearisation:
    """Without the slopes by fixed variables, or the conditions that are not in use or fix those."""
    local = problems.linearise(x)
    jacobian = local.jacobian * problems.free[:, None]
    counts = problems.used & (problems.program.general | jacobian.any(axis=2))
    return local._replace(
        gradient=local.gradient * problems.free,
        slack=np.where(counts, local.slack, 1),
        jacobian=np.where(counts[:, :, None], jacobian, 0),
    )


class _Iteration:
    """One iteration, in the scale of a linearisation. Each array's first axis is the problems."""

    def __init__(
        self, local: Linearisation, hessian: Array, working: Array, is_general: Array
    ) -> None:
        self._local = local
        self._hessian = hessian
        self._is_general = is_general
        self._problems = np.arange(len(working))
        self._variables = local.gradient.shape[1]
        self.working = working

        self._add_most_broken()
        self.step, self.multipliers = _step(local, hessian, working, is_general)
        self._drop_negative_multipliers()
        length = np.abs(self.step).max(axis=1)
        self.is_moving = length > _CONVERGED
        self.step *= np.minimum(1, _LONGEST_STEP / length)[:, None]
        self._stop_at_blocker()

    def _add_most_broken(self) -> None:
        slack = self._local.slack
        worst = np.where(self.working, np.inf, slack).argmin(axis=1)
        is_broken = slack[self._problems, worst] < 0
        has_room = self.working.sum(axis=1) < self._variables
        self.working[self._problems, worst] |= is_broken & has_room

    def _drop_negative_multipliers(self) -> None:
        for _ in range(self._variables):
            some = np.flatnonzero(self.multipliers.min(axis=1) < 0)
            if not len(some):
                return
            self.working[some, self.multipliers[some].argmin(axis=1)] = False
            self.step[some], self.multipliers[some] = _step(
                self._local.take(some), self._hessian[some], self.working[some], self._is_general
            )

    def _stop_at_blocker(self) -> None:
        """The ratio test. In a full set, the blocker replaces the least multiplier's condition."""
        slack = self._local.slack
        rates = times(self._local.jacobian, self.step)
        can_block = ~self.working & (rates < 0) & (slack >= 0)
        ratios = np.where(can_block, slack / -rates, np.inf)
        share = np.minimum(ratios.min(axis=1), 1)
        self.step *= share[:, None]

        is_blocked = (share < 1) & self.is_moving
        full = np.flatnonzero(is_blocked & (self.working.sum(axis=1) == self._variables))
        weakest = np.where(self.working, self.multipliers, np.inf)[full].argmin(axis=1)
        self.working[full, weakest] = False
        self.working[self._problems, ratios.argmin(axis=1)] |= is_blocked


def _step(
    local: Linearisation, hessian: Array, working: Array, is_general: Array
) -> tuple[Array, Array]:
    """Newton's step with the working set as equalities, and the multipliers of that set."""
    variables = local.gradient.shape[1]
    identity = np.eye(variables)
    # As many conditions as variables are picked, the working ones first. The rest count as zero.
    first_conditions = np.argsort(~working, axis=1, kind="stable")[:, :variables]
    picked = (np.arange(len(working))[:, None], first_conditions)
    is_working = working[picked]
    normals = local.jacobian[picked] * is_working[:, :, None]
    gram = normals @ normals.mT + identity * np.where(is_working, _REGULARISATION, 1)[:, None]
    pseudoinverse = np.linalg.solve(gram, normals).mT
    normal_step = times(pseudoinverse, (INSIDE * is_general - local.slack)[picked])

    # Directions off the tangent space get a curvature of −1, and no slope.
    projection = identity - normals.mT @ pseudoinverse.mT
    reduced_hessian = np.nan_to_num(projection @ hessian @ projection - (identity - projection))
    curvature, axes = np.linalg.eigh(reduced_hessian)
    slope = times(axes.mT @ projection, local.gradient + times(hessian, normal_step))
    step = normal_step + times(axes, slope / np.maximum(np.abs(curvature), LEAST_CURVATURE))

    # Where the step is long or the curvature wrong, the first-order estimate is the safer one.
    is_near = (np.abs(step).max(axis=1) < _LONGEST_STEP) & (curvature[:, -1] < 0)
    gradient_at_end = local.gradient + times(hessian, step) * is_near[:, None]
    multipliers = np.zeros(working.shape)
    multipliers[picked] = -times(pseudoinverse.mT, gradient_at_end)
    return step, multipliers


@np.errstate(all="ignore")
def is_clearly_outside(table: Piece, starts: Array) -> Array:
    """For each row, whether Gauss–Newton steps on the violations stall far from feasible."""
    x = starts.copy()
    previous = np.full(len(x), np.inf)
    is_outside = np.zeros(len(x), bool)
    live = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        if not len(live):
            break
        local = _linearised(table.take(live), x[live])
        violations = np.maximum(-local.slack, 0)
        norm = np.sqrt((violations**2).sum(axis=1))
        normals = local.jacobian * (violations > 0)[:, :, None]
        is_far = (norm > _CLEARLY_OUTSIDE) & np.isfinite(normals.sum((1, 2)))
        has_stalled = norm >= STALL * previous[live]
        is_outside[live] = is_far & has_stalled
        previous[live] = norm

        goes_on = is_far & ~has_stalled
        live = live[goes_on]
        x[live] += (
            _gauss_newton_step(normals[goes_on], violations[goes_on]) * local.x_scale[goes_on]
        )
    return is_outside


def _gauss_newton_step(normals: Array, violations: Array) -> Array:
    gram = normals.mT @ normals + _DAMPING * np.eye(normals.shape[-1])
    step = np.linalg.solve(gram, times(normals.mT, violations)[:, :, None])[:, :, 0]
    length = np.abs(step).max(axis=1, initial=LONGEST_RESTORING_STEP, keepdims=True)
    return np.asarray(step * (LONGEST_RESTORING_STEP / length))
