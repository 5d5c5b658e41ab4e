"""The outcome of a given policy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pyomo.core import value

from ..formulation.backlog import MOST_BACKLOG
from ..formulation.cases import CASE_CONSTRAINTS
from ..formulation.decisions import CYCLE_BOUNDS
from ..formulation.extensions.applying import Extensions, as_functions
from ..formulation.given_demand import given_price
from ..formulation.inputs.declaration import Input
from ..formulation.inputs.errors import ExtensionError, InputError, shown
from ..formulation.scenario import INPUTS, LONGEST_CYCLE, demand_is_given, inputs_in_use
from .files.scenarios import ScenarioSource, as_scenario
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
"""Past these, stock is negative, so no refinement would make the integrals agree."""
_ROUNDING = 1e-12


class _Located(NamedTuple):
    """A policy in the case that it falls in, and the limits that it breaks there."""

    piece: Piece
    x: Array
    violated: list[str]


def evaluate(  # noqa: PLR0913
    scenario: ScenarioSource,
    price: float | str | None = None,
    cycle_time: float | str | None = None,
    *,
    stockout_time: float | str = 0,
    extend: Extensions = None,
    parameters: Mapping[str, object] | None = None,
) -> Evaluation:
    """Work out the cash flows and profit of a policy, in whichever case it falls.

    A policy that breaks a limit is still evaluated, and `violated` names the limit. That
    includes `demand_within_capacity`, past which stock is negative and the figures mean nothing.

    Args:
        scenario: The inputs: a Scenario, its file, or the name of an example.
        price: Money a unit. Leave it out where demand is given, since the price is given too.
        cycle_time: Years, or text such as "30 days".
        stockout_time: The part of the cycle before production starts. It needs a backorder_cost.
        extend: A function, or several, called on the Pyomo model. Any Var they add must be fixed.
        parameters: Values for the mutable Params that `extend` declares.

    Returns:
        The policy's case, profit, quantities and cash flows.

    Raises:
        InputError: A value is out of range, or the equations give no accurate profit for it.

    Example:
        >>> from acc_epq import load_scenario
        >>> outcome = evaluate(load_scenario("example-1"), price=30, cycle_time="73 days")
        >>> outcome.case, round(outcome.profit, 2)
        (2, 12867.4)
    """
    scenario = as_scenario(scenario)
    given = {"price": price, "cycle_time": cycle_time, "stockout_time": stockout_time}
    if price is None and demand_is_given(scenario):
        given["price"] = value(given_price(inputs_in_use(scenario)))
    policy = {name: _read(name, level) for name, level in given.items()}
    with engine_in_use():
        for models in Models(as_functions(extend)).refinements():
            piece, x, violated = _locate(models.cases(scenario, parameters), policy)
            fields = describe(piece, x)
            has_negative_demand = (fields["demand"] or 0) < 0
            if has_negative_demand or not np.isfinite(fields["profit"]):
                raise InputError(
                    f"price = {policy['price']:g}: the equations give no profit at a demand of "
                    f"{fields['demand'] or np.nan:,.6g} a year"
                )
            if is_accurate(piece, x) or any(name in _MEANINGLESS for name in violated):
                return Evaluation(**fields, scenario=scenario, violated=violated)
    raise InputError(f"cycle_time = {policy['cycle_time']:g}: {INACCURATE}")


def _locate(cases: list[Piece], policy: Mapping[str, float]) -> _Located:
    """The first case that a policy falls in, with the disjuncts that suit it best."""

    def merit(located: _Located) -> tuple[int, float]:
        return -len(located.violated), measure(located.piece, located.x).objective

    for case in cases:
        x = point_of(case, policy)
        found = []
        for piece in with_each_disjunct(case):
            broken = violated_constraints(piece, x)
            if set(broken).isdisjoint(CASE_CONSTRAINTS):
                found.append(_Located(piece, x, [name for name in broken if name not in GUARDS]))
        if found:
            return max(found, key=merit)
    return _Located(case, x, [])  # only equations that give no number leave a policy in no case


def point_of(piece: Piece, policy: Mapping[str, float]) -> Array:
    """A policy as values of a case's variables."""
    program = piece.program
    for name in program.added:
        if name not in policy and not program.variables[program.column[name]].fixed:
            raise ExtensionError(
                f"a price and a cycle time do not settle the added Var '{name}'; fix it, "
                "or solve with the minimum and maximum of each set to the policy"
            )
    levels = {**piece.initial_point, **policy, "backlog_share": 0.0}
    x = np.array([levels[name] for name in program.column])
    wait = policy["stockout_time"]
    if not wait:
        return x
    if "backlog_share" not in program.column:
        raise InputError(f"stockout_time = {wait:g}: a shortage needs a backorder_cost")

    def wait_at(share: float) -> float:
        x[program.column["backlog_share"]] = share
        return float(program.report(x, piece.values)["stockout_time"])

    longest = wait_at(1)
    if wait > longest * (1 + _ROUNDING):
        raise InputError(
            f"stockout_time = {wait:g}: the backlog could not be cleared within the cycle; "
            f"at this price and cycle time it must be at most {max(longest, 0):.6g}"
        )
    share = wait / longest  # they are in proportion, unless a law makes the backlog bend
    if share < 1 and hasattr(program.model, "wait_correction"):
        from scipy.optimize import brentq

        share = brentq(lambda share: wait_at(share) - wait, 0, 1, xtol=1e-300, rtol=1e-15)
    x[program.column["backlog_share"]] = min(share, MOST_BACKLOG)
    return x


def _read(name: str, level: object) -> float:
    if level is None:
        raise InputError(f"no value for {name}")
    try:
        return _DECISIONS[name].read(level)
    except ValueError as error:
        raise InputError(f"{name} = {shown(level)}: {error}") from None
