"""From an age on the goods sell at a discount, and demand answers to the lower price."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.markdown_age = pyo.Param(initialize=0.05, mutable=True)
    m.markdown = pyo.Param(initialize=0.1, mutable=True)
    m.price_law = lambda age: m.price * (1 - pyo.Expr_if(age > m.markdown_age, m.markdown, 0))
    m.cut = lambda age: m.price - m.price_law(age)
    m.demand_law = lambda age, stock: m.demand * pyo.exp(m.price_sensitivity * m.cut(age))
