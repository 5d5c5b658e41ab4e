"""What each release offered and wrote still works. Its folder in tests/stored came from it."""

import importlib
import inspect
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandas.testing import assert_frame_equal
from pyomo.common.collections import ComponentSet
from pyomo.version import version_info
from pytest import approx
from typer.main import get_command

from acc_epq.formulation import build_model
from acc_epq.runners import evaluate, generate_scenarios, load_scenario, solve, sweep
from acc_epq.runners.cli import app
from support import ROOT, recipe

STORED = ROOT / "tests" / "stored" / "16f8837"
INTERFACE = json.loads((STORED / "interface.json").read_text("utf-8"))
WIDER = ROOT / "tests" / "stored" / "d3d7caa"
WIDER_INTERFACE = json.loads((WIDER / "interface.json").read_text("utf-8"))
LAWS = ROOT / "tests" / "stored" / "6ceef11"
LAWS_INTERFACE = json.loads((LAWS / "interface.json").read_text("utf-8"))
INTERFACES = INTERFACE, WIDER_INTERFACE, LAWS_INTERFACE
NAMES = [item for interface in INTERFACES for item in interface["names"].items()]
FLAGS = [item for interface in INTERFACES for item in interface["flags"].items()]
LOT = "--base example-1 --set procurement=lot"
UNSTEADY = ("iterations", "solve_time", "solver_version", "bound", "gap")
READERS = {
    "csv": pd.read_csv,
    "xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
    "parquet": pd.read_parquet,
    "jsonl": lambda path: pd.read_json(path, lines=True),
}


def assert_holds(new, old):
    """`new` has everything that `old` has. It may have more keys."""
    if isinstance(old, dict):
        for key in old.keys() - set(UNSTEADY):
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (approx(old, rel=1e-6, abs=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize(("path", "arguments"), NAMES, ids=[path for path, _ in NAMES])
def test_names_keep_their_arguments(path, arguments):
    module, name = path.split(":")
    found = getattr(importlib.import_module(module), name)
    assert callable(found)
    for place, (argument, kind, default) in enumerate(arguments):
        parameters = inspect.signature(found).parameters
        now = parameters[argument]
        assert now.kind.name == kind
        assert default is None or repr(now.default) == default
        assert kind != "POSITIONAL_OR_KEYWORD" or list(parameters)[place] == argument


def test_a_function_is_not_hidden_by_its_module():
    script = "import acc_epq.runners.figures, acc_epq.runners as r; assert callable(r.solve)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(("name", "released"), FLAGS, ids=[name for name, _ in FLAGS])
def test_commands_keep_their_flags(name, released):
    options = get_command(app).commands[name].params
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert flags >= set(released)


@pytest.mark.parametrize("case", [1, 2, 3])
def test_the_model_keeps_its_components(example, case):
    names = {component.name for component in build_model(example, case).component_objects()}
    assert names >= set(INTERFACE["components"][str(case)])
    wider = build_model(load_scenario(WIDER / "mine.toml").replace(deterioration_shape=2), case)
    assert all(hasattr(wider, name) for name in WIDER_INTERFACE["components"][str(case)])
    ramp = build_model(example.replace(backorder_cost=4), case, extend=recipe("laws/ramp"))
    assert all(hasattr(ramp, name) for name in LAWS_INTERFACE["components"][str(case)])


@pytest.mark.parametrize("method", INTERFACE["samples"])
def test_seeded_samples(example, method):
    rows = sweep(example, {"c": "5:15", "h": [1, 2, 3]}, method=method, samples=4, seed=3)
    assert rows[["unit_cost", "holding_cost"]].to_numpy() == approx(
        np.array(INTERFACE["samples"][method]), rel=1e-14
    )


def test_seeded_scenarios():
    assert_holds([s.model_dump() for s in generate_scenarios(1, seed=5)], INTERFACE["drawn"])


@pytest.mark.parametrize("name", ["mine.toml", "mine.json", "solve.json", "evaluate.json"])
def test_stored_scenarios_open(lot, name):
    assert load_scenario(STORED / name) == lot.replace(name="mine", max_lot_size=60)


@pytest.mark.parametrize("command", ["solve", "evaluate --price 25 --cycle-time 0.2"])
def test_json_keeps_its_keys_and_values(cli, command):
    name, *flags = command.split()
    printed = json.loads(cli(name, STORED / "mine.toml", *flags, "--json").stdout)
    assert_holds(printed, json.loads((STORED / f"{name}.json").read_text("utf-8")))


def test_the_first_run_prints_the_same(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    then = (STORED / "solve.txt").read_text("utf-8")
    assert cli("solve", "example-1").stdout.split("Solver:")[0] == then.split("Solver:")[0]


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("again", [False, True], ids=["the table", "its results"])
def test_tables_keep_their_columns_and_values(cli, suffix, again):
    stored = STORED / f"results.{suffix}"
    base = ["--base", "example-1", "--set", "procurement=lot"]
    source = [stored] if again else [STORED / "table.csv", *base]
    cli("batch", *source, "--heuristic", "-o", f"now.{suffix}", code=1)
    left_out = ["iterations", *["message"] * again]
    now, then = (READERS[suffix](path).drop(columns=left_out) for path in (f"now.{suffix}", stored))
    assert_frame_equal(now.iloc[:, :-1], then, rtol=1e-6)
    cost = then["annual_cash_flows.revenue"] - then["profit"]
    assert now["annual_cost"].tolist() == approx(cost.tolist(), nan_ok=True)


@pytest.mark.parametrize("name", ["mine.toml", "solve.json", "evaluate.json"])
def test_stored_wider_scenarios_open(lot, name):
    shortages = {"backorder_cost": 4, "backlog_fraction": 0.99, "shelf_life": "30 days"}
    terms = {"customer_credit_period": "14 days", "annualisation": "annuity"}
    assert load_scenario(WIDER / name) == lot.replace(name="mine", **shortages, **terms)


def test_a_stored_fitted_scenario_opens(lot):
    fitted = {"a": 23872.456941533008, "lambda": 0.05416086400625403}
    expected = lot.replace(name="sales", min_price=24, max_price=36, **fitted)
    assert dict(load_scenario(WIDER / "fitted.toml")).items() >= expected.model_dump().items()


@pytest.mark.parametrize(
    "command",
    [
        "solve mine.toml",
        "evaluate mine.toml --price 25 --cycle-time 0.05 --stockout-time 0.01",
        f"portfolio table.csv {LOT} --share peak_stock=150",
        f"robust table.csv {LOT} --set backorder_cost=4",
        "fit sales.csv --price price --units units --date week",
    ],
    ids=lambda command: command.split()[0],
)
def test_the_wider_commands_keep_their_keys_and_values(cli, command):
    name, source, *flags = command.split()
    printed = json.loads(cli(name, WIDER / source, *flags, "--json").stdout)
    assert_holds(printed, json.loads((WIDER / f"{name}.json").read_text("utf-8")))


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("release", [WIDER, LAWS], ids=lambda folder: folder.name)
def test_wider_results_are_solved_again_to_the_same_values(cli, release, suffix):
    cli("batch", release / f"results.{suffix}", "-o", f"now.{suffix}")
    then = READERS[suffix](release / f"results.{suffix}").drop(columns="iterations")
    assert_frame_equal(READERS[suffix](f"now.{suffix}")[then.columns], then, rtol=1e-6)


def test_a_checkpoint_of_format_2_resumes_with_its_rows(cli):
    shutil.copytree(WIDER.parent / "checkpoint-2", "out.csv.partial")
    shutil.copy(WIDER.parent / "checkpoint-2-extension.txt", "cap.py")
    saved = pd.read_feather("out.csv.partial/0.arrow")
    flags = ["--base", "example-1", "--starts", 1, "--extend", "cap.py"]
    cli("batch", WIDER / "table.csv", *flags, "-o", "out.csv", "--resume")
    rows = pd.read_csv("out.csv")
    assert rows["profit"][:4].tolist() == approx(saved["profit"].tolist(), rel=1e-15)
    assert (rows["status"].tolist(), Path("out.csv.partial").exists()) == (["optimal"] * 5, False)


@pytest.mark.parametrize("name", ["mine.toml", "mine.json", "solve.json", "evaluate.json"])
def test_stored_scenarios_with_an_infinite_rate_open(lot, name):
    assert load_scenario(LAWS / name) == lot.replace(name="mine", P="inf", backorder_cost=4)


@pytest.mark.parametrize("suffix", ["toml", "json", "csv", "xlsx"])
def test_a_template_with_an_infinite_rate_is_solved(cli, suffix):
    cli("init", f"mine.{suffix}", "--set", "P=inf", "--set", "procurement=lot")
    command = "solve" if suffix in ("toml", "json") else "batch"
    assert "8693.92" in cli(command, f"mine.{suffix}").stdout.replace("8,693", "8693")


@pytest.mark.parametrize(
    ("stored", "command"),
    [
        ("solve", "solve mine.toml"),
        ("solve-fitted", "solve fitted.toml"),
        ("evaluate", "evaluate mine.toml --price 25 --cycle-time 0.05 --stockout-time 0.01"),
        ("portfolio", f"portfolio line.csv {LOT} --one-line"),
        ("robust", f"robust table.csv {LOT} --set backorder_cost=4"),
        ("fit", "fit sales.csv --price price --units units --date week"),
    ],
)
def test_lines_fits_and_infinite_rates_keep_their_keys_and_values(cli, stored, command):
    name, source, *flags = command.split()
    printed = json.loads(cli(name, LAWS / source, *flags, "--json").stdout)
    assert_holds(printed, json.loads((LAWS / f"{stored}.json").read_text("utf-8")))


def test_a_checkpoint_with_the_models_digest_resumes_with_its_rows(cli):
    shutil.copytree(LAWS / "checkpoint", "out.csv.partial")
    shutil.copy(LAWS / "extension.txt", "cap.py")
    saved = pd.read_feather("out.csv.partial/0.arrow")
    flags = [*LOT.split(), "--starts", 1, "--extend", "cap.py"]
    cli("batch", LAWS / "table.csv", *flags, "-o", "out.csv", "--resume")
    rows = pd.read_csv("out.csv")
    assert rows["profit"][:4].tolist() == approx(saved["profit"].tolist(), rel=1e-15)
    assert rows["status"].tolist() == ["optimal"] * 5


def test_pickled_scenarios_results_and_models_load(lot, monkeypatch):
    can_read_the_model = version_info >= (6, 11)  # the Pyomo that wrote it, or a later one
    if not can_read_the_model:
        monkeypatch.setattr(ComponentSet, "__setstate__", lambda *_: None)
    then = pickle.loads((LAWS / "objects.pickle").read_bytes())
    fitted = load_scenario(LAWS / "fitted.toml")
    assert (then["scenario"], then["fitted"]) == (lot, fitted)
    assert solve(then["fitted"]).warnings == solve(fitted).warnings != []
    assert_holds(solve(fitted, heuristic=True).to_dict(), then["solution"].to_dict())
    assert_holds(evaluate(lot, 30, 0.2).to_dict(), then["evaluation"].to_dict())
    if can_read_the_model:
        assert pyo.value(then["model"].profit) == approx(pyo.value(build_model(lot, 2).profit))


def test_a_pickle_loads_where_nothing_is_imported_yet():
    script = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    naming_a_moved_class = b"cacc_epq.runners.fitted\nFitNote\n(]tR."
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, input=naming_a_moved_class).strip() == b"FitNote"


def test_a_plain_solve_loads_nothing_of_the_other_capabilities():
    script = "import sys, acc_epq as a; a.solve(a.load_scenario('example-1')); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    others = ("files.fitted", "demand.fit", "portfolio", "robust", "studies", "tables")
    assert "acc_epq.runners.solve" in loaded
    assert not {f"acc_epq.runners.{name}" for name in others} & set(loaded)
