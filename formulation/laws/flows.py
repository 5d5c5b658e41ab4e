"""What follows from the stock under laws: sales, cash flows and limits on demand.

With s(t) the units handed over a year and p(t) the price received, each unit is financed until its
money comes back, which is not before t_p. Under constant laws these are the paper's Eqs. 9–22.
"""

from pyomo.core import ConstraintList

from ..given_demand import has_revenue
from ..integrals import Expr, Integrals
from ..stock import replace_closed_form
from .ageing import AFTER_CREDIT, AFTER_PRODUCTION, PRODUCTION, Ageing, Point
from .error_estimates import breaches_of_demand, errors_at_opening, errors_of_laws, mass_balance
from .peak import Peak


def derive_flows(ageing: Ageing, integrals: Integrals) -> list[Expr]:
    """Replace each closed form that the laws of age make untrue. Returns the errors of that."""
    stated = ageing.laws.parts
    errors = errors_of_laws(ageing) + errors_at_opening(ageing)
    if ageing.shapes_stock:
        peak = Peak(ageing)
        _derive_stock(ageing, integrals, peak.stock)
        errors += peak.errors
    if "holding" in stated:
        _derive_holding(ageing, integrals)
    sold_from_stock = ageing.integral(ageing.demand)
    errors.append(mass_balance(ageing, sold_from_stock))
    if ageing.laws.shape_the_sales:
        sales = _Sales(ageing, integrals)
        sales.derive_income()
        if "demand" in stated:
            sales.derive_financing(sold_from_stock)
            _limit_demand(ageing)
            errors += breaches_of_demand(ageing)
    return errors


def _derive_stock(ageing: Ageing, integrals: Integrals, peak: Expr) -> None:
    m = ageing.m
    cycle = ageing.cycle

    def discounted_stock(point: Point) -> Expr:
        return integrals.discounted(point.stock, ageing.time_of(point))

    if cycle.is_instant:
        replace_closed_form(m, "lot_size", ageing.stock_at_stop + cycle.waited)
    else:
        replace_closed_form(m, "production_time", cycle.cleared + m.stop_age)
    replace_closed_form(m, "peak_stock", peak)
    replace_closed_form(m, "physical_stock_years", ageing.integral(lambda point: point.stock))
    replace_closed_form(m, "stock_years", ageing.integral(discounted_stock))
    replace_closed_form(m, "units_spoiled", ageing.integral(ageing.spoilage))


def _derive_holding(ageing: Ageing, integrals: Integrals) -> None:
    def discounted_cost(point: Point) -> Expr:
        yearly = ageing.law("holding", point.regime, point.age) * point.stock
        return integrals.discounted(yearly, ageing.time_of(point))

    w = getattr(ageing.m, "stockout_time", 0)
    cost = integrals.discounted(ageing.integral(discounted_cost), w)
    replace_closed_form(ageing.m, "holding", cost)


class _Sales:
    """The cash flows of sales. Early sales are those made before stock builds, at t_b."""

    def __init__(self, ageing: Ageing, integrals: Integrals) -> None:
        self.ageing = ageing
        self.integrals = integrals
        self.m = m = ageing.m
        self.N = getattr(m, "customer_credit_period", 0)
        self.w = getattr(m, "stockout_time", 0)
        self.early_demand: Expr = 0
        self.early_price: Expr = 0
        if hasattr(m, "opening_demand"):
            self.early_demand = m.opening_demand
            self.early_price = ageing.at_opening("price")
            replace_closed_form(m, "opening_demand", ageing.at_opening("demand"))
        self.early_units = ageing.cycle.waited + self.early_demand * ageing.cycle.cleared

    def derive_income(self) -> None:
        """Revenue and the interest earned on it (Eqs. 9, 19 and 22)."""
        cycle = self.ageing.cycle
        early_pv = cycle.waited_pv + self.integrals.pv_of(self.early_demand, 0, cycle.cleared)
        revenue = self.early_price * early_pv + self.ageing.integral(self._discounted_takings)
        if has_revenue(self.m):
            self._replace("revenue", self.integrals.discounted(revenue, self.N))
        rate = self.m.credit_fraction * self.m.interest_earned
        self._replace("interest_income", rate * self._money_years_banked())

    def derive_financing(self, sold_from_stock: Expr) -> None:
        """The units sold, and the interest charged on their cost (Eqs. 14, 15 and 18)."""
        m = self.m
        pv = self.integrals.pv
        N, mu, tp = self.N, m.credit_period, m.production_time
        alpha = m.advance_fraction * (1 - m.advance_discount)
        beta = m.cash_fraction
        rate = m.unit_cost * m.interest_charged

        sold = self.early_units + sold_from_stock
        until_stop = sold * (alpha * pv(-m.advance_lead_time, tp + N) + beta * pv(0, tp + N))
        after_stop = self._unit_years_owed(tp, AFTER_PRODUCTION)
        self._replace("advance_interest", rate * (until_stop + (alpha + beta) * after_stop))
        if m.case.value == 1:
            on_credit = sold * pv(mu, tp + N) + after_stop
            self._replace("credit_interest", rate * m.credit_fraction * on_credit)
        elif m.case.value == 2:
            on_credit = self._unit_years_owed(mu - N, AFTER_CREDIT)
            self._replace("credit_interest", rate * m.credit_fraction * on_credit)
        demanded = sold + self.early_demand * self.w - self.ageing.cycle.waited
        replace_closed_form(m, "units_sold", sold)
        replace_closed_form(m, "fill_rate", sold / demanded)

    def _replace(self, name: str, amount: Expr) -> None:
        """Replace a cash flow by an amount that is valued at the start of production."""
        replace_closed_form(self.m, name, self.integrals.discounted(amount, self.w))

    def _takings(self, point: Point) -> Expr:
        """p·s, money a year."""
        return self.ageing.law("price", point.regime, point.age) * self.ageing.demand(point)

    def _discounted_takings(self, point: Point) -> Expr:
        return self.integrals.discounted(self._takings(point), self.ageing.time_of(point))

    def _money_years_banked(self) -> Expr:
        """The present value of the takings that earn interest, times the years that they do."""
        N, mu, ts = self.N, self.m.credit_period, self.ageing.cycle.sold_out
        case = self.m.case.value
        if case == 1:
            return 0
        if case == 2:
            from_stop = self._banked_until(mu - N, AFTER_PRODUCTION)
            too_late = self._banked_until(mu - N, AFTER_CREDIT)
            return self.integrals.discounted(from_stop - too_late, N)
        while_selling = self.integrals.discounted(self._banked_until(ts, AFTER_PRODUCTION), N)
        all_takings = self.early_price * self.early_units + self.ageing.integral(self._takings)
        return while_selling + all_takings * self.integrals.pv(ts + N, mu)

    def _banked_until(self, time: Expr, phase: int) -> Expr:
        """PV[p·s·(time − t)], from the start of a phase to sell-out."""

        def banked(point: Point) -> Expr:
            years_left = time - self.ageing.cycle.cleared - point.age.years
            return self._discounted_takings(point) * years_left

        return self.ageing.integral(banked, phase)

    def _unit_years_owed(self, time: Expr, phase: int) -> Expr:
        """∫ s(t)·PV[1; time + N, t + N], from the start of a phase to sell-out."""
        ageing = self.ageing
        pv = self.integrals.pv

        def owed_from_zero(point: Point) -> Expr:
            return ageing.demand(point) * pv(0, ageing.time_of(point))

        from_zero = ageing.integral(owed_from_zero, phase)
        before_time = pv(0, time) * ageing.integral(ageing.demand, phase)
        return self.integrals.discounted(from_zero - before_time, self.N)


def _limit_demand(ageing: Ageing) -> None:
    """Demand is never negative, nor above P while production runs.

    At first only the ends of each stretch are held to that. An answer that breaks it in between
    counts as inaccurate, so it is refined, and then every point is held.
    """
    m = ageing.m
    D, P = m.demand, m.production_rate
    m.demand_law_not_negative = ConstraintList(doc="d ≥ 0 at every age")
    m.demand_law_within_capacity = ConstraintList(doc="d ≤ P while production runs")
    m.demand_within_capacity.set_value(ageing.at_opening("demand") <= P)
    harmless = D / (1 + 2 * D / P)  # meets both limits; it stands in where a stretch has no ages
    for stretch in ageing.stretches:
        held_points = stretch.ends + stretch.points if ageing.refinement else stretch.ends
        for point in held_points:
            there = ageing.demand(point)
            d = ageing.regimes.if_in_phase(point.regime, stretch.phase, there, harmless)
            m.demand_law_not_negative.add(D + d >= D)  # D on both sides gives the row its scale
            if stretch.phase == PRODUCTION:
                m.demand_law_within_capacity.add(d <= P)
