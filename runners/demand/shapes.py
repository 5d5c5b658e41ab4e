"""Three shapes of demand, fitted alike so that their misses can be compared."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .regression import fit_slope, shifts
from .sample import Sample


class Shape(NamedTuple):
    """Mean units a period at some prices, and the size of its errors relative to the mean."""

    units: np.ndarray
    miss: float


def fit_shapes(sample: Sample, counts: np.ndarray, prices: np.ndarray) -> dict[str, Shape]:
    """Each has one coefficient for price, the same controls, and the fit's own method."""
    controls, units = sample.controls(), sample.units
    low, width = sample.price.min(), np.ptp(sample.price)

    def in_scale(scale: Callable[[np.ndarray], np.ndarray], is_free: bool = True) -> Shape:
        """Log demand falls in a straight line on this scale; by its own slope, or else by 1."""
        x = scale(sample.price)
        slope = fit_slope(x - x.min() + np.ptp(x), units, controls) if is_free else None
        fall = slope.sensitivity if slope else 1.0
        curve = np.exp(-fall * (x - x.mean()))
        if sample.has_zeros:
            means = _scaled_to_labels(sample, curve)
            level = (counts @ units) * (counts @ (means / curve)) / (counts @ means)
            miss = np.sqrt(np.sum((units - means) ** 2 / means) / units.sum())
        else:
            errors = controls.remove(np.log(units / curve))
            level = counts @ (units / curve)
            miss = np.sqrt(errors @ errors / (len(x) - controls.count - 1))
        return Shape(level * np.exp(-fall * (scale(prices) - x.mean())), float(miss))

    def linear(fall: float) -> Shape:
        """Demand falls by a factor e^fall over the prices seen."""
        return in_scale(lambda price: -np.log1p(np.expm1(-fall) * (price - low) / width), False)

    best = minimize_scalar(lambda fall: linear(fall).miss, bounds=(-5, 20), method="bounded")
    return {
        "Exponential": in_scale(np.asarray),
        "Linear": linear(best.x),
        "Constant elasticity": in_scale(np.log),
    }


def _scaled_to_labels(sample: Sample, means: np.ndarray) -> np.ndarray:
    """Iterative proportional fitting: each label's means come to add up to its sales."""
    factors = [sample.levels(column) for column in sample.factors] or [np.zeros(len(means), int)]
    for levels in factors * (1 if len(factors) == 1 else 10):
        means = means * (np.bincount(levels, sample.units) / np.bincount(levels, means))[levels]
    return means


def at_planned_level(sample: Sample, counts: np.ndarray) -> np.ndarray:
    """Each row's units, with what the controls explain taken out, on the scale of the curve."""
    slope = fit_slope(sample.price, sample.units, sample.controls())
    assert slope
    explained = shifts(sample.price, sample.units, slope)
    return sample.units * (counts @ explained) / explained
