"""Applying a user's functions to a model: call them, refuse their mistakes, and mend the rest."""

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.core import Constraint, Param, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component

from ..decisions import far_price
from ..given_demand import has_given_demand
from ..inputs.declaration import name_key
from ..inputs.errors import ExtensionError, InputError, shown
from ..inputs.typed_numbers import read_number
from ..laws.statement import LAWS, Laws
from ..scenario import Scenario
from .activity import Activity, StartShift
from .contribution import Contents, contents_of, record_contribution
from .edits import (
    carry_invoice_to_the_lot,
    check_edits,
    edits_and_laws_both_count,
    forget_stale,
    refuse_circles,
    refuse_demand_of_price,
    refuse_demand_of_stockout,
    refuse_laws_of_their_outcome,
)
from .infinities import refuse_infinities
from .mistakes import (
    advice_for,
    note_fixed_at_start,
    refuse_assignments,
    refuse_attributes,
    refuse_returned,
)
from .watching import watched

Extension = Callable[[BlockData], object]
Extensions = Extension | Iterable[Extension] | None
Advice = Callable[[BaseException | None], str]
"""From an error to what to write instead, or "" if it is no known mistake."""
_ADDED_BY_LAWS = {
    "stop_age",
    "credit_age",
    "sell_out_age",
    "integration_error",
    "peak_terms",
    "peak_defined",
}
_ADDED_BY_A_BACKLOG_LAW = {
    "longest_wait",
    "wait_correction",
    "mean_backlog_fraction",
    "backlog_defined",
    "integration_error",
}


def as_functions(extend: Extensions) -> tuple[Extension, ...]:
    """None, one function or several, as a tuple."""
    if extend is None:
        return ()
    is_several = isinstance(extend, Iterable) and not isinstance(extend, str)
    functions: tuple[Any, ...] = tuple(extend) if is_several else (extend,)  # type: ignore[arg-type]
    for function in functions:
        if not callable(function):
            raise ExtensionError(f"extend = {shown(function)}: must be a function of the model")
    return functions


def read_parameters(parameters: Mapping[str, object]) -> dict[str, float]:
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
            near = difflib.get_close_matches(str(name), known.values(), n=1)
            hint = f"did you mean {near[0]}?" if near else "declare it with mutable=True"
            raise InputError(f"{shown(name)} is not a mutable Param of an extension; {hint}")


@contextmanager
def extended(
    m: BlockData,
    scenario: Scenario,
    functions: tuple[Extension, ...],
    parameters: Mapping[str, object],
    shift: StartShift,
) -> Iterator[Laws]:
    """Call each function on the model and refuse its mistakes. Yields the laws that they state.

    What the `with` block then adds to the model counts as ours.
    """
    is_weibull = hasattr(m, "deterioration_shape")
    if not functions:
        check_parameter_names(parameters, ())
        yield Laws(m, is_weibull)
        return
    ours = dict(m.component_map())
    contents = contents_of(m)
    activity = m.extension_activity = Activity(list(ours), read_parameters(parameters), shift)
    attributes = {*vars(m), *LAWS}

    laws = _call_all(m, functions, is_weibull)
    record_contribution(m, contents)
    activity.contribution += laws.stated.items()
    changed = _changed_places(m, ours, contents)
    edited = changed & set(activity.ours)

    _refuse_mistakes(m, scenario, ours, attributes)
    _refuse_clashes_with_laws(m, laws, ours)
    check_edits(m, edited, has_laws=laws.follow_the_stock)
    if scenario.production_rate == math.inf:
        refuse_infinities(m)
    if has_given_demand(m):
        refuse_demand_of_price(m, laws)
    if "backlog_share" in ours:
        refuse_demand_of_stockout(m, laws)

    names_before_laws = set(m.component_map())
    with edits_and_laws_both_count(m, laws, edited):
        yield laws
    activity.ours += [name for name in m.component_map() if name not in names_before_laws]

    forget_stale(m)
    if scenario.procurement == "paper" and "invoice" in changed:
        carry_invoice_to_the_lot(m)
    has_other_sales = "demand" in changed or laws.shape_the_sales
    if has_other_sales or (m.price.upper is None and not has_given_demand(m)):
        _reopen_prices(m, scenario, has_own_ceiling="price.ub" in changed)


def call_extension(function: Extension, m: BlockData, advise: Advice = advice_for) -> None:
    """Call a function of the user's. An error from a known mistake says what to write instead."""
    try:
        refuse_returned(function(m), m)
    except Exception as error:
        if advice := advise(error) or advise(error.__cause__):
            first_line = str(error).partition("\n")[0]
            said = str(error) if isinstance(error, InputError) else first_line
            raise ExtensionError(f"{advice}: {said}") from error
        raise


def _call_all(m: BlockData, functions: tuple[Extension, ...], is_weibull: bool) -> Laws:
    """Call each function, and then the laws that they state, which are the user's code too."""
    activity = m.extension_activity
    found: list[Laws] = []
    with watched(m):
        for function in functions:
            call_extension(function, m)
        uncalled_laws = LAWS.keys() - activity.called
        call_extension(lambda m: found.append(Laws(m, is_weibull, activity.integrals)), m)
    activity.called -= uncalled_laws  # to read a law is not to use it
    return found[0]


def _changed_places(m: BlockData, ours: Mapping[str, Component], before: Contents) -> set[str]:
    """The places of ours that the extensions changed."""
    activity = m.extension_activity
    changed = {place for place, _ in activity.contribution if place in before}
    # An expression that was supplied on demand, such as `shortage`, starts as 0.
    supplied = activity.assigned - ours.keys()
    return changed | {name for name in supplied if str(contents_of(m).get(name)) != "0"}


def _refuse_mistakes(
    m: BlockData, scenario: Scenario, ours: Mapping[str, Component], attributes: set[str]
) -> None:
    for name, component in ours.items():
        if name in m.extension_activity.ours and m.component(name) is not component:
            raise ExtensionError(f"the extension replaces the model's '{name}'; use another name")
    refuse_attributes(m, attributes)
    refuse_assignments(m, scenario)
    note_fixed_at_start(m)
    if "objective" in ours:
        goal = ours["objective"]
        maximises_profit = goal.active and goal.expr is m.profit and goal.sense == maximize
        if not maximises_profit:
            raise ExtensionError("the extension changes the objective; change m.profit instead")
    refuse_circles(m)


def _refuse_clashes_with_laws(m: BlockData, laws: Laws, ours: Mapping[str, Component]) -> None:
    if laws.is_weibull and "decay" in laws.parts:
        raise ExtensionError("m.decay_law cannot be combined with deterioration_shape; keep one")
    if laws.backlog and "backlog_share" not in ours:
        raise ExtensionError("m.backlog_law applies only to shortages; give a backorder_cost too")
    refuse_laws_of_their_outcome(m, laws)
    needed = _ADDED_BY_LAWS if laws.follow_the_stock else set()
    if laws.backlog:
        needed = needed | _ADDED_BY_A_BACKLOG_LAW
    if taken := (needed - ours.keys()) & set(m.component_map()):
        raise ExtensionError(f"the laws need the name '{min(taken)}'; use another")


def _reopen_prices(m: BlockData, scenario: Scenario, has_own_ceiling: bool) -> None:
    """Our bound on the price assumes the paper's demand, which is also never negative."""
    m.demand_not_negative = Constraint(expr=m.demand >= 0, doc="D ≥ 0")
    needs_ceiling = m.price.upper is None or not has_own_ceiling
    if needs_ceiling and not has_given_demand(m):
        doc = "The highest price searched; `solve` lowers it to where demand vanishes"
        m.price_ceiling = Param(initialize=far_price(scenario), mutable=True, doc=doc)
        m.price.setub(m.price_ceiling)
