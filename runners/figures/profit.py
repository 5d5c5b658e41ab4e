"""Figures of profit around the optimum: a curve, contours and a surface."""

import textwrap
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError, shown
from ..nlp.kkt import KKT_TOLERANCE
from ..nlp.numeric import Array
from ..output import prose
from ..output.measure import measure_of
from ..pieces.landscape import Landscape
from ..solution import Solution, has_revenue
from ..solvers.calling import engine_in_use
from .profit_map import ProfitMap, heuristic_policy
from .style import (
    CASE_COLOURS,
    GREY,
    PRICE_LABEL,
    PROFIT_LABEL,
    RED,
    label_for,
    legend_below,
    literal,
    new_figure,
    plain_ticks,
    policy_of,
    time_unit,
    titled_figure,
    with_minus_signs,
)

Axes3D = Any
"""Matplotlib's class of that name, which comes without types."""

_BREACH_WORDS = {
    "price_covers_cost": "price below cost",
    "demand_within_capacity": "demand over capacity",
}
"""What lies beyond each of the model's own constraints. Others go by their names."""
_HATCHES = ("///", "\\\\\\", "|||", "---", "...", "xx")
_HATCH_COLOUR = "#999999"
_CONTOUR_DEPTHS = np.array([1, 0.5, 0.25, 0.1, 0.03, 0.01, 0.002])
"""How far each contour lies below the top, as a share. They crowd at the top, where it is flat."""
_MOST_CONSTRAINTS_NAMED = 12
"""In the legend. An extension may add any number."""
_LONG_LABEL = 34
"""Characters. A legend with such a label has two columns in place of three."""
_LONGEST_LINE = 40
"""Characters. Two columns of longer lines would be wider than the figure."""


class _Grid(NamedTuple):
    """The axes of a contour plot."""

    prices: Array
    cycle_times: Array
    """In days or in years, as they are drawn."""


def plot_profit(
    solution: Solution, against: str = "price", *, extend: Extensions = None, title: bool = True
) -> Figure:
    """Profit against one decision, with the other held at its best (the paper's Figs. 6–11).

    Args:
        solution: What `solve` returned.
        against: "price" or "cycle_time".
        extend: The `extend` that the solution was found with.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A curve in the colours of the cases, dashed where the policy is not allowed. With no
        revenue it shows cost.

    Raises:
        InputError: `against` is neither, the solution has no policy, it came from another
            `extend`, or its demand is given and `against` is "price".

    Example:
        >>> from acc_epq import load_scenario, solve
        >>> figure = plot_profit(solve(load_scenario("example-1")), "cycle_time")
        >>> figure.get_suptitle()
        'Profit against cycle time, at a price of 20.054'
    """
    if against not in ("price", "cycle_time"):
        raise InputError(f"against = {shown(against)}: must be 'price' or 'cycle_time'")
    price, cycle_time, profit = policy_of(solution)
    per_year, unit = time_unit(cycle_time)
    measure = measure_of(solution)
    with engine_in_use():
        profit_map = ProfitMap(solution, extend)
        if against == "price":
            x = profit_map.wide_window().prices
            landscape = profit_map.at(x, cycle_time)
            best_x = price
            x_label = PRICE_LABEL
            heading = f"Profit against price, at a cycle of {cycle_time * per_year:.4g} {unit}"
        else:
            cycle_times = np.linspace(0.3, 2.7, 401) * cycle_time
            x = cycle_times * per_year
            landscape = profit_map.at(price, cycle_times)
            best_x = cycle_time * per_year
            x_label = f"Cycle time ({unit})"
            at_price = f", at a price of {prose.price(price)}" if has_revenue(solution) else ""
            heading = f"{measure.title} against cycle time{at_price}"
    figure, axes = new_figure(heading if title else None)
    _draw_curve(axes, x, landscape._replace(profit=measure.of(landscape.profit)), solution)
    _mark_optimum(axes, best_x, measure.of(profit))
    axes.set(xlabel=x_label, ylabel=measure.axis_label)
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    legend_below(figure, 3)
    return figure


def _draw_curve(axes: Axes, x: Array, landscape: Landscape, solution: Solution) -> None:
    """Dashes along the whole curve if some of it is not allowed; over them, each case's part."""
    is_defined = np.isfinite(landscape.profit)
    is_allowed = is_defined & _meets_inequalities(landscape) & _meets_equalities(landscape)
    if (is_defined & ~is_allowed).any():
        axes.plot(x, landscape.profit, color=GREY, linestyle="--", linewidth=1, label="Not allowed")
    for case, colour in CASE_COLOURS.items():
        is_drawn = is_allowed & (landscape.case == case)
        if not is_drawn.any():
            continue
        is_drawn[1:] |= is_drawn[:-1] & is_allowed[1:]  # one point more joins it to the next case
        profit = np.where(is_drawn, landscape.profit, np.nan)
        axes.plot(x, profit, color=colour, linewidth=2.5, label=_case_label(solution, case))


def plot_contours(solution: Solution, *, extend: Extensions = None, title: bool = True) -> Figure:
    """Profit over price and cycle time, with the cases' regions and what constraints cut off.

    Variables that an extension adds are held at their optimal values; any stockout is the best at
    each point. This figure needs no policy, so it also shows why there is none.

    Args:
        solution: What `solve` returned, of any status.
        extend: The `extend` that the solution was found with.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A contour plot, with the optimum and the heuristic's policy if the solution has them.

    Raises:
        InputError: The solution came from another `extend`, or its demand is given.

    Example:
        >>> from acc_epq import load_scenario, solve
        >>> figure = plot_contours(solve(load_scenario("example-1").replace(max_price=20)))
        >>> [text.get_text() for text in figure.legends[0].texts][-2:]
        ['Cut off: highest price allowed', 'Optimum (ipopt)']
    """
    with engine_in_use():
        profit_map = ProfitMap(solution, extend)
        window = profit_map.wide_window()
        landscape = profit_map.over(window)
    per_year, unit = time_unit(solution.cycle_time or float(np.median(window.cycle_times)))
    grid = _Grid(window.prices, window.cycle_times * per_year)

    figure, axes = new_figure("Contours of profit (money a year)" if title else None, 5.4)
    axes.set(yscale="log", xlabel=PRICE_LABEL, ylabel=f"Cycle time ({unit}, log scale)")
    legend = _shade_cases(axes, grid, landscape, solution)
    _draw_profit_contours(axes, grid, landscape.profit)
    legend += _draw_constraints(axes, grid, landscape, solution.conflict)
    legend += _mark_policies(axes, solution, per_year)
    axes.set(xlim=grid.prices[[0, -1]], ylim=grid.cycle_times[[0, -1]])
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    has_long_label = any(len(str(entry.get_label())) >= _LONG_LABEL for entry in legend)
    legend_below(figure, 2 if has_long_label else 3, handles=legend)
    return figure


def _shade_cases(axes: Axes, grid: _Grid, landscape: Landscape, solution: Solution) -> list[Artist]:
    """Colour and number each case's region. Returns the entries for the legend."""
    legend: list[Artist] = []
    for case, colour in CASE_COLOURS.items():
        is_inside = np.isfinite(landscape.profit) & (landscape.case == case)
        if is_inside.any():
            axes.contourf(*grid, is_inside, levels=[0.5, 1.5], colors=[colour], alpha=0.3)
            legend.append(Patch(color=colour, alpha=0.3, label=_case_label(solution, case)))
            _label_region(axes, grid, is_inside, str(case))
    return legend


def _label_region(axes: Axes, grid: _Grid, is_inside: Array, text: str) -> None:
    """Name a region near the side where it is tallest, so that colour is not the only cue."""
    margin = len(is_inside) // 25
    near_right = -margin
    near_left = 4 * margin
    column = max(near_right, near_left, key=lambda column: is_inside[:, column].sum())
    rows = np.flatnonzero(is_inside[:, column])
    if len(rows) <= margin:  # too thin to hold a label
        return
    middle_row = rows[len(rows) // 2]
    axes.text(
        grid.prices[column],
        grid.cycle_times[middle_row],
        text,
        ha="center",
        va="center",
        fontsize=9,
        bbox={"boxstyle": "circle", "facecolor": "white", "edgecolor": GREY},
        zorder=6,
    )


def _draw_profit_contours(axes: Axes, grid: _Grid, profit: Array) -> None:
    """The lowest contour is at zero profit or at the median, whichever is lower."""
    if not np.isfinite(profit).any():
        return
    top = np.nanmax(profit)
    full_depth = max(top, top - np.nanmedian(profit))
    levels = top - full_depth * _CONTOUR_DEPTHS
    if not np.all(np.diff(levels) > 0):  # Matplotlib takes only rising levels
        return
    contours = axes.contour(
        *grid, profit, levels=levels, colors="#222222", linewidths=0.8, linestyles="solid"
    )
    axes.clabel(contours, fontsize=8, fmt=lambda level: with_minus_signs(prose.number(level, 0, 4)))


def _draw_constraints(
    axes: Axes, grid: _Grid, landscape: Landscape, conflict: list[str]
) -> list[Artist]:
    """Hatch what each inequality cuts off, and draw each equality; or just those in conflict.

    Returns the entries for the legend. The inequalities of an indexed constraint share one, and so
    do its equalities.
    """
    legend: dict[str, Artist] = {}
    for name, slack in landscape.slacks.items():
        slack = np.nan_to_num(slack, nan=-1)  # where it is undefined, it counts as broken
        holds_everywhere = slack.min() >= -KKT_TOLERANCE
        is_left_out = conflict and name not in conflict
        if holds_everywhere or is_left_out:
            continue
        component, _, _index = name.partition("[")
        words = _BREACH_WORDS.get(component) or label_for(component)
        if name in landscape.equalities:
            _draw_boundary(axes, grid, slack, "black", "--")
            label = textwrap.fill(f"Required: {words}", _LONGEST_LINE)
            legend[label] = Line2D([], [], color="black", linestyle="--", label=label)
        else:
            _draw_boundary(axes, grid, slack, GREY, "-")
            label = textwrap.fill(f"Cut off: {words}", _LONGEST_LINE)
            if label not in legend:
                legend[label] = Patch(
                    label=label,
                    hatch=_HATCHES[len(legend) % len(_HATCHES)],
                    facecolor="none",
                    edgecolor=_HATCH_COLOUR,
                )
            _hatch_breach(axes, grid, slack, like=cast(Patch, legend[label]))
    return list(legend.values())[:_MOST_CONSTRAINTS_NAMED]


def _draw_boundary(axes: Axes, grid: _Grid, slack: Array, colour: str, linestyle: str) -> None:
    """The line of zero slack, if it crosses the grid."""
    if slack.max() > 0:
        axes.contour(*grid, slack, levels=[0], colors=colour, linewidths=1.3, linestyles=linestyle)


def _hatch_breach(axes: Axes, grid: _Grid, slack: Array, like: Patch) -> None:
    """Hatch where a slack is negative. Slacks are relative, so none is as low as −2."""
    area = axes.contourf(*grid, slack, levels=[-2, 0], colors="none", hatches=[like.get_hatch()])
    area.set(edgecolor=_HATCH_COLOUR, linewidth=0)


def _mark_policies(axes: Axes, solution: Solution, per_year: float) -> list[Artist]:
    """A star on the optimum and a ring on the heuristic's policy. Returns them for the legend."""
    legend: list[Artist] = []
    if solution.price and solution.cycle_time:
        label = f"Optimum ({literal(solution.solver)})"
        legend += _mark_optimum(axes, solution.price, solution.cycle_time * per_year, label=label)
    if heuristic := heuristic_policy(solution):
        price, cycle_time = heuristic
        legend += axes.plot(
            price,
            cycle_time * per_year,
            label="Heuristic",
            color=RED,
            linestyle="",
            marker="o",
            markersize=15,
            fillstyle="none",
            markeredgewidth=1.6,
        )
    return legend


def plot_surface(solution: Solution, *, extend: Extensions = None, title: bool = True) -> Figure:
    """Profit over the allowed prices and cycle times near the optimum, in three dimensions.

    Other variables are as in `plot_contours`.

    Args:
        solution: What `solve` returned.
        extend: The `extend` that the solution was found with.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A surface in the colours of the cases, grey where an inequality is broken.

    Raises:
        InputError: The solution has no policy, came from another `extend`, or has a given demand.

    Example:
        >>> from acc_epq import load_scenario, solve
        >>> figure = plot_surface(solve(load_scenario("example-1")))
        >>> figure.axes[0].get_zlabel()
        'Profit (money a year)'
    """
    price, cycle_time, profit = policy_of(solution)
    per_year, unit = time_unit(cycle_time)
    with engine_in_use():
        profit_map = ProfitMap(solution, extend)
        window = profit_map.close_window(price, cycle_time, profit)
        landscape = profit_map.over(window)
    grid = _Grid(window.prices, window.cycle_times * per_year)

    figure = titled_figure("Profit near the optimum" if title else None, 5.4)
    axes: Axes3D = figure.add_subplot(projection="3d", computed_zorder=False)
    legend = _draw_surface(axes, grid, landscape, solution)
    legend += _mark_optimum(axes, price, cycle_time * per_year, profit)
    axes.set(xlabel=PRICE_LABEL, ylabel=f"Cycle time ({unit})")
    axes.set_zlabel(PROFIT_LABEL, labelpad=14)
    axes.tick_params(labelsize=8)
    axes.tick_params(axis="z", pad=6)
    axes.locator_params(nbins=5)
    axes.view_init(elev=24, azim=-52)
    axes.set_box_aspect(None, zoom=0.92)
    plain_ticks(axes.zaxis)
    legend_below(figure, 3, handles=legend)
    return figure


def _draw_surface(
    axes: Axes3D, grid: _Grid, landscape: Landscape, solution: Solution
) -> list[Artist]:
    """Returns the entries for the legend. Equalities are ignored: one would leave no surface."""
    is_defined = np.isfinite(landscape.profit)
    is_allowed = is_defined & _meets_inequalities(landscape)
    colour_of_case = np.array([to_rgba(CASE_COLOURS.get(case, GREY)) for case in range(4)])
    faces = np.where(is_allowed[..., None], colour_of_case[landscape.case], to_rgba(GREY, 0.25))
    prices, cycle_times = np.meshgrid(grid.prices, grid.cycle_times)
    surface = axes.plot_surface(
        prices, cycle_times, landscape.profit, facecolors=faces, shade=False
    )
    surface.set(edgecolor="#22222266", linewidth=0.2)

    legend: list[Artist] = []
    for case, colour in CASE_COLOURS.items():
        if (is_allowed & (landscape.case == case)).any():
            legend.append(Patch(color=colour, label=_case_label(solution, case)))
    if (is_defined & ~is_allowed).any():
        legend.append(Patch(color=GREY, alpha=0.25, label="Not allowed"))
    return legend


def _meets_inequalities(landscape: Landscape) -> Array:
    is_met = np.ones(landscape.profit.shape, bool)
    for name, slack in landscape.slacks.items():
        if name not in landscape.equalities:
            is_met &= slack >= -KKT_TOLERANCE
    return is_met


def _meets_equalities(landscape: Landscape) -> Array:
    is_met = np.ones(landscape.profit.shape, bool)
    for name, slack in landscape.slacks.items():
        if name in landscape.equalities:
            is_met &= np.abs(slack) <= KKT_TOLERANCE
    return is_met


def _mark_optimum(axes: Axes, *coordinates: float, label: str = "Optimum") -> list[Line2D]:
    """A star at one point, in two dimensions or three."""
    return axes.plot(
        *coordinates, label=label, marker="*", color="black", markersize=13, linestyle="", zorder=5
    )


def _case_label(solution: Solution, case: int) -> str:
    """A case's inequalities (Eq. 25, as in `formulation/cases.py`), in this scenario's terms."""
    inputs = vars(solution.scenario) | solution.decided
    credit_ends = r"\mu - N" if inputs["customer_credit_period"] else r"\mu"
    sold_out = "t_s" if inputs["backorder_cost"] else "T"
    production_ends = "0" if prose.arrives_at_once(solution) else "t_p"
    times_in_order = {
        1: [credit_ends, production_ends],
        2: [production_ends, credit_ends, sold_out],
        3: [sold_out, credit_ends],
    }
    inequalities = r" \leq ".join(times_in_order[case])
    return f"Case {case}: ${inequalities}$"
