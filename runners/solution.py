"""What solving and evaluating return."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Generic, TypeVar

from ..formulation.scenario import Scenario

Number = TypeVar("Number", float, float | None)


@dataclass(frozen=True, kw_only=True)
class _Record:
    def to_dict(self) -> dict[str, Any]:
        """Plain data under the field names, ready for strict JSON."""
        plain: dict[str, Any] = _plain(asdict(self))
        return plain


@dataclass(frozen=True, kw_only=True)
class _Policy(_Record, Generic[Number]):
    case: int | None
    price: Number
    cycle_time: Number
    profit: Number
    """Present value a year (Eq. 25)."""
    profit_if_lot_paid: Number
    """What the same policy earns when the whole lot is paid for, in place of Eq. 10."""
    demand: Number
    production_time: Number
    lot_size: Number
    peak_stock: Number
    units_spoiled: Number
    cash_flows: dict[str, float] = field(default_factory=dict)
    """Present values for one cycle, as the paper has them."""
    annual_cash_flows: dict[str, float] = field(default_factory=dict)
    """The same, divided by the cycle time."""
    added_cash_flows: dict[str, float] = field(default_factory=dict)
    """What extensions add to annual profit; costs are negative."""
    variables: dict[str, float] = field(default_factory=dict)
    """The values of variables that extensions add."""
    scenario: Scenario


@dataclass(frozen=True, kw_only=True)
class Evaluation(_Policy[float]):
    """The outcome of a given price and cycle time."""

    violated: list[str]
    """The limits and constraints that this policy breaks."""


@dataclass(frozen=True, kw_only=True)
class CaseResult(_Record):
    """The best policy within one case. An empty case is `infeasible`."""

    case: int
    status: str
    price: float | None = None
    cycle_time: float | None = None
    profit: float | None = None
    message: str = ""
    iterations: int | None = None


@dataclass(frozen=True, kw_only=True)
class HeuristicResult(_Record):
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


@dataclass(frozen=True, kw_only=True)
class Certificate(_Record):
    """A global solver's bound on the profit of any policy."""

    certified: bool
    bound: float | None
    """Includes an allowance for the solver's own tolerance."""
    gap: float | None
    """(bound − profit) / profit."""
    solver: str
    message: str


@dataclass(frozen=True, kw_only=True)
class _Status:
    status: str
    """`optimal`, `unprofitable`, `infeasible` or `failed`."""
    message: str = ""


@dataclass(frozen=True, kw_only=True)
class Solution(_Policy[float | None], _Status):
    """The best of the three cases. The policy's fields are None where there is no advice."""

    binding: list[str] = field(default_factory=list)
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    """Annual profit gained for each unit by which a limit or added constraint is loosened."""
    sensitivities: dict[str, float | None] = field(default_factory=dict)
    """The derivative of optimal profit by each input."""
    elasticities: dict[str, float | None] = field(default_factory=dict)
    conflict: list[str] = field(default_factory=list)
    """When infeasible: constraints that cannot hold together, none of them spare."""
    warnings: list[str] = field(default_factory=list)
    cases: list[CaseResult]
    heuristic: HeuristicResult | None = None
    certificate: Certificate | None = None
    solver: str
    solver_version: str
    iterations: int | None
    solve_time: float
    """Seconds, building and checking included."""


@dataclass(frozen=True, kw_only=True)
class ModelResult(_Record, _Status):
    """The outcome of solving a model of your own."""

    objective: float | None = None
    shadow_prices: dict[str, float | None] = field(default_factory=dict)
    conflict: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def finite(number: float) -> float | None:
    """The number, or None in place of NaN and infinity."""
    return float(number) if math.isfinite(number) else None


def _plain(item: Any) -> Any:
    if isinstance(item, Scenario):
        return item.model_dump()
    if isinstance(item, dict):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_plain(value) for value in item]
    return finite(item) if isinstance(item, float) else item
