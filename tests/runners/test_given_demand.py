"""A given demand in every command, and the annual cost in every result."""

import json
import math
import pickle
import shlex
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import (
    compare,
    evaluate,
    export_model,
    figures,
    load_scenario,
    run_batch,
    solve,
    solve_portfolio,
    solve_robust,
    summarise,
    sweep,
)
from support import ROOT, extension, need, rows_of

GOYAL = ROOT / "examples" / "classics" / "goyal.toml"
EOQ = load_scenario(GOYAL).replace(name="eoq", Ic=0, Ie=0, a=1000, c=10, h=4, O=20)
"""Its best cycle is 0.1, at 400 a year besides 10,000 for the goods."""


def test_without_a_price_there_is_a_cost_and_no_revenue():
    best = solve(EOQ)
    assert (best.status, best.price, best.demand) == ("optimal", 10, 1000)
    assert (best.cycle_time, best.annual_cost) == approx((0.1, 10_400))
    assert (best.profit, best.cash_flows["revenue"], best.binding) == (-best.annual_cost, 0, [])
    assert "annual_cost" in repr(best) and "profit" not in repr(best)
    assert pickle.loads(pickle.dumps(best)).annual_cost == best.annual_cost


@pytest.mark.parametrize(
    ("limits", "price", "profit"),
    [
        ({"max_price": 25}, 25, 14_600),
        ({"max_price": 5}, 5, -5_400),
        ({"max_price": 10.4}, 10.4, 0),
        ({"min_price": 12, "max_price": 25}, 25, 14_600),
        ({"min_price": 12}, 12, -10_400),
        ({"min_price": 10}, 10, -10_400),
        ({"min_price": 0}, 10, -10_400),
    ],
)
def test_the_price_follows_from_the_limits(limits, price, profit):
    best = solve(EOQ.replace(**limits))
    assert (best.status, best.price) == ("optimal", price)
    assert (best.profit, best.annual_cost) == approx((profit, 10_400), abs=1e-7)


def test_every_result_has_its_annual_cost(lot):
    tax = extension("m.profit -= 100")
    best = solve(lot, extend=tax)
    flows = best.annual_cash_flows
    spent = sum(flows[name] for name in ("ordering", "procurement", "holding", "interest_cost"))
    assert best.annual_cost == approx(spent - flows["interest_income"] + 100)
    assert evaluate(lot, best.price, best.cycle_time, extend=tax).annual_cost == best.annual_cost
    for options in ({"extend": tax}, {"solver": "newton"}):
        row = run_batch(pd.DataFrame({"c": [10]}), base=lot, **options).iloc[0]
        assert row["annual_cost"] == approx(best.annual_cost - 100 * ("solver" in options))
    assert solve(lot.replace(O=1e6)).annual_cost is None


def test_a_demand_that_cannot_be_made_is_infeasible():
    best = solve(EOQ.replace(P=999))
    assert (best.status, best.conflict) == ("infeasible", ["demand_within_capacity"])
    at_capacity = solve(EOQ.replace(P=1000))
    assert (at_capacity.cycle_time, at_capacity.annual_cost) == approx((10, 10_002))


def test_sensitivities_follow_the_price_that_an_input_sets():
    scenario = load_scenario(GOYAL)
    best = solve(scenario)
    dearer, cheaper = (solve(scenario.replace(c=20 + step)).profit for step in (1e-3, -1e-3))
    assert best.sensitivities["unit_cost"] == approx((dearer - cheaper) / 2e-3, rel=1e-7)
    assert best.elasticities["order_cost"] < 0
    assert "price_sensitivity" not in best.sensitivities
    assert solve(EOQ.replace(max_price=5)).sensitivities["max_price"] == approx(1000)


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.slow
def test_an_input_that_sets_the_price_can_be_decided(scale):
    best = solve(EOQ.replace(min_price=9 * scale), decide={"unit_cost": (8 * scale, 12 * scale)})
    assert (best.price, best.annual_cost) == approx((9 * scale, 8000 * scale + 400))
    assert solve(EOQ, decide={"max_price": (5, 15 * scale)}).price == approx(15 * scale)


@pytest.mark.parametrize("solver", ["newton", "slsqp", "uno", "pyomo:acc_epq.ipopt"])
def test_other_solvers_agree(solver):
    assert solve(EOQ.replace(P=2000, h=8), solver=solver).annual_cost == approx(10_400)
    table = pd.DataFrame({"lambda": [0, 0.05], "P": [2000] * 2})
    rows = run_batch(table, base=EOQ.replace(h=8), solver=solver)
    assert rows["annual_cost"][0] == approx(10_400)
    assert rows["profit"][1] == approx(solve(EOQ.replace(h=8, P=2000, λ=0.05)).profit)


@pytest.mark.parametrize("solver", ["maingo", "scip"])
@pytest.mark.slow
def test_a_cost_is_certified(solver):
    need(solver)
    best = solve(EOQ, certify=solver)
    assert best.certificate.certified and 0 <= best.certificate.gap < 1e-5
    assert best.profit <= best.certificate.bound < 0
    assert solve(EOQ.replace(P=999), certify=solver).certificate.certified


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (lambda: EOQ.replace(λ=-1), "greater than 0, or 0"),
        (lambda: solve(EOQ, decide={"lambda": (0.01, 0.1)}), "where it is 0"),
        (lambda: solve("example-1", decide={"lambda": (0, 0.1)}), "0 means a given demand"),
        (lambda: solve(EOQ, extend=extension("m.demand = 900 - m.price")), "fixes the price"),
        (lambda: solve(EOQ, extend=extension("m.price_sensitivity = 0.1")), "another form"),
        (lambda: solve("example-1", extend=extension("m.price_sensitivity = 0")), "another form"),
        (lambda: evaluate("example-1", cycle_time=0.1), "no value for price"),
        (lambda: figures.plot_contours(solve(EOQ)), "varies the price"),
        (lambda: figures.plot_surface(solve(EOQ)), "varies the price"),
        (lambda: figures.plot_profit(solve(EOQ), "price"), "varies the price"),
        (lambda: solve_robust([EOQ, EOQ.replace(name="b", λ=0.1)]), "'eoq' has a given demand"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(action, complaint):
    with pytest.raises(InputError, match=complaint):
        action()


def test_the_heuristic_and_another_price_are_refused_by_name():
    assert "a given demand" in solve(EOQ, heuristic=True).heuristic.message
    assert solve(EOQ, solver="heuristic").status == "failed"
    assert solve(EOQ, extend=extension("m.price.fix(30)")).conflict == [
        "given_price",
        "price.fixed",
    ]
    assert evaluate(EOQ, 30, 0.1).violated == ["given_price"]


def test_the_model_and_its_export_hold_the_price():
    import acc_epq.ipopt  # noqa: F401

    model = build_model(EOQ, case=2)
    model.unit_cost = 12
    pyo.SolverFactory("acc_epq.ipopt").solve(model)
    assert (model.price(), model.profit()) == approx((12, -12_400))
    export_model(EOQ, 2, "case.nl")
    assert "given_price" in Path("case.row").read_text("utf-8")


@pytest.mark.slow
def test_solvers_are_compared_on_cost():
    runs = compare([EOQ], ["ipopt", "heuristic"], repeats=1).runs
    assert runs["status"].tolist() == ["optimal", "not applicable"]
    no_steps = {"ipopt": {"max_iter": 0}}
    cut_short = compare([EOQ], ["ipopt"], repeats=1, starts="initial", solver_options=no_steps)
    assert cut_short.runs["status"][0] == "suboptimal"
    assert cut_short.runs["gap"][0] == approx(-cut_short.runs["profit"][0] / 10_400 - 1)


# What is said, with no revenue


def test_the_screens_speak_of_cost(cli):
    screens = [
        cli("solve", GOYAL, "--sensitivity", "--set", "max_lot_size=100").stdout,
        cli("evaluate", GOYAL, "--cycle-time", "30 days").stdout,
        cli("robust", GOYAL, "--vary", "a=1000,3000", "--goal", "worst").stdout,
        cli("sweep", GOYAL, "--vary", "h=1:5", "--samples", 5, "-o", "draws.csv").stdout,
    ]
    cli("sweep", GOYAL, "--vary", "h", "--percent", "10", "-o", "table.md")
    for text in (*screens, Path("table.md").read_text("utf-8")):
        assert "cost" in text.lower()
        assert "profit" not in text.lower() and "revenue" not in text.lower()
    assert f"{solve(load_scenario(GOYAL).replace(max_lot_size=100)).annual_cost:,.2f}" in screens[0]
    assert "Profit" in cli("solve", GOYAL, "--set", "max_price=5").stdout


@pytest.mark.slow
def test_the_figures_and_the_report_speak_of_cost(cli):
    best = solve(EOQ)
    curve = figures.plot_profit(best, "cycle_time").axes[0]
    assert curve.get_ylabel() == "Cost (money a year)"
    assert curve.lines[-1].get_xydata().tolist() == [approx([36.5, 10_400])]
    bars = figures.plot_revenue(best).axes[0]
    assert bars.get_yticklabels()[-1].get_text() == "Cost"
    assert [bar.get_width() for bar in bars.patches] == approx([10_000, 200, 200, 0, 0, 10_400])
    tornado = figures.plot_tornado(best).axes[0]
    assert tornado.patches[-1].get_width() > 1000 - 1e-6  # more demand, more cost
    swept = figures.plot_sweep(sweep(EOQ, {"c": [10, 11]}), "c")
    assert swept.axes[0].lines[0].get_ydata().tolist() == approx([10_400, 11_400])

    cli("report", GOYAL, "-o", "report.html")
    page = Path("report.html").read_text("utf-8")
    assert page.count("<figure>") == 4 and "That costs" in page and "rofit" not in page


@pytest.mark.slow
def test_plot_draws_what_there_is(cli):
    cli("plot", GOYAL, "-o", "one.svg")
    assert "varies the price" in cli("plot", GOYAL, "--figure=price", "-o=a.svg", code=2).output
    assert "is infeasible" in cli("plot", GOYAL, "--set=P=10", "-o=b.svg", code=2).output
    cli("report", GOYAL, "--set=P=10", "-o=none.html", code=1)


def test_per_cents_rise_with_the_thing_itself():
    table = sweep(EOQ, ["c"], percent=[10])
    assert table["percent.annual_cost"][1] == approx(100 * 1000 / 10_400)
    assert table["percent.profit"][1] == approx(-100 * 1000 / 10_400)
    assert summarise(table).loc["annual_cost", "mean"] == approx(10_900)


# Tables


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("demand", 1000),
        ("D", 1000),
        ("Demand (units/week)", 1000 * 7 / 365),
        ("demand_per_day", 1000 / 365),
        ("Monthly demand", 1000 / 12),
        ("Demand rate [per year]", 1000),
    ],
)
def test_a_column_of_demand_gets_advice_that_works(cli, heading, cell):
    pd.DataFrame({heading: [cell], "h": [4], "O": [20]}).to_csv("table.csv", index=False)
    base = ["batch", "table.csv", "--base", "example-1", "--set", "procurement=lot"]
    said = " ".join(cli(*base).stderr.split())
    assert "result's name" not in said
    flags = said.partition("for a given demand, give ")[2].partition("=0")[0] + "=0"
    advised = cli(*base, *shlex.split(flags))
    assert "given demand" not in advised.stderr
    (row,) = rows_of(advised.stdout)
    assert (float(row["demand"]), float(row["price_sensitivity"])) == approx((1000, 0))


def test_demand_beside_other_results_is_a_result(lot):
    with pytest.warns(UserWarning, match="also a result's name") as caught:
        run_batch(pd.DataFrame({"c": [10], "demand": [400], "profit": [30]}), base=lot)
    assert not any("given demand" in str(warning.message) for warning in caught)


def test_an_annual_cost_of_the_users_own_is_kept(lot):
    overhead = extension(
        "m.annual_cost = pyo.Param(initialize=1, mutable=True); m.profit -= m.annual_cost"
    )
    swept = sweep(lot, {"annual_cost": [100, 300]}, extend=overhead)
    again = run_batch(swept, extend=overhead)
    assert swept["annual_cost"].tolist() == again["annual_cost"].tolist() == [100, 300]
    assert again["profit"].tolist() == approx([solve(lot).profit - cost for cost in (100, 300)])
    with pytest.warns(UserWarning, match="kept as input.annual_cost"):
        assert run_batch(swept)["input.annual_cost"].tolist() == [100, 300]


def test_results_are_read_back(cli):
    cli("solve", GOYAL, "-o", "best.json")
    again = json.loads(cli("solve", "best.json", "--json").stdout)
    cli("sweep", GOYAL, "--vary", "h=3", "-o", "rows.csv")
    (row,) = rows_of(cli("batch", "rows.csv").stdout)
    assert float(row["annual_cost"]) == approx(again["annual_cost"])
    assert not any(name.startswith("input.") for name in row)


# Uncertain inputs


@pytest.mark.parametrize(("goal", "demand"), [("mean", 1000), ("worst", 1600), ("cvar", 1600)])
def test_one_cycle_for_uncertain_demand(goal, demand):
    draws = [EOQ.replace(name=str(size), a=size) for size in (400, 1600)]
    result = solve_robust(draws, goal=goal, tail=0.5)
    assert (result.status, result.price, result.binding) == ("optimal", 10, [])
    assert result.cycle_time == approx(math.sqrt(10 / demand), rel=1e-5)
    assert result.annual_cost == approx(10 * demand + math.sqrt(160 * demand), rel=1e-10)
    assert result.draws["annual_cost"].tolist() == (-result.draws["profit"]).tolist()
    assert figures.plot_robust(result).axes[0].get_xlabel() == "Cost (money a year)"


def test_each_draw_has_its_own_price():
    draws = [load_scenario(GOYAL).replace(name=str(cost), c=cost) for cost in (10, 40)]
    result = solve_robust(draws)

    def mean_cost(cycle):
        return sum(evaluate(draw, cycle_time=cycle).annual_cost for draw in draws) / 2

    assert (result.status, result.price) == ("optimal", None)
    assert result.annual_cost == approx(mean_cost(result.cycle_time), rel=1e-12)
    assert result.annual_cost < min(mean_cost(f * result.cycle_time) for f in (0.999, 1.001))
    assert result.average_plan.annual_cost >= result.annual_cost


# Several products


def test_a_given_demand_is_never_dropped(lot):
    products = {"owed": EOQ.replace(max_price=5), "optional": lot.replace(O=300)}
    result = solve_portfolio(products, share={"peak_stock": 1})
    assert (result.status, result.dropped) == ("optimal", ["optional"])
    assert (result.profit, result.annual_cost) == approx((-25_002, 30_002))
    assert "product 'owed' is made at a loss, since its demand must be met" in result.warnings


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        (999, {}),
        (1999, {"one_line": True}),
        (5000, {"share": {"demand": 1999}}),
    ],
)
def test_a_plan_that_cannot_meet_it_is_infeasible(rate, options):
    products = dict.fromkeys("ab", EOQ.replace(P=rate))
    assert solve_portfolio(products, **options).status == "infeasible"


@pytest.mark.slow
def test_a_plan_speaks_of_cost(cli):
    Path("products.csv").write_text("name,O\na,20\nb,80\n", "utf-8")
    flags = ["--base", GOYAL, "--share", "lot_size=200", "--plot", "plan.png"]
    text = " ".join(cli("portfolio", "products.csv", *flags).stdout.split())
    assert "the products cost" in text and "besides procurement" in text
    assert "rofit" not in text and "earn" not in text
