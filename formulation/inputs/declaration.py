"""What one input is, and how a name as typed finds it."""

import math
import re
import unicodedata
from dataclasses import dataclass

from .typed_numbers import Kind, read_number


@dataclass(frozen=True)
class Input:
    """The meaning, unit and allowed range of one numeric input."""

    meaning: str
    unit: str
    kind: Kind
    low: float
    high: float
    symbols: tuple[str, ...] = ()
    wider: bool = False
    """Whether it goes beyond the paper. At its default it is then left out of the model."""
    may_be_infinite: bool = False
    may_be_zero: bool = False
    """Whether it may be 0, although nothing else below `low` is allowed."""
    days_from: float = 3
    """From here up, a time with no unit is far more likely meant in days than in years."""

    def read(self, value: object, decimal: str | None = None) -> float:
        """The value as a number within range, or a ValueError that states the rule."""
        if self.may_be_infinite and is_infinite(value):
            return math.inf
        number = read_number(value, self.kind, decimal)
        if number == 0 and self.may_be_zero:
            return 0.0
        or_zero = ", or 0" if self.may_be_zero else ""
        if number <= 0 < self.low:
            raise ValueError(f"must be greater than 0{or_zero}")
        if number < self.low:
            raise ValueError(f"must be at least {self.low:g}{or_zero}")
        if number > self.high:
            hints = {
                "rate": " (write five per cent as 0.05 or 5%)",
                "time": " years (write days as '30 days')",
            }
            raise ValueError(f"must be at most {self.high:g}{hints.get(self.kind, '')}")
        return number + 0.0  # turns -0.0 into 0.0


@dataclass(frozen=True)
class Choice:
    """The meaning of an input that is one of a few words."""

    meaning: str
    wider: bool = False


def is_infinite(value: object) -> bool:
    """Whether a value is infinity, as a number or as people and programs write it."""
    word = str(value).strip().lstrip("'+").casefold()  # a spreadsheet marks text with '
    return word in ("inf", "infinity", "infinite", "∞")


def name_key(name: str) -> str:
    """A name without what does not matter in it: letter case, spaces and punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.\-\ufeff\u200b]", "", folded)  # the last two are invisible
