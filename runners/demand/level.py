"""The level of demand to plan for, and how it compares with what the file sold."""

from typing import NamedTuple

import numpy as np

from ...formulation.inputs.typed_numbers import DAYS_A_YEAR
from ..output.prose import number
from .diagnostics import Warnings
from .regression import Curve, Slope, control_effects
from .sales.columns import Column, group_codes, names_of
from .sales.dates import period_in_words, periods_after
from .sales.history import History
from .sample import Sample

_MATERIAL = 0.1
"""The share of demand, of the dates or of a year by which a difference is worth a warning."""
_FEW_GAPS = 0.02
"""The share of the periods that may lack a row without a warning."""
_NEARLY_WHOLE = 0.15
"""A count of periods this near a whole number is that number, since months differ in length."""
_MOST_OF_A_YEAR = 0.9
_YEAR_OF_WEEKS = 364
"""In days. Dates this far apart fall on the same day of the week."""
_SHORTEST_COMPARISON = 60
"""The fewest days that are compared with those of a year before."""
_FEWEST_ROWS_COMPARED = 4
_GROWTH_STANDARD_ERRORS = 3


class Reconciliation(NamedTuple):
    """Units a year: as sold, and by the curve at the prices charged."""

    sold: float
    fitted: float
    fitted_with_zeros: float
    """The same, if nothing was sold in the periods that have no row."""
    missing: float
    """The share of the periods that have no row."""
    share_of_dates: float
    """Of the file's dates, the share on which this group has a row."""
    averaged: list[Column]
    """The columns over whose labels both figures are means."""


class YearlySales(NamedTuple):
    """The units and the rows that a year holds. The rest is as in `Reconciliation`."""

    units: float
    rows: float
    missing: float
    share_of_dates: float
    averaged: list[Column]


def units_in_words(units: float | None) -> str:
    """Units a year, as every message and figure rounds them."""
    return number(units, decimals=0, digits=3)


def recent_rows(sample: Sample, recent: float | None, period: float) -> np.ndarray:
    """For each row of the history, whether it lies in the last `recent` years. All do if None."""
    days = sample.history.days
    if recent is None or days is None:
        return np.ones(len(sample.history.lines), bool)
    age_in_periods = -periods_after(days[sample.dated].max(), days, period)
    recent_periods = max(recent / period, 1)
    return age_in_periods < recent_periods - 0.5


def level_weights(sample: Sample, is_recent: np.ndarray) -> np.ndarray:
    """What each fitted row counts for in one period's demand.

    It is 1/n for n recent rows, idle ones included, and 0 for the others. Each summed label has its
    own n, so that the labels' means add up.
    """
    rows = np.concatenate([sample.rows, sample.idle])
    labels = group_codes(sample.history.summed, rows)
    recent_of_label = np.bincount(labels, is_recent[rows])[labels]
    weights = is_recent[rows] / np.maximum(recent_of_label, 1)
    return weights[: len(sample.rows)]


def reconcile(
    sample: Sample, slope: Slope, curve: Curve, period: float, is_recent: np.ndarray
) -> Reconciliation:
    """The units a year over the rows that give the level, as sold and by the curve."""
    weights = level_weights(sample, is_recent)
    effects = control_effects(sample.price, sample.units, slope)
    fitted_by_row = np.exp(curve.log_demand(sample.price)) * effects / (weights @ effects)
    sales = count_sales(sample, period, is_recent)
    return Reconciliation(
        sold=sales.units,
        fitted=float(weights @ fitted_by_row / period),
        fitted_with_zeros=fitted_by_row[weights > 0].mean() * sales.rows,
        missing=sales.missing,
        share_of_dates=sales.share_of_dates,
        averaged=sales.averaged,
    )


def count_sales(sample: Sample, period: float, is_recent: np.ndarray) -> YearlySales:
    """What the file sold in the recent rows. Every unit counts, whether it is fitted or not."""
    history = sample.history
    rows = sample.dated[is_recent[sample.dated]]
    units = np.nansum(history.units[sample.offered[is_recent[sample.offered]]])
    averaged = [column for column in sample.series if column not in history.summed]
    summed_count = _count_labels(history.summed, rows)
    if history.days is None or history.timeline is None:
        years = len(rows) * period / summed_count
        return YearlySales(float(units / years), len(rows) / years, 0, 1, averaged)

    series_count = _count_labels(sample.series, rows)
    averaged_count = series_count / summed_count
    periods = _periods_spanned(history, rows, period, series_count)
    missing = max(1 - len(rows) / (periods * series_count), 0)
    rows_a_year = len(rows) / (periods * period * averaged_count)

    file_days = history.timeline.days
    if not is_recent[sample.dated].all():
        file_days = file_days[file_days >= history.days[rows].min()]
    share_of_dates = np.isin(file_days, history.days).mean() if history.by else 1
    if _lacks_many_dates(share_of_dates):
        periods = _periods_of_a_season(periods, file_days, period)
    return YearlySales(
        units=float(units / (periods * period * averaged_count)),
        rows=rows_a_year,
        missing=float(missing),
        share_of_dates=float(share_of_dates),
        averaged=averaged,
    )


def _count_labels(columns: list[Column], rows: np.ndarray) -> int:
    """How many combinations of the columns' labels the rows have. 1 if there is no column."""
    return int(group_codes(columns, rows).max()) + 1


def _lacks_many_dates(share_of_dates: float) -> bool:
    return share_of_dates < 1 - _MATERIAL


def _periods_spanned(history: History, rows: np.ndarray, period: float, series_count: int) -> float:
    """The periods from the rows' first date to their last, less those that are excused."""
    assert history.days is not None
    first = history.days[rows].min()
    last = history.days[rows].max()
    periods = float(periods_after(first, last, period)) + 1
    if abs(periods - round(periods)) < _NEARLY_WHOLE:
        periods = round(periods)
    is_excused = history.is_excused & (history.days >= first) & (history.days <= last)
    return max(periods - is_excused.sum() / series_count, 1)


def _periods_of_a_season(periods_spanned: float, file_days: np.ndarray, period: float) -> float:
    """The periods over which to spread the sales of a group that lacks many of the file's dates.

    A season's sales are all that it sells in the year, or in the file if that is shorter.
    """
    periods_of_file = float(periods_after(file_days[0], file_days[-1], period)) + 1
    spans_the_file = periods_spanned > (1 - _MATERIAL) * periods_of_file
    if spans_the_file:
        return periods_of_file
    return max(periods_spanned, min(1 / period, periods_of_file))


def check_level(
    sample: Sample, reconciliation: Reconciliation, period: float, earlier: Warnings
) -> Warnings:
    """What market_size is not, and why the curve differs from the sales.

    The `earlier` warnings of the fit may hold the cause.
    """
    history = sample.history
    fitted = units_in_words(reconciliation.fitted)
    warnings = _check_averaging(sample, reconciliation.averaged)
    if _lacks_many_dates(reconciliation.share_of_dates):
        warnings["part"] = (
            f"it has rows on {reconciliation.share_of_dates:.0%} of the file's dates, so "
            "market_size is a yearly rate while it lasts, and not a year's demand"
        )
    if reconciliation.missing > _FEW_GAPS and "period" not in earlier:
        warnings["gaps"] = (
            f"{reconciliation.missing:.0%} of the periods between the first date and the last have "
            f"no row; demand is {fitted} a year if they are missing, as assumed, but "
            f"{units_in_words(reconciliation.fitted_with_zeros)} if nothing was sold in them, "
            "which --gaps zero says"
        )
    if history.days is not None:
        years = np.ptp(history.days[sample.dated]) / DAYS_A_YEAR + period
        if years < _MOST_OF_A_YEAR:
            warnings["season"] = (
                f"the dates cover {years:.0%} of a year; annual demand assumes that the rest is "
                "alike"
            )
    if abs(reconciliation.fitted - reconciliation.sold) > _MATERIAL * abs(reconciliation.sold):
        warnings["reconcile"] = (
            f"at the prices charged the curve gives {fitted} units a year, but the file sold "
            f"{units_in_words(reconciliation.sold)}: {_cause_of_difference(earlier | warnings)}"
        )
    return warnings


def _check_averaging(sample: Sample, averaged: list[Column]) -> Warnings:
    """A market_size that is the mean over some labels, and may be taken for their sum."""
    history = sample.history
    if averaged:
        return {
            "average": f"each date has a row for each {names_of(averaged)}, so market_size is the "
            "demand of an average one, not of all together; --sum-over adds them up"
        }
    factors = [column for column in sample.factors if column not in history.summed]
    if history.days is None and factors:
        names = names_of(factors)
        return {"average": f"market_size is for an average {names}, not for all together"}
    return {}


def _cause_of_difference(warnings: Warnings) -> str:
    """Why the curve does not give what the file sold: the first cause that has a warning."""
    causes = {
        "part": "it covers only part of the year",
        "gaps": "periods with no row are taken as missing",
        "period": "the dates disagree with the period",
        "repeats": "rows that share a date are each taken as a whole period",
        "returns": "returns are not subtracted; --per nets them",
        "blank": "rows were dropped",
        "no_price": "rows were dropped",
        "zero_sales": "rows were dropped",
    }
    for kind, cause in causes.items():
        if kind in warnings:
            return cause
    return "a few rows lie far off the curve, or it has the wrong shape"


def check_growth(sample: Sample, slope: Slope) -> Warnings:
    """The last year, or less, against the same dates a year before, each at the same prices."""
    if sample.history.days is None:
        return {}
    days = sample.history.days[sample.rows]
    age = days.max() - days
    days_compared = min(_YEAR_OF_WEEKS, age.max() + 1 - _YEAR_OF_WEEKS)
    if days_compared < _SHORTEST_COMPARISON:
        return {}

    expected = _expected_without_growth(sample, slope)
    is_late = age < days_compared
    is_a_year_before = (age >= _YEAR_OF_WEEKS) & (age < _YEAR_OF_WEEKS + days_compared)
    late = _sales_ratio(sample, expected, is_late)
    before = _sales_ratio(sample, expected, is_a_year_before)
    if late is None or before is None:
        return {}
    growth = late.value / before.value - 1
    standard_error = (late.log_variance + before.log_variance) ** 0.5
    if abs(growth) > _MATERIAL and abs(np.log1p(growth)) > _GROWTH_STANDARD_ERRORS * standard_error:
        in_whole_weeks = period_in_words(days_compared // 7 * 7 / DAYS_A_YEAR)
        stretch = "year" if days_compared == _YEAR_OF_WEEKS else in_whole_weeks
        direction = "more" if growth > 0 else "less"
        return {
            "growth": f"at equal prices the last {stretch} sold {abs(growth):.0%} {direction} than "
            'a year before, but market_size is the average of all dates; --recent "1 year" takes '
            "the level from the last stretch"
        }
    return {}


def _expected_without_growth(sample: Sample, slope: Slope) -> np.ndarray:
    """Each row's units at its price, if each series kept one level throughout."""
    expected = np.exp(-slope.sensitivity * (sample.price - sample.price.mean()))
    series = group_codes(sample.series, sample.rows)
    expected *= (np.bincount(series, sample.units) / np.bincount(series, expected))[series]
    return expected


class _Ratio(NamedTuple):
    """The units sold over those expected."""

    value: float
    log_variance: float
    """The variance of its logarithm, with the errors clustered by date."""


def _sales_ratio(sample: Sample, expected: np.ndarray, is_compared: np.ndarray) -> _Ratio | None:
    """The ratio over some rows. None if they are too few, or sold nothing."""
    units = sample.units[is_compared]
    sold = units.sum()
    if len(units) < _FEWEST_ROWS_COMPARED or not sold:
        return None
    ratio = sold / expected[is_compared].sum()
    errors = np.bincount(sample.time[is_compared], units - ratio * expected[is_compared])
    return _Ratio(ratio, log_variance=errors @ errors / sold**2)
