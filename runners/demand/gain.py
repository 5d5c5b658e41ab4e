"""What the advice for a fitted scenario gains over the price charged today.

Its 95% interval is by the delta method. The fit leaves two independent errors of its estimates,
each at its 95% size. A finite difference gives what each does to the gain, and the two effects add
in quadrature.
"""

from math import exp, hypot
from typing import NamedTuple

from ...formulation.scenario import Scenario, demand_is_given
from ..files.fitted import FitNote, note_of
from ..run import Run, SolveOptions
from ..solution import Solution
from ..solve import solve_with

_STEP = 1e-3
"""Of a finite difference, as a share of an error's 95% size."""


class Gain(NamedTuple):
    """Money a year. Each price gets its own best cycle."""

    price: float
    """Today's: the last in the sales."""
    profit: float | None
    """At today's price. None if no policy earns anything there."""
    gain: float | None = None
    interval: tuple[float, float] | None = None
    """95%, for the fit's errors alone."""


class _Comparison(NamedTuple):
    """Two prices, and how the best cycle for each is found."""

    advised_price: float
    todays_price: float
    run: Run

    def profit(self, scenario: Scenario, price: float) -> float | None:
        """The most that can be earned at one price. None if there is no optimum."""
        at_price = scenario.replace(min_price=price, max_price=price)
        return solve_with(at_price, self.run, with_inputs=False).profit

    def gain(self, scenario: Scenario) -> float | None:
        """What the advised price earns beyond today's. None unless both earn something."""
        advised = self.profit(scenario, self.advised_price)
        today = self.profit(scenario, self.todays_price)
        return advised - today if advised and today else None


def gain_over_today(best: Solution, options: SolveOptions) -> Gain | None:
    """The gain of a solution, found with these options. None unless it is advice from a fit."""
    scenario = best.scenario
    note = note_of(scenario)
    if not note or not note.last_price:
        return None
    if not best.price or not best.profit or demand_is_given(scenario):
        return None
    run = Run(**{name: option for name, option in options.items() if "heuristic" not in name})
    comparison = _Comparison(best.price, note.last_price, run)

    profit_today = comparison.profit(scenario, note.last_price)
    if profit_today is None:
        return Gain(note.last_price, profit=None)
    gain = best.profit - profit_today
    return Gain(note.last_price, profit_today, gain, _interval(comparison, scenario, note, gain))


def _interval(
    comparison: _Comparison, scenario: Scenario, note: FitNote, gain: float
) -> tuple[float, float] | None:
    """None if the estimates were edited after the fit, or an error's effect cannot be found."""
    is_as_fitted = note.estimates == [scenario.market_size, scenario.price_sensitivity]
    if not is_as_fitted or not note.errors:
        return None
    first, second = (_effect_on_gain(comparison, scenario, error, gain) for error in note.errors)
    if first is None or second is None:
        return None
    margin = hypot(first, second)
    return gain - margin, gain + margin


def _effect_on_gain(
    comparison: _Comparison, scenario: Scenario, error: list[float], gain: float
) -> float | None:
    """The change in the gain, to first order, from an error in the estimates."""
    log_size_error, sensitivity_error = error
    for step in (_STEP, -_STEP):  # a limit may allow one side only
        perturbed = scenario.replace(
            market_size=scenario.market_size * exp(step * log_size_error),
            price_sensitivity=scenario.price_sensitivity + step * sensitivity_error,
        )
        perturbed_gain = comparison.gain(perturbed)
        if perturbed_gain is not None:
            return (perturbed_gain - gain) / step
    return None
