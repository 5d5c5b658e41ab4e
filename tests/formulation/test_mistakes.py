"""Mistakes in an extension that Python accepts are refused, with what to write instead."""

import re
from pathlib import Path

import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import solve
from support import extension

SLIPS = {
    "m.cap = m.peak_stock <= 25": "'cap' is not a component",
    "m.caps = [m.peak_stock <= 25]": "'caps' is not a component",
    "m.caps = {1: pyo.Constraint(expr=m.peak_stock <= 25)}": "'caps' is not a component",
    "return pyo.Constraint(expr=m.peak_stock <= 25)": "returns its Constraint",
    "return m.peak_stock <= 25": "does not add it to the model",
    "return m.profit - 100": "write m.profit +=",
    "return m.clone()": "does not add it to the model",
    "m.price = 25": "write m.price.fix(25)",
    "m.advance_fraction = 0": "the fractions must sum to 1",
    "m.holding_cost.value = -1": "holding_cost = -1: must be at least 0",
    "m.max_price = 25": "set max_price in the scenario",
    "m.unit_costs = 12": "did you mean m.unit_cost?",
    "m.unit_cost = 12 - m.lot_size / 100": 'decide={"unit_cost"',
    "m.profit = m.profit - 100": "'profit' is defined by itself",
    "m.demand = pyo.Expression(expr=500)": "replaces the model's 'demand'",
    "m.objective.expr = m.revenue": "change m.profit instead",
    "m.objective.deactivate()": "change m.profit instead",
    "m.objective.sense = pyo.minimize": "change m.profit instead",
    "m.other = pyo.Objective(expr=m.price)": "'other'",
    "m.tax = pyo.Param(mutable=True); m.profit -= m.tax": "'tax' has no value",
    "m.tax = pyo.Param(); m.profit -= m.tax": "tax",
    "m.tax = pyo.Expression(); m.profit -= m.tax": "the empty Expression tax",
    "m.profit -= np.exp(m.cycle_time)": "use pyo.exp",
    "m.profit -= math.log(m.lot_size)": "use pyo.exp",
    "m.profit -= max(m.peak_stock - 40, 0)": "write pyo.Expr_if",
    "m.profit -= pyo.value(m.lot_size)": "'profit' is frozen",
    "m.profit += 9 if m.lot_size() > 200 else 0": "'profit' is frozen",
    "m.cap = pyo.Constraint(expr=m.lot_size <= m.price.value)": "'cap' is frozen",
    "m.x = pyo.Var(initialize=3); m.profit -= m.x**2 - m.x.value": "'profit' is frozen",
    "m.x = pyo.Var(); m.profit -= m.x**2 + m.price.value": "'profit' is frozen",
    "m.price.fix()": "'price' is frozen",
    "m.x = pyo.Var(bounds=(5, 1)); m.profit -= m.x": "the bounds of 'x' cross",
    "m.price.setlb(40); m.price.setub(30)": "the bounds of 'price' cross",
    "m.x = pyo.Var(bounds=(math.inf, None)); m.profit -= m.x": "'x'",
    "m.x = pyo.Var(bounds=(0, math.nan)); m.profit -= m.x": "'x'",
    "m.big = pyo.Constraint(expr=m.lot_size >= math.inf)": "'big'",
    "m.x = pyo.Var(); m.x.fixed = True; m.profit -= m.x": "'x' is fixed but has no value",
    "m.x = pyo.Var(within=pyo.Set(initialize=[1, 5])); m.profit -= m.x": "'x' is not a range",
    "m.steps = pyo.Constraint(expr=pyo.floor(m.price) <= 9)": "'steps' uses floor",
    "m.van = Disjunct()": "'van' is in no Disjunction",
    "m.y = pyo.BooleanVar(); m.rule = pyo.LogicalConstraint(expr=m.y)": "'y' is a BooleanVar",
    "m.decay_law = 0.5": "m.decay_law must be a function",
    "m.decay_law = lambda age: age; m.production_time = 0": "production_time cannot be replaced",
    "m.production_time = 0": "set production_rate = inf",
    "m.production_time = m.demand * m.cycle_time / m.production_rate": "replace stock_years too",
    "m.lot_size = 100": "write a Constraint on m.lot_size",
    "m.shortage += 100": "counts only with a backorder_cost",
    "m.stockout_time = 0.05": "it is a decision",
    "m.deterioration_law = lambda age: 1 + 20 * age": "write m.decay_law",
    "m.decay_rate = lambda age: age": "write m.decay_law",
    "m.demand = m.demand.expr + 0.3 * m.peak_stock": "m.demand_law = lambda age, stock",
    "m.demand_law = lambda age: m.demand": "lambda age, stock",
    "m.demand_law = lambda age, stock: m.demand * stock**0.2": "linear in stock",
    "m.price_law = lambda age: m.price - pyo.floor(age)": "floor",
    "m.decay_law = lambda age: m.peak_stock / 100": "which follows from the laws",
    "m.stop_age = pyo.Var(); m.decay_law = lambda age: age": "need the name 'stop_age'",
}
SOUND = {
    "m.price.fix(25); m.price = 25": 8359.4650,
    "m.profit += 0": 8705.1799,
    "m.own = pyo.Expression(expr=m.demand.expr); m.demand = m.own": 8705.1799,
    "m.price.set_value(25)": 8705.1799,
    "m.alpha, m.note = 0.3, 'a remark'; return m": 8705.1799,
    "m.advance_fraction = 0.2; m.advance_fraction = 0.3": 8705.1799,
    "m.x = pyo.Var(initialize=pyo.value(m.lot_size), bounds=(0, 1e4)); m.profit -= m.x": 8705.1799,
    "m.cap = pyo.Constraint(expr=m.lot_size <= math.inf)": 8705.1799,
    "m.price.setub(math.inf); m.cycle_time.setlb(None); m.cycle_time.setub(None)": 8705.1799,
    "m.profit -= 100 * (m.customer_credit_period + m.stockout_time + m.shortage)": 8705.1799,
    "m.shortage = pyo.Expression(expr=5); m.profit -= m.shortage": 8700.1799,
    "m.shelf_life = pyo.Param(initialize=5, mutable=True); m.profit -= m.shelf_life": 8700.1799,
    "m.cap = pyo.Constraint(expr=m.peak_stock <= 25); return m.cap": 8632.0901,
}


@pytest.mark.parametrize("line", SLIPS)
def test_a_slip_is_refused(lot, line):
    with pytest.raises(InputError, match=re.escape(SLIPS[line])):
        solve(lot, extend=extension(line))


@pytest.mark.parametrize("line", SOUND)
@pytest.mark.slow
def test_what_only_looks_like_one_is_solved(lot, line):
    assert solve(lot, extend=extension(line), starts=2).profit == approx(SOUND[line], rel=1e-8)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("return pyo.Constraint(expr=m.peak_stock <= 25)", "returns its Constraint"),
        ("m.profit -= np.exp(m.price)", "use pyo.exp"),
    ],
)
def test_a_file_is_refused_too(cli, line, message):
    Path("x.py").write_text(f"import numpy as np, pyomo.environ as pyo\ndef extend(m):\n    {line}")
    assert message in cli("solve", "--extend", "x.py", code=2).stderr
