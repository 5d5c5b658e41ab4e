"""The job: read the products, decompose the joint model, search, and report."""

import os
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import ExtensionError, InputError, shown
from ...formulation.scenario import Scenario
from ..nlp.numeric import Array
from ..run import Run
from ..solvers.calling import engine_in_use
from ..solvers.registry import OWN
from ..studies.reading import Listener
from ..tables.table import Reading
from .branch_and_price import BranchAndPrice, ColumnPool, Progress
from .common_cycle import CommonCycle
from .conclusion import AT_LIMIT, conclude, no_plan, refuse_unsolved
from .line import (
    FREE,
    Line,
    is_only_unprofitable,
    read_line,
    why_no_cycle,
    why_off_the_line,
    with_schedule,
)
from .modelling.decomposition import LinkingConstraint, ProductBlock, decompose, equal_cycles
from .modelling.joint_model import joint_model
from .modelling.products import Catalogue, read_products
from .result import Portfolio
from .subproblem import Subproblem


def solve_portfolio(
    products: pd.DataFrame | str | os.PathLike[str] | Mapping[Any, Scenario],
    *,
    share: Mapping[str, Any] | None = None,
    one_line: bool = False,
    cycle: str | float | None = None,
    cycle_step: str | float | None = None,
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
        one_line: The products are made in turn on one line, and so share one cycle. The table may
            have a column `changeover_time`.
        cycle: Fixes that cycle, as "7 days" or in years.
        cycle_step: Keeps it to whole steps, such as "1 day".
        extend: A function, or several, called on a model with a block `m.product[name]` for each.
        base: A scenario that fills a table's absent columns and empty cells.
        progress: Called with the work done and the work planned so far, in visits to a product.
    """
    run = Run(
        solver=solver,
        solver_options=solver_options,
        time_limit=time_limit,
        extend=extend,
        starts=starts,
        seed=seed,
        base=base,
    )
    if not isinstance(share or {}, Mapping):
        raise InputError(f"share = {shown(share)}: must map each quantity to its cap")
    reading = Reading(decimal, encoding, sheet, columns or {})
    line = read_line(one_line, cycle, cycle_step)
    catalogue = read_products(products, run, reading, Listener(), one_line=bool(line))
    return solve_catalogue(catalogue, share or {}, run, progress, line)


def solve_catalogue(
    catalogue: Catalogue,
    share: Mapping[str, Any],
    run: Run,
    progress: Progress | None,
    line: Line | None = None,
) -> Portfolio:
    """`solve_portfolio`, for a caller that has read the products."""
    if run.engine.name in OWN:
        raise InputError(f"the solver {run.engine.name} cannot solve a portfolio; use ipopt")
    products, echo = catalogue
    with engine_in_use():
        model = joint_model(products, run)
        run = replace(run, extend=None, parameters=None)
        try:
            tied, ties = equal_cycles(model)
            links, blocks = decompose(model, products, share, bool(line), ties if line else ())
        except RecursionError:
            raise ExtensionError("an Expression is defined by itself, or nested too deep") from None
        pool = _pool(links, blocks, run, progress, list(model.product) if line else ())
        if unsolved := refuse_unsolved(pool, echo):
            return unsolved
        search = BranchAndPrice(pool, _rhs(links))
        if line:
            return _solve_line(search, line, run, echo)
        if not tied or search.is_slack:
            search.solve()
            return conclude(search, run, echo, partial(_profit_under, pool))
        # The search over the cycle takes the place of the constraints that make cycles equal.
        loose, blocks = decompose(model, products, share, leave_out=ties)
        blocks = [b._replace(use_if_dropped=None) if b.product.name in tied else b for b in blocks]
        common = _search_cycle(_pool(loose, blocks, run, progress, tied), _rhs(loose))
        pairs = zip(pool.subproblems, common.best.plan, strict=True) if common.best else ()
        plan = [s.drop_column or c if c.piece is None else s.column(c.piece, c.x) for s, c in pairs]
        search.adopt(plan or None, None, common.bound)
        search.is_proved, search.fault = common.is_proved, common.fault
        return conclude(search, run, echo, partial(_profit_under, pool))


def _pool(
    links: list[LinkingConstraint],
    blocks: list[ProductBlock],
    run: Run,
    progress: Progress | None,
    tied: Collection[Any],
) -> ColumnPool:
    names = set(tied)
    blocks = [
        b._replace(extension=replace(b.extension, is_tied=b.product.name in names)) for b in blocks
    ]
    runs = {
        extension: replace(run, extend=extension) for extension in {b.extension for b in blocks}
    }
    subproblems = [Subproblem(block, runs[block.extension]) for block in blocks]
    return ColumnPool(subproblems, links, progress or (lambda done, total: None))


def _rhs(links: list[LinkingConstraint]) -> Array:
    return np.array([link.rhs for link in links], float)


def _search(pool: ColumnPool, rhs: Array) -> BranchAndPrice:
    search = BranchAndPrice(pool, rhs)
    search.solve()
    return search


def _search_cycle(pool: ColumnPool, rhs: Array, line: Line = FREE) -> CommonCycle:
    search = CommonCycle(_search(pool, rhs), *line)
    search.solve()
    return search


def _solve_line(report: BranchAndPrice, line: Line, run: Run, echo: pd.DataFrame) -> Portfolio:
    """The search's outcome is handed to `report`, whose products are tilted as at the optimum."""
    pool = report.pool
    search = _search_cycle(pool, report.linking.rhs, line)
    best, is_proved = search.best, search.is_proved
    if not (best and (cycle := search.nlp.cycle_of(best.plan))) or search.profit <= 0:
        if not is_proved:
            cause = search.fault or AT_LIMIT
            return no_plan(pool, echo, "failed", f"no schedule was found, nor ruled out: {cause}")
        if best and (search.nlp.cycle_of(best.plan) or is_only_unprofitable(search)):
            return no_plan(pool, echo, "unprofitable", "no schedule earns more than zero")
        return no_plan(pool, echo, "infeasible", *why_no_cycle(search))
    free = CommonCycle(search.independent) if line != FREE else None
    if free:
        free.solve()
    report.pool = copy(pool)
    report.pool.subproblems = [
        s.tilted(t, cycle) for s, t in zip(pool.subproblems, best.tilts, strict=True)
    ]
    report.adopt(best.plan, best.duals, search.bound)
    report.duals = best.duals * report.linking.active(best.plan) if search.has_duals else None
    report.is_proved, report.fault = is_proved, search.fault
    why = partial(why_off_the_line, search=search)
    result = conclude(report, run, echo, partial(_profit_under, pool, line=line), why)
    return result if result.profit is None else with_schedule(result, search, free)


def _profit_under(pool: ColumnPool, rhs: Array, line: Line | None = None) -> float | None:
    """The optimal profit under other right-hand sides, from the same columns."""
    pool.progress = lambda done, total: None
    with engine_in_use():
        search = _search_cycle(pool, rhs, line) if line else _search(pool, rhs)
    return search.profit if search.is_proved and search.profit > 0 else None
