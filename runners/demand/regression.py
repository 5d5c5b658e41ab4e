"""The regression of sales on price, and the uncertainty of the curve that it gives.

It is least squares on log units. Where some sales are zero it is Poisson pseudo-maximum likelihood
(Santos Silva and Tenreyro, 2006), found by reweighted least squares, whose last step then takes the
place of the other in every formula.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .controls import Controls

_FEWEST_BLOCKS, _MOST_BLOCKS = 5, 30
_MOST_STEPS = 60


class Slope(NamedTuple):
    """λ, from what the controls leave of price and of log units."""

    sensitivity: float
    price_left: np.ndarray
    residuals: np.ndarray
    degrees: int
    controls: Controls
    """Weighted as the fit was."""
    means: np.ndarray | None = None
    """Of a Poisson fit, whose residuals are Pearson's."""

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
    if not units.all():
        return _fit_poisson(price - price.mean(), units, controls, degrees)
    logs = controls.remove(np.log(units))
    sensitivity = -float(left @ logs / (left @ left))
    return Slope(sensitivity, left, logs + sensitivity * left, degrees, controls)


def _fit_poisson(
    price: np.ndarray, units: np.ndarray, controls: Controls, degrees: int
) -> Slope | None:
    """None if the slope runs away, as it does where only the lowest price ever sold."""
    logs, before = np.log((units + units.mean()) / 2), np.inf
    for _ in range(_MOST_STEPS):
        means = np.maximum(np.exp(logs), 1e-12 * units.mean())
        weighted = controls.weighted(means)
        working = logs + units / means - 1
        left, rest = (weighted.remove(weighted.root * column) for column in (price, working))
        sensitivity = -float(left @ rest / (left @ left))
        residuals = rest + sensitivity * left
        step = working - residuals / weighted.root - logs
        logs += np.clip(step, -3, 3)
        if abs(sensitivity - before) * price.std() < 1e-9 and means @ step**2 < 1e-12 * units.sum():
            return Slope(sensitivity, left, residuals, degrees, weighted, means)
        before = sensitivity
    return None


def shifts(price: np.ndarray, units: np.ndarray, slope: Slope) -> np.ndarray:
    """What the controls make of each row's demand at the mean price, up to a common factor."""
    logs = np.log(units) - slope.residuals if slope.means is None else np.log(slope.means)
    logs = logs + slope.sensitivity * (price - price.mean())
    return np.exp(logs - logs.max())


def fit_curve(
    price: np.ndarray, units: np.ndarray, time: np.ndarray, slope: Slope, counts: np.ndarray
) -> Curve:
    """Give the slope its level. `time` numbers the rows' dates in order, from 0.

    `counts` is what each row counts for in the demand of one period: 1/n in a plain history.
    """
    find_level = _smeared_level if slope.means is None else _poisson_level
    pivot, level, *of_level = find_level(price, units, slope, counts)
    # What each row adds to the error of the level and of the sensitivity.
    weights = np.column_stack([of_level[0], -slope.price_left / slope.spread])
    scores = np.column_stack([of_level[1], weights[:, 1] * slope.residuals])
    variances, joint = _by_row(scores, slope), scores.T @ scores
    degrees, dates = float(slope.degrees), int(time.max()) + 1
    persistence = _persistence(slope.residuals, time)
    if slope.noise > 1e-20 and dates >= _FEWEST_BLOCKS and (persistence or dates < len(time)):
        count = 1 + round(0.4 * dates ** (2 / 3)) if persistence else dates
        blocks = time * int(np.clip(count, _FEWEST_BLOCKS, _MOST_BLOCKS)) // dates
        totals = np.array([np.bincount(blocks, column) for column in scores.T])
        joint = totals @ totals.T
        for j in range(2):
            kept, freedom = _kept_by_blocks(weights[:, j], blocks, slope)
            if kept > 0.01:  # or else the controls have taken out whatever a block shares
                variances[j] = max(joint[j, j] / kept, variances[j] if persistence else 0)
                degrees = min(degrees, freedom)
    scale = np.sqrt(variances / np.maximum(np.diag(joint), 1e-300))
    covariance = joint * scale * scale[:, None]
    np.fill_diagonal(covariance, variances)
    return Curve(pivot, level, slope.sensitivity, covariance, degrees, persistence)


def _smeared_level(
    price: np.ndarray, units: np.ndarray, slope: Slope, counts: np.ndarray
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The pivot, the level there, and each row's weight and score in that level.

    The level is the mean of the sales once each is moved along the curve to one price. That is
    Duan's smearing estimate, and it lets the noise differ between the levels of a control.
    """
    moved = np.log(units) + slope.sensitivity * (price - price.mean())
    shares = counts * np.exp(moved - moved.max())
    mean = moved.max() + np.log(shares.sum())
    shares /= shares.sum()
    pivot = float(shares @ price)
    expected = shares * np.exp(-slope.residuals)
    expected /= expected.sum()
    return (
        pivot,
        float(mean - slope.sensitivity * (pivot - price.mean())),
        expected,
        shares - expected,
    )


def _poisson_level(
    price: np.ndarray, units: np.ndarray, slope: Slope, counts: np.ndarray
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The same, with the level at which the curve sells just what the counted rows sold."""
    assert slope.means is not None
    sold = counts @ units
    means = slope.means * sold / (counts @ slope.means)
    pivot = float((counts * means) @ price / sold)
    level = np.log((counts * means) @ np.exp(slope.sensitivity * (price - pivot)))
    return pivot, float(level), counts * means**0.5 / sold, counts * (units - means) / sold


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


def _kept_by_blocks(weights: np.ndarray, blocks: np.ndarray, slope: Slope) -> tuple[float, float]:
    """The share of an estimate's variance that blocks of residuals still show after the fit, and
    Satterthwaite's degrees of freedom for it. Both are exact for independent, equal errors."""
    rows = []
    for block in range(blocks.max() + 1):
        left = slope.controls.remove(weights * (blocks == block))
        left -= slope.price_left * (slope.price_left @ left) / slope.spread
        rows.append(np.bincount(blocks, weights * left))
    shown = np.array(rows) / (weights @ weights)
    return float(shown.trace()), float(shown.trace() ** 2 / max((shown**2).sum(), 1e-300))
