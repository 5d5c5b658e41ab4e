"""Projected Newton steps on many unextended cases at once.

A case's region maps to a box: price between its bounds, and z from 0 to 1 between the shortest
and the longest cycle at that price. Values and derivatives are those of the compiled Pyomo model.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.numeric import Array, OverArrays
from ..pieces.compiled import CaseProgram
from ..solvers.interface import Attempt, Problem
from .region import region_of

_MOST_STEPS = 60
_LONGEST_STEP = 2.0  # in λ·price and in ln T


class Climb(NamedTuple):
    """Where each start ended. `converged` includes the second-order condition."""

    points: Array
    profit: Array
    iterations: Array
    converged: Array


def run_newton(problem: Problem) -> Attempt:
    """The method as a solver for one problem."""
    program = problem.instance.program
    if not isinstance(program, CaseProgram) or not program.is_papers:
        return Attempt(None, "newton solves only the paper's model")
    start = problem.start * problem.x_scale
    end = climb(program, problem.instance.values[None], start[None])
    message = "converged" if end.converged[0] else "iteration limit reached"
    return Attempt(end.points[0] / problem.x_scale, message, int(end.iterations[0]))


@np.errstate(all="ignore")
def climb(program: CaseProgram, values: Array, starts: Array) -> Climb:
    """Maximise profit from each start, given a row of inputs for each."""
    columns, count = np.ascontiguousarray(values.T), len(starts)
    price_unit = 1 / columns[program.inputs.index("price_sensitivity")]
    _, lowest, highest = region_of(program).prices(*columns)
    low, high = np.array([lowest, np.zeros(count)]), np.array([highest, np.ones(count)])
    # At the end of the price range the cycle range may be one point, where z has no gradient.
    margin = 1e-6 * np.minimum(highest - lowest, price_unit)
    price = np.clip(starts[:, 0], lowest + margin, highest - margin)
    shortest, longest = region_of(program).cycles(price, *columns)
    z = np.nan_to_num(np.log(starts[:, 1] / shortest) / np.log(longest / shortest)).clip(0, 1)

    point, step = np.array([price, z]), np.zeros((2, count))
    profit, iterations = np.full(count, -np.inf), np.zeros(count, int)
    converged, live = np.zeros(count, bool), np.arange(count)
    for _ in range(_MOST_STEPS):
        trial = np.clip(point[:, live] + step[:, live], low[:, live], high[:, live])
        value, span, *derivatives = _box_model(program)(*trial, *columns.take(live, axis=1))
        unit = np.array([price_unit[live], np.where(span > 1e-12, 1 / span, 0)])
        direction, done, size = _direction(trial, low[:, live], high[:, live], unit, derivatives)
        better = value >= profit[live] - 1e-12 * np.maximum(size, np.abs(value))
        iterations[live] += 1
        step[:, live] = np.where(better, direction, step[:, live] / 3)
        point[:, live[better]], profit[live[better]] = trial[:, better], value[better]
        converged[live] = better & done
        if not len(live := live[~converged[live]]):
            break
    price, z = np.clip(point + step * converged, low, high)
    shortest, longest = region_of(program).cycles(price, *columns)
    cycle = np.where(z < 1, np.minimum(shortest * (longest / shortest) ** z, longest), longest)
    profit = program.goals(price, cycle, *columns)[0]
    return Climb(np.column_stack([price, cycle]), profit, iterations, converged)


def _direction(
    point: Array, low: Array, high: Array, unit: Array, derivatives: list[Array]
) -> tuple[Array, Array, Array]:
    """The next step, whether it is the last one needed, and the scale of profit."""
    gradient = np.array(derivatives[:2]) * unit
    blocked = ((point <= low) & (gradient <= 0)) | ((point >= high) & (gradient >= 0)) | (unit == 0)
    pp, pz, zz = (
        h * unit[i] * unit[j] for h, i, j in zip(derivatives[2:], (0, 0, 1), (0, 1, 1), strict=True)
    )
    size = np.abs([pp, zz, *gradient]).max(axis=0) + 1e-300
    gp, gz = np.where(blocked, 0, gradient / size)
    pp, zz = np.where(blocked, -1, [pp / size, zz / size])
    pz = np.where(blocked.any(axis=0), 0, pz / size)
    top = (pp + zz) / 2 + np.sqrt((pp - zz) ** 2 / 4 + pz**2)  # the larger eigenvalue
    shift = np.where(top < -1e-14, 0, 1.5 * top + 1e-10)
    pp, zz = pp - shift, zz - shift
    step = np.array([pz * gz - zz * gp, pz * gp - pp * gz]) / (pp * zz - pz**2)
    length = np.abs(step).max(axis=0)
    done = (shift == 0) & (length < 1e-7)
    return step * np.minimum(1, _LONGEST_STEP / (length + 1e-300)) * unit, done, size


def _box_model(program: CaseProgram) -> OverArrays:
    """(price, z, *inputs) → profit, ln(longest/shortest), the gradient, three Hessian entries."""
    if "newton" not in program.cache:
        region, z = region_of(program), ca.SX.sym("z")
        span = ca.log(region.longest / region.shortest)
        policy = ca.vertcat(region.price, region.shortest * ca.exp(z * span))
        profit = ca.cse(ca.substitute(program.goal, program.x, policy))
        box = ca.vertcat(region.price, z)
        hessian, gradient = ca.hessian(profit, box)
        outputs = ca.vertcat(profit, span, gradient, hessian[0, 0], hessian[0, 1], hessian[1, 1])
        program.cache["newton"] = OverArrays(ca.vertcat(box, program.p), outputs)
    model: OverArrays = program.cache["newton"]
    return model
