"""The deterministic equivalent of the stochastic program: all draws in one problem.

    maximise    risk(profit₁(x), …, profitₙ(x))
    subject to  every draw's limits at x

The policy x is a first-stage decision, made before the draw is known, and there is no recourse.
Each draw's profit is piecewise smooth, since x decides which case, and which side of each step, the
draw falls in. So a draw has two sorts of constraint: *boundaries* enclose the region in which one
set of its equations holds, and *limits* must be met whatever the region.

Draws that share their equations are grouped, and evaluated over arrays of policies.

Reference: Birge and Louveaux, Introduction to Stochastic Programming.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.given_demand import GIVEN_PRICE
from ...formulation.inputs.errors import ExtensionError
from ...formulation.model import build_model
from ...formulation.scenario import Scenario, demand_is_given
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..pieces.compiled import CaseProgram
from ..result import Fields
from .goals import RiskMeasure

DECISIONS = ("price", "cycle_time", "backlog_share")
"""The entries of a policy. It has the last only if some draw has backorders."""
PRICE = 0
CYCLE_TIME = 1
LOGARITHMIC = slice(None, 2)
"""The entries that are stepped in their logarithms, so that units do not matter."""
LINEAR = slice(2, None)
"""The backlog share, if there is one. It has no unit, and may be zero."""

_SLACK_ROUNDING = 1e-13
"""A relative slack this little below zero counts as zero."""
_PROFIT_TIE = 1e-11
"""Relative. Two cases agree this closely on their boundary, and the first is taken."""
_LEAST_BOUND_RATIO = 1e-16
"""The least that a lower bound may be of its upper bound, so that its logarithm is finite."""
_EVALUATIONS_AT_ONCE = 20_000
"""Policies times draws. The arrays then stay in the processor's cache."""


class DrawGroup(NamedTuple):
    """One case, or one branch of it, for all the draws that share its equations."""

    program: CaseProgram
    draws: Array
    """The numbers of those draws."""
    values: Array
    """The program's parameters and switches, with a column for each of those draws."""
    is_boundary: Array
    """For each condition of the program, whether it bounds the region where the equations hold."""
    is_limit: Array
    """For each condition, whether a policy must meet it. One that is not in use is neither."""
    prices: Array | None = None
    """Where demand is given, each of those draws has its own, and the policy's is not used."""

    def point(self, policy: Array, members: int | slice = slice(None)) -> list[Array]:
        """The program's variables at a policy. Those beyond the policy are fixed."""
        given = dict(zip(DECISIONS, policy, strict=False))
        if self.prices is not None:
            given["price"] = self.prices[members]
        return [given.get(name, fixed) for name, fixed in self.program.initial.items()]

    def take(self, is_kept: Array) -> "DrawGroup":
        """The same for some of its draws."""
        prices = None if self.prices is None else self.prices[is_kept]
        return self._replace(
            draws=self.draws[is_kept], values=self.values[:, is_kept], prices=prices
        )

    def piece(self, member: int) -> Piece:
        """The NLP of the draw `draws[member]`, with no conditions but its limits and boundaries."""
        is_unused = ~(self.is_limit | self.is_boundary)
        dropped = set(self.program.names[is_unused].tolist())
        return Piece(self.program, self.values[:, member], dropped=dropped)

    def evaluate(self, policies: Array) -> tuple[Array, Array, Array]:
        """By policy and draw: profit, the distance outside the region, the limits' violation."""
        # An input that all draws share stays a number, so that its terms are worked out once.
        values = [by_draw if np.ptp(by_draw) else by_draw[0] for by_draw in self.values]
        variables = self.point(policies.T[:, :, None])
        profit, *slacks = self.program.survey(*variables, *values)
        distance = self._worst_violation(slacks, self.is_boundary)
        violation = self._worst_violation(slacks, self.is_limit)
        return profit, distance, np.where(np.isfinite(profit), violation, np.inf)

    def _worst_violation(self, slacks: list[Array], counts: Array) -> Array:
        """By how much the worst of some conditions is broken, beyond rounding. NaN is infinite."""
        least_slack = np.zeros(slacks[0].shape)
        for condition in np.flatnonzero(counts):
            slack = slacks[condition]
            if self.program.equality[condition]:
                slack = -np.abs(slack)
            np.minimum(least_slack, slack, out=least_slack)
        violation = np.where(np.isnan(least_slack), np.inf, -least_slack)
        return np.where(least_slack >= -_SLACK_ROUNDING, 0, violation)


class Assignment(NamedTuple):
    """Where draws fall. Each array has a row for each policy and a column for each draw."""

    group: Array
    """The place, among the groups given, of the one whose equations hold."""
    profit: Array
    violation: Array
    """The worst relative violation of the draw's limits."""


def refuse_open_choices(pieces: Sequence[Piece]) -> None:
    """Refuse an extension's own decisions: nothing says if they are first-stage or recourse."""
    for piece in pieces:
        program = piece.program
        choices = [
            f"Var '{name}'"
            for name in program.added
            if not program.variables[program.column[name]].fixed
        ]
        choices += [
            f"Disjunction '{switch.source.name}'"
            for switch in program.switches
            if not switch.is_test
        ]
        if choices:
            raise ExtensionError(
                f"the {choices[0]} could be decided before the inputs are known or after, so it is "
                "not solved for uncertain inputs; solve once for each choice, or write it with "
                "Expr_if"
            )


class DeterministicEquivalent:
    """The draws under one risk measure. `pieces` has, for each draw, all of its smooth NLPs."""

    def __init__(
        self, scenarios: Sequence[Scenario], pieces: Sequence[Sequence[Piece]], risk: RiskMeasure
    ) -> None:
        self.risk = risk
        self.pieces = pieces
        self.draw_count = len(pieces)
        self.draw_names = [scenario.name for scenario in scenarios]
        self.branches: list[DrawGroup] = []
        """Smooth groups: each is one case, on one side of each step and kink."""
        self.cases: list[DrawGroup] = []
        """Groups of a whole case, with its steps and kinks as they are written."""
        for draws in _draws_with_the_same_equations(pieces):
            self._add_groups(scenarios[draws[0]], draws)

        has_backlog = any("backlog_share" in group.program.column for group in self.cases)
        self.decisions = DECISIONS if has_backlog else DECISIONS[LOGARITHMIC]

        lower, upper = self._common_bounds()
        highest_searched = max(piece.upper[PRICE] for own in pieces for piece in own)
        self.price_ceiling = np.inf
        """Where the search for a price ends, if no bound of the user's ends it first."""
        self.has_one_price = True
        """False for a given demand whose price differs between draws, as its unit cost may."""
        if pieces[0][0].program.has_given_demand:
            prices = np.concatenate([group.prices for group in self.cases])
            self.has_one_price = np.ptp(prices) == 0
            lower[PRICE] = upper[PRICE] = prices[0]
        elif upper[PRICE] > highest_searched:
            self.price_ceiling = highest_searched
            upper[PRICE] = highest_searched
        lower[LOGARITHMIC] = np.maximum(lower[LOGARITHMIC], _LEAST_BOUND_RATIO * upper[LOGARITHMIC])
        # Bounds that cross are still constraints, and are named as a conflict like any others.
        self.lower = np.minimum(lower, upper)
        self.upper = np.maximum(lower, upper)

    def _add_groups(self, scenario: Scenario, draws: list[int]) -> None:
        """For draws with the equations of a scenario, a group for each branch and for each case."""
        default_price_bound = str(build_model(scenario, 1).price.upper)
        prices = None
        if demand_is_given(scenario):
            prices = np.array([_given_price(self.pieces[draw]) for draw in draws])
        for k, piece in enumerate(self.pieces[draws[0]]):
            values = np.array([self.pieces[draw][k].values for draw in draws]).T
            is_boundary, is_limit = _boundaries_and_limits(piece.program, default_price_bound)
            branch = DrawGroup(
                program=piece.program,
                draws=np.array(draws),
                values=values,
                is_boundary=is_boundary & piece.used,
                is_limit=is_limit & piece.used,
                prices=prices,
            )
            self.branches.append(branch)
            is_first_of_its_case = not self.cases or self.cases[-1].program is not piece.program
            if is_first_of_its_case:
                self.cases.append(_whole_case(branch, piece.as_written(), is_boundary))

    def _common_bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds that every draw allows in some case. They may cross."""
        shape = (self.draw_count, len(self.decisions))
        lower = np.full(shape, np.inf)
        upper = np.full(shape, -np.inf)
        for group in self.cases:
            columns = [group.program.column.get(name) for name in self.decisions]
            for member, draw in enumerate(group.draws):
                case = group.piece(member)
                # A draw without backorders has no backlog share, and so allows any from 0 to 1.
                own_lower = [0 if j is None else case.lower[j] for j in columns]
                own_upper = [1 if j is None else case.upper[j] for j in columns]
                lower[draw] = np.minimum(lower[draw], own_lower)
                upper[draw] = np.maximum(upper[draw], own_upper)
        return lower.max(axis=0), upper.min(axis=0)

    # Evaluating policies

    @np.errstate(all="ignore")
    def assign(self, policies: Array, groups: Sequence[DrawGroup]) -> Assignment:
        """Put each draw in the group whose region holds the policy, or else is nearest to it.

        On a boundary the smaller violation decides, then the higher profit, then the earlier group.
        """
        shape = (len(policies), self.draw_count)
        best = Assignment(
            group=np.zeros(shape, int),
            profit=np.full(shape, -np.inf),
            violation=np.full(shape, np.inf),
        )
        least_distance = np.full(shape, np.inf)
        for k, group in reversed(list(enumerate(groups))):
            profit, distance, violation = group.evaluate(policies)
            has_every_draw = len(group.draws) == self.draw_count
            own = np.s_[:, :] if has_every_draw else np.s_[:, group.draws]  # a slice copies nothing

            earns_as_much = ~(profit < best.profit[own] - _PROFIT_TIE * np.abs(profit))
            is_as_good = _is_less(violation, best.violation[own], on_a_tie=earns_as_much)
            wins = _is_less(distance, least_distance[own], on_a_tie=is_as_good)

            best.group[own] = np.where(wins, k, best.group[own])
            best.profit[own] = np.where(wins, profit, best.profit[own])
            best.violation[own] = np.where(wins, violation, best.violation[own])
            least_distance[own] = np.where(wins, distance, least_distance[own])
        return best

    @np.errstate(all="ignore")
    def objective_and_violation(self, policies: Array) -> tuple[Array, Array]:
        """For each policy: the objective, and the worst relative violation in any draw."""
        at_once = max(_EVALUATIONS_AT_ONCE // self.draw_count, 1)
        objectives = []
        violations = []
        for first in range(0, len(policies), at_once):
            assignment = self.assign(policies[first : first + at_once], self.cases)
            objective = self.risk(assignment.profit)
            objectives.append(np.nan_to_num(objective, nan=-np.inf, neginf=-np.inf))
            violations.append(assignment.violation.max(axis=1))
        return np.concatenate(objectives), np.concatenate(violations)

    def policy_fields(self, policy: Array) -> Fields:
        """A policy as the fields of a result."""
        fields: Fields = dict(zip(self.decisions, policy.tolist(), strict=True))
        return fields if self.has_one_price else fields | {"price": None}

    def annual_cost(self, outcomes: pd.DataFrame) -> float:
        """Of the draws that count in the goal, with the weights that they have there."""
        return float(self.risk.weights(outcomes["profit"].to_numpy()) @ outcomes["annual_cost"])

    # Steps between policies

    def moved(self, policy: Array, step: Array) -> Array:
        """The policy after a step, or after each row of steps, kept within the bounds."""
        moved = policy * np.exp(step)
        moved[..., LINEAR] = policy[LINEAR] + step[..., LINEAR]
        return np.asarray(np.minimum(np.maximum(moved, self.lower), self.upper))

    def step_to(self, policy: Array, target: Array) -> Array:
        """The step that leads from one policy to another."""
        log_ratios = np.log(target[LOGARITHMIC] / policy[LOGARITHMIC])
        return np.append(log_ratios, target[LINEAR] - policy[LINEAR])

    def step_bounds(self, policy: Array) -> Array:
        """The steps to the lower bounds and to the upper bounds, a row each."""
        return np.array([self.step_to(policy, self.lower), self.step_to(policy, self.upper)])


def _draws_with_the_same_equations(pieces: Sequence[Sequence[Piece]]) -> list[list[int]]:
    """The draws' numbers, in lists that share their compiled programs and dropped conditions."""
    draws_with: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for draw, own in enumerate(pieces):
        draws_with[own[0].program, *own[0].dropped].append(draw)
    return list(draws_with.values())


def _given_price(pieces: Sequence[Piece]) -> float:
    """That of one draw, whatever else an extension asks of it."""
    others = set(pieces[0].program.names.tolist()) - {GIVEN_PRICE}
    return float(pieces[0].without(others).lower[PRICE])


def _boundaries_and_limits(program: CaseProgram, default_price_bound: str) -> tuple[Array, Array]:
    """For each condition of a program, whether it is a boundary, and whether it is a limit.

    Where the search for one draw's price ends is no limit on the price of all. So the price's upper
    bound is a limit only if an extension set it, in place of the one that `build_model` writes.
    """
    is_boundary = np.isin(program.names, CASE_CONSTRAINTS) | program.of_tests
    is_limit = ~is_boundary
    if "price_ceiling" in program.inputs or str(program.model.price.upper) == default_price_bound:
        is_limit &= program.names != "price.ub"
    return is_boundary, is_limit


def _whole_case(branch: DrawGroup, as_written: Piece, is_boundary: Array) -> DrawGroup:
    """The case that a branch belongs to: the same draws, with each switch following its test."""
    switches = slice(len(branch.program.params), None)
    values = branch.values.copy()
    values[switches] = as_written.values[switches, None]
    return branch._replace(values=values, is_boundary=is_boundary & as_written.used)


def _is_less(left: Array, right: Array, on_a_tie: Array) -> Array:
    """One level of a lexicographic comparison, entry by entry."""
    return np.asarray((left < right) | ((left == right) & on_a_tie))
