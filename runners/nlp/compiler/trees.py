"""Walks over Pyomo expressions that meet each shared node once, and need no stack however deep."""

from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core import Var

Expr = Any
"""A Pyomo expression or a number."""


def fold(
    root: Expr,
    step: Callable[[Expr], tuple[Sequence[Expr], Callable[..., Any]]],
    seen: dict[int, tuple[Expr, Any]],
) -> Any:
    """Make something of each node, from what was made of the parts that `step` names.

    `seen` holds each result by the node's id, beside the node, which keeps that id unique.
    """
    waiting: list[tuple[Expr, Any]] = [(root, None)]
    while waiting:
        node, plan = waiting.pop()
        if plan:
            parts, make = plan
            seen[id(node)] = node, make(*(seen[id(part)][1] for part in parts))
        elif id(node) not in seen:
            plan = step(node)
            waiting += [(node, plan), *((part, None) for part in reversed(plan[0]))]
    return seen[id(root)][1]


def as_text(expr: Expr) -> str:
    """An expression as it was written, with its named parts by name."""

    def step(node: Expr) -> tuple[Sequence[Expr], Callable[..., Any]]:
        if getattr(node, "is_named_expression_type", bool)():
            return (), lambda: Var(name=node.name)
        if getattr(node, "is_expression_type", bool)():
            return node.args, lambda *parts: node.create_node_with_local_data(parts)
        return (), lambda: node

    text = str(fold(expr, step, {}))
    return text if len(text) <= 60 else text[:57] + "..."
