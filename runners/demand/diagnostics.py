"""Signs that a history misleads. Each check yields the kind of a doubt, and its words."""

import re
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ...formulation.inputs.errors import shown
from .controls import Controls
from .regression import Curve, Slope, fit_slope
from .sales.columns import Column, combined
from .sales.dates import period_in_words
from .sales.history import History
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
        what, effect = {
            "blank": ("with a blank cell", ""),
            "returns": ("with negative units", "; they count as returns, and are not subtracted"),
            "no_price": ("with a price of zero or less", ""),
            "zero_sales": ("with zero sales and no price to go by", ""),
        }[cause]
        first = "first at " * (len(rows) > 1) + sample.history.place(rows[0])
        yield cause, f"dropped {len(rows):,} row{'s' * (len(rows) > 1)} {what} ({first}){effect}"


def of_zeros(sample: Sample) -> Doubts:
    """How periods without a sale were treated."""
    history = sample.history
    if sample.has_zeros:
        unpriced = history.is_absent[sample.rows].sum()
        yield (
            "zeros",
            (
                f"{(sample.units == 0).sum():,} of {len(sample.rows):,} periods sold nothing, so "
                "the fit is by Poisson pseudo-maximum likelihood"
                + f", with the last price seen in the {unpriced:,} that have none" * bool(unpriced)
                + "; leave out with --where any in which stock had run out"
            ),
        )
    if len(sample.idle):
        first = sample.idle[0 if history.days is None else history.days[sample.idle].argmin()]
        yield (
            "idle",
            (
                f"{len(sample.idle):,} periods, the first at {history.date(first)}, sold nothing "
                "for longer than chance allows, as if shut or not on sale; they lower "
                "market_size but not the slope, and --recent or --where can leave them out"
            ),
        )


def highest_price(sample: Sample) -> tuple[float, dict[str, str]]:
    """The highest price seen, unless it is a stray: rare, and far above all the others."""
    rows = sample.rows[~sample.history.is_absent[sample.rows]]
    rows = rows[np.argsort(-sample.history.price[rows], kind="stable")]
    prices, count = sample.history.price[rows], len(rows)
    for strays in range(max(1, count // 100) * (count >= 8), 0, -1):
        rest = prices[strays]
        far = max((0.5 if count >= 20 else 1.5) * (rest - prices[-1]), 0.1 * rest)
        if prices[strays - 1] - rest > far and rest > prices[-1]:
            where = f"{sample.history.place(rows[0])}, at {prices[0]:g}"
            others = f", and {strays - 1} more" * (strays > 1)
            said = f"a price far above the rest ({where}{others}) does not set max_price; check it"
            controls = sample.controls().plus((sample.price > rest) * 1)
            if slope := fit_slope(sample.price, sample.units, controls):
                said += f", since without it price_sensitivity is {slope.sensitivity:.3g}"
            return float(rest), {"stray": said}
    return float(prices[0]), {}


def of_part_periods(sample: Sample, slope: Slope, period: float) -> Doubts:
    """An export often starts or stops within a period, which then seems to have sold little."""
    history = sample.history
    if (
        sample.has_zeros
        or sample.time.max() < 8
        or history.days is None
        or history.records.roles.per
    ):
        return
    for end, time in (("first", 0), ("last", sample.time.max())):
        is_end = sample.time == time
        if np.mean(slope.residuals[is_end]) > -0.2:
            continue
        if not (rest := fit_slope(sample.price, sample.units, slope.controls.plus(is_end * 1))):
            continue
        moved = np.log(sample.units) + rest.sensitivity * sample.price
        own = slope.controls.remove(is_end * 1.0)
        if own @ own > 1e-6 and (fall := own @ moved / (own @ own)) < -max(
            0.3, 4 * rest.noise**0.5
        ):
            yield (
                f"part {end}",
                (
                    f"the {end} date ({sample.history.place(sample.rows[is_end.argmax()])}) sold "
                    f"{np.exp(fall):.0%} of what the rest suggest, so it is likely a part of "
                    f"{re.sub('^1 ', 'a ', period_in_words(period))}; without it "
                    f"price_sensitivity is {rest.sensitivity:.3g}, so leave it out with --where"
                ),
            )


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
    usual = max(np.median(misses), np.quantile(misses, 0.99) / 2 * sample.has_zeros)
    if misses.max() > max(10 * usual, np.log(5)):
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
        if not np.bincount(levels, sample.units).all():
            continue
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
    root = slope.controls.root
    for column, levels in (
        *((c, sample.levels(c)) for c in sample.factors),
        *sample.unused_labels(),
    ):
        counts = np.bincount(levels)
        price, left = (
            values
            - root * (np.bincount(levels, root * values) / np.bincount(levels, root**2))[levels]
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
