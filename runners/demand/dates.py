"""Dates as people write them, and the period that they show."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulation.errors import InputError, shown
from ...formulation.typed_numbers import DAYS_A_YEAR, read_number

_CLOCK = r"[T ,]+\d{1,2}:\d\d.*$"
_WORDED = [
    form.replace("M", month)
    for month in ("%b", "%B")
    for form in ("%d M %Y", "M %d %Y", "%d M %y", "M %Y", "%Y M %d", "%a %d M %Y", "%A %d M %Y")
]
_CLEAR = ["%Y %m %d", "%Y %m", "%m %Y", "%Y", "%G W%V %u", *_WORDED, "%A %B %d %Y"]
_ORDERS = (["%d %m %Y", "%d %m %y"], ["%m %d %Y", "%m %d %y"], ["%y %m %d"])
_MONTHS = {1: (28, 31), 3: (89, 92), 6: (181, 184), 12: (365, 366)}


class Spacing(NamedTuple):
    """The time between dates in years, and the share of those steps that have no date."""

    period: float
    missing: float


def read_period(period: str | float) -> float:
    """In years. Text must name its unit, since a slip here scales all demand."""
    typed = f"1 {period}" if isinstance(period, str) and period.isalpha() else period
    try:
        years = read_number(typed, "time")
    except ValueError:
        years = 0
    if not 1e-6 <= years <= 10 or (isinstance(period, str) and not period.strip()[-1].isalpha()):
        raise InputError(
            f'period = {shown(period)}: give the time that one row covers, such as "1 week", in '
            "hours, days, weeks, months or years, up to 10 years"
        )
    return years


def period_in_words(years: float) -> str:
    """In the largest unit that it is a whole number of."""
    for unit, a_year in (("year", 1), ("month", 12), ("week", DAYS_A_YEAR / 7)):
        if abs((count := years * a_year) - round(count)) < 1e-9:
            return f"{round(count)} {unit}{'s' * (round(count) != 1)}"
    days = f"{years * DAYS_A_YEAR:.4g}"
    return f"{days} day{'s' * (days != '1')}"


def readings_of(texts: Sequence[str]) -> list[np.ndarray]:
    """Days from 1970 or NaN, read day first, month first and year first. Clocks are ignored."""
    words = pd.Series([_words(text) for text in texts], dtype=object)
    clear = _days(words, _CLEAR, np.full(len(words), np.nan))
    return [_days(words, forms, clear.copy()) for forms in _ORDERS]


def _words(text: str) -> str:
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", re.sub(_CLOCK, "", text))
    text = re.sub(r"^(\d{4})\W?(W\d\d?)$", r"\1 \2 1", text)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)))


def _days(words: pd.Series, forms: list[str], days: np.ndarray) -> np.ndarray:
    for form in forms:
        if (unread := np.isnan(days)).any():
            dates = pd.to_datetime(words[unread], format=form, errors="coerce")
            dates = dates.where(dates.dt.year.between(1800, 2200))
            days[unread] = (dates - pd.Timestamp(0)).dt.days
    return days


def spacing_of(days: np.ndarray) -> Spacing | None:
    """None unless most dates are one step apart, and the rest a whole number of steps."""
    gaps = np.diff(np.unique(days))
    if not len(gaps):
        return None
    step, period, slack = gaps.min(), gaps.min() / DAYS_A_YEAR, 0
    if (gaps % step).any() or step >= 365:
        for months, (least, most) in _MONTHS.items():
            if least <= step <= most:
                step, period, slack = months * 365.25 / 12, months / 12, 3
    steps = np.round(gaps / step)
    if np.abs(gaps - steps * step).max() > slack or np.mean(steps == 1) <= 0.5:
        return None
    return Spacing(float(period), float(1 - (len(gaps) + 1) / (steps.sum() + 1)))


def agree(spacing: Spacing | None, period: float) -> bool:
    """Whether a spacing is a period, as nearly as 30 days are a month."""
    return spacing is not None and abs(spacing.period / period - 1) < 0.02
