"""The figure of a portfolio: how each shared limit is divided, and what more of it is worth."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...formulation.inputs.errors import InputError
from ..output.measure import measure_of_rows
from ..output.prose import number
from ..run import Progress
from .line import plot_line
from .style import BLUE, GREY, RED, label_for, legend_below, literal, new_figure, plain_ticks

if TYPE_CHECKING:
    from ..portfolio.result import Portfolio

_MOST_LIMITS = 3
_MOST_BARS = 10
_CAP_CHANGES = (-0.5, -0.25, 0.25, 0.5, 1.0)
"""The other caps that are solved differ from the stated one by these shares of its size."""
_TANGENT_ENDS = np.array([-0.25, 0.25])
"""Of the line that shows the shadow price, in the same terms."""


def plot_portfolio(
    result: "Portfolio", *, progress: Progress | None = None, title: bool = True
) -> Figure:
    """For up to three shared limits: each product's use, and total profit against the cap.

    The portfolio is solved again at five other caps for each limit. For one line, the figure is
    instead the line over a cycle, with each product's stock beneath.

    Args:
        result: What `solve_portfolio` returned.
        progress: Called with the count of other caps solved, and the count of them all.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        The figure, with two panels for each limit. Those with a shadow price of 0 come last.

    Raises:
        InputError: There is no plan, or no limit spans two products, or the result is a copy,
            such as a pickled one, which cannot be solved again.

    Example:
        >>> from acc_epq.runners import load_scenario, solve_portfolio
        >>> milk = load_scenario("example-1").replace(procurement="lot")
        >>> products = {"milk": milk, "cheese": milk.replace(order_cost=60)}
        >>> figure = plot_portfolio(solve_portfolio(products, share={"peak_stock": 100}))
        >>> [axes.get_xlabel() for axes in figure.axes]
        ['Use of peak stock', 'Limit on peak stock']
    """
    if result.profit is None:
        raise InputError(f"there is no plan to draw: the portfolio is {result.status}")
    if result.cycle_time:
        return plot_line(result, title)
    if not result.caps:
        raise InputError("there is nothing to draw: no limit spans two products")
    if result._profit_at is None:
        raise InputError("a copy of a portfolio cannot be drawn; solve it again")

    priced_first = sorted(result.caps, key=lambda name: result.shadow_prices[name] == 0)
    names = priced_first[:_MOST_LIMITS]
    heading = "How the shared limits are divided, and what more of them is worth"
    if len(names) < len(result.caps):
        heading += f" ({len(names)} of {len(result.caps):,})"
    figure, default_axes = new_figure(heading if title else None, 0.8 + 3.2 * len(names))
    figure.set_figwidth(10)
    default_axes.remove()
    panels = figure.subplots(len(names), 2, squeeze=False)
    solved = 0
    for name, (left, right) in zip(names, panels, strict=True):
        _draw_division(left, result, name)
        profit_by_cap: dict[float, float | None] = {result.caps[name]: result.profit}
        for change in _CAP_CHANGES:
            cap = result.caps[name] + change * _cap_size(result, name)
            profit_by_cap[cap] = result._profit_at(name, cap)
            solved += 1
            if progress:
                progress(solved, len(names) * len(_CAP_CHANGES))
        _draw_worth(right, result, name, profit_by_cap)
    _finish(figure, list(panels.flat))
    return figure


def _cap_size(result: "Portfolio", name: str) -> float:
    """The size of a cap or, if it is 0, that of the largest use with nothing shared."""
    return abs(result.caps[name]) or max(abs(use) for use in result._apart[name])


def _draw_division(axes: Axes, result: "Portfolio", name: str) -> None:
    """Bars for each product's use of a limit, the largest first. The smallest may share one."""
    uses = np.array([result._apart[name], result.products[f"used.{name}"]])
    largest_first = np.argsort(-np.abs(uses).max(axis=0), kind="stable")
    own_bars = _MOST_BARS if len(largest_first) <= _MOST_BARS else _MOST_BARS - 1
    named, others = np.split(largest_first, [own_bars])
    labels = []
    for i in named:
        product = result._names[i]
        label = literal(product)
        labels.append(f"{label} (dropped)" if product in result.dropped else label)
    bars = uses[:, named]
    if len(others):
        labels.append(f"{len(others):,} others")
        bars = np.column_stack([bars, uses[:, others].sum(axis=1)])

    apart, in_plan = bars
    places = np.arange(len(labels))
    axes.barh(places, apart, height=0.8, color=GREY, alpha=0.3, label="With nothing shared")
    axes.barh(places, in_plan, height=0.45, color=BLUE, label="In the plan")
    axes.set_yticks(places, labels)
    axes.invert_yaxis()
    axes.set_xlabel(f"Use of {label_for(name)}")
    title = f"{number(result.used[name])} used against a limit of {number(result.caps[name])}"
    axes.set_title(title, loc="left", fontsize=10)


def _draw_worth(
    axes: Axes, result: "Portfolio", name: str, profit_by_cap: dict[float, float | None]
) -> None:
    """Total profit against one cap, with the shadow price as its tangent at the stated cap."""
    assert result.profit is not None
    caps = sorted(profit_by_cap)
    profits = np.array([profit_by_cap[cap] for cap in caps], float)  # None becomes a gap
    measure = measure_of_rows(result.products)
    label = f"Best {measure.noun} at each limit solved"
    axes.plot(caps, measure.of(profits), "o-", color=BLUE, ms=4, label=label)
    stated = result.caps[name]
    axes.plot(stated, measure.of(result.profit), "o", color=RED, ms=7)
    shadow_price = result.shadow_prices[name]
    if shadow_price is not None:
        is_floor = name in result._floors
        slope = -shadow_price if is_floor else shadow_price
        changes = _TANGENT_ENDS * _cap_size(result, name)
        tangent = measure.of(result.profit + slope * changes)
        axes.plot(stated + changes, tangent, "--", color=RED, label="Shadow price")
        looser = "less" if is_floor else "more"
        title = f"One unit {looser} is worth {number(shadow_price)} a year"
        axes.set_title(title, loc="left", fontsize=10)
    axes.set(xlabel=f"Limit on {label_for(name)}", ylabel=measure.axis_label)
    plain_ticks(axes.yaxis)


def _finish(figure: Figure, panels: list[Axes]) -> None:
    """Style the panels alike, and give them one legend with each label once."""
    handle_by_label: dict[str, Artist] = {}
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        plain_ticks(axes.xaxis)
        handles, labels = axes.get_legend_handles_labels()
        handle_by_label.update(zip(labels, handles, strict=True))
    legend_below(figure, 4, handles=list(handle_by_label.values()))
