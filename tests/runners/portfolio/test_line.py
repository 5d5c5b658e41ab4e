"""One production line: a common cycle, a schedule that can be run, and named refusals."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.text import Text
from oracle import outcome
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from acc_epq.formulation import InputError
from acc_epq.runners import solve, solve_portfolio
from acc_epq.runners.figures import plot_portfolio
from support import REFERENCE, scenario_of

GROUPS = [group for _, group in pd.read_csv(REFERENCE / "line.csv").groupby("group")]
HOUR = 1 / 8760


def play(result):
    """Step through the cycle: no run or changeover overlaps another, and stock lasts."""
    free_from = 0
    for row in result.products.query("status != 'dropped'").to_dict("records"):
        s = scenario_of({name: str(cell) for name, cell in row.items() if pd.notna(cell)})
        s = s.replace(production_rate=s.production_rate * result.hours_a_day / 24)
        changeover = np.nan_to_num(row.get("changeover_time", 0)) * 24 / result.hours_a_day
        assert row["run_start"] - changeover >= free_from - 1e-12
        assert row["cycle_time"] == result.cycle_time
        free_from, run = row["run_end"], row["run_end"] - row["run_start"]
        wait = np.nan_to_num(row.get("stockout_time", 0))
        stock = lowest = -s.backlog_fraction * row["demand"] * wait
        for output, span in ((s.production_rate, run), (0, result.cycle_time - wait - run)):

            def slope(_, level, s=s, net=output - row["demand"]):
                return net - s.deterioration_rate * max(level[0], 0)

            path = solve_ivp(slope, (0, span), [stock], rtol=1e-10, atol=1e-10).y[0]
            stock, lowest = path[-1], min(lowest, path.min())
        assert stock == approx(0, abs=1e-6 * row["lot_size"])
        assert s.backorder_cost or lowest >= -1e-6 * row["lot_size"]
    assert free_from + result.idle_time == approx(result.cycle_time, rel=1e-8)


def on_line(table, base=None, **options):
    result = solve_portfolio(pd.DataFrame(table), base=base, one_line=True, **options)
    if result.profit:
        play(result)
    return result


def best_by_search(scenarios, changeovers):
    """SLSQP on the oracle's profit, for every choice of products and from several cycles."""
    best = 0
    for chosen in itertools.product([False, True], repeat=len(scenarios)):
        made = list(itertools.compress(zip(scenarios, changeovers, strict=True), chosen))

        def totals(z, made=made):
            cycle = math.exp(z[0])
            found = [
                outcome(s, np.array(s.unit_cost + x / s.price_sensitivity), np.array(cycle))
                for (s, _), x in zip(made, z[1:], strict=True)
            ]
            busy = sum(
                o.lot_size / s.production_rate + t for o, (s, t) in zip(found, made, strict=True)
            )
            return max(sum(o.profit for o in found), -1e9) / 1e4, 1 - busy / cycle

        for cycle in (0.01, 0.1, 0.6) * bool(made):
            fits = {"type": "ineq", "fun": lambda z: totals(z)[1]}
            bounds = [(-8, 2)] + [(0.5, 12)] * len(made)
            start = [math.log(cycle)] + [2] * len(made)
            z = minimize(
                lambda z: -totals(z)[0], start, bounds=bounds, constraints=fits, tol=1e-10
            ).x
            best = max(best, 1e4 * totals(z)[0] * (totals(z)[1] > -1e-9))
    return best


@pytest.mark.parametrize("group", GROUPS)
def test_reference_groups(group):
    result = on_line(group)
    assert result.status == "optimal"
    assert result.profit == approx(group["expected_total_profit"].iloc[0], rel=1e-9)
    assert result.products["price"].tolist() == approx(group["expected_price"].tolist(), rel=1e-4)
    assert result.profit < result.profit_if_independent


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
@pytest.mark.slow
def test_drawn_lines_are_not_beaten_by_a_search(lot, seed):
    random = np.random.default_rng(seed)
    table = {
        "market_size": random.choice([300, 2000, 4000], 3),
        "order_cost": random.choice([20, 100, 900], 3),
        "deterioration_rate": random.choice([0, 1, 20], 3),
        "credit_period": random.choice([0, 0.05, 0.1], 3),
    }
    changeovers = random.choice([0, 0.005, 0.05], 3)
    scenarios = [lot.replace(**row) for row in pd.DataFrame(table).to_dict("records")]
    result = on_line(table | {"changeover_time": changeovers}, lot)
    assert result.status == "optimal"
    assert result.profit == approx(best_by_search(scenarios, changeovers), rel=1e-6)


@pytest.mark.parametrize("changeover", [0, 0.1])
@pytest.mark.slow
def test_the_textbook_common_cycle(lot, changeover):
    base = lot.replace(theta=0, r=0, Ic=0, Ie=0, P=1000, min_price=20, max_price=20)
    demand, holding, setup = np.array([100, 300]), np.array([1, 2]), np.array([10, 40])
    table = {
        "a": demand * math.e,
        "h": holding,
        "order_cost": setup,
        "changeover_time": 2 * changeover,
    }
    result = on_line(table, base)
    economic = math.sqrt(2 * setup.sum() / (holding * demand * (1 - demand / 1000)).sum())
    assert result.cycle_time == approx(max(economic, 4 * changeover / 0.6), rel=1e-7)
    assert (result.idle_time == 0) == (result.line_hour_value > 0) == bool(changeover)


@pytest.mark.slow
def test_an_hour_is_worth_what_a_shorter_changeover_gains():
    group = GROUPS[1]
    result = on_line(group)
    shorter = on_line(
        group.assign(changeover_time=group["changeover_time"] - HOUR / 1000 / len(group))
    )
    a_year = result.line_hour_value / result.cycle_time
    assert (shorter.profit - result.profit) * 1000 == approx(a_year, rel=1e-3)


@pytest.mark.slow
def test_a_fixed_cycle_and_whole_steps():
    group = GROUPS[3]
    free, stepped = on_line(group), on_line(group, cycle_step="2 days")
    fixed = {days: on_line(group, cycle=f"{days} days") for days in (10, 12)}
    assert 10 < 365 * free.cycle_time < 12 and fixed[10].cycle_time == approx(10 / 365, rel=1e-12)
    assert stepped.profit == approx(max(result.profit for result in fixed.values()), rel=1e-9)
    assert (stepped.status, stepped.profit_if_cycle_free) == ("optimal", approx(free.profit))


@pytest.mark.slow
def test_with_a_share_backorders_and_twins_of_which_one_is_dropped(lot):
    table = {
        "name": list("abcd"),
        "backorder_cost": [None, None, None, 4],
        "changeover_time": "20 days",
    }
    base = lot.replace(max_price=32, max_cycle_time=1.5)
    result = on_line(table, base, share={"peak_stock": 600})
    assert (result.status, len(result.dropped)) == ("optimal", 1)
    assert result.used["peak_stock"] == approx(600) and result.shadow_prices["peak_stock"] > 0
    line, *stocks = plot_portfolio(result).axes
    peaks = [axes.lines[0].get_ydata().max() for axes in stocks]
    assert peaks == approx(result.products["peak_stock"].dropna().tolist(), rel=1e-5)
    assert len(line.patches) == 6


def test_one_product_is_the_plain_model_while_its_changeover_fits(lot):
    assert on_line({"changeover_time": ["2 hours"]}, lot).profit == approx(solve(lot).profit)
    assert on_line({"changeover_time": ["70 days"]}, lot).idle_time == 0


def owed(m):
    for block in m.product.values():
        block.owed = pyo.Constraint(expr=block.demand >= 100)


@pytest.mark.slow
def test_what_does_not_fit_is_named(lot):
    table = {"name": ["milk", "cheese"], "changeover_time (hours)": [2, 200]}
    week = on_line(table, lot, cycle="7 days")
    assert week.dropped == ["cheese"] and "changeover_time of 8.3 days" in week.warnings[0]
    for options in ({"cycle": "1 hour"}, {"cycle": "7 days", "extend": owed}):
        refused = on_line(table, lot, **options)
        assert (refused.status, refused.conflict) == ("infeasible", ["changeover_time"])
    table = {
        "name": ["milk", "cheese"],
        "shelf_life": ["3 days", None],
        "min_cycle_time": [None, "30 days"],
    }
    base = lot.replace(min_price=30)
    assert "shelf_life" in on_line(table, base).warnings[0]
    refused = on_line(table, base, extend=owed)
    assert refused.status == "infeasible" and "product[milk].shelf_life" in refused.conflict


def test_equal_cycles_in_an_extension_close_the_gap(lot):
    def tied(m):
        milk, cheese = m.product.values()
        m.same = pyo.Constraint(expr=milk.cycle_time == cheese.cycle_time)
        m.fits = pyo.Constraint(
            expr=milk.production_time + cheese.production_time <= milk.cycle_time
        )

    table = {"a": [4e5, 2e4], "P": [4e5, 2e4], "order_cost": [20, 900], "theta": [20, 0.05]}
    result = solve_portfolio(pd.DataFrame(table), base=lot, extend=tied)
    assert (result.status, result.dropped) == ("optimal", [])
    assert result.profit == approx(on_line(table, lot, extend=owed).profit, rel=1e-8)
    assert result.shadow_prices["same"] != 0


def test_the_command(cli):
    Path("t.csv").write_text("name,order_cost,Changeover time (minutes)\na,20,90\nb,50,2 hours\n")
    flags = "portfolio", "t.csv", "--base", "example-1", "--set", "procurement=lot", "--one-line"
    shown = cli(*flags, "--cycle", "7 days", "--plot", "line.svg").stdout
    assert "repeats every 7.0 days" in shown and "Against the best free cycle" in shown
    rows = json.loads(cli(*flags, "--json").stdout)["products"]
    assert [rows[0]["run_start"], rows[1]["run_start"] - rows[0]["run_end"]] == approx(
        [1.5 * HOUR, 2 * HOUR]
    )
    rows = json.loads(cli(*flags, "--set", "changeover_time=3 hours", "--json").stdout)["products"]
    assert rows[0]["run_start"] == approx(3 * HOUR)
    assert "with its unit" in cli(*flags, "--cycle", "7", code=2).stderr
    with pytest.raises(InputError, match="add --one-line"):
        solve_portfolio("t.csv", cycle="7 days")


def test_a_cap_that_drops_a_product_says_its_cost_and_no_solver_speaks(lot, capfd):
    daily = lot.replace(
        P=1e6, min_price=30, max_price=30, min_cycle_time="1 day", max_cycle_time="1 day"
    )
    products = {size: daily.replace(a=size) for size in (2e5, 3e5, 2.5e5)}
    result = solve_portfolio(products, share={"peak_stock": 300})
    lost = solve(products[2.5e5]).profit
    assert result.shadow_prices["peak_stock"] == 0
    assert f"costs {lost:,.2f} a year" in result.warnings[0]
    assert capfd.readouterr() == ("", "")


def bakery(share=1):
    rate, changeover = 876_000 * share, 0.5 * HOUR / share
    columns = {"name": ["cake", "bun"], "a": [1.5e6, 1.1e6], "λ": 0.5, "c": 1, "O": 5, "θ": 20}
    return pd.DataFrame(columns | {"production_rate": rate, "changeover_time": changeover})


@pytest.mark.parametrize("options", [{}, {"cycle": "1 day"}, {"share": {"peak_stock": 300}}])
@pytest.mark.slow
def test_a_short_working_day_is_a_slower_line(lot, options):
    short = on_line(bakery(), lot, hours_a_day=8, **options)
    slow = on_line(bakery(1 / 3), lot, **options)
    assert short.profit == approx(slow.profit) and (short.hours_a_day, slow.hours_a_day) == (8, 24)
    assert short.line_hour_value == approx(3 * slow.line_hour_value)
    hours_worked = short.products.lot_size.sum() / 100 + 2 * 0.5
    assert hours_worked == approx(8 * 365 * (short.cycle_time - short.idle_time))


@pytest.mark.slow
def test_a_plan_for_the_foreman(cli, lot):
    bakery().to_csv("t.csv", index=False)
    flags = "portfolio", "t.csv", "--base", "example-1", "--set", "procurement=lot"
    day = *flags, "--one-line", "--cycle", "1 day"
    shown = cli(*day).stdout
    assert "round the clock" in shown and "Lot     Run (hours)" in shown and " 0.50 to " in shown
    shown = cli(*day, "--hours-a-day", "8").stdout
    assert "round the clock" not in shown and "(working hours)" in shown and " to 8.00 " in shown
    assert "add --one-line" in cli(*flags, "--hours-a-day", "8", code=2).stderr
    for hours in ("0", "25", "all", "nan"):
        assert "from 0.01 to 24" in cli(*day, "--hours-a-day", hours, code=2).stderr
    tight = on_line(bakery(), lot, cycle="1 day", hours_a_day=0.4)
    assert "(0.50 working hours), which does not fit" in tight.message


def test_the_figure_names_each_run_apart_and_like_warnings_are_gathered(lot):
    names = [f"a rather long name, {k}" for k in range(12)]
    sizes = [4000] + [4] * 11
    table = {"name": names, "a": sizes, "λ": 0, "max_price": 11, "P": 1e4}
    plan = on_line(table, lot, cycle="7 days")
    assert len(plan.warnings) == 1 and "and 7 more" in plan.warnings[0]
    figure = plot_portfolio(plan)
    figure.draw_without_rendering()
    labels = figure.axes[0].texts
    assert [label.get_text() for label in labels] == names
    boxes = [Text.get_window_extent(label) for label in labels]
    assert all(left.x1 <= right.x0 for left, right in itertools.pairwise(boxes))
