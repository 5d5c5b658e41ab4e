"""The parts of an xlsx workbook that bear on the values of its cells.

The file is a zip archive of XML *parts*, which refer to each other through lists of links.
openpyxl's loader also checks fonts, charts and properties, and gives up on a flaw in any of them.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from openpyxl.reader.strings import read_string_table
from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.xml.constants import SHEET_MAIN_NS
from openpyxl.xml.functions import fromstring

_STRICT_NAMESPACE = re.compile(
    rb"""(?<==["'])http://purl\.oclc\.org/ooxml/spreadsheetml/main(?=["'])"""
)
_BYTES_PER_CHUNK = 1 << 18


class Page(NamedTuple):
    """A worksheet, and the part that holds it."""

    title: str
    is_visible: bool
    part: str


class Package:
    """A workbook in Transitional or Strict Open XML."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._name_in_archive = {_normalised(name): name for name in archive.namelist()}
        book_part = self._find_part("", "officeDocument", usual="xl/workbook.xml")
        if book_part is None:
            raise ValueError("it holds no workbook")
        book = self._parse(book_part)

        self.epoch = MAC_EPOCH if _is_set(book, "workbookPr", "date1904") else WINDOWS_EPOCH
        """The day from which dates are counted."""
        self.is_calculated = not _is_set(book, "calcPr", "fullCalcOnLoad")
        """A program that cannot calculate writes 0 for each formula, and asks for a calculation."""
        self.pages = list(_pages(book, self._links(book_part, "worksheet")))

        strings = self._find_part(book_part, "sharedStrings", usual="xl/sharedStrings.xml")
        self.strings = read_string_table(Stream(self.chunks(strings))) if strings else []
        """The texts that cells refer to by number."""
        styles = self._find_part(book_part, "styles", usual="xl/styles.xml")
        self.formats = _number_formats(self._parse(styles)) if styles else {}

    def chunks(self, part: str) -> Iterator[bytes]:
        """A part's XML in pieces that end between tags, under the namespace that openpyxl knows."""
        unfinished = b""
        with self._archive.open(self._name_in_archive[part]) as file:
            while data := file.read(_BYTES_PER_CHUNK):
                chunk, end_of_tag, unfinished = (unfinished + data).rpartition(b">")
                if b"purl.oclc.org" in chunk:
                    chunk = _STRICT_NAMESPACE.sub(SHEET_MAIN_NS.encode(), chunk)
                yield chunk + end_of_tag
        yield unfinished

    def _parse(self, part: str) -> Element:
        return fromstring(self._archive.read(self._name_in_archive[part]))

    def _holds(self, part: str) -> bool:
        """Whether a part is there, and is not empty."""
        name = self._name_in_archive.get(part)
        return name is not None and self._archive.getinfo(name).file_size > 0

    def _links(self, part: str, kind: str) -> dict[str | None, str]:
        """The parts of one kind that a part refers to, by the link's id, without absent ones."""
        folder, name = posixpath.split(part)
        list_of_links = posixpath.join(folder, "_rels", f"{name}.rels")
        if not self._holds(list_of_links):
            return {}
        targets = {}
        for link in self._parse(list_of_links):
            if link.get("Type", "").endswith(f"/{kind}"):
                target = link.get("Target", "").replace("\\", "/")
                targets[link.get("Id")] = _normalised(posixpath.join(folder, target))
        return {link_id: target for link_id, target in targets.items() if self._holds(target)}

    def _find_part(self, parent: str, kind: str, usual: str) -> str | None:
        """The one part of a kind: where its parent says, or else in its usual place."""
        candidates = [*self._links(parent, kind).values(), _normalised(usual)]
        return next((part for part in candidates if self._holds(part)), None)


class Stream:
    """Pieces of XML, as a file for a parser."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = (chunk for chunk in chunks if chunk)  # an empty one would mean the end

    def read(self, size: int) -> bytes:
        """The next piece, of whatever size."""
        return next(self._chunks, b"")


def _normalised(name: str) -> str:
    """A part's name without what writers differ in: letter case, escapes and slashes."""
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()


def _is_set(book: Element, tag: str, flag: str) -> bool:
    return any(element.get(flag) in ("1", "true") for element in book.iterfind(f"{{*}}{tag}"))


def _pages(book: Element, part_by_link: dict[str | None, str]) -> Iterator[Page]:
    """The sheets that hold cells, in their order. One that is only a chart has no such part."""
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link_id = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        if link_id in part_by_link:
            is_visible = sheet.get("state", "visible") == "visible"
            yield Page(sheet.get("name", ""), is_visible, part_by_link[link_id])


def _number_formats(styles: Element) -> dict[int, str]:
    """The format's code for each style that has one, by the style's number."""
    code_by_id: dict[str | None, str | None] = {
        str(format_id): code for format_id, code in BUILTIN_FORMATS.items()
    }
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        code_by_id[custom.get("numFmtId")] = custom.get("formatCode")
    formats = {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = code_by_id.get(style.get("numFmtId"))
        if code and code != "General":
            formats[number] = code
    return formats
