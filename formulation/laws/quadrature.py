"""Gauss–Legendre rules for parts of [0, 1], from coarse to fine.

A law with a root or a pole at an end, such as age^−0.5, gets a graded rule: one in v, where the
distance from that end is a power of v. That crowds the points there, and smooths the integrand.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

PANELS = (1, 4, 12, 36)
"""Into how many panels each refinement divides a stretch of ages."""


class Grading(NamedTuple):
    """How many points a panel gets, and the power of v. A negative one grades towards 1."""

    points: int
    power: int = 1


_USUAL, _MILD, _TOWARDS_THE_END = Grading(8), Grading(14, 3), Grading(14, -4)
FOR_WEIBULL = (Grading(24, 3), Grading(24, 8), Grading(32, 12), Grading(40, 14))
"""For the first panel, at each refinement. H is known exactly, so a low power often does."""
FOR_A_ROOT = (Grading(20, 6), *FOR_WEIBULL[1:])
FOR_A_SMOOTH_LAW = (_USUAL, _MILD, _MILD, _MILD)


class Rule(NamedTuple):
    """∫ f from start to end is Σ weights[j]·f(points[j]). Up to points[i], they are partial[i]."""

    start: float
    end: float
    power: int
    points: list[float]
    weights: list[float]
    partial: list[list[float]]


@cache
def gauss(start: float, end: float, grading: Grading) -> Rule:
    """The rule from start to end, which may lie before it."""
    count, power = grading
    origin, side, degree = (0, 1, power) if power > 0 else (1, -1, -power)
    first, last = (abs(share - origin) ** (1 / degree) for share in (start, end))
    nodes, weights, partial = _on_the_unit_interval(count)
    v = first + (last - first) * nodes
    slope = side * degree * v ** (degree - 1) * (last - first)
    tables = origin + side * v**degree, weights * slope, partial * slope
    return Rule(start, end, power, *(table.tolist() for table in tables))


@cache
def _on_the_unit_interval(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, w = legendre.leggauss(count)
    lagrange = np.linalg.inv(legendre.legvander(x, count - 1))
    partial = legendre.legval(x, legendre.legint(lagrange, lbnd=-1)).T
    return (x + 1) / 2, w / 2, partial / 2


def gradings(refinement: int, first: tuple[Grading, ...], may_end_in_a_root: bool) -> list[Grading]:
    """For each panel of a stretch."""
    panels = [first[refinement], *[_USUAL] * (PANELS[refinement] - 1)]
    if may_end_in_a_root and refinement:
        panels[-1] = _TOWARDS_THE_END
    return panels


def rules(panels: list[Grading], more_points: int = 0) -> list[Rule]:
    """For equal panels that cover [0, 1]."""
    count = len(panels)
    return [
        gauss(i / count, (i + 1) / count, Grading(points + more_points, power))
        for i, (points, power) in enumerate(panels)
    ]
