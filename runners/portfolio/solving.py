"""The job: read the products, split the joint model, search, and report."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...formulation.errors import ExtensionError, InputError, shown
from ...formulation.extension import Extensions
from ...formulation.scenario import Scenario
from ..files.scenarios import load_scenario
from ..files.tables import Reading
from ..settings import Settings
from ..solvers.calling import engine_in_use
from ..solvers.registry import OWN
from .changes import Changes
from .conclusion import conclude, refuse_unsolved
from .joint_model import joint_model
from .priced import Priced
from .products import Catalogue, read_products
from .result import Portfolio
from .search import Progress, Search
from .splitting import split


def solve_portfolio(
    products: pd.DataFrame | str | os.PathLike[str] | Mapping[Any, Scenario],
    *,
    share: Mapping[str, Any] | None = None,
    extend: Extensions = None,
    base: Scenario | str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    solver: Any = "ipopt",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> Portfolio:
    """Maximise the total profit of several products under limits that they share.

    The options from `decimal` on are those of `run_batch`.

    Args:
        products: A table with a row for each product, or a dict of Scenarios by name.
        share: The cap on the sum of each quantity, as in `{"peak_stock": 400}`. With
            `"space*peak_stock"` each product's stock is weighted by its cell in the column `space`.
        extend: A function, or several, called on a model with a block `m.product[name]` for each.
        base: A scenario that fills a table's absent columns and empty cells.
        progress: Called with the work done and the work planned so far, in visits to a product.
    """
    settings = Settings(solver, solver_options, time_limit, extend, starts, seed)
    if not isinstance(share or {}, Mapping):
        raise InputError(f"share = {shown(share)}: must map each quantity to its cap")
    filling = base if base is None or isinstance(base, Scenario) else load_scenario(base)
    reading = Reading(decimal, encoding, sheet, columns or {})
    catalogue = read_products(products, filling, {}, reading, warnings.warn)
    return solve_catalogue(catalogue, share or {}, settings, progress)


def solve_catalogue(
    catalogue: Catalogue, share: Mapping[str, Any], settings: Settings, progress: Progress | None
) -> Portfolio:
    """`solve_portfolio`, for a caller that has read the products."""
    if settings.engine.name in OWN:
        raise InputError(f"the solver {settings.engine.name} cannot solve a portfolio; use ipopt")
    with engine_in_use():
        model = joint_model(catalogue.products, settings.extend)
        try:
            limits, members = split(model, catalogue.products, share)
        except RecursionError:
            raise ExtensionError("an Expression is defined by itself, or nested too deep") from None
        alike: dict[Changes, Settings] = {}
        for changes in {member.changes for member in members}:
            alike[changes] = replace(settings, extend=changes)
        products = [Priced(member, alike[member.changes]) for member in members]
        search = Search(products, limits, progress or (lambda done, total: None))
        if unsolved := refuse_unsolved(search, catalogue.echo):
            return unsolved
        search.run(np.array([limit.cap for limit in limits], float))
        return conclude(search, limits, replace(settings, extend=None), catalogue.echo)
