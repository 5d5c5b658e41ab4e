"""The joint NLP with one cycle for the tied products, each free to change its case."""

from collections.abc import Sequence

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.kkt import KKT_TOLERANCE, measure
from .branch_and_price import ColumnPool
from .joint_nlp import JointSolution, Tie
from .master import LinkingRows
from .subproblem import Column

_TRIES = 4  # at another choice of cases


class TiedNLP:
    """Local optima of one portfolio, for one right-hand side."""

    def __init__(self, pool: ColumnPool, linking: LinkingRows) -> None:
        self.subs, self.joint_nlp, self.linking = pool.subproblems, pool.joint_nlp, linking
        self.tied = {i for i, sub in enumerate(self.subs) if sub.block.extension.is_tied}

    def cycle_of(self, plan: Sequence[Column]) -> float | None:
        """The tied products' cycle, or a mean of their own. None if none of them is made."""
        made = [i for i in sorted(self.tied) if plan[i].piece is not None]
        cycles = np.array([plan[i].x[self.place(i, plan[i])] for i in made])
        if not made or not np.ptp(cycles):
            return float(cycles[0]) if made else None
        weights = [abs(plan[i].profit) + 1e-300 for i in made]
        return float(np.exp(np.average(np.log(cycles), weights=weights)))

    def solve(self, plan: list[Column], tie: Tie) -> JointSolution | None:
        """Profit runs on smoothly from case to case, so the cases' limits are left out at first,
        and each product then moves to the case that it has come to lie in."""
        solve = self.joint_nlp.solve
        for _ in range(_TRIES):
            if not (found := solve(plan, {}, self.linking, tie, CASE_CONSTRAINTS)):
                break
            plan = self.at_cycle(found.plan, self._common(found, tie))
            if [column.piece for column in plan] == [column.piece for column in found.plan]:
                if self._holds(plan):
                    return found._replace(plan=plan)
                break
        if found := solve(plan, {}, self.linking, tie):
            plan = self.at_cycle(found.plan, self._common(found, tie))
        return found._replace(plan=plan) if found and self._holds(plan) else None

    def at_cycle(self, plan: Sequence[Column], cycle: float) -> list[Column]:
        """Each tied product at this cycle, and each product in the piece that is nearest to it."""
        moved = list(plan)
        for i, (sub, column) in enumerate(zip(self.subs, plan, strict=True)):
            if (piece := column.piece) is None:
                continue
            x, pieces = column.x.copy(), sub.pieces_at_zero
            if i in self.tied:
                x[self.place(i, column)] = cycle
            if measure(pieces[piece], x).violation > KKT_TOLERANCE:
                alike = [
                    j
                    for j, other in enumerate(pieces)
                    if other.program.column == pieces[piece].program.column
                ]
                piece = min(
                    alike, key=lambda j: pieces[j].violations(pieces[j].linearise(x).slack).sum()
                )
            moved[i] = sub.column(piece, x)
        return moved

    def place(self, i: int, column: Column) -> int:
        """Of the cycle in a column's point."""
        return int(self.subs[i].pieces[column.piece or 0].program.column["cycle_time"])

    def _common(self, found: JointSolution, tie: Tie) -> float:
        return float(np.clip(self.cycle_of(found.plan) or 0, tie.shortest, tie.longest))

    def _holds(self, plan: Sequence[Column]) -> bool:
        return all(
            c.piece is None or measure(sub.pieces_at_zero[c.piece], c.x).violation <= KKT_TOLERANCE
            for sub, c in zip(self.subs, plan, strict=True)
        )
