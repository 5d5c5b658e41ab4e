"""Single sales, added up to days, weeks or months.

1. Find the periods that the dates cover whole.
2. Choose the keys: the columns whose labels get rows of their own in a period, as shops do.
3. Add up the units and the money of each period and key, a slice of the table at a time.
4. Cancel each return against the latest sales before it.
5. Look in each group for prices that are sold side by side (`price_mix.py`).
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....formulation.inputs.errors import InputError, listed, shown
from ...files.text import Warn
from .columns import Column, combine_codes, group_codes
from .dates import Spacing, start_of_period
from .history import History, Timeline
from .price_mix import PRICE_STEP, Mix, find_mix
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
_GROUPS_NAMED = 5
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
    by_price = _sales_by_price(records, keys)
    _warn_of_groups_left_out(records, by_price, totals, keys, warn)
    mixes = _mixes_of(by_price, _key_names(keys)[: len(records.roles.by)])
    price_lists = _column_of_price_lists(records, keys) if mixes else None
    return replace(history, mixes=mixes, price_lists=price_lists), dropped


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


def _warn_of_groups_left_out(
    records: Records, by_price: pd.DataFrame, totals: pd.DataFrame, keys: list[Column], warn: Warn
) -> None:
    """Name the groups that sold only in a first or last period which the dates cover in part."""
    by = keys[: len(records.roles.by)]
    if not by:
        return
    sold, kept = (pd.MultiIndex.from_frame(each[_key_names(by)]) for each in (by_price, totals))
    names = [
        shown(" / ".join(str(column.texts[code]) for column, code in zip(by, codes, strict=True)))
        for codes in sold.difference(kept)
    ]
    if names:
        warn(
            f"left out {listed(names, _GROUPS_NAMED)}, with no sale in a whole {records.roles.per}"
        )


def _mixes_of(by_price: pd.DataFrame, by: list[str]) -> dict[tuple[int, ...], Mix]:
    """The mix of each group that has one, by its codes in the keys `by`."""
    groups = by_price.groupby(by) if by else [((), by_price)]
    mixes = {codes: find_mix(sales) for codes, sales in groups if len(sales)}
    return {codes: mix for codes, mix in mixes.items() if mix}


def _sales_by_price(records: Records, keys: list[Column]) -> pd.DataFrame:
    """The units and the money of each key, day and price, and the series that they belong to."""
    names = _key_names(keys)
    cells = [*names, "day", "step"]
    parts = [
        _single_sales(records, slice(first, first + _SLICE), keys).groupby(cells).sum()
        for first in range(0, len(records.lines), _SLICE)
    ]
    sales = pd.concat(parts).groupby(cells).sum().reset_index()
    series = combine_codes([sales[name].to_numpy() for name in names], len(sales))
    return sales.assign(series=series)


def _single_sales(records: Records, rows: slice, keys: list[Column]) -> pd.DataFrame:
    """The sales in one slice of the table, each with its keys, its day and its step of price."""
    assert records.date
    price, units = records.sales(rows)
    is_sale = records.chosen[rows] & (price > 0) & (units > 0)
    price, units = price[is_sale], units[is_sale]
    codes = (column.codes[rows][is_sale] for column in keys)
    return pd.DataFrame(
        {
            **dict(zip(_key_names(keys), codes, strict=True)),
            "day": records.days[records.date.codes[rows][is_sale]],
            "step": np.round(np.log(price) / PRICE_STEP),
            "units": units,
            "money": price * units,
        }
    )


def _column_of_price_lists(records: Records, keys: list[Column]) -> Column | None:
    """The unused column that best explains why prices differ on one date, or else in one week.

    Its labels must account for over half of the variance of log price there.
    """
    assert records.date
    if not records.unused:
        return None
    first_rows = slice(min(_SLICE, *(len(column.codes) for column in records.unused)))
    price, units = records.sales(first_rows)
    days = records.days[records.date.codes[first_rows]]
    rows = np.flatnonzero(records.chosen[first_rows] & (price > 0) & (units > 0) & ~np.isnan(days))
    logs = pd.Series(np.log(price[rows]))
    series = group_codes(keys, rows)
    for per in ("day", "week"):
        cells = [series, start_of_period(days[rows], per)]
        deviations = (logs - logs.groupby(cells).transform("mean")).round(_DECIMALS_OF_UNITS)
        explained = {}
        for column in records.unused:
            by_label = deviations.groupby([series, column.codes[rows]])
            if _ROWS_A_LABEL * by_label.ngroups < len(rows):
                explained[column] = by_label.transform("mean").var()
        best = max(explained, key=explained.__getitem__, default=None)
        if best and explained[best] > deviations.var() / 2:
            return best
    return None
