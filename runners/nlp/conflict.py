"""The deletion filter: an irreducible infeasible set of constraints.

Each constraint is dropped in turn, and stays dropped if the rest still cannot hold together.
A quick search decides each step, and a thorough one must then agree with the result.
Chinneck, Feasibility and Infeasibility in Optimization, section 6.1.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import casadi as ca

from .compiler.program import Program, per_program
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
    cover = covering(pieces)

    def feasible_without(dropped: set[str], thoroughly: bool = True) -> bool:
        return has_a_point([piece.without(dropped) for piece in cover], options, thoroughly)

    conflict = deletion_filter(suspects, partial(feasible_without, thoroughly=False))
    spare = set(suspects) - set(conflict)
    if spare and feasible_without(spare):
        return deletion_filter(suspects, feasible_without)
    return conflict


def has_a_point(pieces: Sequence[Piece], options: SearchOptions, thoroughly: bool) -> bool:
    """Whether a feasible point is found: from the grids, or thoroughly from seeded starts too."""
    searched = (replace(piece, scattered=thoroughly) for piece in pieces)
    return any(PieceResult(piece).find_starts(options) for piece in searched)


def covering(pieces: Sequence[Piece]) -> Sequence[Piece]:
    """Pieces with the same feasible points in all: one, if only their borders tell them apart."""
    if len(pieces) < 2 or any(piece.choice or not piece.borders for piece in pieces):
        return pieces
    first, *others = pieces
    conditions = {_conditions_within(piece.program, tuple(first.borders)) for piece in pieces}
    has_same_values = all(piece.values.tobytes() == first.values.tobytes() for piece in others)
    return [first.without(first.borders)] if len(conditions) == 1 and has_same_values else pieces


@per_program
def _conditions_within(program: Program, borders: tuple[str, ...]) -> str:
    """A text that two programs share only if their other conditions are the same formulas."""
    kept = [i for i, name in enumerate(program.names) if name not in borders]
    slacks = ca.Function("slacks", [program.x, program.p], [program.slack[kept, 0]])
    return f"{program.names[kept]}{program.equality[kept]}{slacks.serialize()}"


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
