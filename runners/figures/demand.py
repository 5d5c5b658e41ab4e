"""The figure of a fit: the sales, the curve with its band, and two other shapes of demand."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..output.prose import number
from .style import BLUE, GREEN, GREY, RED, literal, new_figure, plain_ticks

if TYPE_CHECKING:
    from ..demand.result import DemandFit

_MOST_PANELS, _MOST_POINTS = 6, 3000
_LINES = [(BLUE, "-", 2.0), (RED, "--", 1.3), (GREEN, "-.", 1.3)]


def plot_demand(fit: "DemandFit") -> Figure:
    """Sales against price, with the fitted curve and its 95% band.

    A linear and a constant-elasticity curve stand beside it, each with its typical miss. A fit
    with groups gets a panel for each of the first six; pass one of `fit.groups` for any other.
    """
    panels = list(fit.groups.values())[:_MOST_PANELS] or [fit]
    title = "Sales and fitted demand"
    if len(fit.groups) > len(panels):
        title += f": the first {len(panels)} of {len(fit.groups):,} groups"
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure, first = new_figure(title, 0.6 + 4 * rows)
    figure.set_figwidth(6.4 if columns == 1 else 11)
    first.remove()
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.spines[["top", "right"]].set_visible(False)
        if fit.groups or panel.status == "refused":
            remark = ": no scenario" * (panel.status == "refused")
            axes.set_title(literal(panel.name) + remark, loc="left", fontsize=10)
        _draw(axes, panel)
    return figure


def _draw(axes: Any, fit: "DemandFit") -> None:
    from ..demand.sales.dates import period_in_words
    from ..demand.shapes import at_planned_level, fit_shapes

    sample, curve, counts = fit._sample, fit._curve, fit._counts
    assert sample is not None
    units, label = sample.units, "Sales"
    if counts is not None and (fit.controls or len(sample.idle)):
        units, label = at_planned_level(sample, counts), "Sales, net of controls"
    if len(units) > _MOST_POINTS:
        label += " (a sample)"
    drawn = np.random.default_rng(0).permutation(len(units))[:_MOST_POINTS]
    axes.scatter(sample.price[drawn], units[drawn], 10, GREY, alpha=0.45, lw=0, label=label)
    if curve and counts is not None:
        prices = np.linspace(sample.price.min(), sample.price.max(), 100)
        for (name, shape), (colour, dashes, width) in zip(
            fit_shapes(sample, counts, prices).items(), _LINES, strict=True
        ):
            label = f"{name}: miss {shape.miss:.1%}"
            axes.plot(prices, shape.units, dashes, color=colour, lw=width, label=label)
        top = axes.get_ylim()[1]
        level, error = curve.at(prices)
        band = [np.exp(np.minimum(level + side * curve.reach * error, 99)) for side in (-1, 1)]
        label = "95% band"
        axes.fill_between(prices, *band, color=BLUE, alpha=0.18, lw=0, label=label)
        axes.set_ylim(top=top)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
        sold, fitted = (
            number(units, 0, 3) for units in (fit.units_sold_a_year, fit.units_fitted_a_year)
        )
        title = f"Units a year: {sold} sold, {fitted} by the curve"
        axes.legend(
            ncols=2,
            frameon=False,
            fontsize=8,
            title=title,
            title_fontsize=9,
            columnspacing=1,
            **place,
        )
    period = f" in {period_in_words(fit.period)}" if fit.period else ""
    axes.set(xlabel="Price (money a unit)", ylabel=f"Units sold{period}", ylim=(0, None))
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
