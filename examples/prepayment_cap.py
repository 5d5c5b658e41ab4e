"""At most 150 can be paid in advance for one lot."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    share = m.advance_fraction * (1 - m.advance_discount)
    m.prepayment_cap = pyo.Constraint(expr=share * m.unit_cost * m.lot_size <= 150)
