"""Figures of the recommended policy: its stock, and its cash flows."""

import numpy as np
from matplotlib.figure import Figure

from ...formulation.integrals import Integrals, Regime
from ..solving import words
from ..solving.results import Solution
from .style import BLUE, GREY, ORANGE, RED, literal, new_figure, plain_ticks, policy_of, time_unit


def plot_stock(solution: Solution) -> Figure:
    """Stock over one cycle, and when interest is charged and earned (the paper's Figs. 1–5)."""
    s, cycle = solution.scenario, policy_of(solution)[1]
    demand, stop = solution.demand or 0, solution.production_time or 0
    lead, credit = s.advance_lead_time, s.credit_period
    factor, unit = time_unit(cycle)
    figure, axes = new_figure(
        f"Stock over a cycle (case {solution.case}: {words.CASE_WORDS[solution.case or 1]})", 4.6
    )
    rates = s.discount_rate, s.deterioration_rate
    stock = Integrals(*rates, Regime.of(*rates)).stock
    rising, falling = np.linspace(0, stop, 80), np.linspace(stop, cycle, 80)
    levels = [stock(s.production_rate - demand, t) for t in rising.tolist()]
    levels += [stock(-demand, t - cycle) for t in falling.tolist()]
    times = np.append(rising, falling) * factor
    axes.plot(
        times,
        levels if solution.peak_stock else np.zeros(len(times)),
        color=BLUE,
        linewidth=2,
        clip_on=False,
    )
    if solution.peak_stock:
        axes.fill_between(times, levels, color=BLUE, alpha=0.12)
    else:
        axes.text(
            0.5,
            0.4,
            "Demand equals capacity: no stock is held",
            transform=axes.transAxes,
            ha="center",
            backgroundcolor="white",
        )
    axes.set(ylabel="Stock (units)", ylim=(0, 1.1 * (solution.peak_stock or 1)))
    plain_ticks(axes.yaxis)
    axes.tick_params(labelbottom=False)

    grid = figure.add_gridspec(2, 1, height_ratios=[2.4, 1])
    axes.set_subplotspec(grid[0])
    bars = figure.add_subplot(grid[1], sharex=axes)
    periods = [
        ("Charged: advance", -lead, cycle, s.advance_fraction * s.interest_charged, ORANGE),
        ("Charged: cash", 0, cycle, s.cash_fraction * s.interest_charged, ORANGE),
        ("Charged: credit", credit, cycle, s.credit_fraction * s.interest_charged, ORANGE),
        ("Earned", stop, credit, s.credit_fraction * s.interest_earned, BLUE),
    ]
    for row, (_, start, end, rate, colour) in enumerate(periods):
        if rate and end - start > 1e-9 * cycle:
            bars.barh(row, (end - start) * factor, 0.6, start * factor, color=colour)
    bars.set_yticks(range(4), [label for label, *_ in periods], fontsize=9)
    bars.set(ylim=(3.6, -0.6), xlabel=f"Time from delivery ({unit})", ylabel="Interest")
    bars.spines[["top", "right"]].set_visible(False)

    span = lead + max(cycle, credit)
    axes.set_xlim((-lead - 0.08 * span) * factor, (max(cycle, credit) + 0.08 * span) * factor)
    before, level = -np.inf, 0
    for time, symbol in sorted(
        [(-lead, "$-l$"), (stop, "$t_p$"), (credit, r"$\mu$"), (cycle, "$T$")]
    ):
        level = level + 1 if time - before < 0.17 * span else 0  # close labels are stacked
        before = time
        for panel in (axes, bars):
            panel.axvline(time * factor, color=GREY, linestyle=":", linewidth=1)
        label = f"{symbol} = {time * factor + 0.0:.4g}".replace("= -", "= −")
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        axes.annotate(
            label, (time * factor, 1), (0, 4 + 12 * level), ha="center", fontsize=9, **place
        )
    return figure


def plot_revenue(solution: Solution) -> Figure:
    """Where a year's revenue goes."""
    profit = policy_of(solution)[2]
    flows = sorted(words.yearly_flows(solution), key=lambda flow: (flow[1] <= 0, -abs(flow[1])))
    figure, axes = new_figure("Where revenue goes", 1.3 + 0.35 * (len(flows) + 1))
    revenue, total, top = solution.annual_cash_flows["revenue"], 0.0, 0.0
    for row, (_, amount) in enumerate([*flows, ("Profit", profit)]):
        start, colour = (total, BLUE if amount > 0 else RED) if row < len(flows) else (0, GREY)
        axes.barh(row, amount, 0.65, start, color=colour, edgecolor=colour, linewidth=0.6)
        total = start + amount
        top = max(top, total)
        share = f" ({abs(amount) / revenue:.1%})" if revenue else ""
        label = (words.number(amount) + share).replace("-", "−")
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
