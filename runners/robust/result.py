"""What `solve_robust` returns."""

from dataclasses import dataclass, field

import pandas as pd

from ..result import Result


@dataclass(frozen=True, kw_only=True)
class Plan(Result):
    """A policy, and the goal's value when it is followed in every draw."""

    price: float | None = None
    cycle_time: float | None = None
    backlog_share: float | None = None
    """With backorders: the share of each cycle in which customers are waiting."""
    profit: float | None = None
    annual_cost: float | None = None
    """Revenue less profit, with the draws weighed as they are in `profit`."""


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
