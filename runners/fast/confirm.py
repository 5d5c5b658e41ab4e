"""IPOPT's own word on points that Newton's method found."""

import numpy as np

from ..nlp.kkt import SOLVER_TOLERANCE
from ..nlp.numeric import Array, Buffered
from ..nlp.piece import Piece
from ..nlp.scaling import symbolic_nlp
from ..nlp.search import PieceResult, SearchOptions
from ..pieces.compiled import CaseProgram
from ..pieces.grid import policy_grid
from ..solvers.embedded import WARM_START, compile_nlp
from ..solvers.interrupts import interrupts_kept
from .kkt import Checked


def confirm(
    program: CaseProgram, points: Array, values: Array, checked: Checked
) -> tuple[Array, Array]:
    """Start IPOPT at each sound point, with its multipliers and under every condition.

    Returns where it reported an optimum at that point, and its iterations.
    """
    agrees, iterations = np.zeros(points.shape[1], bool), np.zeros(points.shape[1])
    scales = np.vstack([values, points, checked.sizes, -1 / checked.profit_scale]).T
    multipliers = -(checked.shadow_prices * checked.sizes / checked.profit_scale).T
    ipopt = _ipopt(program)
    with interrupts_kept():
        for i in np.flatnonzero(checked.sound):
            x = ipopt(1, scales[i], -np.inf, np.inf, 0, np.inf, 0, multipliers[i])[0]
            stats, moved = ipopt.stats(), abs(x - 1).max()
            agrees[i] = stats["return_status"] == "Solve_Succeeded" and moved <= SOLVER_TOLERANCE
            iterations[i] = stats["iter_count"]
    return agrees, iterations


def seem_empty(program: CaseProgram, values: Array, options: SearchOptions) -> Array:
    """For each column of inputs, whether the engine's own search finds no feasible point."""
    pieces = (Piece(program, v, grid=policy_grid, scattered=False) for v in values.T)
    return np.array([not PieceResult(piece).find_starts(options) for piece in pieces], bool)


def _ipopt(program: CaseProgram) -> Buffered:
    if "warm" not in program.cache:
        nlp = symbolic_nlp(program, np.ones(len(program.rows), bool))
        program.cache["warm"] = compile_nlp("ipopt", nlp, WARM_START)
    ipopt: Buffered = program.cache["warm"]
    return ipopt
