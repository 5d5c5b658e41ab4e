"""Lagrange multipliers, and the derivative of the optimal objective by the envelope theorem.

The multipliers solve the stationarity condition on the active set, by non-negative least squares.
Where they are not unique, a linear program picks those that give the directional derivative.
Fiacco, Introduction to Sensitivity and Stability Analysis in Nonlinear Programming, chapter 2.
"""

from functools import cached_property

import numpy as np

from .compiler.conditions import is_turned
from .kkt import KKT_TOLERANCE
from .newton_step import nonnegative_weights
from .numeric import Array
from .piece import Number, Piece


class Multipliers:
    """At a checked optimum, or at one for each row of a table. Integer variables are held fixed."""

    def __init__(self, piece: Piece, x: Array) -> None:
        self.piece, self.x = piece, x
        program, local = piece.program, piece.linearise(x)
        self._is_own = piece.used & ~program.of_tests & ~program.of_disjuncts
        self.constraints = list(dict.fromkeys(program.names[self._is_own].tolist()))
        self.binds = program.equality | (local.slack <= KKT_TOLERANCE)
        self.binds &= piece.used & ~program.constant
        self._unsigned = [
            program.names[row]
            for row in np.flatnonzero(program.equality & piece.used & ~program.constant)
            if is_turned(*program.rows[row][1:3])
        ]
        self.warnings = [
            f"Python hides which side of '{name}' was on the right, so its shadow price has no "
            "sign; write it as left - right == 0"
            for name in self._unsigned
        ]
        self._units = np.asarray(local.objective_scale)[..., None] / local.row_scale
        self._normals = (local.jacobian * self.binds[..., None])[..., ~piece.integer]
        pull = -local.gradient[..., ~piece.integer]
        self.scaled = nonnegative_weights(self._normals, pull, self.binds, program.equality)
        """One for each condition, in the scale of the piece's linearisation."""
        count = self.binds.sum(axis=-1)
        rank = np.linalg.matrix_rank(self._normals, 1e-9) if self._normals.size else 0
        self._is_unique = rank == count

    @property
    def binding(self) -> list[str]:
        """At one optimum, the names of the constraints that bind."""
        return list(dict.fromkeys(self.piece.program.names[self.binds & self._is_own].tolist()))

    def shadow_price(self, name: str) -> Number:
        """Objective gained for each unit that the named condition is loosened."""
        if name in self._unsigned:
            return np.nan
        return self._rate((self.piece.program.names == name) * 1.0)

    def derivative(self, direction: Array) -> float:
        """Objective gained for each unit that the parameters move along `direction`."""
        moved = direction != 0
        objective, *slacks = self._slopes[:, moved] @ direction[moved]
        return float(objective + self._rate(np.array(slacks)))

    def reduced_hessian_eigenvalues(self) -> list[float]:
        """Of the Lagrangian, in the model's own units, in rising order.

        The directions are an orthonormal basis of those that keep every equality, and every
        constraint with a positive multiplier. If all are negative, the maximum is strict.
        """
        piece, local = self.piece, self.piece.linearise(self.x)
        hessian = piece.program.hessian(self.x, piece.values, 1.0, self.scaled * self._units)[0]
        hessian = hessian.reshape(len(self.x), -1)[piece.free][:, piece.free]
        held = self.binds & (piece.program.equality | (self.scaled > KKT_TOLERANCE))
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

    def _rate(self, loosening: Array) -> Number:
        cost = np.where(self.binds, loosening * self._units, 0)
        rate = np.array((cost * self.scaled).sum(axis=-1))
        for point in map(tuple, np.argwhere(cost.any(axis=-1) & ~self._is_unique)):
            rate[point] = self._least_rate(point, cost[point])
        return rate + 0.0

    def _least_rate(self, point: tuple[int, ...], cost: Array) -> float:
        """Where more conditions bind than are needed, the least multiplier is the true rate.

        It is −inf if the change leaves nothing feasible nearby.
        """
        from scipy.optimize import linprog

        binds = self.binds[point]
        normals, cost = self._normals[point][binds].T, cost[binds]
        answer = linprog(
            cost / np.abs(cost).max(),
            A_eq=normals,
            b_eq=normals @ self.scaled[point][binds],
            bounds=[(None if free else 0, None) for free in self.piece.program.equality[binds]],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return float(cost @ answer.x) if answer.success else -np.inf
