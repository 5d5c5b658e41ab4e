"""The scaled NLP: what every solver is given, whatever was solved before.

Variables are divided by their size at the start, each row by its own, and the objective by how much
it changes there, so that the user's units do not matter. Rows that are not in use are left out.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .compiler.program import Program
from .numeric import Array
from .piece import Linearisation, Piece


class ScaledNLP:
    """Minimise `objective(x)` for `lower` ≤ x ≤ `upper`, with `constraints(x)` ≥ 0.

    Where `equality` is true a constraint must be 0. `integer` marks whole-number variables.
    """

    def __init__(self, piece: Piece, start: Array, known_objective: float | None = None) -> None:
        program, local = piece.program, piece.linearise(start)
        self.piece = piece
        self.rows = np.flatnonzero(program.general & piece.used & ~_repeated(piece, local))
        self.x_scale, self.row_scale = local.x_scale, local.row_scale[self.rows]
        self.objective_factor = -piece.weight / (abs(known_objective or 0) or local.objective_scale)
        self.cutoff = None if known_objective is None else known_objective * self.objective_factor
        """For global solvers: no objective above this one is of interest."""
        self.start = start / self.x_scale
        self.lower, self.upper = piece.lower / self.x_scale, piece.upper / self.x_scale
        self.equality, self.integer = program.equality[self.rows], piece.integer
        self.names = list(program.column)

    def objective(self, x: Array) -> float:
        """The value to minimise."""
        return float(self._at(x)[0][0] * self.objective_factor)

    def gradient(self, x: Array) -> Array:
        """Of the objective."""
        return self._at(x)[3] * self.x_scale * self.objective_factor

    def constraints(self, x: Array) -> Array:
        """Their values, feasible at zero and above."""
        return self._at(x)[1][self.rows] / self.row_scale

    def jacobian(self, x: Array) -> Array:
        """Of the constraints, one row each."""
        rows = self._at(x)[4].reshape(-1, len(x))[self.rows]
        return rows * self.x_scale / self.row_scale[:, None]

    def hessian(self, x: Array, multipliers: Array, weight: float = 1.0) -> Array:
        """Of weight·objective + multipliers·constraints."""
        program = self.piece.program
        spread = np.zeros(len(program.rows))
        spread[self.rows] = multipliers / self.row_scale
        flat = program.hessian(
            x * self.x_scale, self.piece.values, weight * self.objective_factor, spread
        )[0]
        return flat.reshape(len(x), len(x)) * self.x_scale * self.x_scale[:, None]

    def nlpsol_arguments(self) -> list[Array]:
        """p, lbx, ubx, lbg and ubg for `symbolic_nlp`. A row that is not in use is free."""
        general = self.piece.program.general
        scale, low, high = np.outer([1, -np.inf, np.inf], np.ones(len(general)))
        scale[self.rows], low[self.rows], high[self.rows[self.equality]] = self.row_scale, 0, 0
        scales = [self.x_scale, scale[general], [self.objective_factor]]
        p = np.concatenate([self.piece.values, *scales])
        return [p, self.lower, self.upper, low[general], high[general]]

    def _at(self, x: Array) -> Any:
        return self.piece.program.slopes(x * self.x_scale, self.piece.values)


def _repeated(piece: Piece, local: Linearisation) -> Array:
    """The equalities that, to first order, say again what earlier ones say.

    A solver counts them against the degrees of freedom. Its point is still checked on all of them.
    """
    is_repeated = np.zeros(len(local.slack), bool)
    equalities = np.flatnonzero(piece.program.general & piece.program.equality & piece.used)
    kept: list[Array] = []
    for row in equalities:
        plane = np.append(local.jacobian[row, piece.lower < piece.upper], local.slack[row])
        if np.isfinite(plane).all():
            is_repeated[row] = np.linalg.matrix_rank([*kept, plane], 1e-12) <= len(kept)
            kept += [] if is_repeated[row] else [plane]
    return is_repeated


def symbolic_nlp(program: Program, rows: Array, **more: Sequence[ca.SX]) -> dict[str, ca.SX]:
    """The scaled NLP with these rows, as CasADi's x, p, f and g, for any values and scales.

    p is the program's own, then the scales of the variables and rows, then the objective's factor.
    Each column of expressions in `more` comes back in the scaled variables too.
    """
    chosen = np.flatnonzero(rows).tolist()
    x, x_scale = (ca.SX.sym(name, program.x.numel()) for name in ("x", "x_scale"))
    row_scale, factor = ca.SX.sym("row_scale", len(chosen)), ca.SX.sym("factor")
    parts = {"f": program.objective * factor, "g": program.slack[chosen, 0] / row_scale}
    parts |= {name: ca.vertcat(ca.SX(0, 1), *column) for name, column in more.items()}
    scaled = ca.substitute(list(parts.values()), [program.x], [x * x_scale])
    p = ca.vertcat(program.p, x_scale, row_scale, factor)
    return {"x": x, "p": p, **dict(zip(parts, map(ca.densify, scaled), strict=True))}
