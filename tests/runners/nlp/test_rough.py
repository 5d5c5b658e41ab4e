"""Profit with many peaks, and feasible sets in many parts, against a dense search of the oracle."""

import math
import os
import random

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracle import brute_force, outcome
from pytest import approx

from acc_epq.runners import run_batch, solve
from support import adding

DRAWS = int(os.environ.get("ACC_EPQ_DRAWS", 3))


def trucks(size, cost):
    def waste(policy, sin):
        return cost * sin(math.pi * policy.lot_size / size) ** 2 / policy.cycle_time

    return adding(lambda m: -waste(m, pyo.sin)), lambda at: at.profit - waste(at, np.sin)


def calendar(days, least):
    def extend(m):
        m.calendar = pyo.Constraint(expr=pyo.cos(730 * math.pi * m.cycle_time / days) >= least)

    def goal(at):
        return np.where(np.cos(730 * math.pi * at.cycle_time / days) >= least, at.profit, -np.inf)

    return extend, goal


def hills(size, gain):
    """Many peaks from no periodic function."""

    def bonus(policy, exp):
        return gain * sum(exp(-((4 * (policy.lot_size / size - n)) ** 2)) for n in range(1, 13))

    return adding(lambda m: bonus(m, pyo.exp)), lambda at: at.profit + bonus(at, np.exp)


def test_part_filled_trucks(lot):
    market = {"market_size": 2919, "price_sensitivity": 0.062, "production_rate": 2480}
    s = lot.replace(**market, theta=0.028, c=9.1, h=0.9, O=42, mu=0.029)
    extend = trucks(50, 10)[0]
    row = run_batch(pd.DataFrame([s.model_dump()]), extend=extend).iloc[0]
    assert (solve(s, extend=extend).profit, row["profit"]) == approx((9494.9329,) * 2, rel=1e-8)


def test_whole_weeks(lot):
    extend = calendar(7, 0.6)[0]
    row = run_batch(pd.DataFrame({"order_cost": [300]}), base=lot, extend=extend).iloc[0]
    best = solve(lot.replace(order_cost=300), extend=extend)
    assert (best.profit, row["profit"]) == approx((8068.3205,) * 2, rel=1e-8)


def test_peaks_too_close_to_tell_apart_are_owned_up_to(lot):
    best = solve(lot, extend=adding(lambda m: pyo.sin(5e4 / 0.18 * m.cycle_time)))
    assert any("more peaks than the search could tell apart" in text for text in best.warnings)
    assert not any("tell apart" in text for text in solve(lot, extend=trucks(50, 10)[0]).warnings)


@pytest.mark.parametrize("seed", sorted({*range(DRAWS), 16}))
@pytest.mark.slow
def test_no_policy_beats_the_optimum_of_a_drawn_rough_model(lot, seed):
    pick = random.Random(seed).choice
    s = lot.replace(O=pick([20, 50, 100, 300]), P=pick([1000, 1500, 5000]), h=pick([0.5, 1, 3]))
    s = s.replace(mu=pick([0, 0.05, 0.1, 0.3]), max_lot_size=pick([None, None, 100, 200]))
    extend, goal = [
        trucks(pick([10, 25, 50]), pick([2, 10, 30])),
        calendar(pick([1, 7, 30]), pick([0, 0.6, 0.95])),
        hills(pick([20, 40]), pick([20, 100])),
    ][seed % 3]
    axes = np.linspace(26, 35, 19), np.geomspace(0.03, 2, 1500)
    found = brute_force(lambda price, cycle: goal(outcome(s, price, cycle)), *axes)
    row = run_batch(pd.DataFrame([s.model_dump()]), extend=extend).iloc[0]
    assert row["profit"] == approx(solve(s, extend=extend).profit, rel=1e-9)
    assert row["profit"] >= found * (1 - 1e-9)


@pytest.mark.parametrize(
    ("inputs", "profit"),
    [
        ({"h": 0.5, "O": 50, "r": 0.05, "l": 0, "procurement": "paper"}, 14_013.24514),
        ({"a": 3000, "h": 0, "Ie": 0.1, "min_cycle_time": "30 days"}, 13_157.57702),
    ],
)
def test_a_solver_that_leaves_a_better_peak_gives_no_lower_one_as_optimal(inputs, profit, lot):
    def whole_weeks(m):
        m.weeks = pyo.Constraint(expr=pyo.cos(2 * math.pi * m.cycle_time * 365 / 7) >= 0.6)

    scenario = lot.replace(**inputs)
    assert solve(scenario, extend=whole_weeks).profit == approx(profit, rel=1e-9)
    other = solve(scenario, extend=whole_weeks, solver="pyomo:acc_epq.ipopt")
    assert other.profit == approx(profit, rel=1e-9) or "a feasible point beats" in other.message
