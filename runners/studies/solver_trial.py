"""One solver on one scenario, with no retries, scored from the equations alone."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...formulation.scenario import Scenario
from ..answers.conclusion import total_iterations
from ..heuristic import cases_of, run_heuristic
from ..nlp.kkt import CheckedPoint, measure
from ..nlp.multistart import PieceResult, search
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..run import Run
from ..solvers.calling import engine_in_use
from .reading import Instance

FEASIBLE = 1e-6
"""The relative violation up to which a returned point counts."""


@dataclass(frozen=True)
class Trial:
    """The best point returned for any case: a feasible one if there is one."""

    message: str
    case: int | None = None
    price: float | None = None
    cycle_time: float | None = None
    profit: float | None = None
    gap: float | None = None
    """To the best profit known; set once every solver has run."""
    violation: float | None = None
    iterations: int | None = None
    setup_time: float | None = None
    solve_time: float | None = None


class _Reply(NamedTuple):
    """What a solver returned for one piece."""

    piece: Piece
    x: Array | None
    message: str
    iterations: int | None


class _Scored(NamedTuple):
    """A returned point, with the objective and the violation that the equations give there."""

    piece: Piece
    point: CheckedPoint

    def merit(self) -> tuple[float, float]:
        """Feasible points rank by their objective, and above the rest, which rank by violation."""
        return -max(self.point.violation, FEASIBLE), self.point.objective

    def level_of(self, variable: str) -> float:
        return self.point.x[self.piece.program.column[variable]].item()


def run_trial(instance: Instance, run: Run, safety_net: bool) -> Trial:
    """Call the solver once on each case, from the start that every solver is given.

    Building the models and finding the starts count as set-up. Scoring is not timed.
    """
    is_heuristic = run.engine.name == "heuristic"
    with engine_in_use():
        began = time.perf_counter()
        pieces = run.models.pieces(instance.scenario, instance.parameters)
        starts = [] if is_heuristic else [_starts_for(piece, run) for piece in pieces]
        ready = time.perf_counter()
        if is_heuristic:
            replies = [_ask_heuristic(instance.scenario, pieces, run)]
        else:
            replies = [
                _ask_solver(piece, its_starts, run, safety_net)
                for piece, its_starts in zip(pieces, starts, strict=True)
                if its_starts
            ]
        ended = time.perf_counter()
        best = _best_of(replies)
    trial = Trial(
        "; ".join(reply.message for reply in replies),
        iterations=total_iterations([reply.iterations for reply in replies]),
        setup_time=ready - began,
        solve_time=ended - ready,
    )
    if best is None:
        return trial
    return replace(
        trial,
        case=best.piece.program.case,
        price=best.level_of("price"),
        cycle_time=best.level_of("cycle_time"),
        profit=best.point.objective,
        violation=best.point.violation,
    )


def _starts_for(piece: Piece, run: Run) -> list[Array]:
    """Starts, best first, and a feasible point last. There are none if none can be found."""
    return [start.x for start in PieceResult(piece).find_starts(run.search_options)]


def _ask_heuristic(scenario: Scenario, pieces: Sequence[Piece], run: Run) -> _Reply:
    cases = cases_of(pieces)
    found = run_heuristic(scenario, cases, run.heuristic_step)
    if not found.case:
        return _Reply(cases[0], None, found.message, found.steps)
    policy = np.array([found.price, found.cycle_time])
    return _Reply(cases[found.case - 1], policy, found.message, found.steps)


def _ask_solver(piece: Piece, starts: list[Array], run: Run, safety_net: bool) -> _Reply:
    """One call from the best start; or with the safety net, the whole search of `solve`."""
    label = f"case {piece.program.case}"
    if not safety_net:
        attempt = run.search_options.local_solve(piece, starts[0])
        return _Reply(piece, attempt.x, f"{label}: {attempt.message}", attempt.iterations)
    *others, feasible = starts
    # A piece that is given its starts wants a feasible one first.
    outcome = search(replace(piece, starts=[feasible, *others]), run.search_options)
    if outcome.best:
        return _Reply(piece, outcome.best.x, f"{label}: checked", outcome.iterations)
    return _Reply(piece, None, f"{label}: {outcome.message}", outcome.iterations)


def _best_of(replies: list[_Reply]) -> _Scored | None:
    """The best of the points returned, if the objective is a number at any."""
    scored = [
        _Scored(reply.piece, measure(reply.piece, reply.x))
        for reply in replies
        if reply.x is not None
    ]
    usable = [one for one in scored if np.isfinite(one.point.objective)]
    return max(usable, key=_Scored.merit, default=None)
