"""Result tables as CSV, TSV, xlsx, Parquet and JSON Lines. Users' text stays text."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.scenario import INPUTS
from ..tables.cells import as_column, text_of
from .destination import replacing

TABLE_FORMATS = (".csv", ".tsv", ".xlsx", ".parquet", ".jsonl")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?$"
_GATHERED = 16_384
_WIDER = {
    frozenset([pa.int64(), pa.float64()]): pa.float64(),
    frozenset([pa.date32(), pa.timestamp("us")]): pa.timestamp("us"),
}


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of any part, in the order met, under a type that holds all its values."""
    types: dict[str, Any] = {}
    for schema in schemas:
        for name, kind in zip(schema.names, schema.types, strict=True):
            kinds = {types.get(name, kind), kind} - {pa.null()}
            if len(kinds) > 1:
                kinds = {_WIDER.get(frozenset(kinds), pa.string())}
            types[name] = kinds.pop() if kinds else pa.null()
    return pa.schema(types)


def conformed(parts: Iterable[pa.Table], schema: pa.Schema) -> Iterator[pa.Table]:
    """The parts under one schema, gathered into tables of a size that is quick to write."""
    waiting: list[pa.Table] = []
    for part in parts:
        present = set(part.column_names)
        columns = [
            _cast(part[f.name], f.type) if f.name in present else pa.nulls(len(part), f.type)
            for f in schema
        ]
        waiting.append(pa.table(columns, schema=schema))
        if sum(map(len, waiting)) >= _GATHERED:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)


def _cast(column: Any, kind: pa.DataType) -> Any:
    if column.type == kind:
        return column
    return _as_text(column) if kind == pa.string() else column.cast(kind, safe=False)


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
            from .xlsx_writer import write_workbook

            write_workbook(draft, schema.names, _rows(parts), path)
        elif draft.suffix == ".parquet":
            from pyarrow import parquet

            # Looking for repeats among floats costs more than all the rest of the writing.
            coded = [field.name for field in schema if not pa.types.is_floating(field.type)]
            with (
                draft.open("wb") as file,
                parquet.ParquetWriter(file, schema, use_dictionary=coded) as writer,
            ):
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
        file.write(before + json.dumps(item, default=text_of, ensure_ascii=False).encode())
        before = b",\n" if is_array else b"\n"
    file.write(b"]\n" if is_array else b"\n")


def _lines(columns: Sequence[Any], delimiter: str) -> bytes:
    cells = (_as_text(c) if _is_plain(c.type) else _safe(_as_text(c)) for c in columns)
    lines = pc.binary_join_element_wise(*cells, delimiter, null_handling="replace").to_pylist()
    return "".join(f"{line}\n" for line in lines).encode()


def _is_plain(kind: pa.DataType) -> bool:
    return bool(pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind))


def _as_text(column: Any) -> Any:
    kind = column.type
    if pa.types.is_duration(kind) or not (_is_plain(kind) or kind == pa.string()):
        return pa.array(
            [None if c is None else text_of(c) for c in column.to_pylist()], pa.string()
        )
    text = column.cast(pa.string())
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        text = pc.replace_substring_regex(text, r"\.0+($|[Z+-])", r"\1")
        # A workbook's dates come with a time of midnight.
        return pc.replace_substring_regex(text, " 00:00:00$", "")
    return text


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
