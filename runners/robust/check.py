"""Judges a policy from the equations alone, without the word of the solver that found it."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .cell import Cell
from .climb import Reached

_RADIUS = 3e-4
_DISTANCES = np.geomspace(1e-6, 0.5, 20)


def fault_of(best: Reached) -> str:
    """Why a feasible policy is no local optimum, or nothing if it is one."""
    ensemble = best.cell.ensemble
    touching = [Cell(ensemble, x) for x in best.cell.beyond_walls(best.policy, 1e-7)]
    for cell in (best.cell, *touching):
        is_level = Reached.at(cell, best.policy).goal >= best.goal - KKT_TOLERANCE * best.size
        if is_level and not _first_order_gain(cell, best) <= KKT_TOLERANCE:
            return "it does not meet the optimality conditions"
    return "a policy near it is better" if better_nearby(best, seed=1) else ""


def better_nearby(best: Reached, seed: int = 0) -> list[Array]:
    """The best of policies scattered at every distance, if it beats this one."""
    ensemble = best.cell.ensemble
    steps = np.random.default_rng(seed).normal(size=(12, len(_DISTANCES), len(best.policy)))
    policies = ensemble.moved(best.policy, np.vstack(list(steps * _DISTANCES[:, None])))
    goal, violation = ensemble.merit(policies)
    goal[violation > 0] = -np.inf
    to_beat = -np.inf if best.violation else best.goal + KKT_TOLERANCE * best.size
    return [policies[goal.argmax()]] if goal.max() > to_beat else []


def _first_order_gain(cell: Cell, best: Reached) -> float:
    """The most that a short step within a cell adds to the goal, relatively.

    With profits and rows linearised this is Rockafellar and Uryasev's linear program: maximise a
    level, less each draw's cap times its shortfall from that level.
    """
    ensemble, here = cell.ensemble, cell.at(best.policy)
    slack = np.maximum(here.slack / here.row_scale, 0) / _RADIUS
    normals = (here.jacobian / here.row_scale[:, None])[near := slack < 1]
    gradient = here.gradient / best.size
    if not np.isfinite(gradient.sum() + normals.sum()):
        return np.inf
    edge = here.profit[ensemble.goal.weights(here.profit) > 0].max()
    # A draw this far from the edge of the tail stays on its side of it.
    far = 2 * np.abs(gradient).sum(axis=1).max() + 1
    profit = ((here.profit - edge) / best.size / _RADIUS).clip(-far, far)
    ends = (ensemble.step_to(best.policy, b) / _RADIUS for b in (ensemble.lower, ensemble.upper))
    count, d = gradient.shape
    on_draws = sparse.hstack([-gradient, np.ones((count, 1)), -sparse.eye_array(count)])
    on_rows = sparse.hstack([-normals, sparse.coo_array((len(normals), 1 + count))])
    answer = linprog(
        np.concatenate([np.zeros(d), [-1], ensemble.goal.caps]),
        A_ub=sparse.vstack([on_draws, on_rows]),
        b_ub=np.append(profit, slack[near]),
        bounds=[*np.clip([*ends], -1, 1).T, (-2 * far, 2 * far), *[(0, None)] * count],
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    return _RADIUS * float(-answer.fun - ensemble.goal(profit)) if answer.success else np.inf


def conflict_at(nearest: Reached) -> list[tuple[int, str]]:
    """The draws and limits that hold the least infeasible policy where it is.

    There are none if, to first order, a step from it would meet them all.
    """
    cell, here = nearest.cell, nearest.cell.at(nearest.policy)
    slack, normals = here.slack / here.row_scale, here.jacobian / here.row_scale[:, None]
    rows = np.flatnonzero((slack < 1e-6) & np.isfinite(slack + normals.sum(axis=1)))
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
    rows = rows[(answer.ineqlin.marginals < -1e-9) & ~cell.is_wall[rows]]
    return sorted({(int(cell.draw[row]), str(cell.name[row])) for row in rows})
