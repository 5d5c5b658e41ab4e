"""The rules between inputs. Each takes one scenario's values or whole columns; NaN is no value."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

Values = Mapping[str, Any]

FRACTIONS = ("advance_fraction", "cash_fraction", "credit_fraction")


class InputRule(NamedTuple):
    """A test that is true where the rule is broken, and what to say then."""

    broken: Callable[[Values], Any]
    complaint: Callable[[Values], str]


def _in_order(lower: str, upper: str) -> InputRule:
    return InputRule(
        lambda v: v[lower] > v[upper],
        lambda v: f"{lower} = {v[lower]:g}: must not be above {upper} = {v[upper]:g}",
    )


def _needs_backorders(name: str, default: float) -> InputRule:
    return InputRule(
        lambda v: np.isnan(v["backorder_cost"]) & (abs(v[name] - default) > 0),
        lambda v: f"{name} = {v[name]:g}: applies only to shortages; give a backorder_cost too",
    )


def _paid(v: Values) -> Any:
    return sum(v[name] for name in FRACTIONS)


RULES = (
    InputRule(
        lambda v: abs(_paid(v) - 1) > 1e-6,
        lambda v: (
            f"{' + '.join(FRACTIONS)} = {' + '.join(f'{v[name]:g}' for name in FRACTIONS)} = "
            f"{_paid(v):.9g}: the fractions must sum to 1 (one may be left empty)"
        ),
    ),
    _in_order("min_price", "max_price"),
    _in_order("min_cycle_time", "max_cycle_time"),
    _needs_backorders("backlog_fraction", 1),
    _needs_backorders("lost_sale_cost", 0),
)


def mixed_currencies(currencies: Mapping[str, str]) -> str:
    """What to say if one scenario's inputs are in several currencies. "" is no currency."""
    users = {currency: name for name, currency in currencies.items() if currency}
    if len(users) < 2:
        return ""
    (one, first), (other, second), *_ = users.items()
    return f"{first} is in {one} and {second} in {other}; convert one of them"


def with_third_fraction(shares: Any) -> Any:
    """The three fractions, or three rows of them. One that alone has no value is the rest."""
    absent = np.isnan(shares)
    rest = np.maximum(np.round(1 - np.nansum(shares, axis=0), 15), 0)
    return np.where(absent & (absent.sum(axis=0) == 1), rest, shares)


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
