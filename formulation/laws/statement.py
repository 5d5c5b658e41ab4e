"""The laws that an extension states, read once as expressions of age.

A law may step or bend at break points. Between two of them, in a regime, it is smooth. So each
law is called once, on a placeholder for age, and its expression is turned into a `Law`: a function
that builds the law's value at any age, on whichever side of each break point the caller picks.
"""

import re
from collections.abc import Callable, Mapping
from inspect import signature
from numbers import Real
from typing import Literal, NamedTuple, TypeGuard

from pyomo.core import Expr_if, Var, value
from pyomo.core import expr as pe
from pyomo.core.base.block import BlockData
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

LAWS = {
    "decay_law": ("age",),
    "demand_law": ("age", "stock"),
    "holding_law": ("age",),
    "price_law": ("age",),
}
"""Each law's name on the model, and what it is a function of."""
_LOOKS_LIKE = {
    "decay_law": "deca?y|deteri|spoil|perish|theta|hazard",
    "demand_law": "demand|sales",
    "holding_law": "hold|carry|storage",
    "price_law": "pric|markdown",
}
"""For each law, a pattern for the names that a user may have meant it by."""
MOST_BREAK_POINTS = 6
"""Each ordering of the break points within the cycle is an NLP of its own."""
_AGE_OFFSET = 1e-13
"""Years added to the age that a law is given, so that it has a derivative even at age 0."""
_NO_BREAK_POINT = "has a test that is no break point; write Expr_if(age <= x, ...)"


class Age(NamedTuple):
    """An age as the start of its stretch and the years since, which a root needs to every digit."""

    start: Expr
    offset: Expr
    years: Expr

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


class _Unreadable(Exception):
    """A law cannot be used as it is written. The message completes "m.some_law ..."."""


class Laws:
    """The laws that a model has, by part: decay, demand, display, holding and price.

    Demand is demand(age) + display(age)·stock.
    """

    def __init__(self, m: BlockData) -> None:
        self.age = _placeholder("age")
        self._stock = _placeholder("stock")
        self._end_of_production = m.production_time - getattr(m, "backlog_time", 0)
        self.break_points: list[Expr] = []
        self.stated: dict[str, Expr] = {}
        """By the law's name, its expression of `age`, and of stock."""
        self.parts: dict[str, Law] = {}
        self.roots: set[RootOrigin] = set()
        for name in LAWS:
            try:
                if name in vars(m):
                    self._read(name, getattr(m, name))
            except (_Unreadable, NotImplementedError) as error:
                raise ExtensionError(f"m.{name} {error}") from None
        count = len(self.break_points)
        if count > MOST_BREAK_POINTS:
            raise ExtensionError(
                f"the laws have {count} break points; the limit is {MOST_BREAK_POINTS}"
            )

    @property
    def shape_the_stock(self) -> bool:
        """Whether production time depends on them."""
        return "decay" in self.parts or "demand" in self.parts

    @property
    def shape_the_sales(self) -> bool:
        """Whether the money that comes in changes with age."""
        return "demand" in self.parts or "price" in self.parts

    def is_end_of_production(self, point: Expr) -> bool:
        """This one break point may depend on the laws, since it is a milestone of the cycle."""
        return are_written_alike(point, self._end_of_production)

    def values(self, part: str) -> Expr:
        """An expression that holds the values of a part in all its regimes, but no break point."""
        return self.parts[part](Age.of(self.age), lambda _, before, after: before() + after())

    def _read(self, name: str, function: object) -> None:
        arguments = LAWS[name]
        if not (is_function(function) and _takes(function, arguments)):
            usage = f"m.{name} = lambda {', '.join(arguments)}: ..."
            raise _Unreadable(f"must be a function, as in {usage}")
        placeholders = {"age": self.age, "stock": self._stock}
        stated = function(*(placeholders[argument] for argument in arguments))
        if not _is_numeric(stated):
            raise _Unreadable(f"gives {shown(stated)}; it must give a number or an expression")
        self.stated[name] = stated
        if name == "demand_law":
            self._read_demand(stated)
        else:
            self.parts[name.removesuffix("_law")] = self._as_law(stated, {})

    def _read_demand(self, stated: Expr) -> None:
        try:
            demand, display = linear_parts(stated, self._stock)
        except NotLinear:
            raise _Unreadable("must be linear in stock, as in m.demand + 0.3 * stock") from None
        ignores_stock = isinstance(display, Real) and display == 0
        if not ignores_stock:
            self.parts["display"] = self._as_law(display, {})
        self.parts["demand"] = self._as_law(demand, {})

    def _as_law(self, node: Expr, enclosing: Enclosing) -> Law:
        """An expression of the placeholder as a Law. Its break points and roots are noted."""
        if not depends_on(node, self.age):
            return lambda age, side: node
        if node is self.age:
            return lambda age, side: age.years + _AGE_OFFSET
        first = node.arg(0)
        if isinstance(node, pe.AbsExpression):
            return self._as_law(Expr_if(first >= 0, first, -first), enclosing)
        if isinstance(node, pe.Expr_ifExpression) and depends_on(first, self.age):
            return self._as_step(node, enclosing)
        if node.getname() in ("floor", "ceil", "max", "min"):
            raise _Unreadable(f"uses {node.getname()}() of age; write Expr_if(age <= x, ...)")
        args = [self._as_law(arg, enclosing) for arg in node.args]
        if is_root(node) and depends_on(first, self.age):
            args[0] = self._as_base_of_root(first, enclosing)
        return _applied(node, args)

    def _as_base_of_root(self, node: Expr, enclosing: Enclosing) -> Law:
        """`_as_law`, for what stands under a root, pole or logarithm.

        A factor that is the distance from age 0 or from a break point keeps all its digits. It
        also keeps its sign where a solver steps out of the regime.
        """
        if not depends_on(node, self.age):
            return lambda age, side: node
        if node is self.age:
            self.roots.add("zero")
            return lambda age, side: magnitude(age.years)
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
            raise _Unreadable(_NO_BREAK_POINT)
        left, right = test.args  # Pyomo keeps every inequality as left ≤ right
        if left is self.age and not depends_on(right, self.age):
            return right, True
        if right is self.age and not depends_on(left, self.age):
            return left, False
        try:
            slack_at_zero, slope = linear_parts(right - left, self.age)
        except NotLinear:
            raise _Unreadable(_NO_BREAK_POINT) from None
        if pe.is_potentially_variable(slope) or not value(slope):
            raise _Unreadable(_NO_BREAK_POINT)
        return -slack_at_zero / slope, value(slope) < 0

    def _number_of(self, point: Expr) -> int:
        """A break point's place in `break_points`, where it is added if it is new."""
        for number, known in enumerate(self.break_points):
            if are_written_alike(point, known):
                return number
        self.break_points.append(point)
        return len(self.break_points) - 1


def is_function(item: object) -> TypeGuard[Callable[..., Expr]]:
    """Whether an item is a plain function. Pyomo's components and expressions are callable too."""
    return callable(item) and not isinstance(item, PyomoObject | Component | type)


def law_meant_by(name: str) -> str | None:
    """The law that a name looks like."""
    return next((law for law, words in _LOOKS_LIKE.items() if re.search(words, name.lower())), None)


def advice_on_law(name: str) -> str:
    """What to write in place of a function under this name."""
    if law := law_meant_by(name):
        return f"write m.{law} = lambda {', '.join(LAWS[law])}: ..."
    return f"the laws are {', '.join(LAWS)}"


def _placeholder(name: str) -> Var:
    """A variable that belongs to no model."""
    variable = Var(name=name)
    variable.construct()
    return variable


def _takes(function: Callable[..., Expr], arguments: tuple[str, ...]) -> bool:
    try:
        signature(function).bind(*arguments)
    except TypeError:
        return False
    return True


def _is_numeric(item: Expr) -> bool:
    return isinstance(item, Real) or (hasattr(item, "is_numeric_type") and item.is_numeric_type())


def _applied(node: Expr, args: list[Law]) -> Law:
    """The Law of an operation, from the Laws of its arguments."""
    return lambda age, side: rebuilt(node, [arg(age, side) for arg in args])
