"""Stock whose rate of decay depends on its age: Weibull's law, or a user's own.

A share e^(−H(u)) survives to age u. No closed forms exist, so Gauss–Legendre rules stand in for
the integrals, and the age at which production stops is a variable with its defining equality.
Only differences of H are raised to a power of e, so nothing overflows.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from numpy.polynomial.legendre import leggauss
from pyomo.core import Constraint, Var, exp, log
from pyomo.core.base.block import BlockData

from .decisions import mark_defined
from .integrals import Expr, Integrals
from .stock import Cycle, define

Quadrature = list[tuple[float, float]]

REPLACED = ("production_time", "peak_stock", "units_spoiled", "physical_stock_years", "stock_years")
"""The expressions that a law of decay gives anew."""


def _rule(count: int, power: int = 1) -> Quadrature:
    """Points and weights on [0, 1], after substituting u = v^power."""
    pairs = zip(*(part.tolist() for part in leggauss(count)), strict=True)
    halved = [((point + 1) / 2, weight / 2) for point, weight in pairs]
    return [(v**power, weight * power * v ** (power - 1)) for v, weight in halved]


class Law(NamedTuple):
    """A law of decay."""

    rate: Callable[[Expr], Expr]
    """At an age."""
    hazard: Callable[[Expr, float], Expr]
    """H at a share of an age."""
    over_stretch: Quadrature
    over_step: Quadrature
    """For an integral over a stretch of ages, and for one between two of that rule's points."""


def weibull(theta: Expr, k: Expr) -> Law:
    """H(u) = (θu)^k. The speck added to θu keeps the derivatives finite at θ = 0."""
    return Law(
        lambda age: k * theta * (theta * age + 1e-100) ** (k - 1),
        lambda age, share: (theta * age + 1e-100) ** k * share**k,
        _rule(24, 3),  # the substitution smooths u^k at age 0
        _rule(5),
    )


def law_of(rate: Callable[[Expr], Expr]) -> Law:
    """The law with this smooth rate at each age. H is itself a sum, so the rules are shorter."""
    rule = _rule(6)

    def hazard(age: Expr, share: float) -> Expr:
        return age * sum(share * w * rate(share * u * age) for u, w in rule)

    return Law(rate, hazard, _rule(12), _rule(3))


def add_ageing(m: BlockData, law: Law, cycle: Cycle, integrals: Integrals) -> None:
    """Put this law's production time and stock in place of those of a constant rate."""
    D, P, L, rule = m.demand, m.production_rate, cycle.span, law.over_stretch

    def surviving(age: Expr) -> Expr:
        """G(age)·e^(−H(age))/age: the share still sound of what was made up to that age."""
        H = law.hazard(age, 1)
        return sum(w * exp(law.hazard(age, u) - H) for u, w in rule) + 1e-12

    m.log_production_share = y = Var(initialize=0, doc="ln(x/span)")
    x = define(m, "stop_age", L * exp(y), "x = t_p − t_b, years")
    made = y + law.hazard(x, 1) + log(surviving(x))
    needed = log(D / P) + law.hazard(L, 1) + log(surviving(L))
    m.production_defined = Constraint(expr=made == needed, doc="P·G(x) = D·G(t_s − t_b)")
    mark_defined(m, y, m.production_defined)

    rising = levels(law, 0, x, [u for u, _ in rule])
    falling = levels(law, L, x - L, [1 - u for u, _ in reversed(rule)])
    points = [(x * w, age, (P - D) * per) for (_, w), (age, per) in zip(rule, rising, strict=True)]
    for (_, w), (age, per) in zip(reversed(rule), falling, strict=True):
        points.append(((L - x) * w, age, -D * per))

    def total(weight: Callable[[Expr], Expr]) -> Expr:
        return sum(years * weight(age) * stock for years, age, stock in points)

    m.production_time.set_value(cycle.cleared + x)
    m.peak_stock = (P - D) * x * surviving(x)
    m.physical_stock_years = total(lambda age: 1)
    m.stock_years = total(lambda age: integrals.discounted(1, cycle.cleared + age))
    m.units_spoiled = total(law.rate)
    # Spoilage can be counted in two ways, which agree only as far as the rules are accurate.
    error = (P * x - D * L - m.units_spoiled) / (m.units_spoiled + 1e-3 * m.lot_size)
    define(m, "integration_error", error, "The relative error of the integrals over stock")


def levels(
    law: Law, start: Expr, length: Expr, shares: Iterable[float]
) -> Iterator[tuple[Expr, Expr]]:
    """Ages along a stretch, and the stock there if it is 0 at `start` and gains 1 unit a year."""
    before, H_before, level, rule = 0.0, 0, 0, law.over_step
    for share in shares:
        age, step = start + share * length, share - before
        H = law.hazard(age, 1)
        gained = sum(
            w * exp(law.hazard(start + (before + step * u) * length, 1) - H) for u, w in rule
        )
        level = (level * exp(H_before - H) if before else 0) + step * length * gained
        before, H_before = share, H
        yield age, level
