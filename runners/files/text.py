"""Opening a user's text file, whatever encoding it was saved in."""

import codecs
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...formulation.inputs.errors import InputError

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
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp950", "cp932", "cp949")
_ACCENTED = "À-ÖØ-öø-ÿŠšŽžŒœŸ"
_SIGNS = "¡-©«¬®-´¶-¹»-¿×÷†‡•‰‹›™„‚"
_NOT_WESTERN = re.compile(
    "|".join(
        [
            "[\ufffdƒˆ˜¤¦¨¬¯¸]",
            f"[{_ACCENTED}]{{4}}",
            f"^[^A-Za-z]*[{_ACCENTED}{_SIGNS}]{{2}}[^A-Za-z]*$",
            f"[{_ACCENTED}{_SIGNS}‘’“”–—…][{_ACCENTED}]?[@\\\\^`{{}}~]",
            f"[{_SIGNS}]{{2}}",
            f"[A-Za-z{_ACCENTED}][¡-©®-³¶¹¼-¿÷†‡‰‹][A-Za-z{_ACCENTED}]",
            "[a-zß-öø-ÿ][À-ÖØ-Þ]",
            "^[£¥¯³¹¿Œœ][a-z]{2}(?<!¿..)(?<!œu.)(?<!Œu.)",
            f"^[^A-Za-z]*[‘’“”–—…‹›•][{_ACCENTED}{_SIGNS}‘’“”–—…]{{1,}}[^A-Za-z]*$",
        ]
    )
)


@contextmanager
def explained(path: Path, action: str = "read") -> Iterator[None]:
    """Turn the system's errors about a file into one line that names it."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot {action} it: {cause_of(error)}") from None


def cause_of(error: OSError) -> str:
    """The system's own words for an error, without what a library has added."""
    return os.strerror(error.errno) if error.errno else str(error)


def find_encoding(path: Path, given: str | None, warn: Warn, has_comments: bool = False) -> str:
    """The encoding that the file marks, or else the one given, UTF-8, or the Western code page."""
    with explained(path), path.open("rb") as file:
        head = file.read(1 << 16)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), given)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if (line := _undecodable_line(path, encoding or "utf-8")) is None:
        return encoding or "utf-8"
    sample = _accented_lines(path) if encoding is None and 0 not in head else b""
    # Where most accented letters are sound UTF-8, the file is damaged, not in a code page.
    letters = re.findall(r"[^\x00-\x7f]", sample.decode(errors="replace"))
    if sample and 2 * letters.count("\ufffd") >= len(letters):
        guess = "cp1253" if len(_GREEK_CELL.findall(head)) > 1 else "cp1252"
        text = re.sub(rb"#.*", b"", sample) if has_comments else sample
        strange = _strange_word(text) if guess == "cp1252" else None
        if not strange and _undecodable_line(path, guess) is None:
            warn(
                f"{path}, line {line}: not UTF-8, so read as {guess}; if letters look wrong, "
                "save the file as UTF-8"
            )
            return guess
        if strange and not has_comments:
            raise InputError(
                f"{path}, line {line}: not UTF-8, and the file does not name its code page; save "
                f"it as UTF-8, or give --encoding{_readings(strange)}"
            )
    raise InputError(f"{path}, line {line}: not {encoding or 'UTF-8'} text; save it as UTF-8")


def read_small_file(path: Path, warn: Warn) -> str:
    """The text of a scenario or extension file, with its line ends made plain."""
    with explained(path):
        is_pipe = stat.S_ISFIFO(path.stat().st_mode)
        with path.open("rb") as file:
            data = file.read(_SMALL_FILE + 1)
    if len(data) > _SMALL_FILE:
        raise InputError(f"{path}: larger than the limit of 1 MB")
    encoding = "utf-8-sig" if is_pipe else find_encoding(path, None, warn, has_comments=True)
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding, "replace")).lstrip("\ufeff")


def _undecodable_line(path: Path, encoding: str) -> int | None:
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"there is no encoding '{encoding}'; try utf-8 or cp1250") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    with explained(path), path.open("rb") as file:
        try:
            while block := file.read(1 << 20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            sound = file.tell() - len(block) + getattr(error, "start", 0)
            file.seek(0)
            blocks = (file.read(min(1 << 20, sound - at)) for at in range(0, sound, 1 << 20))
            return 1 + sum(block.count(b"\n") for block in blocks)
    return None


def _accented_lines(path: Path) -> bytes:
    """The first lines that are not plain ASCII, wherever in the file they are."""
    sample = b""
    with explained(path), path.open("rb") as file:
        while len(sample) < _SMALL_FILE and (block := file.read(1 << 16) + file.readline(1 << 16)):
            if not block.isascii():
                sample += b"".join(line for line in block.splitlines(True) if not line.isascii())
    return sample


def _strange_word(sample: bytes) -> bytes | None:
    """The longest word that makes no sense in the Western code page.

    Which code page it is in is left to the user: on a few product names, statistical detectors
    take Chinese for Korean and Hebrew for Russian.
    """
    words = set(re.findall(rb"[@-~\x80-\xff]+", sample))
    strange = [
        word
        for word in words
        if not word.isascii() and _NOT_WESTERN.search(word.decode("cp1252", "replace"))
    ]
    return max(sorted(strange), key=len, default=None)


def _readings(word: bytes) -> str:
    """How a word reads in each of the likely code pages."""
    texts = {name: word.decode(name, "replace")[:12] for name in _CODE_PAGES}
    found = [f"{name} for '{text}'" for name, text in texts.items() if _is_sound(text)]
    return " " + ", ".join(found) if found else ""


def _is_sound(text: str) -> bool:
    return text.isprintable() and "\ufffd" not in text
