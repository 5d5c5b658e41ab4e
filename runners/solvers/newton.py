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

_MOST_STEPS = 40
_LONGEST_STEP = 2.0  # in λ·price and in ln T
_LAST_STEP = 1e-5  # it is taken too, and Newton's method squares the error
_MARGIN = 1e-6  # in λ·price: moves a start off a corner where the cycle range is one point
_DIGITS = 9  # of z at a start, so that one on a bound but for rounding is on it
NARROW = 1.001  # cycle times with a smaller ratio are as one: their profits differ by noise
_SINGULAR = 1e-14  # a scaled eigenvalue this near zero has no reliable sign
_LEAST_SHIFT = 1e-10  # keeps the shifted Hessian invertible
_TINY = 1e-300  # added to a divisor that may be zero
_CHUNK = 8192  # points whose intermediate values stay in the processor's cache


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
    message = "converged" if end.converged[0] else "iteration limit reached"
    return Attempt(end.points[0] / problem.x_scale, message, int(end.iterations[0]))


@np.errstate(all="ignore")
def projected_newton(program: CaseProgram, values: Array, starts: Array) -> Iterates:
    """Maximise profit from each start. Inputs and starts have a column for each."""
    region, count = region_of(program), starts.shape[1]
    price_unit = 1 / values[program.inputs.index("price_sensitivity")]
    _, lowest, highest = region.prices(*values)
    shortest, longest = region.cycles(np.clip(starts[0], lowest, highest), *values)
    margin = _MARGIN * np.minimum(highest - lowest, price_unit) * (longest < NARROW * shortest)
    price = np.clip(starts[0], lowest + margin, highest - margin)
    shortest, longest = region.cycles(price, *values)
    z = np.fmax(np.log(starts[1] / shortest) / np.log(longest / shortest), 0).round(_DIGITS)

    zero = np.zeros(count)
    state = np.array(
        [zero - np.inf, price, z, zero, zero, lowest, zero, highest, zero + 1, price_unit, *values]
    )
    (profit, price, z), iterations, converged = _iterate(program, state)
    shortest, longest = region.cycles(price, *values)
    cycle = np.where(z < 1, np.minimum(shortest * (longest / shortest) ** z, longest), longest)
    return Iterates(np.column_stack([price, cycle]), profit, iterations, converged)


def _iterate(program: CaseProgram, state: Array) -> tuple[Array, Array, Array]:
    """Step until done. Returns each start's (profit, price, z), its steps, and if it converged.

    The state is one table, so that finished starts are dropped in one go. Its rows are profit;
    pairs for the point, the step and the two ends of the box; the unit of price; and the inputs.
    """
    count = state.shape[1]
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
    return ends, iterations, converged


def _step(program: CaseProgram, state: Array) -> Array:
    """Try the step, keep it if profit did not fall, and plan the next. Returns which are done."""
    profit, point, step, low, high = state[0], state[1:3], state[3:5], state[5:7], state[7:9]
    trial = np.minimum(np.maximum(point + step, low), high)
    table = box_model(program).table(*trial, *state[10:])
    trial_profit, span, derivatives = table[0], table[1], table[2:]
    unit = np.array([state[9], (span > ROUNDING) / np.maximum(span, ROUNDING)])
    direction, done, size = _direction(trial, low, high, unit, derivatives)
    better = trial_profit >= profit - ROUNDING * np.maximum(size, np.abs(trial_profit))
    done &= better
    step[:] = np.where(better, direction, step / 3)
    np.copyto(profit, trial_profit, where=better)
    np.copyto(point, np.minimum(np.maximum(trial + direction * done, low), high), where=better)
    return done


def _direction(
    point: Array, low: Array, high: Array, unit: Array, derivatives: Array
) -> tuple[Array, Array, Array]:
    """The next step, whether it is the last one needed, and the scale of profit.

    The scaled gradient is (gp, gz), and the Hessian's entries are pp, zz and pz. In ln T the costs
    are like a·e^(−x) + b·e^x, whose least is at artanh of Newton's step, so the step is stretched.
    """
    gradient, curvature = derivatives[:2] * unit, derivatives[2:4] * unit * unit
    free = ((point > low) | (gradient > 0)) & ((point < high) | (gradient < 0)) & (unit > 0)
    size = np.maximum(np.abs(gradient), np.abs(curvature)).max(axis=0) + _TINY
    gp, gz = gradient / size * free
    pp, zz = np.where(free, curvature / size, -1)
    pz = derivatives[4] * unit[0] * unit[1] / size * (free[0] & free[1])
    eigenvalue = (pp + zz) / 2 + np.sqrt((pp - zz) ** 2 / 4 + pz**2)  # the larger one
    shift = (eigenvalue >= -_SINGULAR) * (1.5 * eigenvalue + _LEAST_SHIFT)
    pp, zz = pp - shift, zz - shift
    step = np.array([pz * gz - zz * gp, pz * gp - pp * gz]) / (pp * zz - pz**2)
    length = np.abs(step).max(axis=0) + _TINY
    stretched = np.arctanh(np.minimum(length, np.tanh(_LONGEST_STEP)))
    return step * (stretched / length) * unit, (shift == 0) & (length < _LAST_STEP), size


@per_program
def box_model(program: CaseProgram) -> OverArrays:
    """(price, z, *inputs) → profit, ln(longest/shortest), the gradient, three Hessian entries."""
    region, z = region_of(program), ca.SX.sym("z")
    span = ca.log(region.longest / region.shortest)
    policy = ca.vertcat(region.price, region.shortest * ca.exp(z * span))
    profit = ca.cse(ca.substitute(program.objective, program.x, policy))
    box = ca.vertcat(region.price, z)
    hessian, gradient = ca.hessian(profit, box)
    outputs = ca.vertcat(profit, span, gradient, ca.diag(hessian), hessian[0, 1])
    return OverArrays(ca.vertcat(box, program.p), outputs)
