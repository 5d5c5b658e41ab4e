"""The optima of many rows, as result columns."""

import numpy as np

from ...formulation.stock import SALES
from ..nlp.compiler.program import per_program
from ..nlp.numeric import Array, OverArrays
from ..pieces.compiled import BACKLOG_BOUNDS, CaseProgram
from ..solution import QUANTITIES
from .optima import Optima

Columns = dict[str, Array]
"""By name, an array with an entry for each row, or one with no axis that holds for all rows."""
Group = tuple[Array, Columns]
"""Some rows, and their result columns."""


def result_columns(program: CaseProgram, optima: Optima, rows: Array, values: Array) -> Columns:
    """The policy and what follows from it, in rows that this case wins.

    `values` has a row for each of the program's parameters, and a column for each of those rows.
    """
    x = optima.x[rows].T.copy()
    reported = dict(zip(_names_reported(program), _reported(program)(*x, *values), strict=True))
    years = reported.pop("years")
    flows = {f"annual_cash_flows.{name}": reported.pop(name) / years for name in program.flows}
    return {
        "status": np.array("optimal", object),
        "case": np.array(program.case),
        "price": x[0],
        "cycle_time": x[1],
        "profit": optima.profit[rows],
        "binding": _names_of_binding(program, optima.binds[rows]),
        **{name: column + 0.0 for name, column in reported.items()},  # never −0.0
        **flows,
    }


def _names_reported(program: CaseProgram) -> list[str]:
    of_shortages = ["stockout_time", *SALES] if "shortage" in program.flows else []
    added = [f"{group}.{name}" for group, names in program.groups.items() for name in names]
    return [*QUANTITIES, *of_shortages, *added, *program.flows, "years"]


@per_program
def _reported(program: CaseProgram) -> OverArrays:
    return program.over_arrays(*(program.reported[name] for name in _names_reported(program)))


def _names_of_binding(program: CaseProgram, binds: Array) -> Array:
    """For each row, the names of what binds. Each distinct pattern is put into words once."""
    binds = binds & ~program.of_tests & ~np.isin(program.names, BACKLOG_BOUNDS)
    packed = np.ascontiguousarray(np.packbits(binds, axis=1))
    patterns = packed.view(f"S{packed.shape[1]}").ravel()
    _, examples, pattern_of_row = np.unique(patterns, return_index=True, return_inverse=True)
    texts = [" ".join(program.names_of(binds[example])) for example in examples]
    return np.array(texts, object)[pattern_of_row]
