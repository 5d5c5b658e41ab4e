"""Several products under shared limits: the answers, and what is refused."""

import json
import math
import pickle
from pathlib import Path

import pandas as pd
import pyomo.core as pyo
import pytest
from pyomo.gdp import Disjunction

from acc_epq.formulation import InputError
from acc_epq.runners import load_scenario, run_batch, solve, solve_portfolio
from acc_epq.runners.figures import plot_portfolio
from acc_epq.runners.portfolio import branch_and_price
from support import REFERENCE, recipe, rows_of

TEXTBOOK = load_scenario("example-1").replace(
    theta=0, r=0, Ic=0, Ie=0, mu=0, P=1e13, procurement="lot", min_price=20, max_price=20
)
POLICY = ("case", "price", "cycle_time", "profit", "peak_stock")


def textbook(order_cost, demand, holding_cost, **changes):
    size = demand * math.exp(20 * TEXTBOOK.price_sensitivity)
    return TEXTBOOK.replace(O=order_cost, h=holding_cost, market_size=size, **changes)


def total(m, name):
    return sum(getattr(block, name) for block in m.product.values())


def rule(make):
    """An extension that adds one constraint, from the model and the products a and b."""
    return lambda m: m.add_component("rule", pyo.Constraint(expr=make(m, *m.product.values())))


@pytest.fixture
def pair(lot):
    return {"a": lot, "b": lot.replace(order_cost=60, holding_cost=2)}


@pytest.mark.parametrize("group", [0, 1, 2])
def test_the_reference_holds(group):
    table = pd.read_csv(REFERENCE / "portfolio.csv").query("group == @group")
    first = table.iloc[0]
    result = solve_portfolio(table, share={first.shared: first.cap})
    assert result.status == "optimal"
    assert result.profit == pytest.approx(first.expected_total_profit, rel=1e-6)
    assert result.shadow_prices[first.shared] == pytest.approx(
        first.expected_shadow_price, abs=1e-2
    )
    assert result.profit <= result.bound <= result.profit * (1 + 1e-7)
    rows = result.products
    assert rows[first.shared].sum() == pytest.approx(first.cap, rel=1e-9)
    assert rows["case"].equals(table["expected_case"])
    assert rows["price"].tolist() == pytest.approx(table["expected_price"].tolist(), rel=1e-4)


def test_tahas_lots():
    items = [(10, 2, 0.3), (5, 4, 0.1), (15, 4, 0.2)]
    products = {i: textbook(*item, max_cycle_time=20) for i, item in enumerate(items)}
    rows = solve_portfolio(products, share={"lot_size": 25}).products
    assert rows["lot_size"].tolist() == pytest.approx([6.33751, 7.08919, 11.57330], abs=1e-5)
    cost = rows[["annual_cash_flows.ordering", "annual_cash_flows.holding"]].sum().sum()
    assert cost == pytest.approx(13.62377, abs=1e-5)


def test_a_slack_limit_gives_solves_answers_in_run_batchs_columns(pair):
    table = pd.DataFrame({"name": ["a", "b"], "order_cost": [20, 60], "holding_cost": [1, 2]})
    result = solve_portfolio(table, base=pair["a"], share={"peak_stock": 1e4})
    assert (result.status, result.gap, result.shadow_prices) == ("optimal", 0, {"peak_stock": 0})
    batch = run_batch(table, base=pair["a"])
    assert list(result.products) == [*batch, "used.peak_stock"]
    for row in result.products.itertuples():
        best = solve(pair["a"].replace(order_cost=row.order_cost, holding_cost=row.holding_cost))
        assert [getattr(row, name) for name in POLICY] == [getattr(best, name) for name in POLICY]


def test_one_product_gives_solves_answer(lot):
    best = solve(lot, extend=recipe("cold_room"))
    result = solve_portfolio({"only": lot}, share={"peak_stock": 25})
    row = result.products.iloc[0]
    assert list(row[list(POLICY)]) == pytest.approx([getattr(best, n) for n in POLICY], rel=1e-13)
    assert result.shadow_prices == {"peak_stock": pytest.approx(best.shadow_prices["cold_room"])}
    assert row["binding"] == "peak_stock"


def test_a_jump_is_branched_on_and_the_dropped_product_is_named(monkeypatch):
    """Each lot is 100 or more, so only one fits. A price alone would allow one and a half."""
    products = {name: textbook(10, 100, h, min_cycle_time=1) for name, h in [("a", 1), ("b", 2)]}
    result = solve_portfolio(products, share={"lot_size": 150})
    assert (result.status, result.dropped) == ("optimal", ["b"])
    assert result.profit == pytest.approx(solve(products["a"]).profit, rel=1e-9)
    assert result.shadow_prices == {"lot_size": 0}
    assert list(result.products["status"]) == ["optimal", "dropped"]

    monkeypatch.setattr(branch_and_price, "MOST_NODES", 1)
    cut_short = solve_portfolio(products, share={"lot_size": 150})
    assert cut_short.status == "feasible" and "reached its limit" in cut_short.message
    assert cut_short.gap > 0.4 and "optimal" not in set(cut_short.products["status"])


def test_a_contract_keeps_a_product_that_loses_money():
    products = {"a": textbook(10, 1000, 1), "b": textbook(5000, 100, 20)}
    assert solve_portfolio(products).dropped == ["b"]
    result = solve_portfolio(products, extend=rule(lambda m, a, b: b.demand >= 50))
    assert result.status == "optimal" and not result.dropped
    assert result.products["profit"][1] < 0
    assert result.warnings == ["product 'b' is made at a loss, since the constraints need it"]


def test_a_common_cycle_has_the_textbook_length():
    products = {"a": textbook(10, 100, 1), "b": textbook(40, 300, 2)}
    result = solve_portfolio(products, extend=rule(lambda m, a, b: a.cycle_time == b.cycle_time))
    T = math.sqrt(2 * 50 / 700)
    assert result.status == "optimal"
    assert result.products["cycle_time"].tolist() == pytest.approx([T, T], rel=1e-7)
    assert result.shadow_prices["rule"] == pytest.approx(10 / T**2 - 50, rel=1e-6)


def test_a_floor_and_wider_inputs_are_priced_as_a_change_shows(lot):
    products = {"a": lot.replace(backorder_cost=4), "b": lot.replace(shelf_life="20 days")}
    results = [
        solve_portfolio(products, extend=rule(lambda m, a, b, d=d: total(m, "demand") >= d))
        for d in (1500, 1499.99)
    ]
    assert results[0].status == "optimal" and results[0].caps == {"rule": 1500}
    assert results[0].used["rule"] == pytest.approx(1500)
    gain = (results[1].profit - results[0].profit) / 0.01
    assert results[0].shadow_prices["rule"] == pytest.approx(gain, rel=1e-3)


def test_like_products_are_not_tried_in_every_order(monkeypatch):
    monkeypatch.setattr(branch_and_price, "MOST_NODES", 6)
    products = dict.fromkeys(range(5), textbook(10, 100, 1, min_cycle_time=1))
    result = solve_portfolio(products, share={"lot_size": 250})
    assert (result.status, len(result.dropped)) == ("optimal", 3)


def test_a_product_takes_its_own_variables_and_cash_flows(lot):
    def advertise(b):
        b.advertising = pyo.Var(bounds=(1, 5000), initialize=100)
        b.demand *= 1 + 0.01 * b.advertising**0.5
        b.campaign = pyo.Expression(expr=b.advertising)
        b.profit -= b.campaign

    def half_the_budget(m):
        advertise(m)
        m.budget = pyo.Constraint(expr=m.advertising <= 200)

    def each(m):
        for block in m.product.values():
            advertise(block)

    best = solve(lot, extend=half_the_budget)
    result = solve_portfolio({"a": lot, "b": lot}, extend=each, share={"campaign": 400})
    assert result.profit == pytest.approx(2 * best.profit, rel=1e-9)
    assert result.shadow_prices["campaign"] == pytest.approx(best.shadow_prices["budget"], rel=1e-6)
    assert result.products["added_cash_flows.campaign"].tolist() == pytest.approx([-200, -200])


def test_limits_that_bind_as_one_get_no_shadow_price():
    products = {"a": textbook(10, 100, 1), "b": textbook(40, 300, 2)}
    twice = rule(lambda m, a, b: 2 * total(m, "lot_size") <= 200)
    result = solve_portfolio(products, share={"lot_size": 100}, extend=twice)
    assert result.status == "optimal"
    assert result.shadow_prices == {"rule": None, "lot_size": None}


@pytest.mark.parametrize(
    ("cap", "message"),
    [
        (-1, "lot_size cannot be met"),
        (50, "lot_size cannot be met unless every product is dropped"),
    ],
)
def test_an_impossible_limit_is_named(cap, message):
    products = {name: textbook(10, 100, 1, min_cycle_time=1) for name in "ab"}
    result = solve_portfolio(products, share={"lot_size": cap, "demand": 1e6})
    assert (result.status, result.message, result.conflict) == ("infeasible", message, ["lot_size"])
    assert result.profit is None and result.products["price"].isna().all()
    with pytest.raises(InputError, match="no plan to draw"):
        plot_portfolio(result)


def test_a_product_with_no_answer_is_named(pair):
    stuck = pair | {"b": pair["b"].replace(min_cycle_time=1, max_lot_size=1, max_price=20)}
    assert solve_portfolio(stuck).dropped == ["b"]
    result = solve_portfolio(stuck, extend=rule(lambda m, a, b: b.demand >= 1))
    assert result.status == "infeasible"
    assert result.message.startswith("product 'b': ") and "max_lot_size" in result.conflict
    result = solve_portfolio(pair, share={"peak_stock": 50}, solver=lambda problem: 1 / 0)
    assert result.status == "failed" and result.message.startswith("product 'a': case ")


@pytest.mark.slow
def test_whole_pallets_at_fixed_prices_under_a_cap_that_nearly_binds(lot):
    def pallets(m):
        for block in m.product.values():
            block.count = pyo.Var(within=pyo.Integers, bounds=(1, 5), initialize=2)
            block.whole = pyo.Constraint(expr=block.lot_size == 40 * block.count)

    def earned(scenario, size):
        return solve(scenario, extend=lambda m: m.add_component("c", lot_of(m, size))).profit

    def lot_of(m, size):
        return pyo.Constraint(expr=m.lot_size == size)

    a = lot.replace(min_price=20, max_price=20)
    b = a.replace(order_cost=60)
    plan = solve_portfolio(
        {"a": a, "b": b}, extend=pallets, share={"lot_size": 130}, solver="bonmin"
    )
    best = max(earned(a, size) + earned(b, 120 - size) for size in (40, 80))
    assert (plan.status, plan.profit) == ("optimal", pytest.approx(best, rel=1e-7))


def either_after_an_empty_disjunction(m):
    price = m.product["a"].price
    m.none = Disjunction([])
    m.either = Disjunction(expr=[[price <= 20], [price >= 30]])


def rent(m):
    m.rented = pyo.Var(bounds=(0, 50))
    m.room = pyo.Constraint(expr=total(m, "peak_stock") <= 50 + m.rented)


def set_on(name, part, make):
    return lambda m: setattr(m.product[name] if name else m, part, make(m))


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (rule(lambda m, a, b: a.price * b.demand <= 9), "'rule' is not a sum of terms"),
        (rent, "uses the Var 'rented', which belongs to no product"),
        (set_on("", "profit", lambda m: m.profit.expr - 5), "changes the goal"),
        (set_on("", "goal", lambda m: pyo.Objective(expr=total(m, "price"))), "changes the goal"),
        (either_after_an_empty_disjunction, "'either': a portfolio cannot take disjunctions"),
        (set_on("a", "demand", lambda m: 9 * m.product["b"].price), "depends on another product"),
        (set_on("a", "unit_cost", lambda m: 3), "set it in the table"),
        (set_on("a", "price", lambda m: 30), "would be ignored"),
        (set_on("a", "decay_law", lambda m: abs), "cannot take a decay_law"),
        (set_on("", "room", lambda m: total(m, "demand") <= 5), "'room' is not a component"),
        (set_on("a", "objective", lambda m: pyo.Var()), "has the name of a part of the model"),
        (recipe("cold_room"), r"each product is m.product\[name\]"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(pair, extend, message):
    with pytest.raises(InputError, match=message):
        solve_portfolio(pair, extend=extend)


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("a,20,1\na,30,2", [], "p.csv, line 3: the name 'a' is also that of line 2"),
        ("a,20,1\nb,-3,2", [], "p.csv, line 3"),
        ("a,20,1\nb,30,", ["--share", "space*lot_size=9"], "p.csv, line 3: 'space' is empty"),
        ("a,20,1", ["--share", "volume*lot_size=9"], "there is no column 'volume'"),
        ("a,20,1", ["--share", "peak_stok=9"], "did you mean peak_stock?"),
        ("a,20,1", ["--share", "lot_size=much"], "the cap must be a finite number"),
        ("a,20,1", ["--share", "lot_size=1", "--share", "lot_size=2"], "given twice"),
        ("a,20,1", ["--solver", "newton"], "cannot solve a portfolio"),
        ("a,20,1", ["--decide", "h=1:2"], "--decide does not apply"),
        ("a,20,1", ["-o", "p.csv"], "will not be overwritten"),
    ],
)
def test_bad_input_names_its_cause(cli, rows, flags, message):
    Path("p.csv").write_text(f"name,order_cost,space\n{rows}\n")
    result = cli("portfolio", "p.csv", "--base", "example-1", *flags, code=2)
    assert message in result.stderr and not result.stdout


def test_the_command_weights_by_a_column_and_keeps_text_as_text(cli):
    Path("p.csv").write_text("name,order_cost,space\n=a,20,1\nb,60,3\n")
    flags = "portfolio", "p.csv", "--base", "example-1", "--set", "procurement=lot", "--share"
    answer = json.loads(cli(*flags, "space*peak_stock=90", "--json", "-o", "out.csv").stdout)
    a, b = answer["products"]
    assert a["peak_stock"] + 3 * b["peak_stock"] == pytest.approx(90, rel=1e-9)
    assert answer["profit"] == a["profit"] + b["profit"]
    assert [row["name"] for row in rows_of(Path("out.csv").read_text())] == ["'=a", "b"]
    assert "Infeasible: peak_stock cannot be met" in cli(*flags, "peak_stock=-1", code=1).stdout


def test_the_figure_shows_the_profits_of_other_caps_and_progress_is_told():
    products, told = {"a": textbook(10, 100, 1), "$b$": textbook(40, 300, 2)}, []
    result = solve_portfolio(
        products, share={"lot_size": 200}, progress=lambda *at: told.append(at)
    )
    assert told == sorted(told) and told[0] == (1, 2) and told[-1][0] == told[-1][1]
    caps, profits = plot_portfolio(result).axes[1].lines[0].get_data()
    assert list(caps) == [100, 150, 200, 250, 300, 400]
    halved = solve_portfolio(products, share={"lot_size": 100})
    assert profits[0] == pytest.approx(halved.profit, rel=1e-8)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_limit_worth_little_beside_total_profit_keeps_its_price(lot):
    giant = lot.replace(market_size=3e10, production_rate=1.5e10, order_cost=2e8)
    pair = {"a": lot, "b": lot.replace(order_cost=60)}

    def room(m):
        m.room = pyo.Constraint(expr=m.product["a"].peak_stock + m.product["b"].peak_stock <= 130)

    alone, beside = (solve_portfolio(p, extend=room) for p in (pair, pair | {"giant": giant}))
    assert alone.shadow_prices["room"] > 0
    assert beside.shadow_prices == pytest.approx(alone.shadow_prices, rel=1e-3)
