"""Any smooth Pyomo model as the NLP that an .nl file would state: unscaled, and with nothing added.

Minimise `objective` for `lower` ≤ x ≤ `upper` and `least` ≤ `bodies` ≤ `most`. Params and fixed
variables are numbers, steps and kinks stay as they are written, and the matrices are sparse.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.repn.linear import LinearRepnVisitor

from ..nlp import Refusal
from ..nlp.compiler.bridge import Bridge
from ..nlp.compiler.switches import Symbolic
from ..nlp.compiler.trees import Expr
from ..nlp.numeric import column_of

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
"""Of the components that can be active. The others state what is no smooth NLP."""


class _Row(NamedTuple):
    """One constraint, translated."""

    constraint: ConstraintData
    least: float
    body: ca.SX
    most: float


class _PlainBridge(Bridge):
    """Each variable that is not fixed is a symbol, and all else is a number."""

    def __init__(self) -> None:
        super().__init__()
        self.switches.is_closed = True

    def leaf(self, node: Expr) -> Symbolic:
        is_variable = hasattr(node, "is_variable_type") and node.is_variable_type()
        if is_variable and not node.fixed:
            self.variables.append(node)
            return self.new_symbol()
        level = pyo.value(node, exception=False)
        if level is None:
            raise NotImplementedError(f"'{node}', which has no value")
        return float(level)


class PlainNLP:
    """A model's active objective and constraints, in the variables that they use."""

    def __init__(self, model: BlockData) -> None:
        _refuse_other_components(model)
        bridge = _PlainBridge()
        goal = _objective_of(model)
        self.sense = 1 if goal is None or goal.is_minimizing() else -1
        """The model's objective is this times `objective`."""
        self.objective = ca.SX(0)
        if goal is not None:
            self.objective = self.sense * bridge.translate(goal.expr, goal.name)

        rows = _rows_of(model, bridge)
        self.constraints = [row.constraint for row in rows]
        self.bodies = column_of([row.body for row in rows])
        self.least = np.array([row.least for row in rows])
        self.most = np.array([row.most for row in rows])

        self.variables = _variables_in(ca.vertcat(self.objective, self.bodies), bridge)
        self.x = bridge.symbols(self.variables)
        self.lower = np.array([_number_or(v.lb, -math.inf) for v in self.variables])
        self.upper = np.array([_number_or(v.ub, math.inf) for v in self.variables])
        nearest_zero = np.minimum(np.maximum(0, self.lower), self.upper)
        held = np.array([_number_or(v.value, math.nan) for v in self.variables])
        self.start = np.where(np.isnan(held), nearest_zero, held)
        """The model's own values. A variable without one starts as near to 0 as it may."""


def _refuse_other_components(model: BlockData) -> None:
    for component in model.component_objects(active=True):
        states_something = isinstance(component, ActiveComponent) and len(component) > 0
        if states_something and component.ctype not in _UNDERSTOOD:
            raise Refusal(
                f"'{component.name}' is a {component.ctype.__name__}, which IPOPT cannot solve; "
                "transform the model first"
            )


def _objective_of(model: BlockData) -> ObjectiveData | None:
    """The active objective. Without one, any feasible point will do."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives)
        raise Refusal(f"the model has several active Objectives, {names}; deactivate all but one")
    return objectives[0] if objectives else None


def _rows_of(model: BlockData, bridge: Bridge) -> list[_Row]:
    """The constraints that have a bound.

    An inequality's constant term goes into its bounds, as in an .nl file. IPOPT starts a slack at
    a distance that depends on the size of its bound, so the iterates would otherwise differ.
    """
    terms = LinearRepnVisitor({})
    rows = []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        if low is None and high is None:
            continue
        translated = bridge.translate(body, constraint.name)
        constant = 0 if low == high else terms.walk_expression(body).constant
        if not isinstance(constant, int | float):  # Pyomo's stand-in for the likes of log(0)
            constant = 0
        least = _number_or(low, -math.inf) - constant
        most = _number_or(high, math.inf) - constant
        rows.append(_Row(constraint, least, translated - constant, most))
    return rows


def _variables_in(expressions: ca.SX, bridge: Bridge) -> list[VarData]:
    """Those that the bridge met, but for any that dropped out, as x does from 0·x."""
    left_in = {symbol.name() for symbol in ca.symvar(expressions)}
    variables = [v for v in bridge.variables if bridge.seen[id(v)][1].name() in left_in]
    if not variables:
        raise Refusal("the model's objective and constraints have no variable that is not fixed")
    for variable in variables:
        if not variable.is_continuous():
            raise Refusal(
                f"'{variable.name}' is not continuous, and IPOPT would relax it; fix it, or apply "
                "the transformation core.relax_integer_vars"
            )
    return variables


def _number_or(level: float | None, default: float) -> float:
    return default if level is None else float(level)
