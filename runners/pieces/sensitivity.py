"""What binds at the optimum, what each constraint costs, and what each input is worth."""

from typing import Any

import numpy as np

from ...formulation.equations import CASE_CONSTRAINTS
from ...formulation.rules import FRACTIONS, shares_of_rest
from ..nlp.multipliers import Pricing
from ..solution import finite
from .compiled import GUARDS, CaseInstance

_UNPRICED = {*GUARDS, *CASE_CONSTRAINTS, "price_covers_cost", "demand_within_capacity"}


def priced_names(names: list[str]) -> list[str]:
    """Of a case's conditions, the scenario's limits and whatever extensions added."""
    return [name for name in dict.fromkeys(names) if name not in _UNPRICED]


def price_optimum(tied: list[Pricing], profit: float, with_inputs: bool) -> dict[str, Any]:
    """The Solution's fields on binding constraints, shadow prices and sensitivities.

    An optimum on a boundary belongs to both cases. A change then earns the better of their rates.
    """
    instance = tied[0].instance
    assert isinstance(instance, CaseInstance)
    names = instance.program.names.tolist()
    shadow_prices = {
        name: finite(max(pricing.shadow_price(name) for pricing in tied))
        for name in priced_names(names)
    }
    for guard in GUARDS:  # an extension may have moved one of these bounds onto the optimum
        if guard in tied[0].binding:
            shadow_prices[guard] = finite(tied[0].shadow_price(guard))
    fields: dict[str, Any] = {"binding": tied[0].binding, "shadow_prices": shadow_prices}
    if with_inputs:
        given = dict(zip(instance.program.inputs, instance.values.tolist(), strict=False))
        slopes = {
            name: max(_derivative(pricing, given, name) for pricing in tied) for name in given
        }
        fields["sensitivities"] = {name: finite(slope) for name, slope in slopes.items()}
        fields["elasticities"] = {
            name: finite(slope * given[name] / profit + 0.0) for name, slope in slopes.items()
        }
    return fields


def _derivative(pricing: Pricing, given: dict[str, float], name: str) -> float:
    moves = {name: 1.0}
    if name in FRACTIONS:
        moves |= {other: -share for other, share in shares_of_rest(given, name).items()}
    direction = np.zeros(len(pricing.instance.values))
    direction[: len(given)] = [moves.get(other, 0) for other in given]
    return pricing.derivative(direction)
