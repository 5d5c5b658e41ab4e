"""Pyomo lacks expm1 and log1p, so their spelt-out forms are recognised, to keep their digits."""

import casadi as ca
from pyomo.core import expr as pe

from .trees import Expr, Plan

_LARGEST_EXPONENT = 100
"""e to this power, and its square, are still far from overflowing."""


def without_cancellation(node: Expr) -> Plan | None:
    """A more accurate way to translate a node, if it has one of these forms."""
    if _is_call(node, "log"):  # log(1 + x)
        x = _beside(node.arg(0), 1)
        return None if x is None else ([x], ca.log1p)
    if not _is_sum_of_two(node):
        return None
    power = _beside(node, -1)
    if _is_call(power, "exp"):  # exp(x) − 1
        return power.args, ca.expm1
    power = _negated(_beside(node, 1))
    if _is_call(power, "exp"):  # 1 − exp(x)
        return power.args, lambda x: -ca.expm1(x)
    x, logarithm = node.args
    if _is_call(logarithm, "log") and _is_sum_of_two(logarithm.arg(0)):  # x + log(exp(−x) + y)
        power, y = logarithm.arg(0).args
        if _is_call(power, "exp") and _negated(power.arg(0)) is x:
            return [x, y], _log_of_growth
    return None


def _log_of_growth(x: ca.SX, y: ca.SX) -> ca.SX:
    """x + log(exp(−x) + y) is log1p(y·exp(x)), with as little of x held back as overflow needs."""
    safe = ca.fmin(x, _LARGEST_EXPONENT)
    return x - safe + ca.log1p(ca.expm1(safe - x) + y * ca.exp(safe))


def _negated(node: Expr) -> Expr:
    """x if the node is −x, and else None."""
    return node.arg(0) if isinstance(node, pe.NegationExpression) else None


def _is_sum_of_two(node: Expr) -> bool:
    return isinstance(node, pe.SumExpression) and node.nargs() == 2


def _is_call(node: Expr, name: str) -> bool:
    return isinstance(node, pe.UnaryFunctionExpression) and node.getname() == name


def _beside(node: Expr, constant: int) -> Expr:
    """x if the node is x + constant in either order, and else None."""
    if _is_sum_of_two(node):
        for first, second in (node.args, node.args[::-1]):
            if isinstance(first, int | float) and first == constant:
                return second
    return None
