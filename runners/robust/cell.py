"""A cell: the policies at which every draw stays in one case and on one side of each step.

Within it each profit and each constraint is smooth, and the objective is the least of smooth
functions. Its rows are the limits of all draws and the boundaries of their regions.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.compiler.program import per_program
from ..nlp.numeric import Array, AtPoint
from ..pieces.compiled import CaseProgram
from .equivalent import DECISIONS, DeterministicEquivalent

_ACROSS = 3e-7  # wider than the gap that the engine leaves at a step
_OVERSHOOT = 1.02  # a boundary curves, so the linear distance to it may fall short
_DIGITS = 9  # boundaries that agree to this many decimals are one


class CellLinearisation(NamedTuple):
    """A cell to first order at a policy, in the steps of `DeterministicEquivalent.moved`."""

    profit: Array
    gradient: Array
    turnover: Array
    slack: Array
    jacobian: Array
    row_scale: Array
    """What makes each row about 1 in size, however its sides are written."""

    def size(self, weights: Array) -> float:
        """What tolerances on the objective are relative to."""
        sizes = [np.abs(self.profit), np.abs(self.gradient).sum(axis=1), np.abs(self.turnover)]
        return float(weights @ np.max(sizes, axis=0)) or 1.0


class Cell:
    """The cell around a policy. Its rows are those of all draws; an equality makes two.

    For each row, `draw` and `name` say whose it is, `needs_room` whether a policy must stay
    strictly inside it, and `kind` which rows are one constraint in different draws.
    """

    def __init__(self, problem: DeterministicEquivalent, policy: Array) -> None:
        self.problem = problem
        taken = problem.assign(policy[None], problem.branches).group[0]
        self.key = taken.tobytes()
        self._parts, labels = [], []
        for k in np.unique(taken):
            group = problem.branches[k]
            inside = taken[group.draws] == k
            group = group._replace(draws=group.draws[inside], values=group.values[:, inside])
            rows = np.flatnonzero(group.boundaries | group.limits)
            twice = rows[group.program.equality[rows]]
            rows, signs = np.append(rows, twice), np.repeat([1, -1], [len(rows), len(twice)])
            count, names = len(group.draws), group.program.names.astype(object)
            self._parts.append((group, rows, signs[:, None], _over_draws(group.program, count)))
            is_loose = group.boundaries | (group.program.general & ~group.program.equality)
            of_rows = [names[rows], group.boundaries[rows], is_loose[rows], rows * signs]
            labels.append([np.tile(group.draws, len(rows)), *(a.repeat(count) for a in of_rows)])
        self.draw, self.name, self.is_boundary, self.needs_room, self.kind = map(
            np.concatenate, zip(*labels, strict=True)
        )
        self._last: tuple[bytes, CellLinearisation] | None = None

    def linearise(self, policy: Array) -> CellLinearisation:
        """Values and slopes, by this cell's equations even outside it."""
        if self._last is None or self._last[0] != policy.tobytes():
            self._last = policy.tobytes(), self._measure(policy)
        return self._last[1]

    @np.errstate(all="ignore")
    def _measure(self, policy: Array) -> CellLinearisation:
        d = len(policy)
        of_draws, of_rows = np.empty((self.problem.count, 5)), []
        for group, rows, signs, function in self._parts:
            flat = function(np.array(group.point(policy)), group.values.T.ravel())[0]
            table = flat.reshape(5, -1, len(group.draws))
            of_draws[group.draws] = table[:, 0].T
            of_rows.append((table[:, 1 + rows] * signs).reshape(5, -1))
        slack, magnitude, *slopes = np.hstack(of_rows)
        profit, turnover, gradient = of_draws[:, 0], of_draws[:, 1], of_draws[:, 2 : 2 + d]
        x_scale = np.append(policy[:2], 1)[:d]
        jacobian = np.array(slopes[:d]).T * x_scale
        row_scale = np.fmax(np.abs(jacobian).sum(axis=1), np.abs(magnitude))
        row_scale = np.where((row_scale > 0) & (row_scale < np.inf), row_scale, 1)
        slack = np.where(np.isnan(slack), -np.inf, slack)
        return CellLinearisation(profit, gradient * x_scale, turnover, slack, jacobian, row_scale)

    @np.errstate(all="ignore")
    def across_boundaries(self, policy: Array, reach: float) -> Array:
        """A policy just across each region boundary within reach, the nearest first."""
        problem, here = self.problem, self.linearise(policy)
        normals = here.jacobian[self.is_boundary] * (problem.lower < problem.upper)
        lengths = np.linalg.norm(normals, axis=1)
        distances = here.slack[self.is_boundary] / lengths
        near = np.flatnonzero(np.abs(distances) <= reach)
        planes = np.column_stack([distances[near], normals[near] / lengths[near, None]])
        planes = np.unique(planes.round(_DIGITS), axis=0)
        return problem.moved(policy, -planes[:, 1:] * (_OVERSHOOT * planes[:, :1] + _ACROSS))


@lru_cache(maxsize=16)
def _over_draws(program: CaseProgram, count: int) -> AtPoint:
    """(x, each draw's p) → `_first_order` of each draw, in one call."""
    single = _first_order(program)
    x, values = ca.MX.sym("x", single.numel_in(0)), ca.MX.sym("p", single.numel_in(1) * count)
    return AtPoint([x, values], [single.map(count)(x, ca.reshape(values, -1, count))])


@per_program
def _first_order(program: CaseProgram) -> ca.Function:
    """(x, p) → for profit and then each row: values, sizes, and slopes by each of DECISIONS."""
    values = ca.vertcat(program.objective, program.slack)
    sizes = ca.vertcat(program.x[0] * program.reported["demand"], program.magnitude)
    slopes, column = ca.jacobian(values, program.x), program.column
    by_decision = [slopes[:, column[name]] if name in column else 0 * values for name in DECISIONS]
    table = ca.densify(ca.vertcat(values, sizes, *by_decision))
    return ca.Function("f", [program.x, program.p], [table], {"cse": True})
