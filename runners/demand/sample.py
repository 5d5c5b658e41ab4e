"""The rows of one group that can be fitted, and why the others cannot."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .controls import Controls
from .sales.columns import Column, combine_codes, group_codes
from .sales.dates import FROM_DATES
from .sales.history import History

_FEW_REPEATS = 0.02
"""The share of rows that may repeat a date, by mistake, in a table of whole periods."""
_FULL_PANEL = 0.75
"""The share of all pairs of a date and a label that have a row, if the labels are like shops."""
_SHORTEST_IDLE_RUN = 4
_IDLE_SIGNIFICANCE = 1e-3
"""A run of absent periods is idle if chance would give it in fewer than this share of histories."""


class Sample:
    """The estimation sample of one history.

    Attributes:
        history: The rows, fitted or not. `offered`, `dropped`, `rows` and `idle` index it.
        offered: The rows that no condition leaves out.
        dropped: Those of them that cannot be used, by cause.
        rows: Those that are fitted. `price`, `units` and `time` have an entry for each.
        idle: Periods of zero sales that say nothing of the price. They count in the level of
            demand, but are not fitted. There are none until `set_idle_rows_aside` is called.
        has_zeros: Whether a fitted row sold nothing.
        lines: The controls that enter as straight lines, with the number that each text stands for.
        factors: The other controls, each of whose labels has its own level.
    """

    def __init__(self, history: History) -> None:
        self.history = history
        self.offered = np.flatnonzero(~history.is_excused)
        self.lines: dict[Column, np.ndarray] = {}
        for column in history.controls:
            if column.measures is not None and not self._holds_labels(column):
                self.lines[column] = column.measures
        self.factors = [column for column in history.controls if column not in self.lines]

        self.dropped: dict[str, np.ndarray] = {}
        is_kept = np.ones(len(self.offered), bool)
        for cause, applies in self._causes_to_drop().items():
            is_dropped = applies & is_kept
            if is_dropped.any():
                self.dropped[cause] = self.offered[is_dropped]
                is_kept &= ~is_dropped
        self.idle = np.empty(0, int)
        self._fit_only(self.offered[is_kept])

    @property
    def dated(self) -> np.ndarray:
        """The rows that stand for a period, fitted or not."""
        days = self.history.days
        return self.offered if days is None else self.offered[~np.isnan(days[self.offered])]

    @cached_property
    def time(self) -> np.ndarray:
        """The rank of each row's date or, without dates, its place in the table."""
        if self.history.days is None:
            return np.arange(len(self.rows))
        return _ranks(self.history.days[self.rows])

    @cached_property
    def series(self) -> list[Column]:
        """The columns that tell apart the rows of a date, as the shop does in a panel of shops.

        They are the summed controls, the other factors that vary within a date, and at most one
        column that has no role. The rows that agree in all of them are one time series.
        """
        history = self.history
        if history.days is None:
            return history.summed
        rows = self.dated
        columns = list(history.summed)
        summed_codes = [column.codes[rows] for column in columns]
        cells = combine_codes([_ranks(history.days[rows]), *summed_codes], len(rows))
        for factor in self.factors:
            if factor in columns or factor.name in FROM_DATES:
                continue
            finer_cells = combine_codes([cells, factor.codes[rows]], len(rows))
            if _count(finer_cells) > _count(cells):
                cells = finer_cells
                columns.append(factor)
        if unused := self._unused_panel_column(cells, rows):
            columns.append(unused)
        return columns

    def levels(self, column: Column) -> np.ndarray:
        """Each fitted row's label in a column, numbered from 0."""
        return group_codes([column], self.rows)

    def unused_labels(self) -> Iterator[tuple[Column, np.ndarray]]:
        """Each column without a role that sorts the rows into a few kinds, with its `levels`."""
        for column in self.history.unused:
            levels = self.levels(column)
            rows_a_label = 2 if column.measures is None else 4  # numbers may repeat by chance
            if 2 <= _count(levels) <= len(levels) / rows_a_label:
                yield column, levels

    def controls(self) -> Controls:
        """The controls of the fitted rows. They are built afresh, being large beside the rows."""
        factors = [self.levels(column) for column in self.factors]
        return Controls(len(self.rows), factors, self._covariates(self.rows))

    def set_idle_rows_aside(self) -> None:
        """Move to `idle` the labels that never sell, and absences too long for chance.

        This is the last step in preparing a sample, and must come before any use of `time`.
        """
        series = self.series  # cached now, since idle rows have their part in it
        sells = self.units > 0
        if sells.all() or not sells.any():
            return
        is_idle = self._is_in_a_long_absence(series)
        for column in self.factors:
            levels = self.levels(column)
            is_idle |= np.bincount(levels, sells)[levels] == 0
        self.idle = self.rows[is_idle]
        self._fit_only(self.rows[~is_idle])

    def _fit_only(self, rows: np.ndarray) -> None:
        self.rows = rows
        self.price = self.history.price[rows]
        self.units = self.history.units[rows]
        self.has_zeros = not self.units.all()

    def _holds_labels(self, control: Column) -> bool:
        """Whether its numbers are labels: summed, or whole numbers that repeat, as stores' do."""
        if control in self.history.summed:
            return True
        if control.has_fractions:
            return False
        return 2 * len(np.unique(control.codes[self.offered])) <= len(self.offered)

    def _covariates(self, rows: np.ndarray) -> list[np.ndarray]:
        return [numbers[column.codes[rows]] for column, numbers in self.lines.items()]

    def _causes_to_drop(self) -> dict[str, np.ndarray]:
        """For each cause, the offered rows that it applies to. A row's first cause counts."""
        history = self.history
        price = history.price[self.offered]
        units = history.units[self.offered]
        is_blank = np.isnan(units) | (np.isnan(price) & (units != 0))
        for values in self._covariates(self.offered):
            is_blank |= np.isnan(values)
        if history.days is not None:
            is_blank |= np.isnan(history.days[self.offered])
        return {
            "blank": is_blank,
            "returns": units < 0,
            "zero_sales": (units == 0) & ~(price > 0),
            "no_price": price <= 0,
        }

    def _unused_panel_column(self, cells: np.ndarray, rows: np.ndarray) -> Column | None:
        """The first column without a role that tells apart the rows that share a cell.

        None if few rows share one. Most cells must have a row for each of the column's labels.
        """

        def has_many_repeats(cells: np.ndarray) -> bool:
            return _count(cells) + few_repeats(len(rows)) < len(rows)

        if not has_many_repeats(cells):
            return None
        for column, levels in self.unused_labels():
            is_panel = len(rows) >= _FULL_PANEL * _count(cells) * _count(levels)
            if not is_panel:
                continue
            if not has_many_repeats(combine_codes([cells, column.codes[rows]], len(rows))):
                return column
        return None

    def _is_in_a_long_absence(self, series_columns: list[Column]) -> np.ndarray:
        """For each row, whether it is in a run of absent periods too long for chance, as when shut.

        If a share q of a series' n periods sell nothing, a run of k has a chance of about n·qᵏ.
        """
        history = self.history
        series = group_codes(series_columns, self.rows)
        order = np.lexsort((self.rows if history.days is None else history.days[self.rows], series))
        series = series[order]
        is_absent = history.is_absent[self.rows][order]

        continues_a_run = (np.diff(series) == 0) & is_absent[1:] & is_absent[:-1]
        runs = np.cumsum(np.r_[0, ~continues_a_run])
        run_length = np.bincount(runs)[runs]
        periods = np.bincount(series)[series]
        zeros = np.bincount(series, self.units[order] == 0)[series]
        # Laplace's rule of succession, on the periods outside the run.
        zero_share = np.maximum(zeros - run_length + 1, 1) / (periods - run_length + 2)
        chance = periods * zero_share**run_length

        is_long = (run_length >= _SHORTEST_IDLE_RUN) & (chance < _IDLE_SIGNIFICANCE)
        is_idle = np.empty(len(order), bool)
        is_idle[order] = is_absent & is_long
        return is_idle


def few_repeats(row_count: int) -> float:
    """How many of so many rows may repeat a date, and still pass for whole periods."""
    return max(1, _FEW_REPEATS * row_count)


def _ranks(days: np.ndarray) -> np.ndarray:
    """Each date's place among the distinct dates, from 0."""
    _, ranks = np.unique(days, return_inverse=True)
    return ranks


def _count(codes: np.ndarray) -> int:
    """The number of distinct codes, which run from 0 with none left out."""
    return int(codes.max(initial=0)) + 1
