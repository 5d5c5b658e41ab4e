"""Businesses typed in round numbers, which tie. Set ACC_EPQ_DRAWS for a longer run."""

import itertools
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracle import best_by_search, outcome
from pytest import approx

from acc_epq.runners import (
    Attempt,
    evaluate,
    generate_scenarios,
    run_batch,
    solve,
    solve_portfolio,
    solve_robust,
)
from acc_epq.runners.figures import plot_contours, plot_profit, write_report
from acc_epq.runners.solvers.registry import get_solver
from support import REFERENCE, adding, recipe, reference, rows_of, scenario_of

LOST_SALES = {"backorder_cost": 1, "backlog_fraction": 0.9, "theta": 12, "order_cost": 300}


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "newton"])
def test_every_everyday_row_holds(cli, solver):
    rows = rows_of(cli("batch", REFERENCE / "everyday.csv", "--solver", solver).stdout)
    assert len(rows) == len(reference("everyday.csv"))
    for row in rows:
        assert float(row["profit"]) == approx(float(row["expected_profit"]), rel=1e-6), row["name"]
    for row in reference("everyday.csv"):
        best = solve(scenario_of(row), solver=solver)
        assert best.profit == approx(float(row["expected_profit"]), rel=1e-6), row["name"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("ACC_EPQ_DRAWS", 4))))
def test_no_policy_beats_the_optimum_of_a_drawn_business(seed):
    (s,) = generate_scenarios(1, ["everyday"], seed)
    best, searched = solve(s), best_by_search(s)
    assert best.status != "failed", best.message
    assert searched <= (best.profit or 0) * (1 + 1e-7)
    assert (best.status == "infeasible") == (searched == -np.inf)
    if best.profit:
        policy = map(np.array, (best.price, best.cycle_time, best.stockout_time))
        assert outcome(s, *policy).profit == approx(best.profit, rel=1e-6)


def test_the_default_families_leave_out_the_everyday_one():
    assert not any(s.name.startswith("everyday") for s in generate_scenarios(1))


def test_the_same_terms_both_ways_leave_one_case(example):
    best = solve(example.replace(customer_credit_period=0.1))
    assert [case.status for case in best.cases] == ["optimal", "infeasible", "infeasible"]
    assert best.profit == approx(best_by_search(best.scenario), rel=1e-7)


TIMES = [
    *("credit_period", "customer_credit_period", "advance_lead_time"),
    *("min_cycle_time", "max_cycle_time", "shelf_life"),
]
MONTH = 30 / 365
TIES = [
    *({one: MONTH, other: MONTH} for one, other in itertools.combinations(TIMES, 2)),
    *({"mu": 45 / 365, "customer_credit_period": 15 / 365, time: MONTH} for time in TIMES[3:]),
    {"mu": 0.3, "customer_credit_period": 0.1 + 0.2},
    {"mu": 0.1 + 0.2, "customer_credit_period": 0.3},
    {"mu": 0.04, "max_lot_size": 60},
    {"mu": 0.14, "customer_credit_period": 0.1, "max_lot_size": 60},
    {"min_cycle_time": 0.04, "max_lot_size": 60},
    {"min_cycle_time": 0.1, "max_cycle_time": 0.1, "mu": 0.1},
    {"min_price": 10, "unit_cost": 10},
    {"max_price": 30, "min_price": 30},
    {"production_rate": 2000, "market_size": 2000},
    {"discount_rate": 0.05, "deterioration_rate": 0.05},
    {"interest_earned": 0.05, "interest_charged": 0.05},
]


@pytest.mark.parametrize("more", [{}, {"backorder_cost": 4}], ids=["plain", "backorders"])
@pytest.mark.parametrize("tie", TIES, ids=lambda tie: "=".join(tie))
def test_a_tie_is_answered_like_its_neighbours(lot, tie, more):
    tied, name = solve(lot.replace(**tie, **more)), list(tie)[-1]
    assert tied.status == "optimal", tied.message
    for nudge in (-1e-6, -1e-10, 1e-10, 1e-6):
        inputs = tie | {name: tie[name] * (1 + nudge)}
        if not any(
            inputs.get(f"min_{what}", 0) > inputs.get(f"max_{what}", np.inf)
            for what in ("price", "cycle_time")
        ):
            near = solve(lot.replace(**inputs, **more))
            assert near.profit == approx(tied.profit, rel=1e-9 + 5 * abs(nudge)), (
                nudge,
                near.message,
            )


def failing_in(case):
    def run(problem):
        if problem.piece.program.case == case:
            return Attempt(None, "gave up")
        return get_solver("ipopt").run(problem)

    return run


def test_a_hopeless_case_is_set_aside_with_its_evidence(lot):
    fresh = lot.replace(theta=30, mu=0.3)
    best = solve(fresh, solver=failing_in(1))
    assert (best.profit, best.cases[0].status) == (approx(solve(fresh).profit), "set aside")
    reached = re.search(r"feasible points .* reaches (\S+),", best.cases[0].message)[1]
    assert float(reached.replace(",", "")) < 0.9 * best.profit


def settings_cost(m):
    m.x = pyo.Var(range(8), bounds=(0, 10))
    return 2e4 * sum((m.x[i] - 1 - i) ** 4 + (m.x[i] - 1 - i) ** 2 for i in m.x)


def test_a_random_search_in_many_variables_sets_nothing_aside(lot):
    bonus = adding(lambda m: pyo.Expr_if(m.lot_size >= 200, 3000 - settings_cost(m), 0))
    assert solve(lot, extend=bonus, solver_options={"max_iter": 2}).status == "failed"
    assert solve(lot, extend=bonus, starts=2).profit == approx(11607.8374)


@pytest.mark.parametrize("options", [{}, {"max_iter": 2}])
@pytest.mark.parametrize("stiffness", [1e8, 1e10, 1e12])
@pytest.mark.slow
def test_a_narrow_valley_is_followed_to_its_end_or_fails(lot, stiffness, options):
    def bonus(m):
        m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
        valley = stiffness * (m.y - m.x**2 / 10) ** 2 + 2e6 * (m.x - 7) ** 2
        m.profit += pyo.Expr_if(m.lot_size >= 200, 3000 - valley, 0)

    best = solve(lot, extend=bonus, solver_options=options, starts=3)
    may_fail = options or stiffness > 1e8
    assert best.profit == approx(11607.8374) or (may_fail and best.status == "failed")


def test_a_root_at_zero_does_not_make_every_point_look_optimal(lot):
    def root(m):
        m.x = pyo.Var(bounds=(0, 10))
        m.profit -= 100 * (m.x + 1e-60) ** 0.5

    assert solve(lot, extend=root).profit == approx(8705.1799)


def test_nothing_is_set_aside_when_nothing_was_solved(lot):
    costly = adding(lambda m: -settings_cost(m))
    assert solve(lot, extend=costly, time_limit=1e-6).status == "failed"
    hopeless = lot.replace(order_cost=1e6)
    assert solve(hopeless, solver=lambda problem: Attempt(None, "gave up")).status == "failed"


@pytest.mark.parametrize("case", [1, 2, 3])
def test_a_case_that_could_hold_the_optimum_is_not_set_aside(lot, case):
    best = solve(lot, solver=failing_in(case))
    assert (best.status, best.message) == ("failed", f"case {case}: gave up")


@pytest.mark.parametrize(
    ("inputs", "conflict"),
    [
        ({"min_price": 9.5, "max_price": 9.5}, ["price_covers_cost", "max_price"]),
        ({"min_price": 12, "max_price": 12, "P": 500}, ["demand_within_capacity", "max_price"]),
    ],
)
@pytest.mark.parametrize("more", [{}, {"backorder_cost": 4}, {"customer_credit_period": 0.1}])
@pytest.mark.slow
def test_a_list_price_that_allows_no_policy(lot, inputs, conflict, more):
    milk, cheese = lot.replace(**inputs, **more), lot.replace(min_price=30, max_price=30)
    assert solve(milk).conflict == conflict
    cause = f"{' and '.join(conflict)} cannot hold together"
    assert run_batch(pd.DataFrame([milk.model_dump()]))["message"][0] == cause
    plan = solve_portfolio({"milk": milk, "cheese": cheese}, share={"peak_stock": 1000})
    assert (plan.status, plan.dropped) == ("optimal", ["milk"])
    assert plan.profit == approx(8704.95, abs=0.005)
    assert cause in plan.products["message"][0]
    assert cause in plan.warnings[0]
    tight = solve_portfolio({"milk": milk, "cheese": cheese}, share={"peak_stock": 20})
    assert (tight.status, tight.used) == ("optimal", {"peak_stock": approx(20)})
    assert solve_portfolio({"milk": milk}).conflict == conflict


def test_a_draw_that_costs_more_than_the_list_price_makes_a_loss(lot):
    draws = pd.DataFrame({"probability": [0.95, 0.05], "unit_cost": [10, 15.5]})
    listed = lot.replace(min_price=15, max_price=15)
    result = solve_robust(draws, base=listed)
    assert result.profit == approx(4205.49, abs=0.005)
    assert result.draws["profit"][1] < 0 == result.draws["profit_if_known"][1]
    assert solve_robust(draws, base=listed, goal="worst").status == "unprofitable"
    assert solve_robust(draws, base=lot.replace(max_price=15)).profit == approx(result.profit)


@pytest.mark.slow
def test_lost_sales_are_not_sales(lot):
    best = write_report(lot.replace(**LOST_SALES), "report.html")
    lost = 0.1 * best.demand * best.stockout_time
    assert best.units_sold == approx(best.demand * best.cycle_time - lost)
    assert best.units_sold == approx(best.lot_size - best.units_spoiled)
    assert best.fill_rate == approx(best.units_sold / best.demand / best.cycle_time)
    assert best.fill_rate < 0.99
    sold = f"buy {best.units_sold / best.cycle_time:.1f} units a year, {best.fill_rate:.1%}"
    assert sold in Path("report.html").read_text("utf-8")
    row = run_batch(pd.DataFrame([LOST_SALES]), base=lot).iloc[0]
    assert (row["units_sold"], row["fill_rate"]) == approx((best.units_sold, best.fill_rate))
    assert (evaluate(lot, 30, 0.2).fill_rate, solve(lot).fill_rate) == (1, 1)


def test_a_contract_on_sales_is_delivered(cli, lot):
    best = solve(lot.replace(**LOST_SALES), extend=recipe("contract"))
    assert (best.lot_size - best.units_spoiled) / best.cycle_time == approx(850)

    def contract(m):
        milk = m.product["milk"]
        m.contract = pyo.Constraint(expr=milk.units_sold / milk.cycle_time >= 850)

    products = {"milk": lot.replace(**LOST_SALES), "cheese": lot}
    milk = solve_portfolio(products, extend=contract).products.iloc[0]
    assert (milk["lot_size"] - milk["units_spoiled"]) / milk["cycle_time"] == approx(850)
    pd.DataFrame([s.model_dump() | {"name": n} for n, s in products.items()]).to_csv("p.csv")
    table = cli("portfolio", "p.csv").stdout
    assert re.search(r"milk .* days .* days +9\d\.\d%", table)
    assert re.search(r"cheese .* 65.4 days +- +100.0%", table)


def test_an_extension_may_keep_its_own_fill_rate(lot):
    def extend(m):
        m.fill_rate = pyo.Param(initialize=0.95, mutable=True)
        m.units_sold = pyo.Expression(expr=m.demand * m.fill_rate)

    best = solve(lot, extend=extend)
    assert (best.parameters, best.fill_rate) == ({"fill_rate": 0.95}, None)
    assert best.expressions == {"units_sold": approx(0.95 * best.demand)}


def test_figures_allow_the_cycles_that_solve_does(lot):
    s = lot.replace(backorder_cost=4, shelf_life="14 days", customer_credit_period="14 days")
    best = solve(s)
    legend = [text.get_text() for text in plot_contours(best).legends[0].get_texts()]
    assert r"Case 3: $t_s \leq \mu - N$" in legend
    assert not any("shelf_life" in label for label in legend)
    lines = plot_profit(best, "cycle_time").axes[0].lines
    assert "Not allowed" not in [line.get_label() for line in lines]
    assert max(np.nanmax(line.get_ydata()) for line in lines[:-1]) == approx(best.profit, rel=1e-4)
