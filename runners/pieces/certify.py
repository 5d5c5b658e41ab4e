"""A global solver's bound on every piece."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...formulation.errors import InputError
from ..nlp.referee import score
from ..nlp.search import Outcome, best_of
from ..solution import Certificate, finite
from ..solvers.calling import attempt
from ..solvers.registry import INSTALL, installed

if TYPE_CHECKING:
    from ..settings import Settings

CERTIFIED_GAP = 1e-5
ALLOWANCE = 2e-6
"""Added to each bound, relatively: global solvers' bounds err by their own tolerances."""
DEFAULT_SECONDS = 60.0
_IMPLICIT = "under a law of decay production time has no closed form, which a global bound needs"


def bounding_settings(certify: bool | str, settings: "Settings") -> tuple["Settings", "Settings"]:
    """The global solver asked for, or else MAiNGO, or else SCIP; and the local one."""
    limit = settings.time_limit or DEFAULT_SECONDS
    if certify is True and settings.engine.is_global:
        return replace(settings, time_limit=limit), settings
    solver = certify if isinstance(certify, str) else installed("maingo") or installed("scip")
    if not solver:
        raise InputError(f"certifying needs a global solver. To get one: {INSTALL['scip']}")
    bounding = replace(settings, solver=solver, options=None, time_limit=limit)
    if not bounding.engine.is_global:
        raise InputError(f"{bounding.engine.name} gives no global bound; use maingo or scip")
    return bounding, settings


def certify_pieces(
    outcomes: Sequence[Outcome], solvers: tuple["Settings", "Settings"]
) -> Certificate:
    """Bound every piece. A better point that turns up is added to that piece's outcome."""
    (bounding, local), bounds, notes = solvers, [], []

    def best_profit() -> float:
        """Zero stands for not producing at all."""
        return max([0.0, *(o.best.goal for o in best_of(outcomes) if o.best)])

    if hasattr(outcomes[0].piece.instance.program.model, "stop_age"):
        outcomes, bounds, notes = [], [np.inf], [_IMPLICIT]
    for outcome in outcomes:
        instance, known, before = outcome.piece.instance, best_profit(), outcome.reached
        if instance.bounds_cross:
            continue
        where = " where ".join([f"case {outcome.piece.label.case}", *outcome.piece.label.branches])
        start = outcome.best.x if outcome.best else instance.clip(instance.program.current_point())
        made = attempt(
            bounding.engine, bounding.options, bounding.time_limit, instance, start, known
        )
        if (
            made.x is not None
            and (found := score(instance, made.x)).goal > before
            and not found.fault
        ):
            if outcome.check(made.x):
                outcome.climb(instance.clip(made.x), local.effort, again=False)
            if outcome.reached > max(known, before) + ALLOWANCE * found.size:
                notes.append(f"it found a better policy in {where}, now the answer")
        bound = np.inf if made.bound is None else made.bound
        if np.isfinite(bound):
            bound += ALLOWANCE * max(known, abs(bound))
        if bound < outcome.reached:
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
