"""Buyers mind the price more as the goods age. When should it be cut by a tenth?"""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.markdown_age = pyo.Var(bounds=(0, 1))
    m.fussiness = pyo.Param(initialize=3, mutable=True)
    m.price_law = lambda age: m.price * pyo.Expr_if(age > m.markdown_age, 0.9, 1)
    m.slope = lambda age: m.price_sensitivity * (1 + m.fussiness * age)
    m.demand_law = lambda age, stock: m.market_size * pyo.exp(-m.slope(age) * m.price_law(age))
