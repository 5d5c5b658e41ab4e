"""Commands on one scenario."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Certifying, Json, ModelFlags, NoTitle, Solving, Source, output_option
from .results import names_a_file, present
from .terminal import say, signs_of_life, tell

JsonFile = Annotated[Path | None, output_option("Also save the result as a .json file.")]


def solve(  # noqa: PLR0913
    scenario: Source = "example-1",
    *,
    solving: Solving,
    certifying: Certifying,
    heuristic: Annotated[bool, Option(help="Run the paper's heuristic too.")] = True,
    sensitivity: Annotated[
        bool, Option("--sensitivity", help="Show how profit responds to each input.")
    ] = False,
    tee: Annotated[bool, Option("--tee", help="Show the solver's log on standard error.")] = False,
    json: Json = False,
    output: JsonFile = None,
) -> int:
    """Find the best price and cycle time.

    Solves the three cases, picks the best, and sets the paper's heuristic beside it.

    \b
    Examples:
      acc-epq solve example-1
      acc-epq solve example-1 --set procurement=lot --set "mu=30 days" --json
      acc-epq solve mine.toml --extend cold_room.py --certify
    """
    from ..solve import solve as solve_scenario
    from .screens import show_solution

    _check_json_file(output, scenario)
    options = solving.arguments()
    with signs_of_life():
        solution = solve_scenario(
            solving.scenario(scenario),
            heuristic=heuristic,
            tee=tee,
            certify=certifying.argument(),
            **options,
        )
    show = partial(show_solution, with_inputs=sensitivity)
    return present(solution, show, json, output)


def evaluate(  # noqa: PLR0913
    scenario: Source,
    *,
    price: Annotated[
        str | None, Option(metavar="X", help="Money a unit. A given demand needs none.")
    ] = None,
    cycle_time: Annotated[str, Option(metavar="Y", help='In years, or as "30 days".')],
    changes: ModelFlags,
    stockout_time: Annotated[
        str, Option(metavar="W", help="With a backorder_cost: how long stock is out.")
    ] = "0",
    json: Json = False,
    output: JsonFile = None,
) -> None:
    """Show the cash flows of a given policy.

    \b
    Example:
      acc-epq evaluate example-1 --price 25 --cycle-time "30 days"
    """
    from .. import evaluation
    from .screens import show_evaluation

    _check_json_file(output, scenario)
    result = evaluation.evaluate(
        changes.scenario(scenario),
        price,
        cycle_time,
        stockout_time=stockout_time,
        **changes.arguments(),
    )
    present(result, show_evaluation, json, output)


def init(
    file: Annotated[
        Path, Argument(help="A new .toml or .json scenario, or a .csv or .xlsx table.")
    ],
    start: Annotated[
        str, Option("--from", metavar="SCENARIO", help="The values to start from.")
    ] = "example-1",
    set_: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change an input.")
    ] = None,
) -> None:
    """Write a commented scenario or table to edit.

    \b
    Examples:
      acc-epq init mine.toml --set procurement=lot
      acc-epq init table.xlsx
    """
    from ..files.scenarios import SCENARIO_FORMATS
    from ..output.templates import write_template

    write_template(file, ModelFlags(set_).scenario(start))
    command = "solve" if file.suffix.lower() in SCENARIO_FORMATS else "batch"
    say(f"Wrote {file}. Edit it, then run: acc-epq {command} {file}")


def report(
    scenario: Source,
    *,
    output: Annotated[Path, output_option("The page to write.", "FILE.html")] = Path("report.html"),
    solving: Solving,
    certifying: Certifying,
) -> int:
    """Write one self-contained page with the figures.

    \b
    Example:
      acc-epq report example-1 --set procurement=lot -o report.html
    """
    from ..figures.report import PAGE_FORMATS, write_report
    from ..output.destination import check_output
    from ..output.prose import no_advice

    check_output(output, PAGE_FORMATS, [scenario])
    with signs_of_life():
        solution = write_report(
            solving.scenario(scenario), output, certify=certifying.argument(), **solving.arguments()
        )
    if solution.status != "optimal":
        tell(no_advice(solution))
    say(f"Wrote {output}.")
    return present(solution, show=None)


def plot(  # noqa: PLR0913
    scenario: Source,
    *,
    output: Annotated[
        Path, output_option("A .png, .svg or .pdf file; a folder for several.", "PATH")
    ],
    figure: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="stock, revenue, contours, price, cycle, tornado or surface "
            "[default: contours in a file, the first six in a folder].",
        ),
    ] = None,
    kind: Annotated[
        str, Option("--format", metavar="KIND", help="In a folder: png, svg or pdf.")
    ] = "png",
    no_title: NoTitle = False,
    solving: Solving,
) -> int:
    """Draw a scenario's figures.

    \b
    Examples:
      acc-epq plot example-1 --figure stock -o stock.pdf
      acc-epq plot example-1 -o figures --format svg
    """
    from ...formulation.inputs.errors import InputError
    from ..figures.gallery import gallery, refuse_figures_of_price
    from ..figures.style import save_figure
    from ..output.destination import FIGURE_FORMATS, check_output, make_folder
    from ..solve import solve as solve_scenario

    is_file = names_a_file(output)
    if is_file and len(figure or ()) > 1:
        raise InputError(f"{output}: a file holds one figure; give a folder for several")
    options = solving.arguments()
    with signs_of_life():
        solution = solve_scenario(solving.scenario(scenario), heuristic=True, **options)
    drawings = gallery(solution, options, by_name=bool(figure))
    first_choice = "contours" if "contours" in drawings else "cycle"
    names = figure or ([first_choice] if is_file else list(drawings))
    refuse_figures_of_price(solution, names)
    if not drawings:
        raise InputError(f"there is no policy to draw: the scenario is {solution.status}")
    for name in names:
        if name not in drawings:
            known = ", ".join(drawings)
            raise InputError(f"no figure '{name}'; this {solution.status} result has {known}")
    for name in names:
        path = output if is_file else make_folder(output) / f"{name}.{kind}"
        check_output(path, FIGURE_FORMATS, [scenario])
        draw = drawings[name]
        save_figure(draw(title=not no_title), path)
        say(f"Wrote {path}.")
    return present(solution, show=None)


def _check_json_file(output: Path | None, scenario: str) -> None:
    from ..output.destination import check_output

    if output:
        check_output(output, (".json",), [scenario])
