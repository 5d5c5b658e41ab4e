"""The extension that turns each case of a product's model into its pricing subproblem.

It adds what the user's extensions did to the product, subtracts duals · use from profit, and
bounds each use. Duals and bounds are Params, so one compiled model serves the whole search.

These are its components, each named with PREFIX. Here j is one of the product's uses.

    number[k]           Param       the numbers that were taken out of the templates
    rule[k]             Constraint  the product's own constraints
    use[j]              Expression  its term in a linking constraint
    dual[j]             Param       that constraint's dual
    low[j], high[j]     Param       the branching bounds
    above[j], below[j]  Constraint  low ≤ use, and use ≤ high
    tie_charge          Expression  tie_multiplier[0] · ln(cycle_time / reference_cycle[0]), if tied
    earned              Expression  profit, less any tie_charge
    forgone             Expression  phase_one[0] · earned, which cancels profit in phase 1
    charge              Expression  duals · use
    affordable          Constraint  charge ≤ budget[0]

The model's `profit`, which is the objective, becomes earned − forgone − charge.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.expr import EqualityExpression

from ...nlp.compiler.trees import Expr
from .templates import Leaf, Template, instantiate

PREFIX = "portfolio_"
"""Starts the name of each component that is added here, and that no result shows."""
_FAR = 1e30
_FARTHER = 1e60
"""This and _FAR stand in for infinity. An expression has a limit if it is the same at both."""
_SAME = 1e-12
"""The relative difference that is rounding."""
_DECIMALS = 24
"""Rounded to this many, 1 / _FARTHER is zero."""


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
    """The same for all products whose extensions differ only in their numbers."""

    number_count: int
    variables: tuple[AddedVariable, ...]
    expressions: tuple[tuple[str, Template], ...]
    """By name: those added, and those of the model that were changed."""
    constraints: tuple[OwnConstraint, ...]
    uses: tuple[Template, ...]
    """The product's term in each linking constraint that it has a part in."""
    is_tied: bool = False
    """Whether it shares its cycle. Profit is then charged for the tie; see `common_cycle`."""

    def __call__(self, m: BlockData) -> None:
        """Add the product's own parts, then the subproblem's branching bounds and objective."""
        numbers = _add_params(m, "number", self.number_count, 1.0)
        earned = _add(m, "earned", pyo.Expression())
        self._declare_own_components(m)
        as_built = {name: getattr(m.component(name), "expr", None) for name, _ in self.expressions}

        def expr_of(leaf: Leaf) -> Expr:
            if leaf.kind == "number":
                return numbers[leaf.key]
            if leaf.kind == "as_built":
                return as_built[leaf.key] if leaf.key in as_built else getattr(m, leaf.key)
            # The user means the product's profit, but `m.profit` is to bear the charges.
            return earned if leaf.key == "profit" else getattr(m, leaf.key)

        for name, template in self.expressions:
            m.component(name).set_value(instantiate(template, expr_of))
        rules = _add(m, "rule", pyo.Constraint(range(len(self.constraints))))
        for k, own in enumerate(self.constraints):
            left = instantiate(own.left, expr_of)
            right = instantiate(own.right, expr_of)
            # `left == right` could swap the sides, and so the sign of the shadow price.
            rules[k] = EqualityExpression((left, right)) if own.equality else left <= right

        def use_rule(_: BlockData, j: int) -> Expr:
            return instantiate(self.uses[j], expr_of)

        use = _add(m, "use", pyo.Expression(range(len(self.uses)), rule=use_rule))
        self._add_pricing(m, use, earned)

    def _declare_own_components(self, m: BlockData) -> None:
        """The Vars that the user added, and the Expressions, which stay empty until all exist."""
        for variable in self.variables:
            domain = pyo.Integers if variable.is_integer else pyo.Reals
            made = pyo.Var(within=domain, bounds=variable.bounds, initialize=variable.start)
            m.add_component(variable.name, made)
        for name, _ in self.expressions:
            if not hasattr(m, name):
                m.add_component(name, pyo.Expression())

    def _add_pricing(self, m: BlockData, use: pyo.Expression, earned: pyo.Expression) -> None:
        """The branching bounds on the uses, and the charges that are taken from profit."""
        indices = range(len(self.uses))
        dual = _add_params(m, "dual", len(indices), 0.0)
        low = _add_params(m, "low", len(indices), 0.0)
        high = _add_params(m, "high", len(indices), 0.0)
        _add(m, "above", pyo.Constraint(indices, rule=lambda _, j: low[j] <= use[j]))
        _add(m, "below", pyo.Constraint(indices, rule=lambda _, j: use[j] <= high[j]))

        if self.is_tied:
            multiplier = _add_param(m, "tie_multiplier", 0.0)
            reference = _add_param(m, "reference_cycle", 1.0)
            tie_charge = multiplier * pyo.log(m.cycle_time / reference)
            m.profit -= _add(m, "tie_charge", pyo.Expression(expr=tie_charge))
        earned.set_value(m.profit.expr)

        phase_one = _add_param(m, "phase_one", 0.0)
        m.profit -= _add(m, "forgone", pyo.Expression(expr=phase_one * earned))
        charge = _add(m, "charge", pyo.Expression(expr=sum(dual[j] * use[j] for j in indices)))
        budget = _add_param(m, "budget", 1.0)
        _add(m, "affordable", pyo.Constraint(expr=charge <= budget))
        m.profit -= charge

    @property
    def alters_the_product(self) -> bool:
        """False if the product on its own is its scenario's plain model."""
        return bool(self.variables or self.expressions or self.constraints)

    def when_dropped(self, template: Template, numbers: list[float]) -> float:
        """The value if nothing is made: the quantities are 0, and price and cycle time endless.

        It is NaN where that gives no number, as for the price itself.
        """
        try:
            far = self._value_without_sales(template, numbers, decisions_at=_FAR)
            farther = self._value_without_sales(template, numbers, decisions_at=_FARTHER)
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
        has_a_limit = abs(far - farther) <= _SAME * max(1, abs(farther))
        return round(farther, _DECIMALS) if has_a_limit else math.nan

    def _value_without_sales(
        self, template: Template, numbers: list[float], decisions_at: float
    ) -> float:
        """The value with each quantity and added Var at 0, and both decisions at one level."""
        expressions = dict(self.expressions)

        def value_of(leaf: Leaf) -> float:
            if leaf.kind == "number":
                return numbers[leaf.key]
            if leaf.kind == "added" and leaf.key in expressions:
                return self._value_without_sales(expressions[leaf.key], numbers, decisions_at)
            return decisions_at if leaf.kind == "decision" else 0.0

        expr = instantiate(template, value_of)
        return float(expr() if callable(expr) else expr)  # pyo.value would log any error


def _add(m: BlockData, name: str, component: Component) -> Component:
    """Put a component on the model under one of our names, and return it."""
    m.add_component(PREFIX + name, component)
    return component


def _add_params(m: BlockData, name: str, count: int, level: float) -> pyo.Param:
    return _add(m, name, pyo.Param(range(count), initialize=level, mutable=True))


def _add_param(m: BlockData, name: str, level: float) -> Expr:
    """A single Param, which is known as `name[0]`."""
    return _add_params(m, name, 1, level)[0]
