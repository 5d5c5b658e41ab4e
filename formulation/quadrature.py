"""Gauss–Legendre rules on [0, 1], from coarse to fine."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

PANELS = (1, 4, 12, 36)
"""Into how many panels each refinement divides a stretch of ages."""


class Rule(NamedTuple):
    """∫ f from 0 to 1 is Σ weights[j]·f(points[j]). Up to points[i], the weights are partial[i]."""

    points: list[float]
    weights: list[float]
    partial: list[list[float]]


class Panel(NamedTuple):
    """A share of a stretch, and the rule for it."""

    start: float
    width: float
    rule: Rule


@cache
def gauss(count: int, power: int = 1) -> Rule:
    """The rule after substituting u = v^power, which smooths a root or a pole at 0."""
    x, w = legendre.leggauss(count)
    v = (x + 1) / 2
    lagrange = np.linalg.inv(legendre.legvander(x, count - 1))
    partial = legendre.legval(x, legendre.legint(lagrange, lbnd=-1)).T / 2
    slope = power * v ** (power - 1)
    return Rule((v**power).tolist(), (w / 2 * slope).tolist(), (partial * slope).tolist())


def panels(refinement: int, is_weibull: bool, more_points: int = 0) -> list[Panel]:
    """Weibull's law is singular at age 0, and a user's law that needs refining may be."""
    count, usual = PANELS[refinement], gauss(8 + more_points)
    first = (
        gauss((24 if is_weibull else 14) + more_points, 3) if is_weibull or refinement else usual
    )
    return [Panel(i / count, 1 / count, usual if i else first) for i in range(count)]
