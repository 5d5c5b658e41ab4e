"""From a sales history to demand, or to the reason why there is none."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...formulation.errors import InputError, shown
from ...formulation.scenario import Scenario
from ..files.scenarios import load_scenario
from ..files.tables import Reading, table_of
from ..result import finite
from . import doubts
from .best_price import of_the_best_price, scenario_of
from .dates import read_period
from .history import History, Roles, Row
from .period import settle_period
from .regression import Curve, fit_curve, fit_slope
from .result import DemandFit, is_scenario
from .sample import Sample

_GROUPS_NAMED = 3


def fit_demand(
    sales: Any,
    *,
    price: str,
    units: str,
    period: str | float | None = None,
    date: str | None = None,
    by: str | Sequence[str] | None = None,
    controls: str | Sequence[str] | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    base: Scenario | str | os.PathLike[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> DemandFit:
    """Fit `market_size` and `price_sensitivity` to a DataFrame or file of sales.

    `price`, `units`, `date`, `by` and `controls` name columns. Each row holds the sales of one
    `period`, given as text such as "1 week", in years, or by the dates. Each group under `by` gets
    its own curve; `controls` shift one curve up and down. `where` picks rows, as "store=north",
    "store!=Total" or {"store": "north"}. With a `base` for the other inputs, the result has a
    `scenario`. Sales that support no scenario give the status `refused`, not an error.
    """
    if period is None and not date:
        raise InputError(
            'say what time one row covers, with --period "1 week" or a --date column; it scales '
            "demand, so it is never guessed"
        )
    years = None if period is None else read_period(period)
    if base is not None and not isinstance(base, Scenario):
        base = load_scenario(base)
    conditions = (
        [Row(str(column), str(value), True) for column, value in where.items()]
        if isinstance(where, Mapping)
        else list(map(Row.of, _names(where)))
    )
    roles = Roles(str(price), str(units), date, _names(by), _names(controls), conditions)
    notes: list[str] = []
    reading = Reading(decimal, encoding, sheet)
    with table_of(sales, reading, notes.append, (roles.price, roles.units)) as table:
        history = History(table, roles, years, notes.append)
    title = Path(sales).stem if isinstance(sales, str | os.PathLike) else "sales"
    fits = [
        _fit_group(name or title, Sample(history, rows), years, base)
        for name, rows in history.groups()
    ]
    whole = _gather(title, history, fits) if roles.by else fits[0][0]
    caveat = [doubts.ENDOGENEITY] * any(fit.status == "fitted" for fit, _ in fits)
    return replace(whole, warnings=[*notes, *whole.warnings, *caveat])


def _names(given: str | Iterable[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(map(str, given))


def _fit_group(
    name: str, sample: Sample, period: float | None, base: Scenario | None
) -> tuple[DemandFit, dict[str, str]]:
    """One curve, and its warnings by kind."""
    found = dict(doubts.of_dropped_rows(sample))
    fit = DemandFit(
        status="refused",
        name=name,
        rows_used=len(sample.rows),
        rows_dropped={cause: len(rows) for cause, rows in sample.dropped.items()},
        controls={
            c.name: "line" if c in sample.lines else "levels" for c in sample.history.controls
        },
        _sample=sample,
    )

    def refused(message: str) -> tuple[DemandFit, dict[str, str]]:
        return replace(fit, message=message, warnings=list(found.values())), found

    if len(sample.rows) < 3:
        return refused(f"a slope needs 3 rows with a price and sales; there are {len(sample.rows)}")
    low, high = float(sample.price.min()), float(sample.price.max())
    if low == high:
        return refused(f"every sale was at one price, {low:g}, so no response to price can be seen")
    controls = sample.controls()
    if not (slope := fit_slope(sample.price, sample.units, controls)):
        cause = "the controls leave no change of price, or too few rows,"
        return refused(f"{cause if fit.controls else 'the price changes too little'} for a slope")
    pooled = dict(doubts.of_pooling(sample, controls, slope))
    found |= pooled | dict(doubts.of_single_rows(sample, slope)) | dict(doubts.of_totals(sample))
    if slope.sensitivity * (high - low) < 1e-9:
        cause = (
            "" if pooled else "; pooled groups or seasons, or prices that follow demand, do this"
        )
        slant = f"price_sensitivity would be {round(slope.sensitivity, 12) + 0.0:.3g}"
        return refused(f"sales do not fall as the price rises ({slant}){cause}")
    period, of_dates = settle_period(sample, period)
    if period is None:
        return refused("; ".join(of_dates.values()))
    curve = fit_curve(sample.price, sample.units, sample.time, controls, slope)
    if not (estimates := _estimates(curve, period)):
        return refused("the curve is too steep or too flat for the ranges that a scenario allows")
    fitted = replace(fit, status="fitted", min_price=low, max_price=high, **estimates)
    scenario = base and scenario_of(fitted, base, low, high)
    if base and not scenario:
        return refused(f"the base's price limits allow none of those seen, {low:g} to {high:g}")
    if sample.factors and sample.history.days is None:
        names = " and ".join(shown(column.name) for column in sample.factors)
        found["average"] = f"market_size is for an average {names}, not for all together"
    found |= of_dates
    found.update(doubts.of_the_slope(sample, curve))
    found.update(doubts.of_uneven_seasons(sample, curve))
    found.update(doubts.of_shared_slope(sample, slope))
    found.update(of_the_best_price(scenario, curve.sensitivity, low, high))
    return replace(fitted, scenario=scenario, warnings=list(found.values())), found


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


def _gather(
    title: str, history: History, fits: list[tuple[DemandFit, dict[str, str]]]
) -> DemandFit:
    """The groups as one result, which names only the first few with each kind of warning."""
    groups = {fit.name: fit for fit, _ in fits}
    if len(groups) < len(fits):
        raise InputError(
            f"{history.source}: two groups would have one name; remove ' / ' from them"
        )
    rows = np.flatnonzero(history.chosen)
    warnings = [text for c in history.by for _, text in doubts.of_total_label(history, c, rows)]
    by_kind: dict[str, list[str]] = {}
    dropped: Counter[str] = Counter()
    for fit, found in fits:
        dropped.update(fit.rows_dropped)
        for kind, text in found.items():
            by_kind.setdefault(kind, []).append(f"{shown(fit.name)}: {text}")
    for texts in by_kind.values():
        warnings += texts[:_GROUPS_NAMED]
        if len(texts) > _GROUPS_NAMED:
            warnings[-1] += f" (and likewise {len(texts) - _GROUPS_NAMED:,} more)"
    refused = [fit for fit in groups.values() if fit.status == "refused"]
    causes = "; ".join(f"{shown(fit.name)}: {fit.message}" for fit in refused[:_GROUPS_NAMED])
    return DemandFit(
        status="refused" if refused else "fitted",
        message=f"{len(refused):,} of {len(groups):,} groups refused. {causes}" if refused else "",
        name=title,
        rows_used=sum(fit.rows_used for fit in groups.values()),
        rows_dropped=dict(dropped),
        warnings=warnings,
        groups=groups,
    )
