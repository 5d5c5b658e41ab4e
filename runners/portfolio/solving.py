"""The job: read the products, decompose the joint model, search, and report."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ...formulation.extensions.applying import Extensions
from ...formulation.inputs.errors import ExtensionError, InputError, shown
from ...formulation.scenario import Scenario
from ..files.scenarios import ScenarioSource
from ..nlp.numeric import Array
from ..run import Progress, Run
from ..solvers.calling import engine_in_use
from ..solvers.interface import SolverOptions
from ..solvers.registry import OWN, SolverChoice
from ..studies.reading import Listener
from ..tables.table import Reading
from .branch_and_price import BranchAndPrice, Outcome
from .column_pool import ColumnPool
from .common_cycle import CommonCycle
from .conclusion import conclude, refuse_unsolved, with_refined_plan
from .line import Line, read_line, solve_line
from .modelling.decomposition import Decomposition, Shares, decompose, equal_cycles
from .modelling.joint_model import joint_model
from .modelling.products import Catalogue, read_products
from .result import Portfolio
from .subproblem import Subproblem


def solve_portfolio(  # noqa: PLR0913
    products: pd.DataFrame | str | os.PathLike[str] | Mapping[Any, Scenario],
    *,
    share: Shares | None = None,
    one_line: bool = False,
    cycle: str | float | None = None,
    cycle_step: str | float | None = None,
    hours_a_day: str | float | None = None,
    extend: Extensions = None,
    base: ScenarioSource | None = None,
    progress: Progress | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    solver: SolverChoice = "ipopt",
    solver_options: SolverOptions | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> Portfolio:
    """Maximise the total profit of several products under limits that they share.

    Args:
        products: A table with a row for each product, as a DataFrame or a file's path, or a dict
            of Scenarios by name.
        share: The cap on the sum of each quantity, as in `{"peak_stock": 400}`. With
            `"space*peak_stock"` each product's stock is weighted by its cell in the column `space`.
        one_line: The products are made in turn on one line, and so share one cycle. The table may
            have a column `changeover_time`.
        cycle: Fixes that cycle, as "7 days" or in years.
        cycle_step: Keeps it to whole steps, such as "1 day".
        hours_a_day: For how many hours the line runs; 24 by default. `production_rate` and
            `changeover_time` count only those, so runs and changeovers are stretched.
        extend: A function, or several, called on a model with a block `m.product[name]` for each.
        base: A scenario that fills a table's absent columns and empty cells.
        progress: Called with the work done and the work planned so far, in visits to a product.
        decimal: The table's decimal mark, "." or ",", where the table does not show it.
        encoding: That of a text file, where it cannot be told.
        sheet: Which sheet of a workbook to read.
        columns: The input that a heading stands for, or None to carry its column through.
        solver: What solves each product's subproblem, as for `solve`. The solvers that take only
            the paper's model, such as `newton`, are refused.
        solver_options: Passed to the solver.
        time_limit: Seconds allowed to each call of that solver.
        starts: How many starts each case of each product gets.
        seed: Fixes those starts.

    Returns:
        The best plan, with a row for each product in `products`, and a bound on any plan's profit.
        Read its `status` first: only `optimal` and `feasible` come with a plan.

    Raises:
        InputError: An argument or a row is wrong, the solver is not installed, or an extension
            does what cannot be solved. Limits that cannot be met, or a solver that fails, raise
            nothing.

    Example:
        >>> from acc_epq import load_scenario
        >>> milk = load_scenario("example-1").replace(procurement="lot")
        >>> products = {"milk": milk, "cheese": milk.replace(order_cost=60)}
        >>> plan = solve_portfolio(products, share={"peak_stock": 100})
        >>> plan.status, round(plan.used["peak_stock"], 2), plan.dropped
        ('optimal', 100.0, [])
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
    share = share or {}
    if not isinstance(share, Mapping):
        raise InputError(f"share = {shown(share)}: must map each quantity to its cap")
    reading = Reading(decimal, encoding, sheet, columns or {})
    line = read_line(one_line, cycle, cycle_step, hours_a_day)
    catalogue = read_products(products, run, reading, Listener(), one_line=line is not None)
    return solve_catalogue(catalogue, share, run, progress, line)


def solve_catalogue(
    catalogue: Catalogue,
    share: Shares,
    run: Run,
    progress: Progress | None,
    line: Line | None = None,
) -> Portfolio:
    """`solve_portfolio`, for a caller that has read the products."""
    if run.engine.name in OWN:
        raise InputError(f"the solver {run.engine.name} cannot solve a portfolio; use ipopt")
    products, echo = catalogue
    if line:
        products = [line.day.stretched(product) for product in products]
    with engine_in_use():
        model = joint_model(products, run)
        run = replace(run, extend=None, parameters=None)  # their effect is now in the model
        try:
            equal = equal_cycles(model)
            if line is None:
                decomposition = decompose(model, products, share)
            else:  # a line gives every product one cycle, so constraints to that end add nothing
                decomposition = decompose(
                    model, products, share, one_line=True, leave_out=equal.constraints
                )
                decomposition = decomposition.with_ties([product.name for product in products])
        except RecursionError:
            raise ExtensionError("an Expression is defined by itself, or nested too deep") from None
        pool = _new_pool(decomposition, run, progress)
        if unsolved := refuse_unsolved(pool, echo):
            return unsolved

        profit_under = partial(_profit_under, pool, line)
        search = BranchAndPrice(pool, pool.stated_rhs)
        if line is not None:
            return solve_line(search.solve(), line, run, echo, profit_under)
        if equal.products and not search.is_slack:
            # A search over the cycle takes the place of the constraints that make cycles equal.
            relaxed = decompose(model, products, share, leave_out=equal.constraints)
            tied = relaxed.with_ties(equal.products).without_dropping(equal.products)
            outcome = _with_equal_cycles(search, _new_pool(tied, run, progress))
        else:
            outcome = search.solve()
        return conclude(with_refined_plan(outcome), run, echo, profit_under)


def _new_pool(decomposition: Decomposition, run: Run, progress: Progress | None) -> ColumnPool:
    """Products with equal extensions share a Run, and with it their compiled models."""
    extensions = {block.extension for block in decomposition.blocks}
    runs = {extension: replace(run, extend=extension) for extension in extensions}
    subproblems = [Subproblem(block, runs[block.extension]) for block in decomposition.blocks]
    return ColumnPool(subproblems, decomposition.links, progress)


def _with_equal_cycles(stated: BranchAndPrice, tied: ColumnPool) -> Outcome:
    """The optimum of a portfolio in which constraints make some cycles equal.

    The plan and the bound come from `tied`, which has ties in place of those constraints. The plan
    is then polished in the problem as `stated`, so that they get shadow prices too.
    """
    search = CommonCycle(BranchAndPrice(tied, tied.stated_rhs).solve())
    search.solve()
    plan = None
    if search.best:
        pairs = zip(stated.pool.subproblems, search.best.plan, strict=True)
        plan = [subproblem.revalued(column) for subproblem, column in pairs]
    polished = stated.solve_locally(plan)
    return polished._replace(bound=search.bound, is_proved=search.is_proved, fault=search.fault)


def _profit_under(pool: ColumnPool, line: Line | None, rhs: Array) -> float | None:
    """The optimal profit under other right-hand sides, if it is proved and would be advised.

    The search starts from the columns that are known, and tells nobody of its progress.
    """
    pool.progress = None
    with engine_in_use():
        outcome = BranchAndPrice(pool, rhs).solve()
        if line is None:
            return _proved_profit(outcome)
        search = CommonCycle(outcome, fixed=line.cycle, step=line.step)
        search.solve()
        return _proved_profit(search)


def _proved_profit(found: Outcome | CommonCycle) -> float | None:
    return found.profit if found.is_proved and found.profit > found.pool.floor else None
