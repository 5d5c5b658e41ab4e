"""Pyomo expressions as CasADi expressions, with variables and mutable parameters symbolic."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

import casadi as ca
from pyomo.core import expr as pe
from pyomo.core import value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .. import Refusal
from ..numeric import column_of
from .cancellation import without_cancellation
from .switches import Switches, Symbolic
from .trees import Expr, Plan, Seen, fold, has_arguments

Operation = Callable[..., Symbolic]

_SMOOTH = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_PERIODIC = ("sin", "cos", "tan")
_NEWTON_STEPS = 8
"""For a defined variable. They are written out in the expression, so their number is fixed."""
_CONVERGED = 1e-6
"""If the last of those steps is longer, the variable is NaN."""


def _binary(code: int, on_numbers: Callable[[float, float], float]) -> Operation:
    """CasADi's own operators try each of its types in turn, and so take seven times as long."""

    def apply(a: Symbolic, b: Symbolic) -> Symbolic:
        is_symbolic = isinstance(a, ca.SX) or isinstance(b, ca.SX)
        return ca.SX.binary(code, a, b) if is_symbolic else on_numbers(a, b)

    return apply


def _unary(code: int, on_numbers: Callable[[float], float]) -> Operation:
    return lambda x: ca.SX.unary(code, x) if isinstance(x, ca.SX) else on_numbers(x)


_SMOOTH_FUNCTIONS = {
    name: _unary(getattr(ca, f"OP_{name.upper()}"), getattr(ca, name)) for name in _SMOOTH.split()
} | {"log10": ca.log10}
_ALL_FUNCTIONS = _SMOOTH_FUNCTIONS | {"floor": ca.floor, "ceil": ca.ceil, "abs": ca.fabs}
_add = _binary(ca.OP_ADD, operator.add)
_OPERATORS: list[tuple[type, Operation]] = [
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
        self.variables: list[VarData] = []
        self.params: list[ParamData] = []
        self.defined: list[tuple[VarData, ConstraintData]] = []
        """Each variable that was worked out, and its equality."""
        self.switches = Switches()
        self.seen: Seen = {}
        self.is_periodic = False
        """Whether a sine, cosine or tangent of the variables was met."""

    def translate(self, expr: Expr, owner: str) -> ca.SX:
        """The expression as a CasADi scalar. `owner` names it if it is refused."""
        try:
            return ca.SX(fold(expr, self._plan_for, self.seen))
        except NotImplementedError as error:
            raise Refusal(f"'{owner}' uses {error}") from None

    def observe(self, expr: Expr) -> ca.SX:
        """An expression that no solver sees. It adds no variable or switch; at worst it is NaN."""
        self.switches.is_closed = True
        try:
            return self.translate(expr, "")
        except (Refusal, TypeError, ValueError):
            return ca.SX(float("nan"))

    def symbols(self, leaves: Sequence[VarData | ParamData]) -> ca.SX:
        """The column of symbols for `variables` or `params`."""
        return column_of([self.seen[id(leaf)][1] for leaf in leaves])

    def _plan_for(self, node: Expr) -> Plan:
        """What must be translated first, and how to make the node of that."""
        if not has_arguments(node):
            return (), partial(self.leaf, node)
        if node.is_named_expression_type():
            if node.expr is None:
                raise NotImplementedError(f"the empty Expression {node.name}; give it a value")
            return [node.expr], lambda translated: translated
        return without_cancellation(node) or (node.args, self._operation(node))

    def _operation(self, node: Expr) -> Operation:
        """What a node does to its arguments."""
        for kind, operation in _OPERATORS:
            if isinstance(node, kind):
                return operation
        if isinstance(node, pe.RelationalExpression):
            return partial(self.switches.relation, node)
        if isinstance(node, pe.Expr_ifExpression):
            test = node.arg(0)
            if pe.is_potentially_variable(test) and test.is_numeric_type():
                raise NotImplementedError("Expr_if on a number; give it a test, as in m.x >= 0.5")
            return ca.if_else
        if isinstance(node, MaxExpression | MinExpression):
            return partial(self.switches.extreme, node, isinstance(node, MaxExpression))
        return self._function(node)

    def _function(self, node: Expr) -> Operation:
        """A function of one argument. Only a smooth one may be moved by a solver."""
        name = node.getname()
        is_solved_for = node.is_potentially_variable() and not self.switches.is_closed
        allowed = _SMOOTH_FUNCTIONS if is_solved_for else _ALL_FUNCTIONS
        if isinstance(node, pe.UnaryFunctionExpression) and name in allowed:
            self.is_periodic |= is_solved_for and name in _PERIODIC
            return allowed[name]
        if isinstance(node, pe.AbsExpression):
            return partial(self.switches.absolute, node)
        raise NotImplementedError(
            f"{name}(), which cannot be solved here; for steps, write Expr_if, or an "
            "integer Var with the solver bonmin"
        )

    def leaf(self, node: Expr) -> Symbolic:
        """A number, a Param or a Var, when it is first met."""
        is_plain_number = not hasattr(node, "is_expression_type")
        if is_plain_number:
            return float(node)
        if self.switches.is_closed:
            return float(value(node, exception=False))
        if node.is_variable_type():
            return self._variable(node)
        if node.is_parameter_type() and not node.is_constant():
            self.params.append(node)
            symbol = self.new_symbol()
            self.switches.parameters.add(symbol.element_hash())
            return symbol
        if node.is_potentially_variable():
            raise NotImplementedError(f"the {type(node).__name__} {node}, which has no value here")
        return float(value(node))

    def _variable(self, variable: VarData) -> ca.SX:
        block = variable.parent_block()
        definitions = None if block is None else block.component("defined_by")
        if definitions is not None and variable in definitions:
            return self._worked_out(variable, definitions[variable])
        if variable.is_logical_type():
            raise NotImplementedError(f"'{variable.name}'; use a Disjunct's binary_indicator_var")
        self.variables.append(variable)
        return self.new_symbol()

    def new_symbol(self) -> ca.SX:
        """Each has its own name, since CasADi's cse can take one for another of the same name."""
        return ca.SX.sym(f"s{len(self.variables) + len(self.params)}")

    def _worked_out(self, variable: VarData, equality: ConstraintData) -> ca.SX:
        """A defined variable, as an expression of the others."""
        self.defined.append((variable, equality))
        left, right = equality.expr.args
        target = self.translate(right, equality.name)
        if left is variable:
            return target
        unknown = ca.SX.sym(f"y{len(self.defined)}")
        seen_before = set(self.seen)
        self.seen[id(variable)] = (variable, unknown)
        residual = ca.cse(self.translate(left, equality.name) - target)
        for key in self.seen.keys() - seen_before:  # these hold the unknown, not its value
            node, _ = self.seen[key]
            if has_arguments(node):
                del self.seen[key]
        return _root_of(residual, unknown)


def _root_of(residual: ca.SX, unknown: ca.SX) -> ca.SX:
    """The root by Newton's method from 0, as an expression with exact first and second slopes."""
    slope = ca.gradient(residual, unknown)
    newton_step = ca.cse(residual / slope)
    root = ca.SX(0)
    for _ in range(_NEWTON_STEPS):
        last_step = ca.substitute(newton_step, unknown, root)
        root = root - last_step
    # Derivatives through all those steps would be dear. From the root, each further step at a
    # fixed slope makes one more order of derivative exact.
    root = _without_derivative(root)
    has_converged = ca.fabs(_without_derivative(last_step)) < _CONVERGED
    fixed_slope = _without_derivative(ca.substitute(slope, unknown, root))
    for _ in range(2):
        root = root - ca.substitute(residual, unknown, root) / fixed_slope
    return ca.if_else(has_converged, root, float("nan"))


def _without_derivative(x: ca.SX) -> ca.SX:
    """x to 15 decimal places. CasADi knows that the derivative of `floor` is 0."""
    return ca.floor(x * 2.0**50) / 2.0**50
