"""A table of scenarios in, one result for each row out.

1. Open the table, and match its columns to the inputs.
2. Cut its rows into blocks. Solve each block that no earlier run has saved, here or in a worker.
3. Save each block's results as one part of a checkpoint, so that a run cut off loses little.
4. Bring the parts under one schema, and write them out in the order of the rows.
"""

import math
import os
import tempfile
import warnings
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError
from ..files.scenarios import ScenarioSource
from ..files.text import Warn
from ..output.checkpoint import Checkpoint, claimed, folder_for
from ..output.destination import CannotWrite, check_output
from ..output.writers import TABLE_FORMATS, common_schema, conformed, write_table
from ..output.xlsx_writer import check_fits
from ..run import Progress, Run, ignore_progress
from ..solvers.interface import SolverOptions
from ..solvers.registry import SolverChoice
from ..tables.input_columns import Layout, inform
from ..tables.result_columns import in_order
from ..tables.table import Reading, Table
from .percent import CHANGE, with_percents
from .reading import TableSource, blocks_of, first_rows, open_scenarios
from .resuming import describe_as_in_format_1, describe_run, describe_table, review_saved_parts
from .solve_rows import block_size, solve_block, try_extension
from .workers import process_count, processes, run_tasks

if TYPE_CHECKING:
    import pandas as pd

_MOST_BLOCKS_UNDER_WAY = 1024
_MOST_ROWS_UNDER_WAY = 250_000
"""What a user's executor is offered at once: plenty, since it does not say how large it is, but
not all of a large table, since the rows under way are held in memory."""


@dataclass(frozen=True)
class Batch:
    """How to run a table. `run_batch` explains the options."""

    run: Run
    output: Path | None = None
    resume: bool = False
    jobs: int = 1
    executor: Executor | None = None
    warn: Warn = warnings.warn
    progress: Progress | None = None
    tell: Warn = inform
    """Takes what is worth knowing but is no warning."""
    swept: bool = False
    """Whether a sweep made the table, so that how it was read goes without saying."""


@dataclass(frozen=True)
class Results:
    """A finished run, still in its parts."""

    table: Table
    layout: Layout
    checkpoint: Checkpoint
    schema: pa.Schema
    account: list[str]
    """A few lines on how the table was read."""
    whole: pa.Table | None = None
    """All rows, where some columns depend on more than their own row."""

    def parts(self, only: Collection[str] | None = None) -> Iterator[pa.Table]:
        """The rows in order, under the one schema, with every column or only some."""
        schema = pa.schema(field for field in self.schema if only is None or field.name in only)
        if self.whole is not None:
            return iter([self.whole.select(schema.names)])
        return conformed(self.checkpoint.parts(only), schema)

    def to_frame(self, only: Collection[str] | None = None) -> "pd.DataFrame":
        """All rows in memory."""
        import pandas as pd

        whole = pa.concat_tables(list(self.parts(only)) or [self.schema.empty_table()])
        frame = whole.to_pandas()
        for name in self.layout.carried.keys() & set(whole.column_names):
            column = whole[name]
            # Integers with gaps have been turned into floats, which lose digits.
            if column.type == pa.int64() and column.null_count:
                frame[name] = pd.array(column.to_pylist(), "Int64")
        return frame


def run_batch(  # noqa: PLR0913
    table: TableSource,
    *,
    base: ScenarioSource | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    extend: Extensions = None,
    solver: SolverChoice = "ipopt",
    solver_options: SolverOptions | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    heuristic: bool = False,
    heuristic_step: float | None = None,
    decide: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
) -> "pd.DataFrame":
    """Solve every row of a DataFrame or file.

    Args:
        table: One scenario a row. Columns that are not inputs are carried through.
        base: A scenario, or its file, that fills absent columns and empty cells.
        output: Also write the results to this file, saving them as they finish.
        resume: Complete the run that was writing to `output`.
        jobs: How many processes to use; −1 for one on each core.
        executor: Any `concurrent.futures` executor, in place of `jobs`.
        progress: Called with the rows done and the rows in all.
        decimal: "." or ",", where a file leaves it in doubt.
        encoding: Of a text file that is neither Unicode nor in the Western code page.
        sheet: Which sheet of a workbook to read.
        columns: The input that a heading stands for, or None to carry its column through.
        extend, solver, solver_options, time_limit, starts, seed: As in `solve`.
        heuristic, heuristic_step, decide: As in `solve`.
        parameters: Values for an extension's Params, which fill absent columns and empty cells.

    Returns:
        For each row, its inputs as they were understood, its other columns, and the fields of its
        `Solution`. How the table was read is in `attrs["reading"]`, and is logged to
        `acc_epq.tables`.

    Raises:
        InputError: An option is wrong, the table cannot be read, the output cannot be written, or
            a saved run cannot be resumed. A wrong cell raises nothing: its row is `invalid`.
        RuntimeError: A worker process died, or the cluster went away.

    Example:
        >>> import pandas as pd
        >>> results = run_batch(pd.DataFrame({"unit_cost": [10, -1]}), base="example-1")
        >>> results["status"].tolist()
        ['optimal', 'invalid']
        >>> print(results["profit"][0].round(2))
        14262.59
    """
    run = Run(
        solver=solver,
        solver_options=solver_options,
        time_limit=time_limit,
        extend=extend,
        starts=starts,
        seed=seed,
        heuristic=heuristic,
        heuristic_step=heuristic_step,
        decide=decide,
        parameters=parameters,
        base=base,
    )
    path = None if output is None else Path(output)
    if path:
        check_output(path, TABLE_FORMATS, [base])
        check_output(path, TABLE_FORMATS, [table])
    reading = Reading(decimal=decimal, encoding=encoding, sheet=sheet, columns=columns or {})
    batch = Batch(run, output=path, resume=resume, jobs=jobs, executor=executor, progress=progress)
    return solve_table(table, reading, batch)


def solve_table(source: TableSource, reading: Reading, batch: Batch) -> "pd.DataFrame":
    """`run_batch`, for a caller that holds the run and has checked the output's name."""
    with claimed(batch.output), solved(source, reading, batch) as results:
        frame = results.to_frame()
    places = results.table.places
    if places is not None and not isinstance(source, str | os.PathLike):
        # A DataFrame gets back its index, and its other columns with whatever types they had.
        frame.index = source.index[places]
        for name, column in results.layout.carried.items():
            frame[name] = source.iloc[places, column].array
    frame.attrs["reading"] = "\n".join(results.account)
    return frame


@contextmanager
def solved(source: TableSource, reading: Reading, batch: Batch) -> Iterator[Results]:
    """Solve what is not yet saved and write the output. The results last for the `with` block.

    The caller has `claimed` the output.
    """
    run = batch.run
    output = batch.output
    if batch.resume and not output:
        raise InputError("only a run with an output file can be resumed; add -o")
    # Described first, since calling an extension may change what it closes over.
    description = describe_run(run) if output else {}
    reading = replace(reading, is_design=batch.swept)
    with ExitStack() as stack:
        table, layout = stack.enter_context(open_scenarios(source, run, reading, batch.warn))
        account = layout.account(table, run.base is not None)
        if output:
            folder = folder_for(output)
            description |= describe_table(table)
            if output.suffix.lower() == ".xlsx":
                check_fits(table, output)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="acc-epq-")))
        as_in_format_1 = partial(describe_as_in_format_1, run)
        checkpoint = Checkpoint(folder, description, block_size(run), batch.resume, as_in_format_1)

        with _keeping_finished_rows(checkpoint, output):
            if run.extend:
                try_extension(layout, run, first_rows(table))
            if not batch.swept:
                batch.tell("\n".join(account))
            review_saved_parts(table, layout, run, checkpoint)
            _solve_unsaved_blocks(table, layout, batch, checkpoint)
            results = Results(table, layout, checkpoint, _schema_of(checkpoint), account)
            if batch.swept and CHANGE in layout.carried:
                whole = with_percents(pa.concat_tables(results.parts()))
                results = replace(results, schema=whole.schema, whole=whole)
            if output:
                write_table(output, results.schema, results.parts(), scratch=folder)
        stack.callback(checkpoint.discard)
        yield results


@contextmanager
def _keeping_finished_rows(checkpoint: Checkpoint, output: Path | None) -> Iterator[None]:
    """If writing fails, say where the finished rows are. If there are none, leave no folder."""
    try:
        yield
    except CannotWrite as error:
        if not (output and checkpoint.schemas):
            raise
        kept = f"{checkpoint.rows:,} finished rows are kept in {checkpoint.folder}"
        raise CannotWrite(f"{error}. {kept}: {error.remedy}") from None
    finally:
        if not checkpoint.schemas:
            checkpoint.discard()


def _solve_unsaved_blocks(
    table: Table, layout: Layout, batch: Batch, checkpoint: Checkpoint
) -> None:
    blocks = enumerate(blocks_of(table, checkpoint.block_size))
    unsaved = ((number, rows) for number, rows in blocks if number not in checkpoint.schemas)
    blocks_left = math.ceil((table.count - checkpoint.rows) / checkpoint.block_size)
    progress = batch.progress or ignore_progress
    progress(checkpoint.rows, table.count)
    # With a user's executor, no task is left for processes of our own.
    with processes(batch.jobs, 0 if batch.executor else blocks_left, batch.warn) as pool:
        finished = run_tasks(
            partial(solve_block, layout, batch.run),
            unsaved,
            executor=batch.executor or pool,
            most_under_way=_most_blocks_under_way(batch, checkpoint.block_size),
            tell=batch.tell,
        )
        for number, part in finished:
            checkpoint.save(number, part)
            progress(checkpoint.rows, table.count)


def _most_blocks_under_way(batch: Batch, rows_a_block: int) -> int:
    """Two for each process, so that none waits for its next; plenty for a user's executor."""
    two_each = 2 * process_count(batch.jobs)
    if not batch.executor:
        return two_each
    return max(two_each, min(_MOST_BLOCKS_UNDER_WAY, _MOST_ROWS_UNDER_WAY // rows_a_block))


def _schema_of(checkpoint: Checkpoint) -> pa.Schema:
    """The columns of the output: those of every part."""
    schemas = [checkpoint.schemas[number] for number in sorted(checkpoint.schemas)]
    return in_order(common_schema(schemas))
