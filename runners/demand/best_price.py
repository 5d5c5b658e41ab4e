"""A fit's scenario, and whether its best price is one that the sales can vouch for."""

from ...formulation.scenario import Scenario
from ..output import prose
from ..solve import solve
from .diagnostics import Doubts
from .result import FITTED, DemandFit


def scenario_of(fit: DemandFit, base: Scenario, low: float, high: float) -> Scenario | None:
    """The base with the fitted demand, within both ranges of price. None if they do not meet."""
    low, high = max(low, base.min_price or 0), min(high, base.max_price or high)
    values = zip(FITTED, (fit.market_size, fit.price_sensitivity, low, high), strict=True)
    inputs = base.model_dump() | {"name": fit.name, **dict(values)}
    return Scenario(**inputs) if low <= high else None


def of_the_best_price(
    scenario: Scenario | None, sensitivity: float, low: float, high: float
) -> Doubts:
    """Without a scenario, all that is known is that the best price is near cost + 1/λ."""
    seen = f"outside the prices seen ({low:g} to {high:g}), where the curve is a guess"
    if scenario is None:
        if 1 / sensitivity > high:
            yield "outside", f"the best price, near unit cost + {1 / sensitivity:.4g}, is {seen}"
        return
    free = solve(scenario.replace(min_price=None, max_price=None), heuristic=False)
    best = free.price if free.status == "optimal" else None
    if best and not low <= best <= high:
        kept = "the scenario allows only prices within them"
        yield "outside", f"the best price, {prose.price(best)}, is {seen}; {kept}"
    if not best or not (scenario.min_price or 0) <= best <= (scenario.max_price or high):
        held = solve(scenario, heuristic=False)
        if held.status != "optimal":
            yield "no advice", f"at the prices seen the scenario is {held.status}: {held.message}"
