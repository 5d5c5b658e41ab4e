"""Commands for researchers: the solvers, a case as a file, and the audit of the paper."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .options import Deciding, Json, NoTitle, Source, output_option
from .terminal import as_json, emit, say, show_table, tell


def solvers(json: Json = False) -> None:
    """List the solvers, and how to get missing ones."""
    from ..solvers.install_hints import install_hint
    from ..solvers.registry import NAMES, installed

    entries = []
    for name in NAMES:
        solver = installed(name)
        entries.append(
            {
                "name": name,
                "installed": bool(solver),
                "version": solver.version if solver else None,
                "install": None if solver else install_hint(name),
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
    no_title: NoTitle = False,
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
        save_audit(findings, folder, title=not no_title)
        tell(f"Wrote the tables and figures into {folder}.")
