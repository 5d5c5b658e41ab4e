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
from ..nlp.newton_step import ActiveSet, Constraints, Step
from ..nlp.numeric import Array
from .cell import Cell
from .evaluation import DrawLimit
from .goals import RiskMeasure
from .local_solve import Iterate

_TOUCHING = 1e-7
"""A boundary this near is one that the local solve stopped at."""
_STEP_UNIT = 10
"""A cell has no second derivatives. In steps of this unit a curvature of 1 stands in for them,
which is about as flat as profit is along the cycle time."""
_NEAR = 1e-3
"""A constraint with more relative slack cannot stop a step whose gain is negligible."""
_MOST_CUTS = 50
_SHARES_OF_A_STEP = 0.5 ** np.arange(30)

_SAMPLE_DISTANCES = np.geomspace(1e-6, 0.5, 20)
"""The standard deviations of the random steps to the sampled policies."""
_SAMPLES_AT_EACH_DISTANCE = 12
_CHECKING_SEED = 1
"""The search samples with the seed 0, so the check tries policies that it has not."""

_ACTIVE = 1e-6
"""A constraint with less relative slack may be part of a conflict."""
_DUAL_TOLERANCE = 1e-9
"""A dual of the phase-one problem that is smaller than this is taken for the error of HiGHS."""


def check_optimality(best: Iterate) -> str:
    """Why a feasible policy is no local optimum; empty if it is one."""
    problem = best.cell.problem
    across = best.cell.across_boundaries(best.policy, _TOUCHING)
    touching = [Cell(problem, policy) for policy in across]
    least_equal_objective = best.objective - KKT_TOLERANCE * best.objective_scale
    for cell in (best.cell, *touching):
        # Where the objective steps down into a cell, no short step within that cell makes it up.
        is_level_with_best = Iterate.at(cell, best.policy).objective >= least_equal_objective
        if is_level_with_best and not _is_stationary(cell, best):
            return "it does not meet the optimality conditions"
    if better_nearby(best, seed=_CHECKING_SEED) is not None:
        return "a policy near it is better"
    return ""


def better_nearby(best: Iterate, seed: int = 0) -> Array | None:
    """The best feasible policy of some sampled at every distance, if it beats the given one."""
    problem = best.cell.problem
    dimension = len(best.policy)
    shape = (_SAMPLES_AT_EACH_DISTANCE, len(_SAMPLE_DISTANCES), dimension)
    steps = np.random.default_rng(seed).normal(size=shape) * _SAMPLE_DISTANCES[:, None]
    policies = problem.moved(best.policy, steps.reshape(-1, dimension))
    objective, violation = problem.objective_and_violation(policies)
    objective[violation > 0] = -np.inf
    to_beat = best.objective + KKT_TOLERANCE * best.objective_scale if best.is_feasible else -np.inf
    return policies[objective.argmax()] if objective.max() > to_beat else None


def _is_stationary(cell: Cell, best: Iterate) -> bool:
    """Whether the gain that a step within a cell promises is negligible.

    The variables are the step, in units of _STEP_UNIT, and then the level. Fewer cuts promise more,
    so the first step with a negligible gain decides.
    """
    risk = cell.problem.risk
    here = cell.linearise(best.policy)
    profit = here.profit / best.objective_scale
    gradient = here.gradient / best.objective_scale * _STEP_UNIT
    slack, normals = _near_constraints(cell, best.policy)
    slopes_by_level = np.zeros((len(slack), 1))
    normals = np.hstack([normals * _STEP_UNIT, slopes_by_level])
    if not np.isfinite(gradient.sum() + normals.sum()):
        return False
    policy_step = np.zeros(len(best.policy))
    for _ in range(_MOST_CUTS):
        cut = _near_cut(risk, profit, change=gradient @ policy_step)
        slack = np.append(slack, np.maximum(cut @ profit - risk(profit), 0))
        normals = np.vstack([normals, np.append(cut @ gradient, -1)])
        step = _step_that_raises_the_level(slack, normals)
        if step.gain <= KKT_TOLERANCE:
            return True
        policy_step = step.direction[:-1]
    return False


def _near_cut(risk: RiskMeasure, profit: Array, change: Array) -> Array:
    """The cut that holds where the draws' profits have changed so, or part of the way there.

    The Newton step takes no notice of a cut with much slack, and would cross it again and again.
    """
    for share in _SHARES_OF_A_STEP:
        cut = risk.weights(profit + share * change)
        if cut @ profit - risk(profit) < _NEAR:
            return cut
    return risk.weights(profit)


def _near_constraints(cell: Cell, policy: Array) -> tuple[Array, Array]:
    """The relative slacks and the normals of the constraints and bounds that are nearly active."""
    here = cell.linearise(policy)
    to_lower, to_upper = cell.problem.step_bounds(policy)
    identity = np.eye(len(policy))
    slack = np.concatenate([np.maximum(here.relative_slack, 0), -to_lower, to_upper])
    normals = np.vstack([here.normals, identity, -identity])
    is_near = slack < _NEAR
    return slack[is_near], normals[is_near]


def _step_that_raises_the_level(slack: Array, normals: Array) -> Step:
    """The Newton step that maximises the last variable under linear inequalities."""
    constraint_count, variable_count = normals.shape
    constraints = Constraints(
        slack=slack,
        jacobian=normals,
        free=np.ones(variable_count, bool),
        used=np.ones(constraint_count, bool),
        equality=np.zeros(constraint_count, bool),
        margin=np.zeros(constraint_count),
    )
    identity = np.eye(variable_count)
    return ActiveSet(constraints, gradient=identity[-1]).newton_step(hessian=-identity)


def conflict_at(least_infeasible: Iterate) -> list[DrawLimit]:
    """The limits that hold the least infeasible policy where it is.

    They are those with a dual in the phase-one problem over the active and broken constraints:

        minimise v  subject to  slack + normal·step + v ≥ 0,  |step| ≤ 1

    There are none if v can reach 0: to first order, a step from the policy would meet them all.
    """
    cell = least_infeasible.cell
    here = cell.linearise(least_infeasible.policy)
    slack = here.relative_slack
    normals = here.normals
    is_smooth = np.isfinite(slack + normals.sum(axis=1))
    active = np.flatnonzero((slack < _ACTIVE) & is_smooth)
    if not len(active):
        return []
    dimension = len(least_infeasible.policy)
    step_bounds = [(-1, 1)] * dimension
    phase_one = linprog(
        np.append(np.zeros(dimension), 1),
        A_ub=-np.column_stack([normals[active], np.ones(len(active))]),
        b_ub=slack[active],
        bounds=[*step_bounds, (None, None)],
    )
    if not (phase_one.success and phase_one.fun > 0):
        return []
    labels = cell.constraints
    has_dual = phase_one.ineqlin.marginals < -_DUAL_TOLERANCE
    in_conflict = active[has_dual & ~labels.is_boundary[active]]
    return sorted({DrawLimit(int(labels.draw[i]), str(labels.name[i])) for i in in_conflict})
