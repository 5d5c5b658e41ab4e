"""A table of scenarios in, one result for each row out."""

import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import InputError
from ...formulation.scenario import Scenario
from ..files.extensions import FileExtension
from ..files.text import Warn
from ..output.checkpoint import Checkpoint, claimed, folder_for
from ..output.destination import CannotWrite, check_output
from ..output.writers import TABLE_FORMATS, common_schema, conformed, write_table
from ..output.xlsx_writer import check_fits
from ..run import Run
from ..tables.input_columns import Layout, inform
from ..tables.result_columns import in_order
from ..tables.table import Reading, Table
from .fingerprints import Fingerprint, pickled_digest
from .percent import CHANGE, with_percents
from .reading import blocks_of, open_scenarios, read_block
from .solve_rows import MODELS, block_size, models_of, solve_block, try_extension
from .workers import processes, run_tasks

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Batch:
    """How to run a table."""

    run: Run
    output: Path | None = None
    resume: bool = False
    jobs: int = 1
    executor: Executor | None = None
    warn: Warn = warnings.warn
    progress: Callable[[int, int], None] | None = None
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
    """What was read."""
    whole: pa.Table | None = None
    """All rows, where some columns depend on more than their own row."""

    def parts(self, only: Collection[str] | None = None) -> Iterator[pa.Table]:
        """The rows in order, under the one schema, with every column or only some."""
        schema = pa.schema(f for f in self.schema if only is None or f.name in only)
        if self.whole is not None:
            return iter([self.whole.select(schema.names)])
        return conformed(self.checkpoint.parts(only), schema)

    def to_frame(self, only: Collection[str] | None = None) -> "pd.DataFrame":
        """All rows in memory."""
        import pandas as pd

        whole = pa.concat_tables([*self.parts(only)] or [self.schema.empty_table()])
        frame = whole.to_pandas()
        for name in self.layout.carried.keys() & set(whole.column_names):
            if whole[name].type == pa.int64() and whole[name].null_count:  # floats lose digits
                frame[name] = pd.array(whole[name].to_pylist(), "Int64")
        return frame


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
    columns: Mapping[str, str | None] | None = None,
    extend: Extensions = None,
    solver: Any = "ipopt",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    heuristic: bool = False,
    heuristic_step: float | None = None,
    decide: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> "pd.DataFrame":
    """Solve every row of a DataFrame or file. The options from `extend` on are those of `solve`.

    Args:
        table: One scenario a row. Columns that are not inputs are carried through.
        base: A scenario that fills absent columns and empty cells. `parameters` fills those of
            an extension's Params.
        output: Also write the results to this file, saving them as they finish.
        resume: Complete the run that was writing to `output`.
        jobs: How many processes to use.
        executor: Any `concurrent.futures` executor, in place of `jobs`.
        progress: Called with the rows done and the rows in all.
        decimal: "." or ",", where a file leaves it in doubt.
        encoding: Of a text file that is neither Unicode nor in the Western code page.
        sheet: Which sheet of a workbook to read.
        columns: The input that a heading stands for, or None to carry its column through.

    What was read is logged to `acc_epq.tables`, and kept in the result's `attrs["reading"]`.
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
    if output is not None:
        check_output(Path(output), TABLE_FORMATS, [base])
    reading = decimal, encoding, sheet, columns
    return solve_table(table, run, False, output, resume, jobs, executor, progress, *reading)


def solve_table(
    table: Any,
    run: Run,
    swept: bool,
    output: PathLike | None = None,
    resume: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> "pd.DataFrame":
    """`run_batch`, for a caller that holds the run."""
    if path := None if output is None else Path(output):
        check_output(path, TABLE_FORMATS, [table])
    batch = Batch(run, path, resume, jobs, executor, progress=progress, swept=swept)
    reading = Reading(decimal, encoding, sheet, columns or {})
    with claimed(path), solved(table, reading, batch) as results:
        frame, rows = results.to_frame(), results.table
    if rows.places is not None and not isinstance(table, str | os.PathLike):
        frame.index = table.index[rows.places]
        for name, j in results.layout.carried.items():
            frame[name] = table.iloc[rows.places, j].array  # with its own type, whatever that is
    frame.attrs["reading"] = "\n".join(results.account)
    return frame


@contextmanager
def solved(source: Any, reading: Reading, batch: Batch) -> Iterator[Results]:
    """Solve what is not yet saved and write the output. The results last for the `with` block.

    The caller has `claimed` the output.
    """
    output = batch.output
    if batch.resume and not output:
        raise InputError("only a run with an output file can be resumed; add -o")
    # Described first, since calling an extension may change what it closes over.
    described = _describe(batch.run) if output else {}
    with ExitStack() as stack:
        table, layout = stack.enter_context(open_scenarios(source, batch.run, reading, batch.warn))
        account = layout.account(table, batch.run.base is not None)
        if output:
            folder = folder_for(output)
            described |= {"input": table.fingerprint(), "--column choices": dict(table.chosen)}
            if output.suffix.lower() == ".xlsx":
                check_fits(table, output)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="acc-epq-")))
        earlier = partial(_as_in_format_1, batch.run)
        checkpoint = Checkpoint(folder, described, block_size(batch.run), batch.resume, earlier)
        try:
            if batch.run.extend:
                try_extension(layout, batch.run, next(blocks_of(table, 100)))
            if not batch.swept:
                batch.tell("\n".join(account))
            _solve_rest(table, layout, batch, checkpoint)
            schemas = [schema for _, schema in sorted(checkpoint.schemas.items())]
            schema = in_order(common_schema(schemas))
            results = Results(table, layout, checkpoint, schema, account)
            if batch.swept and CHANGE in layout.carried:
                whole = with_percents(pa.concat_tables(results.parts()))
                results = replace(results, schema=whole.schema, whole=whole)
            if output:
                write_table(output, results.schema, results.parts(), scratch=folder)
        except CannotWrite as error:
            if not (output and checkpoint.schemas):
                raise
            raise CannotWrite(
                f"{error}. {checkpoint.rows:,} finished rows are kept in {folder}: {error.remedy}"
            ) from None
        finally:
            if not checkpoint.schemas:
                checkpoint.discard()
        stack.callback(checkpoint.discard)
        yield results


def _solve_rest(table: Table, layout: Layout, batch: Batch, checkpoint: Checkpoint) -> None:
    _review_saved(table, layout, batch.run, checkpoint)
    blocks = blocks_of(table, checkpoint.block_size)
    tasks = ((n, block) for n, block in enumerate(blocks) if n not in checkpoint.schemas)
    left = -((checkpoint.rows - table.count) // checkpoint.block_size)
    progress = batch.progress or (lambda done, total: None)
    progress(checkpoint.rows, table.count)
    with processes(batch.jobs, 0 if batch.executor else left) as pool:
        # An executor does not say how large it is, so it is offered plenty.
        ahead = max(
            2 * batch.jobs, min(1024, 250_000 // checkpoint.block_size) if batch.executor else 0
        )
        work = partial(solve_block, layout, batch.run)
        for number, part in run_tasks(work, tasks, batch.executor or pool, ahead, batch.tell):
            checkpoint.save(number, part)
            progress(checkpoint.rows, table.count)


def _review_saved(table: Table, layout: Layout, run: Run, checkpoint: Checkpoint) -> None:
    """Refuse parts that were solved with another model, and forget those that were misread."""
    blocks = enumerate(blocks_of(table, checkpoint.block_size) if checkpoint.schemas else ())
    for number, rows in ((n, rows) for n, rows in blocks if n in checkpoint.schemas):
        part, block = checkpoint.part(number), read_block(layout, run, rows)
        if not _was_read_alike(part, block.echo, layout):
            checkpoint.forget(number)
        elif (saved := (part.schema.metadata or {}).get(MODELS)) and saved != models_of(block, run):
            raise InputError(
                "cannot resume: the model that the extension builds changed, as when a file that "
                f"it reads does; undo that, or delete {checkpoint.folder} to start again"
            )


def _was_read_alike(part: pa.Table, echo: dict[str, pa.Array], layout: Layout) -> bool:
    """Whether a part was solved for the inputs that its rows are now read as."""
    return part.column_names[: len(echo)] == list(echo) and all(
        part[name].combine_chunks().equals(column)
        for name, column in echo.items()
        if name not in layout.carried
    )


def _describe(run: Run) -> dict[str, Any]:
    """All but the table that the results depend on, as JSON holds it."""
    return {
        "base scenario": run.base and run.base.model_dump(exclude={"name"}, exclude_defaults=True),
        "--set values": {name: str(value) for name, value in run.fixed.items()},
        "solver": run.engine.name,
        "solver options": {name: str(value) for name, value in run.solver_options.items()},
        "extension": [_digest(f, lambda f: Fingerprint(f).digest) for f in run.extend],
        "modules beside the extension": [
            {name: _hash(source) for name, source in function.local_imports}
            for function in run.extend
            if isinstance(function, FileExtension)
        ],
        "decided inputs": {name: list(ends) for name, ends in run.decide.items()},
        "parameters": {name: str(value) for name, value in run.parameters.items()},
        "time limit": run.time_limit,
        "starts": [run.starts, run.seed],
        "heuristic": [run.heuristic, run.heuristic_step],
    }


def _as_in_format_1(run: Run) -> dict[str, Any]:
    return {"extension": [_digest(function, pickled_digest) for function in run.extend]}


def _digest(function: Any, of_code: Callable[[Any], str]) -> str:
    return (
        _hash(function.source.encode())
        if isinstance(function, FileExtension)
        else of_code(function)
    )


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
