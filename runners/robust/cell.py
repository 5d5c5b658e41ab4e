"""A cell: the policies at which every draw stays in one case and on one side of each step.

Within it each profit and each constraint is smooth, and the goal is the least of smooth functions.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.numeric import Array, AtPoint
from ..pieces.compiled import CaseProgram
from .ensemble import DECISIONS, Ensemble

_ACROSS = 3e-7  # wider than the gap that the engine leaves at a step


class Slopes(NamedTuple):
    """A cell to first order at a policy. Slopes are by the steps of `Ensemble.moved`."""

    profit: Array
    gradient: Array
    turnover: Array
    slack: Array
    jacobian: Array
    magnitude: Array

    @property
    def row_scale(self) -> Array:
        """What makes each row about 1 in size, however its sides are written."""
        scale = np.fmax(np.abs(self.jacobian).sum(axis=1), self.magnitude)
        return np.where((scale > 0) & (scale < np.inf), scale, 1)

    def size(self, weights: Array) -> float:
        """What tolerances on the goal are relative to."""
        sizes = [np.abs(self.profit), np.abs(self.gradient).sum(axis=1), np.abs(self.turnover)]
        return float(weights @ np.max(sizes, axis=0)) or 1.0


class Cell:
    """The cell around a policy. Its rows are those of all draws; an equality makes two."""

    def __init__(self, ensemble: Ensemble, policy: Array) -> None:
        self.ensemble = ensemble
        taken = ensemble.survey(policy[None], ensemble.branches).form[0]
        self.key = taken.tobytes()
        self._parts, labels = [], []
        for k in np.unique(taken):
            form = ensemble.branches[k]
            inside = taken[form.draws] == k
            form = form._replace(draws=form.draws[inside], values=form.values[:, inside])
            rows = np.flatnonzero(form.walls | form.limits)
            twice = rows[form.program.equality[rows]]
            rows, signs = np.append(rows, twice), np.repeat([1, -1], [len(rows), len(twice)])
            count, names = len(form.draws), form.program.names.astype(object)
            self._parts.append((form, rows, signs[:, None], _over_draws(form.program, count)))
            is_loose = form.walls | (form.program.general & ~form.program.equality)
            of_rows = [names[rows], form.walls[rows], is_loose[rows], rows * signs]
            labels.append([np.tile(form.draws, len(rows)), *(a.repeat(count) for a in of_rows)])
        self.draw, self.name, self.is_wall, self.needs_room, self.kind = map(
            np.concatenate, zip(*labels, strict=True)
        )
        self._last: tuple[bytes, Slopes] | None = None

    def at(self, policy: Array) -> Slopes:
        """Values and slopes, by this cell's equations even outside it."""
        if self._last is None or self._last[0] != policy.tobytes():
            self._last = policy.tobytes(), self._measure(policy)
        return self._last[1]

    @np.errstate(all="ignore")
    def _measure(self, policy: Array) -> Slopes:
        d = len(policy)
        of_draws, of_rows = np.empty((self.ensemble.count, 5)), []
        for form, rows, signs, function in self._parts:
            flat = function(np.array(form.point(policy)), form.values.T.ravel())[0]
            table = flat.reshape(5, -1, len(form.draws))
            of_draws[form.draws] = table[:, 0].T
            of_rows.append((table[:, 1 + rows] * signs).reshape(5, -1))
        slack, magnitude, *jacobian = np.hstack(of_rows)
        scale = np.append(policy[:2], 1)[:d]
        return Slopes(
            of_draws[:, 0],
            of_draws[:, 2 : 2 + d] * scale,
            of_draws[:, 1],
            np.where(np.isnan(slack), -np.inf, slack),
            np.array(jacobian[:d]).T * scale,
            np.abs(magnitude),
        )

    @np.errstate(all="ignore")
    def beyond_walls(self, policy: Array, reach: float) -> Array:
        """A policy just across each wall within reach, the nearest first."""
        ensemble, here = self.ensemble, self.at(policy)
        normals = here.jacobian[self.is_wall] * (ensemble.lower < ensemble.upper)
        lengths = np.linalg.norm(normals, axis=1)
        distances = here.slack[self.is_wall] / lengths
        near = np.flatnonzero(np.abs(distances) <= reach)
        walls = np.column_stack([distances[near], normals[near] / lengths[near, None]])
        walls = np.unique(walls.round(9), axis=0)
        return ensemble.moved(policy, -walls[:, 1:] * (1.02 * walls[:, :1] + _ACROSS))


@lru_cache(maxsize=16)
def _over_draws(program: CaseProgram, count: int) -> AtPoint:
    """(x, each draw's p) → `_first_order` of each draw, in one call."""
    single = _first_order(program)
    x, values = ca.MX.sym("x", single.numel_in(0)), ca.MX.sym("p", single.numel_in(1) * count)
    return AtPoint([x, values], [single.map(count)(x, ca.reshape(values, -1, count))])


def _first_order(program: CaseProgram) -> ca.Function:
    """(x, p) → for profit and then each row: values, sizes, and slopes by each of DECISIONS."""
    if __name__ not in program.cache:
        values = ca.vertcat(program.objective, program.slack)
        sizes = ca.vertcat(program.x[0] * program.reported["demand"], program.magnitude)
        slopes = ca.jacobian(values, program.x)
        columns = [
            slopes[:, program.column[name]] if name in program.column else 0 * values
            for name in DECISIONS
        ]
        table = ca.densify(ca.vertcat(values, sizes, *columns))
        program.cache[__name__] = ca.Function("f", [program.x, program.p], [table], {"cse": True})
    return program.cache[__name__]
