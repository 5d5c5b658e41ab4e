"""Figures of the recommended policy: its stock, and its cash flows."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...formulation.integrals import Integrals, Regime
from .. import prose
from ..solution import Solution
from .style import BLUE, GREY, ORANGE, RED, literal, new_figure, plain_ticks, policy_of, time_unit


def plot_stock(solution: Solution) -> Figure:
    """Stock over one cycle, and when interest is charged and earned (the paper's Figs. 1–5)."""
    s, cycle, case = solution.scenario, policy_of(solution)[1], solution.case or 1
    factor, unit = time_unit(cycle)
    figure, axes = new_figure(f"Stock over a cycle (case {case}: {prose.CASE_WORDS[case]})", 4.6)
    grid = figure.add_gridspec(2, 1, height_ratios=[2.4, 1])
    axes.set_subplotspec(grid[0])
    axes.tick_params(labelbottom=False)
    bars = figure.add_subplot(grid[1], sharex=axes)
    bars.spines[["top", "right"]].set_visible(False)
    times = (-s.advance_lead_time, solution.production_time or 0, s.credit_period, cycle)
    advance, stop, credit, end = (time * factor + 0.0 for time in times)
    _draw_stock(axes, solution, factor)
    periods = [
        ("Charged: advance", advance, end, s.advance_fraction * s.interest_charged, ORANGE),
        ("Charged: cash", 0, end, s.cash_fraction * s.interest_charged, ORANGE),
        ("Charged: credit", credit, end, s.credit_fraction * s.interest_charged, ORANGE),
        ("Earned", stop, credit, s.credit_fraction * s.interest_earned, BLUE),
    ]
    for row, (_, start, finish, rate, colour) in enumerate(periods):
        if rate and finish - start > 1e-9 * end:
            bars.barh(row, finish - start, 0.6, start, color=colour)
    bars.set_yticks(range(4), [label for label, *_ in periods], fontsize=9)
    bars.set(ylim=(3.6, -0.6), xlabel=f"Time from delivery ({unit})", ylabel="Interest")
    _mark_times(axes, bars, {"$-l$": advance, "$t_p$": stop, r"$\mu$": credit, "$T$": end})
    return figure


def _draw_stock(axes: Any, solution: Solution, factor: float) -> None:
    s, cycle = solution.scenario, policy_of(solution)[1]
    demand, stop = solution.demand or 0, solution.production_time or 0
    axes.set(ylabel="Stock (units)", ylim=(0, 1.1 * (solution.peak_stock or 1)))
    plain_ticks(axes.yaxis)
    if not solution.peak_stock:
        note = "Demand equals capacity: no stock is held"
        axes.text(0.5, 0.4, note, transform=axes.transAxes, ha="center", backgroundcolor="white")
        return
    rates = s.discount_rate, s.deterioration_rate
    stock = Integrals(*rates, Regime.of_inputs(vars(s))).stock
    rising, falling = np.linspace(0, stop, 80), np.linspace(stop, cycle, 80)
    levels = [stock(s.production_rate - demand, t) for t in rising.tolist()]
    levels += [stock(-demand, t - cycle) for t in falling.tolist()]
    times = np.append(rising, falling) * factor
    axes.plot(times, levels, color=BLUE, linewidth=2)
    axes.fill_between(times, levels, color=BLUE, alpha=0.12)


def _mark_times(axes: Any, bars: Any, marks: dict[str, float]) -> None:
    """Fit the time axis to the marks. A cycle that they would dwarf gets half of the width."""
    first, end, last = min(marks.values()), marks["$T$"], max(marks.values())
    squeeze = end / (last - first - end) if last - first > 6 * end else 1.0

    def scaled(time: Any, rate: float = squeeze) -> Any:
        within = np.clip(time, 0, end)
        return within + (time - within) * rate

    width = scaled(last) - scaled(first)
    if squeeze < 1:
        axes.set_xscale("function", functions=(scaled, partial(scaled, rate=1 / squeeze)))
        bars.set_xticks([0, end], ["0", f"{end:.3g}"])
        bars.set_xlabel(f"{bars.get_xlabel()}; compressed outside the cycle")
    axes.set_xlim(first - 0.08 * width / squeeze, last + 0.08 * width / squeeze)
    before, level = -np.inf, 0
    for symbol, time in sorted(marks.items(), key=lambda mark: mark[1]):
        level = level + 1 if scaled(time) - before < 0.17 * width else 0  # stack close labels
        before = scaled(time)
        for panel in (axes, bars):
            panel.axvline(time, color=GREY, linestyle=":", linewidth=1)
        label = f"{symbol} = {time:.4g}".replace("= -", "= −")
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        axes.annotate(label, (time, 1), (0, 4 + 12 * level), ha="center", fontsize=9, **place)


def plot_revenue(solution: Solution) -> Figure:
    """Where a year's revenue goes."""
    profit = policy_of(solution)[2]
    flows = sorted(prose.yearly_flows(solution), key=lambda flow: (flow[1] <= 0, -abs(flow[1])))
    figure, axes = new_figure("Where revenue goes", 1.3 + 0.35 * (len(flows) + 1))
    revenue, total, top = solution.annual_cash_flows["revenue"], 0.0, 0.0
    for row, (_, amount) in enumerate([*flows, ("Profit", profit)]):
        start, colour = (total, BLUE if amount > 0 else RED) if row < len(flows) else (0, GREY)
        axes.barh(row, amount, 0.65, start, color=colour, edgecolor=colour, linewidth=0.6)
        total = start + amount
        top = max(top, total)
        share = f" ({abs(amount) / revenue:.1%})" if revenue else ""
        label = (prose.number(amount) + share).replace("-", "−")
        axes.annotate(
            label, (1.01, row), xycoords=("axes fraction", "data"), va="center", fontsize=9
        )
    axes.set_yticks(range(len(flows) + 1), [*(literal(label) for label, _ in flows), "Profit"])
    axes.set(
        xlabel="Present value (money a year)", xlim=(0, 1.02 * top), ylim=(len(flows) + 0.6, -0.6)
    )
    axes.locator_params(axis="x", nbins=4)
    plain_ticks(axes.xaxis)
    return figure
