"""The three cases side by side: when each holds, and the interest on the credit part."""

from typing import NamedTuple

from pyomo.core import Constraint
from pyomo.core.base.block import BlockData

from .integrals import Expr, Integrals

CASES = {1: "μ ≤ t_p", 2: "t_p ≤ μ ≤ T", 3: "T ≤ μ"}
CASE_CONSTRAINTS = (
    "credit_ends_in_production",
    "credit_outlasts_production",
    "credit_ends_in_cycle",
    "credit_outlasts_cycle",
)


class Receipts(NamedTuple):
    """Money for `years` of demand comes in from `first` to `last`, each `delay` later.

    In the paper these are T, t_p, T and 0.
    """

    years: Expr
    first: Expr
    last: Expr
    delay: Expr


class Credit(NamedTuple):
    """Interest charged over τ·c·D·Ic and earned over τ·p·D·Ie, and where the paper has them."""

    charged: Expr
    earned: Expr
    charged_in: str
    earned_in: str
    profit_in: str


def add_case(m: BlockData, case: int, receipts: Receipts, integrals: Integrals) -> Credit:
    """Declare the inequalities under which a case holds (Eq. 25), and return its interest."""
    T, first, last, N = receipts
    mu = m.credit_period
    # With N on the side of μ, a case that μ = N leaves empty is empty by more than rounding.
    due = mu - N
    tp = first + N
    end = last + N
    pv = integrals.pv  # PV[1; x, y]
    ramp = integrals.pv_ramp  # PV[y − t; x, y]
    if case == 1:
        m.credit_ends_in_production = Constraint(expr=due <= first, doc="μ ≤ t_p (Eq. 25)")
        return Credit(T * pv(mu, tp) + ramp(tp, end), 0, "Eq. 15", "none in Eq. 16", "Eq. 17")
    if case == 2:
        m.credit_outlasts_production = Constraint(expr=first <= due, doc="t_p ≤ μ (Eq. 25)")
        m.credit_ends_in_cycle = Constraint(expr=due <= last, doc="μ ≤ T (Eq. 25)")
        return Credit(ramp(mu, end), ramp(tp, mu), "Eq. 18", "Eq. 19", "Eq. 21")
    m.credit_outlasts_cycle = Constraint(expr=last <= due, doc="T ≤ μ (Eq. 25)")
    return Credit(0, ramp(tp, end) + T * pv(end, mu), "none in Eq. 23", "Eq. 22", "Eq. 24")
