"""Half of a demand curve is never taken from the base in silence, and hints keep their units."""

import re
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from acc_epq.runners import run_batch, solve_portfolio
from support import rows_of

BASE = "--base", "example-1", "--set", "procurement=lot"


@pytest.mark.parametrize("solver", ["ipopt", "newton"])
def test_a_row_with_half_a_curve_is_named(cli, solver):
    Path("t.csv").write_text("name,a,λ\nrye,3000,\nspelt,1800,0.04\noat,,0.04\nplain,,\n", "utf-8")
    ran = cli("batch", "t.csv", *BASE, "--solver", solver)
    assert "line 2: price_sensitivity is empty, so the base's 0.05 is used" in ran.stderr
    assert "line 4: market_size is empty" in ran.stderr and ran.stderr.count("warning") == 2
    assert [row["warnings"][:5] for row in rows_of(ran.stdout)] == ["price", "", "marke", ""]
    with pytest.warns(UserWarning, match="line [24]: .* is empty"):
        solve_portfolio("t.csv", base="example-1")


def test_what_is_borrowed_on_purpose_gets_no_warning(cli):
    Path("t.csv").write_text("name,market_size\nrye,3000\nplain,\n")
    assert "warning" not in cli("batch", "t.csv", *BASE).stderr
    swept = cli("sweep", "example-1", "--percent", "10")
    assert "is empty" not in swept.stdout + swept.stderr
    set_apart = cli("batch", "t.csv", *BASE, "--set", "price_sensitivity=0.04")
    assert "line 3: market_size is empty" in set_apart.stderr


@pytest.mark.parametrize(
    ("heading", "name", "factor"),
    [
        ("setup time (days)", "changeover_time", 1 / 365),
        ("Minutes to clean", "changeover_time", 1 / 525_600),
        ("changeover_min", "changeover_time", 1 / 525_600),
        ("Cleaning (h)", "changeover_time", 1 / 8760),
        ("cleaning", "changeover_time", 1 / 8760),
        ("Days to expiry", "shelf_life", 1 / 365),
        ("DSO", "customer_credit_period", 1 / 365),
        ("monthly holding cost of goods", "holding_cost", 12),
        ("weekly demand", "market_size", 365 / 7),
    ],
)
@pytest.mark.slow
def test_a_hint_keeps_the_unit_of_its_heading(heading, name, factor, lot):
    table = pd.DataFrame({"order_cost": [20], heading: [10]})
    with pytest.warns(UserWarning) as caught:
        solve_portfolio(table, base=lot, one_line=True)
    (choice,) = re.findall(r'--column "(.*?)"', str(caught[0].message))
    with warnings.catch_warnings(action="error"):
        plan = solve_portfolio(table, base=lot, one_line=True, columns=dict([choice.split("=")]))
    assert plan.products[name][0] == approx(10 * factor)


def test_the_hint_for_a_demand_beside_a_price_can_be_followed(cli, lot):
    Path("t.csv").write_text("name,demand (units/day),price,c\na,2,20,10\n")
    hint = re.search("for a given demand, give (.*)", cli("batch", "t.csv", *BASE).stderr)[1]
    (row,) = rows_of(cli("batch", "t.csv", *BASE, *shlex.split(hint)).stdout)
    given = run_batch(pd.DataFrame({"a": [730], "λ": [0], "max_price": [20]}), base=lot)
    assert float(row["profit"]) == approx(given.profit[0])
