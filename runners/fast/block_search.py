"""The multistart of `solve`, for one piece in many rows that share its compiled model.

1. Screen every row on the grid of `solve`.
2. Run the active-set method from each peak. Its end must pass the KKT check.
3. A row is empty only if no grid point is feasible and none can be moved near to being so.
4. Any other row is in doubt, as is one whose grid needs refining.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE, Fault, judge, measure
from ..nlp.multistart import PieceResult, SearchOptions, disagreement, search
from ..nlp.numeric import Array
from ..nlp.peaks import Peaks, has_a_chance, is_rough_around
from ..nlp.piece import Piece
from ..pieces.compiled import CaseProgram
from ..pieces.models import is_empty_by_terms
from .active_set import maximise
from .optima import Optima
from .screening import is_clearly_empty, peaks_of_rows

_FEWEST_TOGETHER = 6
"""Fewer pieces are searched as quickly one by one."""


class _Found(NamedTuple):
    """Each row's best local optimum, and whether every peak with a chance led to a checked one."""

    x: Array
    profit: Array
    is_solved: Array
    warnings: dict[int, str]


def can_search_together(program: CaseProgram) -> bool:
    """The model must be in the policy alone, with the paper's demand. Equalities only fix it."""
    obstacles = [
        program.added,
        (program.equality & program.general).any(),
        program.is_integrated,
        program.is_periodic,
        "price_ceiling" in program.inputs,
    ]
    return not any(obstacles)


def search_together(pieces: Sequence[Piece]) -> dict[Piece, PieceResult]:
    """The outcomes of those pieces that share their model with others, and are in no doubt."""
    outcomes = {}
    for group, table in _as_tables(pieces):
        found = search_rows(table)
        solved = np.flatnonzero(found.profit > -np.inf)
        found.accept(solved, table.take(solved), found.x[solved])
        for row in np.flatnonzero(found.is_sure):
            piece = group[row]
            outcome = outcomes[piece] = PieceResult(piece, is_seen_close_up=True)
            if found.profit[row] > -np.inf:
                outcome.local_optima.append(measure(piece, found.x[row]))
                outcome.best_feasible = outcome.local_optima[0].objective
    return outcomes


def climb_together(starts: Mapping[Piece, Array]) -> dict[Piece, Array]:
    """The checked local optimum near each start, for pieces that share their model with others."""
    ends: dict[Piece, Array] = {}
    for group, table in _as_tables(starts):
        x = table.clip(np.array([starts[piece] for piece in group]))
        verdict = judge(table, maximise(table, x))
        ends |= {group[row]: verdict.x[row] for row in np.flatnonzero(verdict.fault == Fault.NONE)}
    return ends


def _as_tables(pieces: Iterable[Piece]) -> Iterator[tuple[list[Piece], Piece]]:
    """Each group of pieces that differ only in their values, and the same as one table."""
    alike: defaultdict[Hashable, list[Piece]] = defaultdict(list)
    for piece in pieces:
        alike[piece.program, frozenset(piece.dropped), *piece.choice.items()].append(piece)
    for group in alike.values():
        group = [piece for piece in group if not piece.is_known_empty]
        if len(group) >= _FEWEST_TOGETHER and can_search_together(group[0].program):
            yield group, replace(group[0], values=np.array([piece.values for piece in group]))


@np.errstate(all="ignore")
def search_rows(whole_table: Piece, options: SearchOptions | None = None) -> Optima:
    """Each row's best point and its profit. They are yet to be put to `Optima.accept`.

    With `options`, a row that is neither solved nor clearly empty gets the multistart itself.
    """
    program = whole_table.program
    constraints = program.names_of(whole_table.stated)
    optima = Optima.empty(program, len(whole_table.values), constraints)
    levels = dict(zip(program.inputs, whole_table.values.T, strict=False))
    is_known_empty = whole_table.bounds_cross | is_empty_by_terms(program.case, levels)
    rows = np.flatnonzero(~is_known_empty)
    if not len(rows):
        return optima

    table = whole_table.take(rows)
    peaks = peaks_of_rows(table)
    found = _solve_from_peaks(table, peaks)
    has_no_optimum = found.profit == -np.inf
    is_empty = is_clearly_empty(table, peaks, has_no_optimum)
    if options:  # a thin region is easily stepped over
        is_thin = has_no_optimum & ~(is_empty | peaks.is_rough)
        _search_alone(table, np.flatnonzero(is_thin), options, found, is_empty)
    is_solved = found.is_solved & ~peaks.is_rough
    if is_solved.any():
        needs_refining = is_rough_around(table.take(is_solved), found.x[is_solved])
        is_solved[is_solved] = ~needs_refining
    optima.is_sure[rows] = is_solved | is_empty
    optima.x[rows] = found.x
    optima.profit[rows[is_solved]] = found.profit[is_solved]
    optima.warnings.update({rows[row]: warning for row, warning in found.warnings.items()})
    return optima


def _solve_from_peaks(table: Piece, peaks: Peaks) -> _Found:
    on_grid = peaks.best_feasible
    is_start = ~peaks.is_outside[peaks.row] & has_a_chance(peaks.screened_value, on_grid[peaks.row])
    row_of_start = peaks.row[is_start]
    starts = table.take(row_of_start)
    ends = judge(starts, maximise(starts, peaks.x[is_start]))
    has_passed = ends.fault == Fault.NONE
    profit = np.where(has_passed, ends.objective, -np.inf)

    best = np.full(len(table.values), -np.inf)
    np.maximum.at(best, row_of_start, profit)
    winners = np.flatnonzero(profit == best[row_of_start])
    rows_won, first_winners = np.unique(row_of_start[winners], return_index=True)
    x = np.ones(table.lower.shape)
    x[rows_won] = ends.x[winners[first_winners]]
    size = np.ones(len(best))
    size[rows_won] = ends.size[winners[first_winners]]

    is_solved = (best > -np.inf) & (best >= on_grid - KKT_TOLERANCE * np.abs(best))
    could_win = has_a_chance(peaks.screened_value[is_start], best[row_of_start])
    is_solved[row_of_start[could_win & ~has_passed]] = False
    is_rival = could_win & (profit > table.program.floor)
    lowest = best.copy()
    np.minimum.at(lowest, row_of_start[is_rival], profit[is_rival])
    rows = np.flatnonzero(lowest < best).tolist()
    warnings = {row: disagreement(lowest[row], best[row], size[row]) for row in rows}
    return _Found(x, best, is_solved, warnings)


def _search_alone(
    table: Piece, rows: Array, options: SearchOptions, found: _Found, is_empty: Array
) -> None:
    """Put rows to the multistart itself, for this piece only. It changes the last two arguments."""
    for row in rows.tolist():
        outcome = search(replace(table, values=table.values[row]), options)
        is_empty[row] = outcome.status == "infeasible"
        if best := outcome.best:
            found.x[row], found.profit[row], found.is_solved[row] = best.x, best.objective, True
            found.warnings[row] = outcome.disagreement(above=table.program.floor)
