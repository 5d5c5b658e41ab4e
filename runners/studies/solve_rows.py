"""The work on one block of rows, as a worker does it.

Each step takes the rows that are still open, and leaves open any that it cannot answer:

1. Rows with a wrong cell are `invalid`.
2. With `newton`, rows of the paper's model are solved all at once. IPOPT takes over from here.
3. With IPOPT at its defaults, rows of the paper's model are solved all at once, and it confirms
   each optimum.
4. With IPOPT at its defaults, rows of an extended or wider model are solved together where they
   share their compiled models.
5. Each other row is solved by itself, as `solve` would.

A run with decided inputs, the heuristic or a number of starts goes from step 1 to step 5.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...formulation.inputs.errors import ExtensionError, InputError
from ...formulation.scenario import Scenario, beyond_the_paper, demand_is_given
from ..fast.columns import Columns
from ..fast.extended import can_solve_together, solve_extended
from ..fast.rows import solve_many
from ..nlp.numeric import Array
from ..pieces.models import Shape, shape_of
from ..run import Run
from ..solution import Solution
from ..solve import solve_with
from ..solvers.calling import engine_in_use
from ..solvers.embedded import run_warm
from ..tables.input_columns import Layout
from ..tables.records import Rows
from ..tables.result_columns import ResultColumns, beside_inputs
from .reading import Instance, instance_at, read_block, valid_rows
from .resuming import MODELS_KEY, models_digest

_QUICK_SOLVERS = ("ipopt", "newton", "uno", "slsqp", "cyipopt")
"""The local NLP solvers that are called directly. Any other gets the smallest blocks."""
_TRIAL_ROWS = 5
"""An extension that fails on this many rows in turn is taken to be wrong for all."""


class _SameShape(NamedTuple):
    """Rows whose equations have one form, and the scenario of the first."""

    scenario: Scenario
    rows: list[int]


def block_size(run: Run) -> int:
    """Rows that take about a second, so that little is lost when a run is cut off."""
    if _is_plain_newton(run):
        return 32_768
    if _is_plain(run) and run.is_default_ipopt:
        return 256
    has_long_search = run.starts or run.decide
    if run.engine.name in _QUICK_SOLVERS and not has_long_search:
        return 128
    return 4


def solve_block(layout: Layout, run: Run, rows: Rows) -> pa.Table:
    """The rows as they were understood, and their results."""
    block = read_block(layout, run, rows)
    results = ResultColumns(len(rows), run.heuristic, extended=bool(run.extend or run.decide))
    for row, fault in block.faults.items():
        results.put(row, {"status": "invalid", "message": fault})
    if _is_plain_newton(run):
        _solve_plain_rows(block.inputs, results, "newton")
        run = run.using("ipopt")
    if run.is_default_ipopt and _is_plain(run):
        _solve_plain_rows(block.inputs, results, "ipopt")
    if run.is_default_ipopt and not _needs_each_row_alone(run):
        _solve_extended_rows(block.inputs, results, run)
    _solve_rows_alone(block.inputs, results, run)
    for row, warning in block.warnings.items():
        results.warn(row, warning)
    metadata = {MODELS_KEY: models_digest(block, run)} if run.extend else None
    return pa.table(beside_inputs(block.echo, results.to_arrow()), metadata=metadata)


def try_extension(layout: Layout, run: Run, rows: Rows) -> None:
    """Raise an extension's error at once if it fails on each of the first valid rows."""
    block = read_block(layout, run, rows)
    errors = []
    for row in valid_rows(block)[:_TRIAL_ROWS]:
        try:
            _solve_row(block.inputs, row, run)
        except Exception as error:
            errors.append(error)
        else:
            return
    if errors:
        raise errors[0]


def _solve_plain_rows(inputs: Columns, results: ResultColumns, solver: str) -> None:
    """Solve the open rows of the paper's model at once. As "ipopt", IPOPT confirms each."""
    open_rows = results.open_rows()
    if not len(open_rows):
        return
    groups = solve_many(_select(inputs, open_rows), second_opinion=solver == "ipopt")
    for answered, values in groups:
        results.put(open_rows[answered], values | {"solver": solver})


def _solve_extended_rows(inputs: Columns, results: ResultColumns, run: Run) -> None:
    """Solve the open extended and wider rows together, where they share their compiled models."""
    for scenario, rows in _extended_rows_by_shape(inputs, results.open_rows(), run):
        with engine_in_use():
            try:
                pieces = run.models.pieces(scenario) if run.models.are_shared(scenario) else []
            except Exception:  # each row is then tried by itself, and says why if it fails
                continue
            if pieces and all(can_solve_together(piece.program) for piece in pieces):
                groups = solve_extended(pieces, _select(inputs, rows), run.search_options)
                for answered, values in groups:
                    results.put(np.array(rows)[answered], values | {"solver": "ipopt"})


def _extended_rows_by_shape(inputs: Columns, rows: Array, run: Run) -> list[_SameShape]:
    groups: dict[Shape, _SameShape] = {}
    for row in rows.tolist():
        scenario = instance_at(inputs, row).scenario
        if run.extend or _is_wider(scenario):
            group = groups.setdefault(shape_of(scenario), _SameShape(scenario, []))
            group.rows.append(row)
    return list(groups.values())


def _solve_rows_alone(inputs: Columns, results: ResultColumns, run: Run) -> None:
    """Solve each open row. An extension that fails on one row's values fails only that row."""

    def fail(row: int, cause: str) -> None:
        in_one_line = " ".join(cause.split())
        results.put(row, {"status": "failed", "message": in_one_line})

    for row in results.open_rows():
        try:
            solution = _solve_row(inputs, row, run)
        except ExtensionError as error:
            fail(row, str(error))
        except InputError:  # any other is a fault of the run, and not of the row
            raise
        except Exception as error:
            fail(row, repr(error))
        else:
            results.put_solution(row, solution)


def _solve_row(inputs: Columns, row: int, run: Run) -> Solution:
    instance = instance_at(inputs, row)
    scenario, parameters = instance
    has_own_models = _has_own_models(instance, run)
    if run.engine.fallback and not _is_papers_model(scenario, run):
        run = run.using(run.engine.fallback)
    # A warm start takes longer to compile, which only a model that other rows share repays.
    if run.is_default_ipopt and not has_own_models:
        run = run.using(replace(run.engine, run=run_warm))
    return solve_with(scenario, run, with_inputs=False, parameters=parameters)


def _has_own_models(instance: Instance, run: Run) -> bool:
    """Whether an extension builds this row's values into its models, so that none can share."""
    if not run.extend:
        return False
    with engine_in_use():
        on_first_case = run.models.activities(*instance)[0]
    return bool(on_first_case.read or on_first_case.depends_on_every_input)


def _select(inputs: Columns, rows: Array | list[int]) -> Columns:
    return {name: column[rows] for name, column in inputs.items()}


def _is_wider(scenario: Scenario) -> bool:
    """Whether a scenario goes beyond the paper, or has each lot made in an instant."""
    return bool(beyond_the_paper(scenario)) or scenario.production_rate == np.inf


def _is_papers_model(scenario: Scenario, run: Run) -> bool:
    """Whether neither the run nor the scenario adds anything to the paper's model."""
    return not (run.extend or run.decide or beyond_the_paper(scenario) or demand_is_given(scenario))


def _needs_each_row_alone(run: Run) -> bool:
    """Whether a run asks for something that only the search of `solve` gives."""
    return bool(run.decide or run.heuristic or run.starts)


def _is_plain(run: Run) -> bool:
    """Whether a run asks for the best price and cycle time of the model as it is, and no more."""
    return not (run.extend or _needs_each_row_alone(run))


def _is_plain_newton(run: Run) -> bool:
    return run.engine.name == "newton" and _is_plain(run)
