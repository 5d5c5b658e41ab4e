"""Demand falls in a straight line, to zero at a price of 50."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.demand = m.market_size * (1 - m.price / 50)
