"""A share of all that is made is scrapped at once. The lot counts the good units."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.scrap_share = pyo.Param(initialize=0.05, mutable=True)
    m.production_rate = m.production_rate * (1 - m.scrap_share)
    m.unit_cost = m.unit_cost / (1 - m.scrap_share)
    m.units_scrapped = pyo.Expression(expr=m.lot_size * m.scrap_share / (1 - m.scrap_share))
