"""The best policy of one cell near a start, by SLSQP.

Few of the rows, and few of the goal's weightings, matter at the top. So they are added as they are
found to be broken, and each NLP stays tiny however many draws there are.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..nlp.numeric import Array
from .cell import Cell

FEASIBLE = 1e-12
_ROOM = 3e-13  # left at a binding row, so that rounding cannot break it or cross a step
_REACH, _ROUNDS, _PENALTY = 0.7, 80, 1e3


class Reached(NamedTuple):
    """A policy, by the equations of a cell."""

    cell: Cell
    policy: Array
    goal: float
    violation: float
    """The worst of any row, relatively; 0 if that is only rounding."""
    size: float

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, cell: Cell, policy: Array, walled: bool = True) -> "Reached":
        """Measure a policy."""
        here = cell.at(policy)
        weights = cell.ensemble.goal.weights(here.profit)
        if not np.isfinite(goal := float(weights @ here.profit)):
            return cls(cell, policy, -np.inf, np.inf, 1.0)
        worst = -float((here.slack / here.row_scale)[walled | ~cell.is_wall].min())
        return cls(cell, policy, goal, worst * (worst > FEASIBLE), here.size(weights))

    def rank(self) -> tuple[float, float]:
        """Greater is better."""
        return -self.violation, self.goal


@np.errstate(all="ignore")
def climb(cell: Cell, policy: Array, walled: bool = True, aim: float = 1.0) -> Reached:
    """Never worse than the start. Without `aim`, any feasible policy is as good as another."""
    ensemble, best = cell.ensemble, Reached.at(cell, policy, walled)
    counted, now = np.flatnonzero(walled | ~cell.is_wall), best
    rows: set[int] = set()
    weightings: dict[bytes, Array] = {}
    is_settled = False
    for _ in range(_ROUNDS):
        here, known = cell.at(now.policy), len(rows) + len(weightings)
        if not np.isfinite(now.goal + now.size):
            break
        order = counted[(here.slack / here.row_scale)[counted].argsort(kind="stable")]
        rows.update(order[np.unique(cell.kind[order], return_index=True)[1]].tolist())
        weights = ensemble.goal.weights(here.profit)
        weightings[weights.round(12).tobytes()] = weights
        if is_settled and known == len(rows) + len(weightings):
            break
        before, watched = now, np.array(sorted(rows))
        policy, is_settled = _solve(now, np.array([*weightings.values()]), watched, aim)
        now = Reached.at(cell, _onto_rows(cell, policy, watched), walled)
        best = max(best, now, key=Reached.rank)
        is_settled |= abs(now.goal - before.goal) <= 1e-13 * now.size or not (aim or now.violation)
    return now if not now.violation and now.goal >= best.goal - 1e-12 * now.size else best


def _solve(start: Reached, weightings: Array, rows: Array, aim: float) -> tuple[Array, bool]:
    """Maximise a level below each weighted profit, less a penalty on the worst broken row.

    Returns the policy, and whether SLSQP converged within its reach.
    """
    cell, ensemble, d = start.cell, start.cell.ensemble, len(start.policy)
    scale = np.append(np.full(len(weightings), start.size), cell.at(start.policy).row_scale[rows])
    offset = np.append(np.full(len(weightings), start.goal / start.size), cell.needs_room[rows])
    offset[len(weightings) :] *= _ROOM
    extra = np.repeat([[-1.0, 0], [0, 1 / _PENALTY]], [len(weightings), len(rows)], axis=0)

    def values(v: Array) -> Array:
        here = cell.at(ensemble.moved(start.policy, v[:d]))
        raw = np.append(weightings @ here.profit, here.slack[rows]) / scale - offset
        return np.where(np.isfinite(raw), raw, -1e3) + extra @ v[d:]

    def slopes(v: Array) -> Array:
        here = cell.at(ensemble.moved(start.policy, v[:d]))
        raw = np.vstack([weightings @ here.gradient, here.jacobian[rows]]) / scale[:, None]
        return np.hstack([np.where(np.isfinite(raw), raw, 0), extra])

    low, high = (
        ensemble.step_to(start.policy, end).clip(-_REACH, _REACH)
        for end in (ensemble.lower, ensemble.upper)
    )
    cost = np.append(np.zeros(d), [-aim, 1])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        answer = minimize(
            lambda v: (cost @ v, cost),
            np.append(np.zeros(d + 1), _PENALTY * start.violation),
            jac=True,
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), (None, None), (0, None)],
            constraints={"type": "ineq", "fun": values, "jac": slopes},
            options={"ftol": 1e-14, "maxiter": 40},
        )
    step = np.nan_to_num(answer.x[:d])
    return ensemble.moved(start.policy, step), answer.success and np.abs(step).max() < _REACH / 2


def _onto_rows(cell: Cell, policy: Array, rows: Array) -> Array:
    """Put a policy that is very near a bound on it, and one that barely breaks a row inside."""
    ensemble = cell.ensemble
    for bound in (ensemble.lower, ensemble.upper):
        policy = np.where(np.abs(ensemble.step_to(policy, bound)) < 1e-10, bound, policy)
    free = (ensemble.lower < policy) & (policy < ensemble.upper)
    held = np.zeros(len(rows), bool)
    for _ in range(4):
        here = cell.at(policy)
        scale = here.row_scale[rows]
        lack = _ROOM * cell.needs_room[rows] - here.slack[rows] / scale
        held |= lack > _ROOM / 2
        normals = (here.jacobian[rows] / scale[:, None] * free)[held]
        if not (_ROOM / 2 < lack.max() < 1e-5 and np.isfinite(normals).all()):
            break
        policy = ensemble.moved(policy, np.linalg.lstsq(normals, lack[held], rcond=1e-10)[0])
    return policy
