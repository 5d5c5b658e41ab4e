"""The paper's algorithm, as printed."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..formulation.cases import CASE_CONSTRAINTS
from ..formulation.scenario import Scenario, beyond_the_paper
from .nlp.kkt import SOLVER_TOLERANCE, violated_constraints
from .nlp.numeric import Array
from .nlp.piece import Piece
from .pieces.description import describe, model_at
from .run import Run
from .solution import NO_POLICY, HeuristicResult, Solution

MOST_STEPS = 100_000
_GOLDEN = (5**0.5 - 1) / 2


def set_beside(solution: Solution, pieces: Sequence[Piece], run: Run) -> Solution:
    """Set the heuristic's answer beside the solution, or in its place if it is the solver."""
    began, cases = time.perf_counter(), cases_of(pieces)
    found = run_heuristic(solution.scenario, cases, run.heuristic_step)
    if found.profit is not None and solution.profit is not None:
        found = replace(found, gap=solution.profit - found.profit)
    if run.engine.name != "heuristic" or solution.profit is None:
        return solution.with_fields(heuristic=found)
    kept = ("scenario", "cases", "certificate", "solver", "solver_version")
    own = Solution(
        **NO_POLICY,
        **{name: getattr(solution, name) for name in kept},
        status="failed",
        message=f"the heuristic found no policy: {found.message}",
        heuristic=found,
        iterations=found.steps,
        solve_time=time.perf_counter() - began,
    )
    if not found.case or found.gap is None:
        return own
    case, x = cases[found.case - 1], np.array([found.price, found.cycle_time])
    return replace(
        own,
        **describe(case, x),
        status="optimal" if found.gap <= SOLVER_TOLERANCE * solution.profit else "failed",
        message=f"the heuristic's policy earns {found.gap:.6g} a year less than the optimum",
    ).with_model(model_at(case, x, own))


def cases_of(pieces: Sequence[Piece]) -> list[Piece]:
    """One piece for each case, with any steps as they are written."""
    return list({piece.program.case: piece.as_written() for piece in pieces}.values())


def run_heuristic(scenario: Scenario, cases: list[Piece], step: float | None) -> HeuristicResult:
    """Walk up the price in each case, drop the cases whose point is invalid, keep the best.

    The default step is a thousandth of the price rise that cuts demand by the factor e: 0.001/λ.
    """
    if wider := beyond_the_paper(scenario):
        message = f"it applies to the paper's model only, which has no {wider[0]}"
        return HeuristicResult(step=step or 0, message=message)
    if any(hasattr(cases[0].program.model, f"{law}_law") for law in ("demand", "holding", "price")):
        message = "it applies to the paper's model only, which has no laws of age"
        return HeuristicResult(step=step or 0, message=message)
    if any(len(case.program.variables) > 2 or case.choice for case in cases):
        return HeuristicResult(step=step or 0, message="it decides only the price and cycle time")
    free = [case.without(CASE_CONSTRAINTS) for case in cases]
    start, price_unit = _start(cases[0], free[0])
    step = step or float(f"{price_unit / 1000:.3g}")
    if start is None or free[0].bounds_cross:
        return HeuristicResult(step=step, message="no price is allowed")
    found: list[tuple[Any, ...]] = []
    dropped, steps, outside = [], 0, 0
    for case, relaxed in zip(cases, free, strict=True):
        number = case.program.case
        x, profit, taken = _walk(relaxed, start, step)
        steps += taken
        if taken >= MOST_STEPS:
            message = f"it was stopped after {MOST_STEPS:,} steps in case {number}; raise the step"
            return HeuristicResult(step=step, steps=steps, message=message)
        if broken := violated_constraints(case, x):
            dropped.append(f"case {number} breaks {broken[0]}")
            outside += broken[0] in CASE_CONSTRAINTS
        elif profit <= 0:
            dropped.append(f"case {number} makes a loss")
        else:
            found.append((profit, number, *x.tolist()))
    result = HeuristicResult(step=step, steps=steps, message="; ".join(dropped))
    if not found:
        return replace(result, outside_cases=outside == len(cases))
    profit, number, price, cycle_time = max(found)
    return replace(result, case=number, price=price, cycle_time=cycle_time, profit=profit)


def _start(case: Piece, relaxed: Piece) -> tuple[float | None, float]:
    """p = c, or the price at which D = P if that is higher; and D/|D′| there."""
    low, high = relaxed.lower[0], relaxed.upper[0]

    def at(price: float) -> dict[str, float]:
        return case.program.report(np.array([price, relaxed.upper[1]]), case.values)

    def demand(price: float) -> float:
        return at(price)["demand"]

    capacity = at(low)["production_rate"]
    possible = low <= high and demand(high) <= capacity
    if possible and demand(low) > capacity:
        from scipy.optimize import brentq

        low = brentq(lambda price: demand(price) - capacity, low, high, xtol=1e-300, maxiter=500)
    fall = demand(low) - demand(low * (1 + 1e-6))
    return (float(low) if possible else None), (
        demand(low) * low * 1e-6 / fall if fall > 0 else low
    )


def _walk(relaxed: Piece, start: float, step: float) -> tuple[Array, float, int]:
    """Steps 1.2 to 1.5: the first price at which profit does not rise, one past the peak."""

    def profit_at(prices: Array, cycles: Array) -> Array:
        return np.nan_to_num(
            relaxed.program.objectives(prices, cycles, *relaxed.values)[0], nan=-np.inf
        )

    first, block = 0, 1024
    while True:
        prices = np.minimum(start + step * np.arange(first, first + block + 1), relaxed.upper[0])
        cycles, profits = _best_cycles(profit_at, prices, relaxed.lower[1], relaxed.upper[1])
        stopped = (profits[1:] <= profits[:-1]) | (prices[1:] == prices[:-1])
        if stopped.any() or first + block >= MOST_STEPS:
            last = int(stopped.argmax()) + 1 if stopped.any() else block
            return np.array([prices[last], cycles[last]]), float(profits[last]), first + last
        first, block = first + block, min(2 * block, 4096)


def _best_cycles(
    profit_at: Callable[[Array, Array], Array], prices: Array, shortest: float, longest: float
) -> tuple[Array, Array]:
    """The best T at each price: the best of a grid, refined by golden section."""
    grid = np.geomspace(shortest, longest, 32)
    best = profit_at(prices[:, None], grid).argmax(axis=1)
    far, near = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    cycles = far + _GOLDEN * (near - far)
    profits = profit_at(prices, cycles)
    for _ in range(32):
        other = near + _GOLDEN * (far - near)
        other_profits = profit_at(prices, other)
        wins = other_profits > profits
        far, near = np.where(wins, far, near), np.where(wins, cycles, other)
        cycles, profits = np.where(wins, other, cycles), np.where(wins, other_profits, profits)
    on_grid = profit_at(prices, grid[best])
    return np.where(on_grid >= profits, grid[best], cycles), np.maximum(on_grid, profits)
