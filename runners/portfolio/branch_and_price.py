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
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .branching import NodeBounds
from .column_pool import ColumnPool
from .master import LinkingArrays, MasterSolution, solve_master
from .subproblem import Plan, Subproblem, profit_of

GAP = 1e-7
"""A plan is optimal if the bound exceeds its profit by no more than this share."""
GAP_PROFIT_FLOOR = 1e-3
"""Of the size of total profit. It keeps the gap above rounding where profit is near zero."""
_GAP_COST_FACTOR = 100
"""The gap must be small beside what the linking constraints cost, too. Of that cost it may be this
many times GAP."""
_GAP_COST_FLOOR = 1e-5
"""Of the size of total profit. It keeps the gap above rounding where that cost is near zero."""
_GAP_WITHOUT_PLAN = 3e-3
"""Of one product's profit. With no incumbent, a rough bound will do."""
_GAP_DIVISOR = 10
"""An error of a tenth of the gap decides nothing."""
_EXCESS_DIVISOR = 3
"""Nor does one of a third of the amount by which a node's master exceeds the cutoff."""

MOST_NODES = 200
"""Of the tree. Past this or the next two limits, the gap is reported as it is."""
MOST_ROUNDS = 25
"""Of column generation at one node."""
_PRICINGS_EACH = 60
"""The exact pricings that are allowed for each product."""
_SPARE_PRODUCTS = 25
"""Small portfolios branch more, so each is allowed the pricings of this many more products."""

_LEAST_CONSTRAINT_SIZE = 1e-6
"""Of its terms. A tiny right-hand side cannot be met to a share of itself."""
_LARGEST_DUALS = 1e4
"""Times the size of total profit. Duals diverge where the feasible set has no interior."""
_NEARLY_ACTIVE = 0.05
"""Relative slack. IPOPT stops short of a constraint whose dual is small."""


class Outcome(NamedTuple):
    """What a search for the best plan found, and for which problem."""

    pool: ColumnPool
    linking: LinkingArrays
    subproblems: list[Subproblem]
    """Those that the plan's columns solve at the duals: the pool's, with any charges for ties."""
    plan: Plan | None
    profit: float
    """−inf if there is no plan."""
    duals: Array | None
    """None if none were found for the plan."""
    bound: float
    is_proved: bool
    """Whether the bound is within the gap."""
    is_slack: bool
    """Whether the plan is the one at zero duals, so that the linking constraints cost nothing."""
    conflict: Array
    """Which linking constraints took part in proving some node infeasible."""
    fault: str
    """What went wrong in the search, if anything."""


@dataclass
class _Node:
    """The plans within some branching bounds."""

    bounds: NodeBounds
    upper_bound: float


class BranchAndPrice:
    """One search, for one right-hand side. Every product must have a column in the pool."""

    def __init__(self, pool: ColumnPool, rhs: Array, floor: float = -np.inf) -> None:
        """Plans that earn no more than `floor` are of no interest."""
        self.pool = pool
        self.floor = floor
        self.linking = _linking_arrays(pool, rhs)
        self.unlinked_profit = sum(result.value for result in pool.unlinked)
        self.plan: Plan | None = None
        """The incumbent."""
        self.profit = -np.inf
        self.duals: Array | None = None
        self.conflict = np.zeros(len(rhs), bool)
        self.fault = ""
        self.is_slack = self.linking.hold(pool.unlinked_plan)
        """Whether the plan at zero duals is feasible, and therefore optimal."""

    def solve(self) -> Outcome:
        """The best plan, its duals and the bound; or else the constraints in conflict."""
        if self.is_slack:
            self._offer(self.pool.unlinked_plan)
            self.duals = np.zeros(len(self.linking.rhs))
            return self._outcome(self.unlinked_profit, is_proved=True)
        bound = self._search_tree()
        is_proved = bound <= self.cutoff
        self._polish()
        is_bound_refuted = self.profit > bound + GAP * self.pool.total_profit_scale
        if is_bound_refuted:
            self.fault = "the search of some product missed its best policy; try more starts"
            return self._outcome(self.unlinked_profit, is_proved=False)
        return self._outcome(bound, is_proved)

    def solve_locally(self, plan: Plan | None) -> Outcome:
        """In place of `solve`: polish a plan that another search found, and find its duals."""
        self.plan = plan
        self.profit = profit_of(plan) if plan else -np.inf
        self._polish()
        return self._outcome(self.unlinked_profit, is_proved=False)

    @property
    def allowed_gap(self) -> float:
        """The absolute optimality gap: small beside profit, and beside the cost of the limits."""
        if self.plan is None:
            return 0.0
        total = self.pool.total_profit_scale
        cost_of_limits = self.unlinked_profit - self.profit
        profit_size = max(abs(self.profit), GAP_PROFIT_FLOOR * total)
        cost_size = max(_GAP_COST_FACTOR * cost_of_limits, _GAP_COST_FLOOR * total)
        return GAP * min(profit_size, cost_size)

    @property
    def cutoff(self) -> float:
        """A node whose bound is no higher is pruned."""
        return max(self.profit + self.allowed_gap, self.floor)

    def _outcome(self, bound: float, is_proved: bool) -> Outcome:
        return Outcome(
            pool=self.pool,
            linking=self.linking,
            subproblems=self.pool.subproblems,
            plan=self.plan,
            profit=self.profit,
            duals=self.duals,
            bound=bound,
            is_proved=is_proved,
            is_slack=self.is_slack,
            conflict=self.conflict,
            fault=self.fault,
        )

    # The tree

    def _search_tree(self) -> float:
        """Best-first search. Returns the highest bound of any leaf, open or closed."""
        pool = self.pool
        allowance = _PRICINGS_EACH * (len(pool.subproblems) + _SPARE_PRODUCTS)
        most_pricings = pool.pricing_count + allowance
        arrival = count()  # of nodes with equal bounds, the oldest is taken first
        open_nodes = [(0.0, next(arrival), _Node({}, self.unlinked_profit))]
        highest_closed = -np.inf
        for _ in range(MOST_NODES):
            if not open_nodes or pool.pricing_count > most_pricings:
                break
            _, _, node = heapq.heappop(open_nodes)
            try:
                children = self._generate_columns(node)
            except ArithmeticError as error:
                children = []
                self.fault = self.fault or f"the prices could not be set: {error}"
            for child in children:
                heapq.heappush(open_nodes, (-child.upper_bound, next(arrival), child))
            if not children:
                highest_closed = max(highest_closed, node.upper_bound)
        return max([highest_closed, *(node.upper_bound for _, _, node in open_nodes)])

    def _is_pruned(self, node: _Node) -> bool:
        return node.upper_bound <= self.cutoff

    def _branch(self, node: _Node, master: MasterSolution) -> list[_Node]:
        rule = self.pool.branching
        children = rule.children(node.bounds, master, self.linking, self.pool.profit_scale)
        return [_Node(bounds, node.upper_bound) for bounds in children]

    # Column generation at one node

    def _generate_columns(self, node: _Node) -> list[_Node]:
        """Lower a node's bound. Returns its children; none if it is pruned or given up."""
        if not self._is_pruned(node):
            self._price_exactly(node, self._most_promising(self.pool.duals_tried, node))
        for _ in range(MOST_ROUNDS):
            if self._is_pruned(node):
                return []
            master, nlp_duals = self._solve_master_and_nlp(node.bounds)
            if not master.is_feasible:
                has_priced_anew = self._price_phase_one(node, master.duals)
                if not has_priced_anew:
                    return []
            elif children := self._branch_early(node, master):
                return children
            elif self._price_round(node, master, nlp_duals):
                return self._branch(node, master)
        if master.is_feasible and not self._is_pruned(node):
            self._price_exactly(node, master.duals)
        return [] if self._is_pruned(node) else self._branch(node, master)

    def _solve_master_and_nlp(self, bounds: NodeBounds) -> tuple[MasterSolution, Array | None]:
        """The master after the joint NLP has added its columns, and that NLP's duals if usable."""
        master = self._solve_master(bounds)
        heaviest = [mixture.columns[0] for mixture in master.mixtures]
        self._offer(heaviest)
        is_root = not bounds
        if not (master.is_feasible or is_root):
            return master, None
        local = self.pool.joint_nlp.solve(heaviest, bounds, self.linking)
        if local is None:
            return master, None
        self._offer(local.plan)
        for i, column in enumerate(local.plan):
            self.pool.add(i, [column])
        duals_size = np.abs(local.duals) @ self.linking.size
        is_usable = duals_size <= _LARGEST_DUALS * self.pool.total_profit_scale
        duals = local.duals * self.linking.active(local.plan) if is_usable else None
        return self._solve_master(bounds), duals

    def _solve_master(self, bounds: NodeBounds) -> MasterSolution:
        return solve_master(self.pool.within(bounds), self.linking, self.pool.profit_scale)

    def _branch_early(self, node: _Node, master: MasterSolution) -> list[_Node]:
        """The children of a node, other than the root, that no more pricing could prune.

        No duals can bound a node below its master's profit.
        """
        is_root = not node.bounds
        cannot_be_pruned = self.plan is not None and master.profit > self.cutoff
        return self._branch(node, master) if cannot_be_pruned and not is_root else []

    def _price_round(self, node: _Node, master: MasterSolution, nlp_duals: Array | None) -> bool:
        """Price heuristically, then exactly at the most promising duals, if that may pay.

        Returns whether column generation has converged without pruning the node.
        """
        accuracy = self._accuracy_needed(master)
        candidates = [master.duals] if nlp_duals is None else [nlp_duals, master.duals]
        duals = self._price_heuristically(node, candidates)
        estimate = self._estimate(duals, node)
        if estimate > max(self.cutoff, master.profit + accuracy):
            return False
        self._price_exactly(node, duals)
        if self._is_pruned(node):
            return False
        # It has converged if exact pricing found nothing much better than the known columns.
        return self._estimate(duals, node) <= estimate + accuracy

    def _accuracy_needed(self, master: MasterSolution) -> float:
        """How near to the master's profit the Lagrangian bound must come."""
        if self.plan is None:
            excess = _GAP_WITHOUT_PLAN * self.pool.profit_scale
        else:
            excess = master.profit - self.cutoff
        return max(excess / _EXCESS_DIVISOR, self.allowed_gap / _GAP_DIVISOR)

    def _price_heuristically(self, node: _Node, candidates: list[Array]) -> Array:
        """Price at each in turn. Returns the first that may prune the node, or else the best."""
        for duals in candidates:
            self.pool.price_heuristically(duals, node.bounds)
            if self._estimate(duals, node) <= self.cutoff:
                return duals
        return self._most_promising(candidates, node)

    def _estimate(self, duals: Array, node: _Node) -> float:
        """The Lagrangian bound, if the known columns were all that there are."""
        best_values = [
            max((column.value(duals) for column in own), default=0)
            for own in self.pool.within(node.bounds)
        ]
        return float(duals @ self.linking.rhs) + sum(best_values)

    def _most_promising(self, candidates: list[Array], node: _Node) -> Array:
        """The duals with the lowest estimate of the bound."""
        return min(candidates, key=lambda duals: self._estimate(duals, node))

    def _price_exactly(self, node: _Node, duals: Array) -> None:
        """Lower the node's bound to the Lagrangian bound, and offer the plan of best columns."""
        pool = self.pool
        if not any(np.array_equal(duals, tried) for tried in pool.duals_tried):
            pool.duals_tried.append(duals)
        results = pool.price(duals, node.bounds)
        if faults := pool.faults_of(results):
            self.fault = faults[-1]
        values = [result.value for result in results]
        is_infeasible = -np.inf in values  # even if another product's value is inf
        bound = -np.inf if is_infeasible else duals @ self.linking.rhs + sum(values)
        node.upper_bound = min(node.upper_bound, float(bound))
        if all(result.columns for result in results):
            self._offer([result.best for result in results])

    def _price_phase_one(self, node: _Node, master_duals: Array) -> bool:
        """Farkas pricing: a node is infeasible if the least duals · use exceeds duals · rhs.

        Returns whether any subproblem was new, so that another round could differ.
        """
        duals = master_duals * self.pool.profit_scale
        pricings_before = self.pool.pricing_count
        results = self.pool.price(duals, node.bounds, phase_one=True)
        most_slack = duals @ self.linking.rhs + sum(result.value for result in results)
        if most_slack < -KKT_TOLERANCE * (np.abs(duals) @ self.linking.size):
            node.upper_bound = -np.inf
            self.conflict |= duals != 0
        return self.pool.pricing_count > pricings_before

    # The incumbent

    def _offer(self, plan: Plan) -> None:
        """Make a plan the incumbent if it is feasible and, without needless losses, earns more."""
        if not self.linking.hold(plan):
            return
        plan = self._without_needless_losses(plan)
        profit = profit_of(plan)
        if profit > self.profit:
            self.plan = plan
            self.profit = profit

    def _without_needless_losses(self, plan: Plan) -> Plan:
        """A feasible plan, less each product that earns nothing and that no constraint needs."""
        for i, subproblem in enumerate(self.pool.subproblems):
            earns_nothing = plan[i].is_made and plan[i].profit <= 0
            if earns_nothing and subproblem.drop_column:
                without = [*plan[:i], subproblem.drop_column, *plan[i + 1 :]]
                if self.linking.hold(without):
                    plan = without
        return plan

    def _polish(self) -> None:
        """Solve the joint NLP with no branching bounds, then with nearly active constraints held.

        Each of those is tried in turn as an equality, and stays one if no profit is lost.
        """
        if self.plan is None:
            return
        with suppress(ArithmeticError):  # a gain within the gap can be large to a small product
            self._solve_master_and_nlp({})
        linking = self.linking
        is_held = linking.equality.copy()
        if not self._adopt_nlp_solution(is_held, self.profit - self.allowed_gap / _GAP_DIVISOR):
            return
        is_nearly_active = ~linking.active(self.plan) & (linking.slack(self.plan) < _NEARLY_ACTIVE)
        for k in np.flatnonzero(is_nearly_active):
            is_held[k] = True
            if not self._adopt_nlp_solution(is_held, self.profit):
                is_held[k] = False

    def _adopt_nlp_solution(self, is_held: Array, least_profit: float) -> bool:
        """Solve the joint NLP from the incumbent, with the held constraints as equalities.

        Returns whether its plan and duals were taken.
        """
        assert self.plan
        linking = self.linking
        local = self.pool.joint_nlp.solve(self.plan, {}, linking._replace(equality=is_held))
        if local is None:
            return False
        profit = profit_of(local.plan)
        if profit < least_profit or not linking.hold(local.plan):
            return False
        holds_a_slack_inequality = (local.duals[~linking.equality] < 0).any()
        if holds_a_slack_inequality:
            return False
        self.plan = local.plan
        self.profit = profit
        self.duals = local.duals * linking.active(local.plan)
        return True


def _linking_arrays(pool: ColumnPool, rhs: Array) -> LinkingArrays:
    """Each is sized by its right-hand side or, where that is zero, by its terms at zero duals."""
    equality = np.array([link.equality for link in pool.links], bool)
    unsized = LinkingArrays(rhs, equality, size=np.ones(len(rhs)))
    terms = unsized.magnitude(pool.unlinked_plan)
    size = np.where(rhs != 0, np.maximum(np.abs(rhs), _LEAST_CONSTRAINT_SIZE * terms), terms)
    return unsized._replace(size=np.where(size > 0, size, 1))
