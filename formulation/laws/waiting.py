"""The backlog when the share b of customers who wait depends on the wait v.

With ⟨f⟩ the mean of f(v) for v from 0 to w:

    B = D·w·⟨b⟩,    PV[backlog] = D·w·⟨b·PV[1; −v, 0]⟩,    PV[lost sales] = D·w·⟨(1 − b)·e^(rv)⟩

The solver moves the share of the cycle that has a backlog, (w + t_b)/T, and t_b depends on ⟨b⟩. So
unless the lot arrives at once, w is implicit: w = share·T·(1 − D/P)·(1 + z), where z is a variable
with the defining equality (1 + z)·(1 − (1 − ⟨b⟩)·D/P) = 1.
"""

from collections.abc import Callable, Iterator

from pyomo.core import ConstraintList, Expression, NonNegativeIntegers, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr import EqualityExpression

from ..decisions import mark_defined
from ..integrals import Expr, Integrals
from ..stock import define
from .ageing import Span
from .error_estimates import MORE_POINTS, NEGLIGIBLE_SHARE, SAFETY_FACTOR
from .expressions import magnitude
from .quadrature import gradings, points_and_weights
from .reading import Law, Reader
from .regimes import AGE_ZERO, BreakPoint, Regimes

_LONGEST_WAIT = 0
"""The number of the only milestone, w."""
_LEEWAY = 1e-6
"""Beyond 0 and 1, so that a share which is exactly either does not count as a limit reached."""
_AN_INSTANT = 1e-20
"""Years, added to a wait that is divided by."""

OfShareAndWait = Callable[[Expr, Expr], Expr]


def derive_backlog(waiting: "Waiting", integrals: Integrals) -> list[Expr]:
    """Replace the terms of a constant backlog fraction. Returns the errors of doing so."""
    m = waiting.m
    w = waiting.longest

    def years_waited(share: Expr, wait: Expr) -> Expr:
        return share * integrals.pv(-wait, 0)

    def lost(share: Expr, wait: Expr) -> Expr:
        return integrals.discounted(1 - share, -wait)

    def out_of_range(share: Expr, _wait: Expr) -> Expr:
        """Twice the distance from the range of a share."""
        return magnitude(share + _LEEWAY) + magnitude(1 + _LEEWAY - share) - (1 + 2 * _LEEWAY)

    errors = [waiting.mean(out_of_range)]

    def checked_mean(integrand: OfShareAndWait, usual_size: Expr) -> Expr:
        mean = waiting.mean(integrand)
        size = magnitude(mean) + NEGLIGIBLE_SHARE * usual_size
        errors.append(SAFETY_FACTOR * (mean - waiting.mean(integrand, MORE_POINTS)) / size)
        return mean

    _define_fraction(m, checked_mean(lambda share, _wait: share, 1))
    m.backlog_terms["waited"] = w * checked_mean(years_waited, w + _AN_INSTANT)
    m.backlog_terms["lost"] = w * checked_mean(lost, 1)
    waiting.hold_to_a_share()
    return errors


def _define_fraction(m: BlockData, mean: Expr) -> None:
    """Give ⟨b⟩ a variable, or Pyomo would sum it anew at every use. Then z can be defined too."""
    m.mean_backlog_fraction = fraction = Var(initialize=1, doc="⟨b⟩")
    m.backlog_defined = ConstraintList(doc="⟨b⟩ is the law's mean; and B = (P − D)·t_b")
    mark_defined(m, fraction, m.backlog_defined.add(EqualityExpression((fraction, mean))))
    m.backlog_terms["fraction"] = fraction
    if hasattr(m, "wait_correction"):
        z = m.wait_correction
        load = m.opening_demand / m.production_rate
        mark_defined(m, z, m.backlog_defined.add((1 + z) * (1 - (1 - mean) * load) == 1))


class Waiting:
    """A backlog law over the waits from 0 to the `longest`, which is w."""

    def __init__(
        self, m: BlockData, law: Law, reader: Reader, is_instant: bool, refinement: int
    ) -> None:
        self.m = m
        self._law = law
        self._roots = reader.roots
        self._refinement = refinement
        self.longest = _declare_longest_wait(m, is_instant)
        self._regimes = Regimes(list(map(BreakPoint, reader.break_points)), [self.longest])

    def mean(self, integrand: OfShareAndWait, more_points: int = 0) -> Expr:
        """⟨integrand⟩. Each later regime corrects the first, so that w = 0 gives no 0/0."""
        first, *later = self._spans()
        of_first = self._mean_over(first, integrand, more_points)
        total = of_first
        for span in later:
            difference = self._mean_over(span, integrand, more_points) - of_first
            correction = difference * span.length / (self.longest + _AN_INSTANT)
            total = total + self._regimes.if_in_phase(span.regime, _LONGEST_WAIT, correction, 0)
        return total

    def hold_to_a_share(self) -> None:
        """0 ≤ b ≤ 1 at both ends of each regime. A breach between them counts as an error."""
        m = self.m
        m.backlog_law_ends = Expression(NonNegativeIntegers, doc="b at the ends of its regimes")
        m.backlog_law_is_a_share = ConstraintList(doc="0 ≤ b ≤ 1 at every wait")
        for span in self._spans():
            for end in (0, 1):
                there = self._law(span.age_at(end), self._regimes.side(span.regime))
                number = len(m.backlog_law_ends)
                m.backlog_law_ends[number] = self._regimes.if_in_phase(
                    span.regime, _LONGEST_WAIT, there, 0.5
                )
                share = m.backlog_law_ends[number]
                m.backlog_law_is_a_share.add(1 + share >= 1 - _LEEWAY)  # the 1 gives it a scale
                m.backlog_law_is_a_share.add(share <= 1 + _LEEWAY)

    def _spans(self) -> Iterator[Span]:
        for regime in range(self._regimes.count):
            start = self._regimes.clipped(AGE_ZERO, regime)
            yield Span(regime, start, self._regimes.clipped(_LONGEST_WAIT, regime) - start)

    def _mean_over(self, span: Span, integrand: OfShareAndWait, more_points: int) -> Expr:
        side = self._regimes.side(span.regime)
        panels = gradings(self._refinement, self._roots, span.regime)
        terms = []
        for share, weight in points_and_weights(panels, more_points):
            wait = span.age_at(share)
            terms.append(weight * integrand(self._law(wait, side), wait.years))
        return sum(terms)


def _declare_longest_wait(m: BlockData, is_instant: bool) -> Expr:
    """w again, in a form that does not use ⟨b⟩, since ⟨b⟩ is worked out from it."""
    with_backlog = m.backlog_share * m.cycle_time
    if is_instant:
        return define(m, "longest_wait", with_backlog, "w, years")
    load = m.opening_demand / m.production_rate
    m.wait_correction = z = Var(initialize=0, doc="z: how far lost sales lengthen the stockout")
    return define(m, "longest_wait", with_backlog * (1 - load) * (1 + z), "w, years")
