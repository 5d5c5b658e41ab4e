"""Watches a model while an extension runs: what it reads, overwrites and declares.

Pyomo has no hooks for this, so the block and its components take on a subclass for that time.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, wraps
from typing import Any

from pyomo.core import Block, Expression, Param, Var, is_potentially_variable, value
from pyomo.core.base.block import BlockData, IndexedBlock, ScalarBlock
from pyomo.core.base.component import Component
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numeric_expr import ARG_TYPE, register_arg_type

from ..inputs.declaration import name_key
from ..inputs.errors import BadParameter, ExtensionError, InputError, shown
from ..laws.statement import advice_on_law, is_function
from ..scenario import DEFAULTS, INPUTS
from ..stock import SALES

Shift = tuple[float, float]
UNSHIFTED = 1.0, 1.0


@dataclass
class Activity:
    """What extensions did to a model, by component name. It stays on the model."""

    ours: list[str]
    """The components that were there before."""
    given: Mapping[str, float]
    """The user's values for the extensions' Params, by `name_key`."""
    shift: Shift = UNSHIFTED
    """Multiplies start values, the price's and the others', to see what depends on them."""
    declared: dict[str, Any] = field(default_factory=dict)
    """The extensions' mutable Params, with the values that the extensions gave them."""
    read: set[str] = field(default_factory=set)
    """Params whose value was taken as a number."""
    written: set[str] = field(default_factory=set)
    assigned: set[str] = field(default_factory=set)
    """Components on the left of `m.name = ...`."""
    peeked: set[str] = field(default_factory=set)
    """Variables whose start value was taken as a number."""
    started: set[str] = field(default_factory=set)
    """Variables that were given a value."""
    follows_start: bool = False
    """Whether a decision is fixed at its start value."""
    contribution: list[tuple[str, Any]] = field(default_factory=list)
    """Each expression and number that the extensions put on the model, with its place."""
    as_built: dict[int, tuple[Any, str]] = field(default_factory=dict)
    """By id, each expression that was there before, with its place."""
    stale: set[str] = field(default_factory=set)
    """The closed forms that the extensions' changes have made untrue."""
    called: set[str] = field(default_factory=set)
    """The functions that were put on the model and then used."""
    warnings: list[str] = field(default_factory=list)

    @property
    def depends_on_every_input(self) -> bool:
        """Whether the model holds only for the very scenario that it was built from."""
        return bool(self.written or self.peeked or self.follows_start)


@contextmanager
def watched(m: BlockData) -> Iterator[None]:
    """Fill in `m.extension_activity` for as long as the `with` block lasts."""
    for component in m.component_objects((Param, Var), descend_into=False):
        _watch(component)
    _enlist(m)
    try:
        yield
    finally:
        components = m.component_objects((Param, Var, Block))
        for item in (m, *(part for component in components for part in _parts(component))):
            if is_being_watched(item):
                object.__setattr__(item, "__class__", item._unwatched)


def is_being_watched(item: object) -> bool:
    """Whether a block or a component is, for now, of a class that records what is done to it."""
    return hasattr(type(item), "_unwatched")


def _place(item: Any) -> tuple[Activity, str]:
    """The record of the watched block that holds an item, and the item's name there."""
    block = item.parent_block()
    while "extension_activity" not in vars(block):
        block = block.parent_block()
    return block.extension_activity, item.getname(True, relative_to=block)


def _watch(component: Any) -> None:
    activity, name = _place(component)
    if component.ctype is Block:
        for block in component.values():
            if not is_being_watched(block):
                _enlist(block)
                for inner in block.component_objects(descend_into=False):
                    _watch(inner)
    elif component.ctype is Param and component.mutable:
        for param in _parts(component):
            if name not in activity.ours:
                _set_param(param, param(exception=False))
            _enlist(param)
    elif component.ctype is Var:
        for variable in component.values():
            factor = activity.shift[name != "price"]
            if factor != 1 and variable.value and not variable.fixed:
                variable.set_value(variable.value * factor, skip_validation=True)
            _enlist(variable)


def _parts(component: Any) -> list[Any]:
    """A scalar Param with no value yet would list none."""
    return list(component.values()) if component.is_indexed() else [component]


def _counted(function: Any, name: str, activity: Activity) -> Any:
    @wraps(function)
    def counted(*arguments: Any, **options: Any) -> Any:
        activity.called.add(name)
        return function(*arguments, **options)

    return counted


def _is_new_component(item: Any) -> bool:
    return isinstance(item, Component) and item.parent_block() is None


def _enlist(item: Any) -> None:
    if not is_being_watched(item):
        item.__class__ = _watching(item.__class__)


@cache
def _watching(base: Any) -> Any:
    def note(item: Any, kind: str) -> None:
        activity, name = _place(item)
        getattr(activity, kind).add(name)

    def read(param: Any, *arguments: Any, **options: Any) -> Any:
        note(param, "read")
        return base.__call__(param, *arguments, **options)

    def peek(variable: Any) -> Any:
        note(variable, "peeked")
        return base.value.fget(variable)

    def fix(variable: Any, *level: Any, **options: Any) -> None:
        if not level and "value" not in options:
            note(variable, "peeked")
        base.fix(variable, *level, **options)

    def start(variable: Any, *level: Any, **options: Any) -> None:
        note(variable, "started")
        base.set_value(variable, *level, **options)

    def assign(m: Any, name: str, item: Any) -> None:
        ours = m.extension_activity.ours if "extension_activity" in vars(m) else []
        if name in SALES and name in ours and _is_new_component(item):
            m.del_component(name)
            ours.remove(name)
        if ours and is_function(item):
            if name in ours or name in INPUTS:
                raise ExtensionError(f"m.{name} cannot be a function; {advice_on_law(name)}")
            item = _counted(item, name, m.extension_activity)
        elif ours and name in ("stockout_time", "shortage") and not _is_new_component(item):
            getattr(m, name)  # so that the change is seen, where the model has no such part
        if name in ours:
            m.extension_activity.assigned.add(name)
            # Pyomo would try to move a component that stands on the right, as after `+= 0`.
            if item is not m.component(name) and getattr(item, "parent_block", lambda: None)():
                return m.component(name).set_value(item)
        base.__setattr__(m, name, item)

    def add_component(m: Any, name: str, component: Any) -> None:
        if type(component) is ScalarBlock and not component.is_constructed():
            _enlist(component)  # its rule runs as it is added
        elif type(component) is IndexedBlock:
            vars(component)["_ComponentDataClass"] = _watching(BlockData)
        base.add_component(m, name, component)
        vars(component).pop("_ComponentDataClass", None)
        _watch(component)

    def supply(m: Any, name: str) -> Any:
        """What the model leaves out at the paper's defaults can still be read."""
        if "extension_activity" not in vars(m):
            return base.__getattr__(m, name)
        if name in ("stockout_time", "shortage"):
            component = Expression(expr=0)
        elif name in INPUTS and DEFAULTS.get(name) is not None:
            component = Param(initialize=DEFAULTS[name])
        else:
            return base.__getattr__(m, name)
        m.extension_activity.ours.append(name)
        base.add_component(m, name, component)
        return component

    methods: dict[str, Any]
    if issubclass(base, BlockData):
        methods = {"__setattr__": assign, "__getattr__": supply, "add_component": add_component}
    elif issubclass(base, ParamData):
        methods = {"__call__": read, "set_value": _set_param}
    else:
        methods = {"value": property(peek, base.value.fset), "fix": fix, "set_value": start}
        methods["__call__"] = lambda variable, exception=True: peek(variable)
    watching = type(base)(base.__name__, (base,), methods | {"__slots__": (), "_unwatched": base})
    if "fix" in methods:
        # Pyomo gives linear terms a subclass, and Python turns `a == b` round if b has a subclass
        # of a's. That would flip the sign of a shadow price.
        register_arg_type(watching, ARG_TYPE.OTHER)
    return watching


def _set_param(param: Any, new: Any, *_index: Any) -> None:
    activity, name = _place(param)
    if is_potentially_variable(new):
        raise ExtensionError(
            f"'{name}' is a Param, so it cannot follow a variable; make it a decision with "
            f'decide={{"{name}": (low, high)}} or --decide, and tie it with a Constraint'
        )
    new = None if new is None else value(new)
    if name in activity.ours:
        activity.written.add(name)
    else:
        activity.declared[name] = new
        new = activity.given.get(name_key(name), new)
        if isinstance(new, str) and not isinstance(activity.declared[name], str):
            raise ExtensionError(f"'{param.name}' is given {shown(new)}, which is not a number")
    if new is not None and name_key(name) in activity.given and name not in activity.ours:
        give(param, name, new)
    elif new is not None:
        getattr(param, "_unwatched", type(param)).set_value(param, new)


def give(param: Any, name: str, level: float) -> None:
    """Set an extension's Param to a user's value, which its domain and its rule must allow."""
    try:
        getattr(param, "_unwatched", type(param)).set_value(param, level)
    except InputError:
        raise
    except ValueError:
        domain = param.parent_component().domain
        rule = "fails the Param's validate rule" if level in domain else f"must be in {domain}"
        raise BadParameter(f"{name} = {level:g}: {rule}", name) from None
