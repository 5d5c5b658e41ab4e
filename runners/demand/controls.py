"""Partialling the controls out of a column, without a dense matrix of dummies.

By the Frisch–Waugh–Lovell theorem, the coefficient of price in a regression with controls is that
of a simple regression between two sets of residuals: those of the response on the controls, and
those of the price on them. So only residuals are needed, and never the controls' coefficients.

1. Build the sparse design matrix X: a dummy for each level of each factor, and each covariate.
2. Factorise the normal equations XᵀX once.
3. For each column y, give y − X (XᵀX)⁻¹ Xᵀy.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_RIDGE = 1e-9
"""Added to the diagonal of XᵀX, which is singular since each factor's dummies add up to 1."""
_PASSES = 2
"""The ridge leaves a little of the controls in the residuals, which a second pass takes out."""


class Controls:
    """An intercept for each level of each factor, and a straight line for each covariate.

    Attributes:
        root_weights: The square root of each row's weight.
        parameter_count: How many coefficients they use up; too many if one factor is nested in
            another.
    """

    def __init__(
        self,
        row_count: int,
        factors: Sequence[np.ndarray],
        covariates: Sequence[np.ndarray],
        weights: np.ndarray | None = None,
    ) -> None:
        """A factor holds each row's level, counted from 0 with none left out."""
        self._row_count = row_count
        self._factors = list(factors)
        self._covariates = list(covariates)
        if weights is None:
            weights = np.ones(row_count)
        self.root_weights = weights**0.5

        # The factor with most levels goes first: its block is diagonal, so little fills in.
        factors = sorted(factors, key=np.max, reverse=True)
        if not factors:
            factors = [np.zeros(row_count, int)]  # the intercept
        covariates = [values for values in covariates if np.ptp(values)]
        self._design = self._design_matrix(factors, covariates, weights)
        self._transposed = self._design.T
        width = self._design.shape[1]
        gram = self._transposed @ self._design + _RIDGE * sparse.eye_array(width)
        self._solve = splu(gram.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0).solve
        # Every factor after the first has one dummy too many.
        self.parameter_count = int(width) - (len(factors) - 1)

    def with_factor(self, factor: np.ndarray) -> "Controls":
        """The same with one more factor, and without weights."""
        return Controls(self._row_count, [*self._factors, factor], self._covariates)

    def with_covariate(self, covariate: np.ndarray) -> "Controls":
        """The same with one more straight line, and without weights."""
        return Controls(self._row_count, self._factors, [*self._covariates, covariate])

    def weighted(self, weights: np.ndarray) -> "Controls":
        """The same for weighted least squares."""
        return Controls(self._row_count, self._factors, self._covariates, weights)

    def partial_out(self, column: np.ndarray) -> np.ndarray:
        """The residuals of a column's regression on the controls.

        With weights, the column must already be multiplied by `root_weights`.
        """
        for _ in range(_PASSES):
            coefficients = self._solve(self._transposed @ column)
            column = column - self._design @ coefficients
        return column

    def _design_matrix(
        self, factors: list[np.ndarray], covariates: list[np.ndarray], weights: np.ndarray
    ) -> sparse.csr_array:
        """X, weighted, with columns of about unit length so that one ridge suits them all.

        Each term, factor or covariate, has a block of columns, and each row one entry in a block.
        """
        entries_a_row = len(factors) + len(covariates)
        values = np.empty((self._row_count, entries_a_row))
        columns = np.empty((self._row_count, entries_a_row), np.int64)
        width = 0
        for term, levels in enumerate(factors):
            values[:, term] = np.bincount(levels, weights)[levels] ** -0.5
            columns[:, term] = width + levels
            width += levels.max() + 1
        for term, x in enumerate(covariates, start=len(factors)):
            values[:, term] = (x - x.mean()) / (x.std() * weights.sum() ** 0.5)
            columns[:, term] = width
            width += 1
        values *= self.root_weights[:, None]
        row_starts = np.arange(self._row_count + 1) * entries_a_row
        return sparse.csr_array((values.ravel(), columns.ravel(), row_starts))
