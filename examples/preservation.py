"""Goods decay at 2 a year, and each halving of that costs 60 a year. Decide deterioration_rate."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    halvings = pyo.log(2 / m.deterioration_rate) / pyo.log(2)
    m.preservation = pyo.Expression(expr=60 * halvings)
    m.profit -= m.preservation
