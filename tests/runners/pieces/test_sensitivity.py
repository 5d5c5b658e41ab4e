"""Shadow prices and input derivatives against finite differences of re-solves."""

import operator

import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.runners import solve
from support import in_other_money

CREDIT_FOR_CASE = {1: 0.01, 2: 0.1, 3: 0.6}
FRACTIONS = ["advance_fraction", "cash_fraction", "credit_fraction"]

in_each_case = pytest.mark.parametrize("case", CREDIT_FOR_CASE)
at_each_scale = pytest.mark.parametrize("money", [1, 1e4])


@in_each_case
@at_each_scale
@pytest.mark.parametrize(
    ("relation", "level", "loosening"),
    [(operator.le, 60, 1), (operator.ge, 100, -1), (operator.eq, 100, 1)],
    ids=["upper", "lower", "equality"],
)
def test_shadow_prices(lot, case, money, relation, level, loosening):
    scenario = in_other_money(lot.replace(credit_period=CREDIT_FOR_CASE[case]), money)

    def at(level):
        def extend(m):
            m.rule = pyo.Constraint(expr=relation(m.lot_size, level))
            m.slack = pyo.Constraint(expr=m.peak_stock <= 1000)

        return solve(scenario, extend=extend, starts=2)

    best, slope = at(level), (at(level + 0.01).profit - at(level - 0.01).profit) / 0.02
    assert best.case == case
    assert best.shadow_prices["rule"] == approx(loosening * slope, rel=1e-4)
    assert best.shadow_prices["slack"] == 0


@in_each_case
@at_each_scale
@pytest.mark.parametrize(
    "limits", [{}, {"max_lot_size": 60, "max_price": 29}, {"min_cycle_time": 0.25, "min_price": 32}]
)
@pytest.mark.slow
def test_input_derivatives(lot, case, money, limits):
    scenario = in_other_money(lot.replace(mu=CREDIT_FOR_CASE[case], d=0.02, **limits), money)
    best = solve(scenario)

    def profit(name, factor):
        changes = {name: getattr(scenario, name) * factor}
        if name in FRACTIONS:  # the other two keep their ratio
            rest = (1 - changes[name]) / (1 - getattr(scenario, name))
            changes |= {
                other: getattr(scenario, other) * rest for other in FRACTIONS if other != name
            }
        return solve(scenario.replace(**changes)).profit

    assert best.case == case
    assert len(best.sensitivities) == 17 + len(limits)
    for name, derivative in best.sensitivities.items():
        elasticity = (profit(name, 1.001) - profit(name, 0.999)) / 0.002 / best.profit
        assert best.elasticities[name] == approx(elasticity, rel=1e-4, abs=1e-11), name
        assert derivative * getattr(scenario, name) / best.profit == approx(best.elasticities[name])
    for name in limits:
        sign = 1 if name.startswith("max") else -1
        assert best.shadow_prices[name] == approx(sign * best.sensitivities[name])
        assert best.shadow_prices[name] > 0


def test_the_credit_period_on_a_case_boundary(example):
    edge = example.replace(alpha=0, beta=0, tau=1, Ic=0.15, mu=0.041)
    lower, upper = (solve(edge.replace(mu=0.041 + step)).profit for step in (-1e-6, 1e-6))
    assert solve(edge).sensitivities["credit_period"] == approx((upper - lower) / 2e-6, rel=1e-4)


def test_a_repeated_constraint_is_worth_nothing_alone(lot):
    def again(m):
        m.again = pyo.Constraint(expr=m.lot_size <= 60)

    prices = solve(lot.replace(max_lot_size=60), extend=again).shadow_prices
    assert prices["again"] == prices["max_lot_size"] == 0
