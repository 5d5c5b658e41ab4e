"""Every unit costs 3% less from lots of 120 units, and 5% less from 200."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    share = pyo.Expr_if(m.lot_size >= 200, 0.95, pyo.Expr_if(m.lot_size >= 120, 0.97, 1))
    m.invoice = share * m.invoice.expr
