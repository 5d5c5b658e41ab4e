"""The command that chooses one policy for uncertain inputs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .options import Base, Json, ModelFlags, NoTitle, Seed, output_option, varied
from .results import check_outputs, present, save_plot, save_rows
from .table_flags import ScenarioFormat
from .terminal import progress_bar, say, show_table, tell, warn

if TYPE_CHECKING:
    import pandas as pd

    from ..robust.draws import Draws
    from ..robust.result import Plan, RobustResult
    from ..run import Run

_MOST_DRAWS_SHOWN = 12


@dataclass
class Sampling:
    """Draws made around one scenario, as `sweep` makes its rows."""

    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="What is uncertain, as for sweep. Repeatable."),
    ] = None
    method: Annotated[
        str | None, Option(metavar="NAME", help="grid, random or lhs, as for sweep.")
    ] = None
    samples: Annotated[int | None, Option(metavar="N", help="How many draws to make.")] = None
    seed: Seed = 0


def robust(  # noqa: PLR0913
    source: Annotated[
        str,
        Argument(metavar="TABLE", help="A draw a row; or, with --vary, a scenario to draw around."),
    ],
    *,
    goal: Annotated[str, Option(metavar="NAME", help="mean, worst or cvar.")] = "mean",
    tail: Annotated[
        float | None,
        Option(metavar="SHARE", help="The worst share that cvar averages [default: 0.1]."),
    ] = None,
    sampling: Sampling,
    base: Base = None,
    changes: ModelFlags,
    output: Annotated[
        Path | None, output_option("Each draw's result, as .csv, .tsv, .xlsx, .parquet or .jsonl.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the spread of profit as a .png, .svg or .pdf."),
    ] = None,
    no_title: NoTitle = False,
    json: Json = False,
    form: ScenarioFormat,
) -> int:
    """Choose one price and cycle time before the inputs are known.

    Rows are equally likely unless the table has a column named probability.

    \b
    Examples:
      acc-epq robust draws.csv --base costs.toml --goal cvar --tail 0.2 --plot spread.png
      acc-epq robust example-1 --vary a=1500:2500 --vary lambda=0.04:0.06 --samples 200
    """
    from ...formulation.inputs.errors import InputError
    from ..robust.draws import read_draws
    from ..robust.goals import DEFAULT_TAIL, check_goal
    from ..robust.solve import solve_draws

    tail_share = DEFAULT_TAIL if tail is None else tail
    check_goal(goal, tail_share)
    if tail is not None and goal != "cvar":
        raise InputError("--tail applies only to --goal cvar")
    check_outputs(output, plot, [source, base])
    _check_source(source, sampling, base)

    if sampling.vary:
        run = replace(changes.scenario_run(source), seed=sampling.seed)
        reading = replace(form.reading(), is_design=True)
        draws = read_draws(_sampled_table(run, sampling), run, reading, warn)
    else:
        run = changes.table_run(base)
        draws = read_draws(source, run, form.reading(), warn, tell)
    with progress_bar("Solving") as progress:
        result = solve_draws(draws, goal, tail_share, run, progress)

    code = present(result, _show, json)
    if result.status == "optimal":
        _warn_of_unpaid_goods(draws)
    _save(result, output, plot, title=not no_title)
    return code


def _check_source(source: str, sampling: Sampling, base: str | None) -> None:
    """Refuse a mixture of the two ways to give draws: a table, or a scenario with --vary."""
    from ...formulation.inputs.errors import InputError
    from ..files.scenarios import EXAMPLES

    if sampling.vary:
        if base:
            raise InputError("--base fills a table; with --vary, the scenario is the base")
        return
    asks_for_samples = sampling.samples or sampling.method
    is_scenario = source in EXAMPLES or source.endswith(".toml")
    if asks_for_samples or is_scenario:
        raise InputError(f"{source}: say what is uncertain, as in --vary unit_cost=8:12")


def _sampled_table(run: "Run", sampling: Sampling) -> "pd.DataFrame":
    """The draws around a run's base scenario, in rows that are numbered from 1."""
    from ..studies.sweep import Design, sweep_table

    design = Design(varied(sampling.vary), sampling.method, sampling.samples)
    points, _ = sweep_table(run, design, warn)
    return points.set_axis(range(1, len(points) + 1))


def _warn_of_unpaid_goods(draws: "Draws") -> None:
    if any(scenario.procurement == "paper" for scenario in draws.scenarios):
        warn("procurement = paper does not pay for the goods; use --set procurement=lot")


def _save(result: "RobustResult", output: Path | None, plot: Path | None, title: bool) -> None:
    """Write the files that were asked for, or say why not."""
    if result.status != "optimal":
        for path in filter(None, (output, plot)):
            tell(f"No policy, so no {path}.")
        return
    if output:
        save_rows(result.draws, output)
    if plot:
        save_plot("plot_robust", result, plot, title=title)


def _show(result: "RobustResult") -> None:
    from ..output.prose import in_words

    average_plan = result.average_plan
    if result.status != "optimal" or not average_plan:
        say(f"{result.status.capitalize()}: {result.message}.")
        return
    _show_policies(result, average_plan)
    say()
    binding = in_words("; ".join(result.binding))
    say(f"Binding: {binding}." if binding else "No limit binds.")
    _show_comparisons(result, average_plan)
    say()
    _show_draws(result.draws)


def _show_policies(result: "RobustResult", average_plan: "Plan") -> None:
    """The chosen policy, and below it the best for the average inputs, if there is one."""
    from ..output import prose
    from ..output.measure import measure_of_rows
    from ..robust.goals import goal_in_words

    measure = measure_of_rows(result.draws)
    has_backlog = result.backlog_share is not None

    def row(label: str, plan: "Plan") -> list[str]:
        cells = [label, prose.price(plan.price), prose.years(plan.cycle_time)]
        if has_backlog:
            cells.append(prose.number(plan.backlog_share, 4))
        return [*cells, prose.number(measure.of(plan.profit))]

    header = ["Policy", "Price", "Cycle (yr)"]
    if has_backlog:
        header.append("Backlog share")
    header.append(goal_in_words(result.goal, result.tail, measure).capitalize())
    count = len(result.draws)
    rows = [row(f"Best for {count:,} {'draws' if count > 1 else 'draw'}", result)]
    if average_plan.cycle_time is not None:
        rows.append(row("Best for the average inputs", average_plan))
    show_table(header, rows, align="l" + "r" * (len(header) - 1))


def _show_comparisons(result: "RobustResult", average_plan: "Plan") -> None:
    """The value of the stochastic solution and of perfect information, in plain words."""
    from ..output import prose

    loss = result.value_of_stochastic_solution
    if loss is None:
        reason = prose.in_words(average_plan.message)
        say(f"Planning on the average inputs is {average_plan.status}: {reason}.")
    else:
        say(f"Planning on the average inputs would lose {prose.number(round(loss, 4))} a year.")
    gain = result.value_of_perfect_information
    if gain is not None:
        say(f"Knowing the inputs beforehand would gain {prose.number(round(gain, 6))} a year.")


def _show_draws(draws: "pd.DataFrame") -> None:
    from ..output import prose
    from ..output.measure import PROFIT, measure_of_rows

    measure = measure_of_rows(draws)
    if len(draws) > _MOST_DRAWS_SHOWN:
        worst = "least profitable" if measure is PROFIT else "dearest"
        say(f"The {_MOST_DRAWS_SHOWN} {worst} draws; -o and --json give all.")
        draws = draws.nsmallest(_MOST_DRAWS_SHOWN, "profit")
    labels = draws[["name", "probability", "case"]].assign(
        probability=draws["probability"].map("{:.4g}".format)
    )
    profits = draws[["profit", "average_plan_profit", "profit_if_known"]]
    money = measure.of(profits).map(prose.number)
    header = [
        "Draw",
        "Probability",
        "Case",
        f"{measure.title} a year",
        "On average plan",
        "If known",
    ]
    show_table(header, labels.join(money).itertuples(index=False), align="lrrrrr")
