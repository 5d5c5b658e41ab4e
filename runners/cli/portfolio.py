"""The command that solves several products under shared limits."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .options import Base, Json, Solving, output_option, pairs
from .results import check_outputs, present, save_plot, save_rows
from .table_flags import ScenarioFormat
from .terminal import progress_bar, say, show_table, tell, warn

if TYPE_CHECKING:
    from ..portfolio.result import Portfolio

_MOST_SHOWN, _MOST_LIMITS = 60, 4


def portfolio(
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
    base: Base = None,
    output: Annotated[
        Path | None,
        output_option("A .csv, .tsv, .xlsx, .parquet or .jsonl file for the products' rows."),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the limits or the line as a .png, .svg or .pdf."),
    ] = None,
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
    from ...formulation.inputs.errors import InputError, shown
    from ..output.prose import number
    from ..portfolio.line import read_line
    from ..portfolio.modelling.products import read_products
    from ..portfolio.solving import solve_catalogue
    from ..studies.reading import Listener
    from ..tables.column_roles import CHANGEOVER

    caps: dict[str, str] = {}
    for name, cap in pairs("--share", share):
        if caps.setdefault(name, cap) != cap:
            raise InputError(f"--share {shown(name)} is given twice; keep one cap")
    for flag, given in {
        "--decide": solving.decide,
        "--heuristic-step": solving.heuristic_step,
    }.items():
        if given:
            raise InputError(f"{flag} does not apply to a portfolio")
    check_outputs(output, plot, [table, base, *(solving.extend or ())])
    line = read_line(one_line, cycle, cycle_step)
    settings = list(pairs("--set", solving.set_))
    changeover = {name: time for name, time in settings if line and name == CHANGEOVER}
    others = [f"{name}={value}" for name, value in settings if name not in changeover]
    run = replace(solving, set_=others).table_run(base)
    run = replace(run, fixed={**run.fixed, **changeover})
    catalogue = read_products(table, run, form.reading(), Listener(warn, tell), bool(line))
    with progress_bar("Searching products") as progress:
        result = solve_catalogue(catalogue, caps, run, progress, line)
    code = present(result, _show, json)
    if result.profit and any(p.scenario.procurement == "paper" for p in catalogue.products):
        warn(
            "the paper's Eq. 10 does not pay for the goods. Once they are paid for, this plan "
            f"earns {number(result.products['profit_if_lot_paid'].sum())} a year. For decisions "
            "use --set procurement=lot."
        )
    if output:
        save_rows(result.products, output)
    if plot and (result.caps or result.cycle_time):
        with progress_bar("Solving other caps") as progress:
            save_plot("plot_portfolio", result, plot, progress=progress)
    elif plot:
        warn(f"{plot} is not written: there is no plan in which products share a limit")
    return code


def _show(result: "Portfolio") -> None:
    from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
    from ..output.prose import days, number, price

    if result.profit is None:
        say(f"{result.status.capitalize()}: {result.message}.")
        return
    say(f"{result.status.capitalize()}: the products earn {number(result.profit)} a year.")
    if result.bound is not None:
        say(f"No plan earns more than {number(result.bound)} (gap {result.gap:.1e}).")
    if result.message:
        say(f"Not proved optimal: {result.message}.")
    limits, products = list(result.caps)[:_MOST_LIMITS], result.products
    waits = "stockout_time" in products and (products["stockout_time"] > 0).any()
    columns: dict[str, Callable[[Any], str]] = {
        "Case": lambda row: f"{row['case']:.0f}",
        "Price": lambda row: price(row["price"]),
        "Cycle": lambda row: days(row["cycle_time"]),
    }
    if result.cycle_time:
        _show_line(result)
        del columns["Cycle"]
        columns["Run (days)"] = lambda row: " to ".join(
            number(DAYS_A_YEAR * row[end], 2) if row[end] else "0"
            for end in ("run_start", "run_end")
        )
    if waits:
        columns["Stockout"] = lambda row: days(w) if (w := row["stockout_time"]) > 0 else "-"
        columns["Fill rate"] = lambda row: f"{min(1, row.get('fill_rate', 1)):.1%}"
    header, rows = ["Product", *columns, "Profit", *limits], []
    for name, row in zip(result._names, products.to_dict("records"), strict=True):
        if row["status"] == "dropped":
            rows.append([name, "dropped"])
        else:
            money = (number(row[column]) for column in ["profit", *(f"used.{n}" for n in limits)])
            rows.append([name, *(cell(row) for cell in columns.values()), *money])
    say()
    show_table(header, rows[:_MOST_SHOWN], "l" + "r" * (len(header) - 1))
    if len(rows) > _MOST_SHOWN:
        say(f"... and {len(rows) - _MOST_SHOWN:,} more; -o writes them all.")
    if result.dropped:
        say()
        say(f"Best dropped: {', '.join(map(str, result.dropped))}.")
    if result.shadow_prices:
        say()
        figures = result.caps, result.used, result.shadow_prices
        rows = [[n, *(number(c.get(n)) for c in figures)] for n in result.shadow_prices]
        show_table(["Limit", "Cap", "Used", "Shadow price"], rows, "lrrr")


def _show_line(result: "Portfolio") -> None:
    from ..output.prose import days, number

    assert result.cycle_time and result.profit and result.profit_if_independent
    idle = f"is idle for {days(result.idle_time)}" if result.idle_time else "is never idle"
    worth = ""
    if result.line_hour_value is not None:
        worth = f" An hour more on it is worth {number(result.line_hour_value)}"
        a_year = number(result.line_hour_value / result.cycle_time)
        worth += (
            f"; an hour more in every cycle, {a_year} a year." if result.line_hour_value else "."
        )
    say()
    say(f"The line repeats every {days(result.cycle_time)}, and {idle}.{worth}")
    if result.profit_if_cycle_free is not None:
        cost = number(round(result.profit_if_cycle_free - result.profit, 3))
        say(f"Against the best free cycle, this one costs {cost} a year.")
    gain = number(round(result.profit_if_independent - result.profit, 3))
    say(
        f"With independent cycles the products would earn {number(result.profit_if_independent)}, "
        f"so a cleverer schedule could gain at most {gain} a year."
    )
