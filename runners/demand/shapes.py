"""Three shapes of demand, fitted alike so that their misses can be compared."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .sample import Sample


class Shape(NamedTuple):
    """Mean units a period at some prices, and the standard deviation of its errors in logs."""

    units: np.ndarray
    miss: float


def fit_shapes(sample: Sample, prices: np.ndarray) -> dict[str, Shape]:
    """Each has one coefficient for price, the same controls, and least squares on log units."""
    controls, logs = sample.controls(), np.log(sample.units)
    low, width = sample.price.min(), np.ptp(sample.price)

    def fitted(form: Callable[[np.ndarray], np.ndarray]) -> Shape:
        moved = logs - form(sample.price)
        errors = controls.remove(moved)
        miss = float(errors @ errors / (len(logs) - controls.count - 1)) ** 0.5
        return Shape(np.exp(form(prices)) * np.exp(moved).mean(), miss)

    def straight_in(scale: Callable[[np.ndarray], np.ndarray]) -> Shape:
        left, middle = controls.remove(scale(sample.price)), scale(sample.price).mean()
        return fitted(lambda price: (left @ logs) / (left @ left) * (scale(price) - middle))

    def linear(fall: float) -> Shape:
        """Demand falls by a factor e^fall over the prices seen."""
        return fitted(lambda price: np.log1p(np.expm1(-fall) * (price - low) / width))

    best = minimize_scalar(lambda fall: linear(fall).miss, bounds=(-5, 20), method="bounded")
    return {
        "Exponential": straight_in(np.asarray),
        "Linear": linear(best.x),
        "Constant elasticity": straight_in(np.log),
    }


def at_average_controls(sample: Sample, sensitivity: float) -> np.ndarray:
    """Each row's units, with what the controls explain taken out."""
    moved = np.log(sample.units) + sensitivity * (sample.price - sample.price.mean())
    explained = np.exp(moved - sample.controls().remove(moved))
    return sample.units * explained.mean() / explained
