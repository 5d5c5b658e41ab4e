"""An extension's changes to the model's own expressions. None is lost or half applied."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter

from pyomo.core import Constraint, Expression, Param
from pyomo.core.base.block import BlockData

from ..inputs.errors import ExtensionError
from ..integrals import Expr
from ..laws.statement import Laws
from ..scenario import INPUTS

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
_FLOWS_OF_LAWS = {"holding": ["holding"], "price": ["revenue"], "demand": ["revenue", "units_sold"]}
"""The cash flow that a law is there to give, and what else that flow may follow it through."""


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


@contextmanager
def edits_and_laws_both_count(m: BlockData, laws: Laws, changed: set[str]) -> Iterator[None]:
    """The laws are derived in the `with` block. Refuse one that hides an edit, or is hidden."""
    for part in filter(laws.parts.__contains__, _FLOWS_OF_LAWS):
        flow = _FLOWS_OF_LAWS[part][0]
        forms = [m.derived_forms[name] for name in _FLOWS_OF_LAWS[part]]
        if not reached_from([m.component(flow)]).keys() & map(id, forms):
            raise ExtensionError(
                f"m.{flow} is replaced, so m.{part}_law would be ignored; keep one of them, or "
                f"build on the law's result, as in m.{flow} = m.{flow}.expr + ..."
            )
        if not reached_from([m.profit]).keys() & map(id, forms):
            m.extension_activity.warnings.append(
                f"m.profit does not use m.{flow}, and so not what m.{part}_law makes of it"
            )
    edited = [m.component(name) for name in sorted(changed) if _is_expression(m, name)]
    users = [
        (name, part)
        for name, form in m.derived_forms.items()
        for part in edited
        if id(part) in used_by(m, [form])
    ]
    yield
    for name, part in users:
        if id(part) not in used_by(m, [m.derived_forms[name]]):
            way_out = "use it in m.demand_law" if part is m.demand else f"change m.{name} instead"
            raise ExtensionError(
                f"m.{name} follows from the laws, so it would ignore the change to "
                f"m.{part.local_name}; {way_out}"
            )


def _is_expression(m: BlockData, name: str) -> bool:
    return getattr(m.component(name), "ctype", None) is Expression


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


def unused_inputs(m: BlockData) -> set[str]:
    """The inputs of an extended model on which no profit, constraint or report depends."""
    activity = m.extension_activity
    constraints = m.component_data_objects(Constraint, active=True)
    theirs = (part for _, part in activity.contribution)
    used = used_by(m, [m.profit, *(row.expr for row in constraints), *theirs])
    given = (name for name in INPUTS if name in activity.ours and name not in activity.read)
    return {
        name
        for name in given
        if m.component(name).ctype is Param and id(m.component(name)) not in used
    }


def used_by(m: BlockData, exprs: Iterable[Expr]) -> dict[int, Expr]:
    """`reached_from`, and on through the equalities that define variables."""
    definitions = m.defined_by.items() if hasattr(m, "defined_by") else ()
    waiting = {id(variable): equality.expr for variable, equality in definitions}
    used = reached_from(exprs)
    while met := waiting.keys() & used.keys():
        used |= reached_from(waiting.pop(key) for key in met)
    return used


def named_parts(expr: Expr) -> list[Expr]:
    """The named Expressions that an expression uses directly."""
    parts = reached_from([expr], through_names=False).values()
    return [part for part in parts if getattr(part, "is_named_expression_type", bool)()]
