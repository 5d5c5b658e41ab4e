"""An expression of one product, with its numbers taken out.

Products whose expressions differ only in numbers then share one compiled model.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.core import is_potentially_variable, value
from pyomo.core.expr import PowExpression, ProductExpression, RelationalExpression, SumExpression

from ..nlp.trees import Expr


@dataclass(frozen=True)
class Leaf:
    """Where an expression ends."""

    kind: str
    """By name: a `decision`, a `quantity`, a quantity `as_built`, or what an extension `added`.
    Otherwise a `number`, by its place, or a `literal`."""
    key: Any


@dataclass(frozen=True)
class Node:
    """An operation."""

    kind: tuple[Any, ...]
    args: tuple["Form", ...]
    original: Expr = field(compare=False)


Form = Leaf | Node


class Lifter(NamedTuple):
    """Makes the forms of one product, and collects their numbers."""

    leaf_of: Callable[[Expr], Leaf | None]
    numbers: list[float]

    def number(self, level: float) -> Leaf:
        """A place for a number."""
        self.numbers.append(float(level))
        return Leaf("number", len(self.numbers) - 1)

    def weighted(self, terms: list[tuple[float, Expr]]) -> Form:
        """The sum of weights times terms."""
        pairs = [(self.number(weight), self.form(term)) for weight, term in terms]
        products = tuple(Node(("weighted",), pair, ProductExpression((1, 1))) for pair in pairs)
        return Node(("terms",), products, SumExpression([]))

    def form(self, expr: Expr, within: Expr = None) -> Form:
        """Exponents, thresholds and the 1 of exp(x) − 1 stay, since the engine reads them."""
        if not is_potentially_variable(expr):
            level = value(expr)
            stays = isinstance(within, PowExpression | RelationalExpression)
            if stays or (isinstance(within, SumExpression) and abs(level) == 1):
                return Leaf("literal", level)
            return self.number(level)
        if leaf := self.leaf_of(expr):
            return leaf
        if expr.is_named_expression_type():
            return self.form(expr.expr, within)
        detail = expr.getname() if expr.is_numeric_type() else getattr(expr, "strict", None)
        kind = type(expr), detail
        return Node(kind, tuple(self.form(arg, expr) for arg in expr.args), expr)


def built(form: Form, leaf: Callable[[Leaf], Expr]) -> Expr:
    """The expression again, on another model."""
    if isinstance(form, Leaf):
        return form.key if form.kind == "literal" else leaf(form)
    return form.original.create_node_with_local_data(tuple(built(arg, leaf) for arg in form.args))
