"""Figures of a table of solves: a sweep, and solvers' performance profiles."""

import math
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ...formulation.scenario import CHOICES, INPUTS, field_for, find_field
from ..nlp.numeric import Array
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    PRICE_LABEL,
    PROFIT_LABEL,
    RED,
    SKY,
    legend_below,
    literal,
    new_figure,
    open_frame,
    plain_ticks,
    titled_figure,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..studies.compare import Comparison

_COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, "black", GREY)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1)))
_MARKERS = ("o", "s")
"""One for each reading of procurement."""
_MANY_POINTS = 60
"""From this many on, the markers are small."""
_MOST_VECTOR_POINTS = 5000
"""More are drawn as an image, since an SVG or a PDF file grows with each point."""
_SWEEP_TITLE = "The optimum across the sweep"
_OUTCOME_LABELS = {
    "profit": PROFIT_LABEL,
    "profit_if_lot_paid": "Profit with the lot paid for (money a year)",
    "price": PRICE_LABEL,
    "cycle_time": "Cycle time (years)",
    "demand": "Demand (units a year)",
    "lot_size": "Lot size (units)",
}


class _Column(NamedTuple):
    """A column of results as it is drawn."""

    values: "pd.Series"
    label: str


class _Series(NamedTuple):
    """The outcomes that one line or one set of points shows."""

    y: "pd.Series"
    label: str | None


def plot_sweep(results: "pd.DataFrame", *inputs: str, outcome: str = "profit") -> Figure:
    """An outcome of a sweep against the inputs that varied.

    Args:
        results: What `sweep` returned.
        *inputs: The inputs that varied, by name or by symbol.
        outcome: The column to draw.

    Returns:
        A heat map, for a grid of two numeric inputs. Otherwise each input has a panel: a line, or
        points if the rows were drawn at random. Rows without a policy are left blank.

    Raises:
        InputError: No input is named, or a name is no column of the results.

    Example:
        >>> from acc_epq.runners import load_scenario, sweep
        >>> results = sweep(load_scenario("example-1"), {"c": [8, 10, 12]})
        >>> plot_sweep(results, "c", outcome="price").get_supylabel()
        'Price (money a unit)'
    """
    names = [_column_name(results, name) for name in inputs]
    for name in (*names, outcome):
        if name not in results:
            raise InputError(f"the results have no column {shown(name)}")
    if not names:
        raise InputError("name the inputs that varied, as in plot_sweep(results, 'unit_cost')")
    outcomes = _column(results, outcome)
    are_two_numbers = len(names) == 2 and not any(name in CHOICES for name in names)
    if _is_grid(results, names) and are_two_numbers:
        x_name, y_name = names
        return _heat_map(_column(results, x_name), _column(results, y_name), outcomes)
    return _panels(results, names, outcomes)


def _column_name(results: "pd.DataFrame", name: str) -> str:
    """An input's full name. Another column, such as an extension's Param, keeps its own."""
    is_other_column = name in results and not find_field(name)
    return name if is_other_column else field_for(name)


def _column(results: "pd.DataFrame", name: str) -> _Column:
    """A column and its axis label, with short times in days."""
    unit = INPUTS[name].unit if name in INPUTS else ""
    plain_label = f"{literal(name)} ({unit})" if unit else literal(name)
    label = _OUTCOME_LABELS.get(name, plain_label)
    if label.endswith("(years)") and results[name].max() < 1:
        return _Column(results[name] * DAYS_A_YEAR, label.replace("(years)", "(days)"))
    return _Column(results[name], label)


def _is_one_at_a_time(results: "pd.DataFrame") -> bool:
    """Such a sweep has a column that names the input which each row changes."""
    return "varied" in results


def _is_grid(results: "pd.DataFrame", names: list[str]) -> bool:
    """Whether there are as many rows as combinations of the inputs' values."""
    if _is_one_at_a_time(results):
        return False
    combinations = np.prod([results[name].nunique() for name in names])
    return bool(combinations == len(results))


def _heat_map(x: _Column, y: _Column, outcomes: _Column) -> Figure:
    table = outcomes.values.groupby([y.values, x.values]).first().unstack()
    figure, axes = new_figure(_SWEEP_TITLE, 4.6)
    mesh = axes.pcolormesh(
        table.columns, table.index, table, shading="nearest", cmap="viridis", rasterized=True
    )
    colour_bar = figure.colorbar(mesh, label=outcomes.label)
    plain_ticks(colour_bar.ax.yaxis)
    axes.set(xlabel=x.label, ylabel=y.label)
    return figure


def _panels(results: "pd.DataFrame", names: list[str], outcomes: _Column) -> Figure:
    """A panel for each input. Beside numeric inputs, procurement is a series, not a panel."""
    numeric_names = [name for name in names if name not in CHOICES]
    is_one_at_a_time = _is_one_at_a_time(results)
    by_reading = bool(numeric_names) and "procurement" in names and not is_one_at_a_time
    panel_names = numeric_names if by_reading else names
    is_single = len(panel_names) == 1
    # A line is drawn only where nothing else changes from one of its points to the next.
    has_lines = is_one_at_a_time or (is_single and _is_grid(results, names))

    columns = min(len(panel_names), 2)
    rows = math.ceil(len(panel_names) / columns)
    figure = titled_figure(_SWEEP_TITLE, 4 if is_single else 0.8 + 2.3 * rows)
    figure.supylabel(outcomes.label, fontsize=10)
    for place, name in enumerate(panel_names, start=1):
        axes = figure.add_subplot(rows, columns, place)
        x = _column(results, name)
        in_panel = (
            results["varied"].isin([name, "(base)"]) if is_one_at_a_time else x.values.notna()
        )
        readings = results["procurement"][in_panel] if by_reading else None
        series = _series_of(outcomes.values[in_panel], readings)
        is_line = has_lines and name in numeric_names
        _draw_series(axes, x.values, series, is_line, in_legend=place == 1)
        axes.set_xlabel(x.label, fontsize=9)
        open_frame(axes)
        plain_ticks(axes.yaxis)
    if by_reading:
        legend_below(figure, 2)
    return figure


def _series_of(y: "pd.Series", readings: "pd.Series | None") -> list[_Series]:
    """A series for each reading of procurement, or else one that needs no label."""
    if readings is not None:
        return [_Series(part, f"procurement = {reading}") for reading, part in y.groupby(readings)]
    return [_Series(y, label=None)] if len(y) else []


def _draw_series(
    axes: Axes, x: "pd.Series", series: list[_Series], is_line: bool, in_legend: bool
) -> None:
    for (y, label), colour, marker in zip(series, _COLOURS, _MARKERS, strict=False):
        order = x[y.index].sort_values().index
        axes.plot(
            x[order],
            y[order],
            label=label if in_legend else None,
            color=colour,
            linestyle="-" if is_line else "",
            marker=marker,
            markersize=5 if len(y) < _MANY_POINTS else 2,
            rasterized=len(y) > _MOST_VECTOR_POINTS,
        )


def plot_profiles(comparison: "Comparison") -> Figure:
    """Dolan–Moré profiles: the share of scenarios solved within a factor of the fastest time.

    Args:
        comparison: What `compare` returned.

    Returns:
        A step curve for each solver. Scenarios that are unprofitable or infeasible are left out.

    Example:
        >>> from acc_epq.runners import compare, load_scenario
        >>> comparison = compare([load_scenario("example-1")], ["ipopt"], repeats=1)
        >>> plot_profiles(comparison).axes[0].get_ylabel()
        'Scenarios solved to optimality (%)'
    """
    solvers = comparison.runs["solver"].unique()
    ratios = _performance_ratios(comparison.runs, len(solvers))
    right_end = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    figure, axes = new_figure(f"Performance profiles over {len(ratios)} scenarios", 4.6)
    for name, own_ratios, colour, dashes in zip(solvers, ratios.T, cycle(_COLOURS), cycle(_DASHES)):
        factors, percentages = _profile(own_ratios, right_end)
        axes.step(
            factors, percentages, where="post", color=colour, linestyle=dashes, label=literal(name)
        )
    axes.set(
        xscale="log",
        xlim=(1, right_end),
        ylim=(0, 103),
        xlabel="Solve time as a multiple of the fastest solver's (log scale)",
        ylabel="Scenarios solved to optimality (%)",
    )
    plain_ticks(axes.xaxis)
    legend_below(figure, 4)
    return figure


def _performance_ratios(runs: "pd.DataFrame", solver_count: int) -> Array:
    """Each time over the fastest, with a row for each scenario and a column for each solver.

    A ratio is infinite where a solver missed the optimum, and NaN where all of them did.
    """
    times = runs["solve_time"].where(runs["status"] == "optimal", np.inf)
    times = times.to_numpy().reshape(-1, solver_count)
    has_no_optimum = runs["status"].isin(["unprofitable", "infeasible"])
    is_left_out = has_no_optimum.to_numpy().reshape(times.shape).any(axis=1)
    times = times[~is_left_out]
    with np.errstate(invalid="ignore"):
        return times / times.min(axis=1, keepdims=True)


def _profile(ratios: Array, right_end: float) -> tuple[Array, Array]:
    """The factors at which one solver's curve steps, and the per cent of its ratios within each."""
    factors = np.concatenate([[1], np.sort(ratios[np.isfinite(ratios)]), [right_end]])
    counts = np.searchsorted(np.sort(ratios), factors, side="right")
    return factors, counts / max(len(ratios), 1) * 100
