"""A table of scenarios in, one result for each row out."""

import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ...formulation.errors import InputError
from ...formulation.extension import Extensions, refuse_strangers
from ...formulation.inputs import name_key
from ...formulation.scenario import DECLARED, Scenario, scenario_at
from ..files.checkpoint import Checkpoint, claimed, folder_for
from ..files.extensions import FileExtension
from ..files.outputs import CannotWrite, check_output
from ..files.records import Rows, in_blocks
from ..files.scenarios import EXAMPLES, load_scenario
from ..files.tables import Reading, Table, table_of
from ..files.text import Warn
from ..files.writers import TABLE_FORMATS, common_schema, conformed, write_table
from ..files.xlsx_writer import check_fits
from ..settings import Settings
from .fingerprints import Fingerprint, pickled_digest
from .input_columns import Layout, inform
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
    tell: Warn = inform
    """Takes what is worth knowing but is no warning."""
    swept: bool = False
    """Whether a sweep made the table, so that how it was read goes without saying."""

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The extension's Params that columns may set, with their own values."""
        return self.settings.models.declared(self.base or load_scenario(EXAMPLES[0]))


@dataclass(frozen=True)
class Results:
    """A finished run, still in its parts."""

    source: str
    layout: Layout
    checkpoint: Checkpoint
    schema: pa.Schema
    account: list[str]
    """What was read."""

    def parts(self, only: Collection[str] | None = None) -> Iterator[pa.Table]:
        """The rows in order, under the one schema, with every column or only some."""
        schema = pa.schema(f for f in self.schema if only is None or f.name in only)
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
    how = solver, solver_options, time_limit, extend, starts, seed, heuristic, heuristic_step
    settings = Settings(*how, decide, parameters)
    path = None if output is None else Path(output)
    if path:
        check_output(path, TABLE_FORMATS, [table, base])
    filling = base if base is None or isinstance(base, Scenario) else load_scenario(base)
    batch = Batch(
        settings,
        filling,
        {},
        path,
        resume,
        jobs,
        executor,
        warnings.warn,
        progress,
        swept=getattr(table, "attrs", {}).get("swept", False),
    )
    reading = Reading(decimal, encoding, sheet, columns or {})
    with (
        claimed(path),
        table_of(table, reading, warnings.warn, parameters=batch.parameters) as rows,
        solved(rows, batch) as results,
    ):
        frame = results.to_frame()
    if rows.places is not None and not isinstance(table, str | os.PathLike):
        frame.index = table.index[rows.places]
        for name, j in results.layout.carried.items():
            frame[name] = table.iloc[rows.places, j].array  # with its own type, whatever that is
    frame.attrs["reading"] = "\n".join(results.account)
    return frame


@contextmanager
def solved(table: Table, batch: Batch) -> Iterator[Results]:
    """Solve what is not yet saved and write the output. The results last for the `with` block.

    The caller has `claimed` the output.
    """
    layout = _layout(table, batch)
    output, account = batch.output, layout.account(table, batch.base is not None)
    if batch.resume and not output:
        raise InputError("only a run with an output file can be resumed; add -o")
    if output and output.suffix.lower() == ".xlsx":
        check_fits(table, output)
    with ExitStack() as stack:
        if output:  # described first, since a trial may change what the extension closes over
            folder, run = folder_for(output), _describe(table, batch)
        else:
            folder, run = (
                Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="acc-epq-"))),
                {},
            )
        earlier = partial(_as_in_format_1, batch.settings)
        checkpoint = Checkpoint(folder, run, block_size(batch.settings), batch.resume, earlier)
        try:
            if batch.settings.extend:
                try_extension(layout, batch.settings, next(_blocks(table, 100)))
            if not batch.swept:
                batch.tell("\n".join(account))
            _solve_rest(table, layout, batch, checkpoint)
            schemas = [schema for _, schema in sorted(checkpoint.schemas.items())]
            schema = in_order(common_schema(schemas))
            results = Results(table.source, layout, checkpoint, schema, account)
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


def _layout(table: Table, batch: Batch) -> Layout:
    """An extension may declare a Param only for inputs that the rows have, so one row is tried."""
    parameters = batch.parameters
    if batch.settings.extend:
        fixed = {name: value for name, value in batch.fixed.items() if name in DECLARED}
        block = Layout.of(table, batch.base, fixed, lambda _: None, parameters).read(
            rows := next(_blocks(table, 100))
        )
        for row in [row for row in range(len(rows)) if row not in block.faults][:1]:
            parameters = parameters | batch.settings.models.declared(scenario_at(block.inputs, row))
    refuse_strangers(batch.settings.parameters, parameters)
    spelt = {name_key(name): name for name in parameters}
    fixed = {spelt.get(name_key(name), name): value for name, value in batch.fixed.items()}
    return Layout.of(table, batch.base, fixed, batch.warn, parameters)


def _blocks(table: Table, size: int) -> Iterator[Rows]:
    return in_blocks(table.blocks(), size) if table.count else iter([Rows.of([], 0)])


def _solve_rest(table: Table, layout: Layout, batch: Batch, checkpoint: Checkpoint) -> None:
    if checkpoint.format == 1:
        blocks = _blocks(table, checkpoint.block_size)
        checkpoint.keep_only(
            {n for n, rows in enumerate(blocks) if _agrees(checkpoint, n, layout, rows)}
        )
    blocks = _blocks(table, checkpoint.block_size)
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
        for number, part in run_tasks(work, tasks, batch.executor or pool, ahead, batch.tell):
            checkpoint.save(number, part)
            progress(checkpoint.rows, table.count)


def _agrees(checkpoint: Checkpoint, number: int, layout: Layout, rows: Rows) -> bool:
    """Whether a part of format 1 was solved for the inputs that its rows are now read as."""
    if number not in checkpoint.schemas:
        return False
    part, echo = checkpoint.part(number), layout.read(rows).echo
    return part.column_names[: len(echo)] == list(echo) and all(
        part[name].combine_chunks().equals(column)
        for name, column in echo.items()
        if name not in layout.carried
    )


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
        "--column choices": dict(table.chosen),
        "extension": [_digest(f, lambda f: Fingerprint(f).digest) for f in settings.extend],
        "modules beside the extension": [
            {name: _hash(source) for name, source in function.neighbours}
            for function in settings.extend
            if isinstance(function, FileExtension)
        ],
        "decided inputs": {name: list(ends) for name, ends in settings.decide.items()},
        "parameters": {name: str(value) for name, value in settings.parameters.items()},
        "time limit": settings.time_limit,
        "starts": [settings.starts, settings.seed],
        "heuristic": [settings.heuristic, settings.heuristic_step],
    }


def _as_in_format_1(settings: Settings) -> dict[str, Any]:
    return {"extension": [_digest(function, pickled_digest) for function in settings.extend]}


def _digest(function: Any, of_code: Callable[[Any], str]) -> str:
    return (
        _hash(function.source.encode())
        if isinstance(function, FileExtension)
        else of_code(function)
    )


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
