"""Steps, kinks and disjunctions. Set ACC_EPQ_DRAWS for a longer run of the property."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from oracle import brute_force, outcome, policy_axes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

from acc_epq.formulation import InputError, build_model
from acc_epq.runners import evaluate, generate_scenarios, solve, solve_model
from acc_epq.runners.figures import plot_contours
from support import adding, need, recipe

If = pyo.Expr_if
PLAIN = 8705.179908


def rebate(m):
    m.profit += If(m.lot_size >= 200, 1, 0) * m.lot_size / m.cycle_time


def van_or_truck(m):
    m.vehicle = Disjunction(expr=[[m.lot_size <= 40], [m.lot_size >= 150]])


def cheaper_invoice(m):
    m.invoice = m.invoice.expr * If(m.lot_size >= 200, 0.95, 1)


RENT = adding(lambda m: -If(m.peak_stock <= 40, 0, 10 * (m.peak_stock - 40)))
PENALTY = adding(lambda m: -100 * abs(m.price - 28))
RIGHT = {
    "all units": (rebate, 9072.3219, ["lot_size >= 200"]),
    "invoice": (cheaper_invoice, 8837.1497, ["lot_size >= 200"]),
    "rent": (RENT, 8692.8300, ["peak_stock <= 40"]),
    "abs": (PENALTY, 8650.8918, ["price - 28 <= 0"]),
    "window": (
        adding(lambda m: If(pyo.inequality(0.15, m.cycle_time, 0.25), 50, 0)),
        8755.1799,
        ["cycle_time >= 0.15", "cycle_time <= 0.25"],
    ),
    "disjunction": (van_or_truck, 8661.1663, ["vehicle_disjuncts[1]"]),
    "max": (adding(lambda m: -10 * MaxExpression((0, m.peak_stock - 40))), 8692.8300, None),
    "min": (adding(lambda m: 10 * MinExpression((40 - m.peak_stock, 0, 5))), 8692.8300, None),
    "equality": (adding(lambda m: If(m.price == 25, 1000, 0)), 9359.4650, None),
    "on an input": (adding(lambda m: If(m.unit_cost > 5, 7, 1)), PLAIN + 7, []),
    "on another input": (adding(lambda m: If(m.unit_cost < 10, 7, 1)), PLAIN + 1, []),
}


@pytest.mark.parametrize("name", RIGHT)
def test_the_optimum_is_that_of_the_original_expression(lot, name):
    extend, profit, branches = RIGHT[name]
    best = solve(lot, extend=extend)
    assert best.profit == approx(profit, rel=1e-8)
    assert branches in (best.branches, None)
    assert pyo.value(best.model.profit) == approx(best.profit, rel=1e-11)
    there = evaluate(lot, best.price, best.cycle_time, extend=extend)
    assert (there.profit, there.violated) == (approx(best.profit, rel=1e-12), [])


@pytest.mark.parametrize("name", ["all units", "abs", "disjunction", "min"])
def test_each_branch_reaches_a_pyomo_solver(lot, name):
    need("pyomo:pounce")
    extend, profit, _ = RIGHT[name]
    assert solve(lot, extend=extend, solver="pyomo:pounce").profit == approx(profit, rel=1e-8)


def test_every_branch_is_certified(lot):
    need("maingo")
    best = solve(lot, extend=rebate, certify=True)
    assert best.certificate.certified
    assert best.certificate.bound == approx(9072.3219, rel=1e-5)


@pytest.mark.parametrize("quantity", ["lot_size", "price"])
@pytest.mark.parametrize("strict", [False, True])
def test_a_penalty_is_dodged_from_the_right_side(lot, quantity, strict):
    level = {"lot_size": 60, "price": 28}[quantity]

    def fine(m):
        part = m.component(quantity)
        m.profit -= If(part > level if strict else part >= level, 1000, 0)

    best = solve(lot, extend=fine)
    assert best.profit == approx(solve(lot.replace(**{f"max_{quantity}": level})).profit)
    assert getattr(best, quantity) <= level if strict else getattr(best, quantity) < level


def test_a_step_that_lies_on_a_limit(lot):
    assert solve(lot.replace(max_lot_size=200), extend=rebate).profit == approx(9072.3219)
    fine = adding(lambda m: -If(m.price >= 25, 100, 0))
    assert solve(lot.replace(min_price=25, max_price=25), extend=fine).profit == approx(8259.4650)

    def large(m):
        m.large = pyo.Constraint(expr=m.lot_size >= 200)

    fined = solve(lot, extend=[large, adding(lambda m: -If(m.lot_size >= 200, 100, 0))])
    assert fined.profit == approx(solve(lot, extend=large).profit - 100)


def test_a_fixed_charge_on_an_added_variable(lot):
    def charge(m, fee):
        m.spend = pyo.Var(bounds=(0, 100))
        m.profit += 3 * m.spend - If(m.spend > 0, fee, 0)

    for fee, spend in ((250, 100), (350, 0)):
        best = solve(lot, extend=lambda m, fee=fee: charge(m, fee), starts=2)
        assert (best.variables, best.profit) == ({"spend": spend}, approx(PLAIN + spend / 2))


def test_a_threshold_has_a_sensitivity(lot):
    def tier(m):
        m.tier = pyo.Param(initialize=200, mutable=True)
        m.profit += If(m.lot_size >= m.tier, m.lot_size / m.cycle_time, 0)

    low, high = (solve(lot, extend=tier, parameters={"tier": q}).profit for q in (199.9, 200.1))
    assert solve(lot, extend=tier).sensitivities["tier"] == approx((high - low) / 0.2, rel=1e-5)


def fleet(m):
    m.van, m.truck = Disjunct(), Disjunct()
    m.van.full = pyo.Constraint(expr=m.lot_size <= 40)
    m.truck.hours = Disjunction(expr=[[m.cycle_time <= 0.1], [m.cycle_time >= 0.25]])
    m.vehicle = Disjunction(expr=[m.van, m.truck])
    m.profit -= 5 * m.truck.binary_indicator_var


def test_nested_disjuncts_and_their_indicators(lot):
    best = solve(lot, extend=fleet)
    assert best.profit == approx(solve(lot.replace(min_cycle_time=0.25)).profit - 5)
    assert best.branches == ["truck", "truck.hours_disjuncts[1]"]
    assert (best.model.truck.indicator_var.value, best.model.van.indicator_var.value) == (
        True,
        False,
    )
    by_van = solve(lot, extend=[fleet, lambda m: m.van.indicator_var.fix(True)])
    assert by_van.shadow_prices["van.full"] == approx(
        solve(lot.replace(max_lot_size=40)).shadow_prices["max_lot_size"]
    )
    labels = [text.get_text() for text in plot_contours(best, extend=fleet).legends[0].texts]
    assert "Cut off: vehicle" in labels
    assert evaluate(lot, 30, 0.18, extend=fleet).violated


def test_a_model_of_ones_own_may_have_steps(lot):
    model = build_model(lot, 1, extend=rebate)
    assert solve_model(model).objective == approx(9072.3219)
    assert pyo.value(model.lot_size) == approx(200)


def test_ordered_tiers_do_not_multiply(lot):
    tiers = adding(lambda m: sum(If(m.lot_size >= 20 * n, 1, 0) for n in range(1, 11)))
    assert solve(lot, extend=tiers).profit == approx(PLAIN + 4, abs=0.1)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda m: sum(abs(m.price - n * m.cycle_time) for n in range(9)), "limit of 256 pieces"),
        (lambda m: sum(abs(m.price - n) for n in range(65)), "the limit is 64"),
        (lambda m: If(m.lot_size - 100, 1, 0), "give it a test"),
    ],
)
def test_what_cannot_be_split_is_refused(lot, term, message):
    with pytest.raises(InputError, match=message):
        solve(lot, extend=adding(term))


def test_the_quantity_discount_recipe(lot):
    def goal(*policy):
        there = outcome(lot, *policy)
        saved = 0.03 * (there.lot_size >= 120) + 0.02 * (there.lot_size >= 200)
        return there.profit + saved * there.yearly_procurement

    best = solve(lot, extend=recipe("quantity_discount"))
    assert 0 <= best.profit - brute_force(goal, *policy_axes(lot)) < 0.05
    assert best.profit == best.profit_if_lot_paid


def drawn_terms(rng, plain):
    """Tiers, kinks and a cap near the plain optimum, as functions of a model and of an `if`."""

    def level(name):
        return getattr(plain, name) * float(np.exp(rng.normal(0, 0.15 if name == "price" else 0.7)))

    def term(kind, name):
        at, other = sorted([level(name), level(name)])
        size = plain.profit * 10 ** rng.uniform(-3.5, -1) * rng.choice([-1, 1])

        def of(q, where):
            x = getattr(q, name)
            return {
                "tier": lambda: where(x >= at, size, 0),
                "strict": lambda: where(x > at, size, 0),
                "nested": lambda: where(x >= at, where(x >= other, size, -size / 2), 0),
                "units": lambda: where(x >= at, abs(size) * q.demand / plain.demand, 0),
                "rent": lambda: where(x <= at, 0, -abs(size) * (x / at - 1)),
                "abs": lambda: -abs(size) * abs(x / at - 1),
            }[kind]()

        return of

    names = ["lot_size", "price", "cycle_time", "demand", *["peak_stock"] * bool(plain.peak_stock)]
    kinds = ["tier", "strict", "nested", "units", "rent", "abs"]
    terms = [term(rng.choice(kinds), rng.choice(names)) for _ in range(rng.integers(1, 4))]
    return terms, level("lot_size") * 1.5 if rng.random() < 0.5 else np.inf


@pytest.mark.parametrize("seed", range(int(os.environ.get("ACC_EPQ_DRAWS", 12))))
def test_no_policy_beats_the_optimum_under_drawn_steps(seed):
    rng = np.random.default_rng(seed)
    family = ["typical", "typical", "boundary", "fresh", "capacity", "limits"][seed % 6]
    drawn = generate_scenarios(8, [family], seed)[rng.integers(2) :]
    scenario, plain = next((s, best) for s in drawn if (best := solve(s)).status == "optimal")
    terms, cap = drawn_terms(rng, plain)

    def extend(m):
        m.profit += sum(term(m, If) for term in terms)
        m.cap = pyo.Constraint(expr=m.lot_size <= cap)

    def goal(*policy):
        there = outcome(scenario, *policy)
        profit = there.profit + np.nan_to_num(sum(term(there, np.where) for term in terms))
        return np.where(there.lot_size <= cap * (1 + 1e-11), profit, -np.inf)

    best, searched = solve(scenario, extend=extend), brute_force(goal, *policy_axes(scenario))
    assert best.status in ("optimal", "unprofitable"), best.message
    assert searched <= (best.profit or 0) * (1 + 1e-6)
    if best.profit:
        assert goal(np.array(best.price), np.array(best.cycle_time)) == approx(
            best.profit, rel=1e-7
        )


def test_a_cap_that_lies_on_a_step_leaves_the_step_itself(lot):
    """Only a lot of exactly 120 is both allowed and large enough for the longer credit."""
    decide = {"credit_period": (0, 1)}
    best = solve(lot.replace(max_lot_size=120), extend=recipe("lot_credit"), decide=decide)
    assert (best.profit, best.lot_size) == approx((8734.874052, 120))
