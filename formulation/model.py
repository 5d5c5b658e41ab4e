"""The Pyomo model of one case."""

from collections.abc import Mapping
from math import inf
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, Param, maximize
from pyomo.core.base.block import BlockData

from .backlog import add_backlog
from .cases import CASES
from .cash_flows import add_cash_flows
from .decisions import add_inputs, add_policy, read_ranges
from .extensions.applying import Extensions, as_functions, extended
from .extensions.slips import refuse_absent_input, refuse_frozen
from .extensions.watching import UNSHIFTED, Shift, is_being_watched
from .inputs.errors import InputError
from .integrals import Integrals
from .laws.ageing import Ageing, declare_stop_age
from .laws.flows import derive
from .laws.quadrature import PANELS
from .scenario import DECLARED, Scenario
from .stock import Cycle, add_demand, add_stock, keep_derived


class CaseModel(ConcreteModel):
    """A ConcreteModel that refuses a value for an input which it was built without."""

    def __setattr__(self, name: str, item: Any) -> None:
        if name in DECLARED and "profit" in vars(self) and not is_being_watched(self):
            refuse_absent_input(self, name, item)
        super().__setattr__(name, item)


def build_model(
    scenario: Scenario,
    case: int,
    *,
    extend: Extensions = None,
    block: BlockData | None = None,
    decide: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    refinement: int = 0,
) -> BlockData:
    """Build case 1, 2 or 3 as a plain Pyomo NLP in `price` and `cycle_time`.

    Args:
        scenario: The inputs.
        case: 1, 2 or 3.
        extend: A function, or several, called on the finished model.
        block: Build the case into this Block of your own model, without an objective.
        decide: Inputs that become variables, each with its (low, high).
        parameters: Values for the mutable Params that `extend` declares.
        refinement: From 0 to 3: how finely laws of age are integrated. `solve` raises it as needed.
    """
    if case not in CASES:
        raise InputError(f"case = {case!r}: must be 1, 2 or 3")
    if refinement not in range(len(PANELS)):
        raise InputError(f"refinement = {refinement!r}: must be from 0 to {len(PANELS) - 1}")
    functions, ranges = as_functions(extend), read_ranges(decide)

    def build(m: BlockData, shift: Shift = UNSHIFTED) -> BlockData:
        m.case = Param(initialize=case, doc=f"Case {case}: {CASES[case]} (Eq. 25)")
        add_inputs(m, scenario, ranges)
        add_policy(m, case, ranges)
        integrals = Integrals.on(m)
        add_demand(m)
        T, is_instant = (
            m.cycle_time,
            "production_rate" not in ranges and scenario.production_rate == inf,
        )
        cycle = Cycle(T, T, T, is_instant)
        if hasattr(m, "backorder_cost"):
            cycle = add_backlog(m, integrals, is_instant)
        add_stock(m, cycle, integrals)
        add_cash_flows(m, case, scenario, cycle, integrals)
        _add_limits(m, cycle)
        if block is None:
            m.objective = Objective(expr=m.profit, sense=maximize, doc="Maximise Π (Eq. 25)")
        is_weibull = hasattr(m, "deterioration_shape")
        if is_weibull and not is_instant:
            declare_stop_age(m, cycle)
        if is_weibull or functions:
            keep_derived(m)
        with extended(m, scenario, functions, parameters or {}, shift) as laws:
            if is_weibull or laws.parts:
                m.rule_refinement = Param(initialize=refinement, doc="Of the integrals over age")
                derive(Ageing(m, laws, cycle, is_weibull, refinement), integrals)
        return m

    model = build(CaseModel(name=f"acc-epq case {case}") if block is None else block)
    if functions and block is None:
        refuse_frozen(model, lambda shift: build(ConcreteModel(), shift))
    return model


def _add_limits(m: BlockData, cycle: Cycle) -> None:
    m.price_covers_cost = Constraint(expr=m.price >= m.unit_cost, doc="p ≥ c (notation)")
    m.demand_within_capacity = Constraint(
        expr=m.demand <= m.production_rate, doc="D ≤ P (assumption b)"
    )
    limits = {
        "min_price": lambda limit: m.price >= limit,
        "max_price": lambda limit: m.price <= limit,
        "min_cycle_time": lambda limit: m.cycle_time >= limit,
        "max_cycle_time": lambda limit: m.cycle_time <= limit,
        "max_lot_size": lambda limit: m.lot_size <= limit,
        # First in, first out: the oldest unit is the last one made.
        "shelf_life": lambda limit: cycle.sold_out <= m.production_time + limit,
    }
    given = [name for name in limits if hasattr(m, name)]
    m.limits = Constraint(given, doc="The scenario's limits")
    for name in given:
        m.limits[name] = limits[name](m.component(name))
