"""What all figures share: colours, units, number formats and saving."""

import io
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...formulation.inputs.errors import InputError
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ..output.destination import replacing
from ..output.measure import PROFIT
from ..output.prose import in_words
from ..output.symbols import symbol_in
from ..solution import Solution

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PINK = "#CC79A7"

GREY = "#666666"
CASE_COLOURS = {1: ORANGE, 2: SKY, 3: GREEN}
PRICE_LABEL = "Price (money a unit)"
PROFIT_LABEL = PROFIT.axis_label

_LONGEST_NAME = 40
"""Characters of a user's name for something. The rest is cut off."""
_ZERO_WIDTH_SPACE = "\u200b"
_WIDE_LOG_AXIS = 2000
"""From this ratio of its ends on, a logarithmic axis has ticks at powers of ten alone."""
_WITHOUT_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
"""The metadata that keeps the time of drawing out of a file."""


class Optimum(NamedTuple):
    """The policy of a solution that has one, and its profit."""

    price: float
    cycle_time: float
    profit: float


def titled_figure(title: str | None, height: float) -> Figure:
    """A figure with no axes yet. It is made without pyplot, so no window or state is left."""
    figure = Figure(figsize=(6.4, height), layout="constrained")
    if title:
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11)
    return figure


def new_figure(title: str | None, height: float = 4.0) -> tuple[Figure, Axes]:
    """A figure with one pair of axes. Its height is in inches."""
    figure = titled_figure(title, height)
    axes = figure.add_subplot()
    open_frame(axes)
    return figure, axes


def open_frame(axes: Axes) -> None:
    """Take away the top and the right of the frame."""
    axes.spines[["top", "right"]].set_visible(False)


def time_unit(years: float) -> tuple[float, str]:
    """The unit for times of about this length: how many make a year, and its name.

    >>> time_unit(0.25), time_unit(3)
    ((365, 'days'), (1, 'years'))
    """
    return (DAYS_A_YEAR, "days") if years < 1 else (1, "years")


def plain_ticks(axis: Axis) -> None:
    """Numbers in full, with separators, on a linear or a logarithmic axis."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        multiples = (1, 2, 5) if high < _WIDE_LOG_AXIS * low else (1,)
        axis.set_major_locator(LogLocator(subs=multiples))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(_tick_label))


def _tick_label(value: float, _position: int | None) -> str:
    return with_minus_signs(f"{value + 0.0:,.10g}")  # adding 0.0 turns −0.0 into 0.0


def with_minus_signs(numbers: str) -> str:
    """Numbers with true minus signs in place of hyphens."""
    return numbers.replace("-", "−")


def literal(text: object) -> str:
    """A user's name for something, which Matplotlib must not read as mathematics or hide.

    It reads what lies between two $ as mathematics, and leaves out of a legend any label that
    starts with an underscore.
    """
    name = str(text)[:_LONGEST_NAME].replace("$", r"\$")
    return _ZERO_WIDTH_SPACE + name if name.startswith("_") else name


def label_for(name: str) -> str:
    r"""A name from the model, as the symbol that it spells or else in words.

    >>> print(label_for("theta_0"), "|", label_for("peak_stock"), "|", label_for("price.ub"))
    $\theta_0$ | peak stock | upper bound on price
    """
    if symbol := symbol_in(name):
        return f"${symbol.in_tex()}$"
    return literal(in_words(name).removeprefix("the "))


def label_row(axes: Axes, row: int, text: str, fontsize: int) -> None:
    """Write beside a horizontal bar, just beyond the right of the axes."""
    axes.annotate(
        text, (1.01, row), xycoords=("axes fraction", "data"), va="center", fontsize=fontsize
    )


def legend_below(figure: Figure, columns: int, **options: object) -> None:
    """A legend that covers no data. The options are those of Matplotlib's `legend`."""
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9, **options)


def policy_of(solution: Solution) -> Optimum:
    """Price, cycle time and profit, for a figure that needs them."""
    if solution.price is None or solution.cycle_time is None or solution.profit is None:
        raise InputError(f"there is no policy to draw: the scenario is {solution.status}")
    return Optimum(solution.price, solution.cycle_time, solution.profit)


def as_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as png, svg or pdf, the same on every run."""
    buffer = io.BytesIO()
    # Without a fixed salt, the ids within an SVG file are random.
    with matplotlib.rc_context({"svg.hashsalt": "acc-epq"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a user's name may hold what the font lacks
        figure.savefig(buffer, format=kind, dpi=150, metadata=_WITHOUT_DATE.get(kind))
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write the format that the name ends in."""
    with replacing(path) as draft:
        draft.write_bytes(as_bytes(figure, draft.suffix.removeprefix(".")))
