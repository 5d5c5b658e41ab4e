"""A global solver's bound on all three cases."""

from dataclasses import replace

import numpy as np

from ...formulation.errors import InputError
from ..nlp.referee import score
from ..settings import Settings
from ..solution import Certificate, finite
from ..solvers.registry import INSTALL, installed
from .compiled import CaseInstance
from .search import Search, attempt_from

CERTIFIED_GAP = 1e-5
ALLOWANCE = 2e-6
"""Added to each bound, relatively: global solvers' bounds err by their own tolerances."""
DEFAULT_SECONDS = 60.0


def bounding_settings(certify: bool | str, settings: Settings) -> Settings:
    """The global solver asked for, or else MAiNGO, or else SCIP."""
    if isinstance(certify, str):
        bounding = Settings(certify)
    elif settings.engine.is_global:
        bounding = settings
    elif solver := installed("maingo") or installed("scip"):
        bounding = Settings(solver)
    else:
        raise InputError(f"certifying needs a global solver. To get one: {INSTALL['scip']}")
    if not bounding.engine.is_global:
        raise InputError(f"{bounding.engine.name} gives no global bound; use maingo or scip")
    return replace(bounding, time_limit=settings.time_limit or DEFAULT_SECONDS)


def certify_cases(searches: list[Search], bounding: Settings) -> Certificate:
    """Bound every case. A better point that turns up is added to that case's search."""
    bounds, notes = [], []
    for search in searches:
        instance = search.instance
        assert isinstance(instance, CaseInstance)
        program = instance.program
        if instance.bounds_cross or (search.status == "infeasible" and not program.extended):
            continue  # empty by its closed-form region
        known = _best_profit(searches)
        start = search.best.x if search.best else instance.clip(program.current_point())
        x, attempt = attempt_from(instance, start, bounding, known_goal=known)
        if (
            x is not None
            and (found := score(instance, x)).goal > search.reached
            and not found.fault
        ):
            before = search.reached
            if search.check(x):
                search.climb(instance.clip(x))
            if search.reached > max(known, before) + ALLOWANCE * found.size:
                notes.append(f"it found a better policy in case {program.case}, now the answer")
        bound = np.inf if attempt.bound is None else attempt.bound
        if np.isfinite(bound):
            bound += ALLOWANCE * max(known, abs(bound))
        if bound < search.reached:
            bound = np.inf
            notes.append(f"its bound on case {program.case} is below a feasible policy's profit")
        elif bound > _best_profit(searches) * (1 + CERTIFIED_GAP):
            notes.append(f"case {program.case} stopped with: {attempt.message}")
        bounds.append(bound)
    profit, bound = _best_profit(searches), max(bounds, default=-np.inf)
    gap = bound / profit - 1 if profit else np.nan
    certified = bool(gap <= CERTIFIED_GAP if profit else bound <= 0)
    return Certificate(
        certified=certified,
        bound=finite(bound),
        gap=finite(gap),
        solver=bounding.engine.name,
        message="; ".join(["certified" if certified else "not certified", *notes]),
    )


def _best_profit(searches: list[Search]) -> float:
    """Zero stands for not producing at all."""
    return max([0.0, *(search.best.goal for search in searches if search.best)])
