"""The result columns of a table: the Solution's fields, nested ones joined by a dot."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from ...formulation.cash_flows import CASH_FLOWS
from ...formulation.stock import SALES
from ..files.fitted import PRICE_WITH_TAX, TAX_COLUMN, number_in
from ..nlp.numeric import Array
from ..solution import QUANTITIES, Solution

_POLICY = ("case", "price", "cycle_time", "profit")
_SCALAR_FIELDS = ("status", "message", *_POLICY, *QUANTITIES, "solver", "iterations")
_NESTED_FIELDS = (
    "annual_cash_flows",
    "shadow_prices",
    "added_cash_flows",
    "variables",
    "expressions",
)
_HEURISTIC_FIELDS = (*_POLICY, "gap")

_ALWAYS = (
    *_SCALAR_FIELDS,
    "binding",
    *(f"annual_cash_flows.{name}" for name in CASH_FLOWS if name != "shortage"),
)
"""The columns that every table of results has."""
_WITH_EXTENSIONS = ("warnings", "branches")
"""Those that a run with extensions or decided inputs has too, even if they stay empty."""
_SOMETIMES = (*_WITH_EXTENSIONS, "stockout_time", *SALES)
"""The columns without a dot that any other run has only if some row has a value for them."""
_COST = "annual_cost"
"""Every table has this too. It stands last, so that the others keep their places."""
_REVENUE = "annual_cash_flows.revenue"
_GROUPS = (*_NESTED_FIELDS, "heuristic", "percent")
"""What may stand before the dot."""

_TEXT_COLUMNS = ("status", "message", "solver", "binding", "warnings", "branches")
_INTEGER_COLUMNS = ("case", "iterations", "heuristic.case")


def is_result(name: str) -> bool:
    """Whether a column of this name may be among the results."""
    group, dot, _ = name.partition(".")
    is_in_a_group = bool(dot) and group in _GROUPS
    return is_in_a_group or name in (*_ALWAYS, *_SOMETIMES, _COST)


def is_users_cost(name: str, columns: Sequence[str | None]) -> bool:
    """Whether a table of results has this column as an `annual_cost` of the user's own.

    Earlier releases left that name free for a Param or a carried column. It stands before `status`.
    """
    return name == _COST and name in columns[: columns.index("status")]


def beside_inputs(echo: dict[str, pa.Array], results: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """The columns of both. A Param that is named `annual_cost` keeps that column."""
    results = with_tax(results, echo[TAX_COLUMN].to_pylist() if TAX_COLUMN in echo else None)
    return echo | results | ({_COST: echo[_COST]} if _COST in echo else {})


def with_tax(results: dict[str, pa.Array], rates: Sequence[object] | None) -> dict[str, pa.Array]:
    """The results, and the prices with tax if the table has the rates that a fit took out."""
    if rates is None:
        return results
    factors = 1 + np.array([number_in(cell) for cell in rates], float)
    prices = results["price"].to_numpy(zero_copy_only=False)
    return results | {PRICE_WITH_TAX: pa.array(factors * prices, from_pandas=True)}


class ResultColumns:
    """The results of a block of rows, filled in any order."""

    def __init__(self, count: int, heuristic: bool, extended: bool) -> None:
        self.count = count
        names = list(_ALWAYS)
        if extended:
            names += _WITH_EXTENSIONS
        if heuristic:
            names += [f"heuristic.{name}" for name in _HEURISTIC_FIELDS]
        self._columns = {name: self._empty_column(name) for name in names}

    def _empty_column(self, name: str) -> Array:
        if name in _TEXT_COLUMNS:
            return np.full(self.count, None, object)
        return np.full(self.count, np.nan)

    def put(self, rows: int | Array, values: Mapping[str, object]) -> None:
        """Set some columns in one row or several."""
        for name, value in values.items():
            if name not in self._columns:
                self._columns[name] = self._empty_column(name)
            self._columns[name][rows] = value

    def put_solution(self, row: int, solution: Solution) -> None:
        """Set one row."""
        values = _columns_of(solution)
        if "heuristic.gap" in self._columns:
            for name in _HEURISTIC_FIELDS:
                values[f"heuristic.{name}"] = getattr(solution.heuristic, name)
        self.put(row, values)

    def warn(self, row: int, warning: str) -> None:
        """Put a warning before those that a row has."""
        others = self._columns["warnings"][row] if "warnings" in self._columns else None
        self.put(row, {"warnings": f"{warning}; {others}" if others else warning})

    def open_rows(self) -> Array:
        """The rows that have no status yet."""
        return np.flatnonzero(~self._columns["status"].astype(bool))

    def to_arrow(self) -> dict[str, pa.Array]:
        """The columns, with null wherever there is nothing to say."""
        self._columns[_COST] = self._columns[_REVENUE] - self._columns["profit"]
        columns = {}
        for name, values in self._columns.items():
            if name in _TEXT_COLUMNS:
                columns[name] = pa.array(values, pa.string(), mask=values == "")
            else:
                numbers = pa.array(values, from_pandas=True)
                columns[name] = numbers.cast(pa.int64()) if name in _INTEGER_COLUMNS else numbers
        return columns


def _columns_of(solution: Solution) -> dict[str, object]:
    """A solution's values by column, without the heuristic's."""
    values = {name: getattr(solution, name) for name in _SCALAR_FIELDS}
    values["binding"] = " ".join(solution.binding)
    for group in _NESTED_FIELDS:
        for name, value in getattr(solution, group).items():
            values[f"{group}.{name}"] = value
    for name in _WITH_EXTENSIONS:
        if texts := getattr(solution, name):
            values[name] = "; ".join(texts)
    if "shortage" in solution.cash_flows:
        values["stockout_time"] = solution.stockout_time
        sales = {name: getattr(solution, name) for name in SALES}
        values |= {name: value for name, value in sales.items() if value is not None}
    return values


def with_annual_cost(part: pa.Table) -> pa.Table:
    """Results that an earlier release saved without that column."""
    import pyarrow.compute as pc

    return part.append_column(_COST, pc.subtract(part[_REVENUE], part["profit"]))


def in_order(schema: pa.Schema) -> pa.Schema:
    """The schema with the results that only some rows have put after the rest, sorted by name.

    The order is then the same however the rows were divided into blocks.
    """

    def is_occasional(name: str) -> bool:
        is_in_every_row = name in _ALWAYS or name.startswith("heuristic.")
        return is_result(name) and not (is_in_every_row or is_users_cost(name, schema.names))

    usual = [field for field in schema if not is_occasional(field.name)]
    occasional = [field for field in schema if is_occasional(field.name)]
    occasional.sort(key=lambda field: (field.name == _COST, field.name))
    return pa.schema(usual + occasional)
