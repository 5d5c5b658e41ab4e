"""Reading what a user wrote as a function of age, of time or of a wait.

Such a function may step or bend at break points. Between two of them, in a regime, it is smooth.
So it is called once, on a placeholder, and its expression is turned into a `Law`: a function that
builds its value at any age, on whichever side of each break point the caller picks.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from inspect import signature
from numbers import Real
from typing import Literal, NamedTuple, TypeGuard

from pyomo.core import Expr_if, Var, value
from pyomo.core import expr as pe
from pyomo.core.base.component import Component
from pyomo.core.pyomoobject import PyomoObject

from ..inputs.errors import ExtensionError, shown
from ..integrals import Expr
from .expressions import (
    NotLinear,
    are_written_alike,
    depends_on,
    is_root,
    linear_parts,
    magnitude,
    rebuilt,
)

MOST_BREAK_POINTS = 6
"""Each ordering of the break points within the cycle is an NLP of its own."""
_AGE_OFFSET = 1e-13
"""Years added to the age that a law is given, so that it has a derivative even at age 0."""


class Age(NamedTuple):
    """An age as the start of its stretch and the years since, which a root needs to every digit."""

    start: Expr
    offset: Expr
    years: Expr
    states: Sequence[Expr] = ()
    """For an integrand, the stock and the sales at that age."""

    @classmethod
    def of(cls, start: Expr, offset: Expr = 0) -> "Age":
        """The age so many years after a start."""
        return cls(start, offset, start + offset)


Side = Callable[[int, Callable[[], Expr], Callable[[], Expr]], Expr]
"""Given a break point's number, and what makes the values before and after it, picks one."""
Law = Callable[[Age, Side], Expr]
"""The value at an age."""
Enclosing = Mapping[int, bool]
"""For the break points whose Expr_if encloses a part of a law, whether it applies after them."""
RootOrigin = Literal["zero", "break", "elsewhere"]
"""The age at which a root, pole or logarithm is not smooth: 0, a break point, or some other."""


class Unreadable(Exception):
    """A function cannot be used as it is written. The message completes "m.some_law ..."."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Refuse what is unreadable in the `with` block, as a fault of `m.name`."""
    try:
        yield
    except (Unreadable, NotImplementedError) as error:
        raise ExtensionError(f"m.{name} {error}") from None


class Reader:
    """Turns expressions of one placeholder into Laws, and notes their break points and roots.

    `states` are further placeholders, for quantities that change with the first.
    """

    def __init__(self, age: Var, states: Sequence[Var] = ()) -> None:
        self.age = age
        self._states = states
        self.break_points: list[Expr] = []
        self.roots: set[RootOrigin] = set()

    def law_of(self, stated: Expr) -> Law:
        """The Law of an expression. Its break points are numbered on from those read before."""
        return self._as_law(stated, {})

    def values(self, law: Law) -> Expr:
        """An expression that holds the values of a Law in all its regimes, but no break point."""
        return law(Age.of(self.age), lambda _, before, after: before() + after())

    def _varies(self, node: Expr) -> bool:
        return any(depends_on(node, one) for one in (self.age, *self._states))

    def _place_among_states(self, node: Expr) -> int | None:
        return next((place for place, state in enumerate(self._states) if node is state), None)

    def _not_a_break_point(self) -> Unreadable:
        return Unreadable(
            f"has a test that is no break point; write Expr_if({self.age.name} <= x, ...)"
        )

    def _as_law(self, node: Expr, enclosing: Enclosing) -> Law:
        """An expression of the placeholder as a Law. Its break points and roots are noted."""
        if not self._varies(node):
            return lambda age, side: node
        if node is self.age:
            return lambda age, side: age.years + _AGE_OFFSET
        if (place := self._place_among_states(node)) is not None:
            return lambda age, side: age.states[place]
        first = node.arg(0)
        if isinstance(node, pe.AbsExpression):
            return self._as_law(Expr_if(first >= 0, first, -first), enclosing)
        if isinstance(node, pe.Expr_ifExpression) and self._varies(first):
            return self._as_step(node, enclosing)
        if node.getname() in ("floor", "ceil", "max", "min"):
            name = self.age.name
            raise Unreadable(f"uses {node.getname()}() of {name}; write Expr_if({name} <= x, ...)")
        args = [self._as_law(arg, enclosing) for arg in node.args]
        if is_root(node) and self._varies(first):
            args[0] = self._as_base_of_root(first, enclosing)
        return _applied(node, args)

    def _as_base_of_root(self, node: Expr, enclosing: Enclosing) -> Law:
        """`_as_law`, for what stands under a root, pole or logarithm.

        A factor that is the distance from age 0 or from a break point keeps all its digits. It
        also keeps its sign where a solver steps out of the regime.
        """
        if not self._varies(node):
            return lambda age, side: node
        if node is self.age:
            self.roots.add("zero")
            return lambda age, side: magnitude(age.years)
        if (place := self._place_among_states(node)) is not None:
            self.roots |= {"zero", "elsewhere"}  # stock is 0 at both ends of the cycle
            return lambda age, side: magnitude(age.states[place])
        if isinstance(node, pe.ProductExpression | pe.DivisionExpression | pe.NegationExpression):
            return _applied(node, [self._as_base_of_root(arg, enclosing) for arg in node.args])
        if distance := self._as_distance_from_break_point(node, enclosing):
            return distance
        self.roots.add("elsewhere")
        return self._as_law(node, enclosing)

    def _as_distance_from_break_point(self, node: Expr, enclosing: Enclosing) -> Law | None:
        """The Law of k·(age − point), if the node is that for a break point which encloses it."""
        try:
            constant, slope = linear_parts(node, self.age)
        except NotLinear:
            return None
        if not isinstance(slope, Real) or not slope:
            return None

        def vanishes_at(point: Expr) -> bool:
            is_its_zero = are_written_alike(-1 / slope * constant, point)
            return is_its_zero or are_written_alike(constant, -slope * point)

        number = next((n for n in enclosing if vanishes_at(self.break_points[n])), None)
        if number is None:
            return None
        point = self.break_points[number]
        is_after = enclosing[number]
        factor = slope if is_after else -slope
        self.roots.add("break" if is_after else "elsewhere")
        return lambda age, side: factor * magnitude(age.start - point + age.offset)

    def _as_step(self, node: pe.Expr_ifExpression, enclosing: Enclosing) -> Law:
        """`_as_law`, for an Expr_if whose test is of age."""
        test, then, otherwise = node.args
        for state in self._states:
            if depends_on(test, state):
                raise Unreadable(
                    f"has a step or a kink in {state.name}; find the time at which it comes, and "
                    "give that as start or end"
                )
        if isinstance(test, pe.RangedExpression):
            low, middle, high = test.args
            below_high = Expr_if(middle <= high, then, otherwise)
            return self._as_law(Expr_if(low <= middle, below_high, otherwise), enclosing)
        point, is_true_before = self._break_point_of(test)
        number = self._number_of(point)
        early, late = (then, otherwise) if is_true_before else (otherwise, then)
        before = self._as_law(early, {**enclosing, number: False})
        after = self._as_law(late, {**enclosing, number: True})
        return lambda age, side: side(number, lambda: before(age, side), lambda: after(age, side))

    def _break_point_of(self, test: Expr) -> tuple[Expr, bool]:
        """The age at which a test changes, and whether it is true before that age."""
        if not isinstance(test, pe.InequalityExpression):
            raise self._not_a_break_point()
        left, right = test.args  # Pyomo keeps every inequality as left ≤ right
        if left is self.age and not depends_on(right, self.age):
            return right, True
        if right is self.age and not depends_on(left, self.age):
            return left, False
        try:
            slack_at_zero, slope = linear_parts(right - left, self.age)
        except NotLinear:
            raise self._not_a_break_point() from None
        if pe.is_potentially_variable(slope) or not value(slope):
            raise self._not_a_break_point()
        return -slack_at_zero / slope, value(slope) < 0

    def _number_of(self, point: Expr) -> int:
        """A break point's place in `break_points`, where it is added if it is new."""
        for number, known in enumerate(self.break_points):
            if are_written_alike(point, known):
                return number
        self.break_points.append(point)
        return len(self.break_points) - 1


def check_count(break_points: Sequence[Expr], whose: str) -> None:
    """Refuse more break points than can be put in every order."""
    if len(break_points) > MOST_BREAK_POINTS:
        raise ExtensionError(
            f"{whose} {len(break_points)} break points; the limit is {MOST_BREAK_POINTS}"
        )


def stated_by(function: object, placeholders: Sequence[Var], usage: str) -> Expr:
    """What a function gives for some placeholders. `usage` has {} where a lambda would stand."""
    names = [one.name for one in placeholders]
    if not (is_function(function) and _takes(function, names)):
        example = usage.format(f"lambda {', '.join(names)}: ...")
        raise Unreadable(f"must be a function, as in {example}")
    stated = function(*placeholders)
    if not is_numeric(stated):
        raise Unreadable(f"gives {shown(stated)}; it must give a number or an expression")
    return stated


def is_function(item: object) -> TypeGuard[Callable[..., Expr]]:
    """Whether an item is a plain function. Pyomo's components and expressions are callable too."""
    return callable(item) and not isinstance(item, PyomoObject | Component | type)


def placeholder(name: str) -> Var:
    """A variable that belongs to no model."""
    variable = Var(name=name)
    variable.construct()
    return variable


def _takes(function: Callable[..., Expr], arguments: Sequence[str]) -> bool:
    try:
        signature(function).bind(*arguments)
    except TypeError:
        return False
    return True


def is_numeric(item: Expr) -> bool:
    """Whether an item is a number, or an expression that gives one."""
    return isinstance(item, Real) or (hasattr(item, "is_numeric_type") and item.is_numeric_type())


def _applied(node: Expr, args: list[Law]) -> Law:
    """The Law of an operation, from the Laws of its arguments."""
    return lambda age, side: rebuilt(node, [arg(age, side) for arg in args])
