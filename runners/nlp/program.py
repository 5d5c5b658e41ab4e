"""A Pyomo model compiled once into functions of its variables and parameters."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import EqualityExpression

from ...formulation.errors import ExtensionError
from ...formulation.integrals import Expr
from .bridge import Bridge
from .numeric import Array, AtPoint, OverArrays

_UNDERSTOOD = {
    *(pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Expression, pyo.Objective),
    *(pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var),
}


class Condition(NamedTuple):
    """left ≤ right, or left = right. Its slack is right − left."""

    name: str
    left: Expr
    right: Expr
    equality: bool = False


class Program:
    """Maximise `goal` subject to `slack` ≥ 0, with a row for each constraint side and bound.

    The components in `first` lead the variables and parameters, used or not. `reported` are
    further expressions to compile, by name.
    """

    def __init__(
        self, model: BlockData, first: Iterable[Any] = (), reported: dict[str, Expr] | None = None
    ) -> None:
        self.model = model
        _refuse_unknown_components(model)
        objective = _only_objective(model)
        self.sense = 1 if objective.sense == pyo.maximize else -1
        self.goal_expr = objective.expr if self.sense == 1 else -objective.expr

        bridge = Bridge()
        for component in first:
            bridge.translate(component, component.name)
        self.reported = {name: bridge.translate(e, name) for name, e in (reported or {}).items()}
        self.goal = bridge.translate(self.goal_expr, objective.name)
        self.conditions: list[Condition] = []
        lefts, rights = [], []
        # Bounds come last: the constraints may bring in more variables.
        for source in (_constraint_sides(model), _bounds(bridge.variables)):
            for condition in source:
                self.conditions.append(condition)
                lefts.append(bridge.translate(condition.left, condition.name))
                rights.append(bridge.translate(condition.right, condition.name))

        self.variables, self.params = bridge.variables, bridge.params
        self.x, self.p = bridge.symbols(self.variables), bridge.symbols(self.params)
        left, right = ca.vertcat(ca.SX(0, 1), *lefts), ca.vertcat(ca.SX(0, 1), *rights)
        self.slack, self.magnitude = right - left, ca.fabs(left) + ca.fabs(right)
        self.names = np.array([condition.name for condition in self.conditions], dtype=str)
        self.equality = np.array([condition.equality for condition in self.conditions], bool)
        self.integer = np.array([_is_integer(variable) for variable in self.variables], bool)
        self.bounds = list(self._simple_bounds())
        self.general = np.ones(len(self.conditions), bool)
        self.general[[row for row, _, _ in self.bounds]] = False
        self.cache: dict[Any, Any] = {}
        """Solver objects compiled for this program, kept for the next set of values."""

    def current_values(self) -> Array:
        """The values that the parameters hold on the model."""
        for param in self.params:
            if pyo.value(param, exception=False) is None:
                raise ExtensionError(f"the Param '{param.name}' has no value")
        return np.array([pyo.value(param) for param in self.params], float)

    def current_point(self) -> Array:
        """The values that the variables hold on the model, or 1 where they hold none."""
        return np.array([1.0 if v.value is None else v.value for v in self.variables], float)

    @cached_property
    def values(self) -> AtPoint:
        """(x, p) → goal, slacks."""
        return AtPoint([self.x, self.p], [self.goal, self.slack])

    @cached_property
    def goals(self) -> OverArrays:
        """(*x, *p) → the goal."""
        return OverArrays(ca.vertcat(self.x, self.p), self.goal)

    @cached_property
    def relative_slacks(self) -> OverArrays:
        """(*x, *p) → each slack as a share of the sides of its condition."""
        return OverArrays(ca.vertcat(self.x, self.p), self.slack / (self.magnitude + 1e-300))

    @cached_property
    def slopes(self) -> AtPoint:
        """(x, p) → goal, slacks, magnitudes, gradient, Jacobian."""
        first = [ca.gradient(self.goal, self.x), ca.jacobian(self.slack, self.x)]
        return AtPoint([self.x, self.p], [self.goal, self.slack, self.magnitude, *first])

    @cached_property
    def hessian(self) -> AtPoint:
        """(x, p, weight, multipliers) → the Hessian of weight·goal + multipliers·slack."""
        weight, multipliers = ca.SX.sym("w"), ca.SX.sym("m", self.slack.numel())
        lagrangian = weight * self.goal + ca.dot(multipliers, self.slack)
        return AtPoint([self.x, self.p, weight, multipliers], [ca.hessian(lagrangian, self.x)[0]])

    @cached_property
    def parameter_slopes(self) -> AtPoint:
        """(x, p) → the derivatives of the goal and of the slacks by the parameters."""
        outputs = [ca.gradient(self.goal, self.p), ca.jacobian(self.slack, self.p)]
        return AtPoint([self.x, self.p], outputs)

    def _simple_bounds(self) -> Iterator[tuple[int, int, int]]:
        """(row, variable, +1 if its slack grows with it) for a bare variable against a constant."""
        column = {id(variable): j for j, variable in enumerate(self.variables)}
        for row, (_, left, right, _) in enumerate(self.conditions):
            for bare, other, sign in ((right, left, 1), (left, right, -1)):
                if id(bare) in column and not pyo.is_potentially_variable(other):
                    yield row, column[id(bare)], sign


def _refuse_unknown_components(model: BlockData) -> None:
    for component in model.component_objects(active=True, descend_into=True):
        if component.ctype not in _UNDERSTOOD:
            raise ExtensionError(
                f"'{component.name}' is a {component.ctype.__name__}, which cannot be solved here; "
                "write it with Vars and Constraints, or give build_model's model to another solver"
            )


def _only_objective(model: BlockData) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives) or "none"
        raise ExtensionError(f"the model needs exactly one active Objective; it has {names}")
    return objectives[0]


def _constraint_sides(model: BlockData) -> Iterator[Condition]:
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        sides = constraint.expr.args
        if isinstance(constraint.expr, EqualityExpression):
            yield Condition(constraint.name, sides[0], sides[1], equality=True)
            continue
        for left, right in pairwise(sides):
            if not (_is_open(left) or _is_open(right)):
                yield Condition(constraint.name, left, right)


def _is_open(side: Expr) -> bool:
    return side is None or (not pyo.is_potentially_variable(side) and np.isinf(pyo.value(side)))


def _bounds(variables: list[Any]) -> Iterator[Condition]:
    for variable in variables:
        if variable.fixed:
            if variable.value is None:
                raise ExtensionError(f"the Var '{variable.name}' is fixed but has no value")
            yield Condition(f"{variable.name}.fixed", variable, variable.value, equality=True)
        if variable.has_lb():
            yield Condition(f"{variable.name}.lb", variable.lower, variable)
        if variable.has_ub():
            yield Condition(f"{variable.name}.ub", variable, variable.upper)


def _is_integer(variable: Any) -> bool:
    if not (variable.is_continuous() or variable.is_integer()):
        raise ExtensionError(f"the domain of the Var '{variable.name}' is not a range of numbers")
    return bool(variable.is_integer() and not variable.fixed)
