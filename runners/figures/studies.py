"""Figures of many solves: a tornado chart, a sweep, and solvers' performance profiles."""

import textwrap
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.rules import with_changed_input
from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ...formulation.scenario import (
    CHOICES,
    INPUTS,
    LIMITS,
    Scenario,
    field_for,
    find_field,
    inputs_in_use,
)
from ..output import prose
from ..run import Run
from ..solution import Solution
from ..solve import solve_with
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    PROFIT_LABEL,
    RED,
    SKY,
    legend_below,
    literal,
    new_figure,
    plain_ticks,
    policy_of,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..studies.compare import Comparison

_COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, "black", GREY)
_VISIBLE = 0.004  # of the longest bar
_DASHES = ("-", "--", "-.", ":", (0, (5, 1)))
_OUTCOMES = {
    "profit": PROFIT_LABEL,
    "profit_if_lot_paid": "Profit with the lot paid for (money a year)",
    "price": "Price (money a unit)",
    "cycle_time": "Cycle time (years)",
    "demand": "Demand (units a year)",
    "lot_size": "Lot size (units)",
}


def plot_tornado(solution: Solution, change: float = 0.1, **options: Any) -> Figure:
    """Optimal profit, solved again with each input lowered and raised by the share `change`.

    Inputs whose bars would be too short to see are named in a note. Pass the options of `solve`
    that the solution was found with, such as `extend`.
    """
    scenario, profit = solution.scenario, policy_of(solution)[2]
    if not 0 < change < 1:
        raise InputError(f"change = {change}: must be between 0 and 1")
    options = {"decide": solution.decided} | options
    options["parameters"] = solution.parameters if options.get("extend") else None
    given = inputs_in_use(scenario) | solution.parameters
    options.pop("certify", None)
    run = Run(**options)  # it keeps the compiled models from one input to the next
    effects = {
        name: np.array(
            [_profit_with(scenario, name, level * (1 + sign * change), run) for sign in (-1, 1)]
        )
        - profit
        for name, level in given.items()
        if 0 < abs(level) < np.inf
        and name not in solution.decided
        and (name not in LIMITS or name in solution.binding)
    }
    reach = {name: np.nan_to_num(np.abs(effect)).max() for name, effect in effects.items()}
    least = max(_VISIBLE * max(reach.values()), 1e-9 * profit)
    names = sorted(
        (n for n in effects if reach[n] >= least or np.isnan(effects[n]).any()),
        key=reach.__getitem__,
    )
    figure, axes = new_figure(
        f"What a {change * 100:g}% change in each input does to profit", 1.9 + 0.26 * len(names)
    )
    for side, (label, colour) in enumerate([("lower", ORANGE), ("higher", BLUE)]):
        widths = [effects[name][side] for name in names]
        rows = np.arange(len(names)) + 0.18 - 0.36 * side
        axes.barh(
            rows,
            np.nan_to_num(widths),
            0.36,
            color=colour,
            label=f"Input {change * 100:g}% {label}",
        )
        for row in rows[np.isnan(widths)]:
            axes.text(0, row, f" {label}: not possible", va="center", fontsize=7)
    for row, name in enumerate(names):
        text = " / ".join(
            "–" if np.isnan(e) else f"{e / profit:+.2%}" for e in effects[name]
        ).replace("-", "−")
        axes.annotate(
            text, (1.01, row), xycoords=("axes fraction", "data"), va="center", fontsize=8
        )
    axes.set_yticks(range(len(names)), list(map(literal, names)), fontsize=9)
    axes.axvline(0, color="black", linewidth=0.8)
    small = [name for name in effects if name not in names]
    note = f"Too small to draw, under {prose.number(least, 2, 2)} a year: "
    note += ", ".join(map(literal, small))
    axes.set_title(textwrap.fill(note, 75) if small else "", fontsize=8, color=GREY, loc="left")
    axes.set(xlabel="Change in optimal profit (money a year)", ylim=(-0.7, len(names) - 0.3))
    axes.locator_params(axis="x", nbins=5)
    plain_ticks(axes.xaxis)
    legend_below(figure, 2)
    return figure


def _profit_with(scenario: Scenario, name: str, level: float, run: Run) -> float:
    """Zero if it is better not to produce; NaN if the input is refused or nothing is feasible."""
    changes = with_changed_input(vars(scenario), name, level)
    changes, parameters = ({}, changes) if name in run.parameters else (changes, {})
    try:
        changed = scenario.replace(**changes)
    except InputError:
        return np.nan
    found = solve_with(changed, run, with_inputs=False, parameters=parameters)
    return found.profit or (0.0 if found.status == "unprofitable" else np.nan)


def plot_sweep(results: "pd.DataFrame", *inputs: str, outcome: str = "profit") -> Figure:
    """An outcome of a sweep against the inputs that varied.

    A grid of two numeric inputs is a heat map. Otherwise each input has a panel: a line, or
    points if the rows were drawn at random. Rows without a policy are left blank.
    """
    names = [n if n in results and not find_field(n) else field_for(n) for n in inputs]
    if absent := [name for name in (*names, outcome) if name not in results]:
        raise InputError(f"the results have no column {shown(absent[0])}")
    if not names:
        raise InputError("name the inputs that varied, as in plot_sweep(results, 'unit_cost')")
    values, label = _labelled(results, outcome)
    numeric = [name for name in names if name not in CHOICES]
    is_grid = "varied" not in results and np.prod([results[n].nunique() for n in names]) == len(
        results
    )
    if is_grid and len(numeric) == len(names) == 2:
        (x, x_label), (y, y_label) = (_labelled(results, name) for name in names)
        table = values.groupby([y, x]).first().unstack()
        figure, axes = new_figure("The optimum across the sweep", 4.6)
        mesh = axes.pcolormesh(
            table.columns, table.index, table, shading="nearest", cmap="viridis", rasterized=True
        )
        plain_ticks(figure.colorbar(mesh, label=label).ax.yaxis)
        axes.set(xlabel=x_label, ylabel=y_label)
        return figure
    by_reading = bool(numeric) and "procurement" in names and "varied" not in results
    panels = numeric if by_reading else names
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure, first = new_figure(
        "The optimum across the sweep", 4 if len(panels) == 1 else 0.8 + 2.3 * rows
    )
    first.remove()
    figure.supylabel(label, fontsize=10)
    for k, name in enumerate(panels):
        axes = figure.add_subplot(rows, columns, k + 1)
        x, x_label = _labelled(results, name)
        own = results["varied"].isin([name, "(base)"]) if "varied" in results else x.notna()
        groups = values[own].groupby(
            results["procurement"][own] if by_reading else np.zeros(own.sum())
        )
        for (reading, y), colour, marker in zip(groups, _COLOURS, "os", strict=False):
            order = x[y.index].sort_values().index
            is_line = name in numeric and ("varied" in results or (is_grid and len(panels) == 1))
            look: dict[str, Any] = {
                "linestyle": "-" if is_line else "",
                "markersize": 5 if len(y) < 60 else 2,
            }
            named = f"procurement = {reading}" if by_reading and not k else None
            axes.plot(
                x[order],
                y[order],
                color=colour,
                marker=marker,
                label=named,
                rasterized=len(y) > 5000,
                **look,
            )
        axes.set_xlabel(x_label, fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        plain_ticks(axes.yaxis)
    if by_reading:
        legend_below(figure, 2)
    return figure


def _labelled(results: "pd.DataFrame", name: str) -> tuple["pd.Series", str]:
    """A column and its axis label, with short times in days."""
    unit = INPUTS[name].unit if name in INPUTS else ""
    label = _OUTCOMES.get(name) or literal(name) + (f" ({unit})" if unit else "")
    if label.endswith("(years)") and results[name].max() < 1:
        return results[name] * DAYS_A_YEAR, label.replace("(years)", "(days)")
    return results[name], label


def plot_profiles(comparison: "Comparison") -> Figure:
    """Dolan–Moré profiles: the share of scenarios solved within a factor of the fastest time."""
    runs = comparison.runs
    solvers = runs["solver"].unique()
    times = (
        runs["solve_time"]
        .where(runs["status"] == "optimal", np.inf)
        .to_numpy()
        .reshape(-1, len(solvers))
    )
    has_optimum = ~runs["status"].isin(["unprofitable", "infeasible"]).to_numpy().reshape(
        times.shape
    )
    times = times[has_optimum.all(axis=1)]
    with np.errstate(invalid="ignore"):
        ratios = times / times.min(axis=1, keepdims=True)
    widest = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    figure, axes = new_figure(f"Performance profiles over {len(times)} scenarios", 4.6)
    for name, own, colour, dashes in zip(solvers, ratios.T, cycle(_COLOURS), cycle(_DASHES)):
        steps = np.concatenate([[1], np.sort(own[np.isfinite(own)]), [widest]])
        shares = np.searchsorted(np.sort(own), steps, side="right") / max(len(own), 1) * 100
        axes.step(steps, shares, where="post", color=colour, linestyle=dashes, label=literal(name))
    axes.set(
        xscale="log", xlim=(1, widest), ylim=(0, 103), ylabel="Scenarios solved to optimality (%)"
    )
    axes.set_xlabel("Solve time as a multiple of the fastest solver's (log scale)")
    plain_ticks(axes.xaxis)
    legend_below(figure, 4)
    return figure
