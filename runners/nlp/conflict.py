"""The deletion filter: an irreducible infeasible set of constraints.

Each constraint is dropped in turn, and stays dropped if the rest still cannot hold together.
Chinneck, Feasibility and Infeasibility in Optimization, section 6.1.
"""

from collections.abc import Callable, Collection, Sequence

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

    def feasible_without(dropped: set[str]) -> bool:
        return any(PieceResult(piece.without(dropped)).find_starts(options) for piece in pieces)

    return deletion_filter(suspects, feasible_without) if len(suspects) <= _MOST_SUSPECTS else []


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
