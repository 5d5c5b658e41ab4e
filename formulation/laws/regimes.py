"""Where the break points of the laws fall in a cycle.

A break point can lie before or after each milestone: the end of production, the end of credit and
the sell-out. It may be a decision, so no order is known when the model is built. Each question of
order is therefore an Expr_if, and each way to answer them all is a smooth piece of the model.

With one break point B, and the milestones x and L, the ages of production are:

    regime 0:  from 0 to Expr_if(B <= x, B, x)
    regime 1:  from B to Expr_if(B <= x, x, B), which is no ages at all if B comes after x
"""

from collections.abc import Callable, Sequence

from pyomo.core import Expr_if

from ..integrals import Expr
from .statement import Side

AGE_ZERO = -1
"""The number that stands for age 0, where that of a milestone is expected."""


def choose(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Expr_if, where there is a choice left to make."""
    if then is otherwise:
        return then
    if isinstance(test, bool):
        return then if test else otherwise
    return Expr_if(test, then, otherwise)


class Regimes:
    """Regime 0 runs from age 0 to the earliest break point, regime 1 on to the next, and so on.

    `milestones` are ages in rising order. A break point's rank is how many others come before it,
    so the one of rank j opens regime j + 1.
    """

    def __init__(self, break_points: Sequence[Expr], milestones: Sequence[Expr]) -> None:
        self.points = break_points
        self.milestones = milestones
        self.count = len(break_points) + 1
        # Each test is made once, so that all its uses are one switch of the model.
        self._precedes_milestone = [
            [point is age or point <= age for age in milestones] for point in break_points
        ]
        self._precedes_point = [[one <= other for other in break_points] for one in break_points]
        self._ages = [_not_negative(point) for point in break_points]
        self.starts = [0, *(self._age_of_rank(rank) for rank in range(len(break_points)))]

    def side(self, regime: int) -> Side:
        """Which side of each break point a regime lies on."""

        def pick(number: int, before: Callable[[], Expr], after: Callable[[], Expr]) -> Expr:
            if regime == 0:
                return before()
            if regime == self.count - 1:
                return after()
            early = before()
            late = after()
            return self._by_rank(number, lambda rank: late if rank < regime else early)

        return pick

    def at_age_zero(
        self, number: int, before: Callable[[], Expr], after: Callable[[], Expr]
    ) -> Expr:
        """The Side of age 0 itself, which comes after only those break points that are negative."""
        point = self.points[number]
        if _not_negative(point) is point:
            return before()
        return choose(point >= 0, before(), after())

    def clipped(self, milestone: int, regime: int) -> Expr:
        """A milestone's age if it lies within a regime, or else the nearer end of the regime."""
        start = self.starts[regime]
        if milestone == AGE_ZERO:
            return start
        not_below = self.if_begun(regime, milestone, self.milestones[milestone], start)
        if regime == self.count - 1:
            return not_below
        return self.if_begun(regime + 1, milestone, self.starts[regime + 1], not_below)

    def if_in_phase(self, regime: int, milestone: int, then: Expr, otherwise: Expr) -> Expr:
        """`then` where a regime has some ages in the phase that ends at a milestone."""
        unless_over = then
        if milestone > 0:
            unless_over = self.if_begun(regime + 1, milestone - 1, otherwise, then)
        return self.if_begun(regime, milestone, unless_over, otherwise)

    def if_begun(self, regime: int, milestone: int, then: Expr, otherwise: Expr) -> Expr:
        """`then` where a regime has begun by a milestone, and `otherwise` where it has not.

        Regime j has begun once any j break points have passed. The result is a decision tree
        that asks about one break point after another, and stops when the count is settled.
        """

        def tree(number: int, still_needed: int) -> Expr:
            """The tree over the break points from `number` on."""
            if still_needed == 0:
                return then
            if still_needed > len(self.points) - number:
                return otherwise
            outcome = tree(number + 1, still_needed - 1)
            if_not_passed = tree(number + 1, still_needed)
            # To precede this milestone is to precede the later ones. The latest is asked about
            # first, so that impossible orderings are never listed.
            for test in self._precedes_milestone[number][milestone:]:
                outcome = choose(test, outcome, if_not_passed)
            return outcome

        return tree(0, regime)

    def _age_of_rank(self, wanted: int) -> Expr:
        """The age of the break point that has this rank: a sum in which all others count as 0."""

        def term(number: int) -> Expr:
            return self._by_rank(number, lambda rank: self._ages[number] if rank == wanted else 0)

        return sum(term(number) for number in range(len(self.points)))

    def _by_rank(self, number: int, outcome: Callable[[int], Expr]) -> Expr:
        """A decision tree that finds the rank of a break point, and gives `outcome(rank)`."""

        def tree(other: int, rank: int) -> Expr:
            """The tree over the break points from `other` on. `rank` counts the earlier ones."""
            if other == len(self.points):
                return outcome(rank)
            if_later = tree(other + 1, rank)
            if other == number:
                return if_later
            if_earlier = tree(other + 1, rank + 1)
            # Both points of a pair use the same test, so a tie goes to the one stated first.
            if other < number:
                return choose(self._precedes_point[other][number], if_earlier, if_later)
            return choose(self._precedes_point[number][other], if_later, if_earlier)

        return tree(0, 0)


def _not_negative(point: Expr) -> Expr:
    """max(point, 0). That is the point itself where its value or its bound shows it."""
    lowest = getattr(point, "lb", None)
    if lowest is not None and lowest >= 0:
        return point
    return choose(point >= 0, point, 0)
