"""The deletion filter: an irreducible infeasible set of constraints.

Each constraint is dropped in turn, and stays dropped if the rest still cannot hold together.
A quick search decides each step, and a thorough one must then agree with the result.
Chinneck, Feasibility and Infeasibility in Optimization, section 6.1.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

from .compiler.intervals import proves_empty
from .multistart import PieceResult, SearchOptions
from .piece import Piece

_MOST_SUSPECTS = 40
"""Each costs a search for a feasible point in every piece."""


def find_conflict(
    pieces: Sequence[Piece], keep: Collection[str], options: SearchOptions
) -> list[str]:
    """A set of conditions that no piece can meet, from which none can be spared.

    Conditions in `keep` are never named. With too many to try, the answer is empty.
    """
    names = [name for piece in pieces for name in piece.program.names_of(~piece.program.of_tests)]
    suspects = [name for name in dict.fromkeys(names) if name not in keep]
    if len(suspects) > _MOST_SUSPECTS:
        return []

    def feasible_without(dropped: set[str], thoroughly: bool = True) -> bool:
        relaxed = (piece.without(dropped) for piece in pieces)
        return any(
            PieceResult(replace(piece, scattered=thoroughly)).find_starts(options)
            for piece in relaxed
            if not is_proved_empty(piece)
        )

    conflict = deletion_filter(suspects, partial(feasible_without, thoroughly=False))
    spare = set(suspects) - set(conflict)
    if spare and feasible_without(spare):
        return deletion_filter(suspects, feasible_without)
    return conflict


def is_proved_empty(piece: Piece) -> bool:
    """Whether its bounds, or what follows from them, leave nothing feasible."""
    return piece.is_known_empty or proves_empty(
        piece.program, piece.values, piece.lower, piece.upper, piece.used
    )


def deletion_filter(suspects: list[str], feasible_without: Callable[[set[str]], bool]) -> list[str]:
    """The suspects that cannot hold together, none of them spare."""
    dropped: set[str] = set()
    for name in suspects:
        if not feasible_without(dropped | {name}):
            dropped.add(name)
    return [name for name in suspects if name not in dropped]


def explain_conflict(conflict: list[str]) -> str:
    """The conflict as a sentence."""
    if len(conflict) > 1:
        return f"{', '.join(conflict[:-1])} and {conflict[-1]} cannot hold together"
    if conflict:
        return f"{conflict[0]} cannot be met"
    return "no point was found that meets every constraint and where profit is a number"
