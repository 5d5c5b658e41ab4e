"""A policy followed in every draw, as the engine evaluates it one draw at a time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulation.errors import shown
from ...formulation.stock import SALES
from ..nlp.kkt import KKT_TOLERANCE, violated_constraints
from ..nlp.numeric import Array
from ..pieces.description import describe, is_accurate
from ..solution import QUANTITIES
from .ensemble import Ensemble

Places = list[tuple[int, str]]
"""Draws, each with the name of a limit."""


class Followed(NamedTuple):
    """What one policy does."""

    rows: pd.DataFrame
    broken: Places
    binding: Places
    inaccurate: list[int]


def follow(ensemble: Ensemble, policy: Array) -> Followed:
    """Each draw's case and profit, and the limits that it meets or breaks."""
    taken = ensemble.survey(policy[None], ensemble.cases).form[0]
    shown_fields = ["case", "profit", *QUANTITIES, *["stockout_time", *SALES] * (len(policy) > 2)]
    rows, broken, binding, inaccurate = {}, [], [], []
    for k, form in enumerate(ensemble.cases):
        x, names = np.array(form.point(policy)), form.program.names
        own = form.limits & ~np.char.startswith(names, "backlog_share.")
        for place in np.flatnonzero(taken[form.draws] == k).tolist():
            draw, case = int(form.draws[place]), ensemble.piece_of(form, place)
            fields = describe(case, x)
            rows[draw] = [fields[name] for name in shown_fields]
            broken += [(draw, name) for name in violated_constraints(case, x)]
            binding += [
                (draw, str(n)) for n in names[own & (case.linearise(x).slack <= KKT_TOLERANCE)]
            ]
            inaccurate += [draw] * (not is_accurate(case, x))
    frame = pd.DataFrame([rows[draw] for draw in range(ensemble.count)], columns=shown_fields)
    return Followed(frame, sorted(broken), sorted(binding), inaccurate)


def in_words(places: Iterable[tuple[int, str]], names: Sequence[str]) -> list[str]:
    """Each limit once, with the draws that it is meant of."""
    draws: dict[str, dict[int, None]] = {}
    for draw, limit in places:
        draws.setdefault(limit, {})[draw] = None

    def where(first: int, *others: int) -> str:
        if others and len(others) + 1 == len(names):
            return "every draw"
        if len(others) == 1:
            return f"draws {shown(names[first])} and {shown(names[others[0]])}"
        return f"draw {shown(names[first])}" + f" and {len(others):,} others" * bool(others)

    return [f"{limit} in {where(*own)}" for limit, own in draws.items()]
