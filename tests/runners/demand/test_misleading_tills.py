"""Exports that would give wrong advice are refused or warned of, and sound ones are left alone."""

import json
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import fit_demand, load_scenario, run_batch, solve, solve_portfolio
from acc_epq.runners.figures import plot_tornado
from support import ROOT

STUDY = runpy.run_path(str(ROOT / "benchmarks" / "till_warnings.py"))
MONDAYS = pd.date_range("2024-01-01", periods=52, freq="7D")
PRICES = np.resize([3, 4, 5, 3.5, 4.5], 52)
FLAGS = "--price", "price", "--units", "qty", "--date", "date", "--per", "week"


def fit(sales, **options):
    columns = {"price": "price", "units": "qty", "date": "date", "per": "week"}
    return fit_demand(sales, **(columns | options))


def said(result):
    return " | ".join([result.message, *result.warnings])


def on(weekday, price, qty, **labels):
    dates = MONDAYS + pd.Timedelta(days=weekday)
    return pd.DataFrame({"date": dates, "price": price, "qty": qty, **labels}).query("qty > 0")


def lines():
    """An order of three lines on each day, under a sensitivity of 0.5."""
    units = 60 * np.exp(-0.5 * PRICES)
    parts = [on(day, PRICES, k * units, line=k) for day in range(7) for k in (1, 2, 3)]
    table = pd.concat(parts).sort_values(["date", "line"], ignore_index=True)
    return table.assign(order=table.index // 3)


def same_estimates(one, other):
    assert one.status == other.status == "fitted", said(one)
    assert one.market_size == approx(other.market_size)
    assert one.price_sensitivity == approx(other.price_sensitivity)


# A mix of prices


def two_lists(retail_days, trade_day, retail=4, trade=2.5, orders=(0, 80, 240)):
    random = np.random.default_rng(0)
    units = np.round(1000 * np.exp(-0.5 * retail))
    parts = [on(day, retail, random.poisson(units, 52), list="retail") for day in retail_days]
    return pd.concat([*parts, on(trade_day, trade, random.choice(orders, 52), list="trade")])


@pytest.mark.parametrize("per", ["day", "week", "month"])
@pytest.mark.parametrize("orders", [(0, 80, 240), (80, 240)], ids=["some weeks", "every week"])
@pytest.mark.parametrize(("retail_days", "trade_day"), [((0, 6), 3), (range(7), 3), ((0, 2), 6)])
def test_prices_that_never_changed_are_refused(retail_days, trade_day, orders, per):
    sales = two_lists(retail_days, trade_day, orders=orders)
    result = fit(sales, per=per)
    assert result.status == "refused" and "side by side (4, 2.5)" in result.message
    assert "prices differ by 'list'" in result.message
    assert "prices differ by" not in fit(sales.drop(columns="list"), per=per).message


def test_a_third_list_and_rounded_money_are_refused_too():
    sales = pd.concat(
        [two_lists(range(7), 3), on(5, 3.2, np.resize([0, 30, 90], 52), list="staff")]
    )
    sales["qty"] *= 0.0137
    sales["money"] = (sales.pop("price") * sales["qty"]).round(2)
    assert "none of them changed" in fit(sales, price=None, revenue="money").message


@pytest.mark.parametrize("retail_days", [(0, 6), range(7)])
@pytest.mark.parametrize(
    "changes", [{"retail": PRICES}, {"retail": PRICES, "trade": 0.6 * PRICES}], ids=["one", "both"]
)
def test_a_mix_with_real_changes_is_warned_of(retail_days, changes):
    sales = two_lists(retail_days, 3, **changes)
    result = fit(sales)
    assert result.status == "fitted" and "biases the slope; prices differ by 'list'" in said(result)
    retail = fit(sales, where="list=retail")
    assert "side by side" not in said(retail)
    assert retail.price_sensitivity == approx(0.5, rel=0.05)


def test_a_mix_concerns_only_its_own_group_and_not_shops_with_their_own_prices():
    sound = lines()[["date", "price", "qty"]]
    mixed = two_lists(range(7), 3).drop(columns="list")
    groups = fit(pd.concat([sound.assign(item="a"), mixed.assign(item="b")]), by="item").groups
    assert "side by side" not in said(groups["a"]) and "side by side" in groups["b"].message
    assert groups["b"].last_price == approx(np.average(mixed.price, weights=mixed.qty))
    shops = pd.concat([sound.assign(shop="a"), sound.assign(shop="b", price=sound.price + 1)])
    assert "side by side" not in said(fit(shops, sum_over="shop"))


@pytest.mark.parametrize("runs", [2, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", STUDY["SOUND"])
@pytest.mark.slow
def test_sound_histories_are_left_alone(kind, runs):
    findings = STUDY["count_findings"](*STUDY["SOUND"][kind], runs)
    assert findings.pop("trend", 0) <= 1  # a test of significance errs now and then
    assert not findings


# Growth


def growing():
    price = np.repeat([3, 3.3, 3.6, 4], 26)
    dates = pd.date_range("2024-01-01", periods=104, freq="7D")
    noise = np.random.default_rng(0).normal(0, 0.01, 104)
    qty = 1400 * np.exp(0.15 * np.arange(104) / 52 - 0.5 * price + noise)
    return pd.DataFrame({"date": dates, "week": range(1, 105), "price": price, "qty": qty})


@pytest.mark.parametrize("date", ["date", "week"])
def test_growth_is_named_and_then_taken_out(date):
    sales = growing()
    assert "give --control trend" in said(fit(sales, date=date, per=None))
    result = fit(sales, date=date, per=None, controls="Trend")
    design = np.column_stack([np.ones(104), sales.price, sales.week])
    slope = -np.linalg.lstsq(design, np.log(sales.qty), rcond=None)[0][1]
    assert result.price_sensitivity == approx(slope) == approx(0.5, rel=0.05)
    assert result.controls == {"trend": "line"} and "--control trend" not in said(result)


def test_a_trend_with_gaps_a_recent_level_and_a_column_of_that_name():
    sales = growing().drop([5, 40])
    late = fit(sales, per=None, controls="trend", recent="13 weeks")
    assert late.units_fitted_a_year == approx(sales.qty[-13:].mean() * 365 / 7, rel=0.01)
    assert fit(sales, controls="trend").method == "poisson"
    own = fit(sales.assign(trend=["a", "b"] * 51), per=None, controls="trend")
    assert own.controls == {"trend": "levels"}
    ramp = growing().assign(price=lambda table: 3 + table.week / 100)
    assert "--control trend cannot part them" in said(fit(ramp, per=None))


# The wrong column


@pytest.mark.parametrize("heading", ["qty", "Lineitem quantity", "Menge", "QtySold", "weight (kg)"])
def test_an_unused_quantity_is_named(heading, cli):
    lines().rename(columns={"qty": heading}).to_csv("till.csv", index=False)
    ran = cli("fit", "till.csv", *FLAGS[:2], *FLAGS[4:], "--plot", "fit.svg", code=1)
    assert f"'{heading}' looks like a quantity" in ran.stderr


def test_rows_that_count_as_units_are_said_to(cli):
    sales = lines().assign(qty=lambda table: table.qty.round().astype(int))
    single = sales.loc[sales.index.repeat(sales.qty)]
    single.to_csv("till.csv", index=False)
    ran = cli("fit", "till.csv", *FLAGS[:2], *FLAGS[4:], "-o", "fit.toml")
    assert "counted as one unit" in " ".join(ran.stdout.split()) and "quantity" not in ran.stderr
    assert "counted as one unit" in Path("fit.toml").read_text("utf-8").replace("\n#", "")
    assert "quantity" not in said(fit(single.assign(qty=1), units=None))
    unnamed = sales.assign(total=sales.price * sales.qty).rename(columns={"qty": "x"})
    assert "give --units x" in said(fit(unnamed, units=None))


def test_the_money_of_a_row_is_no_price():
    sales = lines().assign(amount=lambda table: (table.price * table.qty).round(2))
    assert "'amount' is 'price' times the units" in said(fit(sales, price="amount"))
    assert "give it to --revenue" in said(fit(sales.drop(columns="price"), price="amount"))
    assert "give it to --price" in said(fit(sales, price=None, revenue="price"))
    assert "looks like" not in said(fit(sales)) + said(fit(sales, price=None, revenue="amount"))


@pytest.mark.parametrize(
    ("heading", "kept", "undone"),
    [
        ("status", "Completed", "Voided"),
        ("Financial Status", "not refunded", "partially_refunded"),
        ("Art", "Verkauf", "Storno"),
        ("état", "payé", "Annulée"),
        ("isCancelled", "False", "True"),
        ("Refunded amount", "0.00", "2.50"),
        ("Cancelled at", "", [f"2024-01-{day:02}" for day in range(1, 27)] * 2),
    ],
)
@pytest.mark.slow
def test_voids_are_named_with_the_flags_that_drop_them(heading, kept, undone):
    sound = lines().assign(**{heading: kept})
    sales = pd.concat([sound, on(2, PRICES, 9, **{heading: undone})])
    (warning,) = [text for text in fit(sales).warnings if "void, refunded" in text]
    assert warning.startswith(f"'{heading}' marks 4.5%")
    mended = fit(sales, where=shlex.split(warning.partition(" out with ")[2])[1::2])
    same_estimates(mended, fit(sound))
    assert mended.warnings == fit(sound).warnings


def test_returns_that_are_netted_and_lookalike_words_are_no_voids():
    sales = lines().assign(kind=np.resize(["Returning customer", "avoid", "Non-refund"], 1092))
    assert "void" not in said(fit(pd.concat([sales, on(2, PRICES, -1, kind="Refund")])))


@pytest.mark.parametrize("where", ["status=paid", "status!=voided"])
def test_a_status_on_the_first_line_holds_for_its_order(where):
    whole = lines().assign(status=lambda t: np.where(t.order % 5 == 2, "voided", "paid"))
    first_only = whole.assign(status=whole.status.where(whole.line == 1))
    result = fit(first_only, where=where)
    same_estimates(result, fit(whole, where=where))
    assert "only on the first line of each 'order'" in said(result)
    without_orders = fit(first_only.drop(columns="order"), where="status=paid")
    assert "drops the 728 rows in which 'status' is empty" in said(without_orders)


# Sales tax


@pytest.mark.parametrize(
    ("heading", "is_tax"),
    [("VAT rate", True), ("TaxAmount", True), ("MwSt.", True), ("private", False), ("taxi", False)],
)
@pytest.mark.slow
def test_a_heading_that_mentions_tax(heading, is_tax):
    sales = lines().assign(**{heading: 0.2})
    assert ("--tax 20%" in said(fit(sales))) == is_tax
    assert "--tax" not in said(fit(sales, tax=0)) + said(fit(sales, tax="20%"))
    net = sales.rename(columns={"price": "price ex VAT"})
    assert "--tax" not in said(fit(net, price="price ex VAT"))
    assert "without tax already" in said(fit(net, price="price ex VAT", tax=0.2))


@pytest.mark.parametrize("tax", [20, "20", "-5%", "much", "100%"])
def test_a_rate_that_is_none_is_refused(tax):
    with pytest.raises(InputError, match="a rate below 100%"):
        fit(lines(), tax=tax)


def test_the_advice_is_given_with_and_without_tax(cli, lot):
    costs = lot.replace(unit_cost=1, production_rate=1e6)
    Path("costs.json").write_text(costs.model_dump_json())
    gross = lines().assign(item="tart")
    gross.to_csv("till.csv", index=False)
    taxed = fit(gross, tax="20%", base=costs)
    same_estimates(taxed, fit(gross.assign(price=gross.price / 1.2)))
    assert taxed.price_sensitivity == approx(0.6) and taxed.tax == 0.2
    best = solve(taxed.scenario)

    command = "fit", "till.csv", *FLAGS, "--tax", "20%", "--base", "costs.json", "-o"
    cli(*command, "mine.toml")
    solved = json.loads(cli("solve", "mine.toml", "--json").stdout)
    assert solved["profit"] == approx(best.profit)
    assert f"{best.price:.5g}, is {1.2 * best.price:.5g}" in solved["warnings"][0]
    cli(*command, "items.xlsx", "--by", "item")
    rows = run_batch("items.xlsx")
    assert rows.price_with_tax[0] == approx(1.2 * best.price)
    again = run_batch(rows.assign(unit_cost=1.5))
    assert again.price_with_tax[0] == approx(1.2 * again.price[0]) and again.price[0] > best.price
    assert solve_portfolio("items.xlsx").products.price_with_tax[0] == approx(1.2 * best.price)
    assert f" {1.2 * best.price:.3f} " in cli("portfolio", "items.xlsx").stdout


# The chart of sensitivities


def bar_of_the_slope(scenario):
    axes = plot_tornado(solve(scenario)).axes[0]
    labels = [label.get_text() for label in axes.get_yticklabels()]
    (row,) = [k for k, label in enumerate(labels) if label.startswith("price sensitivity")]
    return labels[row], axes.containers[1][row].get_width()


@pytest.mark.slow
def test_a_fitted_slope_turns_about_the_prices_charged(lot):
    sales = lines()
    sales["qty"] *= np.random.default_rng(0).lognormal(0, 0.1, len(sales))
    result = fit(sales, base=lot.replace(unit_cost=1, production_rate=1e6))
    scenario = result.scenario
    draws = result.draws(20_000)
    pivot = np.polyfit(draws.price_sensitivity, np.log(draws.market_size), 1)[0]
    turn = 0.1 * scenario.price_sensitivity
    steeper = scenario.replace(λ=11 * turn, a=scenario.market_size * np.exp(turn * pivot))
    label, change = bar_of_the_slope(scenario)
    assert "same sales at" in label and 3 < pivot < 5
    assert change == approx(solve(steeper).profit - solve(scenario).profit, rel=0.02)
    assert bar_of_the_slope(lot)[0] == "price sensitivity"
    old = load_scenario(ROOT / "tests" / "stored" / "d3d7caa" / "fitted.toml")
    assert "same sales at" in bar_of_the_slope(old.replace(production_rate=1e6, unit_cost=1))[0]
