"""What a Pyomo model requires: its constraints, its disjuncts' constraints and its bounds."""

import math
from collections.abc import Iterator
from itertools import pairwise

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import EqualityExpression

from .. import Refusal
from .bridge import Bridge
from .switches import Condition, Options
from .trees import Expr

_UNDERSTOOD = {
    "Block",
    "BuildAction",
    "BuildCheck",
    "Expression",
    "Objective",
    "Param",
    "RangeSet",
    "Set",
    "SetOf",
    "Suffix",
    "Var",
}
"""The kinds of component that state no condition, or only bounds."""


def constraints_of(block: BlockData, bridge: Bridge, when: Options = ()) -> Iterator[Condition]:
    """Each side of each constraint. A Disjunction becomes a switch of the bridge."""
    parts = _parts_by_kind(block)
    for constraint in parts["Constraint"]:
        yield from _sides_of(constraint, when)
    claimed = {id(one) for disjunction in parts["Disjunction"] for one in disjunction.disjuncts}
    for disjunct in parts["Disjunct"]:
        if id(disjunct) not in claimed:
            raise Refusal(f"the Disjunct '{disjunct.name}' is in no Disjunction; put it in one")
    for disjunction in parts["Disjunction"]:
        yield from _conditions_of_disjunction(disjunction, bridge, when)


def bounds_of(variable: VarData) -> Iterator[Condition]:
    """A variable's bounds, and the value that it is fixed at."""
    name = variable.name
    if not (variable.is_continuous() or variable.is_integer()):
        raise Refusal(f"the domain of the Var '{name}' is not a range of numbers")
    if hasattr(variable.parent_block(), "indicator_var") and "indicator" in variable.local_name:
        raise Refusal(f"'{name}' is used, so its Disjunction needs xor=True")
    if variable.fixed:
        if variable.value is None:
            raise Refusal(f"the Var '{name}' is fixed but has no value")
        _restricts(name, variable, variable.value, is_equality=True)  # or it is refused
        yield Condition(f"{name}.fixed", variable, variable.value, equality=True)
    low, high = variable.lower, variable.upper
    ends = [pyo.value(end, exception=False) for end in (low, high)]
    if None not in ends and ends[0] > ends[1]:
        raise Refusal(f"the bounds of '{name}' cross: {ends[0]:g} is above {ends[1]:g}; swap them")
    if _restricts(name, low, variable):
        yield Condition(f"{name}.lb", low, variable)
    if _restricts(name, variable, high):
        yield Condition(f"{name}.ub", variable, high)


def _parts_by_kind(block: BlockData) -> dict[str, list[ComponentData]]:
    """The active components that state conditions. A kind that is not understood is refused."""
    parts: dict[str, list[ComponentData]] = {"Constraint": [], "Disjunct": [], "Disjunction": []}
    own_indicator = getattr(block, "indicator_var", None)  # every Disjunct has this BooleanVar
    for component in block.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in parts:
            parts[kind] += [part for part in component.values() if part.active]
        elif kind not in _UNDERSTOOD and any(p is not own_indicator for p in component.values()):
            raise Refusal(
                f"'{component.name}' is a {kind}, which cannot be solved here; write it with Vars, "
                "Constraints and Disjunctions, or give build_model's model to another solver"
            )
    return parts


def _sides_of(constraint: ConstraintData, when: Options) -> Iterator[Condition]:
    """One condition, or two for a range."""
    is_equality = isinstance(constraint.expr, EqualityExpression)
    for left, right in pairwise(constraint.expr.args):
        condition = Condition(constraint.name, left, right, is_equality, when)
        # In a turned equality a constant counts as the right side, as it does in `5 == x`.
        has_constant_left = is_equality and not pyo.is_potentially_variable(left)
        if has_constant_left and condition.is_turned:
            condition = condition._replace(left=right, right=left)
        if _restricts(constraint.name, condition.left, condition.right, is_equality):
            yield condition


def _conditions_of_disjunction(
    disjunction: ComponentData, bridge: Bridge, when: Options
) -> Iterator[Condition]:
    """One disjunct holds. Under `xor=False` too that is enough, unless indicators are used."""
    possible = _possible_disjuncts(disjunction)
    number = len(bridge.switches)
    bridge.switches.add(disjunction, {i: disjunction.disjuncts[i].name for i in possible})
    for option, disjunct in enumerate(disjunction.disjuncts):
        indicator = disjunct.binary_indicator_var
        taken = (*when, (number, option))
        if id(indicator) in bridge.seen:
            raise Refusal(
                f"the Disjunct '{disjunct.name}' is in two Disjunctions; give each its own"
            )
        if disjunction.xor:
            bridge.seen[id(indicator)] = (indicator, bridge.switches.indicator_of(taken))
        if option in possible:
            yield Condition(disjunct.name, 0, 1, when=taken)  # it may have no constraint of its own
            yield from constraints_of(disjunct, bridge, taken)


def _possible_disjuncts(disjunction: ComponentData) -> list[int]:
    """The one whose indicator is fixed at True, or else those whose indicators are not fixed."""
    indicators = [disjunct.indicator_var for disjunct in disjunction.disjuncts]
    states = [indicator.value if indicator.fixed else None for indicator in indicators]
    required = [i for i, state in enumerate(states) if state]
    possible = required or [i for i, state in enumerate(states) if state is None]
    if not possible or len(required) > 1:
        raise Refusal(f"the Disjunction '{disjunction.name}' has no one Disjunct that may hold")
    return possible


def _restricts(name: str, left: Expr, right: Expr, is_equality: bool = False) -> bool:
    """False if a side is open. A side that nothing can meet is refused."""
    for side, open_end in ((left, -math.inf), (right, math.inf)):
        if side is None:
            return False
        if pyo.is_potentially_variable(side):
            continue
        level = pyo.value(side, exception=False) or 0
        if level == open_end and not is_equality:
            return False
        if not math.isfinite(level):
            raise Refusal(f"'{name}' is held to {level}; give it a finite number, or None")
    return True
