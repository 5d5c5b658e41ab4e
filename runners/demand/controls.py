"""Taking intercepts and controls out of a column, without a dense matrix of dummies."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Controls:
    """An intercept for each level of each factor, and a straight line for each covariate."""

    def __init__(
        self,
        rows: int,
        factors: Sequence[np.ndarray],
        covariates: Sequence[np.ndarray],
        weights: np.ndarray | None = None,
    ) -> None:
        """A factor holds each row's level, counted from 0 with none left out.

        With weights, a column must be multiplied by `root`, their square roots, before `remove`.
        """
        weights = np.ones(rows) if weights is None else weights
        self.root = weights**0.5
        self.rows, self.factors, self.covariates = rows, list(factors), list(covariates)
        # The factor with most levels goes first: its block is diagonal, so little fills in.
        levels = sorted(factors, key=np.max, reverse=True) or [np.zeros(rows, int)]
        lines = [(x - x.mean()) / (x.std() * weights.sum() ** 0.5) for x in covariates if np.ptp(x)]
        starts = np.cumsum([0, *(codes.max() + 1 for codes in levels), *[1] * len(lines)])
        places = np.column_stack([*levels, *[np.zeros(rows, int)] * len(lines)]) + starts[:-1]
        values = np.column_stack(
            [*(np.bincount(codes, weights)[codes] ** -0.5 for codes in levels), *lines]
        )
        values *= self.root[:, None]
        self._design = sparse.csr_array(
            (values.ravel(), places.ravel(), np.arange(rows + 1) * places.shape[1])
        )
        self._across = self._design.T
        # Factors overlap, so the equations are singular without a ridge. `remove` undoes its pull.
        gram = self._across @ self._design + 1e-9 * sparse.eye_array(starts[-1])
        self._solve = splu(gram.tocsc(), "NATURAL", diag_pivot_thresh=0).solve
        self.count = int(starts[-1]) - len(levels) + 1
        """How many coefficients they use up; too many if one factor is nested in another."""

    def plus(self, factor: np.ndarray) -> "Controls":
        """The same with one more factor."""
        return Controls(self.rows, [*self.factors, factor], self.covariates)

    def weighted(self, weights: np.ndarray) -> "Controls":
        """The same for weighted least squares."""
        return Controls(self.rows, self.factors, self.covariates, weights)

    def remove(self, column: np.ndarray) -> np.ndarray:
        """The residuals of a column's regression on the controls."""
        for _ in range(2):
            column = column - self._design @ self._solve(self._across @ column)
        return column
