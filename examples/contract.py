"""Customers must get 850 units a year. Sales lost in a shortage do not count."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.contract = pyo.Constraint(expr=m.units_sold / m.cycle_time >= 850)
