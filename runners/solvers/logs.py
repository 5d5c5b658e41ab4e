"""Showing a solver's log, with a heading that says which problem each call was given."""

from dataclasses import replace
from functools import partial

from ..pieces.description import branch_names
from .c_streams import flush_compiled_output
from .interface import Attempt, Problem, Solver
from .registry import get_solver


def with_log(solver: Solver) -> Solver:
    """The same solver, which prints its log to standard output. So does any that takes over."""
    fallback = with_log(get_solver(solver.fallback)) if solver.fallback else None
    return replace(solver, run=partial(_run_with_log, solver), fallback=fallback)


def _run_with_log(solver: Solver, problem: Problem) -> Attempt:
    label = _label_of(problem)
    levels = zip(problem.names, problem.start * problem.x_scale, strict=True)
    start = ", ".join(f"{name} = {level:.6g}" for name, level in levels)
    print(f"\n== {label}: {solver.name} from {start}")
    factor = problem.objective_factor * problem.piece.program.sense
    print(f"== It minimises {factor:.6g} times the objective, in scaled variables.", flush=True)
    problem.tee = True
    attempt = solver.run(problem)
    flush_compiled_output()
    print(f"== {label}: {attempt.message}", flush=True)
    return attempt


def _label_of(problem: Problem) -> str:
    """The case, if the model is one, and the side of each step."""
    program = problem.piece.program
    name = f"Case {program.case}" if hasattr(program, "case") else "The model"
    branches = " and ".join(branch_names(problem.piece))
    return f"{name}, where {branches}" if branches else name
