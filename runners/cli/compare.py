"""The command that sets solvers side by side."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .options import (
    Base,
    Deciding,
    Json,
    Keywords,
    ModelFlags,
    NoTitle,
    SolverOption,
    Step,
    output_option,
    pairs,
    solver_option_from,
)
from .results import names_a_file, present
from .table_flags import ScenarioFormat
from .terminal import progress_bar, tell, warn

if TYPE_CHECKING:
    from ...formulation.scenario import Scenario
    from ..studies.reading import ScenarioTable


@dataclass
class StudyRules:
    """How every solver is run. What is not given is None, so that a saved study can fill it in."""

    starts: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="peak, initial, or a number of random points [default: peak, of a grid].",
        ),
    ] = None
    seed: Annotated[
        int | None, Option(metavar="N", help="Fixes whatever is drawn at random [default: 0].")
    ] = None
    scaling: Annotated[
        bool | None, Option(help="Scale each problem [default: scaling].", show_default=False)
    ] = None
    by_case: Annotated[
        bool | None, Option("--by-case", help="Score each case by itself, in its own row.")
    ] = None
    repeats: Annotated[
        int | None, Option(metavar="N", help="Timed runs after the warm-up [default: 3].")
    ] = None
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each case [default: 10].")
    ] = None
    safety_net: Annotated[
        bool | None, Option("--safety-net", help="Allow the retries that solve makes.")
    ] = None
    heuristic_step: Step = None

    def arguments(self) -> Keywords:
        """By the fields of Rules."""
        starts = self.starts and solver_option_from(self.starts.strip().lower())
        return asdict(self) | {"starts": starts}


def compare(  # noqa: PLR0913
    table: Annotated[
        Path | None,
        Argument(
            help="A table of scenarios, or a study's environment.json [default: generated ones]."
        ),
    ] = None,
    *,
    solver: Annotated[
        list[str] | None,
        Option(
            metavar="[LABEL=]NAME", help="Repeatable [default: all installed but the global ones]."
        ),
    ] = None,
    solver_option: Annotated[
        list[str] | None,
        Option(metavar="SOLVER:NAME=VALUE", help="Passed to that solver or label. Repeatable."),
    ] = None,
    family: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A family to generate. Repeatable [default: all but everyday]."
        ),
    ] = None,
    count: Annotated[int, Option(metavar="N", help="Scenarios generated in each family.")] = 2,
    rules: StudyRules,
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
    no_title: NoTitle = False,
) -> None:
    """Set solvers side by side, all scored alike.

    \b
    Examples:
      acc-epq compare --starts 5 -o study
      acc-epq compare study/environment.json -o again
      acc-epq compare table.csv --solver ipopt --solver loose=ipopt --solver-option loose:tol=1e-3
    """
    from ..studies.compare.arguments import Arguments
    from ..studies.compare.environment import saved_study_in
    from ..studies.compare.study import run_study
    from .summaries import save_comparison, show_comparison

    saved = saved_study_in(table)
    scenarios: Path | list[Scenario] | ScenarioTable
    if table and saved:
        scenarios = table
        model = _changes_to_saved_study(table, changes, bool(base or family))
    else:
        if table:
            scenarios = _given_scenarios(table, base, changes, form)
        else:
            scenarios = _generated_scenarios(_listed_names(family), count, rules.seed or 0, changes)
        model = changes.arguments()
    if output:
        _check_comparison_output(output, table)
    solvers = _labelled_solvers(_listed_names(solver), saved.solvers if saved else {})
    options = _options_by_solver(solver_option, list(solvers))
    given = Arguments(scenarios, solvers or None, options, rules=rules.arguments(), **model)
    with progress_bar("Comparing") as progress:
        comparison = run_study(given, progress)
    present(comparison, show_comparison, json)
    if output:
        written = save_comparison(comparison, output, title=not no_title)
        tell(f"Wrote {', '.join(map(str, written))}.")
    else:
        tell("-o FOLDER saves every run and the profiles.")


def _changes_to_saved_study(study: Path, changes: Deciding, has_other_rows: bool) -> Keywords:
    """The arguments that change the model. `--extend` may name the study, for the code it holds."""
    from ...formulation.inputs.errors import InputError

    if has_other_rows or changes.values():
        raise InputError(f"{study}: a saved study keeps its scenarios; edit them in the file")
    files = [path for path in changes.extend or () if path != study]
    if files == (changes.extend or []):
        return changes.arguments()
    if files:
        raise InputError(f"give --extend either {study} or files of your own, not both")
    return {
        "extend": study,
        "parameters": changes.parameters(),
        "decide": dict(pairs("--decide", changes.decide)),
    }


def _given_scenarios(
    source: Path, base: str | None, changes: ModelFlags, form: ScenarioFormat
) -> "list[Scenario] | ScenarioTable":
    """The rows of a table; or the one scenario of an example or a scenario's file."""
    from ..files.scenarios import names_one_scenario
    from ..studies.compare.design import MOST_SCENARIOS
    from ..studies.reading import Listener, Purpose, read_scenarios

    if names_one_scenario(source):
        return [changes.scenario(str(source))]
    run = changes.table_run(base)
    listener = Listener(warn, tell)
    return read_scenarios(source, run, form.reading(), listener, Purpose(MOST_SCENARIOS))


def _labelled_solvers(items: list[str], saved_labels: Mapping[str, object]) -> dict[str, str]:
    """Each [LABEL=]NAME by its label. An equals sign after a colon belongs to a path.

    >>> _labelled_solvers(["IPOPT", "loose = ipopt"], {})
    {'ipopt': 'IPOPT', 'loose': 'ipopt'}
    """
    from ..studies.compare.arguments import label_of, refuse_second_use

    solvers: dict[str, str] = {}
    for item in items:
        label, equals, name = (part.strip() for part in item.partition("="))
        if not (equals and label) or ":" in label:
            label = label_of(item, saved_labels)
            name = item
        refuse_second_use(label, solvers)
        solvers[label] = name
    return solvers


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
        check_output(output.with_name(f"{output.stem}-environment.json"), [".json"], [table])
        return
    folder = make_folder(output)
    for name in ("runs.csv", "summary.csv", "environment.json"):
        check_output(folder / name, (*TABLE_FORMATS, ".json"), [table])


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
