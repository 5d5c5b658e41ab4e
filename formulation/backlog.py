"""Shortages. A cycle opens with one, on [−w, 0]; production starts at 0 and clears it at t_b.

t_b = b·D·w/(P − D) is 0/0 where demand meets capacity, and the optimum often lies there. So the
solver moves the share of the cycle that has a backlog, (w + t_b)/T, and both times follow from it.
"""

from pyomo.core import Constraint, Var, value
from pyomo.core.base.block import BlockData

from .decisions import mark_defined
from .integrals import Integrals
from .stock import Cycle, define


def add_backlog(m: BlockData, integrals: Integrals) -> Cycle:
    """Declare the stockout time and what shortages cost. Returns when stock is held."""
    D, P, T, s = m.demand, m.production_rate, m.cycle_time, m.backorder_cost
    b, pi = getattr(m, "backlog_fraction", 1), getattr(m, "lost_sale_cost", 0)

    # Stock is held for an instant at least, since u^k has no derivative at age 0.
    m.backlog_share = Var(bounds=(0, 1 - 1e-12), initialize=0.2, doc="(w + t_b)/T")
    waiting = m.backlog_share * T / (P - (1 - b) * D)
    m.stockout_time = w = Var(initialize=value(waiting * (P - D)), doc="w, years (decision)")
    m.stockout_defined = Constraint(expr=w == waiting * (P - D), doc="b·D·w = (P − D)·t_b")
    mark_defined(m, w, m.stockout_defined)
    tb = define(m, "backlog_time", waiting * b * D, "t_b, when the backlog is cleared, years")

    pv, ramp = integrals.pv, integrals.pv_ramp
    backlog = b * D * (w * pv(-w, 0) - ramp(-w, 0)) + (P - D) * ramp(0, tb)
    cost = s * backlog + pi * (1 - b) * D * pv(-w, 0)
    define(m, "shortage", integrals.discounted(cost, w), "Present value a cycle")
    span = (1 - m.backlog_share) * T
    return Cycle(tb + span, span, T - (1 - b) * w, tb)  # T − w would cancel where t_s is tiny
