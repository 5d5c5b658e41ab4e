"""Single sales, added up to days, weeks or months."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....formulation.inputs.errors import InputError, shown
from ...files.text import Warn
from .columns import Column, combined
from .dates import Spacing
from .history import History, Timeline
from .records import Records
from .roles import PERIODS

_SLICE = 500_000


def add_up(records: Records, warn: Warn) -> tuple[History, dict[str, int]]:
    """A row for each period, group and shop; and the count of lines left out, by cause.

    The price is that of the sales, weighted by their units. A return cancels the latest sales.
    """
    assert records.date
    roles, codes = records.roles, records.date.codes
    starts, whole = _periods(records, warn)
    labels = {name: records.columns[name] for name in roles.labels if name in records.columns}
    keys = [labels[name] for name in (*roles.by, *roles.sum_over)]
    keys += [
        c for c in labels.values() if c not in keys and _parts_periods(records, c, keys, starts)
    ]
    names = [f"key {i}" for i in range(len(keys))]
    dropped = {"blank": 0, "no_price": 0}

    def slices() -> Iterator[pd.DataFrame]:
        for first in range(0, len(codes), _SLICE):
            rows = slice(first, first + _SLICE)
            (price, units), day, chosen = (
                records.sales(rows),
                starts[codes[rows]],
                records.chosen[rows],
            )
            is_blank = np.isnan(units + day) | (np.isnan(price) & (units != 0))
            is_free = ~is_blank & (price == 0) & (units != 0)
            dropped["blank"] += int((chosen & is_blank).sum())
            dropped["no_price"] += int((chosen & is_free).sum())
            counts = chosen & ~is_blank & ~is_free
            net = np.where(counts, np.where(price < 0, -np.abs(units), units), 0)
            sold = np.maximum(net, 0)
            sums = {"net": net, "sold": sold, "money": sold * np.nan_to_num(price), "lines": counts}
            cells = {name: column.codes[rows] for name, column in zip(names, keys, strict=True)}
            frame = pd.DataFrame(cells | sums | {"day": day, "row": first + np.arange(len(day))})
            yield _summed(frame[(counts | records.excused[rows]) & np.isin(day, whole)], names)

    cells = _summed(pd.concat(slices()), names).sort_values("day", kind="stable")
    if not cells["lines"].any():
        raise InputError(f"{records.source}: no sale falls in a whole {roles.per}")
    series = combined([cells[name].to_numpy() for name in names], len(cells))
    rows, days, is_excused = (
        cells["row"].to_numpy(),
        cells["day"].to_numpy(),
        cells["lines"].to_numpy() == 0,
    )
    taken = {column: column.take(rows) for column in labels.values()}
    history = History(
        records,
        records.lines[rows],
        (cells["money"] / cells["sold"]).to_numpy(),
        _net_of_returns(cells["net"].to_numpy(), series),
        days,
        Timeline(whole, Spacing(PERIODS[str(roles.per)], 0), True),
        {name: taken[column] for name, column in labels.items()},
        [],
        is_excused,
        np.zeros(len(rows), bool),
    )
    for cause, what in (("blank", "a blank cell"), ("no_price", "a price of zero")):
        if count := dropped[cause]:
            warn(f"dropped {count:,} row{'s' * (count > 1)} with {what}")
    for doubt in _of_mixed_goods(records, keys):
        warn(doubt)
    return history, {cause: count for cause, count in dropped.items() if count}


def _summed(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    ways = dict.fromkeys(("net", "sold", "money", "lines"), "sum") | {"row": "min"}
    return frame.groupby([*keys, "day"], as_index=False, sort=False).agg(ways)


def _periods(records: Records, warn: Warn) -> tuple[np.ndarray, np.ndarray]:
    """The first day of the period of each date; and of each period that the file covers whole."""
    assert records.date
    per, days = records.roles.per, records.days
    if not records.is_calendar:
        raise InputError("--per needs true dates; for numbered periods leave it out")

    def start(days: np.ndarray) -> np.ndarray:
        if per == "month":
            months = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]")
            return months.astype("datetime64[D]").astype(int) + 0 * days
        return days - (days + 3) % 7 if per == "week" else days  # weeks start on Monday

    occurs = np.bincount(records.date.codes[~records.excused], minlength=len(days)) > 0
    if not len(seen := days[occurs & ~np.isnan(days)]):
        raise InputError(f"{records.source}: column {shown(records.date.name)} holds no date")
    spanned = np.unique(start(np.arange(seen.min(), seen.max() + 1)))
    cut = np.intersect1d(spanned, start(np.array([seen.min() - 1, seen.max() + 1])))
    if len(cut):
        which = " and ".join(map(str, cut.astype("datetime64[D]")))
        warn(f"left out the {per}{'s' * (len(cut) > 1)} of {which}, which the dates cover in part")
    return start(days), np.setdiff1d(spanned, cut)


def _parts_periods(
    records: Records, control: Column, keys: list[Column], starts: np.ndarray
) -> bool:
    """Whether a control is like a shop, of which a period has several, and not like a promotion."""
    assert records.date
    rows = np.flatnonzero(records.chosen[:_SLICE])
    periods = np.unique(starts, return_inverse=True)[1][records.date.codes[rows]]
    cells = combined([periods, *(column.codes[rows] for column in keys)], len(rows))
    counts = pd.Series(control.codes[rows]).groupby(cells).agg(["size", "nunique"])
    is_mixed = counts["nunique"][counts["size"] > 1] > 1
    return not control.has_fractions and bool(is_mixed.mean() > 0.5)


def _net_of_returns(net: np.ndarray, series: np.ndarray) -> np.ndarray:
    """In order of time. Units that are never returned: the least that the total later falls to."""
    totals = pd.Series(net).groupby(series).cumsum()
    kept = totals[::-1].groupby(series[::-1]).cummin()[::-1].clip(lower=0)
    return kept.groupby(series).diff().fillna(kept).round(9).to_numpy()


def _of_mixed_goods(records: Records, keys: list[Column]) -> Iterator[str]:
    """Unused columns that explain why prices differ on one day, as a product's name does."""
    assert records.date
    for column in records.unused:
        price, units = records.sales(slice(count := min(len(column.codes), _SLICE)))
        rows = np.flatnonzero(records.chosen[:count] & (price > 0) & (units > 0))
        cells = combined([other.codes[rows] for other in (records.date, *keys)], len(rows))
        left = pd.Series(np.log(price[rows]))
        left -= left.groupby(cells).transform("mean")
        labels = left.groupby(column.codes[rows])
        if (
            left.std() > 0.1
            and 10 * labels.ngroups < len(rows)
            and labels.transform("mean").var() > left.var() / 2
        ):
            yield (
                f"prices differ by {shown(column.name)}, whose rows were added together; if those "
                "are different goods, give it to --by or --where"
            )
            return
