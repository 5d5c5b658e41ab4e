"""Multistart on one piece: its best local optimum, or what is known in place of one.

1. Find starts: the peaks of a grid, seeded points, and one feasible point.
2. Run a local solve from each start whose screened value could beat the best so far.
3. Put every returned point to the KKT check, and retry from other starts until one passes.
4. Where the grid was too coarse, refine it round the best point, and move on to any better peak.

Locatelli and Schoen, Global Optimization: Theory, Algorithms, and Applications, chapter 3.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .kkt import KKT_TOLERANCE, CheckedPoint, check_kkt, measure, restore_feasibility
from .numeric import Array
from .peaks import MANY_PEAKS, find_peaks, has_a_chance
from .piece import Piece
from .refinement import rivals_of
from .starts import spread_starts

DEFAULT_STARTS, INTEGER_STARTS = 12, 3
SET_ASIDE = "set aside"
_RETRIES = 6
_MOST_PEAKS = 4 * MANY_PEAKS  # of a grid, that get a local solve
_NEAREST_MISSES = 2  # of a grid with no feasible point, from which one is sought
_MOST_MOVES = 20  # from one peak of a refined grid to a better one
_UNRESOLVED = (
    "profit has more peaks than the search could tell apart, so a better policy may exist; "
    "narrow the range of price or cycle time, or use a global solver"
)


class Start(NamedTuple):
    """A start, and a generous guess at the most that a local solve from it can reach."""

    x: Array
    screened_value: float = np.inf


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


class SearchOptions(NamedTuple):
    """How to search. Both solvers take a piece and a start, in the model's own units."""

    local_solve: Callable[[Piece, Array], Attempt]
    feasibility_solve: Callable[[Piece, Array], Attempt]
    """For a feasible point or a relaxation. It is IPOPT, unless there are integers."""
    starts: int | None = None
    seed: int = 0
    is_global: bool = False


@dataclass
class PieceResult:
    """What has been learnt about one piece."""

    piece: Piece
    local_optima: list[CheckedPoint] = field(default_factory=list)
    """Checked local optima."""
    best_feasible: float = -np.inf
    """The best objective at any feasible point seen, optimal or not."""
    message: str = ""
    iterations: int | None = None
    cut_short: bool = False
    set_aside: bool = False
    """Whether it was not solved, but shown to be no rival to the best piece."""
    is_rough: bool = False
    """Whether the grid was too coarse for it."""
    doubt: str = ""
    """Why a better local optimum may have been missed, even on a refined grid."""

    @property
    def best(self) -> CheckedPoint | None:
        """The best local optimum, unless a better point is known or was not ruled out."""
        best = max(self.local_optima, key=lambda optimum: optimum.objective, default=None)
        stands = best and best.objective >= self.best_feasible - 100 * KKT_TOLERANCE * best.size
        return best if stands and not self.cut_short else None

    @property
    def status(self) -> str:
        """`optimal`, `infeasible` if no feasible point was seen, `failed` or `set aside`."""
        if self.set_aside:
            return SET_ASIDE
        is_empty = self.best_feasible == -np.inf and not self.cut_short
        return "optimal" if self.best else "infeasible" if is_empty else "failed"

    def disagreement(self, above: float = -np.inf) -> str:
        """A warning if starts ended on different local optima with objectives over `above`."""
        objectives = [
            optimum.objective for optimum in self.local_optima if optimum.objective > above
        ]
        if (
            not (self.best and objectives)
            or max(objectives) - min(objectives) <= 1e-6 * self.best.size
        ):
            return ""
        sense = self.piece.program.sense
        return (
            f"starts disagree, with local optima from {sense * min(objectives):,.7g} to "
            f"{sense * max(objectives):,.7g}; the best is kept, but only a global solver can "
            "prove it"
        )

    def check(self, x: Array, is_untouched: bool = False) -> str:
        """Check a point and remember what it shows. Returns its fault, if any.

        A start that a solver left untouched must be optimal as it stands, or the check's own steps
        would be taken for the solver's.
        """
        checked = check_kkt(self.piece, x)
        if is_untouched and not checked.fault:
            gain = checked.objective - measure(self.piece, x).objective
            if abs(gain) > 10 * KKT_TOLERANCE * checked.size:
                checked = checked._replace(fault="the solver did not move from its start")
        if self._is_feasible(checked):
            self.best_feasible = max(self.best_feasible, checked.objective)
        if not checked.fault:
            self.local_optima.append(checked)
        return checked.fault

    def local_solve(self, start: Array, options: SearchOptions, again: bool = True) -> None:
        """Run the solver from a start, and once more from a rejected point, scaled anew."""
        piece = self.piece
        attempt = options.local_solve(piece, start)
        if attempt.iterations is not None:
            self.iterations = (self.iterations or 0) + attempt.iterations
        if attempt.x is None:  # it shows nothing, so another start may still settle the piece
            self.message = attempt.message or "no point was returned"
        elif self._is_cut_short(attempt):
            self.message, self.cut_short = self._said(attempt), True
        elif fault := self.check(attempt.x, _is_untouched(start, attempt)):
            self.message = f"{attempt.message} (the point was rejected: {fault})"
            if again and not options.is_global:
                self.local_solve(piece.clip(attempt.x), options, again=False)

    def find_starts(self, options: SearchOptions) -> list[Start]:
        """Starts, best first, and a feasible point last. There are none if none can be found."""
        piece = self.piece
        if piece.is_known_empty:
            return []
        if piece.starts is not None:
            starts = [Start(piece.clip(x)) for x in piece.starts]
            feasible: Array | None = starts[0].x
        else:
            starts, feasible = self._grid_starts()
            # A broken feasible set can lie wholly between the points of a grid.
            if piece.scattered or options.starts or (self.is_rough and feasible is None):
                starts = _with_seeded(piece, starts, options)
            if piece.has_integers and not options.is_global:
                relaxation = _solve_relaxation(piece, options)
                if relaxation.status == "infeasible":
                    return []
                starts = _within(relaxation, starts)
                if (rounded := _best_rounding(piece, relaxation)) is not None:
                    starts[0] = Start(rounded)
                    self.best_feasible = max(self.best_feasible, measure(piece, rounded).objective)
                    feasible = rounded if feasible is None else feasible
        if feasible is None and (feasible := self._feasible_point(starts, options)) is not None:
            starts = [Start(feasible), *starts[1:]]
        if feasible is None:
            return []
        self.best_feasible = max(self.best_feasible, measure(piece, feasible).objective)
        return [*starts[: options.starts], Start(feasible, -np.inf)]

    def _grid_starts(self) -> tuple[list[Start], Array | None]:
        """The grid's peaks, best first, and its best feasible point if it has one."""
        piece = self.piece
        if not piece.grid:
            return [], None
        peaks = find_peaks(piece, piece.grid(piece))
        self.is_rough = bool(peaks.is_rough[0])
        starts = list(map(Start, piece.clip(peaks.x), peaks.screened_value.tolist()))
        most = _MOST_PEAKS if self.is_rough else MANY_PEAKS
        feasible = peaks.best_point[0] if peaks.best_feasible[0] > -np.inf else None
        return starts[: _NEAREST_MISSES if peaks.is_outside[0] else most], feasible

    def refine(self, options: SearchOptions) -> None:
        """Move from the highest local optimum to better peaks around it, until there is none."""
        for _ in range(_MOST_MOVES):
            centre = max(self.local_optima, key=lambda optimum: optimum.objective)
            rivals = rivals_of(self.piece, centre.x)
            for x in rivals.starts:
                self.local_solve(x, options)
            reached = max(optimum.objective for optimum in self.local_optima)
            if reached <= centre.objective + KKT_TOLERANCE * centre.size:
                self.doubt = "" if rivals.are_all else _UNRESOLVED
                return
        self.doubt = _UNRESOLVED

    def _feasible_point(self, starts: list[Start], options: SearchOptions) -> Array | None:
        piece = self.piece
        for start in starts:
            if (x := restore_feasibility(piece, start.x)) is not None:
                return x
        tries = 1 if options.is_global else INTEGER_STARTS
        attempts = []
        for start in starts[: tries if piece.scattered else 0]:
            attempt = options.feasibility_solve(piece.feasibility_problem(), start.x)
            if attempt.x is not None and self._is_feasible(measure(piece, attempt.x)):
                return piece.clip(attempt.x)
            attempts.append(attempt)
        if attempts and all(map(self._is_cut_short, attempts)):
            self.message, self.cut_short = self._said(attempts[0]), True
        return None

    def _is_feasible(self, point: CheckedPoint) -> bool:
        """In a branch, a looser tolerance could bridge the gap that is left at a step."""
        return point.violation <= KKT_TOLERANCE * (1 if self.piece.choice else 10)

    def _is_cut_short(self, attempt: Attempt) -> bool:
        return attempt.cut_short and self.piece.has_integers

    def _said(self, attempt: Attempt) -> str:
        if self._is_cut_short(attempt):
            return f"{attempt.message} (a limit ended the search over integers)"
        return attempt.message


def search(piece: Piece, options: SearchOptions) -> PieceResult:
    """Solve from every start that has a chance, then from others until one passes."""
    outcome = PieceResult(piece, is_rough=piece.program.is_periodic)
    if not (starts := outcome.find_starts(options)):
        return outcome
    for start in starts[:1] if options.is_global else starts:
        to_beat = best.objective if (best := outcome.best) else -np.inf
        if has_a_chance(start.screened_value, to_beat) and not outcome.cut_short:
            outcome.local_solve(start.x, options)
    if not (outcome.best or options.is_global):
        for x in spread_starts(piece, starts[-1].x, _RETRIES, options.seed + 1):
            if not (outcome.best or outcome.cut_short):
                outcome.local_solve(x, options, again=False)
    if outcome.is_rough and outcome.local_optima and not (options.is_global or outcome.cut_short):
        outcome.refine(options)
    if outcome.local_optima and not (outcome.best or outcome.cut_short):
        outcome.message += "; a feasible point beats every local optimum found"
    return outcome


def _solve_relaxation(piece: Piece, options: SearchOptions) -> PieceResult:
    """Few starts meet an equality with integers, so the search looks first without them."""
    by_ipopt = options._replace(local_solve=options.feasibility_solve, starts=None)
    return search(replace(piece, is_relaxed=True), by_ipopt)


def _within(relaxation: PieceResult, starts: list[Start]) -> list[Start]:
    """As many starts at most, within the relaxation, and its optimum first.

    From one far outside, the problem is scaled so badly that Bonmin can end the process.
    """
    moved = (restore_feasibility(relaxation.piece, start.x) for start in starts)
    points = [x for x in moved if x is not None]
    if relaxation.best:
        points.insert(0, relaxation.best.x)
    whole = (np.where(relaxation.piece.program.integer, x.round(), x) for x in points)
    return [Start(x) for x in whole][: len(starts)] or starts


def _best_rounding(piece: Piece, relaxation: PieceResult) -> Array | None:
    """The best feasible point that the relaxed optimum leads to, once rounded down or up."""
    if not relaxation.best:
        return None
    x = relaxation.best.x
    whole = (np.where(piece.integer, rounding(x), x) for rounding in (np.floor, np.round, np.ceil))
    feasible = [found for y in whole if (found := restore_feasibility(piece, y)) is not None]
    return max(feasible, key=lambda point: measure(piece, point).objective, default=None)


def _is_untouched(start: Array, attempt: Attempt) -> bool:
    return not attempt.iterations and np.allclose(attempt.x, start, rtol=1e-14, atol=0)


def _with_seeded(piece: Piece, starts: list[Start], options: SearchOptions) -> list[Start]:
    built = piece.clip(np.array([*piece.initial_point.values()]))
    count = options.starts or (INTEGER_STARTS if piece.program.integer.any() else DEFAULT_STARTS)
    known = [start.x for start in starts] or [built]
    points = [*known, built] if starts else known
    points += spread_starts(piece, known[0], max(count, _RETRIES), options.seed)
    return [Start(x) for x in points[: max(count, INTEGER_STARTS)]]
