"""Stock under laws of age: Weibull's, or those that an extension states.

    dI/du = P·[u < x] − d0(u) − (θ(u) + b(u))·I,    I(0) = I(L) = 0

With H(u) = ∫ (θ + b), production stops at the age x where P·∫ e^H up to x equals ∫ d0·e^H up to L.
That x is a variable with its defining equality.

1. Divide the ages from 0 to L into stretches, each of one phase and one regime.
2. Give each stretch the points of its Gauss–Legendre rules.
3. Carry the stock from point to point by the integrating factor e^H: forwards from age 0 while
   production runs, and backwards from L after it. Only differences of H are raised to a power of e.

Any integral over the cycle is then a weighted sum over those points.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from itertools import pairwise
from typing import NamedTuple

from pyomo.core import Constraint, Expression, NonNegativeIntegers, Var, exp, log
from pyomo.core.base.block import BlockData

from ..decisions import mark_defined
from ..integrals import Expr
from ..stock import Cycle, define
from .expressions import depends_on
from .quadrature import FOR_A_SMOOTH_LAW, FOR_WEIBULL, Grading, Rule, gauss, gradings, rules
from .reading import Age, RootOrigin
from .regimes import AGE_ZERO, BreakPoint, Regimes
from .statement import Laws

PRODUCTION = 0
"""The first phase. Each phase has the number of the milestone at which it ends."""
AFTER_PRODUCTION = 1
AFTER_CREDIT = 2
"""Only in case 2, and only where the laws shape the sales."""

_MOST_IN_A_STEP = 5
"""Points of the rule that carries the stock from one point of a stretch to the next."""
_LEAST_BASE = 1e-100
"""Added to θu, so that its power has a derivative at θ = 0 and at age 0."""
_LEAST_AGE = 1e-60
"""Added to an age that is divided by."""
_LEAST_SURVIVAL = 1e-12
"""Added to the share that survives, so that a logarithm of the stock stays finite."""

Rate = Callable[[int, Age], Expr]
"""Units a year, in a regime and at an age."""


class Span(NamedTuple):
    """A range of ages within one regime. Its length may be 0."""

    regime: int
    start: Expr
    length: Expr

    def age_at(self, share: float) -> Age:
        """The age that lies this share of the way through."""
        return Age.of(self.start, share * self.length)


class Point(NamedTuple):
    """An age at which the stock is known."""

    regime: int
    age: Age
    share: float
    """How far through its stretch it lies."""
    weight: Expr
    """In an integral, years."""
    stock: Expr


class Stretch(NamedTuple):
    """The ages of one phase that lie in one regime. There may be none."""

    phase: int
    span: Span
    points: list[Point]
    ends: list[Point]
    """These, like the points, are in order of age."""


class Losses(NamedTuple):
    """How stock is lost over the ages that a rule covers."""

    rates: list[Expr]
    """H′ at each of the rule's points."""
    rises: list[Expr]
    """The rise of H from the rule's start to each point."""
    total: Expr
    """Its rise to the rule's end."""


def declare_stop_age(m: BlockData, cycle: Cycle) -> None:
    """The unknown x, for laws under which it has no closed form."""
    m.log_production_share = Var(initialize=0, doc="ln(x/span)")
    define(m, "stop_age", cycle.span * exp(m.log_production_share), "x = t_p − t_b, years")


class Ageing:
    """The stock of one case, derived from its laws. `stretches` cover the ages from 0 to L."""

    def __init__(self, m: BlockData, laws: Laws, cycle: Cycle, refinement: int) -> None:
        self.m = m
        self.laws = laws
        self.cycle = cycle
        self.refinement = refinement
        self.is_weibull = laws.is_weibull
        self.shapes_stock = laws.shape_the_stock
        self._roots = laws.of_age.roots
        self._more_points = 0
        milestones = self._declare_milestones()
        break_points = [
            BreakPoint(milestones[0] if laws.is_end_of_production(point) else point)
            for point in laws.of_age.break_points
        ]
        self.regimes = Regimes(break_points, milestones)
        m.stretch_bounds = Expression(NonNegativeIntegers, doc="The ends of the stretches of age")
        if hasattr(m, "log_production_share"):
            self._define_stop_age()
        self._carry_the_stock()

    def divided(
        self, break_points: Sequence[BreakPoint], roots: set[RootOrigin], more_points: int
    ) -> "Ageing":
        """The same stock at other points. The break points start with the laws' own."""
        other = copy(self)
        other.regimes = Regimes(break_points, self.regimes.milestones)
        other._roots = self._roots | roots
        other._more_points = more_points
        other._carry_the_stock()
        return other

    # The laws at one age

    def law(self, part: str, regime: int, age: Age) -> Expr:
        """One part of the laws at an age, or the model's constant where none is stated."""
        m = self.m
        if part in self.laws.parts:
            return self.laws.parts[part](age, self.regimes.side(regime))
        if part == "decay" and self.is_weibull:
            k, theta = m.deterioration_shape, m.deterioration_rate
            return k * theta * (theta * age.years + _LEAST_BASE) ** (k - 1)
        constants = {
            "decay": m.deterioration_rate,
            "demand": m.demand,
            "display": 0,
            "holding": m.holding_cost,
            "price": m.price,
        }
        return constants[part]

    def at_opening(self, part: str, years: float = 0) -> Expr:
        """A part of the laws during a shortage, and while it is cleared: its value at age 0."""
        if part in self.laws.parts:
            return self.laws.parts[part](Age.of(years), self.regimes.at_age_zero)
        return self.law(part, 0, Age.of(years))

    def varies(self, part: str, regime: int) -> bool:
        """Whether a stated law changes with age within a regime."""
        if part not in self.laws.parts:
            return False
        any_age = self.laws.of_age.age
        return depends_on(self.law(part, regime, Age.of(any_age)), any_age)

    def net_rate(self, phase: int) -> Rate:
        """P·[u < x] − d0(u)."""
        output = self.m.production_rate if phase == PRODUCTION else 0
        return lambda regime, age: output - self.law("demand", regime, age)

    def loss(self, regime: int, age: Age) -> Expr:
        """H′(u) = θ(u) + b(u)."""
        return self.law("decay", regime, age) + self.law("display", regime, age)

    def demand(self, point: Point) -> Expr:
        """d = d0(u) + b(u)·I, units a year."""
        drawn_by_display = self.law("display", point.regime, point.age) * point.stock
        return self.law("demand", point.regime, point.age) + drawn_by_display

    def spoilage(self, point: Point) -> Expr:
        """θ(u)·I, units a year."""
        return self.law("decay", point.regime, point.age) * point.stock

    def time_of(self, point: Point) -> Expr:
        """t = t_b + u, the years since production began."""
        return self.cycle.cleared + point.age.years

    # Integrals over the cycle

    def integral(self, integrand: Callable[[Point], Expr], first_phase: int = PRODUCTION) -> Expr:
        """∫ integrand du, from the start of a phase to sell-out."""
        stretches = [stretch for stretch in self.stretches if stretch.phase >= first_phase]
        points = [point for stretch in stretches for point in stretch.points]
        return sum(point.weight * integrand(point) for point in points)

    def gradings(self, regime: int) -> list[Grading]:
        """For each panel of a regime's stretches."""
        usual = FOR_WEIBULL if self.is_weibull else FOR_A_SMOOTH_LAW
        return gradings(self.refinement, self._roots, regime, usual)

    # The stretches of age

    def _declare_milestones(self) -> list[Expr]:
        """The ages at which the phases end: x, the end of credit if it matters, and L."""
        m = self.m
        cycle = self.cycle
        if not hasattr(m, "stop_age"):
            if self.shapes_stock and not cycle.is_instant:
                declare_stop_age(m, cycle)
            else:
                define(m, "stop_age", m.production_time - cycle.cleared, "x = t_p − t_b, years")
        ages = [0 if cycle.is_instant else m.stop_age]
        if m.case.value == 2 and self.laws.shape_the_sales:
            due = m.credit_period - getattr(m, "customer_credit_period", 0) - cycle.cleared
            ages.append(define(m, "credit_age", due, "μ − N − t_b, years"))
        if cycle.span is m.cycle_time:
            return [*ages, m.cycle_time]
        return [*ages, define(m, "sell_out_age", cycle.span, "L = t_s − t_b, years")]

    def _spans(self, first: int, last: int) -> Iterator[Span]:
        """The ages of each regime that lie between two milestones."""
        for regime in range(self.regimes.count):
            start = self.regimes.clipped(first, regime)
            end = self.regimes.clipped(last, regime)
            if end is not start:
                yield Span(regime, self._named(start), self._named(end - start))

    def _named(self, expr: Expr) -> Expr:
        """The same as a named Expression. Pyomo's writers spell out any other at every use."""
        if not self.regimes.points or isinstance(expr, int | float):
            return expr
        bounds = self.m.stretch_bounds
        number = len(bounds)
        bounds[number] = expr
        return bounds[number]

    # When production stops

    def _define_stop_age(self) -> None:
        """Add the equality of x, in logarithms so that it is well scaled at any rate of decay."""
        m = self.m

        def load(regime: int, age: Age) -> Expr:
            return self.law("demand", regime, age) / m.production_rate

        sell_out = len(self.regimes.milestones) - 1
        needed = self._log_integral(load, sell_out)
        made = self._log_integral(lambda regime, age: 1, PRODUCTION)
        # The unknown must stand on the left alone, and a break point at x puts it on both sides.
        breaks_at_stop = any(map(self.laws.is_end_of_production, self.laws.of_age.break_points))
        balance = made - needed == 0 if breaks_at_stop else made == needed
        m.production_defined = Constraint(expr=balance, doc="P·∫e^H to x = ∫d0·e^H to L")
        mark_defined(m, m.log_production_share, m.production_defined)

    def _log_integral(self, rate: Rate, milestone: int) -> Expr:
        """ln ∫ rate·e^H from age 0 to a milestone. That is H + ln I, where I is fed at `rate`."""
        level = 0
        hazard = 0
        for span in self._spans(AGE_ZERO, milestone):
            for rule in rules(self.gradings(span.regime)):
                level, rise = self.advance(level, rate, span, rule)
                hazard += rise
        return hazard + log(level)

    # The stock at each point

    def _carry_the_stock(self) -> None:
        self.stretches: list[Stretch] = []
        if not self.cycle.is_instant:
            self._carry_forwards()
        self.stock_at_stop = self._carry_backwards()

    def _carry_forwards(self) -> None:
        """Add the stretches of production, from no stock at age 0."""
        level = 0
        for span in self._spans(AGE_ZERO, PRODUCTION):
            stretch = self._stretch(PRODUCTION, span, level)
            self.stretches.append(stretch)
            level = stretch.ends[1].stock

    def _carry_backwards(self) -> Expr:
        """Add the later stretches, back from no stock at L. Returns the stock at x."""
        level = 0
        for phase in reversed(range(AFTER_PRODUCTION, len(self.regimes.milestones))):
            for span in reversed(list(self._spans(phase - 1, phase))):
                stretch = self._stretch(phase, span, level)
                self.stretches.append(stretch)
                level = stretch.ends[0].stock
        return level

    def _stretch(self, phase: int, span: Span, level: Expr) -> Stretch:
        """A stretch with its stock. `level` is that at its start in production, else at its end."""
        panels = rules(self.gradings(span.regime), self._more_points)
        nodes = [node for rule in panels for node in zip(rule.points, rule.weights, strict=True)]
        route = [(0, 0), *nodes, (1, 0)]  # the ends have no weight
        is_backwards = phase != PRODUCTION
        if is_backwards:
            route.reverse()
        origin = route[0][0]
        points = [Point(span.regime, span.age_at(origin), origin, 0, level)]
        for (previous, _), (share, weight) in pairwise(route):
            rule = self._rule_of_step(previous, share, panels)
            level, _ = self.advance(level, self.net_rate(phase), span, rule)
            points.append(
                Point(span.regime, span.age_at(share), share, weight * span.length, level)
            )
        if is_backwards:
            points.reverse()
        return Stretch(phase, span, points=points[1:-1], ends=[points[0], points[-1]])

    def _rule_of_step(self, start: float, end: float, panels: list[Rule]) -> Rule:
        """A short rule between two neighbouring points, graded as the panel that they lie in."""
        middle = (start + end) / 2
        power = panels[int(middle * len(panels))].power
        is_steep = self.is_weibull or power > 3
        count = _MOST_IN_A_STEP if is_steep else min(3 + self.refinement, _MOST_IN_A_STEP)
        return gauss(start, end, Grading(count, power))

    def advance(self, level: Expr, rate: Rate, span: Span, rule: Rule) -> tuple[Expr, Expr]:
        """One step of dI/du = rate − H′·I from I = level, over the part of a span in a rule.

        Returns I at the rule's end, and the rise of H up to there.
        """
        ages = [span.age_at(share) for share in rule.points]
        losses = self._stated_losses(span, rule, ages)
        if self.is_weibull:
            losses = self._with_weibull(losses, span, rule, ages)
        rates = [rate(span.regime, age) for age in ages]
        # Over a whole panel, a pole of Weibull's rate would spoil the sum of the losses.
        can_sum_losses = not self.is_weibull or len(rule.points) <= _MOST_IN_A_STEP
        is_forwards = rule.start < rule.end
        step = _balanced_step if is_forwards and can_sum_losses else _plain_step
        return step(level, rates, losses, span.length, rule), losses.total

    def _stated_losses(self, span: Span, rule: Rule, ages: list[Age]) -> Losses:
        """The losses by quadrature, but for Weibull's decay, whose H is known exactly."""
        regime = span.regime
        if self.is_weibull:
            rates = [self.law("display", regime, age) for age in ages]
        else:
            rates = [self.loss(regime, age) for age in ages]
        if self.varies("decay", regime) or self.varies("display", regime):
            rises = [span.length * _dot(weights, rates) for weights in rule.partial]
            return Losses(rates, rises, span.length * _dot(rule.weights, rates))
        over_the_span = span.length * rates[0]
        rises = [(share - rule.start) * over_the_span for share in rule.points]
        return Losses(rates, rises, (rule.end - rule.start) * over_the_span)

    def _with_weibull(self, losses: Losses, span: Span, rule: Rule, ages: list[Age]) -> Losses:
        """The losses with Weibull's added: H = (θu)^k, and so H′ = k·H/u."""
        k = self.m.deterioration_shape
        shares = [rule.start, *rule.points, rule.end]
        at_start, *at_points, at_end = self._weibull_hazards(span, shares)
        rates = [
            rate + k * hazard / (age.years + _LEAST_AGE)
            for rate, hazard, age in zip(losses.rates, at_points, ages, strict=True)
        ]
        rises = [
            rise + hazard - at_start for rise, hazard in zip(losses.rises, at_points, strict=True)
        ]
        return Losses(rates, rises, losses.total + (at_end - at_start))

    def _weibull_hazards(self, span: Span, shares: list[float]) -> list[Expr]:
        """H(u) = (θu)^k at shares of a span."""
        k, theta = self.m.deterioration_shape, self.m.deterioration_rate
        begins_at_zero = isinstance(span.start, int | float) and span.start == 0
        if begins_at_zero:
            at_end = (theta * span.length + _LEAST_BASE) ** k
            return [at_end * share**k if share else 0 for share in shares]
        return [(theta * span.age_at(share).years + _LEAST_BASE) ** k for share in shares]


def _plain_step(level: Expr, rates: list[Expr], losses: Losses, length: Expr, rule: Rule) -> Expr:
    """I(end) = I(start)·e^(H(start) − H(end)) + ∫ rate·e^(H − H(end))."""
    weights = [
        weight * (exp(rise - losses.total) + _LEAST_SURVIVAL)
        for weight, rise in zip(rule.weights, losses.rises, strict=True)
    ]
    return level * exp(-losses.total) + length * _dot(weights, rates)


def _balanced_step(
    level: Expr, rates: list[Expr], losses: Losses, length: Expr, rule: Rule
) -> Expr:
    """`_plain_step`, with e^H(end) taken as e^H(start) + ∫ H′·e^H by the same rule.

    The two agree to within the rule's error. Where decay is too fast for the rule, that error
    cancels between numerator and divisor, and stock still settles at rate/H′.
    """
    highest = losses.rises[-1]  # both are divided by e to this power, so that neither overflows
    kept = exp(-highest)
    weights = [
        weight * exp(rise - highest)
        for weight, rise in zip(rule.weights, losses.rises, strict=True)
    ]
    gained = length * _dot(weights, rates)
    lost = length * _dot(weights, losses.rates)
    return (level * kept + gained) / (kept + lost)


def _dot(weights: list[Expr], values: list[Expr]) -> Expr:
    return sum(weight * level for weight, level in zip(weights, values, strict=True))
