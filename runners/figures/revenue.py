"""The waterfall chart from a year's revenue down to its profit."""

from typing import NamedTuple

from matplotlib.figure import Figure

from ..output import prose
from ..output.measure import PROFIT, measure_of
from ..solution import Solution
from .style import (
    BLUE,
    GREY,
    RED,
    label_row,
    literal,
    new_figure,
    plain_ticks,
    policy_of,
    with_minus_signs,
)


class _Bar(NamedTuple):
    label: str
    start: float
    amount: float
    """Negative for a bar that runs to the left."""
    colour: str


def plot_revenue(solution: Solution, *, title: bool = True) -> Figure:
    """Where a year's revenue goes or, if there is none, what a year's cost is made of.

    Args:
        solution: What `solve` returned.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A waterfall chart: the incomes, the costs, and the profit that they leave.

    Raises:
        InputError: The solution has no policy.

    Example:
        >>> from acc_epq import load_scenario, solve
        >>> figure = plot_revenue(solve(load_scenario("example-1")))
        >>> figure.savefig("revenue.svg")
        >>> figure.get_suptitle()
        'Where revenue goes'
    """
    bars = _waterfall(solution)
    if measure_of(solution) is PROFIT:
        heading, whole = "Where revenue goes", solution.annual_cash_flows["revenue"]
    else:
        heading, whole = "What the cost is made of", abs(bars[-1].amount)
    figure, axes = new_figure(heading if title else None, 1.3 + 0.35 * len(bars))
    for row, bar in enumerate(bars):
        axes.barh(
            row,
            bar.amount,
            height=0.65,
            left=bar.start,
            color=bar.colour,
            edgecolor=bar.colour,
            linewidth=0.6,
        )
        share = f" ({abs(bar.amount) / whole:.1%})" if whole else ""
        label_row(axes, row, with_minus_signs(prose.number(bar.amount) + share), fontsize=9)
    axes.set_yticks(range(len(bars)), [literal(bar.label) for bar in bars])
    totals = [0.0, *(bar.start + bar.amount for bar in bars)]
    last_row = len(bars) - 1
    axes.set(
        xlabel="Present value (money a year)",
        xlim=(1.02 * min(totals), 1.02 * max(totals)),
        ylim=(last_row + 0.6, -0.6),
    )
    axes.locator_params(axis="x", nbins=4)
    plain_ticks(axes.xaxis)
    return figure


def _waterfall(solution: Solution) -> list[_Bar]:
    """A bar for each cash flow, which starts where the one before ends; then one for their sum."""
    profit = policy_of(solution).profit
    measure = measure_of(solution)
    bars = []
    total = 0.0
    for label, amount in sorted(prose.yearly_flows(solution), key=_rising_first_then_by_size):
        bars.append(_Bar(label, total, amount, BLUE if measure.of(amount) > 0 else RED))
        total += amount
    return [*bars, _Bar(measure.title, 0, measure.of(profit), GREY)]


def _rising_first_then_by_size(flow: tuple[str, float]) -> tuple[bool, float]:
    _, amount = flow
    return amount <= 0, -abs(amount)
