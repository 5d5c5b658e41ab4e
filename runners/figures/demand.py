"""The figure of a fit: the sales, the curve with its band, and two other shapes of demand.

The package `demand` is imported only once a fit is drawn, so that other figures do not wait for it.
"""

from math import ceil
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import BLUE, GREEN, GREY, RED, literal, new_figure, plain_ticks

if TYPE_CHECKING:
    from ..demand.regression import Curve
    from ..demand.result import DemandFit
    from ..demand.sample import Sample

_MOST_PANELS = 6
_MOST_POINTS = 3000
_PRICES_ON_A_CURVE = 100
_HIGHEST_LOG_DEMAND = 99
"""The band is cut off here, far above any sales, so that a very wide one does not overflow."""


class _LineStyle(NamedTuple):
    colour: str
    dashes: str
    width: float


_LINE_STYLES = {
    "Exponential": _LineStyle(BLUE, "-", 2.0),
    "Linear": _LineStyle(RED, "--", 1.3),
    "Constant elasticity": _LineStyle(GREEN, "-.", 1.3),
}


def plot_demand(fit: "DemandFit", *, title: bool = True) -> Figure:
    """Sales against price, with the fitted curve and its 95% band.

    A linear and a constant-elasticity curve stand beside it, each with its typical miss.

    Args:
        fit: A result of `fit_demand`. One with groups gets a panel for each of the first six; pass
            one of `fit.groups` for any other.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A Matplotlib figure. The sales of a fit that was refused are drawn without a curve.

    Example:
        >>> import pandas as pd
        >>> from acc_epq.runners import fit_demand
        >>> sales = pd.DataFrame({"price": [8, 10, 12, 9, 11], "sold": [201, 135, 90, 166, 111]})
        >>> figure = plot_demand(fit_demand(sales, price="price", units="sold", period="1 week"))
        >>> figure.axes[0].get_ylabel()
        'Units sold in 1 week'
    """
    panels = list(fit.groups.values())[:_MOST_PANELS] or [fit]
    heading = "Sales and fitted demand"
    if len(fit.groups) > len(panels):
        heading += f": the first {len(panels)} of {len(fit.groups):,} groups"
    columns = min(len(panels), 2)
    rows = ceil(len(panels) / columns)
    figure, single_axes = new_figure(heading if title else None, 0.6 + 4 * rows)
    figure.set_figwidth(6.4 if columns == 1 else 11)
    single_axes.remove()

    for place, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, place)
        axes.spines[["top", "right"]].set_visible(False)
        if panel.status == "refused":
            axes.set_title(f"{literal(panel.name)}: no scenario", loc="left", fontsize=10)
        elif fit.groups:
            axes.set_title(literal(panel.name), loc="left", fontsize=10)
        _draw_panel(axes, panel)
    return figure


def _draw_panel(axes: Axes, fit: "DemandFit") -> None:
    from ..demand.sales.dates import period_in_words

    sample = fit._sample
    assert sample is not None
    level_weights = fit._counts
    _draw_sales(axes, sample, level_weights)
    if fit._curve and level_weights is not None:
        prices = np.linspace(sample.price.min(), sample.price.max(), _PRICES_ON_A_CURVE)
        _draw_shapes(axes, sample, level_weights, prices)
        _draw_band(axes, fit._curve, prices)
        _draw_legend(axes, fit)
    units = f"Units sold in {period_in_words(fit.period)}" if fit.period else "Units sold"
    axes.set(xlabel="Price (money a unit)", ylabel=units, ylim=(0, None))
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)


def _draw_sales(axes: Axes, sample: "Sample", level_weights: np.ndarray | None) -> None:
    """A point for each row, or for a fixed sample of many. A refused fit has no level weights."""
    from ..demand.shapes import units_net_of_controls

    rows_differ_from_curve = bool(sample.history.controls) or len(sample.idle) > 0
    if level_weights is not None and rows_differ_from_curve:
        units = units_net_of_controls(sample, level_weights)
        label = "Sales, net of controls"
    else:
        units = sample.units
        label = "Sales"
    if len(units) > _MOST_POINTS:
        label += " (a sample)"
    drawn = np.random.default_rng(0).permutation(len(units))[:_MOST_POINTS]
    axes.scatter(sample.price[drawn], units[drawn], s=10, c=GREY, alpha=0.45, lw=0, label=label)


def _draw_shapes(
    axes: Axes, sample: "Sample", level_weights: np.ndarray, prices: np.ndarray
) -> None:
    from ..demand.shapes import fit_shapes

    for name, shape in fit_shapes(sample, level_weights, prices).items():
        style = _LINE_STYLES[name]
        label = f"{name}: miss {shape.relative_error:.1%}"
        axes.plot(
            prices, shape.units, style.dashes, color=style.colour, lw=style.width, label=label
        )


def _draw_band(axes: Axes, curve: "Curve", prices: np.ndarray) -> None:
    """The 95% confidence band. It does not stretch the axis, however wide it is."""
    _, top = axes.get_ylim()
    log_demand = curve.log_demand(prices)
    margin = curve.critical_value * curve.log_demand_se(prices)
    lower = np.exp(np.minimum(log_demand - margin, _HIGHEST_LOG_DEMAND))
    upper = np.exp(np.minimum(log_demand + margin, _HIGHEST_LOG_DEMAND))
    axes.fill_between(prices, lower, upper, color=BLUE, alpha=0.18, lw=0, label="95% band")
    axes.set_ylim(top=top)


def _draw_legend(axes: Axes, fit: "DemandFit") -> None:
    from ..demand.level import units_in_words

    sold = units_in_words(fit.units_sold_a_year)
    fitted = units_in_words(fit.units_fitted_a_year)
    axes.legend(
        title=f"Units a year: {sold} sold, {fitted} by the curve",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=2,
        columnspacing=1,
        frameon=False,
        fontsize=8,
        title_fontsize=9,
    )
