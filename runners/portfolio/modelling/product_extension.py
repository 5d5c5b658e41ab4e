"""The extension that turns each case of a product's model into its pricing subproblem.

It adds what the user's extensions did to the product, subtracts duals · use from profit, and
bounds each use. Duals and bounds are Params, so one compiled model serves the whole search.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from ...nlp.compiler.trees import Expr
from .templates import Leaf, Template, instantiate

PREFIX = "portfolio_"
"""Starts the name of each component that is added here, and that no result shows."""
_FAR, _FARTHER = 1e30, 1e60
"""Stand-ins for infinity. An expression has a limit if it is the same at both."""
_SAME, _DECIMALS = 1e-12, 24
"""The relative difference that is rounding, and the decimals that make 1 / _FARTHER zero."""


class AddedVariable(NamedTuple):
    """One that an extension added to a product."""

    name: str
    is_integer: bool
    bounds: tuple[float | None, float | None]
    start: float | None


class OwnConstraint(NamedTuple):
    """left ≤ right, or left = right, within one product."""

    left: Template
    right: Template
    equality: bool


@dataclass(frozen=True)
class ProductExtension:
    """The same for all products whose extensions differ only in their `count` numbers."""

    count: int
    variables: tuple[AddedVariable, ...]
    expressions: tuple[tuple[str, Template], ...]
    """Those added, and those of the model that were changed."""
    constraints: tuple[OwnConstraint, ...]
    uses: tuple[Template, ...]
    """The product's term in each linking constraint that it has a part in."""
    is_tied: bool = False
    """Whether it shares its cycle. Profit is then charged for the cycle's distance from a pivot."""

    def __call__(self, m: BlockData) -> None:
        """Add the product's own parts, then the subproblem's objective and branching bounds."""

        def add(name: str, component: Any) -> Any:
            m.add_component(PREFIX + name, component)
            return component

        def params(name: str, count: int, level: float) -> Any:
            return add(name, pyo.Param(range(count), initialize=level, mutable=True))

        numbers, earned = params("number", self.count, 1.0), add("earned", pyo.Expression())
        for name, is_integer, bounds, start in self.variables:
            domain = pyo.Integers if is_integer else pyo.Reals
            m.add_component(name, pyo.Var(within=domain, bounds=bounds, initialize=start))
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

        for name, template in self.expressions:
            m.component(name).set_value(instantiate(template, leaf))
        rows = add("rule", pyo.Constraint(range(len(self.constraints))))
        for j, own in enumerate(self.constraints):
            left, right = instantiate(own.left, leaf), instantiate(own.right, leaf)
            rows[j] = pyo.expr.EqualityExpression((left, right)) if own.equality else left <= right

        links = range(len(self.uses))
        use = add("use", pyo.Expression(links, rule=lambda _, j: instantiate(self.uses[j], leaf)))
        dual, low, high = (params(name, len(links), 0.0) for name in ("dual", "low", "high"))
        add("above", pyo.Constraint(links, rule=lambda _, j: low[j] <= use[j]))
        add("below", pyo.Constraint(links, rule=lambda _, j: use[j] <= high[j]))
        if self.is_tied:
            tilt, pivot = params("tilt", 1, 0.0)[0], params("pivot", 1, 1.0)[0]
            m.profit -= add("tilted", pyo.Expression(expr=tilt * pyo.log(m.cycle_time / pivot)))
        earned.set_value(m.profit.expr)
        m.profit -= add("forgone", pyo.Expression(expr=params("phase_one", 1, 0.0)[0] * earned))
        charge = add("charge", pyo.Expression(expr=sum(dual[j] * use[j] for j in links)))
        add("affordable", pyo.Constraint(expr=charge <= params("budget", 1, 1.0)[0]))
        m.profit -= charge

    @property
    def alters_the_product(self) -> bool:
        """False if the product on its own is its scenario's plain model."""
        return bool(self.variables or self.expressions or self.constraints)

    def when_dropped(self, template: Template, numbers: list[float]) -> float:
        """The value if nothing is made: the quantities are 0, and price and cycle time endless.

        It is NaN where that gives no number, as for the price itself.
        """
        templates = dict(self.expressions)

        def level(template: Template, endless: float) -> float:
            def leaf(leaf: Leaf) -> float:
                if leaf.kind == "number":
                    return numbers[leaf.key]
                if leaf.kind == "added" and leaf.key in templates:
                    return level(templates[leaf.key], endless)
                return endless if leaf.kind == "decision" else 0.0

            made = instantiate(template, leaf)
            return float(made() if callable(made) else made)  # pyo.value would log any error

        try:
            near, far = level(template, _FAR), level(template, _FARTHER)
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
        return round(far, _DECIMALS) if abs(near - far) <= _SAME * max(1, abs(far)) else math.nan
