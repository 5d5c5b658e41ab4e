"""The work on one block of rows, as a worker does it."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...formulation.errors import ExtensionError, InputError
from ...formulation.scenario import DECLARED, scenario_at
from ..fast.rows import many_starts, solve_many
from ..files.records import Record
from ..nlp.numeric import Array
from ..settings import Settings
from ..solve import solve_with
from ..solvers.calling import engine_in_use
from .input_columns import Layout
from .result_columns import ResultColumns

_TRIALS = 5


def block_size(settings: Settings) -> int:
    """Rows that take about a second, so that little is lost when a run is cut off."""
    if _is_vectorised(settings):
        return 8192
    is_quick = settings.engine.name in ("ipopt", "newton", "uno", "slsqp", "cyipopt")
    return 64 if is_quick and not (settings.starts or settings.decide) else 4


def solve_block(layout: Layout, settings: Settings, records: list[Record]) -> pa.Table:
    """The rows as they were understood, and their results."""
    block = layout.read(records)
    results = ResultColumns(len(records), settings.heuristic)
    for row, fault in block.faults.items():
        results.put(row, {"status": "invalid", "message": fault})
    if _is_vectorised(settings):
        valid = results.open_rows()
        for rows, values in solve_many({name: c[valid] for name, c in block.inputs.items()}):
            results.put(valid[rows], values | {"solver": np.array("newton")})
        settings = Settings(time_limit=settings.time_limit, seed=settings.seed)
    rest = results.open_rows()
    is_changed = settings.extend or settings.decide or settings.starts
    peaks = {} if is_changed else many_starts({n: c[rest] for n, c in block.inputs.items()})
    for i, row in enumerate(rest):
        try:
            scenario = scenario_at(block.inputs, row)
            with engine_in_use():
                pieces = settings.models.pieces(scenario, _parameters_at(block.inputs, row))
            if i in peaks:
                pieces = [replace(p, starts=list(x)) for p, x in zip(pieces, peaks[i], strict=True)]
            solution = solve_with(scenario, settings, with_inputs=False, pieces=pieces)
        except Exception as error:  # an extension may fail on one row's values
            if isinstance(error, InputError) and not isinstance(error, ExtensionError):
                raise
            cause = str(error) if isinstance(error, InputError) else repr(error)
            results.put(row, {"status": "failed", "message": " ".join(cause.split())})
        else:
            results.put_solution(row, solution)
    return pa.table(block.echo | results.to_arrow())


def try_extension(layout: Layout, settings: Settings, records: list[Record]) -> None:
    """Raise an extension's error at once if it fails on each of the first valid rows."""
    block = layout.read(records)
    errors = []
    for row in [row for row in range(len(records)) if row not in block.faults][:_TRIALS]:
        try:
            scenario = scenario_at(block.inputs, row)
            with engine_in_use():
                pieces = settings.models.pieces(scenario, _parameters_at(block.inputs, row))
            solve_with(scenario, settings, with_inputs=False, pieces=pieces)
            return
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _parameters_at(columns: dict[str, Array], row: int) -> dict[str, float]:
    """One row's values for the extensions' Params."""
    cells = {name: column[row] for name, column in columns.items() if name not in DECLARED}
    return {name: cell for name, cell in cells.items() if cell == cell}


def _is_plain(settings: Settings) -> bool:
    return not (settings.extend or settings.decide or settings.heuristic or settings.starts)


def _is_vectorised(settings: Settings) -> bool:
    return settings.engine.name == "newton" and _is_plain(settings)
