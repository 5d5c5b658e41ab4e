"""A template: an expression of one product, with its numbers taken out.

Products whose expressions differ only in numbers then share one compiled model.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.core import is_potentially_variable, value
from pyomo.core.expr import PowExpression, ProductExpression, RelationalExpression, SumExpression

from ....formulation.inputs.errors import ExtensionError
from ...nlp.compiler.trees import Expr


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
    args: tuple["Template", ...]
    original: Expr = field(compare=False)


Template = Leaf | Node


class TemplateMaker(NamedTuple):
    """Makes the templates of one product, and collects their numbers."""

    leaf_of: Callable[[Expr], Leaf | None]
    numbers: list[float]

    def number(self, level: float) -> Leaf:
        """A place for a number."""
        if math.isinf(level):
            raise ExtensionError(
                "a constraint or cost of the portfolio holds an infinite number; where "
                "production_rate = inf, write lot_size for production_rate * production_time"
            )
        self.numbers.append(float(level))
        return Leaf("number", len(self.numbers) - 1)

    def weighted(self, terms: list[tuple[float, Expr]]) -> Template:
        """The sum of weights times terms."""
        pairs = [(self.number(weight), self.template(term)) for weight, term in terms]
        products = tuple(Node(("weighted",), pair, ProductExpression((1, 1))) for pair in pairs)
        return Node(("terms",), products, SumExpression([]))

    def template(self, expr: Expr, within: Expr = None) -> Template:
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
            return self.template(expr.expr, within)
        detail = expr.getname() if expr.is_numeric_type() else getattr(expr, "strict", None)
        kind = type(expr), detail
        return Node(kind, tuple(self.template(arg, expr) for arg in expr.args), expr)


def instantiate(template: Template, leaf: Callable[[Leaf], Expr]) -> Expr:
    """The expression again, on another model."""
    if isinstance(template, Leaf):
        return template.key if template.kind == "literal" else leaf(template)
    args = tuple(instantiate(arg, leaf) for arg in template.args)
    return template.original.create_node_with_local_data(args)
