"""The Dantzig–Wolfe decomposition of the joint model: linking constraints, and a block a product.

1. Write each constraint as a sum of terms that each belong to one product, or refuse it.
2. A constraint with terms of one product alone is that product's own. Any other links products.
3. Gather each product's variables, expressions, own constraints and terms as a ProductExtension.

Reference: Dantzig and Wolfe, "Decomposition Principle for Linear Programs".
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core import expr as pe
from pyomo.core.base.block import BlockData

from ....formulation.inputs.errors import ExtensionError
from ...nlp.compiler.bridge import Bridge
from ...nlp.compiler.conditions import bounds_of, constraints_of
from ...nlp.compiler.switches import Condition
from ...nlp.compiler.trees import Expr, as_text
from ...nlp.numeric import Array
from .joint_model import DECISIONS, shared_sum
from .product_extension import AddedVariable, OwnConstraint, ProductExtension
from .products import Product
from .templates import Leaf, TemplateMaker

LINE = "line_time"
"""The limit that keeps production and changeovers within all of the time."""


class LinkingConstraint(NamedTuple):
    """The sum of the products' uses is at most `rhs`, or equals it."""

    name: str
    rhs: float
    equality: bool
    sign: int = 1
    """−1 for a floor, whose uses and rhs are held negated."""
    is_reversible: bool = False
    """Whether Python may have swapped the sides of this equality."""


class ProductBlock(NamedTuple):
    """One product's block of the decomposition."""

    product: Product
    extension: ProductExtension
    numbers: list[float]
    rows: list[int]
    """The index of the linking constraint that each of its uses counts toward."""
    constraint_names: list[tuple[str, str]]
    """Of each of its own constraints: the name within the product, and in the joint model."""
    use_if_dropped: Array | None
    """None if it cannot be dropped."""


def decompose(
    m: BlockData,
    products: Sequence[Product],
    share: Mapping[str, Any],
    one_line: bool = False,
    leave_out: Collection[str] = (),
) -> tuple[list[LinkingConstraint], list[ProductBlock]]:
    """A constraint on one product is that product's own. Any other must be a sum over products."""
    if disjunction := next((c for c in m.component_objects() if "Disj" in c.ctype.__name__), None):
        raise ExtensionError(f"'{disjunction.name}': a portfolio cannot take disjunctions")
    conditions = [row for row in constraints_of(m, Bridge()) if row.name not in leave_out]
    if one_line:
        if any(condition.name == LINE for condition in conditions):
            raise ExtensionError(f"'{LINE}' is the name of the line's own limit; use another")
        runs = ((m.product[p.name], p.changeover_time) for p in products)
        busy = sum((block.production_time + setup) / block.cycle_time for block, setup in runs)
        conditions.append(Condition(LINE, busy, 1.0))
    for text, cap in share.items():
        if any(condition.name == text for condition in conditions):
            raise ExtensionError(
                f"'{text}' is both a share and a constraint; rename the constraint"
            )
        conditions.append(Condition(str(text), *shared_sum(m, products, str(text), cap)))
    own_rows: dict[Any, list[Condition]] = defaultdict(list)
    uses: dict[Any, dict[int, Expr]] = defaultdict(dict)
    links: list[LinkingConstraint] = []
    for condition in conditions:
        name, left, right, equality, _ = condition
        sign = 1 if equality or pyo.is_potentially_variable(left) else -1
        terms: dict[Any, list[Expr]] = defaultdict(list)
        for owner, weight, term in (*_terms(left, 1, name), *_terms(right, -1, name)):
            terms[owner].append((weight, term))
        rhs = -sum(weight * term for weight, term in terms.pop(None, [])) + 0.0
        if len(terms) == 1:
            own_rows[next(iter(terms))].append(condition)
            continue
        for owner, own in terms.items():
            uses[owner][len(links)] = own
        swapped = equality and condition.is_turned and pyo.is_potentially_variable(right)
        links.append(LinkingConstraint(name, rhs, equality, sign, swapped))
    blocks = [(product, m.product[product.name]) for product in products]
    return links, [_product_block(p, b, own_rows[b], uses[b]) for p, b in blocks]


def equal_cycles(m: BlockData) -> tuple[list[Any], set[str]]:
    """The largest set of products that constraints give one cycle, and those constraints."""
    groups: list[tuple[set[Any], set[str]]] = []
    for name, left, right, equality, _ in constraints_of(m, Bridge()):
        terms = [*_terms(left, 1, name), *_terms(right, -1, name)] if equality else []
        terms = [
            (block, weight, term) for block, weight, term in terms if block is not None or term
        ]
        are_cycles = all(block is not None and term is block.cycle_time for block, _, term in terms)
        if len(terms) == 2 and are_cycles and terms[0][1] == -terms[1][1] != 0:
            tied, names = {block.index() for block, _, _ in terms}, {name}
            for group in [group for group in groups if group[0] & tied]:
                groups.remove(group)
                tied, names = tied | group[0], names | group[1]
            groups.append((tied, names))
    tied, names = max(groups, key=lambda group: len(group[0]), default=(set(), set()))
    return [name for name in m.product if name in tied], names


def _terms(expr: Expr, weight: float, name: str) -> Iterator[tuple[Any, float, Expr]]:
    """Each term of a sum: its product's block, or None for a constant, its weight, itself."""
    varies = pyo.is_potentially_variable
    if not varies(expr):
        yield None, weight, pyo.value(expr)
    elif isinstance(expr, pe.SumExpression):
        for arg in expr.args:
            yield from _terms(arg, weight, name)
    elif isinstance(expr, pe.NegationExpression):
        yield from _terms(expr.arg(0), -weight, name)
    elif isinstance(expr, pe.ProductExpression) and not all(map(varies, expr.args)):
        factor, rest = sorted(expr.args, key=varies)
        yield from _terms(rest, weight * pyo.value(factor), name)
    elif isinstance(expr, pe.DivisionExpression) and not varies(expr.arg(1)):
        yield from _terms(expr.arg(0), weight / pyo.value(expr.arg(1)), name)
    elif expr.is_named_expression_type() and _owner(expr) is None:
        yield from _terms(expr.expr, weight, name)
    elif len(owners := set(_owners(expr, name))) > 1:
        raise ExtensionError(
            f"'{name}' is not a sum of terms that each belong to one product, because of "
            f"{as_text(expr)}; a ratio of sums can be multiplied out"
        )
    elif owners:
        yield owners.pop(), weight, expr
    else:
        yield None, weight, pyo.value(expr)


def _owner(component: Any) -> BlockData | None:
    """The product's block that holds a Var or a named Expression; None for anything else."""
    if not (component.is_variable_type() or component.is_named_expression_type()):
        return None
    block, products = component.parent_block(), component.model().component("product")
    while block is not None and block.parent_component() is not products:
        block = block.parent_block()
    return block


def _owners(expr: Expr, name: str) -> Iterator[BlockData]:
    if not pyo.is_potentially_variable(expr):
        return
    if (owner := _owner(expr)) is not None:
        yield owner
    elif expr.is_variable_type():
        raise ExtensionError(
            f"'{name}' uses the Var '{expr.name}', which belongs to no product; put it on "
            "m.product[name], or solve the portfolio for each of its values"
        )
    else:
        for arg in expr.args:
            yield from _owners(arg, name)


def _product_block(
    product: Product, block: BlockData, rows: list[Condition], terms: dict[int, Expr]
) -> ProductBlock:
    """From a product's own constraints, and its terms in each linking constraint."""
    ours = set(block.extension_activity.ours)

    def local(component: Any) -> str:
        return str(component.getname(True, relative_to=block))

    def leaf_of(expr: Expr) -> Leaf | None:
        if _owner(expr) is None:
            return None
        if expr.parent_component() is block.as_built:
            return Leaf("as_built", expr.index())
        name = local(expr)
        return Leaf(
            "decision" if name in DECISIONS else "quantity" if name in ours else "added", name
        )

    maker, variables, expressions = TemplateMaker(leaf_of, []), [], []
    for variable in block.component_data_objects(pyo.Var):
        if variable.parent_component() is block.as_built:
            continue
        bounds = list(bounds_of(variable))  # which also refuses a range that cannot be solved
        if local(variable) in DECISIONS:
            if not variable.is_continuous():
                raise ExtensionError(f"'{variable.name}' must stay continuous; tie it to a new Var")
            rows += bounds
        else:
            start = variable.value
            ends = (start, start) if variable.fixed else variable.bounds
            variables.append(AddedVariable(local(variable), variable.is_integer(), ends, start))
    for named in block.component_data_objects(pyo.Expression):
        name = local(named)
        if named.expr is None or (name in ours and named.expr is block.as_built[name]):
            continue
        if set(_owners(named.expr, named.name)) - {block}:
            raise ExtensionError(
                f"'{named.name}' depends on another product; only constraints may span products"
            )
        if name == "stockout_time":
            raise ExtensionError(f"'{named.name}' is a decision; hold it with a Constraint")
        expressions.append((name, maker.template(named.expr)))
    own = tuple(
        OwnConstraint(maker.template(left), maker.template(right), eq)
        for _, left, right, eq, _ in rows
    )
    uses = tuple(map(maker.weighted, terms.values()))
    extension = ProductExtension(
        len(maker.numbers), tuple(variables), tuple(expressions), own, uses
    )
    names = [(row.name.removeprefix(f"{block.name}."), row.name) for row in rows]
    if_dropped = _use_if_dropped(extension, maker.numbers)
    return ProductBlock(product, extension, maker.numbers, list(terms), names, if_dropped)


def _use_if_dropped(extension: ProductExtension, numbers: list[float]) -> Array | None:
    """A constraint on price or cycle time lapses with the product. One on quantities does not."""
    for left, right, equality in extension.constraints:
        excess = extension.when_dropped(left, numbers) - extension.when_dropped(right, numbers)
        if (abs(excess) if equality else excess) > 0:
            return None
    uses = np.array([extension.when_dropped(use, numbers) for use in extension.uses])
    return uses if np.isfinite(uses).all() else None
