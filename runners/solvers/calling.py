"""Between the engine and a solver: scaling, interrupts, crashes and refusals."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...formulation.inputs.errors import ExtensionError, InputError, in_one_line
from ..nlp import LOCK, Refusal
from .interface import Attempt, Problem, Solver
from .interrupts import interrupts_kept


@contextmanager
def engine_in_use() -> Iterator[None]:
    """Hold the engine's lock, and raise what it refuses as a user's error."""
    with LOCK:
        try:
            yield
        except Refusal as refusal:
            raise ExtensionError(str(refusal)) from None


def call_solver(solver: Solver, problem: Problem) -> Attempt:
    """One call of a solver. Its point, if usable, and its bound come in the model's own units."""
    if problem.piece.has_integers and not solver.handles_integers:
        name = problem.names[problem.integer.argmax()]
        raise ExtensionError(
            f"'{name}' is an integer variable, which {solver.name} would relax; "
            "use the solver bonmin, scip or maingo"
        )
    try:
        with interrupts_kept():
            scaled = solver.run(problem)
        x = np.array(np.nan if scaled.x is None else scaled.x, float) * problem.x_scale
    except InputError:
        raise
    except Exception as error:  # a solver's crash is its failure, not ours
        return Attempt(None, f"{type(error).__name__}: {in_one_line(error)}", cut_short=True)
    bound = None
    if scaled.bound is not None and problem.objective_factor:  # it is 0 in a feasibility problem
        bound = scaled.bound / problem.objective_factor
    return replace(scaled, x=x if np.isfinite(x).all() else None, bound=bound)
