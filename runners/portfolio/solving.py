"""The job: read the products, decompose the joint model, search, and report."""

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
from ..files.tables import Reading
from ..registry import OWN
from ..run import Run
from ..solvers.calling import engine_in_use
from .branch_and_price import BranchAndPrice, ColumnPool, Progress
from .conclusion import conclude, refuse_unsolved
from .decomposition import decompose
from .joint_model import joint_model
from .products import Catalogue, read_products
from .result import Portfolio
from .subproblem import Subproblem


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
    run = Run(solver, solver_options, time_limit, extend, starts, seed, base=base)
    if not isinstance(share or {}, Mapping):
        raise InputError(f"share = {shown(share)}: must map each quantity to its cap")
    reading = Reading(decimal, encoding, sheet, columns or {})
    catalogue = read_products(products, run, reading, warnings.warn)
    return solve_catalogue(catalogue, share or {}, run, progress)


def solve_catalogue(
    catalogue: Catalogue, share: Mapping[str, Any], run: Run, progress: Progress | None
) -> Portfolio:
    """`solve_portfolio`, for a caller that has read the products."""
    if run.engine.name in OWN:
        raise InputError(f"the solver {run.engine.name} cannot solve a portfolio; use ipopt")
    with engine_in_use():
        model = joint_model(catalogue.products, run)
        run = replace(run, extend=None, parameters=None)
        try:
            links, blocks = decompose(model, catalogue.products, share)
        except RecursionError:
            raise ExtensionError("an Expression is defined by itself, or nested too deep") from None
        extensions = {block.extension for block in blocks}
        runs = {extension: replace(run, extend=extension) for extension in extensions}
        subproblems = [Subproblem(block, runs[block.extension]) for block in blocks]
        pool = ColumnPool(subproblems, links, progress or (lambda done, total: None))
        if unsolved := refuse_unsolved(pool, catalogue.echo):
            return unsolved
        search = BranchAndPrice(pool, np.array([link.rhs for link in links], float))
        search.solve()
        return conclude(search, run, catalogue.echo)
