"""A case as a file for solvers elsewhere."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyomo.environ  # noqa: F401  (it registers the writers)
from pyomo.core.base.block import BlockData

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError, in_one_line
from ...formulation.model import build_model
from ..files.scenarios import ScenarioSource, as_scenario
from ..nlp import LOCK
from ..output.destination import check_output, replacing
from ..pieces.description import refinement_of
from ..solve import solve
from ..solvers.quiet import quietly

MODEL_FORMATS = (".nl", ".gms", ".bar")


def export_model(  # noqa: PLR0913
    scenario: ScenarioSource,
    case: int,
    path: str | os.PathLike[str],
    *,
    extend: Extensions = None,
    decide: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
) -> list[Path]:
    """Write one case as AMPL's .nl, GAMS's .gms or BARON's .bar.

    Args:
        scenario: The inputs: a Scenario, its file, or the name of an example.
        case: 1, 2 or 3.
        path: The file. Its suffix chooses the format.
        extend: A function, or several, called on the Pyomo model.
        decide: Inputs that become variables, each with its (low, high).
        parameters: Values for the mutable Params that `extend` declares.

    Returns:
        The files written. An .nl file comes with .row and .col files that name its constraints
        and variables.

    Raises:
        InputError: The file cannot be written, or its format cannot hold the model.

    Example:
        >>> from acc_epq import load_scenario
        >>> [path.name for path in export_model(load_scenario("example-1"), 2, "case.nl")]
        ['case.nl', 'case.col', 'case.row']
    """
    scenario = as_scenario(scenario)
    path = Path(path)
    if path.suffix.lower() in (".lp", ".mps"):
        raise InputError(
            f"{path}: that format cannot hold exp and log; use {', '.join(MODEL_FORMATS)}"
        )
    suffix = check_output(path, MODEL_FORMATS)
    changes: dict[str, Any] = {"extend": extend, "decide": decide, "parameters": parameters}
    model = build_model(scenario, case, **changes)
    if hasattr(model, "integration_error"):  # as finely as the optimum needs
        with suppress(InputError):
            changes["refinement"] = refinement_of(solve(scenario, **changes).model)
        model = build_model(scenario, case, **changes)
    return _write(model, path, suffix)


def _write(model: BlockData, path: Path, suffix: str) -> list[Path]:
    """Pyomo writes in a scratch folder first, so that a refusal leaves no part of a file."""
    with tempfile.TemporaryDirectory(prefix="acc-epq-") as folder:
        main = Path(folder, f"case{suffix}")
        try:
            with LOCK, quietly():
                model.write(str(main), io_options={"symbolic_solver_labels": True})
        except Exception as error:  # each writer refuses in its own way
            cause = in_one_line(error)
            raise InputError(f"{path}: this format cannot hold the model: {cause}") from None
        companions = sorted(set(Path(folder).iterdir()) - {main})
        targets = {main: path} | {made: path.with_suffix(made.suffix) for made in companions}
        for made, target in targets.items():
            with replacing(target) as draft:
                shutil.copyfile(made, draft)
    return list(targets.values())
