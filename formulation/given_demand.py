"""A given demand: at price_sensitivity = 0, demand is market_size and the price is no decision.

The price is max_price. Without one there is no revenue, so that profit is minus the annual cost,
and sales are valued at cost for the interest that they earn.
"""

from collections.abc import Mapping

from pyomo.core import Expr_if, Param
from pyomo.core.base.block import BlockData

from .integrals import Expr

GIVEN_PRICE = "given_price"
"""The name of the equality that holds the price."""


def has_given_demand(m: BlockData) -> bool:
    """Whether demand ignores the price. A sensitivity that is decided is never 0."""
    sensitivity = m.price_sensitivity
    return sensitivity.ctype is Param and sensitivity.value == 0


def has_revenue(m: BlockData) -> bool:
    """Whether sales bring money in. An extension's own `max_price` is no input, and sets none."""
    ours = m.extension_activity.ours if hasattr(m, "extension_activity") else m.component_map()
    return not has_given_demand(m) or "max_price" in ours


def given_price(inputs: Mapping[str, Expr]) -> Expr:
    """The price under a given demand, from the inputs in use: Params, Vars or numbers."""
    if "max_price" in inputs:
        return inputs["max_price"]
    cost = inputs["unit_cost"]
    if "min_price" not in inputs:
        return cost
    return Expr_if(inputs["min_price"] >= cost, inputs["min_price"], cost)
