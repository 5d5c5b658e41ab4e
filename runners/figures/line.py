"""The figure of one production line: its runs over a cycle, and each product's stock beneath."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import isotonic_regression

from ...formulation.laws.statement import LAWS
from ...formulation.scenario import Scenario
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
_MOST_LABELS = 45
"""More would touch. The longest runs get them."""
_LONGEST_LABEL = 22
_INCHES_A_LETTER = 0.068
_INCHES_ACROSS = 7.2
_LABEL_HEIGHT = 0.15
"""In inches, with the space to the next."""


class _MadeProduct(NamedTuple):
    """A product that is made, and how it is drawn."""

    name: object
    scenario: Scenario
    changeover_time: float
    policy: SimpleNamespace
    """Its row of results, with the columns as attributes."""
    colour: str


class _Labels(NamedTuple):
    """The names above the runs. Places are shares of the cycle."""

    texts: list[str]
    colours: list[str]
    runs: np.ndarray
    """The middle of each run."""
    places: np.ndarray
    is_upright: bool

    @property
    def inches_high(self) -> float:
        """The room that they need."""
        longest = max(map(len, self.texts))
        return 2 * _LABEL_HEIGHT + (_INCHES_A_LETTER * longest if self.is_upright else 0)


def plot_line(result: "Portfolio", title: bool) -> Figure:
    """Every run and changeover, and the stock of the first eight products that are made."""
    cycle = result.cycle_time or 0
    units_a_year, unit = result._day.unit_for(cycle) if cycle < 1 else time_unit(cycle)
    made = _made_products(result)
    with_stock = made[:_MOST_STOCKS]
    heading = f"The line over one cycle of {result._day.in_words(cycle)}"
    if len(made) > _MOST_STOCKS:
        heading += f",\nand the stock of {_MOST_STOCKS} of {len(made):,} products"
    labels = _labels_of(made)
    height = 1.9 + 1.1 * len(with_stock) + labels.inches_high
    figure, default_axes = new_figure(heading if title else None, height)
    figure.set_figwidth(8)
    default_axes.remove()
    heights = [0.55] + [1] * len(with_stock)
    line, *stocks = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    for product in made:
        _draw_run(line, product, units_a_year)
    for axes, product in zip(stocks, with_stock, strict=True):
        _draw_stock(axes, product, units_a_year)
    line.set(yticks=[], xlim=(0, cycle * units_a_year), ylim=(-0.5, 0.5), ylabel="Line")
    _draw_labels(line, labels)
    note = "Runs in colour; changeovers hatched; idle time blank"
    if len(made) > _MOST_LABELS:
        note += f"; the {_MOST_LABELS} longest runs are named"
    line.set_xlabel(note, loc="left", fontsize=8, color=GREY)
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


def _labels_of(made: list[_MadeProduct]) -> _Labels:
    """Each name as near to its run as the others allow. They stand upright if they must."""
    by_length = sorted(range(len(made)), key=lambda i: -made[i].policy.production_time)
    named = [made[i] for i in sorted(by_length[:_MOST_LABELS])]
    names = [str(product.name) for product in named]
    texts = [f"{name[: _LONGEST_LABEL - 1]}…" if name[_LONGEST_LABEL:] else name for name in names]
    policies = [product.policy for product in named]
    runs = np.array([(each.run_start + each.run_end) / 2 / each.cycle_time for each in policies])

    width = _INCHES_A_LETTER * (max(map(len, texts)) + 2) / _INCHES_ACROSS
    is_upright = width * len(texts) > 1
    if is_upright:
        width = _LABEL_HEIGHT / _INCHES_ACROSS
    # Less the room of those before it, no label may lie left of the one before, or off the axes.
    room_before = width * (np.arange(len(texts)) + 0.5)
    slack = np.clip(isotonic_regression(runs - room_before).x, 0, 1 - width * len(texts))
    colours = [product.colour for product in named]
    return _Labels(texts, colours, runs, room_before + slack, is_upright)


def _draw_labels(axes: Axes, labels: _Labels) -> None:
    """Above the line, each joined to its run."""
    for k, text in enumerate(labels.texts):
        axes.annotate(
            literal(text),
            (labels.runs[k], 1),
            (labels.places[k], 2.2 if labels.is_upright else 1.4),
            xycoords="axes fraction",
            ha="center",
            va="bottom",
            rotation=90 if labels.is_upright else 0,
            fontsize=8,
            arrowprops={
                "arrowstyle": "-",
                "color": labels.colours[k],
                "lw": 0.8,
                "relpos": (0.5, 0),
            },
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
