"""How to solve: the solver and what it is told."""

import importlib.metadata
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from ..formulation.errors import InputError
from ..formulation.extension import Extension
from .fast.newton import run_newton
from .solvers.interface import Solver
from .solvers.registry import OWN, get_solver

DEFAULT_STARTS = 12


@dataclass(frozen=True)
class Settings:
    """The options shared by everything that solves, as the user gave them."""

    solver: Any = "ipopt"
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    extend: tuple[Extension, ...] = ()
    starts: int | None = None
    seed: int = 0
    heuristic: bool = False
    heuristic_step: float | None = None

    def __post_init__(self) -> None:
        check_positive("time_limit", self.time_limit)
        check_positive("heuristic_step", self.heuristic_step)
        if self.heuristic_step is not None:
            object.__setattr__(self, "heuristic", True)
        check_count("seed", self.seed, 0, 2**63)
        if self.starts is not None:
            check_count("starts", self.starts, 1, 1000)
        if self.options and self.engine.name in OWN:
            raise InputError(f"the solver {self.engine.name} takes no options")

    @cached_property
    def engine(self) -> Solver:
        """The solver itself."""
        return find_solver(self.solver)

    def __getstate__(self) -> dict[str, Any]:
        """Each process looks the solver up for itself."""
        return {name: value for name, value in vars(self).items() if name != "engine"}


def find_solver(solver: Any) -> Solver:
    """Like `get_solver`, with this model's own two methods as well."""
    if isinstance(solver, str) and (name := solver.strip().lower()) in OWN:
        # The heuristic does not solve an NLP: `solve` runs it, and IPOPT measures its gap.
        run = run_newton if name == "newton" else get_solver("ipopt").run
        return Solver(name, run, f"acc-epq {importlib.metadata.version('acc-epq')}")
    return get_solver(solver)


def check_positive(name: str, number: Any) -> None:
    """Refuse anything but None or a finite number above zero."""
    if number is not None and not (isinstance(number, Real) and 0 < float(number) < math.inf):
        raise InputError(f"{name} = {number!r}: must be a finite number greater than 0")


def check_count(name: str, number: Any, low: int, high: int) -> None:
    """Refuse anything but a whole number within the range."""
    if not (isinstance(number, Integral) and low <= int(number) <= high):
        raise InputError(f"{name} = {number!r}: must be a whole number from {low} to {high:,}")
