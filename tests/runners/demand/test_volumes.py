"""Annual demand matches what was sold: from till exports, with zeros, gaps, shops and growth."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

from acc_epq.formulation import InputError, Scenario
from acc_epq.runners import (
    fit_demand,
    load_scenario,
    run_batch,
    solve,
    solve_portfolio,
    solve_robust,
)
from acc_epq.runners.demand.sample import Sample
from acc_epq.runners.figures import plot_demand, write_report
from support import ROOT, rows_of

daily_sales = runpy.run_path(str(ROOT / "benchmarks" / "demand.py"))["daily_sales"]
A_YEAR = 365 * 20


def exact(step=7, count=104):
    """20 a day at a price of 10, under a sensitivity of 0.25. The price changes on Mondays."""
    dates = pd.date_range("2024-01-01", periods=count, freq=f"{step}D")
    price = np.array([8.0, 10, 12, 9, 11])[np.arange(count) * step // 7 % 5]
    return pd.DataFrame(
        {"date": dates, "price": price, "units": 20 * step * np.exp(2.5 - price / 4)}
    )


def fit(sales, **options):
    return fit_demand(sales, **({"price": "price", "units": "units", "date": "date"} | options))


def at_ten(result):
    assert result.status == "fitted", result.message
    return result.market_size * np.exp(-10 * result.price_sensitivity)


def said(result):
    return " | ".join(result.warnings)


def test_order_lines_are_recognised_and_added_up():
    days = exact(1, 731)[2:]
    lines = pd.concat([days.assign(units=days.units * share) for share in (0.25, 0.75)])
    lines["total"] = lines.price * lines.units
    assert "--per week" in fit(lines).message
    for per in ("day", "week", "month"):
        result = fit(lines, price=None, revenue="total", per=per)
        assert per == "month" or at_ten(result) == approx(A_YEAR)  # a month has several prices
        assert result.units_fitted_a_year == approx(result.units_sold_a_year, rel=0.003)
    assert "weeks of 2024-01-01 and 2025-12-29" in said(fit(lines, per="week"))


def test_a_return_cancels_the_sale_before_it():
    days = exact(1, 728)
    undone = pd.DataFrame({"date": days.date[[6, 8]], "price": 8, "units": [9000, -9000]})
    result = fit(pd.concat([days, undone]), per="week")
    assert result.units_sold_a_year == approx(days.units.sum() * 365 / 728)
    assert at_ten(result) == approx(A_YEAR, rel=0.01)


def test_a_till_of_single_units_with_empty_weeks(cli):
    sales = daily_sales(3, 0.3)
    till = sales.loc[sales.index.repeat(sales.sold)]
    till.assign(week=till.week + pd.Timedelta("10h")).to_csv("till.csv", index=False)
    ran = cli(
        "fit", "till.csv", "--price", "price", "--date", "week", "--per", "week", "-o", "a.toml"
    )
    assert "Poisson" in ran.stderr and "last price seen" in ran.stderr
    result = fit_demand("till.csv", price="price", date="week", per="week")
    assert result.units_fitted_a_year == approx(len(till) * 365 / 728, rel=0.03)
    sold = f"sold {result.units_sold_a_year:.0f} units a year"
    assert sold in ran.stdout and sold in Path("a.toml").read_text("utf-8")
    assert (
        f"{result.units_sold_a_year:.0f} sold"
        in plot_demand(result).axes[0].get_legend().get_title().get_text()
    )


def test_zeros_give_the_poisson_estimate():
    sales = daily_sales(1, 0.4).assign(shop=["a", "b"] * 364)
    design = np.column_stack([sales.price - 10, sales.shop == "a", sales.shop == "b"]).astype(float)

    def deviance(b):
        return np.sum(np.exp(design @ b) - sales.sold * (design @ b))

    slope, *levels = minimize(deviance, np.zeros(3), method="Powell", tol=1e-12).x
    result = fit(sales, units="sold", date="week", controls="shop")
    assert (result.method, result.rows_used) == ("poisson", 728)
    assert result.price_sensitivity == approx(-slope, rel=1e-4)
    assert at_ten(result) == approx(365 * np.exp(levels).mean(), rel=1e-4)


def test_days_with_no_row_are_missing_or_zero():
    days = exact(1, 728)
    markets = days[days.date.dt.day_of_week.isin([0, 2, 6])]
    missing, zero = (fit(markets, period="1 day", gaps=gaps) for gaps in ("missing", "zero"))
    assert (at_ten(missing), at_ten(zero)) == approx((A_YEAR, A_YEAR * 3 / 7))
    assert f"but {zero.units_sold_a_year:,.0f} if nothing was sold" in said(missing)
    assert "but the file sold" in said(missing) and "but the file sold" not in said(zero)


def test_shops_add_up_and_one_that_shuts_does_not_bend_the_slope():
    weeks = exact(count=100)
    shops = pd.concat([weeks.assign(shop=1), weeks[:50].assign(shop=2, units=weeks.units[:50] / 2)])
    result = fit(shops, sum_over="shop", gaps="zero")
    assert (at_ten(result), result.price_sensitivity) == approx((1.25 * A_YEAR, 0.25))
    assert "as if shut" in said(result)
    assert at_ten(fit(shops, sum_over="shop", gaps="zero", recent="10 weeks")) == approx(A_YEAR)
    missing = fit(shops, sum_over="shop")
    assert at_ten(missing) == approx(1.5 * A_YEAR)
    assert f"but {result.units_sold_a_year:,.0f} if nothing" in said(missing)
    days = exact(1, 700)
    till = pd.concat([days.assign(shop="a"), days.assign(shop="b")])
    assert at_ten(fit(till, per="week", sum_over="shop")) == approx(2 * A_YEAR)
    assert at_ten(fit(till, per="week", controls="shop")) == approx(A_YEAR)


def test_growth_is_named_and_the_level_may_be_recent():
    weeks = exact(count=105)
    weeks.loc[:49, "units"] *= 0.6
    assert "more than a year before" in said(whole := fit(weeks))
    recent = fit(weeks, recent="1 year")
    assert (at_ten(recent), recent.price_sensitivity) == approx((A_YEAR, whole.price_sensitivity))
    assert "a year before" not in said(recent) + said(fit(exact()))


def test_a_promotion_is_not_called_a_year():
    weeks = exact().assign(promo=["yes", "no", "no", "no"] * 26)
    groups = fit(weeks, by="promo").groups
    assert at_ten(groups["yes"]) == approx(A_YEAR)
    assert "25% of the file's dates" in said(groups["yes"])
    total = sum(group.units_sold_a_year for group in groups.values())
    assert total == approx(fit(weeks).units_sold_a_year, rel=0.01)


def test_a_stray_price_and_a_part_week_are_named():
    weeks = exact()
    weeks["units"] *= np.random.default_rng(0).lognormal(0, 0.05, 104)
    stray = fit(weeks.assign(price=weeks.price.mask(weeks.index == 9, 19)))
    assert stray.max_price == 12 and "(row 9, at 19)" in said(stray)
    cut = fit(weeks.assign(units=weeks.units.mask(weeks.index == 103, 50)))
    without = fit(weeks, where="date<2025-12-22")
    assert "last date (row 103)" in said(cut) and without.rows_used == 103
    assert f"is {without.price_sensitivity:.3g}" in said(cut)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda s: s.assign(week=s.index + 1), {"date": "week"}),
        (lambda s: s.assign(n=[f"W{i + 1}" for i in s.index]), {"date": "n"}),
        (lambda s: s.assign(wk=s.index % 52 + 1, year=2024 + s.index // 52), {"date": "wk"}),
        (lambda s: s.assign(week=s.date.dt.strftime("%G%V")), {"date": "week"}),
        (
            lambda s: s.assign(t=s.index, units=s.units * 365 / 28),
            {"date": "t", "period": "1 quarter"},
        ),
        (lambda s: s, {"where": ["date>=2024-03-01", "price<12", "units>0"]}),
        (lambda s: s, {"controls": "year"}),
        (lambda s: exact(1, 400), {"controls": "weekday"}),
        (lambda s: pd.concat([s, s[5:6]]), {}),
        (lambda s: s.assign(out=s.index % 3 == 1), {"where": "out=false"}),
        (lambda s: s.assign(out=s.index % 3 == 1), {"where": "out=false", "gaps": "zero"}),
    ],
)
def test_ordinary_input_is_read(change, options):
    result = fit(change(exact()), **options)
    assert at_ten(result) == approx(A_YEAR)
    assert result.units_fitted_a_year == approx(result.units_sold_a_year, rel=0.001)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"revenue": "price"}, "one column of money"),
        ({"units": None}, "--per week"),
        ({"per": "year"}, "day, week or month"),
        ({"per": "week", "period": "1 week"}, "leave out --period"),
        ({"gaps": "none"}, "zero or missing"),
        ({"gaps": "zero", "period": "5 days"}, "whole periods"),
        ({"recent": "7"}, "recent = '7'"),
        ({"where": "date>01/02/2024"}, "2025-01-31"),
        ({"where": "price>cheap"}, "compares numbers"),
    ],
)
def test_unclear_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(exact(), **options)


@pytest.fixture
def costs(lot):
    return lot.replace(production_rate=1e5, unit_cost=9)


def test_warnings_travel_with_the_scenario(cli, costs):
    sales = exact(count=30)
    sales["units"] *= np.random.default_rng(0).lognormal(0, 0.1, 30)
    sales.to_csv("sales.csv", index=False)
    Path("costs.json").write_text(costs.model_dump_json())
    flags = "fit", "sales.csv", "--price", "price", "--units", "units", "--date", "date"
    cli(*flags, "--base", "costs.json", "-o", "mine.toml")
    result = fit("sales.csv", base=costs)
    assert load_scenario("mine.toml") == result.scenario == Scenario(**result.scenario.model_dump())
    first, *rest = solve(result.scenario.replace(order_cost=21)).warnings
    assert "only the highest price seen" in first
    assert rest == [f"from the fit: {warning}" for warning in result.warnings]
    assert json.loads(cli("solve", "mine.toml", "--json").stdout)["warnings"] == [first, *rest]
    old = solve(load_scenario(ROOT / "tests" / "stored" / "d3d7caa" / "fitted.toml"))
    assert "the dates cover 58% of a year" in old.warnings[0]
    together = said(solve_portfolio(result.to_frame()))
    assert "highest price seen" in together and "58% of a year" in together


@pytest.mark.slow
def test_the_report_gives_the_gain_with_the_interval_of_the_draws(costs):
    sales = exact(count=29)  # which ends at a price of 9
    sales["units"] *= np.random.default_rng(0).lognormal(0, 0.1, 29)
    result = fit(sales, base=costs.replace(unit_cost=7))
    best = write_report(result.scenario, "report.html")
    page = " ".join(Path("report.html").read_text("utf-8").split())
    assert "the last in the sales, is <strong>9.000</strong>" in page
    ends = page.split("(95% interval ")[1].split(", for")[0].replace(",", "").split(" to ")
    draws = result.draws(4000)
    profits = (
        run_batch(draws.assign(min_price=price, max_price=price), solver="newton")["profit"]
        for price in (best.price, 9)
    )
    gains = next(profits) - next(profits)
    assert list(map(float, ends)) == approx(gains.quantile([0.025, 0.975]).tolist(), rel=0.04)


def test_a_base_keeps_its_tighter_limit_over_a_table_of_groups(cli, costs):
    pd.concat(exact().assign(item=name) for name in "ab").to_csv("sales.csv", index=False)
    Path("costs.json").write_text(costs.replace(max_price=11).model_dump_json())
    flags = "--price", "price", "--units", "units", "--date", "date", "--by", "item"
    cli("fit", "sales.csv", *flags, "-o", "items.csv")
    rows = rows_of(cli("batch", "items.csv", "--base", "costs.json").stdout)
    assert [float(row["price"]) for row in rows] == approx([11, 11])


def test_the_average_of_a_fits_draws_invents_no_benefit(costs):
    sales = exact(count=52).assign(price=lambda s: 10 + (s.price - 8) / 4)
    sales["units"] = np.exp(7.5 - sales.price / 4 + np.random.default_rng(2).normal(0, 0.2, 52))
    result = solve_robust(fit(sales, base=costs.replace(unit_cost=6)).draws(60))
    assert result.value_of_stochastic_solution < 1e-5 * result.profit


def test_the_series_are_sought_again_only_once_the_rows_change(monkeypatch):
    searches = []
    search = Sample._unused_panel_column

    def counted(sample, *arguments):
        searches.append(sample)
        return search(sample, *arguments)

    monkeypatch.setattr(Sample, "_unused_panel_column", counted)
    fit(exact(), gaps="zero")
    assert len(searches) == 1
    # The second shop can be told apart only once its rows have been given prices.
    shops = pd.concat([exact().assign(shop="a"), exact().assign(shop="b", price=np.nan, units=0)])
    assert "a row for each 'shop'" in said(fit(shops))
