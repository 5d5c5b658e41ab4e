"""One case of the model, compiled with everything that a result reports."""

import re
from functools import cached_property
from numbers import Real

import casadi as ca
import numpy as np
from pyomo.core import is_potentially_variable
from pyomo.core.base.block import BlockData
from pyomo.core.expr import PowExpression, UnaryFunctionExpression

from ...formulation.cash_flows import CASH_FLOWS
from ...formulation.extensions.contribution import added_cash_flows, added_expressions
from ...formulation.extensions.dependence import reached_from
from ...formulation.scenario import INPUTS, Scenario, beyond_the_paper
from ...formulation.stock import SALES
from ..nlp.compiler.program import Program
from ..nlp.numeric import Array, AtPoint, OverArrays
from ..solution import QUANTITIES

GUARDS = (
    *("price.ub", "cycle_time.lb", "cycle_time.ub", "price.lb", "demand_not_negative"),
    *("backlog_share.lb", "backlog_share.ub"),
)
"""Conditions that only keep the search finite."""


class CaseProgram(Program):
    """A model from `build_model`. `inputs` names its parameters, the scenario's first."""

    def __init__(self, m: BlockData, scenario: Scenario) -> None:
        self.case: int = m.case.value
        self.activity = getattr(m, "extension_activity", None)
        names = self.activity.ours if self.activity else m.component_map()
        ours = {name: m.component(name) for name in names}
        given = [ours[name] for name in INPUTS if name in ours and not ours[name].is_constant()]
        theirs = self.activity.declared if self.activity else ()
        own_params = [m.find_component(name) for name in theirs if isinstance(theirs[name], Real)]
        policy = [ours[name] for name in ("price", "cycle_time", "backlog_share") if name in ours]
        is_wider = bool(beyond_the_paper(scenario)) or "stockout_time" in ours
        self.flows = [name for name in CASH_FLOWS if name != "shortage" or is_wider]
        added = {"added_cash_flows": added_cash_flows(m), "expressions": added_expressions(m)}
        self.groups = {group: list(named) for group, named in added.items()}
        """The names in those fields of a result; `reported` has each as group.name."""
        shown = (*QUANTITIES, *self.flows, "stockout_time", "production_rate")
        super().__init__(
            m,
            first=[*policy, *given, *filter(lambda param: param is not None, own_params)],
            reported={name: ours.get(name, 0) for name in shown}
            | {name: ours.get(name, np.nan) for name in SALES}
            | {"years": ours.get("annuity_factor", m.cycle_time)},
            observed={"integration_error": ours.get("integration_error", 0)}
            | {f"{group}.{name}": e for group in added for name, e in added[group].items()},
        )
        self.inputs = [param.name for param in self.params]
        self.added = [name for name in self.column if name not in [v.name for v in policy]]
        """The variables beyond the policy: decided inputs, and those of extensions."""
        is_instant = scenario.production_rate == np.inf
        self.is_papers = not (self.activity or self.added or is_wider or is_instant)
        self.is_integrated = "integration_error" in ours
        """Whether laws of age are integrated numerically."""
        self.has_demand_law = hasattr(m, "demand_law")
        theirs = (part for _, part in self.activity.contribution) if self.activity else ()
        self.may_ripple = any(map(_is_curved, reached_from(theirs, through_names=False).values()))
        """Whether an extension adds powers or functions, which can make peaks of any width."""
        short = r"^limits\[(\w+)\]$|^(demand_law_\w+)\[\d+\]$"
        self.names = np.array([re.sub(short, r"\1\2", name) for name in self.names])
        if self.has_demand_law:
            return
        # Where D = P no stock is held. Rounding would leave specks of either sign.
        at_capacity = (
            ca.fabs(self.reported["demand"] / self.reported["production_rate"] - 1) <= 1e-13
        )
        of_stock = ["peak_stock", "units_spoiled", "holding", "stockout_time"]
        for name in of_stock + ["procurement"] * (scenario.procurement == "paper"):
            self.reported[name] = ca.if_else(at_capacity, 0, self.reported[name])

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

    def reports(self, x: Array, values: Array) -> Array:
        """The reported expressions, along the last axis, at a point or at a table of them."""
        return self._report(x, values)[0]

    def report(self, x: Array, values: Array) -> dict[str, float]:
        """Every reported expression at a point."""
        return dict(zip(self.reported, self.reports(x, values).tolist(), strict=True))


def _is_curved(node: object) -> bool:
    is_function = isinstance(node, PowExpression | UnaryFunctionExpression)
    return is_function and is_potentially_variable(node)
