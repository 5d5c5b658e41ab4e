"""One curve for one group's history, or the reason why there is none."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...formulation.scenario import Scenario
from ..files.fitted import FitNote, FittedScenario
from ..result import finite
from . import diagnostics, level
from .best_price import of_the_best_price, scenario_of
from .period import series_of, settle_period, with_last_prices, with_zeros, without_repeats
from .regression import Curve, fit_curve, fit_slope
from .result import DemandFit, is_scenario
from .sales.history import History
from .sample import Sample


class Plan(NamedTuple):
    """How every group is fitted. Times are in years."""

    period: float | None
    gaps_are_zero: bool
    recent: float | None
    base: Scenario | None


def _prepare(history: History, plan: Plan) -> tuple[Sample, float | None, dict[str, str]]:
    """The rows to fit, their period, and doubts. Without a period, the one doubt says why."""
    sample = Sample(history)
    mended, found = without_repeats(sample)
    if "repeats" in found and (plan.gaps_are_zero or not plan.period):
        return sample, None, found
    sample = sample if mended is history else Sample(mended)
    period, of_dates = settle_period(sample, plan.period)
    if period is None:
        return sample, None, of_dates
    if plan.gaps_are_zero and len(sample.dated):
        sample = Sample(with_zeros(sample, period))
        of_dates = {}  # dates may well lie several periods apart
    if (priced := with_last_prices(sample)) is not sample.history:
        sample = Sample(priced)
    return Sample(sample.history, series_of(sample)), period, found | of_dates


def fit_group(name: str, history: History, plan: Plan) -> tuple[DemandFit, dict[str, str]]:
    """The fit, and its warnings by kind."""
    sample, period, of_dates = _prepare(history, plan)
    found = dict(diagnostics.of_dropped_rows(sample))
    fit = DemandFit(
        status="refused",
        name=name,
        rows_used=len(sample.rows) + len(sample.idle),
        rows_dropped={cause: len(rows) for cause, rows in sample.dropped.items()},
        controls={
            c.name: "sum"
            if c in sample.history.summed
            else "line"
            if c in sample.lines
            else "levels"
            for c in sample.history.controls
        },
        _sample=sample,
    )

    def refused(message: str) -> tuple[DemandFit, dict[str, str]]:
        return replace(fit, message=message, warnings=list(found.values())), found

    if (selling := np.count_nonzero(sample.units)) < 3:
        return refused(f"a slope needs 3 rows with a price and sales; there are {selling}")
    low, (high, of_strays) = float(sample.price.min()), diagnostics.highest_price(sample)
    if np.isclose(low, high, 1e-12, 0):
        return refused(f"every sale was at one price, {low:g}, so no response to price can be seen")
    if period is None:
        return refused("; ".join(of_dates.values()))
    found |= of_dates
    controls = sample.controls()
    if not (slope := fit_slope(sample.price, sample.units, controls)):
        cause = "the controls leave no change of price, or too few rows,"
        return refused(f"{cause if fit.controls else 'the price changes too little'} for a slope")
    pooled = dict(diagnostics.of_pooling(sample, controls, slope))
    found |= pooled | dict(diagnostics.of_single_rows(sample, slope)) | dict(diagnostics.of_totals(sample))
    if of_strays:
        found.pop("leverage", None)
    found |= of_strays | dict(diagnostics.of_part_periods(sample, slope, period))
    if slope.sensitivity * (high - low) < 1e-9:
        cause = (
            "" if pooled else "; pooled groups or seasons, or prices that follow demand, do this"
        )
        slant = f"price_sensitivity would be {round(slope.sensitivity, 12) + 0.0:.3g}"
        return refused(f"sales do not fall as the price rises ({slant}){cause}")
    is_recent = level.recent_rows(sample, plan.recent, period)
    counts = level.counts_of(sample, is_recent)
    if plan.recent and np.count_nonzero(counts * sample.units) < 2:
        return refused("fewer than 2 periods of the --recent stretch sold anything")
    curve = fit_curve(sample.price, sample.units, sample.time, slope, counts)
    if not (estimates := _estimates(curve, period)):
        return refused("the curve is too steep or too flat for the ranges that a scenario allows")
    tally = level.reconcile(sample, slope, curve, period, is_recent)
    fitted = replace(
        fit,
        status="fitted",
        min_price=low,
        max_price=high,
        last_price=_last_price(sample),
        method="poisson" if sample.has_zeros else "least squares",
        units_sold_a_year=tally.sold,
        units_fitted_a_year=tally.fitted,
        _tally=tally,
        _counts=counts,
        **estimates,
    )
    scenario = plan.base and scenario_of(fitted, plan.base, low, high)
    if plan.base and not scenario:
        return refused(f"the base's price limits allow none of those seen, {low:g} to {high:g}")
    found.update(diagnostics.of_zeros(sample))
    found.update(list(level.of_the_level(sample, tally, period, found)))
    found.update(diagnostics.of_the_slope(sample, curve))
    if not plan.recent:
        found.update(level.of_growth(sample, slope))
        found.update(diagnostics.of_uneven_seasons(sample, curve))
    found.update(diagnostics.of_shared_slope(sample, slope))
    found.update(of_the_best_price(scenario, curve.sensitivity, low, high))
    return with_warnings(replace(fitted, scenario=scenario), list(found.values())), found


def with_warnings(fit: DemandFit, warnings: list[str]) -> DemandFit:
    """The fit with these warnings, which its scenario carries too."""
    fit = replace(fit, warnings=warnings)
    return (
        replace(fit, scenario=FittedScenario.of(fit.scenario, note_for(fit)))
        if fit.scenario
        else fit
    )


def note_for(fit: DemandFit) -> FitNote:
    """What a scenario keeps of its fit."""
    assert fit._curve and fit.market_size
    curve = fit._curve
    # The ends of the 95% ellipse's axes, as changes in ln(market_size) and in the sensitivity.
    scale = np.array([1, curve.sensitivity])
    variances, axes = np.linalg.eigh(curve.covariance / np.outer(scale, scale))
    errors = curve.reach * (axes * np.maximum(variances, 0) ** 0.5).T * scale
    errors[:, 0] += curve.pivot * errors[:, 1]
    estimates = [fit.market_size, curve.sensitivity]
    return FitNote(fit.warnings, fit.max_price, fit.last_price, estimates, errors.tolist())


def _last_price(sample: Sample) -> float:
    """On the last date with a sale, weighted by units."""
    is_last = sample.time == sample.time[sample.units > 0].max()
    return float(np.average(sample.price[is_last], weights=sample.units[is_last]))


def _estimates(curve: Curve, period: float) -> dict[str, Any] | None:
    """The market size is the curve at a price of zero, and its interval is made in logarithms."""
    level, error = curve.at(0.0)
    with np.errstate(over="ignore"):
        size, least, most = np.exp(level + curve.reach * error * np.array([0, -1, 1])) / period
    if not is_scenario(size, curve.sensitivity):
        return None
    se = float(curve.covariance[1, 1]) ** 0.5
    return {
        "market_size": float(size),
        "market_size_se": float(size * error),
        "market_size_interval": (float(least), finite(most)),
        "price_sensitivity": curve.sensitivity,
        "price_sensitivity_se": se,
        "price_sensitivity_interval": tuple(
            curve.sensitivity + side * curve.reach * se for side in (-1, 1)
        ),
        "period": period,
        "_curve": curve,
    }
