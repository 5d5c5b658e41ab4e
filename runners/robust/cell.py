"""A cell: the policies at which every draw stays in one case and on one side of each step.

Within it each profit and each constraint is smooth, and the objective is the least of smooth
functions. Its constraints are the limits of all draws and the boundaries of their regions. Each is
written as slack ≥ 0, so an equality makes two.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.compiler.program import per_program
from ..nlp.numeric import Array, AtPoint
from ..pieces.compiled import CaseProgram
from .equivalent import DECISIONS, LINEAR, DeterministicEquivalent, DrawGroup

_OVERSHOOT_FACTOR = 1.02
"""On the linear distance to a boundary, which may fall short since the boundary curves."""
_OVERSHOOT_STEP = 3e-7
"""Added to that. It is wider than the gap that the engine leaves at a step of an extension."""
_BOUNDARY_DECIMALS = 9
"""Boundaries that agree to this many decimals are one."""
_TERMS = 2 + len(DECISIONS)
"""How many numbers give a function to first order: its value, its size, and its slopes."""


class CellLinearisation(NamedTuple):
    """A cell to first order at a policy. Slopes are by the steps of the problem's `moved`.

    The first three arrays have a row for each draw, and the others for each constraint.
    """

    profit: Array
    gradient: Array
    turnover: Array
    """Price times demand."""
    slack: Array
    jacobian: Array
    constraint_scale: Array
    """What makes each constraint about 1 in size, however its sides are written."""

    @property
    def relative_slack(self) -> Array:
        """Each slack over its constraint's scale."""
        return np.asarray(self.slack / self.constraint_scale)

    @property
    def normals(self) -> Array:
        """The gradient of each relative slack."""
        return np.asarray(self.jacobian / self.constraint_scale[:, None])

    def objective_scale(self, weights: Array) -> float:
        """What tolerances on the objective are relative to, given the draws' weights in it."""
        sizes = [np.abs(self.profit), np.abs(self.gradient).sum(axis=1), np.abs(self.turnover)]
        return float(weights @ np.max(sizes, axis=0)) or 1.0


class ConstraintLabels(NamedTuple):
    """What a cell's constraints are. Each array has an entry for each constraint."""

    draw: Array
    name: Array
    is_boundary: Array
    needs_margin: Array
    """Whether a policy must stay strictly inside it."""
    family: Array
    """A number that is the same for one condition of a program in different draws."""


class Cell:
    """The cell around a policy."""

    def __init__(self, problem: DeterministicEquivalent, policy: Array) -> None:
        self.problem = problem
        branch_of_draw = problem.assign(policy[None], problem.branches).group[0]
        self.key = branch_of_draw.tobytes()
        """Equal for two cells only if they are the same."""
        self._branches = [
            _Branch(problem.branches[k], is_in_branch=branch_of_draw == k)
            for k in np.unique(branch_of_draw)
        ]
        labels_by_field = zip(*(branch.labels() for branch in self._branches), strict=True)
        self.constraints = ConstraintLabels(*map(np.concatenate, labels_by_field))
        self._last_linearised: tuple[bytes, CellLinearisation] | None = None

    def linearise(self, policy: Array) -> CellLinearisation:
        """Values and slopes, by this cell's equations even outside it."""
        key = policy.tobytes()
        if self._last_linearised is None or self._last_linearised[0] != key:
            self._last_linearised = (key, self._linearise(policy))
        return self._last_linearised[1]

    @np.errstate(all="ignore")
    def _linearise(self, policy: Array) -> CellLinearisation:
        profit_terms = np.empty((self.problem.draw_count, _TERMS))
        constraint_terms = []
        for branch in self._branches:
            of_profit, of_constraints = branch.first_order(policy)
            profit_terms[branch.group.draws] = of_profit.T
            constraint_terms.append(of_constraints)
        slack, magnitude, *slopes = np.hstack(constraint_terms)

        dimension = len(policy)
        policy_per_step = policy.copy()  # the chain rule: dx/d(ln x) = x
        policy_per_step[LINEAR] = 1
        jacobian = np.array(slopes[:dimension]).T * policy_per_step
        scale = np.fmax(np.abs(jacobian).sum(axis=1), np.abs(magnitude))
        return CellLinearisation(
            profit=profit_terms[:, 0],
            turnover=profit_terms[:, 1],
            gradient=profit_terms[:, 2 : 2 + dimension] * policy_per_step,
            slack=np.where(np.isnan(slack), -np.inf, slack),
            jacobian=jacobian,
            constraint_scale=np.where((scale > 0) & (scale < np.inf), scale, 1),
        )

    @np.errstate(all="ignore")
    def across_boundaries(self, policy: Array, reach: float) -> Array:
        """A policy just across each boundary that a step of `reach` can meet, the nearest first."""
        problem = self.problem
        here = self.linearise(policy)
        is_free = problem.lower < problem.upper
        normals = here.jacobian[self.constraints.is_boundary] * is_free
        lengths = np.linalg.norm(normals, axis=1)
        distances = here.slack[self.constraints.is_boundary] / lengths
        near = np.flatnonzero(np.abs(distances) <= reach)

        # A hyperplane is its distance and its unit normal. `unique` also sorts them, by distance.
        hyperplanes = np.column_stack([distances[near], normals[near] / lengths[near, None]])
        hyperplanes = np.unique(hyperplanes.round(_BOUNDARY_DECIMALS), axis=0)
        step_lengths = _OVERSHOOT_FACTOR * hyperplanes[:, :1] + _OVERSHOOT_STEP
        outwards = -hyperplanes[:, 1:]
        return problem.moved(policy, outwards * step_lengths)


class _Branch:
    """The draws that a cell puts in one branch. Their constraints run by condition, then draw."""

    def __init__(self, group: DrawGroup, is_in_branch: Array) -> None:
        self.group = group.take(is_in_branch[group.draws])
        in_use = np.flatnonzero(group.is_boundary | group.is_limit)
        equalities = in_use[group.program.equality[in_use]]
        self._conditions = np.append(in_use, equalities)
        """Their places in the program. Each equality comes a second time, with the other sign."""
        self._signs = np.repeat([1, -1], [len(in_use), len(equalities)])
        self._function = _first_order_of_draws(group.program, len(self.group.draws))

    def labels(self) -> ConstraintLabels:
        """What each of their constraints is."""
        group = self.group
        program = group.program
        condition = self._conditions.repeat(len(group.draws))
        sign = self._signs.repeat(len(group.draws))
        needs_margin = group.is_boundary | (program.general & ~program.equality)
        return ConstraintLabels(
            draw=np.tile(group.draws, len(self._conditions)),
            name=program.names.astype(object)[condition],
            is_boundary=group.is_boundary[condition],
            needs_margin=needs_margin[condition],
            family=condition * sign,
        )

    def first_order(self, policy: Array) -> tuple[Array, Array]:
        """The `_TERMS`, a row each, of every draw's profit and of every constraint."""
        group = self.group
        points = np.empty((len(group.draws), len(group.program.column)))
        for j, level in enumerate(group.point(policy)):
            points[:, j] = level
        flat = self._function(points.ravel(), group.values.T.ravel())[0]
        table = flat.reshape(_TERMS, -1, len(group.draws))  # by term, function and draw
        of_constraints = table[:, 1 + self._conditions] * self._signs[:, None]
        return table[:, 0], of_constraints.reshape(_TERMS, -1)


@lru_cache(maxsize=16)
def _first_order_of_draws(program: CaseProgram, count: int) -> AtPoint:
    """(each draw's x, each draw's p) → `_first_order` of each of so many draws, in one call."""
    of_one_draw = _first_order(program)
    x = ca.MX.sym("x", of_one_draw.numel_in(0) * count)
    values = ca.MX.sym("p", of_one_draw.numel_in(1) * count)
    of_each_draw = of_one_draw.map(count)(ca.reshape(x, -1, count), ca.reshape(values, -1, count))
    return AtPoint([x, values], [of_each_draw])


@per_program
def _first_order(program: CaseProgram) -> ca.Function:
    """(x, p) → for profit and then each slack: values, sizes, and slopes by each of DECISIONS."""
    values = ca.vertcat(program.objective, program.slack)
    turnover = program.x[program.column["price"]] * program.reported["demand"]
    sizes = ca.vertcat(turnover, program.magnitude)
    jacobian = ca.jacobian(values, program.x)
    slopes = [
        jacobian[:, program.column[name]] if name in program.column else 0 * values
        for name in DECISIONS
    ]
    table = ca.densify(ca.vertcat(values, sizes, *slopes))
    return ca.Function("f", [program.x, program.p], [table], {"cse": True})
