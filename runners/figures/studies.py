"""Figures of a table of solves: a sweep, and solvers' performance profiles."""

import math
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ...formulation.scenario import CHOICES, INPUTS, field_for, find_field
from ..nlp.numeric import Array
from ..output.measure import COST, measure_of_rows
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
    label_for,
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
_MOST_STEPS = 8
"""However fine the grid, infinity stands at least one in so many of its range beyond it."""
_OUTCOME_LABELS = {
    "profit": PROFIT_LABEL,
    "annual_cost": COST.axis_label,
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
    place_of_infinity: float | None = None
    """The value that stands in `values` for `inf`, if there was any."""


class _Series(NamedTuple):
    """The outcomes that one line or one set of points shows."""

    y: "pd.Series"
    label: str | None


def plot_sweep(
    results: "pd.DataFrame", *inputs: str, outcome: str = "profit", title: bool = True
) -> Figure:
    """An outcome of a sweep against the inputs that varied.

    Args:
        results: What `sweep` returned.
        *inputs: The inputs that varied, by name or by symbol.
        outcome: The column to draw. If no row has revenue, profit is drawn as `annual_cost`.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A heat map, for a grid of two numeric inputs. Otherwise each input has a panel: a line, or
        points if the rows were drawn at random. Rows without a policy are left blank. An
        infinite input stands just beyond the finite ones, at a tick marked ∞.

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
    outcomes = _column(results, measure_of_rows(results).column if outcome == "profit" else outcome)
    heading = "The optimum across the sweep" if title else None
    are_two_numbers = len(names) == 2 and not any(name in CHOICES for name in names)
    if _is_grid(results, names) and are_two_numbers:
        x_name, y_name = names
        return _heat_map(_column(results, x_name), _column(results, y_name), outcomes, heading)
    return _panels(results, names, outcomes, heading)


def _column_name(results: "pd.DataFrame", name: str) -> str:
    """An input's full name. Another column, such as an extension's Param, keeps its own."""
    is_other_column = name in results and not find_field(name)
    return name if is_other_column else field_for(name)


def _column(results: "pd.DataFrame", name: str) -> _Column:
    """A column and its axis label, with short times in days."""
    unit = INPUTS[name].unit if name in INPUTS else ""
    plain_label = f"{label_for(name)} ({unit})" if unit else label_for(name)
    label = _OUTCOME_LABELS.get(name, plain_label)
    if label.endswith("(years)") and results[name].max() < 1:
        return _Column(results[name] * DAYS_A_YEAR, label.replace("(years)", "(days)"))
    return _with_room_for_infinity(_Column(results[name], label))


def _with_room_for_infinity(column: _Column) -> _Column:
    """The column with `inf` at a value one mean step beyond its finite ones."""
    is_infinite = column.values == math.inf
    if not is_infinite.any():
        return column
    finite = np.unique(column.values[~is_infinite].dropna())
    highest = finite.max(initial=0)
    step = np.ptp(finite) / min(len(finite) - 1, _MOST_STEPS) if len(finite) > 1 else highest or 1
    place = float(highest + step)
    return _Column(column.values.mask(is_infinite, place), column.label, place)


def _mark_infinity(axis: Axis, column: _Column) -> None:
    """Keep the ticks among the finite values, and add one for infinity."""
    if column.place_of_infinity is None:
        return
    finite = column.values[column.values < column.place_of_infinity]
    ticks = [tick for tick in axis.get_ticklocs() if finite.min() <= tick <= finite.max()]
    ticks = ticks or finite.unique().tolist()
    axis.set_ticks([*ticks, column.place_of_infinity], [*(f"{tick:,.10g}" for tick in ticks), "∞"])


def _is_one_at_a_time(results: "pd.DataFrame") -> bool:
    """Such a sweep has a column that names the input which each row changes."""
    return "varied" in results


def _is_grid(results: "pd.DataFrame", names: list[str]) -> bool:
    """Whether there are as many rows as combinations of the inputs' values."""
    if _is_one_at_a_time(results):
        return False
    combinations = np.prod([results[name].nunique() for name in names])
    return bool(combinations == len(results))


def _heat_map(x: _Column, y: _Column, outcomes: _Column, heading: str | None) -> Figure:
    table = outcomes.values.groupby([y.values, x.values]).first().unstack()
    figure, axes = new_figure(heading, 4.6)
    mesh = axes.pcolormesh(
        table.columns, table.index, table, shading="nearest", cmap="viridis", rasterized=True
    )
    colour_bar = figure.colorbar(mesh, label=outcomes.label)
    plain_ticks(colour_bar.ax.yaxis)
    axes.set(xlabel=x.label, ylabel=y.label)
    _mark_infinity(axes.xaxis, x)
    _mark_infinity(axes.yaxis, y)
    return figure


def _panels(
    results: "pd.DataFrame", names: list[str], outcomes: _Column, heading: str | None
) -> Figure:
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
    figure = titled_figure(heading, 4 if is_single else 0.8 + 2.3 * rows)
    figure.supylabel(outcomes.label, fontsize=10)
    for place, name in enumerate(panel_names, start=1):
        axes = figure.add_subplot(rows, columns, place)
        in_panel = (
            results["varied"].isin([name, "(base)"]) if is_one_at_a_time else results[name].notna()
        )
        x = _column(results[in_panel], name)
        readings = results["procurement"][in_panel] if by_reading else None
        series = _series_of(outcomes.values[in_panel], readings)
        is_line = has_lines and name in numeric_names
        _draw_series(axes, x, series, is_line, in_legend=place == 1)
        if name in numeric_names and not is_single:  # or the numbers of a narrow panel touch
            axes.locator_params(axis="x", nbins=4)
        _mark_infinity(axes.xaxis, x)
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
    axes: Axes, x: _Column, series: list[_Series], is_line: bool, in_legend: bool
) -> None:
    for (y, label), colour, marker in zip(series, _COLOURS, _MARKERS, strict=False):
        order = x.values[y.index].sort_values().index
        is_infinite = x.values[order] == x.place_of_infinity
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": 5 if len(y) < _MANY_POINTS else 2,
            "rasterized": len(y) > _MOST_VECTOR_POINTS,
        }
        finite = order[~is_infinite]
        line: dict[str, Any] = {
            "label": label if in_legend else None,
            "linestyle": "-" if is_line else "",
        }
        axes.plot(x.values[finite], y[finite], **line, **style)
        if is_infinite.any():  # no line leads there, since the axis between is not to scale
            axes.plot(x.values[order[is_infinite]], y[order[is_infinite]], linestyle="", **style)


def plot_profiles(comparison: "Comparison", *, title: bool = True) -> Figure:
    """Dolan–Moré profiles: the share of scenarios solved within a factor of the fastest time.

    Args:
        comparison: What `compare` returned.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A step curve for each solver, over the runs that it applies to. Scenarios that are
        unprofitable or infeasible are left out.

    Example:
        >>> from acc_epq.runners import compare, load_scenario
        >>> comparison = compare([load_scenario("example-1")], ["ipopt"], repeats=1)
        >>> plot_profiles(comparison).axes[0].get_ylabel()
        'Scenarios solved to optimality (%)'
    """
    solvers = comparison.runs["solver"].unique()
    ratios, applies = _performance_ratios(comparison.runs, len(solvers))
    right_end = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    rules = comparison.environment
    has_several_runs = rules.get("by_case") or not isinstance(rules.get("starts", ""), str)
    noun = "runs" if has_several_runs else "scenarios"
    heading = f"Performance profiles over {len(ratios):,} {noun}"
    figure, axes = new_figure(heading if title else None, 4.6)
    for column, (name, colour, dashes) in enumerate(zip(solvers, cycle(_COLOURS), cycle(_DASHES))):
        own_ratios = ratios[applies[:, column], column]
        if len(ratios) and not len(own_ratios):
            continue
        label = literal(name)
        if len(own_ratios) < len(ratios):
            label += f" (of {len(own_ratios):,})"
        factors, percentages = _profile(own_ratios, right_end)
        axes.step(factors, percentages, where="post", color=colour, linestyle=dashes, label=label)
    axes.set(
        xscale="log",
        xlim=(1, right_end),
        ylim=(0, 103),
        xlabel="Solve time as a multiple of the fastest solver's (log scale)",
        ylabel=f"{noun.capitalize()} solved to optimality (%)",
    )
    plain_ticks(axes.xaxis)
    legend_below(figure, 4)
    return figure


def _performance_ratios(runs: "pd.DataFrame", solver_count: int) -> tuple[Array, Array]:
    """Each time over the fastest, and whether the solver applies: a column for each solver.

    A ratio is infinite where a solver missed the optimum, and NaN where all of them did.
    """
    from ..studies.compare.scoring import NO_OPTIMUM, NOT_APPLICABLE

    statuses = runs["status"].to_numpy(object).reshape(-1, solver_count)
    times = runs["solve_time"].to_numpy().reshape(statuses.shape)
    has_an_optimum = ~np.isin(statuses, NO_OPTIMUM).any(axis=1)
    times = np.where(statuses == "optimal", times, np.inf)[has_an_optimum]
    with np.errstate(invalid="ignore"):
        ratios = times / times.min(axis=1, keepdims=True)
    return ratios, statuses[has_an_optimum] != NOT_APPLICABLE


def _profile(ratios: Array, right_end: float) -> tuple[Array, Array]:
    """The factors at which one solver's curve steps, and the per cent of its ratios within each."""
    factors = np.concatenate([[1], np.sort(ratios[np.isfinite(ratios)]), [right_end]])
    counts = np.searchsorted(np.sort(ratios), factors, side="right")
    return factors, counts / max(len(ratios), 1) * 100
