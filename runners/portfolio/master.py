"""The restricted master problem: the best convex combination of the columns that are known.

    maximise    Σ profit_j · weight_j
    subject to  Σ use_j · weight_j ≤ rhs, or = rhs       the linking constraints
                Σ weight_j = 1 over each product's j     the convexity constraints
                weight ≥ 0

1. Scale the rows, write each equality as two inequalities, and give each an artificial variable.
2. Solve the linear program with the artificial variables held at zero.
3. If that fails, minimise their sum instead (phase 1). Its duals point to what cannot be met.

Reference: Dantzig and Wolfe, "Decomposition Principle for Linear Programs".
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .subproblem import Column

_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
"""The defaults of HiGHS are as wide as the optimality gap itself."""
_ZERO_WEIGHT = 1e-12  # a weight below this is rounding
_ACTIVE = 1e-7  # relative slack; IPOPT ends near an active constraint, not on it
_FEASIBLE = KKT_TOLERANCE / 10  # relative violation; a plan is held tighter than one product


class LinkingRows(NamedTuple):
    """The linking constraints, as arrays."""

    rhs: Array
    equality: Array
    size: Array
    """What errors in each row are relative to."""

    def activity(self, plan: Sequence[Column], of: Callable[[Array], Array] = np.asarray) -> Array:
        """Each row's left side, or the sum of a function `of` its terms."""
        total = np.zeros(len(self.rhs))
        for column in plan:
            total[column.rows] += of(column.use)
        return total

    def slack(self, plan: Sequence[Column]) -> Array:
        """Each row's slack, relative to the size of its terms."""
        size = self.size + self.activity(plan, np.abs)
        return np.asarray((self.rhs - self.activity(plan)) / size)

    def active(self, plan: Sequence[Column]) -> Array:
        """Which rows have no slack."""
        return self.slack(plan) <= _ACTIVE

    def hold(self, plan: Sequence[Column]) -> bool:
        """Whether a plan is feasible."""
        slack = self.slack(plan)
        return bool((np.where(self.equality, np.abs(slack), -slack) <= _FEASIBLE).all())


class MasterSolution(NamedTuple):
    """The optimum of the restricted master problem, or of its phase 1 if it is infeasible."""

    profit: float
    """−inf if it is infeasible."""
    duals: Array
    support: list[list[tuple[float, Column]]]
    """For each product, the positive weights with their columns, the heaviest first."""


def solve_master(
    by_product: Sequence[Sequence[Column]], linking: LinkingRows, scale: float
) -> MasterSolution:
    """Solve it over each product's columns. `scale` is about the profit of one product."""
    if not all(by_product):
        raise ArithmeticError("no policy of some product was solved")
    columns = [column for own in by_product for column in own]
    owners = np.repeat(np.arange(len(by_product)), [len(own) for own in by_product])
    convexity = sparse.csr_array((np.ones(len(columns)), (owners, np.arange(len(columns)))))
    sides = sparse.vstack(
        [sparse.eye_array(len(linking.rhs)), -sparse.diags_array(1.0 * linking.equality)]
    )
    artificials = sides.shape[0]

    def minimise(cost: Array, artificial_bound: float | None) -> Any:
        return linprog(
            cost,
            sparse.hstack([sides @ _use_matrix(columns, linking), -sparse.eye_array(artificials)]),
            sides @ (linking.rhs / linking.size),
            sparse.hstack([convexity, sparse.csr_array((len(by_product), artificials))]),
            np.ones(len(by_product)),
            [(0, None)] * len(columns) + [(0, artificial_bound)] * artificials,
            options=_LP_OPTIONS,
        )

    profit = np.array([column.profit for column in columns])
    best = np.array([max(column.profit for column in own) for own in by_product])
    lp = minimise(np.append((best[owners] - profit) / scale, np.zeros(artificials)), 0)
    if lp.success:
        total = float(profit @ lp.x[: len(columns)])
    else:
        lp, total, scale = minimise(np.append(0 * profit, np.ones(artificials)), None), -np.inf, 1.0
    if not lp.success:
        raise ArithmeticError(lp.message)

    duals = sides.T @ np.maximum(-lp.ineqlin.marginals, 0) * scale / linking.size
    support: list[list[tuple[float, Column]]] = [[] for _ in by_product]
    for j in np.argsort(-lp.x[: len(columns)], kind="stable"):
        if lp.x[j] > _ZERO_WEIGHT:
            support[owners[j]].append((lp.x[j], columns[j]))
    return MasterSolution(total, duals, support)


def _use_matrix(columns: Sequence[Column], linking: LinkingRows) -> sparse.csr_array:
    """The coefficients of the linking constraints, each row divided by its size."""
    rows = np.concatenate([column.rows for column in columns])
    places = np.repeat(np.arange(len(columns)), [len(column.rows) for column in columns])
    entries = np.concatenate([column.use for column in columns]) / linking.size[rows]
    return sparse.csr_array((entries, (rows, places)), (len(linking.rhs), len(columns)))
