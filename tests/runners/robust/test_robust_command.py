"""The robust command: its tables, outputs, figure and refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from acc_epq.formulation import InputError
from acc_epq.runners import solve_robust
from acc_epq.runners.figures import plot_robust
from support import ROOT, rows_of

BASE = ("--base", "example-1", "--set", "procurement=lot")


def table(text):
    Path("draws.csv").write_text(text, "utf-8")
    return "draws.csv"


def test_a_table_gives_json_and_a_row_for_each_draw(cli):
    source = table("name;chance;a;note\n=low;25%;1200,5;inf\nhigh;0,75;2500;b\n")
    arguments = "robust", source, *BASE, "--json", "-o", "out.csv"
    result = json.loads(cli(*arguments, "--column", "chance=probability").stdout)
    rows = rows_of(Path("out.csv").read_text("utf-8-sig"))
    assert [(row["name"], row["note"]) for row in rows] == [("'=low", "inf"), ("high", "b")]
    assert result["profit"] == pytest.approx(
        np.dot([0.25, 0.75], [float(r["profit"]) for r in rows])
    )
    assert "'chance' is not read, so the draws are equally likely" in cli(*arguments).stderr


def test_samples_are_those_of_sweep(cli):
    drawn = "example-1", "--vary", "a=1500:2500", "--samples", 3, "--seed", 4, "--json"
    swept = json.loads(cli("sweep", *drawn).stdout)
    draws = json.loads(cli("robust", *drawn).stdout)["draws"]
    for ours, theirs in (("market_size", "market_size"), ("profit_if_known", "profit")):
        assert [row[ours] for row in draws] == pytest.approx([row[theirs] for row in swept])


def test_an_extensions_param_can_be_varied_or_set_for_every_row(cli):
    taxed = "--extend", ROOT / "examples" / "carbon_tax.py", "--json"
    varied = cli("robust", "example-1", *BASE[2:], "--vary", "tax_per_kg=0.1,0.3", *taxed)
    set_ = cli("robust", table("tax_per_kg\n5\n"), *BASE, "--set", "Tax_per_kg=0.2", *taxed)
    assert json.loads(varied.stdout)["profit"] == pytest.approx(json.loads(set_.stdout)["profit"])


def test_draws_from_a_fit_are_solved(cli):
    rng, price = np.random.default_rng(0), np.linspace(20, 40, 30)
    units = 40 * np.exp(-0.05 * price) * rng.lognormal(0, 0.1, 30)
    pd.DataFrame({"price": price, "units": units}).to_csv("sales.csv", index=False)
    columns = "--price", "price", "--units", "units", "--period", "1 week"
    cli("fit", "sales.csv", *columns, "--draws", 5, "-o", "draws.csv")
    result = json.loads(cli("robust", "draws.csv", *BASE, "--json").stdout)
    assert result["price"] == pytest.approx(10 + 1 / 0.05, rel=0.1)


def test_no_policy_is_exit_code_1_and_no_file(cli):
    source = table("min_price,max_price\n30,\n,25\n")
    assert "cannot hold" in cli("robust", source, *BASE, "-o", "out.csv", code=1).stdout
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("a,probability\n1,0.5\n2,0.4\n", (), "draws.csv: the probabilities sum to 0.9"),
        ("a,probability\n1,-0.5\n2,1.5\n", (), "line 2: probability = -0.5"),
        ("a,probability\n1,1\n2,\n", (), "line 3: probability is empty"),
        ("a,probability\n1,half\n2,0.5\n", (), "'half'"),
        ("name,a\nx,1\nx,2\n", (), "draws.csv: 2 draws are named 'x'"),
        ("a\n1\n", ("--goal", "best"), "must be mean, worst or cvar"),
        ("a\n1\n", ("--goal", "cvar", "--tail", "0"), "above 0 and at most 1"),
        ("a\n1\n", ("--tail", "0.2"), "only to --goal cvar"),
        ("a\n1\n", ("--samples", "5"), "say what is uncertain"),
        ("a\n1\n", ("-o", "draws.csv"), "input"),
    ],
)
def test_bad_input_names_its_cause(cli, text, flags, said):
    assert said in cli("robust", table(text), *BASE, *flags, code=2).stderr.splitlines()[-1]


@pytest.mark.parametrize("draws", [[], [1], None, pd.DataFrame()])
def test_what_holds_no_draws_is_refused(draws):
    with pytest.raises(InputError):
        solve_robust(draws, base="example-1")


def test_the_figure_counts_barred_draws_as_the_worst(lot):
    result = solve_robust([lot, lot.replace(market_size=9000)])
    curves = [line for line in plot_robust(result).axes[0].lines if "price" in line.get_label()]
    assert [list(curve.get_ydata()) for curve in curves] == [[0, 0.5, 1], [0.5, 1]]
    assert list(curves[0].get_xdata()[1:]) == sorted(result.draws["profit"])
