"""The optimality conditions of the compiled Pyomo model, at many points at once."""

from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array, OverArrays
from ..pieces.compiled import CaseProgram

_STATIONARY = 1e-6


class Checked(NamedTuple):
    """The last axis is the points. Before it, the last three have one for the conditions."""

    profit: Array
    sound: Array
    profit_scale: Array
    sizes: Array
    binding: Array
    shadow_prices: Array


@np.errstate(all="ignore")
def check(program: CaseProgram, points: Array, values: Array) -> Checked:
    """Whether each point meets the model's own KKT conditions; what binds; the shadow prices.

    With two variables, at most two binding conditions are needed to balance the gradient. Every
    such choice is tried, and a shadow price is the least multiplier among those that do.
    """
    outputs = _slopes(program).table(*points, *values)
    profit, pull, scale = outputs[0], outputs[1:3], outputs[3:5]
    slack, size, by_price, by_cycle = np.split(outputs[5:], 4)
    binding = slack <= KKT_TOLERANCE * size
    least = np.zeros(slack.shape) + np.where(np.abs(pull).max(axis=0) <= _STATIONARY, 0, np.inf)
    candidates = np.flatnonzero(binding.any(axis=1))
    for basis in (*combinations(candidates, 1), *combinations(candidates, 2)):
        if not len(at := np.flatnonzero(binding[list(basis)].all(axis=0))):
            continue
        g = pull[:, at]
        u, v = ([by_price[k, at], by_cycle[k, at]] / scale[:, at] for k in (basis[0], basis[-1]))
        if len(basis) == 1:
            weights = np.array([-(g * u).sum(axis=0) / (u * u).sum(axis=0)])
        else:
            weights = np.array([_cross(v, g), _cross(g, u)]) / _cross(u, v)
        weights = np.maximum(weights, 0)
        rest = g + sum(weight * normal for weight, normal in zip(weights, (u, v), strict=False))
        balanced = np.abs(rest).max(axis=0) <= _STATIONARY
        multipliers = np.zeros((len(slack), balanced.sum()))
        multipliers[list(basis)] = weights[:, balanced]
        least[:, at[balanced]] = np.minimum(least[:, at[balanced]], multipliers)
    sound = (slack >= -KKT_TOLERANCE / 1000 * size).all(axis=0) & np.isfinite(least).all(axis=0)
    return Checked(profit, sound, scale.max(axis=0), size, binding, least)


def _cross(u: Array, v: Array) -> Array:
    return u[0] * v[1] - u[1] * v[0]


def _slopes(program: CaseProgram) -> OverArrays:
    """What `check` reads. Slopes are by the logarithms of price and cycle time."""
    if "slopes" not in program.cache:
        x, objective = program.x, program.objective
        hessian, gradient = ca.hessian(objective, x)
        scale = ca.fmax(ca.fabs(gradient * x), ca.fabs(ca.diag(hessian) * x**2))
        scale = ca.fmax(scale, 1e-3 * ca.fabs(objective))
        jacobian = ca.jacobian(program.slack, x) @ ca.diag(x)
        size = ca.fmax(ca.sum2(ca.fabs(jacobian)), program.magnitude)
        program.cache["slopes"] = program.over_arrays(
            objective, gradient * x / scale, scale, program.slack, size, ca.vec(jacobian)
        )
    slopes: OverArrays = program.cache["slopes"]
    return slopes
