"""The rules between inputs. Each takes one scenario's values or whole columns; NaN is no value."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Level = Any
"""The value of an input in one scenario, or an array of its values in a table."""
Flags = Any
"""A truth value for one scenario, or an array of them for a table."""
Values = Mapping[str, Level]

FRACTIONS = ("advance_fraction", "cash_fraction", "credit_fraction")
_SUM_TOLERANCE = 1e-6
"""Thirds that are typed to seven places still sum to 1."""


class InputRule(NamedTuple):
    """A test that is true where the rule is broken, and what to say then."""

    broken: Callable[[Values], Flags]
    complaint: Callable[[Values], str]


def _fractions_sum_to_1() -> InputRule:
    def total(inputs: Values) -> Level:
        return sum(inputs[name] for name in FRACTIONS)

    def broken(inputs: Values) -> Flags:
        return abs(total(inputs) - 1) > _SUM_TOLERANCE

    def complaint(inputs: Values) -> str:
        terms = " + ".join(f"{inputs[name]:g}" for name in FRACTIONS)
        return (
            f"{' + '.join(FRACTIONS)} = {terms} = {total(inputs):.9g}: "
            "the fractions must sum to 1 (one may be left empty)"
        )

    return InputRule(broken, complaint)


def _in_order(lower: str, upper: str) -> InputRule:
    def broken(inputs: Values) -> Flags:
        return inputs[lower] > inputs[upper]

    def complaint(inputs: Values) -> str:
        return f"{lower} = {inputs[lower]:g}: must not be above {upper} = {inputs[upper]:g}"

    return InputRule(broken, complaint)


def _needs_backorders(name: str, default: float) -> InputRule:
    def broken(inputs: Values) -> Flags:
        is_changed = abs(inputs[name] - default) > 0  # unlike !=, this is false for NaN
        return is_changed & np.isnan(inputs["backorder_cost"])

    def complaint(inputs: Values) -> str:
        return f"{name} = {inputs[name]:g}: applies only to shortages; give a backorder_cost too"

    return InputRule(broken, complaint)


RULES = (
    _fractions_sum_to_1(),
    _in_order("min_price", "max_price"),
    _in_order("min_cycle_time", "max_cycle_time"),
    _needs_backorders("backlog_fraction", 1),
    _needs_backorders("lost_sale_cost", 0),
)


def mixed_currencies(currencies: Mapping[str, str]) -> str:
    """What to say if one scenario's inputs are in several currencies. "" is no currency."""
    input_in = {currency: name for name, currency in currencies.items() if currency}
    if len(input_in) < 2:
        return ""
    one, other, *_ = input_in
    return f"{input_in[one]} is in {one} and {input_in[other]} in {other}; convert one of them"


def with_third_fraction(shares: Sequence[Level] | np.ndarray) -> np.ndarray:
    """The three fractions, or three rows of them. One that alone has no value is the rest.

    >>> with_third_fraction([0.3, np.nan, 0.4]).tolist()
    [0.3, 0.3, 0.4]
    """
    is_absent = np.isnan(shares)
    is_alone = is_absent.sum(axis=0) == 1
    rest = np.round(1 - np.nansum(shares, axis=0), 15)  # 0.3, and not 0.30000000000000004
    return np.where(is_absent & is_alone, np.maximum(rest, 0), shares)


def shares_of_rest(fractions: Values, *varied: str) -> dict[str, float]:
    """How the other fractions divide what the varied ones leave.

    They keep their ratio, and split it evenly if all are zero.
    """
    others = [name for name in FRACTIONS if name not in varied]
    total = sum(fractions[name] for name in others)
    return {name: fractions[name] / total if total else 1 / len(others) for name in others}


def with_changed_input(inputs: Values, name: str, level: float) -> dict[str, float]:
    """The changes that set one input. With a fraction, the other two make up the rest."""
    rest = shares_of_rest(inputs, name) if name in FRACTIONS else {}
    return {name: level} | {other: share * (1 - level) for other, share in rest.items()}
