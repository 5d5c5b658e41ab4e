"""The laws that an extension states, read once as expressions of age.

A law may step or bend at break points. Between two of them, in a regime, it is smooth.
"""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from inspect import signature
from numbers import Real
from typing import Any, NamedTuple

from pyomo.core import Expr_if, Var, value
from pyomo.core import expr as pe
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.pyomoobject import PyomoObject

from ..inputs.errors import ExtensionError, shown
from ..integrals import Expr

LAWS = {
    "decay_law": ("age",),
    "demand_law": ("age", "stock"),
    "holding_law": ("age",),
    "price_law": ("age",),
}
"""Each law's name on the model, and what it is a function of."""
_WORDS = {
    "decay_law": "deca?y|deteri|spoil|perish|theta|hazard",
    "demand_law": "demand|sales",
    "holding_law": "hold|carry|storage",
    "price_law": "pric|markdown",
}
MOST_BREAK_POINTS = 6
_OPERATORS: dict[type, Callable[..., Expr]] = {
    pe.ProductExpression: operator.mul,
    pe.DivisionExpression: operator.truediv,
    pe.NegationExpression: operator.neg,
}
_NUDGE = 1e-13
"""Added to the age that a law is given, so that it has a derivative even at age 0."""
_SPECK = 1e-40
"""The least distance from a pole. The part of ∫ u^(k − 1) that it hides is its kth power."""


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
Within = Mapping[int, bool]
"""For the break points whose Expr_if encloses a part of a law, whether it applies after them."""


class Laws:
    """The laws that a model has, by part: decay, demand, display, holding and price.

    Demand is demand(age) + display(age)·stock.
    """

    def __init__(self, m: BlockData) -> None:
        self.age, self._stock = Var(name="age"), Var(name="stock")
        self.age.construct()
        self._stock.construct()
        self.break_points: list[Expr] = []
        self._stop = m.production_time - getattr(m, "backlog_time", 0)
        self.stated: dict[str, Expr] = {}
        """By the law's name, its expression of `age`, and of stock."""
        self.parts: dict[str, Law] = {}
        self.roots: set[str] = set()
        """Where any root, pole or logarithm of age starts from: "zero", "break" or "elsewhere"."""
        for name in filter(vars(m).__contains__, LAWS):
            try:
                self._read(name, getattr(m, name))
            except NotImplementedError as error:
                raise ExtensionError(f"m.{name} {error}") from None
        if len(self.break_points) > MOST_BREAK_POINTS:
            count = len(self.break_points)
            raise ExtensionError(
                f"the laws have {count} break points; the limit is {MOST_BREAK_POINTS}"
            )

    @property
    def shape_the_stock(self) -> bool:
        """Whether production time depends on them."""
        return "decay" in self.parts or "demand" in self.parts

    def is_end_of_production(self, point: Expr) -> bool:
        """This one break point may depend on the laws, since it is a milestone of the cycle."""
        return _is_same(point, self._stop)

    def values(self, part: str) -> Expr:
        """An expression that holds the values of a part in all its regimes, but no break point."""
        return self.parts[part](Age.of(self.age), lambda _, before, after: before() + after())

    def _read(self, name: str, function: Any) -> None:
        arguments = LAWS[name]
        usage = f"must be a function, as in m.{name} = lambda {', '.join(arguments)}: ..."
        if not is_function(function):
            raise NotImplementedError(usage)
        try:
            signature(function).bind(*arguments)
        except TypeError:
            raise NotImplementedError(usage) from None
        stated = self.stated[name] = function(*(self.age, self._stock)[: len(arguments)])
        if not (isinstance(stated, Real) or getattr(stated, "is_numeric_type", bool)()):
            raise NotImplementedError(
                f"gives {shown(stated)}; it must give a number or an expression"
            )
        if name == "demand_law":
            nonlinear = "must be linear in stock, as in m.demand + 0.3 * stock"
            stated, display = _linear_parts(stated, self._stock, nonlinear)
            if not _is_zero(display):
                self.parts["display"] = self._compiled(display, {})
        self.parts[name.removesuffix("_law")] = self._compiled(stated, {})

    def _compiled(self, node: Expr, within: Within) -> Law:
        if not holds(node, self.age):
            return lambda age, side: node
        if node is self.age:
            return lambda age, side: age.years + _NUDGE
        if isinstance(node, pe.AbsExpression):
            return self._compiled(Expr_if(node.arg(0) >= 0, node.arg(0), -node.arg(0)), within)
        if isinstance(node, pe.Expr_ifExpression) and holds(node.arg(0), self.age):
            return self._step(within, *node.args)
        if node.getname() in ("floor", "ceil", "max", "min"):
            raise NotImplementedError(
                f"uses {node.getname()}() of age; write Expr_if(age <= x, ...)"
            )
        parts = [self._compiled(arg, within) for arg in node.args]
        if _is_root(node) and holds(node.arg(0), self.age):
            parts[0] = self._under_a_root(node.arg(0), within)
        return _applied(node, parts)

    def _under_a_root(self, node: Expr, within: Within) -> Law:
        """A factor that is the distance from age 0 or from a break point keeps all its digits.

        It also keeps its sign where a solver steps out of the regime.
        """
        if not holds(node, self.age):
            return lambda age, side: node
        if node is self.age:
            self.roots.add("zero")
            return lambda age, side: magnitude(age.years)
        if isinstance(node, pe.ProductExpression | pe.DivisionExpression | pe.NegationExpression):
            return _applied(node, [self._under_a_root(arg, within) for arg in node.args])
        with suppress(NotImplementedError):
            constant, slope = _linear_parts(node, self.age, "")
            for number, is_after in within.items() if isinstance(slope, Real) and slope else ():
                point, factor = self.break_points[number], slope if is_after else -slope
                if _is_same(-1 / slope * constant, point) or _is_same(constant, -slope * point):
                    self.roots.add("break" if is_after else "elsewhere")
                    return lambda age, side: factor * magnitude(age.start - point + age.offset)
        self.roots.add("elsewhere")
        return self._compiled(node, within)

    def _step(self, within: Within, test: Expr, then: Expr, otherwise: Expr) -> Law:
        if isinstance(test, pe.RangedExpression):
            low, middle, high = test.args
            inner = Expr_if(middle <= high, then, otherwise)
            return self._compiled(Expr_if(low <= middle, inner, otherwise), within)
        unclear = "has a test that is no break point; write Expr_if(age <= x, ...)"
        if not isinstance(test, pe.InequalityExpression):
            raise NotImplementedError(unclear)
        left, right = test.args
        if left is self.age and not holds(right, self.age):
            point, is_true_before = right, True
        elif right is self.age and not holds(left, self.age):
            point, is_true_before = left, False
        else:
            room, slope = _linear_parts(right - left, self.age, unclear)
            if pe.is_potentially_variable(slope) or not value(slope):
                raise NotImplementedError(unclear)
            point, is_true_before = -room / slope, value(slope) < 0
        known = (i for i, other in enumerate(self.break_points) if _is_same(point, other))
        if (number := next(known, len(self.break_points))) == len(self.break_points):
            self.break_points.append(point)
        early, late = (then, otherwise) if is_true_before else (otherwise, then)
        before = self._compiled(early, {**within, number: False})
        after = self._compiled(late, {**within, number: True})
        return lambda age, side: side(number, lambda: before(age, side), lambda: after(age, side))


def magnitude(x: Expr) -> Expr:
    """|x|, but never 0, and with no kink for the model to be split at."""
    return (x**2 + _SPECK**2) ** 0.5


def is_function(item: object) -> bool:
    """Pyomo's components and expressions can be called too."""
    return callable(item) and not isinstance(item, PyomoObject | Component | type)


def law_meant_by(name: str) -> str | None:
    """The law that a name looks like."""
    return next((law for law, words in _WORDS.items() if re.search(words, name.lower())), None)


def advice_on_law(name: str) -> str:
    """What to write in place of a function under this name."""
    if law := law_meant_by(name):
        return f"write m.{law} = lambda {', '.join(LAWS[law])}: ..."
    return f"the laws are {', '.join(LAWS)}"


def holds(node: Expr, placeholder: Var) -> bool:
    """Whether an expression has this variable in it, outside the model's named Expressions."""
    if not getattr(node, "is_expression_type", bool)() or node.is_named_expression_type():
        return node is placeholder
    return any(holds(arg, placeholder) for arg in node.args)


def _linear_parts(node: Expr, x: Var, complaint: str) -> tuple[Expr, Expr]:
    """(a, b), where the expression is a + b·x."""
    if not holds(node, x):
        return node, 0
    if node is x:
        return 0, 1
    varying = [i for i, arg in enumerate(node.args) if holds(arg, x)]
    is_scaled = (isinstance(node, pe.ProductExpression) and len(varying) == 1) or (
        isinstance(node, pe.DivisionExpression | pe.NegationExpression) and varying == [0]
    )
    if isinstance(node, pe.Expr_ifExpression) and 0 not in varying:
        linear = [1, 2]
    elif isinstance(node, pe.SumExpression) or is_scaled:
        linear = varying if is_scaled else list(range(node.nargs()))
    else:
        raise NotImplementedError(complaint)
    parts = [
        _linear_parts(arg, x, complaint) if i in linear else (arg, arg)
        for i, arg in enumerate(node.args)
    ]
    constant, slope = zip(*parts, strict=True)
    return _rebuilt(node, constant), _rebuilt(node, slope)


def _is_root(node: Expr) -> bool:
    """Whether an operation has no derivative where its first argument is 0."""
    if isinstance(node, pe.PowExpression):
        power = node.arg(1)
        return not (isinstance(power, Real) and power % 1 == 0)
    return node.getname() in ("sqrt", "log", "log10")


def _applied(node: Expr, parts: list[Law]) -> Law:
    return lambda age, side: _rebuilt(node, [part(age, side) for part in parts])


def _rebuilt(node: Expr, parts: Sequence[Expr]) -> Expr:
    """The same operation on other parts. Pyomo's operators drop what is 0."""
    if isinstance(node, pe.SumExpression):
        return sum(parts)
    if isinstance(node, pe.Expr_ifExpression):
        return Expr_if(*parts)
    for kind, apply in _OPERATORS.items():
        if isinstance(node, kind):
            return apply(*parts)
    return node.create_node_with_local_data(tuple(parts))


def _is_zero(node: Expr) -> bool:
    return isinstance(node, Real) and node == 0


def _is_same(one: Expr, other: Expr) -> bool:
    """The same break point is often written in two laws."""
    return str(one) == str(other)
