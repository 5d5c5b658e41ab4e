"""A point of a piece, as the fields of a result."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pyomo.core.base.block import BlockData

from ...formulation.model import build_model
from ...formulation.stock import SALES
from ..nlp.numeric import Array
from ..nlp.piece import Number, Piece
from ..result import Fields, finite
from ..solution import QUANTITIES, Solution

_NO_SALES = 1e-5
"""Demand below this share of the most that there could be, or revenue of profit, is none."""


def describe(piece: Piece, x: Array) -> Fields:
    """The fields that a Solution and an Evaluation share."""
    program = piece.program
    reported = program.report(x, piece.values)
    levels = dict(zip(program.column, x.tolist(), strict=True))
    objective, _ = program.values(x, piece.values)
    profit = objective.item()
    fields: Fields = {
        "case": program.case,
        "price": levels["price"],
        "cycle_time": levels["cycle_time"],
        "profit": profit,
        "annual_cost": reported["revenue"] / reported["years"] - profit,
        "cash_flows": {name: reported[name] for name in program.flows},
        "annual_cash_flows": {name: reported[name] / reported["years"] for name in program.flows},
        "variables": {name: levels[name] for name in program.added},
        "parameters": parameters_of(piece),
        "branches": branch_names(piece),
    }
    for name in (*QUANTITIES, "stockout_time", *SALES):
        fields[name] = finite(reported[name] + 0.0)  # never −0.0
    for group, names in program.groups.items():
        fields[group] = {name: reported[f"{group}.{name}"] for name in names}
    return fields


def parameters_of(piece: Piece) -> dict[str, float]:
    """The values that a piece gives to the extensions' Params."""
    program = piece.program
    given = dict(zip(program.inputs, piece.values.tolist(), strict=False))
    declared = program.activity.declared if program.activity else ()
    return {name: given[name] for name in declared if name in given}


def branch_names(piece: Piece) -> list[str]:
    """The options that a piece takes, but for the choice of a series, which is ours."""
    series_limit = piece.program.model.component("series_limit")
    names = []
    for number, option in sorted(piece.choice.items()):
        switch = piece.program.switches[number]
        chooses_a_series = switch.is_test and switch.source[1] is series_limit
        if not chooses_a_series:
            names.append(switch.names[option])
    return list(dict.fromkeys(names))


def is_revenue_negligible(revenue: Number, profit: Number) -> Number:
    """Whether a profit comes from something other than sales."""
    return revenue <= _NO_SALES * profit


def sells_nothing(piece: Piece, x: Array, profit: float) -> bool:
    """Whether an extension's income stands alone, with demand priced away."""
    program = piece.program
    if not program.activity or program.has_given_demand:
        return False
    price = program.column["price"]
    at_lowest_price = np.array(x)
    at_lowest_price[price] = piece.lower[price]
    demand = program.report(x, piece.values)["demand"]
    most_demand = program.report(at_lowest_price, piece.values)["demand"]
    is_priced_away = demand <= _NO_SALES * most_demand
    return bool(is_priced_away and is_revenue_negligible(demand * x[price], profit))


def model_at(piece: Piece, x: Array, solution: Solution) -> Callable[[], BlockData]:
    """A function that gives the Pyomo model with this point on it."""
    program = piece.program
    if program.activity:
        return partial(program.load, x, piece.values)
    # A model without extensions is shared by every run, so the user gets another.
    build = partial(
        build_model,
        solution.scenario,
        program.case,
        decide=solution.decided,
        refinement=refinement_of(program.model),
    )
    levels = dict(zip(program.column, x.tolist(), strict=True))
    return partial(_built_at, build, levels | program.defined_values(x, piece.values))


def refinement_of(model: BlockData | None) -> int:
    """How finely a model, if there is one, integrates its laws."""
    if model is None or not hasattr(model, "integration_error"):
        return 0
    return int(model.rule_refinement.value)


def _built_at(build: Callable[[], BlockData], levels: dict[str, float]) -> BlockData:
    model = build()
    for name, level in levels.items():
        model.find_component(name).set_value(level, skip_validation=True)
    return model
