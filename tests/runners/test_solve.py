"""The model, `solve` and the paper's heuristic."""

import json
import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import Attempt, evaluate, solve


def test_example_1_under_both_readings(example, lot):
    paper, paid = solve(example), solve(lot)
    assert (paper.case, round(paper.price, 3), round(paper.cycle_time, 5)) == (3, 20.054, 0.08643)
    assert (paper.profit, paper.profit_if_lot_paid) == approx((14262.59, 7081.31), abs=0.005)
    assert (paid.case, round(paid.price, 3), round(paid.cycle_time, 5)) == (2, 30.145, 0.17913)
    assert paid.profit == paid.profit_if_lot_paid == approx(8705.18, abs=0.005)
    assert paper.heuristic is None
    assert paper.iterations > 0


@pytest.mark.parametrize("case", [1, 2, 3])
def test_the_model_reads_like_the_paper(example, case):
    model = build_model(example, case)
    assert [variable.name for variable in model.component_objects(pyo.Var)] == [
        "price",
        "cycle_time",
    ]
    assert model.unit_cost.mutable
    assert "Eq. 7" in model.production_time.doc
    assert all(component.doc for component in model.component_objects(pyo.Expression))


def test_a_rate_cannot_leave_the_form_it_was_built_for(example):
    model = build_model(example, 1)
    model.deterioration_rate = 0.5
    with pytest.raises(InputError, match="another form of the equations"):
        model.deterioration_rate = 0


def test_without_credit_two_cases_are_empty(example):
    best = solve(example.replace(credit_period=0))
    assert [case.status for case in best.cases] == ["optimal", "infeasible", "infeasible"]


def test_unprofitable_gives_no_advice(lot):
    best = solve(lot.replace(order_cost=1e6), heuristic=True)
    assert (best.status, best.price, best.heuristic.price) == ("unprofitable", None, None)
    assert json.loads(json.dumps(best.to_dict(), allow_nan=False))["profit"] is None


def test_infeasible_names_the_conflict(example):
    best = solve(example.replace(min_cycle_time=0.5, max_lot_size=10, max_price=40, min_price=11))
    assert best.status == "infeasible"
    assert set(best.conflict) == {"min_cycle_time", "max_lot_size", "max_price"}


@pytest.mark.parametrize(
    ("changes", "floor"),
    [
        ({"max_price": 8}, "price_covers_cost"),
        ({"max_price": 15, "P": 300}, "demand_within_capacity"),
    ],
)
def test_a_price_cap_conflicts_with_the_floor_it_is_under(example, changes, floor):
    assert solve(example.replace(**changes)).conflict == [floor, "max_price"]


def test_at_capacity_no_stock_is_held(example):
    best = solve(example.replace(production_rate=300))
    assert "demand_within_capacity" in best.binding
    assert best.peak_stock == best.units_spoiled == best.cash_flows["holding"] == 0


def test_prices_reach_past_capacity_in_a_vast_market(example):
    best = solve(example.replace(market_size=1e17))
    assert best.price == approx(20 * math.log(1e17 / 1500))


def test_fast_decay_over_a_long_cycle_does_not_overflow(example):
    there = evaluate(example.replace(theta=150), 30, 10)
    assert there.production_time == approx(10 + math.log(there.demand / 1500) / 150)


def test_evaluate_names_what_a_policy_breaks(example):
    assert evaluate(example.replace(max_lot_size=50), 20, 0.2).violated == ["max_lot_size"]
    assert evaluate(example, 2, 0.2).violated == ["price_covers_cost", "demand_within_capacity"]


@pytest.mark.parametrize("step", [0.1, 0.01])
def test_the_heuristic_can_find_nothing(example, step):
    best = solve(example.replace(alpha=0, beta=0, tau=1, Ic=0.15, mu=0.041), heuristic_step=step)
    assert best.heuristic.profit is None
    assert best.profit == approx(14266.65, abs=0.005)


def test_the_heuristic_stops_one_step_past_the_peak(example):
    best = solve(example, heuristic_step=1)
    assert (best.heuristic.case, best.heuristic.price) == (3, 21)
    assert best.heuristic.gap == approx(
        best.profit - evaluate(example, 21, best.heuristic.cycle_time).profit
    )


def test_the_heuristic_is_bounded(example):
    assert "stopped after 100,000 steps" in solve(example, heuristic_step=1e-12).heuristic.message


def test_a_solver_that_lies_is_not_believed(example):
    best = solve(example, solver=lambda problem: Attempt(problem.start * 1.1, "Optimal!"))
    assert (best.status, best.price) == ("failed", None)
    assert "Optimal!" in best.message


def test_a_failed_start_is_retried(example):
    from acc_epq.runners.solvers.registry import get_solver

    calls = []

    def flaky(problem):
        calls.append(problem)
        return get_solver("ipopt").run(problem) if len(calls) % 2 == 0 else Attempt(None, "no")

    assert solve(example, solver=flaky).profit == approx(solve(example).profit)


def test_ctrl_c_survives_a_solver_that_swallows_it(example):
    def swallowing(problem):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return Attempt(None, "evaluation failed")
        return Attempt(problem.start)

    with ThreadPoolExecutor(1) as other:  # off the main thread there is no handler to swap
        assert other.submit(solve, example).result().status == "optimal"
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(example, solver=swallowing)
    finally:
        signal.signal(signal.SIGINT, before)
