"""What the search found, as a Portfolio."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...formulation.errors import shown
from ..nlp.conflict import explain_conflict
from ..nlp.numeric import Array
from ..result import finite
from ..run import Run
from ..solution import UNPROFITABLE, Solution
from ..solve import solve_with
from ..solvers.calling import engine_in_use
from ..studies.result_columns import ResultColumns, in_order
from .policies import own_conflict, refined, solution_of, without_policy
from .priced import Option, Priced, Reply
from .result import Portfolio
from .search import Search
from .shadow_prices import shadow_prices
from .splitting import Limit

NO_POLICY_OF_ITS_OWN = "its own limits allow no policy"
_CROWDED_OUT = "the shared limits leave it no policy that adds to total profit"


def refuse_unsolved(search: Search, echo: pd.DataFrame) -> Portfolio | None:
    """The end of a portfolio in which a product that it needs cannot be solved on its own."""
    has_policy = any(reply.is_feasible for reply in search.apart)
    for i, (product, reply) in enumerate(zip(search.products, search.apart, strict=True)):
        if reply.fault:
            return _no_plan(search, echo, "failed", reply.fault, blamed=i)
        if not (reply.is_feasible or (product.idle and has_policy)):
            conflict = own_conflict(product)
            return _no_plan(search, echo, "infeasible", explain_conflict(conflict), conflict, i)
    return None


def conclude(search: Search, limits: Sequence[Limit], run: Run, echo: pd.DataFrame) -> Portfolio:
    """The status, and the plan if there is one to advise."""
    plan, prices, products = search.plan, search.prices, search.products
    if plan is None or search.profit <= 0:
        return _no_plan(search, echo, *_why_none(search, limits))
    if prices is not None:
        exact = [refined(p, option, prices) for p, option in zip(products, plan, strict=True)]
        loss = search.profit - sum(option.profit for option in exact)
        plan = exact if search.holds(exact) and loss <= 1e-10 * search.profit else plan
    status = "optimal" if search.is_proved else "feasible"
    rows = []
    for i, (product, option) in enumerate(zip(products, plan, strict=True)):
        if option.piece is None:
            rows.append(without_policy(product, "dropped", _why_dropped(product, search.apart[i])))
        elif search.is_slack and not product.member.changes.alters_the_product:
            rows.append(solve_with(product.member.product.scenario, run, with_inputs=False))
        else:
            rows.append(solution_of(product, option, prices, status))
        if rows[-1].status not in (status, "dropped"):
            return _no_plan(search, echo, "failed", rows[-1].message, blamed=i)
    profit = sum(row.profit or 0.0 for row in rows)
    bound = profit if search.is_slack else max(search.bound, profit)
    gap, names = (bound - profit) / profit, [product.member.product.name for product in products]
    rates, warnings = shadow_prices(search, plan, limits)
    for product, row in zip(products, rows, strict=True):
        rates |= {full: row.shadow_prices.get(own, 0.0) for own, full in product.member.rule_names}
        name = shown(product.member.product.name)
        if row.message.startswith(NO_POLICY_OF_ITS_OWN):
            warnings.append(f"product {name} is dropped, since {row.message}")
        if row.status == status and (row.profit or 0) < 0:
            warnings.append(f"product {name} is made at a loss, since the constraints need it")
    doubt = f"the plan holds, but one that earns up to {gap:.2g} of its profit more may exist"
    # Of the two sides of a range, the nearer is reported.
    sides = {limits[k].name: k for k in np.argsort(-search.room(plan), kind="stable")}
    sides = {limit.name: sides[limit.name] for limit in limits}
    uses, apart = (
        {name: (limits[k].sign * table[:, k] + 0.0).tolist() for name, k in sides.items()}
        for table in (_uses(search, plan), _uses(search, [r.options[0] for r in search.apart]))
    )

    def profit_at(name: str, cap: float) -> float | None:
        levels = np.array([limit.cap for limit in limits])
        levels[sides[name]] = limits[sides[name]].sign * cap
        search.progress = lambda done, total: None
        with engine_in_use():
            search.run(levels)
        return search.profit if search.is_proved and search.profit > 0 else None

    return Portfolio(
        status=status,
        message="" if search.is_proved else f"{doubt}: {_why_stopped(search)}",
        profit=profit,
        bound=finite(bound),
        gap=finite(gap),
        shadow_prices=rates,
        caps={name: limits[k].sign * limits[k].cap + 0.0 for name, k in sides.items()},
        used={name: sum(use) for name, use in uses.items()},
        dropped=[name for name, row in zip(names, rows, strict=True) if row.status == "dropped"],
        warnings=warnings,
        products=_frame(echo, rows, {f"used.{name}": use for name, use in uses.items()}),
        _names=names,
        _apart=apart,
        _floors=[name for name, k in sides.items() if limits[k].sign < 0],
        _profit_at=profit_at,
    )


def _why_none(search: Search, limits: Sequence[Limit]) -> tuple[str, str, list[str]]:
    """The status, message and conflict where no plan earns anything."""
    if not search.is_proved:
        return "failed", f"no plan that earns was found, nor ruled out: {_why_stopped(search)}", []
    blamed = search.conflict
    if search.plan and (search.is_slack or (blamed := _crowding_out_all(search)) is None):
        return "unprofitable", "no plan earns more than zero", []
    conflict = list(dict.fromkeys(limits[k].name for k in np.flatnonzero(blamed).tolist()))
    conflict = conflict or list(dict.fromkeys(limit.name for limit in limits))
    cause = explain_conflict(conflict) + " unless every product is dropped" * bool(search.plan)
    return "infeasible", cause, conflict


def _crowding_out_all(search: Search) -> Any:
    """The limits that the products break, if none can be made even with all others dropped."""
    plan = search.plan or []
    if any(option.piece is not None for option in plan):
        return None
    left = search.caps.level - search.used(plan)
    for product, option in zip(search.products, plan, strict=True):
        box = tuple((-np.inf, most) for most in (left[product.slots] + option.use).tolist())
        reply = product.reply(0 * left, box, True, [])
        if reply.fault or reply.made:
            return None
    made = [reply.made or reply.options[0] for reply in search.apart]
    return search.room(made) < 0


def _why_stopped(search: Search) -> str:
    return search.fault or "the search reached its limit"


def _why_dropped(product: Priced, apart: Reply) -> str:
    if not apart.is_feasible:
        return f"{NO_POLICY_OF_ITS_OWN}: {explain_conflict(own_conflict(product))}"
    return UNPROFITABLE if apart.options[0].piece is None else _CROWDED_OUT


def _no_plan(
    search: Search,
    echo: pd.DataFrame,
    status: str,
    message: str,
    conflict: Sequence[str] = (),
    blamed: int | None = None,
) -> Portfolio:
    names = [product.member.product.name for product in search.products]
    if blamed is not None:
        message = f"product {shown(names[blamed])}: {message}"
    rows = [without_policy(product, status, message) for product in search.products]
    return Portfolio(
        status=status,
        message=message,
        conflict=list(conflict),
        products=_frame(echo, rows, {}),
        _names=names,
    )


def _uses(search: Search, plan: Sequence[Option]) -> Array:
    table = np.zeros((len(plan), len(search.caps.level)))
    for i, (product, option) in enumerate(zip(search.products, plan, strict=True)):
        table[i, product.slots] = option.use
    return table


def _frame(echo: pd.DataFrame, rows: list[Solution], more: dict[str, Any]) -> pd.DataFrame:
    results = ResultColumns(len(rows), heuristic=False)
    for i, row in enumerate(rows):
        results.put_solution(i, row)
    table = pa.table(results.to_arrow())
    frame = table.select(in_order(table.schema).names).to_pandas().assign(**more)
    frame.index = echo.index
    return pd.concat([echo.drop(columns=frame.columns, errors="ignore"), frame], axis=1)
