"""A local solve within one cell: SLSQP with constraint generation.

The objective is the least of many weighted sums of profits, so the problem has the epigraph form

    maximise t  subject to  t ≤ w·profit(x) for each weighting w,  slack(x) ≥ 0 for each row.

Few weightings and rows are active at an optimum, so each NLP stays tiny however many draws there
are:

1. Add the iterate's own weighting (a cut), and the tightest row of each kind, to the working set.
2. Solve that relaxation by SLSQP within a box, in elastic mode: rows may be broken at a penalty.
3. Project the answer onto the rows that it barely breaks.
4. Stop when the relaxation has converged and step 1 adds nothing.

Reference: Nocedal and Wright, Numerical Optimization, on SQP and its elastic mode.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..nlp.numeric import Array
from .cell import Cell
from .goals import ROUNDING

_ROOM = 3e-13  # left at a binding row, so that rounding cannot break it or cross a step
_RADIUS = 0.7  # of the box around an iterate: about a factor of 2 in price or cycle time
_MOST_ROUNDS = 80
_CUT_DIGITS = 12  # cuts that agree to this many decimals differ only by rounding
_PENALTY = 1e3  # on a broken row; far above the multipliers of rows that are scaled to 1
_STALLED = 1e-13  # a relative change in the objective that is only rounding
_SLSQP_OPTIONS = {"ftol": 1e-14, "maxiter": 40}  # to rounding; a later round can carry on
_ON_BOUND = 1e-10  # nearer than this, only SLSQP's own error keeps a policy off a bound
_PROJECTABLE = 1e-5  # a violation small enough for a few linear corrections to remove
_RANK_TOLERANCE = 1e-10  # like draws give rows that are parallel but for rounding


class Iterate(NamedTuple):
    """A policy, by the equations of a cell."""

    cell: Cell
    policy: Array
    objective: float
    violation: float
    """The worst of any row, relatively; 0 if that is only rounding."""
    size: float

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, cell: Cell, policy: Array, confined: bool = True) -> "Iterate":
        """Measure a policy. Unless `confined`, the cell's boundaries do not count."""
        here = cell.linearise(policy)
        weights = cell.problem.risk.weights(here.profit)
        if not np.isfinite(objective := float(weights @ here.profit)):
            return cls(cell, policy, -np.inf, np.inf, 1.0)
        worst = -float((here.slack / here.row_scale)[confined | ~cell.is_boundary].min())
        return cls(cell, policy, objective, worst * (worst > ROUNDING), here.size(weights))

    def rank(self) -> tuple[float, float]:
        """Greater is better."""
        return -self.violation, self.objective


@np.errstate(all="ignore")
def local_solve(cell: Cell, policy: Array, confined: bool = True, weight: float = 1.0) -> Iterate:
    """Never worse than the start. With a `weight` of 0 on the objective, it seeks feasibility."""
    best = now = Iterate.at(cell, policy, confined)
    counted = np.flatnonzero(confined | ~cell.is_boundary)
    rows: set[int] = set()
    cuts: dict[bytes, Array] = {}
    converged = False
    for _ in range(_MOST_ROUNDS):
        here, known = cell.linearise(now.policy), len(rows) + len(cuts)
        if not np.isfinite(now.objective + now.size):
            break
        order = counted[(here.slack / here.row_scale)[counted].argsort(kind="stable")]
        rows.update(order[np.unique(cell.kind[order], return_index=True)[1]].tolist())
        cut = cell.problem.risk.weights(here.profit)
        cuts[cut.round(_CUT_DIGITS).tobytes()] = cut
        if converged and known == len(rows) + len(cuts):
            break
        before, working_set = now, np.array(sorted(rows))
        policy, converged = _solve_relaxed(now, np.array([*cuts.values()]), working_set, weight)
        now = Iterate.at(cell, _project(cell, policy, working_set), confined)
        best = max(best, now, key=Iterate.rank)
        has_stalled = abs(now.objective - before.objective) <= _STALLED * now.size
        converged |= has_stalled or not (weight or now.violation)
    is_as_good = not now.violation and now.objective >= best.objective - ROUNDING * now.size
    return now if is_as_good else best


def _solve_relaxed(start: Iterate, cuts: Array, rows: Array, weight: float) -> tuple[Array, bool]:
    """Maximise a level below each cut, less a penalty on the worst broken row.

    The variables v are the step, the level and the elastic variable. Returns the policy, and
    whether SLSQP converged well inside the box.
    """
    cell, problem, d = start.cell, start.cell.problem, len(start.policy)
    scale = np.append(np.full(len(cuts), start.size), cell.linearise(start.policy).row_scale[rows])
    level = start.objective / start.size
    offset = np.append(np.full(len(cuts), level), _ROOM * cell.needs_room[rows])
    extra = np.repeat([[-1.0, 0], [0, 1 / _PENALTY]], [len(cuts), len(rows)], axis=0)

    def constraints(v: Array) -> Array:
        here = cell.linearise(problem.moved(start.policy, v[:d]))
        raw = np.append(cuts @ here.profit, here.slack[rows]) / scale - offset
        return np.where(np.isfinite(raw), raw, -_PENALTY) + extra @ v[d:]

    def jacobian(v: Array) -> Array:
        here = cell.linearise(problem.moved(start.policy, v[:d]))
        raw = np.vstack([cuts @ here.gradient, here.jacobian[rows]]) / scale[:, None]
        return np.hstack([np.where(np.isfinite(raw), raw, 0), extra])

    low, high = problem.step_bounds(start.policy).clip(-_RADIUS, _RADIUS)
    cost = np.append(np.zeros(d), [-weight, 1])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        answer = minimize(
            lambda v: (cost @ v, cost),
            np.append(np.zeros(d + 1), _PENALTY * start.violation),
            jac=True,
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), (None, None), (0, None)],
            constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
            options=_SLSQP_OPTIONS,
        )
    step = np.nan_to_num(answer.x[:d])
    return problem.moved(start.policy, step), answer.success and np.abs(step).max() < _RADIUS / 2


def _project(cell: Cell, policy: Array, rows: Array) -> Array:
    """Put a policy that is very near a bound on it, and one that barely breaks a row inside."""
    problem = cell.problem
    for bound in (problem.lower, problem.upper):
        policy = np.where(np.abs(problem.step_to(policy, bound)) < _ON_BOUND, bound, policy)
    free = (problem.lower < policy) & (policy < problem.upper)
    active = np.zeros(len(rows), bool)
    for _ in range(4):
        here = cell.linearise(policy)
        scale = here.row_scale[rows]
        shortfall = _ROOM * cell.needs_room[rows] - here.slack[rows] / scale
        active |= shortfall > _ROOM / 2
        normals = (here.jacobian[rows] / scale[:, None] * free)[active]
        if not (_ROOM / 2 < shortfall.max() < _PROJECTABLE and np.isfinite(normals).all()):
            break
        step = np.linalg.lstsq(normals, shortfall[active], rcond=_RANK_TOLERANCE)[0]
        policy = problem.moved(policy, step)
    return policy
