"""The KKT residual of a point, from the equations alone, so that it is the same for every solver.

For max f(x) subject to g(x) ≥ 0, it is the largest entry of

    ∇f + Jᵀλ  (stationarity),    λᵢ·gᵢ  (complementarity),    max(−gᵢ, 0)  (feasibility),

with the λ ≥ 0 that makes the sum of squares of the first two least. So no solver's multipliers are
needed, and no threshold for what binds. All is in the relative units of `Piece.linearise`.
"""

import numpy as np
from scipy.optimize import nnls

from ...nlp.numeric import Array
from ...nlp.piece import Piece


def kkt_residual(piece: Piece, x: Array) -> float | None:
    """The residual, with integer variables held. It is None where a derivative is no number."""
    local = piece.linearise(x)
    is_equality = piece.program.equality[piece.used]
    normals = local.jacobian[piece.used][:, ~piece.integer].T
    room = np.where(is_equality, 0, np.maximum(local.slack[piece.used], 0))
    matrix = np.vstack([normals, np.diag(room)])
    matrix = np.hstack([matrix, -matrix[:, is_equality]])  # their multipliers take either sign
    target = np.concatenate([-local.gradient[~piece.integer], np.zeros(len(room))])
    if not np.isfinite(matrix.sum() + target.sum()):
        return None
    multipliers, _ = nnls(matrix, target, maxiter=100 * matrix.shape[1])
    violation = piece.violations(local.slack).max()
    return float(max(np.abs(matrix @ multipliers - target).max(), violation))
