"""One curve for one group's history, or the reason why there is none.

1. Prepare the rows: merge repeats, find the period, fill gaps, and set idle periods aside.
2. Fit the slope, and check the rows and the unused columns that may have bent it.
3. Give the slope its level, and compare the curve with what the file sold.
4. Make the scenario, and check the curve and its best price.

Any step may refuse the fit. The warnings found up to then go with the refusal. Under `by`, a group
that is refused keeps what it sold and its last price, so that it can be planned for all the same.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...formulation.scenario import Scenario
from ..result import Fields, finite
from . import diagnostics, level
from .best_price import check_best_price, scenario_of
from .diagnostics import Warnings
from .period import carry_prices_forward, fill_gaps_with_zeros, find_period, merge_repeats
from .regression import Curve, Slope, fit_curve, fit_slope
from .result import DemandFit, is_in_range, with_warnings
from .sales.history import History
from .sample import Sample

_FEWEST_SALES = 3
"""Two rows fix a line, and a third gives its error."""
_FEWEST_RECENT_SALES = 2
_SAME_PRICE = 1e-12
"""The relative difference that is rounding, as where a price is revenue over units."""
_NO_FALL = 1e-9
"""A smaller fall in log demand, over all the prices seen, is rounding."""


class Plan(NamedTuple):
    """How every group is fitted. Times are in years."""

    period: float | None
    """None if the dates are to tell it."""
    gaps_are_zero: bool
    recent: float | None
    base: Scenario | None = None


class GroupFit(NamedTuple):
    """A group's result, with its warnings once more by kind."""

    fit: DemandFit
    warnings: Warnings


class _Prepared(NamedTuple):
    """The rows to fit, and the years that each covers."""

    sample: Sample
    period: float | None
    warnings: Warnings
    """About the dates. Without a period, there is one, which says why."""


class _PriceRange(NamedTuple):
    """The prices seen, without strays."""

    low: float
    high: float
    warnings: Warnings
    """About strays."""


class _RefusalError(Exception):
    """The sales support no scenario. The message says why."""


def fit_group(name: str, history: History, plan: Plan) -> GroupFit:
    """The fit of one group. Its status is `refused` if the sales support no scenario."""
    prepared = _prepare(history, plan)
    sample = prepared.sample
    warnings = diagnostics.check_dropped_rows(sample)
    fit = DemandFit(
        status="refused",
        name=name,
        rows_used=len(sample.rows) + len(sample.idle),
        rows_dropped={cause: len(rows) for cause, rows in sample.dropped.items()},
        controls=_how_controls_enter(sample),
        tax=history.records.roles.tax,
        _sample=sample,
    )
    try:
        fit = _estimate(fit, prepared, plan, warnings)
    except _RefusalError as refusal:
        fit = replace(fit, message=str(refusal))
        if history.by:
            fit = _with_given_demand(fit, prepared, plan)
    return GroupFit(with_warnings(fit, list(warnings.values())), warnings)


def _prepare(history: History, plan: Plan) -> _Prepared:
    sample, about_repeats = merge_repeats(Sample(history))
    needs_distinct_dates = plan.gaps_are_zero or not plan.period
    if "repeats" in about_repeats and needs_distinct_dates:
        return _Prepared(sample, None, about_repeats)
    period, about_spacing = find_period(sample.history, plan.period)
    if period is None:
        return _Prepared(sample, None, about_spacing)
    if plan.gaps_are_zero and len(sample.dated):
        sample = fill_gaps_with_zeros(sample, period)
        about_spacing = {}  # dates may well lie several periods apart
    sample = carry_prices_forward(sample)
    sample.set_idle_rows_aside()
    return _Prepared(sample, period, about_repeats | about_spacing)


def _how_controls_enter(sample: Sample) -> dict[str, str]:
    """For `DemandFit.controls`."""
    ways = {}
    for column in sample.history.controls:
        if column in sample.history.summed:
            ways[column.name] = "sum"
        elif column in sample.lines:
            ways[column.name] = "line"
        else:
            ways[column.name] = "levels"
    return ways


def _estimate(fit: DemandFit, prepared: _Prepared, plan: Plan, warnings: Warnings) -> DemandFit:
    """The fit with its estimates and scenario. It adds to `warnings`, even if it then refuses."""
    sample = prepared.sample
    period = prepared.period
    prices = _price_range(sample)
    if period is None:
        raise _RefusalError("; ".join(prepared.warnings.values()))
    warnings |= prepared.warnings
    if mix := sample.history.mix:
        if not mix.has_real_changes:
            raise _RefusalError(diagnostics.mix_in_words(sample.history))
        warnings["mix"] = diagnostics.mix_in_words(sample.history)
    slope = _falling_slope(sample, prices, period, warnings)

    is_recent = level.recent_rows(sample, plan.recent, period)
    weights = level.level_weights(sample, is_recent)
    if plan.recent and np.count_nonzero(weights * sample.units) < _FEWEST_RECENT_SALES:
        raise _RefusalError(
            f"fewer than {_FEWEST_RECENT_SALES} periods of the --recent stretch sold anything"
        )
    curve = fit_curve(sample.price, sample.units, sample.time, slope, weights)
    estimates = _yearly_estimates(curve, period)
    reconciliation = level.reconcile(sample, slope, curve, period, is_recent)
    fit = replace(
        fit,
        status="fitted",
        **estimates,
        min_price=prices.low,
        max_price=prices.high,
        last_price=_last_price(sample),
        units_sold_a_year=reconciliation.sold,
        units_fitted_a_year=reconciliation.fitted,
        method="poisson" if sample.has_zeros else "least squares",
        period=period,
        _tally=reconciliation,
        _counts=weights,
        _curve=curve,
    )
    scenario = None
    if plan.base:
        scenario = scenario_of(fit, plan.base, prices.low, prices.high)
        if not scenario:
            seen = f"{prices.low:g} to {prices.high:g}"
            raise _RefusalError(f"the base's price limits allow none of those seen, {seen}")

    warnings |= diagnostics.check_zero_sales(sample)
    warnings |= level.check_level(sample, reconciliation, period, warnings)
    warnings |= diagnostics.check_significance(curve)
    warnings |= diagnostics.check_autocorrelation(sample, curve)
    if not plan.recent:
        warnings |= level.check_growth(sample, slope)
        warnings |= diagnostics.check_uneven_seasons(sample, curve)
    warnings |= diagnostics.check_equal_slopes(sample, slope)
    warnings |= check_best_price(scenario, curve.sensitivity, prices.low, prices.high)
    return replace(fit, scenario=scenario)


def _price_range(sample: Sample) -> _PriceRange:
    """The prices seen. Too few sales, or one price alone, are refused."""
    selling = np.count_nonzero(sample.units)
    if selling < _FEWEST_SALES:
        raise _RefusalError(
            f"a slope needs {_FEWEST_SALES} rows with a price and sales; there are {selling}"
        )
    low = float(sample.price.min())
    high, about_strays = diagnostics.highest_price(sample)
    if np.isclose(low, high, rtol=_SAME_PRICE, atol=0):
        raise _RefusalError(
            f"every sale was at one price, {low:g}, so no response to price can be seen"
        )
    return _PriceRange(low, high, about_strays)


def _falling_slope(sample: Sample, prices: _PriceRange, period: float, warnings: Warnings) -> Slope:
    """The slope, which is refused unless sales fall with price. It adds to `warnings` first."""
    controls = sample.controls()
    slope = fit_slope(sample.price, sample.units, controls)
    if slope is None and sample.history.controls:
        raise _RefusalError("the controls leave no change of price, or too few rows, for a slope")
    if slope is None:
        raise _RefusalError("the price changes too little for a slope")

    omitted_variables = diagnostics.check_omitted_variables(sample, controls, slope)
    omitted_variables |= diagnostics.check_trend(sample, controls, slope)
    warnings |= omitted_variables
    if not prices.warnings:  # a stray price has high leverage, and its own warning
        warnings |= diagnostics.check_leverage(sample, slope)
    warnings |= diagnostics.check_outliers(sample, slope)
    warnings |= diagnostics.check_totals(sample)
    warnings |= prices.warnings
    warnings |= diagnostics.check_part_periods(sample, slope, period)

    if slope.sensitivity * (prices.high - prices.low) < _NO_FALL:
        rounded = round(slope.sensitivity, 12) + 0.0  # which turns −0 into 0
        message = f"sales do not fall as the price rises (price_sensitivity would be {rounded:.3g})"
        if not omitted_variables:
            message += "; pooled groups or seasons, or prices that follow demand, do this"
        raise _RefusalError(message)
    return slope


def _yearly_estimates(curve: Curve, period: float) -> Fields:
    """The market size and the sensitivity, each with its standard error and interval.

    The market size is a year of the curve at a price of zero. Its interval is made in logarithms.
    """
    log_size = curve.log_demand(0.0)
    log_size_se = curve.log_demand_se(0.0)
    margins = curve.critical_value * log_size_se * np.array([0, -1, 1])
    with np.errstate(over="ignore"):
        size, least, most = np.exp(log_size + margins) / period
    if not is_in_range(size, curve.sensitivity):
        raise _RefusalError(
            "the curve is too steep or too flat for the ranges that a scenario allows"
        )
    return {
        "market_size": float(size),
        "market_size_se": float(size * log_size_se),
        "market_size_interval": (float(least), finite(most)),
        "price_sensitivity": curve.sensitivity,
        "price_sensitivity_se": curve.sensitivity_se,
        "price_sensitivity_interval": curve.sensitivity_interval,
    }


def _with_given_demand(fit: DemandFit, prepared: _Prepared, plan: Plan) -> DemandFit:
    """A refused fit with the units that it sold a year and its price, if the sales show both."""
    sample, period, _ = prepared
    if period is None or not sample.units.any():
        return fit
    sold = level.count_sales(sample, period, level.recent_rows(sample, plan.recent, period)).units
    price = _last_price(sample)
    mix = sample.history.mix
    if mix and not mix.has_real_changes:  # the last average would be that of a chance mix
        price = float(np.average(sample.price, weights=sample.units))
    if sold <= 0:
        return fit
    return replace(fit, units_sold_a_year=sold, last_price=price, _base=plan.base)


def _last_price(sample: Sample) -> float:
    """The mean price on the last date with a sale, weighted by units."""
    is_last = sample.time == sample.time[sample.units > 0].max()
    return float(np.average(sample.price[is_last], weights=sample.units[is_last]))
