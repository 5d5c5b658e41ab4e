"""The rows of a file, numbered, from its header on: delimited text, xlsx, Parquet, JSON Lines."""

import csv
import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from ...formulation.errors import InputError
from ...formulation.inputs import name_key
from ...formulation.scenario import find_field, nearest_field

Record = tuple[int, list[Any]]
"""A line number and its cells."""

HEADER_WITHIN = 50
_DELIMITERS = "\t;,|"
_BLANK = " \t\r\n\xa0\ufeff\u200b\x1a\x00"


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing that a person would see."""
    return cell is None or (isinstance(cell, str) and not cell.strip(_BLANK))


def text_records(
    path: Path, encoding: str, label: str, wanted: Sequence[str]
) -> tuple[str, Iterator[Record]]:
    """The delimiter under which some row names the most inputs, and the rows from that one."""
    with path.open(encoding=encoding, newline="") as file:
        lines = list(islice(iter(lambda: file.readline(100_000), ""), HEADER_WITHIN))
    ranks = {
        delimiter: _best_header(enumerate((_cells(line, delimiter) for line in lines), 1), wanted)
        for delimiter in _DELIMITERS
    }
    delimiter = max(ranks, key=ranks.__getitem__)
    named, _, header = ranks[delimiter]
    _require_header(named, label, wanted)
    return delimiter, _delimited(path, encoding, delimiter, -header, label)


def _cells(line: str, delimiter: str) -> list[str]:
    """One line on its own, read leniently."""
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _delimited(
    path: Path, encoding: str, delimiter: str, header: int, label: str
) -> Iterator[Record]:
    latest = ""

    def lines() -> Iterator[str]:
        nonlocal latest
        for line in islice(file, header - 1, None):
            yield (latest := line)

    with path.open(encoding=encoding, newline="") as file:
        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        while True:
            before = reader.line_num
            try:
                cells = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                if reader.line_num > before + 1 or "expected after" not in str(error):
                    cause = (
                        "a quote is never closed"
                        if '"' in latest or reader.line_num > before + 1
                        else error
                    )
                    raise InputError(f"{label}, line {header + before}: {cause}") from None
                # Text after a closing quote, such as padding, harms no other line.
                cells = _cells(latest, delimiter)
            yield header + before, cells


def sheet_records(
    path: Path, sheet: str | None, label: str, wanted: Sequence[str]
) -> Iterator[Record]:
    """The named sheet, or the one that names the most inputs."""
    from openpyxl import load_workbook

    with (
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as first,
        path.open("rb") as second,
        closing(load_workbook(first, read_only=True, data_only=True)) as values,
        closing(load_workbook(second, read_only=True)) as formulas,
    ):
        ranks = {}
        for page in (*values.worksheets, *formulas.worksheets):
            page.reset_dimensions()  # some programs write wrong ones
        for page in values.worksheets:
            if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                ranks[page.title] = _best_header(
                    enumerate(islice(page.values, HEADER_WITHIN), 1), wanted
                )
        if not ranks:
            raise InputError(f"{label}: no sheet '{sheet}'; it has {', '.join(values.sheetnames)}")
        title = max(ranks, key=ranks.__getitem__)
        named, _, header = ranks[title]
        _require_header(named, label, wanted)
        if len(rivals := [name for name, rank in ranks.items() if rank[0] >= min(2, named)]) > 1:
            raise InputError(f"{label}: sheets {', '.join(rivals)} hold inputs; pick with --sheet")
        rows = enumerate(zip(values[title].rows, formulas[title].values, strict=True), 1)
        for number, (cells, typed) in islice(rows, -header - 1, None):
            # A formula that no spreadsheet has calculated must not pass for an empty cell.
            yield (
                number,
                [
                    getattr(text, "text", text)
                    if cell.value is None and cell.data_type == "n"
                    else cell.value
                    for cell, text in zip(cells, typed, strict=True)
                ],
            )


def parquet_records(path: Path) -> Iterator[Record]:
    """Row 0 is the header."""
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        yield 0, file.schema_arrow.names
        batches = (
            [column.to_pylist() for column in batch.columns] for batch in file.iter_batches(4096)
        )
        yield from enumerate(
            (list(row) for batch in batches for row in zip(*batch, strict=True)), 1
        )


def json_records(path: Path, encoding: str, label: str) -> Iterator[Record]:
    """One object a line. The header is every key that occurs."""

    def objects() -> Iterator[tuple[int, dict[str, Any]]]:
        with path.open(encoding=encoding) as file:
            for number, line in enumerate(file, 1):
                try:
                    if not is_blank(line):
                        yield number, dict(json.loads(line.lstrip("\ufeff")).items())
                except (ValueError, AttributeError, RecursionError):
                    raise InputError(f"{label}, line {number}: not a JSON object") from None

    header = list({key: None for _, item in objects() for key in item})
    yield 0, header
    yield from ((number, [item.get(key) for key in header]) for number, item in objects())


def _best_header(rows: Iterable[tuple[int, Any]], wanted: Sequence[str]) -> tuple[float, int, int]:
    """Of the row that names the most inputs: how many, its width, and minus its number."""

    def worth(cell: object) -> float:
        if wanted:
            return name_key(str(cell)) in map(name_key, wanted)
        if not isinstance(cell, str) or cell.strip()[:1].isdigit():
            return 0
        if (field := find_field(cell)) == "name":
            return 0
        return 1 if field else 0.01 if cell.strip() == "p" or nearest_field(cell, 0.8) else 0

    ranks = [(sum(map(worth, cells[:1000])), len(cells), -number) for number, cells in rows]
    return max(ranks, key=lambda rank: rank[0], default=(0, 0, 0))


def _require_header(named: float, label: str, wanted: Sequence[str]) -> None:
    if wanted and not named:
        raise InputError(f"{label}: no header with {' or '.join(map(repr, wanted))}")
    if not named:
        raise InputError(
            f"{label}: no header that names an input in the first {HEADER_WITHIN} lines; "
            "`acc-epq init table.csv` writes one to start from"
        )
