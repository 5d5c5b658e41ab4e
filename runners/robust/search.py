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

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..nlp.numeric import Array
from .cell import Cell
from .equivalent import DeterministicEquivalent
from .goals import ROUNDING
from .local_solve import Iterate, local_solve
from .optimality import better_nearby
from .screen import screen

_MOST_CELLS = 5
"""In which the best policies of the whole grid are solved. Each other peak gets one."""
_POLICIES_AT_ONCE = 40
"""So many are assigned to cells at a time, since the first few often show enough cells."""
_MOST_CROSSINGS = 3
"""How often a solve that ignores boundaries may start again in the cell that it reached."""
_MOST_MOVES = 60
_MOST_NEIGHBOURS = 6
_NEIGHBOUR_REACH = 0.5
"""A cell whose boundary is within this step is a neighbour."""
_STALLED_VIOLATION = 0.99
"""A move that leaves more than this share of the violation has stalled."""

Report = Callable[[float], None]
"""Called with a guess at the share of the search that is done."""


def search(
    problem: DeterministicEquivalent, given_starts: Sequence[Array], report: Report
) -> Iterate:
    """The best policy found, or the least infeasible one."""
    found: list[Iterate] = []
    starts = [start.clip(problem.lower, problem.upper) for start in given_starts]
    report(0)
    for peak, policies in enumerate(screen(problem)):
        starts.append(policies[0])
        most_cells = _MOST_CELLS if peak == 0 else 1
        for policy in _first_in_each_cell(problem, policies)[:most_cells]:
            found.append(local_solve(Cell(problem, policy), policy))
        report(0.4 + 0.03 * peak)

    is_extended = any(group.program.activity for group in problem.cases)
    may_be_thin = is_extended or not found[0].is_feasible
    starts_to_solve = starts if may_be_thin else starts[:1]
    found += [_solve_across_cells(problem, start) for start in starts_to_solve]

    if not any(iterate.is_feasible for iterate in found):
        found += [_solve_across_cells(problem, start, feasibility_only=True) for start in starts]
    return _neighbourhood_search(max(found, key=Iterate.rank), report)


def _first_in_each_cell(problem: DeterministicEquivalent, policies: Array) -> list[Array]:
    """The first of some policies in each cell that they lie in, until there are enough cells."""
    first_in: dict[bytes, Array] = {}
    for batch in np.array_split(policies, math.ceil(len(policies) / _POLICIES_AT_ONCE)):
        assignment = problem.assign(batch, problem.branches)
        for policy, branch_of_draw in zip(batch, assignment.group, strict=True):
            first_in.setdefault(branch_of_draw.tobytes(), policy)
        if len(first_in) >= _MOST_CELLS:
            break
    return list(first_in.values())


def _solve_across_cells(
    problem: DeterministicEquivalent, policy: Array, feasibility_only: bool = False
) -> Iterate:
    """Solve without boundaries, and again by the equations of each new cell that is reached.

    If the policy keeps changing cell, the last solve is confined to one.
    """
    cell = Cell(problem, policy)
    for _ in range(_MOST_CROSSINGS):
        policy = local_solve(cell, policy, confined=False, feasibility_only=feasibility_only).policy
        reached = Cell(problem, policy)
        if reached.key == cell.key:
            return Iterate.at(reached, policy)
        cell = reached
    return local_solve(cell, policy, feasibility_only=feasibility_only)


def _neighbourhood_search(incumbent: Iterate, report: Report) -> Iterate:
    """Step 4: improve the incumbent until a move gains nothing."""
    visited: set[bytes] = set()
    for move in range(_MOST_MOVES):
        report(1 - 0.2 / (move + 1))
        previous = incumbent
        incumbent = max([incumbent, *_optima_around(incumbent, visited)], key=Iterate.rank)
        if _has_stalled(previous, incumbent):
            break
    return incumbent


def _optima_around(incumbent: Iterate, visited: set[bytes]) -> list[Iterate]:
    """Local optima of neighbouring cells, of the incumbent's own, and from a better sampled policy.

    A neighbour is solved only if its key is not yet in `visited`, to which it is then added.
    """
    problem = incumbent.cell.problem
    visited.add(incumbent.cell.key)
    optima = []
    across = incumbent.cell.across_boundaries(incumbent.policy, _NEIGHBOUR_REACH)
    for start in across[:_MOST_NEIGHBOURS]:
        neighbour = Cell(problem, start)
        if neighbour.key not in visited:
            visited.add(neighbour.key)
            optima.append(local_solve(neighbour, start))
    optima.append(local_solve(incumbent.cell, incumbent.policy))
    sampled = better_nearby(incumbent)
    if sampled is not None:
        optima.append(local_solve(Cell(problem, sampled), sampled))
    return optima


def _has_stalled(before: Iterate, after: Iterate) -> bool:
    """Whether a move gained too little: in violation while infeasible, and then in objective."""
    if not after.is_feasible:
        return after.violation > _STALLED_VIOLATION * before.violation
    if not before.is_feasible:
        return False
    return after.objective <= before.objective + ROUNDING * after.objective_scale
