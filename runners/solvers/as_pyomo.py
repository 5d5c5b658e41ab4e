"""A Problem as a Pyomo model again: one smooth branch, scaled, with its parameters as numbers."""

from collections.abc import Sequence

import casadi as ca
import pyomo.core as pyo
from pyomo.core import expr as pe

from ..nlp.compiler.switches import Symbolic
from ..nlp.compiler.trees import Expr, Plan, Seen, fold, has_arguments
from ..nlp.numeric import AtPoint
from ..nlp.scaling import ScaledNLP


def as_pyomo(problem: ScaledNLP) -> pyo.ConcreteModel:
    """The model's own expressions, in a variable `x` that holds the start."""
    program = problem.piece.program
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(problem.start)))
    m.constraints = pyo.ConstraintList()
    for j, variable in m.x.items():
        variable.domain = pyo.Integers if problem.integer[j] else pyo.Reals
        variable.bounds = (float(problem.lower[j]), float(problem.upper[j]))
        variable.set_value(float(problem.start[j]), skip_validation=True)

    copy = _Copier(problem, m).copy
    m.objective = pyo.Objective(expr=float(problem.objective_factor) * copy(program.objective_expr))
    for row, scale in zip(problem.rows, problem.row_scale.tolist(), strict=True):
        condition = program.conditions[row]
        slack = (copy(condition.right) - copy(condition.left)) / scale
        if pyo.is_potentially_variable(slack):
            m.constraints.add(slack == 0 if condition.equality else slack >= 0)
    for variable, equality in program.defined:
        left, right = equality.expr.args
        if left is not variable:
            m.constraints.add(copy(left) == copy(right))
    return m


class _Copier:
    """Copies expressions of a program's model onto a new model, on the branch of the start."""

    def __init__(self, problem: ScaledNLP, m: pyo.ConcreteModel) -> None:
        self.problem = problem
        self.program = program = problem.piece.program
        self.m = m
        self.definitions = {id(variable): equality.expr for variable, equality in program.defined}
        self.seen: Seen = {}
        for j, variable in enumerate(program.variables):
            self.seen[id(variable)] = (variable, float(problem.x_scale[j]) * m.x[j])
        for param, level in zip(program.params, problem.piece.values.tolist(), strict=False):
            self.seen[id(param)] = (param, level)

    def copy(self, expr: Expr) -> Expr:
        """The same expression in the new model's variables."""
        return fold(expr, self._plan_for, self.seen)

    def _plan_for(self, node: Expr) -> Plan:
        if not has_arguments(node):
            return self._plan_for_leaf(node)
        if node.is_named_expression_type():
            return [node.expr], self._named
        if isinstance(node, pe.Expr_ifExpression):
            test, then, otherwise = node.args
            return [then if self._value_at_start(test) else otherwise], lambda copy: copy
        if id(node) in self.program.switches.kinks:
            option = int(self._at_start(self.program.switches.kinks[id(node)]))
            if isinstance(node, pe.AbsExpression):
                return node.args, lambda copy: copy if option else -copy
            return [node.arg(option)], lambda copy: copy
        return node.args, lambda *copies: _rebuilt(node, copies)

    def _plan_for_leaf(self, node: Expr) -> Plan:
        """For a defined variable, a Disjunct's indicator, or a constant."""
        if id(node) in self.definitions:
            left, right = self.definitions[id(node)].args
            if left is node:
                return [right], self._named
            unknown = pyo.Var(initialize=self._value_at_start(node))
            self.m.add_component(f"y{len(self.seen)}", unknown)
            return (), lambda: unknown
        is_indicator = pyo.is_potentially_variable(node)
        return (), lambda: self._value_at_start(node) if is_indicator else pyo.value(node)

    def _named(self, copy: Expr) -> Expr:
        """Inlined at every use, series would multiply in size. MAiNGO takes no indexed names."""
        if not pyo.is_potentially_variable(copy):
            return copy
        named = pyo.Expression(expr=copy)
        self.m.add_component(f"e{len(self.seen)}", named)
        return named

    def _value_at_start(self, node: Expr) -> float:
        _, symbolic = self.program.seen[id(node)]
        return self._at_start(symbolic)

    def _at_start(self, symbolic: Symbolic) -> float:
        function = AtPoint([self.program.x, self.program.p], [ca.SX(symbolic)])
        start = self.problem.start * self.problem.x_scale
        return float(function(start, self.problem.piece.values)[0][0])


def _rebuilt(node: Expr, copies: Sequence[Expr]) -> Expr:
    """The node over new parts. Linear sums and products need bare Vars, so they are made anew."""
    if isinstance(node, pe.SumExpression):
        return sum(copies)
    if isinstance(node, pe.ProductExpression):
        return copies[0] * copies[1]
    copy = node.create_node_with_local_data(tuple(copies))
    return copy if any(map(pyo.is_potentially_variable, copies)) else pyo.value(copy)
