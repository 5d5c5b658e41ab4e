"""Non-instantaneous deterioration: decay sets in at an age."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.fresh_age = pyo.Param(initialize=0.05, mutable=True)
    m.late_rate = pyo.Param(initialize=2, mutable=True)
    m.decay_law = lambda age: pyo.Expr_if(age > m.fresh_age, m.late_rate, 0)
