"""The command that chooses one policy for uncertain inputs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .options import Base, Json, ModelFlags, Seed, output_option, varied
from .results import check_outputs, present, save_plot, save_rows
from .table_flags import ScenarioFormat
from .terminal import progress_bar, say, show_table, tell, warn

if TYPE_CHECKING:
    from ..robust.result import Plan, RobustResult

_MOST_SHOWN = 12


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


def robust(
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
    from ..files.scenarios import EXAMPLES
    from ..robust.draws import read_draws
    from ..robust.goals import TAIL, check_goal
    from ..robust.solve import solve_draws
    from ..studies.sweep import Design, sweep_table

    check_goal(goal, TAIL if tail is None else tail)
    if tail is not None and goal != "cvar":
        raise InputError("--tail applies only to --goal cvar")
    check_outputs(output, plot, [source, base])
    if sampling.vary:
        if base:
            raise InputError("--base fills a table; with --vary, the scenario is the base")
        run = replace(changes.scenario_run(source), seed=sampling.seed)
        points, _ = sweep_table(
            run, Design(varied(sampling.vary), sampling.method, sampling.samples), warn
        )
        draws = read_draws(points.set_axis(range(1, len(points) + 1)), run, form.reading(), warn)
    elif sampling.samples or sampling.method or source in EXAMPLES or source.endswith(".toml"):
        raise InputError(f"{source}: say what is uncertain, as in --vary unit_cost=8:12")
    else:
        draws = read_draws(source, run := changes.table_run(base), form.reading(), warn, tell)
    with progress_bar("Solving") as progress:
        result = solve_draws(draws, goal, tail or TAIL, run, progress)
    code = present(result, _show, json)
    if result.status == "optimal":
        if any(scenario.procurement == "paper" for scenario in draws.scenarios):
            warn("procurement = paper does not pay for the goods; use --set procurement=lot")
        if output:
            save_rows(result.draws, output)
        if plot:
            save_plot("plot_robust", result, plot)
    else:
        for path in filter(None, (output, plot)):
            tell(f"No policy, so no {path}.")
    return code


def _show(result: "RobustResult") -> None:
    from ..output import prose
    from ..robust.goals import goal_in_words

    if result.status != "optimal" or not (plan := result.average_plan):
        say(f"{result.status.capitalize()}: {result.message}.")
        return
    goal, draws = goal_in_words(result.goal, result.tail), result.draws
    waits = result.backlog_share is not None

    def row(label: str, policy: "Plan") -> list[str]:
        share = [prose.number(policy.backlog_share, 4)] * waits
        cells = [prose.price(policy.price), prose.years(policy.cycle_time), *share]
        return [label, *cells, prose.number(policy.profit)]

    show_table(
        ["Policy", "Price", "Cycle (yr)", *["Backlog share"] * waits, goal.capitalize()],
        [row(f"Best for {len(draws):,} draw{'s' * (len(draws) > 1)}", result)]
        + [row("Best for the average inputs", plan)] * (plan.price is not None),
        "lrrrr"[: 4 + waits],
    )
    say()
    say(f"Binding: {'; '.join(result.binding)}." if result.binding else "No limit binds.")
    if (loss := result.value_of_stochastic_solution) is None:
        say(f"Planning on the average inputs is {plan.status}: {plan.message}.")
    else:
        say(f"Planning on the average inputs would lose {prose.number(round(loss, 4))} a year.")
    if (gain := result.value_of_perfect_information) is not None:
        say(f"Knowing the inputs beforehand would gain {prose.number(round(gain, 6))} a year.")
    say()
    if len(draws) > _MOST_SHOWN:
        say(f"The {_MOST_SHOWN} least profitable draws; -o and --json give all.")
        draws = draws.nsmallest(_MOST_SHOWN, "profit")
    money = draws[["profit", "average_plan_profit", "profit_if_known"]].map(prose.number)
    labels = draws[["name", "probability", "case"]].assign(
        probability=draws["probability"].map("{:.4g}".format)
    )
    header = ["Draw", "Probability", "Case", "Profit a year", "On average plan", "If known"]
    show_table(header, labels.join(money).itertuples(index=False), "lrrrrr")
