"""Errors that a user can mend. Their messages are complete without a traceback."""

from collections.abc import Sequence


class InputError(ValueError):
    """An input, file or option is wrong. The message names the place and the cause.

    Example:
        >>> from acc_epq import load_scenario
        >>> try:
        ...     load_scenario("example-1").replace(unit_cost=-1)
        ... except InputError as error:
        ...     print(error)
        unit_cost = -1: must be greater than 0
    """


class BadValue(InputError):
    """The value of the input `field` is wrong."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class BadParameter(BadValue):
    """An extension's Param does not allow the value that it is given. The extension is sound."""


class ExtensionError(InputError):
    """An extension failed, or built something that cannot be solved as asked."""


def shown(value: object) -> str:
    """A value as an error message quotes it, cut short if it is long."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(items: Sequence[str], most: int) -> str:
    """The first `most` items and a count of the rest, as in "a, b and 3 more"."""
    named = ", ".join(items[:most])
    return f"{named} and {len(items) - most:,} more" if len(items) > most else named


def in_one_line(error: BaseException) -> str:
    """Another library's message, on one line and cut short if it is very long."""
    return " ".join(str(error).split())[:300]
