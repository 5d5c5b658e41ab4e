"""Single sales, added up to days, weeks or months.

1. Find the periods that the dates cover whole.
2. Choose the keys: the columns whose labels get rows of their own in a period, as shops do.
3. Add up the units and the money of each period and key, a slice of the table at a time.
4. Cancel each return against the latest sales before it.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....formulation.inputs.errors import InputError, shown
from ...files.text import Warn
from .columns import Column, combine_codes, group_codes
from .dates import Spacing, start_of_period
from .history import History, Timeline
from .records import Records
from .roles import PERIODS

_SLICE = 500_000
"""The rows worked on at once, so that the memory needed beyond the table's own stays fixed."""
_AGGREGATES = {"net": "sum", "sold": "sum", "money": "sum", "lines": "sum", "row": "min"}
"""Of a period: units net of returns, units sold, their money, rows counted, and the first row."""
_CAUSES = {"blank": "a blank cell", "no_price": "a price of zero"}
"""Why a row may be dropped, and the words for it."""
_DECIMALS_OF_UNITS = 9
"""Differences of running totals are rounded to these, so that a period with no sales has 0."""
_WIDE_PRICE_SPREAD = 0.1
"""The standard deviation of log price, within a date, from which the goods may not be alike."""
_ROWS_A_LABEL = 10
"""Labels with no more rows than this each, such as receipts, explain prices just by being many."""


class _Periods(NamedTuple):
    """Each period goes by its first day."""

    of_dates: np.ndarray
    """For each text of the date column, the period that it falls in."""
    whole: np.ndarray
    """The periods that the dates cover whole, in order."""


def add_up(records: Records, warn: Warn) -> tuple[History, dict[str, int]]:
    """A row for each period, group and shop; and the count of rows dropped, by cause.

    The price is that of the sales, weighted by their units. A return cancels the latest sales.
    """
    periods = _periods_of(records, warn)
    keys = _choose_keys(records, periods)
    totals, dropped = _totals(records, keys, periods)
    if not totals["lines"].any():
        raise InputError(f"{records.source}: no sale falls in a whole {records.roles.per}")
    history = _history_of(records, totals, keys, periods)

    for cause, count in dropped.items():
        rows = "row" if count == 1 else "rows"
        warn(f"dropped {count:,} {rows} with {_CAUSES[cause]}")
    for column in records.unused:
        if _explains_prices(records, column, keys):
            warn(
                f"prices differ by {shown(column.name)}, whose rows were added together; if those "
                "are different goods, give it to --by or --where"
            )
            break
    return history, dropped


def _periods_of(records: Records, warn: Warn) -> _Periods:
    """The periods of the dates. A first or last one that they cover in part is left out."""
    assert records.date
    if not records.is_calendar:
        raise InputError("--per needs true dates; for numbered periods leave it out")
    per = records.roles.per
    occurs = np.bincount(records.date.codes[~records.excused], minlength=len(records.days)) > 0
    days = records.days[occurs & ~np.isnan(records.days)]
    if not len(days):
        raise InputError(f"{records.source}: column {shown(records.date.name)} holds no date")

    spanned = np.unique(start_of_period(np.arange(days.min(), days.max() + 1), per))
    days_just_outside = np.array([days.min() - 1, days.max() + 1])
    partial = np.intersect1d(spanned, start_of_period(days_just_outside, per))
    if len(partial):
        noun = per if len(partial) == 1 else f"{per}s"
        starts = " and ".join(map(str, partial.astype("datetime64[D]")))
        warn(f"left out the {noun} of {starts}, which the dates cover in part")
    return _Periods(start_of_period(records.days, per), whole=np.setdiff1d(spanned, partial))


def _choose_keys(records: Records, periods: _Periods) -> list[Column]:
    """The columns of `by` and `sum_over`, and the controls that vary within a period."""
    labels = records.labels
    keys = [labels[name] for name in (*records.roles.by, *records.roles.sum_over)]
    controls = [column for column in labels.values() if column not in keys]
    return keys + [each for each in controls if _varies_in_periods(records, each, keys, periods)]


def _varies_in_periods(
    records: Records, control: Column, keys: list[Column], periods: _Periods
) -> bool:
    """Whether a control is like a shop, of which a period has several, and not like a promotion.

    It is so if it holds labels, and takes several in most periods that have several rows.
    """
    assert records.date
    rows = np.flatnonzero(records.chosen[:_SLICE])
    _, period_of_date = np.unique(periods.of_dates, return_inverse=True)
    period_codes = period_of_date[records.date.codes[rows]]
    cells = combine_codes([period_codes, *(column.codes[rows] for column in keys)], len(rows))
    counts = pd.Series(control.codes[rows]).groupby(cells).agg(["size", "nunique"])
    has_several_labels = counts["nunique"][counts["size"] > 1] > 1
    return not control.has_fractions and bool(has_several_labels.mean() > 0.5)


def _totals(
    records: Records, keys: list[Column], periods: _Periods
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The _AGGREGATES of each period and key in order of time, and the rows dropped by cause."""
    subtotals = []
    dropped: Counter[str] = Counter()
    for first in range(0, len(records.lines), _SLICE):
        subtotal, dropped_here = _subtotals(records, slice(first, first + _SLICE), keys, periods)
        subtotals.append(subtotal)
        dropped.update(dropped_here)
    totals = _aggregate(pd.concat(subtotals), keys).sort_values("day", kind="stable")
    return totals, {cause: count for cause, count in dropped.items() if count}


def _subtotals(
    records: Records, rows: slice, keys: list[Column], periods: _Periods
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The same for one slice of the table. An excused row marks its period, and adds nothing."""
    assert records.date
    price, units = records.sales(rows)
    day = periods.of_dates[records.date.codes[rows]]
    is_chosen = records.chosen[rows]
    is_blank = np.isnan(units + day) | (np.isnan(price) & (units != 0))
    is_free = ~is_blank & (price == 0) & (units != 0)
    is_counted = is_chosen & ~is_blank & ~is_free
    dropped = {
        "blank": int((is_chosen & is_blank).sum()),
        "no_price": int((is_chosen & is_free).sum()),
    }

    net = np.where(price < 0, -np.abs(units), units)  # a negative price marks a return too
    net = np.where(is_counted, net, 0)
    sold = np.maximum(net, 0)
    key_codes = dict(zip(_key_names(keys), (column.codes[rows] for column in keys), strict=True))
    frame = pd.DataFrame(
        {
            **key_codes,
            "net": net,
            "sold": sold,
            "money": sold * np.nan_to_num(price),
            "lines": is_counted,
            "day": day,
            "row": rows.start + np.arange(len(day)),
        }
    )
    is_kept = (is_counted | records.excused[rows]) & np.isin(day, periods.whole)
    return _aggregate(frame[is_kept], keys), dropped


def _key_names(keys: list[Column]) -> list[str]:
    """Names for the keys in a DataFrame. Their own might be those of its other columns."""
    return [f"key {i}" for i in range(len(keys))]


def _aggregate(frame: pd.DataFrame, keys: list[Column]) -> pd.DataFrame:
    return frame.groupby([*_key_names(keys), "day"], as_index=False, sort=False).agg(_AGGREGATES)


def _history_of(
    records: Records, totals: pd.DataFrame, keys: list[Column], periods: _Periods
) -> History:
    """The totals as a history. Each takes its labels from the first row that went into it."""
    first_rows = totals["row"].to_numpy()
    series = combine_codes([totals[name].to_numpy() for name in _key_names(keys)], len(totals))
    taken = {column: column.take(first_rows) for column in records.labels.values()}
    spacing = Spacing(PERIODS[str(records.roles.per)], missing=0)
    return History(
        records=records,
        lines=records.lines[first_rows],
        price=(totals["money"] / totals["sold"]).to_numpy(),
        units=_net_of_returns(totals["net"].to_numpy(), series),
        days=totals["day"].to_numpy(),
        timeline=Timeline(periods.whole, spacing, is_calendar=True),
        labels={name: taken[column] for name, column in records.labels.items()},
        others=[],
        is_excused=totals["lines"].to_numpy() == 0,
        is_absent=np.zeros(len(totals), bool),
    )


def _net_of_returns(net: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Each period's units that are never returned, from its net units in order of time.

    The units kept up to a period are the least that its series' running total is then or later.

    >>> _net_of_returns(np.array([5.0, 4.0, -6.0, 2.0]), np.zeros(4, int)).tolist()
    [3.0, 0.0, 0.0, 2.0]
    """
    running_total = pd.Series(net).groupby(series).cumsum()
    least_from_then_on = running_total[::-1].groupby(series[::-1]).cummin()[::-1]
    kept_so_far = least_from_then_on.clip(lower=0)
    kept = kept_so_far.groupby(series).diff().fillna(kept_so_far)
    return kept.round(_DECIMALS_OF_UNITS).to_numpy()


def _explains_prices(records: Records, column: Column, keys: list[Column]) -> bool:
    """Whether an unused column explains why prices differ on one date, as a product's name does.

    It does if its labels account for over half of the variance of log price within dates and keys.
    """
    assert records.date
    first_rows = slice(min(len(column.codes), _SLICE))
    price, units = records.sales(first_rows)
    rows = np.flatnonzero(records.chosen[first_rows] & (price > 0) & (units > 0))
    cells = group_codes([records.date, *keys], rows)
    deviations = pd.Series(np.log(price[rows]))
    deviations -= deviations.groupby(cells).transform("mean")
    by_label = deviations.groupby(column.codes[rows])

    prices_differ = deviations.std() > _WIDE_PRICE_SPREAD
    if not prices_differ or _ROWS_A_LABEL * by_label.ngroups >= len(rows):
        return False
    return bool(by_label.transform("mean").var() > deviations.var() / 2)
