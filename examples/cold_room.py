"""The cold room holds 25 units."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.cold_room = pyo.Constraint(expr=m.peak_stock <= 25)
