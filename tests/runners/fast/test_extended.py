"""A block of extended or wider rows gives what `solve` gives for each row alone."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

from acc_epq.formulation import Scenario
from acc_epq.runners import evaluate, generate_scenarios, run_batch, solve
from acc_epq.runners.studies import solve_rows
from support import recipe


def band(m):
    """A thin region, which most grid points miss."""
    m.width = pyo.Param(initialize=0.001, mutable=True)
    m.band = pyo.Constraint(expr=pyo.inequality(0.05, m.production_time, 0.05 + m.width))


def rebate(m):
    m.invoice = pyo.Expr_if(m.lot_size >= 120, 0.97, 1) * m.invoice.expr


def overflow(m):
    """A kink, on which some optima lie."""
    m.profit -= 3 * (abs(m.peak_stock - 50) + m.peak_stock - 50) / 2


def cap_on_the_step(m):
    rebate(m)
    m.cap = pyo.Constraint(expr=m.lot_size <= 120)


def either_or(m):
    m.mode = Disjunction(expr=[[m.lot_size <= 40], [m.lot_size >= 90]])


def assert_agrees_with_solve(table, monkeypatch, most_alone, **options):
    alone, by_itself = [], solve_rows._solve_row
    monkeypatch.setattr(solve_rows, "_solve_row", lambda *row: alone.append(row) or by_itself(*row))
    together = run_batch(table, **options)
    assert len(alone) <= most_alone * len(table)
    monkeypatch.setattr(solve_rows, "can_solve_together", lambda program: False)
    apart = run_batch(table, **options)
    pd.testing.assert_frame_equal(
        *(t.drop(columns="iterations") for t in (together, apart)), rtol=1e-6
    )
    return together


def table_of(families, count):
    return pd.DataFrame(map(Scenario.model_dump, generate_scenarios(count, families)))


@pytest.mark.parametrize(
    ("extend", "inputs"),
    [
        *((recipe("cold_room"), {}), (recipe("carbon_tax"), {}), (band, {})),
        *((None, {"backorder_cost": 5}), (None, {"production_rate": "inf"})),
        *((recipe("quantity_discount"), {}), (rebate, {"backorder_cost": 5})),
    ],
)
def test_rows_agree_with_solve(extend, inputs, monkeypatch):
    table = table_of(["typical", "capacity"], 6).assign(**inputs)
    assert_agrees_with_solve(table, monkeypatch, most_alone=0.7, extend=extend)


@pytest.mark.parametrize("extend", [rebate, overflow, cap_on_the_step, either_or])
@pytest.mark.slow
def test_steps_and_kinks_agree_with_solve(extend, lot, monkeypatch):
    table = pd.DataFrame({"order_cost": [2, 5, 10, 15, 20, 30, 50, 80, 100, 150, 300, 600]})
    rows = assert_agrees_with_solve(table, monkeypatch, most_alone=0.7, extend=extend, base=lot)
    assert rows["status"].eq("optimal").all() and rows["branches"].notna().all()


def test_a_cap_on_a_step_that_pays_is_met_on_the_step(lot):
    def just_that_lot(m):
        m.invoice = 0.97 * m.invoice.expr
        m.lot = pyo.Constraint(expr=m.lot_size == 120)

    dear = lot.replace(order_cost=100)
    best = solve(dear, extend=cap_on_the_step)
    assert best.profit == approx(solve(dear, extend=just_that_lot).profit, rel=1e-9)
    there = evaluate(dear, best.price, best.cycle_time, extend=cap_on_the_step)
    assert there.profit == approx(best.profit, rel=1e-9) and not there.violated


def test_starts_that_disagree_and_a_sliver_of_a_case_stay_in_the_block(lot, monkeypatch):
    table = pd.DataFrame({"unit_cost": [1, 1.5, 2, 3, 9.17, 9.22, 9.36, 9.41, 10, 12]})
    room = recipe("cold_room")
    rows = assert_agrees_with_solve(table, monkeypatch, most_alone=0.1, extend=room, base=lot)
    assert rows["warnings"].notna().tolist() == [True] * 3 + [False] * 7


def test_no_row_depends_on_another_and_params_are_each_rows_own(lot):
    table = table_of(["typical"], 9).assign(width=[0.001, None, 0.03] * 3)
    forwards, backwards = (run_batch(rows, extend=band) for rows in (table, table[:3:-1]))
    pd.testing.assert_frame_equal(forwards[:3:-1], backwards, check_exact=True)
    own = solve(
        Scenario(**table.drop(columns="width").iloc[2].dropna()),
        extend=band,
        parameters={"width": 0.03},
    )
    assert forwards["profit"][2] == approx(own.profit, rel=1e-9)


def test_limits_that_coincide_are_priced_as_solve_prices_them(lot):
    def cap(m):
        m.cap = pyo.Constraint(expr=m.lot_size <= 30)

    rows = run_batch(pd.DataFrame({"max_lot_size": [30, 31]}), base=lot, extend=cap)
    rates = rows[["shadow_prices.cap", "shadow_prices.max_lot_size"]].to_numpy().tolist()
    assert rates == [[0, 0], [approx(solve(lot, extend=cap).shadow_prices["cap"]), 0]]
