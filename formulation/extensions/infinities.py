"""An infinite production rate in an extension. D/P has a value, but P·t_p is ∞·0 and has none."""

import math

from pyomo.core import is_potentially_variable, value
from pyomo.core.base.block import BlockData
from pyomo.core.expr import DivisionExpression, RelationalExpression, SumExpression

from ..inputs.errors import ExtensionError
from ..integrals import Expr
from ..laws.expressions import is_operation
from ..laws.statement import LAWS


class _Indeterminate(Exception):
    """An expression has no value, or none that a solver could work with."""


def refuse_infinities(m: BlockData) -> None:
    """The rate may stand only in a divisor, or as a limit that then never binds."""
    known: dict[int, bool] = {}
    for place, part in m.extension_activity.contribution:
        # A bound may be infinite, and so may an Expression of the user's that is only reported.
        must_be_finite = place in m.extension_activity.ours or place in LAWS
        try:
            is_infinite = is_operation(part) and _is_infinite(part, known)
            if is_infinite and must_be_finite:
                raise _Indeterminate
        except _Indeterminate:
            raise ExtensionError(
                f"'{place}' has no value where production_rate = inf; write m.lot_size for "
                "m.production_rate * m.production_time, or give a finite production_rate"
            ) from None


def _is_infinite(node: Expr, known: dict[int, bool]) -> bool:
    """Whether an expression is infinite. `known` keeps the answers for shared parts, by id."""
    if not is_potentially_variable(node):
        level = value(node, exception=False) or 0
        if math.isnan(level):
            raise _Indeterminate
        return math.isinf(level)
    if id(node) not in known:
        parts = node.args if node.is_expression_type() else ()
        known[id(node)] = _combined(node, [_is_infinite(part, known) for part in parts])
    return known[id(node)]


def _combined(node: Expr, are_infinite: list[bool]) -> bool:
    """Whether an operation is infinite, given which of its arguments are."""
    if not any(are_infinite):
        return False
    if isinstance(node, DivisionExpression) and not are_infinite[0]:
        return False
    if isinstance(node, RelationalExpression):
        sides = zip(node.args, are_infinite, strict=True)
        if not any(is_infinite and is_potentially_variable(side) for side, is_infinite in sides):
            return False
    is_sum = isinstance(node, SumExpression) and sum(are_infinite) == 1
    if is_sum or node.is_named_expression_type():
        return True
    raise _Indeterminate
