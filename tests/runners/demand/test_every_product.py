"""From a till with many products to a plan in which none is lost, each with its own costs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import fit_demand, run_batch, solve_portfolio

DAYS = pd.date_range("2024-01-01", periods=364)
PRICES = np.resize([3, 4, 5, 3.5, 4.5], 52).repeat(7)
FLAGS = "--price", "price", "--units", "qty", "--date", "date", "--per", "week", "--by", "item"


@pytest.fixture
def costs(lot):
    return lot.replace(unit_cost=1, production_rate=2e5, order_cost=5)


def till(**more):
    """Cake follows its price, bread has only one, and the dearer pie sold more."""
    rising = np.repeat([2, 2.5], 182)
    products = {"cake": (PRICES, 400 * np.exp(-0.5 * PRICES)), "bread": (3, 100)}
    products |= {"pie": (rising, 4 * rising), **more}
    parts = [
        pd.DataFrame({"date": DAYS, "item": name, "price": price, "qty": qty})
        for name, (price, qty) in products.items()
    ]
    return pd.concat(parts).query("qty != 0")


def fit(sales, **options):
    columns = {"price": "price", "units": "qty", "date": "date", "per": "week", "by": "item"}
    return fit_demand(sales, **(columns | options))


def test_a_product_without_a_curve_keeps_its_place_on_the_line(cli, costs):
    once = np.where(DAYS == "2024-03-05", 364, 0)
    till(rare=(6, once)).to_csv("till.csv", index=False)
    Path("costs.json").write_text(costs.replace(max_price=2.9).model_dump_json())
    ran = cli("fit", "till.csv", *FLAGS, "-o", "items.csv", code=1)
    assert "3 of 4 groups refused" in ran.stderr and "given at 2.5" in ran.stdout
    table = pd.read_csv("items.csv", index_col="name")
    assert table.fit_status.tolist() == ["fitted", "given", "given", "given"]

    plan = solve_portfolio("items.csv", base=costs.replace(max_price=4), one_line=True)
    rows = plan.products.set_index("name")[1:]
    assert rows.status.eq("optimal").all() and rows.run_end.notna().all()
    assert rows.price.tolist() == approx([3, 2.5, 6])
    assert rows.demand.tolist() == approx([36_500, 9 * 365, 365])
    (gathered,) = [warning for warning in plan.warnings if "demand is given" in warning]
    assert gathered.startswith("product 'bread'") and "likewise 'pie', 'rare'" in gathered
    assert run_batch("items.csv", base="costs.json").price[1:].tolist() == approx([3, 2.5, 6])


def test_a_file_in_which_nothing_can_be_fitted_is_still_written(cli):
    till().query("item != 'cake'").to_csv("till.csv", index=False)
    cli("fit", "till.csv", *FLAGS, "--tax", "25%", "--recent", "8 weeks", "-o", "a.csv", code=1)
    table = pd.read_csv("a.csv")
    assert table.market_size.tolist() == approx([36_500, 3650])
    assert table.max_price.tolist() == approx([2.4, 2])
    cli("fit", "till.csv", *FLAGS[:-2], "--where", "item=bread", "-o", "b.csv", code=1)
    assert not Path("b.csv").exists()


def test_a_product_that_can_have_no_row_is_named():
    sales = till(gone=(2, np.where(DAYS < "2024-02-01", 5, 0)))
    late = pd.DataFrame({"date": [DAYS[-1] + pd.Timedelta("1D")], "item": "new", "price": 2})
    result = fit(pd.concat([sales, late.assign(qty=1)]), recent="8 weeks")
    assert result.to_frame().name.tolist() == ["cake", "bread", "pie"]
    assert "left out 'new', with no sale in a whole week" in result.warnings
    assert any(warning.startswith("for 'gone' a table has no row") for warning in result.warnings)


def test_a_doubt_about_the_file_reaches_the_plan_once(costs):
    result = fit(till().assign(VAT=1), base=costs)
    assert sum("--tax" in warning for warning in result.warnings) == 1
    assert result.to_frame().fit_warnings.str.contains("--tax").all()
    assert sum("--tax" in warning for warning in solve_portfolio(result.to_frame()).warnings) == 1


def test_each_group_gets_the_costs_of_its_row(cli, costs):
    till().to_csv("till.csv", index=False)
    Path("common.json").write_text(costs.model_dump_json())
    header = "Item;unit cost;changeover time (minutes);space"
    Path("own.csv").write_text(f"{header}\n CAKE;1,5;30;2\nbread;0,5;15;1\nbun;1;1;1\n")
    bases = "--base", "own.csv", "--base", "common.json", "--set", "holding_cost=3"
    ran = cli("fit", "till.csv", *FLAGS, *bases, "-o", "items.csv", code=1)
    assert "has no row for 'pie'" in ran.stderr and "is named 'bun'" in ran.stderr
    table = pd.read_csv("items.csv")
    assert table.unit_cost.tolist() == [1.5, 0.5, 1] and table.holding_cost.eq(3).all()
    assert table.space[:2].tolist() == [2, 1]
    assert solve_portfolio("items.csv", one_line=True).products.run_start[0] == approx(0.5 / 8760)


def test_a_whole_table_of_costs_is_as_good_as_a_fit_for_each(costs):
    own = {101: costs, 102: costs.replace(unit_cost=2)}
    table = pd.DataFrame([one.model_dump() | {"name": float(key)} for key, one in own.items()])
    cake = till().query("item == 'cake'")
    sales = pd.concat([cake.assign(item=key) for key in (102, 101, 103)])
    result = fit(sales, base=table)
    for key, scenario in own.items():
        assert (
            result.groups[str(key)].scenario == fit(sales, base=scenario).groups[str(key)].scenario
        )
    assert result.groups["103"].scenario is None and "its costs stay empty" in result.warnings[0]
    assert len(result.to_frame()) == 3


@pytest.mark.parametrize(
    ("table", "by", "fault"),
    [
        ({"name": ["cake"], "c": [1]}, None, "add --by"),
        ({"label": ["cake"], "c": [1]}, "item", "head one 'name' or 'item'"),
        ({"name": ["cake", "cake"], "c": [1, 2]}, "item", "'cake' has a row already"),
        ({"name": ["cake"], "c": [-1]}, "item", "row 0, column 'c'"),
    ],
)
def test_a_table_of_costs_that_cannot_be_used(table, by, fault, costs):
    with pytest.raises(InputError, match=fault):
        fit(till(), by=by, base=[pd.DataFrame(table), costs])
