"""Slips in an extension that Python and Pyomo accept, and that would go unnoticed."""

import difflib
import math
from collections.abc import Callable, Collection
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import Constraint, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.expr import RelationalExpression

from ..inputs.errors import ExtensionError, InputError
from ..laws.statement import advice_on_law, is_function, law_meant_by
from ..scenario import Scenario, find_field
from .watching import Shift

_NO_NUMBER = "use pyo.exp, pyo.log and pyo.sqrt, not NumPy's or math's, on parts of the model"
_NO_TRUTH = "for if, min or max on parts of the model, write pyo.Expr_if(condition, then, else)"


def advice_for(error: BaseException | None) -> str:
    """What to write instead, if Pyomo or NumPy raised this for want of a number."""
    if isinstance(error, TypeError) and any(w in str(error) for w in ("ufunc", "Implicit conv")):
        return _NO_NUMBER
    if isinstance(error, ValueError) and "Param value" in str(error):
        return "give each Param a value, with initialize="
    return _NO_TRUTH if isinstance(error, PyomoException) and "to bool" in str(error) else ""


def refuse_returned(result: object, m: BlockData) -> None:
    """Only what is put on the model counts."""
    if _is_loose(result) or (isinstance(result, BlockData) and result.model() is not m.model()):
        kind = getattr(result, "ctype", type(result)).__name__
        raise ExtensionError(
            f"the extension returns its {kind} and does not add it to the model; "
            "write m.name = pyo.Constraint(expr=...), and return nothing"
        )
    if hasattr(result, "is_expression_type") and not hasattr(result, "parent_block"):
        raise ExtensionError("the extension returns an expression; write m.profit += ... instead")


def refuse_attributes(m: BlockData, before: Collection[str]) -> None:
    """A block takes any attribute without a word, and solvers see only its components."""
    activity = m.extension_activity
    for name, item in vars(m).items():
        if name in before or name in activity.called:
            continue
        if isinstance(item, Component) and item.parent_block() is m:
            continue
        if is_function(item) or name.lower().endswith("_law"):
            if law_meant_by(name) or "law" in name.lower():
                raise ExtensionError(f"m.{name} would be ignored; {advice_on_law(name)}")
            activity.warnings.append(f"nothing calls m.{name}; {advice_on_law(name)}")
        if _is_loose(item):
            raise ExtensionError(
                f"'{name}' is not a component, so it would be ignored; write "
                f"m.{name} = pyo.Constraint(expr=...), or a ConstraintList for several"
            )
        if (field := find_field(name)) and len(name) > 5:
            raise ExtensionError(f"m.{name} = ... would be ignored; set {field} in the scenario")
        if meant := difflib.get_close_matches(name, m.extension_activity.ours, 1, 0.88):
            raise ExtensionError(f"m.{name} = ... would be ignored; did you mean m.{meant[0]}?")


def refuse_absent_input(m: BlockData, name: str, item: object) -> None:
    """A built model has no Param for a limit or a wider input that its scenario leaves out."""
    if m.component(name) is None and not isinstance(item, Component):
        raise InputError(
            f"m.{name} = ... would be ignored, since the model was built without it; build it "
            f"from scenario.replace({name}=...)"
        )


def refuse_assignments(m: BlockData, scenario: Scenario) -> None:
    """Assigning to a decision sets only its start. Assigning to an input must keep it valid."""
    for name in sorted(m.extension_activity.assigned):
        if (item := m.component(name)).ctype is Var and not item.fixed:
            raise ExtensionError(
                f"m.{name} = {item.value} sets only where the search starts; write "
                f"m.{name}.fix({item.value}) to fix it, or m.{name}.set_value(...) for a start"
            )
    if written := sorted(m.extension_activity.written & set(Scenario.model_fields)):
        try:
            scenario.replace(**{name: m.component(name).value for name in written})
        except InputError as error:
            raise ExtensionError(f"the extension sets {', '.join(written)}: {error}") from None


def note_fixed_at_start(m: BlockData) -> None:
    """`m.price.fixed = True` holds the price at a value that nobody chose."""
    activity = m.extension_activity
    for name in ("price", "cycle_time"):
        if (variable := m.component(name)).fixed and name not in activity.started:
            activity.follows_start = True
            activity.warnings.append(
                f"the extension fixes {name} at {variable.value:g}, which is only where the search "
                f"starts; write m.{name}.fix(...) with the value that you mean"
            )


def refuse_frozen(m: BlockData, build: Callable[[Shift], BlockData]) -> None:
    """If an extension read a variable's start value, see whether the model depends on it."""
    if not m.extension_activity.peeked:
        return
    unset = [v for v in m.component_data_objects(Var) if v.value is None]
    for variable in unset:
        variable.set_value(1, skip_validation=True)
    here = _figures(m, m)
    for shift in ((0.1, 1), (10, 1), (1, 0.01), (1, 100)):
        try:
            there = _figures(build(shift), m)
        except Exception:  # whatever the extension raises, it does so only for another start
            there = {}
        if changed := [name for name in here | there if here.get(name) != there.get(name)]:
            raise ExtensionError(
                f"'{changed[0]}' is frozen at a variable's start value; use the variable itself "
                f"in place of pyo.value(...) or .value, and pyo.Expr_if in place of if"
            )
    for variable in unset:
        variable.set_value(None)


def _figures(m: BlockData, at: BlockData) -> dict[str, str]:
    """Profit, each constraint's sides and each variable's range, at another model's point."""

    def numbers(*parts: Any) -> str:
        try:
            return " ".join(f"{math.nan if p is None else value(p):.9g}" for p in parts)
        except (ArithmeticError, TypeError, ValueError):
            return ""

    figures = {}
    for variable in m.component_data_objects(Var):
        figures[variable.name] = numbers(
            *variable.bounds, variable.value if variable.fixed else None
        )
        variable.set_value(at.find_component(variable.name).value, skip_validation=True)
    rows = m.component_data_objects(Constraint, active=True)
    return figures | {r.name: numbers(*r.expr.args) for r in rows} | {"profit": numbers(m.profit)}


def _is_loose(item: object) -> bool:
    """Whether this is, or holds, an inequality or a component that belongs to no model."""
    if isinstance(item, dict | list | tuple):
        return any(map(_is_loose, item.values() if isinstance(item, dict) else item))
    is_stray = isinstance(item, Component) and not isinstance(item, BlockData)
    return isinstance(item, RelationalExpression) or (is_stray and item.parent_block() is None)  # type: ignore[attr-defined]
