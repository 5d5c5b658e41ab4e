"""The branching rule: spatial branching on one product's use of one linking constraint.

A master solution that mixes several columns of a product is no plan. The node is split so that
neither child holds that combination. Branching is on a use, not on a weight, so the subproblems
keep their form and only gain bounds.

1. Score each use by its mean absolute deviation over the product's columns, weighted by the dual.
2. Split the range of the highest scorer at its mean.
3. Break symmetry: identical products can trade places, so one of their uses is taken to fall from
   each to the next, and a bound on one of them holds for those after it, or before it.

Reference: Barnhart, Johnson, Nemhauser, Savelsbergh and Vance, "Branch-and-Price: Column
Generation for Solving Huge Integer Programs".
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from .master import LinkingRows, MasterSolution
from .subproblem import Bounds, Subproblem

NodeBounds = dict[int, Bounds]
"""A node's branching bounds, by the index of the product."""

_LEAST_SCORE = 1e-9  # columns that differ by less are one column, but for rounding
_LEAST_DUAL = 1e-3  # scaled; added to each, so that a row with a zero dual can be branched on
_PAST_MEAN = 10 * KKT_TOLERANCE  # if the mean is all that the cap allows, one child is then empty
_INTERIOR = np.array([0.02, 0.98])  # of the columns' range; each child must lose some of it


class BranchingRule:
    """The rule for one portfolio. It remembers how it has ordered identical products."""

    def __init__(self, subproblems: Sequence[Subproblem]) -> None:
        self.subproblems = subproblems
        groups: dict[Any, list[int]] = {}
        self._identical = [groups.setdefault(identity(sub), []) for sub in subproblems]
        for i, group in enumerate(self._identical):
            group.append(i)
        self._ordered_by: dict[int, int] = {}
        """For the first of each group of identical products, the use that orders the group."""

    def children(
        self, bounds: NodeBounds, master: MasterSolution, linking: LinkingRows, scale: float
    ) -> list[NodeBounds]:
        """The bounds of a node's two children; none if there is nothing to branch on."""
        best_score, choice, means = _LEAST_SCORE, None, []
        for i, support in enumerate(master.support):
            weights, uses = np.array([w for w, _ in support]), np.array([c.use for _, c in support])
            rows = self.subproblems[i].rows
            means.append(weights @ uses)
            importance = np.abs(master.duals[rows]) / scale + _LEAST_DUAL / linking.size[rows]
            for j, score in enumerate(weights @ np.abs(uses - means[i]) * importance):
                if score > best_score:
                    point = means[i][j] + _PAST_MEAN * linking.size[rows[j]]
                    ends = uses[:, j].min() + np.ptp(uses[:, j]) * _INTERIOR
                    best_score, choice = score, (i, j, float(np.clip(point, *ends)))
        if choice is None or master.profit == -np.inf:
            return []

        i, j, point = choice
        group = self._identical[i]
        if self._ordered_by.setdefault(group[0], j) != j:
            group = [i]
        rank = sum(bool(means[other][j] > point) for other in group if other != i)
        down = {k: self._tightened(bounds, k, j, -np.inf, point) for k in group[rank:]}
        up = {k: self._tightened(bounds, k, j, point, np.inf) for k in group[: rank + 1]}
        return [bounds | down, bounds | up]

    def _tightened(self, bounds: NodeBounds, i: int, j: int, low: float, high: float) -> Bounds:
        """Product i's bounds, with its use j held between low and high too."""
        own = bounds.get(i) or self.subproblems[i].no_bounds
        return (*own[:j], (max(own[j][0], low), min(own[j][1], high)), *own[j + 1 :])


def identity(sub: Subproblem) -> tuple[Any, ...]:
    """Equal for products that differ only in name."""
    inputs = sub.scenario.model_dump(exclude={"name"})
    return sub.block.extension, tuple(sub.block.numbers), tuple(sub.block.rows), *inputs.values()
