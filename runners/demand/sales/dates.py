"""Dates as people write them, and the period that they show."""

import calendar
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ....formulation.inputs.errors import InputError, shown
from ....formulation.inputs.typed_numbers import DAYS_A_YEAR, read_number
from .columns import CLOCK, Column, combined

FROM_DATES = ("month", "weekday", "year")
"""The controls that need no column."""
_NUMBERED = {
    "week|wk": 7 / DAYS_A_YEAR,
    "day": 1 / DAYS_A_YEAR,
    "month": 1 / 12,
    "quarter|qtr": 1 / 4,
}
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


def read_period(period: str | float, name: str = "period") -> float:
    """In years. Text must name its unit, since a slip here scales all demand."""
    typed = f"1 {period}" if isinstance(period, str) and period.isalpha() else period
    try:
        quarters = re.fullmatch(r"(?i)(.*?)quarters?\s*", str(typed))
        years = read_number(quarters[1]) / 4 if quarters else read_number(typed, "time")
    except ValueError:
        years = 0
    if not 1e-6 <= years <= 10 or (isinstance(period, str) and not period.strip()[-1].isalpha()):
        what = "the time that one row covers" if name == "period" else "a length of time"
        raise InputError(
            f'{name} = {shown(period)}: give {what}, such as "1 week", in hours, days, weeks, '
            "months, quarters or years, up to 10 years"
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
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", re.sub(CLOCK, "", text))
    text = re.sub(r"^(\d{4})\W?(W\d\d?)$", r"\1 \2 1", text)
    text = re.sub(r"^(\d{4})\W?Q([1-4])$", lambda q: f"{q[1]} {3 * int(q[2]) - 2}", text)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)))


def _days(words: pd.Series, forms: list[str], days: np.ndarray) -> np.ndarray:
    for form in forms:
        if (unread := np.isnan(days)).any():
            dates = pd.to_datetime(words[unread], format=form, errors="coerce")
            dates = dates.where(dates.dt.year.between(1800, 2200))
            days[unread] = (dates - pd.Timestamp(0)).dt.days
    return days


def days_of_numbers(
    column: Column, years: list[Column], period: float | None
) -> tuple[Column, np.ndarray, bool] | None:
    """Periods that are numbered, as `week` 1, 2, 3 or W1, W2, W3 are. None for other dates.

    Returns the column, joined with the year if its numbers start anew each year; the days of its
    texts; and whether those are true dates.
    """
    texts = column.texts.filter(~column.blank).to_pylist()
    found = [re.fullmatch(r"(?i)(w|wk|week|day|)\W?(\d{1,6})(\.0)?", text) for text in texts]
    if not (found and all(found)):
        return None
    numbers = np.full(len(column.texts), np.nan)
    numbers[~column.blank] = [int(match[2]) for match in found if match]
    said = f"{column.name} {'week' * texts[0].lower().startswith('w')}".lower()
    named = next((step for words, step in _NUMBERED.items() if re.search(words, said)), None)
    if np.nanmin(numbers) > 180_000 and named == _NUMBERED["week|wk"]:  # as 202501
        return column, readings_of([f"{n // 100:.0f}W{n % 100:.0f}" for n in numbers])[0], True
    if np.nanmax(numbers) >= 1800 or not (step := named or period):
        return None
    a_year = round(1 / step)
    if years and years[0].measures is not None and np.nanmax(numbers) <= a_year + 1:
        codes = combined([years[0].codes, column.codes], len(column.codes))
        first = np.unique(codes, return_index=True)[1]
        year, numbers = years[0].measures[years[0].codes[first]], numbers[column.codes[first]]
        long_years = np.unique(year[numbers > a_year])
        numbers += a_year * (year - np.nanmin(year)) + np.searchsorted(long_years, year)
        column = Column(column.name, codes, column.texts.take(column.codes[first]))
    return column, start_of(numbers, 0, step), False


def steps_from(first: float, days: np.ndarray, period: float) -> np.ndarray:
    """How many periods each date lies after the first. A month is a twelfth of 365¼ days."""
    return (days - first) / (period * (365.25 if _in_months(period) else DAYS_A_YEAR))


def start_of(steps: np.ndarray, first: float, period: float) -> np.ndarray:
    """The dates that lie so many periods after the first."""
    if not _in_months(period):
        return np.round(first + steps * period * DAYS_A_YEAR)
    opening = np.datetime64(int(first), "D").astype("datetime64[M]")
    months = opening + np.nan_to_num(steps * round(12 * period)).astype(int)
    day = min(first - opening.astype("datetime64[D]").astype(int), 27)
    return months.astype("datetime64[D]").astype(int) + day + 0 * steps


def _in_months(period: float) -> bool:
    return abs(12 * period - round(12 * period)) < 1e-9


def label_of_dates(name: str, days: np.ndarray) -> Column:
    """One of FROM_DATES."""
    whole = np.nan_to_num(days).astype(int)
    months = whole.astype("datetime64[D]").astype("datetime64[M]").astype(int)
    if name == "year":
        years, codes = np.unique(months // 12 + 1970, return_inverse=True)
        return Column(name, codes, pa.array([f"in {year}" for year in years]))
    if name == "weekday":
        return Column(name, (whole + 3) % 7, pa.array(list(calendar.day_name)))
    return Column(name, months % 12, pa.array(calendar.month_name[1:]))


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
