"""The deterministic equivalent of the stochastic program: all draws in one problem.

    maximise    risk(profit₁(x), …, profitₙ(x))
    subject to  every draw's limits at x

The policy x is chosen before the draw is known, and there is no recourse. Each draw's profit is
piecewise smooth, since x decides which case, and which side of each step, the draw falls in.
Draws that share their equations are grouped, and evaluated over arrays of policies.

Reference: Birge and Louveaux, Introduction to Stochastic Programming.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.inputs.errors import ExtensionError
from ...formulation.model import build_model
from ...formulation.scenario import Scenario
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..pieces.compiled import CaseProgram
from .goals import RiskMeasure

DECISIONS = ("price", "cycle_time", "backlog_share")
_SLACK_ROUNDING = 1e-13  # a relative slack this little below zero counts as zero
_PROFIT_TIE = 1e-11  # two cases agree this closely on their boundary, and the first is taken
_LEAST_RATIO = 1e-16  # of a lower bound to its upper bound, so that its logarithm is finite
_AT_ONCE = 20_000  # policies times draws; the arrays then stay in the processor's cache


class DrawGroup(NamedTuple):
    """One case, or one branch of it, for all the draws that share its equations."""

    program: CaseProgram
    draws: Array
    values: Array
    """Of the parameters and switches, a column for each of those draws."""
    boundaries: Array
    """The rows that bound the region in which these equations hold."""
    limits: Array
    """The rows that a policy must meet."""

    def point(self, policy: Sequence[Array] | Array) -> list[Array]:
        """The program's variables. Those beyond the policy are fixed."""
        given = dict(zip(DECISIONS, policy, strict=False))
        return [given.get(name, fixed) for name, fixed in self.program.initial.items()]

    def evaluate(self, policies: Array) -> tuple[Array, Array, Array]:
        """By policy and draw: profit, the distance outside the region, the limits' violation.

        An input that all draws share stays a number, so its terms are worked out once.
        """
        values = [row if np.ptp(row) else row[0] for row in self.values]
        profit, *slacks = self.program.survey(*self.point(policies.T[:, :, None]), *values)
        violation = np.where(np.isfinite(profit), _violation(self, self.limits, slacks), np.inf)
        return profit, _violation(self, self.boundaries, slacks), violation


class Assignment(NamedTuple):
    """Each array has a row for each policy and a column for each draw."""

    profit: Array
    violation: Array
    group: Array


def refuse_open_choices(pieces: Sequence[Piece]) -> None:
    """Nothing says whether an extension's own decisions come before the inputs or after."""
    for program in (piece.program for piece in pieces):
        free = [n for n in program.added if not program.variables[program.column[n]].fixed]
        either = [switch.source.name for switch in program.switches if not switch.is_test]
        if free or either:
            raise ExtensionError(
                f"the {'Var' if free else 'Disjunction'} '{(free or either)[0]}' could be decided "
                "before the inputs are known or after, so it is not solved for uncertain inputs; "
                "solve once for each choice, or write it with Expr_if"
            )


class DeterministicEquivalent:
    """The draws under one risk measure. A policy holds the first two or all three DECISIONS."""

    def __init__(
        self, scenarios: Sequence[Scenario], pieces: Sequence[Sequence[Piece]], risk: RiskMeasure
    ) -> None:
        self.risk, self.pieces, self.count = risk, pieces, len(pieces)
        self.draw_names = [scenario.name for scenario in scenarios]
        self.branches: list[DrawGroup] = []
        self.cases: list[DrawGroup] = []
        """With steps and kinks as they are written."""
        alike: dict[tuple[object, ...], list[int]] = {}
        for draw, own in enumerate(pieces):
            alike.setdefault((own[0].program, *own[0].dropped), []).append(draw)
        for draws in alike.values():
            self._add_groups(scenarios[draws[0]], draws)
        has_backlog = any(DECISIONS[2] in group.program.column for group in self.cases)
        self.decisions = DECISIONS[: 2 + has_backlog]
        self.lower, self.upper, self.ceiling = self._bounds()

    def _add_groups(self, scenario: Scenario, draws: list[int]) -> None:
        """A group for each piece of these draws, and one for each of their cases as written.

        Where the search for one draw's price ends is no limit on the price of all, so that bound
        is left out.
        """
        guard = str(build_model(scenario, 1).price.upper)
        for k, piece in enumerate(self.pieces[draws[0]]):
            program = piece.program
            values = np.array([self.pieces[draw][k].values for draw in draws]).T
            boundaries = np.isin(program.names, CASE_CONSTRAINTS) | program.of_tests
            limits = ~boundaries
            if "price_ceiling" in program.inputs or str(program.model.price.upper) == guard:
                limits &= program.names != "price.ub"
            used = piece.used
            group = DrawGroup(program, np.array(draws), values, boundaries & used, limits & used)
            self.branches.append(group)
            if not (self.cases and self.cases[-1].program is program):
                written, values = piece.as_written(), values.copy()
                values[len(program.params) :] = written.values[len(program.params) :, None]
                boundaries = boundaries & written.used
                self.cases.append(group._replace(values=values, boundaries=boundaries))

    def piece_of(self, group: DrawGroup, place: int) -> Piece:
        """A draw's case as it is written, under the conditions that count here."""
        dropped = set(group.program.names[~(group.limits | group.boundaries)].tolist())
        return Piece(group.program, group.values[:, place], dropped=dropped)

    def _bounds(self) -> tuple[Array, Array, float]:
        """The box that every draw allows in some case, and the highest price worth searching.

        Bounds that cross are still rows, and are named as a conflict like any others.
        """
        lower = np.full((self.count, len(self.decisions)), np.inf)
        upper = -lower
        for group in self.cases:
            own = [group.program.column.get(name) for name in self.decisions]
            for place, draw in enumerate(group.draws):
                case = self.piece_of(group, place)
                ends = [(0, 1) if j is None else (case.lower[j], case.upper[j]) for j in own]
                lower[draw] = np.minimum(lower[draw], [low for low, _ in ends])
                upper[draw] = np.maximum(upper[draw], [high for _, high in ends])
        ceiling = max(piece.upper[0] for own in self.pieces for piece in own)
        low, high = lower.max(axis=0), upper.min(axis=0)
        ceiling, high[0] = (np.inf, high[0]) if high[0] <= ceiling else (ceiling, ceiling)
        low[:2] = np.maximum(low[:2], _LEAST_RATIO * high[:2])
        return np.minimum(low, high), np.maximum(low, high), ceiling

    @np.errstate(all="ignore")
    def assign(self, policies: Array, groups: Sequence[DrawGroup]) -> Assignment:
        """Put each draw in the group whose region holds the policy, or else is nearest to it.

        On a boundary the smaller violation decides, and then the higher profit.
        """
        shape = len(policies), self.count
        best = Assignment(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape, int))
        nearest = np.full(shape, np.inf)
        for k, group in reversed(list(enumerate(groups))):
            profit, distance, violation = group.evaluate(policies)
            at = np.s_[:, group.draws if len(group.draws) < self.count else slice(None)]
            no_less = ~(profit < best.profit[at] - _PROFIT_TIE * np.abs(profit))
            wins = (violation < best.violation[at]) | ((violation == best.violation[at]) & no_less)
            wins = (distance < nearest[at]) | ((distance == nearest[at]) & wins)
            for table, new in zip((*best, nearest), (profit, violation, k, distance), strict=True):
                table[at] = np.where(wins, np.asarray(new), table[at])
        return best

    @np.errstate(all="ignore")
    def merit(self, policies: Array) -> tuple[Array, Array]:
        """For each policy: the objective, and the worst relative violation in any draw."""
        step, objectives, violations = max(_AT_ONCE // self.count, 1), [], []
        for first in range(0, len(policies), step):
            profit, violation, _ = self.assign(policies[first : first + step], self.cases)
            objectives.append(np.nan_to_num(self.risk(profit), nan=-np.inf, neginf=-np.inf))
            violations.append(violation.max(axis=1))
        return np.concatenate(objectives), np.concatenate(violations)

    def moved(self, policy: Array, step: Array) -> Array:
        """Steps are in the logarithms of price and cycle time, so that units do not matter."""
        there = policy * np.exp(step)
        there[..., 2:] = policy[2:] + step[..., 2:]
        return np.asarray(np.minimum(np.maximum(there, self.lower), self.upper))

    def step_to(self, policy: Array, other: Array) -> Array:
        """The step that leads from one policy to another."""
        return np.append(np.log(other[:2] / policy[:2]), other[2:] - policy[2:])

    def step_bounds(self, policy: Array) -> Array:
        """The steps to the lower bounds and to the upper bounds, a row each."""
        return np.array([self.step_to(policy, self.lower), self.step_to(policy, self.upper)])


def _violation(group: DrawGroup, rows: Array, slacks: list[Array]) -> Array:
    """By how much the worst of some rows is broken, beyond rounding."""
    least = np.zeros(slacks[0].shape)
    for row in np.flatnonzero(rows):
        slack = -np.abs(slacks[row]) if group.program.equality[row] else slacks[row]
        np.minimum(least, slack, out=least)
    return np.where(least >= -_SLACK_ROUNDING, 0, np.where(np.isnan(least), np.inf, -least))
