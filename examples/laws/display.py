"""Each unit on show adds to the demand for a year."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.display_effect = pyo.Param(initialize=0.05, mutable=True)
    m.demand_law = lambda age, stock: m.display_effect * stock + m.demand
