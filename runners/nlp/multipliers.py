"""Lagrange multipliers, and the derivative of the optimal objective by the envelope theorem.

The multipliers solve the stationarity condition on the active set, by non-negative least squares.
Where they are not unique, a linear program picks those that give the directional derivative.
Fiacco, Introduction to Sensitivity and Stability Analysis in Nonlinear Programming, chapter 2.
"""

from functools import cached_property

import numpy as np

from .kkt import KKT_TOLERANCE
from .newton_step import is_within_reach, nonnegative_weights
from .numeric import Array
from .piece import Number, Piece

_RANK_TOLERANCE = 1e-9
"""Scaled normals that are independent by less repeat each other."""


class Multipliers:
    """At a checked optimum, or at one for each row of a table. Integer variables are held fixed."""

    def __init__(self, piece: Piece, x: Array) -> None:
        program = piece.program
        local = piece.linearise(x)
        self.piece = piece
        self.x = x
        self.constraints = program.names_of(piece.stated)
        can_bind = piece.used & ~program.constant
        # A slack may be tiny and yet never run out, as in exp(−x) ≥ 0.
        lengths = np.linalg.norm(local.jacobian, axis=-1)
        only_fades = (lengths > 0) & ~is_within_reach(local.slack, lengths)
        is_tight = (local.slack <= KKT_TOLERANCE) & ~only_fades
        self.binds = can_bind & (program.equality | is_tight)

        equalities = np.flatnonzero(program.equality & can_bind)
        self._unsigned = [program.names[i] for i in equalities if program.conditions[i].is_turned]
        self.warnings = [
            f"Python hides which side of '{name}' was on the right, so its shadow price has no "
            "sign; write it as left - right == 0"
            for name in self._unsigned
        ]

        self._normals = (local.jacobian * self.binds[..., None])[..., ~piece.integer]
        gradient = local.gradient[..., ~piece.integer]
        self.scaled = nonnegative_weights(self._normals, -gradient, self.binds, program.equality)
        """One for each condition, in the scale of the piece's linearisation."""
        self._units = np.asarray(local.objective_scale)[..., None] / local.row_scale
        """What turns a scaled multiplier into one in the user's units."""
        rank = np.linalg.matrix_rank(self._normals, _RANK_TOLERANCE) if self._normals.size else 0
        self._is_unique = rank == self.binds.sum(axis=-1)

    @property
    def binding(self) -> list[str]:
        """At one optimum, the names of the constraints that bind."""
        return self.piece.program.names_of(self.binds & self.piece.stated)

    @property
    def unscaled(self) -> Array:
        """One for each condition, in the user's units. Where they are not unique, any valid set."""
        return np.where(self.binds, self.scaled * self._units, 0)

    def shadow_price(self, name: str) -> Number:
        """Objective gained for each unit that the named condition is loosened."""
        if name in self._unsigned:
            return np.nan
        return self._rate((self.piece.program.names == name) * 1.0)

    def derivative(self, direction: Array) -> float:
        """Objective gained for each unit that the parameters move along `direction`."""
        moved = direction != 0  # the slope by another parameter may be NaN
        objective, *slacks = self._slopes[:, moved] @ direction[moved]
        return float(objective + self._rate(np.array(slacks)))

    def reduced_hessian_eigenvalues(self) -> list[float]:
        """The eigenvalues of the Lagrangian's reduced Hessian, in the model's units, rising.

        The directions are an orthonormal basis of those that keep every equality, and every
        constraint with a positive multiplier. If all are negative, the maximum is strict.
        """
        piece = self.piece
        local = piece.linearise(self.x)
        hessian = piece.program.hessian(self.x, piece.values, 1.0, self.scaled * self._units)[0]
        hessian = hessian.reshape(len(self.x), -1)[piece.free][:, piece.free]
        is_held = self.binds & (piece.program.equality | (self.scaled > KKT_TOLERANCE))
        _, singular, axes = np.linalg.svd(local.jacobian[is_held][:, piece.free])
        rank = (singular > _RANK_TOLERANCE).sum()
        null_space = axes[rank:].T * local.x_scale[piece.free, None]
        basis, _ = np.linalg.qr(null_space)
        reduced = basis.T @ hessian @ basis
        if not np.isfinite(reduced).all():
            return [np.nan]
        return list(np.linalg.eigvalsh(reduced).tolist())

    @cached_property
    def _slopes(self) -> Array:
        """A row for the objective and one for each slack, with a column for each parameter."""
        program = self.piece.program
        flat = program.parameter_slopes(self.x, self.piece.values)[0]
        return flat.reshape(-1, len(program.params))

    def _rate(self, loosening: Array) -> Number:
        """Objective gained if each condition is loosened by so much."""
        cost = np.where(self.binds, loosening * self._units, 0)
        rate = np.array((cost * self.scaled).sum(axis=-1))
        for point in map(tuple, np.argwhere(cost.any(axis=-1) & ~self._is_unique)):
            rate[point] = self._least_rate(point, cost[point])
        return rate + 0.0  # never −0.0

    def _least_rate(self, point: tuple[int, ...], cost: Array) -> float:
        """Where more conditions bind than are needed, the least multiplier is the true rate.

        It is −inf if the change leaves nothing feasible nearby.
        """
        from scipy.optimize import linprog

        binds = self.binds[point]
        normals = self._normals[point][binds].T
        cost = cost[binds]
        is_equality = self.piece.program.equality[binds]
        answer = linprog(
            cost / np.abs(cost).max(),
            A_eq=normals,
            b_eq=normals @ self.scaled[point][binds],
            bounds=[(None if either_sign else 0, None) for either_sign in is_equality],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return float(cost @ answer.x) if answer.success else -np.inf
