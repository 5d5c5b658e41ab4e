"""From a sales history to demand, or to the reason why there is none.

1. Read the table, and add single sales up to periods (`sales/`).
2. Fit a curve to each group of its rows (`group.py`).
3. Gather the groups and their warnings into one result.
"""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError, listed, shown
from ...formulation.inputs.typed_numbers import read_number
from ..files.text import Warn
from ..tables.table import Reading, table_of
from .costs import Costs, CostSource, read_costs
from .diagnostics import ENDOGENEITY, check_total_label
from .group import GroupFit, Plan, fit_group
from .result import DemandFit, fitted_parts, is_given, with_warnings
from .sales.adding_up import add_up
from .sales.dates import read_period
from .sales.doubts import doubts_about
from .sales.history import History
from .sales.records import Records
from .sales.roles import PERIODS, Condition, Roles

_GROUPS_NAMED = 3
"""Of the groups with one kind of warning, or of those refused. The rest are counted."""


def fit_demand(  # noqa: PLR0913
    sales: pd.DataFrame | str | os.PathLike[str],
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
    where: str | Sequence[str] | Mapping[str, object] | None = None,
    tax: str | float | None = None,
    base: CostSource | Sequence[CostSource] | Costs | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> DemandFit:
    """Fit `market_size` and `price_sensitivity` to a DataFrame or file of sales.

    Args:
        sales: A DataFrame, or the path of a CSV, TSV, xlsx or Parquet file.
        price: The column of the price of a unit.
        units: The column of the units sold. With `per` it may be left out, and a row is one unit.
        revenue: The column of the money of a row, in place of `price`.
        period: The time that one row covers, as "1 week" or in years, unless the dates tell it.
        date: The column of dates, or of numbered periods.
        per: "day", "week" or "month", to add up single sales.
        gaps: What a period with no row is: "missing", the default without `per`, or "zero".
        recent: Take the level of demand from this last stretch of time, and the slope from all.
        by: Columns whose groups each get their own curve.
        controls: Columns that shift one curve up and down. The dates supply "month", "weekday",
            "year" and "trend", which is a straight line in time.
        sum_over: Controls whose labels add up, as a chain's shops do.
        where: Picks rows, as "store=north", "store!=Total", "week>=5" or {"store": "north"}.
        tax: The rate of a sales tax that the prices include, as "20%" or 0.2. It is taken out.
        base: The other inputs: a Scenario, its file or an example's name. With them the result has
            a `scenario`. With `by` it may be a table with a named row for each group, or a list
            of such a table and the scenario that fills its gaps.
        decimal: The decimal mark, "." or ",", where the table does not show it.
        encoding: That of a text file, where it is not found rightly.
        sheet: The sheet of a workbook to read.

    Returns:
        The estimates, with their 95% intervals and `warnings`; with `by`, they are in `groups`.
        Read its `status` first: `fitted`, or `refused` with the reason in `message`.

    Raises:
        InputError: An argument is wrong, or the table or one of its cells cannot be read. Sales
            that support no scenario raise nothing.

    Example:
        >>> import pandas as pd
        >>> sales = pd.DataFrame({"price": [8, 10, 12, 9, 11], "sold": [201, 135, 90, 166, 111]})
        >>> fit = fit_demand(sales, price="price", units="sold", period="1 week")
        >>> fit.status, round(fit.price_sensitivity, 2), round(fit.market_size, -3)
        ('fitted', 0.2, 53000.0)
    """
    conditions = _conditions(where)
    roles = Roles(
        price=_name(price),
        revenue=_name(revenue),
        units=_name(units),
        date=date,
        by=_as_list(by),
        controls=_as_list(controls),
        sum_over=_as_list(sum_over),
        where=conditions,
        per=per,
        tax=_read_tax(tax),
    )
    plan = _plan(roles, period, gaps, recent)
    reading = Reading(decimal, encoding, sheet)
    costs = base if isinstance(base, Costs) else read_costs(base, roles.by, reading)

    warnings = list(costs.warnings)
    history, dropped_sales = _read_history(sales, reading, roles, plan, warnings.append)
    doubts = doubts_about(history.records)
    warnings += doubts
    title = Path(sales).stem if isinstance(sales, str | os.PathLike) else "sales"
    if roles.by:
        fit = _gather(title, history, _fit_groups(history, plan, costs, doubts, warnings.append))
    else:
        fit = fit_group(title, history, plan._replace(base=costs.common)).fit

    warnings += fit.warnings
    if fitted_parts(fit):
        warnings.append(ENDOGENEITY)
    rows_dropped = dict(Counter(dropped_sales) + Counter(fit.rows_dropped))
    return with_warnings(replace(fit, rows_dropped=rows_dropped), warnings)


def _name(column: object) -> str | None:
    """A column's name as text. A DataFrame may name its columns by numbers."""
    return None if column is None else str(column)


def _as_list(given: str | Iterable[str] | None) -> list[str]:
    """None, one text or several, as a list."""
    if given is None:
        return []
    if isinstance(given, str):
        return [given]
    return [str(item) for item in given]


def _conditions(where: str | Sequence[str] | Mapping[str, object] | None) -> list[Condition]:
    if isinstance(where, Mapping):
        return [Condition(str(column), "=", str(value)) for column, value in where.items()]
    return [Condition.of(text) for text in _as_list(where)]


def _read_tax(tax: str | float | None) -> float | None:
    if tax is None:
        return None
    with suppress(ValueError):
        rate = read_number(tax, "rate")
        if 0 <= rate < 1:
            return rate
    raise InputError(f"tax = {shown(tax)}: give a rate below 100%, as in 20% or 0.2")


def _plan(
    roles: Roles, period: str | float | None, gaps: str | None, recent: str | float | None
) -> Plan:
    """The options that concern time, checked against each other and read."""
    if period is None and not roles.date:
        raise InputError(
            'say what time one row covers, with --period "1 week" or a --date column; it scales '
            "demand, so it is never guessed"
        )
    if period is not None and roles.per:
        raise InputError("--per sets the period; leave out --period")
    if gaps not in (None, "zero", "missing"):
        raise InputError(f"gaps = {shown(gaps)}: must be zero or missing")
    if gaps == "zero" and not roles.date:
        raise InputError("--gaps zero needs a --date column")
    if recent is not None and not roles.date:
        raise InputError("--recent needs a --date column")

    period_in_years: float | None
    if roles.per:
        period_in_years = PERIODS[roles.per]
        gaps_are_zero = gaps != "missing"
    else:
        period_in_years = None if period is None else read_period(period)
        gaps_are_zero = gaps == "zero"
    recent_years = None if recent is None else read_period(recent, "recent")
    return Plan(period_in_years, gaps_are_zero, recent_years)


def _read_history(
    sales: pd.DataFrame | str | os.PathLike[str],
    reading: Reading,
    roles: Roles,
    plan: Plan,
    warn: Warn,
) -> tuple[History, dict[str, int]]:
    """The table with a row for each period, and the count of single sales dropped, by cause."""
    in_the_header = tuple(name for name in (roles.money, roles.units) if name)
    period_of_a_row = None if roles.per else plan.period
    with table_of(sales, reading, warn, in_the_header) as table:
        records = Records(table, roles, period_of_a_row, warn)
    if roles.per:
        return add_up(records, warn)
    return History.of(records), {}


def _fit_groups(
    history: History, plan: Plan, costs: Costs, doubts: list[str], warn: Warn
) -> list[GroupFit]:
    """Each group under its own costs. The doubts about the file go with each, into its row."""
    parts = list(history.groups())
    cost_rows = costs.of_groups([name for name, _ in parts], warn)
    groups = []
    for (name, part), (base, carried) in zip(parts, cost_rows, strict=True):
        fit, warnings = fit_group(name, part, plan._replace(base=base))
        fit = replace(fit, _doubts=doubts, _carried=carried)
        groups.append(GroupFit(with_warnings(fit, doubts + fit.warnings), warnings))
    return groups


def _gather(title: str, history: History, groups: list[GroupFit]) -> DemandFit:
    """The groups as one result, which is refused if any of them is."""
    fits = {group.fit.name: group.fit for group in groups}
    if len(fits) < len(groups):
        raise InputError(
            f"{history.records.source}: two groups would have one name; remove ' / ' from them"
        )
    warnings: list[str] = []
    rows = np.flatnonzero(~history.is_excused)
    for column in history.by:
        warnings += check_total_label(history, column, rows).values()
    warnings += _warnings_of_groups(groups)

    rows_dropped: Counter[str] = Counter()
    for fit in fits.values():
        rows_dropped.update(fit.rows_dropped)
    refused = [fit for fit in fits.values() if fit.status == "refused"]
    warnings += _warnings_of_refused(refused)
    causes = "; ".join(f"{shown(fit.name)}: {fit.message}" for fit in refused[:_GROUPS_NAMED])
    return DemandFit(
        status="refused" if refused else "fitted",
        message=f"{len(refused):,} of {len(fits):,} groups refused. {causes}" if refused else "",
        name=title,
        tax=history.records.roles.tax,
        rows_used=sum(fit.rows_used for fit in fits.values()),
        rows_dropped=dict(rows_dropped),
        warnings=warnings,
        groups=fits,
    )


def _warnings_of_refused(refused: list[DemandFit]) -> list[str]:
    """What becomes of these groups in a table of scenarios."""
    given = [shown(fit.name) for fit in refused if is_given(fit)]
    left_out = [shown(fit.name) for fit in refused if not is_given(fit)]
    outcomes = [
        (given, "demand is taken as given, as sold and at the last price"),
        (left_out, "a table has no row, since the sales give no yearly demand"),
    ]
    return [f"for {listed(names, _GROUPS_NAMED)} {outcome}" for names, outcome in outcomes if names]


def _warnings_of_groups(groups: list[GroupFit]) -> list[str]:
    """For each kind of warning, those of the first few groups that have it, and a count of more."""
    by_kind: dict[str, list[str]] = {}
    for group in groups:
        for kind, text in group.warnings.items():
            by_kind.setdefault(kind, []).append(f"{shown(group.fit.name)}: {text}")
    warnings = []
    for texts in by_kind.values():
        warnings += texts[:_GROUPS_NAMED]
        if len(texts) > _GROUPS_NAMED:
            warnings[-1] += f" (and likewise {len(texts) - _GROUPS_NAMED:,} more)"
    return warnings
