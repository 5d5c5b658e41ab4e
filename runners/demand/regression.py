"""The regression of sales on price, and the uncertainty of the curve that it gives.

Mean demand is exponential in price, and the controls shift it up and down.

1. The slope is that of least squares on log units. Where some sales are zero it is that of Poisson
   pseudo-maximum likelihood (Santos Silva and Tenreyro, 2006), found by iteratively reweighted
   least squares, whose last step then takes the place of the other in every formula.
2. The level is Duan's smearing estimate or, with zeros, the one that matches the units sold.
3. The covariance of the two is a sandwich estimate, which allows for unequal error variances. If
   rows share dates, or errors are autocorrelated, it is clustered in blocks of time, with
   Satterthwaite's degrees of freedom.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .controls import Controls

_NO_VARIATION = 1e-7
"""Relative to the mean price. A standard deviation of price this small gives no slope."""
EXACT_FIT = 1e-20
"""An error variance this small is rounding."""
_TINY = 1e-300
"""Stands for a divisor of zero."""

_MOST_ITERATIONS = 60
_LARGEST_STEP = 3
"""In a row's log mean, in one iteration, so that a step that overshoots cannot overflow."""
_SMALLEST_MEAN = 1e-12
"""Relative to the mean sales. A row's mean is its weight and a divisor, so it must not be 0."""
_SLOPE_TOLERANCE = 1e-9
"""For the change in log demand over one standard deviation of price."""
_STEP_TOLERANCE = 1e-12
"""For the mean square of the changes in the log means, weighted by the means."""

_FEWEST_BLOCKS = 5
_MOST_BLOCKS = 30
_LEAST_AUTOCORRELATION = 0.05
"""A smaller one is ignored, however long the history that shows it."""
_LEAST_RESIDUAL_SHARE = 0.1
"""The floor on 1 − leverage, so that no row's squared score is raised more than tenfold by it."""
_LEAST_VISIBLE_SHARE = 0.01
"""Of a variance. If blocks show less, the controls have taken out whatever a block shares."""


class Slope(NamedTuple):
    """The price sensitivity λ, and the regression that gave it."""

    sensitivity: float
    partial_price: np.ndarray
    """The residuals of the price on the controls."""
    residuals: np.ndarray
    """Of log units; in a Poisson fit, Pearson's."""
    degrees_of_freedom: int
    controls: Controls
    """Weighted as the fit was."""
    poisson_means: np.ndarray | None = None
    """Each row's fitted units, in a Poisson fit."""

    @property
    def error_variance(self) -> float:
        """The estimated variance of one row's error."""
        return float(self.residuals @ self.residuals) / self.degrees_of_freedom

    @property
    def price_variation(self) -> float:
        """The sum of squares of the partial price."""
        return float(self.partial_price @ self.partial_price)

    @property
    def leverage(self) -> np.ndarray:
        """Each row's partial leverage: its share in the slope."""
        return self.partial_price**2 / self.price_variation


@dataclass(frozen=True)
class Curve:
    """The log of mean demand a period: `level` at the price `pivot`, falling by `sensitivity`."""

    pivot: float
    level: float
    sensitivity: float
    covariance: np.ndarray
    """Of the level and the sensitivity."""
    degrees: float
    """Of freedom, for Student's t."""
    persistence: float | None
    """The lag-one autocorrelation of the errors, if the covariance had to allow for it."""

    @property
    def critical_value(self) -> float:
        """Half the width of a 95% interval, in standard errors."""
        return float(stdtrit(self.degrees, 0.975))

    @property
    def sensitivity_se(self) -> float:
        """The standard error of the sensitivity."""
        return float(self.covariance[1, 1]) ** 0.5

    @property
    def sensitivity_interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the sensitivity."""
        margin = self.critical_value * self.sensitivity_se
        return self.sensitivity - margin, self.sensitivity + margin

    def log_demand(self, price: np.ndarray | float) -> np.ndarray:
        """The logarithm of mean demand a period."""
        return self.level - self.sensitivity * (np.asarray(price) - self.pivot)

    def log_demand_se(self, price: np.ndarray | float) -> np.ndarray:
        """The standard error of `log_demand`."""
        offset = np.asarray(price) - self.pivot
        level_variance, slope_variance = np.diag(self.covariance)
        variance = level_variance - 2 * self.covariance[0, 1] * offset + slope_variance * offset**2
        return np.sqrt(np.maximum(variance, 0))


def fit_slope(price: np.ndarray, units: np.ndarray, controls: Controls) -> Slope | None:
    """The slope. None if the controls leave no variation in price, or no degree of freedom."""
    partial_price = controls.partial_out(price - price.mean())
    degrees_of_freedom = len(price) - controls.parameter_count - 1
    if degrees_of_freedom < 1 or partial_price.std() <= _NO_VARIATION * price.mean():
        return None
    if not units.all():
        return _fit_poisson(price - price.mean(), units, controls, degrees_of_freedom)
    sensitivity, residuals = _regress(controls.partial_out(np.log(units)), partial_price)
    return Slope(sensitivity, partial_price, residuals, degrees_of_freedom, controls)


def _regress(response: np.ndarray, price: np.ndarray) -> tuple[float, np.ndarray]:
    """Least squares through the origin: the response's fall per unit of price, and residuals."""
    sensitivity = -float(price @ response / (price @ price))
    return sensitivity, response + sensitivity * price


def _fit_poisson(
    price: np.ndarray, units: np.ndarray, controls: Controls, degrees_of_freedom: int
) -> Slope | None:
    """Iteratively reweighted least squares, for Poisson sales with a log link.

    None if the slope diverges, as it does where only the lowest price ever sold.
    """
    log_means = np.log((units + units.mean()) / 2)
    previous_sensitivity = np.inf
    for _ in range(_MOST_ITERATIONS):
        means = np.maximum(np.exp(log_means), _SMALLEST_MEAN * units.mean())
        weighted = controls.weighted(means)
        working_response = log_means + units / means - 1
        partial_price = weighted.partial_out(weighted.root_weights * price)
        partial_response = weighted.partial_out(weighted.root_weights * working_response)
        sensitivity, residuals = _regress(partial_response, partial_price)

        step = working_response - residuals / weighted.root_weights - log_means
        log_means += np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
        slope_change = abs(sensitivity - previous_sensitivity) * price.std()
        if slope_change < _SLOPE_TOLERANCE and means @ step**2 < _STEP_TOLERANCE * units.sum():
            return Slope(sensitivity, partial_price, residuals, degrees_of_freedom, weighted, means)
        previous_sensitivity = sensitivity
    return None


def control_effects(price: np.ndarray, units: np.ndarray, slope: Slope) -> np.ndarray:
    """The factor by which the controls multiply each row's demand. The largest is made 1."""
    if slope.poisson_means is None:
        log_fitted = np.log(units) - slope.residuals
    else:
        log_fitted = np.log(slope.poisson_means)
    log_fitted += slope.sensitivity * (price - price.mean())  # now all at the mean price
    return np.exp(log_fitted - log_fitted.max())


class _Level(NamedTuple):
    """The log of mean demand a period, at the price `pivot`."""

    pivot: float
    value: float
    error_weights: np.ndarray
    """What each row's error is multiplied by in the error of the value."""
    scores: np.ndarray
    """What each row adds to the error of the value, as its residual estimates that."""


def fit_curve(
    price: np.ndarray, units: np.ndarray, time: np.ndarray, slope: Slope, level_weights: np.ndarray
) -> Curve:
    """Give the slope its level, and both their covariance.

    `time` numbers the rows' dates in order, from 0. `level_weights` is what each row counts for in
    the demand of one period: 1/n in a plain history.
    """
    estimate_level = _smearing_level if slope.poisson_means is None else _poisson_level
    level = estimate_level(price, units, slope, level_weights)
    # These have a column for the level and one for the sensitivity.
    weights = np.column_stack([level.error_weights, -slope.partial_price / slope.price_variation])
    scores = np.column_stack([level.scores, weights[:, 1] * slope.residuals])

    sandwich = _unclustered_sandwich(scores, slope)
    autocorrelation = _autocorrelation(slope.residuals, time)
    is_autocorrelated = autocorrelation is not None
    blocks = _blocks_of_time(time, is_autocorrelated)
    if blocks is not None and slope.error_variance > EXACT_FIT:
        unclustered = sandwich
        sandwich = _clustered_sandwich(scores, weights, blocks, slope, unclustered)
        if is_autocorrelated:  # which may widen an interval, but never narrow it
            np.maximum(sandwich.variances, unclustered.variances, out=sandwich.variances)
    return Curve(
        pivot=level.pivot,
        level=level.value,
        sensitivity=slope.sensitivity,
        covariance=sandwich.covariance(),
        degrees=sandwich.degrees_of_freedom,
        persistence=autocorrelation,
    )


def _smearing_level(
    price: np.ndarray, units: np.ndarray, slope: Slope, level_weights: np.ndarray
) -> _Level:
    """The mean of the sales, once each is moved along the curve to one price.

    That is Duan's smearing estimate. It lets the error variance differ between a control's levels.
    """
    logs_at_mean_price = np.log(units) + slope.sensitivity * (price - price.mean())
    largest = logs_at_mean_price.max()  # taken out, so that no exponential overflows
    shares = level_weights * np.exp(logs_at_mean_price - largest)
    level_at_mean_price = largest + np.log(shares.sum())
    shares /= shares.sum()

    pivot = float(shares @ price)
    level = level_at_mean_price - slope.sensitivity * (pivot - price.mean())
    fitted_shares = shares * np.exp(-slope.residuals)
    fitted_shares /= fitted_shares.sum()
    return _Level(pivot, float(level), error_weights=fitted_shares, scores=shares - fitted_shares)


def _poisson_level(
    price: np.ndarray, units: np.ndarray, slope: Slope, level_weights: np.ndarray
) -> _Level:
    """The level at which the curve sells just what the weighted rows sold."""
    assert slope.poisson_means is not None
    sold = level_weights @ units
    means = slope.poisson_means * sold / (level_weights @ slope.poisson_means)
    pivot = float((level_weights * means) @ price / sold)
    level = np.log((level_weights * means) @ np.exp(slope.sensitivity * (price - pivot)))
    return _Level(
        pivot,
        float(level),
        error_weights=level_weights * means**0.5 / sold,
        scores=level_weights * (units - means) / sold,
    )


class _Sandwich(NamedTuple):
    """A sandwich estimate of the covariance of the level and the sensitivity."""

    uncorrected: np.ndarray
    """The sums of the products of the scores."""
    variances: np.ndarray
    """Corrected, since residuals are smaller than errors."""
    degrees_of_freedom: float

    def covariance(self) -> np.ndarray:
        """The matrix with the corrected variances, and the correlation of the scores."""
        scale = np.sqrt(self.variances / np.maximum(np.diag(self.uncorrected), _TINY))
        covariance = self.uncorrected * scale * scale[:, None]
        np.fill_diagonal(covariance, self.variances)
        return covariance


def _unclustered_sandwich(scores: np.ndarray, slope: Slope) -> _Sandwich:
    """For independent errors of unequal variance. The slope's variance is at least the classical.

    The squared scores are raised for the controls' degrees of freedom, and for each row's leverage.
    """
    for_controls = len(scores) / (slope.degrees_of_freedom + 1)
    correction = for_controls / np.maximum(1 - slope.leverage, _LEAST_RESIDUAL_SHARE)
    classical = slope.error_variance / slope.price_variation
    variances = np.maximum(correction @ scores**2, [0, classical])
    return _Sandwich(scores.T @ scores, variances, float(slope.degrees_of_freedom))


def _clustered_sandwich(
    scores: np.ndarray,
    weights: np.ndarray,
    blocks: np.ndarray,
    slope: Slope,
    unclustered: _Sandwich,
) -> _Sandwich:
    """For errors that may be correlated within a block.

    An estimate keeps its unclustered variance if the blocks show almost none of it.
    """
    block_scores = np.array([np.bincount(blocks, column) for column in scores.T])
    uncorrected = block_scores @ block_scores.T
    variances = unclustered.variances.copy()
    degrees_of_freedom = unclustered.degrees_of_freedom
    for j in range(len(variances)):
        visible_share, satterthwaite = _cluster_correction(weights[:, j], blocks, slope)
        if visible_share > _LEAST_VISIBLE_SHARE:
            variances[j] = uncorrected[j, j] / visible_share
            degrees_of_freedom = min(degrees_of_freedom, satterthwaite)
    return _Sandwich(uncorrected, variances, degrees_of_freedom)


def _autocorrelation(residuals: np.ndarray, time: np.ndarray) -> float | None:
    """The correlation of one date's errors with the next's, if it is more than chance."""
    by_date = np.bincount(time, residuals)
    if len(by_date) < 2 * _FEWEST_BLOCKS or by_date @ by_date < EXACT_FIT * len(time):
        return None
    correlation = float(by_date[1:] @ by_date[:-1] / (by_date @ by_date))
    two_standard_errors = 2 / len(by_date) ** 0.5
    return correlation if correlation > max(two_standard_errors, _LEAST_AUTOCORRELATION) else None


def _blocks_of_time(time: np.ndarray, is_autocorrelated: bool) -> np.ndarray | None:
    """Each row's block of successive dates. None if the rows need none, or the dates are too few.

    Autocorrelated errors need long blocks, and so get fewer.
    """
    dates = int(time.max()) + 1
    rows_share_dates = dates < len(time)
    needs_blocks = is_autocorrelated or rows_share_dates
    if not needs_blocks or dates < _FEWEST_BLOCKS:
        return None
    count = 1 + round(0.4 * dates ** (2 / 3)) if is_autocorrelated else dates
    return time * int(np.clip(count, _FEWEST_BLOCKS, _MOST_BLOCKS)) // dates


def _cluster_correction(
    weights: np.ndarray, blocks: np.ndarray, slope: Slope
) -> tuple[float, float]:
    """The share of an estimate's variance that blocks of residuals still show after the fit, and
    Satterthwaite's degrees of freedom for it. Both are exact for independent, equal errors.

    With M the matrix that makes residuals, and w_g the estimate's weights in block g and 0
    elsewhere, let A_gh = w_gᵀ M w_h / wᵀw. The share is tr A, and the degrees are (tr A)² / tr A².
    """
    products = []
    for block in range(blocks.max() + 1):
        residuals = slope.controls.partial_out(weights * (blocks == block))
        residuals -= slope.partial_price * (slope.partial_price @ residuals) / slope.price_variation
        products.append(np.bincount(blocks, weights * residuals))
    A = np.array(products) / (weights @ weights)
    return float(A.trace()), float(A.trace() ** 2 / max((A**2).sum(), _TINY))
