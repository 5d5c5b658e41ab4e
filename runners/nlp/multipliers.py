"""Lagrange multipliers, and the derivative of the optimal objective by the envelope theorem.

The multipliers solve the stationarity condition on the active set, by non-negative least squares.
Where they are not unique, a linear program picks those that give the directional derivative.
Fiacco, Introduction to Sensitivity and Stability Analysis in Nonlinear Programming, chapter 2.
"""

from functools import cached_property

import numpy as np

from .kkt import KKT_TOLERANCE, nonnegative_least_squares
from .numeric import Array
from .piece import Piece
from .rows import is_turned


class Multipliers:
    """Lagrange multipliers at a checked optimum, with any integer variables held fixed."""

    def __init__(self, piece: Piece, x: Array) -> None:
        self.piece, self.x = piece, x
        program, local = piece.program, piece.linearise(x)
        self.rows = np.flatnonzero(
            piece.used & ~program.constant & (program.equality | (local.slack <= KKT_TOLERANCE))
        )
        own = piece.used & ~program.of_tests & ~program.of_disjuncts
        self.constraints = list(dict.fromkeys(program.names[own].tolist()))
        self.binding = list(dict.fromkeys(program.names[self.rows[own[self.rows]]].tolist()))
        self._unsigned = [
            program.names[row]
            for row in self.rows
            if program.equality[row] and is_turned(*program.rows[row][1:3])
        ]
        self.warnings = [
            f"Python hides which side of '{name}' was on the right, so its shadow price has no "
            "sign; write it as left - right == 0"
            for name in self._unsigned
        ]
        self._units = local.objective_scale / local.row_scale[self.rows]
        self._equality = program.equality[self.rows]
        self._normals = local.jacobian[self.rows][:, ~program.integer].T
        self._multipliers, self._unique = np.zeros(len(self.rows)), not len(self.rows)
        if self._normals.size:
            both_ways = np.hstack([self._normals, -self._normals[:, self._equality]])
            found = nonnegative_least_squares(both_ways, -local.gradient[~program.integer])
            self._multipliers = found[: len(self.rows)]
            self._multipliers[self._equality] -= found[len(self.rows) :]
            self._unique = np.linalg.matrix_rank(self._normals, 1e-9) == len(self.rows)

    def shadow_price(self, name: str) -> float:
        """Objective gained for each unit that the named condition is loosened."""
        if name in self._unsigned:
            return np.nan
        return self._rate((self.piece.program.names == name) * 1.0)

    def derivative(self, direction: Array) -> float:
        """Objective gained for each unit that the parameters move along `direction`."""
        moved = direction != 0
        objective, *slacks = self._slopes[:, moved] @ direction[moved]
        return float(objective) + self._rate(np.array(slacks))

    def reduced_hessian_eigenvalues(self) -> list[float]:
        """Of the Lagrangian, in the model's own units, in rising order.

        The directions are an orthonormal basis of those that keep every equality, and every
        constraint with a positive multiplier. If all are negative, the maximum is strict.
        """
        piece, local = self.piece, self.piece.linearise(self.x)
        weights = np.zeros(len(piece.program.rows))
        weights[self.rows] = self._multipliers * self._units
        hessian = piece.program.hessian(self.x, piece.values, 1.0, weights)[0]
        hessian = hessian.reshape(len(self.x), -1)[piece.free][:, piece.free]
        held = self.rows[self._equality | (self._multipliers > KKT_TOLERANCE)]
        _, singular, axes = np.linalg.svd(local.jacobian[held][:, piece.free])
        along = axes[(singular > 1e-9).sum() :].T * local.x_scale[piece.free, None]
        basis = np.linalg.qr(along)[0]
        reduced = basis.T @ hessian @ basis
        return (
            list(np.linalg.eigvalsh(reduced).tolist()) if np.isfinite(reduced).all() else [np.nan]
        )

    @cached_property
    def _slopes(self) -> Array:
        program = self.piece.program
        flat = program.parameter_slopes(self.x, self.piece.values)[0]
        return flat.reshape(-1, len(program.params))

    def _rate(self, loosening: Array) -> float:
        """Where more conditions bind than are needed, the least multiplier is the true rate.

        It is −inf if the change leaves nothing feasible nearby.
        """
        cost = loosening[self.rows] * self._units
        if not cost.any():
            return 0.0
        if self._unique:
            return float(cost @ self._multipliers) + 0.0
        from scipy.optimize import linprog

        answer = linprog(
            cost / np.abs(cost).max(),
            A_eq=self._normals,
            b_eq=self._normals @ self._multipliers,
            bounds=[(None if equality else 0, None) for equality in self._equality],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return float(cost @ answer.x) + 0.0 if answer.success else -np.inf
