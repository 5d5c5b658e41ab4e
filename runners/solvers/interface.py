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

SolverOptions = Mapping[str, Any]
"""A solver's own options, by its own names for them."""


class Problem(ScaledNLP):
    """One NLP from one `start`, scaled so that its numbers are near 1, with a solver's options.

    Minimise `objective(x)` for `lower` ≤ x ≤ `upper`, with `constraints(x)` ≥ 0, or = 0 where
    `equality` is true. `integer` marks whole-number variables. `gradient`, `jacobian` and
    `hessian` give exact derivatives, and `to_pyomo` the same problem as a Pyomo model. A solver is
    given a Problem; it never needs to make one. If `tee` is true, the user has asked for its log.

    Args:
        piece: The NLP in the model's own units.
        start: The point around which it is scaled.
        options: The `solver_options` of the call.
        time_limit: Seconds that the solver may take, or None.
        known_objective: For a global solver, an objective that is known to be reached.
        scaled: False leaves the problem in the model's own units, as `compare` may.

    Example:
        >>> from acc_epq.runners import Attempt, load_scenario, solve
        >>> def look(problem):
        ...     seen.append((problem.names, problem.start.tolist()))
        ...     return Attempt(None, "only looking")
        >>> seen = []
        >>> solve(load_scenario("example-1"), solver=look).status
        'failed'
        >>> seen[0]
        (['price', 'cycle_time'], [1.0, 1.0])
    """

    def __init__(  # noqa: PLR0913
        self,
        piece: Piece,
        start: Array,
        options: SolverOptions,
        time_limit: float | None = None,
        known_objective: float | None = None,
        scaled: bool = True,
    ) -> None:
        super().__init__(piece, start, known_objective, scaled)
        self.tee = False
        self.options = dict(options)
        self.time_limit = time_limit

    def to_pyomo(self) -> pyo.ConcreteModel:
        """The model's own Pyomo expressions, scaled, in a variable `x` that holds the start."""
        return as_pyomo(self)


@dataclass(frozen=True)
class Solver:
    """A named function from Problem to Attempt, and what it is able to do.

    Args:
        name: What results call it.
        run: The function. An error that it raises counts as a failed attempt.
        version: What results report as `solver_version`.
        handles_integers: If not, a model with integer variables is refused.
        is_global: Whether it needs only one start, and returns a bound.
        fallback: For a method that knows only the paper's model: the solver that takes over on
            any other, or where the method fails.

    Example:
        >>> from scipy.optimize import Bounds, minimize
        >>> from acc_epq.runners import Attempt, load_scenario, solve
        >>> def run(problem):
        ...     found = minimize(
        ...         problem.objective,
        ...         problem.start,
        ...         jac=problem.gradient,
        ...         bounds=Bounds(problem.lower, problem.upper),
        ...         constraints={"type": "ineq", "fun": problem.constraints},
        ...         tol=1e-12,
        ...     )
        ...     return Attempt(found.x, found.message, found.nit)
        >>> best = solve(load_scenario("example-1"), solver=Solver("mine", run))
        >>> best.solver, round(best.profit, 2)
        ('mine', 14262.59)
    """

    name: str
    run: Callable[[Problem], Attempt] = field(repr=False)
    version: str = ""
    handles_integers: bool = False
    is_global: bool = False
    fallback: "str | Solver | None" = None


def not_started(problem: Problem, reason: str) -> Attempt:
    """What a solver returns if it stopped before it had begun. Its start is no answer."""
    options = f" with {listed_options(problem.options)}" if problem.options else ""
    return Attempt(None, f"the solver could not start{options}: {reason}", cut_short=True)


def listed_options(options: SolverOptions) -> str:
    """The options as the user would type them."""
    return ", ".join(f"{name}={value}" for name, value in options.items())
