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
Grid = Mapping[str, Array]
"""Each variable's values by name, in arrays that broadcast together."""

ROUNDING = 1e-13
"""A relative difference that rounding alone can explain."""
_CONSTANT_TOLERANCE = 1e-12
"""Relative. A condition that no variable moves is broken only by more than its rounding."""
_WHOLE = 1e-9
"""A bound on an integer variable that is this close to a whole number is that number."""
_LEAST_OBJECTIVE_SCALE = 1e-4
"""Of the objective's value. Where it is flat, its slopes are not judged by their noise."""
_NEARLY_ZERO = 1e-6
"""Of a variable's range, or of the move that would matter to the objective."""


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

    @property
    def is_smooth(self) -> Number:
        """Whether the first derivatives are all finite."""
        return np.isfinite(self.gradient.sum(axis=-1) + self.jacobian.sum(axis=(-2, -1)))

    def take(self, rows: Array) -> "Linearisation":
        """The same for some rows of a table."""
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
    """The conditions that are left out, by name."""
    grid: Callable[["Piece"], Grid] | None = None
    """Points to screen; see `find_peaks`."""
    close_up: Callable[["Piece", Array], Grid] | None = None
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
        program = self.program
        self.values = self._with_options(self.values)
        self.used = self._conditions_in_use()
        self._most_violation = np.where(self.used, np.inf, 0)
        self._has_equality = program.equality.any()
        self.integer = program.integer & (not self.is_relaxed)
        self.has_integers = bool(self.integer.any())
        self.lower, self.upper = self._simple_bounds()
        self.bounds_cross = (self.lower > self.upper).any(axis=-1) | self._breaks_a_constant()
        """Whether the bounds, or a condition that no variable moves, leave nothing feasible."""
        self.free = (self.lower < self.upper) & ~self.integer
        self._may_be_zero = (self.lower <= 0).any()
        self._last_linearised: tuple[bytes, Linearisation] | None = None

    def _with_options(self, values: Array) -> Array:
        """The parameters' values, and after them the option taken at each switch."""
        count = len(self.program.params)
        options = [self.choice.get(i, NATURAL) for i in range(len(self.program.switches))]
        joined = np.empty((*values.shape[:-1], count + len(options)))
        joined[..., :count] = values[..., :count]
        joined[..., count:] = options
        return joined

    def _conditions_in_use(self) -> Array:
        named = zip(self.program.names.tolist(), self.program.conditions, strict=True)
        in_use = [name not in self.dropped and one.applies(self.choice) for name, one in named]
        return np.array(in_use, bool)

    def _simple_bounds(self) -> tuple[Array, Array]:
        """The tightest lower and upper bound on each variable."""
        program = self.program
        shape = (*self.values.shape[:-1], len(program.variables))
        lower = np.full(shape, -np.inf)
        upper = np.full(shape, np.inf)
        slack_at_zero = program.bound_slacks(self.values)[0].T
        for condition, variable, sign in program.bounds:
            if self.used[condition]:
                bound = -sign * slack_at_zero[condition]
                if sign > 0 or program.equality[condition]:
                    lower.T[variable] = np.fmax(lower.T[variable], bound)
                if sign < 0 or program.equality[condition]:
                    upper.T[variable] = np.fmin(upper.T[variable], bound)
        if self.has_integers:
            lower = np.where(self.integer, np.ceil(lower - _WHOLE), lower)
            upper = np.where(self.integer, np.floor(upper + _WHOLE), upper)
        # Bounds that differ by rounding alone, as 45 − 15 days and 30 do, leave no room to move in.
        rounding = ROUNDING * np.minimum(abs(lower), abs(upper))
        is_pinned = (lower < upper) & (upper - lower < rounding)
        return np.where(is_pinned, upper, lower), upper

    def _breaks_a_constant(self) -> Number:
        is_constant = self.program.constant & self.used
        if not is_constant.any():
            return False
        slack, magnitude = self.program.constant_slacks(self.values)
        is_broken = self.violations(slack) > _CONSTANT_TOLERANCE * magnitude
        return (is_broken & is_constant).any(axis=-1)

    @property
    def is_known_empty(self) -> bool:
        """Whether no search is needed to tell that nothing is feasible."""
        has_no_start = self.starts is not None and len(self.starts) == 0
        return bool(self.bounds_cross) or has_no_start

    @property
    def stated(self) -> Array:
        """The conditions in use that the model states, and that do not only mark off a branch."""
        return np.asarray(self.used & ~self.program.of_tests & ~self.program.of_disjuncts)

    @property
    def initial_point(self) -> dict[str, float]:
        """Each variable's initial value, by name."""
        return {**self.program.initial, **self.initial}

    @property
    def initial_x(self) -> Array:
        """The same as a point, moved within the bounds."""
        return self.clip(np.array([*self.initial_point.values()]))

    # Related pieces

    def take(self, rows: Array) -> "Piece":
        """The piece for some rows of its table, which may repeat."""
        part = copy.copy(self)
        for name in ("values", "lower", "upper", "free", "bounds_cross"):
            setattr(part, name, getattr(self, name)[rows])
        part._last_linearised = None
        return part

    def with_values(self, values: Array) -> "Piece":
        """The same under other values, which must move no simple bound or constant condition."""
        other = copy.copy(self)
        other.values = values
        other._last_linearised = None
        return other

    def without(self, dropped: Collection[str]) -> "Piece":
        """The same, less the named conditions."""
        return replace(self, dropped={*self.dropped, *dropped}, starts=None)

    def as_written(self) -> "Piece":
        """The same, with each step and kink as the user wrote it. Disjuncts stay as chosen."""
        switches = self.program.switches
        choice = {i: option for i, option in self.choice.items() if not switches[i].is_test}
        return replace(self, choice=choice)

    def feasibility_problem(self) -> "Piece":
        """The same constraints, with any feasible point as good as another.

        With integers the objective stays: without one, Bonmin can lose a node and end the process.
        """
        return self if self.has_integers else replace(self, weight=0.0)

    # Points

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds, with whole numbers where they are required."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        return np.where(self.integer, np.round(x), x) if self.has_integers else x

    def onto_bounds(self, x: Array, x_scale: Array) -> Array:
        """`clip`, and put a value that is on a bound but for rounding exactly on it."""
        rounding = ROUNDING * x_scale
        for bound in (self.lower, self.upper):
            x = np.where(np.abs(x - bound) <= rounding, bound, x)
        return self.clip(x)

    def survey(self, columns: Iterable[Array]) -> tuple[Array, Array]:
        """At an array for each variable: the objective, and the relative slacks on a last axis."""
        table = self.program.survey.table(*columns, *self.values.tolist())
        # Each condition stays in one run of memory, which makes reductions over them quick.
        return table[0, ...], table[1:].transpose(*range(1, table.ndim), 0)

    def violations(self, slack: Array) -> Array:
        """By how much each condition is broken. One that is in use and NaN is infinitely broken."""
        broken = np.maximum(-slack, 0)
        if self._has_equality:
            broken[..., self.program.equality] = np.abs(slack[..., self.program.equality])
        return np.asarray(np.fmin(broken, self._most_violation))

    # Derivatives and scales

    def linearise(self, x: Array) -> Linearisation:
        """Values and slopes at x, scaled so that the user's units do not matter."""
        key = x.tobytes()
        if self._last_linearised is None or self._last_linearised[0] != key:
            self._last_linearised = (key, self._linearise(x))
        return self._last_linearised[1]

    def hessian(self, x: Array, local: Linearisation, multipliers: Array) -> Array:
        """The Hessian of the Lagrangian. It and the multipliers are in the scale of `local`."""
        weight = 1 / np.asarray(local.objective_scale)[..., None]
        flat = self.program.hessian(x, self.values, weight, multipliers / local.row_scale)[0]
        square = flat.reshape(*x.shape, x.shape[-1])
        return np.asarray(square * local.x_scale[..., None] * local.x_scale[..., None, :])

    @np.errstate(all="ignore")
    def _linearise(self, x: Array) -> Linearisation:
        objective, slack, magnitude, gradient, jacobian = self.program.slopes(x, self.values)
        jacobian = jacobian.reshape(*slack.shape, x.shape[-1])
        x_scale = np.abs(x)
        if self._may_be_zero:
            sizes = np.concatenate([objective, magnitude], axis=-1)
            x_scale = self._natural_sizes(x, sizes, gradient, jacobian)
        if self.has_integers:
            x_scale[..., self.integer] = 1
        jacobian *= x_scale[..., None, :]
        gradient *= x_scale
        row_scale = _usable(np.fmax(np.add.reduce(np.abs(jacobian), -1), magnitude))
        change = self._greatest_change(x, x_scale, gradient)
        objective_scale = _usable(np.fmax(change, _LEAST_OBJECTIVE_SCALE * np.abs(objective)))
        return Linearisation(
            objective=objective.T[0],
            gradient=gradient / objective_scale,
            slack=slack / row_scale,
            jacobian=jacobian / row_scale[..., None],
            x_scale=x_scale,
            row_scale=row_scale,
            objective_scale=objective_scale.T[0],
        )

    def _greatest_change(self, x: Array, x_scale: Array, scaled_gradient: Array) -> Array:
        """The most that the objective changes, to first or second order, along one variable."""
        hessian = self.program.hessian(x, self.values, 1.0, 0.0)[0]
        diagonal = hessian[..., :: x.shape[-1] + 1]
        # A root has a boundless curvature at 0, beside which any point would look optimal.
        curvature = np.where(x == 0, 0, diagonal * x_scale**2)
        change = np.maximum(np.abs(scaled_gradient), np.abs(curvature))
        counts = (self.lower < self.upper) & (change < np.inf)
        return np.maximum.reduce(change, -1, initial=0, where=counts, keepdims=True)

    def _natural_sizes(self, x: Array, sizes: Array, gradient: Array, jacobian: Array) -> Array:
        """The size of each variable. One that may be zero gets the least move that would matter.

        A move matters if it changes the objective or a constraint by that function's own size.
        `sizes` are those of the objective and then of each condition.
        """
        functions = np.append(True, self.program.general & self.used)
        slopes = np.concatenate([gradient[..., None, :], jacobian], axis=-2)
        slopes = np.abs(slopes[..., functions, :])
        sizes = np.abs(sizes[..., functions])
        moves = sizes[..., None] / slopes
        width = self.upper - self.lower

        # The sides of a constraint such as y ≤ 10·z vanish with y and z, and so give no size.
        is_nearly_zero = np.abs(x) < _NEARLY_ZERO * np.fmin(moves[..., 0, :], width)
        remnants = np.abs(x) * is_nearly_zero
        size_from_remnants = (slopes * remnants[..., None, :]).sum(axis=-1)
        vanishes = sizes <= size_from_remnants * (1 + 1e-9)
        vanishes[..., 0] = False
        moves[vanishes] = np.inf

        least_move = np.minimum(np.where(moves > 0, moves, np.inf).min(axis=-2), width)
        size = np.maximum(np.abs(x), np.where(np.isfinite(least_move), least_move, 0))
        return np.where(self.lower > 0, np.abs(x), np.where(size > 0, size, 1))


def _usable(scale: Array) -> Array:
    """A scale, with 1 in place of zero, infinity and NaN."""
    return np.where((scale > 0) & (scale < np.inf), scale, 1.0)
