"""At most 0.1% of each lot may spoil."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.spoilage_cap = pyo.Constraint(expr=m.units_spoiled / m.lot_size <= 0.001)
