"""The command that fits demand to a sales history.

What does the work is imported inside the functions, so that `acc-epq --help` need not load it.
"""

import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option
from typer.models import OptionInfo

from .options import Json, ModelFlags, NoTitle, Seed, output_option
from .results import check_outputs, present, save_plot
from .table_flags import Format
from .terminal import printing, say, show_table, tell, warn

if TYPE_CHECKING:
    from ..demand.result import DemandFit

_MOST_GROUPS_SHOWN = 40
_CONTROL_WORDS = {
    "levels": "each value its own level",
    "line": "a straight line",
    "sum": "added up",
}


def _column(about: str, *flags: str) -> OptionInfo:
    """A flag whose value is the name of a column."""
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
        _column("Let this, or trend, shift demand under one slope. Repeatable.", "--control"),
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
    tax: Annotated[
        str | None, Option(metavar="RATE", help="Take this sales tax, as 20%, out of the prices.")
    ] = None


def fit(  # noqa: PLR0913
    table: Annotated[
        Path, Argument(metavar="SALES", help="A CSV, TSV, xlsx or Parquet file of sales.")
    ],
    *,
    sales: Sales,
    base: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Your costs: a scenario; with --by a table too, or instead."),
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
    no_title: NoTitle = False,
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
    from ..demand.costs import read_costs
    from ..demand.result import check_draws, written_parts

    if draws is not None:
        check_draws(draws, seed, has_groups=bool(sales.by))
        if json and not output:
            raise InputError("--json prints the fit, so give the draws a file with -o")
    gives_one_scenario = not sales.by and not draws
    check_outputs(output, plot, [table, *(base or ())], (".toml",) if gives_one_scenario else ())
    costs = read_costs(base, sales.by or (), form.reading(), ModelFlags(set_).values())
    result = fit_demand(table, **asdict(sales), **asdict(form), base=costs)

    has_scenario = bool(written_parts(result))
    prints_draws = bool(draws) and not output
    show = None
    if result.groups:
        show = _show_groups
    elif has_scenario and not prints_draws:
        show = _show_fit
    exit_code = present(result, show, json)
    if result.message:
        tell(result.message if result.groups else f"No scenario: {result.message}.")

    if has_scenario and (output or draws):
        _write(result, output, draws, seed)
    if has_scenario and output:
        remark = "" if base else " It holds demand alone; --base adds your costs."
        tell(f"Wrote {output}.{remark}")
    if plot:
        save_plot("plot_demand", result, plot, title=not no_title)
    return exit_code


def _write(result: "DemandFit", output: Path | None, draws: int | None, seed: int) -> None:
    """Write the scenario, the groups or the draws. Without a file, a table is printed as CSV."""
    from ..demand.scenario_file import write_scenario
    from ..output.writers import frame_parts, write_table, write_text

    if output and output.suffix.lower() == ".toml":
        write_scenario(output, result)
        return
    parts = frame_parts(result.draws(draws, seed) if draws else result.to_frame())
    if draws and _may_rise_with_price(result):
        warn("the draws leave out demand that rises with price, which these sales do not rule out")
    if output:
        write_table(output, *parts)
    else:
        with printing():
            write_text(sys.stdout.buffer, ".csv", *parts)


def _may_rise_with_price(result: "DemandFit") -> bool:
    assert result.price_sensitivity_interval
    lowest_sensitivity, _ = result.price_sensitivity_interval
    return lowest_sensitivity <= 0


def _rounded(value: float | None) -> str:
    from ..output.prose import number

    return number(value, decimals=0, digits=4)


def _interval(ends: tuple[float, float | None] | None) -> str:
    return " to ".join(map(_rounded, ends)) if ends else "-"


def _show_fit(result: "DemandFit") -> None:
    from ..demand.result import reading_in_words, reconciliation_in_words

    say(" ".join([_rows_in_words(result), *reading_in_words(result)]))
    say()
    rows = []
    for name in ("market_size", "price_sensitivity"):
        estimate = _rounded(getattr(result, name))
        standard_error = _rounded(getattr(result, f"{name}_se"))
        interval = _interval(getattr(result, f"{name}_interval"))
        rows.append([name, estimate, standard_error, interval])
    show_table(["", "Estimate", "Std. error", "95% interval"], rows, "lrrr")
    say()
    say(_curve_in_words(result))
    say(reconciliation_in_words(result))


def _rows_in_words(result: "DemandFit") -> str:
    """The rows and the controls of a fit."""
    from ..demand.sales.dates import period_in_words

    period = period_in_words(result.period or 0)
    dropped = sum(result.rows_dropped.values())
    text = f"Fitted to {result.rows_used:,} rows of {period} each; {dropped:,} dropped."
    if result.controls:
        controls = [f"{name} ({_CONTROL_WORDS[way]})" for name, way in result.controls.items()]
        text += f" Controls: {', '.join(controls)}."
    return text


def _curve_in_words(result: "DemandFit") -> str:
    """Demand at both ends of the prices seen, and the markup that the curve suggests."""
    from math import exp

    assert result.market_size and result.price_sensitivity
    assert result.min_price and result.max_price
    most = result.market_size * exp(-result.price_sensitivity * result.min_price)
    least = result.market_size * exp(-result.price_sensitivity * result.max_price)
    best = f"unit cost + {_rounded(1 / result.price_sensitivity)}"
    if result.tax:
        with_tax = 1 + result.tax
        markup = _rounded(with_tax / result.price_sensitivity)
        best += f"; with tax, near {with_tax:g} times unit cost + {markup}"
    return (
        f"Over the prices seen, {result.min_price:g} to {result.max_price:g}, demand falls from "
        f"{_rounded(most)} to {_rounded(least)} a year. The best price is near {best}."
    )


def _prices_seen(group: "DemandFit") -> str:
    if group.status == "fitted":
        return f"{group.min_price:.4g} to {group.max_price:.4g}"
    return f"refused; given at {group.last_price:.4g}" if group.last_price else "refused"


def _show_groups(result: "DemandFit") -> None:
    from ..demand.level import units_in_words
    from ..demand.result import reading_in_words

    rows = [
        [
            name,
            f"{group.rows_used:,}",
            _rounded(group.market_size),
            _rounded(group.price_sensitivity),
            _interval(group.price_sensitivity_interval),
            _prices_seen(group),
            units_in_words(group.units_sold_a_year),
            units_in_words(group.units_fitted_a_year),
        ]
        for name, group in list(result.groups.items())[:_MOST_GROUPS_SHOWN]
    ]
    header = ["Group", "Rows", "market_size", "price_sensitivity", "95% interval", "Prices seen"]
    show_table([*header, "Sold", "Curve"], rows, "lrrrrrrr")
    legend = "Sold and Curve are units a year: in the file, and by the curve at the prices charged."
    say(" ".join([legend, *reading_in_words(result)]))
    if len(result.groups) > len(rows):
        say(f"... and {len(result.groups) - len(rows):,} more, which -o and --json give.")
