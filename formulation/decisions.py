"""What is given and what is decided: each input as a Param or a Var, the price and cycle time."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo.core import Constraint, Expression, Param, Reals, Suffix, Var, log, value
from pyomo.core.base.block import BlockData

from .inputs.errors import ExtensionError, InputError, shown
from .inputs.rules import FRACTIONS, shares_of_rest
from .integrals import Regime
from .scenario import INPUTS, LONGEST_CYCLE, Scenario, by_field, inputs_in_use

CYCLE_BOUNDS = (1e-8, 1.1 * LONGEST_CYCLE)
"""Bounds that keep the equations defined. The scenario's limits are constraints within them."""
PRICE_REACH = 30
"""Prices are searched until demand has fallen by e to this power."""

_RATES = ("discount_rate", "deterioration_rate", "production_rate")
"""The inputs whose values decide the form of the equations."""

Ranges = dict[str, tuple[float, float]]


def read_ranges(decide: Mapping[str, Any] | None) -> Ranges:
    """The inputs to decide, by field, each with its lowest and highest value."""
    if not isinstance(decide or {}, Mapping):
        raise InputError(f"decide = {shown(decide)}: must map each input to (low, high)")
    ranges = {}
    for name, given in by_field(decide or {}).items():
        try:
            if name not in INPUTS:
                raise ValueError("only a numeric input can be decided")
            ends = given.split(":") if isinstance(given, str) else given
            if not (hasattr(ends, "__len__") and len(ends) == 2):
                raise ValueError("give its lowest and its highest value, as LOW:HIGH")
            low, high = map(INPUTS[name].read, ends)
            if math.isinf(high):
                raise ValueError("its highest value must be finite")
            if low > high:
                raise ValueError("the lowest value must come first")
        except ValueError as error:
            raise InputError(f"cannot decide {name} within {shown(given)}: {error}") from None
        ranges[name] = low, high
    return ranges


def add_inputs(m: BlockData, scenario: Scenario, ranges: Ranges) -> None:
    """Declare each input in use under its own name."""
    for end in (0, 1) if ranges else ():
        # The rules between inputs, such as which need which, hold for decided ones too.
        inputs = {name: ends[end] for name, ends in ranges.items() if name not in FRACTIONS}
        scenario.replace(**{n: level for n, level in inputs.items() if INPUTS[n].wider})
    given = inputs_in_use(scenario)
    decided = [name for name in FRACTIONS if name in ranges]
    for name, spec in INPUTS.items():
        doc = ", ".join(filter(None, [*spec.symbols[:1], spec.meaning.lower(), spec.unit]))
        if name in ranges:
            start = sum(ranges[name]) / 2
            m.add_component(name, Var(bounds=ranges[name], initialize=start, doc=doc))
        elif decided and name in FRACTIONS:
            m.add_component(name, Expression(doc=doc))
        elif name in given:
            guard = partial(_within_regime, name, scenario) if name in _RATES else None
            param = Param(
                initialize=given[name], mutable=True, within=Reals, validate=guard, doc=doc
            )
            m.add_component(name, param)
    if decided:
        rest = 1 - sum(m.component(name) for name in decided)
        for name, share in shares_of_rest(given, *decided).items():
            m.component(name).set_value(share * rest)
        if len(decided) > 1:
            m.fractions_sum_to_1 = Constraint(expr=rest >= 0 if len(decided) == 2 else rest == 0)


def _within_regime(name: str, scenario: Scenario, _model: BlockData, number: float) -> bool:
    """Refuse a new value of a rate for which the built expressions would be inaccurate."""
    built, needed = (Regime.of_inputs(vars(scenario) | new) for new in ({}, {name: value(number)}))
    # The overflow-safe form of Eq. 7 is also right for a slower decay.
    has_same_integrals = needed in (built, built._replace(fast_decay=False))
    if not has_same_integrals or math.isinf(value(number)) != math.isinf(getattr(scenario, name)):
        raise ExtensionError(
            f"{name} = {value(number):g} needs another form of the equations than this "
            f"model was built with; set it in the scenario, as in scenario.replace({name}=...)"
        )
    return True


def add_policy(m: BlockData, case: int, ranges: Ranges) -> None:
    """Declare the price and the cycle time. The price's range holds whatever else is decided."""
    inputs = {name: m.component(name) for name in INPUTS if hasattr(m, name)}
    within_capacity, unit = _price_scale(inputs, ranges)
    start = initial_policy({name: value(part) for name, part in inputs.items()}, case, ranges)
    m.price = Var(
        bounds=(0, within_capacity + PRICE_REACH * unit),
        initialize=start["price"],
        doc="p, money a unit (decision, Eq. 25)",
    )
    m.cycle_time = Var(
        bounds=CYCLE_BOUNDS, initialize=start["cycle_time"], doc="T, years (decision, Eq. 25)"
    )


def initial_policy(inputs: Mapping[str, float], case: int, ranges: Ranges) -> dict[str, float]:
    """The price and cycle time that a new model of these inputs holds."""
    within_capacity, unit = _price_scale(inputs, ranges)
    inputs = {**inputs, **{name: sum(ends) / 2 for name, ends in ranges.items()}}
    cycle = inputs["credit_period"] * {1: 4, 2: 1.5, 3: 0.5}[case] or 0.1
    return {
        "price": within_capacity + unit / 2,
        "cycle_time": max(min(cycle, inputs["max_cycle_time"]), CYCLE_BOUNDS[0]),
    }


def _price_scale(inputs: Mapping[str, Any], ranges: Ranges) -> tuple[Any, Any]:
    """A price that covers cost and keeps demand within capacity; and 1/λ."""

    def at(end: int, name: str) -> Any:
        return ranges[name][end] if name in ranges else inputs.get(name, 0)

    unit = 1 / at(0, "price_sensitivity")
    floor = at(1, "unit_cost") + at(1, "min_price")
    return floor + unit * log(1 + at(1, "market_size") / at(0, "production_rate")), unit


def far_price(scenario: Scenario) -> float:
    """Beyond any price worth searching, whatever the demand curve."""
    return 1e9 * max(scenario.unit_cost, scenario.min_price or 0)


def mark_defined(m: BlockData, variable: Var, equality: Constraint) -> None:
    """Note that a variable is no free choice, so that a solver may work it out and drop it."""
    if m.component("defined_by") is None:
        m.defined_by = Suffix(direction=Suffix.LOCAL, datatype=None)
    m.defined_by[variable] = equality
