"""Buyers turn away as the goods age, and none is left by the expiry date."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.expiry = pyo.Param(initialize=0.5, mutable=True)
    m.demand_law = lambda age, stock: m.demand * (m.expiry - age) / m.expiry
    m.decay_law = lambda age: 1 / (1 + m.expiry - age)
