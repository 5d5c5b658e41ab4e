"""What binds at the optimum, what each constraint costs, and what each input is worth."""

from collections.abc import Sequence

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.given_demand import GIVEN_PRICE
from ...formulation.inputs.rules import FRACTIONS, shares_of_rest
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.multipliers import Multipliers
from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..nlp.piece import Number, Piece
from ..result import Fields, finite
from .compiled import BACKLOG_BOUNDS, GUARDS

_UNPRICED = {
    *GUARDS,
    *CASE_CONSTRAINTS,
    GIVEN_PRICE,
    "price_covers_cost",
    "demand_within_capacity",
    "demand_law_not_negative",
    "demand_law_within_capacity",
    "backlog_law_is_a_share",
}
"""The model's own conditions, which no user can loosen."""
_NO_INPUTS = ("price_ceiling", "series_limit")
"""Params of ours that only steer the search."""
_GAP_AT_A_STEP = 1e-7
"""Relative, and a little more than a branch leaves."""


def priced_names(names: list[str]) -> list[str]:
    """Of a case's conditions, the scenario's limits and whatever extensions added."""
    return [name for name in dict.fromkeys(names) if name not in _UNPRICED]


def sensitivity_fields(
    tied: Sequence[PieceResult], with_inputs: bool, pieces: Sequence[Piece] = ()
) -> Fields:
    """The Solution's fields on binding constraints, shadow prices and sensitivities.

    An optimum on a boundary belongs to both pieces. A change then earns the better of their rates.
    `pieces` are all that there are, tied or not.
    """
    optima = [Multipliers(outcome.piece, outcome.best.x) for outcome in tied if outcome.best]
    first = optima[0]
    sides = optima + _across_steps(first, pieces)
    binding = [name for name in first.binding if name not in (*BACKLOG_BOUNDS, GIVEN_PRICE)]
    rates = {
        name: max(side.shadow_price(name) for side in sides) if name in binding else 0.0
        for name in priced_names(first.constraints)
    }
    # An extension may have moved one of our own bounds onto the optimum.
    rates |= {guard: first.shadow_price(guard) for guard in GUARDS if guard in binding}
    fields: Fields = {
        "binding": binding,
        "shadow_prices": {name: finite(rate) for name, rate in rates.items()},
        "warnings": first.warnings,
    }
    return fields | _fields_on_inputs(optima) if with_inputs else fields


def elasticity(slope: float, level: float, profit: float) -> float | None:
    """The per cent of its size by which profit rises for one per cent of an input."""
    return finite(slope * level / abs(profit) + 0.0) if profit else None  # never −0.0


def _fields_on_inputs(optima: list[Multipliers]) -> Fields:
    """The derivatives of profit by the inputs, and its curvature."""
    first = optima[0]
    program = first.piece.program
    declared = program.activity.declared if program.activity else {}
    given = {}
    for name, level in zip(program.inputs, first.piece.values.tolist(), strict=False):
        is_within_a_block_of_ours = "." in name and name not in declared
        is_input = name not in _NO_INPUTS and not is_within_a_block_of_ours
        if is_input and np.isfinite(level):
            given[name] = level
    if program.has_given_demand:
        del given["price_sensitivity"]  # at any other value the price is a decision
    profit = program.values(first.x, first.piece.values)[0].item()
    slopes = {name: max(_derivative(at, given, name) for at in optima) for name in given}
    return {
        "reduced_hessian_eigenvalues": [finite(one) for one in first.reduced_hessian_eigenvalues()],
        "sensitivities": {name: finite(slopes[name]) for name in given},
        "elasticities": {name: elasticity(slopes[name], given[name], profit) for name in given},
    }


def _across_steps(optimum: Multipliers, pieces: Sequence[Piece]) -> list[Multipliers]:
    """At the same point, the branches beyond a step at which profit does not jump.

    Such a branch stops just short of the step, so it may be empty until a constraint is loosened.
    """
    own = optimum.piece
    x = optimum.x
    is_at_a_step = (optimum.binds & own.program.of_tests).any()
    if not is_at_a_step:
        return []
    profit = own.linearise(x).objective
    alike = [piece for piece in pieces if piece.program.column == own.program.column]
    return [Multipliers(piece, x) for piece in alike if is_level_across_a_step(piece, x, profit)]


def is_level_across_a_step(piece: Piece, x: Array, profit: Number) -> Number:
    """Whether a piece holds a point, but for the gap at a step, and earns the same there."""
    there = piece.linearise(x)
    allowed = np.where(piece.program.of_tests, _GAP_AT_A_STEP, KKT_TOLERANCE)
    is_feasible = (piece.violations(there.slack) <= allowed).all(axis=-1)
    is_level = abs(there.objective - profit) <= KKT_TOLERANCE * abs(profit)
    return is_feasible & is_level & there.is_smooth


def _derivative(at: Multipliers, given: dict[str, float], name: str) -> float:
    """Of optimal profit by one input. If it is a fraction, the other two make up the rest."""
    moves = {name: 1.0}
    if name in FRACTIONS:
        moves |= {other: -share for other, share in shares_of_rest(given, name).items()}
    return at.derivative(np.array([moves.get(other, 0) for other in at.piece.program.inputs]))
