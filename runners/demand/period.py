"""The time that one row covers. It scales all demand, so it is never guessed."""

import numpy as np

from ...formulation.errors import shown
from .dates import agree, period_in_words, spacing_of
from .history import combined
from .sample import Sample


def settle_period(sample: Sample, given: float | None) -> tuple[float | None, dict[str, str]]:
    """The period in years and any doubts, by kind. Without a period, the one doubt says why."""
    history = sample.history
    if history.days is None:
        return given, {}
    days = history.days[sample.offered]
    days = days[~np.isnan(days)]
    spacing, doubts = spacing_of(days), {}
    if sample.time.max() + 1 < len(sample.rows):
        if names := _what_parts_a_date(sample):
            doubts["average"] = (
                f"each date has a row for each {names}, so market_size is the demand of an "
                "average one, not of all together"
            )
        else:
            order = np.argsort(sample.time, kind="stable")
            pair = order[np.argmax(np.diff(sample.time[order]) == 0) :][:2]
            doubts["repeats"] = (
                f"{' and '.join(map(history.place, sample.rows[pair]))} share a date, but each "
                "row must hold a whole period's sales; add such rows up, or part them with --by"
            )
            if not given:
                return None, doubts
    period = given or (spacing.period if spacing else None)
    if not period:
        return None, {"uneven": "the dates are not evenly spaced; give the period with --period"}
    if spacing and not agree(spacing, period):
        doubts["period"] = (
            f"the dates are {period_in_words(spacing.period)} apart, but demand is scaled by the "
            f"period given, {period_in_words(period)}"
        )
    elif spacing and spacing.missing > 0.02:
        doubts["gaps"] = (
            f"{spacing.missing:.0%} of the periods between the first date and the last have no "
            "row; if nothing was sold in them, annual demand is that much lower than stated"
        )
    if (span := np.ptp(days) / 365 + period) < 0.9:
        doubts["season"] = (
            f"the dates cover {span:.0%} of a year; annual demand assumes that the rest is alike"
        )
    return period, doubts


def _what_parts_a_date(sample: Sample) -> str:
    """The controls, with at most one other column, that tell apart the rows of every date."""
    count = len(sample.rows)
    keys = sample.time
    names: list[str] = []
    for column in sample.factors:
        finer = combined([keys, sample.levels(column)], count)
        if finer.max() > keys.max():
            keys, names = finer, [*names, shown(column.name)]
    if keys.max() + 1 == count:
        return " and ".join(names)
    for column, levels in sample.unused_labels():
        is_panel = count >= 0.75 * (keys.max() + 1) * (levels.max() + 1)  # customers come and go
        if is_panel and combined([keys, levels], count).max() + 1 == count:
            return " and ".join([*names, shown(column.name)])
    return ""
