"""The engine on small NLPs that have nothing to do with inventory, and whose answers are known."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import NegationExpression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx
from scipy.optimize import nnls

from acc_epq.formulation import InputError
from acc_epq.runners import Attempt, evaluate, solve, solve_model
from acc_epq.runners.nlp import Refusal
from acc_epq.runners.nlp.compiler.program import Program
from acc_epq.runners.nlp.conflict import find_conflict
from acc_epq.runners.nlp.kkt import (
    Fault,
    check_kkt,
    judge,
    measure,
    restore_feasibility,
    violated_constraints,
)
from acc_epq.runners.nlp.multipliers import Multipliers
from acc_epq.runners.nlp.multistart import PieceResult, SearchOptions, search
from acc_epq.runners.nlp.newton_step import nonnegative_weights
from acc_epq.runners.nlp.piece import Piece
from acc_epq.runners.nlp.search import best_of, optimise
from acc_epq.runners.nlp.starts import spread_starts
from acc_epq.runners.run import Run
from support import adding

If = pyo.Expr_if
IPOPT = Run().search_options


def model(objective, *rules, x=(-5, 5), y=(-5, 5), sense=pyo.maximize):
    """A model in x, y and the parameter a = 2. The rules are named c0, c1 and so on."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x, initialize=0.5), pyo.Var(bounds=y, initialize=0.5)
    m.a = pyo.Param(initialize=2, mutable=True)
    m.objective = pyo.Objective(expr=objective(m), sense=sense)
    for n, rule in enumerate(rules):
        m.add_component(f"c{n}", pyo.Constraint(expr=rule(m)))
    return m


def piece_of(*arguments, **options):
    m = model(*arguments, **options)
    program = Program(m, first=[m.x, m.y, m.a])
    return Piece(program, program.current_values())


def bowl(m):
    return 10 - (m.x - 1) ** 2 - (m.y - 2) ** 2


def two_hills(m):
    """Peaks of about 1 at x = -2 and 2 at x = 2."""
    return pyo.exp(-4 * (m.x + 2) ** 2) + 2 * pyo.exp(-4 * (m.x - 2) ** 2) - m.y**2


def stays(_instance, start, **fields):
    return Attempt(start, "said so", 1, **fields)


def at(*x):
    return np.array(x, float)


EXPRESSIONS = [
    lambda m: m.x * m.y - m.a / m.y + m.y**m.x - (-m.x),
    lambda m: pyo.log(1 + m.y) + (pyo.exp(m.x) - 1) * (1 - pyo.exp(m.y)) + pyo.log(m.y + 2),
    lambda m: pyo.log(pyo.exp(m.y) + 1) + pyo.exp(m.x) - 2 + pyo.sqrt(m.y) * pyo.atan(m.x),
    lambda m: m.y + pyo.log(pyo.exp(NegationExpression((m.y,))) + m.a),
    lambda m: m.x + pyo.log(pyo.exp(NegationExpression((m.y,))) + m.a),
    lambda m: If(m.x <= 1, 3, 7) + If(m.x < 1, 30, 70) + If(m.y >= m.a, m.x, m.y),
    lambda m: If(m.x > 1, If(m.y == 2, 1, 2), 4) + If(m.a == 2, 10, 20) + If(m.a < 2, 100, 200),
    lambda m: If(pyo.inequality(-1, m.x, 1), 1, 0) + If(pyo.inequality(-1, m.x, 1, True), 2, 0),
    lambda m: If(pyo.land(m.x >= 1, m.y <= 1), 1, 0) + If(pyo.lor(m.x >= 3, m.y >= 3), 2, 0),
    lambda m: abs(m.x - 2) + abs(m.a - 5) + pyo.floor(m.a / 3) + pyo.ceil(m.a / 3),
    lambda m: MaxExpression((m.x, m.y, 1.5)) + 10 * MinExpression((m.x, m.y, 1.5)),
]


@pytest.mark.parametrize("number", range(len(EXPRESSIONS)))
def test_compiled_expressions_equal_pyomos(number):
    one = piece_of(EXPRESSIONS[number])
    m, points = one.program.model, [(x, y) for x in (-1, 0.3, 1, 2.4, 3) for y in (0.5, 2, 4)]
    over_arrays = one.survey(np.array(points).T)[0]
    branches = [Piece(one.program, one.values, choice) for choice in one.program.branches]
    for point, in_array in zip(points, over_arrays, strict=True):
        m.x.value, m.y.value = point
        expected = approx(pyo.value(m.objective), rel=1e-13)
        assert measure(one, at(*point)).objective == expected == in_array
        holding = [b for b in branches if measure(b, at(*point)).violation <= 1e-11]
        assert holding and all(measure(b, at(*point)).objective == expected for b in holding)


def test_small_terms_are_not_lost_to_cancellation():
    def objective(m):
        fast = m.y + pyo.log(pyo.exp(NegationExpression((m.y,))) + m.x)
        return pyo.log(1 + m.x) + 2 * (pyo.exp(m.x) - 1) + 4 * (1 - pyo.exp(m.x)) + 8 * fast

    assert measure(piece_of(objective), at(1e-20, 0)).objective == approx(7e-20, rel=1e-12, abs=0)
    assert measure(piece_of(objective), at(1, 900)).objective == approx(
        7200 + np.log(2) + 2 - 2 * np.e
    )


def test_symbols_are_not_confused_when_a_quotient_cancels():
    one = piece_of(lambda m: (f := pyo.exp(m.y)) * (m.x * m.x / f) + f * (m.a * m.x / f))
    assert one.program.slopes(at(3, 1), one.values)[3][0] == approx(8)


def test_a_defined_variable_is_worked_out_with_its_derivatives():
    m = model(lambda m: 0, x=(1, 5), y=(None, None))
    m.root = pyo.Constraint(expr=pyo.exp(m.y) + m.y == m.x)
    m.objective.set_value(m.y)
    m.defined_by = pyo.Suffix(datatype=None)
    m.defined_by[m.y] = m.root
    program, x = Program(m), at(np.e + 1)
    assert (list(program.column), program.names.tolist()) == (["x"], ["x.lb", "x.ub"])
    objective, *_, gradient, _ = program.slopes(x, at())
    curvature = program.hessian(x, at(), 1, 0)[0]
    assert [*objective, *gradient, *curvature] == approx(
        [1, 1 / x[0], -np.e / x[0] ** 3], rel=1e-12
    )
    assert np.isnan(program.values(at(60), at())[0])  # too far for Newton's method
    assert program.load(x, at()).y.value == approx(1)


@pytest.mark.parametrize(
    ("objective", "rules", "point", "fault"),
    [
        (bowl, [], (1, 2), ""),
        (bowl, [], (1.1, 2), "it does not meet the optimality conditions"),
        (lambda m: 1 + m.x**2 - m.y**2, [], (0, 0), "it is a saddle point or a minimum"),
        (lambda m: 1 + m.x * m.y, [], (0, 0), "it is a saddle point or a minimum"),
        (lambda m: 1 + m.x**2 - m.y**2, [lambda m: m.x == 0], (0, 0), ""),
        (lambda m: 9 + m.y, [lambda m: m.y <= m.x**2], (0, 0), "it is a saddle point or a minimum"),
        (lambda m: 9 + m.y, [lambda m: m.y <= -(m.x**2)], (0, 0), ""),
        (bowl, [lambda m: m.x + m.y <= 1], (1, 2), "it breaks c0"),
        (bowl, [lambda m: m.x + m.y <= 1], (0, 1.001), "it breaks c0"),
        (bowl, [lambda m: m.x + m.y == 5], (1, 2), "it breaks c0"),
        (bowl, [lambda m: m.x + m.y >= 1], (0, 1), "it does not meet the optimality conditions"),
        (lambda m: pyo.log(m.x), [], (-1, 0), "the objective is not a number there"),
        (lambda m: -pyo.sqrt(m.x), [], (0, 0), "the derivatives are not numbers there"),
    ],
)
def test_the_kkt_check_names_each_fault(objective, rules, point, fault):
    assert check_kkt(piece_of(objective, *rules), at(*point)).fault == fault


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_kkt_check_polishes_a_near_optimum_in_any_unit(unit):
    def objective(m):
        return unit * (m.x / unit + m.y)

    one = piece_of(objective, lambda m: (m.x / unit) ** 2 + m.y**2 <= 2, x=(0, None))
    checked = check_kkt(one, at(unit * (1 + 3e-4), 1 - 3e-4))
    assert (*checked.x, checked.objective) == approx((unit, 1, 2 * unit), rel=1e-11)
    assert (checked.fault, violated_constraints(one, checked.x)) == ("", [])
    assert violated_constraints(one, checked.x * (1 + 1e-9)) == ["c0"]


def test_a_table_of_points_gets_the_verdict_of_each_alone():
    rules = (lambda m: m.x + m.y <= m.a), (lambda m: m.x <= 0)
    one, levels = piece_of(lambda m: bowl(m) + pyo.sqrt(m.y), *rules), [1, 2, 9, 9, 9, 9]
    alone = [replace(one, values=at(a)) for a in levels]
    points = [search(piece, IPOPT._replace(starts=1)).best.x for piece in alone[:3]]
    points += [at(-1, 1), at(0, 0), at(3, 1)]
    verdict = judge(replace(one, values=at(*levels)[:, None]), np.array(points))
    faults = [Fault.NOT_STATIONARY, Fault.NO_DERIVATIVES, Fault.INFEASIBLE]
    assert verdict.fault.tolist() == [Fault.NONE] * 3 + faults
    for row, (piece, x) in enumerate(zip(alone, points, strict=True)):
        assert judge(piece, x).fault == verdict.fault[row]
        assert verdict.fault[row] or judge(piece, x).x.tolist() == verdict.x[row].tolist()


def test_an_equality_said_again_takes_no_degree_of_freedom():
    again = [lambda m: m.x * m.y == 1, lambda m: 2 * m.x * m.y == 2, lambda m: m.y * m.x == 1]
    once = solve_model(model(bowl, again[0]), starts=3).objective
    assert solve_model(model(bowl, *again), starts=3).objective == approx(once)


@pytest.mark.parametrize("highest", [2, 2 + 1e-13])
def test_more_equalities_than_variables_with_room_to_move_do_not_end_the_process(lot, highest):
    def held(m):
        m.n = pyo.Var(bounds=(2, highest), initialize=2)
        m.by_price = pyo.Constraint(expr=m.price == 10 * m.n)
        m.by_cycle = pyo.Constraint(expr=m.cycle_time == 0.1 * m.n)
        m.by_both = pyo.Constraint(expr=m.price * m.cycle_time == 4)

    best = solve(lot, extend=held)
    assert best.status == "optimal"
    assert best.profit == approx(evaluate(lot, price=20, cycle_time=0.2).profit, rel=1e-9)


@pytest.mark.parametrize("width", [3e-13, 1e-12])
def test_a_range_just_too_wide_to_count_as_one_value_does_not_end_the_process(lot, width):
    fixed = solve(lot.replace(min_price=20, max_price=20))
    best = solve(lot.replace(min_price=20, max_price=20 * (1 + width)))
    assert best.status == "optimal"
    assert best.price <= 20 * (1 + width)
    assert best.profit == approx(fixed.profit, rel=1e-9)


def test_tests_that_contradict_each_other_make_no_piece():
    def ring(m):
        product = m.x * m.y
        return If(m.x <= m.y, 1, 0) + If(m.y <= product, 2, 0) + If(product <= m.x, 4, 0)

    assert len(Program(model(ring)).branches) == 7  # all but x > y > x·y > x


def test_nonnegative_weights_are_scipys():
    rng = np.random.default_rng(0)
    vectors, targets = rng.normal(size=(200, 3, 3)), rng.normal(size=(200, 3))
    chosen = rng.random((200, 3)) < 0.6
    found = nonnegative_weights(vectors, targets, chosen, np.zeros(3, bool))
    for own, target, use, weights in zip(vectors, targets, chosen, found, strict=True):
        assert weights == approx(nnls(own.T * use, target)[0], abs=1e-9)


def test_a_gentle_slope_is_no_peak():
    """Ten steps gain too little to show it, so only the gain that is still promised can."""
    slope = piece_of(lambda m: 1 + 1e-6 * pyo.log(m.x), x=(1, 1e9), y=(1, 1))
    assert check_kkt(slope, at(2, 1)).fault == "it does not meet the optimality conditions"


def test_a_variable_at_zero_is_sized_by_what_it_moves():
    small = piece_of(lambda m: 1 + m.y, lambda m: 1000 * m.x <= 1)
    assert small.linearise(at(0, 0)).x_scale == approx([1e-3, 1])


def test_a_point_on_the_wrong_side_of_a_step_is_rejected():
    one = piece_of(lambda m: If(m.x * m.y >= 1, 5, 0) + bowl(m), x=(1, 1), y=(1 - 1e-10, 1 - 1e-10))
    above = Piece(one.program, one.values, {0: 1})
    assert check_kkt(above, at(1, 1 - 1e-10)).fault == "it lies on the wrong side of a step"


def test_integers_are_whole_and_within_their_bounds():
    m = model(bowl, x=(-1.5, 2.5))
    m.x.domain = pyo.Integers
    one = Piece(Program(m), at())
    assert (one.lower[0], one.upper[0], one.clip(at(1.6, 9)).tolist()) == (-1, 2, [2, 5])
    assert check_kkt(one, at(1.3, 2)).fault == "it breaks integrality"
    assert check_kkt(one, at(2, 2)).fault == ""


def test_a_feasible_point_is_restored_or_given_up():
    ring = piece_of(bowl, lambda m: m.x**2 + m.y**2 == 4, lambda m: m.x >= 1.5)
    x = restore_feasibility(ring, at(4, 4))
    assert (x @ x, x[0] >= 1.5) == (approx(4, rel=1e-11), True)
    assert (
        restore_feasibility(piece_of(bowl, lambda m: m.x**2 + m.y**2 <= 1, x=(2, 3)), at(3, 1))
        is None
    )
    assert restore_feasibility(piece_of(lambda m: pyo.log(m.x)), at(-1, 1)) is None


def square(_instance=None):
    axis = np.linspace(-5, 5, 21)
    return {"y": axis[None, :, None], "x": axis[:, None, None]}


def grid_starts(piece, grid):
    return PieceResult(replace(piece, grid=lambda _: grid))._grid_starts()


def test_the_grid_gives_its_peaks_best_first():
    starts, feasible = grid_starts(piece_of(two_hills), square())
    assert [start.x.tolist() for start in starts] == [[2, 0], [-2, 0]]
    assert feasible.tolist() == [2, 0]
    assert starts[1].screened_value > 1.1


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: m.y + 9 == 11.13,
        lambda m: pyo.inequality(11.12, m.y + 9, 11.14),
        lambda m: pyo.inequality(10.12, m.x + 9, 10.14),
    ],
)
def test_the_grid_finds_what_lies_between_its_points(rule):
    one = piece_of(bowl, rule)
    start = grid_starts(one, square())[0][0].x
    assert start == approx([1, 2], abs=0.2)
    assert measure(one, start).violation < 2e-3


def test_a_boundary_next_to_zero_is_found():
    start = grid_starts(piece_of(bowl, lambda m: m.y + 9 == 9.1), square())[0][0].x
    assert start == approx([1, 0.1], abs=0.005)


def test_with_no_feasible_point_the_grid_gives_the_nearest():
    starts, feasible = grid_starts(piece_of(bowl, lambda m: m.x + m.y >= 11), square())
    assert (starts[0].x.tolist(), feasible) == ([5, 5], None)


def test_seeded_starts_are_spread_and_lead_with_the_best_feasible():
    one = piece_of(two_hills, lambda m: m.x <= m.y)
    first, again, other = (np.array(spread_starts(one, at(0, 0), 6, seed)) for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert first[0, 0] == approx(-2, abs=0.3)
    assert (len(first), len(np.unique(first.round(), axis=0)) >= 5) == (6, True)


def test_a_feasible_point_that_beats_the_optimum_unseats_it():
    outcome = PieceResult(piece_of(two_hills))
    assert (outcome.status, outcome.check(at(-2, 0))) == ("infeasible", "")
    assert (outcome.status, outcome.best.objective) == ("optimal", approx(1))
    assert outcome.check(at(2, 6))  # outside the bounds, so it shows nothing
    assert outcome.check(at(2, 1.01))
    assert outcome.status == "optimal"
    assert outcome.check(at(2, 0.999))
    assert (outcome.status, outcome.best) == ("failed", None)
    assert (outcome.check(at(2, 0)), outcome.best.objective) == ("", approx(2))
    assert "from 1 to 2" in outcome.disagreement()
    assert outcome.disagreement(above=1.5) == ""


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_tolerances_are_relative_to_the_goal(unit):
    def hills(m, lift=0):
        return unit * (two_hills(m) + lift)

    outcome = PieceResult(piece_of(hills))
    outcome.check(at(-2, 0))
    outcome.best_feasible *= 1 + 1e-9
    assert outcome.status == "optimal"
    outcome.best_feasible *= 1 + 1e-3
    assert outcome.status == "failed"
    rivals = [PieceResult(piece_of(partial(hills, lift=lift))) for lift in (-1e-8, 0, 1e-12)]
    assert [rival.check(at(2, 0)) for rival in rivals] == [""] * 3
    assert best_of(rivals) == rivals[1:]


def test_a_point_is_scaled_by_its_own_sizes():
    local = piece_of(
        lambda m: 50 * m.x - m.y**2, lambda m: m.x * m.y <= 10, x=(1, 9), y=(1, 9)
    ).linearise(at(2, 3))
    assert (local.x_scale.tolist(), local.objective_scale, local.row_scale[0]) == ([2, 3], 100, 16)
    assert [*local.gradient, local.slack[0], *local.jacobian[0]] == [1, -0.18, 0.25, -0.375, -0.375]


def test_a_solver_stuck_on_the_lower_hill_fails():
    stuck = SearchOptions(lambda *_: Attempt(at(-2, 0), "done"), stays)
    outcome = search(replace(piece_of(two_hills), grid=square, scattered=False), stuck)
    assert outcome.status == "failed"
    assert outcome.message.endswith("a feasible point beats every local optimum found")


def test_every_peak_with_a_chance_is_climbed():
    def hidden(m):  # the higher hill lies between the grid's points, and looks the lower
        return 90 + pyo.exp(-((m.x + 2) ** 2)) + 2 * pyo.exp(-16 * (m.x - 2.25) ** 2) - m.y**2

    outcome = search(replace(piece_of(hidden), grid=square, scattered=False), IPOPT)
    assert [peak.objective for peak in outcome.local_optima[:2]] == approx([91, 92])
    assert outcome.iterations > 1


def test_a_rejected_point_is_tried_again_and_then_other_starts():
    calls = []

    def late(one, start):
        calls.append(start.tolist())
        return IPOPT.local_solve(one, start) if len(calls) == 6 else Attempt(at(3, 3), "lost", 2)

    outcome = search(replace(piece_of(bowl), starts=[at(0, 0)]), SearchOptions(late, stays))
    assert (outcome.status, calls[:2], len(calls)) == ("optimal", [[0, 0], [3, 3]], 6)


def test_only_a_search_over_integers_can_be_cut_short():
    effort = SearchOptions(partial(stays, cut_short=True), partial(stays, cut_short=True))
    assert search(replace(piece_of(bowl), starts=[at(1, 2)]), effort).status == "optimal"
    for rules in ([], [lambda m: m.x * m.x == 2]):
        m = model(bowl, *rules)
        m.x.domain = pyo.Integers
        assert search(Piece(Program(m), at()), effort).status == "failed"


def test_the_best_piece_wins_and_ties_keep_their_order():
    pieces = [piece_of(lambda m, s=shift: bowl(m) + s) for shift in (-1, 0, 1e-12, -1e-8)]
    pieces.append(piece_of(bowl, lambda m: m.x >= 6))
    outcomes = optimise(pieces, IPOPT._replace(starts=1))
    assert [outcome.piece for outcome in best_of(outcomes)] == pieces[1:3]
    assert outcomes[-1].status == "infeasible"


def test_a_piece_thought_empty_is_entered_from_its_neighbour():
    left = replace(piece_of(bowl, lambda m: m.x + m.y <= 1), starts=[at(0, 0)])
    m = model(bowl, lambda m: m.x + m.y >= 1)
    swapped = Program(m, first=[m.y, m.x])
    right = Piece(swapped, at(), scattered=False)
    (winner,) = best_of(optimise([left, right], IPOPT))
    assert (winner.piece, winner.best.x.tolist()) == (right, approx([2, 1]))


def test_nothing_is_called_infeasible_on_a_grid_alone():
    island = piece_of(bowl, lambda m: pyo.exp(-((m.x - 4) ** 2)) >= 0.5)
    afar = replace(
        island, grid=lambda _: {"x": np.full((1, 1, 1), -5.0), "y": at(0)}, scattered=False
    )
    assert search(afar, IPOPT).status == "infeasible"
    assert optimise([afar], IPOPT)[0].best.x[0] == approx(4 - np.log(2) ** 0.5)


def test_a_conflict_has_no_constraint_to_spare():
    rules = [
        lambda m: m.x + m.y <= 9,
        lambda m: m.x + m.y >= 4,
        lambda m: m.x <= 1,
        lambda m: m.y <= 2,
    ]
    pieces = [piece_of(bowl, *rules)]
    assert find_conflict(pieces, ["x.lb", "x.ub", "y.lb", "y.ub"], IPOPT) == ["c1", "c2", "c3"]


@pytest.mark.parametrize(
    ("rules", "prices", "by_a"),
    [
        ([lambda m: m.x + m.y <= m.a - 1], [2], 2),
        ([lambda m: m.a + 3 <= m.x + m.y], [2], -2),
        ([lambda m: m.x + m.y == m.a + 3], [-2], -2),
        ([lambda m: m.x + m.y <= 4], [0], 0),
        ([lambda m: m.x <= 0, lambda m: 10 * m.y <= 0], [2, 0.4], 0),
        ([lambda m: m.x + m.y <= m.a - 1, lambda m: m.y + m.x <= 1], [0, 0], 0),
        ([lambda m: m.x + m.y == 1, lambda m: m.y + m.x <= 1], [-np.inf, 0], 0),
    ],
)
def test_multipliers(rules, prices, by_a):
    one = piece_of(bowl, *rules)
    rates = Multipliers(one, search(one, IPOPT._replace(starts=1)).best.x)
    assert [rates.shadow_price(f"c{n}") for n in range(len(rules))] == approx(prices, abs=1e-9)
    assert rates.derivative(at(1)) == approx(by_a, abs=1e-9)
    assert bool(rates.binding) == (prices != [0])


def test_a_model_that_minimises():
    m = model(lambda m: -bowl(m), lambda m: m.x + m.y <= 1, sense=pyo.minimize)
    m.y.fix(0)
    result = solve_model(m, starts=1)
    assert (result.objective, m.x.value, result.shadow_prices["y.fixed"]) == approx(
        (-6, 1, 4), abs=1e-6
    )


def test_only_branches_that_can_be_reached_are_listed():
    def count(objective):
        return len(piece_of(objective).program.branches)

    assert count(lambda m: If(m.x >= 0, abs(m.y), 1)) == 3
    assert count(lambda m: abs(m.x) + abs(m.y) + 2 * abs(m.x)) == 4
    assert count(lambda m: If(m.x >= 1, 1, 0) + If(m.x >= 2, 1, 0) + If(m.x <= 3, 1, 0)) == 4
    assert count(lambda m: If(abs(m.x) >= 1, m.y, 0)) == 4


def test_disjuncts_follow_their_indicators():
    def either(prepare):
        m = model(bowl)
        m.d = Disjunct(range(3))
        m.d[0].far, m.d[1].near = pyo.Constraint(expr=m.x >= 4), pyo.Constraint(expr=m.x <= 0)
        m.d[2].between = pyo.Constraint(expr=m.x == 3)
        m.one = Disjunction(expr=list(m.d.values()))
        prepare(m)
        return solve_model(m, starts=1).objective, [d.indicator_var.value for d in m.d.values()]

    assert either(lambda m: None) == (approx(9), [False, True, False])
    assert either(lambda m: m.d[1].deactivate())[0] == approx(6)
    assert either(lambda m: m.d[0].indicator_var.fix(True))[0] == approx(1)
    bonus = either(
        lambda m: m.objective.set_value(m.objective.expr + 5 * m.d[2].binary_indicator_var)
    )
    assert bonus == (approx(11), [False, False, True])
    with pytest.raises(InputError, match="no one Disjunct"):
        either(lambda m: [d.indicator_var.fix(True) for d in m.d.values()])


def test_a_nested_disjunction_counts_only_where_it_is_reached():
    m = model(bowl)
    m.near, m.far = Disjunct(), Disjunct()
    m.far.side = Disjunction(expr=[[m.x <= -3], [m.x >= 3]])
    m.one = Disjunction(expr=[m.near, m.far])
    assert len(Program(m).branches) == 3


def test_a_model_needs_one_objective():
    m = model(bowl)
    m.objective.deactivate()
    with pytest.raises(Refusal, match="it has none"):
        Program(m)


def test_profit_that_rises_as_the_cycle_shrinks_is_no_optimum(lot):
    best = solve(lot, extend=adding(lambda m: (m.ordering + 1) / m.cycle_time))
    assert (best.status, best.price) == ("failed", None)
    assert "set min_cycle_time" in best.message
