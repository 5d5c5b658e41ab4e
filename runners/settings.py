"""How to solve: the solver, what it is told, and the changes to the model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any

from ..formulation.decisions import read_ranges
from ..formulation.errors import InputError
from ..formulation.extension import as_functions
from .nlp.search import Effort, Piece
from .pieces.models import Models
from .solvers.calling import attempt
from .solvers.interface import Solver
from .solvers.registry import OWN, get_solver


@dataclass(frozen=True)
class Settings:
    """The options shared by everything that solves. `solve` says what each is."""

    solver: Any = "ipopt"
    options: Any = None
    time_limit: float | None = None
    extend: Any = None
    starts: int | None = None
    seed: int = 0
    heuristic: bool = False
    heuristic_step: float | None = None
    decide: Any = None
    parameters: Any = None

    def __post_init__(self) -> None:
        check_positive("time_limit", self.time_limit)
        check_positive("heuristic_step", self.heuristic_step)
        check_count("seed", self.seed, 0, 2**63)
        if self.starts is not None:
            check_count("starts", self.starts, 1, 1000)
        vars(self).update(
            options=self.options or {},
            extend=as_functions(self.extend),
            heuristic=self.heuristic or self.heuristic_step is not None,
            decide=read_ranges(self.decide),
            parameters=self.parameters or {},
        )
        if self.options and self.engine.name in OWN:
            raise InputError(f"the solver {self.engine.name} takes no options")

    @cached_property
    def engine(self) -> Solver:
        """The solver itself."""
        return get_solver(self.solver)

    @cached_property
    def models(self) -> Models:
        """The models of this run, compiled as they are needed."""
        return Models(self.extend, self.decide, self.parameters, self.seed)

    @cached_property
    def effort(self) -> Effort:
        """How the engine is to search."""
        climb = partial(attempt, self.engine, self.options, self.time_limit)
        by_ipopt = partial(attempt, get_solver("ipopt"), {"tol": 1e-10}, None)
        return Effort(
            climb,
            lambda instance, x: (climb if instance.program.integer.any() else by_ipopt)(
                instance, x
            ),
            self.starts,
            self.seed,
            self.engine.is_global,
        )

    def suited_to(self, pieces: Sequence[Piece]) -> "Settings":
        """These settings, or with the solver's fallback if it takes only the paper's model."""
        is_papers = getattr(pieces[0].instance.program, "is_papers", False)
        fallback = None if is_papers else self.engine.fallback
        return replace(self, solver=fallback) if fallback else self

    def __getstate__(self) -> dict[str, Any]:
        """Each process looks up the solver and compiles the models for itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def check_positive(name: str, number: Any) -> None:
    """Refuse anything but None or a finite number above zero."""
    if number is not None and not (isinstance(number, Real) and 0 < float(number) < math.inf):
        raise InputError(f"{name} = {number!r}: must be a finite number greater than 0")


def check_count(name: str, number: Any, low: int, high: int) -> None:
    """Refuse anything but a whole number within the range."""
    if not (isinstance(number, Integral) and low <= int(number) <= high):
        raise InputError(f"{name} = {number!r}: must be a whole number from {low} to {high:,}")
