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
from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.search import optimise
from ..run import Run
from ..solution import Solution
from ..studies.reading import parameters_at
from .draws import Draws
from .equivalent import DECISIONS, PRICE, refuse_open_choices

_DRAWS_AT_ONCE = 500
_MOST_DEMAND_MATCHES = 30
_PRICE_TOLERANCE = 1e-7
"""Relative. The mean demand is matched once the best price moves by less than this."""


class Optimum(NamedTuple):
    """What `solve` finds for one scenario."""

    status: str
    message: str = ""
    conflict: Sequence[str] = ()
    policy: Array | None = None
    """All three DECISIONS, where the status is `optimal`."""
    profit: float = np.nan
    """0 if nothing is worth making, and NaN if the scenario was not solved."""


def solve_wait_and_see(draws: Draws, run: Run) -> Iterator[tuple[list[Piece], Optimum]]:
    """Each draw's pieces, and its wait-and-see solution.

    A draw whose cost no allowed price covers sells at a loss, provided that some draw's is covered.
    """
    scenarios = draws.scenarios
    can_solve_in_blocks = len(scenarios) > 1 and not run.extend
    highest_price = min(scenario.max_price or np.inf for scenario in scenarios)
    is_any_cost_covered = any(scenario.unit_cost <= highest_price for scenario in scenarios)
    for first in range(0, len(scenarios), _DRAWS_AT_ONCE):
        block = scenarios[first : first + _DRAWS_AT_ONCE]
        solved = _solve_block(block) if can_solve_in_blocks else {}
        for row, scenario in enumerate(block):
            pieces = run.models.pieces(scenario, parameters_at(draws.parameters, first + row))
            refuse_open_choices(pieces)
            if is_any_cost_covered and scenario.unit_cost > highest_price:
                pieces = [piece.without({"price_covers_cost"}) for piece in pieces]
            yield pieces, solved.get(row) or _solve_scenario(scenario, pieces, run)


def _solve_block(scenarios: list[Scenario]) -> dict[int, Optimum]:
    """Optima by row, as `run_batch` finds them. A row in doubt, or infeasible, is left out."""
    inputs = {}
    for name in (*INPUTS, *CHOICES):
        column = [getattr(scenario, name) for scenario in scenarios]
        inputs[name] = np.array(column, float if name in INPUTS else str)
    solved = {}
    for rows, found in solve_many(inputs, second_opinion=True):
        status = str(found["status"])
        for k, row in enumerate(rows.tolist()):
            if status == "optimal":
                policy = np.array([found["price"][k], found["cycle_time"][k], 0])
                solved[row] = Optimum(status, policy=policy, profit=found["profit"][k])
            elif status == "unprofitable":
                solved[row] = Optimum(status, str(found["message"]), profit=0)
    return solved


def _solve_scenario(scenario: Scenario, pieces: Sequence[Piece], run: Run) -> Optimum:
    """The optimum as `solve` finds it, with what that omits: an unprofitable scenario's income."""
    outcomes = optimise(pieces, run.search_options, pieces[0].program.floor)
    solution = conclude(scenario, outcomes, run, with_inputs=False)
    policy = _policy_of(solution, outcomes)
    if solution.status == "unprofitable":
        profit = max(0, *(outcome.best_feasible for outcome in outcomes))
    elif policy is None:
        profit = np.nan
    else:
        profit = solution.profit or 0
    return Optimum(solution.status, solution.message, solution.conflict, policy, profit)


def _policy_of(solution: Solution, outcomes: Sequence[PieceResult]) -> Array | None:
    """A Solution has no backlog share, so this finds the optimum with its price and cycle time."""
    for outcome in outcomes:
        best = outcome.best
        is_the_solution = best and solution.cycle_time in best.x and solution.price in best.x
        if is_the_solution:
            levels = dict(zip(outcome.piece.program.column, outcome.optimum.x, strict=True))
            return np.array([levels.get(name, 0) for name in DECISIONS])
    return None


def solve_expected_value(draws: Draws, pieces: Sequence[Sequence[Piece]], run: Run) -> Optimum:
    """The optimum when every input is the mean of the draws', and demand is their mean.

    A mean of exponential curves is not one, so it is matched in level and slope at the best price.
    That price depends on the match, so the two are found by fixed-point iteration.
    """
    means = {}
    for name, column in draws.varying().items():
        numbers = [cell for cell in column if isinstance(cell, float)]
        if len(numbers) < len(column):
            return Optimum("failed", f"{name} has no mean over these draws")
        means[name] = _mean(numbers, draws.probability)
    scenario = draws.scenarios[0].replace(**means)
    parameters = _mean_parameters(draws, pieces)

    def optimum_of(scenario: Scenario) -> Optimum:
        return _solve_scenario(scenario, run.models.pieces(scenario, parameters), run)

    if "market_size" not in means or "price_sensitivity" not in means:
        return optimum_of(scenario)
    price = scenario.unit_cost + 1 / scenario.price_sensitivity  # the best, but for other costs
    price = float(np.clip(price, scenario.min_price or 0, scenario.max_price or np.inf))
    for _ in range(_MOST_DEMAND_MATCHES):
        scenario = scenario.replace(**_mean_demand_at(price, draws))
        optimum = optimum_of(scenario)
        if optimum.policy is None or abs(optimum.policy[PRICE] / price - 1) < _PRICE_TOLERANCE:
            break
        price = optimum.policy[PRICE]
    return optimum


def _mean(column: Sequence[float], probability: Array) -> float:
    """The expectation of a value for each draw, which rounding may not take beyond their range."""
    return float(np.clip(probability @ column, min(column), max(column)))


def _mean_parameters(draws: Draws, pieces: Sequence[Sequence[Piece]]) -> dict[str, float]:
    """The expectation of each extension's Param that has a column in the table."""
    means = {}
    for name, column in draws.parameters.items():
        values = [_param_value(name, own, cell) for own, cell in zip(pieces, column, strict=True)]
        means[name] = _mean(values, draws.probability)
    return means


def _param_value(name: str, pieces: Sequence[Piece], cell: float) -> float:
    """What a Param holds in one draw's pieces, whether or not the table's cell gave it."""
    for piece in pieces:
        inputs = piece.program.inputs
        if name in inputs:
            return float(piece.values[inputs.index(name)])
    return float(np.nan_to_num(cell))


def _mean_demand_at(price: float, draws: Draws) -> dict[str, float]:
    """The a and λ for which a·exp(−λp) has the level and the slope of mean demand at a price."""
    curves = [(scenario.market_size, scenario.price_sensitivity) for scenario in draws.scenarios]
    sizes, sensitivities = np.array(curves).T
    # Each draw's part of mean demand is taken relative to the largest, so that not all underflow.
    log_parts = np.log(draws.probability * sizes) - sensitivities * price
    parts = np.exp(log_parts - log_parts.max())
    sensitivity = float(np.average(sensitivities, weights=parts))
    size = np.exp(log_parts.max() + sensitivity * price) * parts.sum()
    return {
        "market_size": float(np.clip(size, sizes.min(), sizes.max())),
        "price_sensitivity": sensitivity,
    }
