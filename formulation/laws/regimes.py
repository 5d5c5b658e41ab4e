"""Where the break points of the laws fall in a cycle.

A break point can lie before or after each milestone: the end of production, the end of credit and
the sell-out. It may be a decision, so no order is known when the model is built. Each question of
order is therefore an Expr_if, and each way to answer them all is a smooth piece of the model.

With one break point B, and the milestones x and L, the ages of production are:

    regime 0:  from 0 to Expr_if(B <= x, B, x)
    regime 1:  from B to Expr_if(B <= x, x, B), which is no ages at all if B comes after x
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pyomo.core import Expr_if

from ..integrals import Expr
from .expressions import are_written_alike
from .reading import Side

AGE_ZERO = -1
"""The number that stands for age 0, where that of a milestone is expected."""


def choose(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Expr_if, where there is a choice left to make."""
    if then is otherwise:
        return then
    if isinstance(test, bool):
        return then if test else otherwise
    return Expr_if(test, then, otherwise)


class BreakPoint(NamedTuple):
    """An age. It may be a milestone itself."""

    age: Expr
    phase: int | None = None
    """The first milestone that it precedes, or their count for none; if that is known."""
    time: Expr | None = None
    """The same from the start of production, if it was stated so."""

    def precedes(self, other: "BreakPoint") -> Expr:
        """Two times may have an order that no decision changes, although their ages move."""
        if self.time is None or other.time is None:
            return self.age <= other.age
        return self.time <= other.time

    def is_like(self, other: "BreakPoint") -> bool:
        """Whether the two are one age."""
        return self.age is other.age or are_written_alike(self.age, other.age)


class Regimes:
    """Regime 0 runs from age 0 to the earliest break point, regime 1 on to the next, and so on.

    `milestones` are ages in rising order. A break point's rank is how many others come before it,
    so the one of rank j opens regime j + 1.
    """

    def __init__(self, points: Sequence[BreakPoint], milestones: Sequence[Expr]) -> None:
        self.points = points
        self.milestones = milestones
        self.count = len(points) + 1
        ages = [point.age for point in points]
        self._as_milestone = [
            next((place for place, milestone in enumerate(milestones) if age is milestone), None)
            for age in ages
        ]
        self._phases = [
            point.phase if place is None else place
            for point, place in zip(points, self._as_milestone, strict=True)
        ]
        # Each test is made once, so that all its uses are one switch of the model.
        self._precedes_milestone = [
            [
                _precedes(age, milestone) if phase is None else phase <= place
                for place, milestone in enumerate(milestones)
            ]
            for age, phase in zip(ages, self._phases, strict=True)
        ]
        self._precedes_point = [[one.precedes(other) for other in points] for one in points]
        not_below_zero = [self.if_negative(number, 0, age) for number, age in enumerate(ages)]
        self.starts = [0, *self.in_order(not_below_zero)]

    def number_of(self, point: BreakPoint) -> int:
        """A break point's place in `points`."""
        return next(number for number, known in enumerate(self.points) if point.is_like(known))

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
        if self._is_never_negative(number):
            return before()
        return self.if_negative(number, after(), before())

    def if_negative(self, number: int, then: Expr, otherwise: Expr) -> Expr:
        """`then` where a break point lies before age 0."""
        if self._is_never_negative(number):
            return otherwise
        point = self.points[number]
        outcome = choose(point.age >= 0, otherwise, then)
        # A law's own break point cannot wait for these tests: the milestones follow from the law.
        if point.time is not None:
            outcome = self._if_before(number, 0, outcome, otherwise)
        return outcome

    def _if_before(self, number: int, milestone: int, then: Expr, otherwise: Expr) -> Expr:
        """`then` where a break point precedes a milestone.

        That is to precede the later ones too. The latest is asked about first, so that impossible
        orderings are never listed.
        """
        for test in self._precedes_milestone[number][milestone:]:
            then = choose(test, then, otherwise)
        return then

    def _is_never_negative(self, number: int) -> bool:
        is_past_a_milestone = self._as_milestone[number] is not None or bool(self._phases[number])
        age = self.points[number].age
        return is_past_a_milestone or not_negative(age) is age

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
            if_passed = tree(number + 1, still_needed - 1)
            return self._if_before(number, milestone, if_passed, tree(number + 1, still_needed))

        return tree(0, regime)

    def in_order(self, values: Sequence[Expr]) -> list[Expr]:
        """A value for each break point, by rank. Each is a sum in which all others count as 0."""

        def term(number: int, wanted: int) -> Expr:
            return self._by_rank(number, lambda rank: values[number] if rank == wanted else 0)

        numbers = range(len(self.points))
        return [sum(term(number, wanted) for number in numbers) for wanted in numbers]

    def _by_rank(self, number: int, outcome: Callable[[int], Expr]) -> Expr:
        """A decision tree that finds the rank of a break point, and gives `outcome(rank)`."""

        def tree(other: int, rank: int) -> Expr:
            """The tree over the break points from `other` on. `rank` counts the earlier ones."""
            if other == len(self.points):
                return outcome(rank)
            if_later = tree(other + 1, rank)
            if other == number:
                return if_later
            return self._if_precedes(other, number, tree(other + 1, rank + 1), if_later)

        return tree(0, 0)

    def _if_precedes(self, one: int, other: int, then: Expr, otherwise: Expr) -> Expr:
        """`then` where one break point comes before another.

        Both points of a pair use the same test. A tie goes against a milestone, and otherwise to
        the point that was stated first.
        """
        if (milestone := self._as_milestone[other]) is not None:
            return choose(self._precedes_milestone[one][milestone], then, otherwise)
        if (milestone := self._as_milestone[one]) is not None:
            return choose(self._precedes_milestone[other][milestone], otherwise, then)
        phase, other_phase = self._phases[one], self._phases[other]
        if phase is not None and other_phase is not None and phase != other_phase:
            return choose(phase < other_phase, then, otherwise)
        if one < other:
            return choose(self._precedes_point[one][other], then, otherwise)
        return choose(self._precedes_point[other][one], otherwise, then)


def _precedes(age: Expr, milestone: Expr) -> Expr:
    """Where production takes no time, this is the opposite of the test age ≥ 0, and so no other."""
    return age < 0 if isinstance(milestone, int) else age <= milestone


def not_negative(point: Expr) -> Expr:
    """max(point, 0). That is the point itself where its value or its bound shows it."""
    lowest = getattr(point, "lb", None)
    if lowest is not None and lowest >= 0:
        return point
    return choose(point >= 0, point, 0)
