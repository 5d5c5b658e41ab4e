"""One case of the model, compiled with everything that a result reports."""

import re
from functools import cached_property
from numbers import Real

import casadi as ca
import numpy as np
from pyomo.core import is_potentially_variable
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.core.expr import PowExpression, UnaryFunctionExpression

from ...formulation.cash_flows import CASH_FLOWS
from ...formulation.extensions.contribution import added_cash_flows, added_expressions, our_names
from ...formulation.extensions.dependence import reached_from
from ...formulation.given_demand import has_given_demand
from ...formulation.scenario import INPUTS, Scenario, beyond_the_paper
from ...formulation.stock import SALES
from ..nlp.compiler.program import Program
from ..nlp.numeric import Array, AtPoint, OverArrays
from ..nlp.piece import ROUNDING
from ..solution import QUANTITIES

BACKLOG_BOUNDS = ("backlog_share.lb", "backlog_share.ub")
GUARDS = (
    "price.ub",
    "cycle_time.lb",
    "cycle_time.ub",
    "price.lb",
    "demand_not_negative",
    *BACKLOG_BOUNDS,
)
"""Conditions that only keep the search finite."""
_POLICY = ("price", "cycle_time", "backlog_share")
_INDEXED_NAME = re.compile(r"^limits\[(\w+)\]$|^((?:demand|backlog)_law_\w+)\[\d+\]$")
"""A result calls `limits[max_price]` by the limit's name, and a list of ours by the list's."""


class CaseProgram(Program):
    """A model from `build_model`. `inputs` names its parameters, the scenario's first."""

    def __init__(self, m: BlockData, scenario: Scenario) -> None:
        self.case: int = m.case.value
        self.activity = getattr(m, "extension_activity", None)
        ours = {name: m.component(name) for name in our_names(m)}
        is_wider = bool(beyond_the_paper(scenario)) or "stockout_time" in ours
        self.flows = [name for name in CASH_FLOWS if name != "shortage" or is_wider]

        shown = (*QUANTITIES, *self.flows, "stockout_time", "production_rate")
        reported = {name: ours.get(name, 0) for name in shown}
        reported |= {name: ours.get(name, np.nan) for name in SALES}
        reported["years"] = ours.get("annuity_factor", m.cycle_time)
        added = {"added_cash_flows": added_cash_flows(m), "expressions": added_expressions(m)}
        self.groups = {group: list(named) for group, named in added.items()}
        """The names in those fields of a result; `reported` has each as group.name."""
        observed = {"integration_error": ours.get("integration_error", 0)}
        for group, named in added.items():
            observed |= {f"{group}.{name}": expr for name, expr in named.items()}

        policy = [ours[name] for name in _POLICY if name in ours]
        given = [ours[name] for name in INPUTS if name in ours and not ours[name].is_constant()]
        super().__init__(m, [*policy, *given, *_extension_params(m)], reported, observed)

        self.inputs = [param.name for param in self.params]
        policy_names = [variable.name for variable in policy]
        self.added = [name for name in self.column if name not in policy_names]
        """The variables beyond the policy: decided inputs, and those of extensions."""
        self.names = np.array([_INDEXED_NAME.sub(r"\1\2", name) for name in self.names])
        is_changed = bool(self.activity or self.added)
        is_instant = scenario.production_rate == np.inf
        self.has_given_demand = has_given_demand(m)
        self.floor = -np.inf if self.has_given_demand else 0.0
        """The profit that a policy must beat: that of making nothing, if that is allowed."""
        self.is_papers = not (is_changed or is_wider or is_instant or self.has_given_demand)
        self.is_integrated = "integration_error" in ours
        """Whether laws of age are integrated numerically."""
        self.has_demand_law = hasattr(m, "demand_law")
        self.may_ripple = _adds_curves(m)
        """Whether an extension may have added peaks that fall between the points of the grid."""
        if not self.has_demand_law:
            self._report_no_stock_at_capacity(scenario)

    def _report_no_stock_at_capacity(self, scenario: Scenario) -> None:
        """Where D = P no stock is held. Rounding would leave tiny amounts of either sign."""
        load = self.reported["demand"] / self.reported["production_rate"]
        is_at_capacity = ca.fabs(load - 1) <= ROUNDING
        of_stock = ["peak_stock", "units_spoiled", "holding", "stockout_time"]
        if scenario.procurement == "paper":
            of_stock.append("procurement")
        for name in of_stock:
            self.reported[name] = ca.if_else(is_at_capacity, 0, self.reported[name])

    @cached_property
    def market(self) -> OverArrays:
        """(*x, *p) → demand, capacity, and the cost of an order."""
        return self.over_arrays(*map(self.reported.get, ("demand", "production_rate", "ordering")))

    @cached_property
    def yearly_revenue(self) -> AtPoint:
        """(x, p) → revenue a year."""
        return AtPoint([self.x, self.p], [self.reported["revenue"] / self.reported["years"]])

    @cached_property
    def _report(self) -> AtPoint:
        return AtPoint([self.x, self.p], [ca.vertcat(*self.reported.values())])

    def report(self, x: Array, values: Array) -> dict[str, float]:
        """Every reported expression at a point."""
        return dict(zip(self.reported, self._report(x, values)[0].tolist(), strict=True))


def _extension_params(m: BlockData) -> list[ParamData]:
    """The mutable Params that extensions gave a number, and that are still on the model."""
    declared = m.extension_activity.declared if hasattr(m, "extension_activity") else {}
    params = [m.find_component(name) for name, own in declared.items() if isinstance(own, Real)]
    return [param for param in params if param is not None]


def _adds_curves(m: BlockData) -> bool:
    """Whether extensions add a power or a function of the variables."""
    contribution = m.extension_activity.contribution if hasattr(m, "extension_activity") else []
    nodes = reached_from([part for _, part in contribution], through_names=False).values()
    curves = [node for node in nodes if isinstance(node, PowExpression | UnaryFunctionExpression)]
    return any(map(is_potentially_variable, curves))
