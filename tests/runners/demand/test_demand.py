"""A fit recovers demand that is known, and refuses or warns where a history misleads."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import fit_demand, load_scenario, solve
from acc_epq.runners.figures import plot_demand
from support import ROOT, rows_of

history = runpy.run_path(str(ROOT / "benchmarks" / "demand.py"))["history"]
FLAGS = ("--price", "price", "--units", "sold", "--date", "week")


def fit(sales, **options):
    return fit_demand(sales, **({"price": "price", "units": "sold", "date": "week"} | options))


def warns(result, words):
    return sum(words in warning for warning in result.warnings)


@pytest.fixture
def shop():
    return history(1, stores=1, weeks=60, swing=0)


@pytest.fixture
def stores():
    sales = history(1, stores=2, weeks=104, swing=0)
    sales.to_csv("sales.csv", index=False)
    return sales


@pytest.mark.parametrize(
    ("step", "a_year"),
    [("D", 365), ("7D", 365 / 7), ("28D", 365 / 28), ("MS", 12), ("ME", 12), ("QS", 4), ("YS", 1)],
)
def test_exact_sales_give_exact_demand_for_the_period_of_the_dates(step, a_year):
    price = np.array([4.0, 7, 5, 9, 6, 8])
    dates = pd.date_range("2021-01-01", periods=7, freq=step).delete(3)
    result = fit(pd.DataFrame({"week": dates, "price": price, "sold": 500 * np.exp(-0.2 * price)}))
    assert (result.market_size, result.price_sensitivity) == approx((500 * a_year, 0.2))
    assert warns(result, "14% of the periods")


def test_controls_equal_dummies_and_the_level_is_duans(stores, shop):
    stores = stores.assign(month=stores.week.dt.month, heat=np.sin(np.arange(208.0))).drop([3, 50])
    design = pd.get_dummies(stores[["price", "heat", "store", "month"]], columns=["store", "month"])
    design, logs = design.to_numpy(float), np.log(stores.sold)
    dense, _, rank, _ = np.linalg.lstsq(design, logs)
    noise = np.sum((logs - design @ dense) ** 2) / (len(logs) - rank)
    result = fit(stores, date=None, period="1 week", controls=["store", "month", "heat"])
    assert result.price_sensitivity == approx(-dense[0], rel=1e-9)
    classical = (noise * np.linalg.pinv(design.T @ design)[0, 0]) ** 0.5
    assert result.price_sensitivity_se == approx(classical, rel=0.1)
    assert result.controls == {"store": "levels", "month": "levels", "heat": "line"}
    slope = np.polyfit(shop.price, np.log(shop.sold), 1)[0]
    assert fit(shop).market_size == approx(
        np.mean(shop.sold / np.exp(slope * shop.price)) * 365 / 7
    )


@pytest.mark.slow
def test_intervals_cover_the_truth_and_demand_is_unbiased():
    fits = [fit(history(seed, 3, 104), controls=["store", "month"]) for seed in range(50)]
    for name, truth in (("market_size", 20_000), ("price_sensitivity", 0.15)):
        low, high = np.transpose([getattr(result, f"{name}_interval") for result in fits])
        assert np.mean((low < truth) & (truth < high)) >= 0.9
        scatter = np.std([getattr(result, name) for result in fits])
        assert np.mean([getattr(f, f"{name}_se") for f in fits]) == approx(scatter, rel=0.25)
    demand = [result.market_size * np.exp(-10 * result.price_sensitivity) for result in fits]
    assert np.mean(demand) == approx(20_000 * np.exp(-1.5), rel=0.01)


def test_copies_of_a_row_do_not_narrow_the_interval(shop):
    copied = fit(pd.concat(shop.assign(store=name) for name in "abcdefghi"), controls="store")
    assert copied.price_sensitivity_se == approx(fit(shop).price_sensitivity_se, rel=0.25)
    assert warns(copied, "an average one")
    in_turn = fit(shop.loc[shop.index.repeat(9)], date=None, period="1 day")
    assert in_turn.price_sensitivity_se > 0.6 * fit(shop).price_sensitivity_se
    assert warns(in_turn, "successive rows")


def test_units_of_money_do_not_matter(shop):
    one, other = fit(shop), fit(shop.assign(price=shop.price * 1e6))
    assert other.market_size_interval == approx(one.market_size_interval)
    assert other.price_sensitivity_se * 1e6 == approx(one.price_sensitivity_se)


def test_pooled_stores_give_no_scenario_until_they_are_parted(stores, cli):
    refusal = cli("fit", "sales.csv", *FLAGS, "-o", "mine.toml", code=1)
    assert "do not fall" in refusal.stderr and "within each 'store'" in refusal.stderr
    assert not refusal.stdout and not Path("mine.toml").exists()
    assert fit(stores).price_sensitivity is None
    for result in (fit(stores, controls="store"), *fit(stores, by="store").groups.values()):
        assert abs(result.price_sensitivity - 0.15) < 3 * result.price_sensitivity_se < 0.1


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda s: s.assign(price=9.99), {}, "one price"),
        (lambda s: s.assign(sold=7), {}, "do not fall"),
        (lambda s: s.assign(sold=0), {}, "there are 0"),
        (lambda s: s.assign(price=s.price + 1e5), {}, "too steep"),
        (lambda s: s.assign(cost=s.price / 3), {"controls": "cost"}, "no change of price"),
        (lambda s: s.assign(week=s.week[s.index // 2].to_numpy()), {}, "share a date"),
        (lambda s: s.assign(week=s.week + pd.to_timedelta(s.index % 3, "D")), {}, "evenly"),
        (lambda s: s, {"base": load_scenario("example-1").replace(min_price=50)}, "allow none"),
    ],
)
def test_refusals_name_their_cause(shop, change, options, cause):
    result = fit(change(shop), **options)
    assert (result.status, result.market_size, result.scenario) == ("refused", None, None)
    assert cause in result.message
    with pytest.raises(InputError, match="refused"):
        result.draws(5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s[:6].assign(price=[1, 2] * 3, sold=[9, 5, 5, 9, 8, 7]), "told from zero"),
        (lambda s: s.assign(price=s.price.mask(s.index == 7, 999)), "(row 7, at 999)"),
        (lambda s: s.assign(sold=s.sold.mask(s.index == 8, 1234)), "row 8, with 1,234 units"),
        (lambda s: s.assign(sold=s.sold.mask(s.index < 6, 0)), "6 of 60 periods sold nothing"),
        (lambda s: s.assign(sold=s.sold.mask(s.index == 0, s.sold[1:].sum())), "row 0 holds"),
        (lambda s: s.assign(sold=s.sold * np.exp(0.12 * s.price)), "outside the prices seen"),
        (lambda s: s.assign(price=s.price.round(), sku=s.price.round().map("a{}".format)), "never"),
        (lambda s: s[:20], "38% of a year"),
    ],
)
def test_warnings_come_only_when_due(shop, change, words):
    assert warns(fit(change(shop)), words) == 1
    assert len(fit(shop).warnings) == 1 == warns(fit(shop), "in response to demand")


def test_an_unused_season_and_unequal_slopes_are_named(stores):
    assert warns(fit(history(0, 1, 208)), "within each 'month'")
    assert warns(fit(history(0, 1, 78), controls="month"), "% lower, so prefer whole years")
    assert not warns(fit(history(0, 1, 104), controls="month"), "whole years")
    assert not warns(fit(stores, controls="store"), "differs by")
    stores["sold"] *= np.exp(-0.4 * (stores.price - 10) * (stores.store == "store 1"))
    assert warns(fit(stores, controls="store"), "differs by 'store'")


@pytest.mark.parametrize("role", ["by", "controls"])
def test_a_total_among_its_parts_is_named(stores, role):
    total = stores.groupby("week", as_index=False).agg({"price": "mean", "sold": "sum"})
    sales, options = pd.concat([stores, total.assign(store="UK")]), {role: "store"}
    assert warns(fit(sales, **options), "'UK' in column 'store' looks like the total")
    without = fit(sales, where="store!=UK", **options)
    assert without.to_dict() == fit(stores, **options).to_dict()
    assert not warns(without, "total")
    assert warns(fit(sales, where="store!=U.K.", **options), "never holds 'U.K.'")


def test_the_best_price_is_judged_with_the_base(shop, lot):
    base = lot.replace(production_rate=1e5)
    assert not warns(fit(shop, base=base.replace(unit_cost=3)), "outside")
    dear = fit(shop, base=base)
    assert warns(dear, "outside") and solve(dear.scenario).price == approx(shop.price.max())
    assert warns(fit(shop, base=lot), "infeasible")
    assert fit(shop, base=base.replace(max_price=11)).scenario.max_price == 11


def test_draws_match_the_intervals_and_keep_the_estimates_together(shop):
    result = fit(shop)
    draws = result.draws(20_000, seed=3)
    for name in ("market_size", "price_sensitivity"):
        ends = draws[name].quantile([0.025, 0.975]).tolist()
        assert ends == approx(getattr(result, f"{name}_interval"), rel=0.03)
    assert (np.log(draws.market_size) - 10 * draws.price_sensitivity).std() < 0.05
    assert result.draws(9, 1).equals(result.draws(9, 1))
    assert not result.draws(9, 1).equals(result.draws(9, 2))


def test_the_scenario_file_holds_the_fit_and_any_name(stores, cli):
    name = 'a "b"\n\\ = $\x7f.'
    stores.rename(columns={"store": name}).to_parquet("odd.parquet")
    flags = (*FLAGS, "--control", name, "-o", "mine.toml", "--json")
    result = json.loads(cli("fit", "odd.parquet", *flags, "--base", "example-1").stdout)
    assert load_scenario("mine.toml").model_dump() == result["scenario"]
    assert result["scenario"]["max_price"] == stores.price.max()
    cli("fit", "odd.parquet", *flags)
    assert "no value for production_rate" in cli("solve", "mine.toml", code=2).stderr


def test_groups_and_draws_are_tables_for_batch(stores, cli):
    flat = stores[:9].assign(store="flat", price=5)
    pd.concat([stores.replace("store 0", "=1+1"), flat]).to_csv("sales.csv", index=False)
    parted = cli("fit", "sales.csv", *FLAGS, "--by", "store", "-o", "parts.csv", code=1)
    assert "'flat': every sale was at one price" in parted.stderr
    assert parted.stderr.count("in response to demand") == 1
    drawn = cli("fit", "sales.csv", *FLAGS, "--where", "store=store 1", "--draws", 2)
    Path("draws.csv").write_text(drawn.stdout)
    for table, names in (("parts.csv", ["'=1+1", "store 1"]), ("draws.csv", ["draw 1", "draw 2"])):
        solved = cli("batch", table, "--base", "example-1", "--set", "P=1e5", "--set", "c=3")
        assert [row["name"] for row in rows_of(solved.stdout)] == names
        assert "2 optimal" in solved.stderr and "warning:" not in solved.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--period", "7"), "such as"),
        (("--by", "stor"), "did you mean 'store'"),
        (("--control", "price"), "two purposes"),
        (("--where", "store=east"), "never holds 'east'"),
        (("--where", "store"), "COLUMN=VALUE"),
        (("--control", "month", "--where", "month=May"), "no column 'month'"),
        (("-o", "sales.csv"), "will not be overwritten"),
        (("--by", "store", "-o", "one.toml"), "must end in"),
        (("--by", "store", "--draws", 5), "--where"),
        (("--draws", 0), "from 1"),
        (("--set", "c=3"), "--base"),
        (("--base", "example-1", "--set", "a=3"), "what the fit finds"),
    ],
)
def test_bad_flags_get_one_line(stores, cli, flags, cause):
    [line] = cli("fit", "sales.csv", *FLAGS, *flags, code=2).stderr.splitlines()
    assert cause in line


def test_the_period_is_never_guessed(shop):
    with pytest.raises(InputError, match="never guessed"):
        fit(shop, date=None)
    daily = fit(shop, period="1 day")
    assert daily.market_size == approx(7 * fit(shop).market_size)
    assert warns(daily, "the dates are 1 week apart")


@pytest.mark.parametrize(
    ("shape", "demand"),
    [
        ("Exponential", lambda price: 900 * np.exp(-0.3 * price)),
        ("Linear", lambda price: 160 - 10 * price),
        ("Constant elasticity", lambda price: 9000 * price**-2),
    ],
)
def test_the_figure_finds_the_true_shape(stores, shape, demand):
    sales = stores.assign(sold=demand(stores.price) * np.where(stores.store == "store 0", 0.5, 1.5))
    [axes] = plot_demand(fit(sales, controls="store")).axes
    [line] = [line for line in axes.lines if line.get_label().endswith(" 0.0%")]
    assert line.get_label().startswith(shape)
    assert line.get_ydata() == approx(demand(line.get_xdata()), rel=1e-3)


def test_refused_groups_are_drawn_without_a_curve(stores):
    stores.loc[stores.store == "store 0", ["store", "price"]] = "$a$", 5
    refused, fitted = plot_demand(fit(stores, by="store")).axes
    assert refused.get_title("left") == r"\$a\$: no scenario"
    assert (len(refused.lines), len(fitted.lines)) == (0, 3)
