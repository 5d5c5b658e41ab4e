"""Scenarios solved by themselves: each draw, and the mean of the draws."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...formulation.scenario import CHOICES, INPUTS, Scenario
from ..conclusion import conclude
from ..fast.rows import solve_many
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.search import optimise
from ..run import Run
from ..studies.reading import parameters_at
from .draws import Draws
from .ensemble import DECISIONS, refuse_open_choices

_BLOCK = 500


class Apart(NamedTuple):
    """What `solve` finds for one scenario."""

    status: str
    message: str
    conflict: list[str]
    policy: Array | None
    """All three DECISIONS, where the status is `optimal`."""
    profit: float
    """0 if nothing is worth making, and NaN if the scenario was not solved."""


def solve_each(draws: Draws, run: Run) -> Iterator[tuple[list[Piece], Apart]]:
    """Each draw's pieces, and what it would come to if it were known."""
    is_batch = len(draws.scenarios) > 1 and not run.extend
    solved: dict[int, Apart] = {}
    highest_price = min(scenario.max_price or np.inf for scenario in draws.scenarios)
    is_any_covered = any(scenario.unit_cost <= highest_price for scenario in draws.scenarios)
    for i, scenario in enumerate(draws.scenarios):
        if is_batch and i % _BLOCK == 0:
            solved = dict(_solve_together(draws.scenarios[i : i + _BLOCK], run))
        pieces = run.models.pieces(scenario, parameters_at(draws.parameters, i))
        refuse_open_choices(pieces)
        alone = solved.get(i % _BLOCK)
        if is_any_covered and scenario.unit_cost > highest_price:
            # No allowed price covers this draw's cost, so it sells at a loss.
            pieces = [piece.without({"price_covers_cost"}) for piece in pieces]
        yield pieces, alone or _solve_alone(scenario, pieces, run)


def _solve_together(scenarios: list[Scenario], run: Run) -> Iterator[tuple[int, Apart]]:
    """As `run_batch` does it, for the rows that have an answer and are in no doubt."""
    inputs = {
        name: np.array([getattr(s, name) for s in scenarios], float if name in INPUTS else str)
        for name in (*INPUTS, *CHOICES)
    }
    for rows, found in solve_many(inputs, run.search_options):
        for k, row in enumerate(rows.tolist()):
            if (status := str(found["status"])) == "optimal":
                policy = np.array([found["price"][k], found["cycle_time"][k], 0])
                yield row, Apart(status, "", [], policy, found["profit"][k])
            elif status == "unprofitable":
                yield row, Apart(status, str(found["message"]), [], None, 0)


def _solve_alone(scenario: Scenario, pieces: Sequence[Piece], run: Run) -> Apart:
    """As `solve` does it."""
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
    return Apart(solution.status, solution.message, solution.conflict, policy, profit)


def solve_average(draws: Draws, pieces: Sequence[Sequence[Piece]], run: Run) -> Apart:
    """The scenario whose every input is the mean of the draws'."""
    varying, first = draws.varying(), draws.scenarios[0]
    for name, column in varying.items():
        if not all(isinstance(cell, float) for cell in column):
            return Apart("failed", f"{name} has no mean over these draws", [], None, np.nan)

    def mean(column: Sequence[float]) -> float:
        return float(np.clip(draws.probability @ column, min(column), max(column)))

    scenario = first.replace(**{name: mean(column) for name, column in varying.items()})
    parameters = {
        name: mean([_level(name, own, cell) for own, cell in zip(pieces, column, strict=True)])
        for name, column in draws.parameters.items()
    }
    return _solve_alone(scenario, run.models.pieces(scenario, parameters), run)


def _level(name: str, pieces: Sequence[Piece], cell: float) -> float:
    """What a Param holds in one draw, whether or not the table gave it."""
    for piece in pieces:
        if name in (inputs := piece.program.inputs):
            return float(piece.values[inputs.index(name)])
    return float(np.nan_to_num(cell))
