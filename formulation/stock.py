"""Demand, production time and stock (Eqs. 1–7)."""

from typing import NamedTuple

from pyomo.core import Expression, exp
from pyomo.core.base.block import BlockData

from .given_demand import has_given_demand
from .integrals import Expr, Integrals

SALES = ("units_sold", "fill_rate")
"""No other expression uses these two, so an extension may take their names for its own parts."""
_OF_STOCK = ("production_time", "lot_size", "peak_stock", "physical_stock_years", "stock_years")
FLOWS_UNDER_LAWS = ("revenue", "holding", "advance_interest", "credit_interest", "interest_income")
_REPLACEABLE = (*_OF_STOCK, "units_spoiled", *SALES, "opening_demand", *FLOWS_UNDER_LAWS)
"""The expressions whose closed forms a law of age may make untrue."""


class Cycle(NamedTuple):
    """When a cycle holds stock. In the paper that is all of it: Cycle(T, T, T)."""

    sold_out: Expr
    """t_s, when stock runs out."""
    span: Expr
    """For how long stock is held."""
    years_sold: Expr
    """Units sold in a cycle, divided by D."""
    is_instant: bool = False
    """Whether the lot arrives at once: P is infinite, and t_p = t_b = 0."""
    cleared: Expr = 0
    """t_b, when stock starts to build."""
    waited: Expr = 0
    """The units that customers wait for."""
    waited_pv: Expr = 0
    """The same, each discounted from when it is handed over."""


def define(m: BlockData, name: str, expr: Expr, doc: str) -> Expr:
    """Add a named Expression, and return it."""
    m.add_component(name, Expression(expr=expr, doc=doc))
    return m.component(name)


def make_closed_forms_replaceable(m: BlockData) -> None:
    """Move each closed form that laws may replace into `m.derived_forms`.

    What an extension builds on the expression's `.expr` then follows the laws too.
    """
    m.derived_forms = Expression([name for name in _REPLACEABLE if hasattr(m, name)])
    for name, inner in m.derived_forms.items():
        inner.set_value(m.component(name).expr)
        m.component(name).set_value(inner)


def replace_closed_form(m: BlockData, name: str, expr: Expr) -> None:
    """Put what the laws give in place of a closed form."""
    m.derived_forms[name] = expr


def add_demand(m: BlockData) -> None:
    """D = a·e^(−λp)."""
    share = 1 if has_given_demand(m) else exp(-m.price_sensitivity * m.price)
    demand = m.market_size * share
    define(m, "demand", demand, "D, units a year (assumption a, used from Eq. 1)")


def add_stock(m: BlockData, cycle: Cycle, integrals: Integrals) -> None:
    """Stock builds at P − D until t_p, falls at D, and decays at θ throughout."""
    D, P, T = m.demand, m.production_rate, cycle.span
    start = cycle.cleared

    if cycle.is_instant:
        building = 0
        supply = peak = integrals.stock(-D, -T)
        define(m, "production_time", 0, "t_p, years: the lot arrives at once")
        define(m, "lot_size", peak + cycle.waited, "Q, units")
    else:
        stop = start + integrals.production_time(D / P, T)
        define(m, "production_time", stop, "t_p, years (Eq. 7)")
        define(m, "lot_size", P * m.production_time, "Q = P·t_p, units (from Eq. 7)")
        building = m.production_time - start
        supply = P
        peak = integrals.stock(P - D, building)
    define(m, "peak_stock", peak, "The highest stock, I(t_p), units (Eq. 3)")
    held = integrals.held(supply, D, building, T)
    define(m, "physical_stock_years", held, "∫I, not discounted")
    spoiled = m.deterioration_rate * m.physical_stock_years
    define(m, "units_spoiled", spoiled, "Q − D·T, units (from Eqs. 1, 4)")
    S = integrals.discounted(integrals.pv_stock(supply, D, building, T), start)
    define(m, "stock_years", S, "S = PV[I; 0, T] (Eqs. 11, 13)")
    define(m, "units_sold", D * cycle.years_sold, "D·T less any lost sales, units a cycle")
    define(m, "fill_rate", cycle.years_sold / m.cycle_time, "The share of demand that is sold")
