"""Shortages. A cycle opens with one, on [−w, 0]; production starts at 0 and clears it at t_b.

t_b = b·D·w/(P − D) is 0/0 where demand meets capacity, and the optimum often lies there. So the
solver moves the share of the cycle that has a backlog, (w + t_b)/T, and both times follow from it.
"""

from pyomo.core import Constraint, Var, value
from pyomo.core.base.block import BlockData

from .decisions import mark_defined
from .integrals import Integrals
from .stock import Cycle, define


def add_backlog(m: BlockData, integrals: Integrals, is_instant: bool) -> Cycle:
    """Declare the stockout time and what shortages cost. Returns when stock is held."""
    P, T, s = m.production_rate, m.cycle_time, m.backorder_cost
    b, pi = getattr(m, "backlog_fraction", 1), getattr(m, "lost_sale_cost", 0)
    D = define(m, "opening_demand", m.demand, "Demand during a shortage, units a year")
    load = 0 if is_instant else D / P

    # Stock is held for an instant at least, since u^k has no derivative at age 0.
    m.backlog_share = Var(bounds=(0, 1 - 1e-12), initialize=0.2, doc="(w + t_b)/T")
    waiting = m.backlog_share * T / (1 - (1 - b) * load)
    m.stockout_time = w = Var(initialize=value(waiting * (1 - load)), doc="w, years (decision)")
    m.stockout_defined = Constraint(expr=w == waiting * (1 - load), doc="b·D·w = (P − D)·t_b")
    mark_defined(m, w, m.stockout_defined)
    tb = define(m, "backlog_time", waiting * b * load, "t_b, when the backlog is cleared, years")

    pv, ramp, waited = integrals.pv, integrals.pv_ramp, b * D * w
    clearing = 0 if is_instant else (P - D) * ramp(0, tb)
    cost = s * (b * D * (w * pv(-w, 0) - ramp(-w, 0)) + clearing) + pi * (1 - b) * D * pv(-w, 0)
    define(m, "shortage", integrals.discounted(cost, w), "Present value a cycle")
    span, waited_pv = (1 - m.backlog_share) * T, waited if is_instant else (P - D) * pv(0, tb)
    sold_out = tb + span  # T − w would cancel where this is tiny
    return Cycle(sold_out, span, T - (1 - b) * w, is_instant, tb, waited, waited_pv)
