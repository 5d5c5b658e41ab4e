"""The best common cycle: branch and bound over its length, with branch and price inside.

    maximise    Σ profit_i(x_i)
    subject to  the linking constraints
                T_i = T for each tied product i that is made      the ties

The bound on a range of T comes from Lagrangian relaxation of the ties. Each product takes its own
cycle T_i within the range, and is charged μ_i · ln(T_i / R). Here μ_i is the tie's multiplier, and
R is a reference cycle. The products then separate, but for the linking constraints.

A plan that keeps the ties is charged (Σ μ_i) · ln(T / R) in all, summed over what it makes. If that
sum is positive, the charge is at most zero when R is the long end of the range; if it is negative,
when R is the short end. So at one of the two ends the relaxation values the plan at no less than
its profit, and the higher of the two optima is an upper bound, whatever the multipliers. With those
of the best plan, the bound can come down to that plan's profit.

1. Solve with independent cycles. That is the first bound, and the first choice of products.
2. Take the range with the highest bound. Price at the multipliers of the range that it came from.
3. Solve the tied NLP with its cycle in the range. Offer its plan, and price at its multipliers.
4. In a narrow range, close by branch and price the gap that dropping products leaves.
5. Split the range round the best cycle found; see `_reach`.

References: Hanssmann, "Operations Research in Production and Inventory Control", on the common
cycle; Guignard and Kim, "Lagrangean Decomposition".
"""

import heapq
import math
from collections import deque
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .branch_and_price import GAP, GAP_PROFIT_FLOOR, BranchAndPrice, Outcome
from .branching import identical_products
from .column_pool import ColumnPool
from .joint_nlp import JointSolution, Tie
from .subproblem import Plan, Subproblem, price_together, profit_of
from .tied_nlp import TiedNLP

SHORTEST_CYCLE = 1e-6
"""In years. The search starts here, since the logarithm of the cycle must be finite."""
MOST_RANGES = 120
"""Past this, the gap is reported as it is."""
TIME_ROUNDING = 1e-9
"""Relative. Two times that differ by less are the same time."""
_NARROW = 2.0
"""A range is narrow if its longest cycle is at most this times its shortest."""
_REACH_SHARE = 1 / 5
"""Of a range's width in ln(cycle): how far its middle part reaches to each side; see `_reach`."""
_JUST_NARROW_REACH = math.sqrt(_NARROW) / 1.001
"""The reach of the widest middle part that is narrow, less a margin for rounding."""
_MOST_STARTS = 4
"""Of the tied NLP in one range, each with another choice of products."""
_HOPELESS_DIVISOR = 5
"""A product is hopeless if, once charged for its uses, it loses a fifth of its profit or more."""


@dataclass
class _Range:
    """A node of the search: the plans whose cycle lies between two lengths."""

    shortest: float
    longest: float
    upper_bound: float
    inherited: JointSolution | None = None
    """The best local optimum of the range that this one was cut from, or of an earlier one."""

    @property
    def ratio(self) -> float:
        return self.longest / self.shortest

    @property
    def is_narrow(self) -> bool:
        return self.ratio <= _NARROW

    @property
    def is_one_cycle(self) -> bool:
        return self.shortest == self.longest


class CommonCycle:
    """One search. The tied products share a cycle if they are made."""

    def __init__(
        self, independent: Outcome, fixed: float | None = None, step: float | None = None
    ) -> None:
        """`independent` is the optimum without ties. The cycle may be fixed, or in whole steps."""
        self.independent = independent
        self.pool = independent.pool
        self.linking = independent.linking
        self.subproblems = self.pool.subproblems
        self.step = step
        self.nlp = TiedNLP(self.pool, self.linking)
        self.tied = self.nlp.tied
        longest_allowed = max(self.subproblems[i].scenario.max_cycle_time for i in self.tied)
        self.shortest = fixed or SHORTEST_CYCLE
        self.longest = fixed or longest_allowed

        self.best: JointSolution | None = None
        """The incumbent."""
        self.has_multipliers = False
        """False if the incumbent's multipliers are unknown, and zeros stand in for them."""
        self.profit = -np.inf
        self.bound = independent.bound
        self.conflict = independent.conflict.copy()
        self.fault = ""
        drop_columns = [one.drop_column for one in self.subproblems if one.drop_column]
        if len(drop_columns) == len(self.subproblems):
            self._offer(drop_columns)

    @property
    def cycle(self) -> float | None:
        """The incumbent's cycle. None if there is no incumbent, or it makes no tied product."""
        return self.nlp.cycle_of(self.best.plan) if self.best else None

    @property
    def cutoff(self) -> float:
        """A range whose bound is no higher is pruned."""
        if self.best is None:
            return -np.inf
        profit_size = max(abs(self.profit), GAP_PROFIT_FLOOR * self.pool.total_profit_scale)
        return self.profit + GAP * profit_size

    @property
    def is_proved(self) -> bool:
        """Whether the bound is within the gap."""
        return self.bound <= self.cutoff

    # The tree

    def solve(self) -> None:
        """Find the `best` plan, its `profit`, and the `bound`, by best-first search."""
        roots = self._ranges([self.shortest, self.longest], self.bound, inherited=None)
        arrival = count()  # of ranges with equal bounds, the oldest is taken first
        open_nodes = [(0.0, next(arrival), root) for root in roots]
        highest_closed = -np.inf
        for _ in range(MOST_RANGES):
            if not open_nodes:
                break
            _, _, node = heapq.heappop(open_nodes)
            children = self._explore(node)
            for child in children:
                heapq.heappush(open_nodes, (-child.upper_bound, next(arrival), child))
            if not children:
                highest_closed = max(highest_closed, node.upper_bound)
        open_bounds = [node.upper_bound for _, _, node in open_nodes]
        self.bound = max([highest_closed, self.profit, *open_bounds])

    def _is_pruned(self, node: _Range) -> bool:
        return node.upper_bound <= self.cutoff

    def _explore(self, node: _Range) -> list[_Range]:
        """Lower a range's bound. Returns its parts; none if it is pruned or given up."""
        if self._is_pruned(node):
            return []
        in_range = list(self.subproblems)
        for i in sorted(self.tied):
            in_range[i] = in_range[i].with_cycle_between(node.shortest, node.longest)
        found = self._search_locally(node, in_range)
        is_worth_a_full_search = node.is_narrow or found is None
        if is_worth_a_full_search and not self._is_pruned(node):
            found = self._branch_and_price(node, in_range, found)
        if self._is_pruned(node) or node.ratio < 1 + TIME_ROUNDING:
            return []
        return self._ranges(self._cuts(node, found), node.upper_bound, found or node.inherited)

    def _cuts(self, node: _Range, found: JointSolution | None) -> list[float]:
        """The ends of a range's parts: round the best cycle found, or else round its centre."""
        best_cycle = self.nlp.cycle_of(found.plan) if found else None
        centre = best_cycle or math.sqrt(node.shortest * node.longest)
        if self.step and node.is_narrow:
            # The best step lies on one side or the other. Each side gets at least one.
            cuts = np.clip([centre], node.shortest + self.step / 2, node.longest - self.step / 2)
        else:
            reach = _reach(node)
            cuts = np.clip([centre / reach, centre * reach], node.shortest, node.longest)
        return [node.shortest, *cuts.tolist(), node.longest]

    def _ranges(
        self, cuts: list[float], upper_bound: float, inherited: JointSolution | None
    ) -> list[_Range]:
        """The ranges between the cuts that are not empty, in whole steps if there is a step."""
        if self.step:
            ends = _in_whole_steps(cuts, self.step)
        elif self.shortest == self.longest:
            ends = [(self.shortest, self.longest)]
        else:
            ends = [(low, high) for low, high in pairwise(cuts) if low < high]
        return [_Range(low, high, upper_bound, inherited) for low, high in ends]

    # Local optima, and the Lagrangian bound at their multipliers

    def _search_locally(self, node: _Range, in_range: list[Subproblem]) -> JointSolution | None:
        """The best local optimum for a few choices of the products to make.

        Pricing at the multipliers of each better optimum lowers the bound, and gives a new start.
        """
        if node.inherited:
            starts = deque([node.inherited.plan, self._price(node, in_range, node.inherited)])
        else:
            starts = deque([self.independent.plan])
        found = None
        choices_tried = []
        for _ in range(_MOST_STARTS):
            if not starts or self._is_pruned(node):
                break
            start = starts.popleft()
            if start is None:
                continue
            choice = [column.is_made for column in start]
            if choice in choices_tried:
                continue
            choices_tried.append(choice)
            local = self._solve_locally(start, node)
            if local and _beats(local, found):
                found = local
                starts.append(self._price(node, in_range, local))
        return found

    def _solve_locally(self, start: Plan, node: _Range) -> JointSolution | None:
        """The tied NLP's optimum for the products that a plan makes. Its plans are offered.

        If the cycle must be in whole steps, this optimum is not: the steps beside it are offered.
        """
        cycle = self.nlp.cycle_of(start)
        if not cycle:
            return None
        tie = Tie(self.tied, node.shortest, node.longest)
        found = self.nlp.solve(start, tie.clip(cycle), tie)
        if found is None:
            return None
        cycle = self.nlp.cycle_of(found.plan)
        if not (self.step and cycle):
            self._offer(found.plan, found)
            return found
        for whole in _steps_beside(cycle, self.step):
            if node.shortest <= whole <= node.longest:
                rounded = self.nlp.solve(found.plan, whole, Tie(self.tied, whole, whole))
                if rounded:
                    self._offer(rounded.plan, rounded)
        return found

    def _price(self, node: _Range, in_range: list[Subproblem], at: JointSolution) -> Plan | None:
        """Lower a range's bound to the Lagrangian bound at a local optimum's multipliers.

        A move of the reference cycle from R to R′ only adds μ · ln(R′ / R) to the value of a
        product that is made. So one solve serves for both ends of the range. It is at the end that
        favours the product: if dropping it is best there, that is best at the other end too.

        Returns each product's best column with the optimum's own cycle as the reference, or None
        if some product has no column.
        """
        log_ends = np.log([node.shortest, node.longest])
        bound_at_ends = np.full(2, at.duals @ self.linking.rhs)
        cycle = self.nlp.cycle_of(at.plan)
        plan = []
        references = np.where(at.tie_multipliers > 0, node.longest, node.shortest).tolist()
        charged = [
            self._charged(i, subproblem, at.tie_multipliers[i], references[i])
            for i, subproblem in enumerate(in_range)
        ]
        products = self.pool.with_progress(range(len(in_range)))
        for i, result in zip(products, price_together(charged, at.duals), strict=True):
            subproblem, multiplier, reference = charged[i], at.tie_multipliers[i], references[i]
            if result.fault:
                self.fault = f"{subproblem.name}, {result.fault}"

            drop_column = subproblem.drop_column
            value_if_dropped = drop_column.value(at.duals) if drop_column else -np.inf
            value_at_ends = result.value + multiplier * (log_ends - math.log(reference))
            bound_at_ends += np.maximum(value_at_ends, value_if_dropped)

            best = drop_column
            if made := result.best_made:
                shift = multiplier * math.log((cycle or reference) / reference)
                if made.value(at.duals) + shift > value_if_dropped:
                    best = made
            if best:
                plan.append(best)
        # The sum is NaN if one product is unsolved (inf) and another is infeasible (−inf).
        bound = np.where(np.isnan(bound_at_ends), np.inf, bound_at_ends).max()
        node.upper_bound = min(node.upper_bound, float(bound))
        return plan if len(plan) == len(in_range) else None

    def _charged(
        self, i: int, subproblem: Subproblem, multiplier: float, reference: float
    ) -> Subproblem:
        """A subproblem of product i, with the charge for its tie if it has one."""
        return subproblem.with_tie_charge(multiplier, reference) if i in self.tied else subproblem

    # The bound by branch and price

    def _branch_and_price(
        self, node: _Range, in_range: list[Subproblem], found: JointSolution | None
    ) -> JointSolution | None:
        """Lower a range's bound by solving the relaxation with each end as the reference.

        Returns the best local optimum known in the range.
        """
        multipliers = np.zeros(len(in_range))
        if found and not node.is_one_cycle:
            multipliers = self._multipliers_for_all(found, in_range)
        references = [node.shortest, node.longest] if multipliers.any() else [node.shortest]
        duals_source = found or node.inherited
        bounds = []
        for reference in references:
            charged = [
                self._charged(i, subproblem, multipliers[i], reference)
                for i, subproblem in enumerate(in_range)
            ]
            pool = ColumnPool(charged, self.pool.links, self.pool.progress)
            if self._ends_at_zero_duals(node, pool):
                return found
            if duals_source:
                pool.duals_tried.append(duals_source.duals)
            relaxed = BranchAndPrice(pool, self.linking.rhs, floor=self.cutoff).solve()
            bounds.append(relaxed.bound)
            local = self._learn_from(relaxed, node)
            if local and _beats(local, found):
                found = local
        node.upper_bound = min(node.upper_bound, max(bounds))
        return found

    def _ends_at_zero_duals(self, node: _Range, pool: ColumnPool) -> bool:
        """Whether a new pool leaves nothing to search. What it shows instead is recorded."""
        if faults := pool.faults_of(pool.unlinked):
            self.fault = faults[0]
            return True
        if not all(result.columns for result in pool.unlinked):
            node.upper_bound = -np.inf  # a product that must be made has no policy in this range
            return True
        if not any(result.best_made for result in pool.unlinked):
            node.upper_bound = min(node.upper_bound, self.profit)  # nothing can be made in it
            return True
        return False

    def _learn_from(self, relaxed: Outcome, node: _Range) -> JointSolution | None:
        """Record what a relaxation's search showed. Returns the local optimum from its plan."""
        self.conflict |= relaxed.conflict
        if relaxed.fault and not relaxed.is_proved:
            self.fault = relaxed.fault
        if relaxed.plan is None:
            return None
        keeps_the_ties = node.is_one_cycle or not self.nlp.cycle_of(relaxed.plan)
        if keeps_the_ties:
            pairs = zip(self.subproblems, relaxed.plan, strict=True)
            self._offer([uncharged.revalued(column) for uncharged, column in pairs])
        return self._solve_locally(relaxed.plan, node)

    def _multipliers_for_all(self, found: JointSolution, in_range: list[Subproblem]) -> Array:
        """A multiplier for each tie, though a local optimum has none for the products it drops.

        Identical products all get the mean of those that are made. If none is, they get the
        multiplier that would hold one of them at the optimum's cycle.
        """
        multipliers = found.tie_multipliers.copy()
        cycle = self.nlp.cycle_of(found.plan)
        for group in identical_products(self.subproblems, among=sorted(self.tied)):
            first = group[0]
            if made := [i for i in group if found.plan[i].is_made]:
                multipliers[group] = multipliers[made].mean()
            elif cycle and in_range[first].pieces:
                multipliers[group] = _slope_at(self.subproblems[first], cycle, found.duals)
        return multipliers

    # The incumbent

    def _offer(self, plan: Plan, solution: JointSolution | None = None) -> None:
        """Make a plan the incumbent if it is feasible and earns more.

        `solution` has its multipliers, if they are known. Of two plans that earn the same to
        within the solver's tolerance, one with multipliers is preferred.
        """
        has_multipliers = solution is not None
        preference = 0.0
        if self.best and has_multipliers != self.has_multipliers:
            tolerance = KKT_TOLERANCE * abs(self.profit)
            preference = tolerance if has_multipliers else -tolerance
        profit = profit_of(plan)
        if self.linking.hold(plan) and profit + preference > self.profit:
            zero_duals = np.zeros(len(self.linking.rhs))
            self.best = solution or JointSolution(plan, zero_duals, np.zeros(len(plan)))
            self.profit = profit
            self.has_multipliers = has_multipliers


def _reach(node: _Range) -> float:
    """The factor r by which a range is cut in three: at c / r and c · r, round its best cycle c.

    The charges are linear in ln(cycle), so ranges are measured on that scale. There a range has
    the width W = ln(longest / shortest). The middle part reaches W / 5 to each side of c, and so
    r = exp(W / 5) is the fifth root of longest / shortest.

    The middle part is then at most 2/5 as wide as the range. The outer parts are 3/10 as wide if c
    is central, and 4/5 at worst, if c is at an end. So every part is narrower than the range, and
    none but the middle one holds c. The fifth is a choice: any share below a half does that.

    A range that is not narrow may get a wider middle part than this: the widest that is narrow,
    since branch and price is run on any such range.

    >>> round(_reach(_Range(1, 32, upper_bound=0)), 3)
    2.0
    >>> round(_reach(_Range(1, 3, upper_bound=0)), 3)  # the middle part's ends differ by 1.996
    1.413
    """
    fifth_root = node.ratio**_REACH_SHARE
    return fifth_root if node.is_narrow else max(fifth_root, _JUST_NARROW_REACH)


def _in_whole_steps(cuts: list[float], step: float) -> list[tuple[float, float]]:
    """The first and last whole step between each cut and the next. No step is given twice.

    >>> _in_whole_steps([1, 4, 5, 9], step=2)
    [(2, 4), (6, 8)]
    """
    ends = []
    last = 0
    for low, high in pairwise(cuts):
        first = max(math.ceil(low / step - TIME_ROUNDING), last + 1)
        last = max(math.floor(high / step + TIME_ROUNDING), last)
        if first <= last:
            ends.append((first * step, last * step))
    return ends


def _steps_beside(cycle: float, step: float) -> list[float]:
    """The whole steps just below and above a cycle; only one if it is whole itself."""
    return sorted({step * math.floor(cycle / step), step * math.ceil(cycle / step)})


def _slope_at(subproblem: Subproblem, cycle: float, duals: Array) -> float:
    """The derivative of a subproblem's objective by ln(cycle), at its best policy for one cycle.

    It is 0 for a hopeless product, whose slope says little, and would only reward it.
    """
    at_cycle = subproblem.with_cycle_between(cycle, cycle)
    column = at_cycle.solve(duals).best_made
    if column is None or column.profit <= 0:
        return 0.0
    if column.value(duals) <= -column.profit / _HOPELESS_DIVISOR:
        return 0.0
    local = at_cycle.piece(column.piece, duals).linearise(column.x)
    j = subproblem.cycle_position(column.piece)
    return local.gradient[j] * local.objective_scale * cycle / local.x_scale[j]


def _beats(local: JointSolution, other: JointSolution | None) -> bool:
    return other is None or profit_of(local.plan) > profit_of(other.plan)
