"""The column pool: the columns found so far, and the pricing that finds more of them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...formulation.scenario import demand_is_given
from ..nlp.numeric import Array
from ..run import Progress
from .branching import BranchingRule, NodeBounds
from .joint_nlp import JointNLP
from .modelling.decomposition import LinkingConstraint
from .subproblem import (
    Bounds,
    Column,
    Plan,
    PricingResult,
    Subproblem,
    price_locally,
    price_together,
)

_LEAST_PROFIT = 1e-9
"""Of the total. It keeps a zero profit out of a geometric mean."""


class _Pricing(NamedTuple):
    """All that the result of one exact pricing depends on."""

    product: int
    duals: bytes
    """Of the linking constraints that the product has a term in."""
    bounds: Bounds
    phase_one: bool


class ColumnPool:
    """A portfolio's columns, and all else that stays valid when its right-hand sides change."""

    def __init__(
        self,
        subproblems: list[Subproblem],
        links: list[LinkingConstraint],
        progress: Progress | None,
    ) -> None:
        """Price every product at zero duals. `progress` counts the visits to a product."""
        self.subproblems = subproblems
        self.links = links
        self.progress = progress
        self.joint_nlp = JointNLP(subproblems)
        self.branching = BranchingRule(subproblems)
        self._columns: list[dict[tuple[int, float], Column]] = [{} for _ in subproblems]
        """Each product's, by piece and profit."""
        self._priced: dict[_Pricing, PricingResult] = {}
        self._visits = 0
        zero_duals = np.zeros(len(links))
        self.duals_tried: list[Array] = [zero_duals]
        self.unlinked = self.price(zero_duals, {})
        """Each product's result at zero duals, as if nothing were shared."""

    @property
    def floor(self) -> float:
        """The profit that a plan must beat to be advised. A given demand is met at any cost."""
        has_given_demand = any(demand_is_given(one.scenario) for one in self.subproblems)
        return -np.inf if has_given_demand else 0.0

    @property
    def stated_rhs(self) -> Array:
        """The right-hand sides that the user gave the linking constraints."""
        return np.array([link.rhs for link in self.links], float)

    @property
    def unlinked_plan(self) -> Plan:
        """Each product's best column at zero duals."""
        return [result.best for result in self.unlinked]

    @cached_property
    def total_profit_scale(self) -> float:
        """The size of total profit."""
        return float(self._unlinked_profit_sizes().sum()) or 1.0

    @cached_property
    def profit_scale(self) -> float:
        """The size of one product's profit: a geometric mean."""
        sizes = self._unlinked_profit_sizes() + _LEAST_PROFIT * self.total_profit_scale
        return float(np.exp(np.log(sizes).mean()))

    @property
    def pricing_count(self) -> int:
        """How many subproblems have been solved exactly."""
        return len(self._priced)

    def add(self, product: int, columns: list[Column]) -> None:
        """Keep those of a product's columns that are new."""
        for column in columns:
            self._columns[product].setdefault((column.piece, column.profit), column)

    def within(self, bounds: NodeBounds) -> list[list[Column]]:
        """Each product's columns that meet a node's bounds."""
        return [
            [column for column in own.values() if column.is_within(bounds.get(i))]
            for i, own in enumerate(self._columns)
        ]

    def price(
        self, duals: Array, bounds: NodeBounds, phase_one: bool = False
    ) -> list[PricingResult]:
        """Price every product exactly. No subproblem is solved twice."""
        known = self.within(bounds)
        pricings = [
            _Pricing(i, duals[subproblem.link_indices].tobytes(), bounds.get(i), phase_one)
            for i, subproblem in enumerate(self.subproblems)
        ]
        unpriced = [pricing.product for pricing in pricings if pricing not in self._priced]
        results = price_together(
            [self.subproblems[i] for i in unpriced],
            duals,
            [bounds.get(i) for i in unpriced],
            [known[i] for i in unpriced],
            phase_one,
        )
        for i, result in zip(self.with_progress(unpriced), results, strict=True):
            self._priced[pricings[i]] = result
            self.add(i, result.columns)
        return [self._priced[pricing] for pricing in pricings]

    def price_heuristically(self, duals: Array, bounds: NodeBounds) -> None:
        """Add the columns that local solves find."""
        known = self.within(bounds)
        products = range(len(known))
        found = price_locally(self.subproblems, duals, [bounds.get(i) for i in products], known)
        for i, columns in zip(self.with_progress(products), found, strict=True):
            self.add(i, columns)

    def faults_of(self, results: list[PricingResult]) -> list[str]:
        """The faults among one result for each product, each after its product's name."""
        pairs = zip(self.subproblems, results, strict=True)
        return [f"{one.name}, {result.fault}" for one, result in pairs if result.fault]

    def with_progress(self, products: Sequence[int]) -> Iterator[int]:
        """The same products, each counted as a visit once it is done."""
        planned = self._visits + len(products)
        for i in products:
            yield i
            self._visits += 1
            if self.progress:
                self.progress(self._visits, planned)

    def _unlinked_profit_sizes(self) -> Array:
        return np.abs([result.best_made.profit for result in self.unlinked if result.best_made])
