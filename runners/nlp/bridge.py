"""Pyomo expressions as CasADi expressions, with variables and mutable parameters symbolic."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
from pyomo.core import expr as pe
from pyomo.core import value
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ...formulation.errors import ExtensionError
from ...formulation.integrals import Expr

_SMOOTH = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_FUNCTIONS = {name: getattr(ca, name) for name in _SMOOTH.split()} | {"abs": ca.fabs}
_STEPS = {"floor": ca.floor, "ceil": ca.ceil}
_OPERATORS: list[tuple[Any, Callable[..., Any]]] = [
    (pe.ProductExpression, operator.mul),
    (pe.SumExpression, lambda *terms: reduce(operator.add, terms, 0)),
    (pe.NegationExpression, operator.neg),
    (pe.DivisionExpression, operator.truediv),
    (pe.PowExpression, operator.pow),
    (pe.Expr_ifExpression, ca.if_else),
    (pe.EqualityExpression, ca.eq),
    (MaxExpression, lambda *terms: reduce(ca.fmax, terms)),
    (MinExpression, lambda *terms: reduce(ca.fmin, terms)),
]


class Bridge:
    """Translates expressions, and collects the variables and parameters met on the way."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.params: list[Any] = []
        self._seen: dict[int, tuple[Expr, Any]] = {}  # holding the node keeps its id unique

    def translate(self, expr: Expr, owner: str) -> ca.SX:
        """The expression as a CasADi scalar. `owner` names it if it is refused."""
        try:
            return ca.SX(self._visit(expr))
        except NotImplementedError as error:
            raise ExtensionError(f"'{owner}' uses {error}, which cannot be solved here") from None

    def symbols(self, leaves: list[Any]) -> ca.SX:
        """The column of symbols for `variables` or `params`."""
        return ca.vertcat(ca.SX(0, 1), *(self._seen[id(leaf)][1] for leaf in leaves))

    def _visit(self, node: Expr) -> Any:
        if not hasattr(node, "is_expression_type"):
            return float(node)
        if id(node) not in self._seen:
            made = self._operation(node) if node.is_expression_type() else self._leaf(node)
            self._seen[id(node)] = (node, made)
        return self._seen[id(node)][1]

    def _leaf(self, node: Expr) -> Any:
        if node.is_variable_type():
            self.variables.append(node)
        elif node.is_parameter_type() and not node.is_constant():
            self.params.append(node)
        elif node.is_potentially_variable():
            raise NotImplementedError(f"the {type(node).__name__} {node}")
        else:
            return float(value(node))
        return ca.SX.sym("s")

    def _operation(self, node: Expr) -> Any:
        if node.is_named_expression_type():
            if node.expr is None:
                raise NotImplementedError(f"the empty Expression {node.name}")
            return self._visit(node.expr)
        if (stable := self._without_cancellation(node)) is not None:
            return stable
        if isinstance(node, pe.UnaryFunctionExpression):
            known = _FUNCTIONS if node.is_potentially_variable() else _FUNCTIONS | _STEPS
            if node.getname() in known:
                return known[node.getname()](self._visit(node.arg(0)))
        if isinstance(node, pe.InequalityExpression):
            return (ca.lt if node.strict else ca.le)(*map(self._visit, node.args))
        for kind, apply in _OPERATORS:
            if isinstance(node, kind):
                return apply(*map(self._visit, node.args))
        raise NotImplementedError(f"{node.getname()}()")

    def _without_cancellation(self, node: Expr) -> Any:
        """Pyomo lacks expm1 and log1p, so their spelt-out forms are recognised here."""
        if _is_call(node, "log") and (rest := _beside(node.arg(0), 1)) is not None:
            return ca.log1p(self._visit(rest))
        if _is_call(rest := _beside(node, -1), "exp"):
            return ca.expm1(self._visit(rest.arg(0)))
        if _is_call(rest := _negated(_beside(node, 1)), "exp"):
            return -ca.expm1(self._visit(rest.arg(0)))
        # x + log(exp(−x) + y) is log1p(y·exp(x)), with as little of x held back as overflow needs.
        if (
            _is_pair(node)
            and _is_call(node.arg(1), "log")
            and _is_pair(inner := node.arg(1).arg(0))
        ):
            first, second = inner.args
            if _is_call(first, "exp") and _negated(first.arg(0)) is node.arg(0):
                x, y = self._visit(node.arg(0)), self._visit(second)
                safe = ca.fmin(x, 100)
                return x - safe + ca.log1p(ca.expm1(safe - x) + y * ca.exp(safe))
        return None


def _negated(node: Expr) -> Expr:
    """x, if the node is −x."""
    return node.arg(0) if isinstance(node, pe.NegationExpression) else None


def _is_pair(node: Expr) -> bool:
    return isinstance(node, pe.SumExpression) and node.nargs() == 2


def _is_call(node: Expr, name: str) -> bool:
    return isinstance(node, pe.UnaryFunctionExpression) and node.getname() == name


def _beside(node: Expr, constant: int) -> Expr:
    """x, if the node is x + constant in either order."""
    if _is_pair(node):
        for first, second in (node.args, node.args[::-1]):
            if isinstance(first, int | float) and first == constant:
                return second
    return None
