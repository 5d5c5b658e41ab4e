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
from .branch_and_price import BranchAndPrice
from .modelling.product_extension import PREFIX
from .subproblem import Column, Subproblem

_NO_ONE_PRICE = "no one price fits, as when limits bind together or hold whole numbers"
_REVERSIBLE = "Python hides which side was on the right; write it as left - right == 0"
_STATIONARY = 1e-3  # scaled gradient; loose, since a small product is solved less exactly
_RANK_TOLERANCE = 1e-9  # relative; active rows that differ by less are one constraint
_SINGULAR, _ZERO = 1e-14, 1e-24  # relative and absolute rounding in the Gram matrix's eigenvalues
_TAKES_PART = 1e-6  # a smaller entry of a unit null vector is rounding


def shadow_prices(
    search: BranchAndPrice, plan: list[Column]
) -> tuple[dict[str, float | None], list[str]]:
    """By name, with a warning for each that is None. A range is two constraints under one name."""
    links, active = search.pool.links, search.linking.active(plan)
    duals = np.zeros(len(links)) if search.duals is None else search.duals
    unsure = active & (search.duals is None)
    if not search.is_slack:
        gram = np.zeros((len(links), len(links)))
        for sub, column in zip(search.pool.subproblems, plan, strict=True):
            if column.piece is not None:
                gradient, jacobian = _reduced_gradients(sub, column, duals)
                unsure[sub.rows] |= np.abs(gradient).max(initial=0) > _STATIONARY
                jacobian /= search.linking.size[sub.rows, None]
                gram[np.ix_(sub.rows, sub.rows)] += jacobian @ jacobian.T
        values, vectors = np.linalg.eigh(gram[np.ix_(active, active)])
        dependences = vectors[:, values <= _SINGULAR * values.max(initial=0) + _ZERO]
        unsure[active] |= (np.abs(dependences) > _TAKES_PART).any(axis=1)

    rates: dict[str, float | None] = {}
    warnings = {}
    for link, dual, is_unsure in zip(links, duals.tolist(), unsure, strict=True):
        if is_unsure or link.is_reversible:
            cause = _REVERSIBLE if link.is_reversible else _NO_ONE_PRICE
            warnings[link.name] = f"'{link.name}' has no shadow price: {cause}"
        rates[link.name] = None if link.name in warnings else rates.get(link.name) or dual + 0.0
    return rates, list(warnings.values())


def _reduced_gradients(sub: Subproblem, column: Column, duals: Array) -> tuple[Array, Array]:
    """Of the subproblem's scaled objective, and of each of its uses."""
    piece = sub.piece(column.piece or 0, duals)
    program, local = piece.program, piece.linearise(column.x)
    jacobian = local.jacobian[:, ~program.integer]
    active = piece.used & (program.equality | (local.slack <= SOLVER_TOLERANCE))
    basis = null_space(jacobian[active], _RANK_TOLERANCE)
    uses = [program.names.tolist().index(f"{PREFIX}above[{j}]") for j in range(len(sub.rows))]
    gradient = local.gradient[~program.integer] @ basis
    return gradient, jacobian[uses] * local.row_scale[uses, None] @ basis
