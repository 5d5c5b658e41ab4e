"""`peak_stock` is the highest stock of the cycle, wherever that falls."""

import math

import pyomo.environ as pyo
import pytest
from metamorphic.playback import play_back
from pytest import approx

from acc_epq.formulation import build_model
from acc_epq.runners import evaluate, solve
from support import need, recipe, stating

EARLY_PEAK = {"P": 600, "O": 600, "theta": 2, "deterioration_shape": 3}
AT_30 = {"min_price": 30, "max_price": 30}
slow = pytest.mark.slow


def policy(cycle_time):
    return AT_30 | {"min_cycle_time": cycle_time, "max_cycle_time": cycle_time}


@pytest.mark.parametrize(
    ("inputs", "laws"),
    [
        ({"theta": 2, "deterioration_shape": 2}, {}),
        ({"theta": 1.5, "deterioration_shape": 5, "backorder_cost": 50}, {}),
        pytest.param({}, {"decay_law": lambda m: lambda age: 12 * age}, marks=slow),
        ({}, {"decay_law": lambda m: lambda age: pyo.Expr_if(age <= 0.3, 0, 6)}),
        ({"theta": 2}, {"demand_law": lambda m: lambda age, stock: m.demand * (1 + age / 3)}),
        ({"P": math.inf}, {"decay_law": lambda m: lambda age: pyo.Expr_if(age <= 0.2, -4, 1)}),
        pytest.param({"P": math.inf}, {"decay_law": lambda m: lambda age: 9 * age - 4}, marks=slow),
    ],
    ids=["weibull", "backorders", "rising decay", "a step", "rising demand", "growth", "fattening"],
)
@pytest.mark.slow
def test_the_peak_is_that_of_a_simulation(lot, inputs, laws):
    scenario = lot.replace(**{"P": 600, "c": 1} | inputs, **policy(0.9))
    best = solve(scenario, extend=stating(**laws))
    assert best.peak_stock == approx(play_back(best)[0]["peak_stock"], rel=1e-6)
    stock_at_stop = best.model.derived_forms["peak_stock"]
    assert pyo.value(stock_at_stop) == approx(best.peak_stock, rel=1e-9)


@pytest.mark.slow
def test_a_cap_holds_where_stock_peaks_before_production_stops(lot):
    best = solve(lot.replace(**EARLY_PEAK, **AT_30), extend=recipe("cold_room"))
    assert (best.profit, best.peak_stock) == approx((6047.5888, 25), rel=1e-8)
    assert play_back(best)[0]["peak_stock"] == approx(25, rel=1e-7)


def test_a_cap_may_bind_at_a_break_point_and_at_the_end_of_production(lot):
    """Stock is then level in between, where θ·25 = P − D."""

    def fresh_then_fast(m):
        m.decay_law = lambda age: pyo.Expr_if(age <= 0.25, 0, 4)

    scenario = lot.replace(P=800, O=300, c=5)
    best = solve(scenario, extend=[fresh_then_fast, recipe("cold_room")])
    assert (best.status, best.demand, best.peak_stock) == ("optimal", approx(700), approx(25))


@slow
def test_the_built_model_gives_another_solver_the_same_peak(lot):
    need("pyomo:pounce")
    scenario = lot.replace(**EARLY_PEAK, **AT_30)
    m = build_model(scenario, 1, extend=recipe("cold_room"))
    pyo.SolverFactory("pounce").solve(m)
    there = evaluate(scenario, m.price.value, m.cycle_time.value)
    assert (there.profit, there.peak_stock) == approx((6047.5888, 25), rel=1e-5)
