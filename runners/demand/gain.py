"""What the advice for a fitted scenario gains over the price charged today."""

from math import exp, hypot
from typing import Any, NamedTuple

from ...formulation.scenario import Scenario
from ..files.fitted import note_of
from ..run import Run
from ..solution import Solution
from ..solve import solve_with

_STEP = 1e-3  # of an error's 95% size


class Gain(NamedTuple):
    """Money a year. Each price gets its own best cycle."""

    price: float
    profit: float | None
    """At today's price. None if no policy earns anything there."""
    gain: float | None = None
    interval: tuple[float, float] | None = None
    """95%, by the delta method, for the fit's errors alone."""


def gain_over_today(best: Solution, options: dict[str, Any]) -> Gain | None:
    """None unless the scenario was fitted and has advice. The options are those of `solve`."""
    scenario, note = best.scenario, note_of(best.scenario)
    if not (note and note.last_price and best.price and best.profit):
        return None
    run = Run(**{name: option for name, option in options.items() if "heuristic" not in name})

    def profit(at: Scenario, price: float) -> float | None:
        held = at.replace(min_price=price, max_price=price)
        return solve_with(held, run, with_inputs=False).profit

    if (today := profit(scenario, note.last_price)) is None:
        return Gain(note.last_price, None)
    gain, margins = best.profit - today, []
    is_as_fitted = note.estimates == [scenario.market_size, scenario.price_sensitivity]
    for of_size, of_slope in (note.errors or []) if is_as_fitted else []:
        for step in (_STEP, -_STEP):  # a limit may allow one side only
            moved = scenario.replace(
                market_size=scenario.market_size * exp(step * of_size),
                price_sensitivity=scenario.price_sensitivity + step * of_slope,
            )
            advised, kept = profit(moved, best.price), profit(moved, note.last_price)
            if advised and kept:
                margins.append((advised - kept - gain) / step)
                break
    interval = (gain - hypot(*margins), gain + hypot(*margins)) if len(margins) == 2 else None
    return Gain(note.last_price, today, gain, interval)
