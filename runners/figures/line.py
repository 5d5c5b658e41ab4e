"""The figure of one production line: its runs over a cycle, and each product's stock beneath."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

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


def plot_line(result: "Portfolio") -> Figure:
    """Every run and changeover, and the stock of the first eight products that are made."""
    cycle = result.cycle_time or 0
    factor, unit = time_unit(cycle)
    rows = [
        SimpleNamespace(**{"stockout_time": 0, **row}) for row in result.products.to_dict("records")
    ]
    made = [i for i, row in enumerate(rows) if row.status != "dropped"]
    title = f"The line over one cycle of {days(cycle)}"
    title += f", and the stock of {_MOST_STOCKS} of {len(made):,} products" * (
        len(made) > _MOST_STOCKS
    )
    count = min(len(made), _MOST_STOCKS)
    figure, first = new_figure(title, 1.9 + 1.1 * count)
    figure.set_figwidth(8)
    first.remove()
    line, *stocks = figure.subplots(1 + count, sharex=True, height_ratios=[0.55] + [1] * count)
    for place, i in enumerate(made):
        row, colour, setup = rows[i], _COLOURS[place % len(_COLOURS)], result._changeovers[i]
        line.barh(
            0,
            setup * factor,
            1,
            (row.run_start - setup) * factor,
            color=GREY,
            hatch="////",
            ec="white",
            lw=0,
        )
        line.barh(0, row.production_time * factor, 1, row.run_start * factor, color=colour)
        if place < count:
            inputs = SimpleNamespace(**vars(result._scenarios[i]), decay_law=None, demand_law=None)
            _draw_stock(stocks[place], row, inputs, factor, colour)
            stocks[place].set_title(literal(result._names[i]), loc="left", fontsize=9, pad=3)
    line.set(yticks=[], xlim=(0, cycle * factor), ylim=(-0.5, 0.5), ylabel="Line")
    line.set_title("Runs in colour; changeovers hatched; idle time blank", loc="left", fontsize=9)
    stocks[-1].set_xlabel(f"Time in the cycle ({unit})")
    return figure


def _draw_stock(axes: Any, row: Any, inputs: Any, factor: float, colour: str) -> None:
    times, stock = stock_curve(row, inputs)
    times = np.concatenate([times + row.run_start + turn * row.cycle_time for turn in (-1, 0, 1)])
    axes.plot(times * factor, np.tile(stock, 3), color=colour)
    axes.fill_between(times * factor, np.tile(stock, 3), color=colour, alpha=0.15, linewidth=0)
    axes.set(ylabel="Units", ylim=(1.1 * stock.min(), 1.1 * stock.max() or 1))
    axes.spines[["top", "right"]].set_visible(False)
    plain_ticks(axes.yaxis)
