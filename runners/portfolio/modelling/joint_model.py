"""The model that extensions are given: a block for each product, whatever case it falls in.

A block has the names of `build_model`'s, but no equations: each Expression holds a placeholder.
What an extension writes with them is then true of every case.
"""

import difflib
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
from ...pieces.models import shape_of
from ...run import Run
from .products import Product

DECISIONS = ("price", "cycle_time")
_NOT_OFFERED = ("profit_if_lot_paid", "integration_error", "derived_forms", "stretch_bounds")
_DEFAULT_INPUTS = {name: DEFAULTS[name] for name in INPUTS if DEFAULTS.get(name) is not None}


def joint_model(products: Sequence[Product], run: Run) -> BlockData:
    """The model after the extensions have run. What cannot be solved of it is refused."""
    m = pyo.ConcreteModel(name="acc-epq portfolio")
    m.product = pyo.Block([product.name for product in products])
    quantities: dict[Any, list[str]] = {}
    taken = {*CASE_CONSTRAINTS, *_NOT_OFFERED}
    for product in products:
        if (shape := shape_of(product.scenario)) not in quantities:
            quantities[shape] = _quantities(built := build_model(product.scenario, 1))
            taken.update(built.component_map())
        _fill(m.product[product.name], product, quantities[shape])
    m.profit = pyo.Expression(expr=(total := sum(b.profit for b in m.product.values())))
    blocks = [m, *m.product.values()]
    chosen = read_parameters(run.parameters)
    for block in blocks:
        cells = {name_key(str(n)): c for n, c in getattr(block, "columns", {}).items()}
        given = {
            key: cell for key, cell in cells.items() if cell not in (None, "") and cell == cell
        }
        block.extension_activity = Activity(list(block.component_map()), given | chosen)
    before = [dict(vars(block)) for block in blocks]
    with ExitStack() as stack:
        for block in blocks[::-1] if run.extend else ():
            stack.enter_context(watched(block))
        for function in run.extend:
            call_extension(function, m, partial(_advice_for, m))
    check_parameter_names(
        run.parameters, {n for b in blocks for n in b.extension_activity.declared}
    )
    for block, attributes in zip(blocks, before, strict=True):
        _refuse_slips(block, attributes, taken)
    if m.profit.expr is not total or any(m.component_data_objects(pyo.Objective, active=True)):
        raise ExtensionError(
            "the extension changes the goal, which is the sum of the products' profits; change "
            "m.product[name].profit instead"
        )
    for product in products:
        for name, level in _inputs(product.scenario).items():
            if (param := m.product[product.name].component(name)).value != level:
                raise ExtensionError(f"the extension sets '{param.name}'; set it in the table")
    return m


def shared_sum(m: BlockData, products: Sequence[Product], text: str, cap: Any) -> tuple[Any, float]:
    """The sum that `QUANTITY` or `COLUMN*QUANTITY` stands for, and its cap as a number."""
    try:
        level = read_number(cap)
    except ValueError as error:
        raise InputError(
            f"cannot share {shown(text)} up to {shown(cap)}: the cap {error}"
        ) from None
    column, _, quantity = (part.strip() for part in text.rpartition("*"))
    terms = []
    for product in products:
        block = m.product[product.name]
        parts = block.component_map((pyo.Expression, pyo.Var))
        offered = {name_key(name): name for name in parts if not parts[name].is_indexed()}
        if name_key(quantity) not in offered:
            near = difflib.get_close_matches(quantity, offered.values(), 1)
            hint = f"did you mean {near[0]}?" if near else "write QUANTITY or COLUMN*QUANTITY"
            raise InputError(
                f"cannot share {shown(text)}: product {shown(product.name)} has no quantity "
                f"{shown(quantity)}; {hint}"
            )
        weight = _weight(product, column, text) if "*" in text else 1.0
        terms.append(weight * parts[offered[name_key(quantity)]])
    return sum(terms), level


def _weight(product: Product, column: str, text: str) -> float:
    cells = {name_key(name): cell for name, cell in product.columns.items()}
    inputs = _inputs(product.scenario)
    if name_key(column) not in cells and (field := find_field(column)) in inputs:
        return inputs[field]
    if name_key(column) not in cells:
        raise InputError(f"cannot share {shown(text)}: there is no column {shown(column)}")
    if not isinstance(cell := cells[name_key(column)], float) or cell != cell:
        found = "is empty" if cell in (None, "") or cell != cell else f"holds {shown(cell)}"
        raise InputError(f"{product.place}: {shown(column)} {found}; a weight must be a number")
    return cell


def _quantities(built: BlockData) -> list[str]:
    names = [*built.component_map(pyo.Expression), "stockout_time", "shortage"]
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


def _advice_for(m: BlockData, error: BaseException | None) -> str:
    if isinstance(error, AttributeError) and error.obj is m:
        return "here m is the whole portfolio, and each product is m.product[name]"
    return advice_for(error)


def _refuse_slips(block: BlockData, before: dict[str, Any], taken: set[str]) -> None:
    if not block.active:
        raise ExtensionError(f"'{block.name}' is deactivated; leave the product out of the table")
    for name, added in block.component_map((pyo.Var, pyo.Expression)).items():
        if name in taken and name not in before:
            raise ExtensionError(f"'{added.name}' has the name of a part of the model; use another")
    for name in block.extension_activity.ours:
        if block.component(name) is not before.setdefault(name, block.component(name)):
            raise ExtensionError(f"the extension replaces the model's '{name}'; use another name")
    for law in filter(vars(block).__contains__, LAWS):
        raise ExtensionError(f"a portfolio cannot take a {law}; for decay use deterioration_shape")
    refuse_attributes(block, before)
    for variable in map(block.component, DECISIONS):
        if variable is not None and variable.value is not None and not variable.fixed:
            raise ExtensionError(
                f"a value for '{variable.name}' would be ignored; use .fix({variable.value})"
            )
