"""Demand climbs in a straight line, and levels off at an age."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.growth = pyo.Param(initialize=0.5, mutable=True)
    m.ramp_age = pyo.Param(initialize=0.1, mutable=True)
    m.climb = lambda age: m.growth * pyo.Expr_if(age >= m.ramp_age, m.ramp_age, age)
    m.demand_law = lambda age, stock: (1 + m.climb(age)) * m.demand
