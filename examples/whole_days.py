"""A cycle lasts a whole number of days. Solve with bonmin, maingo or scip."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.days = pyo.Var(within=pyo.Integers, bounds=(1, 365))
    m.whole_days = pyo.Constraint(expr=365 * m.cycle_time == m.days)
