"""The time that one row covers, and periods that have two rows or none.

The period scales all demand, so it is never guessed.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...formulation.inputs.errors import InputError, shown
from .sales.columns import Column, combined
from .sales.dates import FROM_DATES, agree, period_in_words, spacing_of, start_of, steps_from
from .sales.history import History
from .sample import Sample

_FEW_REPEATS = 0.02
_MOST_CELLS = 5_000_000


def series_of(sample: Sample) -> list[Column]:
    """The columns that tell apart the rows of a date: controls, and at most one other."""
    history = sample.history
    if history.days is None:
        return history.summed
    rows = sample.dated
    keys = np.unique(history.days[rows], return_inverse=True)[1]
    found = list(history.summed)
    keys = combined([keys, *(column.codes[rows] for column in found)], len(rows))
    few = max(1, _FEW_REPEATS * len(rows))
    for column in (c for c in sample.factors if c not in found and c.name not in FROM_DATES):
        finer = combined([keys, column.codes[rows]], len(rows))
        if finer.max(initial=0) > keys.max(initial=0):
            keys, found = finer, [*found, column]
    for column, levels in (
        sample.unused_labels() if keys.max(initial=0) + 1 + few < len(rows) else ()
    ):
        is_panel = len(rows) >= 0.75 * (keys.max() + 1) * (levels.max() + 1)
        if is_panel and combined([keys, column.codes[rows]], len(rows)).max() + 1 + few >= len(
            rows
        ):
            return [*found, column]
    return found


def without_repeats(sample: Sample) -> tuple[History, dict[str, str]]:
    """A few dates with two rows are mended. Many mean order lines, which need --per."""
    history, rows = sample.history, sample.rows
    if history.days is None or not len(rows):
        return history, {}
    dates = np.unique(history.days[rows], return_inverse=True)[1]
    cells = combined([dates, *(column.codes[rows] for column in series_of(sample))], len(rows))
    first = rows[np.unique(cells, return_index=True)[1]][cells]
    first, later = first[first != rows], rows[first != rows]
    if not len(later):
        return history, {}
    pair = f"{history.place(first[0])} and {history.place(later[0])} share a date"
    if len(later) > max(1, _FEW_REPEATS * len(rows)):
        way = "add them up with --per week" if history.records.is_calendar else "add a year column"
        return history, {
            "repeats": f"{pair}, as do {len(later) - 1:,} more, so the rows look like order "
            f"lines and not whole periods; {way}, or part them with --by or --sum-over"
        }
    price, units, copies = history.price.copy(), history.units.copy(), 0
    for one, other in zip(first, later, strict=True):
        if (price[one], units[one]) == (price[other], units[other]):
            copies += 1
        elif units[other]:
            money = np.nansum(price[[one, other]] * units[[one, other]])
            units[one] += units[other]
            price[one] = money / units[one]
    mended = replace(history, price=price, units=units).take(
        np.setdiff1d(np.arange(len(price)), later)
    )
    done = "an exact copy was counted once" if copies == len(later) else "such rows were added up"
    return mended, {"twice": f"{pair}; {done}"}


def settle_period(sample: Sample, given: float | None) -> tuple[float | None, dict[str, str]]:
    """The period in years and any doubts, by kind. Without a period, the one doubt says why."""
    history = sample.history
    if history.days is None or history.timeline is None:
        return given, {}
    own, whole = spacing_of(history.days[~np.isnan(history.days)]), history.timeline.spacing
    # A promotion in every fourth week has rows of one week, as the rest of the file shows.
    spacing = whole if whole and (not own or whole.missing < 0.1) else own
    period = given or (spacing.period if spacing else None)
    if not period:
        return None, {
            "uneven": "the dates are not evenly spaced; give the period with --period, or add "
            "single sales up with --per"
        }
    if spacing and not agree(spacing, period):
        return period, {
            "period": f"the dates are {period_in_words(spacing.period)} apart, but demand is "
            f"scaled by the period given, {period_in_words(period)}"
        }
    return period, {}


def with_zeros(sample: Sample, period: float) -> History:
    """A row of zero sales for each period of the file that a series has no row for."""
    history = sample.history
    assert history.days is not None and history.timeline
    rows = np.flatnonzero(~np.isnan(history.days))
    first, last = history.timeline.days[[0, -1]]
    own = history.days[rows].min()
    offset = steps_from(own, history.days[rows], period)
    if np.abs(offset - offset.round()).max() > 0.12:
        raise InputError(
            f"--gaps zero needs dates that lie whole periods of {period_in_words(period)} apart; "
            "add the rows up with --per"
        )
    before, after = np.trunc(
        steps_from(own, np.array([first, last]), period) * (1 + 1e-9) + [-0.12, 0.12]
    )
    before, count = min(int(before), 0), int(max(after, offset.round().max()) - min(before, 0)) + 1
    series = combined([column.codes[rows] for column in series_of(sample)], len(rows))
    if (size := (series.max() + 1) * count) > _MOST_CELLS:
        raise InputError(
            f"that makes {size:,} periods; the limit is {_MOST_CELLS:,}, so take longer ones"
        )
    cells = series * count + offset.round().astype(int) - before
    grid = np.full(size, np.nan)
    grid[cells] = rows
    # An absent period takes its labels from the row before it.
    model = pd.DataFrame(grid.reshape(-1, count).T).ffill().bfill().to_numpy().T.ravel().astype(int)
    absent = np.flatnonzero(np.isnan(grid))
    filled = history.take(np.concatenate([np.arange(len(history.lines)), model[absent]]))
    new = slice(len(history.lines), None)
    assert filled.days is not None
    filled.days[new] = start_of(absent % count + before, own, period)
    filled.price[new], filled.units[new] = np.nan, 0
    filled.is_absent[new], filled.is_excused[new] = True, False
    return filled


def with_last_prices(sample: Sample) -> History:
    """A period with no sale and no price gets the last seen in its series, or else the first."""
    history = sample.history
    is_wanting = (history.units == 0) & ~(history.price > 0)
    if not is_wanting.any():
        return history
    series = combined([column.codes for column in series_of(sample)], len(is_wanting))
    seen = pd.Series(np.where((history.price > 0) & ~history.is_excused, history.price, np.nan))
    order = (
        np.arange(len(seen)) if history.days is None else np.argsort(history.days, kind="stable")
    )
    last = seen[order].groupby(series[order]).ffill().groupby(series[order]).bfill().sort_index()
    price = np.where(is_wanting, last, history.price)
    return replace(history, price=price, is_absent=history.is_absent | is_wanting)


def names_of(columns: list[Column]) -> str:
    """For a message."""
    return " and ".join(shown(column.name) for column in columns)
