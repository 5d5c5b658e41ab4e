"""Goods decay at the rate 1/(1 + m − age), and expire at the age m."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.expiry = pyo.Param(initialize=0.5, mutable=True)
    m.decay_law = lambda age: 1 / (1 + m.expiry - age)
    m.sold_before_expiry = pyo.Constraint(expr=m.cycle_time <= m.expiry)
