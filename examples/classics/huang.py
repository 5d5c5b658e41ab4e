"""After Huang (2003): customers who buy before a fixed day of the cycle pay on that day."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.due = pyo.Param(initialize=20 / 365, mutable=True)
    mu = m.credit_period
    banked = m.integral(lambda t, _, sales: (mu - pyo.Expr_if(t > m.due, t, m.due)) * sales, end=mu)
    m.interest_income = m.interest_earned * m.price * banked
    m.interest_cost = m.interest_charged * m.unit_cost * m.integral(lambda t, stock, _: stock, mu)
