"""The paper's algorithm, as printed.

1. In each case, raise the price from the unit cost in steps of ε, with the best cycle time at each
   price, until profit no longer rises. The case's own inequalities are ignored on the way.
2. Drop each case whose last point breaks a constraint or makes a loss.
3. Take the best of the rest.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..formulation.cases import CASE_CONSTRAINTS
from ..formulation.scenario import Scenario, beyond_the_paper, demand_is_given
from .nlp.kkt import SOLVER_TOLERANCE, violated_constraints
from .nlp.numeric import Array
from .nlp.piece import Piece
from .pieces.description import describe, model_at
from .run import Run
from .solution import NO_POLICY, HeuristicResult, Solution

MOST_STEPS = 100_000
_GOLDEN = (5**0.5 - 1) / 2
_CYCLE_GRID = 32
_GOLDEN_SECTIONS = 32
"""They narrow two steps of that grid to about 2e-7 of their width."""
_FIRST_BLOCK = 1024
_LARGEST_BLOCK = 4096
"""Prices that are tried at once. The default step reaches the peak in about a thousand."""
_DIFFERENCE = 1e-6
"""The relative change in price by which the slope of demand is found."""


def set_beside(solution: Solution, pieces: Sequence[Piece], run: Run) -> Solution:
    """Set the heuristic's answer beside the solution, or in its place if it is the solver."""
    began = time.perf_counter()
    cases = cases_of(pieces)
    found = run_heuristic(solution.scenario, cases, run.heuristic_step)
    if found.profit is not None and solution.profit is not None:
        found = replace(found, gap=solution.profit - found.profit)
    if run.engine.name != "heuristic" or solution.profit is None:
        return solution.with_fields(heuristic=found)

    kept = ("scenario", "cases", "certificate", "solver", "solver_version")
    no_policy = Solution(
        **NO_POLICY,
        **{name: getattr(solution, name) for name in kept},
        status="failed",
        message=f"the heuristic found no policy: {found.message}",
        heuristic=found,
        iterations=found.steps,
        solve_time=time.perf_counter() - began,
    )
    if not found.case or found.gap is None:
        return no_policy
    case = cases[found.case - 1]
    x = np.array([found.price, found.cycle_time])
    return replace(
        no_policy,
        **describe(case, x),
        status="optimal" if found.gap <= SOLVER_TOLERANCE * solution.profit else "failed",
        message=f"the heuristic's policy earns {found.gap:.6g} a year less than the optimum",
    ).with_model(model_at(case, x, no_policy))


def cases_of(pieces: Sequence[Piece]) -> list[Piece]:
    """One piece for each case, with any steps as they are written."""
    return list({piece.program.case: piece.as_written() for piece in pieces}.values())


def run_heuristic(scenario: Scenario, cases: list[Piece], step: float | None) -> HeuristicResult:
    """Walk up the price in each case, drop the cases whose point is invalid, keep the best.

    The default step is a thousandth of the price rise that cuts demand by the factor e: 0.001/λ.
    """
    if reason := why_not_applicable(scenario, cases):
        return HeuristicResult(step=step or 0, message=reason)
    relaxed = [case.without(CASE_CONSTRAINTS) for case in cases]
    start, price_unit = _first_price(relaxed[0])
    step = step or float(f"{price_unit / 1000:.3g}")
    if start is None or relaxed[0].bounds_cross:
        return HeuristicResult(step=step, message="no price is allowed")

    valid = []
    dropped = []
    outside_their_case = 0
    steps = 0
    for case, without_inequalities in zip(cases, relaxed, strict=True):
        number = case.program.case
        x, profit, taken = _walk(without_inequalities, start, step)
        steps += taken
        if taken >= MOST_STEPS:
            message = f"it was stopped after {MOST_STEPS:,} steps in case {number}; raise the step"
            return HeuristicResult(step=step, steps=steps, message=message)
        if broken := violated_constraints(case, x):
            dropped.append(f"case {number} breaks {broken[0]}")
            outside_their_case += broken[0] in CASE_CONSTRAINTS
        elif profit <= 0:
            dropped.append(f"case {number} makes a loss")
        else:
            price, cycle_time = x.tolist()
            valid.append((profit, number, price, cycle_time))
    result = HeuristicResult(step=step, steps=steps, message="; ".join(dropped))
    if not valid:
        return replace(result, outside_cases=outside_their_case == len(cases))
    profit, number, price, cycle_time = max(valid)
    return replace(result, case=number, price=price, cycle_time=cycle_time, profit=profit)


def why_not_applicable(scenario: Scenario, cases: list[Piece]) -> str:
    """Why the heuristic is not meant for a model; empty if it is."""
    if demand_is_given(scenario):
        return "it searches for a price, and a given demand leaves none to choose"
    if wider := beyond_the_paper(scenario):
        return f"it applies to the paper's model only, which has no {wider[0]}"
    model = cases[0].program.model
    if any(hasattr(model, law) for law in ("demand_law", "holding_law", "price_law")):
        return "it applies to the paper's model only, which has no laws of age"
    if any(len(case.program.variables) > 2 or case.choice for case in cases):
        return "it decides only the price and cycle time"
    return ""


def _first_price(relaxed: Piece) -> tuple[float | None, float]:
    """p = c, or the price at which D = P if that is higher; and D/|D′| there.

    The price is None if no allowed price keeps demand within capacity.
    """
    price, highest = relaxed.lower[0], relaxed.upper[0]

    def reported(name: str, at_price: float) -> float:
        policy = np.array([at_price, relaxed.upper[1]])
        return relaxed.program.report(policy, relaxed.values)[name]

    capacity = reported("production_rate", price)
    is_possible = price <= highest and reported("demand", highest) <= capacity
    if is_possible and reported("demand", price) > capacity:
        from scipy.optimize import brentq

        def excess(at_price: float) -> float:
            return reported("demand", at_price) - capacity

        price = brentq(excess, price, highest, xtol=1e-300, maxiter=500)
    demand = reported("demand", price)
    fall = demand - reported("demand", price * (1 + _DIFFERENCE))
    price_unit = demand * price * _DIFFERENCE / fall if fall > 0 else price
    return float(price) if is_possible else None, price_unit


def _walk(relaxed: Piece, start: float, step: float) -> tuple[Array, float, int]:
    """Steps 1.2 to 1.5: the first price at which profit does not rise, one past the peak.

    Returns the policy there, its profit, and the number of steps.
    """

    def profit_at(prices: Array, cycles: Array) -> Array:
        (profits,) = relaxed.program.objectives(prices, cycles, *relaxed.values)
        return np.nan_to_num(profits, nan=-np.inf)

    taken = 0
    block = _FIRST_BLOCK
    while True:
        prices = np.minimum(start + step * np.arange(taken, taken + block + 1), relaxed.upper[0])
        cycles, profits = _best_cycles(profit_at, prices, relaxed.lower[1], relaxed.upper[1])
        stops = (profits[1:] <= profits[:-1]) | (prices[1:] == prices[:-1])
        if stops.any() or taken + block >= MOST_STEPS:
            last = int(stops.argmax()) + 1 if stops.any() else block
            return np.array([prices[last], cycles[last]]), float(profits[last]), taken + last
        taken += block
        block = min(2 * block, _LARGEST_BLOCK)


def _best_cycles(
    profit_at: Callable[[Array, Array], Array], prices: Array, shortest: float, longest: float
) -> tuple[Array, Array]:
    """The best T at each price, and its profit: the best of a grid, refined by golden section."""
    grid = np.geomspace(shortest, longest, _CYCLE_GRID)
    best = profit_at(prices[:, None], grid).argmax(axis=1)
    # The best cycle so far lies between these two ends, and closer to the one called near.
    far = grid[np.maximum(best - 1, 0)]
    near = grid[np.minimum(best + 1, len(grid) - 1)]
    cycles = far + _GOLDEN * (near - far)
    profits = profit_at(prices, cycles)
    for _ in range(_GOLDEN_SECTIONS):
        trials = near + _GOLDEN * (far - near)
        trial_profits = profit_at(prices, trials)
        wins = trial_profits > profits
        far, near = np.where(wins, far, near), np.where(wins, cycles, trials)
        cycles = np.where(wins, trials, cycles)
        profits = np.where(wins, trial_profits, profits)
    on_grid = profit_at(prices, grid[best])
    return np.where(on_grid >= profits, grid[best], cycles), np.maximum(on_grid, profits)
