"""The paper's equations, each written once, in its symbols and with its numbers."""

from pyomo.core import Constraint, Expression, exp
from pyomo.core.base.block import BlockData

from .integrals import Expr, Integrals

CASES = {1: "μ ≤ t_p", 2: "t_p ≤ μ ≤ T", 3: "T ≤ μ"}
CASE_CONSTRAINTS = (
    "credit_ends_in_production",
    "credit_outlasts_production",
    "credit_ends_in_cycle",
    "credit_outlasts_cycle",
)
CASH_FLOWS = {
    "revenue": 1,
    "ordering": -1,
    "procurement": -1,
    "holding": -1,
    "interest_cost": -1,
    "interest_income": 1,
}
"""Each cash flow's name on the model, and its sign in profit."""


def add_equations(m: BlockData, case: int, procurement: str, integrals: Integrals) -> None:
    """Declare the quantities, cash flows and profit of one case."""

    def define(name: str, expr: Expr, doc: str) -> Expr:
        m.add_component(name, Expression(expr=expr, doc=doc))
        return m.component(name)

    p, T = m.price, m.cycle_time
    a, lam, P = m.market_size, m.price_sensitivity, m.production_rate
    c, h, r = m.unit_cost, m.holding_cost, m.discount_rate
    Ic, Ie = m.interest_charged, m.interest_earned
    alpha = m.advance_fraction * (1 - m.advance_discount)
    beta, tau = m.cash_fraction, m.credit_fraction
    lead, mu = m.advance_lead_time, m.credit_period
    pv, ramp = integrals.pv, integrals.pv_ramp  # PV[1; x, y] and PV[y − t; x, y]

    D = define("demand", a * exp(-lam * p), "D, units a year (assumption a, used from Eq. 1)")
    tp = define("production_time", integrals.production_time(D / P, T), "t_p, years (Eq. 7)")
    Q = define("lot_size", P * tp, "Q = P·t_p, units (from Eq. 7)")
    define("peak_stock", integrals.stock(P - D, tp), "I(t_p), units (Eq. 3)")
    define("units_spoiled", integrals.spoiled(P, D, tp, T), "Q − D·T, units (from Eqs. 1, 4)")
    S = define("stock_years", integrals.pv_stock(P, D, tp, T), "S = PV[I; 0, T] (Eqs. 11, 13)")

    define("revenue", p * D * pv(0, T), "SR, present value a cycle (Eq. 9)")
    define("ordering", m.order_cost * exp(r * lead), "OC, present value a cycle (Eq. 8)")
    A = define("invoice", c * (S if procurement == "paper" else Q), "A = c·S (Eq. 10), or c·Q")
    terms = alpha * exp(r * lead) + beta + tau * exp(-r * mu)
    define("procurement", A * terms, "PC, present value a cycle (Eq. 12)")
    define("holding", h * S, "HC, present value a cycle (Eq. 13)")

    owed = T * (alpha * pv(-lead, tp) + beta * pv(0, tp)) + (alpha + beta) * ramp(tp, T)
    IC_a = define("advance_interest", c * D * Ic * owed, "IC_a, on advance and cash (Eq. 14)")
    if case == 1:
        charged, earned = T * pv(mu, tp) + ramp(tp, T), 0
        charged_eq, earned_eq, profit_eq = "Eq. 15", "none in Eq. 16", "Eq. 17"
    elif case == 2:
        charged, earned = ramp(mu, T), ramp(tp, mu)
        charged_eq, earned_eq, profit_eq = "Eq. 18", "Eq. 19", "Eq. 21"
    else:
        charged, earned = 0, ramp(tp, T) + T * pv(T, mu)
        charged_eq, earned_eq, profit_eq = "none in Eq. 23", "Eq. 22", "Eq. 24"
    IC = define("credit_interest", tau * c * D * Ic * charged, f"IC_{case} ({charged_eq})")
    define("interest_cost", IC_a + IC, f"IC_a + IC_{case} (Eq. 14; {charged_eq})")
    define("interest_income", tau * p * D * Ie * earned, f"IE_{case} ({earned_eq})")

    net = sum(sign * m.component(name) for name, sign in CASH_FLOWS.items())
    base = define("base_profit", net / T, f"Π_{case}, money a year ({profit_eq})")
    profit = define("profit", base, f"Π_{case} ({profit_eq}) plus what extensions add")
    define(
        "profit_if_lot_paid",
        profit + (A - c * Q) * terms / T,
        "Π with A = c·Q in place of Eq. 10, money a year",
    )


def add_case_constraints(m: BlockData, case: int) -> None:
    """Declare the inequalities under which a case's equations hold."""
    mu, tp, T = m.credit_period, m.production_time, m.cycle_time
    if case == 1:
        m.credit_ends_in_production = Constraint(expr=mu <= tp, doc="μ ≤ t_p (Eq. 25)")
    elif case == 2:
        m.credit_outlasts_production = Constraint(expr=tp <= mu, doc="t_p ≤ μ (Eq. 25)")
        m.credit_ends_in_cycle = Constraint(expr=mu <= T, doc="μ ≤ T (Eq. 25)")
    else:
        m.credit_outlasts_cycle = Constraint(expr=mu >= T, doc="T ≤ μ (Eq. 25)")
