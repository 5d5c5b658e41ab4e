"""Extensions, and the recipes in examples/."""

import re
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import minimize

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import evaluate, solve, solve_model
from support import ROOT, need, recipe


def test_a_limit_and_the_same_constraint_agree(lot):
    def cap(m):
        m.cap = pyo.Constraint(expr=m.lot_size <= 60)

    built_in, added = solve(lot.replace(max_lot_size=60)), solve(lot, extend=cap)
    assert (added.price, added.cycle_time, added.profit) == approx(
        (built_in.price, built_in.cycle_time, built_in.profit), rel=1e-9
    )
    assert added.shadow_prices["cap"] == approx(built_in.shadow_prices["max_lot_size"], rel=1e-7)


def test_an_extension_leaves_nothing_behind(lot):
    def meddle(m):
        m.unit_cost = 15
        m.price.fix(40)

    before, extended, after = (
        solve(lot),
        solve(lot, extend=[meddle, recipe("carbon_tax")]),
        solve(lot),
    )
    assert extended.price == 40
    assert (after.price, after.profit, after.added_cash_flows) == (before.price, before.profit, {})


def test_added_variables_flows_and_indexed_constraints(lot):
    def advertise(m):
        m.spend = pyo.Var(bounds=(0, None))
        m.lift = pyo.Expression(expr=100 * pyo.log(1 + m.spend))
        m.advertising = pyo.Expression(expr=m.spend)
        m.profit += m.lift - m.advertising
        m.budget = pyo.Constraint([49, 500], rule=lambda m, most: m.spend <= most)

    best = solve(lot, extend=advertise)
    assert best.variables == approx({"spend": 49})
    assert best.added_cash_flows == approx({"lift": 100 * np.log(50), "advertising": -49})
    assert best.profit == approx(solve(lot).profit + 100 * np.log(50) - 49)
    assert (best.shadow_prices["budget[49]"], best.shadow_prices["budget[500]"]) == (approx(1), 0)


def test_starts_that_disagree_are_reported_and_the_best_kept(lot):
    def gap_in_prices(m):
        m.gap = pyo.Constraint(expr=(m.price - 29) ** 2 >= 25)

    best = solve(lot, extend=gap_in_prices)
    assert best.price == approx(34)
    assert best.profit == approx(solve(lot.replace(min_price=34)).profit)
    assert "starts disagree" in best.warnings[0]


def test_conflicting_constraints_are_named(lot):
    def clash(m):
        m.small = pyo.Constraint(expr=m.lot_size <= 10)
        m.large = pyo.Constraint(expr=m.peak_stock >= 20)
        m.harmless = pyo.Constraint(expr=m.price <= 500)

    best = solve(lot, extend=clash)
    assert (best.status, best.conflict) == ("infeasible", ["small", "large"])


@pytest.mark.parametrize(
    ("extend", "name"),
    [
        (recipe("whole_days"), "'days' is an integer variable"),
        (lambda m: setattr(m, "profit", m.profit - 100), "'profit' is defined by itself"),
        (
            lambda m: m.add_component("steps", pyo.Constraint(expr=pyo.floor(m.price) <= 9)),
            "'steps' uses floor",
        ),
        (lambda m: m.add_component("other", pyo.Objective(expr=m.price)), "'other'"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(lot, extend, name):
    with pytest.raises(InputError, match=name):
        solve(lot, extend=extend)


def test_an_error_shows_the_users_line(cli):
    Path("mine.py").write_text("def extend(m):\n    print('hello')\n    m.lot_sise <= 3\n")
    result = cli("solve", "--extend", "mine.py", code=2)
    assert "mine.py, line 3: AttributeError" in result.stderr
    assert result.stderr.endswith("m.lot_sise <= 3\n")
    assert result.stdout == ""


def test_the_discount_lowers_what_is_paid_in_advance(lot):
    prepaid = lot.replace(alpha=1, beta=0, tau=0)
    full, cheaper = (evaluate(prepaid.replace(d=d), 30, 0.2).cash_flows for d in (0, 0.25))
    assert cheaper == approx(
        full | {name: 0.75 * full[name] for name in ("procurement", "interest_cost")}
    )


@pytest.mark.parametrize(
    ("name", "level", "cap"),
    [
        ("cold_room", lambda best: best.peak_stock, 25),
        ("prepayment_cap", lambda best: 3 * best.lot_size, 150),
        ("spoilage_cap", lambda best: best.units_spoiled / best.lot_size, 0.001),
    ],
)
def test_the_caps_bind(lot, name, level, cap):
    best = solve(lot, extend=recipe(name))
    assert (level(best), best.binding) == (approx(cap), [name])
    assert best.shadow_prices[name] > 0


def test_a_carbon_tax_is_a_dearer_unit_and_dearer_holding(lot):
    plain = lot.replace(r=0, Ic=0)
    taxed, same = solve(plain, extend=recipe("carbon_tax")), solve(plain.replace(c=10.96, h=3.4))
    assert (taxed.price, taxed.profit) == approx((same.price, same.profit), rel=1e-9)
    assert taxed.added_cash_flows["carbon_tax"] < 0


@pytest.mark.parametrize("procurement", ["paper", "lot"])
@pytest.mark.slow
def test_whole_days_match_enumeration(example, procurement):
    need("bonmin")
    scenario = example.replace(procurement=procurement)
    best = solve(scenario, extend=recipe("whole_days"), solver="bonmin")
    fixed = {
        n: solve(scenario.replace(min_cycle_time=n / 365, max_cycle_time=n / 365)).profit
        for n in range(25, 75)
    }
    assert best.variables == {"days": max(fixed, key=fixed.get)}
    assert best.profit == approx(max(fixed.values()), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("linear_demand", lambda p: 2000 * (1 - p / 50)),
        ("elastic_demand", lambda p: 700 * (p / 20) ** -2.5),
    ],
)
def test_other_demand_curves_match_a_direct_search(lot, name, curve):
    def loss(x):
        """The plain model, with its market sized to give the curve's demand at this price."""
        return -evaluate(lot.replace(a=curve(x[0]) * np.exp(0.05 * x[0])), *x).profit

    direct = minimize(loss, [22, 0.15], method="Nelder-Mead", options={"xatol": 1e-6})
    best = solve(lot, extend=recipe(name))
    assert (best.profit, best.demand) == approx((-direct.fun, curve(best.price)), rel=1e-9)


def test_price_bounds_follow_the_demand_curve(lot):
    def luxury(m):
        m.demand = 1000 * (1 - m.price / 40_000)

    assert solve(lot, extend=luxury).price == approx(20_005, rel=1e-3)


def test_profit_without_a_peak_is_not_advice(lot):
    def inelastic(m):
        m.demand = 700 * (m.price / 20) ** -0.5

    best = solve(lot, extend=inelastic)
    assert (best.status, best.price) == ("failed", None)
    assert "set max_price" in best.message


def test_the_break_even_discount(lot):
    found = runpy.run_path(str(ROOT / "examples" / "break_even_discount.py"))["discount"]
    assert solve(lot.replace(d=found)).profit == approx(
        solve(lot.replace(alpha=0, beta=0.6)).profit
    )
    assert found == approx(
        (0.04 + 0.05) * 0.1, rel=0.05
    )  # discounting and interest over the lead time


def test_shared_storage_gives_mo_books_lots():
    lots = runpy.run_path(str(ROOT / "examples" / "shared_storage.py"))["lots"]
    assert lots == approx([306.2, 153.2, 151.0, 367.0], abs=0.05)


def test_an_infeasible_model_keeps_its_values(lot):
    model = build_model(lot, 2)
    model.cheap = pyo.Constraint(expr=model.price <= 8)
    start, result = model.price.value, solve_model(model)
    assert re.fullmatch("price_covers_cost and cheap cannot hold together", result.message)
    assert model.price.value == start
