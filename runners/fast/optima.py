"""One case's best point in each row of a table, as the KKT check and then IPOPT accept it."""

from typing import NamedTuple

import numpy as np

from ..nlp.compiler.program import per_program
from ..nlp.kkt import SOLVER_TOLERANCE
from ..nlp.multipliers import Multipliers
from ..nlp.numeric import Array, Buffered
from ..nlp.piece import Piece
from ..nlp.scaling import symbolic_nlp
from ..pieces.compiled import CaseProgram
from ..pieces.sensitivities import priced_names
from ..solvers.embedded import WARM_START, compile_nlp
from ..solvers.interrupts import interrupts_kept


class Optima(NamedTuple):
    """The first axis of each array is the rows. Profit is −inf where the case is empty."""

    x: Array
    profit: Array
    is_sure: Array
    """False for a row that must be solved by itself."""
    binds: Array
    """For each condition of the program."""
    shadow_prices: dict[str, Array]
    iterations: Array
    warnings: dict[int, str]
    """By row, where starts disagree."""

    @classmethod
    def empty(cls, program: CaseProgram, count: int, constraints: list[str]) -> "Optima":
        """For rows that are all, so far, surely empty. The `constraints` get shadow prices."""
        return cls(
            x=np.ones((count, len(program.column))),
            profit=np.full(count, -np.inf),
            is_sure=np.ones(count, bool),
            binds=np.zeros((count, len(program.conditions)), bool),
            shadow_prices={name: np.zeros(count) for name in priced_names(constraints)},
            iterations=np.zeros(count),
            warnings={},
        )

    def accept(self, rows: Array, table: Piece, x: Array) -> None:
        """Price points that have passed the KKT check, and ask IPOPT for a second opinion."""
        if not len(rows):
            return
        multipliers = Multipliers(table, x)
        self.x[rows] = x
        self.profit[rows] = table.linearise(x).objective
        self.binds[rows] = multipliers.binds
        for name, rates in self.shadow_prices.items():
            rates[rows] = multipliers.shadow_price(name)
        self.is_sure[rows], self.iterations[rows] = confirm(table, x, multipliers.scaled)


def confirm(table: Piece, x: Array, multipliers: Array) -> tuple[Array, Array]:
    """Start IPOPT at each point, with its multipliers and under every condition.

    Returns where it reported an optimum at that point, and its iterations.
    """
    local = table.linearise(x)
    ipopt = _ipopt(table.program)
    objective_factor = -1 / local.objective_scale[:, None]
    parameters = np.hstack([table.values, local.x_scale, local.row_scale, objective_factor])
    # The bounds are among the conditions, so x is free.
    is_equality = table.used & table.program.equality
    bounds = (-np.inf, np.inf, np.where(table.used, 0, -np.inf), np.where(is_equality, 0, np.inf))
    agrees = np.zeros(len(x), bool)
    iterations = np.zeros(len(x))
    with interrupts_kept():
        for row, start in enumerate(x / local.x_scale):
            end, *_ = ipopt(start, parameters[row], *bounds, 0, -multipliers[row])
            stats = ipopt.stats()
            has_stayed = abs(end - start).max() <= SOLVER_TOLERANCE
            agrees[row] = has_stayed and stats["return_status"] == "Solve_Succeeded"
            iterations[row] = stats["iter_count"]
    return agrees, iterations


@per_program
def _ipopt(program: CaseProgram) -> Buffered:
    every_condition = np.ones(len(program.conditions), bool)
    return compile_nlp("ipopt", symbolic_nlp(program, every_condition), WARM_START)
