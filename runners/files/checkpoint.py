"""The finished parts of a run, saved in a folder beside its output until all are there."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...formulation.errors import InputError
from .outputs import replacing
from .text import explained

FORMAT = 1


class Checkpoint:
    """`run.json` describes the run. `N.arrow` holds the results of its Nth block of rows."""

    def __init__(self, folder: Path, run: dict[str, Any], block_size: int, resume: bool) -> None:
        self.folder, self.block_size = folder, block_size
        self.schemas: dict[int, pa.Schema] = {}
        """Of the finished parts, by number."""
        self.rows = 0
        manifest = folder / "run.json"
        with explained(folder, "write"):
            if folder.exists() and not manifest.exists() and any(folder.glob("[!.]*")):
                raise InputError(f"{folder}: in the way of this run's checkpoint; move it")
            if saved := sorted(folder.glob("[0-9]*.arrow")):
                self.block_size = _check(manifest, run, resume)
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
        with replacing(path) as draft, pa.ipc.new_file(draft, part.schema) as writer:
            writer.write_table(part)
        self._note(number, part)

    def parts(self) -> Iterator[pa.Table]:
        """The finished parts, in the order of the rows."""
        return (_load(self.folder / f"{number}.arrow") for number in sorted(self.schemas))

    def discard(self) -> None:
        """Delete the folder."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def _note(self, number: int, part: pa.Table) -> None:
        last = next(reversed(self.schemas.values()), None)
        self.schemas[number] = last if last and last.equals(part.schema) else part.schema
        self.rows += len(part)


def _check(manifest: Path, run: dict[str, Any], resume: bool) -> int:
    """The saved run's block size, if it is the same run."""
    restart = f"delete {manifest.parent} to start again"
    if not resume:
        raise InputError(f"an unfinished run is saved; add --resume to complete it, or {restart}")
    try:
        saved = json.loads(manifest.read_text("utf-8"))
        if saved["format"] > FORMAT:
            raise InputError(f"{manifest}: saved by a later release; upgrade, or {restart}")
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


def _load(path: Path) -> pa.Table:
    with pa.OSFile(str(path)) as file:
        return pa.ipc.open_file(file).read_all()
