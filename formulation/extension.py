"""Applying a user's functions to a model, and reading back what they added."""

from collections.abc import Callable, Iterable
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.expr import SumExpression

from .errors import ExtensionError, shown
from .integrals import Expr

Extension = Callable[[Any], object]
Extensions = Extension | Iterable[Extension] | None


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


def apply_extensions(m: BlockData, extend: Extensions) -> None:
    """Call each function on the model, then fit the price bound to any new demand curve."""
    functions = as_functions(extend)
    if not functions:
        return
    ours = dict(m.component_map())
    objectives = [(item, item.expr) for item in m.component_objects(Objective)]
    demand, ceiling = m.demand.expr, m.price.upper
    for function in functions:
        function(m)
    for name, component in ours.items():
        if m.component(name) is not component:
            raise ExtensionError(f"the extension replaces the model's '{name}'; use another name")
    finished: set[int] = set()
    for expression in m.component_data_objects(Expression):
        _refuse_circles(expression, [], finished)
    if any(not item.active or item.expr is not expr for item, expr in objectives):
        raise ExtensionError("the extension changes the objective; change m.profit instead")
    if m.demand.expr is not demand:
        m.demand_not_negative = Constraint(expr=m.demand >= 0, doc="D ≥ 0")
        if m.price.upper is ceiling:
            doc = "The highest price searched"
            m.price_ceiling = Param(initialize=_price_ceiling(m), mutable=True, doc=doc)
            m.price.setub(m.price_ceiling)


def added_cash_flows(m: BlockData) -> dict[str, Expr]:
    """What extensions added to annual profit, signed, by the name of the Expression added."""
    total = m.profit.expr
    flows: dict[str, Expr] = {}
    terms = list(total.args) if isinstance(total, SumExpression) else [total]
    if not any(term is m.base_profit for term in terms):
        return {"other": m.profit - m.base_profit}
    terms.pop(next(i for i, term in enumerate(terms) if term is m.base_profit))
    names = list(m.component_map(Expression))
    ours = names[: names.index("profit_if_lot_paid") + 1]
    for term in terms:
        theirs = {part.name for part in _named_parts(term)} - set(ours)
        name = theirs.pop() if len(theirs) == 1 else "other"
        flows[name] = flows.get(name, 0) + term
    return flows


def _refuse_circles(expression: Expr, path: list[int], finished: set[int]) -> None:
    """Pyomo lets an Expression hold itself, as after `m.profit = m.profit - cost`."""
    if id(expression) in path:
        name = expression.local_name
        raise ExtensionError(
            f"'{name}' is defined by itself; change it in place, as in m.{name} -= cost, and use "
            f"m.{name}.expr for its value so far"
        )
    if id(expression) not in finished:
        for part in _named_parts(expression.expr):
            _refuse_circles(part, [*path, id(expression)], finished)
        finished.add(id(expression))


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


def _price_ceiling(m: BlockData) -> float:
    """The price at which a falling demand curve has all but vanished, at most 1e9 floors."""
    floor = max(value(m.unit_cost), value(getattr(m, "min_price", 0)))
    for variable in m.component_data_objects(Var):
        if variable.value is None:
            variable.set_value(_within(1.0, *variable.bounds), skip_validation=True)
    start = m.price.value

    def demand_at(price: float) -> float:
        m.price.set_value(price, skip_validation=True)
        try:
            return float(value(m.demand, exception=False) or 0)
        except (ArithmeticError, TypeError):  # overflow, or a complex power past the choke price
            return 0.0

    vanished = 1e-12 * min(demand_at(floor), value(m.production_rate))
    low, high = floor, 2 * floor
    while demand_at(high) > max(vanished, 0) and high < 1e9 * floor:
        low, high = high, 2 * high
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if demand_at(middle) > max(vanished, 0) else (low, middle)
    if vanished <= 0:
        low = 2 * floor  # nothing sells even at the floor: demand_not_negative says so
    m.price.set_value(start if m.price.fixed else min(start, (floor + low) / 2), True)
    return low


def _within(number: float, low: float | None, high: float | None) -> float:
    return min(max(number, number if low is None else low), float("inf") if high is None else high)
