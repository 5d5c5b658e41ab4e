"""A piece: one smooth NLP with values for its parameters, and its scale around a point."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .numeric import Array
from .switches import NATURAL, Choice


class Linearisation(NamedTuple):
    """A program to first order at a point, in units that make everything about 1 in size."""

    objective: float
    gradient: Array
    """Of objective / objective_scale, by x / x_scale."""
    slack: Array
    """Each divided by its row_scale."""
    jacobian: Array
    x_scale: Array
    row_scale: Array
    objective_scale: float
    """How much the objective changes when the free variables change by their own size."""

    @property
    def size(self) -> float:
        """What tolerances on the objective are relative to."""
        return max(abs(self.objective), self.objective_scale)


@dataclass(eq=False)
class Piece:
    """One smooth NLP: a program, its parameters' values, one branch, and where to search it."""

    program: Any
    """A Program, or one of its subclasses."""
    values: Array
    """Of the parameters. The switches' options are appended."""
    choice: Choice = field(default_factory=dict)
    """Switches that are not in it follow their tests."""
    dropped: Collection[str] = ()
    """The rows that are left out, by name."""
    grid: Callable[["Piece"], Mapping[str, Array]] | None = None
    """Points to screen; see `grid_starts`."""
    scattered: bool = True
    """Whether seeded starts are needed too, because no grid covers every variable."""
    starts: Sequence[Array] | None = None
    """Known starts, the first feasible, in place of all others. Empty if no point is feasible."""
    initial: Mapping[str, float] = field(default_factory=dict)
    """Initial values that replace the program's, by name."""
    weight: float = 1.0
    """Of the objective, as a solver sees it."""

    def __post_init__(self) -> None:
        program, dropped = self.program, self.dropped
        options = [self.choice.get(i, NATURAL) for i in range(len(program.switches))]
        self.values = values = np.append(self.values[: len(program.params)], options)
        self.used = np.array(
            [
                name not in dropped and self.choice.items() >= set(condition.when)
                for name, condition in zip(program.names.tolist(), program.rows, strict=True)
            ],
            bool,
        )
        count = len(program.variables)
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        self._counted, self._has_equality = np.where(self.used, np.inf, 0), program.equality.any()
        at_zero = program.bound_rows(values)[0].tolist()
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
        if (constant := program.constant & self.used).any():
            slack, sizes = program.constant_rows(values)
            self.bounds_cross |= bool((self.violations(slack) > 1e-12 * sizes)[constant].any())
        self.free = (self.lower < self.upper) & ~program.integer
        self._may_be_zero = (self.lower <= 0).any()
        self._last: tuple[bytes, Linearisation] | None = None

    @property
    def is_known_empty(self) -> bool:
        """Whether no search is needed to tell that nothing is feasible."""
        return self.bounds_cross or (self.starts is not None and not len(self.starts))

    @property
    def initial_point(self) -> dict[str, float]:
        """Each variable's initial value, by name."""
        return {**self.program.initial, **self.initial}

    def without(self, dropped: Collection[str]) -> "Piece":
        """The same, less the named rows."""
        return replace(self, dropped={*self.dropped, *dropped}, starts=None)

    def as_written(self) -> "Piece":
        """The same, with each step and kink as the user wrote it. Disjuncts stay as chosen."""
        switches = self.program.switches
        choice = {i: option for i, option in self.choice.items() if not switches[i].is_test}
        return replace(self, choice=choice)

    def survey(self, columns: Iterable[Array]) -> tuple[Array, Array]:
        """At an array for each variable: the objective, and the relative slacks on a last axis."""
        table = self.program.survey.table(*columns, *self.values.tolist())
        # Each condition stays in one run of memory, which makes reductions over them quick.
        return table[0, ...], table[1:].transpose(*range(1, table.ndim), 0)

    def feasibility_problem(self) -> "Piece":
        """The same constraints, with any feasible point as good as another."""
        return replace(self, weight=0.0)

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds, with whole numbers where they are required."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        return np.where(self.program.integer, np.round(x), x) if self.has_integers else x

    def violations(self, slack: Array) -> Array:
        """By how much each condition is broken."""
        broken = np.maximum(-slack, 0)
        if self._has_equality:
            broken[..., self.program.equality] = np.abs(slack[..., self.program.equality])
        return np.asarray(np.fmin(broken, self._counted))  # NaN becomes infinite, if it counts

    def linearise(self, x: Array) -> Linearisation:
        """Values and slopes at x, scaled so that the user's units do not matter."""
        if self._last is None or self._last[0] != x.tobytes():
            self._last = x.tobytes(), self._measure(x)
        return self._last[1]

    @np.errstate(all="ignore")
    def _measure(self, x: Array) -> Linearisation:
        objective, slack, magnitude, gradient, jacobian = self.program.slopes(x, self.values)
        jacobian = jacobian.reshape(len(slack), len(x))
        x_scale = np.abs(x)
        if self._may_be_zero:
            x_scale = self._natural_sizes(x, np.append(objective, magnitude), gradient, jacobian)
        if self.has_integers:
            x_scale[self.program.integer] = 1
        jacobian *= x_scale
        gradient *= x_scale
        row_scale = np.fmax(np.add.reduce(np.abs(jacobian), 1), magnitude)
        row_scale = np.array([size if 0 < size < np.inf else 1.0 for size in row_scale.tolist()])
        curvature = self.program.hessian(x, self.values, 1.0, 0.0)[0][:: len(x) + 1] * x_scale**2
        change = np.maximum(np.abs(gradient), np.abs(curvature))[self.lower < self.upper].tolist()
        objective_scale = max([0.0, *filter(math.isfinite, change), 1e-4 * abs(objective.item())])
        objective_scale = objective_scale if 0 < objective_scale < np.inf else 1.0
        return Linearisation(
            float(objective[0]),
            gradient / objective_scale,
            slack / row_scale,
            jacobian / row_scale[:, None],
            x_scale,
            row_scale,
            objective_scale,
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
