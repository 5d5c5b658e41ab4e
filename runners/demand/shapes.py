"""Three shapes of demand, fitted alike so that their errors can be compared.

In each, log demand falls in a straight line with some transform of the price: the price itself
(exponential), its logarithm (constant elasticity), or minus the log of a falling line (linear).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .regression import control_effects, fit_slope
from .sample import Sample

Transform = Callable[[np.ndarray], np.ndarray]
"""From prices to the regressor that stands for them."""

_LOG_FALLS = (-5, 20)
"""The range searched for the fall in the log of linear demand, over the prices seen."""
_SWEEPS = 10
"""Of iterative proportional fitting, over several factors. One factor needs a single sweep."""


class Shape(NamedTuple):
    """A fitted shape of demand."""

    units: np.ndarray
    """The mean of a period, at each price asked for."""
    relative_error: float
    """The root mean square of its errors, relative to the mean."""


def fit_shapes(sample: Sample, level_weights: np.ndarray, prices: np.ndarray) -> dict[str, Shape]:
    """Each shape by name, at these prices.

    Each has one coefficient for price, the same controls, and the fit's own method.
    """
    fitter = _ShapeFitter(sample, level_weights, prices)
    return {
        "Exponential": fitter.regressed_on(np.asarray),
        "Linear": fitter.best_linear(),
        "Constant elasticity": fitter.regressed_on(np.log),
    }


class _ShapeFitter:
    """Fits shapes to one sample, and gives each at the same prices."""

    def __init__(self, sample: Sample, level_weights: np.ndarray, prices: np.ndarray) -> None:
        self.sample = sample
        self.controls = sample.controls()
        self.level_weights = level_weights
        self.prices = prices
        self.lowest_price = sample.price.min()
        self.price_range = np.ptp(sample.price)

    def regressed_on(self, transform: Transform) -> Shape:
        """The shape with the slope that a regression gives, or else with a slope of 1."""
        x = transform(self.sample.price)
        # `fit_slope` judges the variation of a price against its mean, so x is made positive.
        slope = fit_slope(x - x.min() + np.ptp(x), self.sample.units, self.controls)
        return self._with_slope(transform, slope.sensitivity if slope else 1.0)

    def best_linear(self) -> Shape:
        """The straight line with the least error."""
        best = minimize_scalar(
            lambda log_fall: self._linear(log_fall).relative_error,
            bounds=_LOG_FALLS,
            method="bounded",
        )
        return self._linear(best.x)

    def _linear(self, log_fall: float) -> Shape:
        """The straight line on which log demand falls by so much over the prices seen."""

        def minus_log_of_line(price: np.ndarray) -> np.ndarray:
            return -np.log1p(np.expm1(-log_fall) * (price - self.lowest_price) / self.price_range)

        return self._with_slope(minus_log_of_line, 1.0)

    def _with_slope(self, transform: Transform, sensitivity: float) -> Shape:
        """The shape whose log falls by `sensitivity` per unit of the transform, at its level."""
        units = self.sample.units
        weights = self.level_weights
        x = transform(self.sample.price)
        price_effects = np.exp(-sensitivity * (x - x.mean()))
        if self.sample.has_zeros:
            means = _scaled_to_labels(self.sample, price_effects)
            level = (weights @ units) * (weights @ (means / price_effects)) / (weights @ means)
            error = np.sqrt(np.sum((units - means) ** 2 / means) / units.sum())
        else:
            residuals = self.controls.partial_out(np.log(units / price_effects))
            degrees_of_freedom = len(x) - self.controls.parameter_count - 1
            level = weights @ (units / price_effects)
            error = np.sqrt(residuals @ residuals / degrees_of_freedom)
        curve = level * np.exp(-sensitivity * (transform(self.prices) - x.mean()))
        return Shape(curve, float(error))


def _scaled_to_labels(sample: Sample, means: np.ndarray) -> np.ndarray:
    """Iterative proportional fitting: each label's means come to add up to its sales."""
    factors = [sample.levels(column) for column in sample.factors]
    if not factors:
        factors = [np.zeros(len(means), int)]
    sweeps = 1 if len(factors) == 1 else _SWEEPS
    for _ in range(sweeps):
        for levels in factors:
            means = means * (np.bincount(levels, sample.units) / np.bincount(levels, means))[levels]
    return means


def units_net_of_controls(sample: Sample, level_weights: np.ndarray) -> np.ndarray:
    """Each row's units, with what the controls explain taken out, on the scale of the curve."""
    slope = fit_slope(sample.price, sample.units, sample.controls())
    assert slope
    effects = control_effects(sample.price, sample.units, slope)
    return sample.units * (level_weights @ effects) / effects
