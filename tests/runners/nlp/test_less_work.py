"""Work that the search spares changes no answer: proofs, settled cases and shared pricing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.runners import evaluate, generate_scenarios, solve, solve_portfolio
from acc_epq.runners.fast import block_search
from acc_epq.runners.nlp import conflict
from acc_epq.runners.nlp.compiler.program import Program
from acc_epq.runners.nlp.conflict import is_proved_empty
from acc_epq.runners.nlp.piece import Piece
from acc_epq.runners.run import Run
from acc_epq.runners.solve import solve_with
from support import extension, stating

QUANTITIES = ("price", "cycle_time", "lot_size", "peak_stock", "demand", "units_spoiled")


def piece_of(objective, *rules):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5), initialize=0.5), pyo.Var(bounds=(-5, 5), initialize=0.5)
    m.objective = pyo.Objective(expr=objective(m), sense=pyo.maximize)
    for n, rule in enumerate(rules):
        m.add_component(f"c{n}", pyo.Constraint(expr=rule(m)))
    return Piece(Program(m), np.empty(0))


@pytest.mark.parametrize(
    "rules",
    [
        {"a": "m.lot_size <= 40", "b": "m.lot_size >= 60"},
        {"a": "m.lot_size <= 50", "b": "m.peak_stock >= 80"},
        {"a": "m.demand >= 900", "b": "m.price >= 30"},
        {"a": "m.peak_stock <= 25", "b": "m.lot_size >= 300", "c": "m.demand <= 600"},
        {"a": "m.lot_size == 40", "b": "m.production_time >= 0.1"},
    ],
)
def test_a_proved_conflict_is_the_one_that_the_search_names(rules, lot, monkeypatch):
    extend = [extension(f"m.{name} = pyo.Constraint(expr={rule})") for name, rule in rules.items()]
    assert all(map(is_proved_empty, Run(extend=extend).models.pieces(lot)))
    proved = solve(lot, extend=extend)
    monkeypatch.setattr(conflict, "proves_empty", lambda *arguments: False)
    assert proved.conflict == solve(lot, extend=extend).conflict == list(rules)


def test_limits_that_one_policy_just_meets_are_never_proved_empty():
    def limits(m):
        m.level = pyo.Param(QUANTITIES, initialize=1.0, mutable=True)
        m.held = pyo.Constraint(QUANTITIES, rule=lambda m, q: 2 * getattr(m, q) == 2 * m.level[q])

    models = Run(extend=limits).models
    for scenario in generate_scenarios(40, ["typical", "capacity"]):
        best = solve(scenario)
        if best.status == "optimal":
            levels = {f"level[{name}]": getattr(best, name) for name in QUANTITIES}
            assert not is_proved_empty(models.cases(scenario, levels)[best.case - 1])


def test_a_logarithm_that_is_not_in_use_proves_nothing():
    left = piece_of(lambda m: m.y, lambda m: 2 * m.x <= -2, lambda m: pyo.log(m.x) >= 0)
    assert is_proved_empty(piece_of(lambda m: m.y, lambda m: 2 * m.x <= -12))
    assert not is_proved_empty(left.without(["c1"]))
    rules = lambda m: 2 * m.x <= -2, lambda m: pyo.Expr_if(m.x >= 0, pyo.log(m.x), m.y) >= 1
    assert not is_proved_empty(piece_of(lambda m: m.y, *rules))


def test_a_conflict_that_a_grid_alone_would_misname(lot):
    there = evaluate(lot, 23.7, 0.0713)

    def extend(m):
        far = (m.lot_size / there.lot_size - 1) ** 2 + (m.price / there.price - 1) ** 2
        m.island = pyo.Constraint(expr=far <= 1e-6)
        m.cap = pyo.Constraint(expr=m.demand <= 400)

    assert solve(lot, extend=extend).conflict == ["island", "cap"]


@pytest.mark.slow
def test_only_the_case_that_needs_it_is_refined(lot):
    slow = lot.replace(λ=0, a=500, θ=0.05, h=0, O=3000, procurement="paper")
    run = Run(extend=stating(decay_law=lambda m: lambda age: m.deterioration_rate + 2 * age))
    best = solve_with(slow, run)
    refined = [built for (level, *_), [built] in run.models._built.items() if level]
    assert refined and all(list(built._compiled) == [best.case] for built in refined)
    finest = replace(run.models, refinement=len(refined))
    vars(run)["models"] = finest
    assert best.profit == approx(solve_with(slow, run).profit, rel=1e-9)


@pytest.mark.parametrize("options", [{"one_line": True}, {"share": {"peak_stock": 250}}])
@pytest.mark.slow
def test_products_that_are_priced_together_give_the_plan_of_those_priced_apart(
    options, lot, monkeypatch
):
    table = pd.DataFrame({"a": np.linspace(600, 2400, 12), "O": np.resize([10, 40, 90], 12)})
    table = table.assign(P=9000, λ=[0.05, 0] * 6, max_price=[None, 30] * 6)
    table["a"] /= [1, 5] * 6
    tables, search_rows = [], block_search.search_rows
    monkeypatch.setattr(block_search, "search_rows", lambda t: tables.append(t) or search_rows(t))
    together = solve_portfolio(table, base=lot, **options)
    assert {each.program.has_given_demand for each in tables} == {False, True}
    monkeypatch.setattr(block_search, "can_search_together", lambda program: False)
    apart = solve_portfolio(table, base=lot, **options)
    assert together.status == apart.status == "optimal"
    assert together.profit == approx(apart.profit, rel=1e-8)
    assert together.shadow_prices == approx(apart.shadow_prices, rel=1e-4)
