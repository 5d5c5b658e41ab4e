"""`m.integral`: against closed forms, against the paper's own terms, and what it refuses."""

import math

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import evaluate, load_scenario, run_batch, solve, solve_portfolio
from acc_epq.runners.figures import plot_stock
from acc_epq.runners.run import Run
from support import extension, recipe

PLAIN = load_scenario("example-1").replace(λ=0, a=1000, P=2000, θ=0, procurement="lot")
"""In a cycle of 0.2, stock rises to 100 at t = 0.1. With a stockout of 0.04, t_b is 0.04 too."""


def integral(arguments, scenario=PLAIN, before="pass", **policy):
    stated = extension(f"{before}; m.it = pyo.Expression(expr=m.integral({arguments}))")
    return evaluate(scenario, cycle_time=0.2, extend=stated, **policy).expressions["it"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("lambda t, stock, sales: stock", 10),
        ("lambda t, stock, sales: 1, -3, 5", 0.2),
        ("lambda t, stock, sales: 1, end=math.inf", 0.2),
        ("lambda t, stock, sales: stock, start=0.15", 1.25),
        ("lambda t, stock, sales: stock, start=0.05, end=0.15", 7.5),
        ("lambda t, stock, sales: stock, start=0.15, end=0.05", 0),
        ("lambda t, stock, sales: stock, start=0.05, end=0.05", 0),
        ("lambda t, stock, sales: stock, start=0.2", 0),
        ("lambda t, stock, sales: stock, end=0", 0),
        ("lambda t, stock, sales: stock, end=m.production_time", 5),
        ("lambda t, stock, sales: stock, m.production_time, m.credit_period", 0),
        ("lambda t, stock, sales: stock, start=m.credit_period, end=m.cycle_time", 5),
        ("lambda t, stock, sales: sales, start=m.lot_size / 4000", 150),
        ("lambda t, stock, sales: sales * abs(t - 0.05)", 12.5),
        ("lambda t, stock, sales: pyo.Expr_if(t >= 0.15, stock, sales), end=0.18", 151.05),
        ("lambda t, stock, sales: stock**2", 2000 / 3),
        ("lambda t, stock, sales: pyo.sqrt(stock)", 4 / 3),
        ("lambda t, stock, sales: (t - 0.04) ** -0.5, start=0.04", 0.8),
        ("lambda t, stock, sales: (stock - 40) ** 2, 0.04, 0.16", 144),
        ("lambda t, stock, sales: pyo.exp(-300 * t)", 1 / 300),
        ("lambda t, stock, sales: m.integral(lambda t, stock, sales: stock)", 2),
    ],
)
def test_closed_forms(arguments, expected):
    assert integral(arguments) == approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "finite", "at_once"),
    [
        ("lambda t, stock, sales: 1", 0.16, 0.16),
        ("lambda t, stock, sales: sales", 200, 200),
        ("lambda t, stock, sales: sales, end=0.01", 20, 50),
        ("lambda t, stock, sales: sales, 0.01, 0.05", 70, 40),
        ("lambda t, stock, sales: sales, start=m.advance_discount", 200, 200),
        ("lambda t, stock, sales: sales, end=m.advance_discount", 0, 0),
        ("lambda t, stock, sales: sales, end=m.backlog_time", 80, 40),
        ("lambda t, stock, sales: sales, start=m.production_time", 60, 160),
        ("lambda t, stock, sales: sales * (1 - t), end=m.cycle_time", 186.4, 187.2),
        ("lambda t, stock, sales: stock, end=m.cycle_time - m.stockout_time", 3.6, 12.8),
    ],
)
@pytest.mark.slow
def test_a_backlog_is_handed_over_as_it_is_made(arguments, finite, at_once):
    for rate, expected in ((2000, finite), (math.inf, at_once)):
        scenario = PLAIN.replace(P=rate, backorder_cost=4)
        assert integral(arguments, scenario, stockout_time=0.04) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("law_comes_first", [True, False])
def test_it_sees_the_final_laws(law_comes_first):
    law = extension("m.demand_law = lambda age, stock: pyo.Expr_if(age <= 0.1, m.demand, 500)")
    late = extension("m.it = pyo.Expression(expr=m.integral(lambda t, i, s: i + s, start=0.05))")
    both = [law, late] if law_comes_first else [late, law]
    found = evaluate(PLAIN.replace(P=math.inf), cycle_time=0.2, extend=both)
    assert found.expressions == {"it": approx(100 + 3.75 + 2.5)}


def as_the_paper(m):
    """Eqs. 9, 13–15, 18, 19 and 22, each from its definition and for any case."""
    r, mu, tp, T = m.discount_rate, m.credit_period, m.production_time, m.cycle_time

    def pv(start, end):
        return (pyo.exp(-r * start) - pyo.exp(-r * end)) / r

    def owed(since):
        """Each unit is financed until its money comes back, which is not before t_p."""
        return m.integral(lambda t, _, sales: sales * pv(since, pyo.Expr_if(t <= tp, tp, t)))

    m.revenue = m.integral(lambda t, _, sales: m.price * sales * pyo.exp(-r * t))
    m.holding = m.integral(lambda t, stock, _: m.holding_cost * stock * pyo.exp(-r * t))
    paid_early = m.advance_fraction * owed(-m.advance_lead_time) + m.cash_fraction * owed(0)
    on_credit = m.integral(lambda t, _, sales: sales * pv(mu, t), start=mu)
    if m.case.value == 1:
        on_credit = owed(mu)
    m.interest_cost = (
        m.unit_cost * m.interest_charged * (paid_early + m.credit_fraction * on_credit)
    )
    until = T if m.case.value == 3 else mu
    banked = m.integral(lambda t, _, sales: sales * (until - t) * pyo.exp(-r * t), tp, mu)
    if m.case.value == 3:
        banked += m.integral(lambda t, _, sales: sales) * pv(T, mu)
    m.interest_income = m.credit_fraction * m.price * m.interest_earned * banked


@pytest.mark.parametrize(
    ("name", "procurement"),
    [
        ("example-1", "paper"),
        *(
            pytest.param(f"example-{number}", reading, marks=pytest.mark.slow)
            for number in (1, 2, 3)
            for reading in ("paper", "lot")[number == 1 :]
        ),
    ],
)
def test_the_papers_terms_written_again_give_its_optimum_in_each_case(name, procurement):
    scenario = load_scenario(name).replace(procurement=procurement)
    paper, again = solve(scenario), solve(scenario, extend=as_the_paper)
    assert again.cash_flows == approx(paper.cash_flows, rel=1e-8)
    for theirs, ours in zip(paper.cases, again.cases, strict=True):
        assert ours.status == theirs.status == "optimal"
        assert (ours.price, ours.cycle_time) == approx((theirs.price, theirs.cycle_time), rel=1e-8)
        assert ours.profit == approx(theirs.profit, rel=1e-11)


def test_the_end_of_credit_makes_no_further_pieces(lot):
    assert len(Run(extend=recipe("classics/chung_huang")).models.pieces(lot)) == 3


def test_two_fixed_times_may_tie_while_a_backlog_moves_their_ages(lot):
    scenario = lot.replace(backorder_cost=4)
    best = solve(scenario, extend=recipe("classics/huang"), parameters={"due": lot.credit_period})
    assert (best.status, best.cash_flows["interest_income"]) == ("optimal", approx(0, abs=1e-9))
    assert not any("due" in name and "credit" in name for name in best.branches)


def test_an_optimum_on_its_own_break_point():
    """The rent starts where the lot overflows, and is so high that it never pays."""
    penalty = extension(
        "m.holding += 1e4 * m.integral(lambda t, i, s: 1, end=m.cycle_time - 50 / m.demand)"
    )
    best = solve(PLAIN.replace(P=math.inf), extend=penalty)
    assert (best.status, best.lot_size) == ("optimal", approx(50))


def test_a_break_point_at_zero_where_the_lot_arrives_at_once(lot):
    instant = lot.replace(P=math.inf)
    best = solve(instant, extend=recipe("laws/fresh_period"), parameters={"fresh_age": 0})
    assert best.profit == approx(solve(instant.replace(θ=2)).profit)


def test_a_step_at_a_named_constant_is_no_decision(lot):
    step = "m.k = pyo.Expression(expr=m.unit_cost); m.profit += pyo.Expr_if(m.k <= 10, 7, 0)"
    assert solve(lot, extend=extension(step)).profit == approx(solve(lot).profit + 7)


@pytest.mark.slow
def test_a_replaced_flow_has_said_what_it_is(lot):
    law = "m.holding_law = lambda age: 1 + 10 * age"
    own = "m.holding = m.integral(lambda t, stock, _: {} * stock * pyo.exp(-m.discount_rate * t))"
    calls_it = solve(lot, extend=extension(f"{law}; {own.format('m.holding_law(t)')}"))
    assert calls_it.profit == approx(solve(lot, extend=extension(law)).profit)
    assert not calls_it.warnings
    ignores_it = solve(lot, extend=extension(f"{law}; {own.format(1)}"))
    assert ignores_it.profit == approx(solve(lot).profit)
    assert "does not call m.holding_law" in ignores_it.warnings[0]


@pytest.mark.slow
def test_it_works_in_a_block_of_ones_own_and_in_a_table(lot):
    model = pyo.ConcreteModel()
    model.firm = pyo.Block()
    build_model(PLAIN, 2, extend=recipe("classics/chung_huang"), block=model.firm)
    model.firm.cycle_time = 0.2
    assert model.firm.interest_cost() == approx(10 * 0.05 * 5)
    rows = run_batch(pd.DataFrame({"due": [0, 0.05]}), base=lot, extend=recipe("classics/huang"))
    assert rows["profit"][0] == approx(solve(lot, extend=recipe("classics/chung_huang")).profit)
    assert rows["profit"][1] < rows["profit"][0]


def test_a_users_own_name_integral_is_theirs(lot):
    best = solve(
        lot, extend=extension("m.integral = pyo.Expression(expr=2); m.profit += m.integral")
    )
    assert best.added_cash_flows == {"integral": 2}


@pytest.mark.slow
def test_what_cannot_be_summed_accurately_is_refused():
    with pytest.raises(InputError, match="too sharply"):
        integral("lambda t, stock, sales: abs(t - 0.05) ** -0.99 + pyo.sin(1e5 * t)")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("m.integral(lambda t: t)", r"as in m.integral\(lambda t, stock, sales: ...\)"),
        ("m.integral(m.lot_size)", "must be a function"),
        ("m.integral(lambda t, i, s: None)", "must give a number"),
        ("m.integral(lambda t, i, s: i, start='30 days')", "start = '30 days'"),
        ("m.integral(lambda t, i, s: i, end=math.nan)", "end = nan"),
        ("m.integral(lambda t, i, s: max(i - 5, 0))", "Expr_if"),
        ("m.integral(lambda t, i, s: math.exp(t))", "pyo.exp"),
        ("m.integral(lambda t, i, s: pyo.Expr_if(i >= 5, i, 0))", "a step or a kink in stock"),
        ("m.integral(lambda t, i, s: abs(s - 5))", "a step or a kink in sales"),
        ("m.integral(lambda t, i, s: pyo.Expr_if(t * t <= 1, i, 0))", r"Expr_if\(t <= x"),
        ("m.integral(lambda t, i, s: pyo.floor(t))", r"floor\(\) of t"),
        ("m.integral(lambda t, i, s: m.integral(lambda u, i, s: s, end=t))", "another integrand"),
        ("m.holding_law = lambda age: m.integral(lambda t, i, s: i, end=age)", "or of a law"),
        ("m.decay_law = lambda age: m.integral(lambda t, i, s: i)", "uses m.integral"),
        (
            "x = m.integral(lambda t, i, s: i); m.price_law = lambda a: pyo.Expr_if(a <= x, 9, 8)",
            "break point uses m.integral",
        ),
        ("m.demand = 400 + m.integral(lambda t, i, s: i)", "defined by itself"),
        ("m.holding = m.integral(lambda t, i, s: m.holding)", "defined by itself"),
        ("m.integral(lambda t, i, s: sum(abs(t - k / 99) for k in range(7)))", "the limit is 6"),
        ("m.profit -= m.integral(lambda t, i, s: i, end=m.cycle_time())", "frozen"),
        ("m.integral(lambda t, i, s: i); m.production_time = 0.1", "cannot be replaced alone"),
    ],
)
def test_mistakes_are_refused_by_name(lot, line, complaint):
    with pytest.raises(InputError, match=complaint):
        solve(lot, extend=extension(line))


def test_where_it_has_no_meaning_is_said(lot):
    with pytest.raises(InputError, match="must be linear in sales"):
        integral("lambda t, i, sales: sales**2", PLAIN.replace(P=math.inf, backorder_cost=4))
    with pytest.raises(InputError, match=r"a portfolio cannot take m\.integral"):
        solve_portfolio({"a": lot}, extend=extension("m.product['a'].integral(lambda t, i, s: i)"))
    with pytest.raises(AttributeError, match="only within a function given as extend"):
        build_model(lot, 1).integral(lambda t, stock, sales: stock)


def test_the_figure_does_not_show_the_papers_interest_in_place_of_ones_own(lot):
    own = plot_stock(solve(lot, extend=recipe("classics/chung_huang"))).axes[1]
    assert (len(own.patches), len(own.texts)) == (0, 4)
    added_to = plot_stock(solve(lot, extend=extension("m.interest_income += 1"))).axes[1]
    assert len(added_to.patches) == len(plot_stock(solve(lot)).axes[1].patches) > 0
