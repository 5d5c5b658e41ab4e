"""What follows from the stock under laws: sales, cash flows, limits on demand, and accuracy.

With s(t) the units handed over a year and p(t) the price received, each unit is financed until its
money comes back, which is not before t_p. Under constant laws these are the paper's Eqs. 9–22.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyomo.core import ConstraintList, value

from ..inputs.errors import ExtensionError
from ..integrals import Expr, Integrals
from ..stock import define, settle
from .ageing import Ageing, Point
from .peak import Peak
from .quadrature import rules
from .statement import Age, magnitude


def derive(ageing: Ageing, integrals: Integrals) -> None:
    """Replace each closed form that the laws make untrue."""
    m, stated = ageing.m, ageing.laws.parts
    errors = _errors_of_laws(ageing) + _errors_at_opening(ageing)
    if ageing.shapes_stock:
        peak = Peak(ageing)
        _settle_stock(ageing, integrals, peak.stock)
        errors += peak.errors
    if "holding" in stated:

        def cost(regime: int, point: Point) -> Expr:
            yearly = ageing.law("holding", regime, point.age) * point.stock
            return integrals.discounted(yearly, ageing.cycle.cleared + point.age.years)

        holding = integrals.discounted(ageing.integral(cost), getattr(m, "stockout_time", 0))
        settle(m, "holding", holding)
    sold = ageing.integral(ageing.demand)
    if "demand" in stated or "price" in stated:
        _settle_sales(ageing, integrals, sold)
    breaches = _limit_demand(ageing) if "demand" in stated else []
    errors += [_mass_balance(ageing, sold), *breaches]
    size = sum(error**2 for error in errors) ** 0.5
    define(m, "integration_error", size, "The relative error of the integrals over age")


def _settle_stock(ageing: Ageing, integrals: Integrals, peak: Expr) -> None:
    m, cycle, total = ageing.m, ageing.cycle, ageing.integral

    def present_value(_: int, point: Point) -> Expr:
        return integrals.discounted(point.stock, cycle.cleared + point.age.years)

    if cycle.is_instant:
        settle(m, "lot_size", ageing.stock_at_stop + cycle.waited)
    else:
        settle(m, "production_time", cycle.cleared + m.stop_age)
    settle(m, "peak_stock", peak)
    settle(m, "physical_stock_years", total(lambda _, point: point.stock))
    settle(m, "stock_years", total(present_value))
    settle(m, "units_spoiled", total(lambda j, at: ageing.law("decay", j, at.age) * at.stock))


def _at_opening(ageing: Ageing, part: str, years: float = 0) -> Expr:
    """During a shortage, and while it is cleared, the laws are those of age 0 and no stock."""
    law, age = ageing.laws.parts.get(part), Age.of(years)
    return law(age, ageing.regimes.at_age_zero) if law else ageing.law(part, 0, age)


def _errors_at_opening(ageing: Ageing) -> list[Expr]:
    """A pole of demand at age 0 can be integrated, but neither made nor kept waiting.

    It is refused here if it shows. Should it come with other values of the Params, it is an error.
    """
    is_used = hasattr(ageing.m, "opening_demand") or not ageing.cycle.is_instant
    if not (is_used and "zero" in ageing.laws.roots and "demand" in ageing.laws.parts):
        return []
    at_zero, just_after = (_at_opening(ageing, "demand", years) for years in (0, 1e-20))
    fall = (at_zero - just_after) / (magnitude(just_after) + ageing.m.demand)
    has_pole = False
    with suppress(ArithmeticError, TypeError, ValueError):
        has_pole = (value(fall, exception=False) or 0) > 1
    if has_pole:
        raise ExtensionError(
            "m.demand_law is infinite at age 0, which neither production nor a backlog can meet; "
            "set production_rate = inf, and give no backorder_cost"
        )
    return [fall + magnitude(fall)]


def _settle_sales(ageing: Ageing, integrals: Integrals, from_stock: Expr) -> None:
    m, cycle, pv, discounted = ageing.m, ageing.cycle, integrals.pv, integrals.discounted
    N, w = getattr(m, "customer_credit_period", 0), getattr(m, "stockout_time", 0)
    mu, tb, tp, ts = m.credit_period, cycle.cleared, m.production_time, cycle.sold_out
    case, has_demand_law = m.case.value, "demand" in ageing.laws.parts

    def flow(name: str, expr: Expr) -> None:
        settle(m, name, discounted(expr, w))

    def takings(regime: int, point: Point) -> Expr:
        return ageing.law("price", regime, point.age) * ageing.demand(regime, point)

    def takings_pv(regime: int, point: Point) -> Expr:
        return discounted(takings(regime, point), tb + point.age.years)

    d0, p0 = 0, 0
    if hasattr(m, "opening_demand"):
        d0, p0 = m.opening_demand, _at_opening(ageing, "price")
        settle(m, "opening_demand", _at_opening(ageing, "demand"))
    early, early_pv = cycle.waited + d0 * tb, cycle.waited_pv + integrals.pv_of(d0, 0, tb)
    flow("revenue", discounted(p0 * early_pv + ageing.integral(takings_pv), N))

    def banked(until: Expr, phase: int) -> Expr:
        """PV[p·s·(until − t)], from the start of a phase to sell-out."""
        return ageing.integral(lambda j, at: takings_pv(j, at) * (until - tb - at.age.years), phase)

    earned = 0
    if case == 2:
        earned = discounted(banked(mu - N, 1) - banked(mu - N, 2), N)
    elif case == 3:
        earned = discounted(banked(ts, 1), N) + (p0 * early + ageing.integral(takings)) * pv(
            ts + N, mu
        )
    flow("interest_income", m.credit_fraction * m.interest_earned * earned)
    if not has_demand_law:
        return

    def owed_after(time: Expr, phase: int) -> Expr:
        """∫ s(t)·PV[1; time + N, t + N], from the start of a phase to sell-out."""
        waits = ageing.integral(
            lambda j, at: ageing.demand(j, at) * pv(0, tb + at.age.years), phase
        )
        return discounted(waits - pv(0, time) * ageing.integral(ageing.demand, phase), N)

    U, tail, rate = early + from_stock, owed_after(tp, 1), m.unit_cost * m.interest_charged
    alpha, beta = m.advance_fraction * (1 - m.advance_discount), m.cash_fraction
    prepaid = U * (alpha * pv(-m.advance_lead_time, tp + N) + beta * pv(0, tp + N))
    flow("advance_interest", rate * (prepaid + (alpha + beta) * tail))
    if case < 3:
        owed = U * pv(mu, tp + N) + tail if case == 1 else owed_after(mu - N, 2)
        flow("credit_interest", rate * m.credit_fraction * owed)
    settle(m, "units_sold", U)
    settle(m, "fill_rate", U / (U + d0 * w - cycle.waited))


def _limit_demand(ageing: Ageing) -> list[Expr]:
    """Demand is never negative, nor above P while production runs.

    At first only the ends of each stretch are held to that. Returns by how much the points between
    break it, so that an answer which does is refined, and then every point is held.
    """
    m, regimes = ageing.m, ageing.regimes
    D, P = m.demand, m.production_rate
    m.demand_law_not_negative = ConstraintList(doc="d ≥ 0 at every age")
    m.demand_law_within_capacity = ConstraintList(doc="d ≤ P while production runs")
    m.demand_within_capacity.set_value(_at_opening(ageing, "demand") <= P)
    harmless = D / (1 + 2 * D / P)  # stands in on a stretch that has no ages
    for stretch in ageing.stretches:
        for point in stretch.ends + stretch.points * (ageing.refinement > 0):
            there = ageing.demand(stretch.regime, point)
            d = regimes.overlaps(stretch.regime, stretch.phase, there, harmless)
            m.demand_law_not_negative.add(D + d >= D)  # D on both sides gives the row its scale
            if not stretch.phase:
                m.demand_law_within_capacity.add(d <= P)

    def excess(of: Callable[[Expr], Expr], stretches: list[Any]) -> Expr:
        terms = (at.years * of(ageing.demand(s.regime, at)) for s in stretches for at in s.points)
        return sum((term**2) ** 0.5 + term for term in terms) / m.lot_size

    producing = [stretch for stretch in ageing.stretches if not stretch.phase]
    return [excess(lambda d: -d, ageing.stretches), excess(lambda d: d - P, producing)]


def _mass_balance(ageing: Ageing, sold: Expr) -> Expr:
    """Spoilage can be counted in two ways, which agree only as far as the rules are accurate."""
    m = ageing.m
    made = ageing.stock_at_stop if ageing.cycle.is_instant else m.production_rate * m.stop_age
    spoiled = ageing.integral(lambda j, at: ageing.law("decay", j, at.age) * at.stock)
    return (made - sold - spoiled) / (spoiled + 1e-3 * m.derived_forms["lot_size"])


def _errors_of_laws(ageing: Ageing) -> list[Expr]:
    """Each law's mean and first moment by the rule in use, against those by a longer one."""
    errors = []
    for part in ageing.laws.parts:
        # Losses that are tiny over the whole cycle need no accuracy of their own.
        least = 1e-3 if part in ("decay", "display") else 0
        size = least + ageing.integral(lambda j, at: magnitude(ageing.law(part, j, at.age)))  # noqa: B023
        for s in (s for s in ageing.stretches if ageing.varies(part, s.regime)):
            panels = ageing.gradings(s.regime)
            terms = [
                (u, sign * w * ageing.law(part, s.regime, Age.of(s.start, u * s.length)))
                for sign, more_points in ((1, 0), (-1, 3))
                for rule in rules(panels, more_points)
                for u, w in zip(rule.points, rule.weights, strict=True)
            ]
            scale = 10 * s.length / size
            errors += [scale * sum(t for _, t in terms), scale * sum(u * t for u, t in terms)]
    return errors
