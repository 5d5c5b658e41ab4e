"""The outcome of a given policy."""

from typing import Any

import numpy as np

from ..formulation.equations import CASE_CONSTRAINTS, CASH_FLOWS
from ..formulation.errors import ExtensionError, InputError, shown
from ..formulation.extension import Extensions, as_functions
from ..formulation.inputs import Input
from ..formulation.model import CYCLE_BOUNDS
from ..formulation.scenario import INPUTS, LONGEST_CYCLE, Scenario
from .nlp.numeric import Array
from .nlp.referee import EXACT
from .pieces.compiled import GUARDS, LOCK, QUANTITIES, CaseInstance, instances
from .solution import Evaluation

_DECISIONS = {
    "price": INPUTS["max_price"],
    "cycle_time": Input("Cycle time", "years", "time", CYCLE_BOUNDS[0], LONGEST_CYCLE),
}


def evaluate(
    scenario: Scenario, price: float | str, cycle_time: float | str, *, extend: Extensions = None
) -> Evaluation:
    """The cash flows and profit of a policy, in whichever case it falls.

    A policy that breaks a limit is still evaluated, and `violated` names the limit. That
    includes `demand_within_capacity`, past which stock is negative and the figures mean nothing.
    """
    x = np.array([_read("price", price), _read("cycle_time", cycle_time)])
    with LOCK:
        for instance in instances(scenario, as_functions(extend)):
            point = _with_added_variables(instance, x)
            broken = broken_conditions(instance, point)
            if not set(broken) & set(CASE_CONSTRAINTS):
                break
        fields = describe(instance, point)
    if not (fields["demand"] >= 0 and np.isfinite(fields["profit"])):
        raise InputError(
            f"price = {x[0]:g}: the equations give no profit at a demand of "
            f"{fields['demand']:,.6g} a year"
        )
    violated = [name for name in broken if name not in GUARDS]
    return Evaluation(**fields, scenario=scenario, violated=violated)


def describe(instance: CaseInstance, x: Array) -> dict[str, Any]:
    """The fields that a Solution and an Evaluation share."""
    program = instance.program
    reported = program.report(x, instance.values)
    price, cycle_time, *added = x.tolist()
    return {
        "case": program.case,
        "price": price,
        "cycle_time": cycle_time,
        "profit": program.values(x, instance.values)[0].item(),
        **{name: reported[name] for name in QUANTITIES},
        "cash_flows": {name: reported[name] for name in CASH_FLOWS},
        "annual_cash_flows": {name: reported[name] / cycle_time for name in CASH_FLOWS},
        "added_cash_flows": {name: reported[f"added {name}"] for name in program.added},
        "variables": {v.name: level for v, level in zip(program.variables[2:], added, strict=True)},
    }


def broken_conditions(instance: CaseInstance, x: Array) -> list[str]:
    """The names of the conditions that a point breaks by more than rounding."""
    broken = instance.shortfalls(instance.local(x).slack) > EXACT / 1000
    return list(dict.fromkeys(instance.program.names[broken].tolist()))


def _with_added_variables(instance: CaseInstance, x: Array) -> Array:
    for variable in instance.program.variables[2:]:
        if not variable.fixed:
            raise ExtensionError(
                f"a price and a cycle time do not settle the added Var '{variable.name}'; fix it, "
                "or solve with the minimum and maximum of each set to the policy"
            )
    return np.append(x, instance.program.current_point()[2:])


def _read(name: str, value: object) -> float:
    try:
        return _DECISIONS[name].read(value)
    except ValueError as error:
        raise InputError(f"{name} = {shown(value)}: {error}") from None
