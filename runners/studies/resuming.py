"""Whether the saved parts of a run may be used to complete it.

A checkpoint holds a description of its run, which must be that of the run that resumes it. Each
part must also have been solved for the inputs that its rows are now read as, and with the models
that the extensions now build. The keys of a description are stored, and are shown in messages.
"""

import hashlib
from collections.abc import Callable

import pyarrow as pa

from ...formulation.extensions.activity import Activity
from ...formulation.extensions.applying import Extension
from ...formulation.inputs.errors import InputError
from ..files.extensions import FileExtension
from ..output.checkpoint import Checkpoint, Description
from ..run import Run
from ..solvers.calling import engine_in_use
from ..tables.input_columns import Block, Layout
from ..tables.result_columns import with_annual_cost
from ..tables.table import Table
from .fingerprints import code_digest, contribution_digest, pickled_digest
from .reading import blocks_of, instance_at, read_block, valid_rows

MODELS_KEY = b"models"
"""Where a part's metadata holds its `models_digest`."""


def describe_run(run: Run) -> Description:
    """All that the results depend on, except the table."""
    base = run.base and run.base.model_dump(exclude={"name"}, exclude_defaults=True)
    return {
        "base scenario": base,
        "--set values": {name: str(value) for name, value in run.fixed.items()},
        "solver": run.engine.name,
        "solver options": {name: str(value) for name, value in run.solver_options.items()},
        "extension": [_extension_digest(function, code_digest) for function in run.extend],
        "modules beside the extension": [
            {name: _sha256(source) for name, source in function.local_imports}
            for function in run.extend
            if isinstance(function, FileExtension)
        ],
        "decided inputs": {name: list(ends) for name, ends in run.decide.items()},
        "parameters": {name: str(value) for name, value in run.parameters.items()},
        "time limit": run.time_limit,
        "starts": [run.starts, run.seed],
        "heuristic": [run.heuristic, run.heuristic_step],
    }


def describe_table(table: Table) -> Description:
    """The table's content, and what the user said that its columns are."""
    return {"input": table.fingerprint(), "--column choices": dict(table.chosen)}


def describe_as_in_format_1(run: Run) -> Description:
    """The entries that a checkpoint of format 1 holds in another form."""
    return {"extension": [_extension_digest(function, pickled_digest) for function in run.extend]}


def review_saved_parts(table: Table, layout: Layout, run: Run, checkpoint: Checkpoint) -> None:
    """Refuse parts that were solved with another model, and forget those that were misread.

    A part that an earlier release saved is brought up to date.
    """
    if not checkpoint.schemas:
        return
    for number, rows in enumerate(blocks_of(table, checkpoint.block_size)):
        if number not in checkpoint.schemas:
            continue
        part = checkpoint.part(number)
        block = read_block(layout, run, rows)
        if not _was_read_alike(part, block, layout):
            checkpoint.forget(number)
        elif _had_other_models(part, block, run):
            raise InputError(
                "cannot resume: the model that the extension builds changed, as when a file that "
                f"it reads does; undo that, or delete {checkpoint.folder} to start again"
            )
        elif "annual_cost" not in part.column_names:
            checkpoint.forget(number)
            checkpoint.save(number, with_annual_cost(part))


def models_digest(block: Block, run: Run) -> bytes:
    """A digest of what the extensions put on the models of a block's rows."""
    digest = hashlib.sha256()
    # Rows share models, so each is digested once. To hold an activity keeps its id unique.
    known: dict[int, tuple[Activity, bytes]] = {}
    for row in valid_rows(block):
        try:
            with engine_in_use():
                activities = run.models.activities(*instance_at(block.inputs, row))
        except Exception:  # the row has failed, and says why
            continue
        for activity in activities:
            if id(activity) not in known:
                known[id(activity)] = (activity, contribution_digest(activity))
            _, contribution = known[id(activity)]
            digest.update(contribution)
    return digest.hexdigest().encode()


def _was_read_alike(part: pa.Table, block: Block, layout: Layout) -> bool:
    """Whether a part was solved for the inputs that its rows are now read as."""
    if part.column_names[: len(block.echo)] != list(block.echo):
        return False
    inputs = (name for name in block.echo if name not in layout.carried)
    return all(part[name].combine_chunks().equals(block.echo[name]) for name in inputs)


def _had_other_models(part: pa.Table, block: Block, run: Run) -> bool:
    """Whether a part holds a digest of its models, and it is not that of the models now built."""
    saved = (part.schema.metadata or {}).get(MODELS_KEY)
    return bool(saved) and saved != models_digest(block, run)


def _extension_digest(function: Extension, digest_of_code: Callable[[Extension], str]) -> str:
    """An extension from a file is known by its text, and any other by its code."""
    if isinstance(function, FileExtension):
        return _sha256(function.source.encode())
    return digest_of_code(function)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
