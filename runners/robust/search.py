"""Multistart local search over the cells of the deterministic equivalent.

The problem is smooth within a cell, but neither smooth nor concave across cells.

1. Screen a grid, and solve locally in the cells of its best policies.
2. Solve from the given starts too, free to cross region boundaries. Limits can leave a feasible
   set too thin for the grid; without any, the first start is enough.
3. If nothing is feasible, solve from every start for feasibility alone, so that the objective
   does not stand in the way.
4. Move the incumbent to a better neighbouring cell or sampled policy, until there is none.

The result is a local optimum, with no bound on the global one.

Reference: Locatelli and Schoen, Global Optimization: Theory, Algorithms, and Applications.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..nlp.numeric import Array
from .cell import Cell
from .equivalent import DeterministicEquivalent
from .goals import ROUNDING
from .local_solve import Iterate, local_solve
from .optimality import better_nearby
from .screen import screen

_MOST_CELLS, _MOST_NEIGHBOURS, _MOST_MOVES = 5, 6, 60
_REACH = 0.5  # a cell whose boundary is within this step is a neighbour
_LEAST_PROGRESS = 0.99  # a move that leaves more of the violation than this has stalled

Tell = Callable[[float], None]


def search(problem: DeterministicEquivalent, hints: Sequence[Array], tell: Tell) -> Iterate:
    """The best policy found, or the least infeasible one.

    `hints` are further starts. `tell` is given a guess at the share of the work that is done.
    """
    found: list[Iterate] = []
    starts = [hint.clip(problem.lower, problem.upper) for hint in hints]
    tell(0)
    for k, policies in enumerate(screen(problem)):
        starts.append(policies[0])
        others = _one_in_each_cell(problem, policies)[: _MOST_CELLS if not found else 1]
        found += [local_solve(Cell(problem, policy), policy) for policy in others]
        tell(0.4 + 0.03 * k)
    is_limited = any(group.program.activity for group in problem.cases) or found[0].violation
    found += [_solve_across_cells(problem, x, 1.0) for x in (starts if is_limited else starts[:1])]
    if all(iterate.violation for iterate in found):
        found += [_solve_across_cells(problem, x, 0.0) for x in starts]
    return _neighbourhood_search(max(found, key=Iterate.rank), tell)


def _neighbourhood_search(best: Iterate, tell: Tell) -> Iterate:
    """Step 4: improve the incumbent until a move gains nothing."""
    problem, visited = best.cell.problem, set[bytes]()
    for move in range(_MOST_MOVES):
        tell(1 - 0.2 / (move + 1))
        visited.add(best.cell.key)
        beyond = best.cell.across_boundaries(best.policy, _REACH)[:_MOST_NEIGHBOURS]
        optima = []
        for start in beyond:
            if (cell := Cell(problem, start)).key not in visited:
                visited.add(cell.key)
                optima.append(local_solve(cell, start))
        optima.append(local_solve(best.cell, best.policy))
        optima += [local_solve(Cell(problem, policy), policy) for policy in better_nearby(best)]
        before, best = best, max([best, *optima], key=Iterate.rank)
        if best.violation:
            if best.violation > _LEAST_PROGRESS * before.violation:
                break
        elif not before.violation and best.objective <= before.objective + ROUNDING * best.size:
            break
    return best


def _one_in_each_cell(problem: DeterministicEquivalent, policies: Array) -> list[Array]:
    """The first policy in each cell that any lies in."""
    firsts: dict[bytes, Array] = {}
    for part in np.array_split(policies, -(-len(policies) // 40)):
        for policy, groups in zip(part, problem.assign(part, problem.branches).group, strict=True):
            firsts.setdefault(groups.tobytes(), policy)
        if len(firsts) >= _MOST_CELLS:
            break
    return list(firsts.values())


def _solve_across_cells(problem: DeterministicEquivalent, policy: Array, weight: float) -> Iterate:
    """Solve without boundaries, taking up the equations of the cell reached, and then within it."""
    cell = Cell(problem, policy)
    for _ in range(3):
        left, policy = cell, local_solve(cell, policy, confined=False, weight=weight).policy
        if (cell := Cell(problem, policy)).key == left.key:
            return Iterate.at(cell, policy)
    return local_solve(cell, policy, weight=weight)
