"""The level of demand to plan for, and how it compares with what the file sold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..output.prose import number
from .period import names_of
from .regression import Curve, Slope, shifts
from .sales.columns import Column, combined
from .sales.dates import period_in_words, steps_from
from .sample import Sample

_MUCH = 0.1
_LEAST_GAPS = 0.02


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


def recent_rows(sample: Sample, recent: float | None, period: float) -> np.ndarray:
    """Which rows of the history lie in its last stretch."""
    days = sample.history.days
    if recent is None or days is None:
        return np.ones(len(sample.history.lines), bool)
    ages = -steps_from(days[sample.dated].max(), days, period)
    return ages < max(recent / period, 1) - 0.5


def counts_of(sample: Sample, is_recent: np.ndarray) -> np.ndarray:
    """What each fitted row counts for in one period's demand. A summed label counts once."""
    rows = np.concatenate([sample.rows, sample.idle])
    labels = combined([column.codes[rows] for column in sample.history.summed], len(rows))
    periods = np.bincount(labels, is_recent[rows])[labels]
    return (is_recent[rows] / np.maximum(periods, 1))[: len(sample.rows)]


def reconcile(
    sample: Sample, slope: Slope, curve: Curve, period: float, is_recent: np.ndarray
) -> Reconciliation:
    """Over the rows that give the level. Every unit in the file counts, fitted or not."""
    history = sample.history
    counts, factors = counts_of(sample, is_recent), shifts(sample.price, sample.units, slope)
    by_row = np.exp(curve.at(sample.price)[0]) * factors / (counts @ factors)
    fitted = float(counts @ by_row / period)

    def labels(columns: list[Column]) -> int:
        return int(combined([column.codes[rows] for column in columns], len(rows)).max()) + 1

    rows = sample.dated[is_recent[sample.dated]]
    averaged = [column for column in sample.series if column not in history.summed]
    total = np.nansum(history.units[sample.offered[is_recent[sample.offered]]])
    if history.days is None or history.timeline is None:
        years = len(rows) * period / labels(history.summed)
        return Reconciliation(float(total / years), fitted, fitted, 0, 1, averaged)
    days, whole = history.days[rows], history.timeline.days
    periods = steps_from(days.min(), days.max(), period) + 1
    periods = round(periods) if abs(periods - round(periods)) < 0.15 else periods
    excused = history.is_excused & (history.days >= days.min()) & (history.days <= days.max())
    periods -= excused.sum() / labels(sample.series)
    periods = max(periods, 1)
    missing = max(1 - len(rows) / (periods * labels(sample.series)), 0)
    whole = whole[whole >= days.min()] if not is_recent[sample.dated].all() else whole
    share = np.isin(whole, history.days).mean() if history.by else 1
    size = labels(sample.series) / labels(history.summed)
    with_zeros = by_row[counts > 0].mean() * len(rows) / (periods * period * size)
    if share < 1 - _MUCH:  # a season's sales are all that it sells in the year
        of_file = steps_from(whole[0], whole[-1], period) + 1
        is_throughout = periods > (1 - _MUCH) * of_file
        periods = of_file if is_throughout else max(periods, min(1 / period, of_file))
    sold = total / (periods * period * size)
    return Reconciliation(float(sold), fitted, with_zeros, float(missing), float(share), averaged)


def of_the_level(
    sample: Sample, found: Reconciliation, period: float, known: dict[str, str]
) -> Iterator[tuple[str, str]]:
    """What the level is not, and why it differs from the sales. `known` are the doubts so far."""
    history, fitted = sample.history, number(found.fitted, 0, 3)
    if found.averaged:
        yield (
            "average",
            (
                f"each date has a row for each {names_of(found.averaged)}, so market_size is the "
                "demand of an average one, not of all together; --sum-over adds them up"
            ),
        )
    elif history.days is None and (rest := [c for c in sample.factors if c not in history.summed]):
        yield "average", f"market_size is for an average {names_of(rest)}, not for all together"
    if is_part := found.share_of_dates < 1 - _MUCH:
        yield (
            "part",
            (
                f"it has rows on {found.share_of_dates:.0%} of the file's dates, so market_size "
                "is a yearly rate while it lasts, and not a year's demand"
            ),
        )
    if has_gaps := found.missing > _LEAST_GAPS and "period" not in known:
        yield (
            "gaps",
            (
                f"{found.missing:.0%} of the periods between the first date and the last have no "
                f"row; demand is {fitted} a year if they are missing, as assumed, but "
                f"{number(found.fitted_with_zeros, 0, 3)} if nothing was sold in them, which "
                "--gaps zero says"
            ),
        )
    if (
        history.days is not None
        and (span := np.ptp(history.days[sample.dated]) / 365 + period) < 0.9
    ):
        yield (
            "season",
            (f"the dates cover {span:.0%} of a year; annual demand assumes that the rest is alike"),
        )
    if abs(found.fitted - found.sold) > _MUCH * abs(found.sold):
        causes = {
            "it covers only part of the year": is_part,
            "periods with no row are taken as missing": has_gaps,
            "the dates disagree with the period": "period" in known,
            "rows that share a date are each taken as a whole period": "repeats" in known,
            "returns are not subtracted; --per nets them": "returns" in known,
            "rows were dropped": bool({"blank", "no_price", "zero_sales"} & known.keys()),
            "a few rows lie far off the curve, or it has the wrong shape": True,
        }
        yield (
            "reconcile",
            (
                f"at the prices charged the curve gives {fitted} units a year, but the file sold "
                f"{number(found.sold, 0, 3)}: {next(cause for cause in causes if causes[cause])}"
            ),
        )


def of_growth(sample: Sample, slope: Slope) -> Iterator[tuple[str, str]]:
    """The last year against the same dates a year before, each at the same prices."""
    if sample.history.days is None:
        return
    days = sample.history.days[sample.rows]
    ages = days.max() - days
    if (length := min(364, ages.max() + 1 - 364)) < 60:
        return
    expected = np.exp(-slope.sensitivity * (sample.price - sample.price.mean()))
    labels = combined([column.codes[sample.rows] for column in sample.series], len(days))
    expected *= (np.bincount(labels, sample.units) / np.bincount(labels, expected))[labels]
    ratios, variance = [], 0.0
    for rows in (ages < length, (ages >= 364) & (ages < 364 + length)):
        if rows.sum() < 4 or not (sold := sample.units[rows].sum()):
            return
        ratios.append(sold / expected[rows].sum())
        errors = np.bincount(sample.time[rows], sample.units[rows] - ratios[-1] * expected[rows])
        variance += errors @ errors / sold**2
    change = ratios[0] / ratios[1] - 1
    if abs(change) > _MUCH and abs(np.log1p(change)) > 3 * variance**0.5:
        stretch = "year" if length == 364 else period_in_words(length // 7 * 7 / 365)
        yield (
            "growth",
            (
                f"at equal prices the last {stretch} sold {abs(change):.0%} "
                f"{'more' if change > 0 else 'less'} than a year before, but market_size is the "
                "average "
                'of all dates; --recent "1 year" takes the level from the last stretch'
            ),
        )
