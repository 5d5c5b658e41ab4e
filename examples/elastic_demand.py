"""Demand has a constant elasticity of −2.5, and is 700 a year at a price of 20."""


def extend(m):
    m.demand = 700 * (m.price / 20) ** -2.5
