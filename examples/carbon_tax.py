"""A tax on the emissions of making and of chilling the goods."""

import pyomo.environ as pyo


def extend(m: pyo.Block) -> None:
    m.tax_per_kg = pyo.Param(initialize=0.08, mutable=True)
    kg_per_cycle = 12 * m.lot_size + 30 * m.physical_stock_years
    m.carbon_tax = pyo.Expression(expr=m.tax_per_kg * kg_per_cycle / m.cycle_time)
    m.profit -= m.carbon_tax  # profit is money a year
