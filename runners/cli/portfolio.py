"""The command that solves several products under shared limits."""

from collections.abc import Callable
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
    base: Base = None,
    output: Annotated[
        Path | None,
        output_option("A .csv, .tsv, .xlsx, .parquet or .jsonl file for the products' rows."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the shared limits as a .png, .svg or .pdf.")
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
    """
    from ...formulation.errors import InputError, shown
    from ..portfolio.products import read_products
    from ..portfolio.solving import solve_catalogue
    from ..prose import number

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
    run = solving.table_run(base)
    catalogue = read_products(table, run, form.reading(), warn, tell)
    with progress_bar("Searching products") as progress:
        result = solve_catalogue(catalogue, caps, run, progress)
    code = present(result, _show, json)
    if result.profit and any(p.scenario.procurement == "paper" for p in catalogue.products):
        warn(
            "the paper's Eq. 10 does not pay for the goods. Once they are paid for, this plan "
            f"earns {number(result.products['profit_if_lot_paid'].sum())} a year. For decisions "
            "use --set procurement=lot."
        )
    if output:
        save_rows(result.products, output)
    if plot and result.caps:
        with progress_bar("Solving other caps") as progress:
            save_plot("plot_portfolio", result, plot, progress=progress)
    elif plot:
        warn(f"{plot} is not written: there is no plan in which products share a limit")
    return code


def _show(result: "Portfolio") -> None:
    from ..prose import days, number, price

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
