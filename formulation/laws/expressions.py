"""Taking Pyomo expressions apart and putting them together, as reading a law needs."""

import operator
from collections.abc import Callable, Sequence
from numbers import Real

from pyomo.core import Expr_if, Var
from pyomo.core import expr as pe

from ..integrals import Expr

_OPERATORS: dict[type, Callable[..., Expr]] = {
    pe.ProductExpression: operator.mul,
    pe.DivisionExpression: operator.truediv,
    pe.NegationExpression: operator.neg,
}
_LEAST_MAGNITUDE = 1e-40
"""The least distance from a pole. The part of ∫ u^(k − 1) that it hides is its kth power."""


class NotLinear(Exception):
    """An expression is not linear in a variable, or not visibly so."""


def magnitude(x: Expr) -> Expr:
    """|x|, but never 0, and with no kink for the model to be split at."""
    return (x**2 + _LEAST_MAGNITUDE**2) ** 0.5


def is_operation(node: Expr) -> bool:
    """Whether a node has arguments. A number, a Param and a Var have none."""
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def depends_on(node: Expr, placeholder: Var) -> bool:
    """Whether an expression has this variable in it, outside the model's named Expressions."""
    if not is_operation(node) or node.is_named_expression_type():
        return node is placeholder
    return any(depends_on(arg, placeholder) for arg in node.args)


def linear_parts(node: Expr, x: Var) -> tuple[Expr, Expr]:
    """The pair (a, b) for which the expression is a + b·x. Raises NotLinear if there is none."""
    if not depends_on(node, x):
        return node, 0
    if node is x:
        return 0, 1
    # An argument in which the operation is linear is split. Any other serves both a and b.
    places = _linear_places(node, x)
    parts = [
        linear_parts(arg, x) if place in places else (arg, arg)
        for place, arg in enumerate(node.args)
    ]
    constants, slopes = zip(*parts, strict=True)
    return rebuilt(node, constants), rebuilt(node, slopes)


def _linear_places(node: Expr, x: Var) -> Sequence[int]:
    """The arguments in which an operation is linear. They must be the only ones that hold x."""
    with_x = [place for place, arg in enumerate(node.args) if depends_on(arg, x)]
    if isinstance(node, pe.SumExpression):
        return range(node.nargs())
    if isinstance(node, pe.Expr_ifExpression) and 0 not in with_x:
        return [1, 2]
    if isinstance(node, pe.ProductExpression) and len(with_x) == 1:
        return with_x
    if isinstance(node, pe.DivisionExpression | pe.NegationExpression) and with_x == [0]:
        return with_x
    raise NotLinear


def is_root(node: Expr) -> bool:
    """Whether an operation has no derivative where its first argument is 0."""
    if isinstance(node, pe.PowExpression):
        power = node.arg(1)
        is_whole = isinstance(power, Real) and power % 1 == 0
        return not is_whole
    return node.getname() in ("sqrt", "log", "log10")


def rebuilt(node: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other arguments. Pyomo's operators drop what is 0."""
    if isinstance(node, pe.SumExpression):
        return sum(args)
    if isinstance(node, pe.Expr_ifExpression):
        return Expr_if(*args)
    for kind, apply in _OPERATORS.items():
        if isinstance(node, kind):
            return apply(*args)
    return node.create_node_with_local_data(tuple(args))


def are_written_alike(one: Expr, other: Expr) -> bool:
    """Whether two expressions print the same, as one break point does in two laws."""
    return str(one) == str(other)
