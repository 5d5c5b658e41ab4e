"""The cash flows of a cycle, and annual profit (Eqs. 8–24).

Customers pay N after they get the goods, and a cycle opens w before production. The paper has
N = w = 0, and no backlog to clear.
"""

from pyomo.core import exp
from pyomo.core.base.block import BlockData

from .cases import Receipts, add_case
from .given_demand import has_revenue
from .integrals import Expr, Integrals
from .scenario import Scenario
from .stock import Cycle, define

CASH_FLOWS = {
    "revenue": 1,
    "ordering": -1,
    "procurement": -1,
    "holding": -1,
    "interest_cost": -1,
    "interest_income": 1,
    "shortage": -1,
}
"""Each cash flow's name on the model, and its sign in profit."""


def add_cash_flows(
    m: BlockData, case: int, scenario: Scenario, cycle: Cycle, integrals: Integrals
) -> None:
    """Declare each cash flow as a present value for one cycle, and the profit that they leave."""
    N = getattr(m, "customer_credit_period", 0)
    w = getattr(m, "stockout_time", 0)

    def flow(name: str, expr: Expr, doc: str) -> Expr:
        """Declare a value at the start of production, discounted to the start of the cycle."""
        return define(m, name, integrals.discounted(expr, w), doc)

    # The paper's symbols
    p, D, Q, S = m.price, m.demand, m.lot_size, m.stock_years
    c, h, r = m.unit_cost, m.holding_cost, m.discount_rate
    Ic, Ie = m.interest_charged, m.interest_earned
    alpha = m.advance_fraction * (1 - m.advance_discount)
    beta, tau = m.cash_fraction, m.credit_fraction
    lead, mu = m.advance_lead_time, m.credit_period
    pv = integrals.pv  # PV[1; x, y]
    ramp = integrals.pv_ramp  # PV[y − t; x, y]

    sales = D * pv(0, cycle.sold_out) + cycle.waited_pv
    SR = p * integrals.discounted(sales, N) if has_revenue(m) else 0
    flow("revenue", SR, "SR, present value a cycle (Eq. 9)")
    flow("ordering", m.order_cost * exp(r * lead), "OC, present value a cycle (Eq. 8)")
    pays_for_the_lot = scenario.procurement == "lot"
    A = define(m, "invoice", c * (Q if pays_for_the_lot else S), "A = c·S (Eq. 10), or c·Q")
    terms = integrals.discounted(alpha * exp(r * lead) + beta + tau * exp(-r * mu), w)
    define(m, "procurement", A * terms, "PC, present value a cycle (Eq. 12)")
    flow("holding", h * S, "HC, present value a cycle (Eq. 13)")

    T = cycle.years_sold
    tp = m.production_time + N
    end = cycle.sold_out + N
    owed = T * (alpha * pv(-lead, tp) + beta * pv(0, tp)) + (alpha + beta) * ramp(tp, end)
    IC_a = flow("advance_interest", c * D * Ic * owed, "IC_a, on advance and cash (Eq. 14)")
    credit = add_case(m, case, Receipts(T, m.production_time, cycle.sold_out, N), integrals)
    charged = tau * c * D * Ic * credit.charged
    IC = flow("credit_interest", charged, f"IC_{case} ({credit.charged_in})")
    define(m, "interest_cost", IC_a + IC, f"IC_a + IC_{case} (Eq. 14; {credit.charged_in})")
    flow("interest_income", tau * p * D * Ie * credit.earned, f"IE_{case} ({credit.earned_in})")

    years = m.cycle_time
    if scenario.annualisation == "annuity":
        years = define(m, "annuity_factor", pv(0, years), "PV[1; 0, T], years")
    net = sum(sign * getattr(m, name, 0) for name, sign in CASH_FLOWS.items())
    base = define(m, "base_profit", net / years, f"Π_{case}, money a year ({credit.profit_in})")
    profit = define(m, "profit", base, f"Π_{case} ({credit.profit_in}) plus what extensions add")
    paid = profit if pays_for_the_lot else profit + (A - c * Q) * terms / years
    define(m, "profit_if_lot_paid", paid, "Π with A = c·Q in place of Eq. 10, money a year")
