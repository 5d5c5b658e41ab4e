"""What solving and evaluating return."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Generic, Self, TypeVar

from pyomo.core.base.block import BlockData

from ..formulation.scenario import Scenario, demand_is_given
from ..formulation.stock import SALES
from .result import Fields, Record, Result

Number = TypeVar("Number", float, float | None)

QUANTITIES = (
    "profit_if_lot_paid",
    "demand",
    "production_time",
    "lot_size",
    "peak_stock",
    "units_spoiled",
)
"""The fields that hold the model's expressions of the same name."""
UNPROFITABLE = "no policy earns more than zero"
SELLS_NOTHING = "selling nothing earns the most"
NO_POLICY: Fields = dict.fromkeys(
    ["case", "price", "cycle_time", "stockout_time", "profit", "annual_cost", *QUANTITIES, *SALES]
)
_IN_A_SUMMARY = (
    "status message case price cycle_time stockout_time profit variables branches binding warnings"
)


@dataclass(frozen=True, kw_only=True)
class _Policy(Record, Generic[Number]):
    """A policy and what follows from it. `Solution` says what each field holds."""

    case: int | None
    price: Number
    cycle_time: Number
    stockout_time: Number = None  # type: ignore[assignment]
    profit: Number
    annual_cost: Number = None  # type: ignore[assignment]
    profit_if_lot_paid: Number
    demand: Number
    production_time: Number
    lot_size: Number
    peak_stock: Number
    units_spoiled: Number
    units_sold: float | None = None
    fill_rate: float | None = None
    cash_flows: dict[str, float] = field(default_factory=dict)
    annual_cash_flows: dict[str, float] = field(default_factory=dict)
    added_cash_flows: dict[str, float] = field(default_factory=dict)
    variables: dict[str, float] = field(default_factory=dict)
    expressions: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    branches: list[str] = field(default_factory=list)
    scenario: Scenario

    def __setstate__(self, state: Fields) -> None:
        """A pickle from an earlier release has no annual cost."""
        vars(self).update(state)
        if "annual_cost" not in state and self.profit is not None:
            vars(self)["annual_cost"] = self.annual_cash_flows.get("revenue", 0) - self.profit


@dataclass(frozen=True, kw_only=True)
class Evaluation(_Policy[float]):
    """The outcome of a given price and cycle time, as `evaluate` returns it.

    It has the fields of a `Solution` that describe a policy, from `case` to `scenario`.

    Attributes:
        violated: The limits and constraints that this policy breaks.

    Example:
        >>> from acc_epq.runners import evaluate, load_scenario
        >>> scenario = load_scenario("example-1").replace(max_lot_size=50)
        >>> evaluate(scenario, price=30, cycle_time=0.2).violated
        ['max_lot_size']
    """

    violated: list[str]


@dataclass(frozen=True, kw_only=True)
class CaseResult(Record):
    """The best policy within one case. An empty case is `infeasible`."""

    case: int
    status: str
    price: float | None = None
    cycle_time: float | None = None
    profit: float | None = None
    message: str = ""
    iterations: int | None = None


@dataclass(frozen=True, kw_only=True)
class HeuristicResult(Record):
    """The answer of the paper's heuristic. Its policy is None if it found none."""

    step: float
    """ε, the rise in price at each step."""
    case: int | None = None
    price: float | None = None
    cycle_time: float | None = None
    profit: float | None = None
    gap: float | None = None
    """Annual profit lost against the optimum."""
    steps: int = 0
    message: str = ""
    outside_cases: bool = False
    """Whether every case was dropped for its own inequalities."""


@dataclass(frozen=True, kw_only=True)
class Certificate(Record):
    """A global solver's bound on the profit of any policy."""

    certified: bool
    bound: float | None
    """Includes an allowance for the solver's own tolerance."""
    gap: float | None
    """(bound − profit) / |profit|."""
    solver: str
    message: str
    notes: list[str] = field(default_factory=list)


class _WithModel:
    __slots__ = ("_source",)  # no field, so it stays out of vars(), comparisons and JSON
    _source: Callable[[], BlockData]


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(_Policy[float | None], Result, _WithModel):
    """The best of the three cases, as `solve` returns it. Times are in years.

    Attributes:
        status: `optimal`, `unprofitable`, `infeasible` or `failed`. Unless it is `optimal`, the
            fields of the policy are None or empty, and `message` says why.
        case, price, cycle_time, stockout_time: The policy.
        profit: Its present value a year (Eq. 25).
        annual_cost: Revenue a year less profit. It holds procurement, net interest and whatever
            extensions add.
        profit_if_lot_paid: What it earns when the whole lot is paid for, in place of Eq. 10.
        demand: Units a year.
        production_time, lot_size, peak_stock, units_spoiled, units_sold: For one cycle.
        fill_rate: The share of demand that is sold, at once or after a wait.
        cash_flows: Present values for one cycle, as the paper has them.
        annual_cash_flows: The same for a year, as profit is annualised.
        added_cash_flows: What extensions add to annual profit; costs are negative.
        variables: The values of decided inputs, and of the variables that extensions add.
        expressions, parameters: The values of the extensions' named Expressions and Params.
        branches: The side taken of each step and kink, and each disjunct taken.
        scenario: The inputs.
        binding: The constraints that bind.
        shadow_prices: Annual profit gained for each unit by which a limit or an added
            constraint is loosened.
        sensitivities, elasticities: The derivative of optimal profit by each input, and the
            same in per cent for one per cent.
        reduced_hessian_eigenvalues: The curvature of profit in each direction that the binding
            constraints leave free.
        conflict: When infeasible, constraints that cannot hold together, none of them spare.
        warnings: What to know before acting on the answer.
        decided: The range of each input that was decided.
        cases: Each case's own status and best policy.
        heuristic, certificate: The paper's heuristic and a global bound, if they were asked for.
        solver, solver_version, iterations: How it was solved.
        solve_time: Seconds, building and checking included.

    Example:
        >>> from acc_epq import load_scenario, solve
        >>> best = solve(load_scenario("example-1").replace(max_price=20))
        >>> best.price, best.binding
        (20.0, ['max_price'])
        >>> best.to_dict()["shadow_prices"]["max_price"] > 0
        True
    """

    binding: list[str] = field(default_factory=list)
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    sensitivities: dict[str, float | None] = field(default_factory=dict)
    elasticities: dict[str, float | None] = field(default_factory=dict)
    reduced_hessian_eigenvalues: list[float | None] | None = None
    conflict: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    decided: dict[str, list[float]] = field(default_factory=dict)
    cases: list[CaseResult]
    heuristic: HeuristicResult | None = None
    certificate: Certificate | None = None
    solver: str
    solver_version: str
    iterations: int | None
    solve_time: float

    @property
    def model(self) -> BlockData | None:
        """The winning case's Pyomo model with the optimum on it, if there is a policy.

        Its Suffix `dual` holds each constraint's multiplier. A copy or a pickle of the Solution
        has no model.
        """
        return self._source() if hasattr(self, "_source") else None

    def with_model(self, source: Callable[[], BlockData]) -> Self:
        """Itself, with a function that makes its model when that is first asked for."""
        object.__setattr__(self, "_source", cache(source))
        return self

    def with_fields(self, **changes: object) -> Self:
        """A changed copy that keeps the model."""
        copy = replace(self, **changes)  # type: ignore[arg-type]
        return copy.with_model(self._source) if hasattr(self, "_source") else copy

    def __getstate__(self) -> Fields:
        """The model is left behind: it may hold an extension's functions, and is large."""
        return vars(self)

    def __repr__(self) -> str:
        from .display import as_lines

        return as_lines("Solution", self._in_brief())

    def _in_brief(self) -> Fields:
        names = _IN_A_SUMMARY.split()
        if not has_revenue(self):
            names[names.index("profit")] = "annual_cost"
        shown = {name: getattr(self, name) or None for name in names}
        if self.scenario.procurement == "paper" and self.profit_if_lot_paid is not None:
            shown["if lot is paid"] = self.profit_if_lot_paid * (1 if has_revenue(self) else -1)
        return shown


def has_revenue(result: Solution | Evaluation) -> bool:
    """False for a given demand with no price, unless an extension has given it a revenue."""
    scenario = result.scenario
    has_price = not demand_is_given(scenario) or scenario.max_price is not None
    return has_price or bool(result.cash_flows.get("revenue"))


@dataclass(frozen=True, kw_only=True)
class ModelResult(Result):
    """The outcome of solving a model of your own."""

    objective: float | None = None
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    conflict: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
