"""What all figures share: colours, units, number formats and saving."""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...formulation.inputs.errors import InputError
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ..output.destination import replacing
from ..solution import Solution

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, GREY = "#56B4E9", "#CC79A7", "#666666"
CASE_COLOURS = {1: ORANGE, 2: SKY, 3: GREEN}
PROFIT_LABEL = "Profit (money a year)"


def new_figure(title: str, height: float = 4.0) -> tuple[Figure, Any]:
    """A figure with one pair of axes. It is made without pyplot, so no window or state is left."""
    figure = Figure(figsize=(6.4, height), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11)
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def time_unit(years: float) -> tuple[float, str]:
    """Times up to a year read in days."""
    return (DAYS_A_YEAR, "days") if years < 1 else (1, "years")


def plain_ticks(axis: Any) -> None:
    """Numbers in full, with separators, on a linear or a logarithmic axis."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}".replace("-", "−"))
    )


def literal(text: object) -> str:
    """A user's name for something, which Matplotlib must not read as mathematics or hide."""
    return "\u200b" * str(text).startswith("_") + str(text)[:40].replace("$", r"\$")


def legend_below(figure: Figure, columns: int, **options: Any) -> None:
    """A legend that covers no data."""
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9, **options)


def policy_of(solution: Solution) -> tuple[float, float, float]:
    """Price, cycle time and profit, for a figure that needs them."""
    if solution.price is None or solution.cycle_time is None or solution.profit is None:
        raise InputError(f"there is no policy to draw: the scenario is {solution.status}")
    return solution.price, solution.cycle_time, solution.profit


def as_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as png, svg or pdf, the same on every run."""
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context({"svg.hashsalt": "acc-epq"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(buffer, format=kind, dpi=150, metadata=metadata)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write the format that the name ends in."""
    with replacing(path) as draft:
        draft.write_bytes(as_bytes(figure, draft.suffix[1:]))
