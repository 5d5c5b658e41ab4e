"""Where the break points of the laws fall in a cycle.

A break point can lie before or after each milestone: the end of production, the end of credit and
the sell-out. Each such question is an Expr_if, so each ordering is a smooth piece of the model.
"""

from collections.abc import Callable, Sequence
from functools import partial

from pyomo.core import Expr_if

from ..integrals import Expr
from .statement import Side


def choose(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Expr_if, where there is a choice left to make."""
    if then is otherwise or isinstance(test, bool):
        return then if then is otherwise or test else otherwise
    return Expr_if(test, then, otherwise)


class Regimes:
    """Regime 0 runs from age 0 to the earliest break point, regime 1 on to the next, and so on.

    `milestones` are ages in rising order. An index of −1 stands for age 0.
    """

    def __init__(self, break_points: Sequence[Expr], milestones: Sequence[Expr]) -> None:
        self.points, self.milestones, self.count = break_points, milestones, len(break_points) + 1
        self._reached = [
            [point is age or point <= age for age in milestones] for point in break_points
        ]
        self._in_order = [[one <= other for other in break_points] for one in break_points]
        begins = [_not_negative(point) for point in break_points]
        self.starts = [0] + [
            sum(
                self._by_rank(i, lambda rank, j=j, i=i: begins[i] if rank == j else 0)  # type: ignore[misc]
                for i in range(len(begins))
            )
            for j in range(len(begins))
        ]

    def side(self, regime: int) -> Side:
        """Which side of each break point a regime lies on."""

        def pick(number: int, before: Callable[[], Expr], after: Callable[[], Expr]) -> Expr:
            if regime in (0, self.count - 1):
                return after() if regime else before()
            early, late = before(), after()
            return self._by_rank(number, lambda rank: late if rank < regime else early)

        return pick

    def at_age_zero(
        self, number: int, before: Callable[[], Expr], after: Callable[[], Expr]
    ) -> Expr:
        """The Side of age 0 itself."""
        point = self.points[number]
        return before() if _not_negative(point) is point else choose(point >= 0, before(), after())

    def clipped(self, milestone: int, regime: int) -> Expr:
        """A milestone's age, or else the end of the regime that is nearest to it."""
        if milestone < 0:
            return self.starts[regime]
        within = self.has_begun(regime, milestone, self.milestones[milestone], self.starts[regime])
        if regime == self.count - 1:
            return within
        return self.has_begun(regime + 1, milestone, self.starts[regime + 1], within)

    def overlaps(self, regime: int, milestone: int, then: Expr, otherwise: Expr) -> Expr:
        """Whether a regime has any part in the phase that ends at a milestone."""
        if milestone > 0:
            then = self.has_begun(regime + 1, milestone - 1, otherwise, then)
        return self.has_begun(regime, milestone, then, otherwise)

    def has_begun(
        self, regime: int, milestone: int, then: Expr, otherwise: Expr, i: int = 0
    ) -> Expr:
        """Whether so many of the break points, from the ith on, come before a milestone."""
        if not 0 < regime <= len(self.points) - i:
            return otherwise if regime > 0 else then
        rest = partial(self.has_begun, milestone=milestone, then=then, otherwise=otherwise, i=i + 1)
        reached, not_reached = rest(regime - 1), rest(regime)
        # The latest milestone is asked about first, so that impossible orderings are never listed.
        for test in self._reached[i][milestone:]:
            reached = choose(test, reached, not_reached)
        return reached

    def _by_rank(
        self, number: int, outcome: Callable[[int], Expr], i: int = 0, rank: int = 0
    ) -> Expr:
        """An outcome for the count of break points that come before one of them."""
        if i == len(self.points):
            return outcome(rank)
        later = self._by_rank(number, outcome, i + 1, rank)
        if i == number:
            return later
        earlier = self._by_rank(number, outcome, i + 1, rank + 1)
        if i < number:
            return choose(self._in_order[i][number], earlier, later)
        return choose(self._in_order[number][i], later, earlier)


def _not_negative(point: Expr) -> Expr:
    lowest = getattr(point, "lb", None)
    return point if lowest is not None and lowest >= 0 else choose(point >= 0, point, 0)
