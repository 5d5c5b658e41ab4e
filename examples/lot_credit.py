"""Lots of 120 units or more earn 120 days of credit, others 10. Decide credit_period."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    days = pyo.Expr_if(m.lot_size >= 120, 120, 10)
    m.credit_offered = pyo.Constraint(expr=m.credit_period <= days / 365)
