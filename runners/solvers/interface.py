"""What a solver is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo

from ..nlp.multistart import Attempt as Attempt
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.scaling import ScaledNLP
from .as_pyomo import as_pyomo


class Problem(ScaledNLP):
    """One NLP from one `start`, scaled so that its numbers are near 1, with a solver's options.

    Minimise `objective(x)` for `lower` ≤ x ≤ `upper`, with `constraints(x)` ≥ 0, or = 0 where
    `equality` is true. `integer` marks whole-number variables.
    """

    def __init__(
        self,
        piece: Piece,
        start: Array,
        options: Mapping[str, Any],
        time_limit: float | None = None,
        known_objective: float | None = None,
    ) -> None:
        super().__init__(piece, start, known_objective)
        self.options, self.time_limit = dict(options), time_limit

    def to_pyomo(self) -> pyo.ConcreteModel:
        """The model's own Pyomo expressions, scaled, in a variable `x` that holds the start."""
        return as_pyomo(self)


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


def not_started(problem: Problem, reason: str) -> Attempt:
    """What a solver returns if it stopped before it had begun. Its start is no answer."""
    options = f" with {listed_options(problem.options)}" if problem.options else ""
    return Attempt(None, f"the solver could not start{options}: {reason}", cut_short=True)


def listed_options(options: Mapping[str, Any]) -> str:
    """As the user would type them."""
    return ", ".join(f"{name}={value}" for name, value in options.items())
