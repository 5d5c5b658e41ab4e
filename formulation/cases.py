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
    """Money for `years` of demand comes in from `first` to `last`: in the paper T, t_p and T."""

    years: Expr
    first: Expr
    last: Expr


class Credit(NamedTuple):
    """Interest charged over τ·c·D·Ic and earned over τ·p·D·Ie, and where the paper has them."""

    charged: Expr
    earned: Expr
    charged_in: str
    earned_in: str
    profit_in: str


def add_case(m: BlockData, case: int, receipts: Receipts, integrals: Integrals) -> Credit:
    """Declare the inequalities under which a case holds (Eq. 25), and return its interest."""
    mu, (T, tp, end) = m.credit_period, receipts
    pv, ramp = integrals.pv, integrals.pv_ramp  # PV[1; x, y] and PV[y − t; x, y]
    if case == 1:
        m.credit_ends_in_production = Constraint(expr=mu <= tp, doc="μ ≤ t_p (Eq. 25)")
        return Credit(T * pv(mu, tp) + ramp(tp, end), 0, "Eq. 15", "none in Eq. 16", "Eq. 17")
    if case == 2:
        m.credit_outlasts_production = Constraint(expr=tp <= mu, doc="t_p ≤ μ (Eq. 25)")
        m.credit_ends_in_cycle = Constraint(expr=mu <= end, doc="μ ≤ T (Eq. 25)")
        return Credit(ramp(mu, end), ramp(tp, mu), "Eq. 18", "Eq. 19", "Eq. 21")
    m.credit_outlasts_cycle = Constraint(expr=end <= mu, doc="T ≤ μ (Eq. 25)")
    return Credit(0, ramp(tp, end) + T * pv(end, mu), "none in Eq. 23", "Eq. 22", "Eq. 24")
