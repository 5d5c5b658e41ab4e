"""Mistakes in an extension that Python and Pyomo accept, and that would go unnoticed."""

import difflib
import math
from collections.abc import Callable, Collection

from pyomo.common.errors import PyomoException
from pyomo.core import Constraint, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.expr import RelationalExpression

from ..inputs.errors import ExtensionError, InputError
from ..integrals import Expr
from ..laws.reading import is_function
from ..laws.statement import advice_on_law, law_meant_by
from ..scenario import Scenario, find_field
from .activity import Activity, StartShift

_NO_NUMBER = "use pyo.exp, pyo.log and pyo.sqrt, not NumPy's or math's, on parts of the model"
_NO_TRUTH = "for if, min or max on parts of the model, write pyo.Expr_if(condition, then, else)"
_LONGEST_SYMBOL = 5
"""Letters. A name as short as `r` or `alpha` may be the user's own, and not meant as an input."""
_MISSPELLING = 0.88
"""The likeness, by difflib's measure, of a name of ours with about one letter wrong."""
_OTHER_STARTS = (
    StartShift(price=0.1),
    StartShift(price=10),
    StartShift(others=0.01),
    StartShift(others=100),
)


def advice_for(error: BaseException | None) -> str:
    """What to write instead, if Pyomo or NumPy raised this for want of a number."""
    message = str(error)
    if isinstance(error, TypeError) and ("ufunc" in message or "Implicit conv" in message):
        return _NO_NUMBER
    if isinstance(error, ValueError) and "Param value" in message:
        return "give each Param a value, with initialize="
    if isinstance(error, PyomoException) and "to bool" in message:
        return _NO_TRUTH
    return ""


def refuse_returned(result: object, m: BlockData) -> None:
    """Refuse a result of an extension that was meant for the model. Only what is on it counts."""
    is_another_model = isinstance(result, BlockData) and result.model() is not m.model()
    if is_another_model or _is_loose(result):
        kind = getattr(result, "ctype", type(result)).__name__
        raise ExtensionError(
            f"the extension returns its {kind} and does not add it to the model; "
            "write m.name = pyo.Constraint(expr=...), and return nothing"
        )
    if hasattr(result, "is_expression_type") and not hasattr(result, "parent_block"):
        raise ExtensionError("the extension returns an expression; write m.profit += ... instead")


def refuse_attributes(m: BlockData, before: Collection[str]) -> None:
    """Refuse a new attribute that was meant to count. Solvers see only a block's components."""
    activity = m.extension_activity
    for name, item in vars(m).items():
        is_component = isinstance(item, Component) and item.parent_block() is m
        is_in_use = is_component or name in activity.called
        if not is_in_use and name not in before:
            _refuse_attribute(name, item, activity)


def _refuse_attribute(name: str, item: object, activity: Activity) -> None:
    if is_function(item) or name.lower().endswith("_law"):
        if law_meant_by(name) or "law" in name.lower():
            raise ExtensionError(f"m.{name} would be ignored; {advice_on_law(name)}")
        activity.warnings.append(f"nothing calls m.{name}; {advice_on_law(name)}")
    if _is_loose(item):
        raise ExtensionError(
            f"'{name}' is not a component, so it would be ignored; write "
            f"m.{name} = pyo.Constraint(expr=...), or a ConstraintList for several"
        )
    field = find_field(name)
    if field and len(name) > _LONGEST_SYMBOL:
        raise ExtensionError(f"m.{name} = ... would be ignored; set {field} in the scenario")
    if meant := difflib.get_close_matches(name, activity.ours, n=1, cutoff=_MISSPELLING):
        raise ExtensionError(f"m.{name} = ... would be ignored; did you mean m.{meant[0]}?")


def refuse_absent_input(m: BlockData, name: str, item: object) -> None:
    """Refuse a value for a limit or a wider input that the model was built without."""
    if m.component(name) is None and not isinstance(item, Component):
        raise InputError(
            f"m.{name} = ... would be ignored, since the model was built without it; build it "
            f"from scenario.replace({name}=...)"
        )


def refuse_assignments(m: BlockData, scenario: Scenario) -> None:
    """Refuse `m.price = 30`, which sets only a start, and any invalid value for an input."""
    activity = m.extension_activity
    for name in sorted(activity.assigned):
        item = m.component(name)
        if item.ctype is Var and not item.fixed:
            raise ExtensionError(
                f"m.{name} = {item.value} sets only where the search starts; write "
                f"m.{name}.fix({item.value}) to fix it, or m.{name}.set_value(...) for a start"
            )
    if written := sorted(activity.written & set(Scenario.model_fields)):
        try:
            scenario.replace(**{name: m.component(name).value for name in written})
        except InputError as error:
            raise ExtensionError(f"the extension sets {', '.join(written)}: {error}") from None


def note_fixed_at_start(m: BlockData) -> None:
    """Warn of `m.price.fixed = True`, which holds the price at a value that nobody chose."""
    activity = m.extension_activity
    for name in ("price", "cycle_time"):
        variable = m.component(name)
        if variable.fixed and name not in activity.starts_written:
            activity.follows_start = True
            activity.warnings.append(
                f"the extension fixes {name} at {variable.value:g}, which is only where the search "
                f"starts; write m.{name}.fix(...) with the value that you mean"
            )


def refuse_frozen(m: BlockData, build: Callable[[StartShift], BlockData]) -> None:
    """Refuse a model that has a variable's start value built into it, as by `pyo.value(m.price)`.

    To read a start value may be harmless. So the model is built again from other starts, and
    each copy is compared with it at one point.
    """
    if not m.extension_activity.starts_read:
        return
    unset = [variable for variable in m.component_data_objects(Var) if variable.value is None]
    for variable in unset:
        variable.set_value(1, skip_validation=True)
    here = _figures(m, at=m)
    for shift in _OTHER_STARTS:
        try:
            there = _figures(build(shift), at=m)
        except Exception:  # whatever the extension raises, it does so only for another start
            there = {}
        changed = [name for name in here | there if here.get(name) != there.get(name)]
        if changed:
            raise ExtensionError(
                f"'{changed[0]}' is frozen at a variable's start value; use the variable itself "
                f"in place of pyo.value(...) or .value, and pyo.Expr_if in place of if"
            )
    for variable in unset:
        variable.set_value(None)


def _figures(m: BlockData, at: BlockData) -> dict[str, str]:
    """Each variable's range, each constraint's sides and profit, at another model's point."""
    figures = {}
    for variable in m.component_data_objects(Var):
        fixed_at = variable.value if variable.fixed else None
        figures[variable.name] = _rounded(*variable.bounds, fixed_at)
        variable.set_value(at.find_component(variable.name).value, skip_validation=True)
    for constraint in m.component_data_objects(Constraint, active=True):
        figures[constraint.name] = _rounded(*constraint.expr.args)
    return figures | {"profit": _rounded(m.profit)}


def _rounded(*parts: Expr) -> str:
    """The values as text, in which rounding errors vanish and NaN equals NaN."""
    try:
        return " ".join(f"{math.nan if part is None else value(part):.9g}" for part in parts)
    except (ArithmeticError, TypeError, ValueError):
        return ""


def _is_loose(item: object) -> bool:
    """Whether this is, or holds, an inequality or a component that belongs to no model."""
    if isinstance(item, dict):
        return any(map(_is_loose, item.values()))
    if isinstance(item, list | tuple):
        return any(map(_is_loose, item))
    if isinstance(item, Component) and not isinstance(item, BlockData):
        return item.parent_block() is None
    return isinstance(item, RelationalExpression)
