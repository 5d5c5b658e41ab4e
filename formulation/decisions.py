"""What is given and what is decided: each input as a Param or a Var, the price and cycle time."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo.core import Constraint, Expression, Param, Reals, Suffix, Var, log, value
from pyomo.core.base.block import BlockData

from .given_demand import GIVEN_PRICE, given_price, has_given_demand
from .inputs.errors import ExtensionError, InputError, shown
from .inputs.rules import FRACTIONS, shares_of_rest
from .integrals import Expr, Regime
from .scenario import INPUTS, LONGEST_CYCLE, Scenario, by_field, demand_is_given, inputs_in_use

CYCLE_BOUNDS = (1e-8, 1.1 * LONGEST_CYCLE)
"""Bounds that keep the equations defined. The scenario's limits are constraints within them."""
PRICE_REACH = 30
"""Prices are searched until demand has fallen by e to this power."""

_OF_THE_FORM = ("discount_rate", "deterioration_rate", "production_rate", "price_sensitivity")
"""The inputs whose values decide the form of the equations."""

_START_IN_CREDIT_PERIODS = {1: 4, 2: 1.5, 3: 0.5}
"""For each case, a cycle time that is likely to fall in it."""

Ranges = dict[str, tuple[float, float]]
"""For each input that is decided, its lowest and highest value."""


def read_ranges(decide: Mapping[str, object] | None) -> Ranges:
    """The inputs to decide, by field, each with its lowest and highest value."""
    if not isinstance(decide or {}, Mapping):
        raise InputError(f"decide = {shown(decide)}: must map each input to (low, high)")
    ranges = {}
    for name, given in by_field(decide or {}).items():
        try:
            ranges[name] = _read_range(name, given)
        except ValueError as error:
            raise InputError(f"cannot decide {name} within {shown(given)}: {error}") from None
    return ranges


def _read_range(name: str, given: Any) -> tuple[float, float]:
    """A pair, or the text LOW:HIGH, as two values of an input. A ValueError says why not."""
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
    if name == "price_sensitivity" and low == 0:
        raise ValueError("0 means a given demand, which is another model; start above it")
    return low, high


def add_inputs(m: BlockData, scenario: Scenario, ranges: Ranges) -> None:
    """Declare each input in use under its own name."""
    _check_wider_ranges(scenario, ranges)
    if demand_is_given(scenario) and "price_sensitivity" in ranges:
        raise InputError("cannot decide price_sensitivity where it is 0, for a given demand")
    given = inputs_in_use(scenario)
    decided_fractions = [name for name in FRACTIONS if name in ranges]
    for name, spec in INPUTS.items():
        doc = ", ".join(filter(None, [*spec.symbols[:1], spec.meaning.lower(), spec.unit]))
        if name in ranges:
            middle = sum(ranges[name]) / 2
            m.add_component(name, Var(bounds=ranges[name], initialize=middle, doc=doc))
        elif decided_fractions and name in FRACTIONS:
            m.add_component(name, Expression(doc=doc))
        elif name in given:
            guard = partial(_within_regime, name, scenario) if name in _OF_THE_FORM else None
            param = Param(
                initialize=given[name], mutable=True, within=Reals, validate=guard, doc=doc
            )
            m.add_component(name, param)
    if decided_fractions:
        _share_the_rest(m, given, decided_fractions)


def _check_wider_ranges(scenario: Scenario, ranges: Ranges) -> None:
    """The rules between inputs, such as which need which, hold at both ends of a range too."""
    wider = {name: ends for name, ends in ranges.items() if INPUTS[name].wider}
    if wider:
        scenario.replace(**{name: low for name, (low, _) in wider.items()})
        scenario.replace(**{name: high for name, (_, high) in wider.items()})


def _share_the_rest(m: BlockData, given: Mapping[str, float], decided: list[str]) -> None:
    """The fractions that are not decided make up what the decided ones leave."""
    rest = 1 - sum(m.component(name) for name in decided)
    for name, share in shares_of_rest(given, *decided).items():
        m.component(name).set_value(share * rest)
    if len(decided) == 2:
        m.fractions_sum_to_1 = Constraint(expr=rest >= 0)
    elif len(decided) == 3:
        m.fractions_sum_to_1 = Constraint(expr=rest == 0)


def _within_regime(name: str, scenario: Scenario, _model: BlockData, number: float) -> bool:
    """Refuse a new value of an input for which the built expressions would not hold."""
    level = value(number)
    built = Regime.of_inputs(vars(scenario))
    needed = Regime.of_inputs(vars(scenario) | {name: level})
    # The overflow-safe form of Eq. 7 is also right for a slower decay.
    has_same_integrals = needed in (built, built._replace(fast_decay=False))
    before = getattr(scenario, name)
    has_same_delivery = math.isinf(level) == math.isinf(before)
    has_same_demand = name != "price_sensitivity" or (level == 0) == (before == 0)
    if not (has_same_integrals and has_same_delivery and has_same_demand):
        raise ExtensionError(
            f"{name} = {level:g} needs another form of the equations than this "
            f"model was built with; set it in the scenario, as in scenario.replace({name}=...)"
        )
    return True


def add_policy(m: BlockData, case: int, ranges: Ranges) -> None:
    """Declare the price and the cycle time. The price's range holds whatever else is decided."""
    inputs = {name: m.component(name) for name in INPUTS if hasattr(m, name)}
    start = initial_policy({name: value(part) for name, part in inputs.items()}, case, ranges)
    m.price = Var(
        bounds=(0, None), initialize=start["price"], doc="p, money a unit (decision, Eq. 25)"
    )
    m.cycle_time = Var(
        bounds=CYCLE_BOUNDS, initialize=start["cycle_time"], doc="T, years (decision, Eq. 25)"
    )
    if has_given_demand(m):
        doc = "max_price, or else the higher of c and min_price"
        m.add_component(GIVEN_PRICE, Constraint(expr=m.price == given_price(inputs), doc=doc))
    else:
        within_capacity, unit = _price_scale(inputs, ranges)
        m.price.setub(within_capacity + PRICE_REACH * unit)


def initial_policy(inputs: Mapping[str, float], case: int, ranges: Ranges) -> dict[str, float]:
    """The price and cycle time that a new model of these inputs holds."""
    inputs = {**inputs, **{name: sum(ends) / 2 for name, ends in ranges.items()}}
    if inputs["price_sensitivity"] == 0:
        price = value(given_price(inputs))
    else:
        within_capacity, unit = _price_scale(inputs, ranges)
        price = within_capacity + unit / 2
    cycle = inputs["credit_period"] * _START_IN_CREDIT_PERIODS[case] or 0.1
    return {
        "price": price,
        "cycle_time": max(min(cycle, inputs["max_cycle_time"]), CYCLE_BOUNDS[0]),
    }


def _price_scale(inputs: Mapping[str, Expr], ranges: Ranges) -> tuple[Expr, Expr]:
    """A price that covers cost and keeps demand within capacity; and 1/λ.

    Each decided input is taken at the end of its range that makes these largest.
    """

    def lowest(name: str) -> Expr:
        return ranges[name][0] if name in ranges else inputs[name]

    def highest(name: str) -> Expr:
        return ranges[name][1] if name in ranges else inputs.get(name, 0)

    unit = 1 / lowest("price_sensitivity")
    floor = highest("unit_cost") + highest("min_price")
    return floor + unit * log(1 + highest("market_size") / lowest("production_rate")), unit


def far_price(scenario: Scenario) -> float:
    """Beyond any price worth searching, whatever the demand curve."""
    return 1e9 * max(scenario.unit_cost, scenario.min_price or 0)


def mark_defined(m: BlockData, variable: Var, equality: Constraint) -> None:
    """Note that a variable is no free choice, so that a solver may work it out and drop it."""
    if m.component("defined_by") is None:
        m.defined_by = Suffix(direction=Suffix.LOCAL, datatype=None)
    m.defined_by[variable] = equality
