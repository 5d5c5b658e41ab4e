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

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .master import LinkingArrays, MasterSolution, Mixture
from .subproblem import Bounds, Subproblem

NodeBounds = dict[int, Bounds]
"""A node's branching bounds, by the index of the product."""

_LEAST_SCORE = 1e-9
"""Columns that differ by less are one column, but for rounding."""
_LEAST_DUAL = 1e-3
"""Scaled. It is added to each dual, so that a constraint whose dual is zero can be branched on."""
_PAST_MEAN = 10 * KKT_TOLERANCE
"""Of the constraint's size. If the mean is all that the cap allows, one child is then empty."""
_INTERIOR = np.array([0.02, 0.98])
"""Where a split may lie, as shares of the columns' range. Each child must lose some of it."""


class _Split(NamedTuple):
    """One of a product's uses is to be at most `point` in one child, and at least in the other."""

    product: int
    use: int
    point: float


class BranchingRule:
    """The rule for one portfolio. It remembers how it has ordered identical products."""

    def __init__(self, subproblems: Sequence[Subproblem]) -> None:
        self.subproblems = subproblems
        groups = identical_products(subproblems, range(len(subproblems)))
        self._group_of = {i: group for group in groups for i in group}
        self._ordered_by: dict[int, int] = {}
        """For the first of each group of identical products, the use that orders the group."""

    def children(
        self,
        bounds: NodeBounds,
        master: MasterSolution,
        linking: LinkingArrays,
        profit_scale: float,
    ) -> list[NodeBounds]:
        """The bounds of a node's two children; none if there is nothing to branch on."""
        split = self._best_split(master, linking, profit_scale) if master.is_feasible else None
        if split is None:
            return []
        group = self._ordered_group(split)
        # The split falls on the product that has this one's rank when the group is put in order.
        others = [master.mixtures[i] for i in group if i != split.product]
        rank = sum(1 for mixture in others if _mean_uses(mixture)[split.use] > split.point)
        down = dict(bounds)
        for i in group[rank:]:
            down[i] = self._tightened(i, bounds, split.use, -np.inf, split.point)
        up = dict(bounds)
        for i in group[: rank + 1]:
            up[i] = self._tightened(i, bounds, split.use, split.point, np.inf)
        return [down, up]

    def _best_split(
        self, master: MasterSolution, linking: LinkingArrays, profit_scale: float
    ) -> _Split | None:
        """The split of the use with the highest score; None if no product mixes its columns."""
        best = None
        best_score = _LEAST_SCORE
        for i, mixture in enumerate(master.mixtures):
            link_indices = self.subproblems[i].link_indices
            sizes = linking.size[link_indices]
            uses = _uses(mixture)
            means = _mean_uses(mixture)
            deviations = np.array(mixture.weights) @ np.abs(uses - means)
            importance = np.abs(master.duals[link_indices]) / profit_scale + _LEAST_DUAL / sizes
            for j, score in enumerate(deviations * importance):
                if score > best_score:
                    lowest, highest = uses[:, j].min() + np.ptp(uses[:, j]) * _INTERIOR
                    point = np.clip(means[j] + _PAST_MEAN * sizes[j], lowest, highest)
                    best = _Split(i, j, float(point))
                    best_score = score
        return best

    def _ordered_group(self, split: _Split) -> list[int]:
        """The identical products that are in order of the split's use, or else its product alone.

        A group can be in order of only one use, which is the first that it is branched on.
        """
        group = self._group_of[split.product]
        ordering_use = self._ordered_by.setdefault(group[0], split.use)
        return group if ordering_use == split.use else [split.product]

    def _tightened(
        self, product: int, bounds: NodeBounds, use: int, low: float, high: float
    ) -> Bounds:
        """A product's bounds at a node, with one use held between low and high too."""
        ranges = list(bounds.get(product) or self.subproblems[product].no_bounds)
        old_low, old_high = ranges[use]
        ranges[use] = (max(old_low, low), min(old_high, high))
        return tuple(ranges)


def identical_products(subproblems: Sequence[Subproblem], among: Iterable[int]) -> list[list[int]]:
    """Some products, by index, in groups of those that differ only in name."""
    groups: dict[Hashable, list[int]] = {}
    for i in among:
        block = subproblems[i].block
        inputs = block.product.scenario.model_dump(exclude={"name"})
        key = (block.extension, tuple(block.numbers), tuple(block.link_indices), *inputs.values())
        groups.setdefault(key, []).append(i)
    return list(groups.values())


def _uses(mixture: Mixture) -> Array:
    """A matrix whose entry (k, j) is use j of column k."""
    return np.array([column.use for column in mixture.columns])


def _mean_uses(mixture: Mixture) -> Array:
    return np.array(mixture.weights) @ _uses(mixture)
