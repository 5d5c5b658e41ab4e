"""Between the engine and a solver: scaling, interrupts, crashes and refusals."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...formulation.inputs.errors import ExtensionError, InputError
from ..nlp import LOCK, Refusal
from ..nlp.numeric import Array
from ..nlp.piece import Piece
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


def attempt(
    solver: Solver,
    options: Mapping[str, Any],
    time_limit: float | None,
    piece: Piece,
    start: Array,
    known_objective: float | None = None,
) -> Attempt:
    """One call of a solver. Its point, if usable, and its bound come in the model's own units."""
    program = piece.program
    if piece.has_integers and not solver.handles_integers:
        name = program.variables[program.integer.argmax()].name
        raise ExtensionError(
            f"'{name}' is an integer variable, which {solver.name} would relax; "
            "use the solver bonmin, scip or maingo"
        )
    problem = Problem(piece, start, options, time_limit, known_objective)
    try:
        with interrupts_kept():
            made = solver.run(problem)
        x = np.array(np.nan if made.x is None else made.x, float) * problem.x_scale
    except InputError:
        raise
    except Exception as error:  # a solver's crash is its failure, not ours
        said = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        return Attempt(None, said, cut_short=True)
    has_bound = made.bound is not None and problem.objective_factor
    bound = (made.bound or 0) / problem.objective_factor if has_bound else None
    return replace(made, x=x if np.isfinite(x).all() else None, bound=bound)
