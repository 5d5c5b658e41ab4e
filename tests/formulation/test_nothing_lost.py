"""Whatever a user states counts, or is refused with what to write, or is said to have no effect."""

import math
import pickle
import re
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import run_batch, solve, solve_model, sweep
from support import extension, rows_of

HIDDEN = {
    "m.stock_years += 5; m.holding_law = lambda age: 1": "change m.holding instead",
    "m.physical_stock_years += 5; m.decay_law = lambda age: 1": "change m.units_spoiled instead",
    "m.demand *= 2; m.demand_law = lambda age, stock: 400": "use it in m.demand_law",
    "m.holding = m.stock_years; m.holding_law = lambda age: 50": "m.holding_law would be ignored",
    "m.revenue = m.price * m.units_sold; m.price_law = lambda age: 9": "m.price_law would be",
    "m.revenue = m.demand * m.cycle_time; m.demand_law = lambda age, stock: 9": "demand_law would",
}
BOTH_COUNT = [
    "m.holding += 500 * m.cycle_time; m.holding_law = lambda age: m.holding_cost",
    "m.stock_years += 500 * m.cycle_time; m.decay_law = lambda age: 0.05",
]
LOST_AT_ONCE = [
    "m.cap = pyo.Constraint(expr=m.production_rate * m.production_time <= 50)",
    "m.cap = pyo.Constraint(expr=(m.production_rate - m.demand) * m.production_time <= 50)",
    "m.cap = pyo.Constraint(expr=m.production_rate.value * m.production_time <= 50)",
    "m.cap = pyo.Constraint(expr=m.lot_size <= m.production_rate * m.cycle_time / 9)",
    "m.made = pyo.Expression(expr=m.production_time * m.production_rate)",
    "m.profit -= 0.5 * m.production_rate * m.production_time / m.cycle_time",
    "m.profit -= 0.01 * m.production_rate",
]
SOUND_AT_ONCE = [
    "m.cap = pyo.Constraint(expr=m.demand <= 0.8 * m.production_rate)",
    "m.profit -= 100 * m.demand / m.production_rate + m.demand / (m.production_rate - m.demand)",
    "m.spare = pyo.Expression(expr=m.production_rate - m.demand)",
    "m.production_rate = 0.95 * m.production_rate",
]


@pytest.mark.parametrize("line", HIDDEN)
def test_an_edit_and_a_law_may_not_hide_each_other(lot, line):
    with pytest.raises(InputError, match=re.escape(HIDDEN[line])):
        solve(lot, extend=extension(line))


@pytest.mark.parametrize("line", BOTH_COUNT)
def test_an_edit_that_builds_on_a_law_counts(lot, line):
    assert solve(lot, extend=extension(line)).profit == approx(8205.1799, rel=1e-8)


def test_a_profit_that_leaves_a_law_out_says_so(lot):
    line = "m.holding_law = lambda age: 9; m.profit = (m.revenue - m.invoice - 20) / m.cycle_time"
    assert "not what m.holding_law makes" in solve(lot, extend=extension(line)).warnings[0]


@pytest.mark.parametrize("line", LOST_AT_ONCE)
def test_what_an_infinite_rate_would_lose_is_refused(lot, line):
    with pytest.raises(InputError, match=r"write m\.lot_size"):
        solve(lot.replace(P=math.inf), extend=extension(line))


@pytest.mark.parametrize(("given", "changed"), [(math.inf, "1500"), (1500, "math.inf")])
def test_a_rate_may_not_change_between_finite_and_infinite(lot, given, changed):
    with pytest.raises(InputError, match="set it in the scenario"):
        solve(lot.replace(P=given), extend=extension(f"m.production_rate = {changed}"))


@pytest.mark.parametrize("line", SOUND_AT_ONCE)
def test_an_infinite_rate_may_be_a_divisor_or_a_limit(lot, line):
    assert solve(lot.replace(P=math.inf), extend=extension(line)).profit == approx(8693.9209)


def test_a_refusal_under_an_infinite_rate_is_only_that_rows(lot):
    table = pd.DataFrame({"production_rate": [math.inf, 1500]})
    rows = run_batch(table, base=lot, extend=extension(LOST_AT_ONCE[0]))
    assert "write m.lot_size" in rows["message"][0]
    assert rows["status"].tolist() == ["failed", "optimal"]
    assert rows["lot_size"][1] == approx(50)


@pytest.mark.parametrize("name", ["max_lot_size", "min_price", "shelf_life", "backorder_cost"])
def test_a_built_model_refuses_an_input_that_it_lacks(lot, name):
    with pytest.raises(InputError, match=re.escape(f"scenario.replace({name}=...)")):
        setattr(build_model(lot, 2), name, 30)
    whole = pyo.ConcreteModel()
    whole.milk = pyo.Block()
    setattr(build_model(lot, 2, block=whole.milk), name, 30)
    whole.objective = pyo.Objective(expr=whole.milk.profit, sense=pyo.maximize)
    with pytest.raises(InputError, match=re.escape(f"scenario.replace({name}=...)")):
        solve_model(whole)


def test_a_built_model_takes_a_limit_that_it_has_and_is_copied_like_any_other(lot):
    m = pickle.loads(pickle.dumps(build_model(lot.replace(max_lot_size=99), 2).clone()))
    m.max_lot_size = 60
    assert (solve_model(m).status, m.lot_size()) == ("optimal", approx(60))
    with pytest.raises(InputError, match="set it in the scenario"):
        m.production_rate = math.inf


SHARE = """
import pyomo.environ as pyo
def extend(m):
    m.share = pyo.Param(initialize=0.5, mutable=True, {rule})
    m.profit -= 100 * {use}
"""


@pytest.mark.parametrize("use", ["m.share", "m.share.value"])
@pytest.mark.parametrize("rule", ["within=pyo.UnitInterval", "validate=lambda m, v: v >= 0"])
def test_a_value_that_a_param_does_not_allow_is_bad_input(cli, rule, use):
    Path("x.py").write_text(SHARE.format(rule=rule, use=use))
    Path("t.csv").write_text("share\n-0.5\n0.2\n-1\n")
    flags = "--extend", "x.py", "--set", "procurement=lot"
    rows = rows_of(cli("batch", "t.csv", "--base", "example-1", *flags, code=1).stdout)
    assert [row["status"] for row in rows] == ["invalid", "optimal", "invalid"]
    assert rows[2]["message"].startswith("line 4, column 'share': share = -1: ")
    assert float(rows[1]["profit"]) == approx(8685.1799)
    said = cli("solve", *flags, "--set", "share=-0.5", code=2).stderr
    assert said.startswith("acc-epq: share = -0.5: ")
    assert "line 2" in cli("robust", "t.csv", "--base", "example-1", *flags, code=2).stderr


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("theta", {"extend": extension("m.decay_law = lambda age: 1")}, "take the place of"),
        ("h", {"extend": extension("m.holding_law = lambda age: 1")}, "take the place of"),
        ("lambda", {"extend": extension("m.demand = 900 - 15 * m.price")}, "take the place of"),
        ("h", {"decide": {"h": (1, 2)}}, "holding_cost is decided"),
    ],
)
def test_a_sweep_over_an_input_with_no_effect_says_so(lot, name, options, reason):
    with pytest.warns(UserWarning, match=f"{reason}.* have no effect") as said:
        rows = sweep(lot, {name: [0.1, 0.2], "c": [10]}, **options)
    assert (len(said), rows["profit"][0]) == (1, approx(rows["profit"][1]))


@pytest.mark.filterwarnings("error")
def test_an_input_that_a_law_uses_is_swept_in_silence(lot):
    law = extension("m.decay_law = lambda age: 2 * m.deterioration_rate")
    first, second = sweep(lot, {"theta": [0.1, 0.2]}, extend=law)["profit"]
    assert first > second
