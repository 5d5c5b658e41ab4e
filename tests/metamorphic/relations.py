"""What must hold between the answers to one question. Each relation raises if it is broken.

A refusal by name breaks none: it is an InputError, or a message that says what to set.
"""

import math
import random
from functools import cached_property

import casadi as ca
import pandas as pd
import pyomo.environ as pyo
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.formulation.scenario import LIMITS
from acc_epq.runners.interop.plain_nlp import PlainNLP
from acc_epq.runners.nlp.compiler.bridge import Bridge
from acc_epq.runners.solve import solve_with
from acc_epq.runners.studies.batch import Batch, solve_table
from acc_epq.runners.tables.table import Reading
from support import in_other_money

from .playback import play_back

ACCURACY = 2e-6
"""Of profit, relatively: that of the integrals over age, for each of two answers."""
HIGH_RATE = 1e10
OPEN_LIMITS = {"min_price": 0, "max_price": 1e6, "min_cycle_time": 0}

CONSTANT_LAWS = {
    "decay_law": lambda m: lambda age: m.deterioration_rate,
    "demand_law": lambda m: lambda age, stock: m.demand,
    "holding_law": lambda m: lambda age: m.holding_cost,
    "price_law": lambda m: lambda age: m.price,
    "backlog_law": lambda m: lambda wait: m.backlog_fraction,
}
RESTATEMENTS = (*CONSTANT_LAWS, "integral")


class Asking:
    """One question and its answer, with the runs whose compiled models the relations share."""

    def __init__(self, question):
        self.question, self.scenario, self.run = question, question.scenario, question.run()

    @cached_property
    def answer(self):
        return ask(self.scenario, self.run)

    @cached_property
    def adjustable(self):
        """A run in which each added constraint can be loosened by a Param."""
        return self.question.run(add_room)

    @property
    def limited(self):
        """The scenario with every limit on price and cycle time, so that one model serves all."""
        absent = {n: level for n, level in OPEN_LIMITS.items() if getattr(self.scenario, n) is None}
        if self.has_given_demand:  # there a limit on the price would set it
            absent = {name: level for name, level in absent.items() if "price" not in name}
        return self.scenario.replace(**absent)

    @property
    def has_given_demand(self):
        return self.scenario.price_sensitivity == 0

    def rng(self, purpose):
        return random.Random(f"{self.question.seed} {purpose}")


def ask(scenario, run, may_fail=False, **parameters):
    answer = solve_with(scenario, run, with_inputs=False, parameters=parameters)
    if answer.status == "failed" and "; set m" in answer.message:
        raise InputError(answer.message)
    assert may_fail or answer.status != "failed", f"failed: {answer.message}"
    return answer


def margin(answer, accuracy=ACCURACY):
    """A thin profit is a difference of large sums, and only as accurate as they are."""
    return accuracy * max(abs(answer.profit), 0.1 * answer.annual_cash_flows["revenue"])


def assert_same(answer, status, profit, accuracy=ACCURACY):
    assert status == answer.status, f"{status}, against {answer.status}"
    if status == "optimal":
        gap = abs(profit - answer.profit)
        assert gap <= margin(answer, accuracy), f"{profit}, against {answer.profit}"


def added_constraints(m):
    """Those of the parts, leaving aside any within a Disjunct."""
    ours = m.extension_activity.ours
    constraints = m.component_objects(pyo.Constraint, descend_into=False)
    return [constraint for constraint in constraints if constraint.name not in ours]


def add_room(m):
    for constraint in added_constraints(m):
        room = pyo.Param(initialize=0, mutable=True)
        m.add_component(f"room_in_{constraint.name}", room)
        sides = constraint.expr.args
        if constraint.equality:
            constraint.set_value(sides[0] - sides[1] == room)
        elif len(sides) == 2:
            constraint.set_value(sides[0] <= sides[1] + room)
        else:
            constraint.set_value((sides[0] - room, sides[1], sides[2] + room))


def nothing_fails(asking):
    assert asking.answer.status in ("optimal", "unprofitable", "infeasible")
    assert not (asking.has_given_demand and asking.answer.status == "unprofitable")


def a_table_agrees(asking):
    answers = [asking.answer]
    if not asking.question.has_laws:  # under laws, rows are never solved together
        neighbour = asking.scenario.replace(order_cost=2 * asking.scenario.order_cost)
        answers.insert(0, ask(neighbour, asking.run))
    table = pd.DataFrame([answer.scenario.model_dump() for answer in answers])
    rows = solve_table(table, Reading(), Batch(asking.run, swept=True)).to_dict("records")
    for answer, row in zip(answers, rows, strict=True):
        assert_same(answer, row["status"], row["profit"])
        if answer.status == "optimal":
            assert row["annual_cost"] == approx(answer.annual_cost, rel=1e-4, abs=margin(answer))
        for name, rate in answer.shadow_prices.items():
            expected = approx(math.nan if rate is None else rate, rel=1e-4, abs=1e-6, nan_ok=True)
            assert row.get(f"shadow_prices.{name}") == expected, f"{name}: {rate} by solve"


def shadow_prices_match_a_second_solve(asking):
    rates = asking.answer.shadow_prices
    for name in rates.keys() - asking.answer.binding:
        assert rates[name] == 0, f"{name} does not bind"
    for name in filter(rates.__contains__, asking.answer.binding):
        if name in (*LIMITS, "shelf_life"):
            level = getattr(asking.scenario, name)
            room = 1e-6 * level
            loosened = level - room if name.startswith("min_") else level + room
            scenario, parameters = asking.limited.replace(**{name: loosened}), {}
        elif isinstance(constraint := asking.answer.model.component(name), pyo.Constraint):
            room = 1e-6 * max(abs(constraint.ub or 0), abs(constraint.lb or 0)) or 1e-7
            scenario, parameters = asking.limited, {f"room_in_{name}": room}
        else:
            continue
        if rates[name] is not None:
            before = ask(asking.limited, asking.adjustable)
            gain = ask(scenario, asking.adjustable, **parameters).profit - before.profit
            expected = approx(rates[name] * room, rel=0.01, abs=margin(before, 1e-10))
            assert gain == expected, f"{name}: {gain / room}, against {rates[name]}"


def the_duals_make_the_written_model_stationary(asking):
    """In each variable that is off its bounds. At a step, the step has a multiplier too."""
    answer = asking.answer
    if answer.status != "optimal":
        return
    model = answer.model
    assert all(math.isfinite(dual) for dual in model.dual.values())
    if answer.branches or asking.question.has_integers:
        return
    nlp = PlainNLP(model)
    duals = ca.DM([model.dual[constraint] for constraint in nlp.constraints])
    lagrangian = nlp.sense * nlp.objective - ca.dot(duals, nlp.bodies)
    slopes = ca.Function("slopes", [nlp.x], [ca.gradient(lagrangian, nlp.x)])(nlp.start)
    for variable, slope in zip(nlp.variables, slopes.elements(), strict=True):
        if all(variable.value != approx(bound) for bound in variable.bounds if bound is not None):
            change = abs(slope * variable.value)
            assert change <= margin(answer, 1e-5), f"{variable.name}: a slope of {slope}"


def saying_it_again_changes_nothing(asking):
    """A constant law or integrals that cancel, a slack constraint, and each constraint again."""
    claimed = " ".join(part.claims for part in asking.question.members)
    if asking.scenario.deterioration_shape != 1:
        claimed += " decay_law"
    if not asking.scenario.backorder_cost:
        claimed += " backlog_law"
    law = asking.rng("law").choice([name for name in RESTATEMENTS if name not in claimed] or [""])

    def restate(m):
        for constraint in added_constraints(m):
            m.add_component(f"{constraint.name}_again", pyo.Constraint(expr=constraint.expr))
        m.slack = pyo.Constraint(expr=m.lot_size <= 1e7)
        if law in CONSTANT_LAWS:
            setattr(m, law, CONSTANT_LAWS[law](m))
        elif law:
            before = m.integral(lambda t, stock, sales: stock, end=m.credit_period)
            after = m.integral(lambda t, stock, sales: stock, start=m.credit_period)
            m.profit += m.unit_cost * (before + after - m.physical_stock_years) / m.cycle_time

    again = ask(asking.scenario, asking.question.run(restate))
    assert_same(asking.answer, again.status, again.profit)
    assert again.shadow_prices.get("slack", 0) == 0


def money_units_change_nothing(asking):
    if not any(part.has_prices for part in asking.question.members):
        rate = asking.rng("money").choice([0.001, 100, 10_000])
        other = ask(in_other_money(asking.scenario, rate), asking.run)
        assert_same(asking.answer, other.status, (other.profit or 0) / rate)


def infinity_is_the_limit_of_a_high_rate(asking):
    needs_infinity = any("production_rate" in part.inputs for part in asking.question.members)
    if math.isinf(asking.scenario.production_rate) and not needs_infinity:
        high = ask(asking.scenario.replace(production_rate=HIGH_RATE), asking.run)
        if "optimal" in (high.status, asking.answer.status):
            # Where decay has a pole at age 0, the gap closes only as the root of the rate.
            assert_same(asking.answer, high.status, high.profit, accuracy=2e-4)


def no_narrower_range_earns_more(asking):
    answer, whole = asking.answer, asking.limited
    price, cycle = answer.price or 30, answer.cycle_time or 0.1
    ranges = [
        {"min_price": 1.02 * price},
        {"max_price": 0.98 * price},
        {"min_cycle_time": 1.05 * cycle},
        {"max_cycle_time": 0.95 * cycle},
        {"min_cycle_time": 2 * cycle},
        {"min_cycle_time": 0.8 * cycle, "max_cycle_time": 1.25 * cycle},
        {"min_price": round(price), "max_price": round(price)},
    ]
    if asking.has_given_demand:
        ranges = [limits for limits in ranges if not {"min_price", "max_price"} & limits.keys()]
    for limits in asking.rng("ranges").sample(ranges, 2):
        tighter = {
            name: (max if name.startswith("min_") else min)(level, getattr(whole, name))
            for name, level in limits.items()
        }
        try:
            narrower = ask(whole.replace(**tighter), asking.adjustable)
        except InputError:  # the range lies outside the scenario's own
            continue
        if answer.status == "infeasible":
            assert narrower.status == "infeasible", f"{tighter} is {narrower.status}"
        elif narrower.status == "optimal":
            most = (answer.profit or 0) + margin(narrower)
            assert narrower.profit <= most, f"{tighter}: {narrower.profit} over {answer.profit}"


def another_solver_agrees_or_fails(asking):
    rng, run = asking.rng("solver"), asking.run
    limits = [{"solver_options": {"max_iter": n}} for n in (1, 3)] + [{"time_limit": 1e-6}]
    others = [run.using(run.solver, **rng.choice(limits))]
    if not asking.question.has_integers:
        solvers = ["uno", "slsqp"]
        if not asking.question.has_laws:  # through Pyomo, each call compiles its model anew
            solvers.append("pyomo:acc_epq.ipopt")
        others.append(run.using(rng.choice(solvers)))
    for other in others:
        answer = ask(asking.scenario, other, may_fail=True)
        if answer.status != "failed":
            assert_same(asking.answer, answer.status, answer.profit)


def a_simulation_agrees(asking):
    answer = asking.answer
    if answer.status != "optimal":
        return
    quantities, flows = play_back(answer)
    edited = " ".join(part.edits for part in asking.question.members).split()
    found = {"shortage": 0} | vars(answer) | answer.cash_flows
    for name, part in getattr(answer.model, "cycle_integrals", {}).items():
        found[f"integral {name}"] = float(Bridge().observe(part))  # pyo.value can take minutes
    money = max(flows["revenue"], flows["procurement"], flows["ordering"])
    for played, size in ((quantities, answer.lot_size), (flows, money)):
        for name in played.keys() - edited:
            expected = approx(played[name], rel=1e-5, abs=1e-6 * size)
            assert found[name] == expected, f"{name}: {found[name]}, against {played[name]}"


RELATIONS = [
    nothing_fails,
    a_table_agrees,
    shadow_prices_match_a_second_solve,
    the_duals_make_the_written_model_stationary,
    saying_it_again_changes_nothing,
    money_units_change_nothing,
    infinity_is_the_limit_of_a_high_rate,
    no_narrower_range_earns_more,
    another_solver_agrees_or_fails,
    a_simulation_agrees,
]
