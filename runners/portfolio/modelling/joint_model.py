"""The model that extensions are given: a block for each product, whatever case it falls in.

A block has the names of `build_model`'s, but no equations: each Expression holds a placeholder,
which is a member of the Var `as_built`. What an extension writes with them is then true of every
case.
"""

import difflib
import math
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from ....formulation.cases import CASE_CONSTRAINTS
from ....formulation.extensions.activity import Activity
from ....formulation.extensions.applying import (
    call_extension,
    check_parameter_names,
    read_parameters,
)
from ....formulation.extensions.mistakes import advice_for, refuse_attributes
from ....formulation.extensions.watching import watched
from ....formulation.inputs.declaration import name_key
from ....formulation.inputs.errors import ExtensionError, InputError, shown
from ....formulation.inputs.typed_numbers import read_number
from ....formulation.laws.statement import LAWS
from ....formulation.model import build_model
from ....formulation.scenario import DEFAULTS, INPUTS, Scenario, find_field, inputs_in_use
from ...nlp.compiler.switches import Condition
from ...nlp.compiler.trees import Expr
from ...pieces.models import Shape, shape_of
from ...run import Run
from .products import Product

DECISIONS = ("price", "cycle_time")
_NOT_OFFERED = ("profit_if_lot_paid", "integration_error", "derived_forms", "stretch_bounds")
_DEFAULT_INPUTS = {name: DEFAULTS[name] for name in INPUTS if DEFAULTS.get(name) is not None}


def joint_model(products: Sequence[Product], run: Run) -> BlockData:
    """The model after the extensions have run. What cannot be solved of it is refused."""
    m, reserved_names = _plain_model(products)
    total_profit = m.profit.expr
    blocks = [m, *m.product.values()]
    parameters = read_parameters(run.parameters)
    for block in blocks:
        given = _filled_cells(block) | parameters
        block.extension_activity = Activity(ours=list(block.component_map()), given=given)
    attributes_before = [dict(vars(block)) for block in blocks]

    if run.extend:
        _call_extensions(m, blocks, run)

    declared = {name for block in blocks for name in block.extension_activity.declared}
    check_parameter_names(run.parameters, declared)
    for block, before in zip(blocks, attributes_before, strict=True):
        _refuse_clashes(block, before, reserved_names)
        _refuse_what_would_be_ignored(block, before)
    _refuse_another_goal(m, total_profit)
    for product in products:
        _refuse_changed_inputs(m.product[product.name], product.scenario)
    return m


# Building and extending


def _plain_model(products: Sequence[Product]) -> tuple[BlockData, set[str]]:
    """The model before any extension, and the names that the products' own models have taken."""
    m = pyo.ConcreteModel(name="acc-epq portfolio")
    m.product = pyo.Block([product.name for product in products])
    reserved_names = {*CASE_CONSTRAINTS, *_NOT_OFFERED}
    quantities: dict[Shape, list[str]] = {}
    for product in products:
        shape = shape_of(product.scenario)
        if shape not in quantities:
            own_model = build_model(product.scenario, case=1)
            quantities[shape] = _quantities(own_model)
            reserved_names.update(own_model.component_map())
        _fill(m.product[product.name], product, quantities[shape])
    m.profit = pyo.Expression(expr=sum(block.profit for block in m.product.values()))
    return m, reserved_names


def _quantities(own_model: BlockData) -> list[str]:
    """The names of the Expressions that a product's block offers."""
    names = [*own_model.component_map(pyo.Expression), "stockout_time", "shortage"]
    return [name for name in dict.fromkeys(names) if name not in _NOT_OFFERED]


def _inputs(scenario: Scenario) -> dict[str, float]:
    return _DEFAULT_INPUTS | inputs_in_use(scenario)


def _fill(block: BlockData, product: Product, quantities: list[str]) -> None:
    for name, level in _inputs(product.scenario).items():
        block.add_component(name, pyo.Param(initialize=level, mutable=True, within=pyo.Reals))
    for name in DECISIONS:
        block.add_component(name, pyo.Var())
    block.as_built = pyo.Var(quantities)
    for name in quantities:
        block.add_component(name, pyo.Expression(expr=block.as_built[name]))
    block.columns = dict(product.columns)


def _filled_cells(block: BlockData) -> dict[str, Any]:
    """The cells of a block's row, by `name_key`, as values for the Params that extensions add."""
    columns = getattr(block, "columns", {})  # the model itself has none
    cells = {name_key(str(heading)): cell for heading, cell in columns.items()}
    return {key: cell for key, cell in cells.items() if not _is_empty(cell)}


def _is_empty(cell: object) -> bool:
    is_nan = isinstance(cell, float) and math.isnan(cell)
    return is_nan or cell in (None, "")


def _call_extensions(m: BlockData, blocks: list[BlockData], run: Run) -> None:
    """Each block is watched before the model that holds it."""
    with ExitStack() as stack:
        for block in reversed(blocks):
            stack.enter_context(watched(block))
        for function in run.extend:
            call_extension(function, m, partial(_advice_for, m))


def _advice_for(m: BlockData, error: BaseException | None) -> str:
    if isinstance(error, AttributeError) and error.obj is m:
        return "here m is the whole portfolio, and each product is m.product[name]"
    return advice_for(error)


# What an extension may not do. `before` holds a block's attributes from before the extensions.


def _refuse_clashes(block: BlockData, before: dict[str, object], reserved_names: set[str]) -> None:
    """Refuse to switch a block off, or to take the name of a part of the model."""
    if not block.active:
        raise ExtensionError(f"'{block.name}' is deactivated; leave the product out of the table")
    for name, added in block.component_map((pyo.Var, pyo.Expression)).items():
        if name in reserved_names and name not in before:
            raise ExtensionError(f"'{added.name}' has the name of a part of the model; use another")
    for name in block.extension_activity.ours:
        # One of ours is not in `before` if it was supplied only when an extension asked for it.
        if name in before and block.component(name) is not before[name]:
            raise ExtensionError(f"the extension replaces the model's '{name}'; use another name")


def _refuse_what_would_be_ignored(block: BlockData, before: dict[str, object]) -> None:
    """Refuse a law, an attribute that is no component, and a value for a decision."""
    for law in LAWS:
        if law in vars(block):
            raise ExtensionError(
                f"a portfolio cannot take a {law}; for decay use deterioration_shape"
            )
    refuse_attributes(block, {*before, *block.extension_activity.ours})
    for name in DECISIONS:
        variable = block.component(name)
        has_a_value = variable is not None and variable.value is not None
        if has_a_value and not variable.fixed:
            raise ExtensionError(
                f"a value for '{variable.name}' would be ignored; use .fix({variable.value})"
            )


def _refuse_another_goal(m: BlockData, total_profit: Expr) -> None:
    # Pyomo gives an Expression a new root when it is changed, even by `m.profit -= cost`.
    is_changed = m.profit.expr is not total_profit
    objectives = list(m.component_data_objects(pyo.Objective, active=True))
    if is_changed or objectives:
        raise ExtensionError(
            "the extension changes the goal, which is the sum of the products' profits; change "
            "m.product[name].profit instead"
        )


def _refuse_changed_inputs(block: BlockData, scenario: Scenario) -> None:
    for name, level in _inputs(scenario).items():
        param = block.component(name)
        if param.value != level:
            raise ExtensionError(f"the extension sets '{param.name}'; set it in the table")


# Shares


def share_condition(m: BlockData, products: Sequence[Product], text: str, cap: object) -> Condition:
    """The constraint that the sum over products of `QUANTITY` or `COLUMN*QUANTITY` is ≤ cap."""
    try:
        level = read_number(cap)
    except ValueError as error:
        raise InputError(
            f"cannot share {shown(text)} up to {shown(cap)}: the cap {error}"
        ) from None
    column, times, quantity = text.rpartition("*")
    terms = []
    for product in products:
        term = _shared_quantity(m.product[product.name], product, quantity.strip(), text)
        weight = _weight(product, column.strip(), text) if times else 1.0
        terms.append(weight * term)
    return Condition(text, sum(terms), level)


def _shared_quantity(block: BlockData, product: Product, quantity: str, text: str) -> Expr:
    """The Expression or Var of a block that a share names."""
    parts = block.component_map((pyo.Expression, pyo.Var))
    offered = {name_key(name): name for name in parts if not parts[name].is_indexed()}
    if name_key(quantity) not in offered:
        near = difflib.get_close_matches(quantity, offered.values(), 1)
        hint = f"did you mean {near[0]}?" if near else "write QUANTITY or COLUMN*QUANTITY"
        raise InputError(
            f"cannot share {shown(text)}: product {shown(product.name)} has no quantity "
            f"{shown(quantity)}; {hint}"
        )
    return parts[offered[name_key(quantity)]]


def _weight(product: Product, column: str, text: str) -> float:
    """A product's cell in a column, or else its input of that name."""
    cells = {name_key(heading): cell for heading, cell in product.columns.items()}
    if name_key(column) not in cells:
        inputs = _inputs(product.scenario)
        field = find_field(column)
        if field not in inputs:
            raise InputError(f"cannot share {shown(text)}: there is no column {shown(column)}")
        return inputs[field]
    cell = cells[name_key(column)]
    if isinstance(cell, float) and not math.isnan(cell):
        return cell
    found = "is empty" if _is_empty(cell) else f"holds {shown(cell)}"
    raise InputError(f"{product.place}: {shown(column)} {found}; a weight must be a number")
