"""After Hartley (1976): the overflow is in rented space. The lot arrives at once, and keeps."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.room = pyo.Param(initialize=200, mutable=True, doc="Units that our own store holds")
    m.rent = pyo.Param(initialize=3, mutable=True, doc="Added to holding_cost in rented space")
    vacated = m.cycle_time - m.room / m.demand
    m.holding += m.rent * m.integral(lambda t, stock, sales: stock - m.room, end=vacated)
