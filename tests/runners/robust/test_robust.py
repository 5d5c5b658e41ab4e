"""One policy for uncertain inputs: the answers, against references and brute force."""

import runpy

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from acc_epq.formulation import InputError
from acc_epq.runners import evaluate, generate_scenarios, solve, solve_robust
from acc_epq.runners.pieces.landscape import survey
from acc_epq.runners.pieces.models import Models
from acc_epq.runners.robust import optimality
from acc_epq.runners.robust import solve as runner
from acc_epq.runners.robust.cell import Cell
from acc_epq.runners.robust.local_solve import Iterate
from support import ROOT, in_other_money, recipe, reference, scenario_of

GOALS = ("mean", "worst", "cvar")


def around(scenario, count):
    rng = np.random.default_rng(0)
    names = ("market_size", "price_sensitivity", "deterioration_rate", "credit_period")
    return [
        scenario.replace(**{n: getattr(scenario, n) * rng.lognormal(0, 0.2) for n in names})
        for _ in range(count)
    ]


def goal_of(profits, goal):
    """For equally likely draws along the first axis, with a tail of one half."""
    kept = {"mean": len(profits), "worst": 1, "cvar": len(profits) // 2}[goal]
    return np.sort(profits, axis=0)[:kept].mean(axis=0)


def brute_force(draws, goal, extend=None):
    """The best of ever finer grids. It shares no code with the search."""
    models = Models((extend,) if extend else ())
    cases, first = [models.cases(draw) for draw in draws], draws[0]
    prices = first.unit_cost + np.linspace(0, 5, 70) / first.price_sensitivity
    cycles, best = np.geomspace(1e-4, first.max_cycle_time, 70), -np.inf
    for _ in range(5):
        lands = [survey(own, prices[:, None], cycles, {}) for own in cases]
        allowed = np.all([s >= 0 for land in lands for s in land.slacks.values()], axis=0)
        values = np.where(allowed, goal_of([land.profit for land in lands], goal), -np.inf)
        best, at = max(best, values.max()), np.unravel_index(values.argmax(), values.shape)
        prices, cycles = (
            np.geomspace(axis[max(i - 5, 0)], axis[min(i + 5, 69)], 70)
            for axis, i in zip((prices, cycles), at, strict=True)
        )
    return best


def assert_best(draws, goal, extend=None):
    result = solve_robust(draws, goal=goal, tail=0.5, extend=extend)
    assert result.status == "optimal", result.message
    best = brute_force(draws, goal, extend)
    assert best * (1 - 1e-9) <= result.profit <= best * (1 + 1e-3)
    if not extend:  # `evaluate` would compile an extension anew for each draw
        each = [evaluate(draw, result.price, result.cycle_time) for draw in draws]
        assert not any(one.violated for one in each)
        assert result.draws["profit"].tolist() == pytest.approx([one.profit for one in each])
    return result


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("group", "012")
def test_the_reference_values_hold(group, goal):
    rows = [row for row in reference("uncertain.csv") if row["group"] == group]
    result = solve_robust(map(scenario_of, rows), goal=goal, tail=0.4)
    assert result.status == "optimal"
    for name, tolerance in (("profit", 1e-6), ("price", 1e-3), ("cycle_time", 1e-3)):
        expected = float(rows[0][f"expected_{goal}_{name}"])
        assert getattr(result, name) == pytest.approx(expected, rel=tolerance)


def test_one_draw_gives_exactly_what_solve_gives():
    for scenario, goal in zip(generate_scenarios(1), 3 * GOALS, strict=True):
        one, result = solve(scenario), solve_robust([scenario], goal=goal)
        for name in ("status", "price", "cycle_time", "profit"):
            assert getattr(result, name) == getattr(one, name)


@pytest.mark.parametrize(
    ("family", "goal"), [("boundary", "mean"), ("capacity", "cvar"), ("fresh", "worst")]
)
def test_no_policy_on_a_fine_grid_is_better(family, goal):
    assert_best(around(generate_scenarios(1, [family])[0], 4), goal)


def test_the_higher_of_two_distant_local_optima_is_found(lot):
    cheap = lot.replace(unit_cost=0.5, production_rate=1e6)
    draws = [
        cheap.replace(a=500, price_sensitivity=0.01),
        cheap.replace(a=7e4, price_sensitivity=1),
    ]
    assert assert_best(draws, "mean").price > 50
    draws[1] = draws[1].replace(a=1e5)
    assert solve_robust(draws).price < 2


def test_an_optimum_is_accepted_though_a_step_from_it_ends_at_a_distant_kink(lot):
    markets = [(1000, 0.03), (6000, 0.08)]
    draws = [
        lot.replace(market_size=size, price_sensitivity=slope, unit_cost=cost)
        for size, slope in markets
        for cost in (4, 8)
    ]
    assert_best(draws, "cvar")


def test_each_draw_takes_its_own_side_of_a_step(lot):
    def rebate(m):
        m.profit += pyo.Expr_if(m.lot_size >= 150, 100, 0)

    lots = assert_best(around(lot, 6), "mean", rebate).draws["lot_size"]
    assert lots[lots >= 150].min() == pytest.approx(150, rel=1e-9)
    assert lots.min() < 150


def test_a_constraint_holds_in_every_draw(lot):
    result = assert_best(around(lot, 4), "cvar", recipe("cold_room"))
    fullest = result.draws.loc[result.draws["peak_stock"].idxmax()]
    assert 25 - 1e-8 < fullest["peak_stock"] <= 25
    assert result.binding == [f"cold_room in draw '{fullest['name']}'"]


def test_an_equality_is_met_in_both_draws(lot):
    def one_lot(m):
        m.one_lot = pyo.Constraint(expr=m.lot_size == 80)

    result = solve_robust([lot, lot.replace(a=3000, price_sensitivity=0.06)], extend=one_lot)
    assert result.price == pytest.approx(np.log(1.5) / 0.01)  # where the two demands are equal
    assert result.draws["lot_size"].tolist() == pytest.approx([80, 80])


def test_an_extensions_param_can_be_uncertain(lot):
    tax, table = recipe("carbon_tax"), pd.DataFrame({"tax_per_kg": [0.02, None]})
    result = solve_robust(table, base=lot, extend=tax, parameters={"tax_per_kg": 0.3})
    average = solve(lot, extend=tax, parameters={"tax_per_kg": 0.16})  # profit is linear in it
    assert result.profit == pytest.approx(average.profit, rel=1e-10)
    assert result.average_plan.price == pytest.approx(average.price)
    assert result.value_of_perfect_information > 1


def test_backorders_add_a_shared_backlog_share(lot):
    draws = [lot.replace(backorder_cost=cost) for cost in (2, 6)]
    result, average = solve_robust(draws), solve(lot.replace(backorder_cost=4))
    assert result.profit == pytest.approx(average.profit, rel=1e-10)
    assert result.backlog_share == pytest.approx(pyo.value(average.model.backlog_share), rel=1e-4)
    assert result.draws["stockout_time"][0] == pytest.approx(average.stockout_time, rel=1e-4)


def test_probabilities_count_as_repeats_in_any_money(lot):
    low, high = lot.replace(price_sensitivity=0.08), lot
    table = pd.DataFrame(in_other_money(s, 1e4).model_dump(exclude={"name"}) for s in (low, high))
    weighted = solve_robust(table.assign(probability=[0.25, 0.75]), goal="cvar", tail=0.6)
    repeated = solve_robust([low, high, high, high], goal="cvar", tail=0.6)
    assert weighted.profit == pytest.approx(1e4 * repeated.profit, rel=1e-9)
    assert weighted.average_plan.profit == pytest.approx(1e4 * repeated.average_plan.profit)


def test_the_two_comparisons_are_those_of_solve_and_evaluate(lot):
    draws = [lot.replace(price_sensitivity=level) for level in (0.03, 0.07, 0.8)]
    result, plan = solve_robust(draws), solve(lot.replace(price_sensitivity=0.3))
    alone = [solve(draw) for draw in draws]
    assert alone[2].status == "unprofitable"
    known = np.mean([one.profit or 0 for one in alone])
    planned = np.mean([evaluate(d, plan.price, plan.cycle_time).profit for d in draws])
    assert result.value_of_perfect_information == pytest.approx(known - result.profit)
    assert result.value_of_stochastic_solution == pytest.approx(result.profit - planned)
    assert solve_robust(draws, goal="worst").status == "unprofitable"


def test_an_average_plan_beyond_one_draws_capacity_has_no_value(lot):
    result = solve_robust([lot, lot.replace(name="boom", market_size=9000)])
    assert result.price == pytest.approx(np.log(9000 / 1500) / 0.05)
    assert result.average_plan.message == "it breaks demand_within_capacity in draw 'boom'"
    assert result.value_of_stochastic_solution is None
    assert result.draws["average_plan_profit"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("changes", "conflict"),
    [
        ([{"max_price": 20}, {"min_price": 25}], ["max_price", "min_price"]),
        ([{"max_price": 20}, {"a": 9000}], ["max_price", "demand_within_capacity"]),
        ([{"max_price": 8}], ["price_covers_cost", "max_price"]),
    ],
)
def test_a_conflict_names_its_limits_and_draws(lot, changes, conflict):
    draws = [lot.replace(name=name, **own) for name, own in zip("AB", changes, strict=False)]
    result = solve_robust([*draws, lot])
    assert (result.status, result.price) == ("infeasible", None)
    where = ["A", draws[-1].name]
    assert result.conflict == [f"{c} in draw '{d}'" for c, d in zip(conflict, where, strict=True)]


@pytest.mark.parametrize("step", [(1e-3, 0), (0, -0.02), (-3, 0)])
def test_a_search_that_stops_short_is_not_believed(lot, monkeypatch, step):
    def short(problem, hints, tell):
        policy = problem.moved(hints[0], np.array(step))
        return Iterate.at(Cell(problem, policy), policy)

    monkeypatch.setattr(runner, "search", short)
    result = solve_robust([lot, lot])
    assert (result.status, result.profit) == ("failed", None)


def test_an_extensions_own_decisions_are_refused_by_name(lot):
    def either(m):
        m.cheap_or_dear = Disjunction(expr=[[m.price <= 20], [m.price >= 40]])

    for extend, name in ((either, "Disjunction 'cheap_or_dear'"), (recipe("whole_days"), "'days'")):
        with pytest.raises(InputError, match=name):
            solve_robust([lot, lot], extend=extend)


def test_progress_runs_to_the_end(lot):
    seen = []
    solve_robust(around(lot, 3), progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen)
    assert len(set(seen)) > 4
    assert seen[-1] == 1


def test_a_leading_supplier_doubles_the_margin(lot):
    names = runpy.run_path(str(ROOT / "examples" / "supplier_leads.py"))
    timeless = lot.replace(theta=0, r=0, Ic=0, Ie=0, h=0, order_cost=1e-3)
    for find, margins in (("supplier_led", 2), ("joint", 1)):
        found = names[find](timeless, 6, "unit_cost", 6, 60)
        assert found.price == pytest.approx(6 + margins / lot.price_sensitivity, rel=1e-5)


@pytest.mark.parametrize("goal", ["mean", "worst", "cvar"])
@pytest.mark.parametrize("step", [(0, 0), (1e-3, 0), (0, -1e-2)])
def test_the_newton_step_alone_tells_an_optimum_from_a_policy_beside_it(
    lot, goal, step, monkeypatch
):
    search = runner.search

    def beside(problem, *arguments):
        policy = problem.moved(search(problem, *arguments).policy, np.array(step))
        return Iterate.at(Cell(problem, policy), policy)

    monkeypatch.setattr(runner, "search", beside)
    monkeypatch.setattr(optimality, "better_nearby", lambda best, seed: None)
    markets = [(1000, 0.03), (2000, 0.05), (6000, 0.08), (3000, 0.05)]
    draws = [lot.replace(market_size=a, price_sensitivity=slope) for a, slope in markets]
    result = solve_robust(draws, goal=goal, tail=0.4)
    assert result.status == ("failed" if any(step) else "optimal")
    assert ("optimality conditions" in result.message) == any(step)
