"""The time that one row covers, and periods that have two rows, no row or no price.

The period scales all demand, so it is never guessed. Each function that mends a sample returns the
same sample if there is nothing to mend, so that what is known of it need not be worked out again.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError
from .diagnostics import Warnings
from .sales.columns import combine_codes, group_codes
from .sales.dates import Spacing, dates_after, period_in_words, periods_after, spacing_of
from .sales.history import History
from .sample import Sample, few_repeats

_FEW_MISSING = 0.1
"""A file that lacks a smaller share of its dates gives its spacing to all of its groups."""
_OFF_GRID = 0.12
"""The share of a period by which a date may miss a whole number of them, as months make it do."""
_ROUNDING = 1e-9
_MOST_PERIODS = 5_000_000
"""Of all series together, once the gaps are filled. Each takes a row in memory."""


def merge_repeats(sample: Sample) -> tuple[Sample, Warnings]:
    """The sample with one row for each date of a series, if only a few dates have more.

    Many repeats mean order lines, which need --per. They stay, with a warning of kind "repeats".
    """
    history = sample.history
    if history.days is None or not len(sample.rows):
        return sample, {}
    originals, repeats = _find_repeats(sample, history.days)
    if not len(repeats):
        return sample, {}

    example = f"{history.place(originals[0])} and {history.place(repeats[0])} share a date"
    if len(repeats) > few_repeats(len(sample.rows)):
        is_calendar = history.records.is_calendar
        remedy = "add them up with --per week" if is_calendar else "add a year column"
        return sample, {
            "repeats": f"{example}, as do {len(repeats) - 1:,} more, so the rows look like order "
            f"lines and not whole periods; {remedy}, or part them with --by or --sum-over"
        }
    merged, copies = _add_to_originals(history, originals, repeats)
    done = "an exact copy was counted once" if copies == len(repeats) else "such rows were added up"
    return Sample(merged), {"twice": f"{example}; {done}"}


def _find_repeats(sample: Sample, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows of one date and series, as two arrays: the first such row, and a later one."""
    labels = sample.series
    rows = sample.rows
    _, dates = np.unique(days[rows], return_inverse=True)
    cells = combine_codes([dates, *(column.codes[rows] for column in labels)], len(rows))
    _, first_of_cell = np.unique(cells, return_index=True)
    originals = rows[first_of_cell][cells]
    is_repeat = originals != rows
    return originals[is_repeat], rows[is_repeat]


def _add_to_originals(
    history: History, originals: np.ndarray, repeats: np.ndarray
) -> tuple[History, int]:
    """The history without the repeats, and how many were exact copies. The others are added up."""
    price = history.price.copy()
    units = history.units.copy()
    copies = 0
    for original, repeat in zip(originals, repeats, strict=True):
        if price[original] == price[repeat] and units[original] == units[repeat]:
            copies += 1
        elif units[repeat]:
            both = [original, repeat]
            revenue = np.nansum(price[both] * units[both])
            units[original] += units[repeat]
            price[original] = revenue / units[original]
    kept = np.setdiff1d(np.arange(len(price)), repeats)
    return replace(history, price=price, units=units).take(kept), copies


def find_period(history: History, given: float | None) -> tuple[float | None, Warnings]:
    """The period in years: as given, or else as the dates show it. If None, a warning says why."""
    if history.days is None:
        return given, {}
    spacing = _spacing_of_group(history)
    period = given
    if not period and spacing:
        period = spacing.period
    if not period:
        return None, {
            "uneven": "the dates are not evenly spaced; give the period with --period, or add "
            "single sales up with --per"
        }
    if spacing and not spacing.agrees_with(period):
        return period, {
            "period": f"the dates are {period_in_words(spacing.period)} apart, but demand is "
            f"scaled by the period given, {period_in_words(period)}"
        }
    return period, {}


def _spacing_of_group(history: History) -> Spacing | None:
    """That of the whole file if it has few gaps, or else that of the group's own dates, if any.

    A promotion in every fourth week has rows of one week, as the rest of the file shows.
    """
    assert history.days is not None and history.timeline
    of_file = history.timeline.spacing
    if of_file and of_file.missing < _FEW_MISSING:
        return of_file
    return spacing_of(history.days[~np.isnan(history.days)]) or of_file


def fill_gaps_with_zeros(sample: Sample, period: float) -> Sample:
    """The sample with a row of zero sales for each period of the file that a series lacks."""
    history = sample.history
    assert history.days is not None and history.timeline
    rows = np.flatnonzero(~np.isnan(history.days))
    # Periods are numbered from the group's first date, so the file's first may be negative.
    origin = history.days[rows].min()
    numbers = _period_numbers(history.days[rows], origin, period)
    first, last = _ends_of_file(history.timeline.days, origin, period)
    first = min(first, 0)
    last = max(last, int(numbers.max()))
    period_count = last - first + 1

    series = group_codes(sample.series, rows)
    size = (series.max() + 1) * period_count
    if size > _MOST_PERIODS:
        raise InputError(
            f"that makes {size:,} periods; the limit is {_MOST_PERIODS:,}, so take longer ones"
        )
    # For each series in turn, each period's row in the history, or NaN.
    panel = np.full(size, np.nan)
    panel[series * period_count + numbers - first] = rows
    gaps = np.flatnonzero(np.isnan(panel))
    if not len(gaps):
        return sample

    # A gap takes its labels from the row before it in its series, or else from the first.
    by_period = pd.DataFrame(panel.reshape(-1, period_count).T)
    templates = by_period.ffill().bfill().to_numpy().T.ravel()[gaps].astype(int)
    days = dates_after(origin, gaps % period_count + first, period)
    return Sample(_with_absent_rows(history, templates, days))


def _period_numbers(days: np.ndarray, origin: float, period: float) -> np.ndarray:
    """How many periods each date lies after the origin, which must be nearly a whole number."""
    offsets = periods_after(origin, days, period)
    if np.abs(offsets - offsets.round()).max() > _OFF_GRID:
        raise InputError(
            f"--gaps zero needs dates that lie whole periods of {period_in_words(period)} apart; "
            "add the rows up with --per"
        )
    return offsets.round().astype(int)


def _ends_of_file(file_days: np.ndarray, origin: float, period: float) -> tuple[int, int]:
    """The numbers of the first and last periods, from the origin, that the file's dates reach."""
    first, last = periods_after(origin, file_days[[0, -1]], period) * (1 + _ROUNDING)
    return int(first - _OFF_GRID), int(last + _OFF_GRID)


def _with_absent_rows(history: History, templates: np.ndarray, days: np.ndarray) -> History:
    """The history, then a row with no sales and no price on each date, labelled as its template."""
    row_count = len(history.lines)
    longer = history.take(np.concatenate([np.arange(row_count), templates]))
    assert longer.days is not None
    added = slice(row_count, None)
    longer.days[added] = days
    longer.price[added] = np.nan
    longer.units[added] = 0
    longer.is_absent[added] = True
    longer.is_excused[added] = False
    return longer


def carry_prices_forward(sample: Sample) -> Sample:
    """The sample with a price for each period that has no sale and no price.

    It is the last price seen in the period's series, or else the first.
    """
    history = sample.history
    lacks_a_price = (history.units == 0) & ~(history.price > 0)
    if not lacks_a_price.any():
        return sample
    series = combine_codes([column.codes for column in sample.series], len(history.lines))
    price = np.where(lacks_a_price, _last_prices_seen(history, series), history.price)
    return Sample(replace(history, price=price, is_absent=history.is_absent | lacks_a_price))


def _last_prices_seen(history: History, series: np.ndarray) -> np.ndarray:
    """For each row, the latest price of its series up to its date; before any, the first."""
    is_seen = (history.price > 0) & ~history.is_excused
    prices = pd.Series(np.where(is_seen, history.price, np.nan))
    if history.days is not None:
        in_time = np.argsort(history.days, kind="stable")
        prices = prices[in_time]
        series = series[in_time]
    filled = prices.groupby(series).ffill().groupby(series).bfill()
    return filled.sort_index().to_numpy()
