"""A table of scenarios in, one result for each row out."""

import hashlib
import inspect
import os
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import pyarrow as pa

from ...formulation.errors import InputError
from ...formulation.extension import Extensions, as_functions
from ...formulation.scenario import INPUTS, Scenario
from ..files.checkpoint import Checkpoint
from ..files.extensions import FileExtension
from ..files.outputs import check_output
from ..files.scenarios import load_scenario
from ..files.tables import Reading, Table, in_blocks, table_of
from ..files.text import Warn
from ..files.writers import TABLE_FORMATS, XLSX_ROWS, common_schema, conformed, write_table
from ..settings import Settings
from .input_columns import Layout
from .result_columns import in_order
from .solve_rows import block_size, solve_block, try_extension
from .workers import processes, run_tasks

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Batch:
    """How to run a table."""

    settings: Settings
    base: Scenario | None = None
    fixed: Mapping[str, Any] = field(default_factory=dict)
    output: Path | None = None
    resume: bool = False
    jobs: int = 1
    executor: Executor | None = None
    warn: Warn = warnings.warn
    progress: Callable[[int, int], None] | None = None


@dataclass(frozen=True)
class Results:
    """A finished run, still in its parts."""

    source: str
    layout: Layout
    checkpoint: Checkpoint
    schema: pa.Schema

    def parts(self) -> Iterator[pa.Table]:
        """The rows in order, under the one schema."""
        return conformed(self.checkpoint.parts(), self.schema)

    def to_frame(self, only: Collection[str] | None = None) -> "pd.DataFrame":
        """All rows in memory, with every column or only some."""
        names = [name for name in self.schema.names if only is None or name in only]
        return pa.concat_tables(part.select(names) for part in self.parts()).to_pandas()


def run_batch(
    table: "pd.DataFrame | PathLike",
    *,
    base: Scenario | PathLike | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    extend: Extensions = None,
    solver: Any = "ipopt",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    heuristic: bool = False,
    heuristic_step: float | None = None,
) -> "pd.DataFrame":
    """Solve every row of a DataFrame or file. The options from `extend` on are those of `solve`.

    Args:
        table: One scenario a row. Columns that are not inputs are carried through.
        base: A scenario that fills absent columns and empty cells.
        output: Also write the results to this file, saving them as they finish.
        resume: Complete the run that was writing to `output`.
        jobs: How many processes to use.
        executor: Any `concurrent.futures` executor, in place of `jobs`.
        progress: Called with the rows done and the rows in all.
        decimal: "." or ",", where a file leaves it in doubt.
        encoding: Of a text file that is neither Unicode nor in the Western code page.
        sheet: Which sheet of a workbook to read.
    """
    settings = Settings(
        solver,
        solver_options or {},
        time_limit,
        as_functions(extend),
        starts,
        seed,
        heuristic,
        heuristic_step,
    )
    path = None if output is None else Path(output)
    if path:
        check_output(path, TABLE_FORMATS, [table, base])
    filling = base if base is None or isinstance(base, Scenario) else load_scenario(base)
    batch = Batch(settings, filling, {}, path, resume, jobs, executor, warnings.warn, progress)
    reading = Reading(decimal, encoding, sheet)
    with table_of(table, reading, warnings.warn) as rows, solved(rows, batch) as results:
        frame = results.to_frame()
    if not isinstance(table, str | os.PathLike):
        frame.index = table.index
        for name, j in results.layout.columns.items():
            if j is not None and name not in (*INPUTS, "procurement"):
                frame[name] = table.iloc[:, j].array  # with its own type, whatever that is
    return frame


@contextmanager
def solved(table: Table, batch: Batch) -> Iterator[Results]:
    """Solve what is not yet saved and write the output. The results last for the `with` block."""
    layout, output = Layout.of(table, batch.base, batch.fixed, batch.warn), batch.output
    if batch.resume and not output:
        raise InputError("only a run with an output file can be resumed; add -o")
    if output and output.suffix.lower() == ".xlsx" and table.count > XLSX_ROWS:
        raise InputError(f"{output}: xlsx holds {XLSX_ROWS:,} rows, not {table.count:,}; use .csv")
    if batch.settings.extend:
        try_extension(layout, batch.settings, next(in_blocks(table.records(), 100), []))
    with ExitStack() as stack:
        if output:
            folder, run = Path(f"{output.resolve()}.partial"), _describe(table, batch)
        else:
            folder, run = (
                Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="acc-epq-"))),
                {},
            )
        checkpoint = Checkpoint(folder, run, block_size(batch.settings), batch.resume)
        try:
            _solve_rest(table, layout, batch, checkpoint)
        finally:
            if not checkpoint.schemas:
                checkpoint.discard()
        schemas = [schema for _, schema in sorted(checkpoint.schemas.items())]
        results = Results(table.source, layout, checkpoint, in_order(common_schema(schemas)))
        if output:
            write_table(output, results.schema, results.parts(), scratch=folder)
        stack.callback(checkpoint.discard)
        yield results


def _solve_rest(table: Table, layout: Layout, batch: Batch, checkpoint: Checkpoint) -> None:
    blocks = in_blocks(table.records(), checkpoint.block_size) if table.count else iter([[]])
    tasks = ((n, block) for n, block in enumerate(blocks) if n not in checkpoint.schemas)
    left = -((checkpoint.rows - table.count) // checkpoint.block_size)
    progress = batch.progress or (lambda done, total: None)
    progress(checkpoint.rows, table.count)
    with processes(batch.jobs, 0 if batch.executor else left) as pool:
        # An executor does not say how large it is, so it is offered plenty.
        ahead = max(
            2 * batch.jobs, min(1024, 250_000 // checkpoint.block_size) if batch.executor else 0
        )
        work = partial(solve_block, layout, batch.settings)
        for number, part in run_tasks(work, tasks, batch.executor or pool, ahead):
            checkpoint.save(number, part)
            progress(checkpoint.rows, table.count)


def _describe(table: Table, batch: Batch) -> dict[str, Any]:
    """Everything that the results depend on, as JSON holds it."""
    settings = batch.settings
    return {
        "input": table.fingerprint(),
        "base scenario": batch.base
        and batch.base.model_dump(exclude={"name"}, exclude_defaults=True),
        "--set values": {name: str(value) for name, value in batch.fixed.items()},
        "solver": settings.engine.name,
        "solver options": {name: str(value) for name, value in settings.options.items()},
        "extension": [_digest(function) for function in settings.extend],
        "time limit": settings.time_limit,
        "starts": [settings.starts, settings.seed],
        "heuristic": [settings.heuristic, settings.heuristic_step],
    }


def _digest(function: Any) -> str:
    if isinstance(function, FileExtension):
        return hashlib.sha256(function.source.encode()).hexdigest()
    digest = hashlib.sha256()
    with suppress(OSError, TypeError):
        digest.update(inspect.getsource(function).encode())
    with suppress(Exception):  # its defaults and what it closes over, where they can be pickled
        digest.update(cloudpickle.dumps(function))
    return digest.hexdigest()
