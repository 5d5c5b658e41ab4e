"""Result tables as CSV, TSV, xlsx, Parquet and JSON Lines. Users' text stays text."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ...formulation.scenario import INPUTS
from ..tables.cells import as_column, cast_to_text, text_of
from .destination import replacing

if TYPE_CHECKING:
    import pandas as pd

Column: TypeAlias = pa.Array | pa.ChunkedArray

TABLE_FORMATS = (".csv", ".tsv", ".xlsx", ".parquet", ".jsonl")
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?$"
_LIKE_A_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NEEDS_QUOTES = r'^ |[",;\t\r\n]'
_ROWS_AT_A_TIME = 16_384
"""Small parts are gathered up to this many rows, since each table costs time to write."""
_TYPE_FOR_BOTH = {
    frozenset([pa.int64(), pa.float64()]): pa.float64(),
    frozenset([pa.date32(), pa.timestamp("us")]): pa.timestamp("us"),
}
"""For a column that has two types in two parts. Any other pair makes it text."""


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of any part, in the order met, under a type that holds all its values."""
    types: dict[str, pa.DataType] = {}
    for schema in schemas:
        for name, kind in zip(schema.names, schema.types, strict=True):
            types[name] = _common_type(types.get(name, kind), kind)
    return pa.schema(types)


def _common_type(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other or pa.types.is_null(other):
        return one
    if pa.types.is_null(one):
        return other
    return _TYPE_FOR_BOTH.get(frozenset([one, other]), pa.string())


def conformed(parts: Iterable[pa.Table], schema: pa.Schema) -> Iterator[pa.Table]:
    """The parts under one schema, gathered into tables of a size that is quick to write."""
    gathered: list[pa.Table] = []
    for part in parts:
        gathered.append(_under_schema(part, schema))
        if sum(map(len, gathered)) >= _ROWS_AT_A_TIME:
            yield pa.concat_tables(gathered)
            gathered = []
    if gathered:
        yield pa.concat_tables(gathered)


def _under_schema(part: pa.Table, schema: pa.Schema) -> pa.Table:
    """A part with the schema's columns and types. A column that it lacks is empty."""
    present = set(part.column_names)
    columns = []
    for field in schema:
        if field.name in present:
            columns.append(_cast(part[field.name], field.type))
        else:
            columns.append(pa.nulls(len(part), field.type))
    return pa.table(columns, schema=schema)


def _cast(column: Column, kind: pa.DataType) -> Column:
    if column.type == kind:
        return column
    return _as_text(column) if kind == pa.string() else column.cast(kind, safe=False)


def frame_parts(frame: "pd.DataFrame") -> tuple[pa.Schema, list[pa.Table]]:
    """A DataFrame as the writers take it: a schema, and a list of one part."""
    table = pa.table({str(name): as_column(frame[name].tolist()) for name in frame.columns})
    return table.schema, [table]


def write_table(
    path: Path, schema: pa.Schema, parts: Iterable[pa.Table], scratch: Path | None = None
) -> None:
    """Write the format that the name ends in. Until it is whole, the file is kept in `scratch`."""
    with replacing(path, scratch) as draft:
        if draft.suffix == ".xlsx":
            from .xlsx_writer import write_workbook

            write_workbook(draft, schema.names, _python_rows(parts), path)
        elif draft.suffix == ".parquet":
            _write_parquet(draft, schema, parts)
        else:
            with draft.open("wb") as file:
                write_text(file, draft.suffix, schema, parts)


def _write_parquet(path: Path, schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
    from pyarrow import parquet

    # Looking for repeats among floats costs more than all the rest of the writing.
    not_floats = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with (
        path.open("wb") as file,
        parquet.ParquetWriter(file, schema, use_dictionary=not_floats) as writer,
    ):
        for part in parts:
            writer.write_table(part)


def write_text(file: IO[bytes], suffix: str, schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
    """Write CSV, TSV, a JSON array (.json) or JSON Lines, in UTF-8."""
    if delimiter := _DELIMITERS.get(suffix):
        header = [pa.array([name]) for name in schema.names]
        file.write(_delimited_lines(header, delimiter))
        for part in parts:
            file.write(_delimited_lines(part.columns, delimiter))
    elif suffix == ".json":
        _write_joined(file, _json_objects(schema, parts), opening=b"[", separator=b",\n")
        file.write(b"]\n")
    else:
        _write_joined(file, _json_objects(schema, parts), opening=b"", separator=b"\n")
        file.write(b"\n")


def _write_joined(
    file: IO[bytes], items: Iterable[bytes], opening: bytes, separator: bytes
) -> None:
    """Write the `opening` before the first item, and the `separator` before each other."""
    before = opening
    for item in items:
        file.write(before + item)
        before = separator


def _json_objects(schema: pa.Schema, parts: Iterable[pa.Table]) -> Iterator[bytes]:
    names = schema.names
    for row in _python_rows(parts):
        cells = dict(zip(names, row, strict=True))
        yield json.dumps(cells, default=text_of, ensure_ascii=False).encode()


def _delimited_lines(columns: Sequence[Column], delimiter: str) -> bytes:
    fields = []
    for column in columns:
        text = _as_text(column)
        fields.append(text if _is_plain(column.type) else _quoted(_never_a_formula(text)))
    lines = pc.binary_join_element_wise(*fields, delimiter, null_handling="replace").to_pylist()
    return "".join(f"{line}\n" for line in lines).encode()


def _is_plain(kind: pa.DataType) -> bool:
    """Whether a type holds only numbers, truth values, times or nothing, which need no quotes."""
    return bool(pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind))


def _as_text(column: Column) -> Column:
    kind = column.type
    is_castable = _is_plain(kind) or kind == pa.string()
    # Arrow would write a duration as a bare count.
    if not is_castable or pa.types.is_duration(kind):
        texts = [None if cell is None else text_of(cell) for cell in column.to_pylist()]
        return pa.array(texts, pa.string())
    text = cast_to_text(column)
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        whole_seconds = pc.replace_substring_regex(text, r"\.0+($|[Z+-])", r"\1")
        # A workbook's dates come with a time of midnight.
        return pc.replace_substring_regex(whole_seconds, " 00:00:00$", "")
    return text


def _never_a_formula(text: Column) -> Column:
    """Text, behind an apostrophe where a spreadsheet would see a formula. A number is none."""
    is_formula = pc.and_not(
        pc.match_substring_regex(text, _LIKE_A_FORMULA), pc.match_substring_regex(text, _NUMBER)
    )
    return pc.if_else(is_formula, _concatenated("'", text), text)


def _quoted(text: Column) -> Column:
    """Text, in quotes where it needs them."""
    in_quotes = _concatenated('"', pc.replace_substring(text, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(text, _NEEDS_QUOTES), in_quotes, text)


def _concatenated(*texts: Column | str) -> Column:
    separator = ""
    return pc.binary_join_element_wise(*texts, separator)


def _python_rows(parts: Iterable[pa.Table]) -> Iterator[tuple[object, ...]]:
    """Each row's cells, for a format in which every cell has a type of its own."""
    for part in parts:
        columns = []
        for name in part.column_names:
            is_input = name in INPUTS
            columns.append([_python_cell(cell, is_input) for cell in part[name].to_pylist()])
        yield from zip(*columns, strict=True)


def _python_cell(cell: object, is_input: bool) -> object:
    """A cell as JSON and workbooks hold it. They have no infinity and no NaN, so those are text.

    An input's column is text where one cell could not be read. Its numbers become numbers again.
    """
    if is_input and isinstance(cell, str):
        return float(cell) if re.match(_NUMBER, cell, re.ASCII) else cell
    if isinstance(cell, float) and not math.isfinite(cell):
        return str(cell)
    return cell
