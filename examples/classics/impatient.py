"""After Abad (1996), and Chang and Dye (1999): the longer the wait, the fewer customers stay."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.impatience = pyo.Param(initialize=3, mutable=True, doc="1/year")
    m.backlog_law = lambda wait: 1 / (1 + wait * m.impatience)
