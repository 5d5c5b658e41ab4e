"""The tied NLP: the joint NLP with one cycle for the tied products, each free to change its case.

The joint NLP keeps each product in one case, but a change of the common cycle can move any of them
to another. Profit runs on smoothly from case to case, so:

1. Solve the joint NLP without the constraints that mark off the cases.
2. Move each product to the piece that it has come to lie in. If any has moved, go back to 1.
3. If that gives no feasible plan, solve with those constraints, in the pieces last chosen.
"""

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from .column_pool import ColumnPool
from .joint_nlp import JointSolution, Tie
from .master import LinkingArrays
from .subproblem import Plan, Subproblem

_MOST_CHOICES_OF_CASES = 4
_LEAST_WEIGHT = 1e-300
"""It keeps a weighted mean defined where every profit is zero."""


class TiedNLP:
    """Local optima of one portfolio, for one right-hand side."""

    def __init__(self, pool: ColumnPool, linking: LinkingArrays) -> None:
        self.subproblems = pool.subproblems
        self.joint_nlp = pool.joint_nlp
        self.linking = linking
        self.tied = {i for i, one in enumerate(self.subproblems) if one.block.extension.is_tied}
        """The indices of the products that share the cycle if they are made."""

    def cycle_of(self, plan: Plan) -> float | None:
        """The tied products' cycle. None if none of them is made.

        Where their cycles differ it is the geometric mean, weighted by the size of their profits.
        """
        made = [i for i in sorted(self.tied) if plan[i].is_made]
        if not made:
            return None
        cycles = [plan[i].x[self.subproblems[i].cycle_position(plan[i].piece)] for i in made]
        if np.ptp(cycles) == 0:
            return float(cycles[0])
        weights = [abs(plan[i].profit) + _LEAST_WEIGHT for i in made]
        return float(np.exp(np.average(np.log(cycles), weights=weights)))

    def solve(self, start: Plan, cycle: float, tie: Tie) -> JointSolution | None:
        """A local optimum, from a plan whose tied products are put at one cycle; or None."""
        plan = self._at_cycle(start, cycle)
        for _ in range(_MOST_CHOICES_OF_CASES):
            relaxed = self.joint_nlp.solve(plan, {}, self.linking, tie, without=CASE_CONSTRAINTS)
            if relaxed is None:
                break
            plan = self._exactly_tied(relaxed.plan, tie)
            if _pieces_of(plan) != _pieces_of(relaxed.plan):
                continue
            if self._meets_own_constraints(plan):
                return relaxed._replace(plan=plan)
            break

        within_cases = self.joint_nlp.solve(plan, {}, self.linking, tie)
        if within_cases is None:
            return None
        plan = self._exactly_tied(within_cases.plan, tie)
        return within_cases._replace(plan=plan) if self._meets_own_constraints(plan) else None

    def _exactly_tied(self, plan: Plan, tie: Tie) -> Plan:
        """A solver's plan, whose cycles agree only to its tolerance, with one cycle."""
        return self._at_cycle(plan, tie.clip(self.cycle_of(plan) or 0))

    def _at_cycle(self, plan: Plan, cycle: float) -> Plan:
        """Each tied product at this cycle, and each product in the piece that is nearest to it."""
        moved = list(plan)
        for i, (subproblem, column) in enumerate(zip(self.subproblems, plan, strict=True)):
            if not column.is_made:
                continue
            x = column.x.copy()
            if i in self.tied:
                x[subproblem.cycle_position(column.piece)] = cycle
            has_left_its_piece = subproblem.violation(column.piece, x) > KKT_TOLERANCE
            if has_left_its_piece:
                moved[i] = subproblem.column(_nearest_piece(subproblem, column.piece, x), x)
            else:
                moved[i] = subproblem.column(column.piece, x)
        return moved

    def _meets_own_constraints(self, plan: Plan) -> bool:
        return all(
            subproblem.violation(column.piece, column.x) <= KKT_TOLERANCE
            for subproblem, column in zip(self.subproblems, plan, strict=True)
            if column.is_made
        )


def _nearest_piece(subproblem: Subproblem, index: int, x: Array) -> int:
    """Of the pieces like one, that in which a point has the least sum of violations."""

    def total_violation(j: int) -> float:
        piece = subproblem.pieces[j]
        return piece.violations(piece.linearise(x).slack).sum()

    return min(subproblem.pieces_like(index), key=total_violation)


def _pieces_of(plan: Plan) -> list[int]:
    return [column.piece for column in plan]
