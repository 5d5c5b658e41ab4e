"""What a fit of demand returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import DEFAULTS, INPUTS, Scenario
from ..files.fitted import TAX_COLUMN, FitNote, FittedScenario
from ..result import Fields, Json, Result
from .level import Reconciliation, units_in_words
from .regression import Curve
from .sales.columns import names_of
from .sample import Sample

MOST_DRAWS = 1_000_000
_MOST_ROUNDS_OF_DRAWS = 100
"""A round draws the whole number asked for, and keeps those that make a scenario."""


@dataclass(frozen=True, kw_only=True)
class DemandFit(Result):
    """Demand a year, as market_size · e^(−price_sensitivity · price).

    Attributes:
        status: `fitted`; or `refused`, if the sales or any group of them support no scenario. Then
            `message` says why, and the estimates are None.
        name, warnings: The name of the file or group, and what to know before relying on the fit.
        market_size, price_sensitivity: The estimates. With `by` they are in `groups`.
        market_size_se, price_sensitivity_se: Their standard errors.
        market_size_interval, price_sensitivity_interval: Their 95% intervals. An upper end that is
            too large for a number is None.
        min_price, max_price, last_price: The range of the prices seen, and the last one.
        units_sold_a_year, units_fitted_a_year: What the file sold, and what the curve gives at the
            prices charged; with `recent`, in that stretch.
        tax: The rate of the sales tax that was taken out of every price.
        method: `least squares`, or `poisson` where some periods sold nothing.
        period: The years that one row covers.
        rows_used, rows_dropped: The latter by cause: `blank`, `returns`, `no_price`, or
            `zero_sales` with no price to go by.
        controls: How each entered: as `levels`, as a `line`, or as levels that `sum`.
        scenario: The base with this demand, and its price held to the prices seen.
        groups: With `by`, a result for each group, by its name.
    """

    name: str
    market_size: float | None = None
    market_size_se: float | None = None
    market_size_interval: tuple[float, float | None] | None = None
    price_sensitivity: float | None = None
    price_sensitivity_se: float | None = None
    price_sensitivity_interval: tuple[float, float] | None = None
    min_price: float | None = None
    max_price: float | None = None
    last_price: float | None = None
    units_sold_a_year: float | None = None
    units_fitted_a_year: float | None = None
    tax: float | None = None
    method: str | None = None
    period: float | None = None
    rows_used: int
    rows_dropped: dict[str, int]
    controls: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    scenario: Scenario | None = None
    groups: dict[str, "DemandFit"] = field(default_factory=dict)
    _sample: Sample | None = field(default=None, repr=False, compare=False)
    _tally: Reconciliation | None = field(default=None, repr=False, compare=False)
    _counts: np.ndarray | None = field(default=None, repr=False, compare=False)
    """The `level_weights` of the sample's rows."""
    _curve: Curve | None = field(default=None, repr=False, compare=False)
    _base: Scenario | None = field(default=None, repr=False, compare=False)
    """That of a group whose demand is given, which has no `scenario`."""
    _doubts: Sequence[str] = field(default=(), repr=False, compare=False)
    """Of a group's warnings, those about the whole file. They bear on a given demand too."""
    _carried: Mapping[str, object] | None = field(default=None, repr=False, compare=False)
    """The cells that are no inputs, of a group's row in a table of costs."""

    def to_dict(self) -> dict[str, Json]:
        """Plain data under the field names, ready for strict JSON."""
        return super().to_dict() | {
            "scenario": self.scenario.model_dump() if self.scenario else None,
            "groups": {name: group.to_dict() for name, group in self.groups.items()},
        }

    def _in_brief(self) -> Fields:
        groups = [_table_row(group) | {"status": group.status} for group in self.groups.values()]
        return super()._in_brief() | {"groups": pd.DataFrame(groups) if groups else None}

    def to_frame(self) -> pd.DataFrame:
        """A table of scenarios: one row, or one for each group.

        A group that could not be fitted has a given demand: what it sold, at its last price. Its
        `fit_status` is `given`.
        """
        return pd.DataFrame([_table_row(fit) for fit in written_parts(self)])

    def draws(self, count: int, seed: int = 0) -> pd.DataFrame:
        """A table of equally likely scenarios from the fit's uncertainty.

        The two estimates are drawn together from Student's t, as their intervals are made. A draw
        in which demand rises with price is no scenario, and is drawn again.
        """
        check_draws(count, seed, has_groups=bool(self.groups))
        if not self._curve or not self.period:
            raise InputError(f"no draws from a fit that was refused: {self.message}")
        sizes, sensitivities = _draw_estimates(self._curve, self.period, count, seed).T
        drawn = {
            "name": [f"draw {i + 1}" for i in range(count)],
            "market_size": sizes,
            "price_sensitivity": sensitivities,
            "highest_seen": self.max_price,
        }
        return pd.DataFrame(inputs_of(self) | drawn | _tax_of(self))


def fitted_parts(fit: DemandFit) -> list[DemandFit]:
    """The groups that were fitted or, without groups, the fit itself unless it was refused."""
    return [part for part in written_parts(fit) if part.status == "fitted"]


def is_given(fit: DemandFit) -> bool:
    """Whether a group was refused, and has a given demand in place of a curve."""
    return fit.status == "refused" and fit.units_sold_a_year is not None


def written_parts(fit: DemandFit) -> list[DemandFit]:
    """Those that get a row in a table."""
    parts = fit.groups.values() if fit.groups else [fit]
    return [part for part in parts if part.status == "fitted" or is_given(part)]


def inputs_of(fit: DemandFit) -> dict[str, object]:
    """The name and the fitted inputs, then those of the base that are not at their defaults."""
    inputs: dict[str, object] = {
        "name": fit.name,
        "market_size": fit.market_size,
        "price_sensitivity": fit.price_sensitivity,
        "min_price": fit.min_price,
        "max_price": fit.max_price,
    }
    scenario = fit.scenario or fit._base
    stated = scenario.model_dump() if scenario else {}
    inputs |= {name: value for name, value in stated.items() if value != DEFAULTS.get(name)}
    if is_given(fit):
        inputs |= {"name": fit.name, "market_size": fit.units_sold_a_year, "price_sensitivity": 0.0}
        inputs |= dict.fromkeys(["min_price", "max_price"], fit.last_price)
    return inputs


def _table_row(fit: DemandFit) -> dict[str, object]:
    warnings = fit.warnings
    if is_given(fit):
        warnings = [f"demand is given, as sold and at the last price, since {fit.message}"]
        warnings += [warning for warning in fit.warnings if warning in fit._doubts]
    row = inputs_of(fit) | {
        "market_size_se": fit.market_size_se,
        "price_sensitivity_se": fit.price_sensitivity_se,
        "rows_used": fit.rows_used,
        "fit_warnings": " | ".join(warnings),
        "units_sold_a_year": fit.units_sold_a_year,
        "units_fitted_a_year": fit.units_fitted_a_year,
        "highest_seen": fit.max_price,
        "fit_status": "given" if is_given(fit) else fit.status,
    }
    carried = {name: cell for name, cell in (fit._carried or {}).items() if name not in row}
    return row | _tax_of(fit) | carried


def _tax_of(fit: DemandFit) -> dict[str, object]:
    return {TAX_COLUMN: fit.tax} if fit.tax else {}


def reconciliation_in_words(fit: DemandFit) -> str:
    """The units a year that were sold and that the curve gives, as a sentence."""
    reconciliation = fit._tally
    assert reconciliation
    sold = f"The file sold {units_in_words(reconciliation.sold)} units a year"
    if reconciliation.averaged:
        sold += f" for an average {names_of(reconciliation.averaged)}"
    return f"{sold}; at the prices charged the curve gives {units_in_words(reconciliation.fitted)}."


def reading_in_words(fit: DemandFit) -> list[str]:
    """What was taken for a unit and for its price, as sentences, where that is not plain."""
    sample = next(iter(fit.groups.values()), fit)._sample
    assert sample
    records = sample.history.records
    sentences = []
    if not records.roles.units:
        sentences.append("Each row of the file was counted as one unit.")
    elif records.measure not in ("", "unit"):
        sentences.append(f"A unit is one {records.measure}, for prices and costs too.")
    if fit.tax:
        sentences.append(f"Prices and profit are without the sales tax of {100 * fit.tax:g}%.")
    return sentences


def with_warnings(fit: DemandFit, warnings: list[str]) -> DemandFit:
    """The fit with these warnings, which its scenario carries too."""
    fit = replace(fit, warnings=warnings)
    if not fit.scenario:
        return fit
    return replace(fit, scenario=FittedScenario.of(fit.scenario, note_for(fit)))


def note_for(fit: DemandFit) -> FitNote:
    """What a scenario keeps of its fit."""
    assert fit._curve and fit.market_size
    return FitNote(
        fit.warnings,
        highest_price=fit.max_price,
        last_price=fit.last_price,
        estimates=[fit.market_size, fit._curve.sensitivity],
        errors=_principal_errors(fit._curve).tolist(),
        tax=fit.tax,
    )


def _principal_errors(curve: Curve) -> np.ndarray:
    """The principal axes of the estimates' covariance, each at its 95% size.

    Each is a row: a change in ln(market_size), and one in the sensitivity.
    """
    scale = np.array([1, curve.sensitivity])  # so that the axes do not depend on the unit of money
    variances, axes = np.linalg.eigh(curve.covariance / np.outer(scale, scale))
    standard_errors = np.maximum(variances, 0) ** 0.5
    errors = curve.critical_value * (axes * standard_errors).T * scale
    errors[:, 0] += curve.pivot * errors[:, 1]  # from the level at the pivot to that at no price
    return errors


def check_draws(count: int, seed: int, has_groups: bool) -> None:
    """Refuse draws that no fit could give."""
    if has_groups:
        raise InputError("draws are of one product's demand; pick it with --where, not --by")
    if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_DRAWS:
        raise InputError(f"draws = {shown(count)}: must be a whole number from 1 to {MOST_DRAWS:,}")
    if seed < 0:
        raise InputError(f"seed = {seed}: must be at least 0")


def _draw_estimates(curve: Curve, period: float, count: int, seed: int) -> np.ndarray:
    """Rows of a market size and a sensitivity, by rejection sampling from a bivariate t."""
    random = np.random.default_rng(seed)
    accepted = np.empty((0, 2))
    for _ in range(_MOST_ROUNDS_OF_DRAWS):
        errors = random.multivariate_normal([0, 0], curve.covariance, count, method="eigh")
        errors /= np.sqrt(random.chisquare(curve.degrees, (count, 1)) / curve.degrees)
        level = errors[:, 0] + curve.level
        sensitivity = errors[:, 1] + curve.sensitivity
        with np.errstate(over="ignore"):
            size = np.exp(level + sensitivity * curve.pivot) / period
        drawn = np.column_stack([size, sensitivity])
        accepted = np.vstack([accepted, drawn[is_in_range(size, sensitivity)]])[:count]
        if len(accepted) == count:
            return accepted
    raise InputError("the fit is too uncertain to draw from")


def is_in_range(size: np.ndarray | float, sensitivity: np.ndarray | float) -> np.ndarray | bool:
    """Whether a market size and a sensitivity lie in the ranges that a scenario allows."""
    return _is_allowed("market_size", size) & _is_allowed("price_sensitivity", sensitivity)


def _is_allowed(name: str, value: np.ndarray | float) -> np.ndarray | bool:
    return (INPUTS[name].low <= value) & (value <= INPUTS[name].high)
