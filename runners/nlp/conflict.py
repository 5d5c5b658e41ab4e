"""Which constraints cannot hold together."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from .search import Effort, Outcome, Piece

_MOST = 40


def find_conflict(pieces: Sequence[Piece], keep: Collection[str], effort: Effort) -> list[str]:
    """A set of conditions that no piece can meet, from which none can be spared.

    Conditions in `keep` are never named. With too many to try, the answer is empty.
    """
    named: dict[str, None] = {}
    for program in (piece.instance.program for piece in pieces):
        named |= dict.fromkeys(program.names[~program.of_tests].tolist())
    suspects = [name for name in named if name not in keep]

    def feasible_without(dropped: set[str]) -> bool:
        relaxed = (replace(p, instance=p.instance.without(dropped), starts=None) for p in pieces)
        return any(Outcome(piece).find_starts(effort) for piece in relaxed)

    return needed(suspects, feasible_without) if len(suspects) <= _MOST else []


def needed(suspects: list[str], feasible_without: Callable[[set[str]], bool]) -> list[str]:
    """Each suspect is dropped in turn, and stays dropped if the rest are still infeasible."""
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
