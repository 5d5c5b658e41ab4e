"""One solver on one scenario, with no retries, scored by the referee alone."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ...formulation.scenario import Scenario
from ..nlp.numeric import Array
from ..nlp.referee import score
from ..paper.heuristic import run_heuristic
from ..pieces.compiled import LOCK, CaseInstance, instances
from ..pieces.search import attempt_from, search_from
from ..settings import Settings
from ..solve import case_starts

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
    with LOCK:
        began = time.perf_counter()
        cases = instances(scenario, settings.extend)
        is_heuristic = settings.engine.name == "heuristic"
        starts = [[] if is_heuristic else case_starts(scenario, case, settings) for case in cases]
        ready = time.perf_counter()
        ends: list[tuple[CaseInstance, Array | None, str, int | None]]
        if is_heuristic:
            found = run_heuristic(cases, settings.heuristic_step)
            x = np.array([found.price, found.cycle_time]) if found.case else None
            ends = [(cases[(found.case or 1) - 1], x, found.message, found.steps)]
        else:
            ends = [
                (case, *_call(case, points, settings, safety_net))
                for case, points in zip(cases, starts, strict=True)
                if points
            ]
        solve_time = time.perf_counter() - ready
        scored = [(score(case, x), case.program.case) for case, x, _, _ in ends if x is not None]
    said = [
        text if is_heuristic else f"case {case.program.case}: {text}" for case, _, text, _ in ends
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
    best, number = max(usable, key=lambda pair: (-max(pair[0].violation, FEASIBLE), pair[0].goal))
    price, cycle = best.x[:2].tolist()
    return replace(
        trial,
        case=number,
        price=price,
        cycle_time=cycle,
        profit=best.goal,
        violation=best.violation,
    )


def _call(
    case: CaseInstance, starts: list[Array], settings: Settings, safety_net: bool
) -> tuple[Array | None, str, int | None]:
    if safety_net:
        search = search_from(case, starts, settings)
        best = search.best
        return best.x if best else None, "checked" if best else search.message, search.iterations
    x, attempt = attempt_from(case, starts[0], settings)
    return x, attempt.message, attempt.iterations
