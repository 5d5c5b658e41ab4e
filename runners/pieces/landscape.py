"""Profit over arrays of policies, for figures and numerical checks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from .compiled import GUARDS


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
    every = (replace(case, choice=c).as_written() for c in case.program.branches)
    yield from {tuple(sorted(piece.choice.items())): piece for piece in every}.values()


def survey(
    cases: Sequence[Piece], price: Array, cycle_time: Array, held: Mapping[str, Any]
) -> Landscape:
    """Evaluate each policy in the case it falls in. Other variables are held at `held`.

    Of several disjuncts the best allowed one counts, and each disjunction has one slack.
    """
    price, cycle_time = np.broadcast_arrays(price, cycle_time)
    profit, number = np.full(price.shape, np.nan), np.zeros(price.shape, int)
    slacks: dict[str, Array] = {}
    for case in cases:
        program, room = case.program, np.full(price.shape, -np.inf)
        at = {**case.initial_point, **held, "price": price, "cycle_time": cycle_time}
        names = [program.switches[c.when[0][0]] if c.when else None for c in program.rows]
        either = np.array([switch is not None for switch in names]) & ~program.of_tests
        labels = np.array(
            [
                s.source.name if s and not s.is_test else n
                for s, n in zip(names, program.names, strict=True)
            ]
        )
        is_open = number == 0
        for piece in with_each_disjunct(case):
            objective, rows = piece.survey(map(at.__getitem__, program.column))
            inside = (rows[..., np.isin(labels, CASE_CONSTRAINTS)] >= -KKT_TOLERANCE).all(axis=-1)
            met = np.minimum(rows[..., either].min(axis=-1, initial=0) + KKT_TOLERANCE, 0)
            inside &= is_open & ((met > room) | ((met == room) & (objective > profit)))
            profit[inside], number[inside], room[inside] = (
                objective[inside],
                program.case,
                met[inside],
            )
            for name in dict.fromkeys(labels[piece.used].tolist()):
                if name not in (*GUARDS, *CASE_CONSTRAINTS):
                    least = rows[..., labels == name].min(axis=-1)
                    slacks[name] = np.where(inside, least, slacks.get(name, least))
    profit[~(slacks.get("demand_within_capacity", np.zeros(price.shape)) >= -KKT_TOLERANCE)] = (
        np.nan
    )
    return Landscape(profit, number, slacks, set(labels[program.equality & ~either].tolist()))


def survey_with_best_backlog(
    cases: Sequence[Piece], price: Array, cycle_time: Array, held: Mapping[str, Any]
) -> Landscape:
    """`survey`, with each policy at the share of backlog that suits it best.

    That is the most profitable share which breaks no limit, or else the one that comes nearest.
    """
    if "backlog_share" not in cases[0].program.column:
        return survey(cases, price, cycle_time, held)
    shape = np.broadcast_shapes(price.shape, cycle_time.shape)
    best = np.full(shape, held.get("backlog_share", 0.0))
    least_broken, most = np.full(shape, np.inf), np.full(shape, -np.inf)

    def at(share: Array) -> Landscape:
        return survey(cases, price, cycle_time, {**held, "backlog_share": share})

    def consider(share: Array) -> None:
        land = at(share := np.broadcast_to(share, shape).clip(0, 1 - 1e-9))
        broken = np.maximum(-np.min(list(land.slacks.values()), axis=0) - KKT_TOLERANCE, 0)
        wins = (broken < least_broken) | ((broken == least_broken) & (land.profit > most))
        best[wins], least_broken[wins], most[wins] = share[wins], broken[wins], land.profit[wins]

    for share in (best, *np.linspace(0, 1, 3)):
        consider(share)
    for step in 0.5 ** np.arange(2, 10):
        for share in (best - step, best + step):
            consider(share)
    return at(best)
