"""What `solve_robust` returns."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A policy, and the goal's value when it is followed in every draw."""

    status: str
    """`optimal`, `unprofitable`, `infeasible` or `failed`."""
    message: str = ""
    price: float | None = None
    cycle_time: float | None = None
    backlog_share: float | None = None
    """With backorders: the share of each cycle in which customers are waiting."""
    profit: float | None = None


@dataclass(frozen=True, kw_only=True)
class RobustResult(Plan):
    """The best policy for a set of draws. Its fields are None where there is no advice."""

    goal: str
    tail: float | None
    """For the goal `cvar`."""
    binding: list[str] = field(default_factory=list)
    """The limits that hold the policy where it is, each with a draw in which it does."""
    conflict: list[str] = field(default_factory=list)
    """When infeasible: the limits that cannot hold together."""
    average_plan: Plan | None = None
    """The best policy for the mean inputs. It is `infeasible` if some draw does not allow it."""
    value_of_stochastic_solution: float | None = None
    """What following `average_plan` would lose."""
    value_of_perfect_information: float | None = None
    """What choosing each draw's own best policy would gain."""
    warnings: list[str] = field(default_factory=list)
    draws: pd.DataFrame = field(repr=False, compare=False)
    """A row for each draw."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data under the field names, ready for strict JSON."""
        cells = self.draws.astype(object).where(self.draws.notna(), None).to_dict("records")
        # A carried column may hold dates or infinities.
        rows = json.loads(json.dumps(cells, default=str), parse_constant=str)
        return asdict(self) | {"draws": rows}
