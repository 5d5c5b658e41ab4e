"""One self-contained HTML page about a scenario."""

import base64
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from ...formulation.extensions.applying import as_functions
from ...formulation.scenario import INPUTS, PROCUREMENTS, Scenario, inputs_in_use
from ..demand.gain import gain_over_today
from ..output import prose
from ..output.destination import check_output, replacing
from ..solution import Solution
from ..solve import solve
from ..studies.machine import describe_versions
from .gallery import gallery
from .style import as_bytes


def write_report(scenario: Scenario, path: str | os.PathLike[str], **options: Any) -> Solution:
    """Solve a scenario and write its page. The options are those of `solve`."""
    check_output(path := Path(path), (".html", ".htm"))
    options.update(extend=as_functions(options.get("extend")), heuristic=True)
    certify = options.pop("certify", False)
    solution = solve(scenario, certify=certify, **options)
    readings = {
        name: solution
        if name == scenario.procurement
        else solve(scenario.replace(procurement=name), **options)
        for name in PROCUREMENTS
    }
    figures = {
        name: base64.b64encode(as_bytes(draw(), "svg")).decode()
        for name, draw in gallery(solution, options).items()
    }
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = templates.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    ).render(
        best=solution,
        scenario=scenario,
        readings=readings,
        today=gain_over_today(solution, options),
        figures=figures,
        inputs={name: INPUTS[name] for name in inputs_in_use(scenario)},
        extensions=[
            Path(f.path).name if hasattr(f, "path") else getattr(f, "__name__", "a function")
            for f in options["extend"]
        ],
        versions=describe_versions(),
        prose=prose,
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")
    return solution
