"""A Pyomo model compiled once into functions of its variables and parameters."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from .. import Refusal
from ..numeric import Array, AtPoint, OverArrays, column_of
from .bridge import Bridge
from .conditions import bounds_of, constraints_of
from .switches import Choice, Condition
from .trees import Expr

Built = TypeVar("Built")


class SimpleBound(NamedTuple):
    """A condition between a bare variable and a constant, by their places in a program."""

    condition: int
    variable: int
    sign: int
    """1 if the slack grows with the variable, and −1 if it falls."""


class _Translated(NamedTuple):
    """A condition, its slack, and the size of its sides."""

    condition: Condition
    slack: ca.SX
    magnitude: ca.SX


class Program:
    """Maximise `objective` subject to `slack` ≥ 0, which has an entry for each condition.

    `x` holds the variables. `p` holds the parameters, then the switches.

    Args:
        model: Any Pyomo model with one active objective.
        first: Components that lead the variables and the parameters, used or not.
        reported: Further expressions to compile, by name.
        observed: More of those, which never change or stop the solve.
    """

    def __init__(
        self,
        model: BlockData,
        first: Iterable[ComponentData] = (),
        reported: Mapping[str, Expr] | None = None,
        observed: Mapping[str, Expr] | None = None,
    ) -> None:
        self.model = model
        goal = _only_objective(model)
        self.sense = 1 if goal.sense == pyo.maximize else -1
        self.objective_expr = goal.expr if self.sense == 1 else -goal.expr

        # Variables, parameters and switches take their places in the order that they are met.
        bridge = Bridge()
        constraints = list(constraints_of(model, bridge))
        for component in (*first, *_defined_variables(model)):
            bridge.translate(component, component.name)
        self.reported = {name: bridge.translate(e, name) for name, e in (reported or {}).items()}
        objective = bridge.translate(self.objective_expr, goal.name)
        translated = [_translate(one, bridge) for one in _all_conditions(constraints, bridge)]
        self.reported |= {name: bridge.observe(e) for name, e in (observed or {}).items()}

        self.variables = bridge.variables
        self.params = bridge.params
        self.switches = bridge.switches
        self.defined = bridge.defined
        self.seen = bridge.seen
        self.is_periodic = bridge.is_periodic
        self.x = bridge.symbols(self.variables)
        self.p = ca.vertcat(bridge.symbols(self.params), *(s.symbol for s in self.switches))
        self.column = {variable.name: j for j, variable in enumerate(self.variables)}
        """Each variable's place in x, by name."""
        self.initial = {v.name: 1.0 if v.value is None else v.value for v in self.variables}
        """The values that the variables held when the model was compiled, or 1 for none."""
        self.integer = np.array([v.is_integer() and not v.fixed for v in self.variables], bool)

        self.conditions = [one.condition for one in translated]
        slack = column_of([one.slack for one in translated])
        magnitude = column_of([one.magnitude for one in translated])
        self.objective, self.slack, self.magnitude = ca.cse([objective, slack, magnitude])
        self._classify_conditions()
        self.branches: list[Choice] = self.switches.branches(
            self.objective, self.slack, self.conditions
        )
        self.cache: dict[Hashable, Any] = {}
        """Solver objects compiled for this program, kept for the next set of values."""

    def _classify_conditions(self) -> None:
        """Set the arrays that have an entry for each condition."""
        self.names = np.array([condition.name for condition in self.conditions], dtype=str)
        self.equality = np.array([condition.equality for condition in self.conditions], bool)
        self.of_tests = np.isin(self.names, [one.name for one in self.switches.conditions])
        """Those that only keep a branch on its side of a step or kink."""
        disjuncts = [name for s in self.switches if not s.is_test for name in s.names.values()]
        self.of_disjuncts = np.isin(self.names, disjuncts)
        """Those that stand for a disjunct itself, and always hold."""
        self.bounds = list(self._simple_bounds())
        self.constant = ~np.array(ca.which_depends(self.slack, self.x, 1, True), bool)
        """Those that no variable moves."""
        self.general = ~self.constant
        """Those that are neither constant nor simple bounds."""
        self.general[[bound.condition for bound in self.bounds]] = False

    def _simple_bounds(self) -> Iterator[SimpleBound]:
        place_of = {id(variable): j for j, variable in enumerate(self.variables)}
        for number, (_, left, right, *_) in enumerate(self.conditions):
            if id(right) in place_of and not pyo.is_potentially_variable(left):
                yield SimpleBound(number, place_of[id(right)], 1)
            if id(left) in place_of and not pyo.is_potentially_variable(right):
                yield SimpleBound(number, place_of[id(left)], -1)

    def names_of(self, is_chosen: Array) -> list[str]:
        """The names of some conditions, each once. The two sides of a range share a name."""
        return list(dict.fromkeys(self.names[is_chosen].tolist()))

    # Between the program and its model

    def current_values(self) -> Array:
        """The values that the parameters hold on the model."""
        values = np.array([pyo.value(param, exception=False) for param in self.params], float)
        for param, level in zip(self.params, values, strict=True):
            if np.isnan(level):
                raise Refusal(
                    f"the Param '{param.name}' has no value; give it one with initialize="
                )
        return values

    def defined_values(self, x: Array, values: Array) -> dict[str, float]:
        """The values of the variables that follow from the others, by name."""
        if not self.defined:
            return {}
        names = [variable.name for variable, _ in self.defined]
        return dict(zip(names, self._defined_values(x, values)[0].tolist(), strict=True))

    def load(self, x: Array, values: Array) -> BlockData:
        """The model, holding a point, the parameters' values and the disjuncts that were taken."""
        variables = [*self.variables, *(variable for variable, _ in self.defined)]
        levels = [*x.tolist(), *self.defined_values(x, values).values()]
        for variable, level in zip(variables, levels, strict=True):
            variable.set_value(level, skip_validation=True)
        for param, level in zip(self.params, values.tolist(), strict=False):
            param.set_value(level)
        for switch, taken in zip(self.switches, values[len(self.params) :], strict=True):
            if not switch.is_test:
                for option, disjunct in enumerate(switch.source.disjuncts):
                    disjunct.indicator_var.set_value(bool(option == taken))
        return self.model

    # Numeric functions, each compiled when it is first used

    @cached_property
    def _defined_values(self) -> AtPoint:
        worked_out = [self.seen[id(variable)][1] for variable, _ in self.defined]
        return AtPoint([self.x, self.p], [ca.vertcat(*worked_out)])

    def over_arrays(self, *outputs: ca.SX) -> OverArrays:
        """(*x, *p) → each scalar of the outputs."""
        return OverArrays(ca.vertcat(self.x, self.p), ca.vertcat(*outputs))

    @cached_property
    def values(self) -> AtPoint:
        """(x, p) → objective, slacks."""
        return AtPoint([self.x, self.p], [self.objective, self.slack])

    @cached_property
    def bound_slacks(self) -> AtPoint:
        """p → the slack at x = 0 of each simple bound, and 0 for other conditions."""
        return self._of_parameters(~self.general & ~self.constant, self.slack)

    @cached_property
    def constant_slacks(self) -> AtPoint:
        """p → the slacks and the magnitudes of the constant conditions, and 0 for others."""
        return self._of_parameters(self.constant, self.slack, self.magnitude)

    def _of_parameters(self, is_kept: Array, *columns: ca.SX) -> AtPoint:
        kept = [ca.SX(ca.DM(1.0 * is_kept)) * column for column in columns]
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
        gradient = ca.gradient(self.objective, self.x)
        jacobian = ca.jacobian(self.slack, self.x)
        outputs = [self.objective, self.slack, self.magnitude, gradient, jacobian]
        return AtPoint([self.x, self.p], outputs)

    @cached_property
    def hessian(self) -> AtPoint:
        """(x, p, weight, multipliers) → the Hessian of weight·objective + multipliers·slack."""
        weight = ca.SX.sym("w")
        multipliers = ca.SX.sym("m", self.slack.numel())
        lagrangian = weight * self.objective + ca.dot(multipliers, self.slack)
        return AtPoint([self.x, self.p, weight, multipliers], [ca.hessian(lagrangian, self.x)[0]])

    @cached_property
    def parameter_slopes(self) -> AtPoint:
        """(x, p) → the derivatives of the objective and of the slacks by the parameters."""
        slopes = ca.jacobian(ca.vertcat(self.objective, self.slack), self.p[: len(self.params), 0])
        return AtPoint([self.x, self.p], [slopes])


def per_program(build: Callable[..., Built]) -> Callable[..., Built]:
    """A decorator that keeps the result of `build(program, *arguments)` in the program's cache."""

    def cached(program: Program, *arguments: Hashable) -> Built:
        key = (build, *arguments)
        if key not in program.cache:
            program.cache[key] = build(program, *arguments)
        return program.cache[key]

    return cached


def _only_objective(model: BlockData) -> ObjectiveData:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives) or "none"
        raise Refusal(f"the model needs exactly one active Objective; it has {names}")
    return objectives[0]


def _defined_variables(model: BlockData) -> Iterator[VarData]:
    for suffix in model.component_objects(pyo.Suffix):
        if suffix.local_name == "defined_by":
            yield from suffix


def _all_conditions(constraints: list[Condition], bridge: Bridge) -> Iterator[Condition]:
    """The constraints, the conditions of the switches, and the bounds.

    To translate one can add switches and variables, so each must be translated as it is yielded.
    """
    for condition in constraints:
        is_a_definition = any(condition.name == equality.name for _, equality in bridge.defined)
        if not is_a_definition:
            yield condition
    yield from bridge.switches.conditions
    for variable in (*bridge.variables, *(variable for variable, _ in bridge.defined)):
        yield from bounds_of(variable)


def _translate(condition: Condition, bridge: Bridge) -> _Translated:
    """In a branch to which a condition does not apply, its slack and its size are 1."""
    left = bridge.translate(condition.left, condition.name)
    right = bridge.translate(condition.right, condition.name)
    slack = right - left
    magnitude = ca.fabs(left) + ca.fabs(right)
    if condition.when:
        applies = bridge.switches.indicator_of(condition.when)
        slack = ca.if_else(applies, slack, 1)
        magnitude = ca.if_else(applies, magnitude, 1)
    return _Translated(condition, slack, magnitude)
