"""Every draw's compiled cases side by side, evaluated over arrays of policies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ...formulation.errors import ExtensionError
from ...formulation.model import build_model
from ...formulation.scenario import Scenario
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..pieces.compiled import CaseProgram
from .goals import Goal

DECISIONS = ("price", "cycle_time", "backlog_share")
_ROUNDING = 1e-13
_AT_ONCE = 20_000  # policies times draws; the arrays then stay in the processor's cache


class Form(NamedTuple):
    """One case, or one branch of it, for all the draws that share its equations."""

    program: CaseProgram
    draws: Array
    values: Array
    """Of the parameters and switches, a column for each of those draws."""
    walls: Array
    """The rows that say where the form holds."""
    limits: Array
    """The rows that a policy must meet."""

    def point(self, policy: Sequence[Array] | Array) -> list[Array]:
        """The program's variables. Those beyond the policy are fixed."""
        given = dict(zip(DECISIONS, policy, strict=False))
        return [given.get(name, fixed) for name, fixed in self.program.initial.items()]


class Survey(NamedTuple):
    """Each array has a row for each policy and a column for each draw."""

    profit: Array
    violation: Array
    form: Array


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


class Ensemble:
    """The draws under one goal. A policy is an array of the first two or all three DECISIONS."""

    def __init__(
        self, scenarios: Sequence[Scenario], pieces: Sequence[Sequence[Piece]], goal: Goal
    ) -> None:
        self.goal, self.pieces, self.count = goal, pieces, len(pieces)
        self.branches: list[Form] = []
        self.cases: list[Form] = []
        """With steps and kinks as they are written."""
        alike: dict[tuple[object, ...], list[int]] = {}
        for draw, own in enumerate(pieces):
            alike.setdefault((own[0].program, *own[0].dropped), []).append(draw)
        for draws in alike.values():
            self._add_forms(scenarios[draws[0]], draws)
        waits = any(DECISIONS[2] in form.program.column for form in self.cases)
        self.names = DECISIONS[: 2 + waits]
        self.lower, self.upper, self.ceiling = self._bounds()

    def _add_forms(self, scenario: Scenario, draws: list[int]) -> None:
        guard = str(build_model(scenario, 1).price.upper)
        for k, piece in enumerate(self.pieces[draws[0]]):
            first, program = piece, piece.program
            values = np.array([self.pieces[draw][k].values for draw in draws]).T
            walls = np.isin(program.names, CASE_CONSTRAINTS) | program.of_tests
            limits = ~walls
            # Where the search for one draw's price ends is no limit on the price of all.
            if "price_ceiling" in program.inputs or str(program.model.price.upper) == guard:
                limits &= program.names != "price.ub"
            form = Form(program, np.array(draws), values, walls & first.used, limits & first.used)
            self.branches.append(form)
            if not (self.cases and self.cases[-1].program is program):
                written, values = first.as_written(), values.copy()
                values[len(program.params) :] = written.values[len(program.params) :, None]
                self.cases.append(form._replace(values=values, walls=walls & written.used))

    def piece_of(self, form: Form, place: int) -> Piece:
        """A draw's case as it is written, under the conditions that count here."""
        dropped = set(form.program.names[~(form.limits | form.walls)].tolist())
        return Piece(form.program, form.values[:, place], dropped=dropped)

    def _bounds(self) -> tuple[Array, Array, float]:
        """The box that every draw allows in some case, and the highest price worth searching."""
        lower = np.full((self.count, len(self.names)), np.inf)
        upper = -lower
        for form in self.cases:
            own = [form.program.column.get(name) for name in self.names]
            for place, draw in enumerate(form.draws):
                case = self.piece_of(form, place)
                ends = [(0, 1) if j is None else (case.lower[j], case.upper[j]) for j in own]
                lower[draw] = np.minimum(lower[draw], [low for low, _ in ends])
                upper[draw] = np.maximum(upper[draw], [high for _, high in ends])
        ceiling = max(piece.upper[0] for own in self.pieces for piece in own)
        low, high = lower.max(axis=0), upper.min(axis=0)
        ceiling, high[0] = (np.inf, high[0]) if high[0] <= ceiling else (ceiling, ceiling)
        low[:2] = np.maximum(low[:2], 1e-16 * high[:2])
        # Bounds that cross are still rows, and are named as a conflict like any others.
        return np.minimum(low, high), np.maximum(low, high), ceiling

    @np.errstate(all="ignore")
    def survey(self, policies: Array, forms: Sequence[Form]) -> Survey:
        """Each draw in the form that it falls in; on a boundary, in the better one."""
        shape = len(policies), self.count
        profit, number = np.full(shape, -np.inf), np.zeros(shape, int)
        outside, violation = np.full(shape, np.inf), np.full(shape, np.inf)
        for k, form in reversed(list(enumerate(forms))):
            # An input that all draws share stays a number, so its terms are worked out once.
            values = [row if np.ptp(row) else row[0] for row in form.values]
            goal, *slacks = form.program.survey(*form.point(policies.T[:, :, None]), *values)
            away, broken = (_shortfall(form, rows, slacks) for rows in (form.walls, form.limits))
            broken = np.where(np.isfinite(goal), broken, np.inf)
            at = np.s_[:, form.draws if len(form.draws) < self.count else slice(None)]
            no_less = ~(goal < profit[at] - 1e-11 * np.abs(goal))
            better = (broken < violation[at]) | ((broken == violation[at]) & no_less)
            better = (away < outside[at]) | ((away == outside[at]) & better)
            for table, new in ((profit, goal), (number, k), (outside, away), (violation, broken)):
                table[at] = np.where(better, new, table[at])
        return Survey(profit, violation, number)

    @np.errstate(all="ignore")
    def merit(self, policies: Array) -> tuple[Array, Array]:
        """For each policy: the goal, and the worst relative violation in any draw."""
        step, goals, violations = max(_AT_ONCE // self.count, 1), [], []
        for first in range(0, len(policies), step):
            survey = self.survey(policies[first : first + step], self.cases)
            goals.append(np.nan_to_num(self.goal(survey.profit), nan=-np.inf, neginf=-np.inf))
            violations.append(survey.violation.max(axis=1))
        return np.concatenate(goals), np.concatenate(violations)

    def moved(self, policy: Array, step: Array) -> Array:
        """Steps are in the logarithms of price and cycle time, so that units do not matter."""
        there = policy * np.exp(step)
        there[..., 2:] = policy[2:] + step[..., 2:]
        return np.asarray(np.minimum(np.maximum(there, self.lower), self.upper))

    def step_to(self, policy: Array, other: Array) -> Array:
        """The step that leads from one policy to another."""
        return np.append(np.log(other[:2] / policy[:2]), other[2:] - policy[2:])


def _shortfall(form: Form, rows: Array, slacks: list[Array]) -> Array:
    """By how much the worst of some rows is broken, beyond rounding."""
    least = np.zeros(slacks[0].shape)
    for row in np.flatnonzero(rows):
        slack = -np.abs(slacks[row]) if form.program.equality[row] else slacks[row]
        np.minimum(least, slack, out=least)
    return np.where(least >= -_ROUNDING, 0, np.where(np.isnan(least), np.inf, -least))
