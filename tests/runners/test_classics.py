"""The classic models and the textbooks' limits, with given demands and no invented price."""

import math
import runpy

import pandas as pd
import pytest
from pytest import approx

from acc_epq.runners import load_scenario, run_batch, solve, solve_portfolio
from support import REFERENCE, ROOT, recipe, reference, scenario_of

CLASSICS = ROOT / "examples" / "classics"
RECIPES = {
    "goyal": None,
    "teng": None,
    "chung_huang": "chung_huang",
    "huang": "huang",
    "decaying": "chung_huang",
    "two_stores": "two_stores",
    "impatient": "impatient",
}
ROWS = reference("classics.csv")
TEXTBOOK = load_scenario(CLASSICS / "goyal.toml").replace(Ic=0, Ie=0, c=1)


def extension_of(family):
    return RECIPES[family] and recipe(f"classics/{RECIPES[family]}")


def cost_besides_procurement(best):
    return best.annual_cost - best.annual_cash_flows["procurement"]


@pytest.mark.parametrize(
    "number", [pytest.param(n, marks=[pytest.mark.slow] * bool(n % 5)) for n in range(len(ROWS))]
)
def test_the_reference_holds_by_solve(number):
    row = ROWS[number]
    parameters = {name: row[name] for name in ("due", "rent", "room", "impatience") if row[name]}
    best = solve(scenario_of(row), extend=extension_of(row["family"]), parameters=parameters)
    assert (best.status, best.warnings) == ("optimal", [])
    assert best.annual_cost == approx(float(row["expected_annual_cost"]), rel=1e-7)
    assert best.cycle_time == approx(float(row["expected_cycle_time"]), rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", RECIPES)
def test_the_reference_holds_by_batch(family):
    table = pd.read_csv(REFERENCE / "classics.csv").query("family == @family")
    rows = run_batch(table, extend=extension_of(family))
    assert rows["status"].tolist() == ["optimal"] * 5
    assert rows["annual_cost"].tolist() == approx(table["expected_annual_cost"].tolist(), rel=1e-7)
    assert rows["cycle_time"].tolist() == approx(table["expected_cycle_time"].tolist(), rel=1e-3)


@pytest.mark.slow
def test_the_manuals_table_is_what_the_scenarios_give():
    page = (ROOT / "docs" / "classics.md").read_text("utf-8")
    for family in RECIPES:
        best = solve(CLASSICS / f"{family}.toml", extend=extension_of(family))
        (line,) = (line for line in page.splitlines() if line.startswith(f"| `{family}`"))
        assert line.endswith(f"| {best.cycle_time:.4f} | {best.annual_cost:,.2f} |")


def test_each_recipe_is_under_twelve_lines():
    assert max(len(path.read_text("utf-8").splitlines()) for path in CLASSICS.glob("*.py")) < 12


@pytest.mark.parametrize(
    ("inputs", "lot_size", "cost"),
    [
        ({"O": 8, "h": 0.225, "a": 1300, "P": 1700}, 626.808495, 33.183979),
        ({"O": 8, "h": 0.225, "a": 1300, "P": 2000}, 513.932860, 40.472213),
        ({"O": 8, "h": 0.225, "a": 1300}, 304.046780, 68.410526),
        ({"O": 8, "h": 0.225, "a": 1300, "backorder_cost": 5}, 310.812555, 66.921364),
        ({"O": 40, "h": 40.05, "a": 2080, "backorder_cost": 60}, 83.235448, 1999.148244),
        ({"O": 600, "h": 9.6, "a": 500, "backorder_cost": 100, "P": 600}, 641.0928, 935.9019),
        ({"O": 600, "h": 11, "a": 300, "backorder_cost": 150, "P": 600}, 265.0557, 1358.2049),
    ],
)
@pytest.mark.parametrize("unit_cost", [1, 10_000])
def test_the_textbooks_lots(inputs, lot_size, cost, unit_cost):
    best = solve(TEXTBOOK.replace(c=unit_cost, **inputs))
    assert (best.lot_size, cost_besides_procurement(best)) == approx((lot_size, cost), rel=2e-7)


def test_the_mo_books_lots(capsys):
    result = runpy.run_path(str(ROOT / "examples" / "shared_storage.py"))["result"]
    assert "optimal lots: 306.2, 153.2, 151.0, 367.0" in capsys.readouterr().out
    assert result.annual_cost == -result.profit


def test_tahas_lots():
    items = [(10, 2, 0.3), (5, 4, 0.1), (15, 4, 0.2)]
    products = {i: TEXTBOOK.replace(O=o, a=d, h=h) for i, (o, d, h) in enumerate(items)}
    result = solve_portfolio(products, share={"lot_size": 25})
    assert result.products["lot_size"].tolist() == approx([6.33751, 7.08919, 11.57330], abs=1e-5)
    assert result.annual_cost - 10 == approx(13.62377, abs=1e-5)


@pytest.mark.parametrize("hours", [0, pytest.param(150, marks=pytest.mark.slow)])
def test_the_line_has_hanssmanns_common_cycle(hours):
    table = pd.read_csv(CLASSICS / "line.csv")
    table["changeover_time (hours)"] += hours
    demand = 365 * table["market_size (units/day)"]
    load = table["market_size (units/day)"] / table["production_rate (units/day)"]
    holding = (table["holding_cost"] * demand * (1 - load)).sum() / 2
    ordering = table["order_cost"].sum()
    shortest = table["changeover_time (hours)"].sum() / 8760 / (1 - load.sum())
    cycle = max(math.sqrt(ordering / holding), shortest)
    assert (cycle == shortest) == bool(hours)

    result = solve_portfolio(table, base=TEXTBOOK, one_line=True)
    assert (result.status, result.dropped, result.warnings) == ("optimal", [], [])
    assert result.cycle_time == approx(cycle, rel=1e-6)
    cost = result.annual_cost - table["unit_cost"] @ demand
    assert cost == approx(ordering / cycle + holding * cycle, rel=1e-7)
