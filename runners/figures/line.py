"""The figure of one production line: its runs over a cycle, and each product's stock beneath."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...formulation.laws.statement import LAWS
from ...formulation.scenario import Scenario
from ..output.prose import days
from .cycle import stock_curve
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    literal,
    new_figure,
    plain_ticks,
    time_unit,
)

if TYPE_CHECKING:
    from ..portfolio.result import Portfolio

_COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK)
_MOST_STOCKS = 8


class _MadeProduct(NamedTuple):
    """A product that is made, and how it is drawn."""

    name: object
    scenario: Scenario
    changeover_time: float
    policy: SimpleNamespace
    """Its row of results, with the columns as attributes."""
    colour: str


def plot_line(result: "Portfolio", title: bool) -> Figure:
    """Every run and changeover, and the stock of the first eight products that are made."""
    cycle = result.cycle_time or 0
    units_a_year, unit = time_unit(cycle)
    made = _made_products(result)
    with_stock = made[:_MOST_STOCKS]
    heading = f"The line over one cycle of {days(cycle)}"
    if len(made) > _MOST_STOCKS:
        heading += f", and the stock of {_MOST_STOCKS} of {len(made):,} products"
    figure, default_axes = new_figure(heading if title else None, 1.9 + 1.1 * len(with_stock))
    figure.set_figwidth(8)
    default_axes.remove()
    heights = [0.55] + [1] * len(with_stock)
    line, *stocks = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    for product in made:
        _draw_run(line, product, units_a_year)
    for axes, product in zip(stocks, with_stock, strict=True):
        _draw_stock(axes, product, units_a_year)
    line.set(yticks=[], xlim=(0, cycle * units_a_year), ylim=(-0.5, 0.5), ylabel="Line")
    line.set_title("Runs in colour; changeovers hatched; idle time blank", loc="left", fontsize=9)
    stocks[-1].set_xlabel(f"Time in the cycle ({unit})")
    return figure


def _made_products(result: "Portfolio") -> list[_MadeProduct]:
    made: list[_MadeProduct] = []
    for i, row in enumerate(result.products.to_dict("records")):
        if row["status"] == "dropped":
            continue
        row.setdefault("stockout_time", 0)  # the table may lack this column
        product = _MadeProduct(
            name=result._names[i],
            scenario=result._scenarios[i],
            changeover_time=result._changeovers[i],
            policy=SimpleNamespace(**row),
            colour=_COLOURS[len(made) % len(_COLOURS)],
        )
        made.append(product)
    return made


def _draw_run(axes: Axes, product: _MadeProduct, units_a_year: float) -> None:
    """A hatched bar for a product's changeover, and then a coloured one for its run."""
    policy = product.policy
    axes.barh(
        0,
        width=product.changeover_time * units_a_year,
        height=1,
        left=(policy.run_start - product.changeover_time) * units_a_year,
        color=GREY,
        hatch="////",
        edgecolor="white",
        linewidth=0,
    )
    axes.barh(
        0,
        width=policy.production_time * units_a_year,
        height=1,
        left=policy.run_start * units_a_year,
        color=product.colour,
    )


def _draw_stock(axes: Axes, product: _MadeProduct, units_a_year: float) -> None:
    """A product's stock. Its own cycle starts with its run, so those on both sides are drawn."""
    policy = product.policy
    inputs = SimpleNamespace(**vars(product.scenario), **dict.fromkeys(LAWS))
    own_times, own_stock = stock_curve(policy, inputs)
    turns = [own_times + policy.run_start + turn * policy.cycle_time for turn in (-1, 0, 1)]
    times = np.concatenate(turns) * units_a_year
    stock = np.tile(own_stock, len(turns))
    axes.plot(times, stock, color=product.colour)
    axes.fill_between(times, stock, color=product.colour, alpha=0.15, linewidth=0)
    axes.set(ylabel="Units", ylim=(1.1 * stock.min(), 1.1 * stock.max() or 1))
    axes.spines[["top", "right"]].set_visible(False)
    plain_ticks(axes.yaxis)
    axes.set_title(literal(product.name), loc="left", fontsize=9, pad=3)
