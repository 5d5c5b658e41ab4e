"""What branch and price found, as a Portfolio."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...formulation.inputs.errors import listed, shown
from ..nlp.conflict import explain_conflict
from ..nlp.numeric import Array
from ..output.prose import number
from ..result import finite, warnings_of_source
from ..run import Run
from ..solution import UNPROFITABLE, Solution
from ..solve import solve_with
from ..tables.result_columns import ResultColumns, in_order
from .branch_and_price import GAP, BranchAndPrice, ColumnPool
from .modelling.decomposition import LINE, LinkingConstraint
from .policies import own_conflict, refined, solution_of, without_policy
from .result import Portfolio
from .shadow_prices import shadow_prices
from .subproblem import Column, PricingResult, Subproblem

_NO_POLICY_OF_ITS_OWN = "its own limits allow no policy"
_CROWDED_OUT = "the shared limits leave it no policy that adds to total profit"
AT_LIMIT = "the search reached its limit"
_FAR_CAP = 100  # times what the products use apart
ProfitUnder = Callable[[Array], float | None]
"""The optimal profit under other right-hand sides, if it is proved."""
_ROUNDING = 1e-10  # the share of profit that refining a plan may lose


def refuse_unsolved(pool: ColumnPool, echo: pd.DataFrame) -> Portfolio | None:
    """The end of a portfolio in which a product that it needs cannot be solved on its own."""
    has_policy = any(result.is_feasible for result in pool.unlinked)
    for sub, result in zip(pool.subproblems, pool.unlinked, strict=True):
        place = f"product {shown(sub.name)}"
        if result.fault:
            return no_plan(pool, echo, "failed", f"{place}: {result.fault}")
        if not (result.is_feasible or (sub.drop_column and has_policy)):
            names = own_conflict(sub)
            return no_plan(pool, echo, "infeasible", f"{place}: {explain_conflict(names)}", names)
    return None


def conclude(
    search: BranchAndPrice,
    run: Run,
    echo: pd.DataFrame,
    profit_under: ProfitUnder,
    why_dropped: Callable[[Subproblem], str] | None = None,
) -> Portfolio:
    """The status, and the plan if there is one to advise.

    `why_dropped` is given for one line, whose products must keep their cycle to the last digit.
    """
    pool, plan, duals = search.pool, search.plan, search.duals
    if plan is None or search.profit <= 0:
        return no_plan(pool, echo, *_why_none(search))
    if duals is not None and not why_dropped:
        exact = [refined(sub, c, duals) for sub, c in zip(pool.subproblems, plan, strict=True)]
        loss = search.profit - sum(column.profit for column in exact)
        plan = exact if search.linking.hold(exact) and loss <= _ROUNDING * search.profit else plan
    status = "optimal" if search.is_proved else "feasible"
    rows = []
    for sub, column, unlinked in zip(pool.subproblems, plan, pool.unlinked, strict=True):
        if column.piece is None:
            rows.append(without_policy(sub, "dropped", _why_dropped(sub, unlinked, why_dropped)))
        elif search.is_slack and not sub.block.extension.alters_the_product:
            rows.append(solve_with(sub.scenario, run, with_inputs=False))
        else:
            rows.append(solution_of(sub, column, duals, status))
        if rows[-1].status not in (status, "dropped"):
            return no_plan(pool, echo, "failed", f"product {shown(sub.name)}: {rows[-1].message}")
    return _with_plan(search, echo, status, plan, rows, profit_under)


def _with_plan(
    search: BranchAndPrice,
    echo: pd.DataFrame,
    status: str,
    plan: list[Column],
    rows: list[Solution],
    profit_under: ProfitUnder,
) -> Portfolio:
    links, subproblems = search.pool.links, search.pool.subproblems
    profit = sum(row.profit or 0.0 for row in rows)
    bound = profit if search.is_slack else max(search.bound, profit)
    gap, names = (bound - profit) / profit, [sub.name for sub in subproblems]
    rates, warnings = shadow_prices(search, plan)
    for sub, row in zip(subproblems, rows, strict=True):
        rates |= {full: row.shadow_prices.get(own, 0.0) for own, full in sub.block.constraint_names}
        name = shown(sub.name)
        if row.status == "dropped" and row.message not in (UNPROFITABLE, _CROWDED_OUT):
            warnings.append(f"product {name} is dropped, since {row.message}")
        if row.status == status and (row.profit or 0) < 0:
            warnings.append(f"product {name} is made at a loss, since the constraints need it")
    warnings += _doubts_of_fits(names, rows)
    doubt = f"the plan holds, but one that earns up to {gap:.2g} of its profit more may exist"
    # Of the two sides of a range, the nearer is reported.
    nearer = {links[k].name: k for k in np.argsort(-search.linking.slack(plan), kind="stable")}
    sides = {link.name: nearer[link.name] for link in links}
    uses, apart = _uses(search, plan, sides), _uses(search, search.unlinked_plan, sides)
    profit_at = partial(_profit_at, links, profit_under, sides)
    crowded_out = [i for i, row in enumerate(rows) if row.message == _CROWDED_OUT]
    for name, k in sides.items():
        link, hungry = links[k], [shown(names[i]) for i in crowded_out if apart[name][i]]
        if hungry and rates[name] == 0 and link.sign * sum(apart[name]) > link.rhs and name != LINE:
            most = search.linking.activity(search.unlinked_plan, np.abs)[k]
            lifted = profit_at(name, link.sign * (abs(link.rhs) + _FAR_CAP * most))
            if lifted and lifted > profit * (1 + GAP):
                warnings.append(
                    f"'{name}' has a shadow price of 0, since a little more gains nothing; but it "
                    f"drops product {listed(hungry, 3)}, and costs {number(lifted - profit)} a year"
                )
    return Portfolio(
        status=status,
        message="" if search.is_proved else f"{doubt}: {search.fault or AT_LIMIT}",
        profit=profit,
        bound=finite(bound),
        gap=finite(gap),
        shadow_prices=rates,
        caps={name: links[k].sign * links[k].rhs + 0.0 for name, k in sides.items()},
        used={name: sum(use) for name, use in uses.items()},
        dropped=[name for name, row in zip(names, rows, strict=True) if row.status == "dropped"],
        warnings=warnings,
        products=_frame(echo, rows, {f"used.{name}": use for name, use in uses.items()}),
        _names=names,
        _scenarios=[sub.scenario for sub in subproblems],
        _apart=apart,
        _floors=[name for name, k in sides.items() if links[k].sign < 0],
        _profit_at=profit_at,
    )


def _doubts_of_fits(names: list[Any], rows: list[Solution]) -> list[str]:
    """Each once, with the products that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, row in zip(names, rows, strict=True):
        for doubt in warnings_of_source(row.scenario, row.price):
            concerned.setdefault(doubt, []).append(shown(name))
    return [f"product {listed(some, 3)}: {doubt}" for doubt, some in concerned.items()]


def _profit_at(
    links: list[LinkingConstraint],
    profit_under: ProfitUnder,
    sides: dict[str, int],
    name: str,
    cap: float,
) -> float | None:
    """The optimal profit under another cap for one linking constraint."""
    rhs = np.array([link.rhs for link in links])
    rhs[sides[name]] = links[sides[name]].sign * cap
    return profit_under(rhs)


def _why_none(search: BranchAndPrice) -> tuple[str, str, list[str]]:
    """The status, message and conflict where no plan earns anything."""
    if not search.is_proved:
        cause = search.fault or AT_LIMIT
        return "failed", f"no plan that earns was found, nor ruled out: {cause}", []
    blamed, names = search.conflict, [link.name for link in search.pool.links]
    if search.plan and (search.is_slack or (blamed := _crowding_out_all(search)) is None):
        return "unprofitable", "no plan earns more than zero", []
    conflict = list(dict.fromkeys([names[k] for k in np.flatnonzero(blamed)] or names))
    cause = explain_conflict(conflict) + " unless every product is dropped" * bool(search.plan)
    return "infeasible", cause, conflict


def _crowding_out_all(search: BranchAndPrice) -> Any:
    """The rows that the products break, if none can be made even with all others dropped."""
    plan, linking = search.plan or [], search.linking
    if any(column.piece is not None for column in plan):
        return None
    left = linking.rhs - linking.activity(plan)
    for sub, column in zip(search.pool.subproblems, plan, strict=True):
        bounds = tuple((-np.inf, most) for most in (left[sub.rows] + column.use).tolist())
        result = sub.solve(0 * left, bounds, [])
        if result.fault or result.best_made:
            return None
    return linking.slack([r.best_made or r.columns[0] for r in search.pool.unlinked]) < 0


def _why_dropped(
    sub: Subproblem, unlinked: PricingResult, explain: Callable[[Subproblem], str] | None
) -> str:
    if not unlinked.is_feasible:
        return f"{_NO_POLICY_OF_ITS_OWN}: {explain_conflict(own_conflict(sub))}"
    if unlinked.columns[0].piece is None:
        return UNPROFITABLE
    return (explain(sub) if explain else "") or _CROWDED_OUT


def no_plan(
    pool: ColumnPool, echo: pd.DataFrame, status: str, message: str, conflict: Sequence[str] = ()
) -> Portfolio:
    """A result without numbers."""
    frame = _frame(echo, [without_policy(sub, status, message) for sub in pool.subproblems], {})
    names = [sub.name for sub in pool.subproblems]
    return Portfolio(
        status=status, message=message, conflict=list(conflict), products=frame, _names=names
    )


def _uses(search: BranchAndPrice, plan: list[Column], sides: dict[str, int]) -> dict[str, Any]:
    """Each product's term in each linking constraint, with the sign that the user wrote."""
    table, links = np.array([search.linking.activity([c]) for c in plan]), search.pool.links
    return {name: (links[k].sign * table[:, k] + 0.0).tolist() for name, k in sides.items()}


def _frame(echo: pd.DataFrame, rows: list[Solution], more: dict[str, Any]) -> pd.DataFrame:
    results = ResultColumns(len(rows), heuristic=False)
    for i, row in enumerate(rows):
        results.put_solution(i, row)
    table = pa.table(results.to_arrow())
    frame = table.select(in_order(table.schema).names).to_pandas().assign(**more)
    frame.index = echo.index
    return pd.concat([echo.drop(columns=frame.columns, errors="ignore"), frame], axis=1)
