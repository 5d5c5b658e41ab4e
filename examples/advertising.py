"""Advertising lifts demand, by 10% for the first 400 a year."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.spend = pyo.Var(bounds=(0, 5000))
    m.demand = m.demand.expr * (1 + 0.1 * pyo.log(1 + m.spend / 400) / pyo.log(2))
    m.advertising = pyo.Expression(expr=m.spend)
    m.profit -= m.advertising
