"""The restricted master problem: the best convex combination of the columns that are known.

    maximise    Σ profit_j · weight_j
    subject to  Σ use_j · weight_j ≤ rhs, or = rhs       the linking constraints
                Σ weight_j = 1 over each product's j     the convexity constraints
                weight ≥ 0

1. Scale the linking constraints, write each equality as two inequalities, and give each inequality
   an artificial variable.
2. Solve the linear program with the artificial variables held at zero.
3. If that fails, minimise their sum instead (phase 1). Its duals point to what cannot be met.

Reference: Dantzig and Wolfe, "Decomposition Principle for Linear Programs".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .subproblem import Column

_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
"""The defaults of HiGHS are as wide as the optimality gap itself."""
_ZERO_WEIGHT = 1e-12
"""A weight below this is rounding."""
_ACTIVE = 1e-7
"""Relative slack. IPOPT ends near an active constraint, not on it."""
_FEASIBLE = KKT_TOLERANCE / 10
"""Relative violation. A plan is held tighter than one product."""


class LinkingArrays(NamedTuple):
    """The linking constraints. Each array, here and from a method, has an entry for each."""

    rhs: Array
    equality: Array
    size: Array
    """What errors in a constraint are relative to."""

    def activity(self, columns: Sequence[Column]) -> Array:
        """The left sides: the sum of the columns' uses."""
        total = np.zeros(len(self.rhs))
        for column in columns:
            total[column.link_indices] += column.use
        return total

    def magnitude(self, columns: Sequence[Column]) -> Array:
        """The sum of the absolute values of the columns' uses."""
        total = np.zeros(len(self.rhs))
        for column in columns:
            total[column.link_indices] += np.abs(column.use)
        return total

    def slack(self, plan: Sequence[Column]) -> Array:
        """The slacks, each relative to the size of its constraint's terms."""
        size = self.size + self.magnitude(plan)
        return np.asarray((self.rhs - self.activity(plan)) / size)

    def active(self, plan: Sequence[Column]) -> Array:
        """Which constraints have no slack."""
        return self.slack(plan) <= _ACTIVE

    def hold(self, plan: Sequence[Column]) -> bool:
        """Whether a plan is feasible."""
        slack = self.slack(plan)
        violation = np.where(self.equality, np.abs(slack), -slack)
        return bool((violation <= _FEASIBLE).all())


class Mixture(NamedTuple):
    """One product's part of a master solution: the columns with a weight, the heaviest first."""

    columns: list[Column]
    weights: list[float]


class MasterSolution(NamedTuple):
    """The optimum of the restricted master problem, or of its phase 1 if it is infeasible."""

    profit: float
    """−inf if it is infeasible."""
    duals: Array
    mixtures: list[Mixture]
    """One for each product."""

    @property
    def is_feasible(self) -> bool:
        """Whether some combination of the known columns meets the linking constraints."""
        return self.profit > -np.inf


def solve_master(
    by_product: Sequence[Sequence[Column]], linking: LinkingArrays, profit_scale: float
) -> MasterSolution:
    """Solve it over each product's columns. `profit_scale` is about the profit of one product."""
    if not all(by_product):
        raise ArithmeticError("no policy of some product was solved")
    program = _LinearProgram(by_product, linking)
    profits = np.array([column.profit for column in program.columns])
    best_profits = np.array([max(column.profit for column in own) for own in by_product])
    # A product's weights sum to 1, so to maximise profit is to minimise what it falls short by.
    shortfalls = best_profits[program.owners] - profits
    answer = program.minimise(shortfalls / profit_scale)
    if answer.success:
        profit = float(profits @ program.weights(answer))
        duals = program.scaled_duals(answer) * profit_scale / linking.size
        return MasterSolution(profit, duals, program.mixtures(answer))

    answer = program.minimise_infeasibility()
    if not answer.success:
        raise ArithmeticError(answer.message)
    duals = program.scaled_duals(answer) / linking.size
    return MasterSolution(-np.inf, duals, program.mixtures(answer))


class _LinearProgram:
    """The master's constraints. Its variables are the weights, then the artificial variables."""

    def __init__(self, by_product: Sequence[Sequence[Column]], linking: LinkingArrays) -> None:
        self.columns = [column for own in by_product for column in own]
        self.product_count = len(by_product)
        self.owners = np.repeat(np.arange(self.product_count), [len(own) for own in by_product])
        """The product of each column."""
        as_stated = sparse.eye_array(len(linking.rhs))
        negated_equalities = -sparse.diags_array(linking.equality.astype(float))
        self.sides = sparse.vstack([as_stated, negated_equalities])
        """Maps the linking constraints to two inequalities each. A second may be just 0 ≤ 0."""
        self.artificial_count = self.sides.shape[0]

        uses = self.sides @ _use_matrix(self.columns, linking)
        self.inequalities = sparse.hstack([uses, -sparse.eye_array(self.artificial_count)])
        self.rhs = self.sides @ (linking.rhs / linking.size)
        count = len(self.columns)
        membership = sparse.csr_array((np.ones(count), (self.owners, np.arange(count))))
        no_artificials = sparse.csr_array((self.product_count, self.artificial_count))
        self.convexity = sparse.hstack([membership, no_artificials])

    def minimise(self, column_costs: Array) -> OptimizeResult:
        """Solve with the artificial variables held at zero."""
        costs = np.append(column_costs, np.zeros(self.artificial_count))
        return self._solve(costs, artificial_bound=0)

    def minimise_infeasibility(self) -> OptimizeResult:
        """Phase 1: minimise the sum of the artificial variables."""
        costs = np.append(np.zeros(len(self.columns)), np.ones(self.artificial_count))
        return self._solve(costs, artificial_bound=None)

    def weights(self, answer: OptimizeResult) -> Array:
        """The weight of each column."""
        return answer.x[: len(self.columns)]

    def scaled_duals(self, answer: OptimizeResult) -> Array:
        """The dual of each scaled linking constraint, from those of its two inequalities."""
        return self.sides.T @ np.maximum(-answer.ineqlin.marginals, 0)

    def mixtures(self, answer: OptimizeResult) -> list[Mixture]:
        """Each product's columns that have a weight."""
        weights = self.weights(answer)
        mixtures = [Mixture([], []) for _ in range(self.product_count)]
        for j in np.argsort(-weights, kind="stable"):
            if weights[j] > _ZERO_WEIGHT:
                mixture = mixtures[self.owners[j]]
                mixture.columns.append(self.columns[j])
                mixture.weights.append(weights[j])
        return mixtures

    def _solve(self, costs: Array, artificial_bound: float | None) -> OptimizeResult:
        weight_bounds = [(0, None)] * len(self.columns)
        artificial_bounds = [(0, artificial_bound)] * self.artificial_count
        return linprog(
            costs,
            A_ub=self.inequalities,
            b_ub=self.rhs,
            A_eq=self.convexity,
            b_eq=np.ones(self.product_count),
            bounds=[*weight_bounds, *artificial_bounds],
            options=_LP_OPTIONS,
        )


def _use_matrix(columns: Sequence[Column], linking: LinkingArrays) -> sparse.csr_array:
    """The coefficients of the linking constraints, each divided by its constraint's size."""
    link_indices = np.concatenate([column.link_indices for column in columns])
    column_indices = np.repeat(np.arange(len(columns)), [len(column.use) for column in columns])
    entries = np.concatenate([column.use for column in columns]) / linking.size[link_indices]
    shape = (len(linking.rhs), len(columns))
    return sparse.csr_array((entries, (link_indices, column_indices)), shape)
