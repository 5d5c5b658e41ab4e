"""The Pyomo model of one case."""

from collections.abc import Mapping
from math import inf

from pyomo.core import ConcreteModel, Constraint, Objective, Param, maximize
from pyomo.core.base.block import BlockData

from .backlog import add_backlog
from .cases import CASES
from .cash_flows import add_cash_flows
from .decisions import add_inputs, add_policy, read_ranges
from .extensions.activity import UNSHIFTED, StartShift
from .extensions.applying import Extensions, as_functions, extended
from .extensions.mistakes import refuse_absent_input, refuse_frozen
from .extensions.watching import is_being_watched
from .given_demand import has_given_demand
from .inputs.errors import InputError
from .integrals import Integrals
from .laws.ageing import declare_stop_age
from .laws.derivation import derive_from_laws
from .laws.quadrature import PANELS
from .scenario import DECLARED, Scenario
from .stock import Cycle, add_demand, add_stock, make_closed_forms_replaceable


class CaseModel(ConcreteModel):
    """A ConcreteModel that refuses a value for an input which it was built without."""

    def __setattr__(self, name: str, item: object) -> None:
        is_finished = "profit" in vars(self) and not is_being_watched(self)
        if is_finished and name in DECLARED:
            refuse_absent_input(self, name, item)
        super().__setattr__(name, item)

    def __getattr__(self, name: str) -> object:
        if name == "integral":
            raise AttributeError("m.integral exists only within a function given as extend")
        return super().__getattr__(name)


def build_model(  # noqa: PLR0913
    scenario: Scenario,
    case: int,
    *,
    extend: Extensions = None,
    block: BlockData | None = None,
    decide: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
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

    Returns:
        The model, or the block. Each input is a mutable Param under its own name, and each
        quantity and cash flow a named Expression whose `doc` gives the paper's equation.

    Raises:
        InputError: An argument is wrong, or an extension does what the model cannot follow.

    Example:
        >>> from acc_epq import load_scenario
        >>> model = build_model(load_scenario("example-1"), case=2)
        >>> model.price, model.cycle_time = 30, 0.2
        >>> round(model.profit(), 2)
        12867.4
    """
    if case not in CASES:
        raise InputError(f"case = {case!r}: must be 1, 2 or 3")
    if refinement not in range(len(PANELS)):
        raise InputError(f"refinement = {refinement!r}: must be from 0 to {len(PANELS) - 1}")
    functions = as_functions(extend)
    ranges = read_ranges(decide)
    is_instant = scenario.production_rate == inf and "production_rate" not in ranges

    def build(m: BlockData, shift: StartShift = UNSHIFTED) -> BlockData:
        m.case = Param(initialize=case, doc=f"Case {case}: {CASES[case]} (Eq. 25)")
        add_inputs(m, scenario, ranges)
        add_policy(m, case, ranges)
        integrals = Integrals.on(m)
        add_demand(m)
        if hasattr(m, "backorder_cost"):
            cycle = add_backlog(m, integrals, is_instant, is_extended=bool(functions))
        else:
            cycle = Cycle(m.cycle_time, m.cycle_time, m.cycle_time, is_instant)
        add_stock(m, cycle, integrals)
        add_cash_flows(m, case, scenario, cycle, integrals)
        _add_limits(m, cycle)
        if block is None:
            m.objective = Objective(expr=m.profit, sense=maximize, doc="Maximise Π (Eq. 25)")
        is_weibull = hasattr(m, "deterioration_shape")
        if is_weibull and not is_instant:
            declare_stop_age(m, cycle)
        if is_weibull or functions:
            make_closed_forms_replaceable(m)
        with extended(m, scenario, functions, parameters or {}, shift) as laws:
            if laws.follow_the_stock or laws.backlog:
                derive_from_laws(m, laws, cycle, integrals, refinement)
        return m

    model = build(CaseModel(name=f"acc-epq case {case}") if block is None else block)
    if functions and block is None:
        refuse_frozen(model, lambda shift: build(ConcreteModel(), shift))
    return model


def _add_limits(m: BlockData, cycle: Cycle) -> None:
    limits = {}
    if not has_given_demand(m):
        m.price_covers_cost = Constraint(expr=m.price >= m.unit_cost, doc="p ≥ c (notation)")
        limits["min_price"] = lambda limit: m.price >= limit
        limits["max_price"] = lambda limit: m.price <= limit
    m.demand_within_capacity = Constraint(
        expr=m.demand <= m.production_rate, doc="D ≤ P (assumption b)"
    )
    limits |= {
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
