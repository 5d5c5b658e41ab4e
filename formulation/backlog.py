"""Shortages. A cycle opens with one, on [−w, 0]; production starts at 0 and clears it at t_b.

t_b = b·D·w/(P − D) is 0/0 where demand meets capacity, and the optimum often lies there. So the
solver moves the share of the cycle that has a backlog, (w + t_b)/T, and both times follow from it.
"""

from pyomo.core import Constraint, Expression, Var, value
from pyomo.core.base.block import BlockData

from .decisions import mark_defined
from .integrals import Integrals
from .stock import Cycle, define

MOST_BACKLOG = 1 - 1e-12
"""Stock is held for an instant at least, since u^k has no derivative at age 0."""


def add_backlog(m: BlockData, integrals: Integrals, is_instant: bool, is_extended: bool) -> Cycle:
    """Declare the stockout time and what shortages cost. Returns when stock is held."""
    P, T, s = m.production_rate, m.cycle_time, m.backorder_cost
    b = getattr(m, "backlog_fraction", 1)
    pi = getattr(m, "lost_sale_cost", 0)
    D = define(m, "opening_demand", m.demand, "Demand during a shortage, units a year")
    load = 0 if is_instant else D / P
    pv = integrals.pv  # PV[1; x, y]
    ramp = integrals.pv_ramp  # PV[y − t; x, y]

    m.backlog_share = Var(bounds=(0, MOST_BACKLOG), initialize=0.2, doc="(w + t_b)/T")
    m.stockout_time = w = Var(doc="w, years (decision)")
    # The share who wait; and over D, the present values of the backlog and of the lost sales.
    terms = {
        "fraction": b,
        "waited": b * (w * pv(-w, 0) - ramp(-w, 0)),
        "lost": (1 - b) * pv(-w, 0),
    }
    if is_extended:
        doc = "What m.backlog_law replaces"
        m.backlog_terms = terms = Expression(list(terms), initialize=terms, doc=doc)
    b = terms["fraction"]
    waiting = m.backlog_share * T / (1 - (1 - b) * load)  # w + t_b/b
    w.set_value(value(waiting * (1 - load)))
    m.stockout_defined = Constraint(expr=w == waiting * (1 - load), doc="b·D·w = (P − D)·t_b")
    mark_defined(m, w, m.stockout_defined)
    tb = define(m, "backlog_time", waiting * b * load, "t_b, when the backlog is cleared, years")

    while_clearing = 0 if is_instant else (P - D) * ramp(0, tb)
    cost = s * (D * terms["waited"] + while_clearing) + pi * D * terms["lost"]
    define(m, "shortage", integrals.discounted(cost, w), "Present value a cycle")

    span = (1 - m.backlog_share) * T
    waited = b * D * w
    return Cycle(
        sold_out=tb + span,  # T − w would cancel where this is tiny
        span=span,
        years_sold=T - (1 - b) * w,
        is_instant=is_instant,
        cleared=tb,
        waited=waited,
        waited_pv=waited if is_instant else (P - D) * pv(0, tb),
    )
