"""Each product's column in the plan, as the Solution that `solve` would give for it."""

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.scenario import Scenario
from ..nlp.conflict import find_conflict
from ..nlp.kkt import KKT_TOLERANCE, check_kkt, measure
from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..pieces.accuracy import INACCURATE, is_accurate
from ..pieces.compiled import GUARDS
from ..pieces.description import describe
from ..pieces.sensitivities import sensitivity_fields
from ..result import Fields
from ..solution import NO_POLICY, Solution
from .modelling.product_extension import PREFIX
from .subproblem import Column, Subproblem

_AT_THE_EDGE = "its best policy runs to the edge of the search; set max_price and min_cycle_time"
_EDGES = {"price.ub", "cycle_time.lb"}
_SAME_OPTIMUM = 1e-3
"""Relative. A longer Newton step has left for another point."""
_NO_DEMAND = 1e-9
"""Of the most that could be sold. Less is zero, but for rounding."""


def refined(subproblem: Subproblem, column: Column, duals: Array) -> Column:
    """The column to full precision, if it is a local optimum of the subproblem."""
    if not column.is_made:
        return column
    checked = check_kkt(subproblem.piece(column.piece, duals), column.x)
    is_near = np.allclose(checked.x, column.x, rtol=_SAME_OPTIMUM, atol=0)
    if checked.fault or not is_near:
        return column
    return subproblem.column(column.piece, checked.x)


def solution_of(
    subproblem: Subproblem, column: Column, duals: Array | None, status: str
) -> Solution:
    """A product that is made. Without `duals`, its own constraints get no shadow prices."""
    piece = subproblem.piece(column.piece)
    if not is_accurate(piece, column.x):
        return without_policy(subproblem, "failed", INACCURATE)
    fields = describe(piece, column.x)
    fields |= sensitivity_fields(_piece_results(subproblem, column, duals), with_inputs=False)
    if _is_at_the_edge(fields, subproblem.scenario):
        return without_policy(subproblem, "failed", _AT_THE_EDGE)
    fields |= _in_the_users_names(fields, subproblem)
    if duals is None:
        fields["shadow_prices"] = dict.fromkeys(fields["shadow_prices"])
    return _solution(subproblem, status, fields)


def without_policy(subproblem: Subproblem, status: str, message: str = "") -> Solution:
    """A product that is not made."""
    profit = 0.0 if status == "dropped" else None
    return _solution(subproblem, status, {**NO_POLICY, "profit": profit, "message": message})


def own_conflict(subproblem: Subproblem) -> list[str]:
    """The names of the constraints that allow a product no policy."""
    pieces = subproblem.pieces
    never_blamed = {*GUARDS, *CASE_CONSTRAINTS, *pieces[0].dropped}
    conflict = find_conflict(pieces, never_blamed, subproblem.run.search_options)
    users_names = _users_names(subproblem)
    return list(dict.fromkeys(users_names.get(name, name) for name in conflict))


def _piece_results(
    subproblem: Subproblem, column: Column, duals: Array | None
) -> list[PieceResult]:
    """The column's own piece, then any other in which it is optimal too, as on a boundary."""
    own = subproblem.piece(column.piece, duals)
    here = measure(own, column.x)
    results = [PieceResult(own, [here])]
    for j in subproblem.other_pieces_holding(column, KKT_TOLERANCE):
        other = subproblem.piece(j, duals)
        there = check_kkt(other, column.x)
        if not there.fault and abs(there.objective - here.objective) <= KKT_TOLERANCE * here.size:
            results.append(PieceResult(other, [there]))
    return results


def _is_at_the_edge(fields: Fields, scenario: Scenario) -> bool:
    """Whether a policy sells nothing, or is held only by a bound of the search."""
    most_sold = min(scenario.market_size, scenario.production_rate)
    sells = fields["demand"] > _NO_DEMAND * most_sold
    return not sells or not _EDGES.isdisjoint(fields["binding"])


def _in_the_users_names(fields: Fields, subproblem: Subproblem) -> Fields:
    """The fields that name parts of the subproblem's model, with the user's names or without."""
    users_names = _users_names(subproblem)
    shadow_prices: dict[str, float | None] = {}
    for name, shadow_price in fields["shadow_prices"].items():
        name = users_names.get(name, name)
        if not shadow_prices.get(name):  # of a range's two sides, the one that binds counts
            shadow_prices[name] = shadow_price
    renamed: Fields = {
        "shadow_prices": shadow_prices,
        "binding": [users_names.get(name, name) for name in fields["binding"]],
        "branches": [_as_written(text, subproblem) for text in fields["branches"]],
    }
    for group in ("added_cash_flows", "expressions", "parameters"):
        levels = fields[group]
        renamed[group] = {name: levels[name] for name in levels if not name.startswith(PREFIX)}
    return renamed


def _users_names(subproblem: Subproblem) -> dict[str, str]:
    """The user's name for each of a product's own constraints, by its name in the subproblem."""
    names = subproblem.block.constraint_names
    return {f"{PREFIX}rule[{j}]": name.in_product for j, name in enumerate(names)}


def _as_written(text: str, subproblem: Subproblem) -> str:
    """The text of an expression, with the user's numbers and names in place of our components."""
    for j, level in enumerate(subproblem.block.numbers):
        text = text.replace(f"{PREFIX}number[{j}]", f"{level:g}")
    return text.replace(f"{PREFIX}earned", "profit")


def _solution(subproblem: Subproblem, status: str, fields: Fields) -> Solution:
    engine = subproblem.run.engine
    return Solution(
        **fields,
        status=status,
        scenario=subproblem.scenario,
        cases=[],
        solver=engine.name,
        solver_version=engine.version,
        iterations=None,
        solve_time=0.0,
    )
