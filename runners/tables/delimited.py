"""Delimited text: CSV, TSV and Markdown tables.

The delimiter is the one under which the first lines give the best header. The rest of the file is
read a stretch at a time: by Arrow, which is fast, if each line of the stretch is one regular row,
and otherwise by the csv module. Both give the same rows.
"""

import importlib.util
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...formulation.inputs.errors import InputError
from .cells import is_blank
from .header_rows import ROWS_IN_HEAD, Rank, find_header
from .headings import Vocabulary
from .records import Record, Rows, in_lists
from .sources import OpenBlocks, Source

LONGEST_LINE = 1 << 24
"""Characters. Without a limit, a file with no line ends would be read into memory whole."""
STRETCH = 1 << 21
"""How many characters are parsed at once, besides the rest of the line in which they end."""
_DELIMITERS = "\t;,|"
"""Of two that do equally well, the earlier is taken."""
_SPLIT_NUMBER = re.compile(r"(^|,)\D?(\d{1,3},\d{3}(\.\d+)?|0,\d+)(,|$)")
"""Two cells of a line that look like one number with a comma in it: 1,500 or 0,25."""


def _own_csv_parser() -> ModuleType:
    """A second copy of the csv module's parser, with its own limit on the length of a cell.

    The usual limit is shorter than some real cells. The public way to raise it does so for the
    whole process, so this loads the parser under its private name, `_csv`.
    """
    spec = importlib.util.find_spec("_csv")
    assert spec and spec.loader
    parser = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parser)
    parser.field_size_limit(LONGEST_LINE)
    return parser


csv = _own_csv_parser()


class _Head(NamedTuple):
    """One way to split a file's first lines into cells."""

    delimiter: str
    records: list[Record]


class _TextFile(NamedTuple):
    """A file, how it is written, and its name in messages."""

    path: Path
    encoding: str
    delimiter: str
    label: str


def text_source(path: Path, encoding: str, label: str, known: Vocabulary) -> Source:
    """The file, under the delimiter that gives the best header."""
    with path.open(encoding=encoding, newline="") as file:
        lines = list(islice(_lines_of(file, label), ROWS_IN_HEAD))
    heads = [head for delimiter in _DELIMITERS for head in _heads(lines, delimiter)]
    best = max(heads, key=lambda head: _merit(head, known))
    text_file = _TextFile(path, encoding, best.delimiter, label)
    return Source("line", best.records, partial(_blocks, text_file), best.delimiter)


def _lines_of(file: io.TextIOBase, label: str) -> Iterator[str]:
    """The lines of a file, each from wherever the file stands when it is asked for."""
    while line := file.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise InputError(
                f"{label}: a line is longer than the limit of {LONGEST_LINE:,} characters"
            )
        yield line


def _heads(lines: list[str], delimiter: str) -> Iterator[_Head]:
    """The first lines with quoted cells that may span lines, and then each line on its own.

    The second way is needed because a title may hold a stray quote.
    """
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    records: list[Record] = []
    try:
        while reader.line_num < len(lines):
            number = reader.line_num + 1
            records.append((number, _unpadded(next(reader), delimiter)))
    except csv.Error:
        records = []
    yield _Head(delimiter, records)
    if len(records) < len(lines):
        one_by_one = [_cells_of_line(line, delimiter) for line in lines]
        yield _Head(delimiter, list(enumerate(one_by_one, 1)))


def _merit(head: _Head, known: Vocabulary) -> tuple[Rank, int]:
    """The rank of the header, then its width. With no header, the more cells the better."""
    rows = [cells for _, cells in head.records]
    header = find_header(rows, known)
    if header.rank.is_header:
        return header.rank, len(header.names)
    return header.rank, sum(map(len, rows))


def _cells_of_line(line: str, delimiter: str) -> list[str]:
    """One line on its own, read leniently."""
    cells: list[str] = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return _unpadded(cells, delimiter)


def _unpadded(cells: list[str], delimiter: str) -> list[str]:
    """A line's cells, without the spaces that Markdown pads them with."""
    is_markdown = delimiter == "|" and cells[:1] == [""]
    return [cell.rstrip(" ") for cell in cells] if is_markdown else cells


def _blocks(text_file: _TextFile, start: int, width: int) -> OpenBlocks:
    """The rows from line `start` on, under a header of this width."""
    with text_file.path.open(encoding=text_file.encoding, newline="") as file:
        later_lines = _lines_of(file, text_file.label)
        lines_skipped = sum(1 for _ in islice(later_lines, start - 1))
        number = lines_skipped + 1
        while stretch := file.read(STRETCH) + next(later_lines, ""):
            if rows := _read_with_arrow(stretch, text_file.delimiter, number, width):
                number += len(rows)
                yield rows
            else:
                records, number = _read_with_csv(stretch, later_lines, text_file, number)
                for block in in_lists(records):
                    yield _fitted_to_header(block, width)


def _read_with_arrow(stretch: str, delimiter: str, first: int, width: int) -> Rows | None:
    """Whole lines as columns, or None unless each is one unpadded row of the header's width."""
    # The empty lines at either end keep a byte-order mark as text, and show up an open quote.
    ending = b"\n" if stretch.endswith("\n") else b"\n\n"
    data = b"\n" + stretch.encode() + ending
    is_markdown = delimiter == "|" and b"\n|" in data
    has_lone_return = b"\r" in data and re.search(rb"\r(?!\n)", data)
    if is_markdown or has_lone_return:
        return None
    try:
        table = _arrow_table(data, delimiter, width)
    except pa.ArrowInvalid:
        return None
    line_count = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    if len(table) != line_count:  # a quoted cell spans lines
        return None
    columns = [column.chunk(0)[1:-1] for column in table.combine_chunks().columns]
    is_padded = b" " in data and any(pc.starts_with(column, " ").true_count for column in columns)
    if is_padded:
        return None
    row_count = len(table) - 2  # less the two empty lines
    return Rows(np.arange(first, first + row_count), dict(enumerate(columns)))


def _arrow_table(data: bytes, delimiter: str, width: int) -> pa.Table:
    """Every cell as text. Arrow raises ArrowInvalid if a row has another width."""
    names = [str(place) for place in range(width)]
    return pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=len(data), use_threads=False),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True
        ),
        pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, "string")),
    )


def _read_with_csv(
    stretch: str, later_lines: Iterable[str], text_file: _TextFile, first: int
) -> tuple[list[Record], int]:
    """The rows that begin in a stretch, and the number of the line after them.

    The last row takes from `later_lines` if a quoted cell runs past the stretch.
    """
    delimiter = text_file.delimiter
    lines = io.StringIO(stretch, newline="").readlines()
    reader = csv.reader(
        chain(lines, later_lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    records = []
    while reader.line_num < len(lines):
        place = reader.line_num
        try:
            cells = _unpadded(next(reader), delimiter)
        except csv.Error:
            # Text after a closing quote, such as padding, harms no other line.
            cells = _cells_of_line(lines[place].rstrip("\r\n") + "\n", delimiter)
            took_later_lines = reader.line_num > place + 1
            if took_later_lines or cells[-1].endswith("\n"):
                raise InputError(
                    f"{text_file.label}, line {first + place}: a quote is never closed"
                ) from None
        records.append((first + place, cells))
    return records, first + reader.line_num


def _fitted_to_header(records: list[Record], width: int) -> Rows:
    """Records as a block, with the cells past the header set aside as surplus.

    Empty ones are dropped, unless a number in their line looks parted at its comma.
    """
    shortest = min((len(cells) for _, cells in records if any(cells)), default=0)

    def has_surplus(cells: list[str]) -> bool:
        if not all(map(is_blank, cells[width:])):
            return True
        return len(cells) > shortest and bool(_SPLIT_NUMBER.search(",".join(cells)))

    surplus = {
        number: cells[width:]
        for number, cells in records
        if len(cells) > width and has_surplus(cells)
    }
    if surplus:
        records = [(number, cells[:width]) for number, cells in records]
    return replace(Rows.of(records, width), surplus=surplus)
