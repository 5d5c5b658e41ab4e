"""Seeded properties that hold for any scenario."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

from acc_epq.formulation import build_model
from acc_epq.runners import evaluate, generate_scenarios, solve
from acc_epq.runners.pieces.landscape import survey
from acc_epq.runners.pieces.models import Models
from acc_epq.runners.studies.families import FAMILIES
from support import in_other_money

scenarios = st.builds(
    lambda family, seed, which: generate_scenarios(2, [family], seed)[which],
    st.sampled_from(FAMILIES),
    st.integers(0, 10**6),
    st.integers(0, 1),
)


def price_in(s, markup):
    """A price at which demand is below capacity."""
    at_capacity = np.log(s.market_size / s.production_rate) / s.price_sensitivity
    return float(max(s.unit_cost, at_capacity) + markup / s.price_sensitivity)


def profit_of(scenario, case, price, cycle_time):
    model = build_model(scenario, case)
    model.price, model.cycle_time = price, cycle_time
    return pyo.value(model.profit)


@given(scenarios, st.floats(0.05, 2), st.floats(0.005, 1))
@pytest.mark.slow
def test_profit_is_continuous_across_the_cases(scenario, markup, cycle):
    price = price_in(scenario, markup)
    there = evaluate(scenario, price, cycle)
    for credit, lower in ((there.production_time, 1), (cycle, 2)):
        edge = scenario.replace(credit_period=credit)
        below, above = (profit_of(edge, case, price, cycle) for case in (lower, lower + 1))
        assert below == approx(above, abs=1e-9 * there.annual_cash_flows["revenue"])


@given(scenarios)
def test_no_feasible_policy_beats_the_optimum(scenario):
    best, rng = solve(scenario), np.random.default_rng(0)
    prices = price_in(scenario, 0) + rng.exponential(size=6000) / scenario.price_sensitivity
    cycles = np.exp(rng.uniform(np.log(1e-4), np.log(10), 6000))
    if best.status == "optimal":
        prices[:2000] = best.price * np.exp(rng.normal(0, 0.01, 2000))
        cycles[:2000] = best.cycle_time * np.exp(rng.normal(0, 0.05, 2000))
    land = survey(Models().cases(scenario), prices, cycles, {})
    feasible = np.all([slack >= 0 for slack in land.slacks.values()], axis=0)
    assume(feasible.any())
    assert best.status in ("optimal", "unprofitable")
    assert land.profit[feasible].max() <= (best.profit or 0) * (1 + 1e-10)


@given(scenarios, st.sampled_from([1e-4, 0.01, 160, 1e6]))
def test_the_money_unit_changes_nothing_else(scenario, rate):
    here, there = solve(scenario), solve(in_other_money(scenario, rate))
    assert (there.status, there.case, there.binding) == (here.status, here.case, here.binding)
    if here.status == "optimal":
        assert (there.price, there.profit) == approx(
            (here.price * rate, here.profit * rate), rel=1e-8
        )
        assert (there.cycle_time, there.lot_size) == approx(
            (here.cycle_time, here.lot_size), rel=1e-7
        )


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 160]))
def test_the_money_unit_changes_no_everyday_business(seed, rate):
    (scenario,) = generate_scenarios(1, ["everyday"], seed)
    here, there = solve(scenario), solve(in_other_money(scenario, rate))
    assert there.status == here.status != "failed"
    assert (there.profit or 0) == approx((here.profit or 0) * rate, rel=1e-8)


@given(scenarios, st.floats(0.05, 2), st.floats(0.005, 1))
def test_units_made_are_sold_or_spoil(scenario, markup, cycle):
    there = evaluate(scenario, price_in(scenario, markup), cycle)
    theta, stop = scenario.deterioration_rate, there.production_time
    surplus = scenario.production_rate - there.demand
    decayed = quad(lambda t: -surplus * np.expm1(-theta * t), 0, stop)[0]
    decayed += quad(lambda t: there.demand * np.expm1(theta * (cycle - t)), stop, cycle)[0]
    assert there.units_spoiled == approx(decayed, rel=1e-6, abs=1e-12 * there.lot_size)
    assert there.lot_size == approx(there.demand * cycle + there.units_spoiled, rel=1e-10)


@pytest.mark.parametrize("name", ["deterioration_rate", "discount_rate"])
@pytest.mark.parametrize("rate", [1e-12, 0.005, 3.0])
def test_the_forms_of_the_integrals_meet(lot, name, rate):
    below, at = (lot.replace(**{name: level}) for level in (rate - 1e-12, rate))
    for case in (1, 2, 3):
        assert profit_of(below, case, 30, 0.4) == approx(profit_of(at, case, 30, 0.4), rel=1e-9)
