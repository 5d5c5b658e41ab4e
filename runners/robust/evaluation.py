"""A policy evaluated in every draw, one at a time, by the model as it is written."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulation.given_demand import GIVEN_PRICE
from ...formulation.inputs.errors import shown
from ...formulation.stock import SALES
from ..nlp.kkt import KKT_TOLERANCE, violated_constraints
from ..nlp.numeric import Array
from ..pieces.accuracy import is_accurate
from ..pieces.compiled import BACKLOG_BOUNDS
from ..pieces.description import describe
from ..solution import QUANTITIES
from .equivalent import DeterministicEquivalent


class DrawLimit(NamedTuple):
    """One limit in one draw."""

    draw: int
    name: str


class PolicyEvaluation(NamedTuple):
    """What one policy does in each draw."""

    outcomes: pd.DataFrame
    """A row for each draw, with its case, its profit and its quantities."""
    broken: list[DrawLimit]
    binding: list[DrawLimit]
    inaccurate_draws: list[int]
    """Those with a law of age that is too steep for the rules that integrate it."""


def evaluate_policy(problem: DeterministicEquivalent, policy: Array) -> PolicyEvaluation:
    """Each draw's case and profit, and the limits that bind or are broken."""
    columns = ["case", "profit", *QUANTITIES, "annual_cost"]
    if "backlog_share" in problem.decisions:
        columns += ["stockout_time", *SALES]
    outcome_of = {}
    broken = []
    binding = []
    inaccurate_draws = []
    group_of_draw = problem.assign(policy[None], problem.cases).group[0]
    for k, group in enumerate(problem.cases):
        names = group.program.names
        is_reported = group.is_limit & ~np.isin(names, [*BACKLOG_BOUNDS, GIVEN_PRICE])
        for member in np.flatnonzero(group_of_draw[group.draws] == k).tolist():
            draw = int(group.draws[member])
            case = group.piece(member)
            x = np.array(group.point(policy, member))
            fields = describe(case, x)
            outcome_of[draw] = [fields[name] for name in columns]
            broken += [DrawLimit(draw, name) for name in violated_constraints(case, x)]
            is_binding = is_reported & (case.linearise(x).slack <= KKT_TOLERANCE)
            binding += [DrawLimit(draw, str(name)) for name in names[is_binding]]
            if not is_accurate(case, x):
                inaccurate_draws.append(draw)
    outcomes = [outcome_of[draw] for draw in range(problem.draw_count)]
    return PolicyEvaluation(
        pd.DataFrame(outcomes, columns=columns), sorted(broken), sorted(binding), inaccurate_draws
    )


def limits_in_words(limits: Iterable[DrawLimit], draw_names: Sequence[str]) -> list[str]:
    """A phrase for each limit, with the draws in which it is listed.

    >>> limits = [DrawLimit(0, "max_price"), DrawLimit(1, "max_price"), DrawLimit(1, "cold_room")]
    >>> limits_in_words(limits, ["slump", "boom"])
    ['max_price in every draw', "cold_room in draw 'boom'"]
    """
    draws_of = defaultdict(list)
    for limit in dict.fromkeys(limits):  # the two sides of a range share a name
        draws_of[limit.name].append(draw_names[limit.draw])
    return [
        f"{name} in {_draws_in_words(draws, len(draw_names))}" for name, draws in draws_of.items()
    ]


def _draws_in_words(names: list[str], draw_count: int) -> str:
    if len(names) == 1:
        return f"draw {shown(names[0])}"
    if len(names) == draw_count:
        return "every draw"
    if len(names) == 2:
        return f"draws {shown(names[0])} and {shown(names[1])}"
    return f"draw {shown(names[0])} and {len(names) - 1:,} others"
