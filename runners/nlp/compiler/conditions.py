"""What a Pyomo model requires: its constraints, its disjuncts' constraints and its bounds."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import EqualityExpression

from .. import Refusal
from .bridge import Bridge
from .switches import Row
from .trees import Expr

_UNDERSTOOD = {
    *("Block", "BuildAction", "BuildCheck", "Constraint", "Disjunct", "Disjunction", "Expression"),
    *("Objective", "Param", "RangeSet", "Set", "SetOf", "Suffix", "Var"),
}


def constraints_of(
    block: BlockData, bridge: Bridge, when: tuple[tuple[int, int], ...] = ()
) -> Iterator[Row]:
    """Each side of each constraint. A Disjunction becomes a switch of the bridge."""
    parts: dict[str, list[Any]] = {"Constraint": [], "Disjunct": [], "Disjunction": []}
    for component in block.component_objects(active=True):
        if (kind := component.ctype.__name__) in parts:
            parts[kind] += [part for part in component.values() if part.active]
        elif kind not in _UNDERSTOOD and any(
            part is not getattr(block, "indicator_var", None) for part in component.values()
        ):
            raise Refusal(
                f"'{component.name}' is a {kind}, which cannot be solved here; write it with Vars, "
                "Constraints and Disjunctions, or give build_model's model to another solver"
            )
    for constraint in parts["Constraint"]:
        sides = constraint.expr.args
        is_equality = isinstance(constraint.expr, EqualityExpression)
        if is_equality and is_turned(*sides) and not pyo.is_potentially_variable(sides[0]):
            sides = sides[::-1]  # a constant counts as the right side, as in `5 == x`
        for left, right in pairwise(sides):
            if _restricts(constraint.name, left, right, is_equality):
                yield Row(constraint.name, left, right, is_equality, when)
    claimed = {id(disjunct) for either in parts["Disjunction"] for disjunct in either.disjuncts}
    if strays := [disjunct for disjunct in parts["Disjunct"] if id(disjunct) not in claimed]:
        raise Refusal(f"the Disjunct '{strays[0].name}' is in no Disjunction; put it in one")
    for either in parts["Disjunction"]:
        yield from _options(either, bridge, when)


def is_turned(left: Expr, right: Expr) -> bool:
    """Python turns `a == b` round if b's class is a subclass of a's, and leaves no trace."""
    return type(left) is not type(right) and isinstance(left, type(right))


def _options(either: Any, bridge: Bridge, when: tuple[tuple[int, int], ...]) -> Iterator[Row]:
    """One disjunct holds. Under `xor=False` too that is enough, unless indicators are used."""
    fixed = [d.indicator_var.value if d.indicator_var.fixed else None for d in either.disjuncts]
    open_ = [i for i, state in enumerate(fixed) if (state if any(fixed) else state is None)]
    if not open_ or sum(map(bool, fixed)) > 1:
        raise Refusal(f"the Disjunction '{either.name}' has no one Disjunct that may hold")
    bridge.switches.add(either, {i: either.disjuncts[i].name for i in open_})
    number = len(bridge.switches) - 1
    for i, disjunct in enumerate(either.disjuncts):
        flag, taken = disjunct.binary_indicator_var, (*when, (number, i))
        if id(flag) in bridge.seen:
            raise Refusal(
                f"the Disjunct '{disjunct.name}' is in two Disjunctions; give each its own"
            )
        if either.xor:
            bridge.seen[id(flag)] = (
                flag,
                math.prod(bridge.switches[s].symbol == o for s, o in taken),
            )
        if i in open_:
            yield Row(disjunct.name, 0, 1, when=taken)  # it may have no constraint of its own
            yield from constraints_of(disjunct, bridge, taken)


def bounds_of(variable: Any) -> Iterator[Row]:
    """A variable's bounds, and the value that it is fixed at."""
    name, low, high = variable.name, variable.lower, variable.upper
    if not (variable.is_continuous() or variable.is_integer()):
        raise Refusal(f"the domain of the Var '{name}' is not a range of numbers")
    if hasattr(variable.parent_block(), "indicator_var") and "indicator" in variable.local_name:
        raise Refusal(f"'{name}' is used, so its Disjunction needs xor=True")
    if variable.fixed:
        if variable.value is None:
            raise Refusal(f"the Var '{name}' is fixed but has no value")
        _restricts(name, variable, variable.value, True)
        yield Row(f"{name}.fixed", variable, variable.value, equality=True)
    ends = [pyo.value(end, exception=False) for end in (low, high)]
    if None not in ends and ends[0] > ends[1]:
        raise Refusal(f"the bounds of '{name}' cross: {ends[0]:g} is above {ends[1]:g}; swap them")
    if _restricts(name, low, variable):
        yield Row(f"{name}.lb", low, variable)
    if _restricts(name, variable, high):
        yield Row(f"{name}.ub", variable, high)


def _restricts(name: str, left: Expr, right: Expr, is_equality: bool = False) -> bool:
    """False if a side is open. A side that nothing can meet is refused."""
    for side, open_end in ((left, -math.inf), (right, math.inf)):
        if side is None:
            return False
        level = 0 if pyo.is_potentially_variable(side) else pyo.value(side, exception=False) or 0
        if level == open_end and not is_equality:
            return False
        if not math.isfinite(level):
            raise Refusal(f"'{name}' is held to {level}; give it a finite number, or None")
    return True
