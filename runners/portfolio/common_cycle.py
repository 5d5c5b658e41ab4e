"""The best common cycle: branch and bound over its length, round branch and price.

For a given cycle T the products separate but for the linking constraints. To bound a range of T,
let each product take its own cycle within it, but charge it tilt · ln(own cycle / pivot). If all
take the same cycle the charges have one sign, so with the pivot at the right end of the range they
only add to profit: the better of the two ends gives an upper bound, whatever the tilts. With the
multipliers of the ties as tilts, that bound meets the best plan's profit.

1. Solve with independent cycles. That is the first bound, and the first choice of products.
2. Take the range with the highest bound. Try the duals and tilts of the range that it came from.
3. Solve the joint NLP with one cycle in the range. Offer its plan, and price at its multipliers.
4. In a narrow range, close by branch and price the gap that dropping products leaves.
5. Split the range round the best cycle found.

References: Hanssmann, "Operations Research in Production and Inventory Control", on the common
cycle; Guignard and Kim, "Lagrangean Decomposition".
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice, pairwise
from typing import Any

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .branch_and_price import GAP, BranchAndPrice, ColumnPool
from .branching import identity
from .joint_nlp import JointSolution, Tie
from .subproblem import Column, Subproblem
from .tied_nlp import TiedNLP

SHORTEST_CYCLE = 1e-6
MOST_RANGES = 120
_NARROW = 2.0  # the ratio of a range's ends
_TRIES = 4  # at another choice of products


@dataclass
class _Range:
    """The plans whose cycle lies between two lengths."""

    shortest: float
    longest: float
    bound: float
    hint: JointSolution | None = None


class CommonCycle:
    """One search. The tied products share a cycle if they are made."""

    def __init__(
        self, independent: BranchAndPrice, fixed: float | None = None, step: float | None = None
    ) -> None:
        self.independent, self.pool, self.linking = (
            independent,
            independent.pool,
            independent.linking,
        )
        self.subs, self.step = self.pool.subproblems, step
        self.nlp = TiedNLP(self.pool, self.linking)
        self.tied = self.nlp.tied
        longest = max(self.subs[i].scenario.max_cycle_time for i in self.tied)
        self.ends = (fixed, fixed) if fixed else (SHORTEST_CYCLE, longest)
        self.best: JointSolution | None = None
        self.has_duals = False
        self.profit, self.bound, self.fault = -np.inf, independent.bound, ""
        self.conflict = independent.conflict.copy()
        if all(sub.drop_column for sub in self.subs):
            self._offer([sub.drop_column for sub in self.subs if sub.drop_column])

    @property
    def cutoff(self) -> float:
        """A range whose bound is no higher is pruned."""
        return (
            self.profit + GAP * max(abs(self.profit), 1e-3 * self.independent.total)
            if self.best
            else -np.inf
        )

    @property
    def is_proved(self) -> bool:
        """Whether the bound is within the gap."""
        return self.bound <= self.cutoff

    def solve(self) -> None:
        """Find the `best` plan, its `profit`, and the `bound`."""
        ages, closed = count(), -np.inf
        queue = [(0.0, next(ages), part) for part in self._ranges(self.ends, self.bound, None)]
        for _ in range(MOST_RANGES):
            if not queue:
                break
            part = heapq.heappop(queue)[-1]
            children = self._explore(part)
            for child in children:
                heapq.heappush(queue, (-child.bound, next(ages), child))
            closed = closed if children else max(closed, part.bound)
        self.bound = max([closed, self.profit, *(part.bound for _, _, part in queue)])

    def _ranges(
        self, cuts: Sequence[float], bound: float, hint: JointSolution | None
    ) -> list[_Range]:
        """Between the cuts, shrunk to whole steps if there is a step."""
        ranges, last = [], 0
        for low, high in pairwise(cuts):
            if self.step:
                first = max(math.ceil(low / self.step - 1e-9), last + 1)
                last = max(math.floor(high / self.step + 1e-9), last)
                low, high = first * self.step, last * self.step
            if low < high or (low == high and (self.step or len(cuts) == 2)):
                ranges.append(_Range(low, high, bound, hint))
        return ranges

    def _explore(self, part: _Range) -> list[_Range]:
        """Lower a range's bound. Returns its parts; none if it is pruned or given up."""
        if part.bound <= self.cutoff:
            return []
        subs = [
            sub.within(part.shortest, part.longest) if i in self.tied else sub
            for i, sub in enumerate(self.subs)
        ]
        found = self._search_locally(part, subs)
        ratio = part.longest / part.shortest
        if part.bound > self.cutoff and (ratio <= _NARROW or not found):
            found = self._branch_and_price(part, subs, found)
        if part.bound <= self.cutoff or ratio < 1 + 1e-9:
            return []
        middle = (found and self.nlp.cycle_of(found.plan)) or math.sqrt(
            part.shortest * part.longest
        )
        reach = max(ratio ** (1 / 5), math.sqrt(_NARROW) / 1.001 if ratio > _NARROW else 1)
        if self.step and ratio <= _NARROW:
            reach = 1  # the best step lies on one side or the other
        cuts = np.clip([0, middle / reach, middle * reach, np.inf], part.shortest, part.longest)
        if reach == 1 and self.step:
            cuts[1:3] = np.clip(middle, part.shortest + self.step / 2, part.longest - self.step / 2)
        return self._ranges(cuts.tolist(), part.bound, found or part.hint)

    def _search_locally(self, part: _Range, subs: list[Subproblem]) -> JointSolution | None:
        """The best local optimum for some choices of products. Each better one is priced."""
        starts = [self.independent.plan]
        if part.hint:
            starts = [part.hint.plan, self._price(part, subs, part.hint)]
        found, tried = None, []
        for start in islice(starts, _TRIES):
            if part.bound <= self.cutoff or not start or _made(start) in tried:
                continue
            tried.append(_made(start))
            local = self._solve_locally(start, part)
            if local and not (found and _profit(local.plan) <= _profit(found.plan)):
                found = local
                starts.append(self._price(part, subs, local))
        return found

    def _price(
        self, part: _Range, subs: list[Subproblem], at: JointSolution
    ) -> list[Column] | None:
        """Lower the bound to the Lagrangian bound. Returns each product's best column."""
        ends, tilts = np.log([part.shortest, part.longest]), at.tilts
        totals, plan = np.full(2, at.duals @ self.linking.rhs), []
        for i in self.pool.with_progress(range(len(subs))):
            pivot = (
                part.longest if tilts[i] > 0 else part.shortest
            )  # that which favours the product
            sub = subs[i].tilted(tilts[i], pivot) if i in self.tied else subs[i]
            result = sub.solve(at.duals, None, [])
            if result.fault:
                self.fault = f"{sub.name}, {result.fault}"
            dropped = sub.drop_column.value(at.duals) if sub.drop_column else -np.inf
            totals += np.maximum(result.value + tilts[i] * (ends - math.log(pivot)), dropped)
            made, cycle = result.best_made, self.nlp.cycle_of(at.plan) or pivot
            gain = made.value(at.duals) + tilts[i] * math.log(cycle / pivot) if made else -np.inf
            plan.append(made if gain > dropped else sub.drop_column)
        part.bound = min(
            part.bound,
            float(np.nan_to_num(totals, nan=np.inf, posinf=np.inf, neginf=-np.inf).max()),
        )
        return [column for column in plan if column] if all(plan) else None

    def _branch_and_price(
        self, part: _Range, subs: list[Subproblem], found: JointSolution | None
    ) -> JointSolution | None:
        """Lower the bound by a search at each end. Returns the best local optimum known."""
        is_one_cycle = part.shortest == part.longest
        tilts = self._all_tilts(found, subs) if found and not is_one_cycle else np.zeros(len(subs))
        bounds, hint = [], found or part.hint
        for pivot in (part.shortest, part.longest)[: 1 + tilts.any()]:
            tilted = [
                sub.tilted(tilts[i], pivot) if i in self.tied else sub for i, sub in enumerate(subs)
            ]
            pool = ColumnPool(tilted, self.pool.links, self.pool.progress)
            if faults := [
                f"{s.name}, {r.fault}" for s, r in zip(subs, pool.unlinked, strict=True) if r.fault
            ]:
                self.fault = faults[0]
                return found
            if not all(result.columns for result in pool.unlinked):
                part.bound = -np.inf
                return found
            if not any(result.best_made for result in pool.unlinked):
                part.bound = min(part.bound, self.profit)
                return found
            pool.duals_tried += [hint.duals] if hint else []
            search = BranchAndPrice(pool, self.linking.rhs, self.cutoff)
            search.solve()
            self.conflict |= search.conflict
            self.fault = self.fault if search.is_proved else search.fault or self.fault
            bounds.append(search.bound)
            if search.plan:
                if is_one_cycle or not self.nlp.cycle_of(search.plan):
                    self._offer(self._untilted(search.plan))
                local = self._solve_locally(search.plan, part)
                found = max(
                    filter(None, (found, local)), key=lambda s: _profit(s.plan), default=None
                )
        part.bound = min(part.bound, max(bounds))
        return found

    def _all_tilts(self, found: JointSolution, subs: list[Subproblem]) -> Array:
        """A dropped product gets the tilt of a twin, or else the slope of its profit."""
        tilts, cycle = found.tilts.copy(), self.nlp.cycle_of(found.plan)
        twins: dict[Any, list[int]] = {}
        for i in sorted(self.tied):
            twins.setdefault(identity(self.subs[i]), []).append(i)
        for group in twins.values():
            if made := [i for i in group if found.plan[i].piece is not None]:
                tilts[group] = tilts[made].mean()
            elif cycle and subs[group[0]].pieces:
                sub = self.subs[group[0]].within(cycle, cycle)
                column = sub.solve(found.duals, None, []).best_made
                # The slope of a hopeless product says little, and would only reward it.
                if column and column.profit > 0 and column.value(found.duals) > -column.profit / 5:
                    local = sub.piece(column.piece or 0, found.duals).linearise(column.x)
                    j = self.nlp.place(group[0], column)
                    tilts[group] = (
                        local.gradient[j] * local.objective_scale * cycle / local.x_scale[j]
                    )
        return tilts

    def _solve_locally(self, start: Sequence[Column], part: _Range) -> JointSolution | None:
        """The joint NLP for the products that a plan makes. Its plans are offered."""
        if not (cycle := self.nlp.cycle_of(start)):
            return None
        tie = Tie(self.tied, part.shortest, part.longest)
        found = self.nlp.solve(self.nlp.at_cycle(start, float(np.clip(cycle, *tie[1:]))), tie)
        if found and self.step and (cycle := self.nlp.cycle_of(found.plan)):
            steps = {self.step * whole(cycle / self.step) for whole in (math.floor, math.ceil)}
            for length in sorted(
                length for length in steps if part.shortest <= length <= part.longest
            ):
                held = self.nlp.solve(
                    self.nlp.at_cycle(found.plan, length), Tie(self.tied, length, length)
                )
                if held:
                    self._offer(held.plan, held)
        elif found:
            self._offer(found.plan, found)
        return found

    def _untilted(self, plan: Sequence[Column]) -> list[Column]:
        pairs = zip(self.subs, plan, strict=True)
        return [c if c.piece is None else sub.column(c.piece, c.x) for sub, c in pairs]

    def _offer(self, plan: list[Column], found: JointSolution | None = None) -> None:
        """Of two plans that tie, one with multipliers is preferred."""
        leeway = (
            KKT_TOLERANCE * abs(self.profit) * (bool(found) - self.has_duals) if self.best else 0
        )
        if self.linking.hold(plan) and _profit(plan) + leeway > self.profit:
            self.best = found or JointSolution(plan, 0 * self.linking.rhs, np.zeros(len(plan)))
            self.profit, self.has_duals = _profit(plan), bool(found)


def _profit(plan: Sequence[Column]) -> float:
    return sum(column.profit for column in plan)


def _made(plan: Sequence[Column]) -> list[bool]:
    return [column.piece is not None for column in plan]
