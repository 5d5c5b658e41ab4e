"""The figure of one cycle: its stock, and the periods in which interest is charged and earned.

The model holds the stock only as its peak and its integrals, and interest only as sums of money.
A drawing needs the stock at every time, and the ends of each period. So this module restates four
things, and must be changed with them. They serve figures alone: no result depends on them.

1. The stock's differential equation (Eqs. 1 and 4, which `formulation/stock.py` has solved in
   closed form, and `formulation/laws/ageing.py` by quadrature). At age u,

       dI/du = P·[production runs] − d(u, I) − θ(u)·I,    I = 0 at both ends.

   It is integrated numerically here, since one method then serves every law of age.
2. Weibull's rate of decay θ(u) = k·θ^k·u^(k−1), which is the paper's constant θ when k = 1.
3. The backlog B = D·∫b, and the time t_b = B/(P − D) to clear it (`formulation/backlog.py`).
4. The limits of the integrals of interest (Eqs. 14, 15, 18, 19 and 22, in
   `formulation/cash_flows.py` and `formulation/cases.py`).

The demand D and the times t_p, T and w are read from the solution.
"""

from collections.abc import Container
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pyomo.core import value
from pyomo.core.base.block import BlockData
from scipy.integrate import solve_ivp

from ...formulation.extensions.dependence import reached_from
from ...formulation.inputs.errors import InputError
from ...formulation.laws.statement import LAWS
from ...formulation.scenario import INPUTS
from ..nlp.numeric import Array
from ..nlp.piece import Number
from ..output import prose
from ..solution import Solution
from .style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    new_figure,
    open_frame,
    plain_ticks,
    policy_of,
    time_unit,
)

Policy = Any
"""A Solution, or anything with its `demand`, `cycle_time`, `production_time`, `stockout_time`."""
Inputs = SimpleNamespace
"""A Scenario's fields, and each law: an extension's function, or None."""

_YOUNGEST_AGE = 1e-9
"""As a share of the time that stock is held. With k < 1, Weibull's rate is infinite at age 0."""
_FEWEST_STEPS = 100
"""In each phase. The steps are the points drawn, so they must be many even where few would do."""
_SHORTEST_PERIOD = 1e-9
"""As a share of t_s. On the boundary of two cases a period is empty but for rounding."""
_WIDEST_PLAIN_AXIS = 6
"""In cycles. A longer time axis is compressed outside the cycle."""
_LABEL_WIDTH = 0.17
"""As a share of the time axis. Labels that are closer than this are stacked."""


class _Times(NamedTuple):
    """The moments of a cycle, from the start of production and in the unit of the axis."""

    advance_paid: float
    """−l."""
    cycle_starts: float
    """−w, which is 0 without a stockout."""
    production_stops: float
    """t_p."""
    credit_ends: float
    """μ."""
    sold_out: float
    """t_s = T − w."""
    customer_delay: float
    """N, the time from a sale to its payment."""

    @property
    def last_payment(self) -> float:
        """t_s + N, when the last customer pays."""
        return self.sold_out + self.customer_delay


class _InterestPeriod(NamedTuple):
    label: str
    start: float
    end: float
    rate: float
    """The rate of interest, times the share of the invoice that it applies to."""
    flow: str
    """The model's expression that it is a part of."""


def plot_stock(solution: Solution, *, title: bool = True) -> Figure:
    """Stock over one cycle, and when interest is charged and earned (the paper's Figs. 1–5).

    Args:
        solution: What `solve` returned.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A figure with the stock above and the periods of interest below.

    Raises:
        InputError: The solution has no policy, or an extension replaced `production_time`.

    Example:
        >>> from acc_epq import load_scenario, solve
        >>> figure = plot_stock(solve(load_scenario("example-1")))
        >>> figure.savefig("stock.svg")
        >>> [axes.get_ylabel() for axes in figure.axes]
        ['Stock (units)', 'Interest']
    """
    inputs = _inputs_at_optimum(solution)
    cycle_time = policy_of(solution).cycle_time
    if not has_stock_curve(solution):
        raise InputError("the stock cannot be drawn, since the extension replaces production_time")
    per_year, unit = time_unit(cycle_time)
    times = _times_of(solution, inputs, per_year)

    case = solution.case or 1
    heading = f"Stock over a cycle (case {case}: {prose.case_words(case, solution)})"
    figure, stock_axes = new_figure(heading if title else None, 4.6)
    panels = figure.add_gridspec(2, 1, height_ratios=[2.4, 1])
    stock_axes.set_subplotspec(panels[0])
    stock_axes.tick_params(labelbottom=False)
    interest_axes = figure.add_subplot(panels[1], sharex=stock_axes)
    open_frame(interest_axes)

    _draw_stock(stock_axes, solution, inputs, per_year)
    _draw_interest(interest_axes, inputs, times, _replaced_interest(solution.model))
    interest_axes.set_xlabel(f"Time from delivery ({unit})")
    _mark_times(stock_axes, interest_axes, times)
    return figure


def has_stock_curve(solution: Solution) -> bool:
    """False if an extension has put its own formulas in place of the stock's."""
    activity = getattr(solution.model, "extension_activity", None)
    return not (activity and "peak_stock" in activity.stale)


def stock_curve(policy: Policy, inputs: Inputs) -> tuple[Array, Array]:
    """Times from the start of production, and the stock then. A backlog is negative stock."""
    demand = policy.demand or 0
    stockout_time = float(np.nan_to_num(policy.stockout_time or 0))  # a table's row may hold NaN
    points = []
    backlog_time: float = 0  # t_b, when stock starts to build and its age is 0
    if stockout_time:
        opening_demand = value(inputs.demand_law(0, 0)) if inputs.demand_law else demand
        points = _backlog_by_time(inputs, opening_demand, stockout_time)
        _, lowest_stock = points[-1]
        backlog_time = -lowest_stock / (inputs.production_rate - opening_demand)
    stop_age = (policy.production_time or 0) - backlog_time
    last_age = policy.cycle_time - stockout_time - backlog_time
    for age, level in _stock_by_age(inputs, demand, stop_age, last_age):
        points.append((backlog_time + age, level))
    times, stock = np.array(points).T
    return times, stock


def _backlog_by_time(
    inputs: Inputs, demand: float, stockout_time: float
) -> list[tuple[float, float]]:
    """Points (t, −backlog) from −w to 0. At the time t, the wait is −t."""
    if not inputs.backlog_law:
        return [(-stockout_time, 0.0), (0.0, -inputs.backlog_fraction * demand * stockout_time)]
    path = solve_ivp(
        lambda time, _backlog: [-demand * value(inputs.backlog_law(max(-time, 0.0)))],
        t_span=(-stockout_time, 0),
        y0=[0.0],
        max_step=stockout_time / _FEWEST_STEPS,
        rtol=1e-7,
    )
    return list(zip(path.t, path.y[0], strict=True))


def _stock_by_age(
    inputs: Inputs, demand: float, stop_age: float, last_age: float
) -> list[tuple[float, float]]:
    """Points (u, I) of the stock's differential equation, from age 0 to the last.

    The stock is known to be 0 at both ends. So it is integrated forwards from the first and
    backwards from the last, and the two meet at the age where production stops.
    """

    def slope(age: float, state: Array, production_rate: float) -> float:
        (stock,) = state
        age = max(age, _YOUNGEST_AGE * last_age)
        decay_rate = _decay_rate(inputs, age)
        sales_rate = value(inputs.demand_law(age, stock)) if inputs.demand_law else demand
        return float(production_rate - sales_rate - decay_rate * stock)

    def integrate_from(start_age: float, production_rate: float) -> list[tuple[float, float]]:
        if start_age == stop_age:
            return []
        path = solve_ivp(
            slope,
            t_span=(start_age, stop_age),
            y0=[0.0],
            method="LSODA",
            args=(production_rate,),
            max_step=abs(stop_age - start_age) / _FEWEST_STEPS,
            rtol=1e-7,
            atol=1e-9 * demand * last_age,
        )
        return list(zip(path.t, path.y[0], strict=True))

    rising = integrate_from(0, inputs.production_rate)
    falling = reversed(integrate_from(last_age, production_rate=0))
    return [(0, 0), *rising, *falling, (last_age, 0)]


def _decay_rate(inputs: Inputs, age: float) -> float:
    """θ(u): by the extension's law, or else by Weibull's."""
    if inputs.decay_law:
        return value(inputs.decay_law(age))
    k = inputs.deterioration_shape
    theta = inputs.deterioration_rate
    return k * theta**k * age ** (k - 1)


def _interest_periods(inputs: Inputs, times: _Times) -> list[_InterestPeriod]:
    """When each part of the invoice bears interest. A period that ends before it starts is empty.

    Interest is charged from the payment of a part until the last customer has paid. It is earned
    from t_p + N until the supplier's credit ends.
    """
    on_advance = inputs.advance_fraction * inputs.interest_charged
    on_cash = inputs.cash_fraction * inputs.interest_charged
    on_credit = inputs.credit_fraction * inputs.interest_charged
    earned = inputs.credit_fraction * inputs.interest_earned
    repaid = times.last_payment
    earning_starts = times.production_stops + times.customer_delay
    return [
        _InterestPeriod(
            "Charged: advance", times.advance_paid, repaid, on_advance, "advance_interest"
        ),
        _InterestPeriod("Charged: cash", 0, repaid, on_cash, "advance_interest"),
        _InterestPeriod("Charged: credit", times.credit_ends, repaid, on_credit, "credit_interest"),
        _InterestPeriod("Earned", earning_starts, times.credit_ends, earned, "interest_income"),
    ]


def _inputs_at_optimum(solution: Solution) -> Inputs:
    """The inputs as they were decided, and as extensions left them."""
    model = solution.model
    inputs = dict(vars(solution.scenario))
    for name in INPUTS:
        if model is None:  # as in a copy or a pickle of a Solution
            inputs[name] = solution.variables.get(name, inputs[name])
        elif name in _our_names_on(model):
            inputs[name] = value(model.component(name))
    return Inputs(**inputs, **{name: getattr(model, name, None) for name in LAWS})


def _our_names_on(model: BlockData) -> Container[str]:
    """The names on a model, without those that extensions added."""
    activity = getattr(model, "extension_activity", None)
    return activity.ours if activity else vars(model)


def _times_of(solution: Solution, inputs: Inputs, per_year: float) -> _Times:
    def on_axis(years: float) -> float:
        return years * per_year + 0.0  # adding 0.0 turns −0.0 into 0.0

    stockout_time = solution.stockout_time or 0
    return _Times(
        advance_paid=on_axis(-inputs.advance_lead_time),
        cycle_starts=on_axis(-stockout_time),
        production_stops=on_axis(solution.production_time or 0),
        credit_ends=on_axis(inputs.credit_period),
        sold_out=on_axis(policy_of(solution).cycle_time - stockout_time),
        customer_delay=on_axis(inputs.customer_credit_period),
    )


def _draw_stock(axes: Axes, solution: Solution, inputs: Inputs, per_year: float) -> None:
    label = "Stock; backlog below 0" if solution.stockout_time else "Stock (units)"
    axes.set(ylabel=label, ylim=(0, 1.1))
    plain_ticks(axes.yaxis)
    if not (solution.peak_stock or solution.stockout_time):
        note = "Demand equals capacity: no stock is held"
        axes.text(0.5, 0.4, note, transform=axes.transAxes, ha="center", backgroundcolor="white")
        return
    years, stock = stock_curve(solution, inputs)
    times = years * per_year
    top = max(stock.max(), -0.1 * stock.min())  # some room above 0, even if all is backlog
    axes.set_ylim(1.1 * stock.min(), 1.1 * top)
    axes.plot(times, stock, color=BLUE, linewidth=2)
    axes.fill_between(times, np.maximum(stock, 0), color=BLUE, alpha=0.12, linewidth=0)
    axes.fill_between(times, np.minimum(stock, 0), color=RED, alpha=0.12, linewidth=0)


def _replaced_interest(model: BlockData | None) -> set[str]:
    """The flows of interest in whose place an extension has put its own."""
    if model is None or not hasattr(model, "extension_activity"):
        return set()
    in_use = reached_from([model.interest_cost, model.interest_income])
    flows = ("advance_interest", "credit_interest", "interest_income")
    return {name for name in flows if id(model.derived_forms[name]) not in in_use}


def _draw_interest(axes: Axes, inputs: Inputs, times: _Times, replaced: set[str]) -> None:
    periods = _interest_periods(inputs, times)
    for row, period in enumerate(periods):
        length = period.end - period.start
        if period.flow in replaced:
            axes.text(0, row, " as the extension counts it", va="center", fontsize=8, color=GREY)
        elif period.rate and length > _SHORTEST_PERIOD * times.sold_out:
            colour = BLUE if period.flow == "interest_income" else ORANGE
            axes.barh(row, length, height=0.6, left=period.start, color=colour)
    axes.set_yticks(range(len(periods)), [period.label for period in periods], fontsize=9)
    axes.set(ylim=(3.6, -0.6), ylabel="Interest")


class _TimeScale(NamedTuple):
    """A time axis that is true from `start` to `end`, and multiplied by `compression` outside."""

    start: float
    end: float
    compression: float

    def position(self, time: Number) -> Number:
        return self._scaled_outside(time, self.compression)

    def time(self, position: Number) -> Number:
        return self._scaled_outside(position, 1 / self.compression)

    def _scaled_outside(self, time: Number, factor: float) -> Number:
        within = np.clip(time, self.start, self.end)
        return within + (time - within) * factor


def _time_scale(times: _Times, extent: float) -> _TimeScale:
    """The scale for an axis of that extent. A cycle that it would dwarf gets half of the width."""
    cycle = times.sold_out - times.cycle_starts
    is_dwarfed = extent > _WIDEST_PLAIN_AXIS * cycle
    compression = cycle / (extent - cycle) if is_dwarfed else 1.0
    return _TimeScale(times.cycle_starts, times.sold_out, compression)


def _marks(times: _Times) -> dict[str, float]:
    """The times to label, by their symbols."""
    sold_out = "t_s" if times.cycle_starts else "T"
    marks = {
        "$-l$": times.advance_paid,
        r"$\mu$": times.credit_ends,
        f"${sold_out}$": times.sold_out,
    }
    if times.production_stops:  # a lot that arrives at once has no such time
        marks["$t_p$"] = times.production_stops
    if times.cycle_starts:
        marks["$-w$"] = times.cycle_starts
    if times.customer_delay:
        marks[f"${sold_out}+N$"] = times.last_payment
    return marks


def _mark_times(stock_axes: Axes, interest_axes: Axes, times: _Times) -> None:
    """Fit the time axis to the marks. Each is a line through both panels, with a label on top."""
    marks = _marks(times)
    first = min(marks.values())
    last = max(marks.values())
    scale = _time_scale(times, extent=last - first)
    if scale.compression < 1:
        stock_axes.set_xscale("function", functions=(scale.position, scale.time))
        interest_axes.set_xticks([0, times.sold_out], ["0", f"{times.sold_out:.3g}"])
        interest_axes.set_xlabel(f"{interest_axes.get_xlabel()}; compressed outside the cycle")
    width = scale.position(last) - scale.position(first)
    margin = 0.08 * width / scale.compression
    stock_axes.set_xlim(first - margin, last + margin)

    previous_position = -np.inf
    line = 0
    for symbol in sorted(marks, key=lambda symbol: marks[symbol]):
        time = marks[symbol]
        position = scale.position(time)
        is_crowded = position - previous_position < _LABEL_WIDTH * width
        line = line + 1 if is_crowded else 0
        previous_position = position
        for axes in (stock_axes, interest_axes):
            axes.axvline(time, color=GREY, linestyle=":", linewidth=1)
        _label_time(stock_axes, symbol, time, line)


def _label_time(axes: Axes, symbol: str, time: float, line: int) -> None:
    """Write a time above the axes, on that line of text counted upwards."""
    axes.annotate(
        f"{symbol} = {time:.4g}".replace("= -", "= −"),
        xy=(time, 1),
        xycoords=("data", "axes fraction"),
        xytext=(0, 4 + 12 * line),
        textcoords="offset points",
        ha="center",
        fontsize=9,
    )
