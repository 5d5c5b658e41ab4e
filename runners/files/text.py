"""Opening a user's text file, whatever encoding it was saved in."""

import codecs
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...formulation.errors import InputError

Warn = Callable[[str], None]

_MARKS = [
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SMALL_FILE = 1 << 20
# θ, λ, α, β, τ or μ alone in a cell, in the Greek Windows code page.
_GREEK_CELL = re.compile(rb'(?:^|[,;\t"])[\xe8\xeb\xe1\xe2\xf4\xec](?=[,;\t"\r\n]| *=)', re.M)


@contextmanager
def explained(path: Path, action: str = "read") -> Iterator[None]:
    """Turn the system's errors about a file into one line that names it."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot {action} it: {error.strerror or error}") from None


def find_encoding(path: Path, given: str | None, warn: Warn) -> str:
    """The encoding that the file marks, or else the one given, UTF-8, or a Windows code page."""
    with explained(path), path.open("rb") as file:
        head = file.read(1 << 16)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), given)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if (line := _undecodable_line(path, encoding or "utf-8")) is None:
        return encoding or "utf-8"
    # Where most accented letters are sound UTF-8, the file is damaged, not in a code page.
    letters = re.findall(r"[^\x00-\x7f]", head.decode(errors="replace"))
    if encoding is None and 0 not in head and 2 * letters.count("\ufffd") >= len(letters):
        guess = "cp1253" if len(_GREEK_CELL.findall(head)) > 1 else "cp1252"
        if _undecodable_line(path, guess) is None:
            warn(
                f"{path}, line {line}: not UTF-8, so read as {guess}; if letters look wrong, "
                "save the file as UTF-8"
            )
            return guess
    raise InputError(f"{path}, line {line}: not {encoding or 'UTF-8'} text; save it as UTF-8")


def read_small_file(path: Path, warn: Warn) -> str:
    """The text of a scenario or extension file, with its line ends made plain."""
    with explained(path):
        is_pipe = stat.S_ISFIFO(path.stat().st_mode)
        with path.open("rb") as file:
            data = file.read(_SMALL_FILE + 1)
    if len(data) > _SMALL_FILE:
        raise InputError(f"{path}: larger than the limit of 1 MB")
    encoding = "utf-8-sig" if is_pipe else find_encoding(path, None, warn)
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding, "replace")).lstrip("\ufeff")


def _undecodable_line(path: Path, encoding: str) -> int | None:
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"there is no encoding '{encoding}'; try utf-8 or cp1250") from None
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    with explained(path), path.open("rb") as file:
        try:
            while block := file.read(1 << 20):
                lines += decoder.decode(block).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            return lines + block[: getattr(error, "start", 0)].count(b"\n")
    return None
