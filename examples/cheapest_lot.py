"""Produce even at a loss. The true profit is `expressions["true_profit"]`."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.true_profit = pyo.Expression(expr=m.profit.expr)
    m.profit += 1_000_000  # more than any loss
