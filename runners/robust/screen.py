"""Where to start: a grid of policies, refined around its best points without derivatives."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from ..nlp.numeric import Array
from ..pieces.grid import policy_grid
from .ensemble import Ensemble

_PEAKS, _HALVINGS = 6, 9
_WIDE, _NARROW = 40, 5  # points kept at each halving: of the whole grid, and around one peak


def screen(ensemble: Ensemble) -> Iterator[Array]:
    """Sets of policies, each best first: one for the whole grid, then one for each other peak."""
    axes = _axes(ensemble)
    shape = [len(axis) for axis in axes]
    places = np.indices(shape).reshape(len(shape), -1).T
    goal, violation = ensemble.merit(_policies(axes, places))
    order = np.lexsort((-goal, violation))
    yield _refined(ensemble, axes, places[order[:_WIDE]], _WIDE)

    rank = order.argsort().reshape(shape)
    is_maximum = (rank == minimum_filter(rank, 3, mode="nearest")).ravel() & np.isfinite(goal)
    known = np.where(np.isfinite(goal), goal, 0)
    top, bottom = (f(known.reshape(shape), 3).ravel() for f in (maximum_filter, minimum_filter))
    has_hope = (known + top - bottom >= goal[order[0]]) | (violation > 0)
    for peak in order[1:][(is_maximum & has_hope)[order[1:]]][:_PEAKS]:
        yield _refined(ensemble, axes, places[[peak]], _NARROW)


def _refined(ensemble: Ensemble, axes: list[Array], places: Array, width: int) -> Array:
    """Halve the grid again and again around the best few points. Returns all that were kept."""
    around = np.array(list(product((-1, 0, 1), repeat=len(axes))))
    last, kept = [len(axis) - 1 for axis in axes], []
    for level in range(1, _HALVINGS + 1):
        places = (places[:, None] + around / 2**level).reshape(-1, len(axes))
        places = np.unique(places.clip(0, last), axis=0)
        goal, violation = ensemble.merit(_policies(axes, places))
        best = np.lexsort((-goal, violation))[:width]
        places = places[best]
        kept.append(np.column_stack([violation[best], -goal[best], places]))
    return _policies(axes, np.unique(np.vstack(kept), axis=0)[:, 2:])


def _policies(axes: list[Array], places: Array) -> Array:
    """Places count grid lines, and may lie between them."""
    pairs = zip(places.T, axes, strict=True)
    return np.column_stack([np.interp(at, np.arange(len(axis)), axis) for at, axis in pairs])


def _axes(ensemble: Ensemble) -> list[Array]:
    """Prices are finest just above the lowest at which every draw's demand can be made."""
    lower, upper = ensemble.lower, ensemble.upper
    floor, finest, brief = lower[0], upper[0], upper[1]
    for first, *_ in ensemble.pieces:
        grid = policy_grid(first.as_written())
        prices, cycles = np.unique(grid["price"][:, 0, 0]), grid["cycle_time"].ravel()
        floor = max(floor, prices[0])
        finest = np.diff(prices[:2]).min(initial=finest)
        brief = min(brief, cycles[:4].max())
    floor, brief = min(floor, upper[0]), max(brief, lower[1])
    above = floor + _spaced(finest, max(upper[0] - floor, finest), 1.15)
    axes = [
        np.concatenate([np.linspace(lower[0], floor, 4), above, upper[:1]]),
        np.concatenate([np.geomspace(lower[1], brief, 4), _spaced(brief, upper[1], 1.4)]),
        *(np.linspace(low, high, 4) for low, high in zip(lower[2:], upper[2:], strict=True)),
    ]
    return [np.unique(a.clip(low, high)) for a, low, high in zip(axes, lower, upper, strict=True)]


def _spaced(low: float, high: float, ratio: float) -> Array:
    return np.geomspace(low, high, max(int(np.log(high / low) / np.log(ratio)), 16))
