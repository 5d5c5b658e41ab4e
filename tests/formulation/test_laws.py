"""Laws of age, break points, and a lot that arrives at once."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from simulation import play

from acc_epq.formulation import InputError, Scenario, build_model
from acc_epq.runners import evaluate, load_scenario, solve, solve_portfolio, solve_robust, sweep
from acc_epq.runners.figures import plot_stock
from acc_epq.runners.run import Run
from acc_epq.runners.solve import solve_with
from support import ROOT, recipe, reference, rows_of, scenario_of

RECIPES = sorted(path.stem for path in (ROOT / "examples" / "laws").glob("*.py"))


def staling(m):
    """Demand falls with age, on top of the law so far."""
    m.staling, before = pyo.Param(initialize=0, mutable=True), m.demand_law
    m.demand_law = lambda age, stock: (
        before(age, 0) * pyo.exp(-m.staling * age) + getattr(m, "display_effect", 0) * stock
    )


def rising_holding_cost(m):
    m.rise = pyo.Param(initialize=0, mutable=True)
    m.holding_law = lambda age: (1 + m.rise * age) * m.holding_cost


FAMILIES = {name: [recipe(f"laws/{name}")] for name in RECIPES}
FAMILIES["together"] = [
    *FAMILIES["display"],
    *FAMILIES["fresh_period"],
    staling,
    rising_holding_cost,
]
REFERENCE = FAMILIES | {"markdown": [*FAMILIES["markdown"], staling]}


def cases_of_reference():
    """The first row of each family runs every time."""
    seen = set()
    for number, row in enumerate(reference("laws.csv")):
        marks = [pytest.mark.slow] * (row["family"] in seen)
        seen.add(row["family"])
        yield pytest.param(row, marks=marks, id=f"{row['family']}-{number}")


@pytest.mark.parametrize("row", list(cases_of_reference()))
def test_reference_rows(row):
    expected = {k.removeprefix("expected_"): float(v) for k, v in row.items() if "expected" in k}
    others = row.keys() - Scenario.model_fields.keys() - {"family"}
    parameters = {k: float(row[k]) for k in others if row[k] and "expected" not in k}
    model = {"extend": REFERENCE[row["family"]], "parameters": parameters}
    best = solve(scenario_of(row), **model)
    assert (best.status, best.profit) == ("optimal", approx(expected.pop("profit"), rel=1e-9))
    policy = {name: expected.pop(name) for name in ("price", "cycle_time", "stockout_time")}
    there = evaluate(scenario_of(row), **policy, **model)
    found = {"shortage": 0} | vars(there) | there.cash_flows
    assert {name: found[name] for name in expected} == approx(expected, rel=1e-8, abs=1e-9)


AGES = st.sampled_from([0, 0.05, 0.1, 0.2]) | st.floats(0.001, 0.4)
LEVELS = st.tuples(*[st.floats(0, 1)] * 4)


def drawn_laws(m, step, exp):
    """Works on a model with Pyomo's functions, and on plain numbers with Python's."""
    return {
        "decay": lambda age: step(age <= m.first, 3 * m.a0, 4 * m.a1 + 5 * age),
        "demand": lambda age, stock: (
            m.demand * step(age <= m.second, exp(-2 * m.a2 * age), 1 - m.a3 / 2) + m.a1 * stock
        ),
        "holding": lambda age: step(age >= m.first, 1 + 9 * age, 2),
        "price": lambda age: m.price * step(age < m.second, 1, 1 - m.a0 * age),
    }


def with_drawn_laws(m):
    for name in ("first", "second", "a0", "a1", "a2", "a3"):
        m.add_component(name, pyo.Param(initialize=0.1, mutable=True))
    for name, law in drawn_laws(m, pyo.Expr_if, pyo.exp).items():
        setattr(m, f"{name}_law", law)


@pytest.mark.slow
@settings(max_examples=20)
@given(AGES, AGES, LEVELS, st.sampled_from([0.05, 0.1]) | st.floats(0.02, 0.35), st.booleans())
def test_drawn_laws_match_a_simulation(first, second, levels, cycle, is_instant):
    s = load_scenario("example-1").replace(P=math.inf if is_instant else 1000)
    values = {"first": first, "second": second} | {f"a{i}": a for i, a in enumerate(levels)}
    there = evaluate(s, 30, cycle, extend=with_drawn_laws, parameters=values)
    numbers = type("Numbers", (), values | {"price": 30, "demand": there.demand})
    laws = drawn_laws(numbers, lambda test, then, other: then if test else other, math.exp)
    played = play(s, cycle, **laws, breaks=(first, second))
    found = vars(there) | there.cash_flows
    assert {name: found[name] for name in played} == approx(played, rel=1e-7, abs=1e-7)


def markup(m):
    m.price.fix(2.5 * m.unit_cost)


def holding_rate(m):
    m.holding_cost = 0.3 * m.unit_cost


@pytest.mark.parametrize(("extend", "expected"), [(markup, -211.54), (holding_rate, -451.80)])
def test_a_sensitivity_follows_an_input_that_was_read_as_a_number(lot, extend, expected):
    assert solve(lot, extend=extend).sensitivities["unit_cost"] == approx(expected, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
@settings(max_examples=2)
@given(st.floats(8.1, 11.9), st.floats(251, 399))
def test_every_sensitivity_of_a_recipe_is_a_central_difference(name, unit_cost, order_cost):
    s = load_scenario("example-1").replace(procurement="lot", c=unit_cost, order_cost=order_cost)
    best = solve_with(s, run := Run(extend=FAMILIES[name], starts=3))
    fractions = ("advance_fraction", "cash_fraction", "credit_fraction")

    def profit(key, value):
        if key in best.parameters:
            return solve_with(s, run, with_inputs=False, parameters={key: value}).profit
        rest = (1 - value) / (1 - getattr(s, key)) if key in fractions else 1
        changes = {other: getattr(s, other) * rest for other in fractions} | {key: value}
        return solve_with(s.replace(**changes), run, with_inputs=False).profit

    for key, slope in best.sensitivities.items():
        value = best.parameters[key] if key in best.parameters else getattr(s, key)
        low, high = (value * 0.9999, value * 1.0001) if value else (0, 1e-6)
        difference = (profit(key, high) - profit(key, low)) / (high - low)
        assert slope == approx(difference, rel=1e-4, abs=1e-3), key


def test_a_step_names_the_ordering_that_won(lot):
    best = solve(lot, extend=FAMILIES["fresh_period"])
    assert best.profit == approx(8587.2865, abs=1e-4)
    assert best.branches == ["cycle_time >= fresh_age", "stop_age < fresh_age"]
    assert max(plot_stock(best).axes[0].lines[0].get_ydata()) == approx(best.peak_stock)


@pytest.mark.slow
def test_a_steep_law_is_refined(lot):
    def steep(m):
        m.decay_law = lambda age: 1 + pyo.tanh(100 * (age - 0.05))

    assert solve(lot, extend=steep).profit == approx(8582.63, abs=0.005)


@pytest.mark.slow
def test_a_chosen_markdown_time_beats_each_fixed_one(lot):
    def pinned(m):
        m.at = pyo.Param(initialize=0, mutable=True)
        m.pinned = pyo.Constraint(expr=m.markdown_age == m.at)

    s, law = lot.replace(order_cost=300), FAMILIES["markdown_time"]
    best = solve(s, extend=law)
    age = best.variables["markdown_age"]
    assert best.production_time < age < best.cycle_time
    ages = (age, 0.9 * age, 1.1 * age, 1)
    same, *others = (solve(s, extend=[*law, pinned], parameters={"at": at}).profit for at in ages)
    assert max(others) < same == approx(best.profit, rel=1e-9)


@pytest.mark.slow
def test_orderings_that_meet_where_no_stock_is_held_do_not_fail_the_rest(lot):
    best = solve(lot.replace(order_cost=300, backorder_cost=4), extend=FAMILIES["markdown_time"])
    assert (best.status, best.case) == ("optimal", 1)


@pytest.mark.parametrize("changes", [{}, {"backorder_cost": 4}])
@pytest.mark.slow
def test_a_law_may_break_where_production_stops(lot, changes):
    def kept_cold_while_made(m):
        stop = m.production_time - getattr(m, "backlog_time", 0)
        m.decay_law = lambda age: pyo.Expr_if(age <= stop, 0, 2)

    def at_a_number(m):
        m.decay_law = lambda age: pyo.Expr_if(age <= best.model.stop_age(), 0, 2)

    best = solve(lot.replace(**changes), extend=kept_cold_while_made)
    policy = best.price, best.cycle_time
    there = evaluate(best.scenario, *policy, stockout_time=best.stockout_time, extend=at_a_number)
    assert (best.status, best.profit) == ("optimal", approx(there.profit, rel=1e-9))


@pytest.mark.parametrize(
    "changes",
    [
        {"procurement": "paper", "credit_period": 0.02},
        {"backorder_cost": 3, "backlog_fraction": 0.95, "customer_credit_period": 0.03},
        {"production_rate": math.inf, "backorder_cost": 3, "credit_period": 0.5},
    ],
)
@pytest.mark.slow
def test_constant_laws_are_the_wider_model(lot, changes):
    def constant(m):
        m.decay_law, m.demand_law = lambda age: m.deterioration_rate, lambda age, stock: m.demand
        m.holding_law, m.price_law = lambda age: m.holding_cost, lambda age: m.price

    plain = solve(lot.replace(**changes))
    stated = solve(plain.scenario, extend=constant)
    assert stated.profit == approx(plain.profit, rel=1e-10)
    assert stated.cash_flows == approx(plain.cash_flows, rel=1e-5)


@pytest.mark.slow
def test_demand_is_negative_at_no_age(lot):
    def falling(m):
        m.demand_law = lambda age, stock: m.demand * (1 - 100 * age)

    assert solve(lot.replace(order_cost=40, c=1), extend=falling).cycle_time <= 0.01 + 1e-9
    assert solve(lot.replace(min_cycle_time=0.02), extend=falling).status != "optimal"


def test_scrap_is_a_slower_and_dearer_line(lot):
    best = solve(lot, extend=FAMILIES["scrap"])
    assert best.profit == approx(solve(lot.replace(P=1425, c=10 / 0.95)).profit, rel=1e-10)
    assert best.expressions["units_scrapped"] == approx(best.lot_size / 19)


def test_a_lot_that_arrives_at_once(lot, cli, tmp_path):
    s = lot.replace(production_rate=math.inf)
    best = solve(s)
    assert (best.profit, best.production_time) == (approx(8693.9209, abs=1e-4), 0)
    flags = "--set", "procurement=lot", "--set", "P=inf"
    stored = json.loads(cli("solve", "example-1", *flags, "--json").stdout, parse_constant=int)
    (tmp_path / "s.json").write_text(json.dumps(stored["scenario"]))
    assert load_scenario(tmp_path / "s.json") == s
    for name in ("t.csv", "t.xlsx", "t.jsonl"):
        cli("sweep", "example-1", *flags, "--vary", "c=10", "-o", name)
        assert float(rows_of(cli("batch", name).stdout)[0]["profit"]) == approx(best.profit)


def test_without_decay_or_interest_an_instant_lot_is_the_eoq(lot):
    s = lot.replace(P=math.inf, theta=0, discount_rate=0, interest_charged=0, interest_earned=0)
    best = solve(s)
    assert best.lot_size == approx(math.sqrt(2 * s.order_cost * best.demand / s.holding_cost))


def test_a_quantity_that_no_longer_follows_is_none(lot):
    def textbook(m):
        m.production_time = m.demand * m.cycle_time / m.production_rate
        m.stock_years = m.demand * m.cycle_time * (m.cycle_time - m.production_time) / 2

    best = solve(lot, extend=textbook)
    assert (best.status, best.peak_stock, best.units_spoiled) == ("optimal", None, None)


def test_what_changes_nothing_is_said(lot, cli, tmp_path):
    def unused(m):
        m.helper = lambda age: age

    assert "nothing calls m.helper" in solve(lot, extend=unused).warnings[0]
    (tmp_path / "e.py").write_text("def extend(m):\n    m.holding_cost = 0.3 * m.unit_cost\n")
    said = cli("sweep", "example-1", "--extend", "e.py", "--vary", "h=1,2").stderr
    assert "overwrites holding_cost" in said


@pytest.mark.slow
def test_laws_in_the_other_commands(lot, cli, tmp_path):
    law, flags = FAMILIES["fresh_period"], ("example-1", "--set", "procurement=lot")
    best = solve(lot, extend=law)
    rows = sweep(lot, {"fresh_age": [0.05, 1]}, extend=law)
    assert list(rows["profit"]) == approx([best.profit, solve(lot.replace(theta=0)).profit])
    assert solve_robust([lot, lot], extend=law).profit == approx(best.profit)
    with pytest.raises(InputError, match="cannot take a decay_law"):
        solve_portfolio({"a": lot, "b": lot}, extend=law)
    model = build_model(lot, best.case, extend=law)
    for name in ("price", "cycle_time", "log_production_share"):
        model.component(name).set_value(best.model.component(name).value)
    assert np.isclose(model.profit(), best.profit)
    path = ROOT / "examples" / "laws" / "fresh_period.py"
    cli("export", *flags, "--extend", path, "--case", 3, "-o", "m.nl")
    assert (tmp_path / "m.nl").read_text().startswith("g")
