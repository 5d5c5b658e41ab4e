"""Applying a user's functions to a model, and reading back what they added."""

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.core import Constraint, Expression, Param, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.expr import SumExpression, replace_expressions

from ..decisions import far_price
from ..inputs.declaration import name_key
from ..inputs.errors import ExtensionError, InputError, shown
from ..inputs.typed_numbers import read_number
from ..integrals import Expr
from ..laws.statement import LAWS, Laws
from ..scenario import Scenario
from .contribution import contents_of, record_contribution
from .edits import (
    check_edits,
    edits_and_laws_both_count,
    forget_stale,
    named_parts,
    refuse_circles,
    refuse_laws_of_their_outcome,
)
from .infinities import refuse_infinities
from .slips import (
    advice_for,
    note_fixed_at_start,
    refuse_assignments,
    refuse_attributes,
    refuse_returned,
)
from .watching import Activity, Shift, watched

Extension = Callable[[Any], object]
Extensions = Extension | Iterable[Extension] | None
Advice = Callable[[BaseException | None], str]
_ADDED_BY_LAWS = (
    *("stop_age", "credit_age", "sell_out_age", "integration_error"),
    *("peak_terms", "peak_defined"),
)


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


@contextmanager
def extended(
    m: BlockData,
    scenario: Scenario,
    functions: tuple[Extension, ...],
    parameters: Mapping[str, Any],
    shift: Shift,
) -> Iterator[Laws]:
    """Call each function on the model and refuse its slips. Yields the laws that they state.

    What the `with` block then adds to the model counts as ours.
    """
    if not functions:
        check_parameter_names(parameters, ())
        yield Laws(m)
        return
    ours, before, attributes = dict(m.component_map()), contents_of(m), {*vars(m), *LAWS}
    activity = m.extension_activity = Activity(list(ours), read_parameters(parameters), shift)
    found: list[Laws] = []
    with watched(m):
        for function in (*functions, lambda m: found.append(Laws(m))):
            call_extension(function, m)
    (laws,) = found
    record_contribution(m, before)
    activity.contribution += laws.stated.items()
    # An expression that was supplied on demand, such as `shortage`, starts as 0.
    supplied = {
        name for name in activity.assigned - ours.keys() if str(contents_of(m).get(name)) != "0"
    }
    changed = supplied | {place for place, _ in activity.contribution if place in before}
    _refuse_slips(m, scenario, ours, {*attributes, "extension_activity"})
    refuse_circles(m)
    is_weibull = "deterioration_shape" in ours
    if is_weibull and "decay" in laws.parts:
        raise ExtensionError("m.decay_law cannot be combined with deterioration_shape; keep one")
    refuse_laws_of_their_outcome(m, laws, is_weibull)
    for name in (set(_ADDED_BY_LAWS) - set(ours)) & set(m.component_map()) if laws.parts else ():
        raise ExtensionError(f"the laws need the name '{name}'; use another")
    check_edits(m, changed & set(activity.ours), is_weibull or bool(laws.parts))
    theirs = set(m.component_map())
    if scenario.production_rate == math.inf:
        refuse_infinities(m)
    with edits_and_laws_both_count(m, laws, changed & set(activity.ours)):
        yield laws
    activity.ours += [name for name in m.component_map() if name not in theirs]
    forget_stale(m)
    if scenario.procurement == "paper" and "invoice" in changed:
        _pay_for_the_lot(m)
    if "demand" in changed or m.price.upper is None or {"demand", "price"} & laws.parts.keys():
        m.demand_not_negative = Constraint(expr=m.demand >= 0, doc="D ≥ 0")
        if "price.ub" not in changed or m.price.upper is None:
            doc = "The highest price searched; `solve` lowers it to where demand vanishes"
            m.price_ceiling = Param(initialize=far_price(scenario), mutable=True, doc=doc)
            m.price.setub(m.price_ceiling)


def _refuse_slips(
    m: BlockData, scenario: Scenario, ours: dict[str, Any], attributes: set[str]
) -> None:
    for name, component in ours.items():
        if name in m.extension_activity.ours and m.component(name) is not component:
            raise ExtensionError(f"the extension replaces the model's '{name}'; use another name")
    refuse_attributes(m, attributes)
    refuse_assignments(m, scenario)
    note_fixed_at_start(m)
    goal = ours.get("objective")
    if goal is not None and not (goal.active and goal.expr is m.profit and goal.sense == maximize):
        raise ExtensionError("the extension changes the objective; change m.profit instead")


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
        if part.expr is not None
        and (part.parent_block() is not m or part.parent_component().local_name not in ours)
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
        theirs = {names[id(part)] for part in named_parts(term) if id(part) in names}
        name = theirs.pop() if len(theirs) == 1 else "other"
        flows[name] = flows.get(name, 0) + term
    return flows
