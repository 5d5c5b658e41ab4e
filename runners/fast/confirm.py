"""IPOPT's own word on points that Newton's method found."""

import casadi as ca
import numpy as np

from ..nlp.instance import Instance
from ..nlp.numeric import Array
from ..nlp.referee import NEAR
from ..nlp.search import Effort, Outcome, Piece
from ..pieces.compiled import CaseProgram
from ..pieces.grid import policy_grid
from ..solvers.embedded import compile_nlp
from ..solvers.interrupts import interrupts_kept
from .check import Checked

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-10, "max_iter": 30} | {
    f"warm_start_{name}": 1e-12 for name in _PUSHES
}


def confirm(
    program: CaseProgram, points: Array, values: Array, checked: Checked
) -> tuple[Array, Array]:
    """Start IPOPT at each sound point, with its multipliers and under every condition.

    Returns where it reported an optimum at that point, and its iterations.
    """
    agrees, iterations = np.zeros(points.shape[1], bool), np.zeros(points.shape[1])
    scales = np.vstack([values, points, checked.sizes, checked.profit_scale]).T
    multipliers = -(checked.shadow_prices * checked.sizes / checked.profit_scale).T
    ipopt = _ipopt(program)
    with interrupts_kept():
        for i in np.flatnonzero(checked.sound):
            answer = ipopt(x0=1, p=scales[i].tolist(), lbg=0, lam_g0=multipliers[i].tolist())
            stats, moved = ipopt.stats(), max(abs(x - 1) for x in answer["x"].nonzeros())
            agrees[i] = stats["return_status"] == "Solve_Succeeded" and moved <= NEAR
            iterations[i] = stats["iter_count"]
    return agrees, iterations


def seem_empty(program: CaseProgram, values: Array, effort: Effort) -> Array:
    """For each column of inputs, whether the engine's own search finds no feasible point."""
    pieces = (Piece(None, Instance(program, v), policy_grid, scattered=False) for v in values.T)
    return np.array([not Outcome(piece).find_starts(effort) for piece in pieces], bool)


def _ipopt(program: CaseProgram) -> ca.Function:
    if "warm" not in program.cache:
        x, point, scale = ca.SX.sym("x", 2), ca.SX.sym("point", 2), ca.SX.sym("scale")
        sizes = ca.SX.sym("sizes", program.slack.numel())
        scaled = [-program.goal / scale, program.slack / sizes]
        f, g = ca.cse(ca.substitute(scaled, [program.x], [x * point]))
        nlp = {"x": x, "p": ca.vertcat(program.p, point, sizes, scale), "f": f, "g": g}
        program.cache["warm"] = compile_nlp("ipopt", nlp, _WARM)
    return program.cache["warm"]
