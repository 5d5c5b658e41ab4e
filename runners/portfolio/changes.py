"""What extensions and shared limits do to one product, as an extension of each of its cases."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from ..nlp.trees import Expr
from .forms import Form, Leaf, built

OURS = "portfolio_"
"""Starts the name of each component that is added here, and that no result shows."""


class Variable(NamedTuple):
    """One that an extension added to a product."""

    name: str
    is_integer: bool
    low: float | None
    high: float | None
    start: float | None


class Rule(NamedTuple):
    """left ≤ right, or left = right, within one product."""

    left: Form
    right: Form
    equality: bool


@dataclass(frozen=True)
class Changes:
    """The same for all products whose changes differ only in their `count` numbers."""

    count: int
    variables: tuple[Variable, ...]
    expressions: tuple[tuple[str, Form], ...]
    """Those added, and those of the model that were changed."""
    rules: tuple[Rule, ...]
    uses: tuple[Form, ...]
    """The product's term in each shared limit that it has a part in."""

    def __call__(self, m: BlockData) -> None:
        """Make the changes, charge a price for each use, and hold each use within a range."""

        def add(name: str, component: Any) -> Any:
            m.add_component(OURS + name, component)
            return component

        def params(name: str, count: int, level: float) -> Any:
            return add(name, pyo.Param(range(count), initialize=level, mutable=True))

        numbers, earned = params("number", self.count, 1.0), add("earned", pyo.Expression())
        for name, is_integer, low, high, start in self.variables:
            domain = pyo.Integers if is_integer else pyo.Reals
            m.add_component(name, pyo.Var(within=domain, bounds=(low, high), initialize=start))
        for name, _ in self.expressions:
            if not hasattr(m, name):
                m.add_component(name, pyo.Expression())
        was = {name: getattr(m.component(name), "expr", None) for name, _ in self.expressions}

        def leaf(leaf: Leaf) -> Expr:
            if leaf.kind == "number":
                return numbers[leaf.key]
            if leaf.kind == "as_built":
                return was[leaf.key] if leaf.key in was else getattr(m, leaf.key)
            return earned if leaf.key == "profit" else getattr(m, leaf.key)

        for name, form in self.expressions:
            m.component(name).set_value(built(form, leaf))
        rules = add("rule", pyo.Constraint(range(len(self.rules))))
        for j, rule in enumerate(self.rules):
            left, right = built(rule.left, leaf), built(rule.right, leaf)
            rules[j] = (
                pyo.expr.EqualityExpression((left, right)) if rule.equality else left <= right
            )

        slots = range(len(self.uses))
        use = add("use", pyo.Expression(slots, rule=lambda _, j: built(self.uses[j], leaf)))
        price, low, high = (params(name, len(slots), 0.0) for name in ("price", "low", "high"))
        add("above", pyo.Constraint(slots, rule=lambda _, j: low[j] <= use[j]))
        add("below", pyo.Constraint(slots, rule=lambda _, j: use[j] <= high[j]))
        earned.set_value(m.profit.expr)
        m.profit -= add("forgone", pyo.Expression(expr=params("ignored", 1, 0.0)[0] * earned))
        charge = add("charge", pyo.Expression(expr=sum(price[j] * use[j] for j in slots)))
        add("affordable", pyo.Constraint(expr=charge <= params("budget", 1, 1.0)[0]))
        m.profit -= charge

    @property
    def alters_the_product(self) -> bool:
        """False if the product on its own is its scenario's plain model."""
        return bool(self.variables or self.expressions or self.rules)

    def when_dropped(self, form: Form, numbers: list[float]) -> float:
        """The value if nothing is made: the quantities are 0, and price and cycle time endless.

        It is NaN where that gives no number, as for the price itself.
        """
        forms = dict(self.expressions)

        def level(form: Form, endless: float) -> float:
            def leaf(leaf: Leaf) -> float:
                if leaf.kind == "number":
                    return numbers[leaf.key]
                if leaf.kind == "added" and leaf.key in forms:
                    return level(forms[leaf.key], endless)
                return endless if leaf.kind == "decision" else 0.0

            made = built(form, leaf)
            return float(made() if callable(made) else made)  # pyo.value would log any error

        try:
            near, far = level(form, 1e30), level(form, 1e60)
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
        return round(far, 24) if abs(near - far) <= 1e-12 * max(1, abs(far)) else math.nan
