"""`m.integral` as an extension calls it, and its integrand as a Law.

The call adds a named Expression at once. `cycle_integrals` fills that in when all the laws are
known. The range is written into the integrand as two steps, so its ends are break points too.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Literal, NamedTuple

from pyomo.core import Expr_if, Var
from pyomo.core.base.block import BlockData

from ..inputs.errors import shown
from ..integrals import Expr
from .expressions import NotLinear, are_written_alike, is_operation, linear_parts
from .reading import Law, Reader, Unreadable, is_numeric, placeholder, reading, stated_by

Event = Literal["cleared", "stop", "credit", "sell_out", "next_cycle"]
"""A time whose order among the others is known: t_b, t_p, μ − N, t_s or T."""


class StatedIntegral(NamedTuple):
    """One call of `m.integral`."""

    result: Expr
    """The named Expression that is to hold its value."""
    integrand: Expr
    """In the three placeholders, and 0 outside the range."""
    t: Var
    stock: Var
    sales: Var


def stated_integral(
    m: BlockData, function: Callable[..., Expr], start: Expr, end: Expr
) -> StatedIntegral:
    """Call an integrand on placeholders, and add a member to `m.cycle_integrals` for it."""
    t, stock, sales = placeholders = [placeholder(name) for name in ("t", "stock", "sales")]
    with reading("integral's integrand"):
        integrand = stated_by(function, placeholders, "m.integral({})")
    with reading("integral"):
        if _cuts_the_cycle("end", end, open_end=math.inf):
            integrand = Expr_if(t <= end, integrand, 0)
        if _cuts_the_cycle("start", start, open_end=0):
            integrand = Expr_if(t <= start, 0, integrand)
        if _has_other_placeholders(integrand, placeholders):
            raise Unreadable("cannot use the arguments of another integrand, or of a law")
    number = len(m.cycle_integrals)
    # Until it is worked out, it holds all that it depends on, for the checks of an extension.
    m.cycle_integrals[number] = integrand + m.derived_forms["physical_stock_years"]
    return StatedIntegral(m.cycle_integrals[number], integrand, t, stock, sales)


def _cuts_the_cycle(name: str, time: Expr, open_end: float) -> bool:
    """False for an end of the range that is left out, or that is sure to leave the range open."""
    if time is None:
        return False
    if not is_numeric(time) or (isinstance(time, Real) and math.isnan(time)):
        raise Unreadable(f"has {name} = {shown(time)}; it must be years, or an expression")
    return not (isinstance(time, Real) and time == open_end)


def _has_other_placeholders(node: Expr, own: list[Var]) -> bool:
    if is_operation(node) and not node.is_named_expression_type():
        return any(_has_other_placeholders(arg, own) for arg in node.args)
    is_placeholder = isinstance(node, Var) and node.parent_block() is None
    return is_placeholder and not any(node is one for one in own)


class Moment(NamedTuple):
    """A break point of an integrand."""

    time: Expr
    text: str
    """How it is written, by which it is known in another integrand."""
    event: Event | None


class Integrand:
    """A stated integral, read. This is done before any closed form is replaced."""

    def __init__(self, m: BlockData, stated: StatedIntegral) -> None:
        self.result = stated.result
        self._stated = stated
        self._reader = Reader(stated.t, [stated.stock, stated.sales])
        with reading("integral"):
            self.law = self._reader.law_of(stated.integrand)
        self.roots = self._reader.roots
        self.moments = [
            Moment(time, str(time), _event_at(m, time)) for time in self._reader.break_points
        ]

    def for_each_unit_sold(self) -> Law:
        """Its slope by `sales`. A backlog that is handed over at once is an infinite rate."""
        with reading("integral"):
            try:
                _, slope = linear_parts(self._stated.integrand, self._stated.sales)
            except NotLinear:
                raise Unreadable(
                    "must be linear in sales where production_rate = inf hands a backlog over at "
                    "once; give a finite production_rate"
                ) from None
            return self._reader.law_of(slope)


def _event_at(m: BlockData, time: Expr) -> Event | None:
    """The event that a time is written as, if any. Without shortages, T is t_s."""
    ours = m.extension_activity.ours

    def part(name: str) -> Expr:
        return m.component(name) if name in ours else 0

    events: list[tuple[Event, Expr]] = [
        ("cleared", part("backlog_time")),
        ("stop", m.production_time),
        ("credit", m.credit_period - part("customer_credit_period")),
        ("sell_out", m.cycle_time - part("stockout_time")),
        ("next_cycle" if "backlog_time" in ours else "sell_out", m.cycle_time),
    ]
    return next((event for event, at in events if are_written_alike(time, at)), None)
