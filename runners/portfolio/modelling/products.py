"""The products of a portfolio, from a table or from Scenarios."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....formulation.inputs.errors import InputError, shown
from ....formulation.inputs.typed_numbers import read_number
from ....formulation.scenario import DECLARED, Scenario, stated_inputs
from ...files.text import Warn
from ...run import Run
from ...studies.reading import Listener, Purpose, ScenarioTable, read_scenarios
from ...tables.column_roles import CHANGEOVER
from ...tables.table import Reading

MOST_PRODUCTS = 10_000


class Product(NamedTuple):
    """One row of the table."""

    name: Any
    scenario: Scenario
    columns: dict[str, Any]
    """The cells that are no inputs, as numbers where they can be read so."""
    place: str = ""
    """Its file and line, to open a message with."""
    changeover_time: float = 0.0


class Catalogue(NamedTuple):
    """The products, and the columns that precede their results."""

    products: list[Product]
    echo: pd.DataFrame


def read_products(
    source: Any, run: Run, reading: Reading, listener: Listener, one_line: bool = False
) -> Catalogue:
    """A dict of Scenarios, a DataFrame or a file. One bad row refuses the whole."""
    if isinstance(source, Mapping):
        return _of_scenarios(source)
    is_file = isinstance(source, str | os.PathLike)
    if not (is_file or isinstance(source, pd.DataFrame)):
        raise InputError(
            f"products = {shown(source)}: must be a DataFrame, a file's path or a dict of Scenarios"
        )
    # The extensions are of the whole portfolio, and read their Params from `Product.columns`.
    optional = (CHANGEOVER,) * one_line
    inputs = {name: value for name, value in run.fixed.items() if name in (*DECLARED, *optional)}
    read = read_scenarios(
        source,
        Run(base=run.base, fixed=inputs),
        reading,
        listener,
        Purpose(MOST_PRODUCTS, optional),
    )
    if not (table := read.table).count:
        raise InputError(f"{table.source}: it has no products")
    headings = {name.strip().casefold(): name for name in read.carried}
    naming = headings.get("name", headings.get("product"))
    changeovers = np.nan_to_num(read.parameters.get(CHANGEOVER, np.zeros(table.count)))
    if one_line:
        _warn_of_changeovers(read, changeovers, warn)
    products: dict[Any, Product] = {}
    for i, (scenario, number) in enumerate(zip(read.scenarios, read.numbers, strict=True)):
        line, cells = f"{table.unit} {number}", {n: cells[i] for n, cells in read.carried.items()}
        name = cells[naming] if naming else None
        if name is None or name == "":
            name = line if is_file else number
        place = f"{table.source}, {line}"
        if name in products:
            first = products[name].place.removeprefix(f"{table.source}, ")
            raise InputError(f"{place}: the name {shown(name)} is also that of {first}; change one")
        columns = {heading: _as_number(cell, table.decimal) for heading, cell in cells.items()}
        products[name] = Product(name, scenario, columns, place, float(changeovers[i]))
    echo = pd.DataFrame(
        {
            name: column.to_pandas(integer_object_nulls=True)
            for name, column in read.block.echo.items()
        }
    )
    if not naming:
        echo.insert(0, "name", list(products))
    if not is_file and table.places is not None:
        echo.index = source.index[table.places]
    return Catalogue(list(products.values()), echo)


def _warn_of_changeovers(read: ScenarioTable, changeovers: np.ndarray, warn: Warn) -> None:
    source = read.table.source
    if (longest := changeovers.max()) >= 0.25:
        warn(
            f"{source}: a {CHANGEOVER} of {longest:g} is read as {longest:g} years; if hours are "
            "meant, add (hours) to the heading"
        )
    for name in () if CHANGEOVER in read.parameters else read.carried:
        if re.search(r"(?i)change.?over|set.?up|clean", name):
            warn(
                f"{source}: {shown(name)} is not read; if it is the time to change over, give "
                f'--column "{name[:60]}={CHANGEOVER} (hours)", with its unit'
            )


def _of_scenarios(scenarios: Mapping[Any, Any]) -> Catalogue:
    if not scenarios:
        raise InputError("products = {}: it has no products")
    for name, scenario in scenarios.items():
        if not isinstance(scenario, Scenario):
            raise InputError(f"products[{name!r}] = {shown(scenario)}: must be a Scenario")
    products = [Product(name, s, {}, f"products[{name!r}]") for name, s in scenarios.items()]
    rows = [{"name": p.name} | stated_inputs(p.scenario) | {"name": p.name} for p in products]
    return Catalogue(products, pd.DataFrame(rows).dropna(axis=1, how="all"))


def _as_number(cell: Any, decimal: str | None) -> Any:
    with suppress(ValueError):
        return read_number(cell, "plain", decimal)
    return cell
