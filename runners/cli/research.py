"""Commands for studying solvers and the paper."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .options import (
    Base,
    Deciding,
    Json,
    Seed,
    Source,
    Step,
    output_option,
    pairs,
    typed,
)
from .results import present
from .table_flags import ScenarioFormat
from .terminal import as_json, emit, progress_bar, say, show_table, tell, warn


def compare(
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
    from ...formulation.scenario import warnings_about_days
    from ..files.scenarios import EXAMPLES
    from ..output.destination import check_output, make_folder
    from ..output.printed import PRINTED_FORMATS
    from ..output.writers import TABLE_FORMATS
    from ..studies import compare as study
    from ..studies.families import FAMILIES, generate_scenarios
    from ..studies.reading import Listener, Purpose, read_scenarios
    from .summaries import save_comparison, show_comparison

    scenarios: Any
    if table and (str(table) in EXAMPLES or table.suffix.lower() in (".toml", ".json")):
        scenarios = [changes.scenario(str(table))]
    elif table:
        run = changes.table_run(base)
        scenarios = read_scenarios(
            table, run, form.reading(), Listener(warn, tell), Purpose(study.MOST_SCENARIOS)
        )
    else:
        for doubt in warnings_about_days(changes.values()).values():
            warn(f"--set: {doubt}")
        generated = generate_scenarios(count, _split(family) or FAMILIES, seed)
        scenarios = [scenario.replace(**changes.values()) for scenario in generated]
    if output and output.suffix and not output.is_dir():
        check_output(output, (*TABLE_FORMATS, *PRINTED_FORMATS), [table])
    elif output:
        for name in ("runs.csv", "summary.csv"):
            check_output(make_folder(output) / name, TABLE_FORMATS, [table])
    names = _split(solver)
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
    tell(
        f"Wrote {save_comparison(comparison, output)}."
        if output
        else "-o FOLDER saves every run and the profiles."
    )


def solvers(json: Json = False) -> None:
    """List the solvers, and how to get missing ones."""
    from ..solvers.registry import INSTALL, NAMES, installed

    rows = []
    for name in NAMES:
        found = installed(name)
        rows.append(
            {
                "name": name,
                "installed": bool(found),
                "version": found and found.version,
                "install": None if found else INSTALL[name],
            }
        )
    if json:
        emit(as_json(rows))
        return
    show_table(
        ["Solver", "Version, or how to get it"],
        [[r["name"], r["version"] or f"missing: {r['install']}"] for r in rows],
        "ll",
    )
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
    from ..interop.export import export_model

    inputs, options = changes.scenario(scenario), changes.arguments()
    for number in (1, 2, 3) if case is None else (case,):
        path = output if case else output.parent / f"{output.stem}-case{number}{output.suffix}"
        say(f"Wrote {', '.join(map(str, export_model(inputs, number, path, **options)))}.")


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
    from ..output.printed import PRINTED_FORMATS, is_printed, write_printed
    from ..paper import audit
    from .summaries import save_audit, short_audit, show_audit

    printed = output if output and is_printed(output) and not output.is_dir() else None
    folder = make_folder(output) if output and not printed else None
    if printed:
        check_output(printed, PRINTED_FORMATS)
    found = audit.reproduce()
    if json:
        emit(as_json({"counts": found.counts} | vars(found)))
    else:
        show_audit(found)
    if printed:
        write_printed(printed, short_audit(found))
        tell(f"Wrote {printed}.")
    if folder:
        save_audit(found, folder)
        tell(f"Wrote the tables and figures into {folder}.")


def _split(names: list[str] | None) -> list[str]:
    return [name.strip() for item in names or () for name in item.split(",") if name.strip()]


def _options_by_solver(given: list[str] | None, names: list[str]) -> dict[str, dict[str, Any]]:
    from ...formulation.inputs.errors import InputError

    options: dict[str, dict[str, Any]] = {}
    for name, value in pairs("--solver-option", given):
        owner, _, option = name.rpartition(":")
        if not owner and len(names) != 1:
            raise InputError(f"--solver-option {name}: say whose it is, as in ipopt:{name}={value}")
        options.setdefault(owner or names[0], {})[option] = typed(value)
    return options
