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

_MOST_STEPS = 40
_LONGEST_STEP = 2.0  # in λ·price and in ln T
_LAST_STEP = 1e-5  # it is taken too, and Newton's method squares the error
_CHUNK = 8192  # points whose intermediate values stay in the processor's cache


class Climb(NamedTuple):
    """Where each start ended, a row each. `converged` includes the second-order condition."""

    points: Array
    profit: Array
    iterations: Array
    converged: Array


def run_newton(problem: Problem) -> Attempt:
    """The method as a solver for one problem."""
    program = problem.piece.program
    if not isinstance(program, CaseProgram) or not program.is_papers:
        return Attempt(None, "newton solves only the paper's model")
    start = problem.start * problem.x_scale
    end = climb(program, problem.piece.values[:, None], start[:, None])
    message = "converged" if end.converged[0] else "iteration limit reached"
    return Attempt(end.points[0] / problem.x_scale, message, int(end.iterations[0]))


@np.errstate(all="ignore")
def climb(program: CaseProgram, values: Array, starts: Array) -> Climb:
    """Maximise profit from each start. Inputs and starts have a column for each."""
    region, count = region_of(program), starts.shape[1]
    price_unit = 1 / values[program.inputs.index("price_sensitivity")]
    _, lowest, highest = region.prices(*values)
    # At the end of the price range the cycle range may be one point, where z has no gradient.
    shortest, longest = region.cycles(np.clip(starts[0], lowest, highest), *values)
    margin = 1e-6 * np.minimum(highest - lowest, price_unit) * (longest < 1.001 * shortest)
    price = np.clip(starts[0], lowest + margin, highest - margin)
    shortest, longest = region.cycles(price, *values)
    z = np.fmax(np.log(starts[1] / shortest) / np.log(longest / shortest), 0).round(9)

    # One table, so that finished starts are dropped in one go. Its rows are profit, then pairs
    # for the point, the step and the two ends of the box, then the unit of price and the inputs.
    zero = np.zeros(count)
    state = np.array(
        [zero - np.inf, price, z, zero, zero, lowest, zero, highest, zero + 1, price_unit, *values]
    )
    ends, iterations = np.full((3, count), np.nan), np.zeros(count, int)
    converged, live = np.zeros(count, bool), np.arange(count)
    for _ in range(_MOST_STEPS):
        parts = (state[:, i : i + _CHUNK] for i in range(0, len(live), _CHUNK))
        done = np.concatenate([_step(program, part) for part in parts])
        iterations[live] += 1
        if done.any():
            ends[:, live[done]], converged[live[done]] = state[:3, done], True
            live, state = live[~done], state.compress(~done, axis=1)
        if not len(live):
            break
    ends[:, live] = state[:3]
    profit, price, z = ends
    shortest, longest = region.cycles(price, *values)
    cycle = np.where(z < 1, np.minimum(shortest * (longest / shortest) ** z, longest), longest)
    return Climb(np.column_stack([price, cycle]), profit, iterations, converged)


def _step(program: CaseProgram, state: Array) -> Array:
    """Try the step, keep it if profit did not fall, and plan the next. Returns which are done."""
    profit, point, step, low, high = state[0], state[1:3], state[3:5], state[5:7], state[7:9]
    trial = np.minimum(np.maximum(point + step, low), high)
    made = box_model(program).table(*trial, *state[10:])
    unit = np.array([state[9], (made[1] > 1e-12) / np.maximum(made[1], 1e-12)])
    direction, done, size = _direction(trial, low, high, unit, made[2:])
    better = made[0] >= profit - 1e-12 * np.maximum(size, np.abs(made[0]))
    done &= better
    step[:] = np.where(better, direction, step / 3)
    np.copyto(profit, made[0], where=better)
    np.copyto(point, np.minimum(np.maximum(trial + direction * done, low), high), where=better)
    return done


def _direction(
    point: Array, low: Array, high: Array, unit: Array, derivatives: Array
) -> tuple[Array, Array, Array]:
    """The next step, whether it is the last one needed, and the scale of profit."""
    gradient, curvature = derivatives[:2] * unit, derivatives[2:4] * unit * unit
    free = ((point > low) | (gradient > 0)) & ((point < high) | (gradient < 0)) & (unit > 0)
    size = np.maximum(np.abs(gradient), np.abs(curvature)).max(axis=0) + 1e-300
    gp, gz = gradient / size * free
    pp, zz = np.where(free, curvature / size, -1)
    pz = derivatives[4] * unit[0] * unit[1] / size * (free[0] & free[1])
    top = (pp + zz) / 2 + np.sqrt((pp - zz) ** 2 / 4 + pz**2)  # the larger eigenvalue
    shift = (top >= -1e-14) * (1.5 * top + 1e-10)
    pp, zz = pp - shift, zz - shift
    step = np.array([pz * gz - zz * gp, pz * gp - pp * gz]) / (pp * zz - pz**2)
    length = np.abs(step).max(axis=0) + 1e-300
    # In ln T the costs are like a·e^(−x) + b·e^x, whose least is at artanh of Newton's step.
    stretched = np.arctanh(np.minimum(length, np.tanh(_LONGEST_STEP)))
    return step * (stretched / length) * unit, (shift == 0) & (length < _LAST_STEP), size


def box_model(program: CaseProgram) -> OverArrays:
    """(price, z, *inputs) → profit, ln(longest/shortest), the gradient, three Hessian entries."""
    if "newton" not in program.cache:
        region, z = region_of(program), ca.SX.sym("z")
        span = ca.log(region.longest / region.shortest)
        policy = ca.vertcat(region.price, region.shortest * ca.exp(z * span))
        profit = ca.cse(ca.substitute(program.objective, program.x, policy))
        box = ca.vertcat(region.price, z)
        hessian, gradient = ca.hessian(profit, box)
        outputs = ca.vertcat(profit, span, gradient, ca.diag(hessian), hessian[0, 1])
        program.cache["newton"] = OverArrays(ca.vertcat(box, program.p), outputs)
    model: OverArrays = program.cache["newton"]
    return model
