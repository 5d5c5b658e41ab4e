"""Walks over Pyomo expressions that meet each shared node once, and need no stack however deep."""

from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core import Var

Expr = Any
"""A Pyomo expression or a number."""
Made = Any
"""What a walk makes of a node, such as its translation or its digest."""
Plan = tuple[Sequence[Expr], Callable[..., Made]]
"""The parts that a node is made from, and a function that makes it from what was made of them."""
Seen = dict[int, tuple[Expr, Made]]
"""By a node's id, the node and what was made of it. To hold the node keeps that id unique."""

_LONGEST_TEXT = 60


def fold(root: Expr, plan_for: Callable[[Expr], Plan], seen: Seen) -> Made:
    """Make something of an expression, from the leaves up. What is `seen` is not made again."""
    waiting: list[tuple[Expr, Plan | None]] = [(root, None)]
    while waiting:
        node, plan = waiting.pop()
        if plan:  # its parts were above it on the stack, so they are made by now
            parts, make = plan
            seen[id(node)] = (node, make(*(seen[id(part)][1] for part in parts)))
        elif id(node) not in seen:
            plan = plan_for(node)
            waiting.append((node, plan))
            waiting += [(part, None) for part in reversed(plan[0])]
    return seen[id(root)][1]


def has_arguments(node: Expr) -> bool:
    """True for an operation or a named Expression; false for a number, a Param or a Var."""
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def as_text(expr: Expr) -> str:
    """An expression as it was written, with its named parts by name."""

    def plan_for(node: Expr) -> Plan:
        if not has_arguments(node):
            return (), lambda: node
        if node.is_named_expression_type():
            return (), lambda: Var(name=node.name)
        return node.args, lambda *parts: node.create_node_with_local_data(parts)

    text = str(fold(expr, plan_for, {}))
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "..."
