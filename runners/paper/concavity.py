"""The paper's Theorems 1 and 2, that profit is concave in T and in p, tested on a grid.

1. For each example, work out the exact second derivatives of profit on a grid of policies.
2. A theorem holds in a case if its derivative is positive at no feasible policy of that case.
3. Where it does not hold, give a counterexample.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np
import pandas as pd

from ...formulation.cases import CASES
from ...formulation.scenario import PROCUREMENTS, Scenario
from ..files.scenarios import EXAMPLES, load_scenario
from ..nlp import LOCK
from ..pieces.landscape import survey
from ..pieces.models import Models
from ..result import Fields

_THEOREMS = {1: "cycle_time", 2: "price"}
"""The decision in which each theorem says that profit is concave."""
_LEVELS = 150
"""Of price, and of cycle time."""
_PRICE_RANGE = 5
"""Prices run from c to c plus this over λ."""
_SHORTEST_CYCLE = 1e-3
_CURVATURE_RANGE = 10
"""A counterexample's second derivative is within this factor of the greatest. It is then clear of
the line where curvature changes sign, and survives the rounding of its policy."""


def check_concavity() -> Iterator[Fields]:
    """For each procurement reading, theorem and case: whether it holds, or a counterexample."""
    for procurement in PROCUREMENTS:
        scenarios = [load_scenario(name).replace(procurement=procurement) for name in EXAMPLES]
        grids = {scenario.name: _curvatures(scenario) for scenario in scenarios}
        for theorem, decision in _THEOREMS.items():
            for case in CASES:
                yield {
                    "theorem": theorem,
                    "concave_in": decision,
                    "procurement": procurement,
                    "case": case,
                    **_findings(grids, case, curvature=f"curvature_in_{decision}"),
                }


def _findings(grids: dict[str, pd.DataFrame], case: int, curvature: str) -> Fields:
    """How many points of a case are tested and how many are convex, over the examples' grids.

    `curvature` names a column. The counterexample is from the first example that has one.
    """
    points = 0
    convex_points = 0
    counterexample: Fields = {}
    for name, grid in grids.items():
        tested = grid[grid["case"] == case]
        convex = tested[tested[curvature] > 0]
        points += len(tested)
        convex_points += len(convex)
        if len(convex) and not counterexample:
            counterexample = {"scenario": name, **_counterexample(convex, curvature)}
    return {
        "points": points,
        "convex_points": convex_points,
        "holds": convex_points == 0,
        **counterexample,
    }


def _counterexample(convex: pd.DataFrame, curvature: str) -> dict[str, float]:
    """The most profitable of the policies at which profit is clearly convex."""
    clearly_convex = convex[convex[curvature] >= convex[curvature].max() / _CURVATURE_RANGE]
    best = clearly_convex.loc[clearly_convex["profit"].idxmax()]
    return {
        "price": best["price"],
        "cycle_time": best["cycle_time"],
        "profit": best["profit"],
        "second_derivative": best[curvature],
    }


def _curvatures(scenario: Scenario) -> pd.DataFrame:
    """A row for each feasible policy of a grid, with its case, profit, ∂²Π/∂p² and ∂²Π/∂T²."""
    prices = scenario.unit_cost + np.linspace(0, _PRICE_RANGE, _LEVELS) / scenario.price_sensitivity
    cycles = np.geomspace(_SHORTEST_CYCLE, scenario.max_cycle_time, _LEVELS)
    price, cycle_time = (axis.ravel() for axis in np.meshgrid(prices.round(2), cycles.round(5)))
    curvatures = np.zeros((2, len(price)))
    with LOCK:
        cases = Models().cases(scenario)
        landscape = survey(cases, price, cycle_time, {})
        for case in cases:
            program = case.program
            hessian, _ = ca.hessian(program.objective, program.x)
            diagonal = program.over_arrays(ca.diag(hessian))(price, cycle_time, *case.values)
            curvatures = np.where(landscape.case == program.case, diagonal, curvatures)
    in_price, in_cycle_time = curvatures
    grid = pd.DataFrame(
        {
            "case": landscape.case,
            "price": price,
            "cycle_time": cycle_time,
            "profit": landscape.profit,
            "curvature_in_price": in_price,
            "curvature_in_cycle_time": in_cycle_time,
        }
    )
    return grid[np.isfinite(landscape.profit)]
