"""Figures of the recommended policy: its stock, and its cash flows."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pyomo.core import value
from scipy.integrate import solve_ivp

from ...formulation.inputs.errors import InputError
from ...formulation.scenario import INPUTS
from ..output import prose
from ..solution import Solution
from .style import BLUE, GREY, ORANGE, RED, literal, new_figure, plain_ticks, policy_of, time_unit


def plot_stock(solution: Solution) -> Figure:
    """Stock over one cycle, and when interest is charged and earned (the paper's Figs. 1–5)."""
    s, cycle, case = _inputs(solution), policy_of(solution)[1], solution.case or 1
    if not has_stock_curve(solution):
        raise InputError("the stock cannot be drawn, since the extension replaces production_time")
    factor, unit = time_unit(cycle)
    figure, axes = new_figure(f"Stock over a cycle (case {case}: {prose.CASE_WORDS[case]})", 4.6)
    grid = figure.add_gridspec(2, 1, height_ratios=[2.4, 1])
    axes.set_subplotspec(grid[0])
    axes.tick_params(labelbottom=False)
    bars = figure.add_subplot(grid[1], sharex=axes)
    bars.spines[["top", "right"]].set_visible(False)
    wait, delay = solution.stockout_time or 0, s.customer_credit_period * factor
    times = (-s.advance_lead_time, solution.production_time or 0, s.credit_period, cycle - wait)
    advance, stop, credit, end = (time * factor + 0.0 for time in times)
    _draw_stock(axes, solution, s, factor)
    repaid = end + delay
    periods = [
        ("Charged: advance", advance, repaid, s.advance_fraction * s.interest_charged, ORANGE),
        ("Charged: cash", 0, repaid, s.cash_fraction * s.interest_charged, ORANGE),
        ("Charged: credit", credit, repaid, s.credit_fraction * s.interest_charged, ORANGE),
        ("Earned", stop + delay, credit, s.credit_fraction * s.interest_earned, BLUE),
    ]
    for row, (_, start, finish, rate, colour) in enumerate(periods):
        if rate and finish - start > 1e-9 * end:
            bars.barh(row, finish - start, 0.6, start, color=colour)
    bars.set_yticks(range(4), [label for label, *_ in periods], fontsize=9)
    bars.set(ylim=(3.6, -0.6), xlabel=f"Time from delivery ({unit})", ylabel="Interest")
    last = "$t_s$" if wait else "$T$"
    marks = {"$-l$": advance, "$t_p$": stop, r"$\mu$": credit, last: end}
    marks |= {"$-w$": -wait * factor} if wait else {}
    marks |= {f"{last[:-1]}+N$": repaid} if delay else {}
    _mark_times(axes, bars, marks, (-wait * factor + 0.0, end))
    return figure


def has_stock_curve(solution: Solution) -> bool:
    """False if an extension has put its own formulas in place of the stock's."""
    activity = getattr(solution.model, "extension_activity", None)
    return not (activity and "peak_stock" in activity.stale)


def _inputs(solution: Solution) -> Any:
    """The inputs at the optimum: as decided, and as extensions left them."""
    inputs, model = dict(vars(solution.scenario)), solution.model
    for name in INPUTS:
        if model is None:
            inputs[name] = solution.variables.get(name, inputs[name])
        elif name in getattr(getattr(model, "extension_activity", None), "ours", vars(model)):
            inputs[name] = value(model.component(name))
    laws = {name: getattr(model, name, None) for name in ("decay_law", "demand_law")}
    return SimpleNamespace(**inputs, **laws)


def stock_curve(policy: Any, s: Any) -> tuple[np.ndarray, np.ndarray]:
    """Times from the start of production, and the stock then, for a Solution or a row of one."""
    demand, wait = policy.demand or 0, float(np.nan_to_num(policy.stockout_time or 0))
    opening = value(s.demand_law(0, 0)) if s.demand_law and wait else demand
    backlog = s.backlog_fraction * opening * wait
    cleared = backlog / (s.production_rate - opening) if wait else 0
    stop, span = (policy.production_time or 0) - cleared, policy.cycle_time - wait - cleared
    curve = [(-wait, 0.0), (0.0, -backlog)] if wait else []
    curve += [(cleared + age, level) for age, level in _stock_by_age(s, demand, stop, span)]
    times, stock = np.array(curve).T
    return times, stock


def _draw_stock(axes: Any, solution: Solution, s: Any, factor: float) -> None:
    wait = solution.stockout_time
    axes.set(ylabel="Stock; backlog below 0" if wait else "Stock (units)", ylim=(0, 1.1))
    plain_ticks(axes.yaxis)
    if not (solution.peak_stock or wait):
        note = "Demand equals capacity: no stock is held"
        axes.text(0.5, 0.4, note, transform=axes.transAxes, ha="center", backgroundcolor="white")
        return
    times, stock = stock_curve(solution, s)
    axes.set_ylim(1.1 * stock.min(), 1.1 * max(stock.max(), -0.1 * stock.min()))
    axes.plot(times * factor, stock, color=BLUE, linewidth=2)
    for side, colour in ((np.maximum, BLUE), (np.minimum, RED)):
        axes.fill_between(times * factor, side(stock, 0), color=colour, alpha=0.12, linewidth=0)


def _stock_by_age(s: Any, demand: float, stop: float, span: float) -> list[tuple[float, float]]:
    """The stock's equation, stepped forwards while production runs and backwards after it."""

    def slope(age: float, stock: Any, output: float) -> float:
        k, theta, age = s.deterioration_shape, s.deterioration_rate, max(age, 1e-9 * span)
        decay = value(s.decay_law(age)) if s.decay_law else k * theta**k * age ** (k - 1)
        sold = value(s.demand_law(age, stock[0])) if s.demand_law else demand
        return float(output - sold - decay * stock[0])

    def stepped(start: float, output: float) -> list[tuple[float, float]]:
        if start == stop:
            return []
        steps = {"max_step": abs(stop - start) / 100, "rtol": 1e-7, "atol": 1e-9 * demand * span}
        path = solve_ivp(slope, (start, stop), [0.0], "LSODA", args=(output,), **steps)
        return list(zip(path.t, path.y[0], strict=True))

    return [(0, 0), *stepped(0, s.production_rate), *reversed(stepped(span, 0)), (span, 0)]


def _mark_times(axes: Any, bars: Any, marks: dict[str, float], cycle: tuple[float, float]) -> None:
    """Fit the time axis to the marks. A cycle that they would dwarf gets half of the width."""
    first, (start, end), last = min(marks.values()), cycle, max(marks.values())
    length = end - start
    squeeze = length / (last - first - length) if last - first > 6 * length else 1.0

    def scaled(time: Any, rate: float = squeeze) -> Any:
        within = np.clip(time, start, end)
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
