"""The finished parts of a run, saved in a folder beside its output until all are there."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from ...formulation.inputs.errors import InputError
from .destination import DRAFT_PREFIX, replacing, writing

FORMAT = 2
"""Of the checkpoints that are written. Those of format 1, with other digests, are read too."""
Description = dict[str, object]
"""All that a run's results depend on, as JSON holds it, under the names that messages use."""


def folder_for(output: Path) -> Path:
    """Where the run that writes `output` keeps its parts."""
    return Path(f"{output.resolve()}.partial")


@contextmanager
def claimed(output: Path | None) -> Iterator[None]:
    """Keep other runs off an output. The system lets go of the lock when a process dies.

    Where the file system has no locks the run goes ahead. Its Checkpoint then notices a rival.
    """
    if output is None:
        yield
        return
    from filelock import FileLock, Timeout

    lock_file = output.resolve().with_name(f".{folder_for(output).name}.lock")
    lock = FileLock(lock_file, timeout=0)
    with writing(output), _folder_locked(lock_file.parent):
        try:
            if _has_locks(lock_file.parent):
                lock.acquire()
        except Timeout:
            raise _taken(output) from None
    try:
        yield
    finally:
        with _folder_locked(lock_file.parent) as may_remove, suppress(OSError):
            lock.release()
            if may_remove:
                lock_file.unlink()


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: another run is writing it; wait for that, or choose another name")


def _has_locks(folder: Path) -> bool:
    """Whether a file in a folder can be locked. Many clusters' file systems refuse.

    No rival can hold the nameless file that is tried, so any error of `flock` means that.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(prefix=DRAFT_PREFIX, dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _folder_locked(folder: Path) -> Iterator[bool]:
    """A brief lock around taking or removing a lock file. Yields whether removing one is safe.

    Without it, a run could lock a file just as it is removed, and a third run lock a new one.
    """
    if sys.platform == "win32":  # there an open file cannot be removed
        yield True
        return
    import fcntl

    with ExitStack() as stack:
        is_locked = False
        with suppress(OSError):  # some network drives lock no folder, so the file stays there
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            is_locked = True
        yield is_locked


class Checkpoint:
    """`run.json` describes the run. `N.arrow` holds the results of its Nth block of rows."""

    def __init__(
        self,
        folder: Path,
        description: Description,
        block_size: int,
        resume: bool,
        as_in_format_1: Callable[[], Description],
    ) -> None:
        """Start a checkpoint, or take up the parts that the same run has left in the folder.

        Args:
            folder: Where the parts are kept.
            description: Of this run. A saved run must have the same.
            block_size: The rows in a part, unless a saved run used another number.
            resume: Whether a saved run may be taken up. If not, it is refused.
            as_in_format_1: Gives the entries of the description that format 1 holds otherwise.
        """
        self.folder = folder
        self.block_size = block_size
        self.schemas: dict[int, pa.Schema] = {}
        """Of the finished parts, by number."""
        self.rows = 0
        """How many are finished."""
        self._manifest = folder / "run.json"
        self._own_manifest = b""
        with writing(folder):
            if self._holds_something_else():
                raise InputError(f"{folder}: in the way of this run's checkpoint; move it")
            saved_parts = sorted(folder.glob("[0-9]*.arrow"))
            if saved_parts:
                self._take_up_saved_run(description, resume, as_in_format_1)
                self._remove_drafts()
            else:
                self._start(description)
        for path in saved_parts:
            try:
                self._record(int(path.stem), _load(path))
            except (pa.ArrowException, OSError, ValueError):
                continue  # cut short by a power failure: it is solved again

    def save(self, number: int, part: pa.Table) -> None:
        """Keep one finished part."""
        self._check_still_ours()
        with (
            replacing(self._path_of(number)) as draft,
            draft.open("wb") as file,
            pa.ipc.new_file(file, part.schema) as writer,
        ):
            writer.write_table(part)
        self._record(number, part)

    def part(self, number: int, only: Collection[str] | None = None) -> pa.Table:
        """One finished part, with every column or only some."""
        self._check_still_ours()
        names = self.schemas[number].names
        places = [place for place, name in enumerate(names) if only is None or name in only]
        return _load(self._path_of(number), places)

    def parts(self, only: Collection[str] | None = None) -> Iterator[pa.Table]:
        """The finished parts, in the order of the rows."""
        return (self.part(number, only) for number in sorted(self.schemas))

    def forget(self, number: int) -> None:
        """Have a part solved again."""
        self.rows -= len(self.part(number))
        del self.schemas[number]

    def discard(self) -> None:
        """Delete the folder, unless another run has taken it."""
        if not self._is_taken():
            shutil.rmtree(self.folder, ignore_errors=True)

    def _is_taken(self) -> bool:
        """Without locks, a run that finds no parts yet puts its own manifest in place of ours."""
        try:
            return self._manifest.read_bytes() != self._own_manifest
        except OSError:
            return False

    def _check_still_ours(self) -> None:
        """So that no output ever holds the rows of two runs."""
        if self._is_taken():
            raise _taken(self.folder)

    def _path_of(self, number: int) -> Path:
        return self.folder / f"{number}.arrow"

    def _holds_something_else(self) -> bool:
        """Whether the folder is no checkpoint, and yet has visible files in it."""
        if not self.folder.exists() or self._manifest.exists():
            return False
        return any(self.folder.glob("[!.]*"))

    def _start(self, description: Description) -> None:
        self.folder.mkdir(exist_ok=True)
        manifest = {"format": FORMAT, "block_size": self.block_size, "run": description}
        self._own_manifest = json.dumps(manifest, indent=1).encode()
        with replacing(self._manifest) as draft:
            draft.write_bytes(self._own_manifest)

    def _take_up_saved_run(
        self, description: Description, resume: bool, as_in_format_1: Callable[[], Description]
    ) -> None:
        """Adopt the saved run's block size, or say why that run cannot be completed by this one."""
        restart = f"delete {self.folder} to start again"
        if not resume:
            raise InputError(
                f"an unfinished run is saved; add --resume to complete it, or {restart}"
            )
        try:
            self._own_manifest = self._manifest.read_bytes()
            saved = json.loads(self._own_manifest)
            if saved["format"] > FORMAT:
                raise InputError(
                    f"{self._manifest}: saved by a later release; upgrade, or {restart}"
                )
            if saved["format"] == 1:
                description = description | as_in_format_1()
            changed = [key for key, value in saved["run"].items() if description.get(key) != value]
            self.block_size = int(saved["block_size"])
        except InputError:  # which is a ValueError too
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{self._manifest}: damaged; {restart}") from None
        if changed:
            raise InputError(
                f"cannot resume: the {' and '.join(changed)} changed; undo that, or {restart}"
            )

    def _remove_drafts(self) -> None:
        """A run that was killed leaves its drafts, which may be large."""
        for draft in self.folder.glob(f"{DRAFT_PREFIX}*"):
            if draft.is_dir():
                shutil.rmtree(draft)
            else:
                draft.unlink()

    def _record(self, number: int, part: pa.Table) -> None:
        """Count a part as finished. Parts in a row with equal schemas share one, to save memory."""
        latest = next(reversed(self.schemas.values()), None)
        self.schemas[number] = latest if latest and latest.equals(part.schema) else part.schema
        self.rows += len(part)


def _load(path: Path, places: list[int] | None = None) -> pa.Table:
    """A part's columns at these places; with none, all of them."""
    options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=places or [])
    with pa.OSFile(str(path)) as file:
        return pa.ipc.open_file(file, options=options).read_all()
