"""What solving a portfolio returns."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import pandas as pd

from ...formulation.scenario import Scenario
from ..result import Fields, Result
from .modelling.working_time import WorkingDay

_IN_REPR = (
    "status",
    "message",
    "profit",
    "annual_cost",
    "gap",
    "cycle_time",
    "shadow_prices",
    "dropped",
    "warnings",
)
_PLAN_COLUMNS = "name status case price cycle_time stockout_time lot_size profit run_start run_end"


def _is_of_the_plan(column: str) -> bool:
    return column in _PLAN_COLUMNS.split() or column.startswith(("used.", "variables."))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Portfolio(Result):
    """The best plan for several products. Its numbers are None where there is no plan.

    Attributes:
        status: `optimal`; `feasible`, if the search ended with a gap above about 1e-7;
            `unprofitable`, if no plan earns more than zero and no demand is given; `infeasible`, if
            the limits allow no plan that makes anything; or `failed`. `message` says why.
        profit, annual_cost: Total profit a year, and total revenue less that.
        bound: No plan earns more, provided each product's own search found its best.
        gap: (bound − profit) over the size of profit.
        shadow_prices: Profit gained for each unit by which a limit is loosened, with the same
            products dropped. None where no one price fits; a warning then says why.
        caps, used: The constant side of each limit that spans products, and the other side.
        dropped: The names of the products that are best not made.
        conflict: When infeasible, the limits that cannot be met together.
        warnings: What to know before acting. One that several products have is given once.
        products: A DataFrame with a row for each product: the columns of `run_batch`, and
            `used.NAME` for each limit. A dropped product has the status `dropped`. On one line,
            `run_start` and `run_end` are years from the start of the cycle, and the changeover
            comes just before.
        cycle_time, idle_time: The common cycle, and the part of it in which the line stands still,
            in years. These and the rest are None unless the products share one line.
        hours_a_day: For how long the line runs. Every time is by the calendar.
        line_hour_value: The money that one more working hour on the line would earn.
        profit_if_independent: With a cycle for each product, and only total busy time capped. No
            schedule earns more.
        profit_if_cycle_free: Where the cycle was fixed or kept to steps, the profit without that.
    """

    profit: float | None = None
    annual_cost: float | None = None
    bound: float | None = None
    gap: float | None = None
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    caps: dict[str, float] = field(default_factory=dict)
    used: dict[str, float] = field(default_factory=dict)
    dropped: list[Hashable] = field(default_factory=list)
    conflict: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cycle_time: float | None = None
    hours_a_day: float | None = None
    idle_time: float | None = None
    line_hour_value: float | None = None
    profit_if_independent: float | None = None
    profit_if_cycle_free: float | None = None
    products: pd.DataFrame
    _names: list[Hashable]
    """This and the next two have an entry for each product, for the figures and the command."""
    _changeovers: list[float] = field(default_factory=list)
    _scenarios: list[Scenario] = field(default_factory=list)
    _apart: dict[str, list[float]] = field(default_factory=dict)
    """Each product's use of each limit if nothing were shared."""
    _floors: list[str] = field(default_factory=list)
    """The limits that are lower bounds on a sum."""
    _profit_at: Callable[[str, float], float | None] | None = None
    """The optimal profit under another cap for one limit."""

    @property
    def _day(self) -> WorkingDay:
        return WorkingDay.of(self.hours_a_day)

    def __getstate__(self) -> dict[str, object]:
        """The compiled models are left behind."""
        return vars(self) | {"_profit_at": None}

    def _in_brief(self) -> Fields:
        """The products' inputs are left out, or pandas would hide the plan to make room."""
        columns = [name for name in self.products if _is_of_the_plan(str(name))]
        return super()._in_brief() | {"products": self.products[columns]}

    def __repr__(self) -> str:
        lines = [f"Portfolio of {len(self.products):,}"]
        for name in _IN_REPR:
            if item := getattr(self, name):
                lines.append(f"  {name:<16} {item}")
        return "\n".join(lines)
