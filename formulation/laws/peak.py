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
from .ageing import Ageing, Point, Stretch
from .quadrature import Grading, gauss
from .statement import Age, magnitude

_DIFFERENCE = 1e-3  # the relative step in age by which the slope of dI/du is found
_TIE = 1e-7  # relative; the greater of two stocks is rounded off where they are this close


class Peak:
    """`stock` is the highest stock, and `errors` say by what share it may fall short."""

    def __init__(self, ageing: Ageing) -> None:
        self.ageing, self.stock = ageing, ageing.stock_at_stop
        self._rivals: list[Expr] = []
        """Stocks that are not candidates, but should not be higher."""
        for number, candidate in enumerate(self._candidates()):
            self.stock = _greater(self._defined(self.stock) if number else self.stock, candidate)
        size = self.stock + 1e-3 * ageing.m.derived_forms["lot_size"]
        excesses = (rival - self.stock for rival in self._rivals)
        self.errors = [(excess + magnitude(excess)) / (2 * size) for excess in excesses]

    def _candidates(self) -> Iterator[Expr]:
        ageing = self.ageing
        for stretch in ageing.stretches:
            # Once production has stopped, stock can rise only if a stated decay is negative.
            if stretch.phase and "decay" not in ageing.laws.parts:
                continue
            if stretch.regime or stretch.phase > 1:
                yield stretch.ends[0].stock
            parts = ("decay",) if stretch.phase else ("decay", "demand", "display")
            if ageing.is_weibull or any(ageing.varies(part, stretch.regime) for part in parts):
                self._rivals += [point.stock for point in stretch.points]
                # Negative decay is so rare that it waits until the rivals call for refinement.
                if not stretch.phase or ageing.refinement:
                    yield from self._within_panels(stretch)

    def _within_panels(self, stretch: Stretch) -> Iterator[Expr]:
        """Each panel is taken from the last point before it, since the stock there is known."""
        points, first = [stretch.ends[0], *stretch.points, stretch.ends[1]], 0
        for grading in self.ageing.gradings(stretch.regime):
            last = first + grading.points
            last += last == len(points) - 2
            rule = grading if first == 0 else Grading(grading.points)
            yield self._highest(stretch, points[first : last + 1], rule)
            first = last

    def _highest(self, stretch: Stretch, points: list[Point], grading: Grading) -> Expr:
        origin, width = points[0], points[-1].share - points[0].share
        start, years = origin.age.years if origin.share else stretch.start, width * stretch.length
        net_rate = self.ageing.net_rate(stretch.phase)

        def stock_at(share: Expr) -> Expr:
            step = start, share * years, gauss(0, 1, grading)
            return self._defined(
                self.ageing.advance(origin.stock, net_rate, stretch.regime, *step)[0]
            )

        def slope(age: Age, stock: Expr) -> Expr:
            return net_rate(stretch.regime, age) - self.ageing.loss(stretch.regime, age) * stock

        def improved(share: Expr, stock: Expr) -> tuple[Expr, Expr]:
            """A share nearer to the peak, and the slope of the stock at the one given."""
            ages = (Age.of(start, part * share * years) for part in (1, 1 - _DIFFERENCE))
            here, before = (slope(age, stock) for age in ages)
            reach = here * _DIFFERENCE * share
            step = reach / ((here - before) ** 2 + reach**2 + 1e-80) ** 0.5
            return _within_0_and_1(share + step), here

        # Decay may be infinite where the stretch begins, so the first point stands in for that.
        inner = [point if point.share else stretch.points[0] for point in points]
        slopes = [slope(point.age, point.stock) for point in inner]
        rising = sum(
            (later.share - point.share) * _share_above_zero(*ends)
            for (point, later), ends in zip(pairwise(points), pairwise(slopes), strict=True)
        )
        guess = self._defined(magnitude(rising / width))
        share = self._defined(improved(guess, stock_at(guess))[0])
        stock = stock_at(share)
        better, rise = improved(share, stock)
        self._rivals.append(stock + rise * (better - share) * years / 2)
        return stock

    def _defined(self, expr: Expr) -> Var:
        m = self.ageing.m
        if not hasattr(m, "peak_terms"):
            m.peak_terms = Var(NonNegativeIntegers, dense=False, doc="Steps to the highest stock")
            m.peak_defined = ConstraintList(doc="The definitions of peak_terms")
        variable = m.peak_terms[len(m.peak_terms)]
        variable.set_value(0.5)
        mark_defined(m, variable, m.peak_defined.add(EqualityExpression((variable, expr))))
        return variable


def _share_above_zero(first: Expr, last: Expr) -> Expr:
    """Of a straight line between two values."""
    return (1 + (first + last) / (magnitude(first) + magnitude(last))) / 2


def _within_0_and_1(x: Expr) -> Expr:
    return magnitude(1 + magnitude(x) - magnitude(x - 1)) / 2


def _greater(a: Expr, b: Expr) -> Expr:
    """max(a, b) with its corner rounded, so that it makes no further pieces. Exact if a = b."""
    gap, total = (a - b) ** 2, a + b
    return (total + gap / (gap + (_TIE * total) ** 2 + 1e-80) ** 0.5) / 2
