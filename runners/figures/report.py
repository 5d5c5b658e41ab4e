"""One self-contained HTML page about a scenario. Its text and layout are in `report.html`."""

import base64
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from ...formulation.extensions.applying import Extension, as_functions
from ...formulation.scenario import INPUTS, PROCUREMENTS, Scenario, demand_is_given, inputs_in_use
from ..demand.gain import gain_over_today
from ..files.scenarios import ScenarioSource, as_scenario
from ..output import prose
from ..output.destination import check_output, replacing
from ..output.measure import measure_of
from ..run import SolveOptions
from ..solution import Solution
from ..solve import solve
from ..studies.machine import describe_versions
from .gallery import gallery
from .style import as_bytes

PAGE_FORMATS = (".html", ".htm")


def write_report(
    scenario: ScenarioSource, path: str | os.PathLike[str], **options: Any
) -> Solution:
    """Solve a scenario and write one HTML page, which holds its figures and needs no other file.

    Args:
        scenario: The inputs: a Scenario, its file, or the name of an example.
        path: The .html or .htm file to write.
        **options: Those of `solve`. The paper's heuristic is always run.

    Returns:
        The solution. A page is written whatever its status.

    Raises:
        InputError: The file cannot be written, or `solve` refuses the scenario or an option.

    Example:
        >>> from acc_epq import load_scenario
        >>> scenario = load_scenario("example-1").replace(max_price=8)
        >>> write_report(scenario, "report.html").status
        'infeasible'
    """
    scenario = as_scenario(scenario)
    path = Path(path)
    check_output(path, PAGE_FORMATS)
    options["extend"] = as_functions(options.get("extend"))
    options["heuristic"] = True
    certify = options.pop("certify", False)  # of the solves made here, only the first is certified
    tee = options.pop("tee", False)  # and only the first shows its log
    solution = solve(scenario, certify=certify, tee=tee, **options)
    readings = _under_each_reading(scenario, solution, options)
    figures = _encoded_figures(solution, options)
    page = _template().render(
        best=solution,
        scenario=scenario,
        is_given=demand_is_given(scenario),
        readings=readings,
        today=gain_over_today(solution, options),
        figures=figures,
        inputs={name: INPUTS[name] for name in inputs_in_use(scenario)},
        extensions=[_name_of(extension) for extension in options["extend"]],
        versions=describe_versions(),
        prose=prose,
        measure=measure_of(solution),
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")
    return solution


def _under_each_reading(
    scenario: Scenario, solution: Solution, options: SolveOptions
) -> dict[str, Solution]:
    """The solution under each reading of the procurement cost, one of which is given."""
    solutions: dict[str, Solution] = {scenario.procurement: solution}
    for reading in PROCUREMENTS:
        if reading not in solutions:
            solutions[reading] = solve(scenario.replace(procurement=reading), **options)
    return solutions


def _encoded_figures(solution: Solution, options: SolveOptions) -> dict[str, str]:
    """Each figure by name, as SVG in base 64."""
    figures = {}
    for name, draw in gallery(solution, options).items():
        svg = as_bytes(draw(), "svg")
        figures[name] = base64.b64encode(svg).decode()
    return figures


def _template() -> jinja2.Template:
    source = files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return environment.from_string(source)


def _name_of(extension: Extension) -> str:
    """That of its file, or else of the function."""
    if hasattr(extension, "path"):
        return Path(extension.path).name
    return getattr(extension, "__name__", "a function")
