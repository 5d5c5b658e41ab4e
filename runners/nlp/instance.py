"""A program with values for its parameters, and its scale around a point."""

import math
from collections.abc import Collection, Iterable
from copy import copy
from typing import NamedTuple

import numpy as np

from .numeric import Array
from .program import Program
from .switches import NATURAL, Choice


class Local(NamedTuple):
    """A program to first order at a point, in units that make everything about 1 in size."""

    goal: float
    gradient: Array
    """Of goal / goal_scale, by x / x_scale."""
    slack: Array
    """Each divided by its row_scale."""
    jacobian: Array
    x_scale: Array
    row_scale: Array
    goal_scale: float
    """How much the goal changes when the free variables change by their own size."""

    @property
    def size(self) -> float:
        """What tolerances on the goal are relative to."""
        return max(abs(self.goal), self.goal_scale)


class Instance:
    """One NLP: a program, its parameters' values and one branch.

    Switches that are not in `choice` follow their tests. Conditions in `dropped` are left out.
    """

    def __init__(
        self,
        program: Program,
        values: Array,
        choice: Choice | None = None,
        dropped: Collection[str] = (),
    ) -> None:
        self.program, self.choice, self.dropped, self.weight = program, choice or {}, dropped, 1.0
        options = [self.choice.get(i, NATURAL) for i in range(len(program.switches))]
        self.values = values = np.append(values[: len(program.params)], options)
        self.used = np.array(
            [
                name not in dropped and self.choice.items() >= set(condition.when)
                for name, condition in zip(program.names.tolist(), program.conditions, strict=True)
            ],
            bool,
        )
        count = len(program.variables)
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        self._counted, self._has_equality = np.where(self.used, np.inf, 0), program.equality.any()
        at_zero = program.values(0.0, values)[1].tolist()
        for row, column, sign in program.bounds:
            if self.used[row]:
                bound = -sign * at_zero[row]
                if sign > 0 or program.equality[row]:
                    self.lower[column] = max(self.lower[column], bound)
                if sign < 0 or program.equality[row]:
                    self.upper[column] = min(self.upper[column], bound)
        self.has_integers = bool((whole := program.integer).any())
        if self.has_integers:
            self.lower[whole] = np.ceil(self.lower[whole] - 1e-9)
            self.upper[whole] = np.floor(self.upper[whole] + 1e-9)
        # Bounds that differ by rounding alone, as 45 − 15 days and 30 do, leave no room to move in.
        is_pinned = np.isclose(self.lower, self.upper, rtol=1e-13, atol=0) & (
            self.lower < self.upper
        )
        self.lower[is_pinned] = self.upper[is_pinned]
        self.bounds_cross = bool((self.lower > self.upper).any())
        self.free = (self.lower < self.upper) & ~program.integer
        self._may_be_zero = (self.lower <= 0).any()
        self._last: tuple[bytes, Local] | None = None

    def without(self, dropped: Collection[str]) -> "Instance":
        """The same, less the named conditions."""
        return Instance(self.program, self.values, self.choice, {*self.dropped, *dropped})

    def as_written(self) -> "Instance":
        """The same, with each step and kink as the user wrote it. Disjuncts stay as chosen."""
        switches = self.program.switches
        choice = {i: option for i, option in self.choice.items() if not switches[i].is_test}
        return Instance(self.program, self.values, choice, self.dropped)

    def survey(self, columns: Iterable[Array]) -> tuple[Array, Array]:
        """At an array for each variable: the goal, and along a last axis the relative slacks."""
        table = self.program.survey.table(*columns, *self.values.tolist())
        # Each condition stays in one run of memory, which makes reductions over them quick.
        return table[0, ...], table[1:].transpose(*range(1, table.ndim), 0)

    def without_goal(self) -> "Instance":
        """The same constraints, with any feasible point as good as another."""
        aimless = copy(self)
        aimless.weight = 0.0
        return aimless

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds, with whole numbers where they are required."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        return np.where(self.program.integer, np.round(x), x) if self.has_integers else x

    def shortfalls(self, slack: Array) -> Array:
        """By how much each condition is broken."""
        broken = np.maximum(-slack, 0)
        if self._has_equality:
            broken[..., self.program.equality] = np.abs(slack[..., self.program.equality])
        return np.asarray(np.fmin(broken, self._counted))  # NaN becomes infinite, if it counts

    def local(self, x: Array) -> Local:
        """Values and slopes at x, scaled so that the user's units do not matter."""
        if self._last is None or self._last[0] != x.tobytes():
            self._last = x.tobytes(), self._measure(x)
        return self._last[1]

    @np.errstate(all="ignore")
    def _measure(self, x: Array) -> Local:
        goal, slack, magnitude, gradient, jacobian = self.program.slopes(x, self.values)
        jacobian = jacobian.reshape(len(slack), len(x))
        x_scale = np.abs(x)
        if self._may_be_zero:
            x_scale = self._natural_sizes(x, np.append(goal, magnitude), gradient, jacobian)
        if self.has_integers:
            x_scale[self.program.integer] = 1
        jacobian *= x_scale
        gradient *= x_scale
        row_scale = np.fmax(np.add.reduce(np.abs(jacobian), 1), magnitude)
        row_scale = np.array([size if 0 < size < np.inf else 1.0 for size in row_scale.tolist()])
        curvature = self.program.hessian(x, self.values, 1.0, 0.0)[0][:: len(x) + 1] * x_scale**2
        change = np.maximum(np.abs(gradient), np.abs(curvature))[self.lower < self.upper].tolist()
        goal_scale = max([0.0, *filter(math.isfinite, change), 1e-4 * abs(goal.item())])
        goal_scale = goal_scale if 0 < goal_scale < np.inf else 1.0
        return Local(
            float(goal[0]),
            gradient / goal_scale,
            slack / row_scale,
            jacobian / row_scale[:, None],
            x_scale,
            row_scale,
            goal_scale,
        )

    def _natural_sizes(self, x: Array, sizes: Array, gradient: Array, jacobian: Array) -> Array:
        """A variable that may be zero is sized by the move that would matter to some row."""
        rows = np.append(True, self.program.general & self.used)
        slopes = np.abs(np.vstack([gradient, jacobian])[rows])
        moves = np.abs(sizes[rows, None]) / slopes
        # The sides of a row such as y ≤ 10·z vanish with y and z, and say nothing of their size.
        specks = np.abs(x) * (np.abs(x) < 1e-6 * np.fmin(moves[0], self.upper - self.lower))
        moves[1:][sizes[rows][1:] <= slopes[1:] @ specks * (1 + 1e-9)] = np.inf
        natural = np.where(moves > 0, moves, np.inf).min(axis=0)
        natural = np.minimum(natural, self.upper - self.lower)
        sized = np.maximum(np.abs(x), np.where(np.isfinite(natural), natural, 0))
        return np.where(self.lower > 0, np.abs(x), np.where(sized > 0, sized, 1))
