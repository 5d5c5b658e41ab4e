"""The shadow prices of the linking constraints: their duals, where those are valid and unique.

1. For each product, take a basis of the null space of its own active constraints.
2. The duals are valid if the reduced gradient of each subproblem's objective vanishes there.
3. They are unique if the reduced gradients of the active linking constraints are linearly
   independent. A dual that takes part in a dependence is not reported.

Reference: Nocedal and Wright, "Numerical Optimization", on the KKT conditions and LICQ.
"""

import numpy as np
from scipy.linalg import null_space

from ..nlp.kkt import SOLVER_TOLERANCE
from ..nlp.numeric import Array
from .branch_and_price import Outcome
from .modelling.product_extension import PREFIX
from .subproblem import Column, Plan, Subproblem

_NO_ONE_PRICE = "no one price fits, as when limits bind together or hold whole numbers"
_REVERSIBLE = "Python hides which side was on the right; write it as left - right == 0"
_STATIONARY = 1e-3
"""Of a scaled gradient. It is loose, since a small product is solved less exactly."""
_RANK_TOLERANCE = 1e-9
"""Relative. Active constraints that differ by less are one constraint."""
_EIGENVALUE_ROUNDING = 1e-14
"""Of the largest eigenvalue of a Gram matrix. A smaller one is zero, but for rounding."""
_ZERO_EIGENVALUE = 1e-24
"""The same in absolute terms, for a matrix that holds nothing but rounding."""
_TAKES_PART = 1e-6
"""A smaller entry of a unit null vector is rounding."""


def shadow_prices(outcome: Outcome, plan: Plan) -> tuple[dict[str, float | None], list[str]]:
    """The shadow prices by name, and a warning for each that is None."""
    links = outcome.pool.links
    duals = np.zeros(len(links)) if outcome.duals is None else outcome.duals
    unsure = _unsure_duals(outcome, plan, duals)
    prices: dict[str, float | None] = {}
    warnings = {}
    for link, dual, is_unsure in zip(links, duals.tolist(), unsure, strict=True):
        if is_unsure or link.is_reversible:
            cause = _REVERSIBLE if link.is_reversible else _NO_ONE_PRICE
            warnings[link.name] = f"'{link.name}' has no shadow price: {cause}"
        if link.name in warnings:
            prices[link.name] = None
        elif not prices.get(link.name):  # of a range's two sides, the one that binds counts
            prices[link.name] = dual + 0.0  # which turns −0.0 into 0.0
    return prices, list(warnings.values())


def _unsure_duals(outcome: Outcome, plan: Plan, duals: Array) -> Array:
    """Which linking constraints have a dual that is unknown, invalid or not unique."""
    is_active = outcome.linking.active(plan)
    is_unsure = np.zeros(len(duals), bool)
    if outcome.duals is None:
        is_unsure |= is_active
    if outcome.is_slack:
        return is_unsure

    # The Gram matrix of the constraints' reduced gradients is a sum over the products.
    gram = np.zeros((len(duals), len(duals)))
    for subproblem, column in zip(outcome.subproblems, plan, strict=True):
        if not column.is_made:
            continue
        own = subproblem.link_indices
        gradient, jacobian = _reduced_gradients(subproblem, column, duals)
        if np.abs(gradient).max(initial=0) > _STATIONARY:
            is_unsure[own] = True
        jacobian /= outcome.linking.size[own, None]
        gram[np.ix_(own, own)] += jacobian @ jacobian.T
    is_unsure[is_active] |= _in_a_dependence(gram[np.ix_(is_active, is_active)])
    return is_unsure


def _in_a_dependence(gram: Array) -> Array:
    """Which of some vectors take part in a linear dependence, from their Gram matrix.

    >>> vectors = np.array([[1.0, 0.0], [0.0, 1.0], [2.0, 0.0]])
    >>> _in_a_dependence(vectors @ vectors.T).tolist()
    [True, False, True]
    """
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    rounding = _EIGENVALUE_ROUNDING * eigenvalues.max(initial=0) + _ZERO_EIGENVALUE
    null_vectors = eigenvectors[:, eigenvalues <= rounding]
    return np.asarray((np.abs(null_vectors) > _TAKES_PART).any(axis=1))


def _reduced_gradients(subproblem: Subproblem, column: Column, duals: Array) -> tuple[Array, Array]:
    """The reduced gradient of the subproblem's scaled objective, and that of each of its uses."""
    piece = subproblem.piece(column.piece, duals)
    program = piece.program
    local = piece.linearise(column.x)
    is_continuous = ~program.integer
    jacobian = local.jacobian[:, is_continuous]
    is_active = piece.used & (program.equality | (local.slack <= SOLVER_TOLERANCE))
    basis = null_space(jacobian[is_active], _RANK_TOLERANCE)
    # The slack of the constraint low ≤ use has the gradient of that use.
    names = program.names.tolist()
    of_uses = [names.index(f"{PREFIX}above[{j}]") for j in range(len(column.use))]
    use_jacobian = jacobian[of_uses] * local.row_scale[of_uses, None]
    return local.gradient[is_continuous] @ basis, use_jacobian @ basis
