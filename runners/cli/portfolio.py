"""The command that solves several products under shared limits."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .options import Base, Json, NoTitle, Solving, output_option, pairs
from .results import check_outputs, present, save_plot, save_rows
from .table_flags import ScenarioFormat
from .terminal import progress_bar, say, show_table, tell, warn

if TYPE_CHECKING:
    from ..portfolio.modelling.products import Catalogue
    from ..portfolio.result import Portfolio
    from ..run import Run

_MOST_PRODUCTS_SHOWN = 60
_MOST_LIMITS_SHOWN = 4
"""As columns of the table of products. The table of limits shows them all."""

_Row = dict[str, Any]
"""One product's results, by column."""


def portfolio(  # noqa: PLR0913
    table: Annotated[
        Path, Argument(help="A CSV file, a workbook or Parquet, with a row for each product.")
    ],
    *,
    share: Annotated[
        list[str] | None,
        Option(
            metavar="[COLUMN*]QUANTITY=CAP",
            help="Cap the sum of a quantity over products, weighted by a column. Repeatable.",
        ),
    ] = None,
    one_line: Annotated[
        bool, Option("--one-line", help="Make the products in turn on one line, in a common cycle.")
    ] = False,
    cycle: Annotated[
        str | None, Option(metavar="TIME", help='Fix that cycle, as "7 days".')
    ] = None,
    cycle_step: Annotated[
        str | None, Option(metavar="TIME", help='Keep it to whole steps, as "1 day".')
    ] = None,
    hours_a_day: Annotated[
        str | None, Option(metavar="H", help="How long the line runs each day [default: 24].")
    ] = None,
    base: Base = None,
    output: Annotated[
        Path | None,
        output_option("A .csv, .tsv, .xlsx, .parquet or .jsonl file for the products' rows."),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the limits or the line as a .png, .svg or .pdf."),
    ] = None,
    no_title: NoTitle = False,
    json: Json = False,
    solving: Solving,
    form: ScenarioFormat,
) -> int:
    """Solve several products that share limits, such as a cold room or a credit line.

    Here --extend runs once, on a model with a block m.product[name] for each product.

    \b
    Examples:
      acc-epq portfolio products.csv --share peak_stock=400
      acc-epq portfolio products.csv --share "space*peak_stock=900" -o plan.xlsx --plot plan.png
      acc-epq portfolio products.csv --base costs.toml --extend rules.py --json
      acc-epq portfolio products.csv --one-line --cycle-step "1 day" --plot line.png
    """
    from ..portfolio.line import read_line
    from ..portfolio.modelling.products import read_products
    from ..portfolio.solving import solve_catalogue
    from ..studies.reading import Listener

    caps = _read_caps(share)
    _refuse_other_flags(solving)
    check_outputs(output, plot, [table, base, *(solving.extend or ())])
    line = read_line(one_line, cycle, cycle_step, hours_a_day)
    run = _run_of(solving, base, one_line)
    catalogue = read_products(table, run, form.reading(), Listener(warn, tell), one_line)
    with progress_bar("Searching products") as progress:
        result = solve_catalogue(catalogue, caps, run, progress, line)
    code = present(result, _show, json)
    _warn_of_unpaid_goods(result, catalogue)
    if output:
        save_rows(result.products, output)
    if plot:
        _save_figure(result, plot, title=not no_title)
    return code


def _read_caps(share: list[str] | None) -> dict[str, str]:
    from ...formulation.inputs.errors import InputError, shown

    caps: dict[str, str] = {}
    for name, cap in pairs("--share", share):
        if name in caps and caps[name] != cap:
            raise InputError(f"--share {shown(name)} is given twice; keep one cap")
        caps[name] = cap
    return caps


def _refuse_other_flags(solving: Solving) -> None:
    """Refuse the flags that come with the other solving commands, but mean nothing here."""
    from ...formulation.inputs.errors import InputError

    if solving.decide:
        raise InputError("--decide does not apply to a portfolio")
    if solving.heuristic_step:
        raise InputError("--heuristic-step does not apply to a portfolio")


def _run_of(solving: Solving, base: Base, one_line: bool) -> "Run":
    """On one line --set takes a changeover time too, which is neither an input nor a Param."""
    from ..tables.column_roles import CHANGEOVER

    changeover = {}
    other_settings = []
    for name, value in pairs("--set", solving.set_):
        if one_line and name == CHANGEOVER:
            changeover[name] = value
        else:
            other_settings.append(f"{name}={value}")
    run = replace(solving, set_=other_settings).table_run(base)
    return replace(run, fixed={**run.fixed, **changeover})


def _warn_of_unpaid_goods(result: "Portfolio", catalogue: "Catalogue") -> None:
    from ..output.measure import measure_of_rows
    from ..output.prose import number

    follows_paper = any(product.scenario.procurement == "paper" for product in catalogue.products)
    if result.profit and follows_paper:
        measure = measure_of_rows(result.products)
        if_paid = measure.of(result.products["profit_if_lot_paid"].sum())
        warn(
            "the paper's Eq. 10 does not pay for the goods. Once they are paid for, this plan "
            f"{measure.verb}s {number(if_paid)} a year. For decisions use --set procurement=lot."
        )


def _save_figure(result: "Portfolio", path: Path, title: bool) -> None:
    if not (result.caps or result.cycle_time):
        warn(f"{path} is not written: there is no plan in which products share a limit")
        return
    with progress_bar("Solving other caps") as progress:
        save_plot("plot_portfolio", result, path, progress=progress, title=title)


# The result in words and tables


def _show(result: "Portfolio") -> None:
    from ..output.measure import COST, measure_of_rows
    from ..output.prose import number

    if result.profit is None:
        say(f"{result.status.capitalize()}: {result.message}.")
        return
    measure = measure_of_rows(result.products)
    total = f"the products {measure.verb} {number(measure.of(result.profit))} a year"
    if measure is COST:
        procurement = result.products["annual_cash_flows.procurement"].sum()
        total += f", or {number(measure.of(result.profit) - procurement)} besides procurement"
    say(f"{result.status.capitalize()}: {total}.")
    if result.bound is not None:
        bound = number(measure.of(result.bound))
        say(f"No plan {measure.does_better} than {bound} (gap {result.gap:.1e}).")
    if result.message:
        say(f"Not proved optimal: {result.message}.")
    if result.cycle_time:
        say()
        _show_line(result)
    say()
    _show_products(result)
    if result.dropped:
        say()
        say(f"Best dropped: {', '.join(map(str, result.dropped))}.")
    if result.shadow_prices:
        say()
        _show_limits(result)


def _show_line(result: "Portfolio") -> None:
    from ..output.measure import measure_of_rows
    from ..output.prose import number

    assert result.cycle_time and result.profit and result.profit_if_independent
    day = result._day
    units_a_year, unit = day.unit_for(result.cycle_time)
    idle = "is never idle"
    if result.idle_time:
        idle = f"is idle for {number(result.idle_time * units_a_year, 1, 2)} {unit}"
    text = f"The line repeats every {day.in_words(result.cycle_time)}, and {idle}."
    hour_value = result.line_hour_value
    if hour_value is not None:
        text += f" An hour more on it is worth {number(hour_value)}"
        if hour_value:
            text += (
                f"; an hour more in every cycle, {number(hour_value / result.cycle_time)} a year"
            )
        text += "."
    say(text)
    if day.is_round_the_clock:
        say(
            "This assumes that it runs round the clock, 24 hours a day; if not, give --hours-a-day."
        )
    else:
        say(
            f"It runs {day.hours:g} hours a day, the only ones that count for runs and changeovers."
        )
    if result.profit_if_cycle_free is not None:
        cost = number(round(result.profit_if_cycle_free - result.profit, 3))
        say(f"Against the best free cycle, this one costs {cost} a year.")
    gain = number(round(result.profit_if_independent - result.profit, 3))
    measure = measure_of_rows(result.products)
    apart = number(measure.of(result.profit_if_independent))
    say(
        f"With independent cycles the products would {measure.verb} {apart}, so a cleverer "
        f"schedule could gain at most {gain} a year."
    )


def _show_products(result: "Portfolio") -> None:
    from ..output.measure import COST, measure_of_rows
    from ..output.prose import number
    from ..portfolio.modelling.decomposition import LINE

    measure = measure_of_rows(result.products)
    policy = _policy_columns(result)
    if measure is COST:
        del policy["Price"]
    limits = list(result.caps)[:_MOST_LIMITS_SHOWN]
    if result.cycle_time:  # the runs show the use of the line
        limits = [limit for limit in limits if limit != LINE]
    header = ["Product", *policy, measure.title, *limits]
    lines = []
    for name, row in zip(result._names, result.products.to_dict("records"), strict=True):
        if row["status"] == "dropped":
            lines.append([name, "dropped"])
            continue
        policy_cells = [cell_of(row) for cell_of in policy.values()]
        uses = [number(row[f"used.{limit}"]) for limit in limits]
        lines.append([name, *policy_cells, number(row[measure.column]), *uses])
    show_table(header, lines[:_MOST_PRODUCTS_SHOWN], "l" + "r" * (len(header) - 1))
    if len(lines) > _MOST_PRODUCTS_SHOWN:
        say(f"... and {len(lines) - _MOST_PRODUCTS_SHOWN:,} more; -o writes them all.")


def _policy_columns(result: "Portfolio") -> dict[str, Callable[[_Row], str]]:
    """For each heading that describes a policy, what writes a product's cell under it."""
    from ..files.fitted import PRICE_WITH_TAX, TAX_COLUMN
    from ..output.prose import days, number, price

    units_a_year, unit = result._day.unit_for(result.cycle_time or 0)

    def run(row: _Row) -> str:
        start, end = (units_a_year * row[name] for name in ("run_start", "run_end"))
        return f"{start:,.2f} to {end:,.2f}"

    def stockout(row: _Row) -> str:
        return days(row["stockout_time"]) if row["stockout_time"] > 0 else "-"

    columns: dict[str, Callable[[_Row], str]] = {
        "Case": lambda row: f"{row['case']:.0f}",
        "Price": lambda row: price(row["price"]),
    }
    products = result.products
    if TAX_COLUMN in products:
        columns["With tax"] = lambda row: price(row[PRICE_WITH_TAX])
    if result.cycle_time:
        columns["Lot"] = lambda row: number(row["lot_size"], 0, 2)
        columns[f"Run ({unit})"] = run
    else:
        columns["Cycle"] = lambda row: days(row["cycle_time"])
    if "stockout_time" in products and (products["stockout_time"] > 0).any():
        columns["Stockout"] = stockout
        columns["Fill rate"] = lambda row: f"{min(1, row.get('fill_rate', 1)):.1%}"
    return columns


def _show_limits(result: "Portfolio") -> None:
    from ..output.prose import number

    lines = [
        [name, number(result.caps.get(name)), number(result.used.get(name)), number(shadow_price)]
        for name, shadow_price in result.shadow_prices.items()
    ]
    show_table(["Limit", "Cap", "Used", "Shadow price"], lines, "lrrr")
