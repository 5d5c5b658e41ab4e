"""A proof that conditions cannot hold together, by feasibility-based bound tightening.

Every value that the slacks are made of gets an interval. The intervals are narrowed forwards from
the variables' bounds, and backwards from the signs of the slacks, until one is empty. An operation
without a rule here narrows nothing, so many true conflicts are not proved.

Pyomo's own `fbbt` works on the model in place and takes some milliseconds, which is too long for
the dozen proofs that naming one conflict needs.

Benhamou, Goualard, Granvilliers and Puget, "Revising Hull and Box Consistency".
"""

from collections.abc import Callable
from math import inf

import casadi as ca
import numpy as np

from ..numeric import Array
from .program import Program, per_program

Interval = tuple[float, float]
_Rule = tuple[int, Callable[..., Interval], *tuple[int, ...]]
"""A value lies within this function of the intervals of others. Each is given by its place."""

_MARGIN = 1e-7
"""Relative. Each interval is widened by this, which is more than any tolerance on feasibility."""
_SWEEPS = 4
_MOST_NODES = 5000
"""In larger slacks, as numerical integrals make them, a proof costs more than a search."""


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _quotient(a: Interval, b: Interval) -> Interval:
    return (-inf, inf) if b[0] <= 0 <= b[1] else _product(a, (1 / b[1], 1 / b[0]))


def _sum(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def _difference(a: Interval, b: Interval) -> Interval:
    return a[0] - b[1], a[1] - b[0]


def _negative(a: Interval) -> Interval:
    return -a[1], -a[0]


def _rising(function: Callable[[float], float]) -> Callable[[Interval], Interval]:
    return lambda a: (float(function(a[0])), float(function(a[1])))


def _rules_of(code: int, z: int, x: int, y: int) -> list[_Rule]:
    """For z = operation(x, y), or operation(x): the rule for z, then those for the operands."""
    rules: dict[int, list[_Rule]] = {
        ca.OP_ADD: [(z, _sum, x, y), (x, _difference, z, y), (y, _difference, z, x)],
        ca.OP_SUB: [(z, _difference, x, y), (x, _sum, z, y), (y, _difference, x, z)],
        ca.OP_MUL: [(z, _product, x, y), (x, _quotient, z, y), (y, _quotient, z, x)],
        ca.OP_DIV: [(z, _quotient, x, y), (x, _product, z, y), (y, _quotient, x, z)],
        ca.OP_TWICE: [(z, _sum, x, x), (x, _rising(lambda twice: twice / 2), z)],
        ca.OP_NEG: [(z, _negative, x), (x, _negative, z)],
        ca.OP_EXP: [(z, _rising(np.exp), x), (x, _rising(np.log), z)],
        ca.OP_LOG: [(z, _rising(np.log), x), (x, _rising(np.exp), z)],
        ca.OP_EXPM1: [(z, _rising(np.expm1), x), (x, _rising(np.log1p), z)],
        ca.OP_LOG1P: [(z, _rising(np.log1p), x), (x, _rising(np.expm1), z)],
    }
    return rules.get(code, [])


@per_program
def _graph(program: Program) -> tuple[list[Interval], list[list[_Rule]], list[int]]:
    """The intervals that follow those of x and p, the operations' rules, and where slacks are."""
    inputs = ca.vertcat(program.x, program.p)
    function = ca.Function("slacks", [inputs], [ca.densify(program.slack)])
    known: list[Interval] = []
    steps, slacks = [], {}
    place_of: dict[int, int] = {}  # where the present value of each register is
    for k in range(function.n_instructions()):
        code, read = function.instruction_id(k), function.instruction_input(k)
        written = function.instruction_output(k)
        if code == ca.OP_INPUT:
            place_of[written[0]] = read[1]
        elif code == ca.OP_OUTPUT:
            slacks[written[1]] = place_of[read[0]]
        else:
            place = inputs.numel() + len(known)
            if code == ca.OP_CONST:
                known.append((function.instruction_constant(k),) * 2)
            else:
                known.append((-inf, inf))
                steps.append(_rules_of(code, place, place_of[read[0]], place_of[read[-1]]))
            place_of[written[0]] = place
    return known, [rules for rules in steps if rules], [slacks[i] for i in sorted(slacks)]


def _sweep(steps: list[list[_Rule]], needed: set[int]) -> list[_Rule]:
    """The rules forwards and then backwards, for the operations that the `needed` values rest on.

    Any other may well be no number at a feasible point, as a logarithm in an unused branch is.
    """
    forwards, backwards = [], []
    for forward, *inverses in reversed(steps):
        result, _, *operands = forward
        if result in needed:
            needed.update(operands)
            forwards.append(forward)
            backwards += inverses
    return forwards[::-1] + backwards


def _widened(low: float, high: float) -> Interval:
    """An end that is no number, or is infinite on the wrong side, bounds nothing."""
    low -= _MARGIN * abs(low)
    high += _MARGIN * abs(high)
    return (low if low == low else -inf), (high if high == high else inf)


@np.errstate(all="ignore")
def proves_empty(program: Program, values: Array, lower: Array, upper: Array, used: Array) -> bool:
    """True only if no point within the bounds meets the conditions that are `used`."""
    if ca.n_nodes(program.slack) > _MOST_NODES:
        return False
    known, steps, slacks = _graph(program)
    ends = np.append([lower, upper], [values, values], axis=1).T.tolist()
    intervals = [_widened(*interval) for interval in (*ends, *known)]
    conditions = np.flatnonzero(used & program.general)
    for i in conditions:
        low, high = intervals[slacks[i]]
        intervals[slacks[i]] = (max(low, 0), min(high, 0) if program.equality[i] else high)
    for target, function, *operands in _sweep(steps, {slacks[i] for i in conditions}) * _SWEEPS:
        low, high = _widened(*function(*(intervals[place] for place in operands)))
        old_low, old_high = intervals[target]
        intervals[target] = (max(low, old_low), min(high, old_high))
        if low > old_high or high < old_low:
            return True
    return False
