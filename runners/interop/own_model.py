"""Solving a Pyomo model of the user's own, such as several products in Blocks."""

from collections.abc import Mapping
from typing import Any

from pyomo.core.base.block import BlockData

from ...formulation.extensions.mistakes import refuse_absent_input
from ...formulation.inputs.errors import InputError
from ...formulation.scenario import DECLARED
from ..nlp.compiler.program import Program
from ..nlp.conflict import explain_conflict, find_conflict
from ..nlp.multipliers import Multipliers
from ..nlp.piece import Piece
from ..nlp.search import best_of, optimise
from ..result import finite
from ..run import Run
from ..solution import ModelResult
from ..solvers.calling import engine_in_use
from ..solvers.registry import OWN


def solve_model(
    model: BlockData,
    *,
    solver: Any = "ipopt",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> ModelResult:
    """Solve any small Pyomo NLP with the same starts and checks as `solve`.

    The variables receive their values only if the status is `optimal`. A shadow price is the
    improvement of the objective, whichever its sense.
    """
    run = Run(solver, solver_options, time_limit, starts=starts, seed=seed)
    if run.engine.name in OWN:
        raise InputError(f"the solver {run.engine.name} works only on scenarios")
    for block in model.block_data_objects():
        if {"case", "base_profit"} <= vars(block).keys():  # `build_model` made it
            for name in DECLARED.keys() & vars(block).keys():
                refuse_absent_input(block, name, getattr(block, name))
    with engine_in_use():
        program = Program(model)
        values = program.current_values()
        pieces = [Piece(program, values, choice) for choice in program.branches]
        outcomes = optimise(pieces, run.search_options)
        for outcome in outcomes:
            if outcome.status == "failed":
                return ModelResult(status="failed", message=outcome.message)
        optima = [Multipliers(o.piece, o.best.x) for o in best_of(outcomes) if o.best]
        if not optima:
            bounds = [name for name in program.names.tolist() if name.endswith((".lb", ".ub"))]
            conflict = find_conflict(pieces, bounds, run.search_options)
            message = explain_conflict(conflict)
            return ModelResult(status="infeasible", message=message, conflict=conflict)
        first = optima[0]
        rates = {name: max(at.shadow_price(name) for at in optima) for name in first.constraints}
        program.load(first.x, first.piece.values)
        return ModelResult(
            status="optimal",
            objective=program.sense * first.piece.linearise(first.x).objective,
            shadow_prices={name: finite(rate) for name, rate in rates.items()},
            warnings=[*first.warnings, *filter(None, (o.disagreement() for o in outcomes))],
        )
