"""How the optimal goal responds to a change, from the optimality conditions at the optimum."""

from functools import cached_property

import numpy as np

from .conditions import is_turned
from .instance import Instance
from .numeric import Array
from .referee import EXACT, nonnegative_fit


class Multipliers:
    """Lagrange multipliers at a checked optimum, with any integer variables held fixed."""

    def __init__(self, instance: Instance, x: Array) -> None:
        self.instance, self.x = instance, x
        program, local = instance.program, instance.local(x)
        self.rows = np.flatnonzero(instance.used & (program.equality | (local.slack <= EXACT)))
        own = instance.used & ~program.of_tests & ~program.of_disjuncts
        self.constraints = list(dict.fromkeys(program.names[own].tolist()))
        self.binding = list(dict.fromkeys(program.names[self.rows[own[self.rows]]].tolist()))
        self._unsigned = [
            program.names[row]
            for row in self.rows
            if program.equality[row] and is_turned(*program.conditions[row][1:3])
        ]
        self.warnings = [
            f"Python hides which side of '{name}' was on the right, so its shadow price has no "
            "sign; write it as left - right == 0"
            for name in self._unsigned
        ]
        self._units = local.goal_scale / local.row_scale[self.rows]
        self._equality = program.equality[self.rows]
        self._normals = local.jacobian[self.rows][:, ~program.integer].T
        self._multipliers, self._unique = np.zeros(len(self.rows)), not len(self.rows)
        if self._normals.size:
            both_ways = np.hstack([self._normals, -self._normals[:, self._equality]])
            found = nonnegative_fit(both_ways, -local.gradient[~program.integer])
            self._multipliers = found[: len(self.rows)]
            self._multipliers[self._equality] -= found[len(self.rows) :]
            self._unique = np.linalg.matrix_rank(self._normals, 1e-9) == len(self.rows)

    def shadow_price(self, name: str) -> float:
        """Goal gained for each unit that the named condition is loosened."""
        if name in self._unsigned:
            return np.nan
        return self._rate((self.instance.program.names == name) * 1.0)

    def derivative(self, direction: Array) -> float:
        """Goal gained for each unit that the parameters move along `direction`."""
        moved = direction != 0
        goal, *slacks = self._slopes[:, moved] @ direction[moved]
        return float(goal) + self._rate(np.array(slacks))

    @cached_property
    def _slopes(self) -> Array:
        program = self.instance.program
        flat = program.parameter_slopes(self.x, self.instance.values)[0]
        return flat.reshape(-1, len(program.params))

    def _rate(self, loosening: Array) -> float:
        """Where more conditions bind than are needed, the least multiplier is the true rate.

        It is −inf if the change leaves nothing feasible nearby.
        """
        cost = loosening[self.rows] * self._units
        if not cost.any():
            return 0.0
        if self._unique:
            return float(cost @ self._multipliers) + 0.0
        from scipy.optimize import linprog

        answer = linprog(
            cost / np.abs(cost).max(),
            A_eq=self._normals,
            b_eq=self._normals @ self._multipliers,
            bounds=[(None if equality else 0, None) for equality in self._equality],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return float(cost @ answer.x) + 0.0 if answer.success else -np.inf
