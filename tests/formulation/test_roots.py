"""Laws with a root or a pole at age 0 or at a break point, against SciPy's quadrature."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.integrate import quad

from acc_epq.formulation import InputError
from acc_epq.runners import evaluate, solve
from support import recipe, stating

CYCLE = 0.3
slow = pytest.mark.slow


def spoiled_at_once(demand, hazard):
    """Of a lot that arrives at once: each unit sold at an age needs e^H made."""
    lost = quad(lambda age: math.expm1(hazard(age)), 0, CYCLE, points=[0.1], epsrel=1e-11)
    return demand * lost[0]


@pytest.mark.parametrize("shape", [0.5, 0.8, pytest.param(0.2, marks=slow)])
def test_weibulls_law_on_a_lot_that_arrives_at_once(lot, shape):
    there = evaluate(lot.replace(P=math.inf, theta=0.5, deterioration_shape=shape), 30, CYCLE)
    expected = spoiled_at_once(there.demand, lambda age: (0.5 * age) ** shape)
    assert there.units_spoiled == approx(expected, rel=1e-6)


@pytest.mark.parametrize("shape", [0.3, 0.5])
@pytest.mark.slow
def test_weibulls_law_with_a_finite_rate_needs_no_refinement(lot, shape):
    m = solve(lot.replace(theta=2, deterioration_shape=shape)).model
    assert m.rule_refinement.value == 0


@pytest.mark.parametrize("delay", [0, 0.1])
@pytest.mark.parametrize("shape", [0.3, *(pytest.param(k, marks=slow) for k in (0.5, 1.5))])
@pytest.mark.slow
def test_weibulls_law_stated_with_a_delay(lot, shape, delay):
    def extend(m):
        m.shape = pyo.Param(initialize=shape, mutable=True)
        m.delay = pyo.Param(initialize=delay, mutable=True)
        m.decay_law = lambda age: pyo.Expr_if(
            age <= m.delay, 0, 0.4 * m.shape * (age - m.delay) ** (m.shape - 1)
        )

    there = evaluate(lot.replace(P=math.inf), 30, CYCLE, extend=extend)
    expected = spoiled_at_once(there.demand, lambda age: 0.4 * max(age - delay, 0) ** shape)
    assert there.units_spoiled == approx(expected, rel=1e-6)


@pytest.mark.slow
def test_a_root_that_ends_at_a_break_point(lot):
    cooling = stating(
        decay_law=lambda m: lambda age: pyo.Expr_if(age <= 0.1, 15 * pyo.sqrt(0.1 - age), 0)
    )
    there = evaluate(lot.replace(P=math.inf), 30, CYCLE, extend=cooling)
    expected = spoiled_at_once(there.demand, lambda age: 10 * (0.1**1.5 - max(0.1 - age, 0) ** 1.5))
    assert there.units_spoiled == approx(expected, rel=1e-6)


def power_pattern(index):
    return stating(
        demand_law=lambda m: (
            lambda age, stock: m.demand / index * (age / m.cycle_time) ** (1 / index - 1)
        )
    )


@pytest.mark.parametrize("index", [0.7, 2, pytest.param(4, marks=slow)])
@pytest.mark.slow
def test_the_power_demand_pattern_is_the_textbooks(lot, index):
    """The mean stock is Q/(n + 1)."""
    plain = lot.replace(P=math.inf, theta=0, r=0, Ic=0, Ie=0, min_price=30, max_price=30)
    best = solve(plain, extend=power_pattern(index))
    expected = math.sqrt((index + 1) * plain.order_cost * best.demand / plain.holding_cost)
    assert best.lot_size == approx(expected, rel=1e-6)


@pytest.mark.parametrize("inputs", [{}, {"P": math.inf, "backorder_cost": 4}])
def test_a_pole_of_demand_that_nothing_could_meet_is_refused(lot, inputs):
    with pytest.raises(InputError, match="infinite at age 0"):
        solve(lot.replace(**inputs), extend=power_pattern(2))


def test_the_optimum_under_weibulls_law_with_an_infinite_rate(lot):
    best = solve(lot.replace(P=math.inf, deterioration_shape=0.5))
    assert best.profit == approx(8462.8999, rel=1e-8)


@slow
def test_the_optimum_under_a_late_root(lot):
    late = stating(
        decay_law=lambda m: lambda age: pyo.Expr_if(age > 0.15, 1.2 * (age - 0.15) ** 0.5, 0)
    )
    assert solve(lot.replace(order_cost=200), extend=late).profit == approx(8097.6508, rel=1e-8)


@pytest.mark.slow
def test_a_loss_is_checked_for_accuracy_like_a_profit(lot):
    fading = stating(demand_law=lambda m: lambda age, stock: m.demand * pyo.exp(-120 * age))
    cash = {"alpha": 0, "beta": 1, "tau": 0, "mu": 0}
    scenario = lot.replace(P=math.inf, min_cycle_time=1, order_cost=50, **cash)
    assert solve(scenario, extend=fading).profit == approx(24.0772, rel=3e-6)


@slow
def test_a_loss_under_fast_ageing_is_still_an_answer(lot):
    scenario = lot.replace(theta=2, deterioration_shape=3, order_cost=20_000)
    assert solve(scenario).status == "unprofitable"


@slow
def test_an_ordering_that_contradicts_itself_is_empty(lot):
    laws = [recipe("laws/fresh_period"), recipe("laws/markdown_time")]
    best = solve(lot.replace(P=math.inf, backorder_cost=6), extend=laws)
    assert best.profit == approx(8584.7255, rel=1e-7)
