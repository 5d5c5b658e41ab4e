"""Which constraints cannot hold together."""

from collections.abc import Collection, Sequence

from ..nlp.instance import Instance
from .search import multi_starts
from .settings import Settings

_MOST = 40


def find_conflict(
    alternatives: Sequence[Instance], keep: Collection[str], settings: Settings
) -> list[str]:
    """A set of conditions that no alternative can meet, from which none can be spared.

    Each is dropped in turn, and stays dropped if the rest are still infeasible. Conditions in
    `keep` are never dropped or named. With too many to try, the answer is empty.
    """
    names = dict.fromkeys(name for item in alternatives for name in item.program.names.tolist())
    suspects = [name for name in names if name not in keep]
    if len(suspects) > _MOST:
        return []
    dropped: set[str] = set()
    for name in suspects:
        relaxed = (Instance(item.program, item.values, dropped | {name}) for item in alternatives)
        if not any(multi_starts(i, [i.program.current_point()], settings) for i in relaxed):
            dropped.add(name)
    return [name for name in suspects if name not in dropped]


def explain_conflict(conflict: list[str]) -> str:
    """The conflict as a sentence."""
    if len(conflict) > 1:
        return f"{', '.join(conflict[:-1])} and {conflict[-1]} cannot hold together"
    return f"{conflict[0]} cannot be met" if conflict else "no feasible point was found"
