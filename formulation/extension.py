"""Applying a user's functions to a model, and reading back what they added."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.expr import SumExpression, replace_expressions

from .ageing import REPLACED, Law, law_of
from .contribution import contents_of, record_contribution
from .decisions import far_price
from .errors import ExtensionError, InputError, shown
from .inputs import name_key
from .integrals import Expr
from .scenario import Scenario
from .slips import (
    advice_for,
    note_fixed_at_start,
    refuse_assignments,
    refuse_attributes,
    refuse_returned,
)
from .typed_numbers import read_number
from .watching import Activity, Shift, watched

Extension = Callable[[Any], object]
Extensions = Extension | Iterable[Extension] | None
Advice = Callable[[BaseException | None], str]


def as_functions(extend: Extensions) -> tuple[Extension, ...]:
    """None, one function or several, as a tuple."""
    if extend is None:
        return ()
    several = isinstance(extend, Iterable) and not isinstance(extend, str)
    functions: tuple[Any, ...] = tuple(extend) if several else (extend,)  # type: ignore[arg-type]
    for function in functions:
        if not callable(function):
            raise ExtensionError(f"extend = {shown(function)}: must be a function of the model")
    return functions


def read_parameters(parameters: Mapping[str, Any]) -> dict[str, float]:
    """Values for an extension's Params as numbers, by `name_key`. None is the extension's own."""
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters = {shown(parameters)}: must map each name to a number")
    numbers = {}
    for name, given in parameters.items():
        try:
            if given is not None:
                numbers[name_key(str(name))] = read_number(given, "any")
        except ValueError as error:
            raise InputError(f"{name} = {shown(given)}: {error}") from None
    return numbers


def check_parameter_names(parameters: Iterable[str], declared: Iterable[str]) -> None:
    """Each name must be that of a Param which an extension declares."""
    known = {name_key(name): name for name in declared}
    for name in parameters:
        if name_key(str(name)) not in known:
            near = difflib.get_close_matches(str(name), known.values(), 1)
            hint = f"did you mean {near[0]}?" if near else "declare it with mutable=True"
            raise InputError(f"{shown(name)} is not a mutable Param of an extension; {hint}")


def apply_extensions(
    m: BlockData,
    scenario: Scenario,
    functions: tuple[Extension, ...],
    parameters: Mapping[str, Any],
    age: Callable[[Law], None],
    shift: Shift,
) -> None:
    """Call each function on the model, refuse its slips, and fit the model to its changes."""
    if not functions:
        return check_parameter_names(parameters, ())
    ours = dict(m.component_map())
    was = {name: part.expr for name, part in ours.items() if part.ctype in (Expression, Objective)}
    m.extension_activity, ceiling = (
        Activity(list(ours), read_parameters(parameters), shift),
        m.price.upper,
    )
    attributes = {*vars(m), "decay_law"}
    before = contents_of(m)
    with watched(m):
        for function in functions:
            call_extension(function, m)
        record_contribution(m, before)
        if hasattr(m, "decay_law"):
            if hasattr(m.decay_law, "is_expression_type") or not callable(m.decay_law):
                raise ExtensionError("m.decay_law must be a function from age to the rate of decay")
            if "deterioration_shape" in ours or any(ours[n].expr is not was[n] for n in REPLACED):
                raise ExtensionError(
                    f"m.decay_law sets {', '.join(REPLACED)}; it cannot be combined with "
                    "deterioration_shape, or with changes to these"
                )
            theirs, said = set(m.component_map()), m.extension_activity.contribution
            call_extension(lambda m: said.append(("decay_law", m.decay_law(m.cycle_time))), m)
            call_extension(lambda m: age(law_of(m.decay_law)), m)
            m.extension_activity.ours += [name for name in m.component_map() if name not in theirs]
    for name, component in ours.items():
        if name in m.extension_activity.ours and m.component(name) is not component:
            raise ExtensionError(f"the extension replaces the model's '{name}'; use another name")
    refuse_attributes(m, attributes)
    refuse_assignments(m, scenario)
    note_fixed_at_start(m)
    _refuse_circles(m)
    goal = ours.get("objective")
    if goal is not None and not (
        goal.active and goal.expr is was["objective"] and goal.sense == maximize
    ):
        raise ExtensionError("the extension changes the objective; change m.profit instead")
    if scenario.procurement == "paper" and m.invoice.expr is not was["invoice"]:
        _pay_for_the_lot(m)
    if m.demand.expr is not was["demand"] or m.price.upper is None:
        m.demand_not_negative = Constraint(expr=m.demand >= 0, doc="D ≥ 0")
        if m.price.upper is ceiling or m.price.upper is None:
            doc = "The highest price searched; `solve` lowers it to where demand vanishes"
            m.price_ceiling = Param(initialize=far_price(scenario), mutable=True, doc=doc)
            m.price.setub(m.price_ceiling)


def call_extension(function: Extension, m: BlockData, advise: Advice = advice_for) -> None:
    """Call a function of the user's. An error that is a known slip says what to write instead."""
    try:
        refuse_returned(function(m), m)
    except Exception as error:
        if advice := advise(error) or advise(error.__cause__):
            said = str(error) if isinstance(error, InputError) else str(error).partition("\n")[0]
            raise ExtensionError(f"{advice}: {said}") from error
        raise


def _pay_for_the_lot(m: BlockData) -> None:
    """Keep a change to the invoice when c·Q takes the place of c·S in it."""
    kept = {id(part): part for part in map(m.component, m.extension_activity.ours)}
    paid = replace_expressions(m.invoice.expr, kept | {id(m.stock_years): m.lot_size})
    shift = m.profit_if_lot_paid.expr.arg(1)  # (A − c·Q)·terms/T
    gap = shift.arg(0).arg(0)
    m.profit_if_lot_paid = m.profit + replace_expressions(shift, kept | {id(gap): m.invoice - paid})


def added_expressions(m: BlockData) -> dict[str, Expr]:
    """The named Expressions that extensions added."""
    ours = (
        set(m.extension_activity.ours)
        if hasattr(m, "extension_activity")
        else set(m.component_map())
    )
    return {
        part.getname(True, relative_to=m): part
        for part in m.component_data_objects(Expression, active=True)
        if part.expr is not None and (part.parent_block() is not m or part.local_name not in ours)
    }


def added_cash_flows(m: BlockData) -> dict[str, Expr]:
    """What extensions added to annual profit, signed, by the name of the Expression added."""
    total = m.profit.expr
    terms = list(total.args) if isinstance(total, SumExpression) else [total]
    if not any(term is m.base_profit for term in terms):
        return {"other": m.profit - m.base_profit}
    terms.pop(next(i for i, term in enumerate(terms) if term is m.base_profit))
    names = {id(part): name for name, part in added_expressions(m).items()}
    flows: dict[str, Expr] = {}
    for term in terms:
        theirs = {names[id(part)] for part in _named_parts(term) if id(part) in names}
        name = theirs.pop() if len(theirs) == 1 else "other"
        flows[name] = flows.get(name, 0) + term
    return flows


def _refuse_circles(m: BlockData) -> None:
    """Pyomo lets an Expression hold itself, as after `m.profit = m.profit - cost`."""
    parts = m.component_data_objects(Expression)
    uses = {part.name: [inner.name for inner in _named_parts(part.expr)] for part in parts}
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as error:
        circle = [name.rpartition(".")[2] for name in error.args[1]]
        name = next((name for name in circle if name in m.extension_activity.assigned), circle[0])
        raise ExtensionError(
            f"'{name}' is defined by itself; change it in place, as in m.{name} -= cost, and use "
            f"m.{name}.expr for its value so far"
        ) from None


def _named_parts(expr: Expr) -> list[Expr]:
    """The named Expressions that an expression uses directly."""
    seen, waiting, named = set(), [expr], []
    while waiting:
        node = waiting.pop()
        if id(node) not in seen and getattr(node, "is_expression_type", bool)():
            seen.add(id(node))
            if node.is_named_expression_type():
                named.append(node)
            else:
                waiting += node.args
    return named
