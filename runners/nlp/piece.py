"""A piece: one smooth NLP with values for its parameters, and its scale around a point.

A piece may hold a whole table of parameter values. Its bounds, its points and all that is measured
at them then have a first axis for the table's rows. The code is the same, so `...` in an index
stands for that axis or for none.
"""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .compiler.switches import NATURAL, Choice
from .numeric import Array

Number = Any
"""A float, or an array with one for each row of a table."""


class Linearisation(NamedTuple):
    """A program to first order at a point, in units that make everything about 1 in size."""

    objective: Number
    gradient: Array
    """Of objective / objective_scale, by x / x_scale."""
    slack: Array
    """Each divided by its row_scale."""
    jacobian: Array
    x_scale: Array
    row_scale: Array
    objective_scale: Number
    """How much the objective changes when the free variables change by their own size."""

    @property
    def size(self) -> Number:
        """What tolerances on the objective are relative to."""
        return np.maximum(abs(self.objective), self.objective_scale)

    def take(self, rows: Array) -> "Linearisation":
        """Of some rows of a table."""
        return Linearisation(*(part[rows] for part in self))


@dataclass(eq=False)
class Piece:
    """One smooth NLP: a program, its parameters' values, one branch, and where to search it."""

    program: Any
    """A Program, or one of its subclasses."""
    values: Array
    """Of the parameters, or a table of them. The switches' options are appended."""
    choice: Choice = field(default_factory=dict)
    """Switches that are not in it follow their tests."""
    dropped: Collection[str] = ()
    """The rows that are left out, by name."""
    grid: Callable[["Piece"], Mapping[str, Array]] | None = None
    """Points to screen; see `find_peaks`."""
    close_up: Callable[["Piece", Array], Mapping[str, Array]] | None = None
    """A finer grid round a local optimum, where the first may have missed peaks altogether."""
    scattered: bool = True
    """Whether seeded starts are needed too, because no grid covers every variable."""
    starts: Sequence[Array] | None = None
    """Known starts, the first feasible, in place of all others. Empty if no point is feasible."""
    initial: Mapping[str, float] = field(default_factory=dict)
    """Initial values that replace the program's, by name."""
    weight: float = 1.0
    """Of the objective, as a solver sees it."""
    is_relaxed: bool = False
    """Whether integer variables may take any value within their bounds."""

    def __post_init__(self) -> None:
        program, dropped = self.program, self.dropped
        options = [self.choice.get(i, NATURAL) for i in range(len(program.switches))]
        given = self.values[..., : len(program.params)]
        self.values = np.empty((*given.shape[:-1], len(program.params) + len(options)))
        self.values[..., : len(program.params)] = given
        self.values[..., len(program.params) :] = options
        self.used = np.array(
            [
                name not in dropped and self.choice.items() >= set(condition.when)
                for name, condition in zip(program.names.tolist(), program.rows, strict=True)
            ],
            bool,
        )
        self._counted, self._has_equality = np.where(self.used, np.inf, 0), program.equality.any()
        self.integer = program.integer & (not self.is_relaxed)
        self.has_integers = bool(self.integer.any())
        self.lower, self.upper = self._simple_bounds()
        self.bounds_cross = (self.lower > self.upper).any(axis=-1)
        if (constant := program.constant & self.used).any():
            slack, sizes = program.constant_rows(self.values)
            self.bounds_cross |= ((self.violations(slack) > 1e-12 * sizes) & constant).any(axis=-1)
        self.free = (self.lower < self.upper) & ~self.integer
        self._may_be_zero = (self.lower <= 0).any()
        self._last: tuple[bytes, Linearisation] | None = None

    def _simple_bounds(self) -> tuple[Array, Array]:
        program = self.program
        shape = (*self.values.shape[:-1], len(program.variables))
        lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        at_zero = program.bound_rows(self.values)[0].T
        for row, column, sign in program.bounds:
            if self.used[row]:
                bound = -sign * at_zero[row]
                if sign > 0 or program.equality[row]:
                    lower.T[column] = np.fmax(lower.T[column], bound)
                if sign < 0 or program.equality[row]:
                    upper.T[column] = np.fmin(upper.T[column], bound)
        if self.has_integers:
            lower = np.where(self.integer, np.ceil(lower - 1e-9), lower)
            upper = np.where(self.integer, np.floor(upper + 1e-9), upper)
        # Bounds that differ by rounding alone, as 45 − 15 days and 30 do, leave no room to move in.
        is_pinned = (lower < upper) & (upper - lower < 1e-13 * np.minimum(abs(lower), abs(upper)))
        return np.where(is_pinned, upper, lower), upper

    def take(self, rows: Array) -> "Piece":
        """The piece for some rows of its table, which may repeat."""
        part = copy.copy(self)
        for name in ("values", "lower", "upper", "free", "bounds_cross"):
            setattr(part, name, getattr(self, name)[rows])
        part._last = None
        return part

    @property
    def is_known_empty(self) -> bool:
        """Whether no search is needed to tell that nothing is feasible."""
        return bool(self.bounds_cross) or (self.starts is not None and not len(self.starts))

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
        """The same constraints, with any feasible point as good as another.

        With integers the objective stays: without one, Bonmin can lose a node and end the process.
        """
        return self if self.has_integers else replace(self, weight=0.0)

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds, with whole numbers where they are required."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        return np.where(self.integer, np.round(x), x) if self.has_integers else x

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

    def hessian(self, x: Array, local: Linearisation, multipliers: Array) -> Array:
        """Of the Lagrangian. It and the multipliers are in the scale of `local`."""
        weight = 1 / np.asarray(local.objective_scale)[..., None]
        flat = self.program.hessian(x, self.values, weight, multipliers / local.row_scale)[0]
        square = flat.reshape(*x.shape, x.shape[-1])
        return np.asarray(square * local.x_scale[..., None] * local.x_scale[..., None, :])

    @np.errstate(all="ignore")
    def _measure(self, x: Array) -> Linearisation:
        objective, slack, magnitude, gradient, jacobian = self.program.slopes(x, self.values)
        count = x.shape[-1]
        jacobian = jacobian.reshape(*slack.shape, count)
        x_scale = np.abs(x)
        if self._may_be_zero:
            sizes = np.concatenate([objective, magnitude], axis=-1)
            x_scale = self._natural_sizes(x, sizes, gradient, jacobian)
        if self.has_integers:
            x_scale[..., self.integer] = 1
        jacobian *= x_scale[..., None, :]
        gradient *= x_scale
        row_scale = _usable(np.fmax(np.add.reduce(np.abs(jacobian), -1), magnitude))
        diagonal = self.program.hessian(x, self.values, 1.0, 0.0)[0][..., :: count + 1]
        # A root has a boundless curvature at 0, beside which any point would look optimal.
        curvature = np.where(x == 0, 0, diagonal * x_scale**2)
        change = np.maximum(np.abs(gradient), np.abs(curvature))
        counts = (self.lower < self.upper) & (change < np.inf)
        greatest = np.maximum.reduce(change, -1, initial=0, where=counts, keepdims=True)
        objective_scale = _usable(np.fmax(greatest, 1e-4 * np.abs(objective)))
        return Linearisation(
            objective.T[0],
            gradient / objective_scale,
            slack / row_scale,
            jacobian / row_scale[..., None],
            x_scale,
            row_scale,
            objective_scale.T[0],
        )

    def _natural_sizes(self, x: Array, sizes: Array, gradient: Array, jacobian: Array) -> Array:
        """A variable that may be zero is sized by the move that would matter to some row."""
        rows = np.append(True, self.program.general & self.used)
        slopes = np.abs(np.concatenate([gradient[..., None, :], jacobian], axis=-2)[..., rows, :])
        sizes, width = np.abs(sizes[..., rows]), self.upper - self.lower
        moves = sizes[..., None] / slopes
        # The sides of a row such as y ≤ 10·z vanish with y and z, and say nothing of their size.
        specks = np.abs(x) * (np.abs(x) < 1e-6 * np.fmin(moves[..., 0, :], width))
        vanishes = sizes <= (slopes * specks[..., None, :]).sum(axis=-1) * (1 + 1e-9)
        vanishes[..., 0] = False
        moves[vanishes] = np.inf
        natural = np.minimum(np.where(moves > 0, moves, np.inf).min(axis=-2), width)
        sized = np.maximum(np.abs(x), np.where(np.isfinite(natural), natural, 0))
        return np.where(self.lower > 0, np.abs(x), np.where(sized > 0, sized, 1))


def _usable(scale: Array) -> Array:
    return np.where((scale > 0) & (scale < np.inf), scale, 1.0)
