"""The scaled NLP: what every solver is given, whatever was solved before.

Variables are divided by their size at the start, each constraint by its own, and the objective by
how much it changes there, so that the user's units do not matter. Simple bounds are no constraints
of it, and neither are the conditions that are not in use.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from .compiler.program import Program
from .numeric import Array, column_of
from .piece import Linearisation, Piece

_RANK_TOLERANCE = 1e-12
"""Scaled equalities that are independent by less than this say the same."""
_LEAST_ROOM = 1e-9
"""Between two bounds. IPOPT starts 1e-5 of the way from one, which must be more than rounding."""


class _Unscaled(NamedTuple):
    """The outputs of `Program.slopes`."""

    objective: Array
    slack: Array
    magnitude: Array
    gradient: Array
    jacobian: Array


class ScaledNLP:
    """Minimise `objective(x)` for `lower` ≤ x ≤ `upper`, with `constraints(x)` ≥ 0.

    Where `equality` is true a constraint must be 0. `integer` marks whole-number variables.
    """

    def __init__(
        self, piece: Piece, start: Array, known_objective: float | None = None, scaled: bool = True
    ) -> None:
        program = piece.program
        local = piece.linearise(start)
        self.piece = piece
        self.names = list(program.column)
        self.rows = np.flatnonzero(program.general & piece.used & ~_repeated(piece, local))
        """For each row of the Jacobian, its place among the program's conditions."""
        if not scaled:
            local = local._replace(
                x_scale=np.ones(len(start)), row_scale=np.ones(len(local.slack)), objective_scale=1
            )
        self.x_scale = local.x_scale
        self.row_scale = local.row_scale[self.rows]
        objective_scale = abs(known_objective) if known_objective else local.objective_scale
        self.objective_factor = -piece.weight / objective_scale
        self.cutoff = None if known_objective is None else known_objective * self.objective_factor
        """For global solvers: no objective above this one is of interest."""
        self.start = start / self.x_scale
        self.equality = program.equality[self.rows]
        self.lower = piece.lower / self.x_scale
        self.upper = upper_with_room(self.lower, piece.upper / self.x_scale, self.equality.sum())
        self.integer = piece.integer
        self.evaluations = Counter[str]()
        """How often each of the five functions below was worked out, here or within a solver."""

    def objective(self, x: Array) -> float:
        """The value to minimise."""
        self.evaluations["objective"] += 1
        return float(self._unscaled(x).objective[0] * self.objective_factor)

    def gradient(self, x: Array) -> Array:
        """The gradient of the objective."""
        self.evaluations["gradient"] += 1
        return self._unscaled(x).gradient * self.x_scale * self.objective_factor

    def constraints(self, x: Array) -> Array:
        """The values of the constraints, which are feasible at zero and above."""
        self.evaluations["constraints"] += 1
        return self._unscaled(x).slack[self.rows] / self.row_scale

    def jacobian(self, x: Array) -> Array:
        """The Jacobian of the constraints, dense, with a row for each."""
        self.evaluations["jacobian"] += 1
        jacobian = self._unscaled(x).jacobian.reshape(-1, len(x))[self.rows]
        return jacobian * self.x_scale / self.row_scale[:, None]

    def hessian(self, x: Array, multipliers: Array, weight: float = 1.0) -> Array:
        """The Hessian of weight·objective + multipliers·constraints, dense."""
        self.evaluations["hessian"] += 1
        program = self.piece.program
        of_conditions = np.zeros(len(program.conditions))
        of_conditions[self.rows] = multipliers / self.row_scale
        flat = program.hessian(
            x * self.x_scale, self.piece.values, weight * self.objective_factor, of_conditions
        )[0]
        return flat.reshape(len(x), len(x)) * self.x_scale * self.x_scale[:, None]

    def nlpsol_arguments(self) -> list[Array]:
        """p, lbx, ubx, lbg and ubg for `symbolic_nlp`. A condition that is not in use is free."""
        general = self.piece.program.general
        scale = np.ones(len(general))
        scale[self.rows] = self.row_scale
        lowest = np.full(len(general), -np.inf)
        lowest[self.rows] = 0
        highest = np.full(len(general), np.inf)
        highest[self.rows[self.equality]] = 0
        scales = [self.x_scale, scale[general], [self.objective_factor]]
        p = np.concatenate([self.piece.values, *scales])
        return [p, self.lower, self.upper, lowest[general], highest[general]]

    def _unscaled(self, x: Array) -> _Unscaled:
        return _Unscaled(*self.piece.program.slopes(x * self.x_scale, self.piece.values))


def upper_with_room(lower: Array, upper: Array, equality_count: int) -> Array:
    """Scaled upper bounds, raised by a hair where IPOPT could not start strictly within the bounds.

    It would end the process. A fixed variable is safe, since IPOPT takes it out of the problem, but
    not if the equalities then outnumber the variables that are left. A Piece fixes a variable whose
    bounds differ by rounding alone; a wider range is the user's, so only the solver's copy changes.

    >>> lower, upper = np.array([1.0, 0.0]), np.array([1.0, 5.0])
    >>> [(upper_with_room(lower, upper, count) > upper).tolist() for count in (1, 2)]
    [[False, False], [True, False]]
    """
    is_free = lower < upper
    are_fixed_ones_kept = 0 < np.count_nonzero(is_free) < equality_count
    room = _LEAST_ROOM * np.maximum(1, np.abs(upper))
    needs_room = (upper - lower < room) & (is_free | are_fixed_ones_kept)
    return np.where(needs_room, upper + room, upper)


def _repeated(piece: Piece, local: Linearisation) -> Array:
    """The equalities that, to first order, say again what earlier ones say.

    A solver counts them against the degrees of freedom. Its point is still checked on all of them.
    """
    is_repeated = np.zeros(len(local.slack), bool)
    equalities = np.flatnonzero(piece.program.general & piece.program.equality & piece.used)
    planes: list[Array] = []
    for equality in equalities:
        normal = local.jacobian[equality, piece.lower < piece.upper]
        plane = np.append(normal, local.slack[equality])
        if not np.isfinite(plane).all():
            continue
        if np.linalg.matrix_rank([*planes, plane], _RANK_TOLERANCE) > len(planes):
            planes.append(plane)
        else:
            is_repeated[equality] = True
    return is_repeated


def symbolic_nlp(program: Program, is_chosen: Array, **more: Sequence[ca.SX]) -> dict[str, ca.SX]:
    """The scaled NLP with the chosen conditions, as CasADi's x, p, f and g, for any scales.

    p is the program's own, then the scales of the variables and of the constraints, then the
    objective's factor. Each column of expressions in `more` comes back in the scaled variables too.
    """
    chosen = np.flatnonzero(is_chosen).tolist()
    x = ca.SX.sym("x", program.x.numel())
    x_scale = ca.SX.sym("x_scale", program.x.numel())
    row_scale = ca.SX.sym("row_scale", len(chosen))
    factor = ca.SX.sym("factor")
    parts = {"f": program.objective * factor, "g": program.slack[chosen, 0] / row_scale}
    parts |= {name: column_of(scalars) for name, scalars in more.items()}
    scaled = ca.substitute(list(parts.values()), [program.x], [x * x_scale])
    p = ca.vertcat(program.p, x_scale, row_scale, factor)
    return {"x": x, "p": p, **dict(zip(parts, map(ca.densify, scaled), strict=True))}
