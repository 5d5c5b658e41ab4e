"""A first-order KKT check in closed form, for `--solver newton` on the paper's two variables.

`nlp.kkt` judges every other point. It would take longer than all the rest of a row of `newton`
(`benchmarks/throughput.py` measures both), and the tests hold the two checks to the same verdicts.
The Newton method has already seen that the curvature is that of a maximum.

A point passes if it is feasible, and multipliers ≥ 0 on its active constraints cancel the gradient.

1. Find the active set.
2. With two variables, at most two active constraints are needed. Solve for the multipliers of
   every such basis, in closed form.
3. Report each constraint's least multiplier among the bases that work, as its shadow price.

Reference: Nocedal and Wright, Numerical Optimization, on first-order optimality conditions.
"""

from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.compiler.program import per_program
from ..nlp.kkt import EXACTLY_FEASIBLE, KKT_TOLERANCE
from ..nlp.numeric import Array, OverArrays
from ..pieces.compiled import CaseProgram

_STATIONARY = 1e-6
"""On the scaled gradient of the Lagrangian. The profit lost is about its square."""
_LEAST_SCALE = 1e-3
"""Of profit. Where profit is flat, its slopes are not judged by their noise."""


class KKTCheck(NamedTuple):
    """The last axis is the points. Before it, the last two have one for the conditions."""

    profit: Array
    passed: Array
    binding: Array
    shadow_prices: Array


@np.errstate(all="ignore")
def check_planar_kkt(program: CaseProgram, points: Array, values: Array) -> KKTCheck:
    """Whether each point meets the model's own KKT conditions; what binds; the shadow prices."""
    outputs = _slopes(program).table(*points, *values)
    (profit,), gradient, scale, of_conditions = np.split(outputs, [1, 3, 5])
    slack, size, by_price, by_cycle = np.split(of_conditions, 4)
    binding = slack <= KKT_TOLERANCE * size

    # Each condition's least multiplier so far. It is infinite until some basis works.
    needs_no_basis = np.abs(gradient).max(axis=0) <= _STATIONARY
    least = np.zeros(slack.shape) + np.where(needs_no_basis, 0, np.inf)
    candidates = np.flatnonzero(binding.any(axis=1))
    for basis in map(list, (*combinations(candidates, 1), *combinations(candidates, 2))):
        on_basis = np.flatnonzero(binding[basis].all(axis=0))
        if not len(on_basis):
            continue
        normals = [
            [by_price[k, on_basis], by_cycle[k, on_basis]] / scale[:, on_basis] for k in basis
        ]
        weights, is_stationary = _multipliers(gradient[:, on_basis], normals)
        works = on_basis[is_stationary]
        multipliers = np.zeros((len(slack), len(works)))
        multipliers[basis] = weights[:, is_stationary]
        least[:, works] = np.minimum(least[:, works], multipliers)
    is_feasible = (slack >= -EXACTLY_FEASIBLE * size).all(axis=0)
    return KKTCheck(profit, is_feasible & np.isfinite(least).all(axis=0), binding, least)


def _multipliers(gradient: Array, normals: list[Array]) -> tuple[Array, Array]:
    """The multipliers of one normal or two, and where they make the Lagrangian stationary."""
    if len(normals) == 1:  # by projection
        (u,) = normals
        weights = np.array([-(gradient * u).sum(axis=0) / (u * u).sum(axis=0)])
    else:  # by Cramer's rule
        u, v = normals
        weights = np.array([_cross(v, gradient), _cross(gradient, u)]) / _cross(u, v)
    weights = np.maximum(weights, 0)
    residual = gradient + sum(w * normal for w, normal in zip(weights, normals, strict=True))
    return weights, np.abs(residual).max(axis=0) <= _STATIONARY


def _cross(u: Array, v: Array) -> Array:
    return u[0] * v[1] - u[1] * v[0]


@per_program
def _slopes(program: CaseProgram) -> OverArrays:
    """(*x, *p) → profit, its gradient and that gradient's scale; then slacks, sizes and slopes.

    Slopes are by the logarithms of price and cycle time.
    """
    x = program.x
    objective = program.objective
    hessian, gradient = ca.hessian(objective, x)
    scale = ca.fmax(ca.fabs(gradient * x), ca.fabs(ca.diag(hessian) * x**2))
    scale = ca.fmax(scale, _LEAST_SCALE * ca.fabs(objective))
    jacobian = ca.jacobian(program.slack, x) @ ca.diag(x)
    size = ca.fmax(ca.sum2(ca.fabs(jacobian)), program.magnitude)
    scaled_gradient = gradient * x / scale
    return program.over_arrays(
        objective, scaled_gradient, scale, program.slack, size, ca.vec(jacobian)
    )
