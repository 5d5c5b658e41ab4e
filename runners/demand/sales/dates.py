"""Arithmetic on dates and periods, and the period that some dates show.

A date is a float: the days from 1 January 1970, or NaN if it is blank. A period is in years.
"""

import calendar
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....formulation.inputs.errors import InputError, shown
from ....formulation.inputs.typed_numbers import DAYS_A_YEAR, read_number
from .columns import Column

TREND = "trend"
FROM_DATES = ("month", "weekday", "year", TREND)
"""The controls that need no column."""

_SHORTEST_PERIOD = 1e-6
_LONGEST_PERIOD = 10
_DAYS_A_CALENDAR_YEAR = 365.25
"""With the leap days, which dates that lie whole months apart include."""
_DAYS_IN_MONTHS = {1: (28, 31), 3: (89, 92), 6: (181, 184), 12: (365, 366)}
"""The fewest and the most days in so many successive months."""
_MONTH_SLACK = 3
"""Days by which whole months may differ from their mean length."""
_ROUNDING = 1e-9
_SAME_PERIOD = 0.02
"""The relative difference within which two periods agree. It lets 30 days pass for a month."""


class Spacing(NamedTuple):
    """The time between dates in years, and the share of those steps that have no date."""

    period: float
    missing: float

    def agrees_with(self, period: float) -> bool:
        """Whether the dates lie this period apart, as nearly as 30 days are a month."""
        return abs(self.period / period - 1) < _SAME_PERIOD


def read_period(period: str | float, name: str = "period") -> float:
    """A length of time in years. Text must name its unit, since a mistake scales all demand.

    >>> read_period("2 quarters"), read_period("year"), read_period(0.25)
    (0.5, 1.0, 0.25)
    """
    years = _years_in(period)
    is_in_range = _SHORTEST_PERIOD <= years <= _LONGEST_PERIOD
    lacks_a_unit = isinstance(period, str) and not period.strip()[-1:].isalpha()
    if lacks_a_unit or not is_in_range:
        what = "the time that one row covers" if name == "period" else "a length of time"
        raise InputError(
            f'{name} = {shown(period)}: give {what}, such as "1 week", in hours, days, weeks, '
            f"months, quarters or years, up to {_LONGEST_PERIOD} years"
        )
    return years


def _years_in(period: str | float) -> float:
    """0 if it cannot be read. A unit alone, such as "week", is one of that unit."""
    if isinstance(period, str) and period.isalpha():
        period = f"1 {period}"
    try:
        if quarters := re.fullmatch(r"(?i)(.*?)quarters?\s*", str(period)):
            return read_number(quarters[1]) / 4
        return read_number(period, "time")
    except ValueError:
        return 0


def period_in_words(years: float) -> str:
    """A period in the largest unit that it is a whole number of, or else in days.

    >>> period_in_words(1 / 4), period_in_words(7 / 365), period_in_words(1.5 / 365)
    ('3 months', '1 week', '1.5 days')
    """
    for unit, units_a_year in (("year", 1), ("month", 12), ("week", DAYS_A_YEAR / 7)):
        count = years * units_a_year
        if _is_whole(count):
            return _with_unit(str(round(count)), unit)
    return _with_unit(f"{years * DAYS_A_YEAR:.4g}", "day")


def _with_unit(count: str, unit: str) -> str:
    return f"1 {unit}" if count == "1" else f"{count} {unit}s"


def _is_whole(count: float) -> bool:
    return abs(count - round(count)) < _ROUNDING


def periods_after(origin: float, days: np.ndarray, period: float) -> np.ndarray:
    """How many periods each date lies after the origin. A month is a twelfth of 365¼ days."""
    is_in_months = _is_whole(12 * period)
    days_a_year = _DAYS_A_CALENDAR_YEAR if is_in_months else DAYS_A_YEAR
    return (days - origin) / (period * days_a_year)


def dates_after(origin: float, counts: np.ndarray, period: float) -> np.ndarray:
    """The dates that lie so many periods after the origin: the inverse of `periods_after`."""
    is_in_months = _is_whole(12 * period)
    if not is_in_months:
        return np.round(origin + counts * period * DAYS_A_YEAR)
    first_month = np.datetime64(int(origin), "D").astype("datetime64[M]")
    months = first_month + np.nan_to_num(counts * round(12 * period)).astype(int)
    days_into_month = min(origin - _first_day_of(first_month), 27)  # every month has a 28th
    return np.where(np.isnan(counts), np.nan, _first_day_of(months) + days_into_month)


def start_of_period(days: np.ndarray, per: str | None) -> np.ndarray:
    """The first day of each date's "day", "week" or "month". Weeks start on Monday."""
    if per == "month":
        return np.where(np.isnan(days), np.nan, _first_day_of(_month_of(days)))
    if per == "week":
        return days - _weekday_of(days)
    return days


def _month_of(days: np.ndarray) -> np.ndarray:
    """As NumPy's months, which count from January 1970. A blank date falls in that month."""
    return np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]")


def _first_day_of(months: np.ndarray | np.datetime64) -> np.ndarray:
    return np.asarray(months.astype("datetime64[D]").astype(int))


def _weekday_of(days: np.ndarray) -> np.ndarray:
    """0 for Monday. The first day of 1970 was a Thursday."""
    return (days + 3) % 7


def label_of_dates(name: str, days: np.ndarray) -> Column:
    """A column that holds each date's "month", "weekday" or "year"."""
    if name == "weekday":
        weekdays = _weekday_of(np.nan_to_num(days).astype(int))
        return Column(name, weekdays, pa.array(list(calendar.day_name)))
    months = _month_of(days).astype(int)
    if name == "year":
        years, codes = np.unique(months // 12 + 1970, return_inverse=True)
        return Column(name, codes, pa.array([f"in {year}" for year in years]))
    return Column(name, months % 12, pa.array(calendar.month_name[1:]))


def trend_of(days: np.ndarray) -> Column:
    """A column of measurements that holds each date, in years from 1970."""
    distinct, codes = np.unique(days, return_inverse=True)
    return Column(TREND, codes, pa.array([f"{day / DAYS_A_YEAR:.12f}" for day in distinct]))


def spacing_of(days: np.ndarray) -> Spacing | None:
    """None unless most dates are one step apart, and the rest a whole number of steps."""
    gaps = np.diff(np.unique(days))
    if not len(gaps):
        return None
    if months := _months_in_a_step(gaps):
        step = months * _DAYS_A_CALENDAR_YEAR / 12
        period = months / 12
        slack = _MONTH_SLACK
    else:
        step = gaps.min()
        period = step / DAYS_A_YEAR
        slack = 0

    steps = np.round(gaps / step)
    is_uneven = np.abs(gaps - steps * step).max() > slack
    if is_uneven or np.mean(steps == 1) <= 0.5:
        return None
    dates_seen = len(gaps) + 1
    dates_spanned = steps.sum() + 1
    return Spacing(float(period), missing=float(1 - dates_seen / dates_spanned))


def _months_in_a_step(gaps: np.ndarray) -> int | None:
    """The months that the shortest gap between dates stands for. None if the step is in days."""
    shortest = gaps.min()
    is_a_step_in_days = shortest < DAYS_A_YEAR and not (gaps % shortest).any()
    if is_a_step_in_days:
        return None
    for months, (fewest, most) in _DAYS_IN_MONTHS.items():
        if fewest <= shortest <= most:
            return months
    return None
