"""The rows of one group that can be fitted, and why the others cannot."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from .controls import Controls
from .sales.columns import Column, combined
from .sales.history import History

_BY_CHANCE = 1e-3


class Sample:
    """`rows` index the history. `price`, `units` and `time` have an entry for each of them.

    `idle` rows are periods of zero sales that say nothing of the price: they count in the level of
    demand, but are not fitted. `series` are the columns that tell apart the rows of a date.
    """

    def __init__(self, history: History, series: Sequence[Column] | None = None) -> None:
        self.history, self.series = history, list(series or [])
        self.offered = offered = np.flatnonzero(~history.is_excused)
        price, units = history.price[offered], history.units[offered]
        self.lines = {
            column: column.measures
            for column in history.controls
            if column.measures is not None
            and column not in history.summed
            and not is_label(column, offered)
        }
        """The controls that enter as straight lines, with the number that each text stands for."""
        self.factors = [column for column in history.controls if column not in self.lines]
        others = [values[column.codes[offered]] for column, values in self.lines.items()]
        others += [] if history.days is None else [history.days[offered]]
        causes = {
            "blank": np.isnan(sum(others, np.where(units == 0, 0, price) + units)),
            "returns": units < 0,
            "zero_sales": (units == 0) & ~(price > 0),
            "no_price": price <= 0,
        }
        kept = np.ones(len(offered), bool)
        self.dropped: dict[str, np.ndarray] = {}
        for cause, applies in causes.items():
            if (applies & kept).any():
                self.dropped[cause], kept = offered[applies & kept], kept & ~applies
        self.rows = offered[kept]
        is_idle = self._idle() if series is not None else np.zeros(len(self.rows), bool)
        self.rows, self.idle = self.rows[~is_idle], self.rows[is_idle]
        self.price, self.units = history.price[self.rows], history.units[self.rows]
        self.has_zeros = not self.units.all()

    @property
    def dated(self) -> np.ndarray:
        """The rows that stand for a period, fitted or not."""
        days = self.history.days
        return self.offered if days is None else self.offered[~np.isnan(days[self.offered])]

    def levels(self, column: Column) -> np.ndarray:
        """A column's labels, numbered from 0."""
        return combined([column.codes[self.rows]], len(self.rows))

    def unused_labels(self) -> Iterator[tuple[Column, np.ndarray]]:
        """The columns without a role that sort the rows into a few kinds."""
        for column in self.history.unused:
            levels = self.levels(column)
            if (
                2
                <= levels.max(initial=0) + 1
                <= len(levels) / (2 if column.measures is None else 4)
            ):
                yield column, levels

    def controls(self) -> Controls:
        """Built afresh, since they are large beside the rows."""
        lines = [values[column.codes[self.rows]] for column, values in self.lines.items()]
        return Controls(len(self.rows), list(map(self.levels, self.factors)), lines)

    @cached_property
    def time(self) -> np.ndarray:
        """The rank of each row's date or, without dates, its place in the table."""
        if self.history.days is None:
            return np.arange(len(self.rows))
        return np.unique(self.history.days[self.rows], return_inverse=True)[1]

    def _idle(self) -> np.ndarray:
        """Labels that never sell, and runs of absent periods too long for chance, as when shut."""
        history, rows = self.history, self.rows
        sells = history.units[rows] > 0
        is_idle = np.zeros(len(rows), bool)
        if sells.all() or not sells.any():
            return is_idle
        for levels in map(self.levels, self.factors):
            is_idle |= np.bincount(levels, sells)[levels] == 0
        series = combined([column.codes[rows] for column in self.series], len(rows))
        order = np.lexsort((rows if history.days is None else history.days[rows], series))
        series, is_absent = series[order], history.is_absent[rows][order]
        runs = np.cumsum(np.r_[0, (np.diff(series) != 0) | ~is_absent[1:] | ~is_absent[:-1]])
        length = np.bincount(runs)[runs]
        count, zeros = (
            pd.Series(x).groupby(series).transform("sum") for x in (runs >= 0, ~sells[order])
        )
        share_elsewhere = (zeros - length + 1).clip(lower=1) / (count - length + 2)
        is_idle[order] |= (
            is_absent & (length > 3) & (count * share_elsewhere**length < _BY_CHANCE).to_numpy()
        )
        return is_idle


def is_label(column: Column, rows: np.ndarray) -> bool:
    """Whole numbers that repeat, such as stores' or months', are labels."""
    return not column.has_fractions and 2 * len(np.unique(column.codes[rows])) <= len(rows)
