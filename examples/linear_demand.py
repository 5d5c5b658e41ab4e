"""Demand falls in a straight line, to zero at a price of 50."""


def extend(m):
    m.demand = m.market_size * (1 - m.price / 50)
