"""Estimates of the relative error of the integrals over age, as expressions of the model.

Their norm is `m.integration_error`. Where it is too large at an answer, the rules are refined.
"""

from collections.abc import Callable
from contextlib import suppress

from pyomo.core import value

from ..inputs.errors import ExtensionError
from ..integrals import Expr
from .ageing import PRODUCTION, Ageing, Span, Stretch
from .expressions import magnitude
from .quadrature import points_and_weights

NEGLIGIBLE_SHARE = 1e-3
"""Of a lot. A smaller quantity, such as a little spoilage, is measured against this share."""
MORE_POINTS = 3
"""In each panel of the rule that checks the one in use."""
SAFETY_FACTOR = 10
"""A law's own integral can be more accurate than those that it is a factor of."""
_AN_INSTANT = 1e-20
"""Years: too short for a bounded law to change, but long enough for a pole to fall steeply."""


def errors_of_laws(ageing: Ageing) -> list[Expr]:
    """Each law's mean and first moment by the rule in use, against those by a longer one."""
    errors = []
    for part in ageing.laws.parts:
        size = _size_of(ageing, part)
        for stretch in ageing.stretches:
            if ageing.varies(part, stretch.span.regime):
                scale = SAFETY_FACTOR * stretch.span.length / size
                errors += [scale * gap for gap in _gaps_in_moments(ageing, part, stretch.span)]
    return errors


def _size_of(ageing: Ageing, part: str) -> Expr:
    """∫ |law|. Losses that are tiny over the whole cycle need no accuracy of their own."""
    least = NEGLIGIBLE_SHARE if part in ("decay", "display") else 0
    return least + ageing.integral(lambda at: magnitude(ageing.law(part, at.regime, at.age)))


def _gaps_in_moments(ageing: Ageing, part: str, span: Span) -> tuple[Expr, Expr]:
    """By how much two rules differ on ∫ law and on ∫ u·law, for u from 0 to 1 over a span."""
    panels = ageing.gradings(span.regime)
    shares = []
    terms = []
    for sign, more_points in ((1, 0), (-1, MORE_POINTS)):
        for share, weight in points_and_weights(panels, more_points):
            shares.append(share)
            terms.append(sign * weight * ageing.law(part, span.regime, span.age_at(share)))
    return sum(terms), sum(share * term for share, term in zip(shares, terms, strict=True))


def errors_at_opening(ageing: Ageing) -> list[Expr]:
    """A pole of demand at age 0 can be integrated, but neither made nor kept waiting.

    It is refused here if it shows. Should it come with other values of the Params, it is an error.
    """
    needs_demand_at_zero = hasattr(ageing.m, "opening_demand") or not ageing.cycle.is_instant
    may_have_pole = "zero" in ageing.laws.of_age.roots and "demand" in ageing.laws.parts
    if not (needs_demand_at_zero and may_have_pole):
        return []
    at_zero = ageing.at_opening("demand")
    just_after = ageing.at_opening("demand", _AN_INSTANT)
    fall = (at_zero - just_after) / (magnitude(just_after) + ageing.m.demand)
    has_pole = False
    with suppress(ArithmeticError, TypeError, ValueError):  # it may have no value yet
        has_pole = (value(fall, exception=False) or 0) > 1
    if has_pole:
        raise ExtensionError(
            "m.demand_law is infinite at age 0, which neither production nor a backlog can meet; "
            "set production_rate = inf, and give no backorder_cost"
        )
    return [fall + magnitude(fall)]


def mass_balance(ageing: Ageing, sold: Expr) -> Expr:
    """Spoilage can be counted in two ways, which agree only as far as the rules are accurate."""
    m = ageing.m
    made = ageing.stock_at_stop if ageing.cycle.is_instant else m.production_rate * m.stop_age
    spoiled = ageing.integral(ageing.spoilage)
    return (made - sold - spoiled) / (spoiled + NEGLIGIBLE_SHARE * m.derived_forms["lot_size"])


def breaches_of_demand(ageing: Ageing) -> list[Expr]:
    """The units by which demand is below 0, and above P in production, as shares of the lot."""
    m = ageing.m

    def positive_part(excess: Callable[[Expr], Expr], stretches: list[Stretch]) -> Expr:
        points = [point for stretch in stretches for point in stretch.points]
        terms = [point.weight * excess(ageing.demand(point)) for point in points]
        return sum((term**2) ** 0.5 + term for term in terms) / m.lot_size

    producing = [stretch for stretch in ageing.stretches if stretch.phase == PRODUCTION]
    return [
        positive_part(lambda demand: -demand, ageing.stretches),
        positive_part(lambda demand: demand - m.production_rate, producing),
    ]
