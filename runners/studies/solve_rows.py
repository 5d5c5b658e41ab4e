"""The work on one block of rows, as a worker does it."""

from dataclasses import replace

import pyarrow as pa

from ...formulation.errors import ExtensionError, InputError
from ...formulation.scenario import DECLARED, Scenario
from ..fast.rows import solve_many
from ..files.records import Rows
from ..nlp.numeric import Array
from ..nlp.search import Effort
from ..pieces.compiled import program_of
from ..settings import Settings
from ..solution import Solution
from ..solve import solve_with
from ..solvers.calling import engine_in_use
from ..solvers.embedded import run_warm
from ..solvers.registry import get_solver
from .input_columns import Layout
from .result_columns import ResultColumns

_TRIALS = 5


def block_size(settings: Settings) -> int:
    """Rows that take about a second, so that little is lost when a run is cut off."""
    if _is_vectorised(settings):
        return 32_768
    is_quick = settings.engine.name in ("ipopt", "newton", "uno", "slsqp", "cyipopt")
    return 64 if is_quick and not (settings.starts or settings.decide) else 4


def solve_block(layout: Layout, settings: Settings, records: Rows) -> pa.Table:
    """The rows as they were understood, and their results."""
    block = layout.read(records)
    results = ResultColumns(len(records), settings.heuristic)
    for row, fault in block.faults.items():
        results.put(row, {"status": "invalid", "message": fault})
    if _is_vectorised(settings):
        _solve_together(block.inputs, results, "newton")
        settings = Settings(time_limit=settings.time_limit, seed=settings.seed)
    if _is_default_ipopt(settings) and _is_plain(settings):
        _solve_together(block.inputs, results, "ipopt", settings.effort)
    for row in results.open_rows():
        try:
            solution = _solve_row(block.inputs, row, settings)
        except Exception as error:  # an extension may fail on one row's values
            if isinstance(error, InputError) and not isinstance(error, ExtensionError):
                raise
            cause = str(error) if isinstance(error, InputError) else repr(error)
            results.put(row, {"status": "failed", "message": " ".join(cause.split())})
        else:
            results.put_solution(row, solution)
    return pa.table(block.echo | results.to_arrow())


def try_extension(layout: Layout, settings: Settings, records: Rows) -> None:
    """Raise an extension's error at once if it fails on each of the first valid rows."""
    block = layout.read(records)
    errors = []
    for row in [row for row in range(len(records)) if row not in block.faults][:_TRIALS]:
        try:
            _solve_row(block.inputs, row, settings)
            return
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _solve_together(
    inputs: dict[str, Array], results: ResultColumns, label: str, effort: Effort | None = None
) -> None:
    if len(open_ := results.open_rows()):
        for rows, values in solve_many({n: column[open_] for n, column in inputs.items()}, effort):
            results.put(open_[rows], values | {"solver": label})


def _solve_row(inputs: dict[str, Array], row: int, settings: Settings) -> Solution:
    cells = {name: cell for name, column in inputs.items() if (cell := column.item(row)) == cell}
    # The row was validated as it was read.
    scenario = Scenario.model_construct(**{n: cells.pop(n) for n in DECLARED if n in cells})
    with engine_in_use():
        pieces = settings.models.pieces(scenario, cells)
    activity = program_of(pieces[0].instance).activity
    # A warm start takes longer to compile, which only a model that other rows share repays.
    is_shared = not (activity and (activity.read or activity.written or activity.peeked))
    settings = settings.suited_to(pieces)
    if is_shared and _is_default_ipopt(settings):
        settings = replace(settings, solver=replace(settings.engine, run=run_warm))
    return solve_with(scenario, settings, with_inputs=False, pieces=pieces)


def _is_plain(settings: Settings) -> bool:
    return not (settings.extend or settings.decide or settings.heuristic or settings.starts)


def _is_default_ipopt(settings: Settings) -> bool:
    return settings.engine is get_solver("ipopt") and not (settings.options or settings.time_limit)


def _is_vectorised(settings: Settings) -> bool:
    return settings.engine.name == "newton" and _is_plain(settings)
