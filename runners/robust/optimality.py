"""The optimality check of a policy, from the equations alone and not the solver's word.

The objective has kinks, so the problem is taken in epigraph form: maximise a level below each cut,
a weighting of the draws' profits.

1. In the policy's cell, and in each that touches it, take the Newton step of the KKT check, adding
   the cuts that it crosses. The gain that it promises must be negligible.
2. Sample policies at every distance. None may be better.

For an infeasible policy, the duals of a phase-one linear program name the limits in conflict.

Reference: Rockafellar and Uryasev, Optimization of Conditional Value-at-Risk.
"""

import numpy as np
from scipy.optimize import linprog

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.newton_step import ActiveSet, Constraints
from ..nlp.numeric import Array
from .cell import Cell
from .local_solve import Iterate

_STEP_UNIT = 10
"""A cell has no second derivatives. In steps of this unit a curvature of 1 stands in for them,
which is about as flat as profit is along the cycle time."""
_NEAR = 1e-3  # a row with more relative slack cannot stop a step whose gain is negligible
_MOST_CUTS = 50
_TOUCHING = 1e-7  # a boundary this near is one that the local solve stopped at
_ACTIVE = 1e-6  # a row with less relative slack may be part of a conflict
_LP_TOLERANCE = 1e-9  # tighter than the default of HiGHS, whose error must not pass for a dual
_DISTANCES = np.geomspace(1e-6, 0.5, 20)


def check_optimality(best: Iterate) -> str:
    """Why a feasible policy is no local optimum, or nothing if it is one."""
    problem, least = best.cell.problem, best.objective - KKT_TOLERANCE * best.size
    touching = [Cell(problem, x) for x in best.cell.across_boundaries(best.policy, _TOUCHING)]
    for cell in (best.cell, *touching):
        is_level = Iterate.at(cell, best.policy).objective >= least
        if is_level and not _promised_gain(cell, best) <= KKT_TOLERANCE:
            return "it does not meet the optimality conditions"
    return "a policy near it is better" if better_nearby(best, seed=1) else ""


def better_nearby(best: Iterate, seed: int = 0) -> list[Array]:
    """The best of policies scattered at every distance, if it beats this one."""
    problem = best.cell.problem
    steps = np.random.default_rng(seed).normal(size=(12, len(_DISTANCES), len(best.policy)))
    policies = problem.moved(best.policy, np.vstack(list(steps * _DISTANCES[:, None])))
    objective, violation = problem.merit(policies)
    objective[violation > 0] = -np.inf
    to_beat = -np.inf if best.violation else best.objective + KKT_TOLERANCE * best.size
    return [policies[objective.argmax()]] if objective.max() > to_beat else []


def _promised_gain(cell: Cell, best: Iterate) -> float:
    """What a step within a cell could add to the objective, relatively. Fewer cuts promise more."""
    problem, here = cell.problem, cell.linearise(best.policy)
    count = len(best.policy) + 1  # the step, and then the level
    lowest, highest = problem.step_bounds(best.policy)
    slack = np.concatenate([np.maximum(here.slack / here.row_scale, 0), -lowest, highest])
    normals = np.vstack(
        [here.jacobian / here.row_scale[:, None], np.eye(count - 1), -np.eye(count - 1)]
    )
    is_near = slack < _NEAR
    slack, normals = slack[is_near], np.pad(normals[is_near] * _STEP_UNIT, ((0, 0), (0, 1)))
    profit, gradient = here.profit / best.size, here.gradient / best.size * _STEP_UNIT
    if not np.isfinite(gradient.sum() + normals.sum()):
        return np.inf
    move = np.zeros(count - 1)
    for _ in range(_MOST_CUTS):
        cut = problem.risk.weights(profit + gradient @ move)
        slack = np.append(slack, np.maximum(cut @ profit - problem.risk(profit), 0))
        normals = np.vstack([normals, np.append(cut @ gradient, -1)])
        none = np.zeros(len(slack), bool)
        constraints = Constraints(slack, normals, np.ones(count, bool), ~none, none, 0.0 * none)
        step = ActiveSet(constraints, np.eye(count)[-1]).newton_step(-np.eye(count))
        if step.gain <= KKT_TOLERANCE:
            break
        move = step.direction[:-1]
    return float(step.gain)


def conflict_at(nearest: Iterate) -> list[tuple[int, str]]:
    """The draws and limits that hold the least infeasible policy where it is.

    There are none if, to first order, a step from it would meet them all.
    """
    cell, here = nearest.cell, nearest.cell.linearise(nearest.policy)
    slack, normals = here.slack / here.row_scale, here.jacobian / here.row_scale[:, None]
    rows = np.flatnonzero((slack < _ACTIVE) & np.isfinite(slack + normals.sum(axis=1)))
    if not len(rows):
        return []
    d = len(nearest.policy)
    answer = linprog(
        np.append(np.zeros(d), 1),
        A_ub=-np.column_stack([normals[rows], np.ones(len(rows))]),
        b_ub=slack[rows],
        bounds=[*[(-1, 1)] * d, (None, None)],
    )
    if not (answer.success and answer.fun > 0):
        return []
    rows = rows[(answer.ineqlin.marginals < -_LP_TOLERANCE) & ~cell.is_boundary[rows]]
    return sorted({(int(cell.draw[row]), str(cell.name[row])) for row in rows})
