"""One null-space Newton step towards a local maximum of f(x) subject to g(x) ≥ 0.

1. Estimate the active set, by projecting the gradient onto the linearised constraints.
2. Take a normal step onto the active constraints.
3. Take a tangential step from the reduced gradient and the reduced Hessian of the Lagrangian.

All is in the scale of a Linearisation, for one point or for a table of them.
Nocedal and Wright, Numerical Optimization, 2nd ed., sections 12.3, 12.5 and 16.2.
"""

from typing import NamedTuple

import numpy as np

from .numeric import Array
from .piece import Number

INSIDE = 4e-15
"""Binding inequalities are left this slack, so that rounding cannot break them."""
LEAST_CURVATURE = 1e-10
"""A flat direction gets a long step, not an infinite one."""
_NEAR = 1e-2
"""A constraint that is further off, in the variables' own sizes, cannot be active."""
_OVERLAP = 1e-11
"""Opposite constraints that miss each other by less are taken to touch. A branch ends 1e-12 inside
its step, and a cap may lie on that step."""
_SHORTEST_NORMAL = 1e-12
"""A constraint with a shorter gradient is not moved by the free variables."""
_RANK_TOLERANCE = 1e-11
"""Normals that are independent by less repeat each other."""
_INDEPENDENT = 1e-6
"""The squared sine of an angle. At less, the normal equations lose too many digits."""


class Constraints(NamedTuple):
    """Linearised constraints. Only the `free` variables may move."""

    slack: Array
    jacobian: Array
    free: Array
    used: Array
    equality: Array
    margin: Array
    """The slack that each is left with if it is active."""


class Step(NamedTuple):
    """A step, the gain that it promises, and the reduced Hessian's greatest eigenvalue."""

    direction: Array
    gain: Number
    curvature: Number


class ActiveSet:
    """The constraints that stop a move along a gradient, and the space that they leave."""

    def __init__(self, constraints: Constraints, gradient: Array) -> None:
        self.free = constraints.free
        self.gradient = gradient * self.free
        jacobian = constraints.jacobian * self.free[..., None, :]
        is_active = _stops_the_gradient(constraints, jacobian, self.gradient)
        # A variable that may not move counts as one more active constraint.
        held = np.eye(gradient.shape[-1]) * ~self.free[..., None]
        normals = np.concatenate([jacobian * is_active[..., None], held], axis=-2)
        left, singular, right = np.linalg.svd(normals, full_matrices=False)
        self._is_tangent = singular <= _RANK_TOLERANCE * singular[..., :1]
        self._null_space = right.mT * self._is_tangent[..., None, :]
        """Its columns are an orthonormal basis, padded with zeros."""
        divisors = np.where(self._is_tangent, np.inf, singular)[..., None, :]
        pseudoinverse = right.mT / divisors @ left[..., : is_active.shape[-1], :].mT
        shortfall = np.where(is_active, constraints.margin - constraints.slack, 0)
        self.normal_step = times(pseudoinverse, shortfall) * self.free
        self.multipliers = -times(pseudoinverse.mT, self.gradient) * is_active

    def newton_step(self, hessian: Array) -> Step:
        """The whole step, given the Hessian of the Lagrangian at these multipliers."""
        hessian = hessian * (self.free[..., None] & self.free[..., None, :])
        # The zero columns of the basis get a curvature of −1, so that they change no verdict.
        padding = np.eye(hessian.shape[-1]) * ~self._is_tangent[..., None]
        reduced_hessian = self._null_space.mT @ hessian @ self._null_space - padding
        curvature, eigenvectors = np.linalg.eigh(reduced_hessian)
        axes = self._null_space @ eigenvectors
        slope = times(axes.mT, self.gradient + times(hessian, self.normal_step))
        # By the curvature's absolute value, the step goes uphill even at a saddle point.
        along = slope / np.maximum(np.abs(curvature), LEAST_CURVATURE)
        gain = abs((self.gradient * self.normal_step).sum(-1)) + (slope * along).sum(-1) / 2
        direction = self.normal_step + times(axes, along) * self.free
        return Step(direction, gain, curvature.max(axis=-1, initial=-1))


def _stops_the_gradient(constraints: Constraints, jacobian: Array, gradient: Array) -> Array:
    """Which constraints hold the projection of the gradient onto all of them.

    That is a least-distance problem, which non-negative least squares solves even where
    constraints repeat each other.
    """
    slack = constraints.slack
    equality = constraints.equality
    lengths = np.sqrt((jacobian**2).sum(axis=-1))
    is_near = constraints.used & is_within_reach(np.where(equality, 0, slack), lengths)
    if not (is_near & ~equality).any():
        return np.asarray(is_near)
    lengths = np.where(is_near, lengths, np.inf)
    normals = jacobian / lengths[..., None]
    # The distance left to each constraint after a step of the whole gradient
    room = np.where(is_near, slack, 0) / lengths + times(normals, gradient) + _OVERLAP
    # The dual of the least-distance problem brings (normal, −room) nearest to (0, …, 0, 1).
    vectors = np.concatenate([normals, -room[..., None]], axis=-1)
    target = np.zeros((*gradient.shape[:-1], gradient.shape[-1] + 1))
    target[..., -1] = 1
    duals = nonnegative_weights(vectors, target, is_near, equality)
    return np.asarray(is_near & (equality | (duals > 0)))


def is_within_reach(slack: Array, lengths: Array) -> Array:
    """Whether a short step would reach each constraint, given the length of its gradient."""
    return np.asarray((lengths > _SHORTEST_NORMAL) & (slack < _NEAR * lengths))


def nonnegative_weights(vectors: Array, target: Array, chosen: Array, either_sign: Array) -> Array:
    """The weights by which the `chosen` vectors come nearest to the target, and 0 for others.

    Only those marked `either_sign` may be negative.
    """
    # Where just one vector is chosen, as is usual, its weight is a projection.
    squares = (vectors**2).sum(axis=-1)
    weights = np.where(chosen, times(vectors, target) / np.where(squares > 0, squares, 1), 0)
    weights = np.where(either_sign, weights, np.maximum(weights, 0))
    for point in map(tuple, np.argwhere(chosen.sum(axis=-1) > 1)):
        own = np.flatnonzero(chosen[point])
        also_negated = own[either_sign[own]]
        matrix = np.concatenate([vectors[point][own], -vectors[point][also_negated]]).T
        found = _nonnegative_least_squares(matrix, target[point])
        weights[point][own] = found[: len(own)]
        weights[point][also_negated] -= found[len(own) :]
    return weights


def _nonnegative_least_squares(matrix: Array, target: Array) -> Array:
    """SciPy takes as long to load as a thousand rows to solve, so two columns are done here."""
    if matrix.shape[1] == 2:
        # The normal equations of the columns a and b and the target t, by Cramer's rule
        (aa, ab), (_, bb) = (matrix.T @ matrix).tolist()
        at, bt = (target @ matrix).tolist()
        determinant = aa * bb - ab**2
        if determinant > _INDEPENDENT * aa * bb:
            both = [(bb * at - ab * bt) / determinant, (aa * bt - ab * at) / determinant]
            if min(both) >= 0:
                return np.array(both)
            is_first_nearer = at / aa**0.5 >= bt / bb**0.5
            return np.maximum([at / aa, 0] if is_first_nearer else [0, bt / bb], 0)
    from scipy.optimize import nnls

    weights, _ = nnls(matrix, target, maxiter=100 * matrix.shape[1])
    return np.asarray(weights)


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix by its vector."""
    return np.asarray((matrices * vectors[..., None, :]).sum(axis=-1))
