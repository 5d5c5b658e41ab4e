"""What a solver study is made of: its scenarios, its solvers, and the rules that all share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ....formulation.cases import CASES
from ....formulation.inputs.errors import InputError, shown
from ...run import Run, check_count, check_positive
from ..reading import Instance

MOST_SCENARIOS = 100_000
_NAMED_STARTS = ("peak", "initial")
_MOST_STARTS = 1000


@dataclass(frozen=True)
class Rules:
    """How every solver is run. `compare` says what each field is."""

    time_limit: float = 10.0
    repeats: int = 3
    safety_net: bool = False
    heuristic_step: float | None = None
    starts: str | int = "peak"
    seed: int = 0
    scaling: bool = True
    by_case: bool = False

    def __post_init__(self) -> None:
        check_count("repeats", self.repeats, 1, 1000)
        check_positive("time_limit", self.time_limit or 0)
        check_count("seed", self.seed, 0, 2**63)
        is_a_count = not isinstance(self.starts, bool) and self.starts in range(1, _MOST_STARTS + 1)
        if not (is_a_count or self.starts in _NAMED_STARTS):
            raise InputError(
                f"starts = {shown(self.starts)}: must be peak, initial, or a number of random "
                f"points from 1 to {_MOST_STARTS:,}"
            )


class Task(NamedTuple):
    """What each solver is asked once: a scenario, from one start, in one case or in all three."""

    row: int
    """The scenario's place in the study."""
    instance: Instance
    start: str | int
    """`peak`, `initial`, or the number of a random point."""
    case: int | None


@dataclass(frozen=True)
class Study:
    """All that the outcome of a comparison depends on."""

    instances: list[Instance]
    model: Run
    """The extensions, their Params and the decided inputs."""
    entries: dict[str, Run]
    """By its label, each solver with its options."""
    rules: Rules

    def tasks(self) -> Iterator[Task]:
        """In the order of the rows of `runs`."""
        named_or_count = self.rules.starts
        starts: list[str | int] = [named_or_count]
        if not isinstance(named_or_count, str):
            starts = list(range(1, int(named_or_count) + 1))
        cases = list(CASES) if self.rules.by_case else [None]
        for row, instance in enumerate(self.instances):
            for start in starts:
                for case in cases:
                    yield Task(row, instance, start, case)
