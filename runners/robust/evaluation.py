"""A policy evaluated in every draw, one at a time, by the model as it is written."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import shown
from ...formulation.stock import SALES
from ..nlp.kkt import KKT_TOLERANCE, violated_constraints
from ..nlp.numeric import Array
from ..pieces.accuracy import is_accurate
from ..pieces.description import describe
from ..solution import QUANTITIES
from .equivalent import DeterministicEquivalent

DrawLimits = list[tuple[int, str]]
"""Draws, each with the name of a limit."""


class Evaluation(NamedTuple):
    """What one policy does."""

    rows: pd.DataFrame
    broken: DrawLimits
    binding: DrawLimits
    inaccurate: list[int]


def evaluate_policy(problem: DeterministicEquivalent, policy: Array) -> Evaluation:
    """Each draw's case and profit, and the limits that it meets or breaks."""
    taken = problem.assign(policy[None], problem.cases).group[0]
    shown_fields = ["case", "profit", *QUANTITIES, *["stockout_time", *SALES] * (len(policy) > 2)]
    rows, broken, binding, inaccurate = {}, [], [], []
    for k, group in enumerate(problem.cases):
        x, names = np.array(group.point(policy)), group.program.names
        own = group.limits & ~np.char.startswith(names, "backlog_share.")
        for place in np.flatnonzero(taken[group.draws] == k).tolist():
            draw, case = int(group.draws[place]), problem.piece_of(group, place)
            fields = describe(case, x)
            rows[draw] = [fields[name] for name in shown_fields]
            broken += [(draw, name) for name in violated_constraints(case, x)]
            is_binding = own & (case.linearise(x).slack <= KKT_TOLERANCE)
            binding += [(draw, str(name)) for name in names[is_binding]]
            inaccurate += [draw] * (not is_accurate(case, x))
    frame = pd.DataFrame([rows[draw] for draw in range(problem.count)], columns=shown_fields)
    return Evaluation(frame, sorted(broken), sorted(binding), inaccurate)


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
