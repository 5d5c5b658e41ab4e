"""The figure of a portfolio: how each shared limit is divided, and what more of it is worth."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...formulation.inputs.errors import InputError
from ..output.prose import number
from .line import plot_line
from .style import BLUE, GREY, PROFIT_LABEL, RED, legend_below, literal, new_figure, plain_ticks

if TYPE_CHECKING:
    from ..portfolio.result import Portfolio

_MOST_LIMITS, _MOST_BARS = 3, 10
_STEPS = (-0.5, -0.25, 0.25, 0.5, 1.0)


def plot_portfolio(
    result: "Portfolio", *, progress: Callable[[int, int], None] | None = None
) -> Figure:
    """For up to three shared limits: each product's use, and total profit against the cap.

    The portfolio is solved again at five other caps for each limit, which `progress` counts. For
    one line, the figure is instead the line over a cycle, with each product's stock beneath.
    """
    if result.profit is None:
        raise InputError(f"there is no plan to draw: the portfolio is {result.status}")
    if result.cycle_time:
        return plot_line(result)
    if not result.caps:
        raise InputError("there is nothing to draw: no limit spans two products")
    if result._profit_at is None:
        raise InputError("a copy of a portfolio cannot be drawn; solve it again")
    names = sorted(result.caps, key=lambda name: result.shadow_prices[name] == 0)[:_MOST_LIMITS]
    title = "How the shared limits are divided, and what more of them is worth"
    if len(names) < len(result.caps):
        title += f" ({len(names)} of {len(result.caps):,})"
    figure, first = new_figure(title, 0.8 + 3.2 * len(names))
    figure.set_figwidth(10)
    first.remove()
    panels = figure.subplots(len(names), 2, squeeze=False)
    for row, (name, (left, right)) in enumerate(zip(names, panels, strict=True)):
        _draw_division(left, result, name)
        cap = result.caps[name]
        unit = abs(cap) or max(map(abs, result._apart[name]))
        profits: dict[float, float | None] = {cap: result.profit}
        for done, step in enumerate(_STEPS, row * len(_STEPS) + 1):
            profits[cap + step * unit] = result._profit_at(name, cap + step * unit)
            if progress:
                progress(done, len(names) * len(_STEPS))
        _draw_worth(right, result, name, profits, unit)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        plain_ticks(axes.xaxis)
    entries = {
        a.get_label(): a for axes in panels.flat for a in axes.get_legend_handles_labels()[0]
    }
    legend_below(figure, 4, handles=list(entries.values()))
    return figure


def _draw_division(axes: Any, result: "Portfolio", name: str) -> None:
    uses = np.array([result._apart[name], result.products[f"used.{name}"]])
    order = np.argsort(-np.abs(uses).max(axis=0), kind="stable")
    own, rest = np.split(order, [_MOST_BARS - (len(order) > _MOST_BARS)])
    products = [result._names[i] for i in own]
    labels = [literal(name) + " (dropped)" * (name in result.dropped) for name in products]
    bars = uses[:, own]
    if len(rest):
        labels.append(f"{len(rest):,} others")
        bars = np.column_stack([bars, uses[:, rest].sum(axis=1)])
    places = np.arange(len(labels))
    axes.barh(places, bars[0], 0.8, color=GREY, alpha=0.3, label="With nothing shared")
    axes.barh(places, bars[1], 0.45, color=BLUE, label="In the plan")
    axes.set_yticks(places, labels)
    axes.invert_yaxis()
    axes.set_xlabel(f"Use of {literal(name)}")
    used, cap = number(result.used[name]), number(result.caps[name])
    axes.set_title(f"{used} used against a limit of {cap}", loc="left", fontsize=10)


def _draw_worth(
    axes: Any, result: "Portfolio", name: str, profits: dict[float, float | None], unit: float
) -> None:
    caps, cap, rate = sorted(profits), result.caps[name], result.shadow_prices[name]
    levels = np.array([profits[at] for at in caps], float)
    axes.plot(caps, levels, "o-", color=BLUE, ms=4, label="Best profit at each limit solved")
    axes.plot(cap, result.profit, "o", color=RED, ms=7)
    if rate is not None:
        ends = np.array([-0.25, 0.25]) * unit
        slope = -rate if name in result._floors else rate
        axes.plot(cap + ends, result.profit + slope * ends, "--", color=RED, label="Shadow price")
        more = "less" if name in result._floors else "more"
        axes.set_title(f"One unit {more} is worth {number(rate)} a year", loc="left", fontsize=10)
    axes.set(xlabel=f"Limit on {literal(name)}", ylabel=PROFIT_LABEL)
    plain_ticks(axes.yaxis)
