"""The projected Newton method, on many unextended cases at once.

It maximises one case's profit over its region, which maps to a box: price between its bounds, and
z from 0 to 1 between the shortest and the longest cycle at that price, on a logarithmic scale.
Values and derivatives are those of the compiled Pyomo model.

1. Fix each variable that is at a bound with its gradient pointing outwards: the active set.
2. Take Newton's step in the others, with the Hessian shifted if it is not negative definite.
3. Project onto the box. If profit fell, backtrack to a third of the step.
4. Stop when an unshifted step is short.

References: Bertsekas, Nonlinear Programming, on projected Newton methods; Nocedal and Wright,
Numerical Optimization, on Hessian modification.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.compiler.program import per_program
from ..nlp.numeric import Array, OverArrays
from ..pieces.compiled import CaseProgram
from .interface import Attempt, Problem
from .newton_region import ROUNDING, region_of

NARROW = 1.001
"""Cycle times with a smaller ratio are as one: their profits differ by noise."""
_MOST_STEPS = 40
_LONGEST_STEP = 2.0
"""In λ·price and in ln T."""
_LAST_STEP = 1e-5
"""A step this short is the last. It is taken too, and Newton's method squares the error."""
_MARGIN = 1e-6
"""In λ·price. It moves a start off a corner where the range of cycle times is one point."""
_DIGITS = 9
"""Of z at a start, so that one on a bound but for rounding is on it."""
_SINGULAR = 1e-14
"""A scaled eigenvalue this near zero has no reliable sign."""
_LEAST_SHIFT = 1e-10
"""Keeps the shifted Hessian invertible."""
_TINY = 1e-300
"""Added to a divisor that may be zero."""
_CHUNK = 8192
"""Points whose intermediate values stay in the processor's cache."""

# The state is one table with a column for each start, so that finished ones are dropped in one go.
# These are its rows. A pair is for price and z.
_PROFIT = 0
_POINT = slice(1, 3)
_STEP = slice(3, 5)
_LOWER = slice(5, 7)
_UPPER = slice(7, 9)
_PRICE_UNIT = 9
_INPUTS = slice(10, None)
_OUTCOME = slice(0, 3)
"""Profit and the point."""


class Iterates(NamedTuple):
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
    end = projected_newton(program, problem.piece.values[:, None], start[:, None])
    iterations = int(end.iterations[0])
    problem.evaluations.update(dict.fromkeys(("objective", "gradient", "hessian"), iterations))
    message = "converged" if end.converged[0] else "iteration limit reached"
    return Attempt(end.points[0] / problem.x_scale, message, iterations)


@np.errstate(all="ignore")
def projected_newton(program: CaseProgram, values: Array, starts: Array) -> Iterates:
    """Maximise profit from each start. Inputs and starts have a column for each."""
    region = region_of(program)
    ends, iterations, converged = _iterate(program, _initial_state(program, values, starts))
    profit, price, z = ends
    shortest, longest = region.cycles(price, *values)
    cycle = np.where(z < 1, np.minimum(shortest * (longest / shortest) ** z, longest), longest)
    return Iterates(np.column_stack([price, cycle]), profit, iterations, converged)


def _initial_state(program: CaseProgram, values: Array, starts: Array) -> Array:
    """Each start as a point of its box, with no profit and no step yet."""
    region = region_of(program)
    start_price, start_cycle = starts
    price_unit = 1 / values[program.inputs.index("price_sensitivity")]
    _, lowest, highest = region.prices(*values)
    shortest, longest = region.cycles(np.clip(start_price, lowest, highest), *values)
    is_at_a_corner = longest < NARROW * shortest
    margin = _MARGIN * np.minimum(highest - lowest, price_unit) * is_at_a_corner
    price = np.clip(start_price, lowest + margin, highest - margin)
    shortest, longest = region.cycles(price, *values)
    z = np.fmax(np.log(start_cycle / shortest) / np.log(longest / shortest), 0).round(_DIGITS)

    state = np.empty((_INPUTS.start + len(values), len(price)))
    state[_PROFIT] = -np.inf
    state[_POINT] = price, z
    state[_STEP] = 0
    state[_LOWER] = lowest, np.zeros_like(z)
    state[_UPPER] = highest, np.ones_like(z)
    state[_PRICE_UNIT] = price_unit
    state[_INPUTS] = values
    return state


def _iterate(program: CaseProgram, state: Array) -> tuple[Array, Array, Array]:
    """Step until done. Returns each start's (profit, price, z), its steps, and if it converged."""
    count = state.shape[1]
    ends = np.full((_OUTCOME.stop, count), np.nan)
    iterations = np.zeros(count, int)
    converged = np.zeros(count, bool)
    live = np.arange(count)
    for _ in range(_MOST_STEPS):
        chunks = (state[:, first : first + _CHUNK] for first in range(0, len(live), _CHUNK))
        is_done = np.concatenate([_step(program, chunk) for chunk in chunks])
        iterations[live] += 1
        if is_done.any():
            ends[:, live[is_done]] = state[_OUTCOME, is_done]
            converged[live[is_done]] = True
            live = live[~is_done]
            state = state.compress(~is_done, axis=1)
        if not len(live):
            break
    ends[:, live] = state[_OUTCOME]
    return ends, iterations, converged


def _step(program: CaseProgram, state: Array) -> Array:
    """Try the step, keep it if profit did not fall, and plan the next. Returns which are done."""
    lower, upper = state[_LOWER], state[_UPPER]

    def projected(point: Array) -> Array:
        return np.minimum(np.maximum(point, lower), upper)

    trial = projected(state[_POINT] + state[_STEP])
    (profit, span), derivatives = np.split(box_model(program).table(*trial, *state[_INPUTS]), [2])
    z_unit = (span > ROUNDING) / np.maximum(span, ROUNDING)  # the change that multiplies T by e
    unit = np.array([state[_PRICE_UNIT], z_unit])
    direction, is_last, scale = _direction(trial, lower, upper, unit, derivatives)
    is_kept = profit >= state[_PROFIT] - ROUNDING * np.maximum(scale, np.abs(profit))
    is_done = is_last & is_kept
    state[_STEP] = np.where(is_kept, direction, state[_STEP] / 3)
    np.copyto(state[_PROFIT], profit, where=is_kept)
    np.copyto(state[_POINT], projected(trial + direction * is_done), where=is_kept)
    return is_done


def _direction(
    point: Array, lower: Array, upper: Array, unit: Array, derivatives: Array
) -> tuple[Array, Array, Array]:
    """The next step, whether it is the last one needed, and the scale of profit.

    The scaled gradient is (gp, gz), and the Hessian's entries are pp, zz and pz. In ln T the costs
    are like a·e^(−x) + b·e^x, whose least is at artanh of Newton's step, so the step is stretched.
    """
    gradient = derivatives[:2] * unit
    curvature = derivatives[2:4] * unit * unit
    is_off_lower = (point > lower) | (gradient > 0)
    is_off_upper = (point < upper) | (gradient < 0)
    is_free = is_off_lower & is_off_upper & (unit > 0)
    scale = np.maximum(np.abs(gradient), np.abs(curvature)).max(axis=0) + _TINY
    gp, gz = gradient / scale * is_free
    pp, zz = np.where(is_free, curvature / scale, -1)
    pz = derivatives[4] * unit[0] * unit[1] / scale * (is_free[0] & is_free[1])

    greater_eigenvalue = (pp + zz) / 2 + np.sqrt((pp - zz) ** 2 / 4 + pz**2)
    shift = (greater_eigenvalue >= -_SINGULAR) * (1.5 * greater_eigenvalue + _LEAST_SHIFT)
    pp = pp - shift
    zz = zz - shift
    step = np.array([pz * gz - zz * gp, pz * gp - pp * gz]) / (pp * zz - pz**2)
    length = np.abs(step).max(axis=0) + _TINY
    stretched = np.arctanh(np.minimum(length, np.tanh(_LONGEST_STEP)))
    is_last = (shift == 0) & (length < _LAST_STEP)
    return step * (stretched / length) * unit, is_last, scale


@per_program
def box_model(program: CaseProgram) -> OverArrays:
    """(price, z, *inputs) → profit, ln(longest/shortest), the gradient, three Hessian entries."""
    region = region_of(program)
    z = ca.SX.sym("z")
    span = ca.log(region.longest / region.shortest)
    policy = ca.vertcat(region.price, region.shortest * ca.exp(z * span))
    profit = ca.cse(ca.substitute(program.objective, program.x, policy))
    box = ca.vertcat(region.price, z)
    hessian, gradient = ca.hessian(profit, box)
    outputs = ca.vertcat(profit, span, gradient, ca.diag(hessian), hessian[0, 1])
    return OverArrays(ca.vertcat(box, program.p), outputs)
