"""The KKT check of the compiled Pyomo model, at many points at once.

A point passes if it is feasible, and multipliers ≥ 0 on its active constraints cancel the gradient.

1. Find the active set.
2. With two variables, at most two active constraints are needed. Solve for the multipliers of
   every such basis, in closed form.
3. Report each constraint's least multiplier among the bases that work, as its shadow price.

For a second opinion, IPOPT is then warm-started at each point and must stay there.

Reference: Nocedal and Wright, Numerical Optimization, on first-order optimality conditions.
"""

from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.kkt import KKT_TOLERANCE, SOLVER_TOLERANCE
from ..nlp.numeric import Array, Buffered, OverArrays
from ..nlp.program import per_program
from ..nlp.scaling import symbolic_nlp
from ..pieces.compiled import CaseProgram
from ..solvers.embedded import WARM_START, compile_nlp
from ..solvers.interrupts import interrupts_kept

_STATIONARY = 1e-6  # on the scaled gradient of the Lagrangian; the profit lost is about its square
_FEASIBLE = KKT_TOLERANCE / 1000  # the region is in closed form, so only rounding can break a row
_LEAST_SCALE = 1e-3  # of profit: where profit is flat, its slopes are not judged by their noise


class KKTCheck(NamedTuple):
    """The last axis is the points. Before it, the last three have one for the conditions."""

    profit: Array
    passed: Array
    profit_scale: Array
    sizes: Array
    binding: Array
    shadow_prices: Array


@np.errstate(all="ignore")
def check_kkt(program: CaseProgram, points: Array, values: Array) -> KKTCheck:
    """Whether each point meets the model's own KKT conditions; what binds; the shadow prices."""
    outputs = _slopes(program).table(*points, *values)
    profit, gradient, scale = outputs[0], outputs[1:3], outputs[3:5]
    slack, size, by_price, by_cycle = np.split(outputs[5:], 4)
    binding = slack <= KKT_TOLERANCE * size
    least = np.zeros(slack.shape) + np.where(np.abs(gradient).max(axis=0) <= _STATIONARY, 0, np.inf)
    candidates = np.flatnonzero(binding.any(axis=1))
    for basis in (*combinations(candidates, 1), *combinations(candidates, 2)):
        if not len(at := np.flatnonzero(binding[list(basis)].all(axis=0))):
            continue
        normals = [[by_price[k, at], by_cycle[k, at]] / scale[:, at] for k in basis]
        weights, stationary = _multipliers(gradient[:, at], normals)
        multipliers = np.zeros((len(slack), stationary.sum()))
        multipliers[list(basis)] = weights[:, stationary]
        least[:, at[stationary]] = np.minimum(least[:, at[stationary]], multipliers)
    passed = (slack >= -_FEASIBLE * size).all(axis=0) & np.isfinite(least).all(axis=0)
    return KKTCheck(profit, passed, scale.max(axis=0), size, binding, least)


def _multipliers(gradient: Array, normals: list[Array]) -> tuple[Array, Array]:
    """The multipliers of one normal or two, and where they make the Lagrangian stationary."""
    u, v = normals[0], normals[-1]
    if len(normals) == 1:
        weights = np.array([-(gradient * u).sum(axis=0) / (u * u).sum(axis=0)])
    else:
        weights = np.array([_cross(v, gradient), _cross(gradient, u)]) / _cross(u, v)
    weights = np.maximum(weights, 0)
    residual = gradient + sum(w * normal for w, normal in zip(weights, normals, strict=True))
    return weights, np.abs(residual).max(axis=0) <= _STATIONARY


def _cross(u: Array, v: Array) -> Array:
    return u[0] * v[1] - u[1] * v[0]


@per_program
def _slopes(program: CaseProgram) -> OverArrays:
    """What `check_kkt` reads. Slopes are by the logarithms of price and cycle time."""
    x, objective = program.x, program.objective
    hessian, gradient = ca.hessian(objective, x)
    scale = ca.fmax(ca.fabs(gradient * x), ca.fabs(ca.diag(hessian) * x**2))
    scale = ca.fmax(scale, _LEAST_SCALE * ca.fabs(objective))
    jacobian = ca.jacobian(program.slack, x) @ ca.diag(x)
    size = ca.fmax(ca.sum2(ca.fabs(jacobian)), program.magnitude)
    outputs = objective, gradient * x / scale, scale, program.slack, size, ca.vec(jacobian)
    return program.over_arrays(*outputs)


def confirm(
    program: CaseProgram,
    points: Array,
    values: Array,
    checked: KKTCheck,
    sizes: Array | None = None,
) -> tuple[Array, Array]:
    """Start IPOPT at each point that passed, with its multipliers and under every condition.

    Returns where it reported an optimum at that point, and its iterations. The variables' `sizes`
    are their values, unless given.
    """
    sizes = points if sizes is None else sizes
    starts = (points / sizes).T
    agrees, iterations = np.zeros(points.shape[1], bool), np.zeros(points.shape[1])
    scales = np.vstack([values, sizes, checked.sizes, -1 / checked.profit_scale]).T
    multipliers = -(checked.shadow_prices * checked.sizes / checked.profit_scale).T
    ipopt = _ipopt(program)
    with interrupts_kept():
        for i in np.flatnonzero(checked.passed):
            x = ipopt(starts[i], scales[i], -np.inf, np.inf, 0, np.inf, 0, multipliers[i])[0]
            stats, moved = ipopt.stats(), abs(x - starts[i]).max()
            agrees[i] = stats["return_status"] == "Solve_Succeeded" and moved <= SOLVER_TOLERANCE
            iterations[i] = stats["iter_count"]
    return agrees, iterations


@per_program
def _ipopt(program: CaseProgram) -> Buffered:
    return compile_nlp("ipopt", symbolic_nlp(program, np.ones(len(program.rows), bool)), WARM_START)
