"""What a Pyomo user expects of `solve`: duals, logs, names for scenarios, tables in a notebook."""

import json
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
import usual_models as usual
from pytest import approx

import acc_epq.ipopt  # noqa: F401
from acc_epq import runners
from acc_epq.formulation import InputError
from acc_epq.runners import evaluate, export_model, solve, solve_model, sweep
from support import COMMAND, extension, need, recipe


def by_name(suffix):
    return {part.name: level for part, level in suffix.items()}


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({}, None),
        ({"max_price": 25, "min_cycle_time": 0.3}, None),
        ({"backorder_cost": 20, "max_lot_size": 40}, None),
        ({"deterioration_shape": 2, "deterioration_rate": 3, "shelf_life": 0.03}, None),
        ({}, "m.cap = pyo.Constraint(expr=m.peak_stock <= 25)"),
        ({}, "m.band = pyo.Constraint(expr=(33, m.price, 40))"),
        ({}, "m.tie = pyo.Constraint(expr=m.lot_size == 2 * m.price)"),
        ({}, "m.tie = pyo.Constraint(expr=m.credit_period == m.cycle_time / 3)"),
        ({"backorder_cost": 5}, "m.wait = pyo.Constraint(expr=m.stockout_time <= 0.01)"),
    ],
)
def test_the_best_models_duals_are_those_of_a_plain_ipopt_run(lot, changes, line):
    model = solve(lot.replace(**changes), extend=line and extension(line)).model
    ours = by_name(model.dual)
    assert list(ours) == [c.name for c in model.component_data_objects(pyo.Constraint)]
    assert any(ours.values()) or not (changes or line)
    options = {"tol": 1e-11, "bound_relax_factor": 0}
    results = pyo.SolverFactory("acc_epq.ipopt").solve(model, options=options)
    assert pyo.check_optimal_termination(results)
    assert ours == approx(by_name(model.dual), rel=1e-5, abs=1e-4)


def test_a_dual_is_the_shadow_price_with_the_sign_of_its_bound(lot):
    best = solve(lot.replace(min_price=33), extend=recipe("cold_room"))
    assert best.model.dual[best.model.limits["min_price"]] == approx(
        -best.shadow_prices["min_price"]
    )
    assert best.shadow_prices["min_price"] > 0


def test_duals_in_a_disjunction_are_those_of_the_disjunct_taken(lot):
    line = (
        "from pyomo.gdp import Disjunction; "
        "m.d = Disjunction(expr=[[m.price <= 28], [m.price >= 45]])"
    )
    best = solve(lot.replace(backorder_cost=20), extend=extension(line))
    duals = by_name(best.model.dual)
    taken, other = (f"d_disjuncts[{i}].constraint[1]" for i in (0, 1))
    assert duals[taken] == approx(best.shadow_prices[taken]) and duals[taken] > 0
    assert duals[other] == 0
    assert abs(duals["stockout_defined"]) < 1e6


@pytest.mark.parametrize("name", ["either side, minimised", "either side, maximised", "entropy"])
def test_solve_model_fills_the_suffixes_as_the_executable_does(name):
    expected = json.loads(usual.ANSWERS.read_text("utf-8"))["answers"][name]
    m = usual.with_suffixes(usual.RUNS[name][0]())
    assert solve_model(m).status == "optimal"
    for suffix in usual.SUFFIXES:
        assert by_name(m.component(suffix)) == approx(expected[suffix], rel=1e-5, abs=1e-6)


def test_a_component_of_the_users_called_dual_is_left_alone(lot):
    best = solve(lot, extend=extension("m.dual = pyo.Expression(expr=2 * m.price)"))
    assert best.model.dual() == approx(2 * best.price)


def test_a_scenario_may_be_a_name_or_a_file(example, cli):
    cli("init", "mine.toml", "--set", "procurement=lot")
    assert solve("example-1").profit == solve(example).profit
    assert solve(Path("mine.toml")).profit == approx(8705.18, abs=0.01)
    assert evaluate("example-1", 30, 0.2).profit == evaluate(example, 30, 0.2).profit
    assert sweep("mine.toml", {"c": [10]})["profit"][0] == approx(8705.18, abs=0.01)
    assert export_model("example-1", 1, "case.nl")[0].exists()
    with pytest.raises(InputError, match="must be a Scenario, its file"):
        solve({"unit_cost": 10})


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        ("ipopt", "EXIT: Optimal Solution Found"),
        ("slsqp", "Optimization terminated successfully"),
        ("cyipopt", "EXIT: Optimal Solution Found"),
        ("pyomo:acc_epq.ipopt", "EXIT: Optimal Solution Found"),
        ("bonmin", "NLP0014I"),
        ("newton", "converged"),
    ],
)
def test_each_log_names_its_case(example, capfd, solver, words):
    need(solver)
    quiet = solve(example, solver=solver)
    assert capfd.readouterr().out == ""
    assert solve(example, solver=solver, tee=True).profit == quiet.profit
    logs = re.split(rf"== Case (\d): {solver} from price", capfd.readouterr().out)[1:]
    assert set(logs[::2]) == {"1", "2", "3"}
    assert all(words in log for log in logs[1::2])


def test_the_log_goes_on_when_ipopt_takes_over_and_names_the_branch(lot, capsys):
    solve(lot, solver="newton", extend=recipe("quantity_discount"), tee=True)
    assert re.search(r"== Case 1, where lot_size < 200 .*: ipopt from", capsys.readouterr().out)


def test_python_m_is_the_command_and_its_log_goes_to_standard_error():
    command = [sys.executable, "-m", "acc_epq", "solve", "example-1", "--tee", "--json"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(ran.stdout)["case"] == 3
    assert "== Case 3: ipopt from" in ran.stderr
    assert "EXIT: Optimal Solution Found" in ran.stderr


@pytest.mark.parametrize(
    ("typed", "offered"), [("acc-epq sw", "sweep"), ("acc-epq solve --te", "--tee")]
)
def test_a_shell_can_complete_commands_and_flags(typed, offered):
    asking = {"COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    environment = os.environ | asking | {"_ACC_EPQ_COMPLETE": "complete_bash"}
    assert subprocess.check_output(COMMAND, env=environment, text=True).split() == [offered]


def test_every_result_is_a_table_in_a_notebook(lot):
    scenario = lot.replace(name="<b>$1 or $2</b>")
    two = pd.DataFrame({"name": ["<b>a</b>", "b"], "unit_cost": [9, 11]})
    prices = [20, 22, 24, 26, 28, 30] * 2
    units = [round(900 * 0.9**price) + week % 2 for week, price in enumerate(prices)]
    sales = pd.DataFrame({"price": prices, "units": units, "shop": ["<b>a</b>"] * 6 + ["b"] * 6})
    fit = partial(runners.fit_demand, sales, price="price", units="units", period="1 week")
    best = solve(scenario, heuristic=True)
    results = {
        "8,705.18": best,
        "gap": best.heuristic,
        "iterations": best.cases[0],
        "revenue = ": evaluate(scenario, 30, 0.2),
        "17.01402": solve_model(usual.hock_schittkowski_71()),
        "products": runners.solve_portfolio(two, base=lot),
        "average_plan": runners.solve_robust(two, base=lot),
        "market_size_se": fit(),
        "groups": fit(by="shop"),
    }
    for expected, result in results.items():
        page = result._repr_html_()
        assert "<table" in page and expected in page
        assert "<b>a" not in page and "<b>$" not in page
