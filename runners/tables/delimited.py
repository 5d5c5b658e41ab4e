"""Delimited text. Arrow reads the tidy stretches, and the csv module the rest, to the same rows."""

import importlib.util
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...formulation.inputs.errors import InputError
from .cells import is_blank
from .header_rows import HEAD, find_header
from .headings import Vocabulary
from .records import Record, Rows, in_lists
from .sources import Source

LONGEST_LINE = 1 << 24
STRETCH = 1 << 21
_DELIMITERS = "\t;,|"
_SPLIT_NUMBER = re.compile(r"(^|,)\D?(\d{1,3},\d{3}(\.\d+)?|0,\d+)(,|$)")


def _own_csv_parser() -> Any:
    """The csv module's limit on a cell is shorter than some real ones, and is the whole process's.

    A second copy of its parser has a limit of its own.
    """
    spec = importlib.util.find_spec("_csv")
    assert spec and spec.loader
    spec.loader.exec_module(parser := importlib.util.module_from_spec(spec))
    parser.field_size_limit(LONGEST_LINE)
    return parser


csv = _own_csv_parser()


def text_source(path: Path, encoding: str, label: str, known: Vocabulary) -> Source:
    """The file, under the delimiter that gives the best header."""
    with path.open(encoding=encoding, newline="") as file:
        lines = list(islice(iter(partial(_line, file, label), ""), HEAD))
    heads = [(delimiter, head) for delimiter in _DELIMITERS for head in _heads(lines, delimiter)]

    def merit(choice: tuple[str, list[Record]]) -> tuple[tuple[int, int], int]:
        header = find_header([cells for _, cells in choice[1]], known)
        return header.rank, len(header.names) if header.rank[1] else sum(
            len(c) for _, c in choice[1]
        )

    delimiter, head = max(heads, key=merit)
    return Source("line", head, partial(_blocks, path, encoding, delimiter, label), delimiter)


def _line(file: io.TextIOBase, label: str) -> str:
    if len(line := file.readline(LONGEST_LINE)) == LONGEST_LINE:
        raise InputError(f"{label}: a line is longer than the limit of {LONGEST_LINE:,} characters")
    return line


def _heads(lines: list[str], delimiter: str) -> Iterator[list[Record]]:
    """With cells that may span lines; and line by line, since a title may hold a stray quote."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    head: list[Record] = []
    try:
        while reader.line_num < len(lines):
            head.append((reader.line_num + 1, _unpadded(next(reader), delimiter)))
    except csv.Error:
        head = []
    yield head
    if len(head) < len(lines):
        yield [(number, _cells(line, delimiter)) for number, line in enumerate(lines, 1)]


def _cells(line: str, delimiter: str) -> list[str]:
    """One line on its own, read leniently."""
    cells: list[str] = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return _unpadded(cells, delimiter)


def _unpadded(cells: list[str], delimiter: str) -> list[str]:
    """Markdown pads its cells."""
    is_markdown = delimiter == "|" and cells[:1] == [""]
    return [cell.rstrip(" ") for cell in cells] if is_markdown else cells


def _blocks(
    path: Path, encoding: str, delimiter: str, label: str, start: int, width: int
) -> Iterator[Rows]:
    with path.open(encoding=encoding, newline="") as file:
        later = iter(partial(_line, file, label), "")
        number = 1 + sum(1 for _ in islice(later, start - 1))
        while text := file.read(STRETCH) + next(later, ""):
            if rows := _tidy(text, delimiter, number, width):
                number += len(rows)
                yield rows
                continue
            lines = io.StringIO(text, newline="").readlines()
            records, number = _careful(lines, later, delimiter, number, label)
            yield from (_fitted(block, width) for block in in_lists(iter(records)))


def _tidy(text: str, delimiter: str, first: int, width: int) -> Rows | None:
    """Whole lines as columns, if each is one row of the header's width with no padding."""
    # The empty lines at either end keep a byte-order mark as text, and show up an open quote.
    data = b"\n" + text.encode() + (b"\n" if text.endswith("\n") else b"\n\n")
    if (delimiter == "|" and b"\n|" in data) or (b"\r" in data and re.search(rb"\r(?!\n)", data)):
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, block_size=len(data), use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, "string")
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")):
        return None
    columns = [column.chunk(0)[1:-1] for column in table.combine_chunks().columns]
    if b" " in data and any(pc.starts_with(column, " ").true_count for column in columns):
        return None
    return Rows(np.arange(first, first + len(table) - 2), dict(enumerate(columns)))


def _careful(
    lines: list[str], later: Iterable[str], delimiter: str, first: int, label: str
) -> tuple[list[Record], int]:
    """The rows that begin in `lines`, and the number of the line after them."""
    reader = csv.reader(
        chain(lines, later), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    records = []
    while (before := reader.line_num) < len(lines):
        try:
            cells = _unpadded(next(reader), delimiter)
        except csv.Error:
            # Text after a closing quote, such as padding, harms no other line.
            cells = _cells(lines[before].rstrip("\r\n") + "\n", delimiter)
            if reader.line_num > before + 1 or cells[-1].endswith("\n"):
                raise InputError(
                    f"{label}, line {first + before}: a quote is never closed"
                ) from None
        records.append((first + before, cells))
    return records, first + reader.line_num


def _fitted(records: list[Record], width: int) -> Rows:
    """Empty cells past the header are dropped, unless a number looks parted at its comma."""
    shortest = min((len(cells) for _, cells in records if any(cells)), default=0)
    surplus = {
        number: cells[width:]
        for number, cells in records
        if len(cells) > width
        and (
            not all(map(is_blank, cells[width:]))
            or (len(cells) > shortest and _SPLIT_NUMBER.search(",".join(cells)))
        )
    }
    if surplus:
        records = [(number, cells[:width]) for number, cells in records]
    return replace(Rows.of(records, width), surplus=surplus)
