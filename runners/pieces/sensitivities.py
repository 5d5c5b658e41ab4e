"""What binds at the optimum, what each constraint costs, and what each input is worth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.rules import FRACTIONS, shares_of_rest
from ..nlp.multipliers import Multipliers
from ..nlp.multistart import PieceResult
from ..result import finite
from .compiled import GUARDS

_UNPRICED = {*GUARDS, *CASE_CONSTRAINTS, "price_covers_cost", "demand_within_capacity"}
_UNPRICED |= {"demand_law_not_negative", "demand_law_within_capacity"}
_OURS = ("price_ceiling", "series_limit")


def priced_names(names: list[str]) -> list[str]:
    """Of a case's conditions, the scenario's limits and whatever extensions added."""
    return [name for name in dict.fromkeys(names) if name not in _UNPRICED]


def sensitivity_fields(tied: Sequence[PieceResult], with_inputs: bool) -> dict[str, Any]:
    """The Solution's fields on binding constraints, shadow prices and sensitivities.

    An optimum on a boundary belongs to both pieces. A change then earns the better of their rates.
    """
    optima = [Multipliers(o.piece, best.x) for o in tied if (best := o.best)]
    first = optima[0]
    binding = [name for name in first.binding if not name.startswith("backlog_share.")]
    rates = {
        name: max(at.shadow_price(name) for at in optima) if name in binding else 0.0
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


def _derivative(at: Multipliers, given: dict[str, float], name: str) -> float:
    moves = {name: 1.0}
    if name in FRACTIONS:
        moves |= {other: -share for other, share in shares_of_rest(given, name).items()}
    return at.derivative(np.array([moves.get(other, 0) for other in at.piece.program.inputs]))
