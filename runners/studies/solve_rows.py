"""The work on one block of rows, as a worker does it."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...formulation.inputs.errors import ExtensionError, InputError
from ...formulation.scenario import Scenario, beyond_the_paper
from ..fast.extended import can_solve_together, solve_extended
from ..fast.rows import solve_many
from ..nlp.numeric import Array
from ..pieces.models import shape_of
from ..run import Run
from ..solution import Solution
from ..solve import solve_with
from ..solvers.calling import engine_in_use
from ..solvers.embedded import run_warm
from ..solvers.registry import get_solver
from ..tables.input_columns import Block, Layout
from ..tables.records import Rows
from ..tables.result_columns import ResultColumns
from .fingerprints import contribution_digest
from .reading import read_block, row_of

MODELS = b"models"
"""The key of `models_of` in a block's metadata."""
_TRIALS = 5


def block_size(run: Run) -> int:
    """Rows that take about a second, so that little is lost when a run is cut off."""
    if _is_vectorised(run):
        return 32_768
    if _is_plain(run) and _is_default_ipopt(run):
        return 256
    is_quick = run.engine.name in ("ipopt", "newton", "uno", "slsqp", "cyipopt")
    return 128 if is_quick and not (run.starts or run.decide) else 4


def solve_block(layout: Layout, run: Run, records: Rows) -> pa.Table:
    """The rows as they were understood, and their results."""
    block = read_block(layout, run, records)
    results = ResultColumns(len(records), run.heuristic)
    for row, fault in block.faults.items():
        results.put(row, {"status": "invalid", "message": fault})
    if _is_vectorised(run):
        _solve_together(block.inputs, results, "newton")
        run = run.using("ipopt")
    if _is_default_ipopt(run) and _is_plain(run):
        _solve_together(block.inputs, results, "ipopt", second_opinion=True)
    if _is_default_ipopt(run) and not (run.decide or run.heuristic or run.starts):
        _solve_alike(block.inputs, results, run)
    for row in results.open_rows():
        try:
            solution = _solve_row(block.inputs, row, run)
        except Exception as error:  # an extension may fail on one row's values
            if isinstance(error, InputError) and not isinstance(error, ExtensionError):
                raise
            cause = str(error) if isinstance(error, InputError) else repr(error)
            results.put(row, {"status": "failed", "message": " ".join(cause.split())})
        else:
            results.put_solution(row, solution)
    metadata = {MODELS: models_of(block, run)} if run.extend else None
    return pa.table(block.echo | results.to_arrow(), metadata=metadata)


def models_of(block: Block, run: Run) -> bytes:
    """A digest of what the extensions put on the models of some rows."""
    digest, known = hashlib.sha256(), dict[int, tuple[Any, bytes]]()
    for row in sorted(set(range(len(block.inputs["unit_cost"]))) - block.faults.keys()):
        try:
            with engine_in_use():
                activities = run.models.activities(*row_of(block.inputs, row))
        except Exception:  # the row has failed, and says why
            continue
        for activity in activities:
            if id(activity) not in known:
                known[id(activity)] = activity, contribution_digest(activity)
            digest.update(known[id(activity)][1])
    return digest.hexdigest().encode()


def try_extension(layout: Layout, run: Run, records: Rows) -> None:
    """Raise an extension's error at once if it fails on each of the first valid rows."""
    block = read_block(layout, run, records)
    errors = []
    for row in [row for row in range(len(records)) if row not in block.faults][:_TRIALS]:
        try:
            _solve_row(block.inputs, row, run)
            return
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _solve_together(
    inputs: dict[str, Array],
    results: ResultColumns,
    label: str,
    second_opinion: bool = False,
) -> None:
    if len(open_ := results.open_rows()):
        for rows, values in solve_many(
            {n: column[open_] for n, column in inputs.items()}, second_opinion
        ):
            results.put(open_[rows], values | {"solver": label})


def _solve_alike(inputs: dict[str, Array], results: ResultColumns, run: Run) -> None:
    """Extended and wider rows, together where they share their compiled models."""
    alike: dict[Any, tuple[Scenario, list[int]]] = {}
    for row in results.open_rows().tolist():
        scenario = row_of(inputs, row)[0]
        if run.extend or beyond_the_paper(scenario) or scenario.production_rate == np.inf:
            alike.setdefault(shape_of(scenario), (scenario, []))[1].append(row)
    for scenario, rows in alike.values():
        with engine_in_use():
            try:
                cases = run.models.cases(scenario) if run.models.are_shared(scenario) else []
            except Exception:  # each row is then tried by itself, and says why if it fails
                continue
            if cases and all(can_solve_together(case.program) for case in cases):
                for done, values in solve_extended(cases, {n: c[rows] for n, c in inputs.items()}):
                    results.put(np.array(rows)[done], values | {"solver": "ipopt"})


def _solve_row(inputs: dict[str, Array], row: int, run: Run) -> Solution:
    scenario, cells = row_of(inputs, row)
    with engine_in_use():
        activity = run.models.activities(scenario, cells)[0] if run.extend else None
    # A warm start takes longer to compile, which only a model that other rows share repays.
    is_shared = not (activity and (activity.read or activity.depends_on_every_input))
    if run.engine.fallback and (run.extend or run.decide or beyond_the_paper(scenario)):
        run = run.using(run.engine.fallback)
    if is_shared and _is_default_ipopt(run):
        run = run.using(replace(run.engine, run=run_warm))
    return solve_with(scenario, run, with_inputs=False, parameters=cells)


def _is_plain(run: Run) -> bool:
    return not (run.extend or run.decide or run.heuristic or run.starts)


def _is_default_ipopt(run: Run) -> bool:
    return run.engine is get_solver("ipopt") and not (run.solver_options or run.time_limit)


def _is_vectorised(run: Run) -> bool:
    return run.engine.name == "newton" and _is_plain(run)
