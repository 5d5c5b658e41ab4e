"""The best plan and a bound on every plan, by branch and price.

At any prices, the caps' value plus each product's best profit less charges is an upper bound.
It meets the best plan's profit unless some product jumps, between cases or to being dropped, just
at the right prices. The range of that product's use is then cut in two, and each half is bounded.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .cutting import Boxes, Cutter
from .mixing import Caps, Mixture, best_mixture
from .priced import Box, Option, Priced, Reply, within
from .splitting import Limit
from .together import Together

GAP = 1e-7
"""A plan is optimal if the bound exceeds its profit by no more than this share."""
MOST_NODES, MOST_ROUNDS = 200, 25
_MOST_SEARCHES = 60  # for each product, beyond what a portfolio of 25 is allowed

Progress = Callable[[int, int], None]


@dataclass(order=True)
class _Node:
    """The plans in which some products' uses lie within boxes."""

    order: tuple[float, int]
    bound: float = field(compare=False)
    boxes: Boxes = field(compare=False)


class Search:
    """One portfolio's options and bounds, which stay true when its caps change."""

    def __init__(self, products: Sequence[Priced], limits: Sequence[Limit], progress: Progress):
        self.products, self.progress, self.together = products, progress, Together(products)
        self.known: list[dict[object, Option]] = [{} for _ in products]
        self._replies: dict[tuple[int, bytes, Box, bool], Reply] = {}
        self.cutter, self._done = Cutter(products), 0
        self._tried: list[Array] = [np.zeros(len(limits))]
        self._equality = np.array([limit.equality for limit in limits], bool)
        self.apart = self.replies(self._tried[0], {})
        """What each product does when nothing is shared."""

    def run(self, levels: Array) -> None:
        """Find `plan`, its `profit` and `prices`, and the `bound`; or else the `conflict`."""
        alone = [reply.options[0] for reply in self.apart]
        free = self.used(alone, np.abs)
        size = np.where(levels != 0, np.maximum(np.abs(levels), 1e-6 * free), free)
        self.caps = Caps(levels, self._equality, np.where(size > 0, size, 1))
        made = [r.made.profit for r in self.apart if r.made]
        self.total = float(np.abs(made).sum()) or 1.0
        self.scale = float(np.exp(np.log(np.abs(made) + 1e-9 * self.total).mean()))
        self.unshared = sum(reply.worth for reply in self.apart)
        self.plan: list[Option] | None = None
        self.prices: Array | None = None
        self.profit, self.bound = -np.inf, self.unshared
        self.conflict, self.fault = np.zeros(len(levels), bool), ""
        self.is_slack = self.is_proved = self._offer(alone)
        if self.is_slack:
            self.prices = 0 * levels
            return
        budget = len(self._replies) + _MOST_SEARCHES * (len(self.products) + 25)
        waiting, numbers, self.bound = [_Node((0, 0), self.bound, {})], count(1), -np.inf
        for _ in range(MOST_NODES):
            if not waiting or len(self._replies) > budget:
                break
            try:
                halves = self._explore(node := heapq.heappop(waiting))
            except ArithmeticError as error:
                halves, self.fault = [], self.fault or f"the prices could not be set: {error}"
            for boxes in halves:
                heapq.heappush(waiting, _Node((-node.bound, next(numbers)), node.bound, boxes))
            if not halves:
                self.bound = max(self.bound, node.bound)
        self.bound = max([self.bound, *(node.bound for node in waiting)])
        self.is_proved = self.bound <= self.target
        self._settle()
        if self.profit > self.bound + GAP * self.total:
            self.is_proved, self.bound = False, self.unshared
            self.fault = "the search of some product missed its best policy; try more starts"

    @property
    def tolerance(self) -> float:
        """The gap allowed, in money. It is small beside what the limits cost, as well as profit."""
        if self.plan is None:
            return 0.0
        cost = max(100 * (self.unshared - self.profit), 1e-5 * self.total)
        return GAP * min(max(abs(self.profit), 1e-3 * self.total), cost)

    @property
    def target(self) -> float:
        """No bound below this leaves room for a better plan."""
        return self.profit + self.tolerance

    def used(self, plan: Sequence[Option], of: Callable[[Array], Array] = np.asarray) -> Array:
        """Each limit's sum."""
        total = np.zeros(len(self._equality))
        for product, option in zip(self.products, plan, strict=True):
            total[product.slots] += of(option.use)
        return total

    def room(self, plan: Sequence[Option]) -> Array:
        """What is left of each limit, as a share of its terms."""
        size = self.caps.size + self.used(plan, np.abs)
        return np.asarray((self.caps.level - self.used(plan)) / size)

    def binds(self, plan: Sequence[Option]) -> Array:
        """Which limits a plan uses up."""
        return self.room(plan) <= 1e-7

    def holds(self, plan: Sequence[Option]) -> bool:
        """Whether a plan meets every limit."""
        room = self.room(plan)
        return bool((np.where(self._equality, np.abs(room), -room) <= KKT_TOLERANCE / 10).all())

    def replies(self, prices: Array, boxes: Boxes, earns: bool = True) -> list[Reply]:
        """Each product's reply. Every option in them is remembered."""
        keys = [
            (i, prices[product.slots].tobytes(), boxes.get(i), earns)
            for i, product in enumerate(self.products)
        ]
        new = [key for key in keys if key not in self._replies]
        for key in self._visiting(new):
            i, box = key[0], key[2]
            self._replies[key] = self.products[i].reply(prices, box, earns, self._within(i, box))
            self._remember(i, self._replies[key].options)
        return [self._replies[key] for key in keys]

    def _explore(self, node: _Node) -> list[Boxes]:
        """Lower a node's bound to the target, or return its two halves, or give up on it.

        Searching every product is dear, so prices are first tried by local climbs alone.
        """
        boxes = node.boxes
        halves = partial(self.cutter.halves, boxes, self.caps, self.scale)
        if node.bound > self.target:
            self._bound(node, min(self._tried, key=lambda prices: self._estimate(prices, boxes)))
        for _ in range(MOST_ROUNDS):
            if node.bound <= self.target:
                return []
            mixture, candidates = self._improve(boxes)
            if mixture.profit == -np.inf:
                if self._rule_out(node, mixture.prices):
                    continue
                return []
            # No prices can bound a node below its best mixture.
            excess = mixture.profit - self.target if self.plan else 3e-3 * self.scale
            if excess > 0 and boxes and self.plan and (cut := halves(mixture)):
                return cut
            estimate, prices = self._try([*candidates, mixture.prices], boxes)
            close = max(excess / 3, self.tolerance / 10)
            if estimate <= max(self.target, mixture.profit + close):
                self._bound(node, prices)
                is_new = self._estimate(prices, boxes) > estimate + close
                if node.bound > self.target and not is_new:
                    return halves(mixture)
        if node.bound > self.target and mixture.profit > -np.inf:
            self._bound(node, mixture.prices)
        return halves(mixture) if node.bound > self.target else []

    def _improve(self, boxes: Boxes) -> tuple[Mixture, list[Array]]:
        """Climb from the best mixture. Returns the best mixture then, and prices worth trying."""
        mixture = self._mixture(boxes)
        start = [parts[0][1] for parts in mixture.parts]
        self._offer(start)
        is_worth_it = mixture.profit > -np.inf or not boxes
        if not (is_worth_it and (reached := self.together.within_caps(start, boxes, self.caps))):
            return mixture, []
        plan, prices = reached
        self._offer(plan)
        for i, option in enumerate(plan):
            self._remember(i, [option])
        # Multipliers run away where the limits leave no room at all.
        is_sane = np.abs(prices) @ self.caps.size <= 1e4 * self.total
        return self._mixture(boxes), [prices * self.binds(plan)] * bool(is_sane)

    def _try(self, candidates: list[Array], boxes: Boxes) -> tuple[float, Array]:
        """The lowest estimate of a bound after local climbs at some prices, and those prices."""
        for prices in candidates:
            for i in self._visiting(range(len(self.products))):
                box = boxes.get(i)
                self._remember(i, self.products[i].climbs(prices, box, self._within(i, box)))
            if (estimate := self._estimate(prices, boxes)) <= self.target:
                return estimate, prices
        return min(((self._estimate(p, boxes), p) for p in candidates), key=lambda pair: pair[0])

    def _mixture(self, boxes: Boxes) -> Mixture:
        options = [self._within(i, boxes.get(i)) for i in range(len(self.products))]
        if not all(options):
            raise ArithmeticError("no policy of some product was solved")
        return best_mixture(options, [p.slots for p in self.products], self.caps, self.scale)

    def _bound(self, node: _Node, prices: Array) -> None:
        if not any(np.array_equal(prices, tried) for tried in self._tried):
            self._tried.append(prices)
        replies = self.replies(prices, node.boxes)
        for product, reply in zip(self.products, replies, strict=True):
            if reply.fault:
                self.fault = f"{product.member.product.name}, {reply.fault}"
        worths = [reply.worth for reply in replies]
        bound = -np.inf if -np.inf in worths else prices @ self.caps.level + sum(worths)
        node.bound = min(node.bound, float(bound))
        if all(reply.options for reply in replies):
            self._offer([reply.options[0] for reply in replies])

    def _estimate(self, prices: Array, boxes: Boxes) -> float:
        """The bound at these prices, if the options known were all there are."""
        return float(prices @ self.caps.level) + sum(
            max((product.worth(o, prices) for o in self._within(i, boxes.get(i))), default=0)
            for i, product in enumerate(self.products)
        )

    def _rule_out(self, node: _Node, prices: Array) -> bool:
        """No plan exists if the least that the products can be charged exceeds the caps' value.

        Returns whether anything was learnt.
        """
        prices, searched = prices * self.scale, len(self._replies)
        worths = [reply.worth for reply in self.replies(prices, node.boxes, earns=False)]
        if prices @ self.caps.level + sum(worths) < -KKT_TOLERANCE * (
            np.abs(prices) @ self.caps.size
        ):
            node.bound = -np.inf
            self.conflict |= prices != 0
        return len(self._replies) > searched

    def _settle(self) -> None:
        """Climb once more with no boxes, so that the multipliers are those of the limits alone."""
        if self.plan is None:
            return
        with suppress(ArithmeticError):  # a gain within the gap can be large to a small product
            self._improve({})
        if not self._adopt(self.caps, self.profit - self.tolerance / 10):
            return
        # IPOPT stops short of a limit that is worth little beside total profit.
        held = self._equality.copy()
        for k in np.flatnonzero(~self.binds(self.plan) & (self.room(self.plan) < 0.05)):
            held[k] = True
            held[k] = self._adopt(self.caps._replace(equality=held), self.profit)

    def _adopt(self, caps: Caps, least: float) -> bool:
        """Take the plan and prices that a climb reaches, if it earns this much."""
        if not (reached := self.together.within_caps(self.plan or [], {}, caps)):
            return False
        plan, prices = reached
        profit = sum(option.profit for option in plan)
        if profit < least or not self.holds(plan) or (prices[~self._equality] < 0).any():
            return False
        self.plan, self.profit, self.prices = plan, profit, prices * self.binds(plan)
        return True

    def _offer(self, plan: list[Option]) -> bool:
        """Keep a plan if it holds and is the best so far, less the products that only lose."""
        if not self.holds(plan):
            return False
        for i, (product, option) in enumerate(zip(self.products, plan, strict=True)):
            if product.idle and option.piece is not None and option.profit <= 0:
                without = [*plan[:i], product.idle, *plan[i + 1 :]]
                plan = without if self.holds(without) else plan
        if (profit := sum(option.profit for option in plan)) > self.profit:
            self.plan, self.profit = plan, profit
        return True

    def _within(self, i: int, box: Box) -> list[Option]:
        return [option for option in self.known[i].values() if within(option.use, box)]

    def _remember(self, i: int, options: list[Option]) -> None:
        for option in options:
            self.known[i].setdefault((option.piece, option.profit), option)

    def _visiting(self, items: Sequence[Any]) -> Iterator[Any]:
        total = self._done + len(items)
        for item in items:
            yield item
            self._done += 1
            self.progress(self._done, total)
