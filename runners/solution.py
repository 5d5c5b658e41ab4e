"""What solving and evaluating return."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Generic, Self, TypeVar

from ..formulation.scenario import Scenario
from ..formulation.stock import SALES
from .result import Record, Result

Number = TypeVar("Number", float, float | None)

QUANTITIES = (
    *("profit_if_lot_paid", "demand", "production_time"),
    *("lot_size", "peak_stock", "units_spoiled"),
)
"""The fields that hold the model's expressions of the same name."""
UNPROFITABLE = "no policy earns more than zero"
SELLS_NOTHING = "selling nothing earns the most"
NO_POLICY: dict[str, Any] = dict.fromkeys(
    ["case", "price", "cycle_time", "stockout_time", "profit", *QUANTITIES, *SALES]
)


@dataclass(frozen=True, kw_only=True)
class _Policy(Record, Generic[Number]):
    case: int | None
    price: Number
    cycle_time: Number
    stockout_time: Number = None  # type: ignore[assignment]
    profit: Number
    """Present value a year (Eq. 25)."""
    profit_if_lot_paid: Number
    """What the same policy earns when the whole lot is paid for, in place of Eq. 10."""
    demand: Number
    production_time: Number
    lot_size: Number
    peak_stock: Number
    units_spoiled: Number
    units_sold: float | None = None
    """In one cycle. Lost sales are not among them."""
    fill_rate: float | None = None
    """The share of demand that is sold, at once or after a wait."""
    cash_flows: dict[str, float] = field(default_factory=dict)
    """Present values for one cycle, as the paper has them."""
    annual_cash_flows: dict[str, float] = field(default_factory=dict)
    """The same for a year, as profit is annualised."""
    added_cash_flows: dict[str, float] = field(default_factory=dict)
    """What extensions add to annual profit; costs are negative."""
    variables: dict[str, float] = field(default_factory=dict)
    """The values of decided inputs, and of variables that extensions add."""
    expressions: dict[str, float] = field(default_factory=dict)
    """The values of named Expressions that extensions add."""
    parameters: dict[str, float] = field(default_factory=dict)
    """The values of the extensions' mutable Params."""
    branches: list[str] = field(default_factory=list)
    """The side taken of each step and kink, and each disjunct taken."""
    scenario: Scenario


@dataclass(frozen=True, kw_only=True)
class Evaluation(_Policy[float]):
    """The outcome of a given price and cycle time."""

    violated: list[str]
    """The limits and constraints that this policy breaks."""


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
    """(bound − profit) / profit."""
    solver: str
    message: str
    notes: list[str] = field(default_factory=list)


class _WithModel:
    __slots__ = ("_source",)  # no field, so it stays out of vars(), comparisons and JSON
    _source: Callable[[], Any]


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(_Policy[float | None], Result, _WithModel):
    """The best of the three cases. The policy's fields are None where there is no advice."""

    binding: list[str] = field(default_factory=list)
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    """Annual profit gained for each unit by which a limit or added constraint is loosened."""
    sensitivities: dict[str, float | None] = field(default_factory=dict)
    """The derivative of optimal profit by each input."""
    elasticities: dict[str, float | None] = field(default_factory=dict)
    reduced_hessian_eigenvalues: list[float | None] | None = None
    """The curvature of profit in each direction that the binding constraints leave free."""
    conflict: list[str] = field(default_factory=list)
    """When infeasible: constraints that cannot hold together, none of them spare."""
    warnings: list[str] = field(default_factory=list)
    decided: dict[str, list[float]] = field(default_factory=dict)
    """The range of each input that was decided."""
    cases: list[CaseResult]
    heuristic: HeuristicResult | None = None
    certificate: Certificate | None = None
    solver: str
    solver_version: str
    iterations: int | None
    solve_time: float
    """Seconds, building and checking included."""

    @property
    def model(self) -> Any:
        """The winning case's Pyomo model with the optimum on it, if there is a policy.

        A copy or a pickle of the Solution has none.
        """
        return self._source() if hasattr(self, "_source") else None

    def with_model(self, source: Callable[[], Any]) -> Self:
        """Itself, with a function that makes its model when that is first asked for."""
        object.__setattr__(self, "_source", cache(source))
        return self

    def with_fields(self, **changes: Any) -> Self:
        """A changed copy that keeps the model."""
        copy = replace(self, **changes)
        return copy.with_model(self._source) if hasattr(self, "_source") else copy

    def __getstate__(self) -> dict[str, Any]:
        """The model is left behind: it may hold an extension's functions, and is large."""
        return vars(self)

    def __repr__(self) -> str:
        rows = self._summary()
        return "\n".join(["Solution", *(f"  {name:<16} {text}" for name, text in rows.items())])

    def _repr_html_(self) -> str:
        cells = (map(html.escape, row) for row in self._summary().items())
        rows = "".join(f"<tr><th>{name}</th><td>{text}</td></tr>" for name, text in cells)
        return f"<table>{rows}</table>"

    def _summary(self) -> dict[str, str]:
        def text(item: Any) -> str:
            if isinstance(item, dict):
                item = [f"{name} = {text(level)}" for name, level in item.items()]
            if isinstance(item, list):
                return ", ".join(item[:4]) + f" and {len(item) - 4} more" * (len(item) > 4)
            return f"{item:,.7g}" if isinstance(item, float) else str(item)

        names = "status message case price cycle_time stockout_time profit"
        names += " variables branches binding warnings"
        shown = {name: getattr(self, name) for name in names.split()}
        if self.scenario.procurement == "paper":
            shown["if lot is paid"] = self.profit_if_lot_paid
        return {name: text(item) for name, item in shown.items() if item}


@dataclass(frozen=True, kw_only=True)
class ModelResult(Result):
    """The outcome of solving a model of your own."""

    objective: float | None = None
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    conflict: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
