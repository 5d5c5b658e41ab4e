"""Figures of profit around the optimum."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...formulation.decisions import read_ranges
from ...formulation.extensions.applying import Extensions, as_functions
from ...formulation.inputs.errors import InputError, shown
from ..evaluation import point_of
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..output import prose
from ..pieces.description import refinement_of
from ..pieces.landscape import Landscape, survey, survey_with_best_backlog
from ..pieces.models import Models
from ..solution import Solution
from ..solvers.calling import engine_in_use
from .style import (
    CASE_COLOURS,
    GREY,
    PROFIT_LABEL,
    RED,
    legend_below,
    literal,
    new_figure,
    plain_ticks,
    policy_of,
    time_unit,
)

_PRICE_LABEL = "Price (money a unit)"
_OURS = {"price_covers_cost": "price below cost", "demand_within_capacity": "demand over capacity"}
_HATCHES = ("///", "\\\\\\", "|||", "---", "...", "xx")
_SHORTFALLS = np.array([1, 0.5, 0.25, 0.1, 0.03, 0.01, 0.002])
_OPTIMUM: dict[str, Any] = {
    "marker": "*",
    "color": "black",
    "markersize": 13,
    "linestyle": "",
    "zorder": 5,
}


def plot_profit(solution: Solution, against: str = "price", *, extend: Extensions = None) -> Figure:
    """Profit against "price" or "cycle_time", the other held at its best (Figs. 6–11).

    Pass the `extend` that the solution was found with.
    """
    if against not in ("price", "cycle_time"):
        raise InputError(f"against = {shown(against)}: must be 'price' or 'cycle_time'")
    price, cycle, profit = policy_of(solution)
    factor, unit = time_unit(cycle)
    with engine_in_use():
        cases = _cases(solution, extend)
        if against == "price":
            along, best, label = _window(solution, cases)[0], price, _PRICE_LABEL
            title = f"Profit against price, at a cycle of {cycle * factor:.4g} {unit}"
            land = survey_with_best_backlog(cases, along, np.array(cycle), _held(solution, cases))
        else:
            cycles = np.linspace(0.3, 2.7, 401) * cycle
            along, best, label = cycles * factor, cycle * factor, f"Cycle time ({unit})"
            title = f"Profit against cycle time, at a price of {prose.price(price)}"
            land = survey_with_best_backlog(cases, np.array(price), cycles, _held(solution, cases))
    figure, axes = new_figure(title)
    allowed = np.isfinite(land.profit)
    for name, slack in land.slacks.items():
        allowed &= np.abs(slack) <= 1e-9 if name in land.equalities else slack >= -1e-9
    if (np.isfinite(land.profit) & ~allowed).any():
        axes.plot(along, land.profit, color=GREY, linestyle="--", linewidth=1, label="Not allowed")
    for case, colour in CASE_COLOURS.items():
        if (inside := allowed & (land.case == case)).any():
            inside[1:] |= inside[:-1] & allowed[1:]  # join up with the next case
            axes.plot(
                along,
                np.where(inside, land.profit, np.nan),
                color=colour,
                linewidth=2.5,
                label=_case_label(solution, case),
            )
    axes.plot(best, profit, label="Optimum", **_OPTIMUM)
    axes.set(xlabel=label, ylabel=PROFIT_LABEL)
    for axis in (axes.xaxis, axes.yaxis):
        plain_ticks(axis)
    legend_below(figure, 3)
    return figure


def plot_contours(solution: Solution, *, extend: Extensions = None) -> Figure:
    """Profit over price and cycle time, with the cases' regions and what constraints cut off.

    Pass the `extend` that the solution was found with. Variables that it adds are held at their
    optimal values; any stockout is the best at each point. This figure needs no policy, so it
    also shows why there is none.
    """
    with engine_in_use():
        cases = _cases(solution, extend)
        prices, cycles = _window(solution, cases)
        land = survey_with_best_backlog(
            cases, prices[None, :], cycles[:, None], _held(solution, cases)
        )
    factor, unit = time_unit(solution.cycle_time or float(np.median(cycles)))
    figure, axes = new_figure("Contours of profit (money a year)", 5.4)
    grid = prices, cycles * factor
    handles: list[Any] = []
    axes.set(yscale="log", xlabel=_PRICE_LABEL, ylabel=f"Cycle time ({unit}, log scale)")
    defined = np.isfinite(land.profit)
    for case, colour in CASE_COLOURS.items():
        if (inside := defined & (land.case == case)).any():
            axes.contourf(*grid, inside, [0.5, 1.5], colors=[colour], alpha=0.3)
            handles.append(Patch(color=colour, alpha=0.3, label=_case_label(solution, case)))
            _label_region(axes, grid, inside, str(case))
    if defined.any():
        top = np.nanmax(land.profit)
        levels = top - max(top, top - np.nanmedian(land.profit)) * _SHORTFALLS
        if np.all(np.diff(levels) > 0):
            lines = axes.contour(
                *grid, land.profit, levels, colors="#222222", linewidths=0.8, linestyles="solid"
            )
            axes.clabel(
                lines, fontsize=8, fmt=lambda level: prose.number(level, 0, 4).replace("-", "−")
            )
    handles += _draw_constraints(axes, grid, land, solution.conflict)
    if solution.price and solution.cycle_time:
        label = f"Optimum ({literal(solution.solver)})"
        handles += axes.plot(solution.price, solution.cycle_time * factor, label=label, **_OPTIMUM)
    if (found := solution.heuristic) and found.price and found.cycle_time:
        ring = {"marker": "o", "markersize": 15, "fillstyle": "none", "markeredgewidth": 1.6}
        handles += axes.plot(
            found.price,
            found.cycle_time * factor,
            color=RED,
            linestyle="",
            label="Heuristic",
            **ring,
        )
    axes.set(xlim=prices[[0, -1]], ylim=grid[1][[0, -1]])
    for axis in (axes.xaxis, axes.yaxis):
        plain_ticks(axis)
    legend_below(figure, 3 if all(len(h.get_label()) < 34 for h in handles) else 2, handles=handles)
    return figure


def plot_surface(solution: Solution, *, extend: Extensions = None) -> Figure:
    """Profit over the allowed prices and cycle times near the optimum, in three dimensions.

    Pass the `extend` that the solution was found with. Other variables are as in `plot_contours`.
    """
    price, cycle, profit = policy_of(solution)
    factor, unit = time_unit(cycle)
    with engine_in_use():
        cases = _cases(solution, extend)
        held, cycles = _held(solution, cases), cycle * np.linspace(0.3, 2.4, 43)
        # The range of prices is that over which profit falls as far as it does over the cycles.
        lost = profit - np.nanmin(
            survey_with_best_backlog(cases, np.array(price), cycles, held).profit
        )
        low, high = _window(solution, cases)[0][[0, -1]]
        reaches = np.geomspace(1e-3, 1, 40) * min(price - low, high - price)
        there = survey_with_best_backlog(cases, price + reaches, np.array(cycle), held).profit
        reach = reaches[min(int((np.abs(profit - there) < lost).sum()), len(reaches) - 1)]
        prices = price + reach * np.linspace(-1, 1, 41)
        land = survey_with_best_backlog(cases, prices[None, :], cycles[:, None], held)
    slacks = [slack for name, slack in land.slacks.items() if name not in land.equalities]
    is_allowed = np.all([slack >= -1e-9 for slack in slacks], axis=0) & np.isfinite(land.profit)
    colours = np.array([to_rgba(CASE_COLOURS.get(case, GREY)) for case in range(4)])
    faces = np.where(is_allowed[..., None], colours[land.case], to_rgba(GREY, 0.25))
    figure, flat = new_figure("Profit near the optimum", 5.4)
    flat.remove()
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    mesh = np.meshgrid(prices, cycles * factor)
    surface = axes.plot_surface(*mesh, land.profit, facecolors=faces, shade=False)
    surface.set(edgecolor="#22222266", linewidth=0.2)
    handles = [
        Patch(color=colour, label=_case_label(solution, case))
        for case, colour in CASE_COLOURS.items()
        if (is_allowed & (land.case == case)).any()
    ]
    if not is_allowed[np.isfinite(land.profit)].all():
        handles.append(Patch(color=GREY, alpha=0.25, label="Not allowed"))
    handles += axes.plot([price], [cycle * factor], [profit], label="Optimum", **_OPTIMUM)
    axes.set(xlabel=_PRICE_LABEL, ylabel=f"Cycle time ({unit})")
    axes.set_zlabel(PROFIT_LABEL, labelpad=14)
    axes.tick_params(labelsize=8)
    axes.tick_params(axis="z", pad=6)
    axes.locator_params(nbins=5)
    axes.view_init(24, -52)
    axes.set_box_aspect(None, zoom=0.92)
    plain_ticks(axes.zaxis)
    legend_below(figure, 3, handles=handles)
    return figure


def _case_label(solution: Solution, case: int) -> str:
    """A case's inequalities, in the terms that this scenario has."""
    given = vars(solution.scenario) | solution.decided
    due = r"\mu - N" if given["customer_credit_period"] else r"\mu"
    end = "t_s" if given["backorder_cost"] else "T"
    chain = {1: [due, "t_p"], 2: ["t_p", due, end], 3: [end, due]}[case]
    return f"Case {case}: $" + r" \leq ".join(chain) + "$"


def _cases(solution: Solution, extend: Extensions) -> list[Piece]:
    """The models behind a solution. Drawing other ones would put its optimum on the wrong map."""
    refinement = refinement_of(solution.model)
    models = Models(as_functions(extend), read_ranges(solution.decided), refinement=refinement)
    cases = models.cases(solution.scenario, solution.parameters if extend else None)
    if solution.price and solution.cycle_time and solution.profit:
        there = survey(
            cases, np.array([solution.price]), np.array(solution.cycle_time), _held(solution, cases)
        )
        unknown = set(solution.shadow_prices) - set(
            cases[(solution.case or 1) - 1].program.names.tolist()
        )
        if unknown or not np.isclose(there.profit[0], solution.profit, rtol=1e-6, atol=0):
            raise InputError(
                "this solution came from another model; pass the same extend as to solve"
            )
    return cases


def _held(solution: Solution, cases: list[Piece]) -> dict[str, float]:
    """The variables that a figure of price and cycle time keeps at their optimal values."""
    if not solution.case:
        return {}
    policy = {name: getattr(solution, name) for name in ("price", "cycle_time", "stockout_time")}
    case = cases[solution.case - 1]
    return dict(zip(case.program.column, point_of(case, policy | solution.variables), strict=True))


def _window(solution: Solution, cases: list[Piece]) -> tuple[Array, Array]:
    """Prices and cycle times around the optimum or, if there is none, around the limits."""
    s = solution.scenario
    reach = 1 / s.price_sensitivity
    if solution.price and solution.cycle_time:
        own_curve = hasattr(cases[0].program.model, "demand_not_negative")
        reach = solution.price if own_curve else min(reach, solution.price)
        low, high = solution.price - 0.55 * reach, solution.price + 0.75 * reach
        cycles = [solution.cycle_time / 4, solution.cycle_time * 5]
        if 1 / 20 < (due := s.credit_period - s.customer_credit_period) / solution.cycle_time < 20:
            cycles += [due / 1.5, due * 1.5]
    else:
        at_capacity = np.log(max(s.market_size / s.production_rate, 1)) * reach
        marks = [s.unit_cost, *(p for p in (s.min_price, s.max_price, at_capacity) if p and p > 0)]
        low, high = 0.7 * min(marks), max(marks) + 2 * reach
        cycles = [
            min(0.01, s.max_cycle_time / 3),
            1.5 * s.max_cycle_time,
            (s.min_cycle_time or 1) / 2,
        ]
    if (found := solution.heuristic) and found.price and found.cycle_time:
        low, high = min(low, found.price * 0.95), max(high, found.price * 1.05)
        cycles += [found.cycle_time / 1.3, found.cycle_time * 1.3]
    # Each is tried at many shares of backlog, and a law of age makes it dear.
    points = 121 if s.backorder_cost or cases[0].program.is_integrated else 301
    return np.linspace(low, high, points), np.geomspace(min(cycles), max(cycles), points)


def _label_region(axes: Any, grid: tuple[Array, Array], inside: Array, text: str) -> None:
    """Name a region near the side where it is tallest, so that colour is not the only cue."""
    column = max((-(margin := len(inside) // 25), 4 * margin), key=lambda j: inside[:, j].sum())
    if len(rows := np.flatnonzero(inside[:, column])) > margin:
        place = grid[0][column], grid[1][rows[len(rows) // 2]]
        box = {"boxstyle": "circle", "facecolor": "white", "edgecolor": GREY}
        axes.text(*place, text, ha="center", va="center", fontsize=9, bbox=box, zorder=6)


def _draw_constraints(
    axes: Any, grid: tuple[Array, Array], land: Landscape, conflict: list[str]
) -> list[Any]:
    """Hatch what each inequality cuts off, and draw each equality; or just those in conflict."""
    handles: dict[str, Any] = {}
    for name, slack in land.slacks.items():
        slack = np.nan_to_num(slack, nan=-1)
        if slack.min() >= -1e-9 or (conflict and name not in conflict):
            continue
        family = name.partition("[")[0]
        label = _OURS.get(family) or literal(family)
        is_line = name in land.equalities
        if slack.max() > 0:
            axes.contour(
                *grid,
                slack,
                [0],
                colors="black" if is_line else GREY,
                linewidths=1.3,
                linestyles="--" if is_line else "-",
            )
        if is_line:
            handles[family] = Line2D(
                [], [], color="black", linestyle="--", label=f"Required: {label}"
            )
            continue
        look: dict[str, Any] = {
            "hatch": _HATCHES[len(handles) % len(_HATCHES)],
            "facecolor": "none",
            "edgecolor": "#999999",
        }
        patch = handles.setdefault(family, Patch(label=f"Cut off: {label}", **look))
        area = axes.contourf(*grid, slack, [-2, 0], colors="none", hatches=[patch.get_hatch()])
        area.set(edgecolor="#999999", linewidth=0)
    return list(handles.values())[:12]
