"""What binds at the optimum, what each constraint costs, and what each input is worth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.inputs.rules import FRACTIONS, shares_of_rest
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.multipliers import Multipliers
from ..nlp.multistart import PieceResult
from ..nlp.piece import Piece
from ..result import finite
from .compiled import GUARDS

_UNPRICED = {*GUARDS, *CASE_CONSTRAINTS, "price_covers_cost", "demand_within_capacity"}
_UNPRICED |= {"demand_law_not_negative", "demand_law_within_capacity"}
_OURS = ("price_ceiling", "series_limit")
_GAP_AT_A_STEP = 1e-7  # relative, and a little more than a branch leaves


def priced_names(names: list[str]) -> list[str]:
    """Of a case's conditions, the scenario's limits and whatever extensions added."""
    return [name for name in dict.fromkeys(names) if name not in _UNPRICED]


def sensitivity_fields(
    tied: Sequence[PieceResult], with_inputs: bool, pieces: Sequence[Piece] = ()
) -> dict[str, Any]:
    """The Solution's fields on binding constraints, shadow prices and sensitivities.

    An optimum on a boundary belongs to both pieces. A change then earns the better of their rates.
    `pieces` are all that there are, tied or not.
    """
    optima = [Multipliers(o.piece, best.x) for o in tied if (best := o.best)]
    first = optima[0]
    sides = optima + _across_steps(first, pieces)
    binding = [name for name in first.binding if not name.startswith("backlog_share.")]
    rates = {
        name: max(at.shadow_price(name) for at in sides) if name in binding else 0.0
        for name in priced_names(first.constraints)
    }
    # An extension may have moved one of our own bounds onto the optimum.
    rates |= {guard: first.shadow_price(guard) for guard in GUARDS if guard in binding}
    fields: dict[str, Any] = {
        "binding": binding,
        "shadow_prices": {name: finite(rate) for name, rate in rates.items()},
        "warnings": first.warnings,
    }
    if with_inputs:
        fields["reduced_hessian_eigenvalues"] = [*map(finite, first.reduced_hessian_eigenvalues())]
        program, values = first.piece.program, first.piece.values
        theirs = program.activity.declared if program.activity else {}
        given = {
            name: level
            for name, level in zip(program.inputs, values.tolist(), strict=False)
            if name not in _OURS and (name in theirs or "." not in name) and np.isfinite(level)
        }
        profit = program.values(first.x, values)[0].item()
        slopes = {name: max(_derivative(at, given, name) for at in optima) for name in given}
        fields["sensitivities"] = {name: finite(slope) for name, slope in slopes.items()}
        fields["elasticities"] = {n: finite(s * given[n] / profit + 0.0) for n, s in slopes.items()}
    return fields


def _across_steps(optimum: Multipliers, pieces: Sequence[Piece]) -> list[Multipliers]:
    """At the same point, the branches beyond a step at which profit does not jump.

    Such a branch stops just short of the step, so it may be empty until a constraint is loosened.
    """
    own, x = optimum.piece, optimum.x
    if not (optimum.binds & own.program.of_tests).any():
        return []
    profit, found = own.linearise(x).objective, []
    for piece in (piece for piece in pieces if piece.program.column == own.program.column):
        there = piece.linearise(x)
        allowed = np.where(piece.program.of_tests, _GAP_AT_A_STEP, KKT_TOLERANCE)
        is_level = abs(there.objective - profit) <= KKT_TOLERANCE * abs(profit)
        is_smooth = np.isfinite(there.gradient.sum() + there.jacobian.sum())
        if is_level and is_smooth and (piece.violations(there.slack) <= allowed).all():
            found.append(Multipliers(piece, x))
    return found


def _derivative(at: Multipliers, given: dict[str, float], name: str) -> float:
    moves = {name: 1.0}
    if name in FRACTIONS:
        moves |= {other: -share for other, share in shares_of_rest(given, name).items()}
    return at.derivative(np.array([moves.get(other, 0) for other in at.piece.program.inputs]))
