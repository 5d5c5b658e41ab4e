"""Putting a file in place whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...formulation.inputs.errors import InputError
from ..files.text import cause_of, explained

FIGURE_FORMATS = (".png", ".svg", ".pdf")
DRAFT_PREFIX = ".draft-"
"""How the name of an unfinished file or folder begins, so that one left behind can be found."""


class CannotWrite(InputError):
    """A file could not be written. `remedy` says how a run that has saved its rows can go on."""

    def __init__(self, message: str, remedy: str = "put that right and add --resume") -> None:
        super().__init__(message)
        self.remedy = remedy


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Turn the system's errors into one line that names what was being written."""
    try:
        yield
    except OSError as error:
        raise CannotWrite(f"{path}: cannot write it: {cause_of(error)}") from None


def check_output(path: Path, suffixes: Collection[str], inputs: Iterable[object] = ()) -> str:
    """The output's suffix, once it is known that the file may be written."""
    with explained(path, "write"):
        if any(_is_same_file(path, source) for source in inputs):
            raise InputError(f"{path}: this is an input and will not be overwritten")
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; give a file name")
        if not path.absolute().parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    return suffix


def _is_same_file(path: Path, source: object) -> bool:
    """Whether an input, which need not be a file at all, is the file at `path`."""
    if not isinstance(source, str | os.PathLike):
        return False
    both_exist = Path(source).exists() and path.exists()
    return both_exist and path.samefile(source)


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A draft to write, beside `path` or in `scratch`. It becomes `path` only if all goes well."""
    target = path.resolve()
    folder = scratch or target.parent
    draft = folder / f"{DRAFT_PREFIX}{secrets.token_hex(6)}{path.suffix.lower()}"
    with writing(path):
        try:
            draft.touch()
            yield draft
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()


def make_folder(path: Path) -> Path:
    """Make a folder for several outputs, unless it is there already."""
    with explained(path, "make a folder of"):
        path.mkdir(parents=True, exist_ok=True)
    return path
