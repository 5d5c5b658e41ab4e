"""The optimality check of a policy, from the equations alone and not the solver's word.

The objective has kinks, so in place of the KKT equations the check asks for no ascent direction:

1. In the policy's cell, and in each that touches it, maximise the linearised objective within a
   small trust region. That is a linear program, and its gain must be negligible.
2. Sample policies at every distance. None may be better.

For an infeasible policy, the duals of a phase-one linear program name the limits in conflict.

Reference: Rockafellar and Uryasev, Optimization of Conditional Value-at-Risk.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .cell import Cell
from .local_solve import Iterate

_RADIUS = 3e-4  # of the trust region; its square, the error of linearising, is negligible
_TOUCHING = 1e-7  # a boundary this near is one that the local solve stopped at
_ACTIVE = 1e-6  # a row with less relative slack may be part of a conflict
_LP_TOLERANCE = 1e-9  # tighter than the default of HiGHS, whose error must not pass for a gain
_DISTANCES = np.geomspace(1e-6, 0.5, 20)


def check_optimality(best: Iterate) -> str:
    """Why a feasible policy is no local optimum, or nothing if it is one."""
    problem, least = best.cell.problem, best.objective - KKT_TOLERANCE * best.size
    touching = [Cell(problem, x) for x in best.cell.across_boundaries(best.policy, _TOUCHING)]
    for cell in (best.cell, *touching):
        is_level = Iterate.at(cell, best.policy).objective >= least
        if is_level and not _first_order_gain(cell, best) <= KKT_TOLERANCE:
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


def _first_order_gain(cell: Cell, best: Iterate) -> float:
    """The most that a short step within a cell adds to the objective, relatively.

    With profits and rows linearised this is Rockafellar and Uryasev's linear program: maximise a
    level, less each draw's cap times its shortfall from that level. Profits are measured from the
    value at risk, and clipped at `far`, from where no step brings a draw to the other side of it.
    """
    problem, here = cell.problem, cell.linearise(best.policy)
    slack = np.maximum(here.slack / here.row_scale, 0) / _RADIUS
    normals = (here.jacobian / here.row_scale[:, None])[near := slack < 1]
    gradient = here.gradient / best.size
    if not np.isfinite(gradient.sum() + normals.sum()):
        return np.inf
    value_at_risk = here.profit[problem.risk.weights(here.profit) > 0].max()
    far = 2 * np.abs(gradient).sum(axis=1).max() + 1
    profit = ((here.profit - value_at_risk) / best.size / _RADIUS).clip(-far, far)
    box = (problem.step_bounds(best.policy) / _RADIUS).clip(-1, 1)
    count, d = gradient.shape
    on_draws = sparse.hstack([-gradient, np.ones((count, 1)), -sparse.eye_array(count)])
    on_rows = sparse.hstack([-normals, sparse.coo_array((len(normals), 1 + count))])
    answer = linprog(
        np.concatenate([np.zeros(d), [-1], problem.risk.caps]),
        A_ub=sparse.vstack([on_draws, on_rows]),
        b_ub=np.append(profit, slack[near]),
        bounds=[*box.T, (-2 * far, 2 * far), *[(0, None)] * count],
        options={f"{side}_feasibility_tolerance": _LP_TOLERANCE for side in ("primal", "dual")},
    )
    return _RADIUS * float(-answer.fun - problem.risk(profit)) if answer.success else np.inf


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
