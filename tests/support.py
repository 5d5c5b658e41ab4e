"""Helpers that several test modules share."""

import csv
import io
import math
import runpy
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

from acc_epq.formulation import Scenario
from acc_epq.runners.solvers.registry import installed

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
COMMAND = [sys.executable, "-c", "from acc_epq.runners.cli import main; main()"]
MONEY = (
    *("unit_cost", "holding_cost", "order_cost", "min_price", "max_price"),
    *("backorder_cost", "lost_sale_cost"),
)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def reference(name):
    return rows_of((REFERENCE / name).read_text("utf-8"))


def scenario_of(row):
    return Scenario(
        **{key: text for key, text in row.items() if text and key in Scenario.model_fields}
    )


def recipe(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["extend"]


def in_other_money(scenario, rate):
    prices = {name: value * rate for name in MONEY if (value := getattr(scenario, name))}
    return scenario.replace(**prices, price_sensitivity=scenario.price_sensitivity / rate)


def need(solver):
    if solver not in ("newton", "heuristic") and not installed(solver):
        pytest.skip(f"{solver} is not installed")


def adding(term):
    """An extension that adds a function of the model to profit."""

    def extend(m):
        m.profit += term(m)

    return extend


def extension(line):
    """An extension from one line of Python."""
    names = {"pyo": pyo, "np": np, "math": math, "Disjunct": Disjunct}
    exec(f"def extend(m):\n    {line}", names)
    return names["extend"]


def stating(**laws):
    """An extension that states laws. Each is given as a function from the model to the law."""

    def extend(m):
        for name, law_of in laws.items():
            setattr(m, name, law_of(m))

    return extend
