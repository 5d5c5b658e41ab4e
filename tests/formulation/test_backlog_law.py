"""`m.backlog_law`: against closed forms and a constant fraction, and what it refuses."""

import math

import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import evaluate, figures, load_scenario, solve, solve_portfolio
from support import extension

SHORT = load_scenario("example-1").replace(procurement="lot", backorder_cost=4, lost_sale_cost=2)
GIVEN = SHORT.replace(λ=0, a=1000, θ=0, r=0)


def law(text):
    return extension(f"m.backlog_law = lambda wait: {text}")


@pytest.mark.parametrize("rate", [1100, 2000, math.inf])
@pytest.mark.parametrize(
    ("text", "waiting", "years_waited"),
    [
        ("1 / (1 + 10 * wait)", math.log(1.5) / 10, 0.005 - math.log(1.5) / 100),
        ("pyo.Expr_if(wait <= 0.02, 1, 0.5)", 0.035, 0.000725),
        ("1 - pyo.sqrt(wait)", 0.05 - 0.05**1.5 / 1.5, 0.00125 - 0.05**2.5 / 2.5),
    ],
)
@pytest.mark.slow
def test_the_backlog_and_its_cost(rate, text, waiting, years_waited):
    """`waiting` is ∫ b(v) dv, and `years_waited` is ∫ v·b(v) dv, up to a stockout of 0.05."""
    found = evaluate(GIVEN.replace(P=rate), cycle_time=1, stockout_time=0.05, extend=law(text))
    backlog = 1000 * waiting
    while_clearing = backlog**2 / (rate - 1000) / 2
    cost = 4 * (1000 * years_waited + while_clearing) + 2 * (50 - backlog)
    assert found.stockout_time == approx(0.05, rel=1e-12)
    assert (found.lot_size, found.cash_flows["shortage"]) == approx((950 + backlog, cost), rel=1e-7)
    assert found.fill_rate == approx(found.lot_size / 1000)


@pytest.mark.parametrize("text", ["0.99", "pyo.Expr_if(wait <= 0, 1, 0.99)", "1"])
@pytest.mark.parametrize("rate", [1500, math.inf])
@pytest.mark.slow
def test_a_constant_law_is_a_backlog_fraction(text, rate):
    scenario = SHORT.replace(P=rate, O=100)
    by_law = solve(scenario.replace(backlog_fraction=0.5), extend=law(text))
    by_input = solve(scenario.replace(backlog_fraction=1 if text == "1" else 0.99))
    assert by_law.stockout_time == approx(by_input.stockout_time, rel=1e-6) and by_law.stockout_time
    assert by_law.cash_flows == approx(by_input.cash_flows, rel=1e-6)
    assert by_law.binding == []


def test_the_stockout_may_end_where_patience_does():
    best = solve(SHORT.replace(O=100), extend=law("pyo.Expr_if(wait <= 7 / 365, 1, 0.2)"))
    capped = extension("m.cap = pyo.Constraint(expr=m.stockout_time <= 7 / 365)")
    assert best.stockout_time == approx(7 / 365)
    assert best.profit == approx(solve(SHORT.replace(O=100), extend=capped).profit, rel=1e-9)


def test_a_share_lies_between_0_and_1():
    assert solve(SHORT, extend=law("1.2 - wait")).conflict == ["backlog_law_is_a_share"]
    # With no revenue a lost sale saves money, so the stockout runs on until nobody waits.
    best = solve(GIVEN.replace(P=math.inf), extend=law("1 - 10 * wait"))
    assert (best.binding, best.stockout_time) == (["backlog_law_is_a_share"], approx(0.1, rel=1e-5))


def test_the_figure_bends_with_the_law():
    best = solve(SHORT.replace(O=300), extend=law("1 / (1 + wait)"))
    stock = figures.plot_stock(best).axes[0].lines[0].get_ydata()
    assert stock.min() == approx(-best.demand * math.log(1 + best.stockout_time), rel=1e-6)
    assert stock.max() == approx(best.peak_stock, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "pyomo:acc_epq.ipopt"])
def test_it_combines_with_an_implicit_production_time(solver):
    weibull = SHORT.replace(θ=2, deterioration_shape=2)
    best = solve(weibull, extend=law("0.999"), solver=solver)
    assert best.profit == approx(solve(weibull.replace(backlog_fraction=0.999)).profit, rel=1e-9)


@pytest.mark.parametrize(
    ("scenario", "line", "complaint"),
    [
        (load_scenario("example-1"), "m.backlog_law = lambda wait: 1", "give a backorder_cost"),
        (SHORT, "m.backlog_law = 0.9", "must be a function, as in m.backlog_law = lambda wait"),
        (SHORT, "m.backlog_fraction = lambda wait: 1", "write m.backlog_law = lambda wait"),
        (SHORT, "m.backorder_law = lambda wait: 1", "write m.backlog_law = lambda wait"),
        (SHORT, "m.backlog_law = lambda wait: 1 - m.stockout_time", "follow from it"),
        (SHORT, "m.backlog_law = lambda wait: 1 - m.lot_size / 1e4", "follow from it"),
        (SHORT, "m.backlog_law = lambda w: 1 / m.integral(lambda t, i, s: s)", "uses m.integral"),
        (SHORT, "m.backlog_law = lambda wait: pyo.floor(wait)", r"Expr_if\(wait <= x"),
    ],
)
def test_mistakes_are_refused_by_name(scenario, line, complaint):
    for rate in (1500, math.inf):
        with pytest.raises(InputError, match=complaint):
            solve(scenario.replace(P=rate), extend=extension(line))


def test_a_portfolio_refuses_it():
    with pytest.raises(InputError, match="cannot take a backlog_law"):
        solve_portfolio({"a": SHORT}, extend=extension("m.product['a'].backlog_law = lambda w: 1"))


@pytest.mark.parametrize(
    "line",
    [
        "m.demand = m.demand.expr * (1 - m.stockout_time)",
        "m.demand_law = lambda age, stock: m.demand * (1 - m.stockout_time)",
    ],
)
@pytest.mark.slow
def test_demand_may_answer_to_the_stockout_only_if_that_does_not_answer_to_it(line):
    with pytest.raises(InputError, match="uses stockout_time, which follows from it"):
        solve(SHORT, extend=extension(line))
    at_once = SHORT.replace(P=math.inf)
    assert solve(at_once, extend=extension(line)).profit < solve(at_once).profit
