"""One solver on one scenario, with no retries, scored from the equations alone."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ...formulation.scenario import Scenario
from ..answers.conclusion import total_iterations
from ..heuristic import cases_of, run_heuristic
from ..nlp.kkt import measure
from ..nlp.multistart import PieceResult, search
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..run import Run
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


def run_trial(
    scenario: Scenario, parameters: dict[str, float], run: Run, safety_net: bool
) -> Trial:
    """Call the solver once on each case, from the start that every solver is given."""
    with engine_in_use():
        began = time.perf_counter()
        pieces = run.models.pieces(scenario, parameters)
        is_heuristic = run.engine.name == "heuristic"
        starts = [
            [] if is_heuristic else PieceResult(p).find_starts(run.search_options) for p in pieces
        ]
        ready = time.perf_counter()
        ends: list[tuple[Piece, Array | None, str, int | None]]
        if is_heuristic:
            found = run_heuristic(scenario, cases := cases_of(pieces), run.heuristic_step)
            x = np.array([found.price, found.cycle_time]) if found.case else None
            ends = [(cases[(found.case or 1) - 1], x, found.message, found.steps)]
        else:
            ends = [
                (piece, *_call(piece, [start.x for start in own], run, safety_net))
                for piece, own in zip(pieces, starts, strict=True)
                if own
            ]
        solve_time = time.perf_counter() - ready
        scored = [(measure(case, x), case.program) for case, x, _, _ in ends if x is not None]
    said = [
        text if is_heuristic else f"case {case.program.case}: {text}" for case, _, text, _ in ends
    ]
    trial = Trial(
        "; ".join(said),
        iterations=total_iterations([count for *_, count in ends]),
        setup_time=ready - began,
        solve_time=solve_time,
    )
    if not (usable := [pair for pair in scored if np.isfinite(pair[0].objective)]):
        return trial
    best, program = max(
        usable, key=lambda pair: (-max(pair[0].violation, FEASIBLE), pair[0].objective)
    )
    price, cycle = (best.x[program.column[name]].item() for name in ("price", "cycle_time"))
    return replace(
        trial,
        case=program.case,
        price=price,
        cycle_time=cycle,
        profit=best.objective,
        violation=best.violation,
    )


def _call(
    piece: Piece, starts: list[Array], run: Run, safety_net: bool
) -> tuple[Array | None, str, int | None]:
    if safety_net:
        outcome = search(replace(piece, starts=[starts[-1], *starts[:-1]]), run.search_options)
        best = outcome.best
        return best.x if best else None, "checked" if best else outcome.message, outcome.iterations
    attempt = run.search_options.local_solve(piece, starts[0])
    return attempt.x, attempt.message, attempt.iterations
