"""The outcome of a given policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..formulation.cases import CASE_CONSTRAINTS
from ..formulation.decisions import CYCLE_BOUNDS
from ..formulation.extensions.applying import Extensions, as_functions
from ..formulation.inputs.declaration import Input
from ..formulation.inputs.errors import ExtensionError, InputError, shown
from ..formulation.scenario import INPUTS, LONGEST_CYCLE, Scenario
from .nlp.kkt import measure, violated_constraints
from .nlp.numeric import Array
from .nlp.piece import Piece
from .pieces.accuracy import INACCURATE, is_accurate
from .pieces.compiled import GUARDS
from .pieces.description import describe
from .pieces.landscape import with_each_disjunct
from .pieces.models import Models
from .solution import Evaluation
from .solvers.calling import engine_in_use

_DECISIONS = {
    "price": INPUTS["max_price"],
    "cycle_time": Input("Cycle time", "years", "time", CYCLE_BOUNDS[0], LONGEST_CYCLE),
    "stockout_time": Input("Stockout time", "years", "time", 0, LONGEST_CYCLE),
}
_MEANINGLESS = ("demand_within_capacity", "demand_law_within_capacity", "demand_law_not_negative")


def evaluate(
    scenario: Scenario,
    price: float | str,
    cycle_time: float | str,
    *,
    stockout_time: float | str = 0,
    extend: Extensions = None,
    parameters: Mapping[str, Any] | None = None,
) -> Evaluation:
    """The cash flows and profit of a policy, in whichever case it falls.

    A policy that breaks a limit is still evaluated, and `violated` names the limit. That
    includes `demand_within_capacity`, past which stock is negative and the figures mean nothing.
    """
    given = zip(_DECISIONS, (price, cycle_time, stockout_time), strict=True)
    policy = {name: _read(name, value) for name, value in given}
    with engine_in_use():
        for models in Models(as_functions(extend)).refinements():
            piece, x, violated = _locate(models.cases(scenario, parameters), policy)
            fields = describe(piece, x)
            if not ((fields["demand"] or 0) >= 0 and np.isfinite(fields["profit"])):
                raise InputError(
                    f"price = {policy['price']:g}: the equations give no profit at a demand of "
                    f"{fields['demand'] or np.nan:,.6g} a year"
                )
            if is_accurate(piece, x) or any(name in _MEANINGLESS for name in violated):
                return Evaluation(**fields, scenario=scenario, violated=violated)
    raise InputError(f"cycle_time = {policy['cycle_time']:g}: {INACCURATE}")


def _locate(cases: list[Piece], policy: Mapping[str, float]) -> tuple[Piece, Array, list[str]]:
    """The first case that a policy falls in, with its best disjuncts; the point; what it breaks."""
    for case in cases:
        x, found = point_of(case, policy), []
        for piece in with_each_disjunct(case):
            broken = violated_constraints(piece, x)
            if not set(broken) & set(CASE_CONSTRAINTS):
                found.append((piece, x, [name for name in broken if name not in GUARDS]))
        if found:
            return min(found, key=lambda one: (len(one[2]), -measure(one[0], x).objective))
    return case, x, []  # only equations that give no number leave a policy in no case


def point_of(piece: Piece, policy: Mapping[str, float]) -> Array:
    """A policy as values of a case's variables."""
    program, wait = piece.program, policy["stockout_time"]
    for name in program.added:
        if name not in policy and not program.variables[program.column[name]].fixed:
            raise ExtensionError(
                f"a price and a cycle time do not settle the added Var '{name}'; fix it, "
                "or solve with the minimum and maximum of each set to the policy"
            )
    levels = {**piece.initial_point, **policy, "backlog_share": float(wait > 0)}
    x = np.array([levels[name] for name in program.column])
    if wait:
        if "backlog_share" not in program.column:
            raise InputError(f"stockout_time = {wait:g}: a shortage needs a backorder_cost")
        if wait > (longest := program.report(x, piece.values)["stockout_time"]) * (1 + 1e-12):
            raise InputError(
                f"stockout_time = {wait:g}: the backlog could not be cleared within the cycle; "
                f"at this price and cycle time it must be at most {max(longest, 0):.6g}"
            )
        x[program.column["backlog_share"]] = min(wait / longest, 1 - 1e-12)
    return x


def _read(name: str, value: object) -> float:
    try:
        return _DECISIONS[name].read(value)
    except ValueError as error:
        raise InputError(f"{name} = {shown(value)}: {error}") from None
