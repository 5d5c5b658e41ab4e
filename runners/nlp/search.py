"""The best of a set of pieces: each is climbed from several starts, and every answer is checked."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .instance import Instance
from .numeric import Array
from .referee import EXACT, Verdict, judge, restore, score
from .starts import Start, direct_search, grid_starts, spread_starts

DEFAULT_STARTS, INTEGER_STARTS = 12, 3
TIE = 1e-11
"""Goals that differ by less than this, relatively, tie. The first piece is then reported."""
SET_ASIDE = "set aside"
_HOPELESS = 0.1
"""A piece that a solver fails on is hopeless if its best point is this share below the best."""
_LEAST_EVIDENCE = 100
"""Feasible points. Fewer say too little about a piece."""
_RETRIES = 6


@dataclass(frozen=True)
class Attempt:
    """What a solver returns. Its point is checked afterwards, whatever the message says."""

    x: Any
    """The point reached, in the Problem's scale, or None."""
    message: str = ""
    iterations: int | None = None
    bound: float | None = None
    """From a global solver: no feasible point has a lower objective. Infinite if none exists."""
    cut_short: bool = False
    """Whether a limit ended a search over integers, so that better ones may exist."""


class Effort(NamedTuple):
    """How to search. Both solvers take an instance and a start, in the model's own units."""

    climb: Callable[[Instance, Array], Attempt]
    find: Callable[[Instance, Array], Attempt]
    """For a feasible point, when the goal is switched off."""
    starts: int | None = None
    seed: int = 0
    is_global: bool = False


@dataclass(frozen=True)
class Piece:
    """One smooth NLP, and what its source knows about where to look."""

    label: Any
    instance: Instance
    grid: Callable[[Instance], Mapping[str, Array]] | None = None
    """Points to screen; see `grid_starts`."""
    scattered: bool = True
    """Whether seeded starts are needed too, because no grid covers every variable."""
    starts: Sequence[Array] | None = None
    """Known starts, the first feasible, in place of all others. Empty if no point is feasible."""

    @property
    def is_known_empty(self) -> bool:
        """Whether no search is needed to tell that nothing is feasible."""
        return self.instance.bounds_cross or (self.starts is not None and not len(self.starts))


@dataclass
class Outcome:
    """What has been learnt about one piece."""

    piece: Piece
    peaks: list[Verdict] = field(default_factory=list)
    """Checked local optima."""
    reached: float = -np.inf
    """The best goal at any feasible point seen, optimal or not."""
    message: str = ""
    iterations: int | None = None
    cut_short: bool = False
    set_aside: bool = False
    """Whether it was not solved, but shown to be no rival to the best piece."""

    @property
    def best(self) -> Verdict | None:
        """The best local optimum, unless a better point is known or was not ruled out."""
        best = max(self.peaks, key=lambda peak: peak.goal, default=None)
        stands = best and best.goal >= self.reached - 100 * EXACT * best.size
        return best if stands and not self.cut_short else None

    @property
    def status(self) -> str:
        """`optimal`, `infeasible` if no feasible point was seen, `failed` or `set aside`."""
        if self.set_aside:
            return SET_ASIDE
        is_empty = self.reached == -np.inf and not self.cut_short
        return "optimal" if self.best else "infeasible" if is_empty else "failed"

    def disagreement(self, above: float = -np.inf) -> str:
        """A warning if starts ended on different local optima whose goals exceed `above`."""
        goals = [peak.goal for peak in self.peaks if peak.goal > above]
        if not (self.best and goals) or max(goals) - min(goals) <= 1e-6 * self.best.size:
            return ""
        sense = self.piece.instance.program.sense
        return (
            f"starts disagree, with local optima from {sense * min(goals):,.7g} to "
            f"{sense * max(goals):,.7g}; the best is kept, but only a global solver can prove it"
        )

    def check(self, x: Array) -> str:
        """Judge a point and remember what it shows. Returns its fault, if any."""
        verdict = judge(self.piece.instance, x)
        if verdict.violation <= 10 * EXACT:
            self.reached = max(self.reached, verdict.goal)
        if not verdict.fault:
            self.peaks.append(verdict)
        return verdict.fault

    def climb(self, start: Array, effort: Effort, again: bool = True) -> None:
        """Run the solver from a start, and once more from a rejected point, scaled anew."""
        instance = self.piece.instance
        attempt = effort.climb(instance, start)
        if attempt.iterations is not None:
            self.iterations = (self.iterations or 0) + attempt.iterations
        if self._is_cut_short(attempt):
            return
        if attempt.x is None:
            self.message = attempt.message or "no point was returned"
        elif fault := self.check(attempt.x):
            self.message = f"{attempt.message} (the point was rejected: {fault})"
            if again and not effort.is_global:
                self.climb(instance.clip(attempt.x), effort, again=False)

    def find_starts(self, effort: Effort) -> list[Start]:
        """Starts, best first, and a feasible point last. There are none if none can be found."""
        piece, instance = self.piece, self.piece.instance
        if piece.is_known_empty:
            return []
        if piece.starts is not None:
            starts = [Start(instance.clip(x)) for x in piece.starts]
            feasible: Array | None = starts[0].x
        else:
            starts, feasible = (
                grid_starts(instance, piece.grid(instance)) if piece.grid else ([], None)
            )
            if piece.scattered or effort.starts:
                starts = _with_seeded(instance, starts, effort)
        if feasible is None and (feasible := self._feasible_point(starts, effort)) is not None:
            starts = [Start(feasible), *starts[1:]]
        if feasible is None:
            return []
        self.reached = max(self.reached, score(instance, feasible).goal)
        return [*starts[: effort.starts], Start(feasible, -np.inf)]

    def _feasible_point(self, starts: list[Start], effort: Effort) -> Array | None:
        instance = self.piece.instance
        for start in starts:
            if (x := restore(instance, start.x)) is not None:
                return x
        tries = 1 if effort.is_global else INTEGER_STARTS
        for start in starts[: tries if self.piece.scattered else 0]:
            attempt = effort.find(instance.without_goal(), start.x)
            if attempt.x is not None and score(instance, attempt.x).violation <= 10 * EXACT:
                return instance.clip(attempt.x)
            if self._is_cut_short(attempt):
                break
        return None

    def _is_cut_short(self, attempt: Attempt) -> bool:
        if attempt.cut_short and self.piece.instance.program.integer.any():
            self.message = f"{attempt.message} (a limit ended the search over integers)"
            self.cut_short = True
        return self.cut_short


def optimise(pieces: Iterable[Piece], effort: Effort, floor: float = -np.inf) -> list[Outcome]:
    """Search each piece. Those of one call may share a boundary, if they share their variables.

    `floor` is a goal that can be had without any piece.
    """
    outcomes = [search(piece, effort) for piece in pieces]
    if all(outcome.status == "infeasible" for outcome in outcomes):
        # "Nothing is feasible" is a strong claim, so it gets the most thorough search.
        pieces = (replace(outcome.piece, scattered=True) for outcome in outcomes)
        outcomes = [
            old if old.piece.scattered else search(piece, effort)
            for old, piece in zip(outcomes, pieces, strict=True)
        ]
    for winner in best_of(outcomes)[:1]:
        _cross_boundaries(winner, outcomes, effort)
    solved = [outcome for outcome in outcomes if outcome.best]
    for outcome in outcomes:
        if outcome.status == "failed" and not (
            outcome.cut_short or outcome.piece.instance.has_integers
        ):
            _set_aside_on_evidence(outcome, solved, floor, effort)
    return outcomes


def _set_aside_on_evidence(
    outcome: Outcome, solved: list[Outcome], floor: float, effort: Effort
) -> None:
    """A direct search may show an unsolved piece to be hopeless, or the edge of solved ones."""
    incumbent = max([floor, *(best.goal for other in solved if (best := other.best))])
    if incumbent == -np.inf:
        return
    instance, centres = outcome.piece.instance, [start.x for start in outcome.find_starts(effort)]
    points, goals = direct_search(instance, centres, effort.seed)
    outcome.reached = goals.max(initial=outcome.reached)
    if len(points) < _LEAST_EVIDENCE:
        return
    searched = f"not solved, and set aside: of {len(points):,} feasible points in a direct search"
    if outcome.reached < incumbent - _HOPELESS * abs(incumbent):
        evidence = f"the best reaches {outcome.reached:,.7g}, against {incumbent:,.7g}"
    elif outcome.reached <= incumbent + 100 * EXACT * abs(incumbent) and all(
        any(_lies_in(other.piece.instance, instance, x) for other in solved) for x in points
    ):
        evidence = "each lies on the edge of a region that was solved"
    else:
        return
    outcome.set_aside, outcome.message = True, f"{searched} {evidence}"


def _lies_in(other: Instance, own: Instance, x: Array) -> bool:
    return other.program.column == own.program.column and score(other, x).violation <= 100 * EXACT


def best_of(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """The outcomes that tie for the highest checked goal, in their order."""
    solved = [(outcome, best.goal) for outcome in outcomes if (best := outcome.best)]
    top = max((goal for _, goal in solved), default=0)
    return [outcome for outcome, goal in solved if goal >= top - TIE * abs(top)]


def search(piece: Piece, effort: Effort) -> Outcome:
    """Climb from every start that has a chance, then from others until one passes."""
    outcome = Outcome(piece)
    if not (starts := outcome.find_starts(effort)):
        return outcome
    for start in starts[:1] if effort.is_global else starts:
        best = outcome.best
        if not (outcome.cut_short or (best and start.hope < best.goal - 0.05 * abs(best.goal))):
            outcome.climb(start.x, effort)
    if not (outcome.best or effort.is_global):
        for x in spread_starts(piece.instance, starts[-1].x, _RETRIES, effort.seed + 1):
            if not (outcome.best or outcome.cut_short):
                outcome.climb(x, effort, again=False)
    if outcome.peaks and not (outcome.best or outcome.cut_short):
        outcome.message += "; a feasible point beats every local optimum found"
    return outcome


def _with_seeded(instance: Instance, starts: list[Start], effort: Effort) -> list[Start]:
    built = instance.clip(instance.program.current_point())
    count = effort.starts or (INTEGER_STARTS if instance.program.integer.any() else DEFAULT_STARTS)
    known = [start.x for start in starts] or [built]
    points = [*known, built] if starts else known
    points += spread_starts(instance, known[0], max(count, _RETRIES), effort.seed)
    return [Start(x) for x in points[: max(count, INTEGER_STARTS)]]


def _cross_boundaries(winner: Outcome, outcomes: list[Outcome], effort: Effort) -> None:
    """If the best point lies in another piece too, climb on from it there."""
    assert winner.best
    point = dict(zip(winner.piece.instance.program.column, winner.best.x, strict=True))
    for outcome in outcomes:
        instance = outcome.piece.instance
        if (
            outcome is winner
            or outcome.piece.is_known_empty
            or point.keys() != instance.program.column.keys()
        ):
            continue
        x = np.array([point[name] for name in instance.program.column])
        there = score(instance, x)
        if there.violation <= EXACT and there.goal > outcome.reached + EXACT * there.size:
            outcome.reached = there.goal
            outcome.climb(instance.clip(x), effort)
