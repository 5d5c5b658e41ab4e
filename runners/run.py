"""A run: the base, the extensions and their Params, the solver, and the compiled models.

Every command makes one, and each worker gets one copy for all of its work.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any

from ..formulation.decisions import read_ranges
from ..formulation.extensions.applying import as_functions
from ..formulation.inputs.errors import InputError
from ..formulation.scenario import Scenario
from .files.scenarios import load_scenario
from .nlp import LOCK
from .nlp.multistart import SearchOptions
from .nlp.piece import Piece
from .pieces.models import Models
from .solvers.calling import attempt
from .solvers.interface import Attempt, Solver
from .solvers.registry import OWN, get_solver


@dataclass(frozen=True)
class Run:
    """What is shared by all the scenarios of one command. `solve` says what each option is."""

    solver: Any = "ipopt"
    solver_options: Any = None
    time_limit: float | None = None
    extend: Any = None
    starts: int | None = None
    seed: int = 0
    heuristic: bool = False
    heuristic_step: float | None = None
    decide: Any = None
    parameters: Any = None
    base: Any = None
    """A Scenario, or its file, that fills a table's absent columns and empty cells."""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """Inputs and Params that replace those of every row."""

    def __post_init__(self) -> None:
        check_positive("time_limit", self.time_limit)
        check_positive("heuristic_step", self.heuristic_step)
        check_count("seed", self.seed, 0, 2**63)
        if self.starts is not None:
            check_count("starts", self.starts, 1, 1000)
        vars(self).update(
            solver_options=self.solver_options or {},
            extend=as_functions(self.extend),
            heuristic=self.heuristic or self.heuristic_step is not None,
            decide=read_ranges(self.decide),
            parameters=self.parameters or {},
            base=self.base if isinstance(self.base, Scenario | None) else load_scenario(self.base),
        )
        if self.solver_options and self.engine.name in OWN:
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
    def search_options(self) -> SearchOptions:
        """How the engine is to search."""
        local_solve = partial(attempt, self.engine, self.solver_options, self.time_limit)
        by_ipopt = partial(attempt, get_solver("ipopt"), {"tol": 1e-10}, None)

        def feasibility_solve(piece: Piece, start: Any) -> Attempt:
            return (local_solve if piece.has_integers else by_ipopt)(piece, start)

        is_global = self.engine.is_global
        return SearchOptions(local_solve, feasibility_solve, self.starts, self.seed, is_global)

    def declared_parameters(self, scenario: Scenario) -> dict[str, float]:
        """The extensions' mutable Params for a scenario, with their own values or else NaN."""
        with LOCK:
            return self.models.declared(scenario)

    def using(self, solver: Any, **how: Any) -> "Run":
        """The same run, with its compiled models, under another solver."""
        other = replace(self, solver=solver, **how)
        vars(other)["models"] = self.models
        return other

    def suited_to(self, pieces: Sequence[Piece]) -> "Run":
        """This run, or with the solver's fallback if it takes only the paper's model."""
        fallback = None if pieces[0].program.is_papers else self.engine.fallback
        return self.using(fallback) if fallback else self

    def __getstate__(self) -> dict[str, Any]:
        """Each process looks up the solver and compiles the models for itself."""
        return {one.name: getattr(self, one.name) for one in fields(self)}


def check_positive(name: str, number: Any) -> None:
    """Refuse anything but None or a finite number above zero."""
    if number is not None and not (isinstance(number, Real) and 0 < float(number) < math.inf):
        raise InputError(f"{name} = {number!r}: must be a finite number greater than 0")


def check_count(name: str, number: Any, low: int, high: int) -> None:
    """Refuse anything but a whole number within the range."""
    if not (isinstance(number, Integral) and low <= int(number) <= high):
        raise InputError(f"{name} = {number!r}: must be a whole number from {low} to {high:,}")
