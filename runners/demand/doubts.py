"""Signs that a history misleads. Each check yields the kind of a doubt, and its words."""

import re
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ...formulation.errors import shown
from .columns import Column
from .controls import Controls
from .history import History, combined
from .regression import Curve, Slope, fit_slope
from .sample import Sample

Doubts = Iterator[tuple[str, str]]

ENDOGENEITY = (
    "if prices were set in response to demand (cut when sales were slow, raised when they were "
    "brisk), the slope is biased toward zero; nothing in the sales can show this"
)
_MUCH = 0.2
_TOTAL = re.compile(r"(grand |sub)?total|(all|sum|overall)\b|.*\btotal$", re.IGNORECASE)


def of_dropped_rows(sample: Sample) -> Doubts:
    """Each cause for which rows were left out."""
    for cause, rows in sample.dropped.items():
        share = len(rows) / (len(rows) + len(sample.rows))
        what, effect = {
            "blank": ("with a blank cell", ""),
            "returns": ("with negative units", "; they count as returns, and are not subtracted"),
            "no_price": ("with a price of zero or less", ""),
            "zero_sales": (
                "with zero sales",
                f"; unless stock had run out, true demand is about {100 * share:.2g}% lower and "
                "the slope may be steeper",
            ),
        }[cause]
        first = "first at " * (len(rows) > 1) + sample.history.place(rows[0])
        yield cause, f"dropped {len(rows):,} row{'s' * (len(rows) > 1)} {what} ({first}){effect}"


def of_the_slope(sample: Sample, curve: Curve) -> Doubts:
    """What makes the slope itself weak."""
    margin = curve.reach * curve.covariance[1, 1] ** 0.5
    if margin >= curve.sensitivity:
        interval = f"{curve.sensitivity - margin:.3g} to {curve.sensitivity + margin:.3g}"
        yield "flat", f"the slope cannot be told from zero: its 95% interval is {interval}"
    if curve.persistence:
        steps = "rows" if sample.history.days is None else "dates"
        lead = f"the errors of successive {steps} are correlated ({curve.persistence:.2f})"
        yield "persistence", f"{lead}; a season, a trend or a group may need a --control"


def of_single_rows(sample: Sample, slope: Slope) -> Doubts:
    """One price or one quantity far from the rest, as a slip of the finger makes it."""
    history, leverage = sample.history, slope.leverage
    if leverage.max() > max(0.5, 4 / len(leverage)):
        row = sample.rows[leverage.argmax()]
        price = f"{history.place(row)}, at {history.price[row]:g}"
        yield "leverage", f"the slope rests mostly on one price ({price}); check that row"
    misses = np.abs(slope.residuals - np.median(slope.residuals))
    if misses.max() > max(10 * np.median(misses), np.log(5)):
        row = sample.rows[misses.argmax()]
        units = f"{history.place(row)}, with {history.units[row]:,.10g} units"
        yield "outlier", f"{units}, lies far off the curve; check that row"


def of_uneven_seasons(sample: Sample, curve: Curve) -> Doubts:
    """A history of 18 months, say, counts half of the year twice."""
    if sample.history.months is None:
        return
    months = sample.levels(sample.history.months)
    moved = sample.units / np.exp(curve.at(sample.price)[0])
    even = np.mean(np.bincount(months, moved) / np.bincount(months)) / moved.mean()
    if months.max() == 11 and abs(even - 1) > 0.03:
        change = f"{abs(even - 1):.0%} {'higher' if even > 1 else 'lower'}"
        lead = "some months count more than others"
        yield "season", f"{lead}; weighed evenly, demand is {change}, so prefer whole years"


def of_pooling(sample: Sample, controls: Controls, slope: Slope) -> Doubts:
    """Columns without a role that would change the slope, by much and by more than chance."""
    for column, levels in sample.unused_labels():
        name, kind = shown(column.name), f"pooled {column.name}"
        wider = controls.plus(levels)
        if other := fit_slope(sample.price, sample.units, wider):
            change = abs(other.sensitivity - slope.sensitivity)
            chance = max(other.noise * (1 / other.spread - 1 / slope.spread), 0) ** 0.5
            if change > max(_MUCH * abs(slope.sensitivity), (2.5 + 6 / other.degrees) * chance):
                found = f"{other.sensitivity:.3g}, not {slope.sensitivity:.3g}"
                way = "--control" if column.name.lower() == "month" else "--by or --control"
                yield kind, f"within each {name} price_sensitivity is {found}; give it to {way}"
        elif len(levels) > wider.count + 1 and column.measures is None:
            lead = f"the price never changes within one {name}"
            yield kind, f"{lead}, so the slope also holds whatever else differs between them"


def of_shared_slope(sample: Sample, slope: Slope) -> Doubts:
    """Labels whose levels have slopes of their own, which one curve cannot stand for."""
    for column, levels in (
        *((c, sample.levels(c)) for c in sample.factors),
        *sample.unused_labels(),
    ):
        counts = np.bincount(levels)
        price, left = (
            values - (np.bincount(levels, values) / counts)[levels]
            for values in (slope.price_left, slope.residuals)
        )
        spreads = np.bincount(levels, price**2)
        if (told := (counts >= 10) & (spreads > 1e-9 * slope.spread)).sum() < 2:
            continue
        tilts = np.bincount(levels, price * left)[told] / spreads[told]
        unexplained = np.bincount(levels, left**2)[told] - tilts**2 * spreads[told]
        noise = np.maximum(unexplained / (counts[told] - 2), unexplained.sum() / counts[told].sum())
        weights = spreads[told] / np.maximum(noise, 1e-20)
        score = weights @ (tilts - np.average(tilts, weights=weights)) ** 2
        beyond_chance = (tilts.var() - np.mean(1 / weights)) > (_MUCH * slope.sensitivity) ** 2
        if beyond_chance and chdtrc(len(tilts) - 1, score) < 1e-4:
            ends = f"{slope.sensitivity - tilts.max():.3g} to {slope.sensitivity - tilts.min():.3g}"
            lead = f"price_sensitivity differs by {shown(column.name)}, from {ends}"
            yield f"slopes {column.name}", f"{lead}; give that column to --by"


def of_totals(sample: Sample) -> Doubts:
    """A row, or the rows of one label, that add up the others."""
    largest = sample.units.argmax()
    if len(sample.rows) > 5 and sample.units[largest] > 0.49 * sample.units.sum():
        row = sample.history.place(sample.rows[largest])
        yield "total", f"{row} holds about half of all units or more; delete it if it is a total"
    for column in (*sample.factors, *(column for column, _ in sample.unused_labels())):
        yield from of_total_label(sample.history, column, sample.rows)


def of_total_label(history: History, column: Column, rows: np.ndarray) -> Doubts:
    """The largest label, if it sells as much as two or more others, or is named like a total."""
    levels = combined([column.codes[rows]], len(rows))
    sums = np.bincount(levels, np.nan_to_num(history.units[rows]))
    is_largest = levels == sums.argmax()
    label, rest = column.text(rows[is_largest.argmax()]), sums.sum() - sums.max()
    adds_up = len(sums) > 2 and abs(sums.max() - rest) < 0.01 * rest and is_largest.mean() < 0.45
    if len(sums) > 1 and (adds_up or _TOTAL.match(label)):
        lead = f"{shown(label)} in column {shown(column.name)} looks like the total of the others"
        yield f"total {column.name}", f"{lead}; drop it with --where {column.name}!={label}"
