"""Headers as people write them, and the rows that are not scenarios."""

import csv
import io
import random
import re

import pandas as pd
import pytest
from planners import BASE, changes, ods, read, saved, xlsx
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import run_batch
from acc_epq.runners.tables import delimited
from acc_epq.runners.tables.cells import as_column
from acc_epq.runners.tables.table import Reading, table_of
from support import rows_of

WEEK = 7 / 365
PROFITS = {
    "name,Unit cost [EUR/unit]\nmilk,14\n": [7088.9101],
    "name,unit_cost,credit period (days)\nmilk,10,7\n": [8692.7720],
    "name,holding_cost,setup cost,purchase cost\nmilk,1,200,14\n": [6612.2108],
    "name,credit_period,discount_rate\n,days,%\nmilk,7,2\n": [8720.2733],
    "name,market_size\nmilk,1500\ncream,800\nTotal,2300\n": [6500.0856, 3424.9190],
    "name,unit_cost\nmilk,14\n\n* prices as of March,\n": [7088.9101],
    "input,milk,cream\nunit_cost,14,10\norder_cost,20,200\n": [7088.9101, 8225.3045],
    "name,unit_cost,holding_cost\nmilk, $ 14.00 , $ -   \n": [7115.1834],
    "name,unit_cost\nmilk,Rp 8\ncream,Rp 12\n": [9644.7010, 7856.1572],
    "name,unit_cost,Customer credit (days)\nmilk,10,14\n": [8676.6046],
}


@pytest.mark.parametrize("text", PROFITS, ids=range(len(PROFITS)))
def test_profits_found_by_brute_force(cli, text):
    printed = cli("batch", saved(text), "--base", "example-1", "--set", "procurement=lot").stdout
    assert [float(row["profit"]) for row in rows_of(printed)] == approx(PROFITS[text], rel=1e-6)


@pytest.mark.parametrize(
    ("heading", "cell", "name", "value"),
    [
        ("Credit period [d]", "7", "credit_period", WEEK),
        ("credit_period_days", "7", "credit_period", WEEK),
        ("Credit period in weeks", "1", "credit_period", WEEK),
        ("Credit period μ\n(months)", "3", "credit_period", 0.25),
        ("mu (days)", "2 weeks", "credit_period", 2 * WEEK),
        ("Credit period (Tage)", "7", "credit_period", WEEK),
        ("Discount rate %", "2.3", "discount_rate", 0.023),
        ("r (% p.a.)", "2%", "discount_rate", 0.02),
        ("Interest charged (% per month)", "1", "interest_charged", 0.12),
        ("Spoilage rate (%/day)", "1%", "deterioration_rate", 3.65),
        ("θ (1/year)", "0.5", "deterioration_rate", 0.5),
        ("Decay rate (day⁻¹)", "0.01", "deterioration_rate", 3.65),
        ("Holding cost (h) [$/unit/month]", "$0.5", "holding_cost", 6),
        ("Monthly carrying cost", "0.5", "holding_cost", 6),
        ("Production rate, kg/week", "70", "production_rate", 3650),
        ("Set-up costs (€ per order)", "30", "order_cost", 30),
        ("Holding cost", "- €", "holding_cost", 0),
        ("c (unit cost)", "8", "unit_cost", 8),
        ("Price sensitivity (1/$)", "0.1", "price_sensitivity", 0.1),
        ("Advance discount (0-1)", "0.1", "advance_discount", 0.1),
    ],
)
def test_a_headings_unit_is_applied(heading, cell, name, value):
    assert changes(saved(f'name,"{heading}"\nmilk,{cell}\n')) == [{name: approx(value)}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("holding cost (% of value)\n20\n", "gives holding_cost in '% of value'"),
        ("h (%)\n20\n", "gives holding_cost in '%'"),
        ("name,C\n,Tsd\nmilk,2\n", "gives unit_cost in 'Tsd'"),
        ("unit cost (cents)\n1400\n", "in 'cents'"),
        ("order cost (k€)\n2\n", "in 'k€'"),
        ("unit cost (EUR/100 kg)\n2\n", "in 'EUR/100 kg'"),
        ("credit period (working days)\n5\n", "in 'working days'"),
        ("name,credit period\n,dni\nmilk,7\n", "in 'dni'"),
        ("name,market size\n,'000\nmilk,7\n", "gives market_size in"),
        ("credit period (days)\nweeks\n7\n", "in 'days weeks'"),
        ("credit period,credit period unit\n7,days\n", "cannot be applied"),
        ("unit cost (EUR),order cost (USD)\n8,9\n", "is in € and 'order cost (USD)' in $"),
        ("unit cost ($/kg),market size (t/year)\n8,9\n", "is in kg"),
        ("purchase cost,production cost\n8,9\n", "both name unit_cost"),
        ("name,unit cots\nmilk,9\n", "did you mean unit_cost?"),
        ("product,cost\nA,14\nC,9\nD,0.5\n", "no header that names an input"),
        ("Discount rate:,9%\n\nname,c\nmilk,9\n", "line 1: discount_rate is given above"),
        ("name,milk\nunit cost,x\norder cost,9\n", "column 2, row 'unit cost': 'x'"),
    ],
)
def test_what_cannot_be_applied_is_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "name,Terms,\n,unit cost,credit period (days)\nA,14,7\nC,9,14\n",
        "name,Unit,Credit\n,cost,period (days)\nA,14,7\nC,9,14\n",
        ",Costs,Times (days)\nname,purchase cost,credit period\nA,14,7\nC,9,14\n",
        "name,Unit cost,Credit period\n,c,μ\nunit,$,d\nA,14,7\nC,9,14\n",
        "name,grade,c,mu (days)\nA,C,14,7\nC,A,9,14\n",
        "Plan\n\nParameter,Symbol,Unit,A,C\nCosts\nUnit cost,c,$,14,9\nCredit period,μ,days,7,14\n",
        "input,A,C,unit\nc,14,9,EUR\nmu,1,2,weeks\n* as agreed\n",
        ",A,C\nunit cost,14,9\ncredit period (days),7,14\n",
        "Here it is:\n```csv\nname,c,mu\nA,14,7 days\nC,9,14 days\n```\nAsk me for more.\n",
        "| name | c | mu (d) |\n|:--|--:|--|\n| A  | 14 | 7 |\n|C|9|14|\n| **Total** | 23 | |\n",
        "name,c,mu (days)\nA,14,7\nDairy total,14,7\nC,9,14\nSubtotal,9,14\nGrand Total,23,21\n",
        "name,c,mu (days)\nA,14,7\nC,9,14\nTOTAL:,11.5,\nAverage,11.5,10.5\nSource: us, too\n",
        "name,c,mu (days)\nA,14,7\nC,9,14\n,23,21\n",
        "name,c,mu (days)\nA,14,7\n# the second site\nC,9,14\n\n* prices as of 3 March, 2027\n",
        "name,c,mu\n,$,days\nA,14,7\nname,c,mu\n,$,days\nC,9,14\n",
        "name,c,mu (d)\nA,14,7\nC,9,14\nPrices exclude tax, and are as of March\n",
        "name,c,mu (d)\nA,14,7\nC,9,14\n\nNotes\nall net\n",
        ",Costs (2027),\nname,C,mu (d)\nA,14,7\nC,9,14\n",
    ],
    ids=range(18),
)
def test_a_layout_reads_like_its_clean_twin(text):
    twin = read(saved("name,c,mu\nA,14,7 days\nC,9,14 days\n", "twin.csv"))
    rows = read(saved(text)).scenarios
    assert [dict(row) for row in rows] == [approx(dict(row)) for row in twin.scenarios]


@pytest.mark.parametrize(
    "names",
    [
        ["Total", "milk", "cream"],
        ["low", "high", "Average"],
        ["milk", "cream", "Total Care"],
        ["alpha", "beta", "tau"],
    ],
)
def test_products_with_the_names_of_totals_are_solved(names):
    text = "name,C\n" + "".join(f"{n},{c}\n" for n, c in zip(names, [8, 12, 10], strict=True))
    assert [row.name for row in read(saved(text)).scenarios] == names


def test_a_closing_total_is_left_out_of_a_table_with_no_inputs():
    results = run_batch(pd.DataFrame({"name": ["milk", "Total"]}), base="example-1")
    assert results["name"].tolist() == ["milk"]


def test_a_duration_of_pandas_among_text_is_written_as_a_spreadsheet_shows_it():
    cells = ["long", pd.Timedelta(hours=36, seconds=5)]
    assert as_column(cells).to_pylist() == ["long", "36:00:05"]


def test_a_bad_first_row_is_not_a_units_row():
    results = run_batch(saved("c,note\ntbd,\n9,new\n"), base=BASE)
    assert results["status"].tolist() == ["invalid", "optimal"]


def test_a_row_with_only_a_name_is_the_base():
    assert changes(saved("name,c\nbase,\n*milk,9\nas it is now,\n")) == [{}, {"unit_cost": 9}, {}]


def test_inputs_named_in_a_column_do_not_turn_the_table():
    text = "varied,c,h\nunit cost,8,1\nholding cost,10,2\n"
    assert changes(saved(text)) == [{"unit_cost": 8}, {"holding_cost": 2}]


def test_other_things_are_carried_as_before():
    said = []
    table = read(saved("c,purchase cost,H (cm),L in,N,s,b,k,m\n8,9,1,2,3,4,5,6,7\n"), said=said)
    assert table.scenarios[0] == BASE.replace(name="line 2", unit_cost=8)
    assert list(table.carried) == ["purchase cost", "H (cm)", "L in", "N", "s", "b", "k", "m"]
    assert "'purchase cost' is carried through, since unit_cost is read from 'c'" in said[0]


def test_column_settles_any_doubt(cli):
    saved("EK (north),c,Ziel (days),Frist,holding cost (%)\n14,9,7,73,20\n")
    choices = ["EK (north)=c", "ziel=credit_period", "Frist=l (days)", "holding cost (%)="]
    flags = [part for choice in choices for part in ("--column", choice)]
    row = rows_of(cli("batch", "t.csv", "--base", "example-1", *flags).stdout)[0]
    names = ["unit_cost", "input.c", "credit_period", "advance_lead_time", "holding_cost"]
    assert [float(row[name]) for name in names] == approx([14, 9, WEEK, 0.2, 1])
    assert "has no column 'EK2'" in cli("batch", "t.csv", "--column", "EK2=c", code=2).stderr
    assert "is not an input" in cli("batch", "t.csv", "--column", "c=cost", code=2).stderr


def test_every_run_says_what_it_read(cli, caplog):
    caplog.set_level("INFO", "acc_epq.tables")
    saved("name,unit_cost,mu (days),site\nmilk,9,7,north\nTotal,9,7,\n")
    lines = cli("batch", "t.csv", "--base", "example-1", "--set", "h=2").stderr.splitlines()
    assert lines[:3] == [
        "Read: unit_cost, credit_period = 'mu (days)' / 365.",
        "Carried through: 'name', 'site'.",
        "Set for every row: holding_cost.",
    ]
    assert lines[3].startswith("From the base: market_size, price_sensitivity, production_rate")
    assert lines[4] == "Left out: line 3 ('Total')."
    account = run_batch("t.csv", base="example-1").attrs["reading"]
    assert account.splitlines()[:2] == lines[:2]
    assert account in caplog.text


def test_a_frame_is_read_like_its_file():
    frame = pd.read_csv(io.StringIO("name,mu\n,days\nmilk,7\ncream,14\nTotal,21\n"))
    results = run_batch(frame, base=BASE)
    assert results["name"].to_dict() == {1: "milk", 2: "cream"}
    assert results["credit_period"].tolist() == [WEEK, 2 * WEEK]
    turned = run_batch(pd.DataFrame({"milk": {"unit_cost": 14}}), base=BASE)
    assert turned[["name", "profit"]].to_numpy().tolist() == [["milk", approx(7088.9101)]]


def test_an_extensions_parameters_are_columns():
    own = {"tax_per_kg": 0.5, "setup_cost": 1.0, "h": 2.0, "rent": 3.0}
    saved("Tax per kg,setup cost,h\n-2,$4,5\n,n/a,6\n")
    table = read("t.csv", parameters=own, fixed={"rent": "7"})
    assert table.scenarios[0] == BASE.replace(name="line 2")
    assert {name: table.block.echo[name].to_pylist() for name in own} == {
        "tax_per_kg": [-2, None],
        "setup_cost": [4, None],
        "h": [5, 6],
        "rent": [7, 7],
    }
    with pytest.raises(InputError, match="line 2, column 'rent': 'inf' must be a finite"):
        read(saved("rent\ninf\n"), parameters=own)


def test_wanted_columns_choose_the_header():
    saved("unit cost,3\nweek;Price;a\n1;2,5;10\n2;3;9\n")
    with table_of("t.csv", Reading(), pytest.fail, wanted=["price"]) as table:
        (rows,) = (rows for rows in table.blocks() if len(rows))
    assert (table.header, table.count, table.decimal) == (["week", "Price", "a"], 2, ",")
    assert (rows.numbers.tolist(), as_column(rows.column(1), ",").to_pylist()) == (
        [3, 4],
        ["2,5", "3"],
    )


HEADINGS = {
    "unit_cost": [("c", "", 1), ("Purchase cost", "EUR/unit", 1)],
    "holding_cost": [("holding_cost", "", 1), ("Carrying cost", "€/unit/month", 1 / 12)],
    "credit_period": [("μ", "years", 1), ("Credit period", "days", 365), ("mu", "months", 12)],
    "discount_rate": [("Discount rate", "", 1), ("r", "%", 100)],
}
PRODUCTS = {"A": (14, 6, 0.2, 0.02), "Café": (9.5, 3, 0.4, 0.035), "C": (8, 1.5, 1, 0.1)}


def dressed(rng):
    columns = [["name", "", *PRODUCTS]]
    for j in rng.sample(range(4), 4):
        name, unit, factor = rng.choice(list(HEADINGS.values())[j])
        columns.append([name, unit, *(round(row[j] * factor, 9) for row in PRODUCTS.values())])
    rows = [list(row) for row in zip(*columns, strict=True)]
    if rng.random() < 0.5:
        rows[:2] = [[f"{name} [{unit}]" if unit else name for name, unit, *_ in columns]]
    if rng.random() < 0.3:
        rows = [list(row) for row in zip(*rows, strict=True)]
    elif rng.random() < 0.5:
        rows.append(["Total", *(round(sum(column[2:]), 9) for column in columns[1:])])
    rows = [["Plan for 2027"], []] * rng.randrange(2) + rows
    rows += [[], ["* before tax"]] * rng.randrange(2)
    if (form := rng.choice([xlsx, ods, ",", ";", "\t"])) in (xlsx, ods):
        return form([[None if cell == "" else cell for cell in row] for row in rows])
    text, mark = io.StringIO(), "." if form == "," else rng.choice(".,")
    writer = csv.writer(
        text, delimiter=form, quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    )
    writer.writerows([str(cell).replace(".", mark) for cell in row] for row in rows)
    return saved(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def test_one_table_in_many_dresses_gives_the_same_results():
    clean = pd.DataFrame(PRODUCTS.values(), columns=list(HEADINGS)).assign(name=list(PRODUCTS))
    scenarios = [approx(dict(row)) for row in read(clean).scenarios]
    for seed in range(100):
        path = dressed(random.Random(seed))
        assert [dict(row) for row in read(path).scenarios] == scenarios, seed
        if seed % 25 == 0:
            results, expected = (run_batch(table, base=BASE) for table in (path, clean))
            pd.testing.assert_frame_equal(results, expected, check_like=True, rtol=1e-6)


def test_the_quick_and_the_careful_reader_agree(monkeypatch):
    odd = ["", " x", '"a,b"', '"a\nb"', '"a""b"', 'a"b', '"a" ', "\ufeffx", "é", "1,2", '"\r"']

    def rows():
        with table_of("t.csv", Reading(), pytest.fail) as table:
            return [
                (*row, rows.surplus.get(row[0]))
                for rows in table.blocks()
                for row in rows.records()
            ]

    monkeypatch.setattr(delimited, "STRETCH", 30)
    for rng in map(random.Random, range(15)):
        cells = (rng.choice(odd) if rng.random() < 0.2 else "x" for _ in range(30))
        lines = [
            f"{cell},{i}" + rng.choice(["\n"] * 9 + ["\r\n", "\r", "\n\n"])
            for i, cell in enumerate(cells)
        ]
        saved("note,c\n" + "".join(lines).rstrip())
        quick = rows()
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_read_with_arrow", lambda *_: None)
            assert rows() == quick
        assert len(quick) == 30


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Молоко Сыр Яйца Чай Хлеб"),
        ("gbk", "牛奶 酸奶 面包 鸡蛋 米"),
        ("cp950", "牛奶 乳酪 麵包 雞蛋 米"),
        ("cp932", "牛乳 チーズ パン 卵 りんご 豆腐"),
        ("cp949", "우유 치즈 빵 계란 사과"),
        ("cp1250", "Mąka Masło Żółty Łosoś"),
    ],
)
def test_other_code_pages_are_never_garbled(encoding, names):
    for name in names.split():
        saved(f"name,c\n{name},14\n".encode(encoding))
        with pytest.raises(InputError, match=f"line 2: not UTF-8.*{encoding} for '{name}'"):
            read("t.csv")
        assert read("t.csv", encoding=encoding).scenarios[0].name == name


def test_western_text_is_still_read():
    names = ["Crème brûlée", "Größe", "Maçã à 5°C", "Œufs", "l’été", "“Feta” – 2 €", "½ l", "ÄPFEL"]
    names += ["Jäätelö", "¿Qué?", "m²", "Açúcar", "«Bio»", "Milk®", "£5", "Nº 1", "µg", "É"]
    saved(("name,c\n" + "".join(f"{name},9\n" for name in names)).encode("cp1252"))
    assert [row.name for row in read("t.csv").scenarios] == names


@pytest.mark.parametrize(
    ("heading", "cell", "name", "value"),
    [
        ("Customer credit (days)", "7", "customer_credit_period", WEEK),
        ("Customer payment terms in weeks", "1", "customer_credit_period", WEEK),
        ("Customer credit period N (days)", "7", "customer_credit_period", WEEK),
        ("Supplier credit days", "7", "credit_period", WEEK),
        ("Backlogging cost (zł/unit/month)", "1", "backorder_cost", 12),
        ("Backlog share (%)", "80", "backlog_fraction", 0.8),
        ("Lost-sales cost (HK$/unit)", "2", "lost_sale_cost", 2),
        ("Cost per lost sale (PEN)", "S/ 2", "lost_sale_cost", 2),
        ("Weibull shape (k)", "2", "deterioration_shape", 2),
        ("Product life (days)", "7", "shelf_life", WEEK),
        ("Annualization", "annuity", "annualisation", "annuity"),
    ],
)
def test_usual_names_of_the_wider_inputs(heading, cell, name, value):
    fixed = {"backorder_cost": 12}.items() if name != "backorder_cost" else ()
    found = changes(saved(f"name,{heading}\nmilk,{cell}\n"), fixed=fixed)
    assert found == [approx({"backorder_cost": 12, name: value})]


@pytest.mark.parametrize(
    "heading",
    [
        *("Shortage cost", "Payment terms (days)", "DSO", "Spoilage (% per day)", "Waste rate"),
        *("Capacity (units/day)", "Lead time (days)", "Interest rate"),
    ],
)
def test_a_heading_that_may_be_an_input_is_pointed_out(heading):
    said = []
    assert changes(saved(f"c,{heading}\n9,4\n"), said=said) == [{"unit_cost": 9}]
    assert f"column 2: '{heading}' is not read; if it is" in said[0]


@pytest.mark.parametrize("form", ["Rp {}", "Rs.{}", "R{}", "R {}", "{}円", "{} zł", "NGN {}"])
def test_currencies_leave_the_layout_as_it_is(form):
    milk, cream, total = (form.format(cost) for cost in (8, 12, 20))
    for text in (
        f"name,c\nmilk,{milk}\ncream,{cream}\n",
        f"c\n{milk}\n{cream}\n",
        f"name,c\nmilk,{milk}\ncream,{cream}\nAll total,{total}\n",
        f"input,milk,cream\nunit cost,{milk},{cream}\n",
    ):
        assert changes(saved(text)) == [{"unit_cost": 8}, {"unit_cost": 12}], text


def test_a_full_stop_after_a_currency_is_no_decimal_mark():
    assert changes(saved("c;h\nkr.8;1,5\n")) == [{"unit_cost": 8, "holding_cost": 1.5}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("c,O\nRp 8,$20\n", "line 2: unit_cost is in idr and order_cost in $"),
        ("c (EUR)\n8 zł\n", "line 2: the heading of unit_cost is in € and unit_cost in zł"),
        ("c,h\nRp 8.000,0.5\n", "line 2, column 'c': 'Rp 8.000' is ambiguous; write 8000"),
        ("shelf life (m)\n3\n", "gives shelf_life in 'm'"),
    ],
)
def test_doubtful_money_and_times_are_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(saved(text))


@pytest.mark.parametrize(
    ("heading", "cells", "doubted"),
    [
        ("Shelf life", [0.5, 14, 21], ["3"]),
        ("Shelf life", ["14 days", 14], ["3"]),
        ("Shelf life", ["14 years", 2, None], []),
        ("Shelf life (years)", [14], []),
        ("Shelf life (days)", [14], []),
        ("Customer credit", [7], ["2"]),
        ("max_cycle_time", [10, 5, 30], ["4"]),
    ],
)
def test_a_column_that_looks_like_days_gets_one_warning(heading, cells, doubted):
    rows = [["c", heading], *([9, cell] for cell in cells)]
    text = "".join(f"{cost}, {cell or ''}\n" for cost, cell in rows)
    for path in (saved(text), xlsx(rows)):
        said = []
        read(path, said=said)
        pattern = r"(\d), column .*: \d+ is read as \d+ years; add \(days\)"
        assert re.findall(pattern, "\n".join(said)) == doubted


def test_a_time_set_for_every_row_gets_the_warning():
    said = []
    read(saved("c\n9\n"), fixed={"shelf_life": "14"}, said=said)
    assert said[0].startswith("--set: shelf_life = 14 is read as 14 years")


@pytest.mark.parametrize("names", [["R1", "R2"], ["TOP 10", "PEN 2"]])
def test_names_that_look_like_money_stay_names(names):
    one, other = names
    for text in (
        f"name,c,h\n{one},8,1\n{other},12,1\n",
        f"input,{one},{other}\nunit cost,8,12\nholding cost,1,1\n",
        f",{one},{other}\nunit cost,8,12\n",
    ):
        rows = read(saved(text)).scenarios
        assert [(row.name, row.unit_cost) for row in rows] == [(one, 8), (other, 12)], text


def test_full_width_digits_in_the_first_row_are_no_unit():
    assert changes(saved("name,c\nmilk,８円\ncream,12円\n")) == [
        {"unit_cost": 8},
        {"unit_cost": 12},
    ]
