"""What a fit of demand returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import DEFAULTS, INPUTS, Scenario
from ..output.prose import number
from ..result import Result
from .level import Reconciliation
from .period import names_of
from .regression import Curve
from .sample import Sample

FITTED = ("market_size", "price_sensitivity", "min_price", "max_price")
"""The inputs of a scenario that a fit gives."""
MOST_DRAWS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class DemandFit(Result):
    """Demand a year, as market_size · e^(−price_sensitivity · price).

    The status is `fitted`; or `refused`, if the sales or any group of them support no scenario.
    The estimates are None where the fit is refused. With `by` they are in `groups`.
    """

    name: str
    market_size: float | None = None
    market_size_se: float | None = None
    market_size_interval: tuple[float, float | None] | None = None
    """95%, as for the sensitivity. The upper end is None if it is too large for a number."""
    price_sensitivity: float | None = None
    price_sensitivity_se: float | None = None
    price_sensitivity_interval: tuple[float, float] | None = None
    min_price: float | None = None
    max_price: float | None = None
    """The range of the prices seen."""
    last_price: float | None = None
    units_sold_a_year: float | None = None
    units_fitted_a_year: float | None = None
    """What the file sold, and what the curve gives at the prices charged."""
    method: str | None = None
    """`least squares`, or `poisson` where some periods sold nothing."""
    period: float | None = None
    """The years that one row covers."""
    rows_used: int
    rows_dropped: dict[str, int]
    """By cause: `blank`, `returns`, `zero_sales` or `no_price`."""
    controls: dict[str, str] = field(default_factory=dict)
    """How each entered: as `levels`, as a `line`, or as levels that `sum`."""
    warnings: list[str] = field(default_factory=list)
    scenario: Scenario | None = None
    """The base with this demand, and its price held to the prices seen."""
    groups: dict[str, "DemandFit"] = field(default_factory=dict)
    _sample: Sample | None = field(default=None, repr=False, compare=False)
    _tally: Reconciliation | None = field(default=None, repr=False, compare=False)
    _counts: np.ndarray | None = field(default=None, repr=False, compare=False)
    _curve: Curve | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data under the field names, ready for strict JSON."""
        return super().to_dict() | {
            "scenario": self.scenario and self.scenario.model_dump(),
            "groups": {name: group.to_dict() for name, group in self.groups.items()},
        }

    def _reconciled(self) -> str:
        """The units a year that were sold and that the curve gives, as a sentence."""
        assert self._tally
        sold, fitted = (number(units, 0, 3) for units in self._tally[:2])
        whose = f" for an average {names_of(self._tally.averaged)}" * bool(self._tally.averaged)
        curve = f"at the prices charged the curve gives {fitted}"
        return f"The file sold {sold} units a year{whose}; {curve}."

    def to_frame(self) -> pd.DataFrame:
        """A table of scenarios: one row, or one for each group that was fitted."""
        return pd.DataFrame(
            inputs_of(fit)
            | {
                "market_size_se": fit.market_size_se,
                "price_sensitivity_se": fit.price_sensitivity_se,
                "rows_used": fit.rows_used,
                "fit_warnings": " | ".join(fit.warnings),
                "units_sold_a_year": fit.units_sold_a_year,
                "units_fitted_a_year": fit.units_fitted_a_year,
                "highest_seen": fit.max_price,
            }
            for fit in self.groups.values() or [self]
            if fit.status == "fitted"
        )

    def draws(self, count: int, seed: int = 0) -> pd.DataFrame:
        """A table of equally likely scenarios from the fit's uncertainty.

        The two estimates are drawn together from Student's t, as their intervals are made. A draw
        in which demand rises with price is no scenario, and is drawn again.
        """
        check_draws(count, seed, bool(self.groups))
        if not self._curve or not self.period:
            raise InputError(f"no draws from a fit that was refused: {self.message}")
        curve, random = self._curve, np.random.default_rng(seed)
        kept = np.empty((0, 2))
        for _ in range(100):
            noise = random.multivariate_normal([0, 0], curve.covariance, count, method="eigh")
            noise /= np.sqrt(random.chisquare(curve.degrees, (count, 1)) / curve.degrees)
            level, sensitivity = noise[:, 0] + curve.level, noise[:, 1] + curve.sensitivity
            with np.errstate(over="ignore"):
                size = np.exp(level + sensitivity * curve.pivot) / self.period
            drawn = np.column_stack([size, sensitivity])
            kept = np.vstack([kept, drawn[is_scenario(size, sensitivity)]])[:count]
            if len(kept) == count:
                names = {"name": [f"draw {i + 1}" for i in range(count)]}
                estimates = dict(zip(FITTED, kept.T, strict=False))
                seen = {"highest_seen": self.max_price}
                return pd.DataFrame(inputs_of(self) | names | estimates | seen)
        raise InputError("the fit is too uncertain to draw from")


def check_draws(count: int, seed: int, has_groups: bool) -> None:
    """Refuse draws that no fit could give."""
    if has_groups:
        raise InputError("draws are of one product's demand; pick it with --where, not --by")
    if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_DRAWS:
        raise InputError(f"draws = {shown(count)}: must be a whole number from 1 to {MOST_DRAWS:,}")
    if seed < 0:
        raise InputError(f"seed = {seed}: must be at least 0")


def is_scenario(size: Any, sensitivity: Any) -> Any:
    """Whether the estimates lie in the ranges that a scenario allows."""
    a, b = INPUTS["market_size"], INPUTS["price_sensitivity"]
    return (a.low <= size) & (size <= a.high) & (b.low <= sensitivity) & (sensitivity <= b.high)


def inputs_of(fit: DemandFit) -> dict[str, Any]:
    """The name and the fitted inputs, then those of the base that are not at their defaults."""
    inputs = {name: getattr(fit, name) for name in ("name", *FITTED)}
    given = fit.scenario.model_dump() if fit.scenario else {}
    return inputs | {name: value for name, value in given.items() if value != DEFAULTS.get(name)}
