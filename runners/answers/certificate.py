"""A global solver's bound on every piece."""

from collections.abc import Sequence

import numpy as np

from ...formulation.inputs.errors import InputError
from ..nlp.kkt import measure
from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..nlp.search import best_of
from ..pieces.description import branch_names
from ..result import finite
from ..run import Run
from ..solution import Certificate
from ..solvers.install_hints import install_hint
from ..solvers.registry import installed

CERTIFIED_GAP = 1e-5
"""A profit is certified if the bound exceeds it by no more than this share."""
ALLOWANCE = 2e-6
"""Added to each bound, relatively: global solvers' bounds err by their own tolerances."""
DEFAULT_SECONDS = 60.0
"""For each piece."""
_NO_CLOSED_FORM = "under a law or m.integral the model has no closed form, which a bound needs"


def bounding_run(certify: bool | str, run: Run) -> Run:
    """The run under the global solver asked for, or else MAiNGO, or else SCIP."""
    limit = run.time_limit or DEFAULT_SECONDS
    if certify is True and run.engine.is_global:
        return run.using(run.solver, time_limit=limit)
    solver = certify if isinstance(certify, str) else installed("maingo") or installed("scip")
    if not solver:
        raise InputError(f"certifying needs a global solver. To get one: {install_hint('scip')}")
    bounding = run.using(solver, solver_options=None, time_limit=limit)
    if not bounding.engine.is_global:
        raise InputError(f"{bounding.engine.name} gives no global bound; use maingo or scip")
    return bounding


def certify_pieces(outcomes: Sequence[PieceResult], bounding: Run, local: Run) -> Certificate:
    """Bound every piece. A better point that turns up is added to that piece's outcome."""
    if outcomes[0].piece.program.is_integrated:
        return _certificate(np.inf, 0.0, bounding, [_NO_CLOSED_FORM])
    highest_bound = -np.inf
    notes = []
    for outcome in outcomes:
        piece = outcome.piece
        if piece.bounds_cross:
            continue
        where = " where ".join([f"case {piece.program.case}", *branch_names(piece)])
        known_profit = _best_profit(outcomes)
        start = outcome.best.x if outcome.best else piece.initial_x
        attempt = bounding.attempt(piece, start, known_objective=finite(known_profit))
        if attempt.x is not None and _improves(outcome, attempt.x, known_profit, local):
            notes.append(f"it found a better policy in {where}, now the answer")
        bound = np.inf if attempt.bound is None else attempt.bound
        if np.isfinite(bound):
            bound += ALLOWANCE * max(abs(finite(known_profit) or 0), abs(bound))
        if bound < outcome.best_feasible:
            bound = np.inf
            notes.append(f"its bound on {where} is below a feasible policy's profit")
        elif not _is_proved(bound, _best_profit(outcomes)):
            notes.append(f"{where} stopped with: {attempt.message}")
        highest_bound = max(highest_bound, bound)
    return _certificate(highest_bound, _best_profit(outcomes), bounding, notes)


def _best_profit(outcomes: Sequence[PieceResult]) -> float:
    """That of the best policy, or of making nothing."""
    floor = outcomes[0].piece.program.floor
    return float(max([floor, *(outcome.optimum.objective for outcome in best_of(outcomes))]))


def _is_proved(bound: float, profit: float) -> bool:
    """Whether a bound leaves no room above a profit, which is −inf if nothing is feasible."""
    return bound <= profit or bound - profit <= CERTIFIED_GAP * abs(finite(profit) or 0)


def _improves(outcome: PieceResult, x: Array, known_profit: float, local: Run) -> bool:
    """Take in a point that beats a piece's best. Returns whether it beats every piece's."""
    before = outcome.best_feasible
    found = measure(outcome.piece, x)
    if found.fault or found.objective <= before:
        return False
    if outcome.check(x):  # it is not quite a local optimum
        outcome.local_solve(outcome.piece.clip(x), local.search_options, again=False)
    return outcome.best_feasible > max(known_profit, before) + ALLOWANCE * found.size


def _certificate(bound: float, profit: float, bounding: Run, notes: list[str]) -> Certificate:
    gap = (bound - profit) / abs(profit) if profit else np.nan
    certified = bool(_is_proved(bound, profit))
    return Certificate(
        certified=certified,
        bound=finite(bound),
        gap=finite(gap),
        solver=bounding.engine.name,
        message="; ".join(["certified" if certified else "not certified", *notes]),
        notes=notes,
    )
