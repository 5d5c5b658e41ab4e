"""The tornado chart: what a change in each input does to the optimal profit."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...formulation.inputs.errors import InputError
from ...formulation.inputs.rules import with_changed_input
from ...formulation.scenario import LIMITS, Scenario, demand_is_given, inputs_in_use
from ..files.fitted import note_of
from ..nlp.numeric import Array
from ..output import prose
from ..output.measure import measure_of
from ..run import Run
from ..solution import Solution
from ..solve import solve_with
from .style import (
    BLUE,
    GREY,
    ORANGE,
    label_for,
    label_row,
    legend_below,
    new_figure,
    plain_ticks,
    policy_of,
    with_minus_signs,
)

Effects = dict[str, Array]
"""By input, the change in profit when it is lower and when it is higher; NaN if it cannot be."""

_SHORTEST_BAR = 0.004
"""As a share of the longest. A shorter one could not be seen."""
_ROUNDING = 1e-9
"""As a share of profit. So small a change gets no bar, even if it is the largest."""
_BAR_HEIGHT = 0.36


def plot_tornado(
    solution: Solution, change: float = 0.1, *, title: bool = True, **options: Any
) -> Figure:
    """Optimal profit, solved again with each input lowered and raised in turn.

    A `price_sensitivity` that was fitted to sales turns the curve about a price that was charged,
    and so takes `market_size` with it.

    Args:
        solution: What `solve` returned.
        change: The share by which each input is lowered and raised.
        title: False leaves out the title, for a figure that gets a caption.
        **options: Those of `solve` that the solution was found with, such as `extend`.

    Returns:
        Two bars for each input, the longest on top. Inputs whose bars would be too short to see
        are named in a note.

    Raises:
        InputError: The solution has no policy, `change` is not between 0 and 1, or `solve` would
            refuse an option.

    Example:
        >>> from acc_epq import load_scenario, solve
        >>> figure = plot_tornado(solve(load_scenario("example-1")), change=0.05)
        >>> figure.axes[0].get_yticklabels()[-1].get_text()
        'price sensitivity'
    """
    size = abs(policy_of(solution).profit)
    if not 0 < change < 1:
        raise InputError(f"change = {change}: must be between 0 and 1")
    options.setdefault("decide", solution.decided)
    options["parameters"] = solution.parameters if options.get("extend") else None
    options.pop("certify", None)
    options.pop("tee", None)
    run = Run(**options)  # it keeps the compiled models from one input to the next
    measure = measure_of(solution)
    on_profit = _effects_on_profit(solution, change, run)
    effects = {name: measure.of(effect) for name, effect in on_profit.items()}

    lengths = {name: np.nan_to_num(np.abs(effect)).max() for name, effect in effects.items()}
    shortest = max(_SHORTEST_BAR * max(lengths.values()), _ROUNDING * size)
    drawn = {}
    for name in sorted(effects, key=lambda name: lengths[name]):
        if lengths[name] >= shortest or np.isnan(effects[name]).any():
            drawn[name] = effects[name]

    percent = f"{change * 100:g}%"
    heading = f"What a {percent} change in each input does to {measure.noun}"
    figure, axes = new_figure(heading if title else None, 1.9 + 0.26 * len(drawn))
    _draw_bars(axes, drawn, percent)
    _label_rows(axes, drawn, size, _pivot_of(solution.scenario))
    axes.axvline(0, color="black", linewidth=0.8)
    too_small = [name for name in effects if name not in drawn]
    axes.set_title(_note_on(too_small, shortest), fontsize=8, color=GREY, loc="left")
    axes.set(xlabel=f"Change in optimal {measure.noun} (money a year)")
    axes.set_ylim(-0.7, len(drawn) - 0.3)
    axes.locator_params(axis="x", nbins=5)
    plain_ticks(axes.xaxis)
    legend_below(figure, 2)
    return figure


def _effects_on_profit(solution: Solution, change: float, run: Run) -> Effects:
    """Of each input and Param, but for those that are 0, infinite, decided, or a slack limit."""
    scenario = solution.scenario
    profit = policy_of(solution).profit
    effects = {}
    for name, level in (inputs_in_use(scenario) | solution.parameters).items():
        can_be_changed = 0 < abs(level) < np.inf and name not in solution.decided
        is_price = name == "max_price" and demand_is_given(scenario)
        is_slack_limit = name in LIMITS and name not in solution.binding and not is_price
        if can_be_changed and not is_slack_limit:
            if_lower = _profit_with(scenario, name, level * (1 - change), run)
            if_higher = _profit_with(scenario, name, level * (1 + change), run)
            effects[name] = np.array([if_lower, if_higher]) - profit
    return effects


def _profit_with(scenario: Scenario, name: str, level: float, run: Run) -> float:
    """The optimal profit with one input or Param at another level.

    It is zero if it is better not to produce; NaN if the input is refused or nothing is feasible.
    """
    changes = with_changed_input(vars(scenario), name, level)
    if name == "price_sensitivity" and (pivot := _pivot_of(scenario)):
        turn = level - scenario.price_sensitivity
        changes["market_size"] = scenario.market_size * math.exp(turn * pivot)
    is_parameter = name in run.parameters
    changed_inputs = {} if is_parameter else changes
    changed_parameters = changes if is_parameter else {}
    try:
        changed = scenario.replace(**changed_inputs)
    except InputError:
        return np.nan
    best = solve_with(changed, run, with_inputs=False, parameters=changed_parameters)
    if best.profit is not None:
        return best.profit
    return 0.0 if best.status == "unprofitable" else np.nan


def _pivot_of(scenario: Scenario) -> float | None:
    """The price at which a fitted demand is best known. None if the demand was not fitted."""
    note = note_of(scenario)
    if not note:
        return None
    prices_seen = [price for price in (scenario.min_price, scenario.max_price) if price]
    return note.pivot or note.last_price or (float(np.mean(prices_seen)) if prices_seen else None)


def _draw_bars(axes: Axes, effects: Effects, percent: str) -> None:
    """In each row, the bar for the lower input lies above that for the higher."""
    for side, (direction, colour) in enumerate([("lower", ORANGE), ("higher", BLUE)]):
        widths = [effect[side] for effect in effects.values()]
        centres = np.arange(len(effects)) + _BAR_HEIGHT / 2 - _BAR_HEIGHT * side
        label = f"Input {percent} {direction}"
        axes.barh(centres, np.nan_to_num(widths), height=_BAR_HEIGHT, color=colour, label=label)
        for centre in centres[np.isnan(widths)]:
            axes.text(0, centre, f" {direction}: not possible", va="center", fontsize=7)


def _label_rows(axes: Axes, effects: Effects, size: float, pivot: float | None) -> None:
    """Each input's name on the left, and on the right its effects as shares of the optimum."""
    for row, effect in enumerate(effects.values()):
        shares = ["–" if np.isnan(amount) else f"{amount / size:+.2%}" for amount in effect]
        label_row(axes, row, with_minus_signs(" / ".join(shares)), fontsize=8)
    labels = {name: label_for(name) for name in effects}
    if pivot and "price_sensitivity" in labels:
        labels["price_sensitivity"] += f"\n(same sales at {pivot:.3g})"
    axes.set_yticks(range(len(effects)), labels.values(), fontsize=9)


def _note_on(too_small: list[str], shortest: float) -> str:
    if not too_small:
        return ""
    names = ", ".join(label_for(name) for name in too_small)
    note = f"Too small to draw, under {prose.number(shortest, 2, 2)} a year: {names}"
    return textwrap.fill(note, 75)
