"""An extension's changes to the model's own expressions. None is lost or half applied."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter

from pyomo.core import Expression
from pyomo.core.base.block import BlockData
from pyomo.core.expr import replace_expressions

from ..inputs.errors import ExtensionError
from ..integrals import Expr
from ..laws.statement import Laws
from ..stock import FLOWS_UNDER_LAWS
from .dependence import named_parts, profit_and_constraints, reached_from, used_by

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


def check_edits(m: BlockData, changed: set[str], has_laws: bool) -> None:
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
    in_use = reached_from(profit_and_constraints(m))
    for name in sorted(changed & _ASSUMED_BY.keys()):
        _check_assumed(m, name, in_use, has_laws)


def _check_assumed(m: BlockData, name: str, in_use: dict[int, Expr], has_laws: bool) -> None:
    """Refuse an edit of an expression if a closed form that assumes it is still in use."""
    ignores_the_cycle = id(m.cycle_time) not in reached_from([m.component(name)])
    stale = list(_ASSUMED_BY[name])
    if name == "production_time" and ignores_the_cycle:
        stale.append("lot_size")
    still_used = [other for other in stale if id(m.derived_forms[other]) in in_use]
    if name == "lot_size" and ignores_the_cycle:
        still_used = ["revenue"]  # a longer cycle would sell units that were never made
    is_assumed_by_laws = has_laws and name == "production_time"
    if still_used or is_assumed_by_laws:
        others = " and ".join(still_used) or "the laws"
        way_out = "" if name == "lot_size" or has_laws else f"replace {others} too, or "
        raise ExtensionError(
            f"m.{name} cannot be replaced alone, since it is assumed by {others}; "
            f"{way_out}{_INSTEAD[name]}"
        )
    m.extension_activity.stale.update(stale)


@contextmanager
def edits_and_laws_both_count(m: BlockData, laws: Laws, changed: set[str]) -> Iterator[None]:
    """The laws are derived in the `with` block. Refuse one that hides an edit, or is hidden."""
    for part in _FLOWS_OF_LAWS:
        if part in laws.parts:
            _refuse_hidden_law(m, part)
    edited = [m.component(name) for name in sorted(changed) if _is_expression(m, name)]
    before = _edits_that_count(m, edited)
    yield
    after = _edits_that_count(m, edited)
    for form, edit in before:
        if (form, edit) not in after:
            way_out = "use it in m.demand_law" if edit == "demand" else f"change m.{form} instead"
            raise ExtensionError(
                f"m.{form} follows from the laws, so it would ignore the change to "
                f"m.{edit}; {way_out}"
            )


def _refuse_hidden_law(m: BlockData, part: str) -> None:
    """Refuse a law whose cash flow is replaced. Warn if profit leaves that flow out."""
    flow = _FLOWS_OF_LAWS[part][0]
    results_of_law = {id(m.derived_forms[name]) for name in _FLOWS_OF_LAWS[part]}
    in_flow = reached_from([m.component(flow)])
    is_hidden = results_of_law.isdisjoint(in_flow)
    if is_hidden and _has_an_integral(m, in_flow):
        _warn_of_law_outside_integral(m, part, flow)
    elif is_hidden:
        raise ExtensionError(
            f"m.{flow} is replaced, so m.{part}_law would be ignored; keep one of them, or "
            f"build on the law's result, as in m.{flow} = m.{flow}.expr + ..."
        )
    elif results_of_law.isdisjoint(reached_from([m.profit])):
        m.extension_activity.warnings.append(
            f"m.profit does not use m.{flow}, and so not what m.{part}_law makes of it"
        )


def _has_an_integral(m: BlockData, reached: dict[int, Expr]) -> bool:
    return any(id(integral.result) in reached for integral in m.extension_activity.integrals)


def _warn_of_law_outside_integral(m: BlockData, part: str, flow: str) -> None:
    """Demand reaches an integrand through its stock and sales. Money does only if it is called."""
    activity = m.extension_activity
    if part != "demand" and f"{part}_law" not in activity.called:
        activity.warnings.append(
            f"m.{flow} is an integral that does not call m.{part}_law, and so ignores it"
        )


def _edits_that_count(m: BlockData, edited: list[Expression]) -> list[tuple[str, str]]:
    """Pairs of names: a form that laws may replace, and an edited Expression that it uses."""
    pairs = []
    for name, form in m.derived_forms.items() if edited else ():
        used = used_by(m, [form])
        pairs += [(name, part.local_name) for part in edited if id(part) in used]
    return pairs


def _is_expression(m: BlockData, name: str) -> bool:
    return getattr(m.component(name), "ctype", None) is Expression


def carry_invoice_to_the_lot(m: BlockData) -> None:
    """Let `profit_if_lot_paid` keep an edit of the invoice, with Q in the place of S."""
    # A component that is replaced by itself is not opened.
    unopened = {id(part): part for part in map(m.component, m.extension_activity.ours)}
    paid = replace_expressions(m.invoice.expr, unopened | {id(m.stock_years): m.lot_size})
    units_paid = {id(m.lot_size): paid / m.unit_cost}  # so that c·Q becomes what is paid
    m.profit_if_lot_paid = replace_expressions(m.profit_if_lot_paid.expr, unopened | units_paid)


def forget_stale(m: BlockData) -> None:
    """Make NaN of the closed forms that `check_edits` found untrue."""
    for name in m.extension_activity.stale:
        m.derived_forms[name] = math.nan


def refuse_circles(m: BlockData) -> None:
    """Refuse an Expression that holds itself, as after `m.profit = m.profit - cost`."""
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


def refuse_demand_of_price(m: BlockData, laws: Laws) -> None:
    """Where demand is given, a demand curve would be read at a price that nobody chose."""
    if id(m.price) in _reached_from_demand(m, laws):
        raise ExtensionError(
            "the extension's demand depends on the price, but price_sensitivity = 0 fixes the "
            "price; give it any value above 0 to have the price chosen"
        )


def refuse_demand_of_stockout(m: BlockData, laws: Laws) -> None:
    """Unless the lot arrives at once, the stockout time is worked out from the demand."""
    in_demand = _reached_from_demand(m, laws)
    if id(m.stockout_time) in in_demand and id(m.demand) in used_by(m, [m.stockout_time]):
        raise ExtensionError(
            "the extension's demand uses stockout_time, which follows from it; tie a Var to "
            "m.stockout_time with a Constraint"
        )


def _reached_from_demand(m: BlockData, laws: Laws) -> dict[int, Expr]:
    return reached_from([m.demand, laws.stated.get("demand_law")])


def refuse_laws_of_their_outcome(m: BlockData, laws: Laws) -> None:
    """Refuse a law that uses a quantity which is derived from it."""
    for part, law in laws.parts.items():
        source = "m.demand_law" if part == "display" else f"m.{part}_law"
        moves_stock = part not in ("holding", "price")
        values = laws.of_age.values(law)
        if moves_stock:
            _refuse_use_of_integral(m, values, source)
        _refuse_use_of_outcome(m, values, source, moves_stock)
    for point in laws.of_age.break_points:
        _refuse_use_of_integral(m, point, "a law's break point")
        if not laws.is_end_of_production(point):
            _refuse_use_of_outcome(m, point, "a break point", moves_stock=laws.shape_the_stock)
    if laws.backlog:
        stated = laws.stated["backlog_law"]
        _refuse_use_of_integral(m, stated, "m.backlog_law")
        used = used_by(m, [stated])
        if id(m.stockout_time) in used or id(m.backlog_terms["fraction"]) in used:
            raise ExtensionError(
                "m.backlog_law uses the stockout time or the stock, which follow from it; use "
                "wait, or tie a Var to that quantity with a Constraint"
            )


def _refuse_use_of_integral(m: BlockData, expr: Expr, source: str) -> None:
    if _has_an_integral(m, reached_from([expr])):
        raise ExtensionError(
            f"{source} uses m.integral, which follows from it; tie a Var to the integral with a "
            "Constraint"
        )


def _refuse_use_of_outcome(m: BlockData, expr: Expr, source: str, moves_stock: bool) -> None:
    """What moves only money may use the stock. What moves the stock may use nothing derived."""
    reached = reached_from([expr])
    for name in m.derived_forms if moves_stock else FLOWS_UNDER_LAWS:
        if id(m.derived_forms[name]) in reached:
            raise ExtensionError(
                f"{source} uses {name}, which follows from the "
                f"laws; use age and stock, or tie a Var to m.{name} with a Constraint"
            )
