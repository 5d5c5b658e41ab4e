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

DEFAULT_STARTS = 12
INTEGER_STARTS = 3
"""Fewer, since each is a search over the integers."""
SET_ASIDE = "set aside"
SAME_POINT = 100 * KKT_TOLERANCE
"""Relative. Objectives at one optimum, reached in two ways, differ by less."""
_DISTINCT_OPTIMA = 1e-6
"""Relative. Local optima whose objectives differ by more are worth a warning."""
_RETRIES = 6
"""Further starts, for a piece on which no point has passed the check."""
_MOST_PEAKS = 4 * MANY_PEAKS
"""Of a rough grid, that get a local solve."""
_NEAREST_MISSES = 2
"""Of a grid with no feasible point, from which one is sought."""
_MOST_MOVES = 20
"""From one peak of a refined grid to a better one."""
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
    """What a solver returns. Its point is checked afterwards, whatever the message says.

    Args:
        x: The point reached, in the Problem's scale, or None if there is none.
        message: The solver's own words on how it ended.
        iterations: How many it took, if it counts them.
        bound: From a global solver: no feasible point has a lower objective. Infinite if no
            point is feasible.
        cut_short: Whether a limit ended a search over integers, so that better ones may exist.

    Example:
        >>> Attempt([1.0, 0.8], "converged", iterations=7).cut_short
        False
    """

    x: Any
    message: str = ""
    iterations: int | None = None
    bound: float | None = None
    cut_short: bool = False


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
    is_seen_close_up: bool = False
    """Whether a close-up of its best point has shown no other peak."""
    warning: str = ""
    """Why a better local optimum may have been missed, even on a refined grid."""

    @property
    def best(self) -> CheckedPoint | None:
        """The best local optimum, unless a better point is known or was not ruled out."""
        if self.cut_short or not self.local_optima:
            return None
        highest = self._highest_optimum()
        stands = highest.objective >= self.best_feasible - SAME_POINT * highest.size
        return highest if stands else None

    @property
    def optimum(self) -> CheckedPoint:
        """`best`, for an outcome that is known to have one."""
        best = self.best
        assert best
        return best

    @property
    def status(self) -> str:
        """`optimal`, `infeasible` if no feasible point was seen, `failed` or `set aside`."""
        if self.set_aside:
            return SET_ASIDE
        if self.best:
            return "optimal"
        is_empty = self.best_feasible == -np.inf and not self.cut_short
        return "infeasible" if is_empty else "failed"

    @property
    def is_open(self) -> bool:
        """Whether it has no answer yet, and another start could still give one."""
        return not (self.best or self.cut_short)

    def disagreement(self, above: float = -np.inf) -> str:
        """A warning if starts ended on different local optima with objectives over `above`."""
        best = self.best
        objectives = [found.objective for found in self.local_optima if found.objective > above]
        if not (best and objectives):
            return ""
        return disagreement(min(objectives), max(objectives), best.size, self.piece.program.sense)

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
        attempt = options.local_solve(self.piece, start)
        if attempt.iterations is not None:
            self.iterations = (self.iterations or 0) + attempt.iterations
        if attempt.x is None:  # it shows nothing, so another start may still settle the piece
            self.message = attempt.message or "no point was returned"
        elif self._is_cut_short(attempt):
            self._note_cut_short(attempt)
        elif fault := self.check(attempt.x, _is_untouched(start, attempt)):
            self.message = f"{attempt.message} (the point was rejected: {fault})"
            if again and not options.is_global:
                self.local_solve(self.piece.clip(attempt.x), options, again=False)

    def refine(self, options: SearchOptions) -> None:
        """Move from the highest local optimum to better peaks around it, until there is none."""
        for _ in range(_MOST_MOVES):
            centre = self._highest_optimum()
            rivals = rivals_of(self.piece, centre.x)
            for x in rivals.starts:
                self.local_solve(x, options)
            for x in _restored(self.piece, rivals.starts):  # a solver may have left their peaks
                self._note_feasible(x)
                if self.is_open:
                    self.local_solve(x, options)
            reached = self._highest_optimum().objective
            if reached <= centre.objective + KKT_TOLERANCE * centre.size:
                self.warning = "" if rivals.are_all else _UNRESOLVED
                return
        self.warning = _UNRESOLVED

    def say_if_beaten(self) -> None:
        """Add to the message, if it has local optima but none that stands."""
        if self.local_optima and self.is_open:
            cause = "a feasible point beats every local optimum found"
            self.message = f"{self.message}; {cause}" if self.message else cause

    def find_starts(self, options: SearchOptions) -> list[Start]:
        """Starts, best first, and a feasible point last. There are none if none can be found."""
        if self.piece.is_known_empty:
            return []
        starts, feasible = self._first_starts(options)
        if feasible is None:
            feasible = self._feasible_point(starts, options)
            if feasible is None:
                return []
            starts = [Start(feasible), *starts[1:]]
        self._note_feasible(feasible)
        return [*starts[: options.starts], Start(feasible, -np.inf)]

    def _first_starts(self, options: SearchOptions) -> tuple[list[Start], Array | None]:
        """Starts, best first, and a feasible point if one turned up on the way."""
        piece = self.piece
        if piece.starts is not None:
            starts = [Start(piece.clip(x)) for x in piece.starts]
            return starts, starts[0].x
        starts, feasible = self._grid_starts()
        # A broken feasible set can lie wholly between the points of a grid.
        grid_may_have_missed = self.is_rough and feasible is None
        if piece.scattered or options.starts or grid_may_have_missed:
            starts = _with_seeded(piece, starts, options)
        if not piece.has_integers or options.is_global:
            return starts, feasible

        relaxation = solve_relaxation(piece, options)
        if relaxation.status == "infeasible":
            return [], None
        starts = _within(relaxation, starts)
        rounded = _best_rounding(piece, relaxation)
        if rounded is None:
            return starts, feasible
        self._note_feasible(rounded)
        return [Start(rounded), *starts[1:]], rounded if feasible is None else feasible

    def _grid_starts(self) -> tuple[list[Start], Array | None]:
        """The grid's peaks, best first, and its best feasible point if it has one."""
        piece = self.piece
        if not piece.grid:
            return [], None
        peaks = find_peaks(piece, piece.grid(piece))
        self.is_rough = bool(peaks.is_rough[0])
        starts = list(map(Start, piece.clip(peaks.x), peaks.screened_value.tolist()))
        if peaks.is_outside[0]:
            return starts[:_NEAREST_MISSES], None
        feasible = peaks.best_point[0] if peaks.best_feasible[0] > -np.inf else None
        return starts[: _MOST_PEAKS if self.is_rough else MANY_PEAKS], feasible

    def _feasible_point(self, starts: list[Start], options: SearchOptions) -> Array | None:
        """By our own steps from a start or, where no grid covers the piece, by a solver."""
        piece = self.piece
        for start in starts:
            x = restore_feasibility(piece, start.x)
            if x is not None:
                return x
        if not piece.scattered:
            return None
        attempts = []
        for start in starts[: 1 if options.is_global else INTEGER_STARTS]:
            attempt = options.feasibility_solve(piece.feasibility_problem(), start.x)
            if attempt.x is not None and self._is_feasible(measure(piece, attempt.x)):
                return piece.clip(attempt.x)
            attempts.append(attempt)
        if attempts and all(map(self._is_cut_short, attempts)):
            self._note_cut_short(attempts[0])
        return None

    def _highest_optimum(self) -> CheckedPoint:
        return max(self.local_optima, key=lambda optimum: optimum.objective)

    def _is_feasible(self, point: CheckedPoint) -> bool:
        """In a branch, a looser tolerance could bridge the gap that is left at a step."""
        return point.violation <= KKT_TOLERANCE * (1 if self.piece.choice else 10)

    def _note_feasible(self, x: Array) -> None:
        self.best_feasible = max(self.best_feasible, measure(self.piece, x).objective)

    def _is_cut_short(self, attempt: Attempt) -> bool:
        return attempt.cut_short and self.piece.has_integers

    def _note_cut_short(self, attempt: Attempt) -> None:
        self.cut_short = True
        self.message = f"{attempt.message} (a limit ended the search over integers)"


def disagreement(lowest: float, highest: float, size: float, sense: int = 1) -> str:
    """A warning if two local optima differ, beside the `size` of the higher; else ""."""
    if highest - lowest <= _DISTINCT_OPTIMA * size:
        return ""
    return (
        f"starts disagree, with local optima from {sense * lowest:,.7g} to "
        f"{sense * highest:,.7g}; the best is kept, but only a global solver can prove it"
    )


def search(piece: Piece, options: SearchOptions) -> PieceResult:
    """Solve from every start that has a chance, then from others until one passes."""
    outcome = PieceResult(piece, is_rough=piece.program.is_periodic)
    starts = outcome.find_starts(options)
    if not starts:
        return outcome
    for start in starts[:1] if options.is_global else starts:
        best = outcome.best
        to_beat = best.objective if best else -np.inf
        if has_a_chance(start.screened_value, to_beat) and not outcome.cut_short:
            outcome.local_solve(start.x, options)
    if not options.is_global:
        _retry_while_open(outcome, starts[-1].x, options)
        can_refine = outcome.local_optima and not outcome.cut_short
        if outcome.is_rough and can_refine:
            outcome.refine(options)
    outcome.say_if_beaten()
    return outcome


def _retry_while_open(outcome: PieceResult, feasible: Array, options: SearchOptions) -> None:
    if not outcome.is_open:
        return
    for x in spread_starts(outcome.piece, feasible, _RETRIES, options.seed + 1):
        outcome.local_solve(x, options, again=False)
        if not outcome.is_open:
            return


def solve_relaxation(piece: Piece, options: SearchOptions) -> PieceResult:
    """Few starts meet an equality with integers, so the search looks first without them."""
    by_ipopt = options._replace(local_solve=options.feasibility_solve, starts=None)
    return search(replace(piece, is_relaxed=True), by_ipopt)


def _within(relaxation: PieceResult, starts: list[Start]) -> list[Start]:
    """As many starts at most, within the relaxation, and its optimum first.

    From one far outside, the problem is scaled so badly that Bonmin can end the process.
    """
    points = _restored(relaxation.piece, [start.x for start in starts])
    if relaxation.best:
        points.insert(0, relaxation.best.x)
    is_integer = relaxation.piece.program.integer
    rounded = [Start(np.where(is_integer, x.round(), x)) for x in points]
    return rounded[: len(starts)] or starts


def _best_rounding(piece: Piece, relaxation: PieceResult) -> Array | None:
    """The best feasible point that the relaxed optimum leads to, once rounded down or up."""
    if not relaxation.best:
        return None
    x = relaxation.best.x
    rounded = [np.where(piece.integer, way(x), x) for way in (np.floor, np.round, np.ceil)]
    feasible = _restored(piece, rounded)
    return max(feasible, key=lambda point: measure(piece, point).objective, default=None)


def _restored(piece: Piece, points: list[Array]) -> list[Array]:
    """The feasible points that some of these lead to."""
    restored = [restore_feasibility(piece, x) for x in points]
    return [x for x in restored if x is not None]


def _is_untouched(start: Array, attempt: Attempt) -> bool:
    """Whether a solver gave back its start, but for the rounding of scaling it."""
    return not attempt.iterations and np.allclose(attempt.x, start, rtol=1e-14, atol=0)


def _with_seeded(piece: Piece, starts: list[Start], options: SearchOptions) -> list[Start]:
    """The grid's starts, then the model's initial point, then seeded ones."""
    count = options.starts or (INTEGER_STARTS if piece.program.integer.any() else DEFAULT_STARTS)
    points = [*(start.x for start in starts), piece.initial_x]
    points += spread_starts(piece, points[0], max(count, _RETRIES), options.seed)
    return [Start(x) for x in points[: max(count, INTEGER_STARTS)]]
