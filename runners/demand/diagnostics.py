"""Regression diagnostics: the signs that a history misleads, each as a warning.

The checks come in three sets: of the rows that were not fitted as they stood; of single rows that
are influential or outlying; and of the model, for omitted variables and unequal slopes.
"""

import re

import numpy as np
from scipy.special import chdtrc

from ...formulation.inputs.errors import shown
from .controls import Controls
from .regression import EXACT_FIT, Curve, Slope, fit_slope
from .sales.columns import Column, group_codes
from .sales.dates import TREND, period_in_words
from .sales.history import History
from .sample import Sample

Warnings = dict[str, str]
"""The text of each warning, by its kind. Groups with warnings of one kind are listed together."""

ENDOGENEITY = (
    "if prices were set in response to demand (cut when sales were slow, raised when they were "
    "brisk), the slope is biased toward zero; nothing in the sales can show this"
)
"""The warning that goes with every fit."""

_DROPPED_ROWS = {
    "blank": "with a blank cell",
    "returns": "with negative units",
    "no_price": "with a price of zero or less",
    "zero_sales": "with zero sales and no price to go by",
}

_FEWEST_PRICES_FOR_A_STRAY = 8
_MANY_PRICES = 20
"""Fewer prices leave wider gaps by chance, so that a stray one must lie further off."""
_PRICES_A_STRAY = 100
"""At most one price in so many is a stray. More would be a price that was really charged."""

_FEWEST_DATES_FOR_A_PART = 9
_LOW_RESIDUAL = -0.2
"""The mean residual at or below which the first or last date is worth a second regression."""
_LEAST_SHORTFALL = 0.3
"""A part period's log sales fall short of the rest by more than this."""
_SHORTFALL_DEVIATIONS = 4
"""They also fall short by more than so many standard deviations of one row's error."""
_ABSORBED = 1e-6
"""The sum of squares of a dummy's residuals at or below which the controls already hold it."""

_HIGH_LEVERAGE = 0.5
"""Above this, one row has more say in the slope than all the others together."""
_OUTLIER_DEVIATIONS = 10
"""An outlier's residual is more than so many median absolute deviations from the median."""
_OUTLIER_FACTOR = 5
"""Its sales are also off by more than this factor, however closely the other rows fit."""

_TOTAL_LABEL = re.compile(r"(grand |sub)?total|(all|sum|overall)\b|.*\btotal$", re.IGNORECASE)
_NEARLY_HALF = 0.49
"""A total holds half of all units, its own included."""
_FEWEST_ROWS_FOR_A_TOTAL = 6
_SAME_SUM = 0.01
"""The relative difference within which a label sells as much as the others together."""
_MOST_ROWS_OF_A_TOTAL = 0.45
"""A total of two or more labels has about a third of the rows at most, not half as a rival has."""

_MATERIAL_CHANGE = 0.2
"""The share of the sensitivity by which another must differ to be worth a warning."""
_FEWEST_ROWS_FOR_A_SLOPE = 10
_NO_VARIATION = 1e-9
"""A label with no more than this share of the variation in price has no slope of its own."""
_UNEQUAL_SLOPES_P_VALUE = 1e-4
_MATERIAL_SEASON = 0.03
"""The share of demand by which even weights for the months must change it to be worth a warning."""


# Rows that were not fitted as they stood


def check_dropped_rows(sample: Sample) -> Warnings:
    """A warning for each cause for which rows were left out."""
    warnings = {}
    for cause, rows in sample.dropped.items():
        what = _DROPPED_ROWS[cause]
        place = sample.history.place(rows[0])
        if len(rows) == 1:
            warnings[cause] = f"dropped 1 row {what} ({place})"
        else:
            warnings[cause] = f"dropped {len(rows):,} rows {what} (first at {place})"
        if cause == "returns":
            warnings[cause] += "; they count as returns, and are not subtracted"
    return warnings


def check_zero_sales(sample: Sample) -> Warnings:
    """How the periods without a sale were treated."""
    history = sample.history
    warnings = {}
    if sample.has_zeros:
        text = (
            f"{(sample.units == 0).sum():,} of {len(sample.rows):,} periods sold nothing, so the "
            "fit is by Poisson pseudo-maximum likelihood"
        )
        if unpriced := history.is_absent[sample.rows].sum():
            text += f", with the last price seen in the {unpriced:,} that have none"
        warnings["zeros"] = f"{text}; leave out with --where any in which stock had run out"
    if len(sample.idle):
        earliest = 0 if history.days is None else history.days[sample.idle].argmin()
        warnings["idle"] = (
            f"{len(sample.idle):,} periods, the first at {history.date(sample.idle[earliest])}, "
            "sold nothing for longer than chance allows, as if shut or not on sale; they lower "
            "market_size but not the slope, and --recent or --where can leave them out"
        )
    return warnings


# Influential and outlying rows


def highest_price(sample: Sample) -> tuple[float, Warnings]:
    """The highest price seen, apart from strays: rare prices far above all the others."""
    history = sample.history
    rows = sample.rows[~history.is_absent[sample.rows]]
    rows = rows[np.argsort(-history.price[rows], kind="stable")]
    prices = history.price[rows]
    strays = _count_strays(prices)
    highest = float(prices[strays])
    if not strays:
        return highest, {}

    where = f"{history.place(rows[0])}, at {prices[0]:g}"
    if strays > 1:
        where += f", and {strays - 1} more"
    text = f"a price far above the rest ({where}) does not set max_price; check it"
    controls = sample.controls().with_factor((sample.price > highest).astype(int))
    if without_strays := fit_slope(sample.price, sample.units, controls):
        text += f", since without it price_sensitivity is {without_strays.sensitivity:.3g}"
    return highest, {"stray": text}


def _count_strays(prices: np.ndarray) -> int:
    """How many of the prices, which are in falling order, lie above a wide gap.

    A gap is wide beside both the range of the prices below it, and a tenth of the highest of them.

    >>> _count_strays(np.array([19, 12, 12, 11, 10, 10, 9, 8]))
    1
    """
    if len(prices) < _FEWEST_PRICES_FOR_A_STRAY:
        return 0
    lowest = prices[-1]
    ranges_in_a_wide_gap = 0.5 if len(prices) >= _MANY_PRICES else 1.5
    most_strays = max(1, len(prices) // _PRICES_A_STRAY)
    for strays in range(most_strays, 0, -1):
        highest_other = prices[strays]
        gap = prices[strays - 1] - highest_other
        wide_gap = max(ranges_in_a_wide_gap * (highest_other - lowest), 0.1 * highest_other)
        if gap > wide_gap and highest_other > lowest:
            return strays
    return 0


def check_leverage(sample: Sample, slope: Slope) -> Warnings:
    """One price far from the rest, as a typing error makes it."""
    leverage = slope.leverage
    four_times_the_mean = 4 / len(leverage)
    if leverage.max() > max(_HIGH_LEVERAGE, four_times_the_mean):
        row = sample.rows[leverage.argmax()]
        where = f"{sample.history.place(row)}, at {sample.history.price[row]:g}"
        return {"leverage": f"the slope rests mostly on one price ({where}); check that row"}
    return {}


def check_outliers(sample: Sample, slope: Slope) -> Warnings:
    """One quantity far from the curve, as a typing error makes it."""
    deviations = np.abs(slope.residuals - np.median(slope.residuals))
    typical = np.median(deviations)
    if sample.has_zeros:  # the residuals of many zeros lie close together
        typical = max(typical, np.quantile(deviations, 0.99) / 2)
    if deviations.max() > max(_OUTLIER_DEVIATIONS * typical, np.log(_OUTLIER_FACTOR)):
        row = sample.rows[deviations.argmax()]
        where = f"{sample.history.place(row)}, with {sample.history.units[row]:,.10g} units"
        return {"outlier": f"{where}, lies far off the curve; check that row"}
    return {}


def check_part_periods(sample: Sample, slope: Slope, period: float) -> Warnings:
    """An export often starts or stops within a period, which then seems to have sold little."""
    history = sample.history
    rows_are_dated_periods = history.days is not None and not history.records.roles.per
    last_time = sample.time.max()
    has_enough_dates = last_time + 1 >= _FEWEST_DATES_FOR_A_PART
    can_be_told = rows_are_dated_periods and has_enough_dates and not sample.has_zeros
    if not can_be_told:
        return {}

    warnings = {}
    for end, time in (("first", 0), ("last", last_time)):
        is_at_end = sample.time == time
        if np.mean(slope.residuals[is_at_end]) > _LOW_RESIDUAL:
            continue
        controls = slope.controls.with_factor(is_at_end.astype(int))
        without_end = fit_slope(sample.price, sample.units, controls)
        if not without_end:
            continue
        log_ratio = _dummy_coefficient(sample, is_at_end, slope.controls, without_end.sensitivity)
        shortfall = max(_LEAST_SHORTFALL, _SHORTFALL_DEVIATIONS * without_end.error_variance**0.5)
        if log_ratio < -shortfall:
            place = history.place(sample.rows[is_at_end.argmax()])
            a_period = re.sub("^1 ", "a ", period_in_words(period))
            warnings[f"part {end}"] = (
                f"the {end} date ({place}) sold {np.exp(log_ratio):.0%} of what the rest suggest, "
                f"so it is likely a part of {a_period}; without it price_sensitivity is "
                f"{without_end.sensitivity:.3g}, so leave it out with --where"
            )
    return warnings


def _dummy_coefficient(
    sample: Sample, dummy: np.ndarray, controls: Controls, sensitivity: float
) -> float:
    """The log of what some rows sold over what the rest suggest. 0 if a control explains them."""
    logs_at_one_price = np.log(sample.units) + sensitivity * sample.price
    partial_dummy = controls.partial_out(dummy.astype(float))
    variation = partial_dummy @ partial_dummy
    return float(partial_dummy @ logs_at_one_price / variation) if variation > _ABSORBED else 0.0


def check_totals(sample: Sample) -> Warnings:
    """A row, or the rows of one label, that add up the others."""
    warnings = {}
    largest = sample.units.argmax()
    holds_half = sample.units[largest] > _NEARLY_HALF * sample.units.sum()
    if holds_half and len(sample.rows) >= _FEWEST_ROWS_FOR_A_TOTAL:
        place = sample.history.place(sample.rows[largest])
        warnings["total"] = (
            f"{place} holds about half of all units or more; delete it if it is a total"
        )
    unused = [column for column, _ in sample.unused_labels()]
    for column in (*sample.factors, *unused):
        warnings |= check_total_label(sample.history, column, sample.rows)
    return warnings


def check_total_label(history: History, column: Column, rows: np.ndarray) -> Warnings:
    """The largest label, if it sells as much as two or more others, or is named like a total."""
    levels = group_codes([column], rows)
    sums = np.bincount(levels, np.nan_to_num(history.units[rows]))
    if len(sums) < 2:
        return {}
    is_largest = levels == sums.argmax()
    label = column.text(rows[is_largest.argmax()])
    others = sums.sum() - sums.max()
    equals_the_others = abs(sums.max() - others) < _SAME_SUM * others
    adds_up = len(sums) > 2 and equals_the_others and is_largest.mean() < _MOST_ROWS_OF_A_TOTAL
    if adds_up or _TOTAL_LABEL.match(label):
        return {
            f"total {column.name}": f"{shown(label)} in column {shown(column.name)} looks like the "
            f"total of the others; drop it with --where {column.name}!={label}"
        }
    return {}


# The model


def check_significance(curve: Curve) -> Warnings:
    """A sensitivity whose 95% interval holds zero."""
    low, high = curve.sensitivity_interval
    if low <= 0:
        interval = f"{low:.3g} to {high:.3g}"
        return {"flat": f"the slope cannot be told from zero: its 95% interval is {interval}"}
    return {}


def check_autocorrelation(sample: Sample, curve: Curve) -> Warnings:
    """Errors that persist from one date to the next, as an omitted variable makes them."""
    if not curve.persistence:
        return {}
    steps = "rows" if sample.history.days is None else "dates"
    return {
        "persistence": f"the errors of successive {steps} are correlated "
        f"({curve.persistence:.2f}); a season, a trend or a group may need a --control"
    }


def check_uneven_seasons(sample: Sample, curve: Curve) -> Warnings:
    """Months of unequal weight: a history of 18 months, say, counts half of the year twice."""
    if sample.history.months is None:
        return {}
    months = sample.levels(sample.history.months)
    relative_sales = sample.units / np.exp(curve.log_demand(sample.price))
    monthly_means = np.bincount(months, relative_sales) / np.bincount(months)
    change = np.mean(monthly_means) / relative_sales.mean() - 1
    if len(monthly_means) == 12 and abs(change) > _MATERIAL_SEASON:
        direction = "higher" if change > 0 else "lower"
        return {
            "season": "some months count more than others; weighed evenly, demand is "
            f"{abs(change):.0%} {direction}, so prefer whole years"
        }
    return {}


def check_omitted_variables(sample: Sample, controls: Controls, pooled: Slope) -> Warnings:
    """Columns without a role that, as controls, would change the slope or leave none."""
    warnings = {}
    for column, levels in sample.unused_labels():
        every_label_sells = np.bincount(levels, sample.units).all()
        if not every_label_sells:
            continue
        kind = f"pooled {column.name}"
        name = shown(column.name)
        more_controls = controls.with_factor(levels)
        within = fit_slope(sample.price, sample.units, more_controls)
        if within is None:
            has_rows_to_spare = len(levels) > more_controls.parameter_count + 1
            if has_rows_to_spare and column.measures is None:
                warnings[kind] = (
                    f"the price never changes within one {name}, so the slope also holds whatever "
                    "else differs between them"
                )
        elif _slopes_differ(pooled, within):
            flags = "--control" if column.name.lower() == "month" else "--by or --control"
            warnings[kind] = (
                f"within each {name} price_sensitivity is {within.sensitivity:.3g}, not "
                f"{pooled.sensitivity:.3g}; give it to {flags}"
            )
    return warnings


def check_trend(sample: Sample, controls: Controls, pooled: Slope) -> Warnings:
    """Growth or decline that is taken for the effect of a price which moves with time."""
    history = sample.history
    if history.days is None or any(column.name == TREND for column in history.controls):
        return {}
    with_trend = controls.with_covariate(history.days[sample.rows])
    within = fit_slope(sample.price, sample.units, with_trend)
    if within and _slopes_differ(pooled, within):
        return {
            "trend": f"beside a straight line in time price_sensitivity is {within.sensitivity:.3g}"
            f", not {pooled.sensitivity:.3g}; if demand grew or shrank, give --control {TREND}"
        }
    has_rows_to_spare = len(sample.rows) >= with_trend.parameter_count + _FEWEST_ROWS_FOR_A_SLOPE
    if within is None and has_rows_to_spare and not sample.has_zeros:
        return {
            "trend": "the price moves in a straight line with time, so the slope also holds any "
            f"growth or decline, and --control {TREND} cannot part them"
        }
    return {}


def mix_in_words(history: History) -> str:
    """Which prices a group sold side by side, and what to do about it."""
    assert history.mix
    prices = ", ".join(f"{price:.4g}" for price in history.mix.prices)
    text = f"several prices were sold side by side ({prices})"
    if not history.mix.has_real_changes:
        text += " and none of them changed, so the average price moves only with their mix"
    else:
        text += ", so the average price moves with their mix, which biases the slope"
    if not history.price_lists:
        return f"{text}; keep one price list with --where"
    return (
        f"{text}; prices differ by {shown(history.price_lists.name)}, so give it to --by or --where"
    )


def _slopes_differ(pooled: Slope, within: Slope) -> bool:
    """Whether one more control changes the slope by much, and by more than chance.

    As in Hausman's test, the variance of the difference is the difference of the variances.
    """
    difference = abs(within.sensitivity - pooled.sensitivity)
    variance = within.error_variance * (1 / within.price_variation - 1 / pooled.price_variation)
    standard_error = max(variance, 0) ** 0.5
    critical_value = 2.5 + 6 / within.degrees_of_freedom  # higher for few rows, as Student's t is
    material = _MATERIAL_CHANGE * abs(pooled.sensitivity)
    return bool(difference > max(material, critical_value * standard_error))


def check_equal_slopes(sample: Sample, slope: Slope) -> Warnings:
    """Columns whose labels have slopes of their own, which one curve cannot stand for."""
    factors = [(column, sample.levels(column)) for column in sample.factors]
    warnings = {}
    for column, levels in (*factors, *sample.unused_labels()):
        if sensitivities := _range_of_unequal_slopes(slope, levels):
            lowest, highest = sensitivities
            warnings[f"slopes {column.name}"] = (
                f"price_sensitivity differs by {shown(column.name)}, from {lowest:.3g} to "
                f"{highest:.3g}; give that column to --by"
            )
    return warnings


def _range_of_unequal_slopes(slope: Slope, levels: np.ndarray) -> tuple[float, float] | None:
    """The lowest and highest sensitivity of a label, if they differ much and beyond chance.

    Within each label, the residuals are regressed on price, which gives the amount by which its
    slope departs from the common one. Cochran's Q then tests whether the departures are all equal.
    """
    root_weights = slope.controls.root_weights
    price = _demeaned(slope.partial_price, levels, root_weights)
    residuals = _demeaned(slope.residuals, levels, root_weights)
    counts = np.bincount(levels)
    variation = np.bincount(levels, price**2)
    has_enough_rows = counts >= _FEWEST_ROWS_FOR_A_SLOPE
    has_a_slope = has_enough_rows & (variation > _NO_VARIATION * slope.price_variation)
    if has_a_slope.sum() < 2:
        return None
    counts = counts[has_a_slope]
    variation = variation[has_a_slope]

    departures = np.bincount(levels, price * residuals)[has_a_slope] / variation
    unexplained = np.bincount(levels, residuals**2)[has_a_slope] - departures**2 * variation
    pooled_variance = unexplained.sum() / counts.sum()
    error_variances = np.maximum(unexplained / (counts - 2), pooled_variance)
    precisions = variation / np.maximum(error_variances, EXACT_FIT)

    cochrans_q = precisions @ (departures - np.average(departures, weights=precisions)) ** 2
    p_value = chdtrc(len(departures) - 1, cochrans_q)
    variance_beyond_chance = departures.var() - np.mean(1 / precisions)
    is_material = variance_beyond_chance > (_MATERIAL_CHANGE * slope.sensitivity) ** 2
    if is_material and p_value < _UNEQUAL_SLOPES_P_VALUE:
        return slope.sensitivity - departures.max(), slope.sensitivity - departures.min()
    return None


def _demeaned(values: np.ndarray, levels: np.ndarray, root_weights: np.ndarray) -> np.ndarray:
    """Values less their label's weighted mean. Both sides are multiplied by the root weights."""
    means = np.bincount(levels, root_weights * values) / np.bincount(levels, root_weights**2)
    return values - root_weights * means[levels]
