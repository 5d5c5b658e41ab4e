"""The paper's Theorems 1 and 2, that profit is concave in T and in p, tested on a grid."""

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from ...formulation.cases import CASES
from ...formulation.scenario import PROCUREMENTS, Scenario
from ..files.scenarios import EXAMPLES, load_scenario
from ..nlp import LOCK
from ..pieces.landscape import survey
from ..pieces.models import Models

_POINTS = 150
_THEOREMS = {1: "cycle_time", 2: "price"}


def check_concavity() -> Iterator[dict[str, Any]]:
    """For each theorem, case and reading: the most profitable feasible policy that is convex."""
    for procurement in PROCUREMENTS:
        scenarios = [load_scenario(name).replace(procurement=procurement) for name in EXAMPLES]
        grids = [_curvatures(scenario) for scenario in scenarios]
        for theorem, decision in _THEOREMS.items():
            for case in CASES:
                tested = [grid[:, grid[0] == case] for grid in grids]
                convex = [points[:, points[3 + theorem] > 0] for points in tested]
                row = {
                    "theorem": theorem,
                    "concave_in": decision,
                    "procurement": procurement,
                    "case": case,
                }
                row["points"] = sum(points.shape[1] for points in tested)
                row["convex_points"] = sum(points.shape[1] for points in convex)
                row["holds"] = not row["convex_points"]
                for scenario, points in zip(scenarios, convex, strict=True):
                    if points.size:
                        # One clear of the line where curvature changes sign survives rounding.
                        clear = points[:, points[3 + theorem] >= points[3 + theorem].max() / 10]
                        _, price, cycle_time, profit, *second = clear[:, clear[3].argmax()].tolist()
                        row |= {"scenario": scenario.name, "price": price, "cycle_time": cycle_time}
                        row |= {"profit": profit, "second_derivative": second[theorem - 1]}
                        break
                yield row


def _curvatures(scenario: Scenario) -> Any:
    """Rows of case, p, T, profit, ∂²Π/∂T² and ∂²Π/∂p², for c ≤ p ≤ c + 5/λ and every T allowed."""
    prices = scenario.unit_cost + np.linspace(0, 5, _POINTS) / scenario.price_sensitivity
    cycles = np.geomspace(1e-3, scenario.max_cycle_time, _POINTS)
    price, cycle = (axis.ravel() for axis in np.meshgrid(prices.round(2), cycles.round(5)))
    second = np.zeros((2, len(price)))
    with LOCK:
        cases = Models().cases(scenario)
        landscape = survey(cases, price, cycle, {})
        for case in cases:
            program = case.program
            diagonal = ca.diag(ca.hessian(program.objective, program.x)[0])
            values = program.over_arrays(diagonal)(price, cycle, *case.values)
            second = np.where(landscape.case == program.case, values[::-1], second)
    return np.array([landscape.case, price, cycle, landscape.profit, *second])[
        :, np.isfinite(landscape.profit)
    ]
