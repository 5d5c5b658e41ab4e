"""A constraint of the joint model as a sum of terms that each belong to one product.

Sums, signs and constant factors are multiplied out, and so is a named Expression that is on no
product's block. What is left must depend on one product at most.

This walks Pyomo's expression tree, and so relies on these facts about it, each of which has a test
in `tests/runners/portfolio/test_expression_shapes.py`:

- A sum or a difference is a SumExpression, even if it is linear, and −x is a NegationExpression.
- A constant times x is a ProductExpression of two factors, even if x is a Var.
- x divided by a constant is such a product, or else a DivisionExpression.
- A Var or a named Expression stands in the tree as itself. The latter's one argument is its body.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pyomo.core import is_potentially_variable, value
from pyomo.core.base.block import BlockData
from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)

from ....formulation.inputs.errors import ExtensionError
from ...nlp.compiler.switches import Condition
from ...nlp.compiler.trees import Expr, as_text


class Term(NamedTuple):
    """weight · expr."""

    owner: BlockData | None
    """The block of the product that it belongs to. If it is None, expr is a number."""
    weight: float
    expr: Expr


def terms_of(condition: Condition) -> list[Term]:
    """The terms of a constraint's left side less its right side."""
    left = _terms(condition.left, 1, condition.name)
    right = _terms(condition.right, -1, condition.name)
    return [*left, *right]


def owner_of(expr: Expr) -> BlockData | None:
    """The product's block that holds a Var or a named Expression; None for anything else."""
    if not (expr.is_variable_type() or expr.is_named_expression_type()):
        return None
    products = expr.model().component("product")
    block = expr.parent_block()
    while block is not None and block.parent_component() is not products:
        block = block.parent_block()
    return block


def owners_in(expr: Expr, name: str) -> Iterator[BlockData]:
    """The blocks that an expression depends on, with repeats. `name` is for the refusal."""
    if not is_potentially_variable(expr):
        return
    owner = owner_of(expr)
    if owner is not None:
        yield owner
    elif expr.is_variable_type():
        raise ExtensionError(
            f"'{name}' uses the Var '{expr.name}', which belongs to no product; put it on "
            "m.product[name], or solve the portfolio for each of its values"
        )
    else:
        for arg in expr.args:
            yield from owners_in(arg, name)


def _terms(expr: Expr, weight: float, name: str) -> Iterator[Term]:
    """The terms of weight · expr, which is part of the constraint `name`."""
    if not is_potentially_variable(expr):
        yield Term(None, weight, value(expr))
    elif isinstance(expr, SumExpression):
        for arg in expr.args:
            yield from _terms(arg, weight, name)
    elif isinstance(expr, NegationExpression):
        yield from _terms(expr.arg(0), -weight, name)
    elif isinstance(expr, ProductExpression) and not is_potentially_variable(expr.arg(0)):
        yield from _terms(expr.arg(1), weight * value(expr.arg(0)), name)
    elif isinstance(expr, ProductExpression) and not is_potentially_variable(expr.arg(1)):
        yield from _terms(expr.arg(0), weight * value(expr.arg(1)), name)
    elif isinstance(expr, DivisionExpression) and not is_potentially_variable(expr.arg(1)):
        yield from _terms(expr.arg(0), weight / value(expr.arg(1)), name)
    elif expr.is_named_expression_type() and owner_of(expr) is None:
        yield from _terms(expr.expr, weight, name)
    else:
        yield _single_term(expr, weight, name)


def _single_term(expr: Expr, weight: float, name: str) -> Term:
    """An expression that cannot be multiplied out. It is refused if it spans products."""
    owners = set(owners_in(expr, name))
    if len(owners) > 1:
        raise ExtensionError(
            f"'{name}' is not a sum of terms that each belong to one product, because of "
            f"{as_text(expr)}; a ratio of sums can be multiplied out"
        )
    return Term(owners.pop(), weight, expr) if owners else Term(None, weight, value(expr))
