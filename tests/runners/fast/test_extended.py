"""A block of extended or wider rows gives what `solve` gives for each row alone."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.formulation import Scenario
from acc_epq.runners import generate_scenarios, run_batch, solve
from acc_epq.runners.studies import solve_rows
from support import recipe


def band(m):
    """A thin region, which most grid points miss."""
    m.width = pyo.Param(initialize=0.001, mutable=True)
    m.band = pyo.Constraint(expr=pyo.inequality(0.05, m.production_time, 0.05 + m.width))


def table_of(families, count):
    return pd.DataFrame(map(Scenario.model_dump, generate_scenarios(count, families)))


@pytest.mark.parametrize(
    ("extend", "inputs"),
    [
        *((recipe("cold_room"), {}), (recipe("carbon_tax"), {}), (band, {})),
        *((None, {"backorder_cost": 5}), (None, {"production_rate": "inf"})),
    ],
)
def test_rows_agree_with_solve(extend, inputs, monkeypatch):
    table = table_of(["typical", "capacity"], 6).assign(**inputs)
    alone, by_itself = [], solve_rows._solve_row
    monkeypatch.setattr(solve_rows, "_solve_row", lambda *row: alone.append(row) or by_itself(*row))
    together = run_batch(table, extend=extend)
    assert len(alone) < 0.75 * len(table)
    monkeypatch.setattr(solve_rows, "can_solve_together", lambda program: False)
    apart = run_batch(table, extend=extend)
    pd.testing.assert_frame_equal(
        *(t.drop(columns="iterations") for t in (together, apart)), rtol=1e-6
    )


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
