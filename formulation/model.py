"""The Pyomo model of one case."""

from functools import partial

from pyomo.core import ConcreteModel, Constraint, Objective, Param, Reals, Var, log, maximize, value
from pyomo.core.base.block import BlockData

from .equations import CASES, add_case_constraints, add_equations
from .errors import InputError
from .extension import Extensions, apply_extensions
from .integrals import Integrals, Regime
from .scenario import INPUTS, LIMITS, LONGEST_CYCLE, Scenario

CYCLE_BOUNDS = (1e-8, 1.1 * LONGEST_CYCLE)
"""Bounds that keep the equations defined. The scenario's limits are constraints within them."""
PRICE_REACH = 30
"""Prices are searched until demand has fallen by e to this power."""


def build_model(
    scenario: Scenario, case: int, *, extend: Extensions = None, block: BlockData | None = None
) -> BlockData:
    """Build case 1, 2 or 3 as a plain Pyomo NLP in `price` and `cycle_time`.

    `extend` is a function, or several, called on the finished model. With `block`, the case is
    built into that Block of your own model, without an objective.
    """
    if case not in CASES:
        raise InputError(f"case = {case!r}: must be 1, 2 or 3")
    m = ConcreteModel(name=f"acc-epq case {case}") if block is None else block
    regime = Regime.of(scenario.discount_rate, scenario.deterioration_rate)
    m.case = Param(initialize=case, doc=f"Case {case}: {CASES[case]} (Eq. 25)")
    _add_inputs(m, scenario, regime)
    _add_decisions(m, case)
    integrals = Integrals(m.discount_rate, m.deterioration_rate, regime)
    add_equations(m, case, scenario.procurement, integrals)
    add_case_constraints(m, case)
    _add_limits(m)
    if block is None:
        m.objective = Objective(expr=m.profit, sense=maximize, doc="Maximise Π (Eq. 25)")
    apply_extensions(m, extend)
    return m


def _add_inputs(m: BlockData, scenario: Scenario, regime: Regime) -> None:
    for name, spec in INPUTS.items():
        if (number := getattr(scenario, name)) is None:
            continue
        is_rate = name in ("discount_rate", "deterioration_rate")
        param = Param(
            initialize=number,
            mutable=True,
            within=Reals,
            validate=_RegimeGuard(name, scenario, regime) if is_rate else None,
            doc=", ".join(filter(None, [*spec.symbols[:1], spec.meaning.lower(), spec.unit])),
        )
        m.add_component(name, param)


class _RegimeGuard:
    """Refuses a new value of a rate for which the built expressions would be inaccurate."""

    def __init__(self, name: str, scenario: Scenario, regime: Regime) -> None:
        self.name, self.regime = name, regime
        self.regime_with = partial(
            Regime.of,
            discount_rate=scenario.discount_rate,
            deterioration_rate=scenario.deterioration_rate,
        )

    def __call__(self, _model: BlockData, number: float) -> bool:
        needed = self.regime_with(**{self.name: value(number)})
        # The overflow-safe form of Eq. 7 is also right for a slower decay.
        if needed not in (self.regime, self.regime._replace(fast_decay=False)):
            raise InputError(
                f"{self.name} = {value(number):g} needs another form of the equations than this "
                f"model was built with; build it from scenario.replace({self.name}=...)"
            )
        return True


def _add_decisions(m: BlockData, case: int) -> None:
    floor = m.unit_cost + getattr(m, "min_price", 0)
    within_capacity = floor + log(1 + m.market_size / m.production_rate) / m.price_sensitivity
    ceiling = within_capacity + PRICE_REACH / m.price_sensitivity
    price = value(within_capacity + 0.5 / m.price_sensitivity)
    cycle = value(m.credit_period) * {1: 4, 2: 1.5, 3: 0.5}[case] or 0.1
    m.price = Var(bounds=(0, ceiling), initialize=price, doc="p, money a unit (decision, Eq. 25)")
    m.cycle_time = Var(
        bounds=CYCLE_BOUNDS,
        initialize=max(min(cycle, value(m.max_cycle_time)), CYCLE_BOUNDS[0]),
        doc="T, years (decision, Eq. 25)",
    )


def _add_limits(m: BlockData) -> None:
    m.price_covers_cost = Constraint(expr=m.price >= m.unit_cost, doc="p ≥ c (notation)")
    m.demand_within_capacity = Constraint(
        expr=m.demand <= m.production_rate, doc="D ≤ P (assumption b)"
    )
    given = [name for name in LIMITS if hasattr(m, name)]
    m.limits = Constraint(given, doc="The scenario's limits on p, T and Q")
    for name in given:
        side, quantity = name.split("_", 1)
        level, limit = m.component(quantity), m.component(name)
        m.limits[name] = level >= limit if side == "min" else level <= limit
