"""The cost of holding a unit rises with its age, and steps up when it moves to rented space."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.rise = pyo.Param(initialize=10, mutable=True)
    m.move_age = pyo.Param(initialize=0.1, mutable=True)
    m.rent = pyo.Param(initialize=4, mutable=True)
    m.rent_at = lambda age: pyo.Expr_if(age > m.move_age, m.rent, 0)
    m.holding_law = lambda age: (1 + m.rise * age) * m.holding_cost + m.rent_at(age)
