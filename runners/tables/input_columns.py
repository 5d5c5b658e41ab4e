"""How a table's rows become inputs: its columns, the base that fills the gaps, and the faults."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...formulation.inputs.errors import InputError, listed, shown
from ...formulation.inputs.rules import FRACTIONS, mixed_currencies, with_third_fraction
from ...formulation.inputs.typed_numbers import currency_in
from ...formulation.scenario import (
    CHOICES,
    DEFAULTS,
    INPUTS,
    LIMITS,
    REQUIRED,
    Scenario,
    looks_like_days,
    read_input,
    refused_rows,
    scenario_at,
    warnings_about_days,
)
from ..files.fitted import TABLE_MARKS
from ..files.text import Warn
from .cells import Uncomputed, as_column, text_of
from .column_roles import roles_of, spec_of
from .input_cells import Fault, NumberReader, read_words, with_currency
from .records import Rows, cells_of
from .table import Table, place_of
from .units import Unit

_FIELDS = (*INPUTS, *CHOICES)
_MOST_LISTED = 30

inform = logging.getLogger("acc_epq.tables").info
"""Logs what was read."""


class Block(NamedTuple):
    """Some rows, read."""

    inputs: dict[str, np.ndarray]
    """The column of every field and parameter, with NaN for no value."""
    faults: dict[int, str]
    echo: dict[str, pa.Array]
    """The columns that precede the results."""


@dataclass(frozen=True)
class Layout:
    """How to read any row of one table."""

    unit: str
    header: list[str | None]
    decimal: str | None
    columns: dict[str, int | None]
    """The name of each column of the output, and its place in the table if it has one."""
    units: dict[str, Unit]
    filling: dict[str, Any]
    """What an empty cell stands for."""
    fixed: dict[str, Any]
    parameters: dict[str, float]

    @classmethod
    def of(
        cls,
        table: Table,
        base: Scenario | None,
        fixed: Mapping[str, Any],
        warn: Warn,
        parameters: Mapping[str, float] | None = None,
    ) -> "Layout":
        """Match the header to the inputs and to an extension's `parameters`.

        `fixed` values replace those of every row.
        """
        own = dict(parameters or {})
        settings = {name: _read_fixed(name, value, own) for name, value in fixed.items()}
        places, units, bare_times = roles_of(table, own, fixed, warn)
        columns: dict[str, int | None] = dict(places)
        filling = DEFAULTS | ({name: getattr(base, name) for name in _FIELDS} if base else {})
        filling |= {name: DEFAULTS.get(name) for name in fixed}  # NAME= takes the base's away too
        for number, name, cell in table.above:
            if name not in (*columns, *fixed) and not _is_same(name, cell, filling.get(name)):
                raise InputError(
                    f"{table.source}, {table.unit} {number}: {name} is given above the header, "
                    "where it is not read; make it a column, or give it with --set"
                )
        absent = [name for name in REQUIRED if name not in (*columns, *filling)]
        if absent and not (len(absent) == 1 and absent[0] in FRACTIONS):
            raise InputError(
                f"{table.source}: no column for {', '.join(absent)}; add what is missing, or take "
                "it from a scenario with --base"
            )
        for name in _FIELDS:
            if name in (*REQUIRED, "procurement", *fixed) or filling[name] != DEFAULTS[name]:
                columns.setdefault(name, None)
        columns |= {name: None for name in fixed if name not in columns}
        for doubt in warnings_about_days(fixed).values():
            warn(f"--set: {doubt}")
        for name in filter(INPUTS.__contains__, bare_times):
            _warn_of_days(table, name, places[name], warn)
        return cls(table.unit, table.header, table.decimal, columns, units, filling, settings, own)

    @property
    def carried(self) -> dict[str, int]:
        """The columns that are passed through as they are, and their places in the table."""
        read = (*_FIELDS, *self.parameters)
        return {name: j for name, j in self.columns.items() if j is not None and name not in read}

    def account(self, table: Table, has_base: bool) -> list[str]:
        """In a few lines, where each input comes from and what becomes of each column and row."""
        given = {
            name: str(self.header[j])
            for name, j in self.columns.items()
            if j is not None and name not in (*self.carried, *self.fixed)
        }
        rest = [name for name in self.columns if name not in (*given, *self.carried, *self.fixed)]
        open_shares = [name for name in FRACTIONS if name not in (*given, *self.fixed)]
        derived = open_shares if len(open_shares) == 1 else []
        rest = [name for name in rest if name not in derived]
        lists = {
            "Read" + " down the side" * (self.unit == "column"): [
                _as_read(name, text, self.units.get(name, Unit())) for name, text in given.items()
            ]
            or ["no column is an input"],
            "Carried through": [shown(self.header[j]) for j in self.carried.values()],
            "Set for every row": list(self.fixed),
            "The rest of the other two fractions": derived,
            "From the base" if has_base else "By default": rest + ["any empty cell"] * has_base,
            "From the extension": [name for name in self.parameters if name not in self.columns],
            "Left out": [f"{self.unit} {n} ({what})" for n, what in table.skipped.items()],
        }
        return [
            f"{title}: {listed(items, _MOST_LISTED)}." for title, items in lists.items() if items
        ]

    def read(self, rows: Rows) -> Block:
        """The inputs of some rows, and what is wrong with any of them."""
        problems: dict[int, list[str]] = {}
        if rows.surplus:
            rows = self._with_surplus(rows, problems)
        inputs, unread = {}, {}
        for name in (*_FIELDS, *self.parameters):
            inputs[name], unread[name] = self._column(name, rows)
            for i, (cell, cause) in unread[name].items():
                place = place_of(self.unit, rows.numbers[i], self.header[self.columns[name] or 0])
                text = str(cell) if isinstance(cell, Uncomputed) else cell
                problems.setdefault(i, []).append(f"{place}: {shown(text)} {cause}")
        for i, complaint, cells in self._mixed_currencies(rows):
            problems.setdefault(i, []).append(f"{self.unit} {rows.numbers[i]}: {complaint}")
            for name, cell in cells.items():  # the output keeps them as they were typed
                inputs[name][i], unread[name][i] = np.nan, Fault(cell, complaint)
        self._complete(inputs, unread)
        echo = {
            name: _echo(name, inputs[name], unread[name])
            if name in inputs
            else as_column(rows.column(j or 0))
            for name, j in self.columns.items()
        }
        inputs |= {name: _words(name, inputs[name]) for name in CHOICES}
        for i in np.flatnonzero(refused_rows(inputs)).tolist():
            try:
                if i not in problems:
                    scenario_at(inputs, i)
            except InputError as error:
                problems[i] = [f"{self.unit} {rows.numbers[i]}: {error}"]
        return Block(inputs, {i: "; ".join(found[:3]) for i, found in problems.items()}, echo)

    def _mixed_currencies(self, rows: Rows) -> Iterator[tuple[int, str, dict[str, str]]]:
        """Each row whose cells and headings differ in currency, the complaint, and those cells."""
        headed = {f"the heading of {name}": unit.currency for name, unit in self.units.items()}
        typed: dict[int, dict[str, str]] = {}
        for name in self.units:
            if name in INPUTS and INPUTS[name].kind == "money":
                for i, cell in with_currency(rows.column(self.columns[name] or 0)).items():
                    typed.setdefault(i, {})[name] = cell
        for i, cells in typed.items():
            own = {name: currency_in(cell) for name, cell in cells.items()}
            if complaint := mixed_currencies(headed | own):
                yield i, complaint, cells

    def _with_surplus(self, rows: Rows, problems: dict[int, list[str]]) -> Rows:
        """Cells that cannot be placed are joined, so the row stays invalid if fed in again."""
        width = len(self.header)
        last = max(
            (j or 0 for name, j in self.columns.items() if name not in self.carried), default=0
        )
        tail = {j: list(cells_of(rows.column(j))) for j in range(last, width)}
        for i, number in enumerate(rows.numbers.tolist()):
            if number in rows.surplus:
                problems[i] = [
                    f"{self.unit} {number}: more cells than the header's {width}; quote values "
                    "that hold the separator"
                ]
                cells = [*(column[i] for column in tail.values()), *rows.surplus[number]]
                for j, column in tail.items():
                    column[i] = " | ".join(map(text_of, cells)) if j == last else None
        return Rows(rows.numbers, rows.columns | tail)

    def _column(self, name: str, rows: Rows) -> tuple[np.ndarray, dict[int, Fault]]:
        """One input's values as far as the table and `fixed` give them. Words are numbered."""
        if name in self.fixed or (j := self.columns.get(name)) is None:
            return np.full(len(rows), _coded(name, self.fixed.get(name)), float), {}
        if name in CHOICES:
            return read_words(name, rows.column(j))
        is_optional = name in (*LIMITS, *self.parameters) or DEFAULTS.get(name, 0) is None
        return NumberReader(spec_of(name), self.units[name], self.decimal, is_optional).read(
            rows.column(j)
        )

    def _complete(self, inputs: dict[str, np.ndarray], unread: dict[str, dict[int, Fault]]) -> None:
        """Two fractions give the third. The base and the defaults give whatever else is empty."""
        shares = np.array([inputs[name] for name in FRACTIONS])
        filled = with_third_fraction(shares)
        unsure = [i for name in FRACTIONS for i in unread[name]]
        filled[:, unsure] = shares[:, unsure]
        inputs.update(zip(FRACTIONS, filled, strict=True))
        for name, value in self.filling.items():
            if value is not None:
                empty = np.isnan(inputs[name])
                empty[list(unread[name])] = False
                inputs[name][empty] = _coded(name, value)
        # A fit's limits only say which prices were seen, so those of the business hold as well.
        if any(mark in self.columns for mark in TABLE_MARKS):
            for name, tighter in (("min_price", np.maximum), ("max_price", np.minimum)):
                if self.filling[name] is not None:
                    inputs[name] = tighter(inputs[name], self.filling[name])


def _warn_of_days(table: Table, name: str, place: int, warn: Warn) -> None:
    """Name the first cell of a column of times that has no unit and looks like days."""
    reader = NumberReader(INPUTS[name], Unit(), table.decimal, is_optional=True)
    for rows in table.blocks():
        years = reader.bare(rows.column(place))
        for i in np.flatnonzero(looks_like_days(name, years))[:1]:
            cell = place_of(table.unit, rows.numbers[i], table.header[place])
            warn(
                f"{table.source}, {cell}: {years[i]:g} is read as {years[i]:g} years; add (days) "
                "to the heading if days are meant, or else (years)"
            )
            return


def _read_fixed(name: str, value: Any, parameters: Mapping[str, float]) -> Any:
    if name not in (*_FIELDS, *parameters):
        raise InputError(f"--set {name}: only an input can be set for every row")
    try:
        if value is None:
            return None
        return spec_of(name).read(value) if name in parameters else read_input(name, value)
    except ValueError as error:
        raise InputError(f"--set: {name} = {shown(value)}: {error}") from None


def _is_same(name: str, cell: Any, value: Any) -> bool:
    with suppress(ValueError, KeyError):
        return bool(read_input(name, cell) == value)
    return False


def _as_read(name: str, heading: str, unit: Unit) -> str:
    steps = f" / {unit.parts:g}" * (unit.parts != 1) + f" * {unit.periods:g}" * (unit.periods != 1)
    return name if heading == name and not steps else f"{name} = {shown(heading)}{steps}"


def _coded(name: str, value: Any) -> float:
    return np.nan if value is None else CHOICES[name].index(value) if name in CHOICES else value


def _words(name: str, codes: np.ndarray) -> np.ndarray:
    """Of a fixed width, unless a row has no value."""
    gaps = np.isnan(codes)
    words = np.array(CHOICES[name])[np.where(gaps, 0, codes).astype(int)]
    return np.where(gaps, np.nan, words.astype(object)) if gaps.any() else words


def _echo(name: str, values: np.ndarray, unread: dict[int, Fault]) -> pa.Array:
    """An input's column as it was understood, with the text of any cell that was not."""
    column = pa.array(values, from_pandas=True)
    if name in CHOICES:
        column = pa.array(CHOICES[name]).take(column.cast(pa.int64()))
    texts = {i: text_of(fault.cell) or "=" for i, fault in unread.items() if np.isnan(values[i])}
    if not texts:
        return column
    return as_column(
        texts.get(i, cell) for i, cell in enumerate(column.cast(pa.string()).to_pylist())
    )
