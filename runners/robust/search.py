"""The best policy for all draws: screen, climb in the best cells, then in their neighbours."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..nlp.numeric import Array
from .cell import Cell
from .check import better_nearby
from .climb import Reached, climb
from .ensemble import Ensemble
from .screen import screen

_CELLS, _NEIGHBOURS, _MOVES = 5, 6, 60


def search(ensemble: Ensemble, hints: Sequence[Array], tell: Callable[[float], None]) -> Reached:
    """The best policy found, or the least infeasible one.

    `hints` are further starts. `tell` is given a guess at the share of the work that is done.
    """
    found: list[Reached] = []
    starts = [hint.clip(ensemble.lower, ensemble.upper) for hint in hints]
    tell(0)
    for k, policies in enumerate(screen(ensemble)):
        starts.append(policies[0])
        others = _one_in_each_cell(ensemble, policies)[: _CELLS if not found else 1]
        found += [climb(Cell(ensemble, policy), policy) for policy in others]
        tell(0.4 + 0.03 * k)
    # Limits can leave a region too thin for the grid. Without any, the average plan is enough.
    is_limited = any(form.program.activity for form in ensemble.cases) or found[0].violation
    found += [_travel(ensemble, start, 1.0) for start in starts[: None if is_limited else 1]]
    if all(reached.violation for reached in found):
        # "Nothing is feasible" is a strong claim, so the goal must not stand in the way.
        found += [_travel(ensemble, start, 0.0) for start in starts]
    best, climbed = max(found, key=Reached.rank), set[bytes]()
    for move in range(_MOVES):
        tell(1 - 0.2 / (move + 1))
        climbed.add(best.cell.key)
        beyond = best.cell.beyond_walls(best.policy, 0.5)[:_NEIGHBOURS]
        tops = [*_climbs(ensemble, beyond, climbed), climb(best.cell, best.policy)]
        tops += _climbs(ensemble, better_nearby(best), set())
        before, best = best, max([best, *tops], key=Reached.rank)
        if best.violation:
            if best.violation > 0.99 * before.violation:
                break
        elif not before.violation and best.goal <= before.goal + 1e-12 * best.size:
            break
    return best


def _one_in_each_cell(ensemble: Ensemble, policies: Array) -> list[Array]:
    """The first policy in each cell that any lies in."""
    firsts: dict[bytes, Array] = {}
    for part in np.array_split(policies, -(-len(policies) // 40)):
        for policy, forms in zip(part, ensemble.survey(part, ensemble.branches).form, strict=True):
            firsts.setdefault(forms.tobytes(), policy)
        if len(firsts) >= _CELLS:
            break
    return list(firsts.values())


def _climbs(ensemble: Ensemble, starts: Iterable[Array], climbed: set[bytes]) -> list[Reached]:
    tops = []
    for start in starts:
        if (cell := Cell(ensemble, start)).key not in climbed:
            climbed.add(cell.key)
            tops.append(climb(cell, start))
    return tops


def _travel(ensemble: Ensemble, policy: Array, aim: float) -> Reached:
    """Climb through walls, taking up the equations of the cell reached, and then within it."""
    cell = Cell(ensemble, policy)
    for _ in range(3):
        reached = climb(cell, policy, walled=False, aim=aim)
        left, policy = cell, reached.policy
        if (cell := Cell(ensemble, policy)).key == left.key:
            return Reached.at(cell, policy)
    return climb(cell, policy, aim=aim)
