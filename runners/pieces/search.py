"""The search for the optimum of one NLP: several starts, each answer checked, and retries."""

from dataclasses import dataclass, field

import numpy as np

from ...formulation.errors import ExtensionError, InputError
from ..nlp.instance import Instance
from ..nlp.numeric import Array
from ..nlp.referee import EXACT, Verdict, judge, score
from ..nlp.sampling import spread_starts
from ..settings import DEFAULT_STARTS, Settings
from ..solvers.interface import Attempt, Problem
from ..solvers.interrupts import interrupts_kept

_RETRIES = 6
_FEW = 3


@dataclass
class Search:
    """What has been learnt about one instance."""

    instance: Instance
    settings: Settings
    peaks: list[Verdict] = field(default_factory=list)
    """Checked local optima."""
    reached: float = -np.inf
    """The best goal at any feasible point seen, optimal or not."""
    message: str = ""
    iterations: int | None = None

    @property
    def best(self) -> Verdict | None:
        """The best local optimum, unless some feasible point is known to beat it."""
        best = max(self.peaks, key=lambda peak: peak.goal, default=None)
        return best if best and best.goal >= self.reached - 100 * EXACT * best.size else None

    @property
    def status(self) -> str:
        """`optimal`, `infeasible` if no feasible point was seen, or `failed`."""
        return "optimal" if self.best else "infeasible" if self.reached == -np.inf else "failed"

    def disagreement(self, above: float = -np.inf) -> str:
        """A warning if starts ended on different local optima whose goals exceed `above`."""
        goals = [peak.goal for peak in self.peaks if peak.goal > above]
        if not (self.best and goals) or max(goals) - min(goals) <= 1e-6 * self.best.size:
            return ""
        sense = self.instance.program.sense
        return (
            f"starts disagree, with local optima from {sense * min(goals):,.7g} to "
            f"{sense * max(goals):,.7g}; the best is kept, but only a global solver can prove it"
        )

    def check(self, x: Array) -> str:
        """Judge a point and remember what it shows. Returns its fault, if any."""
        verdict = judge(self.instance, x)
        if verdict.violation <= 10 * EXACT:
            self.reached = max(self.reached, verdict.goal)
        if not verdict.fault:
            self.peaks.append(verdict)
        return verdict.fault

    def climb(self, start: Array) -> Array | None:
        """Run the solver from a start. Returns where it ended, if that failed the check."""
        x, attempt = attempt_from(self.instance, start, self.settings)
        if attempt.iterations is not None:
            self.iterations = (self.iterations or 0) + attempt.iterations
        if x is None:
            self.message = attempt.message or "no point was returned"
            return None
        if fault := self.check(x):
            self.message = f"{attempt.message} (the point was rejected: {fault})"
            return self.instance.clip(x)
        return None


def attempt_from(
    instance: Instance, start: Array, settings: Settings, known_goal: float | None = None
) -> tuple[Array | None, Attempt]:
    """One call of the solver: its point in the model's units, if usable, and what it said."""
    program, solver = instance.program, settings.engine
    if program.integer.any() and not solver.handles_integers:
        name = program.variables[program.integer.argmax()].name
        raise ExtensionError(
            f"'{name}' is an integer variable, which {solver.name} would relax; "
            "use the solver bonmin, scip or maingo"
        )
    problem = Problem(instance, start, settings.options, settings.time_limit, known_goal)
    try:
        with interrupts_kept():
            attempt = solver.run(problem)
        x = None if attempt.x is None else np.array(attempt.x, float) * problem.x_scale
    except InputError:
        raise
    except Exception as error:  # a solver's crash is its failure, not ours
        return None, Attempt(None, f"{type(error).__name__}: {' '.join(str(error).split())[:300]}")
    if attempt.bound is not None and problem.goal_factor:
        attempt = Attempt(
            x, attempt.message, attempt.iterations, attempt.bound / problem.goal_factor
        )
    return (x if x is not None and np.isfinite(x).all() else None), attempt


def search_from(instance: Instance, starts: list[Array], settings: Settings) -> Search:
    """Climb from every start, the first being feasible, then from others until one passes."""
    search = Search(instance, settings)
    if not starts:
        return search
    search.reached = score(instance, starts[0]).goal
    if settings.engine.is_global:
        search.climb(starts[0])
        return search
    for start in starts:
        # Starting again from a rejected point renews the scaling there.
        if (rejected := search.climb(start)) is not None:
            search.climb(rejected)
    if not search.best:
        for start in spread_starts(instance, starts[0], _RETRIES, settings.seed + 1):
            search.climb(start)
            if search.best:
                break
    if search.peaks and not search.best:
        search.message += "; a feasible point beats every local optimum found"
    return search


def multi_starts(instance: Instance, hints: list[Array], settings: Settings) -> list[Array]:
    """Starts for an instance of unknown shape, the first feasible; none if none can be found."""
    if instance.bounds_cross:
        return []
    count = settings.starts or (_FEW if instance.program.integer.any() else DEFAULT_STARTS)
    hints = [instance.clip(hint) for hint in hints]
    starts = [*hints, *spread_starts(instance, hints[0], max(count, _RETRIES), settings.seed)]
    feasible = _feasible_point(instance, starts, settings)
    if feasible is None:
        return []
    return [feasible, *(start for start in starts if start is not feasible)][:count]


def _feasible_point(instance: Instance, starts: list[Array], settings: Settings) -> Array | None:
    """A feasible start, or a point that a solver finds with the goal switched off."""
    for start in starts:
        if score(instance, start).violation <= EXACT:
            return start
    aimless = instance.without_goal()
    whole = instance.program.integer.any()
    finder = settings if whole else Settings(options={"tol": 1e-10})
    for start in starts[: 1 if whole and finder.engine.is_global else _FEW if whole else _RETRIES]:
        x = attempt_from(aimless, start, finder)[0]
        if x is not None and score(instance, x).violation <= 10 * EXACT:
            return instance.clip(x)
    return None
