"""A case as a file for solvers elsewhere."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyomo.environ  # noqa: F401  (it registers the writers)

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError
from ...formulation.model import build_model
from ...formulation.scenario import Scenario
from ..nlp import LOCK
from ..output.destination import check_output, replacing
from ..pieces.description import refinement_of
from ..solve import solve
from ..solvers.quiet import quietly

MODEL_FORMATS = (".nl", ".gms", ".bar")


def export_model(
    scenario: Scenario,
    case: int,
    path: str | os.PathLike[str],
    *,
    extend: Extensions = None,
    decide: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write AMPL's .nl, GAMS's .gms or BARON's .bar. Returns the files written.

    An .nl file comes with .row and .col files that name its constraints and variables.
    """
    path = Path(path)
    if path.suffix.lower() in (".lp", ".mps"):
        raise InputError(
            f"{path}: that format cannot hold exp and log; use {', '.join(MODEL_FORMATS)}"
        )
    suffix = check_output(path, MODEL_FORMATS)
    changes: dict[str, Any] = {"extend": extend, "decide": decide, "parameters": parameters}
    model, written = build_model(scenario, case, **changes), []
    if hasattr(model, "integration_error"):  # as finely as the optimum needs
        with suppress(InputError):
            changes["refinement"] = refinement_of(solve(scenario, **changes).model)
        model = build_model(scenario, case, **changes)
    with tempfile.TemporaryDirectory(prefix="acc-epq-") as folder:
        try:
            with LOCK, quietly():
                model.write(f"{folder}/case{suffix}", io_options={"symbolic_solver_labels": True})
        except Exception as error:  # each writer refuses in its own way
            cause = " ".join(str(error).split())[:300]
            raise InputError(f"{path}: this format cannot hold the model: {cause}") from None
        for made in sorted(Path(folder).iterdir(), key=lambda made: (made.suffix != suffix, made)):
            written.append(path if made.suffix == suffix else path.with_suffix(made.suffix))
            with replacing(written[-1]) as draft:
                shutil.copyfile(made, draft)
    return written
