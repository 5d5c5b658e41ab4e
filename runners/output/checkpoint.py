"""The finished parts of a run, saved in a folder beside its output until all are there."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...formulation.inputs.errors import InputError
from .destination import replacing, writing

FORMAT = 2


def folder_for(output: Path) -> Path:
    """Where the run that writes `output` keeps its parts."""
    return Path(f"{output.resolve()}.partial")


@contextmanager
def claimed(output: Path | None) -> Iterator[None]:
    """Keep other runs off an output. The system lets go of the lock when a process dies."""
    if output is None:
        yield
        return
    from filelock import FileLock, Timeout

    path = output.resolve().with_name(f".{folder_for(output).name}.lock")
    lock = FileLock(path, timeout=0)
    with writing(output), _folder_held(path.parent):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{output}: another run is writing it; wait for that, or choose another name"
            ) from None
    try:
        yield
    finally:
        with _folder_held(path.parent) as is_safe, suppress(OSError):
            lock.release()
            if is_safe:
                path.unlink()


@contextmanager
def _folder_held(folder: Path) -> Iterator[bool]:
    """A brief lock around taking or removing a lock file. Yields whether removing one is safe.

    Without it, a run could lock a file just as it is removed, and a third run lock a new one.
    """
    if sys.platform == "win32":  # there an open file cannot be removed
        yield True
        return
    import fcntl

    with ExitStack() as stack:
        is_held = False
        with suppress(OSError):  # some network drives lock no folder, so the file stays there
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            is_held = True
        yield is_held


class Checkpoint:
    """`run.json` describes the run. `N.arrow` holds the results of its Nth block of rows."""

    def __init__(
        self,
        folder: Path,
        run: dict[str, Any],
        block_size: int,
        resume: bool,
        as_in_format_1: Callable[[], dict[str, Any]],
    ) -> None:
        self.folder, self.block_size = folder, block_size
        self.schemas: dict[int, pa.Schema] = {}
        """Of the finished parts, by number."""
        self.rows = 0
        manifest = folder / "run.json"
        with writing(folder):
            if folder.exists() and not manifest.exists() and any(folder.glob("[!.]*")):
                raise InputError(f"{folder}: in the way of this run's checkpoint; move it")
            if saved := sorted(folder.glob("[0-9]*.arrow")):
                self.block_size = _check(manifest, run, resume, as_in_format_1)
                for draft in folder.glob(".draft-*"):  # left by a kill, and perhaps large
                    shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
            else:
                folder.mkdir(exist_ok=True)
                with replacing(manifest) as draft:
                    content = {"format": FORMAT, "block_size": block_size, "run": run}
                    draft.write_text(json.dumps(content, indent=1), "utf-8")
        for path in saved:
            try:
                self._note(int(path.stem), _load(path))
            except (pa.ArrowException, OSError, ValueError):
                continue  # cut short by a power failure: it is solved again

    def save(self, number: int, part: pa.Table) -> None:
        """Keep one finished part."""
        path = self.folder / f"{number}.arrow"
        with (
            replacing(path) as draft,
            draft.open("wb") as file,
            pa.ipc.new_file(file, part.schema) as writer,
        ):
            writer.write_table(part)
        self._note(number, part)

    def part(self, number: int, only: Collection[str] | None = None) -> pa.Table:
        """One finished part, with every column or only some."""
        names = self.schemas[number].names
        places = [j for j, name in enumerate(names) if only is None or name in only]
        return _load(self.folder / f"{number}.arrow", places)

    def parts(self, only: Collection[str] | None = None) -> Iterator[pa.Table]:
        """The finished parts, in the order of the rows."""
        return (self.part(number, only) for number in sorted(self.schemas))

    def forget(self, number: int) -> None:
        """Have a part solved again."""
        self.rows -= len(self.part(number))
        del self.schemas[number]

    def discard(self) -> None:
        """Delete the folder."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def _note(self, number: int, part: pa.Table) -> None:
        last = next(reversed(self.schemas.values()), None)
        self.schemas[number] = last if last and last.equals(part.schema) else part.schema
        self.rows += len(part)


def _check(
    manifest: Path, run: dict[str, Any], resume: bool, as_in_format_1: Callable[[], dict[str, Any]]
) -> int:
    """The saved run's block size, if it is the same run."""
    restart = f"delete {manifest.parent} to start again"
    if not resume:
        raise InputError(f"an unfinished run is saved; add --resume to complete it, or {restart}")
    try:
        saved = json.loads(manifest.read_text("utf-8"))
        if saved["format"] > FORMAT:
            raise InputError(f"{manifest}: saved by a later release; upgrade, or {restart}")
        if saved["format"] == 1:
            run = run | as_in_format_1()
        changed = [key for key, value in saved["run"].items() if run.get(key) != value]
        block_size = int(saved["block_size"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{manifest}: damaged; {restart}") from None
    if changed:
        raise InputError(
            f"cannot resume: the {' and '.join(changed)} changed; undo that, or {restart}"
        )
    return block_size


def _load(path: Path, places: list[int] | None = None) -> pa.Table:
    options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=places or [])
    with pa.OSFile(str(path)) as file:
        return pa.ipc.open_file(file, options=options).read_all()
