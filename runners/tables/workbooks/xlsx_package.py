"""The parts of an xlsx workbook that bear on the values of its cells.

openpyxl's loader also checks fonts, charts and properties, and gives up on a flaw in any of them.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

from openpyxl.reader.strings import read_string_table
from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.xml.constants import SHEET_MAIN_NS
from openpyxl.xml.functions import fromstring

_STRICT = re.compile(rb"""(?<==["'])http://purl\.oclc\.org/ooxml/spreadsheetml/main(?=["'])""")
_TRUE = ("1", "true")


class Page(NamedTuple):
    """A worksheet, and the part that holds it."""

    title: str
    is_visible: bool
    part: str


class Package:
    """A workbook in Transitional or Strict Open XML."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._parts = {_key(name): name for name in archive.namelist()}
        main = self._part("", "officeDocument", "xl/workbook.xml")
        if main is None:
            raise ValueError("it holds no workbook")
        book = self._tree(main)
        is_from_1904 = _is_set(book, "workbookPr", "date1904")
        self.epoch = MAC_EPOCH if is_from_1904 else WINDOWS_EPOCH
        # A program that cannot calculate writes 0 for each formula, and asks for this.
        self.is_calculated = not _is_set(book, "calcPr", "fullCalcOnLoad")
        self.pages = list(self._pages(book, self._links(main, "worksheet")))
        strings = self._part(main, "sharedStrings", "xl/sharedStrings.xml")
        self.strings = read_string_table(Stream(self.chunks(strings))) if strings else []
        styles = self._part(main, "styles", "xl/styles.xml")
        self.formats = _number_formats(self._tree(styles)) if styles else {}

    def chunks(self, part: str) -> Iterator[bytes]:
        """A part's XML in pieces that end between tags, under the namespace that openpyxl knows."""
        rest = b""
        with self._archive.open(self._parts[part]) as file:
            while data := file.read(1 << 18):
                whole, end, rest = (rest + data).rpartition(b">")
                is_strict = b"purl.oclc.org" in whole
                yield (_STRICT.sub(SHEET_MAIN_NS.encode(), whole) if is_strict else whole) + end
        yield rest

    def _tree(self, part: str) -> Any:
        return fromstring(self._archive.read(self._parts[part]))

    def _holds(self, part: str) -> bool:
        return part in self._parts and self._archive.getinfo(self._parts[part]).file_size > 0

    def _links(self, part: str, kind: str) -> dict[str, str]:
        """The parts of one kind that a part refers to, by id. Absent ones are left out."""
        folder, name = posixpath.split(part)
        if not self._holds(listing := posixpath.join(folder, "_rels", f"{name}.rels")):
            return {}
        targets = {
            link.get("Id"): _key(posixpath.join(folder, link.get("Target", "").replace("\\", "/")))
            for link in self._tree(listing)
            if link.get("Type", "").endswith(f"/{kind}")
        }
        return {link: target for link, target in targets.items() if self._holds(target)}

    def _part(self, parent: str, kind: str, usual: str) -> str | None:
        """The one part of a kind: where its parent says, or else in its usual place."""
        return next(filter(self._holds, [*self._links(parent, kind).values(), _key(usual)]), None)

    @staticmethod
    def _pages(book: Any, parts: dict[str, str]) -> Iterator[Page]:
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for name, value in sheet.items() if name.endswith("}id")), None)
            if link in parts:
                is_visible = sheet.get("state", "visible") == "visible"
                yield Page(sheet.get("name", ""), is_visible, parts[link])


class Stream:
    """Pieces of XML, as a file for a parser."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)

    def read(self, size: int) -> bytes:
        """The next piece, of whatever size."""
        return next(self._chunks, b"")


def _key(name: str) -> str:
    """A part's name without what writers differ in: letter case, escapes and slashes."""
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()


def _is_set(book: Any, tag: str, flag: str) -> bool:
    return any(element.get(flag) in _TRUE for element in book.iterfind(f"{{*}}{tag}"))


def _number_formats(styles: Any) -> dict[int, str]:
    """The format of each style that has one, by the style's number."""
    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    for own in styles.iterfind("{*}numFmts/{*}numFmt"):
        codes[own.get("numFmtId")] = own.get("formatCode")
    used = (codes.get(style.get("numFmtId")) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {number: code for number, code in enumerate(used) if code and code != "General"}
