"""One solver on one scenario, with no retries, scored by the referee alone."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ...formulation.scenario import Scenario
from ..nlp.instance import Instance
from ..nlp.numeric import Array
from ..nlp.referee import score
from ..nlp.search import Outcome, Piece, search
from ..paper.heuristic import cases_of, run_heuristic
from ..pieces.compiled import program_of
from ..settings import Settings
from ..solvers.calling import engine_in_use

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


def run_trial(scenario: Scenario, settings: Settings, safety_net: bool) -> Trial:
    """Call the solver once on each case, from the start that every solver is given."""
    with engine_in_use():
        began = time.perf_counter()
        pieces = settings.models.pieces(scenario)
        is_heuristic = settings.engine.name == "heuristic"
        starts = [[] if is_heuristic else Outcome(p).find_starts(settings.effort) for p in pieces]
        ready = time.perf_counter()
        ends: list[tuple[Instance, Array | None, str, int | None]]
        if is_heuristic:
            found = run_heuristic(scenario, cases := cases_of(pieces), settings.heuristic_step)
            x = np.array([found.price, found.cycle_time]) if found.case else None
            ends = [(cases[(found.case or 1) - 1], x, found.message, found.steps)]
        else:
            ends = [
                (piece.instance, *_call(piece, [start.x for start in own], settings, safety_net))
                for piece, own in zip(pieces, starts, strict=True)
                if own
            ]
        solve_time = time.perf_counter() - ready
        scored = [(score(case, x), program_of(case)) for case, x, _, _ in ends if x is not None]
    said = [
        text if is_heuristic else f"case {program_of(case).case}: {text}"
        for case, _, text, _ in ends
    ]
    counts = [count for *_, count in ends if count is not None]
    trial = Trial(
        "; ".join(said),
        iterations=sum(counts) if counts else None,
        setup_time=ready - began,
        solve_time=solve_time,
    )
    if not (usable := [pair for pair in scored if np.isfinite(pair[0].goal)]):
        return trial
    best, program = max(usable, key=lambda pair: (-max(pair[0].violation, FEASIBLE), pair[0].goal))
    price, cycle = (best.x[program.column[name]].item() for name in ("price", "cycle_time"))
    return replace(
        trial,
        case=program.case,
        price=price,
        cycle_time=cycle,
        profit=best.goal,
        violation=best.violation,
    )


def _call(
    piece: Piece, starts: list[Array], settings: Settings, safety_net: bool
) -> tuple[Array | None, str, int | None]:
    if safety_net:
        outcome = search(replace(piece, starts=[starts[-1], *starts[:-1]]), settings.effort)
        best = outcome.best
        return best.x if best else None, "checked" if best else outcome.message, outcome.iterations
    attempt = settings.effort.climb(piece.instance, starts[0])
    return attempt.x, attempt.message, attempt.iterations
