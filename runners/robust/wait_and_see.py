"""The wait-and-see solutions and the expected-value problem.

A wait-and-see solution is one draw's optimum, as if its inputs were known in advance. The
expected-value problem has each input at its mean. Both are deterministic, and are solved as `solve`
does it, or many at once as `run_batch` does. They give the search its starts, and the result its
value of perfect information (EVPI) and value of the stochastic solution (VSS).

Reference: Birge and Louveaux, Introduction to Stochastic Programming.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...formulation.scenario import CHOICES, INPUTS, Scenario
from ..answers.conclusion import conclude
from ..fast.rows import solve_many
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.search import optimise
from ..run import Run
from ..studies.reading import parameters_at
from .draws import Draws
from .equivalent import DECISIONS, refuse_open_choices

_BLOCK = 500
_MOST_MATCHES = 30


class Optimum(NamedTuple):
    """What `solve` finds for one scenario."""

    status: str
    message: str
    conflict: list[str]
    policy: Array | None
    """All three DECISIONS, where the status is `optimal`."""
    profit: float
    """0 if nothing is worth making, and NaN if the scenario was not solved."""


def solve_wait_and_see(draws: Draws, run: Run) -> Iterator[tuple[list[Piece], Optimum]]:
    """Each draw's pieces, and its wait-and-see solution.

    A draw whose cost no allowed price covers sells at a loss, provided that some draw's is covered.
    """
    is_batch = len(draws.scenarios) > 1 and not run.extend
    solved: dict[int, Optimum] = {}
    highest_price = min(scenario.max_price or np.inf for scenario in draws.scenarios)
    is_any_covered = any(scenario.unit_cost <= highest_price for scenario in draws.scenarios)
    for i, scenario in enumerate(draws.scenarios):
        if is_batch and i % _BLOCK == 0:
            solved = dict(_solve_block(draws.scenarios[i : i + _BLOCK], run))
        pieces = run.models.pieces(scenario, parameters_at(draws.parameters, i))
        refuse_open_choices(pieces)
        if is_any_covered and scenario.unit_cost > highest_price:
            pieces = [piece.without({"price_covers_cost"}) for piece in pieces]
        yield pieces, solved.get(i % _BLOCK) or _solve_scenario(scenario, pieces, run)


def _solve_block(scenarios: list[Scenario], run: Run) -> Iterator[tuple[int, Optimum]]:
    """As `run_batch` does it, for the rows that have an answer and are in no doubt."""
    inputs = {
        name: np.array([getattr(s, name) for s in scenarios], float if name in INPUTS else str)
        for name in (*INPUTS, *CHOICES)
    }
    for rows, found in solve_many(inputs, second_opinion=True):
        for k, row in enumerate(rows.tolist()):
            if (status := str(found["status"])) == "optimal":
                policy = np.array([found["price"][k], found["cycle_time"][k], 0])
                yield row, Optimum(status, "", [], policy, found["profit"][k])
            elif status == "unprofitable":
                yield row, Optimum(status, str(found["message"]), [], None, 0)


def _solve_scenario(scenario: Scenario, pieces: Sequence[Piece], run: Run) -> Optimum:
    """As `solve` does it, keeping what a Solution omits: an unprofitable scenario's income."""
    outcomes = optimise(pieces, run.search_options, floor=0)
    solution = conclude(scenario, outcomes, run, with_inputs=False)
    policy, profit = None, np.nan
    for outcome in outcomes:
        if (best := outcome.best) and solution.cycle_time in best.x and solution.price in best.x:
            levels = dict(zip(outcome.piece.program.column, best.x, strict=True))
            policy, profit = np.array([levels.get(n, 0) for n in DECISIONS]), solution.profit or 0
            break
    if solution.status == "unprofitable":
        profit = max(0, *(outcome.best_feasible for outcome in outcomes))
    return Optimum(solution.status, solution.message, solution.conflict, policy, profit)


def solve_expected_value(draws: Draws, pieces: Sequence[Sequence[Piece]], run: Run) -> Optimum:
    """The scenario whose every input is the mean of the draws', and whose demand is their mean.

    A mean of exponential curves is not one, so it is matched in level and slope at the best price.
    """
    varying, first = draws.varying(), draws.scenarios[0]
    for name, column in varying.items():
        if not all(isinstance(cell, float) for cell in column):
            return Optimum("failed", f"{name} has no mean over these draws", [], None, np.nan)

    def mean(column: Sequence[float]) -> float:
        return float(np.clip(draws.probability @ column, min(column), max(column)))

    scenario = first.replace(**{name: mean(column) for name, column in varying.items()})
    parameters = {
        name: mean([_level(name, own, cell) for own, cell in zip(pieces, column, strict=True)])
        for name, column in draws.parameters.items()
    }
    if not {"market_size", "price_sensitivity"} <= varying.keys():
        return _solve_scenario(scenario, run.models.pieces(scenario, parameters), run)
    price = scenario.unit_cost + 1 / scenario.price_sensitivity
    price = float(np.clip(price, scenario.min_price or 0, scenario.max_price or np.inf))
    for _ in range(_MOST_MATCHES):
        scenario = scenario.replace(**_mean_demand_at(price, draws))
        found = _solve_scenario(scenario, run.models.pieces(scenario, parameters), run)
        if found.policy is None or abs(found.policy[0] / price - 1) < 1e-7:
            break
        price = found.policy[0]
    return found


def _mean_demand_at(price: float, draws: Draws) -> dict[str, float]:
    sizes, slopes = np.array([(s.market_size, s.price_sensitivity) for s in draws.scenarios]).T
    logs = np.log(draws.probability * sizes) - slopes * price
    shares = np.exp(logs - logs.max())
    slope = float(np.average(slopes, weights=shares))
    size = np.exp(logs.max() + slope * price) * shares.sum()
    return {
        "market_size": float(np.clip(size, sizes.min(), sizes.max())),
        "price_sensitivity": slope,
    }


def _level(name: str, pieces: Sequence[Piece], cell: float) -> float:
    """What a Param holds in one draw, whether or not the table gave it."""
    for piece in pieces:
        if name in (inputs := piece.program.inputs):
            return float(piece.values[inputs.index(name)])
    return float(np.nan_to_num(cell))
