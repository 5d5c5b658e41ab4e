"""Every independent right answer in tests/reference holds."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.formulation import build_model
from acc_epq.runners import evaluate, solve
from support import REFERENCE, reference, rows_of, scenario_of

FLOWS = {
    "revenue": "revenue",
    "ordering": "ordering",
    "procurement": "procurement",
    "holding": "holding",
    "interest_cost": "interest_charged",
    "interest_income": "interest_earned",
}


def each_row(name):
    return pytest.mark.parametrize("row", reference(name), ids=lambda row: row["name"])


def check_optimum(row, status, price, cycle_time, profit):
    assert status == row.get("expected_status", "optimal")
    if status != "optimal":
        assert not price
        return
    assert float(profit) == approx(float(row["expected_profit"]), rel=1e-7)
    assert float(price) == approx(float(row["expected_price"]), rel=1e-5)
    assert float(cycle_time) == approx(float(row["expected_cycle_time"]), rel=1e-4)
    assert evaluate(scenario_of(row), float(price), float(cycle_time)).violated == []


@each_row("evaluations.csv")
def test_cash_flows(row):
    scenario, price, cycle_time = scenario_of(row), float(row["price"]), float(row["cycle_time"])
    result = evaluate(scenario, price, cycle_time)
    model = build_model(scenario, int(row["expected_case"]))
    model.price, model.cycle_time = price, cycle_time
    tolerance = 1e-8 * float(row["expected_revenue"])
    assert result.case == int(row["expected_case"])
    assert result.production_time == approx(float(row["expected_production_time"]), rel=1e-9)
    assert result.profit == approx(float(row["expected_profit"]), abs=tolerance / cycle_time)
    for ours, theirs in FLOWS.items():
        expected = approx(float(row[f"expected_{theirs}"]), abs=tolerance)
        assert result.cash_flows[ours] == expected
        assert pyo.value(model.component(ours)) == expected


@each_row("optima.csv")
def test_optima(row):
    best = solve(scenario_of(row))
    check_optimum(row, best.status, best.price, best.cycle_time, best.profit)


@each_row("paper.csv")
def test_published_rows(row):
    scenario = scenario_of(row)
    there = evaluate(scenario, row["published_price"], row["published_cycle_time"])
    assert there.profit == approx(float(row["expected_profit_at_published"]), abs=0.001)
    best = solve(scenario)
    assert best.case == int(row["expected_case"])
    check_optimum(row, best.status, best.price, best.cycle_time, best.profit)


@pytest.mark.parametrize("solver", ["ipopt", "newton"])
def test_optima_through_batch(cli, solver):
    rows = rows_of(cli("batch", REFERENCE / "optima.csv", "--solver", solver).stdout)
    assert [row["name"] for row in rows] == [row["name"] for row in reference("optima.csv")]
    for row in rows:
        check_optimum(row, row["status"], row["price"], row["cycle_time"], row["profit"])
    assert sum(row["solver"] == solver for row in rows) >= 120


@pytest.mark.parametrize(
    ("rate", "lot_size", "cost"),
    [(1700, 626.808495, 33.183979), (2000, 513.932860, 40.472213), (1e15, 304.046780, 68.410526)],
)
def test_stockpyl_limits(lot, rate, lot_size, cost):
    textbook = lot.replace(theta=0, r=0, Ic=0, Ie=0, O=8, h=0.225, P=rate)
    best = solve(textbook.replace(min_price=20, max_price=20, a=1300 * math.e))
    flows = best.annual_cash_flows
    assert best.lot_size == approx(lot_size, abs=1e-6)
    assert flows["ordering"] + flows["holding"] == approx(cost, abs=1e-6)
