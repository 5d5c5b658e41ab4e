"""Timed trials of one solver, in a process that is replaced if it crashes or hangs."""

import statistics
from concurrent import futures
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

from ....formulation.cases import CASES
from ....formulation.inputs.errors import InputError
from ...pieces.models import Shape, shape_of
from ...run import Run
from ..workers import Portable, may_start_processes, start_processes
from .design import Rules, Task
from .trial import Trial, run_trial

if TYPE_CHECKING:
    import loky

_CALLS_WITH_SAFETY_NET = 8
"""How many calls of a solver each case is given time for, when there may be retries."""
_GRACE_SECONDS = 3.0
"""Allowed to a trial beyond its solver's time limits, for its set-up."""


class SolverProcess:
    """One solver's process. It starts when it is first needed, and again after it was stopped.

    A daemonic process may start no other, so there the trials run in that one.
    """

    def __init__(self, run: Run, rules: Rules) -> None:
        self.trial = partial(_guarded_trial, run, rules)
        self.portable_trial = Portable(self.trial)
        self.repeats = rules.repeats
        calls_a_case = _CALLS_WITH_SAFETY_NET if rules.safety_net else 1
        self.timeout = len(CASES) * rules.time_limit * calls_a_case + _GRACE_SECONDS
        self.pool: loky.ProcessPoolExecutor | None = None
        self.warmed_up: set[tuple[Shape, int | None]] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.stop(kill=error_type is not None)

    def measure(self, task: Task) -> Trial:
        """A warm-up for each new shape of model, whose extra time is set-up; then timed trials."""
        shape = (shape_of(task.instance.scenario), task.case)
        warm_ups = 0 if shape in self.warmed_up else 1
        try:
            trials = [self._try(task) for _ in range(warm_ups + self.repeats)]
        except TimeoutError:
            self.stop(kill=True)
            return Trial(f"stopped after {self.timeout:g} s")
        except futures.BrokenExecutor:
            self.stop(kill=True)
            return Trial("the process crashed")
        self.warmed_up.add(shape)

        first = trials[0]
        last = trials[-1]
        if not (first.solve_times and last.solve_times):
            return last
        times = tuple(seconds for trial in trials[warm_ups:] for seconds in trial.solve_times)
        extra_time = max(first.solve_times[0] - statistics.median(times), 0) if warm_ups else 0
        return replace(last, setup_time=(first.setup_time or 0.0) + extra_time, solve_times=times)

    def stop(self, *, kill: bool) -> None:
        """Let an idle process end by itself, or kill it whatever it is doing."""
        if self.pool is not None:
            self.pool.shutdown(kill_workers=kill)
        self.pool = None
        self.warmed_up = set()

    def _try(self, task: Task) -> Trial:
        if not may_start_processes():
            return self.trial(task)
        if self.pool is None:
            self.pool = start_processes(1)
            self.pool.submit(self.portable_trial, None).result()  # loading has no time limit
        return self.pool.submit(self.portable_trial, task).result(timeout=self.timeout)


def _guarded_trial(run: Run, rules: Rules, task: Task | None) -> Trial:
    """A trial in which an error is only a failure, unless it is that of a wrong option.

    Without a task, only load the solver.
    """
    if task is None:
        return Trial(run.engine.name)
    try:
        return run_trial(task, run, rules)
    except (Exception, SystemExit) as error:
        if type(error) is InputError:
            raise
        return Trial(f"{type(error).__name__}: {error}")
