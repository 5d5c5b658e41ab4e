"""The rows of one group that can be fitted, and why the others cannot."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .columns import Column
from .controls import Controls
from .history import History, combined


class Sample:
    """`rows` index the history. Every other array has an entry for each of them."""

    def __init__(self, history: History, offered: np.ndarray) -> None:
        self.history, self.offered = history, offered
        price, units = history.price[offered], history.units[offered]
        self.lines = {
            column: column.measures
            for column in history.controls
            if column.measures is not None and not is_label(column, offered)
        }
        """The controls that enter as straight lines, with the number that each text stands for."""
        others = [values[column.codes[offered]] for column, values in self.lines.items()]
        others += [] if history.days is None else [history.days[offered]]
        causes = {
            "blank": np.isnan(sum(others, price + units)),
            "returns": units < 0,
            "zero_sales": units == 0,
            "no_price": price <= 0,
        }
        kept = np.ones(len(offered), bool)
        self.dropped: dict[str, np.ndarray] = {}
        for cause, applies in causes.items():
            if (applies & kept).any():
                self.dropped[cause], kept = offered[applies & kept], kept & ~applies
        self.rows, self.price, self.units = offered[kept], price[kept], units[kept]
        self.factors = [column for column in history.controls if column not in self.lines]

    def levels(self, column: Column) -> np.ndarray:
        """A column's labels, numbered from 0."""
        return combined([column.codes[self.rows]], len(self.rows))

    def label(self, column: Column, levels: np.ndarray, level: int) -> str:
        """The text of one level."""
        return column.text(self.rows[np.argmax(levels == level)])

    def unused_labels(self) -> Iterator[tuple[Column, np.ndarray]]:
        """The columns without a role that sort the rows into a few kinds."""
        for column in self.history.unused:
            levels = self.levels(column)
            if 2 <= levels.max() + 1 <= len(levels) / (2 if column.measures is None else 4):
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


def is_label(column: Column, rows: np.ndarray) -> bool:
    """Whole numbers that repeat, such as stores' or months', are labels."""
    return not column.has_fractions and 2 * len(np.unique(column.codes[rows])) <= len(rows)
