"""After Chung and Huang (2003): takings earn until credit ends, and then stock bears interest."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    due = m.credit_period
    banked = m.integral(lambda t, stock, sales: (due - t) * sales, end=due)
    financed = m.integral(lambda t, stock, sales: stock, start=due)
    m.interest_income = m.interest_earned * m.price * banked
    m.interest_cost = m.interest_charged * m.unit_cost * financed
