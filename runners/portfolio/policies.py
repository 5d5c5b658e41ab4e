"""Each product's column in the plan, as the Solution that `solve` would give for it."""

from typing import Any

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.conflict import find_conflict
from ..nlp.kkt import KKT_TOLERANCE, check_kkt, measure
from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..pieces.accuracy import INACCURATE, is_accurate
from ..pieces.compiled import GUARDS
from ..pieces.description import describe
from ..pieces.sensitivities import sensitivity_fields
from ..solution import NO_POLICY, Solution
from .modelling.product_extension import PREFIX
from .subproblem import Column, Subproblem

_AT_THE_EDGE = "its best policy runs to the edge of the search; set max_price and min_cycle_time"
_SAME_OPTIMUM = 1e-3  # relative; a longer Newton step has left for another point
_NO_DEMAND = 1e-9  # of the most that could be sold; less is zero, but for rounding


def refined(sub: Subproblem, column: Column, duals: Array) -> Column:
    """The column to full precision, if it is a local optimum of the subproblem."""
    if column.piece is None:
        return column
    checked = check_kkt(sub.piece(column.piece, duals), column.x)
    is_near = np.allclose(checked.x, column.x, rtol=_SAME_OPTIMUM, atol=0)
    return sub.column(column.piece, checked.x) if is_near and not checked.fault else column


def _piece_results(sub: Subproblem, column: Column, duals: Array | None) -> list[PieceResult]:
    """The column's own piece, then any other in which it is optimal too, as on a boundary."""
    own = sub.piece(column.piece or 0, duals)
    here = measure(own, column.x)
    results = [PieceResult(own, [here])]
    for j in sorted(sub.pieces_holding(column.piece or 0, column.x, KKT_TOLERANCE)):
        there = check_kkt(other := sub.piece(j, duals), column.x)
        if not there.fault and abs(there.objective - here.objective) <= KKT_TOLERANCE * here.size:
            results.append(PieceResult(other, [there]))
    return results


def solution_of(sub: Subproblem, column: Column, duals: Array | None, status: str) -> Solution:
    """A product that is made. Without `duals`, its own constraints get no shadow prices."""
    piece, scenario = sub.piece(column.piece or 0), sub.scenario
    if not is_accurate(piece, column.x):
        return without_policy(sub, "failed", INACCURATE)
    fields = describe(piece, column.x)
    fields |= sensitivity_fields(_piece_results(sub, column, duals), with_inputs=False)
    sells = fields["demand"] > _NO_DEMAND * min(scenario.market_size, scenario.production_rate)
    if not sells or {"price.ub", "cycle_time.lb"} & set(fields["binding"]):
        return without_policy(sub, "failed", _AT_THE_EDGE)
    names = _constraint_names(sub)
    rates: dict[str, Any] = {}
    for name, rate in fields["shadow_prices"].items():
        name, rate = names.get(name, name), None if duals is None else rate
        rates[name] = rates.get(name) or rate  # a range is two rows under one name
    fields["shadow_prices"] = rates
    fields["binding"] = [names.get(name, name) for name in fields["binding"]]
    fields["branches"] = [_as_written(text, sub) for text in fields["branches"]]
    for group in ("added_cash_flows", "expressions", "parameters"):
        fields[group] = {n: level for n, level in fields[group].items() if not n.startswith(PREFIX)}
    return _solution(sub, status=status, **fields)


def without_policy(sub: Subproblem, status: str, message: str = "") -> Solution:
    """A product that is not made."""
    profit = 0.0 if status == "dropped" else None
    return _solution(sub, status=status, message=message, **NO_POLICY | {"profit": profit})


def own_conflict(sub: Subproblem) -> list[str]:
    """The constraints that allow a product no policy."""
    pieces = sub.pieces_at_zero
    keep = {*GUARDS, *CASE_CONSTRAINTS, *pieces[0].dropped}
    found = find_conflict(pieces, keep, sub.run.search_options)
    names = _constraint_names(sub)
    return list(dict.fromkeys(names.get(name, name) for name in found))


def _as_written(text: str, sub: Subproblem) -> str:
    for j, level in enumerate(sub.block.numbers):
        text = text.replace(f"{PREFIX}number[{j}]", f"{level:g}")
    return text.replace(f"{PREFIX}earned", "profit")


def _constraint_names(sub: Subproblem) -> dict[str, str]:
    return {f"{PREFIX}rule[{j}]": own for j, (own, _) in enumerate(sub.block.constraint_names)}


def _solution(sub: Subproblem, **fields: Any) -> Solution:
    engine = sub.run.engine
    return Solution(
        **fields,
        scenario=sub.scenario,
        cases=[],
        solver=engine.name,
        solver_version=engine.version,
        iterations=None,
        solve_time=0.0,
    )
