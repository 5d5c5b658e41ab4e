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
    """The best policy for a set of draws. Its fields are None where there is no advice.

    Attributes:
        status: As for `solve`; `unprofitable` if the goal cannot rise above zero. `message` says
            why there is no policy.
        price, cycle_time: The policy. A given demand has a price only if all draws share one.
        backlog_share: With backorders, the share of each cycle in which customers are waiting.
        goal, tail, profit: The goal, the tail of `cvar`, and the goal's value.
        annual_cost: Revenue less profit, with the draws weighed as the goal weighs them.
        binding, conflict: The limits that bind, or that cannot hold together, each with its draws.
        average_plan: The best policy for the mean inputs, or the mean demand curve if both of its
            inputs vary. Its `profit` is the goal's value under that policy, and its `status` is
            `infeasible` if some draw does not allow it.
        value_of_stochastic_solution: What following `average_plan` would lose, if it is feasible.
        value_of_perfect_information: What choosing each draw's own best policy would gain, under
            the same goal. A draw with no profitable policy then earns 0.
        warnings: What to know before acting on the answer.
        draws: A DataFrame with each draw's `name`, `probability`, carried columns and the inputs
            that vary. With a policy it also has the `case`, `profit`, `annual_cost` and quantities
            of a `Solution`, `average_plan_profit` and `profit_if_known`.
    """

    goal: str
    tail: float | None
    binding: list[str] = field(default_factory=list)
    conflict: list[str] = field(default_factory=list)
    average_plan: Plan | None = None
    value_of_stochastic_solution: float | None = None
    value_of_perfect_information: float | None = None
    warnings: list[str] = field(default_factory=list)
    draws: pd.DataFrame = field(repr=False, compare=False)
