"""From a sales history to demand, or to the reason why there is none."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import Scenario
from ..files.scenarios import load_scenario
from ..tables.table import Reading, table_of
from . import diagnostics
from .group import Plan, fit_group, with_warnings
from .result import DemandFit
from .sales.adding_up import add_up
from .sales.dates import read_period
from .sales.history import History
from .sales.records import Records
from .sales.roles import PERIODS, Condition, Roles

_GROUPS_NAMED = 3


def fit_demand(
    sales: Any,
    *,
    price: str | None = None,
    units: str | None = None,
    revenue: str | None = None,
    period: str | float | None = None,
    date: str | None = None,
    per: str | None = None,
    gaps: str | None = None,
    recent: str | float | None = None,
    by: str | Sequence[str] | None = None,
    controls: str | Sequence[str] | None = None,
    sum_over: str | Sequence[str] | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    base: Scenario | str | os.PathLike[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> DemandFit:
    """Fit `market_size` and `price_sensitivity` to a DataFrame or file of sales.

    Sales that support no scenario give the status `refused`, not an error.

    Args:
        sales: The table. `price` or `revenue`, `units` and `date` name its columns.
        period: The time that one row covers, as "1 week" or in years, unless the dates tell it.
        per: "day", "week" or "month", to add up single sales. Without `units` a row is one unit.
        gaps: What a period with no row is: "missing", the default without `per`, or "zero".
        recent: Take the level of demand from this last stretch of time, and the slope from all.
        by: Columns whose groups each get their own curve.
        controls: Columns that shift one curve up and down.
        sum_over: Controls whose labels add up, as a chain's shops do.
        where: Picks rows, as "store=north", "store!=Total", "week>=5" or {"store": "north"}.
        base: The other inputs. With them the result has a `scenario`.
    """
    conditions = (
        [Condition(str(column), "=", str(value)) for column, value in where.items()]
        if isinstance(where, Mapping)
        else list(map(Condition.of, _names(where)))
    )
    price, revenue, units = (
        None if name is None else str(name) for name in (price, revenue, units)
    )
    labels = _names(by), _names(controls), _names(sum_over)
    roles = Roles(price, revenue, units, date, *labels, conditions, per)
    if base is not None and not isinstance(base, Scenario):
        base = load_scenario(base)
    plan = _plan(roles, period, gaps, recent, base)
    notes: list[str] = []
    expected = tuple(filter(None, (roles.money, roles.units)))
    with table_of(sales, Reading(decimal, encoding, sheet), notes.append, expected) as table:
        records = Records(table, roles, None if per else plan.period, notes.append)
    history, dropped = add_up(records, notes.append) if per else (History.of(records), {})
    title = Path(sales).stem if isinstance(sales, str | os.PathLike) else "sales"
    fits = [fit_group(name or title, part, plan) for name, part in history.groups()]
    whole = _gather(title, history, fits) if roles.by else fits[0][0]
    caveat = [diagnostics.ENDOGENEITY] * any(fit.status == "fitted" for fit, _ in fits)
    dropped = dict(Counter(dropped) + Counter(whole.rows_dropped))
    return with_warnings(replace(whole, rows_dropped=dropped), [*notes, *whole.warnings, *caveat])


def _plan(roles: Roles, period: Any, gaps: str | None, recent: Any, base: Scenario | None) -> Plan:
    if period is None and not roles.date:
        raise InputError(
            'say what time one row covers, with --period "1 week" or a --date column; it scales '
            "demand, so it is never guessed"
        )
    if period is not None and roles.per:
        raise InputError("--per sets the period; leave out --period")
    if gaps not in (None, "zero", "missing"):
        raise InputError(f"gaps = {shown(gaps)}: must be zero or missing")
    if not roles.date and (gaps == "zero" or recent is not None):
        raise InputError(f"{'--gaps zero' if gaps == 'zero' else '--recent'} needs a --date column")
    return Plan(
        PERIODS[roles.per] if roles.per else None if period is None else read_period(period),
        gaps == "zero" or (gaps is None and bool(roles.per)),
        None if recent is None else read_period(recent, "recent"),
        base,
    )


def _names(given: str | Iterable[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(map(str, given))


def _gather(
    title: str, history: History, fits: list[tuple[DemandFit, dict[str, str]]]
) -> DemandFit:
    """The groups as one result, which names only the first few with each kind of warning."""
    groups = {fit.name: fit for fit, _ in fits}
    if len(groups) < len(fits):
        raise InputError(
            f"{history.records.source}: two groups would have one name; remove ' / ' from them"
        )
    rows = np.flatnonzero(~history.is_excused)
    warnings = [text for c in history.by for _, text in diagnostics.of_total_label(history, c, rows)]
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
