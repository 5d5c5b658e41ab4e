"""The script that a researcher would write. It uses nothing of acc-epq.

For each row it builds three Pyomo models from the textbook closed forms, and runs IPOPT once on
each, from one start and with default options. It scales nothing and checks nothing.
"""

import csv
import math
import sys
from pathlib import Path
from typing import Any

import casadi as ca
import pyomo.environ as pyo
from pyomo.environ import exp, log

OPTIONS = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
OPTIONS |= {"show_eval_warnings": False, "calc_lam_p": False}


def build(s: dict[str, float], pays_for_lot: bool, case: int) -> pyo.ConcreteModel:
    """One case of the paper's model."""
    P, c, r = s["production_rate"], s["unit_cost"], s["discount_rate"]
    theta, lead, mu = s["deterioration_rate"], s["advance_lead_time"], s["credit_period"]
    alpha = s["advance_fraction"] * (1 - s.get("advance_discount", 0))
    beta, tau = s["cash_fraction"], s["credit_fraction"]

    m = pyo.ConcreteModel()
    p = m.p = pyo.Var(bounds=(max(c, s.get("min_price", 0)), s.get("max_price", math.inf)))
    T = m.T = pyo.Var(bounds=(s.get("min_cycle_time", 1e-6), s.get("max_cycle_time", 10)))
    p.set_value(c + 1 / s["price_sensitivity"], skip_validation=True)
    T.set_value(0.2, skip_validation=True)
    D = s["market_size"] * exp(-s["price_sensitivity"] * p)
    tp = log(1 + D / P * (exp(theta * T) - 1)) / theta

    def pv(start: Any, end: Any) -> Any:
        return (exp(-r * start) - exp(-r * end)) / r

    def ramp(start: Any, end: Any) -> Any:
        return ((end - start) * exp(-r * start) - pv(start, end)) / r

    def owed(since: Any) -> Any:
        return T * pv(since, tp) + ramp(tp, T)

    m.limits = pyo.ConstraintList()
    m.limits.add(D <= P)
    if "max_lot_size" in s:
        m.limits.add(P * tp <= s["max_lot_size"])
    if case == 1:
        m.limits.add(mu <= tp)
        charged, earned = owed(mu), 0
    elif case == 2:
        m.limits.add(tp <= mu)
        m.limits.add(mu <= T)
        charged, earned = ramp(mu, T), ramp(tp, mu)
    else:
        m.limits.add(mu >= T)
        charged, earned = 0, ramp(tp, T) + T * pv(T, mu)

    S = (P * pv(0, tp) - D * pv(0, T)) / (theta + r)
    terms = alpha * exp(r * lead) + beta + tau * exp(-r * mu)
    costs = s["order_cost"] * exp(r * lead) + s["holding_cost"] * S
    costs += c * (P * tp if pays_for_lot else S) * terms
    costs += c * D * s["interest_charged"] * (alpha * owed(-lead) + beta * owed(0) + tau * charged)
    income = p * D * (pv(0, T) + tau * s["interest_earned"] * earned)
    m.profit = pyo.Objective(expr=(income - costs) / T, sense=pyo.maximize)
    return m


def solve(m: pyo.ConcreteModel) -> tuple[float, ...]:
    """Profit, price and cycle time, by casadi's IPOPT. Profit is −inf without success."""
    x = ca.SX.sym("x", 2)
    made = {id(m.p): x[0], id(m.T): x[1]}

    def convert(node: Any) -> Any:
        if not pyo.is_potentially_variable(node):
            return pyo.value(node)
        if id(node) not in made:
            args = [convert(arg) for arg in node.args]
            is_call = node.getname() in ("exp", "log")
            apply = getattr(ca, node.getname()) if is_call else node._apply_operation
            made[id(node)] = apply(*args) if is_call else apply(args)
        return made[id(node)]

    sides = [row.expr.args for row in m.limits.values()]
    slacks = ca.vertcat(*(convert(right) - convert(left) for left, right in sides))
    ipopt = ca.nlpsol("case", "ipopt", {"x": x, "f": -convert(m.profit.expr), "g": slacks}, OPTIONS)
    lower, upper = [m.p.lb, m.T.lb], [m.p.ub or math.inf, m.T.ub]
    answer = ipopt(x0=[m.p.value, m.T.value], lbx=lower, ubx=upper, lbg=0)
    profit = -float(answer["f"]) if ipopt.stats()["success"] else -math.inf
    return profit, *answer["x"].elements()


def main(table: str, output: str) -> None:
    """Solve a clean CSV table into another."""
    with Path(table).open(newline="") as source, Path(output).open("w", newline="") as target:
        writer = csv.writer(target)
        writer.writerow(["profit", "price", "cycle_time"])
        for row in csv.DictReader(source):
            pays_for_lot = row.pop("procurement") == "lot"
            inputs = {name: float(text) for name, text in row.items() if text and name != "name"}
            try:
                writer.writerow(max(solve(build(inputs, pays_for_lot, n)) for n in (1, 2, 3)))
            except (ZeroDivisionError, RuntimeError):  # a rate of zero; bounds that cross
                writer.writerow([math.nan] * 3)


if __name__ == "__main__":
    main(*sys.argv[1:])
