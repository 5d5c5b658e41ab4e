"""The result columns of a table: the Solution's fields, nested ones joined by a dot."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...formulation.cash_flows import CASH_FLOWS
from ...formulation.stock import SALES
from ..nlp.numeric import Array
from ..solution import QUANTITIES, Solution

_POLICY = ("case", "price", "cycle_time", "profit")
_SIMPLE = ("status", "message", *_POLICY, *QUANTITIES, "solver", "iterations")
_ALWAYS = (
    *_SIMPLE,
    "binding",
    *(f"annual_cash_flows.{name}" for name in CASH_FLOWS if name != "shortage"),
)
_HEURISTIC = (*_POLICY, "gap")
_NESTED = ("annual_cash_flows", "shadow_prices", "added_cash_flows", "variables", "expressions")
_TEXT = ("status", "message", "solver", "binding", "warnings", "branches")
_WHOLE = ("case", "iterations", "heuristic.case")


def is_result(name: str) -> bool:
    """Whether a column of this name may be among the results."""
    group, dot, _ = name.partition(".")
    return name in (*_ALWAYS, "warnings", "branches", "stockout_time", *SALES) or bool(
        dot and group in (*_NESTED, "heuristic", "percent")
    )


class ResultColumns:
    """The results of a block of rows, filled in any order."""

    def __init__(self, count: int, heuristic: bool) -> None:
        self.count = count
        self._columns: dict[str, Array] = {}
        names = [*_ALWAYS, *(f"heuristic.{name}" for name in _HEURISTIC if heuristic)]
        self.put([], dict.fromkeys(names))

    def put(self, rows: Any, values: dict[str, Any]) -> None:
        """Set some columns in one row or several."""
        for name, value in values.items():
            if name not in self._columns:
                empty = None if name in _TEXT else np.nan
                self._columns[name] = np.full(self.count, empty, object if name in _TEXT else float)
            self._columns[name][rows] = value

    def put_solution(self, row: int, solution: Solution) -> None:
        """Set one row."""
        values = {name: getattr(solution, name) for name in _SIMPLE}
        values["binding"] = " ".join(solution.binding)
        for group in _NESTED:
            values |= {f"{group}.{key}": level for key, level in getattr(solution, group).items()}
        for name in ("warnings", "branches"):
            if texts := getattr(solution, name):
                values[name] = "; ".join(texts)
        if "shortage" in solution.cash_flows:
            values["stockout_time"] = solution.stockout_time
            values |= {n: level for n in SALES if (level := getattr(solution, n)) is not None}
        if "heuristic.gap" in self._columns:
            values |= {
                f"heuristic.{name}": getattr(solution.heuristic, name) for name in _HEURISTIC
            }
        self.put(row, values)

    def open_rows(self) -> Array:
        """The rows that have no status yet."""
        return np.flatnonzero(~self._columns["status"].astype(bool))

    def to_arrow(self) -> dict[str, pa.Array]:
        """The columns, with null wherever there is nothing to say."""
        columns = {}
        for name, values in self._columns.items():
            if name in _TEXT:
                columns[name] = pa.array(values, pa.string(), mask=values == "")
            else:
                numbers = pa.array(values, from_pandas=True)
                columns[name] = numbers.cast(pa.int64()) if name in _WHOLE else numbers
        return columns


def in_order(schema: pa.Schema) -> pa.Schema:
    """Columns that only some rows have go last, by name, however the rows were divided."""

    def place(field: pa.Field) -> str:
        is_usual = field.name in _ALWAYS or field.name.startswith("heuristic.")
        return field.name if is_result(field.name) and not is_usual else ""

    return pa.schema(sorted(schema, key=place))
