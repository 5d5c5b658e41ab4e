"""The Dantzig–Wolfe decomposition of the joint model: linking constraints, and a block a product.

1. Write each constraint as a sum of terms that each belong to one product, or refuse it.
2. A constraint with terms of one product alone is that product's own. Any other links products.
3. Gather each product's variables, expressions, own constraints and terms as a ProductExtension.

Reference: Dantzig and Wolfe, "Decomposition Principle for Linear Programs".
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from ....formulation.inputs.errors import ExtensionError
from ....formulation.scenario import demand_is_given
from ...nlp.compiler.bridge import Bridge
from ...nlp.compiler.conditions import bounds_of, constraints_of
from ...nlp.compiler.switches import Condition
from ...nlp.compiler.trees import Expr
from ...nlp.numeric import Array
from .joint_model import DECISIONS, share_condition
from .product_extension import AddedVariable, OwnConstraint, ProductExtension
from .products import Product, ProductName
from .templates import Leaf, Template, TemplateMaker
from .terms import owner_of, owners_in, terms_of

LINE = "line_time"
"""The limit that keeps production and changeovers within all of the time."""

Shares = Mapping[str, str | float]
"""The cap on each sum, by `QUANTITY` or `COLUMN*QUANTITY`."""
_Use = list[tuple[float, Expr]]
"""One product's terms in one linking constraint, each after its weight."""


class LinkingConstraint(NamedTuple):
    """The sum of the products' uses is at most `rhs`, or equals it."""

    name: str
    rhs: float
    equality: bool
    sign: int = 1
    """−1 for a floor, whose uses and rhs are held negated."""
    is_reversible: bool = False
    """Whether Python may have swapped the sides of this equality."""


class ConstraintName(NamedTuple):
    """Of a product's own constraint: as `contract`, and as `product[milk].contract`."""

    in_product: str
    in_portfolio: str


class ProductBlock(NamedTuple):
    """One product's block of the decomposition."""

    product: Product
    extension: ProductExtension
    numbers: list[float]
    """Those that were taken out of the extension's templates."""
    link_indices: list[int]
    """The linking constraint that each of its uses counts toward."""
    constraint_names: list[ConstraintName]
    use_if_dropped: Array | None
    """None if it cannot be dropped."""


class Decomposition(NamedTuple):
    """The linking constraints, and a block for each product."""

    links: list[LinkingConstraint]
    blocks: list[ProductBlock]

    def with_ties(self, names: Collection[ProductName]) -> "Decomposition":
        """The same, with the named products tied to a common cycle."""
        tied = set(names)
        blocks = [
            block._replace(extension=replace(block.extension, is_tied=block.product.name in tied))
            for block in self.blocks
        ]
        return self._replace(blocks=blocks)

    def without_dropping(self, names: Collection[ProductName]) -> "Decomposition":
        """The same, where the named products must be made."""
        blocks = [
            block._replace(use_if_dropped=None) if block.product.name in names else block
            for block in self.blocks
        ]
        return self._replace(blocks=blocks)


def decompose(
    m: BlockData,
    products: Sequence[Product],
    share: Shares,
    one_line: bool = False,
    leave_out: Collection[str] = (),
) -> Decomposition:
    """Decompose the model's constraints, less those named, with the line's limit and the shares."""
    _refuse_disjunctions(m)
    conditions = [one for one in constraints_of(m, Bridge()) if one.name not in leave_out]
    if one_line:
        if any(condition.name == LINE for condition in conditions):
            raise ExtensionError(f"'{LINE}' is the name of the line's own limit; use another")
        conditions.append(_line_condition(m, products))
    for text, cap in share.items():
        if any(condition.name == text for condition in conditions):
            raise ExtensionError(
                f"'{text}' is both a share and a constraint; rename the constraint"
            )
        conditions.append(share_condition(m, products, str(text), cap))
    return _decomposed(m, products, conditions)


def _refuse_disjunctions(m: BlockData) -> None:
    """Refuse a Disjunct or a Disjunction."""
    for part in m.component_objects():
        if "Disj" in part.ctype.__name__ and len(part) > 0:
            raise ExtensionError(f"'{part.name}': a portfolio cannot take disjunctions")


def _line_condition(m: BlockData, products: Sequence[Product]) -> Condition:
    """The shares of the time that the products' runs and changeovers take add up to at most 1."""
    shares_of_time = []
    for product in products:
        block = m.product[product.name]
        shares_of_time.append((block.production_time + product.changeover_time) / block.cycle_time)
    return Condition(LINE, sum(shares_of_time), 1.0)


def _decomposed(
    m: BlockData, products: Sequence[Product], conditions: list[Condition]
) -> Decomposition:
    """Sort the constraints into the products' own, and those that link them."""
    links: list[LinkingConstraint] = []
    own_conditions: dict[BlockData, list[Condition]] = defaultdict(list)
    uses: dict[BlockData, dict[int, _Use]] = defaultdict(dict)
    for condition in conditions:
        by_owner: dict[BlockData | None, _Use] = defaultdict(list)
        for term in terms_of(condition):
            by_owner[term.owner].append((term.weight, term.expr))
        constant = sum(weight * level for weight, level in by_owner.pop(None, []))
        if len(by_owner) == 1:
            (owner,) = by_owner
            own_conditions[owner].append(condition)
        else:
            for owner, use in by_owner.items():
                uses[owner][len(links)] = use
            links.append(_linking_constraint(condition, constant))

    blocks = []
    for product in products:
        block = m.product[product.name]
        blocks.append(_product_block(product, block, own_conditions[block], uses[block]))
    return Decomposition(links, blocks)


def _linking_constraint(condition: Condition, constant: float) -> LinkingConstraint:
    """That of a condition whose left side less its right side is Σ uses + constant."""
    is_floor = not (condition.equality or pyo.is_potentially_variable(condition.left))
    # Against a constant, an equality's shadow price has one sign whichever side that stood on.
    has_variable_right = pyo.is_potentially_variable(condition.right)
    is_reversible = condition.equality and condition.is_turned and has_variable_right
    return LinkingConstraint(
        name=condition.name,
        rhs=-constant + 0.0,  # a float, and never −0.0
        equality=condition.equality,
        sign=-1 if is_floor else 1,
        is_reversible=is_reversible,
    )


# One product's block


def _product_block(
    product: Product, block: BlockData, conditions: list[Condition], uses: dict[int, _Use]
) -> ProductBlock:
    """From a product's own constraints, and its terms in each linking constraint, by index."""
    ours = set(block.extension_activity.ours)
    maker = TemplateMaker(partial(_leaf_of, block, ours), numbers=[])
    variables, bounds_on_decisions = _variables_of(block)
    expressions = _changed_expressions(block, ours, maker)
    conditions = [*conditions, *bounds_on_decisions]
    constraints = [
        OwnConstraint(maker.template(one.left), maker.template(one.right), one.equality)
        for one in conditions
    ]
    use_templates = [maker.weighted_sum(use) for use in uses.values()]
    extension = ProductExtension(
        number_count=len(maker.numbers),
        variables=tuple(variables),
        expressions=tuple(expressions),
        constraints=tuple(constraints),
        uses=tuple(use_templates),
    )
    names = [
        ConstraintName(in_product=one.name.removeprefix(f"{block.name}."), in_portfolio=one.name)
        for one in conditions
    ]
    must_be_made = demand_is_given(product.scenario)
    return ProductBlock(
        product=product,
        extension=extension,
        numbers=maker.numbers,
        link_indices=list(uses),
        constraint_names=names,
        use_if_dropped=None if must_be_made else _use_if_dropped(extension, maker.numbers),
    )


def _name_within(block: BlockData, component: ComponentData) -> str:
    return str(component.getname(fully_qualified=True, relative_to=block))


def _leaf_of(block: BlockData, ours: set[str], expr: Expr) -> Leaf | None:
    """The leaf for a Var or a named Expression of a product's block; None for anything else."""
    if owner_of(expr) is None:
        return None
    if expr.parent_component() is block.as_built:
        return Leaf("as_built", expr.index())
    name = _name_within(block, expr)
    if name in DECISIONS:
        return Leaf("decision", name)
    return Leaf("quantity" if name in ours else "added", name)


def _variables_of(block: BlockData) -> tuple[list[AddedVariable], list[Condition]]:
    """The Vars that extensions added to a block, and the bounds that they put on its decisions."""
    added = []
    bounds_on_decisions = []
    for variable in block.component_data_objects(pyo.Var):
        if variable.parent_component() is block.as_built:
            continue
        conditions = list(bounds_of(variable))  # which also refuses a range that cannot be solved
        name = _name_within(block, variable)
        if name not in DECISIONS:
            start = variable.value
            bounds = (start, start) if variable.fixed else variable.bounds
            added.append(AddedVariable(name, variable.is_integer(), bounds, start))
        elif variable.is_continuous():
            bounds_on_decisions += conditions
        else:
            raise ExtensionError(f"'{variable.name}' must stay continuous; tie it to a new Var")
    return added, bounds_on_decisions


def _changed_expressions(
    block: BlockData, ours: set[str], maker: TemplateMaker
) -> list[tuple[str, Template]]:
    """The name and template of each Expression that extensions added to a block, or changed."""
    changed = []
    for named in block.component_data_objects(pyo.Expression):
        name = _name_within(block, named)
        # Pyomo leaves the body of an Expression as it was given, here the very placeholder.
        is_as_built = name in ours and named.expr is block.as_built[name]
        if named.expr is None or is_as_built:
            continue
        if set(owners_in(named.expr, named.name)) - {block}:
            raise ExtensionError(
                f"'{named.name}' depends on another product; only constraints may span products"
            )
        if name == "stockout_time":
            raise ExtensionError(f"'{named.name}' is a decision; hold it with a Constraint")
        changed.append((name, maker.template(named.expr)))
    return changed


def _use_if_dropped(extension: ProductExtension, numbers: list[float]) -> Array | None:
    """A product's uses if it is not made. None if it must be made.

    It must be, if to drop it breaks one of its own constraints, or leaves a use without a value.
    A constraint on price or cycle time has no value then (NaN), and so lapses with the product.
    """
    for own in extension.constraints:
        left = extension.when_dropped(own.left, numbers)
        right = extension.when_dropped(own.right, numbers)
        violation = abs(left - right) if own.equality else left - right
        if violation > 0:
            return None
    uses = np.array([extension.when_dropped(use, numbers) for use in extension.uses])
    return uses if np.isfinite(uses).all() else None


# Constraints that make cycles equal


class EqualCycles(NamedTuple):
    """Some products, and the constraints that give them all one cycle, by name."""

    products: set[ProductName]
    constraints: set[str]


def equal_cycles(m: BlockData) -> EqualCycles:
    """The largest group of products that constraints give one cycle. It may be empty."""
    groups: list[EqualCycles] = []
    for condition in constraints_of(m, Bridge()):
        pair = _products_with_equal_cycles(condition)
        if not pair:
            continue
        merged = EqualCycles(set(pair), {condition.name})
        for group in groups:
            if group.products & pair:
                merged.products.update(group.products)
                merged.constraints.update(group.constraints)
        groups = [group for group in groups if not group.products & pair]
        groups.append(merged)
    return max(groups, key=lambda group: len(group.products), default=EqualCycles(set(), set()))


def _products_with_equal_cycles(condition: Condition) -> set[ProductName]:
    """The names of a and b, if a condition says w · a.cycle_time − w · b.cycle_time = 0."""
    if not condition.equality:
        return set()
    terms = [term for term in terms_of(condition) if term.owner is not None or term.expr != 0]
    if len(terms) != 2:
        return set()
    names = set()
    for term in terms:
        if term.owner is None or term.expr is not term.owner.cycle_time:
            return set()
        names.add(term.owner.index())
    first, second = terms
    return names if first.weight != 0 and first.weight == -second.weight else set()
