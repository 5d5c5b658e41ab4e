"""What a solver is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..nlp.instance import Instance
from ..nlp.numeric import Array
from ..nlp.search import Attempt as Attempt
from .as_pyomo import as_pyomo


class Problem:
    """One NLP from one start, scaled so that its numbers are near 1.

    Minimise `objective(x)` for `lower` ≤ x ≤ `upper`, with `constraints(x)` ≥ 0, or = 0 where
    `equality` is true. `integer` marks whole-number variables. `to_pyomo()` is the same problem
    as a Pyomo model.
    """

    def __init__(
        self,
        instance: Instance,
        start: Array,
        options: Mapping[str, Any],
        time_limit: float | None = None,
        known_goal: float | None = None,
    ) -> None:
        self.instance, self.options, self.time_limit = instance, dict(options), time_limit
        program, local = instance.program, instance.local(start)
        self.rows = np.flatnonzero(program.general)
        self.x_scale, self.row_scale = local.x_scale, local.row_scale[self.rows]
        self.goal_factor = -instance.weight / (abs(known_goal or 0) or local.goal_scale)
        self.cutoff = None if known_goal is None else known_goal * self.goal_factor
        """For global solvers: no objective above this one is of interest."""
        self.start = start / self.x_scale
        self.lower, self.upper = instance.lower / self.x_scale, instance.upper / self.x_scale
        self.equality, self.integer = (program.equality & instance.used)[self.rows], program.integer
        self.names = [variable.name for variable in program.variables]

    def objective(self, x: Array) -> float:
        """The value to minimise."""
        return float(self._at(x)[0][0] * self.goal_factor)

    def gradient(self, x: Array) -> Array:
        """Of the objective."""
        return self._at(x)[3] * self.x_scale * self.goal_factor

    def constraints(self, x: Array) -> Array:
        """Their values, feasible at zero and above."""
        return self._at(x)[1][self.rows] / self.row_scale

    def jacobian(self, x: Array) -> Array:
        """Of the constraints, one row each."""
        rows = self._at(x)[4].reshape(-1, len(x))[self.rows]
        return rows * self.x_scale / self.row_scale[:, None]

    def hessian(self, x: Array, multipliers: Array, weight: float = 1.0) -> Array:
        """Of weight·objective + multipliers·constraints."""
        program = self.instance.program
        spread = np.zeros(len(program.conditions))
        spread[self.rows] = multipliers / self.row_scale
        flat = program.hessian(
            x * self.x_scale, self.instance.values, weight * self.goal_factor, spread
        )[0]
        return flat.reshape(len(x), len(x)) * self.x_scale * self.x_scale[:, None]

    def to_pyomo(self) -> pyo.ConcreteModel:
        """The model's own Pyomo expressions, scaled, in a variable `x` that holds the start."""
        return as_pyomo(self)

    def _at(self, x: Array) -> list[Array]:
        return self.instance.program.slopes(x * self.x_scale, self.instance.values)


@dataclass(frozen=True)
class Solver:
    """A named function from Problem to Attempt, and what it is able to do."""

    name: str
    run: Callable[[Problem], Attempt] = field(repr=False)
    version: str = ""
    handles_integers: bool = False
    is_global: bool = False
    fallback: str | None = None
    """For a method that knows only the paper's model: who takes over otherwise, or if it fails."""
