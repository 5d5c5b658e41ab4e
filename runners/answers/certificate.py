"""A global solver's bound on every piece."""

from collections.abc import Sequence

import numpy as np

from ...formulation.inputs.errors import InputError
from ..nlp.kkt import measure
from ..nlp.multistart import PieceResult
from ..nlp.search import best_of
from ..pieces.models import branch_names
from ..result import finite
from ..run import Run
from ..solution import Certificate
from ..solvers.calling import attempt
from ..solvers.registry import INSTALL, installed

CERTIFIED_GAP = 1e-5
ALLOWANCE = 2e-6
"""Added to each bound, relatively: global solvers' bounds err by their own tolerances."""
DEFAULT_SECONDS = 60.0
_IMPLICIT = "under a law of age the model has no closed form, which a global bound needs"


def bounding_run(certify: bool | str, run: Run) -> Run:
    """The run under the global solver asked for, or else MAiNGO, or else SCIP."""
    limit = run.time_limit or DEFAULT_SECONDS
    if certify is True and run.engine.is_global:
        return run.using(run.solver, time_limit=limit)
    solver = certify if isinstance(certify, str) else installed("maingo") or installed("scip")
    if not solver:
        raise InputError(f"certifying needs a global solver. To get one: {INSTALL['scip']}")
    bounding = run.using(solver, solver_options=None, time_limit=limit)
    if not bounding.engine.is_global:
        raise InputError(f"{bounding.engine.name} gives no global bound; use maingo or scip")
    return bounding


def certify_pieces(outcomes: Sequence[PieceResult], bounding: Run, local: Run) -> Certificate:
    """Bound every piece. A better point that turns up is added to that piece's outcome."""
    bounds, notes = [], []

    def best_profit() -> float:
        """Zero stands for not producing at all."""
        return max([0.0, *(o.best.objective for o in best_of(outcomes) if o.best)])

    if outcomes[0].piece.program.is_integrated:
        outcomes, bounds, notes = [], [np.inf], [_IMPLICIT]
    for outcome in outcomes:
        piece, known, before = outcome.piece, best_profit(), outcome.best_feasible
        if piece.bounds_cross:
            continue
        where = " where ".join([f"case {outcome.piece.program.case}", *branch_names(outcome.piece)])
        start = (
            outcome.best.x
            if outcome.best
            else piece.clip(np.array([*piece.initial_point.values()]))
        )
        made = attempt(
            bounding.engine, bounding.solver_options, bounding.time_limit, piece, start, known
        )
        if (
            made.x is not None
            and (found := measure(piece, made.x)).objective > before
            and not found.fault
        ):
            if outcome.check(made.x):
                outcome.local_solve(piece.clip(made.x), local.search_options, again=False)
            if outcome.best_feasible > max(known, before) + ALLOWANCE * found.size:
                notes.append(f"it found a better policy in {where}, now the answer")
        bound = np.inf if made.bound is None else made.bound
        if np.isfinite(bound):
            bound += ALLOWANCE * max(known, abs(bound))
        if bound < outcome.best_feasible:
            bound = np.inf
            notes.append(f"its bound on {where} is below a feasible policy's profit")
        elif bound > best_profit() * (1 + CERTIFIED_GAP):
            notes.append(f"{where} stopped with: {made.message}")
        bounds.append(bound)
    profit, bound = best_profit(), max(bounds, default=-np.inf)
    gap = bound / profit - 1 if profit else np.nan
    certified = bool(gap <= CERTIFIED_GAP if profit else bound <= 0)
    return Certificate(
        certified=certified,
        bound=finite(bound),
        gap=finite(gap),
        solver=bounding.engine.name,
        message="; ".join(["certified" if certified else "not certified", *notes]),
        notes=notes,
    )
