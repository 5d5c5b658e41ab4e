"""One solver on one task, scored from the equations alone."""

import time
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ....formulation.inputs.errors import ExtensionError
from ....formulation.scenario import Scenario
from ...answers.conclusion import total_iterations
from ...heuristic import cases_of, run_heuristic, why_not_applicable
from ...nlp.kkt import CheckedPoint, measure
from ...nlp.multistart import PieceResult, search
from ...nlp.numeric import Array
from ...nlp.piece import Piece
from ...run import Run
from ...solvers.calling import call_solver, engine_in_use
from ...solvers.interface import Attempt, Problem
from .design import Rules, Task
from .residual import kkt_residual
from .starts import chosen_start, referee_for, starts_of_solve

FEASIBLE = 1e-6
"""The relative violation up to which a returned point counts."""


@dataclass(frozen=True)
class Trial:
    """The best point returned for any case of a task: a feasible one if there is one."""

    message: str
    applies: bool = True
    """False if the solver is not meant for this model. The message then says why."""
    solver_status: str | None = None
    """The solver's own words on how its calls ended, each once."""
    case: int | None = None
    price: float | None = None
    cycle_time: float | None = None
    profit: float | None = None
    violation: float | None = None
    kkt_residual: float | None = None
    iterations: int | None = None
    evaluations: dict[str, int] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    """Each variable's value at the start of that case."""
    setup_time: float | None = None
    solve_times: tuple[float, ...] = ()
    """One for each timed run. There is none if the solver did not return."""


class _Given(NamedTuple):
    """A piece that has feasible points, and where a solver starts on it."""

    piece: Piece
    start: Array
    starts_of_solve: list[Array]


class _Reply(NamedTuple):
    """What a solver returned for one piece."""

    piece: Piece
    start: Array | None
    x: Array | None
    message: str
    iterations: int | None


class _Scored(NamedTuple):
    """A returned point, with the objective and the violation that the equations give there."""

    reply: _Reply
    point: CheckedPoint

    def merit(self) -> tuple[float, float]:
        """Feasible points rank by their objective, and above the rest, which rank by violation."""
        return -max(self.point.violation, FEASIBLE), self.point.objective


class _Calls:
    """Calls a run's solver, and keeps its own statuses and its counts of evaluations."""

    def __init__(self, run: Run, scaling: bool) -> None:
        self.run = run
        self.scaling = scaling
        self.statuses: list[str] = []
        self.evaluations = Counter[str]()

    def __call__(self, piece: Piece, start: Array) -> Attempt:
        run = self.run
        problem = Problem(piece, start, run.solver_options, run.time_limit, scaled=self.scaling)
        attempt = call_solver(run.engine, problem)
        self.statuses.append(attempt.message)
        self.evaluations.update(problem.evaluations)
        return attempt


def run_trial(task: Task, run: Run, rules: Rules) -> Trial:
    """Call the solver once on each piece, from the start that every solver is given.

    Building the models and finding the starts count as set-up. Scoring is not timed.
    """
    with engine_in_use():
        began = time.perf_counter()
        pieces = run.models.pieces(*task.instance)
        if reason := _why_left_out(task, pieces, run):
            return Trial(reason, applies=False)
        is_heuristic = run.engine.name == "heuristic"
        problems = [] if is_heuristic else _problems_of(task, pieces, run)
        calls = _Calls(run, rules.scaling)
        ask = _ask_with_safety_net if rules.safety_net else _ask_once
        ready = time.perf_counter()
        try:
            replies = [ask(given, calls) for given in problems]
        except ExtensionError as refusal:  # of the solver's, since the reference took the model
            return Trial(str(refusal), applies=False)
        if is_heuristic:
            replies = [_ask_heuristic(task.instance.scenario, pieces, run)]
        ended = time.perf_counter()
        trial = Trial(
            "; ".join(reply.message for reply in replies),
            solver_status="; ".join(dict.fromkeys(calls.statuses)) or None,
            iterations=total_iterations([reply.iterations for reply in replies]),
            evaluations=dict(calls.evaluations),
            setup_time=ready - began,
            solve_times=(ended - ready,),
        )
        best = _best_of(replies)
        return trial if best is None else _with_point(trial, best)


def _why_left_out(task: Task, pieces: list[Piece], run: Run) -> str:
    """For our own two methods, why they are not meant for a task, if they are not."""
    if run.engine.name == "heuristic":
        if task.case:
            return "it solves no one case, since it ignores the cases' inequalities"
        return why_not_applicable(task.instance.scenario, cases_of(pieces))
    if run.engine.fallback and not pieces[0].program.is_papers:
        return "it solves only the paper's model"
    return ""


def _problems_of(task: Task, pieces: list[Piece], run: Run) -> list[_Given]:
    """The task's pieces with their starts. Those with no feasible point are given to no solver."""
    referee = referee_for(pieces, run)
    problems = []
    for piece in pieces:
        is_asked_for = task.case in (None, piece.program.case)
        starts = starts_of_solve(piece, referee) if is_asked_for else []
        if starts:
            problems.append(_Given(piece, chosen_start(piece, starts[0], task, run.seed), starts))
    return problems


def _ask_heuristic(scenario: Scenario, pieces: list[Piece], run: Run) -> _Reply:
    cases = cases_of(pieces)
    found = run_heuristic(scenario, cases, run.heuristic_step)
    if not found.case:
        return _Reply(cases[0], None, None, found.message, found.steps)
    policy = np.array([found.price, found.cycle_time])
    return _Reply(cases[found.case - 1], None, policy, found.message, found.steps)


def _ask_once(given: _Given, calls: _Calls) -> _Reply:
    attempt = calls(given.piece, given.start)
    message = f"case {given.piece.program.case}: {attempt.message}"
    return _Reply(given.piece, given.start, attempt.x, message, attempt.iterations)


def _ask_with_safety_net(given: _Given, calls: _Calls) -> _Reply:
    """The whole search of `solve`. Another start than its own is tried first, and may be enough."""
    piece = given.piece
    options = calls.run.search_options._replace(local_solve=calls)
    *peaks, feasible = given.starts_of_solve
    outcomes = [PieceResult(piece)]
    if given.start is not given.starts_of_solve[0]:
        outcomes[0].local_solve(given.start, options)
    if not outcomes[0].best:
        # A piece that is given its starts wants a feasible one first.
        outcomes.append(search(replace(piece, starts=[feasible, *peaks]), options))
    last = outcomes[-1]
    return _Reply(
        piece,
        given.start,
        last.best.x if last.best else None,
        f"case {piece.program.case}: {'checked' if last.best else last.message}",
        total_iterations([outcome.iterations for outcome in outcomes]),
    )


def _best_of(replies: list[_Reply]) -> _Scored | None:
    """The best of the points returned, if the objective is a number at any."""
    scored = [
        _Scored(reply, measure(reply.piece, reply.x)) for reply in replies if reply.x is not None
    ]
    usable = [one for one in scored if np.isfinite(one.point.objective)]
    return max(usable, key=_Scored.merit, default=None)


def _with_point(trial: Trial, best: _Scored) -> Trial:
    reply, point = best
    program = reply.piece.program
    levels = dict(zip(program.column, point.x.tolist(), strict=True))
    start = [] if reply.start is None else reply.start.tolist()
    return replace(
        trial,
        case=program.case,
        price=levels["price"],
        cycle_time=levels["cycle_time"],
        profit=point.objective,
        violation=point.violation,
        kkt_residual=kkt_residual(reply.piece, point.x),
        start=dict(zip(program.column, start, strict=False)),
    )
