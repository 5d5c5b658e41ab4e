"""A run: the base, the extensions and their Params, the solver, and the compiled models.

Every command makes one, and each worker gets one copy for all of its work.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from ..formulation.decisions import read_ranges
from ..formulation.extensions.applying import as_functions
from ..formulation.inputs.errors import InputError
from ..formulation.scenario import Scenario
from .files.scenarios import as_scenario
from .nlp import LOCK
from .nlp.multistart import SearchOptions
from .nlp.numeric import Array
from .nlp.piece import Piece
from .pieces.models import Models
from .solvers.calling import call_solver
from .solvers.interface import Attempt, Problem, Solver
from .solvers.registry import OWN, SolverChoice, get_solver

SolveOptions = Mapping[str, Any]
"""Keyword arguments of `solve`, each of its own type."""
Progress = Callable[[int, int], None]
"""Called with how much of a run is done, and how much there is in all."""


def ignore_progress(done: int, total: int) -> None:
    """The `Progress` of a caller who gave none."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """What is shared by all the scenarios of one command. `solve` says what each option is.

    The options are given as `solve` takes them. Those typed `Any` are then replaced by one form:
    `extend` by a tuple of functions, `decide` by Ranges, the two mappings by {} if they are None,
    and `base` by its Scenario.
    """

    solver: SolverChoice = "ipopt"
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
    """It fills a table's absent columns and empty cells."""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """Inputs and Params that replace those of every row."""

    def __post_init__(self) -> None:
        check_positive("time_limit", self.time_limit)
        check_positive("heuristic_step", self.heuristic_step)
        check_count("seed", self.seed, 0, 2**63)
        if self.starts is not None:
            check_count("starts", self.starts, 1, 1000)
        vars(self).update(  # a frozen dataclass refuses plain assignment
            solver_options=self.solver_options or {},
            extend=as_functions(self.extend),
            heuristic=self.heuristic or self.heuristic_step is not None,
            decide=read_ranges(self.decide),
            parameters=self.parameters or {},
            base=None if self.base is None else as_scenario(self.base),
        )
        if self.solver_options and self.engine.name in OWN:
            raise InputError(f"the solver {self.engine.name} takes no options")

    @cached_property
    def engine(self) -> Solver:
        """The solver itself."""
        return get_solver(self.solver)

    @property
    def is_default_ipopt(self) -> bool:
        """Whether the solver is ours as it comes, so that quicker methods may prepare its start."""
        return self.engine is get_solver("ipopt") and not (self.solver_options or self.time_limit)

    @cached_property
    def models(self) -> Models:
        """The models of this run, compiled as they are needed."""
        return Models(self.extend, self.decide, self.parameters, self.seed)

    @cached_property
    def search_options(self) -> SearchOptions:
        """How the engine is to search."""
        ipopt = get_solver("ipopt")

        def feasibility_solve(piece: Piece, start: Array) -> Attempt:
            if piece.has_integers:
                return self.attempt(piece, start)
            return call_solver(ipopt, Problem(piece, start, {"tol": 1e-10}))

        return SearchOptions(
            self.attempt, feasibility_solve, self.starts, self.seed, self.engine.is_global
        )

    def attempt(self, piece: Piece, start: Array, known_objective: float | None = None) -> Attempt:
        """One call of this run's solver, with its options and its time limit."""
        problem = Problem(piece, start, self.solver_options, self.time_limit, known_objective)
        return call_solver(self.engine, problem)

    def declared_parameters(self, scenario: Scenario) -> dict[str, float]:
        """The extensions' mutable Params for a scenario, with their own values or else NaN."""
        with LOCK:
            return self.models.declared(scenario)

    def using(self, solver: SolverChoice, **changes: Any) -> "Run":
        """The same run, with its compiled models, under another solver."""
        other = replace(self, solver=solver, **changes)
        vars(other)["models"] = self.models  # where `cached_property` looks first
        return other

    def suited_to(self, pieces: Sequence[Piece]) -> "Run":
        """This run, or with the solver's fallback if it takes only the paper's model."""
        fallback = None if pieces[0].program.is_papers else self.engine.fallback
        return self.using(fallback) if fallback else self

    def __getstate__(self) -> dict[str, Any]:
        """Each process looks up the solver and compiles the models for itself."""
        return {one.name: getattr(self, one.name) for one in fields(self)}


def check_positive(name: str, number: object) -> None:
    """Refuse anything but None or a finite number above zero."""
    is_positive = isinstance(number, Real) and 0 < float(number) < math.inf
    if number is not None and not is_positive:
        raise InputError(f"{name} = {number!r}: must be a finite number greater than 0")


def check_count(name: str, number: object, low: int, high: int) -> None:
    """Refuse anything but a whole number within the range."""
    if not (isinstance(number, Integral) and low <= int(number) <= high):
        raise InputError(f"{name} = {number!r}: must be a whole number from {low} to {high:,}")
