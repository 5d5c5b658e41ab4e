"""Pyomo expressions as CasADi expressions, with variables and mutable parameters symbolic."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import casadi as ca
from pyomo.core import expr as pe
from pyomo.core import value
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .. import Refusal
from .switches import Switches
from .trees import Expr, fold

Step = tuple[Sequence[Expr], Callable[..., Any]]

_SMOOTH = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_NEWTON_STEPS = 8


def _binary(code: int, on_numbers: Callable[[float, float], float]) -> Callable[[Any, Any], Any]:
    """CasADi's own operators try each of its types in turn, and so take seven times as long."""

    def apply(a: Any, b: Any) -> Any:
        is_symbolic = isinstance(a, ca.SX) or isinstance(b, ca.SX)
        return ca.SX.binary(code, a, b) if is_symbolic else on_numbers(a, b)

    return apply


def _unary(code: int, on_numbers: Callable[[float], float]) -> Callable[[Any], Any]:
    return lambda x: ca.SX.unary(code, x) if isinstance(x, ca.SX) else on_numbers(x)


_FUNCTIONS = {n: _unary(getattr(ca, f"OP_{n.upper()}"), getattr(ca, n)) for n in _SMOOTH.split()}
_FUNCTIONS["log10"] = ca.log10
_ANY_FUNCTION = _FUNCTIONS | {"floor": ca.floor, "ceil": ca.ceil, "abs": ca.fabs}
_add = _binary(ca.OP_ADD, operator.add)
_OPERATORS: list[tuple[Any, Callable[..., Any]]] = [
    (pe.ProductExpression, _binary(ca.OP_MUL, operator.mul)),
    (pe.SumExpression, lambda *terms: reduce(_add, terms or [0])),
    (pe.NegationExpression, _unary(ca.OP_NEG, operator.neg)),
    (pe.DivisionExpression, _binary(ca.OP_DIV, operator.truediv)),
    (pe.PowExpression, _binary(ca.OP_POW, operator.pow)),
    (pe.AndExpression, lambda *truths: reduce(ca.logic_and, truths)),
    (pe.OrExpression, lambda *truths: reduce(ca.logic_or, truths)),
    (pe.NotExpression, ca.logic_not),
]


class Bridge:
    """Translates expressions, and collects the variables, parameters and switches on the way.

    A variable that its block lists in a Suffix `defined_by` is worked out from the equality given
    there, and is no variable of the result. Either it stands alone on the left, or Newton's method
    reaches it from 0 and the right side is free of it.
    """

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.params: list[Any] = []
        self.defined: list[tuple[Any, Any]] = []
        """Each variable that was worked out, and its equality."""
        self.switches = Switches()
        self.seen: dict[int, tuple[Expr, Any]] = {}
        self.is_periodic = False
        """Whether a sine, cosine or tangent of the variables was met."""

    def translate(self, expr: Expr, owner: str) -> ca.SX:
        """The expression as a CasADi scalar. `owner` names it if it is refused."""
        try:
            return ca.SX(fold(expr, self._step, self.seen))
        except NotImplementedError as error:
            raise Refusal(f"'{owner}' uses {error}") from None

    def observe(self, expr: Expr) -> ca.SX:
        """An expression that no solver sees. It adds no variable or switch; at worst it is NaN."""
        self.switches.is_closed = True
        try:
            return self.translate(expr, "")
        except (Refusal, TypeError, ValueError):
            return ca.SX(float("nan"))

    def symbols(self, leaves: list[Any]) -> ca.SX:
        """The column of symbols for `variables` or `params`."""
        return ca.vertcat(ca.SX(0, 1), *(self.seen[id(leaf)][1] for leaf in leaves))

    def _step(self, node: Expr) -> Step:
        """What must be translated first, and how to make the node of that."""
        if not getattr(node, "is_expression_type", bool)():
            return (), partial(self._leaf, node)
        if node.is_named_expression_type():
            if node.expr is None:
                raise NotImplementedError(f"the empty Expression {node.name}; give it a value")
            return [node.expr], lambda made: made
        if stable := _without_cancellation(node):
            return stable
        for kind, apply in _OPERATORS:
            if isinstance(node, kind):
                return node.args, apply
        if isinstance(node, pe.RelationalExpression):
            return node.args, partial(self.switches.relation, node)
        if isinstance(node, pe.Expr_ifExpression):
            if pe.is_potentially_variable(test := node.arg(0)) and test.is_numeric_type():
                raise NotImplementedError("Expr_if on a number; give it a test, as in m.x >= 0.5")
            return node.args, ca.if_else
        if isinstance(node, MaxExpression | MinExpression):
            return node.args, partial(self.switches.extreme, node, isinstance(node, MaxExpression))
        is_solved_for = node.is_potentially_variable() and not self.switches.is_closed
        known = _FUNCTIONS if is_solved_for else _ANY_FUNCTION
        if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in known:
            self.is_periodic |= is_solved_for and node.getname() in ("sin", "cos", "tan")
            return node.args, known[node.getname()]
        if isinstance(node, pe.AbsExpression):
            return node.args, partial(self.switches.size, node)
        raise NotImplementedError(
            f"{node.getname()}(), which cannot be solved here; for steps, write Expr_if, or an "
            "integer Var with the solver bonmin"
        )

    def _leaf(self, node: Expr) -> Any:
        if not hasattr(node, "is_expression_type"):
            return float(node)
        if self.switches.is_closed:
            return float(value(node, exception=False))
        if node.is_variable_type():
            suffix = node.parent_block() and node.parent_block().component("defined_by")
            if suffix is not None and node in suffix:
                return self._worked_out(node, suffix[node])
            if node.is_logical_type():
                raise NotImplementedError(f"'{node.name}'; use a Disjunct's binary_indicator_var")
            self.variables.append(node)
        elif node.is_parameter_type() and not node.is_constant():
            self.params.append(node)
        elif node.is_potentially_variable():
            raise NotImplementedError(f"the {type(node).__name__} {node}, which has no value here")
        else:
            return float(value(node))
        # CasADi's cse can take one symbol for another of the same name.
        return ca.SX.sym(f"s{len(self.variables) + len(self.params)}")

    def _worked_out(self, variable: Any, equality: Any) -> ca.SX:
        self.defined.append((variable, equality))
        left, right = equality.expr.args
        target = self.translate(right, equality.name)
        if left is variable:
            return target
        unknown, known = ca.SX.sym(f"y{len(self.defined)}"), set(self.seen)
        self.seen[id(variable)] = variable, unknown
        residual = ca.cse(self.translate(left, equality.name) - target)
        for key in self.seen.keys() - known:  # these hold the unknown, not its value
            if getattr(self.seen[key][0], "is_expression_type", bool)():
                del self.seen[key]
        slope = ca.gradient(residual, unknown)
        step, root = ca.cse(residual / slope), ca.SX(0)
        for _ in range(_NEWTON_STEPS):
            root = root - (last := ca.substitute(step, unknown, root))
        # Rounding stops differentiation from going back through all that. From the root, each
        # further step at a fixed slope makes one more order of derivative exact.
        root, miss = _rounded(root), _rounded(last)
        fixed = _rounded(ca.substitute(slope, unknown, root))
        for _ in range(2):
            root = root - ca.substitute(residual, unknown, root) / fixed
        return ca.if_else(ca.fabs(miss) < 1e-6, root, float("nan"))


def _rounded(x: ca.SX) -> ca.SX:
    return ca.floor(x * 2.0**50) / 2.0**50


def _without_cancellation(node: Expr) -> Step | None:
    """Pyomo lacks expm1 and log1p, so their spelt-out forms are recognised here."""
    if _is_call(node, "log") and (rest := _beside(node.arg(0), 1)) is not None:
        return [rest], ca.log1p
    if _is_call(rest := _beside(node, -1), "exp"):
        return rest.args, ca.expm1
    if _is_call(rest := _negated(_beside(node, 1)), "exp"):
        return rest.args, lambda x: -ca.expm1(x)
    if _is_pair(node) and _is_call(node.arg(1), "log") and _is_pair(inner := node.arg(1).arg(0)):
        first, second = inner.args
        if _is_call(first, "exp") and _negated(first.arg(0)) is node.arg(0):
            return [node.arg(0), second], _log_of_growth
    return None


def _log_of_growth(x: ca.SX, y: ca.SX) -> ca.SX:
    """x + log(exp(−x) + y) is log1p(y·exp(x)), with as little of x held back as overflow needs."""
    safe = ca.fmin(x, 100)
    return x - safe + ca.log1p(ca.expm1(safe - x) + y * ca.exp(safe))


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
