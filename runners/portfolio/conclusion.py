"""What a search found, as a Portfolio."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ...formulation.inputs.errors import listed, shown
from ...formulation.scenario import demand_is_given
from ..files.fitted import TAX_COLUMN
from ..nlp.conflict import explain_conflict
from ..nlp.numeric import Array
from ..output.prose import number
from ..result import finite, warnings_of_source
from ..run import Run
from ..solution import UNPROFITABLE, Solution, has_revenue
from ..solve import solve_with
from ..tables.result_columns import ResultColumns, in_order, with_tax
from .branch_and_price import GAP, Outcome
from .column_pool import ColumnPool
from .modelling.decomposition import LINE
from .policies import own_conflict, refined, solution_of, without_policy
from .result import Portfolio
from .shadow_prices import shadow_prices
from .subproblem import Plan, PricingResult, Subproblem, profit_of

AT_LIMIT = "the search reached its limit"
_NO_POLICY_OF_ITS_OWN = "its own limits allow no policy"
_CROWDED_OUT = "the shared limits leave it no policy that adds to total profit"
_FAR_CAP = 100
"""A cap is as good as lifted once it is loosened by this many times what the products use apart."""
_ROUNDING = 1e-10
"""The share of profit that refining a plan may lose."""
_MOST_NAMED = 3
"""Of the products that one warning concerns."""
_NUMBER = re.compile(r"-?\d[\d.,e+-]*")
_WORDS_OF_A_KIND = 9
"""Warnings are alike if they open with the same words, but for their numbers."""

ProfitUnder = Callable[[Array], float | None]
"""Gives the optimal profit under other right-hand sides, if it is proved."""
WhyDropped = Callable[[Subproblem], str]
"""Says why a product that earns on its own is dropped; nothing if it is only crowded out."""


def refuse_unsolved(pool: ColumnPool, echo: pd.DataFrame) -> Portfolio | None:
    """The result if some product cannot be solved on its own, nor be done without; else None."""
    some_have_a_policy = any(result.is_feasible for result in pool.unlinked)
    for subproblem, result in zip(pool.subproblems, pool.unlinked, strict=True):
        place = f"product {shown(subproblem.name)}"
        if result.fault:
            return no_plan(pool, echo, "failed", f"{place}: {result.fault}")
        is_dispensable = subproblem.drop_column is not None and some_have_a_policy
        if not (result.is_feasible or is_dispensable):
            names = own_conflict(subproblem)
            return no_plan(pool, echo, "infeasible", f"{place}: {explain_conflict(names)}", names)
    return None


def with_refined_plan(outcome: Outcome) -> Outcome:
    """The same, with each column to full precision, if the plan then holds and earns as much."""
    if outcome.duals is None or outcome.plan is None or outcome.profit <= outcome.pool.floor:
        return outcome
    pairs = zip(outcome.subproblems, outcome.plan, strict=True)
    plan = [refined(subproblem, column, outcome.duals) for subproblem, column in pairs]
    loss = outcome.profit - profit_of(plan)
    if outcome.linking.hold(plan) and loss <= _ROUNDING * abs(outcome.profit):
        return outcome._replace(plan=plan, profit=profit_of(plan))
    return outcome


def conclude(
    outcome: Outcome,
    run: Run,
    echo: pd.DataFrame,
    profit_under: ProfitUnder,
    why_dropped: WhyDropped | None = None,
) -> Portfolio:
    """The status, and the plan if there is one to advise.

    Args:
        outcome: What the search found.
        run: How to solve a product on its own, where nothing that is shared bears on it.
        echo: The columns that precede the products' results.
        profit_under: Solves the portfolio again, for warnings and for the figure.
        why_dropped: Gives reasons besides the shared limits, where there can be any.
    """
    if outcome.plan is None or outcome.profit <= outcome.pool.floor:
        return _without_profit(outcome, echo)
    status = _status_of_plan(outcome)
    solutions = []
    products = zip(outcome.subproblems, outcome.plan, outcome.pool.unlinked, strict=True)
    for subproblem, column, unlinked in products:
        if not column.is_made:
            reason = _reason_for_dropping(subproblem, unlinked, why_dropped)
            solution = without_policy(subproblem, "dropped", reason)
        elif outcome.is_slack and not subproblem.block.extension.alters_the_product:
            solution = solve_with(subproblem.scenario, run, with_inputs=False)
        else:
            solution = solution_of(subproblem, column, outcome.duals, status)
        if solution.status not in (status, "dropped"):
            message = f"product {shown(subproblem.name)}: {solution.message}"
            return no_plan(outcome.pool, echo, "failed", message)
        solutions.append(solution)
    return _with_plan(outcome, outcome.plan, solutions, echo, profit_under)


def no_plan(
    pool: ColumnPool, echo: pd.DataFrame, status: str, message: str, conflict: Sequence[str] = ()
) -> Portfolio:
    """A result without numbers."""
    solutions = [without_policy(subproblem, status, message) for subproblem in pool.subproblems]
    return Portfolio(
        status=status,
        message=message,
        conflict=list(conflict),
        products=_table(pool, echo, solutions, uses={}),
        _names=[subproblem.name for subproblem in pool.subproblems],
    )


# A plan that earns


class _SharedLimits:
    """The linking constraints as the user wrote them: by name, and with floors not negated."""

    def __init__(self, outcome: Outcome, plan: Plan, profit_under: ProfitUnder) -> None:
        self.pool = outcome.pool
        self.linking = outcome.linking
        self.profit_under = profit_under
        links = self.pool.links
        slack = self.linking.slack(plan)
        self.index: dict[str, int] = {}
        """Of each name's constraint. A range is two, and the one with less slack is reported."""
        for k, link in enumerate(links):
            if link.name not in self.index or slack[k] <= slack[self.index[link.name]]:
                self.index[link.name] = k
        self.links = {name: links[k] for name, k in self.index.items()}
        # Here and below, to add 0.0 turns −0.0 into 0.0.
        self.caps = {name: link.sign * link.rhs + 0.0 for name, link in self.links.items()}
        self.uses = self._uses_in(plan)
        self.uses_apart = self._uses_in(self.pool.unlinked_plan)

    def is_broken_apart(self, name: str) -> bool:
        """Whether the products would exceed a limit if nothing were shared."""
        link = self.links[name]
        return link.sign * sum(self.uses_apart[name]) > link.rhs

    def profit_at(self, name: str, cap: float) -> float | None:
        """The optimal profit under another cap for one limit, if it is proved."""
        rhs = self.pool.stated_rhs
        rhs[self.index[name]] = self.links[name].sign * cap
        return self.profit_under(rhs)

    def profit_without(self, name: str) -> float | None:
        """The same under a cap that is far too loose to bind."""
        link = self.links[name]
        most_used = self.linking.magnitude(self.pool.unlinked_plan)[self.index[name]]
        return self.profit_at(name, link.sign * (abs(link.rhs) + _FAR_CAP * most_used))

    def _uses_in(self, plan: Plan) -> dict[str, list[float]]:
        """For each limit, each product's term in it."""
        by_product = np.array([self.linking.activity([column]) for column in plan])
        return {
            name: (self.links[name].sign * by_product[:, k] + 0.0).tolist()
            for name, k in self.index.items()
        }


def _status_of_plan(outcome: Outcome) -> str:
    return "optimal" if outcome.is_proved else "feasible"


def _with_plan(
    outcome: Outcome,
    plan: Plan,
    solutions: list[Solution],
    echo: pd.DataFrame,
    profit_under: ProfitUnder,
) -> Portfolio:
    """The result for a plan that earns, given the Solution of each product in it."""
    profit = sum(solution.profit or 0.0 for solution in solutions)
    bound = profit if outcome.is_slack else max(outcome.bound, profit)
    gap = (bound - profit) / abs(profit or 1)
    message = ""
    if not outcome.is_proved:
        does_better = f"earns up to {gap:.2g} of its profit more"
        if not any(map(has_revenue, solutions)):
            does_better = f"saves up to {gap:.2g} of its cost"
        message = (
            f"the plan holds, but one that {does_better} may exist: {outcome.fault or AT_LIMIT}"
        )

    prices, warnings = shadow_prices(outcome, plan)
    for subproblem, solution in zip(outcome.subproblems, solutions, strict=True):
        for name in subproblem.block.constraint_names:
            prices[name.in_portfolio] = solution.shadow_prices.get(name.in_product, 0.0)
    limits = _SharedLimits(outcome, plan, profit_under)
    names = [subproblem.name for subproblem in outcome.subproblems]
    labels = [shown(name) for name in names]
    warnings += _warnings_of_products(labels, solutions)
    warnings += _warnings_of_hidden_costs(labels, solutions, limits, prices, profit)

    return Portfolio(
        status=_status_of_plan(outcome),
        message=message,
        profit=profit,
        annual_cost=sum(solution.annual_cost or 0.0 for solution in solutions),
        bound=finite(bound),
        gap=finite(gap),
        shadow_prices=prices,
        caps=limits.caps,
        used={name: sum(uses) for name, uses in limits.uses.items()},
        dropped=[name for name, column in zip(names, plan, strict=True) if not column.is_made],
        warnings=warnings,
        products=_table(outcome.pool, echo, solutions, limits.uses),
        _names=names,
        _scenarios=[subproblem.scenario for subproblem in outcome.subproblems],
        _apart=limits.uses_apart,
        _floors=[name for name, link in limits.links.items() if link.sign < 0],
        _profit_at=limits.profit_at,
    )


def _reason_for_dropping(
    subproblem: Subproblem, unlinked: PricingResult, why_dropped: WhyDropped | None
) -> str:
    if not unlinked.is_feasible:
        return f"{_NO_POLICY_OF_ITS_OWN}: {explain_conflict(own_conflict(subproblem))}"
    if not unlinked.best.is_made:
        return UNPROFITABLE
    reason = why_dropped(subproblem) if why_dropped else ""
    return reason or _CROWDED_OUT


def _warnings_of_products(labels: list[str], solutions: list[Solution]) -> list[str]:
    """One for each kind: that of the first product, with the names of the others that have it."""
    by_kind: dict[tuple[str, ...], dict[str, str]] = {}
    for label, solution in zip(labels, solutions, strict=True):
        for text in _said_of(solution):
            kind = tuple(_NUMBER.sub("#", text).split()[:_WORDS_OF_A_KIND])
            by_kind.setdefault(kind, {}).setdefault(label, text)
    warnings = []
    for text_by_label in by_kind.values():
        first, *others = text_by_label
        likewise = f" (and likewise {listed(others, _MOST_NAMED)})" if others else ""
        warnings.append(f"product {first}{text_by_label[first]}{likewise}")
    return warnings


def _said_of(solution: Solution) -> Iterator[str]:
    """What follows a product's name in its warnings.

    It may be dropped for an unusual reason, be made at a loss, or have a demand fitted to sales.
    """
    if solution.status == "dropped":
        if solution.message not in (UNPROFITABLE, _CROWDED_OUT):
            yield f" is dropped, since {solution.message}"
    elif (solution.profit or 0) < 0 and has_revenue(solution):
        is_given = demand_is_given(solution.scenario)
        cause = "its demand must be met" if is_given else "the constraints need it"
        yield f" is made at a loss, since {cause}"
    for warning in warnings_of_source(solution.scenario, solution.price):
        yield f": {warning}"


def _warnings_of_hidden_costs(
    labels: list[str],
    solutions: list[Solution],
    limits: _SharedLimits,
    prices: dict[str, float | None],
    profit: float,
) -> list[str]:
    """One for each limit that has a shadow price of 0, but costs profit by dropping products."""
    crowded_out = [i for i, solution in enumerate(solutions) if solution.message == _CROWDED_OUT]
    warnings = []
    for name, uses_apart in limits.uses_apart.items():
        seems_free = prices[name] == 0 and name != LINE
        would_use_it = [labels[i] for i in crowded_out if uses_apart[i]]
        may_drop_some = bool(would_use_it) and limits.is_broken_apart(name)
        if not (seems_free and may_drop_some):
            continue
        lifted = limits.profit_without(name)
        if lifted is not None and lifted > profit + GAP * abs(profit):
            warnings.append(
                f"'{name}' has a shadow price of 0, since a little more gains nothing; but it "
                f"drops product {listed(would_use_it, _MOST_NAMED)}, and costs "
                f"{number(lifted - profit)} a year"
            )
    return warnings


# No plan that earns


def _without_profit(outcome: Outcome, echo: pd.DataFrame) -> Portfolio:
    """The result where the search found no plan, or none that earns anything."""
    pool = outcome.pool
    if not outcome.is_proved:
        plan = "plan that earns" if pool.floor == 0 else "plan"
        message = f"no {plan} was found, nor ruled out: {outcome.fault or AT_LIMIT}"
        return no_plan(pool, echo, "failed", message)
    if outcome.plan is None:
        conflict = _blamed_names(pool, outcome.conflict)
        return no_plan(pool, echo, "infeasible", explain_conflict(conflict), conflict)
    if outcome.is_slack or not _nothing_fits(outcome, outcome.plan):
        return no_plan(pool, echo, "unprofitable", "no plan earns more than zero")
    made_apart = [result.best_made or result.best for result in pool.unlinked]
    conflict = _blamed_names(pool, outcome.linking.slack(made_apart) < 0)
    message = f"{explain_conflict(conflict)} unless every product is dropped"
    return no_plan(pool, echo, "infeasible", message, conflict)


def _nothing_fits(outcome: Outcome, plan: Plan) -> bool:
    """Whether the plan drops every product, and none could be made even on its own."""
    if any(column.is_made for column in plan):
        return False
    unused = outcome.linking.rhs - outcome.linking.activity(plan)
    zero_duals = np.zeros(len(unused))
    for subproblem, column in zip(outcome.subproblems, plan, strict=True):
        most_uses = unused[subproblem.link_indices] + column.use
        bounds = tuple((-np.inf, most) for most in most_uses.tolist())
        result = subproblem.solve(zero_duals, bounds)
        if result.fault or result.best_made:
            return False
    return True


def _blamed_names(pool: ColumnPool, is_blamed: Array) -> list[str]:
    """The names of the linking constraints that are blamed, each once. If none is, all are."""
    names = [link.name for link in pool.links]
    blamed = [names[k] for k in np.flatnonzero(is_blamed)]
    return list(dict.fromkeys(blamed or names))


# The table of products


def _table(
    pool: ColumnPool, echo: pd.DataFrame, solutions: list[Solution], uses: dict[str, list[float]]
) -> pd.DataFrame:
    """The echoed columns, then those of `run_batch`, then each product's use of each limit."""
    extended = any(one.block.extension.alters_the_product for one in pool.subproblems)
    columns = ResultColumns(len(solutions), heuristic=False, extended=extended)
    for i, solution in enumerate(solutions):
        columns.put_solution(i, solution)
    tax_cells = echo[TAX_COLUMN].tolist() if TAX_COLUMN in echo else None
    table = pa.table(with_tax(columns.to_arrow(), tax_cells))
    results = table.select(in_order(table.schema).names).to_pandas()
    results = results.assign(**{f"used.{name}": use for name, use in uses.items()})
    results.index = echo.index
    return pd.concat([echo.drop(columns=results.columns, errors="ignore"), results], axis=1)
