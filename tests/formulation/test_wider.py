"""Shortages, ageing goods, customer credit and the annuity. Set ACC_EPQ_DRAWS for a longer run."""

import json
import math
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import best_by_search, brute_force, outcome, policy_axes, simulate
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.formulation.scenario import WIDER
from acc_epq.runners import evaluate, generate_scenarios, load_scenario, run_batch, solve
from acc_epq.runners.figures import plot_contours, plot_stock
from support import need, recipe, reference, rows_of, scenario_of

FEATURES = {
    "annuity": ({"annualisation": "annuity"}, 8739.053058),
    "backlog": ({"backorder_cost": 4}, 8725.714206),
    "customer credit": ({"customer_credit_period": "30 days"}, 8643.912041),
    "weibull": ({"theta": 2, "deterioration_shape": 2}, 8621.513729),
    "shelf life": ({"shelf_life": "14 days"}, 8534.573027),
}
# Models of one shape are compiled once in a process, so each family stays together.
FAMILIES = ["annuity", "customer_credit", "backlog", "partial_backlog", "weibull", "shelf_life"]


def rows_in(name, family):
    rows = [row for row in reference(name) if row["name"].rpartition("-")[0] == family]
    assert rows or family == "shelf_life"
    return rows


@pytest.mark.parametrize("family", [*FAMILIES, "everything"])
def test_the_reference_values(family):
    for row in rows_in("wider-evaluations.csv", family):
        policy, wait = (row["price"], row["cycle_time"]), row["stockout_time"]
        there = evaluate(scenario_of(row), *policy, stockout_time=wait)
        assert (there.case, there.violated) == (int(row["expected_case"]), [])
        tolerance = 1e-7 * float(row["expected_revenue"])
        expected = {name: float(row[f"expected_{name}"]) for name in there.cash_flows}
        assert (len(expected), there.cash_flows) == (7, approx(expected, abs=tolerance))
        for name in ("production_time", "lot_size", "peak_stock", "profit"):
            assert getattr(there, name) == approx(float(row[f"expected_{name}"]), rel=1e-7)
    for row in rows_in("wider-optima.csv", family):
        best = solve(scenario_of(row))
        assert best.profit == approx(float(row["expected_profit"]), rel=1e-7), row["name"]


@pytest.mark.parametrize(
    ("inputs", "demand", "lot_size", "cost"),
    [
        ({"O": 8, "h": 0.225, "backorder_cost": 5, "P": 1e15}, 1300, 310.812555, 66.921364),
        ({"O": 40, "h": 40.05, "backorder_cost": 60, "P": 1e15}, 2080, 83.235448, 1999.148244),
        ({"O": 600, "h": 9.6, "backorder_cost": 100, "P": 600}, 500, 641.0928, 935.9019),
        ({"O": 600, "h": 11, "backorder_cost": 150, "P": 600}, 300, 265.0557, 1358.2049),
    ],
)
def test_textbook_backorders(lot, inputs, demand, lot_size, cost):
    textbook = lot.replace(theta=0, r=0, Ic=0, Ie=0, min_price=20, max_price=20, **inputs)
    best = solve(textbook.replace(a=demand * math.e))
    spent = sum(best.annual_cash_flows[name] for name in ("ordering", "holding", "shortage"))
    assert (best.lot_size, spent) == approx((lot_size, cost), rel=2e-7)


@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.slow
def test_each_feature_in_a_table_a_model_and_other_solvers(lot, name):
    inputs, profit = FEATURES[name]
    frame = pd.DataFrame([inputs, {}])
    rows = run_batch(frame, base=lot, solver="newton")
    assert rows["profit"].tolist() == approx([profit, 8705.179908], rel=1e-9)
    assert rows["solver"].tolist() == ["ipopt", "newton"]
    best = solve(lot.replace(**inputs), heuristic=True)
    assert pyo.value(best.model.profit) == approx(profit, rel=1e-9)
    assert "the paper's model only" in best.heuristic.message
    assert plot_contours(best).axes[0].lines[0].get_xdata() == [best.price]
    need("pyomo:pounce")
    assert solve(best.scenario, solver="pyomo:pounce").profit == approx(profit, rel=1e-9)


def test_the_sensitivities_to_the_new_inputs(lot):
    wide = {"customer_credit_period": 0.05, "backorder_cost": 4, "backlog_fraction": 0.999}
    scenario = lot.replace(**wide, lost_sale_cost=2, shelf_life=0.08)
    best = solve(scenario)
    for name in (*wide, "lost_sale_cost", "shelf_life"):
        low, high = (scenario.replace(**{name: getattr(scenario, name) + d}) for d in (-1e-5, 1e-5))
        slope = (solve(high).profit - solve(low).profit) / 2e-5
        assert best.sensitivities[name] == approx(slope, rel=1e-4)
    assert best.shadow_prices["shelf_life"] == approx(best.sensitivities["shelf_life"])


def test_the_stockout_time_is_a_decision_that_can_be_fixed(lot):
    scenario = lot.replace(backorder_cost=4)
    assert solve(scenario).stockout_time == approx(0.044299, abs=1e-6)
    best = solve(scenario, extend=lambda m: m.stockout_time.fix(0.02))
    fixed = brute_force(lambda *policy: outcome(scenario, *policy, 0.02).profit, *policy_axes(lot))
    assert (best.stockout_time, best.profit) == approx((0.02, fixed), rel=1e-8)


def test_backorders_at_capacity(example):
    tight = example.replace(P=300)
    best = solve(tight.replace(backorder_cost=4))
    assert (best.profit, best.stockout_time) == (approx(solve(tight).profit), 0)


def test_the_stock_figure_shows_the_backlog(lot):
    best = solve(lot.replace(backorder_cost=4, backlog_fraction=0.9999))
    days, units = plot_stock(best).axes[0].lines[0].get_data()
    assert (days[0], days[-1] - days[0]) == approx(
        (-365 * best.stockout_time, 365 * best.cycle_time)
    )
    waiting = 0.9999 * best.demand * best.stockout_time
    assert (min(units), max(units)) == approx((-waiting, best.peak_stock))


@settings(max_examples=12)
@given(
    st.sampled_from([1, 0.5, 3]) | st.floats(0.3, 4),
    st.floats(0.01, 2.5),
    st.floats(0.02, 0.95),
    st.floats(0.02, 0.8),
    st.floats(0, 0.9),
)
def test_the_equations_match_a_simulation_of_the_stock(k, theta, load, cycle, share):
    s = load_scenario("example-1").replace(theta=theta, deterioration_shape=k, backorder_cost=4)
    demand = s.market_size * math.exp(-30 * s.price_sensitivity)
    s, wait = s.replace(P=demand / load), share * cycle * (1 - load)
    there = evaluate(s, 30, cycle, stockout_time=wait)
    cleared = demand * wait / (s.production_rate - demand)
    stop, peak, held, _ = simulate(s, demand, cycle - wait - cleared, lambda u: (theta * u) ** k)
    assert (there.production_time, there.peak_stock) == approx((cleared + stop, peak), rel=1e-7)
    discount = math.exp(-s.discount_rate * (wait + cleared))
    assert there.cash_flows["holding"] == approx(held * discount, rel=1e-7)
    assert there.units_spoiled == approx(there.lot_size - demand * cycle, abs=1e-7 * there.lot_size)


@pytest.mark.slow
def test_the_expiry_recipe_and_undiscounted_stock(lot):
    def held(m):
        m.held = pyo.Expression(expr=m.physical_stock_years)

    best = solve(lot, extend=[recipe("expiry"), held])
    laws = {"expiry": lambda u: -np.log(1 - u / 1.5), "constant": lambda u: 0.05 * u}
    plain = evaluate(lot, best.price, best.cycle_time, extend=held)
    for there, hazard in zip((best, plain), laws.values(), strict=True):
        stop, peak, discounted, area = simulate(lot, there.demand, there.cycle_time, hazard)
        found = there.production_time, there.peak_stock, there.cash_flows["holding"]
        assert (*found, there.expressions["held"]) == approx(
            (stop, peak, discounted, area), rel=1e-8
        )
    assert max(plot_stock(best).axes[0].lines[0].get_ydata()) == approx(best.peak_stock)
    assert best.sensitivities["expiry"] > 0


@pytest.mark.slow
def test_ageing_too_steep_to_integrate_is_refused(example):
    steep = example.replace(theta=20, deterioration_shape=4)
    with pytest.raises(InputError, match="integrals to be accurate"):
        evaluate(steep, 20, 2)
    assert solve(steep.replace(min_cycle_time=2)).status == "failed"


@pytest.mark.slow
def test_certificates(lot):
    need("maingo")
    backlog = solve(lot.replace(backorder_cost=4, max_cycle_time=0.3), certify=True, time_limit=1)
    assert backlog.certificate.bound > backlog.profit
    aged = solve(lot.replace(**FEATURES["weibull"][0]), certify=True)
    assert (aged.status, aged.certificate.certified) == ("optimal", False)
    assert "no closed form" in aged.certificate.message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("backlog_fraction=0.5", "backlog_fraction = 0.5: applies only to shortages"),
        ("lost_sale_cost=2", "lost_sale_cost = 2: applies only to shortages"),
        ("backorder_cost=0", "must be greater than 0"),
        ("deterioration_shape=0", "must be greater than 0"),
        ("shelf_life=0", "must be greater than 0"),
        ("annualisation=yearly", "must be 'paper' or 'annuity'"),
        ("N=0.1", "'N' is not an input"),
    ],
)
def test_bad_values_are_named(cli, change, message):
    assert message in cli("solve", "--set", change, code=2).stderr


def test_a_senseless_row_or_policy_is_named(lot):
    row = run_batch(pd.DataFrame({"lost_sale_cost": [2]}), base=lot, solver="newton").iloc[0]
    assert (row["status"], "backorder_cost" in row["message"]) == ("invalid", True)
    with pytest.raises(InputError, match="needs a backorder_cost"):
        evaluate(lot, 30, 0.2, stockout_time=0.01)
    with pytest.raises(InputError, match=r"at most 0\.1404"):
        evaluate(lot.replace(backorder_cost=4), 30, 0.2, stockout_time=0.15)


@pytest.mark.slow
def test_the_commands(cli):
    flags = ["--set", "procurement=lot", "--set", "backorder_cost=4"]
    assert re.search(r"Stockout +0.04430.*Shortage", cli("solve", *flags).stdout, re.S)
    policy = ["--price", 30.129489, "--cycle-time", 0.199686, "--stockout-time", 0.044299]
    there = json.loads(cli("evaluate", "example-1", *flags, *policy, "--json").stdout)
    assert there["profit"] == approx(8725.714206)
    row = rows_of(cli("sweep", "example-1", *flags[:2], "--vary", "backorder_cost=4").stdout)[0]
    assert float(row["stockout_time"]) == approx(0.044299, abs=1e-6)
    cli("export", "example-1", *flags, "--set", "deterioration_shape=2", "--case", 2, "-o", "m.nl")
    assert "stockout_time" in Path("m.col").read_text()


@pytest.mark.parametrize("name", ["mine.toml", "mine.json", "mine.csv"])
def test_templates_keep_the_new_inputs_apart(cli, name):
    cli("init", name)
    in_use = re.sub(r"#.*", "", Path(name).read_text("utf-8"))
    assert not [input_ for input_ in WIDER if input_ in in_use]
    cli("init", f"wide-{name}", "--set", "procurement=lot", "--set", "shelf_life=14 days")
    assert "8534.573" in cli("batch" if "csv" in name else "solve", f"wide-{name}", "--json").stdout


def test_the_defaults_leave_the_papers_model(example):
    model = build_model(example.replace(deterioration_shape=1, customer_credit_period=0), 2)
    assert [variable.name for variable in model.component_objects(pyo.Var)] == [
        "price",
        "cycle_time",
    ]


def drawn_features(family, s, cycle, rng):
    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    backlog = {"backorder_cost": s.unit_cost * between(0.05, 2)}
    features = {
        "annuity": {"annualisation": "annuity"},
        "customer_credit": {"customer_credit_period": between(0.01, 0.6)},
        "backlog": backlog,
        "partial_backlog": backlog
        | {
            "backlog_fraction": 1 - between(1e-3, 0.3),
            "lost_sale_cost": s.unit_cost * rng.random(),
        },
        "weibull": {"deterioration_shape": between(0.5, 3.5), "theta": between(0.3, 5)},
        "shelf_life": {"shelf_life": cycle * between(0.1, 1)},
    }
    return features.get(family) or {k: v for part in features.values() for k, v in part.items()}


@pytest.mark.parametrize("seed", range(int(os.environ.get("ACC_EPQ_DRAWS", 6))))
@pytest.mark.slow
def test_no_policy_beats_the_optimum_of_a_drawn_scenario(seed):
    rng, family = np.random.default_rng(seed), [*FAMILIES, "everything"][seed % 7]
    s = generate_scenarios(2, ["capacity" if seed % 10 == 9 else "typical"], seed)[seed // 7 % 2]
    s = s.replace(**drawn_features(family, s, solve(s).cycle_time or 0.1, rng))
    best, searched = solve(s), best_by_search(s)
    assert best.status in ("optimal", "unprofitable"), best.message
    assert searched <= (best.profit or 0) * (1 + 1e-7)
    if best.profit:
        policy = map(np.array, (best.price, best.cycle_time, best.stockout_time))
        assert outcome(s, *policy).profit == approx(best.profit, rel=1e-7)
