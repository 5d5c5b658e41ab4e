"""Takes the joint model apart, into shared limits and each product's own changes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core import expr as pe
from pyomo.core.base.block import BlockData

from ...formulation.errors import ExtensionError
from ..nlp.bridge import Bridge
from ..nlp.rows import bounds_of, constraints_of
from ..nlp.switches import Row
from ..nlp.trees import Expr, as_text
from .changes import Changes, Rule, Variable
from .forms import Form, Leaf, Lifter
from .joint_model import DECISIONS, shared_sum
from .products import Product


class Limit(NamedTuple):
    """The sum of the products' uses is at most `cap`, or equals it."""

    name: str
    cap: float
    equality: bool
    sign: int = 1
    """−1 for a floor, whose uses and cap are held negated."""
    is_reversible: bool = False
    """Whether Python may have swapped the sides of this equality."""


class Member(NamedTuple):
    """A product's part in the portfolio."""

    product: Product
    changes: Changes
    numbers: list[float]
    slots: list[int]
    """The limit that each of its uses counts toward."""
    rule_names: list[tuple[str, str]]
    """Of each of its own rules: the name within the product, and in the joint model."""
    idle: list[float] | None
    """Its uses when it is dropped; None if it cannot be."""


@dataclass
class _Part:
    """What has been found of one product so far."""

    block: BlockData
    rules: list[Row] = field(default_factory=list)
    uses: dict[int, Expr] = field(default_factory=dict)


def split(
    m: BlockData, products: Sequence[Product], share: Mapping[str, Any]
) -> tuple[list[Limit], list[Member]]:
    """A constraint on one product is that product's own. Any other must be a sum over products."""
    if disjunction := next((c for c in m.component_objects() if "Disj" in c.ctype.__name__), None):
        raise ExtensionError(f"'{disjunction.name}': a portfolio cannot take disjunctions")
    conditions = list(constraints_of(m, Bridge()))
    for text, cap in share.items():
        if any(condition.name == text for condition in conditions):
            raise ExtensionError(
                f"'{text}' is both a share and a constraint; rename the constraint"
            )
        conditions.append(Row(str(text), *shared_sum(m, products, str(text), cap)))
    parts = {id(block): _Part(block) for block in m.product.values()}
    limits: list[Limit] = []
    for condition in conditions:
        name, left, right, equality, _ = condition
        sign = 1 if equality or pyo.is_potentially_variable(left) else -1
        terms: dict[int | None, list[Expr]] = {None: []}
        for owner, weight, term in (*_terms(left, 1, name), *_terms(right, -1, name)):
            terms.setdefault(owner, []).append((weight, term))
        cap = -sum(weight * term for weight, term in terms.pop(None)) + 0.0
        if len(terms) == 1:
            parts[next(iter(terms)) or 0].rules.append(condition)
            continue
        for owner, own in terms.items():
            parts[owner or 0].uses[len(limits)] = own
        swapped = type(left) is not type(right) and isinstance(left, type(right))
        swapped = equality and swapped and pyo.is_potentially_variable(right)
        limits.append(Limit(name, cap, equality, sign, swapped))
    return limits, [_member(product, parts[id(m.product[product.name])]) for product in products]


def _terms(expr: Expr, weight: float, name: str) -> Iterator[tuple[int | None, float, Expr]]:
    """Each term of a sum: the id of the one product's block that it is of, its weight, itself."""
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
    """The product's block that holds a component."""
    block, products = component.parent_block(), component.model().component("product")
    while block is not None and block.parent_component() is not products:
        block = block.parent_block()
    return block


def _owners(expr: Expr, name: str) -> Iterator[int]:
    if not pyo.is_potentially_variable(expr):
        return
    is_component = expr.is_variable_type() or expr.is_named_expression_type()
    if is_component and (owner := _owner(expr)) is not None:
        yield id(owner)
    elif expr.is_variable_type():
        raise ExtensionError(
            f"'{name}' uses the Var '{expr.name}', which belongs to no product; put it on "
            "m.product[name], or solve the portfolio for each of its values"
        )
    else:
        for arg in expr.args:
            yield from _owners(arg, name)


def _member(product: Product, part: _Part) -> Member:
    block, ours = part.block, set(part.block.extension_activity.ours)

    def local(component: Any) -> str:
        return str(component.getname(True, relative_to=block))

    def leaf_of(expr: Expr) -> Leaf | None:
        if not (expr.is_variable_type() or expr.is_named_expression_type()):
            return None
        if _owner(expr) is None:
            return None
        if expr.parent_component() is block.as_built:
            return Leaf("as_built", expr.index())
        name = local(expr)
        return Leaf(
            "decision" if name in DECISIONS else "quantity" if name in ours else "added", name
        )

    lifter, variables, expressions = Lifter(leaf_of, []), [], []
    for variable in block.component_data_objects(pyo.Var):
        if variable.parent_component() is block.as_built:
            continue
        bounds = list(bounds_of(variable))  # which also refuses a range that cannot be solved
        if local(variable) in DECISIONS:
            if not variable.is_continuous():
                raise ExtensionError(f"'{variable.name}' must stay continuous; tie it to a new Var")
            part.rules += bounds
        else:
            start = variable.value
            low, high = (start, start) if variable.fixed else variable.bounds
            variables.append(Variable(local(variable), variable.is_integer(), low, high, start))
    for named in block.component_data_objects(pyo.Expression):
        name = local(named)
        if named.expr is None or (name in ours and named.expr is block.as_built[name]):
            continue
        if set(_owners(named.expr, named.name)) - {id(block)}:
            raise ExtensionError(
                f"'{named.name}' depends on another product; only constraints may span products"
            )
        if name == "stockout_time":
            raise ExtensionError(f"'{named.name}' is a decision; hold it with a Constraint")
        expressions.append((name, lifter.form(named.expr)))
    rules = [Rule(lifter.form(c.left), lifter.form(c.right), c.equality) for c in part.rules]
    uses = [lifter.weighted(terms) for terms in part.uses.values()]
    changes = Changes(len(lifter.numbers), *map(tuple, (variables, expressions, rules, uses)))  # type: ignore[arg-type]
    prefix = f"{block.name}."
    names = [(rule.name.removeprefix(prefix), rule.name) for rule in part.rules]
    idle = _idle(changes, lifter.numbers)
    return Member(product, changes, lifter.numbers, list(part.uses), names, idle)


def _idle(changes: Changes, numbers: list[float]) -> list[float] | None:
    """A rule on price or cycle time lapses with the product. One on its quantities does not."""

    def level(form: Form) -> float:
        return changes.when_dropped(form, numbers)

    for rule in changes.rules:
        excess = level(rule.left) - level(rule.right)
        if (abs(excess) if rule.equality else excess) > 0:
            return None
    uses = list(map(level, changes.uses))
    return uses if all(map(math.isfinite, uses)) else None
