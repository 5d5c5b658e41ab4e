"""The figure of a policy for uncertain inputs: how its profit is spread over the draws."""

from typing import TYPE_CHECKING, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...formulation.inputs.errors import InputError
from ..output import prose
from ..output.measure import PROFIT, measure_of_rows
from .style import BLUE, GREY, RED, legend_below, new_figure, plain_ticks

if TYPE_CHECKING:
    from ..robust.result import Plan, RobustResult


class _Curve(NamedTuple):
    """How one policy is drawn."""

    name: str
    column: str
    """Of the result's draws, with each one's profit under the policy."""
    colour: str
    dashes: str


_CHOSEN = _Curve("Chosen policy", "profit", BLUE, "-")
_AVERAGE = _Curve("Average-input plan", "average_plan_profit", RED, "--")


def plot_robust(result: "RobustResult", *, title: bool = True) -> Figure:
    """The chance of earning at most each profit, under the chosen policy and the average plan.

    Draws that do not allow the average plan count as its worst, so its curve starts above zero.
    With no revenue, the figure shows the chance of at least each cost.

    Args:
        result: What `solve_robust` returned.
        title: False leaves out the title, for a figure that gets a caption.

    Returns:
        A Matplotlib figure. Dotted lines mark the goal's values, and a grey band the tail of CVaR.

    Raises:
        InputError: The result's status is not `optimal`, so it has no policy.

    Example:
        >>> from acc_epq.runners import load_scenario, solve_robust
        >>> usual = load_scenario("example-1")
        >>> result = solve_robust([usual, usual.replace(market_size=1500)])
        >>> plot_robust(result).savefig("spread.png")
    """
    if result.status != "optimal" or not result.average_plan:
        raise InputError(f"there is no policy to draw: the result is {result.status}")
    measure = measure_of_rows(result.draws)
    heading = f"{measure.title} over {len(result.draws):,} draws"
    figure, axes = new_figure(heading if title else None, 4.4)
    _draw_distribution(axes, result, result, _CHOSEN)
    _draw_distribution(axes, result, result.average_plan, _AVERAGE)
    if result.tail:
        axes.axhspan(0, result.tail, color=GREY, alpha=0.12, lw=0)
    chance = f"Chance of this {measure.noun} or {'less' if measure is PROFIT else 'more'}"
    axes.set(xlabel=measure.axis_label, ylabel=chance, ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=6)
    plain_ticks(axes.xaxis)
    legend_below(figure, 1)
    return figure


def _draw_distribution(axes: Axes, result: "RobustResult", plan: "Plan", curve: _Curve) -> None:
    """The cumulative distribution of profit under a plan, if the plan has a policy."""
    from ..robust.goals import goal_in_words

    if plan.cycle_time is None:
        return
    measure = measure_of_rows(result.draws)
    allowed = result.draws.dropna(subset=curve.column).sort_values(curve.column)
    chance_not_allowed = result.draws["probability"].drop(allowed.index).sum()

    price = f"price {prose.price(plan.price)}, " if plan.price and measure is PROFIT else ""
    label = f"{curve.name}: {price}cycle {prose.days(plan.cycle_time)}"
    if plan.profit is None:
        label += f"\nbreaks a limit with probability {100 * chance_not_allowed:.3g}%"
    else:
        goal = goal_in_words(result.goal, result.tail, measure)
        label += f"\n{goal}: {prose.number(measure.of(plan.profit))} (dotted)"
        axes.axvline(measure.of(plan.profit), color=curve.colour, ls=":", lw=1.2)

    profits = measure.of(allowed[curve.column]).tolist()
    chances = (chance_not_allowed + allowed["probability"].cumsum()).tolist()
    if profits:  # the curve starts at the foot of its first step
        profits.insert(0, profits[0])
        chances.insert(0, chance_not_allowed)
    axes.step(
        profits, chances, where="post", color=curve.colour, ls=curve.dashes, lw=1.8, label=label
    )
