"""The record of what extensions did to a model. It stays there, as `m.extension_activity`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..integrals import Expr
from ..laws.integrands import StatedIntegral


class StartShift(NamedTuple):
    """Factors on the start values. A model that changes with them depends on those values."""

    price: float = 1.0
    others: float = 1.0


UNSHIFTED = StartShift()


@dataclass
class Activity:
    """What extensions did to a model, by component name."""

    ours: list[str]
    """The components that were there before."""
    given: Mapping[str, float]
    """The user's values for the extensions' Params, by `name_key`."""
    shift: StartShift = UNSHIFTED
    declared: dict[str, float | None] = field(default_factory=dict)
    """The extensions' mutable Params, with the values that the extensions gave them."""
    read: set[str] = field(default_factory=set)
    """Params whose value was taken as a number."""
    written: set[str] = field(default_factory=set)
    """Our Params that were given a value."""
    assigned: set[str] = field(default_factory=set)
    """Our components that stood on the left of `m.name = ...`."""
    starts_read: set[str] = field(default_factory=set)
    """Variables whose start value was taken as a number."""
    starts_written: set[str] = field(default_factory=set)
    """Variables that were given a value."""
    follows_start: bool = False
    """Whether a decision is fixed at its start value."""
    contribution: list[tuple[str, Expr]] = field(default_factory=list)
    """Each expression and number that the extensions put on the model, after its place."""
    as_built: dict[int, tuple[Expr, str]] = field(default_factory=dict)
    """By id, each expression that was there before, with its place."""
    stale: set[str] = field(default_factory=set)
    """The closed forms that the extensions' changes have made untrue."""
    called: set[str] = field(default_factory=set)
    """The functions that were put on the model and then used."""
    integrals: list[StatedIntegral] = field(default_factory=list)
    """The calls of `m.integral`."""
    warnings: list[str] = field(default_factory=list)

    @property
    def depends_on_every_input(self) -> bool:
        """Whether the model holds only for the very scenario that it was built from."""
        return bool(self.written or self.starts_read or self.follows_start)
