"""The values of `m.integral`: ∫ f(t, stock, sales) dt from 0 to t_s.

1. Divide the stretches of age further, at the integrand's own break points, and sum over them.
2. Add the time from 0 to t_b, when there is no stock and all that is made is handed over. If the
   lot arrives at once, that is the limit of this: the whole backlog, at t = 0.
3. Do both again with a longer rule. The difference estimates the error.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from ..integrals import Expr
from .ageing import Ageing, Span
from .error_estimates import MORE_POINTS, NEGLIGIBLE_SHARE
from .expressions import magnitude
from .integrands import Integrand, Moment
from .quadrature import points_and_weights
from .reading import Age, Side, check_count
from .regimes import BreakPoint, Regimes, choose, not_negative

_NO_STOCK = magnitude(0)
"""Stands in for 0, which an integrand may divide by."""


class _Part(NamedTuple):
    """An integral over one span."""

    length: Expr
    total: Expr
    size: Expr
    """The integral of |f|."""


class CycleIntegrals:
    """Fills in each integral of a model. `errors` are their relative errors."""

    def __init__(self, ageing: Ageing) -> None:
        self.ageing = ageing
        self._has_backlog = hasattr(ageing.m, "backlog_time")
        self._takes_time_to_clear = self._has_backlog and not ageing.cycle.is_instant
        integrands = ageing.laws.integrands
        # Integrands that share a break point share its tests, and so make no further pieces.
        moments = {moment.text: moment for one in integrands for moment in one.moments}
        self._points = {text: self._as_break_point(moment) for text, moment in moments.items()}
        self._divided: dict[tuple[object, ...], Ageing] = {}
        self.errors = [error for integrand in integrands for error in self._fill_in(integrand)]

    def _fill_in(self, integrand: Integrand) -> list[Expr]:
        """Give an integral its value, and return the error of each of its parts."""
        parts = self._parts(integrand, more_points=0)
        total = sum(part.total for part in parts)
        if self._has_backlog and self.ageing.cycle.is_instant:
            total += self._of_backlog_at_once(integrand)
        integrand.result.set_value(total)

        size = magnitude(sum(part.size for part in parts))
        least_length = NEGLIGIBLE_SHARE * self.ageing.m.cycle_time
        # An integral over a range that is all but empty needs no accuracy of its own.
        return [
            (part.total - finer.total) / size * part.length / (part.length + least_length)
            for part, finer in zip(parts, self._parts(integrand, MORE_POINTS), strict=True)
        ]

    def _as_break_point(self, moment: Moment) -> BreakPoint:
        """A time as an age, with its phase if the case or the cycle settles that."""
        m = self.ageing.m
        milestones = self.ageing.regimes.milestones
        beyond = len(milestones)
        age = moment.time - m.backlog_time if self._takes_time_to_clear else moment.time
        match moment.event:
            case "cleared":
                return BreakPoint(0, phase=0)
            case "stop":
                return BreakPoint(milestones[0])
            case "credit" if hasattr(m, "credit_age"):
                return BreakPoint(m.credit_age)
            case "credit":
                return BreakPoint(age, {1: 0, 2: 1, 3: beyond}[m.case.value], moment.time)
            case "sell_out":
                return BreakPoint(milestones[-1])
            case "next_cycle":
                return BreakPoint(age, beyond, moment.time)
        return BreakPoint(age, time=moment.time)

    def _own_points(self, integrand: Integrand) -> list[BreakPoint]:
        return [self._points[moment.text] for moment in integrand.moments]

    def _in_common_order(self, points: list[BreakPoint]) -> list[BreakPoint]:
        """Some break points in the order that all integrands use, since it decides ties."""
        return [one for one in self._points.values() if any(one is point for point in points)]

    def _parts(self, integrand: Integrand, more_points: int) -> list[_Part]:
        """The integral over each stretch of age, and over each span of the time to clear."""
        own = self._own_points(integrand)
        ageing = self._divided_at(own, integrand, more_points)
        regimes = ageing.regimes
        parts = []
        for stretch in ageing.stretches:
            span = stretch.span
            side = _renumbered(regimes, span.regime, own)
            terms = []
            for point in stretch.points:
                time = Age.of(ageing.cycle.cleared + span.start, point.age.offset)
                at = time._replace(states=(point.stock, ageing.demand(point)))
                terms.append(point.weight * integrand.law(at, side))
            sums = (
                regimes.if_in_phase(span.regime, stretch.phase, amount, 0)
                for amount in _sums(terms)
            )
            parts.append(_Part(span.length, *sums))
        if self._takes_time_to_clear:
            parts += self._while_clearing(integrand, ageing, more_points)
        return parts

    def _divided_at(self, own: list[BreakPoint], integrand: Integrand, more_points: int) -> Ageing:
        """The stock, on stretches that end at the laws' break points and at an integrand's."""
        points = list(self.ageing.regimes.points)
        for point in self._in_common_order(own):
            if not any(point.is_like(known) for known in points):
                points.append(point)
        check_count(points, "m.integral and the laws have")
        key = (more_points, *sorted(integrand.roots), *map(id, points))
        if key not in self._divided:
            self._divided[key] = self.ageing.divided(points, integrand.roots, more_points)
        return self._divided[key]

    def _while_clearing(
        self, integrand: Integrand, ageing: Ageing, more_points: int
    ) -> list[_Part]:
        """From 0 to t_b. Its spans end at those break points whose ages are negative."""
        m = ageing.m
        own = self._own_points(integrand)
        regimes = Regimes(self._in_common_order(own), ageing.regimes.milestones)
        ends = {
            regimes.number_of(point): moment.time
            for point, moment in zip(own, integrand.moments, strict=True)
        }
        clipped = [
            regimes.if_negative(number, not_negative(ends[number]), m.backlog_time)
            for number in sorted(ends)
        ]
        times = [0, *regimes.in_order(clipped), m.backlog_time]
        parts = []
        for regime, (start, end) in enumerate(pairwise(times)):
            if end is start:
                continue
            span = Span(regime, start, end - start)
            side = _renumbered(regimes, regime, own)
            terms = []
            for share, weight in points_and_weights(ageing.gradings(regime), more_points):
                at = span.age_at(share)._replace(states=(_NO_STOCK, m.production_rate))
                terms.append(weight * span.length * integrand.law(at, side))
            parts.append(_Part(span.length, *_sums(terms)))
        return parts

    def _of_backlog_at_once(self, integrand: Integrand) -> Expr:
        """It is handed over just after t = 0, and so before t_b and t_p, which are 0 too."""

        def side(number: int, before: Callable[[], Expr], after: Callable[[], Expr]) -> Expr:
            moment = integrand.moments[number]
            if moment.event is None or moment.event == "credit":
                return choose(moment.time <= 0, after(), before())
            return before()

        at_zero = Age.of(0)._replace(states=(_NO_STOCK, 0))
        return self.ageing.cycle.waited * integrand.for_each_unit_sold()(at_zero, side)


def _sums(terms: list[Expr]) -> tuple[Expr, Expr]:
    return sum(terms), sum(map(magnitude, terms))


def _renumbered(regimes: Regimes, regime: int, own: list[BreakPoint]) -> Side:
    """The Side of a regime, for a Law whose break points are some of all that there are."""
    side = regimes.side(regime)
    numbers = [regimes.number_of(point) for point in own]
    return lambda number, before, after: side(numbers[number], before, after)
