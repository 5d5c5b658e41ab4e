"""Branch and price: the best plan, and an upper bound on the profit of every plan.

    maximise    Σ profit_i(x_i)
    subject to  Σ use_i(x_i) ≤ rhs, or = rhs      the linking constraints
                x_i is a policy of product i, or the product is dropped

At any duals, duals · rhs plus the optima of the pricing subproblems is an upper bound: the
Lagrangian bound. It meets the best plan's profit unless some product jumps, between pieces or to
being dropped, just at the optimal duals. Branching closes that duality gap.

1. Price at zero duals. If that plan meets the linking constraints, it is optimal.
2. Take the open node with the highest bound, and generate columns:
   a. Solve the restricted master problem, and the joint NLP from its heaviest columns. They give
      plans for the incumbent, and duals. If the master is infeasible, price in phase 1.
   b. Price heuristically at those duals. Exact pricing is dear, so it waits until the known columns
      suggest that its bound would prune the node, or come close to the master's profit.
   c. Prune the node if its bound is within the gap of the incumbent. Branch if no duals can do so.
3. Polish the incumbent with the joint NLP, to get duals that are free of branching bounds.

The bounds are valid provided that each subproblem's multistart finds its global optimum.

Reference: Barnhart, Johnson, Nemhauser, Savelsbergh and Vance, "Branch-and-Price: Column
Generation for Solving Huge Integer Programs".
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .branching import BranchingRule, NodeBounds
from .joint_nlp import JointNLP
from .master import LinkingRows, MasterSolution, solve_master
from .modelling.decomposition import LinkingConstraint
from .subproblem import Bounds, Column, PricingResult, Subproblem

GAP = 1e-7
"""A plan is optimal if the bound exceeds its profit by no more than this share."""
MOST_NODES, MOST_ROUNDS = 200, 25
"""Of the tree, and of column generation at one node. Past them, the gap is reported as it is."""
_PRICINGS_EACH, _SPARE_PRODUCTS = 60, 25
"""Exact pricings allowed for each product. Small portfolios branch more, so some are spare."""
_LEAST_ROW_SIZE = 1e-6  # of its terms; a tiny rhs cannot be met to a share of itself
_LEAST_PROFIT = 1e-9  # of the total; it keeps a zero profit out of a geometric mean
_GAP_PROFIT_FLOOR, _GAP_COST_FLOOR = 1e-3, 1e-5
"""Shares of the total. They keep the gap above rounding where profit, or the cost, is near zero."""
_GAP_COST_FACTOR = 100  # the gap must be small beside what the linking constraints cost, too
_GAP_WITHOUT_PLAN = 3e-3  # of one product's profit; with no incumbent, a rough bound will do
_EXCESS_SHARE, _GAP_SHARE = 3, 10
"""Divisors. An error of a third of a node's excess, or a tenth of the gap, decides nothing."""
_LARGEST_DUALS = 1e4  # times the total; duals diverge where the feasible set has no interior
_NEARLY_ACTIVE = 0.05  # relative slack; IPOPT stops short of a constraint whose dual is small

Progress = Callable[[int, int], None]


@dataclass
class _Node:
    """The plans within some branching bounds."""

    bounds: NodeBounds
    upper_bound: float


class ColumnPool:
    """A portfolio's columns, and all else that stays valid when its right-hand sides change."""

    def __init__(
        self, subproblems: list[Subproblem], links: list[LinkingConstraint], progress: Progress
    ) -> None:
        self.subproblems, self.links, self.progress = subproblems, links, progress
        self.joint_nlp, self.branching = JointNLP(subproblems), BranchingRule(subproblems)
        self.priced: dict[tuple[int, bytes, Bounds, bool], PricingResult] = {}
        self.duals_tried: list[Array] = [np.zeros(len(links))]
        self._columns: list[dict[object, Column]] = [{} for _ in subproblems]
        self._visits = 0
        self.unlinked = self.price(self.duals_tried[0], {})
        """Each product's result at zero duals, as if nothing were shared."""

    def add(self, i: int, columns: list[Column]) -> None:
        """Keep those of product i's columns that are new."""
        for column in columns:
            self._columns[i].setdefault((column.piece, column.profit), column)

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
        subs, known = self.subproblems, self.within(bounds)
        keys = [(i, duals[s.rows].tobytes(), bounds.get(i), phase_one) for i, s in enumerate(subs)]
        for i in self.with_progress([key[0] for key in keys if key not in self.priced]):
            self.priced[keys[i]] = subs[i].solve(duals, bounds.get(i), known[i], phase_one)
            self.add(i, self.priced[keys[i]].columns)
        return [self.priced[key] for key in keys]

    def price_heuristically(self, duals: Array, bounds: NodeBounds) -> None:
        """Add the columns that local solves find."""
        known = self.within(bounds)
        for i in self.with_progress(range(len(known))):
            self.add(i, self.subproblems[i].solve_locally(duals, bounds.get(i), known[i]))

    def with_progress(self, products: Sequence[int]) -> Iterator[int]:
        """The same products, each counted as a visit once it is done."""
        planned = self._visits + len(products)
        for i in products:
            yield i
            self._visits += 1
            self.progress(self._visits, planned)


class BranchAndPrice:
    """One search, for one right-hand side. Every product must have a column in the pool."""

    def __init__(self, pool: ColumnPool, rhs: Array, floor: float = -np.inf) -> None:
        """Plans that earn no more than `floor` are of no interest."""
        self.floor = floor
        self.pool, self.unlinked_plan = pool, [result.columns[0] for result in pool.unlinked]
        self.linking = _linking_rows(pool.links, rhs, self.unlinked_plan)
        profits = np.abs([result.best_made.profit for result in pool.unlinked if result.best_made])
        self.total = float(profits.sum()) or 1.0
        """The size of total profit."""
        self.scale = float(np.exp(np.log(profits + _LEAST_PROFIT * self.total).mean()))
        """The size of one product's profit."""
        self.unlinked_profit = sum(result.value for result in pool.unlinked)
        self.plan: list[Column] | None = None
        """The incumbent."""
        self.duals: Array | None = None
        self.profit, self.bound = -np.inf, self.unlinked_profit
        self.conflict = np.zeros(len(rhs), bool)
        """The linking constraints that took part in proving some node infeasible."""
        self.fault = ""
        self.is_slack = self.is_proved = self._offer(self.unlinked_plan)
        """Whether the plan at zero duals is feasible; whether the bound is within the gap."""

    def solve(self) -> None:
        """Find `plan`, its `profit` and `duals`, and the `bound`; or else the `conflict`."""
        if self.is_slack:
            self.duals = 0 * self.linking.rhs
            return
        self.bound = self._search_tree()
        self.is_proved = self.bound <= self.cutoff
        self._polish()
        if self.profit > self.bound + GAP * self.total:
            self.is_proved, self.bound = False, self.unlinked_profit
            self.fault = "the search of some product missed its best policy; try more starts"

    def adopt(self, plan: list[Column] | None, duals: Array | None, bound: float) -> None:
        """Take the outcome of another search as this one's. Without `duals`, find them."""
        self.plan, self.duals, self.bound, self.is_slack = plan, duals, bound, False
        self.profit = sum(column.profit for column in plan) if plan else -np.inf
        if duals is None:
            self._polish()

    @property
    def allowed_gap(self) -> float:
        """The absolute optimality gap."""
        if self.plan is None:
            return 0.0
        cost = _GAP_COST_FACTOR * (self.unlinked_profit - self.profit)
        profit = max(abs(self.profit), _GAP_PROFIT_FLOOR * self.total)
        return GAP * min(profit, max(cost, _GAP_COST_FLOOR * self.total))

    @property
    def cutoff(self) -> float:
        """A node whose bound is no higher is pruned."""
        return max(self.profit + self.allowed_gap, self.floor)

    def _search_tree(self) -> float:
        """Best-first search. Returns the highest bound of any leaf, open or closed."""
        pool, ages, bound = self.pool, count(1), -np.inf
        budget = len(pool.priced) + _PRICINGS_EACH * (len(pool.subproblems) + _SPARE_PRODUCTS)
        queue = [(0.0, 0, _Node({}, self.unlinked_profit))]
        for _ in range(MOST_NODES):
            if not queue or len(pool.priced) > budget:
                break
            node = heapq.heappop(queue)[-1]
            try:
                children = self._generate_columns(node)
            except ArithmeticError as error:
                children, self.fault = [], self.fault or f"the prices could not be set: {error}"
            for child in children:
                heapq.heappush(queue, (-child.upper_bound, next(ages), child))
            if not children:
                bound = max(bound, node.upper_bound)
        return max([bound, *(node.upper_bound for _, _, node in queue)])

    def _generate_columns(self, node: _Node) -> list[_Node]:
        """Lower a node's bound. Returns its children; none if it is pruned or given up."""
        if node.upper_bound > self.cutoff:
            self._tighten(node, self._most_promising(self.pool.duals_tried, node))
        for _ in range(MOST_ROUNDS):
            if node.upper_bound <= self.cutoff:
                return []
            master, candidates = self._solve_master_and_nlp(node.bounds)
            if master.profit == -np.inf:
                if self._price_phase_one(node, master.duals):
                    continue
                return []
            # No duals can bound a node below its master's profit, so an excess calls for branching.
            excess = master.profit - self.cutoff if self.plan else _GAP_WITHOUT_PLAN * self.scale
            if (
                excess > 0
                and node.bounds
                and self.plan
                and (children := self._branch(node, master))
            ):
                return children
            accuracy = max(excess / _EXCESS_SHARE, self.allowed_gap / _GAP_SHARE)
            if self._price_round(node, [*candidates, master.duals], master.profit, accuracy):
                return self._branch(node, master)
        if node.upper_bound > self.cutoff and master.profit > -np.inf:
            self._tighten(node, master.duals)
        return self._branch(node, master) if node.upper_bound > self.cutoff else []

    def _branch(self, node: _Node, master: MasterSolution) -> list[_Node]:
        children = self.pool.branching.children(node.bounds, master, self.linking, self.scale)
        return [_Node(bounds, node.upper_bound) for bounds in children]

    def _solve_master_and_nlp(self, bounds: NodeBounds) -> tuple[MasterSolution, list[Array]]:
        """The master after the joint NLP has added its columns, and that NLP's duals if usable."""
        pool, linking = self.pool, self.linking
        master = solve_master(pool.within(bounds), linking, self.scale)
        start = [support[0][1] for support in master.support]
        self._offer(start)
        is_promising = master.profit > -np.inf or not bounds
        if not (is_promising and (solution := pool.joint_nlp.solve(start, bounds, linking))):
            return master, []
        plan, duals, _ = solution
        self._offer(plan)
        for i, column in enumerate(plan):
            pool.add(i, [column])
        is_usable = np.abs(duals) @ linking.size <= _LARGEST_DUALS * self.total
        candidates = [duals * linking.active(plan)] if is_usable else []
        return solve_master(pool.within(bounds), linking, self.scale), candidates

    def _price_round(
        self, node: _Node, candidates: list[Array], master_profit: float, accuracy: float
    ) -> bool:
        """Price heuristically at the candidate duals, then exactly at the best, if that may pay.

        Returns whether column generation has converged, to `accuracy`, without pruning the node.
        """
        for duals in candidates:
            self.pool.price_heuristically(duals, node.bounds)
            if self._estimate(duals, node) <= self.cutoff:
                break
        else:
            duals = self._most_promising(candidates, node)
        estimate = self._estimate(duals, node)
        if estimate > max(self.cutoff, master_profit + accuracy):
            return False
        self._tighten(node, duals)
        return node.upper_bound > self.cutoff and self._estimate(duals, node) <= estimate + accuracy

    def _estimate(self, duals: Array, node: _Node) -> float:
        """The Lagrangian bound, if the known columns were all that there are."""
        known = self.pool.within(node.bounds)
        values = (max((column.value(duals) for column in own), default=0) for own in known)
        return float(duals @ self.linking.rhs) + sum(values)

    def _most_promising(self, candidates: list[Array], node: _Node) -> Array:
        return min(candidates, key=lambda duals: self._estimate(duals, node))

    def _tighten(self, node: _Node, duals: Array) -> None:
        """Price exactly, and lower the node's bound to the Lagrangian bound."""
        if not any(np.array_equal(duals, tried) for tried in self.pool.duals_tried):
            self.pool.duals_tried.append(duals)
        results = self.pool.price(duals, node.bounds)
        for sub, result in zip(self.pool.subproblems, results, strict=True):
            if result.fault:
                self.fault = f"{sub.name}, {result.fault}"
        values = [result.value for result in results]
        bound = -np.inf if -np.inf in values else duals @ self.linking.rhs + sum(values)
        node.upper_bound = min(node.upper_bound, float(bound))
        if all(result.columns for result in results):
            self._offer([result.columns[0] for result in results])

    def _price_phase_one(self, node: _Node, duals: Array) -> bool:
        """Farkas pricing: a node is infeasible if the least duals · use exceeds duals · rhs.

        Returns whether any subproblem was new, so that another round could differ.
        """
        duals, priced_before = duals * self.scale, len(self.pool.priced)
        results = self.pool.price(duals, node.bounds, phase_one=True)
        bound = duals @ self.linking.rhs + sum(result.value for result in results)
        if bound < -KKT_TOLERANCE * (np.abs(duals) @ self.linking.size):
            node.upper_bound = -np.inf
            self.conflict |= duals != 0
        return len(self.pool.priced) > priced_before

    def _polish(self) -> None:
        """Solve the joint NLP with no branching bounds, then with nearly active rows held."""
        if self.plan is None:
            return
        with suppress(ArithmeticError):  # a gain within the gap can be large to a small product
            self._solve_master_and_nlp({})
        linking, held = self.linking, self.linking.equality.copy()
        if self._adopt_nlp_solution(held, self.profit - self.allowed_gap / _GAP_SHARE):
            is_near = ~linking.active(self.plan) & (linking.slack(self.plan) < _NEARLY_ACTIVE)
            for k in np.flatnonzero(is_near):
                held[k] = True
                held[k] = self._adopt_nlp_solution(held, self.profit)

    def _adopt_nlp_solution(self, held: Array, least_profit: float) -> bool:
        """Take the joint NLP's plan and duals, with the `held` rows as equalities, if it pays."""
        linking = self.linking
        solution = self.pool.joint_nlp.solve(self.plan or [], {}, linking._replace(equality=held))
        if not solution:
            return False
        plan, duals, _ = solution
        profit = sum(column.profit for column in plan)
        if profit < least_profit or not linking.hold(plan) or (duals[~linking.equality] < 0).any():
            return False
        self.plan, self.profit, self.duals = plan, profit, duals * linking.active(plan)
        return True

    def _offer(self, plan: list[Column]) -> bool:
        """Whether a plan is feasible. Less the products that only lose, it may become incumbent."""
        if not self.linking.hold(plan):
            return False
        for i, (sub, column) in enumerate(zip(self.pool.subproblems, plan, strict=True)):
            if sub.drop_column and column.piece is not None and column.profit <= 0:
                without = [*plan[:i], sub.drop_column, *plan[i + 1 :]]
                plan = without if self.linking.hold(without) else plan
        if (profit := sum(column.profit for column in plan)) > self.profit:
            self.plan, self.profit = plan, profit
        return True


def _linking_rows(links: list[LinkingConstraint], rhs: Array, plan: list[Column]) -> LinkingRows:
    """Each row is sized by its right-hand side, or by its terms in a plan where that is zero."""
    rows = LinkingRows(rhs, np.array([link.equality for link in links], bool), np.ones(len(rhs)))
    terms = rows.activity(plan, np.abs)
    size = np.where(rhs != 0, np.maximum(np.abs(rhs), _LEAST_ROW_SIZE * terms), terms)
    return rows._replace(size=np.where(size > 0, size, 1))
