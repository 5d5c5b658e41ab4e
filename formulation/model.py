"""The Pyomo model of one case."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, Param, maximize
from pyomo.core.base.block import BlockData

from .ageing import add_ageing, weibull
from .backlog import add_backlog
from .cases import CASES
from .cash_flows import add_cash_flows
from .decisions import add_inputs, add_policy, read_ranges
from .errors import InputError
from .extension import Extensions, apply_extensions, as_functions
from .integrals import Integrals
from .scenario import Scenario
from .slips import refuse_frozen
from .stock import Cycle, add_demand, add_stock
from .watching import UNSHIFTED, Shift


def build_model(
    scenario: Scenario,
    case: int,
    *,
    extend: Extensions = None,
    block: BlockData | None = None,
    decide: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> BlockData:
    """Build case 1, 2 or 3 as a plain Pyomo NLP in `price` and `cycle_time`.

    Args:
        scenario: The inputs.
        case: 1, 2 or 3.
        extend: A function, or several, called on the finished model.
        block: Build the case into this Block of your own model, without an objective.
        decide: Inputs that become variables, each with its (low, high).
        parameters: Values for the mutable Params that `extend` declares.
    """
    if case not in CASES:
        raise InputError(f"case = {case!r}: must be 1, 2 or 3")
    functions, ranges = as_functions(extend), read_ranges(decide)

    def build(m: BlockData, shift: Shift = UNSHIFTED) -> BlockData:
        m.case = Param(initialize=case, doc=f"Case {case}: {CASES[case]} (Eq. 25)")
        add_inputs(m, scenario, ranges)
        add_policy(m, case, ranges)
        integrals = Integrals.on(m)
        add_demand(m)
        T = m.cycle_time
        cycle = add_backlog(m, integrals) if hasattr(m, "backorder_cost") else Cycle(T, T, T)
        add_stock(m, cycle, integrals)
        age = partial(add_ageing, m, cycle=cycle, integrals=integrals)
        if hasattr(m, "deterioration_shape"):
            age(weibull(m.deterioration_rate, m.deterioration_shape))
        add_cash_flows(m, case, scenario, cycle, integrals)
        _add_limits(m, cycle)
        if block is None:
            m.objective = Objective(expr=m.profit, sense=maximize, doc="Maximise Π (Eq. 25)")
        apply_extensions(m, scenario, functions, parameters or {}, age, shift)
        return m

    model = build(ConcreteModel(name=f"acc-epq case {case}") if block is None else block)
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
