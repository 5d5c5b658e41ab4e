"""A point of a piece, as the fields of a result."""

from functools import partial
from typing import Any

import numpy as np

from ...formulation.model import build_model
from ...formulation.scenario import Scenario
from ...formulation.stock import SALES
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..result import finite
from ..solution import QUANTITIES, Solution
from .models import branch_names


def describe(piece: Piece, x: Array) -> dict[str, Any]:
    """The fields that a Solution and an Evaluation share."""
    program = piece.program
    reported, levels = (
        program.report(x, piece.values),
        dict(zip(program.column, x.tolist(), strict=True)),
    )
    return {
        "case": program.case,
        "price": levels["price"],
        "cycle_time": levels["cycle_time"],
        "profit": program.values(x, piece.values)[0].item(),
        **{name: finite(reported[name] + 0.0) for name in (*QUANTITIES, "stockout_time")},
        **{name: finite(reported[name]) for name in SALES},
        "cash_flows": {name: reported[name] for name in program.flows},
        "annual_cash_flows": {name: reported[name] / reported["years"] for name in program.flows},
        **{g: {n: reported[f"{g}.{n}"] for n in names} for g, names in program.groups.items()},
        "variables": {name: levels[name] for name in program.added},
        "parameters": parameters_of(piece),
        "branches": branch_names(piece),
    }


def parameters_of(piece: Piece) -> dict[str, float]:
    program = piece.program
    given = dict(zip(program.inputs, piece.values.tolist(), strict=False))
    theirs = program.activity.declared if program.activity else ()
    return {name: given[name] for name in theirs if name in given}


def sells_nothing(piece: Piece, x: Array, profit: float) -> bool:
    """Whether an extension's income stands alone, with demand priced away."""
    program = piece.program
    if not program.activity:
        return False
    j, demand = program.column["price"], program.report(x, piece.values)["demand"]
    cheapest = np.where(np.arange(len(x)) == j, piece.lower[j], x)
    most = program.report(cheapest, piece.values)["demand"]
    return bool(demand <= 1e-5 * most and demand * x[j] <= 1e-5 * profit)


def model_at(piece: Piece, x: Array, solution: Solution) -> Any:
    """A function that gives the Pyomo model with this point on it."""
    program = piece.program
    levels = dict(zip(program.column, x.tolist(), strict=True)) | program.followers(x, piece.values)
    if not program.activity:  # the compiled model is shared, so the user gets another
        changes = {"decide": solution.decided, "refinement": refinement_of(program.model)}
        return partial(_rebuilt, solution.scenario, program.case, changes, levels)
    return partial(program.load, x, piece.values)


def refinement_of(model: Any) -> int:
    """How finely a model, if there is one, integrates its laws."""
    return int(model.rule_refinement.value) if hasattr(model, "integration_error") else 0


def _rebuilt(scenario: Scenario, case: int, changes: Any, levels: dict[str, float]) -> Any:
    model = build_model(scenario, case, **changes)
    for name, level in levels.items():
        model.find_component(name).set_value(level, skip_validation=True)
    return model
