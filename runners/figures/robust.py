"""The figure of a policy for uncertain inputs: how its profit is spread over the draws."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...formulation.inputs.errors import InputError
from ..output import prose
from .style import BLUE, GREY, PROFIT_LABEL, RED, legend_below, new_figure, plain_ticks

if TYPE_CHECKING:
    from ..robust.result import RobustResult


def plot_robust(result: "RobustResult") -> Figure:
    """The chance of earning at most each profit, under the chosen policy and the average plan.

    Draws that do not allow the average plan count as its worst, so its curve starts above zero.
    """
    from ..robust.goals import goal_in_words

    if result.status != "optimal" or not result.average_plan:
        raise InputError(f"there is no policy to draw: the result is {result.status}")
    figure, axes = new_figure(f"Profit over {len(result.draws):,} draws", 4.4)
    goal = goal_in_words(result.goal, result.tail)
    for name, policy, column, colour, dashes in (
        ("Chosen policy", result, "profit", BLUE, "-"),
        ("Average-input plan", result.average_plan, "average_plan_profit", RED, "--"),
    ):
        if policy.price is None or policy.cycle_time is None:
            continue
        allowed = result.draws.dropna(subset=column).sort_values(column)
        barred = result.draws["probability"].drop(allowed.index).sum()
        label = f"{name}: price {prose.price(policy.price)}, cycle {prose.days(policy.cycle_time)}"
        if policy.profit is None:
            label += f"\nbreaks a limit with probability {100 * barred:.3g}%"
        else:
            label += f"\n{goal}: {prose.number(policy.profit)} (dotted)"
            axes.axvline(policy.profit, color=colour, ls=":", lw=1.2)
        profits, chances = allowed[column].tolist(), barred + allowed["probability"].cumsum()
        steps = [*profits[:1], *profits], [barred, *chances][: 2 * len(profits)]
        axes.step(*steps, where="post", color=colour, ls=dashes, lw=1.8, label=label)
    if result.tail:
        axes.axhspan(0, result.tail, color=GREY, alpha=0.12, lw=0)
    axes.set(xlabel=PROFIT_LABEL, ylabel="Chance of this profit or less", ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=6)
    plain_ticks(axes.xaxis)
    legend_below(figure, 1)
    return figure
