"""Profit over arrays of policies, for figures and numerical checks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from ..nlp.piece import Number, Piece
from .compiled import GUARDS, CaseProgram

_HALVINGS = 8
"""Of the step in the share of backlog, from a quarter down to about 0.002."""


class Landscape(NamedTuple):
    """Each array has the shape of the policies."""

    profit: Array
    """NaN where demand is above capacity, since the equations have no meaning there."""
    case: Array
    slacks: dict[str, Array]
    """Of each limit and constraint, as a share of its sides; negative where it is broken."""
    equalities: set[str]


def with_each_disjunct(case: Piece) -> Iterator[Piece]:
    """A case as it is written, once for each way to meet its disjunctions."""
    distinct = {}
    for choice in case.program.branches:
        piece = replace(case, choice=choice).as_written()
        distinct[frozenset(piece.choice.items())] = piece
    yield from distinct.values()


def survey(
    cases: Sequence[Piece], price: Array, cycle_time: Array, held: Mapping[str, Number]
) -> Landscape:
    """Evaluate each policy in the case it falls in. Other variables are held at `held`.

    Of several disjuncts the best allowed one counts, and each disjunction has one slack.
    """
    price, cycle_time = np.broadcast_arrays(price, cycle_time)
    land = Landscape(np.full(price.shape, np.nan), np.zeros(price.shape, int), {}, set())
    for case in cases:
        levels = {**case.initial_point, **held, "price": price, "cycle_time": cycle_time}
        _fill_in(land, case, [levels[name] for name in case.program.column])
    spare_capacity = land.slacks.get("demand_within_capacity", np.zeros(price.shape))
    land.profit[~(spare_capacity >= -KKT_TOLERANCE)] = np.nan
    program = cases[-1].program
    labels, is_of_disjunct = _labels(program)
    return land._replace(equalities=set(labels[program.equality & ~is_of_disjunct].tolist()))


def _fill_in(land: Landscape, case: Piece, columns: list[Number]) -> None:
    """Enter the policies that fall in a case, and in no earlier one."""
    labels, is_of_disjunct = _labels(case.program)
    is_unclaimed = land.case == 0
    least_shortfall = np.full(land.profit.shape, np.inf)  # of the disjuncts tried so far
    for piece in with_each_disjunct(case):
        profit, slack = piece.survey(columns)
        is_in_case = (slack[..., np.isin(labels, CASE_CONSTRAINTS)] >= -KKT_TOLERANCE).all(axis=-1)
        shortfall = _shortfall(slack[..., is_of_disjunct].min(axis=-1, initial=0))
        is_better = _is_better(shortfall, profit, least_shortfall, land.profit)
        counts = is_in_case & is_unclaimed & is_better
        land.profit[counts] = profit[counts]
        land.case[counts] = case.program.case
        least_shortfall[counts] = shortfall[counts]
        for name in dict.fromkeys(labels[piece.used].tolist()):
            if name not in (*GUARDS, *CASE_CONSTRAINTS):
                least = slack[..., labels == name].min(axis=-1)
                land.slacks[name] = np.where(counts, least, land.slacks.get(name, least))


def _labels(program: CaseProgram) -> tuple[Array, Array]:
    """Each condition's name, or that of the Disjunction that it is in; and whether it is in one."""
    labels = []
    is_of_disjunct = []
    for name, condition in zip(program.names, program.conditions, strict=True):
        outermost = program.switches[condition.when[0][0]] if condition.when else None
        disjunction = outermost.source if outermost and not outermost.is_test else None
        labels.append(name if disjunction is None else disjunction.name)
        is_of_disjunct.append(disjunction is not None)
    return np.array(labels), np.array(is_of_disjunct)


def _shortfall(slack: Array) -> Array:
    """By how much a relative slack is short of being met."""
    return np.maximum(-slack - KKT_TOLERANCE, 0)


def _is_better(
    shortfall: Array, profit: Array, least_shortfall: Array, most_profit: Array
) -> Array:
    """Nearer to feasible, or as near and more profitable."""
    is_as_near = shortfall == least_shortfall
    return (shortfall < least_shortfall) | (is_as_near & (profit > most_profit))


def survey_with_best_backlog(
    cases: Sequence[Piece], price: Array, cycle_time: Array, held: Mapping[str, Number]
) -> Landscape:
    """`survey`, with each policy at the share of backlog that suits it best.

    That is the most profitable share which breaks no limit, or else the one that comes nearest.
    It is found by a pattern search, for all policies at once.
    """
    if "backlog_share" not in cases[0].program.column:
        return survey(cases, price, cycle_time, held)
    shape = np.broadcast_shapes(price.shape, cycle_time.shape)
    best_share = np.full(shape, held.get("backlog_share", 0.0))
    least_shortfall = np.full(shape, np.inf)
    most_profit = np.full(shape, -np.inf)

    def survey_at(share: Array) -> Landscape:
        return survey(cases, price, cycle_time, {**held, "backlog_share": share})

    def consider(trial: Number) -> None:
        share = np.broadcast_to(trial, shape).clip(0, 1 - 1e-9)  # some stock is always held
        land = survey_at(share)
        shortfall = _shortfall(np.min(list(land.slacks.values()), axis=0))
        wins = _is_better(shortfall, land.profit, least_shortfall, most_profit)
        best_share[wins] = share[wins]
        least_shortfall[wins] = shortfall[wins]
        most_profit[wins] = land.profit[wins]

    for trial in (best_share, 0.0, 0.5, 1.0):
        consider(trial)
    for halvings in range(_HALVINGS):
        step = 0.25 / 2**halvings
        for trial in (best_share - step, best_share + step):
            consider(trial)
    return survey_at(best_share)
