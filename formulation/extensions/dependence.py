"""What the expressions of a model depend on. Parts are told apart by id, as Pyomo overloads ==."""

from collections.abc import Iterable

from pyomo.core import Constraint, Param
from pyomo.core.base.block import BlockData

from ..given_demand import has_given_demand
from ..integrals import Expr
from ..laws.expressions import is_operation
from ..scenario import INPUTS


def reached_from(exprs: Iterable[Expr], through_names: bool = True) -> dict[int, Expr]:
    """By id, every part of some expressions. Named Expressions are opened if `through_names`."""
    seen = {}
    waiting = list(exprs)
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            continue
        seen[id(node)] = node
        if is_operation(node) and (through_names or not node.is_named_expression_type()):
            waiting += node.args
    return seen


def used_by(m: BlockData, exprs: Iterable[Expr]) -> dict[int, Expr]:
    """`reached_from`, and on through the equalities that define variables."""
    definitions = m.defined_by.items() if hasattr(m, "defined_by") else ()
    unopened = {id(variable): equality.expr for variable, equality in definitions}
    used = reached_from(exprs)
    while met := unopened.keys() & used.keys():
        used |= reached_from(unopened.pop(key) for key in met)
    return used


def named_parts(expr: Expr) -> list[Expr]:
    """The named Expressions that an expression uses directly."""
    parts = reached_from([expr], through_names=False).values()
    return [part for part in parts if is_operation(part) and part.is_named_expression_type()]


def profit_and_constraints(m: BlockData) -> list[Expr]:
    """The expressions that the optimum depends on."""
    constraints = m.component_data_objects(Constraint, active=True)
    return [m.profit, *(constraint.expr for constraint in constraints)]


def unused_inputs(m: BlockData) -> set[str]:
    """The inputs of an extended model on which no profit, constraint or report depends."""
    activity = m.extension_activity
    contributed = [part for _, part in activity.contribution]
    used = used_by(m, [*profit_and_constraints(m), *contributed])
    on_the_model = {name: m.component(name) for name in INPUTS if name in activity.ours}
    params = {name: part for name, part in on_the_model.items() if part.ctype is Param}
    unused = {name for name, param in params.items() if id(param) not in used} - activity.read
    return unused - {"price_sensitivity", "min_price"} if has_given_demand(m) else unused
