"""Result tables as CSV, TSV, xlsx, Parquet and JSON Lines. Users' text stays text."""

import datetime
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.errors import InputError
from ...formulation.scenario import INPUTS
from .outputs import replacing

TABLE_FORMATS = (".csv", ".tsv", ".xlsx", ".parquet", ".jsonl")
XLSX_ROWS = 1_048_575
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?$"
_GATHERED = 16_384


def as_column(cells: Any) -> pa.Array:
    """Cells under their common type, or as text if they have none. NaN is an empty cell."""
    try:
        column = pa.array(cells, from_pandas=True)
        if not (pa.types.is_nested(column.type) or pa.types.is_binary(column.type)):
            return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    texts = (None if cell is None else str(cell).encode(errors="replace") for cell in cells)
    return pa.array(texts, pa.string())


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of any part, in the order met, under a type that holds all its values."""
    types: dict[str, Any] = {}
    for schema in schemas:
        for name, kind in zip(schema.names, schema.types, strict=True):
            kinds = {types.get(name, kind), kind} - {pa.null()}
            if len(kinds) > 1:
                kinds = {pa.float64() if kinds == {pa.int64(), pa.float64()} else pa.string()}
            types[name] = kinds.pop() if kinds else pa.null()
    return pa.schema(types)


def conformed(parts: Iterable[pa.Table], schema: pa.Schema) -> Iterator[pa.Table]:
    """The parts under one schema, gathered into tables of a size that is quick to write."""
    waiting: list[pa.Table] = []
    for part in parts:
        present = set(part.column_names)
        columns = [
            part[f.name].cast(f.type, safe=False)
            if f.name in present
            else pa.nulls(len(part), f.type)
            for f in schema
        ]
        waiting.append(pa.table(columns, schema=schema))
        if sum(map(len, waiting)) >= _GATHERED:
            yield pa.concat_tables(waiting).combine_chunks()
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting).combine_chunks()


def frame_parts(frame: Any) -> tuple[pa.Schema, list[pa.Table]]:
    """A DataFrame as the writers take it."""
    table = pa.table({str(name): as_column(frame[name].tolist()) for name in frame.columns})
    return table.schema, [table]


def write_table(
    path: Path, schema: pa.Schema, parts: Iterable[pa.Table], scratch: Path | None = None
) -> None:
    """Write the format that the name ends in."""
    with replacing(path, scratch) as draft:
        if draft.suffix == ".xlsx":
            _write_workbook(draft, schema, parts)
        elif draft.suffix == ".parquet":
            from pyarrow import parquet

            with parquet.ParquetWriter(draft, schema) as writer:
                for part in parts:
                    writer.write_table(part)
        else:
            with draft.open("wb") as file:
                write_text(file, draft.suffix, schema, parts)


def write_text(file: IO[bytes], suffix: str, schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
    """CSV, TSV, JSON Lines or a JSON array, in UTF-8."""
    if suffix in (".csv", ".tsv"):
        delimiter = "," if suffix == ".csv" else "\t"
        file.write(_lines([pa.array([name]) for name in schema.names], delimiter))
        for part in parts:
            file.write(_lines(part.columns, delimiter))
        return
    is_array = suffix == ".json"
    before = b"[" if is_array else b""
    for row in _rows(parts):
        item = dict(zip(schema.names, row, strict=True))
        file.write(before + json.dumps(item, default=str, ensure_ascii=False).encode())
        before = b",\n" if is_array else b"\n"
    file.write(b"]\n" if is_array else b"\n")


def _lines(columns: Sequence[Any], delimiter: str) -> bytes:
    cells = map(_as_text, columns)
    lines = pc.binary_join_element_wise(*cells, delimiter, null_handling="replace").to_pylist()
    return "".join(f"{line}\n" for line in lines).encode()


def _as_text(column: Any) -> Any:
    text = column.cast(pa.string())
    if pa.types.is_timestamp(column.type):  # a workbook's dates come with a time of midnight
        return pc.replace_substring_regex(text, r"( 00:00:00)?\.0+$", "")
    return _safe(text) if pa.types.is_string(column.type) else text


def _safe(text: Any) -> Any:
    """Quoted where needed, and behind an apostrophe where a spreadsheet would see a formula."""
    risky = pc.and_not(
        pc.match_substring_regex(text, r"^\s*[=+\-@]|^[\t\r]"),
        pc.match_substring_regex(text, _NUMBER),
    )
    text = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, r'^ |[",;\t\r\n]'), quoted, text)


def _rows(parts: Iterable[pa.Table]) -> Iterator[tuple[Any, ...]]:
    """An input's column is text where one cell could not be read; its numbers stay numbers."""

    def plain(cell: Any, is_input: bool) -> Any:
        if is_input and isinstance(cell, str) and re.match(_NUMBER, cell, re.ASCII):
            return float(cell)
        return str(cell) if isinstance(cell, float) and not math.isfinite(cell) else cell

    for part in parts:
        columns = [
            [plain(cell, name in INPUTS) for cell in part[name].to_pylist()]
            for name in part.column_names
        ]
        yield from zip(*columns, strict=True)


def _write_workbook(path: Path, schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
    import xlsxwriter

    options = {
        "constant_memory": True,
        "remove_timezone": True,
        "default_date_format": "yyyy-mm-dd hh:mm",
    }
    with path.open("wb") as file, xlsxwriter.Workbook(file, options) as book:
        sheet, bold = book.add_worksheet("results"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for j, name in enumerate(schema.names):
            sheet.set_column(j, j, float(np.clip(len(name) + 2, 12, 40)))
            sheet.write_string(0, j, name, bold)
        for i, row in enumerate(_rows(parts), 1):
            for j, cell in enumerate(row):
                is_typed = isinstance(cell, float | datetime.date | datetime.time) or (
                    isinstance(cell, int) and abs(cell) < 10**15  # longer ones would lose digits
                )
                if is_typed:
                    sheet.write(i, j, cell)
                elif cell not in (None, "") and sheet.write_string(i, j, str(cell)):
                    raise InputError(
                        f"result row {i}, column '{schema.names[j]}': too long for an xlsx cell; "
                        "write CSV instead"
                    )
