"""Demand has a constant elasticity of −2.5, and is 700 a year at a price of 20."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.demand = 700 * (m.price / 20) ** -2.5
