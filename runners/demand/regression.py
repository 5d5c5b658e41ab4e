"""Least squares on log units, and the uncertainty of the curve that it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from statsmodels.regression.linear_model import OLS
from statsmodels.stats import sandwich_covariance

from .controls import Controls

_FEWEST_BLOCKS, _MOST_BLOCKS = 5, 30


class Slope(NamedTuple):
    """λ, from what the controls leave of price and of log units."""

    sensitivity: float
    price_left: np.ndarray
    residuals: np.ndarray
    degrees: int

    @property
    def noise(self) -> float:
        """The variance of one row's error."""
        return float(self.residuals @ self.residuals) / self.degrees

    @property
    def spread(self) -> float:
        """The sum of squares of the price that is left."""
        return float(self.price_left @ self.price_left)

    @property
    def leverage(self) -> np.ndarray:
        """Each row's share in the slope."""
        return self.price_left**2 / self.spread


@dataclass(frozen=True)
class Curve:
    """Mean log demand a period: `level` at the price `pivot`, falling by `sensitivity`."""

    pivot: float
    level: float
    sensitivity: float
    covariance: np.ndarray
    """Of the level and the sensitivity."""
    degrees: float
    persistence: float | None
    """The correlation of successive errors, if the covariance had to allow for it."""

    @property
    def reach(self) -> float:
        """Half the width of a 95% interval, in standard errors."""
        return float(stdtrit(self.degrees, 0.975))

    def at(self, price: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of mean demand a period, and its standard error."""
        step = np.asarray(price) - self.pivot
        (level, both), (_, slope) = self.covariance
        variance = level - 2 * both * step + slope * step**2
        return self.level - self.sensitivity * step, np.sqrt(np.maximum(variance, 0))


def fit_slope(price: np.ndarray, units: np.ndarray, controls: Controls) -> Slope | None:
    """None if the controls leave no change of price, or no row to spare."""
    left, degrees = controls.remove(price - price.mean()), len(price) - controls.count - 1
    if degrees < 1 or left.std() <= 1e-7 * price.mean():
        return None
    fitted = OLS(controls.remove(np.log(units)), left, hasconst=False).fit()
    return Slope(-float(fitted.params[0]), left, fitted.resid, degrees)


def fit_curve(
    price: np.ndarray, units: np.ndarray, time: np.ndarray, controls: Controls, slope: Slope
) -> Curve:
    """Give the slope its level. `time` numbers the rows' dates in order, from 0.

    The level is the mean of the sales once each is moved along the curve to one price. That is
    Duan's smearing estimate, and it lets the noise differ between the levels of a control.
    """
    moved = np.log(units) + slope.sensitivity * (price - price.mean())
    shares = np.exp(moved - moved.max())
    mean = moved.max() + np.log(shares.mean())
    shares /= shares.sum()
    pivot = float(shares @ price)
    expected = shares * np.exp(-slope.residuals)
    expected /= expected.sum()
    # What each row adds to the error of the level and of the sensitivity.
    weights = np.column_stack([expected, -slope.price_left / slope.spread])
    scores = np.column_stack([shares - expected, weights[:, 1] * slope.residuals])
    variances, joint = _by_row(scores, slope), sandwich_covariance.S_white_simple(scores)
    degrees, dates = float(slope.degrees), int(time.max()) + 1
    persistence = _persistence(slope.residuals, time)
    if slope.noise > 1e-20 and dates >= _FEWEST_BLOCKS and (persistence or dates < len(time)):
        count = 1 + round(0.4 * dates ** (2 / 3)) if persistence else dates
        blocks = time * int(np.clip(count, _FEWEST_BLOCKS, _MOST_BLOCKS)) // dates
        joint = sandwich_covariance.S_crosssection(scores, blocks)
        for j in range(2):
            kept, freedom = _kept_by_blocks(weights[:, j], blocks, controls, slope)
            if kept > 0.01:  # or else the controls have taken out whatever a block shares
                variances[j] = max(joint[j, j] / kept, variances[j] if persistence else 0)
                degrees = min(degrees, freedom)
    scale = np.sqrt(variances / np.maximum(np.diag(joint), 1e-300))
    covariance = joint * scale * scale[:, None]
    np.fill_diagonal(covariance, variances)
    level = float(mean - slope.sensitivity * (pivot - price.mean()))
    return Curve(pivot, level, slope.sensitivity, covariance, degrees, persistence)


def _by_row(scores: np.ndarray, slope: Slope) -> np.ndarray:
    """Variances for independent rows of unequal noise. The slope's is at least the classical."""
    inflation = len(scores) / (slope.degrees + 1) / np.maximum(1 - slope.leverage, 0.1)
    return np.maximum(inflation @ scores**2, [0, slope.noise / slope.spread])


def _persistence(residuals: np.ndarray, time: np.ndarray) -> float | None:
    """The correlation of one date's errors with the next's, if it is more than chance."""
    totals = np.bincount(time, residuals)
    if len(totals) < 2 * _FEWEST_BLOCKS or totals @ totals < 1e-20 * len(time):
        return None
    correlation = float(totals[1:] @ totals[:-1] / (totals @ totals))
    return correlation if correlation > max(2 / len(totals) ** 0.5, 0.05) else None


def _kept_by_blocks(
    weights: np.ndarray, blocks: np.ndarray, controls: Controls, slope: Slope
) -> tuple[float, float]:
    """The share of an estimate's variance that blocks of residuals still show after the fit, and
    Satterthwaite's degrees of freedom for it. Both are exact for independent, equal errors."""
    rows = []
    for block in range(blocks.max() + 1):
        left = controls.remove(weights * (blocks == block))
        left -= slope.price_left * (slope.price_left @ left) / slope.spread
        rows.append(np.bincount(blocks, weights * left))
    shown = np.array(rows) / (weights @ weights)
    return float(shown.trace()), float(shown.trace() ** 2 / max((shown**2).sum(), 1e-300))
