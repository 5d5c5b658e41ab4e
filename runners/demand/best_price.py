"""A fit's scenario, and whether its best price is one that the sales can vouch for.

Throughout, `low` and `high` are the ends of the range of prices seen.
"""

from ...formulation.scenario import Scenario
from ..output import prose
from ..solve import solve
from .diagnostics import Warnings
from .result import DemandFit


def scenario_of(fit: DemandFit, base: Scenario, low: float, high: float) -> Scenario | None:
    """The base with the fitted demand, at the prices seen that it allows. None if there is none."""
    min_price = max(low, base.min_price or 0)
    max_price = min(high, base.max_price or high)
    if min_price > max_price:
        return None
    fitted = {
        "name": fit.name,
        "market_size": fit.market_size,
        "price_sensitivity": fit.price_sensitivity,
        "min_price": min_price,
        "max_price": max_price,
    }
    return Scenario(**(base.model_dump() | fitted))


def check_best_price(
    scenario: Scenario | None, sensitivity: float, low: float, high: float
) -> Warnings:
    """A best price that is an extrapolation, and a scenario with no optimum at the prices seen.

    Without a scenario, all that is known is that the best price is near unit cost + 1/λ.
    """
    outside = f"outside the prices seen ({low:g} to {high:g}), where the curve is a guess"
    if scenario is None:
        markup = 1 / sensitivity
        if markup > high:
            return {"outside": f"the best price, near unit cost + {markup:.4g}, is {outside}"}
        return {}

    warnings = {}
    unlimited = solve(scenario.replace(min_price=None, max_price=None))
    best_price = unlimited.price if unlimited.status == "optimal" else None
    if best_price and not low <= best_price <= high:
        warnings["outside"] = (
            f"the best price, {prose.price(best_price)}, is {outside}; the scenario allows only "
            "prices within them"
        )
    min_price = scenario.min_price or 0
    max_price = scenario.max_price or high
    is_allowed = best_price and min_price <= best_price <= max_price
    if not is_allowed:
        limited = solve(scenario)
        if limited.status != "optimal":
            warnings["no advice"] = (
                f"at the prices seen the scenario is {limited.status}: {limited.message}"
            )
    return warnings
