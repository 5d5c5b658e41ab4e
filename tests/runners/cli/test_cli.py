"""The commands on one scenario."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from acc_epq.runners import load_scenario, solve
from support import rows_of


def test_the_default_output_fits_one_screen(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = cli("solve", "example-1").stdout
    for expected in (
        "case 3",
        "20.054",
        "0.08643",
        "14,262.59",
        "7,081.31",
        "procurement=lot",
        "gap",
    ):
        assert expected in text
    assert len(text.splitlines()) <= 24
    assert max(map(len, text.splitlines())) <= 80


def test_the_lot_reading_needs_no_warning(cli):
    text = cli("solve", "example-1", "--set", "procurement=lot").stdout
    assert all(expected in text for expected in ("case 2", "30.145", "0.17913", "8,705.18"))
    assert "Eq. 10" not in text


def test_it_says_when_the_heuristic_finds_nothing(cli):
    changes = ["alpha=0", "beta=0", "tau=", "Ic=15%", "mu=0.041"]
    text = cli("solve", *(f"--set={change}" for change in changes)).stdout
    assert "found no policy" in text
    assert "14,266.65" in text


def test_json_holds_the_solutions_fields_and_can_be_solved_again(cli, example):
    printed = json.loads(cli("solve", "--json", "-o", "saved.json").stdout)
    assert printed.keys() == vars(solve(example)).keys()
    assert printed["profit"] == approx(14262.590338)
    assert load_scenario("saved.json") == example


@pytest.mark.parametrize(
    ("change", "code", "word"),
    [("O=1e6", 0, "Unprofitable"), ("max_price=8", 1, "price_covers_cost")],
)
def test_exit_codes(cli, change, code, word):
    assert word in cli("solve", "--set", change, code=code).stdout


def test_evaluate(cli):
    policy = ["--price", 19.495, "--cycle-time", 0.0863117]
    assert "14,256.89" in cli("evaluate", "example-1", *policy).stdout
    assert (
        "above the production rate"
        in cli("evaluate", "example-1", *policy, "--set", "a=9000").stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve nothing.toml", "nothing.toml: cannot read it"),
        ("solve example-9", "example-1"),
        ("solve .", "cannot read it"),
        ("solve --set c", "write NAME=VALUE"),
        ("solve --set c=-1", "--set: unit_cost = '-1': must be greater than 0"),
        ("solve --set p=20", "ambiguous"),
        ("solve --epsilon 0", "greater than 0"),
        ("solve --starts 0", "whole number from 1"),
        ("solve --solver ipop", "did you mean ipopt?"),
        ("solve --extend nothing.py", "nothing.py: cannot read it"),
        ("solve -o nowhere/x.json", "there is no folder nowhere"),
        ("evaluate example-1 --price nan --cycle-time 1", "price = 'nan'"),
        ("evaluate example-1 --price 20 --cycle-time 0", "cycle_time = '0'"),
        ("init x.docx", "must end in one of"),
        ("export example-1 -o x.lp", "cannot hold exp and log"),
        ("export example-1 -o x.nl --case 4", "must be 1, 2 or 3"),
        ("plot example-1 -o x.png --figure pie", "no figure 'pie'"),
        ("compare --family easy", "no family 'easy'"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, message):
    result = cli(*arguments.split(), code=2)
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["mine.toml", "mine.json"])
def test_init_writes_a_scenario_and_never_overwrites(cli, lot, name):
    cli("init", name, "--set", "procurement=lot")
    assert "exists already" in cli("init", name, code=2).stderr
    assert load_scenario(name) == lot.replace(name="mine")


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx"])
def test_init_writes_a_table(cli, name):
    cli("init", name)
    profits = [float(row["profit"]) for row in rows_of(cli("batch", name).stdout)]
    assert profits == approx([14262.59, 8705.18], abs=0.005)


@pytest.mark.parametrize("arguments", ["--help", "solve --help", "--version"])
def test_help_loads_no_solver(arguments):
    script = "from acc_epq.runners.cli import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", script, *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"pyomo", "casadi", "numpy", "pandas", "matplotlib"}
    assert "acc-epq" in result.stdout


@pytest.mark.parametrize("arguments", ["batch", "evaluate example-1", "export example-1"])
def test_a_missing_argument_is_named(cli, arguments):
    assert "Missing" in cli(*arguments.split(), code=2).stderr
