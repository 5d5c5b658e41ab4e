"""IPOPT's own word on points that Newton's method found."""

import casadi as ca
import numpy as np

from ..nlp.instance import Instance
from ..nlp.numeric import Array, Buffered
from ..nlp.referee import NEAR
from ..nlp.search import Effort, Outcome, Piece
from ..pieces.compiled import CaseProgram
from ..pieces.grid import policy_grid
from ..solvers.embedded import WARM_START, compile_nlp
from ..solvers.interrupts import interrupts_kept
from .check import Checked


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
            x = ipopt(1, scales[i], -np.inf, np.inf, 0, np.inf, 0, multipliers[i])[0]
            stats, moved = ipopt.stats(), abs(x - 1).max()
            agrees[i] = stats["return_status"] == "Solve_Succeeded" and moved <= NEAR
            iterations[i] = stats["iter_count"]
    return agrees, iterations


def seem_empty(program: CaseProgram, values: Array, effort: Effort) -> Array:
    """For each column of inputs, whether the engine's own search finds no feasible point."""
    pieces = (Piece(None, Instance(program, v), policy_grid, scattered=False) for v in values.T)
    return np.array([not Outcome(piece).find_starts(effort) for piece in pieces], bool)


def _ipopt(program: CaseProgram) -> Buffered:
    if "warm" not in program.cache:
        x, point, scale = ca.SX.sym("x", 2), ca.SX.sym("point", 2), ca.SX.sym("scale")
        sizes = ca.SX.sym("sizes", program.slack.numel())
        scaled = [-program.goal / scale, program.slack / sizes]
        f, g = ca.cse(ca.substitute(scaled, [program.x], [x * point]))
        nlp = {"x": x, "p": ca.vertcat(program.p, point, sizes, scale), "f": f, "g": g}
        program.cache["warm"] = compile_nlp("ipopt", nlp, WARM_START)
    ipopt: Buffered = program.cache["warm"]
    return ipopt
