"""Stock under laws of age: Weibull's, or those that an extension states.

    dI/du = P·[u < x] − d0(u) − (θ(u) + b(u))·I,    I(0) = I(L) = 0

With H(u) = ∫ (θ + b), production stops at the age x where P·∫ e^H up to x equals ∫ d0·e^H up to L.
That x is a variable with its defining equality. Each stretch of one phase and one regime gets
Gauss–Legendre rules, and stock is carried from point to point: forwards from age 0 while production
runs, and backwards from L after it. Only differences of H are raised to a power of e.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from pyomo.core import Constraint, Expression, NonNegativeIntegers, Var, exp, log
from pyomo.core.base.block import BlockData

from ..decisions import mark_defined
from ..integrals import Expr
from ..stock import Cycle, define
from .quadrature import (
    FOR_A_ROOT,
    FOR_A_SMOOTH_LAW,
    FOR_WEIBULL,
    Grading,
    Rule,
    gauss,
    gradings,
    rules,
)
from .regimes import Regimes
from .statement import Age, Laws, holds

_MOST_IN_A_STEP = 5
"""Points of the rule that carries the stock from one point of a stretch to the next."""

Rate = Callable[[int, Age], Expr]
"""Units a year, in a regime and at an age."""


class Point(NamedTuple):
    """An age, how far through its stretch it lies, its weight in an integral, and the stock."""

    age: Age
    share: float
    years: Expr
    stock: Expr


class Stretch(NamedTuple):
    """The ages of one phase that lie in one regime. There may be none."""

    phase: int
    """The number of the milestone at which the phase ends. Production is phase 0."""
    regime: int
    start: Expr
    length: Expr
    points: list[Point]
    ends: list[Point]
    """These, like the points, are in order of age."""


def declare_stop_age(m: BlockData, cycle: Cycle) -> None:
    """The unknown x, for laws under which it has no closed form."""
    m.log_production_share = y = Var(initialize=0, doc="ln(x/span)")
    define(m, "stop_age", cycle.span * exp(y), "x = t_p − t_b, years")


class Ageing:
    """The stock of one case, derived from its laws. `stretches` cover the ages from 0 to L."""

    def __init__(
        self, m: BlockData, laws: Laws, cycle: Cycle, is_weibull: bool, refinement: int
    ) -> None:
        self.m, self.laws, self.cycle, self.refinement = m, laws, cycle, refinement
        self.is_weibull = is_weibull
        self.shapes_stock = self.is_weibull or laws.shape_the_stock
        milestones = self._milestones()
        points = [m.stop_age if laws.is_end_of_production(x) else x for x in laws.break_points]
        self.regimes = Regimes(points, milestones)
        m.stretch_bounds = Expression(NonNegativeIntegers, doc="The ends of the stretches of age")
        if hasattr(m, "log_production_share"):
            self._define_stop_age()
        self.stretches: list[Stretch] = []
        self.stock_at_stop = self._walk()

    def gradings(self, regime: int) -> list[Grading]:
        """For each panel of a regime's stretches. Any may begin at a root, or just after one."""
        roots, first = self.laws.roots, FOR_WEIBULL if self.is_weibull else FOR_A_SMOOTH_LAW
        if "zero" in roots or (regime and "break" in roots) or (self.refinement and roots):
            first = FOR_A_ROOT
        return gradings(self.refinement, first, may_end_in_a_root="elsewhere" in roots)

    def law(self, part: str, regime: int, age: Age) -> Expr:
        """One part of the laws at an age, or the model's constant where none is stated."""
        m = self.m
        if part in self.laws.parts:
            return self.laws.parts[part](age, self.regimes.side(regime))
        if part == "decay" and self.is_weibull:
            k, theta = m.deterioration_shape, m.deterioration_rate
            return k * theta * (theta * age.years + 1e-100) ** (k - 1)
        constants = {"decay": m.deterioration_rate, "demand": m.demand, "display": 0}
        return (constants | {"holding": m.holding_cost, "price": m.price})[part]

    def varies(self, part: str, regime: int) -> bool:
        """Whether a stated law changes with age within a regime."""
        return part in self.laws.parts and holds(
            self.law(part, regime, Age.of(self.laws.age)), self.laws.age
        )

    def net_rate(self, phase: int) -> Rate:
        """P·[u < x] − d0(u)."""
        output = 0 if phase else self.m.production_rate
        return lambda regime, age: output - self.law("demand", regime, age)

    def loss(self, regime: int, age: Age) -> Expr:
        """H′(u) = θ(u) + b(u)."""
        return self.law("decay", regime, age) + self.law("display", regime, age)

    def demand(self, regime: int, point: Point) -> Expr:
        """d = d0(u) + b(u)·I."""
        display = self.law("display", regime, point.age) * point.stock
        return self.law("demand", regime, point.age) + display

    def integral(self, of: Callable[[int, Point], Expr], first_phase: int = 0) -> Expr:
        """Of a function of the regime and the point, from the start of a phase to sell-out."""
        later = (stretch for stretch in self.stretches if stretch.phase >= first_phase)
        return sum(point.years * of(s.regime, point) for s in later for point in s.points)

    def _milestones(self) -> list[Expr]:
        m, cycle = self.m, self.cycle
        if self.shapes_stock and not cycle.is_instant and not hasattr(m, "stop_age"):
            declare_stop_age(m, cycle)
        elif not hasattr(m, "stop_age"):
            define(m, "stop_age", m.production_time - cycle.cleared, "x = t_p − t_b, years")
        ages = [m.stop_age, cycle.span]
        if m.case.value == 2 and {"demand", "price"} & self.laws.parts.keys():
            due = m.credit_period - getattr(m, "customer_credit_period", 0) - cycle.cleared
            ages.insert(1, define(m, "credit_age", due, "μ − N − t_b, years"))
        if cycle.span is not m.cycle_time:
            ages[-1] = define(m, "sell_out_age", cycle.span, "L = t_s − t_b, years")
        return ages

    def _between(self, first: int, last: int) -> Iterator[tuple[int, Expr, Expr]]:
        """Each regime, with the start and length of its ages between two milestones."""
        for regime in range(self.regimes.count):
            start, end = (self.regimes.clipped(milestone, regime) for milestone in (first, last))
            yield regime, self._named(start), self._named(end - start)

    def _named(self, expr: Expr) -> Expr:
        """Pyomo's writers spell out whatever has no name, each time that it is used."""
        if not self.laws.break_points or isinstance(expr, int | float):
            return expr
        self.m.stretch_bounds[number := len(self.m.stretch_bounds)] = expr
        return self.m.stretch_bounds[number]

    def _define_stop_age(self) -> None:
        def log_integral(milestone: int, rate: Rate) -> Expr:
            """ln ∫ rate·e^H from age 0 to a milestone."""
            level, hazard = 0, 0
            for regime, start, length in self._between(-1, milestone):
                for rule in rules(self.gradings(regime)):
                    level, rise = self.advance(level, rate, regime, start, length, rule)
                    hazard += rise
            return hazard + log(level)

        m, last = self.m, len(self.regimes.milestones) - 1
        needed = log_integral(last, lambda j, age: self.law("demand", j, age) / m.production_rate)
        made = log_integral(0, lambda j, age: 1)
        if any(map(self.laws.is_end_of_production, self.laws.break_points)):
            made, needed = made - needed, 0  # the unknown must stand on the left alone
        m.production_defined = Constraint(expr=made == needed, doc="P·∫e^H to x = ∫d0·e^H to L")
        mark_defined(m, m.log_production_share, m.production_defined)

    def _walk(self) -> Expr:
        """Fill in `stretches`. Returns the stock when production stops."""
        level = 0
        for between in () if self.cycle.is_instant else self._between(-1, 0):
            level = self._cross(0, *between, level)
        level = 0
        for phase in reversed(range(1, len(self.regimes.milestones))):
            for between in reversed(list(self._between(phase - 1, phase))):
                level = self._cross(phase, *between, level)
        return level

    def _cross(self, phase: int, regime: int, start: Expr, length: Expr, level: Expr) -> Expr:
        """Carry the stock across one stretch, and return it at the far end."""
        panels = rules(self.gradings(regime))
        inner = [pair for rule in panels for pair in zip(rule.points, rule.weights, strict=True)]
        route = [(0, 0), *inner, (1, 0)][:: -1 if phase else 1]
        points = [Point(Age.of(start, route[0][0] * length), route[0][0], 0, level)]
        for (before, _), (share, weight) in pairwise(route):
            power = panels[int((before + share) / 2 * len(panels))].power
            count = _MOST_IN_A_STEP if self.is_weibull or power > 3 else 3 + self.refinement
            rule = gauss(before, share, Grading(min(count, _MOST_IN_A_STEP), power))
            level, _ = self.advance(level, self.net_rate(phase), regime, start, length, rule)
            points.append(Point(Age.of(start, share * length), share, weight * length, level))
        first, *between, last = points[:: -1 if phase else 1]
        self.stretches.append(Stretch(phase, regime, start, length, between, [first, last]))
        return level

    def advance(
        self, level: Expr, rate: Rate, regime: int, start: Expr, length: Expr, rule: Rule
    ) -> tuple[Expr, Expr]:
        """One step of dI/du = rate − H′·I, over the part of a stretch that a rule covers.

        Returns I at its end, and the rise of H over it.
        """
        ages = [Age.of(start, u * length) for u in rule.points]
        # Weibull's H is known exactly, so only the rest of the loss is summed.
        losses = [
            self.law("display", regime, age) if self.is_weibull else self.loss(regime, age)
            for age in ages
        ]
        if self.varies("decay", regime) or self.varies("display", regime):
            *rises, total = (length * _dot(row, losses) for row in (*rule.partial, rule.weights))
        else:
            whole = length * losses[0]
            *rises, total = ((u - rule.start) * whole for u in (*rule.points, rule.end))
        rates = [rate(regime, age) for age in ages]
        if self.is_weibull:
            first, *hazards, last = self._weibull_hazards(start, length, rule)
            rises = [rise + hazard - first for rise, hazard in zip(rises, hazards, strict=True)]
            total += last - first
            k = self.m.deterioration_shape
            decays = (k * H / (age.years + 1e-60) for H, age in zip(hazards, ages, strict=True))
            losses = [loss + decay for loss, decay in zip(losses, decays, strict=True)]
        # Over a whole panel, a pole of Weibull's rate would spoil the sum of the losses.
        is_summable = not self.is_weibull or len(rule.points) <= _MOST_IN_A_STEP
        if rule.start < rule.end and is_summable:
            # The divisor is the numerator's e^(−H) to within the rule's error. Where decay is too
            # fast for the rule that error cancels, and stock still settles at rate/H′.
            kept, terms = exp(-rises[-1]), [exp(rise - rises[-1]) for rise in rises]
            shares = [w * term for w, term in zip(rule.weights, terms, strict=True)]
            gained, lost = (length * _dot(shares, column) for column in (rates, losses))
            return (level * kept + gained) / (kept + lost), total
        # The speck keeps a logarithm finite where nothing survives.
        shares = [w * (exp(h - total) + 1e-12) for w, h in zip(rule.weights, rises, strict=True)]
        return level * exp(-total) + length * _dot(shares, rates), total

    def _weibull_hazards(self, start: Expr, length: Expr, rule: Rule) -> list[Expr]:
        """H(u) = (θu)^k at a rule's start, points and end. The speck keeps it smooth at θ = 0."""
        k, theta = self.m.deterioration_shape, self.m.deterioration_rate
        shares = rule.start, *rule.points, rule.end
        if isinstance(start, int | float) and start == 0:
            whole = (theta * length + 1e-100) ** k
            return [whole * share**k if share else 0 for share in shares]
        return [(theta * (start + u * length) + 1e-100) ** k for u in shares]


def _dot(weights: list[Expr], values: list[Expr]) -> Expr:
    return sum(weight * level for weight, level in zip(weights, values, strict=True))
