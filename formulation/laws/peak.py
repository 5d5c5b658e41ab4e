"""The highest stock of a cycle under laws of age. Where decay or demand rises, it comes before t_p.

Under constant laws stock only rises or only falls within a stretch, so the ends are the candidates.
Elsewhere each panel gives one more:

1. Take the share of the panel over which stock rises, from the slopes at its points.
2. Improve that by one Newton step on dI/du = 0, kept within the panel.
3. Carry the stock to there. Stock is level at its peak, so an error in the age is squared.

Each result is a variable with an explicit equality, or Pyomo would spell it out at every use.
"""

from collections.abc import Iterator
from itertools import pairwise

from pyomo.core import ConstraintList, NonNegativeIntegers, Var
from pyomo.core.expr import EqualityExpression

from ..decisions import mark_defined
from ..integrals import Expr
from .ageing import AFTER_PRODUCTION, PRODUCTION, Ageing, Point, Span, Stretch
from .error_estimates import NEGLIGIBLE_SHARE
from .expressions import magnitude
from .quadrature import Grading, gauss
from .reading import Age

_DIFFERENCE = 1e-3
"""The relative step in age by which the slope of dI/du is found."""
_TIE = 1e-7
"""Relative. The greater of two stocks is rounded off where they are this close."""
_LEAST_SQUARE = 1e-80
"""Added under a root that is divided by, so that 0/0 is 0."""


class Peak:
    """`stock` is the highest stock, and `errors` say by what share it may fall short."""

    def __init__(self, ageing: Ageing) -> None:
        self.ageing = ageing
        self.stock = ageing.stock_at_stop
        self._rivals: list[Expr] = []
        """Stocks that are not candidates, but should not be higher."""
        for number, candidate in enumerate(self._candidates()):
            highest_so_far = self._defined(self.stock) if number else self.stock
            self.stock = _greater(highest_so_far, candidate)
        size = self.stock + NEGLIGIBLE_SHARE * ageing.m.derived_forms["lot_size"]
        excesses = [rival - self.stock for rival in self._rivals]
        self.errors = [(excess + magnitude(excess)) / (2 * size) for excess in excesses]

    def _candidates(self) -> Iterator[Expr]:
        """The stocks that may be higher than the one at x."""
        ageing = self.ageing
        for stretch in ageing.stretches:
            is_producing = stretch.phase == PRODUCTION
            # Once production has stopped, stock can rise only if a stated decay is negative.
            if not is_producing and "decay" not in ageing.laws.parts:
                continue
            begins_at_zero_or_x = stretch.span.regime == 0 and stretch.phase <= AFTER_PRODUCTION
            if not begins_at_zero_or_x:
                yield stretch.ends[0].stock
            if self._may_turn_within(stretch):
                self._rivals += [point.stock for point in stretch.points]
                # Negative decay is so rare that it waits until the rivals call for refinement.
                if is_producing or ageing.refinement:
                    yield from self._within_panels(stretch)

    def _may_turn_within(self, stretch: Stretch) -> bool:
        """Whether some law that can make stock rise and then fall changes over a stretch."""
        parts = ("decay", "demand", "display") if stretch.phase == PRODUCTION else ("decay",)
        regime = stretch.span.regime
        return self.ageing.is_weibull or any(self.ageing.varies(part, regime) for part in parts)

    def _within_panels(self, stretch: Stretch) -> Iterator[Expr]:
        """Each panel is taken from the last point before it, since the stock there is known."""
        points = [stretch.ends[0], *stretch.points, stretch.ends[1]]
        panels = self.ageing.gradings(stretch.span.regime)
        first = 0
        for number, grading in enumerate(panels):
            is_last_panel = number == len(panels) - 1
            last = len(points) - 1 if is_last_panel else first + grading.points
            rule = grading if number == 0 else Grading(grading.points)
            yield self._highest(stretch, points[first : last + 1], rule)
            first = last

    def _highest(self, stretch: Stretch, points: list[Point], grading: Grading) -> Expr:
        """The highest stock from the first of some points to the last."""
        regime = stretch.span.regime
        origin = points[0]
        start = origin.age.years if origin.share else stretch.span.start
        width = points[-1].share - origin.share
        years = width * stretch.span.length
        net_rate = self.ageing.net_rate(stretch.phase)

        def stock_at(share: Expr) -> Expr:
            span = Span(regime, start, share * years)
            stock, _ = self.ageing.advance(origin.stock, net_rate, span, gauss(0, 1, grading))
            return self._defined(stock)

        def slope(age: Age, stock: Expr) -> Expr:
            return net_rate(regime, age) - self.ageing.loss(regime, age) * stock

        def newton_step(share: Expr, stock: Expr) -> tuple[Expr, Expr]:
            """A share nearer to the peak, and the slope of the stock at the one given."""
            here = slope(Age.of(start, share * years), stock)
            just_before = slope(Age.of(start, (1 - _DIFFERENCE) * share * years), stock)
            # Newton's step is reach/|here − just_before|. The root also keeps it below 1.
            reach = here * _DIFFERENCE * share
            step = reach / ((here - just_before) ** 2 + reach**2 + _LEAST_SQUARE) ** 0.5
            return _within_0_and_1(share + step), here

        # Decay may be infinite where the stretch begins, so the first point stands in for that.
        inner = [point if point.share else stretch.points[0] for point in points]
        slopes = [slope(point.age, point.stock) for point in inner]
        guess = self._defined(magnitude(_share_rising(points, slopes) / width))
        improved, _ = newton_step(guess, stock_at(guess))
        share = self._defined(improved)
        stock = stock_at(share)
        # What one more step would gain estimates the error.
        better, rise = newton_step(share, stock)
        self._rivals.append(stock + rise * (better - share) * years / 2)
        return stock

    def _defined(self, expr: Expr) -> Var:
        """A new variable that equals an expression."""
        m = self.ageing.m
        if not hasattr(m, "peak_terms"):
            m.peak_terms = Var(NonNegativeIntegers, dense=False, doc="Steps to the highest stock")
            m.peak_defined = ConstraintList(doc="The definitions of peak_terms")
        variable = m.peak_terms[len(m.peak_terms)]
        variable.set_value(0.5)
        mark_defined(m, variable, m.peak_defined.add(EqualityExpression((variable, expr))))
        return variable


def _share_rising(points: list[Point], slopes: list[Expr]) -> Expr:
    """The share of a stretch over which stock rises, if its slope is linear between points."""
    widths = [later.share - earlier.share for earlier, later in pairwise(points)]
    shares = [_share_above_zero(first, last) for first, last in pairwise(slopes)]
    return sum(width * share for width, share in zip(widths, shares, strict=True))


def _share_above_zero(first: Expr, last: Expr) -> Expr:
    """The share of a straight line between two values that lies above zero."""
    return (1 + (first + last) / (magnitude(first) + magnitude(last))) / 2


def _within_0_and_1(x: Expr) -> Expr:
    """min(max(x, 0), 1), with no kinks for the model to be split at."""
    return magnitude(1 + magnitude(x) - magnitude(x - 1)) / 2


def _greater(a: Expr, b: Expr) -> Expr:
    """max(a, b) with its corner rounded, so that it makes no further pieces. Exact if a = b."""
    gap = (a - b) ** 2
    total = a + b
    return (total + gap / (gap + (_TIE * total) ** 2 + _LEAST_SQUARE) ** 0.5) / 2
