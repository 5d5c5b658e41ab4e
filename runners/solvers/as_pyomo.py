"""A Problem as a Pyomo model again: one smooth branch, scaled, with its parameters as numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import pyomo.core as pyo
from pyomo.core import expr as pe

from ..nlp.compiler.trees import Expr, fold
from ..nlp.numeric import AtPoint
from ..nlp.scaling import ScaledNLP


def as_pyomo(problem: ScaledNLP) -> pyo.ConcreteModel:
    """The model's own expressions, in a variable `x` that holds the start."""
    piece, program = problem.piece, problem.piece.program
    m, seen = pyo.ConcreteModel(), {}
    m.x, m.constraints = pyo.Var(range(len(problem.start))), pyo.ConstraintList()
    for j, variable in enumerate(program.variables):
        m.x[j].domain = pyo.Integers if problem.integer[j] else pyo.Reals
        m.x[j].bounds = float(problem.lower[j]), float(problem.upper[j])
        m.x[j].set_value(float(problem.start[j]), skip_validation=True)
        seen[id(variable)] = variable, float(problem.x_scale[j]) * m.x[j]
    for param, level in zip(program.params, piece.values.tolist(), strict=False):
        seen[id(param)] = param, level
    definitions = {id(variable): equality.expr.args for variable, equality in program.defined}

    def at_start(made: Any) -> float:
        point = AtPoint([program.x, program.p], [ca.SX(made)])
        return float(point(problem.start * problem.x_scale, piece.values)[0][0])

    def shared(copy: Expr) -> Expr:
        """Inlined at every use, series would multiply in size. MAiNGO takes no indexed ones."""
        if pyo.is_potentially_variable(copy):
            m.add_component(f"e{len(seen)}", copy := pyo.Expression(expr=copy))
        return copy

    def step(node: Expr) -> tuple[Sequence[Expr], Callable[..., Any]]:
        if id(node) in definitions and definitions[id(node)][0] is node:
            return definitions[id(node)][1:], shared
        if id(node) in definitions:
            m.add_component("y", pyo.Var(initialize=at_start(program.seen[id(node)][1])))
            return (), lambda: m.y
        if not getattr(node, "is_expression_type", bool)():
            is_indicator = pyo.is_potentially_variable(node)
            return (
                (),
                lambda: at_start(program.seen[id(node)][1]) if is_indicator else pyo.value(node),
            )
        if node.is_named_expression_type():
            return [node.expr], shared
        if isinstance(node, pe.Expr_ifExpression):
            holds = at_start(program.seen[id(node.arg(0))][1])
            return [node.arg(1 if holds else 2)], lambda copy: copy
        if id(node) in program.switches.truths:
            option = int(at_start(program.switches.truths[id(node)]))
            if isinstance(node, pe.AbsExpression):
                return node.args, lambda copy: copy if option else -copy
            return [node.arg(option)], lambda copy: copy
        return node.args, lambda *copies: _rebuilt(node, copies)

    m.objective = pyo.Objective(
        expr=float(problem.objective_factor) * fold(program.objective_expr, step, seen)
    )
    for row, scale in zip(problem.rows, problem.row_scale.tolist(), strict=True):
        _, left, right, equality, _ = program.rows[row]
        slack = (fold(right, step, seen) - fold(left, step, seen)) / scale
        if pyo.is_potentially_variable(slack):
            m.constraints.add(slack == 0 if equality else slack >= 0)
    for left, right in (sides for key, sides in definitions.items() if id(sides[0]) != key):
        m.constraints.add(fold(left, step, seen) == fold(right, step, seen))
    return m


def _rebuilt(node: Expr, copies: Sequence[Expr]) -> Expr:
    """The node over new parts. Linear sums and products need bare Vars, so they are made anew."""
    if isinstance(node, pe.SumExpression):
        return sum(copies)
    if isinstance(node, pe.ProductExpression):
        return copies[0] * copies[1]
    copy = node.create_node_with_local_data(tuple(copies))
    return copy if any(map(pyo.is_potentially_variable, copies)) else pyo.value(copy)
