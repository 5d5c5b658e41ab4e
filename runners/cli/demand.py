"""The command that fits demand to a sales history."""

import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .options import Json, ModelFlags, Seed, output_option
from .results import check_outputs, present, save_plot
from .table_flags import Format
from .terminal import printing, say, show_table, tell, warn

if TYPE_CHECKING:
    from ...formulation.scenario import Scenario
    from ..demand.result import DemandFit

_MOST_SHOWN = 40


def _column(about: str, *flags: str) -> Any:
    return Option(*flags, metavar="COLUMN", help=about)


@dataclass
class Sales:
    """What the table's rows and columns are, as `fit_demand` takes it."""

    price: Annotated[str | None, _column("The price of a unit.")] = None
    revenue: Annotated[str | None, _column("The money of a row, in place of --price.")] = None
    units: Annotated[str | None, _column("The units sold. With --per, 1 a row by default.")] = None
    period: Annotated[
        str | None, Option(metavar="TIME", help='The time that one row covers, such as "1 week".')
    ] = None
    date: Annotated[str | None, _column("The rows' dates, which can give the period.")] = None
    per: Annotated[
        str | None, Option(metavar="day|week|month", help="Add single sales up to such periods.")
    ] = None
    gaps: Annotated[
        str | None,
        Option(
            metavar="zero|missing",
            help="What a period with no row is [default: missing; zero with --per].",
        ),
    ] = None
    recent: Annotated[
        str | None, Option(metavar="TIME", help='Take the level from the last "1 year", say.')
    ] = None
    by: Annotated[list[str] | None, _column("Fit each group its own curve. Repeatable.")] = None
    controls: Annotated[
        list[str] | None,
        _column("Let this shift demand, under one slope. Repeatable.", "--control"),
    ] = None
    sum_over: Annotated[
        list[str] | None, _column("A control whose labels add up, as shops do. Repeatable.")
    ] = None
    where: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE", help="Use only these rows; or !=, <, <=, >, >=. Repeatable."
        ),
    ] = None


def fit(
    table: Annotated[
        Path, Argument(metavar="SALES", help="A CSV, TSV, xlsx or Parquet file of sales.")
    ],
    *,
    sales: Sales,
    base: Annotated[
        str | None, Option(metavar="SCENARIO", help="Your costs and other inputs.")
    ] = None,
    set_: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Change an input of the base. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None,
        output_option("A .toml scenario, or a .csv, .tsv, .xlsx, .parquet or .jsonl table."),
    ] = None,
    draws: Annotated[
        int | None, Option(metavar="N", help="Write N scenarios drawn from the fit's uncertainty.")
    ] = None,
    seed: Seed = 0,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the fit as a .png, .svg or .pdf.")
    ] = None,
    json: Json = False,
    form: Format,
) -> int:
    """Fit demand to a history of prices and units sold.

    Sales that support no scenario give none, and exit code 1.

    \b
    Examples:
      acc-epq fit sales.csv --price price --units sold --period "1 week" --plot fit.png
      acc-epq fit till.csv --price amount --date time --per week --base costs.toml -o mine.toml
      acc-epq fit sales.csv --price price --units sold --date week --by product -o products.csv
    """
    from ...formulation.inputs.errors import InputError
    from ..demand import fit_demand
    from ..demand.result import check_draws

    if draws is not None:
        check_draws(draws, seed, bool(sales.by))
        if json and not output:
            raise InputError("--json prints the fit, so give the draws a file with -o")
    check_outputs(output, plot, [table, base], () if sales.by or draws else (".toml",))
    result = fit_demand(table, **asdict(sales), **asdict(form), base=_base(base, ModelFlags(set_)))
    has_scenario = any(part.status == "fitted" for part in result.groups.values() or [result])
    is_shown = has_scenario and (output or not draws)
    code = present(result, _show_groups if result.groups else _show_fit if is_shown else None, json)
    if result.message:
        tell(result.message if result.groups else f"No scenario: {result.message}.")
    if has_scenario and (output or draws):
        _write(result, output, draws, seed)
        if output:
            tell(
                f"Wrote {output}." + " It holds demand alone; --base adds your costs." * (not base)
            )
    if plot:
        save_plot("plot_demand", result, plot)
    return code


def _base(source: str | None, changes: ModelFlags) -> "Scenario | None":
    from ...formulation.inputs.errors import InputError
    from ..files.scenarios import scenario_with

    values = changes.values()
    fitted = {"market_size": 1, "price_sensitivity": 1}  # so that a base need not have them
    if clash := [name for name in fitted if name in values]:
        raise InputError(f"--set {clash[0]}: this is what the fit finds")
    if values and not source:
        raise InputError("--set changes the base; give one with --base")
    return scenario_with(source, values | fitted, warn) if source else None


def _write(result: "DemandFit", output: Path | None, draws: int | None, seed: int) -> None:
    from ..demand.scenario_file import write_scenario
    from ..output.writers import frame_parts, write_table, write_text

    if output and output.suffix.lower() == ".toml":
        write_scenario(output, result)
        return
    parts = frame_parts(result.draws(draws, seed) if draws else result.to_frame())
    if draws and (result.price_sensitivity_interval or (0,))[0] <= 0:
        warn("the draws leave out demand that rises with price, which these sales do not rule out")
    if output:
        write_table(output, *parts)
    else:
        with printing():
            write_text(sys.stdout.buffer, ".csv", *parts)


def _figure(value: float | None) -> str:
    from ..output.prose import number

    return number(value, 0, 4)


def _interval(ends: tuple[float, float | None] | None) -> str:
    return " to ".join(map(_figure, ends)) if ends else "-"


def _show_fit(result: "DemandFit") -> None:
    from math import exp

    from ..demand.sales.dates import period_in_words

    dropped = sum(result.rows_dropped.values())
    ways = {"levels": "each value its own level", "line": "a straight line", "sum": "added up"}
    controls = ", ".join(f"{name} ({ways[way]})" for name, way in result.controls.items())
    say(
        f"Fitted to {result.rows_used:,} rows of {period_in_words(result.period or 0)} each; "
        f"{dropped:,} dropped." + f" Controls: {controls}." * bool(controls)
    )
    say()
    values = result.to_dict()
    rows = [
        [n, _figure(values[n]), _figure(values[f"{n}_se"]), _interval(values[f"{n}_interval"])]
        for n in ("market_size", "price_sensitivity")
    ]
    show_table(["", "Estimate", "Std. error", "95% interval"], rows, "lrrr")
    say()
    low, high, size = values["min_price"], values["max_price"], values["market_size"]
    most, least = (_figure(size * exp(-values["price_sensitivity"] * p)) for p in (low, high))
    say(
        f"Over the prices seen, {low:g} to {high:g}, demand falls from {most} to {least} a year. "
        f"The best price is near unit cost + {_figure(1 / values['price_sensitivity'])}."
    )
    say(result._reconciled())


def _show_groups(result: "DemandFit") -> None:
    from ..output.prose import number

    rows = [
        [
            name,
            f"{group.rows_used:,}",
            _figure(group.market_size),
            _figure(group.price_sensitivity),
            _interval(group.price_sensitivity_interval),
            "refused" if group.message else f"{group.min_price:.4g} to {group.max_price:.4g}",
            *(
                number(units, 0, 3)
                for units in (group.units_sold_a_year, group.units_fitted_a_year)
            ),
        ]
        for name, group in list(result.groups.items())[:_MOST_SHOWN]
    ]
    header = ["Group", "Rows", "market_size", "price_sensitivity", "95% interval", "Prices seen"]
    show_table([*header, "Sold", "Curve"], rows, "lrrrrrrr")
    say("Sold and Curve are units a year: in the file, and by the curve at the prices charged.")
    if len(result.groups) > _MOST_SHOWN:
        say(f"... and {len(result.groups) - _MOST_SHOWN:,} more, which -o and --json give.")
