"""A Pyomo model compiled once into functions of its variables and parameters."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from .. import Refusal
from ..numeric import Array, AtPoint, OverArrays
from .bridge import Bridge
from .conditions import bounds_of, constraints_of
from .switches import Choice, Row
from .trees import Expr

T = TypeVar("T")


class Program:
    """Maximise `objective` subject to `slack` ≥ 0, with a row for each constraint side and bound.

    `x` holds the variables. `p` holds the parameters, then the switches. The components in `first`
    lead them, used or not. `reported` are further expressions to compile, by name.
    `observed` join them, but never change or stop the solve.
    """

    def __init__(
        self,
        model: BlockData,
        first: Iterable[Any] = (),
        reported: dict[str, Expr] | None = None,
        observed: dict[str, Expr] | None = None,
    ) -> None:
        self.model, bridge = model, Bridge()
        declared = _only_objective(model)
        self.sense = 1 if declared.sense == pyo.maximize else -1
        self.objective_expr = declared.expr if self.sense == 1 else -declared.expr
        constraints = list(constraints_of(model, bridge))
        for component in first:
            bridge.translate(component, component.name)
        for suffix in model.component_objects(pyo.Suffix):
            for variable in suffix if suffix.local_name == "defined_by" else ():
                bridge.translate(variable, variable.name)
        self.reported = {name: bridge.translate(e, name) for name, e in (reported or {}).items()}
        self.objective = bridge.translate(self.objective_expr, declared.name)
        made = list(_translated(constraints, bridge))
        self.reported |= {name: bridge.observe(e) for name, e in (observed or {}).items()}
        self.rows = [condition for condition, _, _ in made]
        self.switches, self.defined, self.seen = bridge.switches, bridge.defined, bridge.seen
        self.is_periodic = bridge.is_periodic
        self.variables, self.params = bridge.variables, bridge.params
        self.x = bridge.symbols(self.variables)
        self.p = ca.vertcat(bridge.symbols(self.params), *(s.symbol for s in self.switches))
        self.column = {variable.name: j for j, variable in enumerate(self.variables)}
        """Each variable's place in x, by name."""
        self.initial = {v.name: 1.0 if v.value is None else v.value for v in self.variables}
        """The values that the variables held when the model was compiled, or 1 for none."""
        self.slack = ca.vertcat(ca.SX(0, 1), *(slack for _, slack, _ in made))
        self.magnitude = ca.vertcat(ca.SX(0, 1), *(size for _, _, size in made))
        self.objective, self.slack, self.magnitude = ca.cse(
            [self.objective, self.slack, self.magnitude]
        )
        self.names = np.array([condition.name for condition in self.rows], dtype=str)
        self.equality = np.array([condition.equality for condition in self.rows], bool)
        self.of_tests = np.isin(self.names, [c.name for c in self.switches.rows])
        """The rows that only keep a branch on its side of a step or kink."""
        taken = [name for s in self.switches if not s.is_test for name in s.names.values()]
        self.of_disjuncts = np.isin(self.names, taken)
        """The rows that stand for a disjunct itself, and always hold."""
        self.integer = np.array([v.is_integer() and not v.fixed for v in self.variables], bool)
        self.bounds = list(self._simple_bounds())
        self.constant = ~np.array(ca.which_depends(self.slack, self.x, 1, True), bool)
        """The rows that no variable moves."""
        self.general = ~self.constant
        self.general[[row for row, _, _ in self.bounds]] = False
        self.branches: list[Choice] = self.switches.branches(self.objective, self.slack, self.rows)
        self.cache: dict[Any, Any] = {}
        """Solver objects compiled for this program, kept for the next set of values."""

    def current_values(self) -> Array:
        """The values that the parameters hold on the model."""
        values = np.array([pyo.value(param, exception=False) for param in self.params], float)
        for param in (self.params[i] for i in np.flatnonzero(np.isnan(values))):
            raise Refusal(f"the Param '{param.name}' has no value; give it one with initialize=")
        return values

    def followers(self, x: Array, values: Array) -> dict[str, float]:
        """The values of the variables that follow from the others, by name."""
        levels = self._followers(x, values)[0].tolist() if self.defined else []
        return {variable.name: v for (variable, _), v in zip(self.defined, levels, strict=True)}

    @cached_property
    def _followers(self) -> AtPoint:
        made = [self.seen[id(variable)][1] for variable, _ in self.defined]
        return AtPoint([self.x, self.p], [ca.vertcat(*made)])

    def load(self, x: Array, values: Array) -> BlockData:
        """The model, holding a point, the parameters' values and the disjuncts that were taken."""
        variables = [*self.variables, *(variable for variable, _ in self.defined)]
        levels = [*x.tolist(), *self.followers(x, values).values()]
        for variable, level in zip(variables, levels, strict=True):
            variable.set_value(level, skip_validation=True)
        for param, level in zip(self.params, values.tolist(), strict=False):
            param.set_value(level)
        for switch, option in zip(self.switches, values[len(self.params) :], strict=True):
            for i, disjunct in enumerate(() if switch.is_test else switch.source.disjuncts):
                disjunct.indicator_var.set_value(bool(i == option))
        return self.model

    def over_arrays(self, *outputs: ca.SX) -> OverArrays:
        """(*x, *p) → each scalar of the outputs."""
        return OverArrays(ca.vertcat(self.x, self.p), ca.vertcat(*outputs))

    @cached_property
    def values(self) -> AtPoint:
        """(x, p) → objective, slacks."""
        return AtPoint([self.x, self.p], [self.objective, self.slack])

    @cached_property
    def bound_rows(self) -> AtPoint:
        """p → the slack at x = 0 of each simple bound, and 0 for other rows."""
        return self._of_parameters(~self.general & ~self.constant, self.slack)

    @cached_property
    def constant_rows(self) -> AtPoint:
        """p → the slacks and the magnitudes of the constant rows, and 0 for other rows."""
        return self._of_parameters(self.constant, self.slack, self.magnitude)

    def _of_parameters(self, rows: Array, *columns: ca.SX) -> AtPoint:
        kept = [ca.SX(ca.DM(1.0 * rows)) * column for column in columns]
        return AtPoint([self.p], ca.substitute(kept, [self.x], [ca.SX.zeros(self.x.numel())]))

    @cached_property
    def objectives(self) -> OverArrays:
        """(*x, *p) → the objective."""
        return self.over_arrays(self.objective)

    @cached_property
    def survey(self) -> OverArrays:
        """(*x, *p) → the objective, then each slack as a share of the sides of its condition."""
        return self.over_arrays(self.objective, self.slack / (self.magnitude + 1e-300))

    @cached_property
    def slopes(self) -> AtPoint:
        """(x, p) → objective, slacks, magnitudes, gradient, Jacobian."""
        first = [ca.gradient(self.objective, self.x), ca.jacobian(self.slack, self.x)]
        return AtPoint([self.x, self.p], [self.objective, self.slack, self.magnitude, *first])

    @cached_property
    def hessian(self) -> AtPoint:
        """(x, p, weight, multipliers) → the Hessian of weight·objective + multipliers·slack."""
        weight, multipliers = ca.SX.sym("w"), ca.SX.sym("m", self.slack.numel())
        lagrangian = weight * self.objective + ca.dot(multipliers, self.slack)
        return AtPoint([self.x, self.p, weight, multipliers], [ca.hessian(lagrangian, self.x)[0]])

    @cached_property
    def parameter_slopes(self) -> AtPoint:
        """(x, p) → the derivatives of the objective and of the slacks by the parameters."""
        slopes = ca.jacobian(ca.vertcat(self.objective, self.slack), self.p[: len(self.params), 0])
        return AtPoint([self.x, self.p], [slopes])

    def _simple_bounds(self) -> Iterator[tuple[int, int, int]]:
        """(row, variable, +1 if its slack grows with it) for a bare variable against a constant."""
        column = {id(variable): j for j, variable in enumerate(self.variables)}
        for row, condition in enumerate(self.rows):
            left, right = condition.left, condition.right
            for bare, other, sign in ((right, left, 1), (left, right, -1)):
                if id(bare) in column and not pyo.is_potentially_variable(other):
                    yield row, column[id(bare)], sign


def per_program(build: Callable[..., T]) -> Callable[..., T]:
    """Keep the result of `build(program, *arguments)` in the program's cache."""

    def cached(program: Any, *arguments: Any) -> T:
        if (key := (build, *arguments)) not in program.cache:
            program.cache[key] = build(program, *arguments)
        return program.cache[key]

    return cached


def _translated(constraints: list[Row], bridge: Bridge) -> Iterator[tuple[Row, ca.SX, ca.SX]]:
    """Each condition, its slack and the size of its sides. One that does not apply is constant."""

    def row(condition: Row) -> tuple[Row, ca.SX, ca.SX]:
        left, right = (bridge.translate(side, condition.name) for side in condition[1:3])
        slack, size = right - left, ca.fabs(left) + ca.fabs(right)
        if condition.when:
            applies = math.prod(bridge.switches[i].symbol == option for i, option in condition.when)
            slack, size = ca.if_else(applies, slack, 1), ca.if_else(applies, size, 1)
        return condition, slack, size

    # Each source can add to those after it.
    yield from (row(c) for c in constraints if c.name not in {d.name for _, d in bridge.defined})
    yield from map(row, bridge.switches.rows)
    for variable in (*bridge.variables, *(variable for variable, _ in bridge.defined)):
        yield from map(row, bounds_of(variable))


def _only_objective(model: BlockData) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives) or "none"
        raise Refusal(f"the model needs exactly one active Objective; it has {names}")
    return objectives[0]
