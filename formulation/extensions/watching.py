"""Watches a model while an extension runs: what it reads, overwrites and declares.

Pyomo has no hooks for this. So for that time each block, Param and Var takes on a subclass of its
own class, whose methods note what is done in the `Activity` and then do it. The subclass keeps the
original class as `_unwatched`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, wraps
from typing import Any

from pyomo.core import (
    Block,
    Expression,
    NonNegativeIntegers,
    Param,
    Var,
    is_potentially_variable,
    value,
)
from pyomo.core.base.block import BlockData, IndexedBlock, ScalarBlock
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import SumExpression
from pyomo.core.expr.numeric_expr import ARG_TYPE, register_arg_type

from ..inputs.declaration import name_key
from ..inputs.errors import BadParameter, ExtensionError, InputError, shown
from ..integrals import Expr
from ..laws.integrands import stated_integral
from ..laws.reading import is_function
from ..laws.statement import advice_on_law
from ..scenario import DEFAULTS, INPUTS
from ..stock import SALES
from .activity import Activity

_OF_SHORTAGES = ("stockout_time", "shortage")
"""A model without backorders lacks these. An extension may use them all the same, as 0."""


@contextmanager
def watched(m: BlockData) -> Iterator[None]:
    """Fill in `m.extension_activity` for as long as the `with` block lasts."""
    for component in m.component_objects((Param, Var), descend_into=False):
        _watch_component(component)
    _start_watching(m)
    try:
        yield
    finally:
        _stop_watching(m)
        for component in m.component_objects((Param, Var, Block)):
            for item in _members(component):
                _stop_watching(item)


def is_being_watched(item: object) -> bool:
    """Whether a block or a component is, for now, of a class that records what is done to it."""
    return hasattr(type(item), "_unwatched")


def set_parameter(param: ParamData, name: str, level: float) -> None:
    """Set an extension's Param to a user's value, which its domain and its rule must allow."""
    try:
        _own_class(param).set_value(param, level)
    except InputError:
        raise
    except ValueError:
        domain = param.parent_component().domain
        rule = "fails the Param's validate rule" if level in domain else f"must be in {domain}"
        raise BadParameter(f"{name} = {level:g}: {rule}", name) from None


# Changing classes


def _watch_component(component: Component) -> None:
    """Watch each member of a component that is on a watched block, or was just put there."""
    if component.ctype is Block:
        for block in component.values():
            _watch_inner_block(block)
    elif component.ctype is Param and component.mutable:
        _watch_param(component)
    elif component.ctype is Var:
        _watch_variable(component)


def _watch_inner_block(block: BlockData) -> None:
    if not is_being_watched(block):
        _start_watching(block)
        for component in block.component_objects(descend_into=False):
            _watch_component(component)


def _watch_param(component: Param) -> None:
    """An extension's own Param is also noted as declared, and gets the user's value."""
    activity, name = _activity_and_name(component)
    for param in _members(component):
        if name not in activity.ours:
            _param_set_value(param, param(exception=False))
        _start_watching(param)


def _watch_variable(component: Var) -> None:
    """Its start value is also shifted, if that is asked for."""
    activity, name = _activity_and_name(component)
    factor = activity.shift.price if name == "price" else activity.shift.others
    for variable in component.values():
        if factor != 1 and variable.value and not variable.fixed:
            variable.set_value(variable.value * factor, skip_validation=True)
        _start_watching(variable)


def _start_watching(item: ComponentData) -> None:
    if not is_being_watched(item):
        item.__class__ = _watching_subclass(item.__class__)


def _stop_watching(item: ComponentData) -> None:
    if is_being_watched(item):
        object.__setattr__(item, "__class__", _own_class(item))


def _own_class(item: ComponentData) -> Any:
    """The class that an item has when it is not watched."""
    return getattr(type(item), "_unwatched", type(item))


@cache
def _watching_subclass(base: Any) -> type:
    """The subclass that watches a kind of block, Param or Var. It keeps the name, for messages."""
    methods: dict[str, object]
    if issubclass(base, BlockData):
        methods = {
            "__setattr__": _block_setattr,
            "__getattr__": _block_getattr,
            "add_component": _block_add_component,
        }
    elif issubclass(base, ParamData):
        methods = {"__call__": _param_call, "set_value": _param_set_value}
    else:
        methods = {
            "__call__": _variable_value,
            "value": property(_variable_value, base.value.fset),
            "fix": _variable_fix,
            "set_value": _variable_set_value,
        }
    # An object can change its class only to one with the same slots.
    subclass = type(base)(base.__name__, (base,), methods | {"__slots__": (), "_unwatched": base})
    if issubclass(base, VarData):
        # Pyomo gives linear terms a subclass, and Python turns `a == b` round if b has a subclass
        # of a's. That would flip the sign of a shadow price.
        register_arg_type(subclass, ARG_TYPE.OTHER)
    return subclass


def _activity_and_name(item: Component | ComponentData) -> tuple[Activity, str]:
    """The record of the watched block that holds an item, and the item's name there."""
    block = item.parent_block()
    while "extension_activity" not in vars(block):
        block = block.parent_block()
    return block.extension_activity, item.getname(True, relative_to=block)


def _members(component: Component) -> list[ComponentData]:
    """Unlike `values`, this lists a scalar Param that has no value yet."""
    return list(component.values()) if component.is_indexed() else [component]


# The methods of a watched block. A block within it has no Activity of its own.


def _block_setattr(m: BlockData, name: str, item: Any) -> None:
    """`m.name = item`."""
    activity = vars(m).get("extension_activity")
    if activity is None:
        return _own_class(m).__setattr__(m, name, item)
    is_new_component = isinstance(item, Component) and item.parent_block() is None
    if is_function(item):
        if name in activity.ours or name in INPUTS:
            raise ExtensionError(f"m.{name} cannot be a function; {advice_on_law(name)}")
        item = _noting_calls(item, name, activity)
    elif is_new_component and name in SALES and name in activity.ours:
        m.del_component(name)
        activity.ours.remove(name)
    elif not is_new_component and name in _OF_SHORTAGES:
        getattr(m, name)  # so that the change is seen, where the model has no such part
    if name in activity.ours:
        activity.assigned.add(name)
        # Pyomo would try to move a component that stands on the right, as after `+= 0`.
        is_on_a_block = hasattr(item, "parent_block") and item.parent_block() is not None
        if is_on_a_block and item is not m.component(name):
            return m.component(name).set_value(item)
    return _own_class(m).__setattr__(m, name, item)


def _block_getattr(m: BlockData, name: str) -> Any:
    """`m.name`, for a name that the model lacks. What is left out at its default is supplied."""
    if name == "integral" and "extension_activity" in vars(m):
        return partial(_integral, m)
    has_default = name in INPUTS and DEFAULTS.get(name) is not None
    can_supply = has_default or name in _OF_SHORTAGES
    if not (can_supply and "extension_activity" in vars(m)):
        return _own_class(m).__getattr__(m, name)
    component = Param(initialize=DEFAULTS[name]) if has_default else Expression(expr=0)
    m.extension_activity.ours.append(name)
    _own_class(m).add_component(m, name, component)
    return component


def _integral(m: BlockData, f: Callable[..., Expr], start: Expr = 0, end: Expr = None) -> Expr:
    """`m.integral`: the integral of f(t, stock, sales) over a range of the cycle."""
    if "derived_forms" not in vars(m):
        raise ExtensionError("a portfolio cannot take m.integral")
    activity = m.extension_activity
    if "cycle_integrals" not in activity.ours:
        activity.ours.append("cycle_integrals")
        results = Expression(NonNegativeIntegers, doc="The values of m.integral")
        _own_class(m).add_component(m, "cycle_integrals", results)
    stated = stated_integral(m, f, start, end)
    activity.integrals.append(stated)
    # To `+=` a named Expression would take its body, which is not yet the integral.
    return SumExpression([stated.result])


def _block_add_component(m: BlockData, name: str, component: Component) -> None:
    """A Block's rule runs as the Block is added, so it must be watched before that."""
    if type(component) is ScalarBlock and not component.is_constructed():
        _start_watching(component)
    elif type(component) is IndexedBlock:
        # Its members do not exist yet, and Pyomo has no public way to choose their class.
        vars(component)["_ComponentDataClass"] = _watching_subclass(BlockData)
    _own_class(m).add_component(m, name, component)
    vars(component).pop("_ComponentDataClass", None)
    _watch_component(component)


def _noting_calls(
    function: Callable[..., Expr], name: str, activity: Activity
) -> Callable[..., Expr]:
    @wraps(function)
    def noted(*arguments: object, **options: object) -> Expr:
        activity.called.add(name)
        return function(*arguments, **options)

    return noted


# The methods of a watched Param


def _param_call(param: ParamData, *arguments: object, **options: object) -> Any:
    """Every way to take a Param's value comes through here."""
    activity, name = _activity_and_name(param)
    activity.read.add(name)
    return _own_class(param).__call__(param, *arguments, **options)


def _param_set_value(param: ParamData, new: Expr, *_index: object) -> None:
    """The user's value for an extension's Param takes the place of the extension's own."""
    activity, name = _activity_and_name(param)
    if is_potentially_variable(new):
        raise ExtensionError(
            f"'{name}' is a Param, so it cannot follow a variable; make it a decision with "
            f'decide={{"{name}": (low, high)}} or --decide, and tie it with a Constraint'
        )
    level = None if new is None else value(new)
    if name in activity.ours:
        activity.written.add(name)
        given = None
    else:
        activity.declared[name] = level
        given = activity.given.get(name_key(name))
    if isinstance(given, str) and not isinstance(level, str):
        raise ExtensionError(f"'{param.name}' is given {shown(given)}, which is not a number")
    if given is not None:
        set_parameter(param, name, given)
    elif level is not None:
        _own_class(param).set_value(param, level)


# The methods of a watched Var


def _variable_value(variable: VarData, exception: bool = True) -> float | None:
    activity, name = _activity_and_name(variable)
    activity.starts_read.add(name)
    return _own_class(variable).value.fget(variable)


def _variable_fix(variable: VarData, *level: float, **options: object) -> None:
    """To fix a variable without a value is to use its start value."""
    if not level and "value" not in options:
        activity, name = _activity_and_name(variable)
        activity.starts_read.add(name)
    _own_class(variable).fix(variable, *level, **options)


def _variable_set_value(variable: VarData, *level: float, **options: object) -> None:
    activity, name = _activity_and_name(variable)
    activity.starts_written.add(name)
    _own_class(variable).set_value(variable, *level, **options)
