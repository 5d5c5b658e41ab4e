"""A template: an expression of one product, with its numbers taken out.

Products whose expressions differ only in numbers then share one compiled model. For example,
`3 * a.lot_size` and `5 * b.lot_size` both have the template `number[0] * lot_size`.

A template copies Pyomo's expression tree, and so relies on these facts about it, each of which has
a test in `tests/runners/portfolio/test_expression_shapes.py`:

- An operation is known by its class, with `getname()` for a function, `strict` for a comparison.
- `create_node_with_local_data` repeats an operation on other arguments, even on plain numbers.
- `exp(x) - 1` is a sum that has the constant −1 as a term.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pyomo.core import is_potentially_variable, value
from pyomo.core.expr import PowExpression, ProductExpression, RelationalExpression, SumExpression

from ....formulation.inputs.errors import ExtensionError
from ...nlp.compiler.trees import Expr

LeafKind = Literal["decision", "quantity", "as_built", "added", "number", "literal"]


@dataclass(frozen=True)
class Leaf:
    """Where an expression ends.

    Kind       Stands for                                          Key
    decision   `price` or `cycle_time`                             its name
    quantity   an Expression of the model, as extensions leave it  its name
    as_built   the same, before any extension changed it           its name
    added      a Var or an Expression that an extension added      its name
    number     a number that was taken out                         its place in the product's list
    literal    a number that stays in                              the number
    """

    kind: LeafKind
    key: Any


@dataclass(frozen=True)
class Node:
    """An operation. Two are equal if they do the same to equal arguments."""

    operation: tuple[type, object] | str
    args: tuple["Template", ...]
    prototype: Expr = field(compare=False)
    """A Pyomo expression with this operation at its root, from which to make others."""


Template = Leaf | Node


class TemplateMaker(NamedTuple):
    """Makes the templates of one product, and collects their numbers."""

    leaf_of: Callable[[Expr], Leaf | None]
    """Gives the leaf for a Var or an Expression of the product, and None for anything else."""
    numbers: list[float]

    def template(self, expr: Expr, parent: Expr = None) -> Template:
        """The template of an expression, which may be an argument of the operation `parent`."""
        if not is_potentially_variable(expr):
            level = value(expr)
            return Leaf("literal", level) if _must_stay(level, parent) else self._number(level)
        if leaf := self.leaf_of(expr):
            return leaf
        if expr.is_named_expression_type():
            return self.template(expr.expr, parent)
        return Node(_operation_of(expr), tuple(self.template(arg, expr) for arg in expr.args), expr)

    def weighted_sum(self, terms: list[tuple[float, Expr]]) -> Template:
        """The template of the sum of weight · term, with every weight taken out, even a 1."""
        products = []
        for weight, term in terms:
            factors = (self._number(weight), self.template(term))
            products.append(Node("weighted term", factors, prototype=ProductExpression((1, 1))))
        return Node("weighted sum", tuple(products), prototype=SumExpression([]))

    def _number(self, level: float) -> Leaf:
        """Take a number out, and leave its place."""
        if math.isinf(level):
            raise ExtensionError(
                "a constraint or cost of the portfolio holds an infinite number; where "
                "production_rate = inf, write lot_size for production_rate * production_time"
            )
        self.numbers.append(float(level))
        return Leaf("number", len(self.numbers) - 1)


def instantiate(template: Template, expr_of: Callable[[Leaf], Expr]) -> Expr:
    """The expression again, with what `expr_of` gives for each leaf other than a literal."""
    if isinstance(template, Leaf):
        return template.key if template.kind == "literal" else expr_of(template)
    args = tuple(instantiate(arg, expr_of) for arg in template.args)
    return template.prototype.create_node_with_local_data(args)


def _must_stay(level: float, parent: Expr) -> bool:
    """Whether the engine reads a number: an exponent, a threshold, or the 1 of exp(x) − 1."""
    if isinstance(parent, PowExpression | RelationalExpression):
        return True
    return isinstance(parent, SumExpression) and abs(level) == 1


def _operation_of(expr: Expr) -> tuple[type, object]:
    """What tells the operation at an expression's root from all others: exp from log, < from ≤."""
    if expr.is_numeric_type():
        return type(expr), expr.getname()
    return type(expr), getattr(expr, "strict", None)
