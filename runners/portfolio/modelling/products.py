"""The products of a portfolio, from a table or from Scenarios."""

import os
import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....formulation.inputs.errors import InputError, shown
from ....formulation.inputs.typed_numbers import read_number
from ....formulation.scenario import DECLARED, Scenario, stated_inputs
from ...files.text import Warn
from ...nlp.numeric import Array
from ...run import Run
from ...studies.reading import Listener, Purpose, ScenarioTable, read_scenarios
from ...tables.column_roles import CHANGEOVER, hint_for
from ...tables.table import Reading
from ...tables.units import time_named

MOST_PRODUCTS = 10_000
_LONG_CHANGEOVER = 0.25
"""In years. One as long as this was probably meant in another unit."""
_LIKE_A_CHANGEOVER = re.compile(r"change.?over|set.?up|clean", re.IGNORECASE)

ProductName = Hashable
"""A cell of the column `name` or `product`, a key of a dict, or else the row's line or label."""


class Product(NamedTuple):
    """One row of the table."""

    name: ProductName
    scenario: Scenario
    columns: dict[str, object]
    """The cells that are no inputs, as numbers where they can be read so."""
    place: str = ""
    """Its file and line, to open a message with."""
    changeover_time: float = 0.0


class Catalogue(NamedTuple):
    """The products, and the columns that precede their results."""

    products: list[Product]
    echo: pd.DataFrame


def read_products(
    source: object, run: Run, reading: Reading, listener: Listener, one_line: bool = False
) -> Catalogue:
    """A dict of Scenarios, a DataFrame or a file. One bad row refuses the whole."""
    if isinstance(source, Mapping):
        return _catalogue_of_scenarios(source)
    frame = source if isinstance(source, pd.DataFrame) else None
    is_file = isinstance(source, str | os.PathLike)
    if frame is None and not is_file:
        raise InputError(
            f"products = {shown(source)}: must be a DataFrame, a file's path or a dict of Scenarios"
        )
    optional = (CHANGEOVER,) if one_line else ()
    # The extensions are of the whole portfolio, and read their Params from `Product.columns`.
    inputs = {name: value for name, value in run.fixed.items() if name in (*DECLARED, *optional)}
    without_extensions = Run(base=run.base, fixed=inputs)
    purpose = Purpose(MOST_PRODUCTS, optional)
    read = read_scenarios(source, without_extensions, reading, listener, purpose)
    if not read.table.count:
        raise InputError(f"{read.table.source}: it has no products")
    if one_line:
        _warn_of_changeovers(read, listener.warn)

    products = _products_of(read, is_file)
    echo = _echo_of(read, products)
    if frame is not None and read.table.places is not None:
        echo.index = frame.index[read.table.places]
    return Catalogue(products, echo)


def _products_of(read: ScenarioTable, is_file: bool) -> list[Product]:
    """A product for each row. One with no name is known by its line, or its DataFrame's label."""
    table = read.table
    name_column = _name_column(read)
    changeovers = _changeovers(read)
    products = []
    line_of_name: dict[ProductName, str] = {}
    for i, (scenario, number) in enumerate(zip(read.scenarios, read.numbers, strict=True)):
        line = f"{table.unit} {number}"
        place = f"{table.source}, {line}"
        cells = {heading: column[i] for heading, column in read.carried.items()}
        name = cells[name_column] if name_column else None
        if name is None or name == "":
            name = line if is_file else number
        if name in line_of_name:
            raise InputError(
                f"{place}: the name {shown(name)} is also that of {line_of_name[name]}; change one"
            )
        line_of_name[name] = line
        columns = {heading: _as_number(cell, table.decimal) for heading, cell in cells.items()}
        products.append(Product(name, scenario, columns, place, float(changeovers[i])))
    return products


def _echo_of(read: ScenarioTable, products: list[Product]) -> pd.DataFrame:
    """The table's own columns, after one of names if it has none."""
    columns = {
        heading: column.to_pandas(integer_object_nulls=True)
        for heading, column in read.block.echo.items()
    }
    echo = pd.DataFrame(columns)
    if not _name_column(read):
        echo.insert(0, "name", [product.name for product in products])
    return echo


def _name_column(read: ScenarioTable) -> str | None:
    """The heading of the column that names the products, if there is one."""
    headings = {heading.strip().casefold(): heading for heading in read.carried}
    return headings.get("name", headings.get("product"))


def _changeovers(read: ScenarioTable) -> Array:
    """Each product's changeover time, which is 0 where none is given."""
    return np.nan_to_num(read.parameters.get(CHANGEOVER, np.zeros(read.table.count)))


def _warn_of_changeovers(read: ScenarioTable, warn: Warn) -> None:
    """Warn of times that seem to lack their unit, and of columns that seem meant as such times."""
    source = read.table.source
    longest = _changeovers(read).max()
    if longest >= _LONG_CHANGEOVER:
        warn(
            f"{source}: a {CHANGEOVER} of {longest:g} is read as {longest:g} years; if hours are "
            "meant, add (hours) to the heading"
        )
    if CHANGEOVER in read.parameters:
        return
    for heading in read.carried:
        if _LIKE_A_CHANGEOVER.search(heading):
            hint = hint_for(heading, CHANGEOVER)
            if not time_named(heading):
                hint = f'{hint[:-1]} (hours)", with its unit'
            warn(
                f"{source}: {shown(heading)} is not read; if it is the time to change over, "
                f"give {hint}"
            )


def _catalogue_of_scenarios(scenarios: Mapping[ProductName, object]) -> Catalogue:
    if not scenarios:
        raise InputError("products = {}: it has no products")
    products = []
    rows = []
    for name, scenario in scenarios.items():
        place = f"products[{name!r}]"
        if not isinstance(scenario, Scenario):
            raise InputError(f"{place} = {shown(scenario)}: must be a Scenario")
        products.append(Product(name, scenario, columns={}, place=place))
        inputs = {key: value for key, value in stated_inputs(scenario).items() if key != "name"}
        rows.append({"name": name, **inputs})
    return Catalogue(products, pd.DataFrame(rows).dropna(axis=1, how="all"))


def _as_number(cell: object, decimal: str | None) -> object:
    """A cell as a float if it can be read as one, and else as it is."""
    try:
        return read_number(cell, "plain", decimal)
    except ValueError:
        return cell
