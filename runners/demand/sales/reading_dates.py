"""Dates as people write them: on the calendar in many forms, or as numbered periods."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....formulation.inputs.errors import InputError
from ....formulation.inputs.typed_numbers import DAYS_A_YEAR
from .columns import TIME_OF_DAY, Column, combine_codes
from .dates import dates_after, spacing_of
from .month_names import in_english

CellError = Callable[[Column, int, str], InputError]
"""Makes the error for a cell from its column, its row and what is wrong with it."""

_EARLIEST_YEAR = 1800
_LATEST_YEAR = 2200
_SERIAL_DATES = range(29_221, 73_051)
"""The numbers that are taken for a spreadsheet's dates: those of 1980 to 2099."""
_SERIAL_ORIGIN = np.datetime64("1899-12-30")
_WEEK = 7 / DAYS_A_YEAR
_PERIODS_BY_HEADING = {
    "week|wk": _WEEK,
    "day": 1 / DAYS_A_YEAR,
    "month": 1 / 12,
    "quarter|qtr": 1 / 4,
}
"""The period, in years, that a column of numbers counts if its heading has such a word."""
_NUMBERED_PERIOD = re.compile(r"(?i)(?:w|wk|week|day|)\W?(\d{1,6})(?:\.0)?")

_UNAMBIGUOUS_FORMATS = [
    *("%Y %m %d", "%Y %m", "%m %Y", "%Y", "%G W%V %u"),
    *("%d %b %Y", "%b %d %Y", "%d %b %y", "%b %Y", "%Y %b %d"),
]
"""For `strptime`, in the order tried. `_normalised` has made every separator a space."""
_DAY_FIRST = ["%d %m %Y", "%d %m %y"]
_MONTH_FIRST = ["%m %d %Y", "%m %d %y"]
_YEAR_FIRST = ["%y %m %d"]


class Dates(NamedTuple):
    """A column of dates, read."""

    column: Column
    days: np.ndarray
    """For each of its texts, the days from 1970 or NaN."""
    is_calendar: bool
    """False for numbered periods, whose days tell only the time between them."""


def readings_of(texts: Sequence[str]) -> list[np.ndarray]:
    """The texts as days from 1970 or NaN, three times: read day, month and year first.

    A time of day is ignored.

    >>> [days.tolist() for days in readings_of(["1970-01-31 09:30", "02/01/1970"])]
    [[30.0, 1.0], [30.0, 31.0], [30.0, nan]]
    """
    dates = pd.Series([_normalised(text) for text in texts], dtype=object)
    unambiguous = _read_the_rest(dates, _UNAMBIGUOUS_FORMATS, np.full(len(dates), np.nan))
    orders = (_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST)
    return [_read_the_rest(dates, formats, unambiguous) for formats in orders]


def _normalised(text: str) -> str:
    """The parts of a date with spaces between them. A week or a quarter becomes its start.

    >>> [_normalised(text) for text in ("20250131", "2025-W05", "2025-Q2", "31st Jan, 2025")]
    ['2025 01 31', '2025 W05 1', '2025 4', '31 Jan 2025']
    >>> _normalised("45292.75"), _normalised("1er févr. 2025")
    ('2024 01 01', '1 Feb 2025')
    """
    text = re.sub(TIME_OF_DAY, r"\1", unicodedata.normalize("NFC", text))
    if re.fullmatch(r"\d{5}", text) and int(text) in _SERIAL_DATES:
        text = str(_SERIAL_ORIGIN + int(text))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text)
    text = re.sub(r"^(\d{4})\W?(W\d\d?)$", r"\1 \2 1", text)
    text = re.sub(r"^(\d{4})\W?Q([1-4])$", _first_month_of_quarter, text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b", "", text)
    return " ".join(in_english(re.findall(r"[^\W_]+", text)))


def _first_month_of_quarter(match: re.Match[str]) -> str:
    year, quarter = match.groups()
    return f"{year} {3 * int(quarter) - 2}"


def _read_the_rest(texts: pd.Series, formats: list[str], known_days: np.ndarray) -> np.ndarray:
    """The known days, with each NaN replaced by its text in the first format that fits it."""
    days = known_days.copy()
    for date_format in formats:
        is_unread = np.isnan(days)
        if not is_unread.any():
            break
        dates = pd.to_datetime(texts[is_unread], format=date_format, errors="coerce")
        dates = dates.where(dates.dt.year.between(_EARLIEST_YEAR, _LATEST_YEAR))
        days[is_unread] = (dates - pd.Timestamp(0)).dt.days
    return days


def read_calendar_dates(
    column: Column, must_be_read: np.ndarray, period: float | None, cell_error: CellError
) -> Dates:
    """The dates, in the one order of day, month and year that suits the rows that must be read.

    Where several orders do, the dates must lie the given period apart in just one of them.
    """
    is_needed = np.bincount(column.codes[must_be_read], minlength=len(column.texts)) > 0

    def error_at_first(is_wrong: np.ndarray, cause: str) -> InputError:
        row = (is_wrong[column.codes] & must_be_read).argmax()
        return cell_error(column, int(row), cause)

    readings = readings_of(column.texts.to_pylist())
    failures = [np.isnan(days) & is_needed for days in readings]
    is_no_date = np.all(failures, axis=0)
    if is_no_date.any():
        raise error_at_first(is_no_date, "is not a date; write dates as 2025-01-31")
    fewest_failures = min(failures, key=np.sum)
    if fewest_failures.any():
        raise error_at_first(fewest_failures, "has its day and month in another order than others")

    candidates = _plausible_readings(readings, is_needed)
    is_ambiguous = (np.ptp(candidates, axis=0) > 0) & is_needed
    if is_ambiguous.any():
        candidates = [days for days in candidates if _lie_apart(days[is_needed], period)]
        if len(candidates) != 1:
            cause = "can be read in more than one order; give --period, or write 2025-01-31"
            raise error_at_first(is_ambiguous, cause)
    return Dates(column, candidates[0], is_calendar=True)


def _plausible_readings(readings: list[np.ndarray], is_needed: np.ndarray) -> list[np.ndarray]:
    """Of the readings that give every needed text a date, those that nothing speaks against."""
    year_first = readings[-1]
    complete = [days for days in readings if not np.isnan(days[is_needed]).any()]
    year_first_has_rivals = len(complete) > 1 and complete[-1] is year_first
    if year_first_has_rivals and is_needed.any():
        # Most dates such as 31/01/25 can be read year first, but then they span decades.
        *other_spans, year_first_span = [np.ptp(days[is_needed]) for days in complete]
        if year_first_span >= min(other_spans):
            complete.pop()
    # The rows that are left out may tell the order too.
    fewest_unread = min(np.isnan(days).sum() for days in complete)
    return [days for days in complete if np.isnan(days).sum() == fewest_unread]


def _lie_apart(days: np.ndarray, period: float | None) -> bool:
    """Whether a period is given, and the dates are spaced by it."""
    if not period:
        return False
    spacing = spacing_of(days)
    return spacing is not None and spacing.agrees_with(period)


def read_numbered_periods(
    column: Column, years: Column | None, period: float | None
) -> Dates | None:
    """Periods that are numbered, as `week` 1, 2, 3 or W1, W2, W3 are. None for other dates.

    If the numbers start anew each year, the column returned is this one joined with `years`.
    """
    texts = column.texts.filter(~column.blank).to_pylist()
    matches = [_NUMBERED_PERIOD.fullmatch(text) for text in texts]
    if not matches or not all(matches):
        return None
    numbers = np.full(len(column.texts), np.nan)
    numbers[~column.blank] = [int(match[1]) for match in matches if match]

    named_period = _period_named(column.name, texts[0])
    has_year_and_week = named_period == _WEEK and np.nanmin(numbers) > 100 * _EARLIEST_YEAR
    if has_year_and_week:  # as 202501
        iso_weeks = [f"{number // 100:.0f}W{number % 100:.0f}" for number in numbers]
        return Dates(column, readings_of(iso_weeks)[0], is_calendar=True)

    period = named_period or period
    may_be_years = np.nanmax(numbers) >= _EARLIEST_YEAR
    if may_be_years or not period:
        return None
    periods_a_year = round(1 / period)
    may_start_anew = np.nanmax(numbers) <= periods_a_year + 1  # some years have a week 53
    if may_start_anew and years is not None:
        column, numbers = _numbered_across_years(column, numbers, years, periods_a_year)
    return Dates(column, dates_after(0, numbers, period), is_calendar=False)


def _period_named(heading: str, first_text: str) -> float | None:
    """The period, in years, that a heading names, or that a text such as "W1" does."""
    if first_text.lower().startswith("w"):
        return _WEEK
    for words, period in _PERIODS_BY_HEADING.items():
        if re.search(words, heading.lower()):
            return period
    return None


def _numbered_across_years(
    column: Column, numbers: np.ndarray, years: Column, periods_a_year: int
) -> tuple[Column, np.ndarray]:
    """A column with a text for each year and number, and numbers that run on from year to year.

    The column and its numbers stay as they are if the years are words.
    """
    if years.measures is None:
        return column, numbers
    codes = combine_codes([years.codes, column.codes], len(column.codes))
    _, first_rows = np.unique(codes, return_index=True)
    year = years.measures[years.codes[first_rows]]
    within_year = numbers[column.codes[first_rows]]

    long_years = np.unique(year[within_year > periods_a_year])
    periods_before = periods_a_year * (year - np.nanmin(year)) + np.searchsorted(long_years, year)
    joined = Column(column.name, codes, column.texts.take(column.codes[first_rows]))
    return joined, within_year + periods_before
