"""Gauss–Legendre rules for parts of [0, 1], from coarse to fine.

A law with a root or a pole at an end, such as age^−0.5, gets a graded rule: one in v, where the
distance from that end is a power of v. That crowds the points there, and smooths the integrand.
"""

from collections.abc import Collection, Iterator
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


_USUAL = Grading(8)
_MILD = Grading(14, 3)
_TOWARDS_THE_END = Grading(14, -4)

FirstPanel = tuple[Grading, ...]
"""The grading of a stretch's first panel, at each refinement."""
FOR_WEIBULL: FirstPanel = (Grading(24, 3), Grading(24, 8), Grading(32, 12), Grading(40, 14))
"""H is known exactly, so a low power often does."""
_FOR_A_ROOT: FirstPanel = (Grading(20, 6), *FOR_WEIBULL[1:])
FOR_A_SMOOTH_LAW: FirstPanel = (_USUAL, _MILD, _MILD, _MILD)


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
    # The change of variable is u = origin + side·v^degree.
    origin, side = (0, 1) if grading.power > 0 else (1, -1)
    degree = abs(grading.power)
    first_v = abs(start - origin) ** (1 / degree)
    last_v = abs(end - origin) ** (1 / degree)
    nodes, weights, partial = _on_the_unit_interval(grading.points)
    v = first_v + (last_v - first_v) * nodes
    jacobian = side * degree * v ** (degree - 1) * (last_v - first_v)
    return Rule(
        start,
        end,
        grading.power,
        points=(origin + side * v**degree).tolist(),
        weights=(weights * jacobian).tolist(),
        partial=(partial * jacobian).tolist(),
    )


@cache
def _on_the_unit_interval(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, their weights, and a row of weights for the integral up to each node.

    The rows are the integrals of the nodes' Lagrange polynomials.
    """
    nodes, weights = legendre.leggauss(count)
    lagrange = np.linalg.inv(legendre.legvander(nodes, count - 1))
    partial = legendre.legval(nodes, legendre.legint(lagrange, lbnd=-1)).T
    return (nodes + 1) / 2, weights / 2, partial / 2


def gradings(
    refinement: int, roots: Collection[str], regime: int, usual: FirstPanel = FOR_A_SMOOTH_LAW
) -> list[Grading]:
    """The grading of each panel of a stretch. Any may begin at a root, or just after one."""
    begins_at_a_root = "zero" in roots or (regime > 0 and "break" in roots)
    is_refined_for_a_root = refinement > 0 and roots
    first = _FOR_A_ROOT if begins_at_a_root or is_refined_for_a_root else usual
    panels = [first[refinement], *[_USUAL] * (PANELS[refinement] - 1)]
    if "elsewhere" in roots and refinement:
        panels[-1] = _TOWARDS_THE_END
    return panels


def rules(panels: list[Grading], more_points: int = 0) -> list[Rule]:
    """The rules of equal panels that cover [0, 1]."""
    count = len(panels)
    return [
        gauss(i / count, (i + 1) / count, Grading(points + more_points, power))
        for i, (points, power) in enumerate(panels)
    ]


def points_and_weights(
    panels: list[Grading], more_points: int = 0
) -> Iterator[tuple[float, float]]:
    """Each point of those rules with its weight, for a sum that needs no panel apart."""
    for rule in rules(panels, more_points):
        yield from zip(rule.points, rule.weights, strict=True)
