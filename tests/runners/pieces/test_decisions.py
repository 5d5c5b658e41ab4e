"""Inputs as decisions, an extension's Params as inputs, and what a Solution carries."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracle import brute_force, outcome, policy_axes
from pytest import approx
from scipy.optimize import minimize_scalar

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import evaluate, run_batch, solve, solve_model, sweep
from acc_epq.runners.figures import plot_contours, plot_stock, plot_tornado
from acc_epq.runners.pieces import models
from support import ROOT, adding, recipe, rows_of


def best_over(profit_at, low, high):
    """The highest profit over a range, by a solve at each of many values."""
    inner = minimize_scalar(
        lambda x: -profit_at(x), bounds=(low, high), options={"xatol": 1e-4 * high}
    )
    return max(-inner.fun, profit_at(low), profit_at(high))


@pytest.mark.parametrize(
    ("name", "low", "high", "cost"),
    [
        ("production_rate", 500, 3000, lambda x: 2e7 / x + 10 * x),
        ("credit_period", 0, 1, lambda x: 400 * x**2),
        ("deterioration_rate", 0, 8, lambda x: 3000 * (x - 4) ** 2),
        ("deterioration_rate", 0, 200, lambda x: 1e7 * (x - 0.002) ** 2),
        ("discount_rate", 0, 0.5, lambda x: 1e5 * (x - 0.1) ** 2),
        ("price_sensitivity", 0.001, 0.05, lambda x: 1 / x**2),
        ("customer_credit_period", 0, 1, lambda x: 2000 * (x - 0.5) ** 2),
    ],
)
@pytest.mark.slow
def test_a_decided_input_matches_a_solve_at_each_value(lot, name, low, high, cost):
    lot = lot.replace(P=3000 if name == "price_sensitivity" else 1500)
    extend = adding(lambda m: 3e5 - cost(m.component(name)))
    best = solve(lot, extend=extend, decide={name: (low, high)}, starts=3)

    def profit_at(x):
        return (solve(lot.replace(**{name: x})).profit or 0) + 3e5 - cost(x)

    assert best.profit == approx(profit_at(best.variables[name]), rel=1e-10)
    near = best.variables[name] * np.array([0.99, 1.01])
    assert best.profit >= max(map(profit_at, [*np.linspace(low, high, 4), *near.clip(low, high)]))
    assert (best.branches, name in best.sensitivities) == ([], False)
    assert pyo.value(best.model.profit) == approx(best.profit, rel=1e-9)


@pytest.mark.parametrize(
    ("decide", "shares"),
    [
        ({"tau": (0, 0.7)}, (0.15, 0.15, 0.7)),
        ({"alpha": (0.1, 1), "beta": (0.2, 1)}, (0.1, 0.2, 0.7)),
        ({"alpha": (0.1, 1), "beta": (0, 1), "tau": (0, 0.5)}, (0.1, 0.4, 0.5)),
    ],
)
def test_decided_fractions_sum_to_1(lot, decide, shares):
    best = solve(lot, decide=decide, starts=3)
    same = lot.replace(**dict(zip(["alpha", "beta", "tau"], shares, strict=True)))
    assert best.profit == approx(solve(same).profit, rel=1e-10)


def test_the_flag_and_the_figures(cli, lot):
    flags = ["--set", "procurement=lot", "--decide", "mu=0:73 days"]
    printed = json.loads(cli("solve", *flags, "--json").stdout)
    assert printed["variables"] == {"credit_period": 0.2}
    assert printed["profit"] == approx(solve(lot.replace(mu=0.2)).profit)
    best = solve(lot, decide={"theta": (5, 9)}, starts=2)
    assert max(plot_stock(best).axes[0].lines[0].get_ydata()) == approx(best.peak_stock)
    assert plot_contours(best).axes[0].lines[0].get_xdata() == [best.price]
    assert build_model(lot, 1, decide={"P": (800, 3000)}).production_rate.bounds == (800, 3000)


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        ({"P": (3000, 800)}, "lowest value must come first"),
        ({"P": (0, 800)}, "must be greater than 0"),
        ({"P": 800}, "LOW:HIGH"),
        ({"P": (1, math.inf)}, "finite"),
        ({"procurement": (0, 1)}, "only a numeric input"),
        ({"prodction_rate": (1, 2)}, "did you mean production_rate"),
        ({"backlog_fraction": (0.5, 1)}, "give a backorder_cost"),
        (["P"], "must map each input"),
    ],
)
def test_bad_ranges_are_refused(lot, decide, message):
    with pytest.raises(InputError, match=message):
        solve(lot, decide=decide)


def test_the_preservation_recipe(lot):
    best = solve(lot, extend=recipe("preservation"), decide={"theta": (0.01, 2)}, starts=3)
    direct = best_over(
        lambda x: solve(lot.replace(theta=x)).profit - 60 * math.log2(2 / x), 0.01, 2
    )
    assert best.profit == approx(direct, rel=1e-8)


def test_the_lot_credit_recipe(lot):
    best = solve(lot, extend=recipe("lot_credit"), decide={"mu": (0, 1)}, starts=3)

    def goal(*policy):
        large = outcome(lot, *policy).lot_size >= 120
        return outcome(lot, *policy, credit_period=np.where(large, 120, 10) / 365).profit

    assert 0 <= best.profit - brute_force(goal, *policy_axes(lot)) < 0.05
    assert (best.lot_size, best.variables["credit_period"]) == approx((120, 120 / 365))


def test_the_advertising_recipe(lot):
    def profit_at(spend):
        return solve(lot.replace(a=2000 * (1 + 0.1 * math.log2(1 + spend / 400)))).profit - spend

    best = solve(lot, extend=recipe("advertising"), starts=3)
    assert best.profit == approx(best_over(profit_at, 0, 5000), rel=1e-8)


def test_the_price_range_holds_for_every_value_of_an_added_variable(lot):
    def from_nothing(m):
        m.spend = pyo.Var(bounds=(1, 20000))
        m.demand = m.demand.expr * 0.2 * pyo.log(m.spend)
        m.profit -= m.spend

    def luxury(m):
        m.quality = pyo.Var(bounds=(1, 1000), initialize=1)
        m.demand = 1000 * (1 - m.price / (40 * m.quality))

    assert solve(lot, extend=from_nothing).profit == approx(11319.2974)
    assert solve(lot, extend=luxury, starts=3).price == approx(20_005, rel=1e-3)


TAXED = {0: 8705.18, 0.5: 6173.39, 1: 4375.89}


def tax(m):
    m.tax_per_kg = pyo.Param(initialize=0.08, mutable=True)
    m.kg = pyo.Expression(expr=(12 * m.lot_size + 30 * m.stock_years) / m.cycle_time)
    m.profit -= m.tax_per_kg * m.kg


def test_an_extensions_param_is_an_input(lot):
    best = solve(lot, extend=tax, parameters={"tax_per_kg": 0.5})
    assert (best.profit, best.parameters) == (approx(TAXED[0.5], abs=0.005), {"tax_per_kg": 0.5})
    assert best.sensitivities["tax_per_kg"] == approx(-best.expressions["kg"])
    again = evaluate(lot, best.price, best.cycle_time, extend=tax, parameters=best.parameters)
    assert again.profit == approx(best.profit)
    axes = plot_tornado(best, extend=tax).axes[0]
    row = [label.get_text() for label in axes.get_yticklabels()].index("tax per kg")
    lower = solve(lot, extend=tax, parameters={"tax_per_kg": 0.45})
    assert axes.patches[row].get_width() == approx(lower.profit - best.profit)


def test_a_param_as_a_column_a_flag_and_an_axis(cli, lot):
    rows = run_batch(pd.DataFrame({"tax_per_kg": list(TAXED)}), base=lot, extend=tax)
    assert rows["profit"].tolist() == approx(list(TAXED.values()), abs=0.005)
    assert rows["expressions.kg"].is_monotonic_decreasing
    assert sweep(lot, {"tax_per_kg": "0:1:3"}, extend=tax)["profit"].equals(rows["profit"])
    flags = ["--set", "procurement=lot", "--extend", ROOT / "examples" / "carbon_tax.py"]
    Path("t.csv").write_text("name,tax_per_kg\na,0\nb,\nc,1\n")
    by_row = rows_of(cli("batch", "t.csv", "--base", "example-1", *flags).stdout)
    swept = rows_of(cli("sweep", "example-1", "--vary", "tax_per_kg=0,0.08,1", *flags).stdout)
    assert [row["profit"] for row in by_row] == [row["profit"] for row in swept]
    fixed = cli("batch", "t.csv", "--base", "example-1", *flags, "--set", "tax_per_kg=1").stdout
    assert {row["profit"] for row in rows_of(fixed)} == {swept[2]["profit"]}
    assert "8,705.18" in cli("solve", *flags, "--set", "tax_per_kg=0", "--sensitivity").stdout
    assert "did you mean tax_per_kg" in cli("solve", *flags, "--set", "tax_kg=0", code=2).stderr


def test_a_name_that_no_extension_declares_is_refused(lot):
    with pytest.raises(InputError, match="'tax' is not a mutable Param"):
        solve(lot, parameters={"tax": 1})


def reads_a_value(m):
    m.profit -= 10 * pyo.value(m.unit_cost)


def branches_on_an_input(m):
    m.profit -= 80 if m.unit_cost.value < 9 else 120


def reads_its_own_param(m):
    m.fee = pyo.Param(mutable=True)
    m.fee = 1
    m.profit -= m.fee.value


def derives_a_param(m):
    m.derived = pyo.Param(initialize=10 * m.unit_cost, mutable=True)
    m.profit -= m.derived


def derives_one_in_a_block(m):
    m.site = pyo.Block()
    m.site.derived = pyo.Param(initialize=10 * m.unit_cost, mutable=True)
    m.profit -= m.site.derived


def overwrites_an_input(m):
    m.unit_cost = m.unit_cost + 1


@pytest.mark.parametrize(
    ("extend", "builds"),
    [
        (tax, 1),
        (recipe("cold_room"), 1),
        *((f, 2) for f in (reads_a_value, branches_on_an_input, derives_a_param)),
        (derives_one_in_a_block, 2),
        (recipe("linear_demand"), 1),
        (overwrites_an_input, 4),
    ],
)
@pytest.mark.slow
def test_a_model_is_built_again_only_for_values_that_it_read(lot, extend, builds, monkeypatch):
    scenarios = [lot.replace(c=c, h=h) for c in (8, 12) for h in (1, 2)]
    apart = [solve(scenario, extend=extend).profit for scenario in scenarios]
    built, compile_ = [], models.CaseProgram.__init__
    monkeypatch.setattr(models.CaseProgram, "__init__", lambda *a: built.append(compile_(*a)))
    rows = run_batch(pd.DataFrame(s.model_dump() for s in scenarios), extend=extend)
    assert (rows["profit"].tolist(), len(built)) == (approx(apart, rel=1e-12), 3 * builds)


def test_a_param_that_is_read_is_right_on_every_row(lot):
    frame = pd.DataFrame({"fee": [5, None, 7]})
    profits = run_batch(frame, base=lot, extend=reads_its_own_param)["profit"]
    assert (solve(lot).profit - profits).tolist() == approx([5, 1, 7])


def test_what_is_only_reported_never_stops_a_solve(lot):
    def notes(m):
        m.idle, m.unset = pyo.Var(initialize=3), pyo.Param(mutable=True)
        m.label = pyo.Param(initialize="milk", within=pyo.Any, mutable=True)
        m.crates = pyo.Expression(expr=pyo.ceil(m.lot_size / 12) + m.idle)
        m.unknown = pyo.Expression(expr=m.unset * m.price)

    best = solve(lot, extend=notes)
    assert (best.to_dict()["expressions"], best.variables) == ({"crates": 10, "unknown": None}, {})


def test_variables_that_vanish_together(lot):
    def overtime(m):
        m.shift, m.extra = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
        m.staffed = pyo.Constraint(expr=m.extra <= 100 * m.shift)
        m.profit += m.extra - 200 * m.shift

    best = solve(lot, extend=overtime, starts=2)
    assert (best.profit, best.shadow_prices["staffed"]) == approx((8705.179908, 1))


def test_a_solution_is_short_pickles_and_holds_its_model(lot):
    def rule(m):
        m.rows = pyo.Expression([1, 2], rule=lambda m, n: n * m.lot_size)
        m.component("rows").doc = "<b>"

    best = solve(lot, extend=rule, heuristic=True)
    assert best.expressions == approx({"rows[1]": best.lot_size, "rows[2]": 2 * best.lot_size})
    assert (best.model.price.value, best.model.case.value) == (best.price, 2)
    assert len(repr(best)) < 300 > len(best._repr_html_()) - 100
    assert "8,705.18" in repr(best)
    assert pickle.loads(pickle.dumps(best)) == best
    plain = solve(lot)
    plain.model.unit_cost = 99
    assert (plain.model.unit_cost.value, solve(lot).profit) == (99, plain.profit)
    assert solve(lot.replace(O=1e6)).model is None


@pytest.mark.parametrize(
    "sides",
    [
        lambda m: (m.lot_size + m.peak_stock, 3 * m.price + 10),
        lambda m: (3 * m.price + 10, m.lot_size + m.peak_stock),
        lambda m: (m.lot_size * 2, 4 * m.price),
        lambda m: (4 * m.price, m.lot_size * 2),
        lambda m: (m.lot_size * 2, m.unit_cost * 12),
    ],
)
def test_an_equality_is_priced_by_its_right_side(lot, sides):
    def at(shift):
        def extend(m):
            left, right = sides(m)
            m.rule = pyo.Constraint(expr=left == right if not shift else left - right == shift)

        return solve(lot, extend=extend)

    slope = (at(0.01).profit - at(-0.01).profit) / 0.02
    assert at(0).shadow_prices["rule"] == approx(slope, rel=1e-4)


def test_a_sign_that_python_hides_is_not_guessed(lot):
    model = build_model(lot, 2)
    model.rule = pyo.Constraint(expr=model.lot_size * 2 == 4 * model.price)
    result = solve_model(model, starts=2)
    assert result.shadow_prices["rule"] is None
    assert "left - right == 0" in result.warnings[0]


def test_integers_with_fractional_bounds(lot):
    def whole_days(m):
        m.days = pyo.Var(within=pyo.Integers, bounds=(1, 36.5))
        m.whole_days = pyo.Constraint(expr=365 * m.cycle_time == m.days)

    best = solve(lot, extend=whole_days, solver="bonmin")
    assert (best.profit, best.variables) == (approx(8665.5068), {"days": 36})


@pytest.mark.parametrize("named", [False, True])
def test_a_recurrence_of_365_steps(lot, named):
    def waste(m):
        left = m.lot_size
        for day in range(365):
            left = left * 0.999 + 0.001 * m.lot_size
            if named:
                m.add_component(f"day_{day}", left := pyo.Expression(expr=left))
        m.cap = pyo.Constraint(expr=left <= 60)

    assert solve(lot, extend=waste).profit == approx(solve(lot.replace(max_lot_size=60)).profit)


def test_a_changed_invoice_stays_changed_when_the_lot_is_paid(example, lot):
    def cheaper(m):
        m.invoice = 0.9 * m.invoice.expr + 2

    paper, paid = (evaluate(s, 30, 0.2, extend=cheaper) for s in (example, lot))
    assert paper.profit_if_lot_paid == approx(paid.profit) == paid.profit_if_lot_paid


def test_when_selling_nothing_is_best(lot):
    for extend in ([], [recipe("linear_demand")]):
        best = solve(lot.replace(c=45, h=1e4, O=5e4), extend=[*extend, adding(lambda m: 1e5)])
        assert (best.status, best.price) == ("unprofitable", None)
        assert best.message == "selling nothing earns the most"


def test_the_cheapest_lot_at_a_loss(lot):
    thin = lot.replace(theta=0, r=0, Ic=0, Ie=0, O=8, h=0.225, P=1700, c=20, a=1300 * math.e)
    thin = thin.replace(min_price=20, max_price=20)
    assert solve(thin).status == "unprofitable"
    best = solve(thin, extend=recipe("cheapest_lot"))
    assert (best.lot_size, best.expressions["true_profit"]) == approx((626.808495, -33.183979))
