"""Opening a user's text file, whatever encoding it was saved in.

A byte-order mark decides first, then the user's `--encoding`, then UTF-8. A file that is not UTF-8
is read in the Western Windows code page, with a warning, if its words make sense in that.
"""

import codecs
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...formulation.inputs.errors import InputError

Warn = Callable[[str], None]
"""Takes a warning for the user."""

_LARGEST_SMALL_FILE = 1 << 20
_LARGEST_SAMPLE = 1 << 20
_BYTES_IN_HEAD = 1 << 16
_BYTES_PER_READ = 1 << 20

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is the first half of this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = "cp1252"
_GREEK = "cp1253"
_SUGGESTED_CODE_PAGES = (_WESTERN, "cp1250", "cp1251", "gbk", "cp950", "cp932", "cp949")
_LONGEST_QUOTED = 12
"""Characters of a word that are shown in each of those code pages."""
_GREEK_CELL = re.compile(rb'(?:^|[,;\t"])[\xe8\xeb\xe1\xe2\xf4\xec](?=[,;\t"\r\n]| *=)', re.M)
"""θ, λ, α, β, τ or μ alone in a cell, in the Greek Windows code page."""

_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_ACCENTED = "À-ÖØ-öø-ÿŠšŽžŒœŸ"
_SIGNS = "¡-©«¬®-´¶-¹»-¿×÷†‡•‰‹›™„‚"
_NOT_WESTERN = re.compile(
    "|".join(
        [
            # No character at all, or one that is hardly ever typed.
            f"[{_UNDECODED}ƒˆ˜¤¦¨¬¯¸]",
            # Four accented letters in a row.
            f"[{_ACCENTED}]{{4}}",
            # Two accented letters or signs together, in a word with no plain letter.
            f"^[^A-Za-z]*[{_ACCENTED}{_SIGNS}]{{2}}[^A-Za-z]*$",
            # One of them before ASCII punctuation, as the two bytes of one character may read.
            f"[{_ACCENTED}{_SIGNS}‘’“”–—…][{_ACCENTED}]?[@\\\\^`{{}}~]",
            # Two signs in a row.
            f"[{_SIGNS}]{{2}}",
            # A sign between two letters.
            f"[A-Za-z{_ACCENTED}][¡-©®-³¶¹¼-¿÷†‡‰‹][A-Za-z{_ACCENTED}]",
            # An accented capital after a small letter.
            "[a-zß-öø-ÿ][À-ÖØ-Þ]",
            # A word that begins with what is a Polish letter in cp1250; but not ¿ or œu, as in œuf.
            "^[£¥¯³¹¿Œœ][a-z]{2}(?<!¿..)(?<!œu.)(?<!Œu.)",
            # A quote or dash before accented letters or signs, in a word with no plain letter.
            f"^[^A-Za-z]*[‘’“”–—…‹›•][{_ACCENTED}{_SIGNS}‘’“”–—…]{{1,}}[^A-Za-z]*$",
        ]
    )
)
"""What a word from another code page looks like when it is read in the Western one."""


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


def read_small_file(path: Path, warn: Warn) -> str:
    """The text of a scenario or extension file, with its line ends made plain."""
    with explained(path):
        is_pipe = stat.S_ISFIFO(path.stat().st_mode)
        with path.open("rb") as file:
            data = file.read(_LARGEST_SMALL_FILE + 1)
    if len(data) > _LARGEST_SMALL_FILE:
        raise InputError(f"{path}: larger than the limit of 1 MB")
    # A pipe cannot be read a second time to find its encoding.
    encoding = "utf-8-sig" if is_pipe else find_encoding(path, None, warn, has_comments=True)
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding, "replace")).lstrip("\ufeff")


def find_encoding(path: Path, given: str | None, warn: Warn, has_comments: bool = False) -> str:
    """The encoding that the file marks, or else the one given, UTF-8, or the Western code page.

    `has_comments` is for a scenario or an extension. Words after a # do not count in those, and
    no `--encoding` can be given for them.
    """
    with explained(path), path.open("rb") as file:
        head = file.read(_BYTES_IN_HEAD)
    declared = _declared_encoding(head, given)
    line = _first_undecodable_line(path, declared or "utf-8")
    if line is None:
        return declared or "utf-8"

    where = f"{path}, line {line}"
    refusal = InputError(f"{where}: not {declared or 'UTF-8'} text; save it as UTF-8")
    if declared is not None or b"\0" in head:
        raise refusal
    sample = _lines_beyond_ascii(path)
    if not sample or _is_mostly_utf8(sample):  # then it is damaged, not in a code page
        raise refusal
    code_page = _GREEK if len(_GREEK_CELL.findall(head)) > 1 else _WESTERN
    if has_comments:
        sample = re.sub(rb"#.*", b"", sample)
    foreign_word = _longest_foreign_word(sample) if code_page == _WESTERN else None
    if foreign_word and not has_comments:
        raise InputError(
            f"{where}: not UTF-8, and the file does not name its code page; save it as UTF-8, or "
            f"give --encoding{_readings_of(foreign_word)}"
        )
    if foreign_word or _first_undecodable_line(path, code_page) is not None:
        raise refusal
    warn(
        f"{where}: not UTF-8, so read as {code_page}; if letters look wrong, save the file as UTF-8"
    )
    return code_page


def _declared_encoding(head: bytes, given: str | None) -> str | None:
    """The encoding of a byte-order mark, or else the one given, or else UTF-16 if it shows."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if given is not None:
        return given
    if head.count(0) > len(head) / 4:  # in UTF-16, one of an ASCII character's two bytes is 0
        zeros_come_second = head[1::2].count(0) > head[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"
    return None


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    """The number of the first line that is not in this encoding, or None if all are."""
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"there is no encoding '{encoding}'; try utf-8 or cp1250") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    with explained(path), path.open("rb") as file:
        try:
            while block := file.read(_BYTES_PER_READ):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            start_of_block = file.tell() - len(block)
            return _line_at(file, start_of_block + getattr(error, "start", 0))
    return None


def _line_at(file: BinaryIO, offset: int) -> int:
    """The number of the line that holds a given byte of a file."""
    file.seek(0)
    line = 1
    for start in range(0, offset, _BYTES_PER_READ):
        line += file.read(min(_BYTES_PER_READ, offset - start)).count(b"\n")
    return line


def _lines_beyond_ascii(path: Path) -> bytes:
    """The first lines that are not plain ASCII, wherever in the file they are."""
    sample = b""
    with explained(path), path.open("rb") as file:
        while len(sample) < _LARGEST_SAMPLE:
            block = file.read(_BYTES_IN_HEAD) + file.readline(_BYTES_IN_HEAD)
            if not block:
                break
            if not block.isascii():
                lines = block.splitlines(keepends=True)
                sample += b"".join(line for line in lines if not line.isascii())
    return sample


def _is_mostly_utf8(sample: bytes) -> bool:
    """Whether more than half of the characters beyond ASCII are sound UTF-8."""
    characters = re.findall(r"[^\x00-\x7f]", sample.decode(errors="replace"))
    return 2 * characters.count(_UNDECODED) < len(characters)


def _longest_foreign_word(sample: bytes) -> bytes | None:
    """The longest word that makes no sense in the Western code page.

    Which code page it is in is left to the user: on a few product names, statistical detectors
    take Chinese for Korean and Hebrew for Russian.
    """
    words = set(re.findall(rb"[@-~\x80-\xff]+", sample))
    foreign = [
        word
        for word in words
        if not word.isascii() and _NOT_WESTERN.search(word.decode(_WESTERN, "replace"))
    ]
    return max(sorted(foreign), key=len, default=None)


def _readings_of(word: bytes) -> str:
    """How a word reads in each of the likely code pages, as the end of a message."""
    readings = []
    for code_page in _SUGGESTED_CODE_PAGES:
        text = word.decode(code_page, "replace")[:_LONGEST_QUOTED]
        if text.isprintable() and _UNDECODED not in text:
            readings.append(f"{code_page} for '{text}'")
    return " " + ", ".join(readings) if readings else ""
