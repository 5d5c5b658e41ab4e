"""Commands for studying solvers and the paper."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .options import (
    SCENARIO_FORMATS,
    Base,
    Deciding,
    Json,
    ModelFlags,
    Seed,
    SolverOption,
    Source,
    Step,
    output_option,
    pairs,
    solver_option_from,
)
from .results import names_a_file, present
from .table_flags import ScenarioFormat
from .terminal import as_json, emit, progress_bar, say, show_table, tell, warn

if TYPE_CHECKING:
    from ...formulation.scenario import Scenario
    from ..studies.reading import ScenarioTable


def compare(  # noqa: PLR0913
    table: Annotated[
        Path | None, Argument(help="A table of scenarios [default: generated ones].")
    ] = None,
    *,
    solver: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Repeatable [default: all installed but the global ones]."),
    ] = None,
    solver_option: Annotated[
        list[str] | None,
        Option(metavar="SOLVER:NAME=VALUE", help="Passed to that solver. Repeatable."),
    ] = None,
    family: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A family to generate. Repeatable [default: all but everyday]."
        ),
    ] = None,
    count: Annotated[int, Option(metavar="N", help="Scenarios generated in each family.")] = 2,
    seed: Seed = 0,
    repeats: Annotated[int, Option(metavar="N", help="Timed runs after the warm-up.")] = 3,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each case.")] = 10.0,
    safety_net: Annotated[
        bool, Option("--safety-net", help="Allow the retries that solve makes.")
    ] = False,
    heuristic_step: Step = None,
    base: Base = None,
    changes: Deciding,
    form: ScenarioFormat,
    json: Json = False,
    output: Annotated[
        Path | None,
        output_option(
            "A folder for the runs, summary, profiles and set-up; a table file for the runs; or "
            "the summary as .tex or .md.",
            "PATH",
        ),
    ] = None,
) -> None:
    """Set solvers side by side, all scored alike.

    \b
    Examples:
      acc-epq compare -o study
      acc-epq compare table.csv --solver ipopt --solver uno --solver-option ipopt:tol=1e-6
    """
    from ..studies import compare as study
    from .summaries import save_comparison, show_comparison

    if table:
        scenarios = _given_scenarios(table, base, changes, form)
    else:
        scenarios = _generated_scenarios(_listed_names(family), count, seed, changes)
    if output:
        _check_comparison_output(output, table)
    names = _listed_names(solver)
    with progress_bar("Comparing") as progress:
        comparison = study.compare(
            scenarios,
            names or None,
            solver_options=_options_by_solver(solver_option, names),
            time_limit=time_limit,
            repeats=repeats,
            safety_net=safety_net,
            heuristic_step=heuristic_step,
            progress=progress,
            **changes.arguments(),
        )
    present(comparison, show_comparison, json)
    if output:
        written = save_comparison(comparison, output)
        tell(f"Wrote {', '.join(map(str, written))}.")
    else:
        tell("-o FOLDER saves every run and the profiles.")


def _given_scenarios(
    source: Path, base: str | None, changes: ModelFlags, form: ScenarioFormat
) -> "list[Scenario] | ScenarioTable":
    """The rows of a table; or the one scenario of an example or a scenario's file."""
    from ..files.scenarios import EXAMPLES
    from ..studies.compare import MOST_SCENARIOS
    from ..studies.reading import Listener, Purpose, read_scenarios

    if str(source) in EXAMPLES or source.suffix.lower() in SCENARIO_FORMATS:
        return [changes.scenario(str(source))]
    run = changes.table_run(base)
    listener = Listener(warn, tell)
    return read_scenarios(source, run, form.reading(), listener, Purpose(MOST_SCENARIOS))


def _generated_scenarios(
    families: list[str], count: int, seed: int, changes: ModelFlags
) -> "list[Scenario]":
    """`count` scenarios of each family, or of the default families, as --set changes them."""
    from ...formulation.scenario import warnings_about_days
    from ..studies.families import FAMILIES, generate_scenarios

    values = changes.values()
    for warning in warnings_about_days(values).values():
        warn(f"--set: {warning}")
    generated = generate_scenarios(count, families or FAMILIES, seed)
    return [scenario.replace(**values) for scenario in generated]


def _check_comparison_output(output: Path, table: Path | None) -> None:
    """Refuse a file or a folder that could not be written. A folder is made."""
    from ..output.destination import check_output, make_folder
    from ..output.printed import PRINTED_FORMATS
    from ..output.writers import TABLE_FORMATS

    if names_a_file(output):
        check_output(output, (*TABLE_FORMATS, *PRINTED_FORMATS), [table])
        return
    folder = make_folder(output)
    for name in ("runs.csv", "summary.csv"):
        check_output(folder / name, TABLE_FORMATS, [table])


def _listed_names(items: list[str] | None) -> list[str]:
    """The names given to a flag that may be repeated, or may hold several with commas between.

    >>> _listed_names(["ipopt, uno", "newton"])
    ['ipopt', 'uno', 'newton']
    """
    names = ",".join(items or ()).split(",")
    return [name.strip() for name in names if name.strip()]


def _options_by_solver(
    items: list[str] | None, solver_names: list[str]
) -> dict[str, dict[str, SolverOption]]:
    """Each solver's options, from SOLVER:NAME=VALUE. A lone solver need not be named.

    >>> _options_by_solver(["ipopt:tol=1e-6", "max_iter=50"], ["ipopt"])
    {'ipopt': {'tol': 1e-06, 'max_iter': 50}}
    """
    from ...formulation.inputs.errors import InputError

    options: dict[str, dict[str, SolverOption]] = {}
    for name, value in pairs("--solver-option", items):
        solver, _, option = name.rpartition(":")
        if not solver and len(solver_names) != 1:
            raise InputError(f"--solver-option {name}: say whose it is, as in ipopt:{name}={value}")
        own_options = options.setdefault(solver or solver_names[0], {})
        own_options[option] = solver_option_from(value)
    return options


def solvers(json: Json = False) -> None:
    """List the solvers, and how to get missing ones."""
    from ..solvers.registry import INSTALL, NAMES, installed

    entries = []
    for name in NAMES:
        solver = installed(name)
        entries.append(
            {
                "name": name,
                "installed": bool(solver),
                "version": solver.version if solver else None,
                "install": None if solver else INSTALL[name],
            }
        )
    if json:
        emit(as_json(entries))
        return
    rows = [
        [entry["name"], entry["version"] or f"missing: {entry['install']}"] for entry in entries
    ]
    show_table(["Solver", "Version, or how to get it"], rows, "ll")
    say(
        "Also pyomo:NAME for any solver that Pyomo knows, and ipopt-executable:PATH. "
        'Run `pip install ".[...]"` in the project\'s folder.'
    )


def export(
    scenario: Source,
    *,
    output: Annotated[Path, output_option("An .nl, .gms or .bar file.")],
    case: Annotated[
        int | None, Option(metavar="N", help="1, 2 or 3 [default: a file for each].")
    ] = None,
    changes: Deciding,
) -> None:
    """Write a case's model for solvers elsewhere.

    \b
    Example:
      acc-epq export example-1 --case 2 -o case2.nl
    """
    from ...formulation.cases import CASES
    from ..interop.export import export_model

    inputs = changes.scenario(scenario)
    options = changes.arguments()
    cases = list(CASES) if case is None else [case]
    for number in cases:
        path = output if case else output.parent / f"{output.stem}-case{number}{output.suffix}"
        written = export_model(inputs, number, path, **options)
        say(f"Wrote {', '.join(map(str, written))}.")


def reproduce(
    json: Json = False,
    output: Annotated[
        Path | None,
        output_option("A folder for the tables and figures; or the rows as .tex or .md.", "PATH"),
    ] = None,
) -> None:
    """Set the paper's results beside ours.

    Recomputes the three examples and Table 2, and tests the paper's conclusions and theorems.

    \b
    Example:
      acc-epq reproduce -o audit
    """
    from ..output.destination import check_output, make_folder
    from ..output.printed import PRINTED_FORMATS, write_printed
    from ..paper import audit
    from .summaries import is_file_for_print, save_audit, short_audit, show_audit

    printed_file = None
    folder = None
    if output and is_file_for_print(output):
        printed_file = output
        check_output(printed_file, PRINTED_FORMATS)
    elif output:
        folder = make_folder(output)
    findings = audit.reproduce()
    if json:
        emit(as_json({"counts": findings.counts} | vars(findings)))
    else:
        show_audit(findings)
    if printed_file:
        write_printed(printed_file, short_audit(findings))
        tell(f"Wrote {printed_file}.")
    if folder:
        save_audit(findings, folder)
        tell(f"Wrote the tables and figures into {folder}.")
