"""An extension's changes to the model's own expressions. None is lost or half applied."""

import math
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from pyomo.core import Constraint, Expression
from pyomo.core.base.block import BlockData

from .errors import ExtensionError
from .integrals import Expr
from .laws import Laws

_OF_STOCK = ("peak_stock", "physical_stock_years", "stock_years", "units_spoiled")
_ASSUMED_BY = {
    "production_time": _OF_STOCK,
    "lot_size": ("units_spoiled",),
    "units_sold": ("revenue", "fill_rate"),
}
"""Each expression whose form other closed forms assume, and those others."""
_INSTEAD = {
    "production_time": "for a lot that arrives at once set production_rate = inf, and for another "
    "course of stock state m.decay_law or m.demand_law",
    "lot_size": "to fix the lot, write a Constraint on m.lot_size",
    "units_sold": "for other sales change m.demand, or state m.demand_law",
}
_NOT_TO_CHANGE = {
    "stockout_time": "it is a decision, which needs a backorder_cost; then hold it with .fix(...)",
    "backlog_time": "it follows from stockout_time",
    "opening_demand": "state m.demand_law",
    "stop_age": "state m.decay_law",
    "fill_rate": "it follows from units_sold; bound it with a Constraint",
}


def check_edits(m: BlockData, changed: set[str], is_derived: bool) -> None:
    """Refuse a change that the rest of the model would not follow.

    A closed form that no longer holds, and that only a result would show, becomes NaN.
    """
    for name in changed & _NOT_TO_CHANGE.keys():
        raise ExtensionError(f"m.{name} cannot be replaced: {_NOT_TO_CHANGE[name]}")
    if "shortage" in changed and not hasattr(m, "backlog_share"):
        raise ExtensionError(
            "m.shortage counts only with a backorder_cost; add a cost a cycle to m.ordering, or "
            "take one a year from m.profit"
        )
    rows = m.component_data_objects(Constraint, active=True)
    in_use = reached_from([m.profit, *(row.expr for row in rows)])
    for name in sorted(changed & _ASSUMED_BY.keys()):
        stale = list(_ASSUMED_BY[name])
        is_constant = not any(
            part is m.cycle_time for part in reached_from([m.component(name)]).values()
        )
        if name == "production_time" and is_constant:
            stale.append("lot_size")
        needed = [other for other in stale if id(m.derived_forms[other]) in in_use]
        if name == "lot_size" and is_constant:
            needed = ["revenue"]
        if needed or (is_derived and name == "production_time"):
            others = " and ".join(needed) or "the laws"
            way_out = "" if name == "lot_size" or is_derived else f"replace {others} too, or "
            raise ExtensionError(
                f"m.{name} cannot be replaced alone, since it is assumed by {others}; "
                f"{way_out}{_INSTEAD[name]}"
            )
        m.extension_activity.stale.update(stale)


def forget_stale(m: BlockData) -> None:
    """Make NaN of the closed forms that `check_edits` found untrue."""
    for name in m.extension_activity.stale:
        m.derived_forms[name] = math.nan


def refuse_circles(m: BlockData) -> None:
    """Pyomo lets an Expression hold itself, as after `m.profit = m.profit - cost`."""
    parts = m.component_data_objects(Expression)
    uses = {part.name: [inner.name for inner in named_parts(part.expr)] for part in parts}
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as error:
        circle = [name.rpartition(".")[2] for name in error.args[1]]
        name = next((name for name in circle if name in m.extension_activity.assigned), circle[0])
        if name == "demand" and len(set(circle)) > 1:
            raise ExtensionError(
                "'demand' is defined by itself, through the stock that follows from it; write "
                "m.demand_law = lambda age, stock: m.demand + 0.3 * stock"
            ) from None
        raise ExtensionError(
            f"'{name}' is defined by itself; change it in place, as in m.{name} -= cost, and use "
            f"m.{name}.expr for its value so far"
        ) from None


def refuse_laws_of_their_outcome(m: BlockData, laws: Laws, is_weibull: bool) -> None:
    """A law cannot use a quantity that is derived from it."""
    flows = ("revenue", "holding", "advance_interest", "credit_interest", "interest_income")
    uses = [(part, laws.values(part)) for part in laws.parts]
    uses += [("break", x) for x in laws.break_points if not laws.is_end_of_production(x)]
    for part, expr in uses:
        reached = reached_from([expr])
        shapes_stock = is_weibull or laws.shape_the_stock
        is_of_money = not shapes_stock if part == "break" else part in ("holding", "price")
        for name in flows if is_of_money else m.derived_forms:
            if id(m.derived_forms[name]) in reached:
                sources = {"break": "a break point", "display": "m.demand_law"}
                raise ExtensionError(
                    f"{sources.get(part, f'm.{part}_law')} uses {name}, which follows from the "
                    f"laws; use age and stock, or tie a Var to m.{name} with a Constraint"
                )


def reached_from(exprs: Iterable[Expr], through_names: bool = True) -> dict[int, Expr]:
    """By id, every part of some expressions."""
    seen, waiting = {}, list(exprs)
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen[id(node)] = node
            is_operation = getattr(node, "is_expression_type", bool)()
            if is_operation and (through_names or not node.is_named_expression_type()):
                waiting += node.args
    return seen


def named_parts(expr: Expr) -> list[Expr]:
    """The named Expressions that an expression uses directly."""
    parts = reached_from([expr], through_names=False).values()
    return [part for part in parts if getattr(part, "is_named_expression_type", bool)()]
