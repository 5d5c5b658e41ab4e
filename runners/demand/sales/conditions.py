"""The rows that meet the conditions of --where, and the periods that those take away."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ....formulation.inputs.errors import InputError, shown
from ...files.text import Warn
from .columns import Column
from .reading_dates import Dates, readings_of
from .roles import Condition

Mask = np.ndarray
"""True or False for each row of the table."""

COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_VALUES_NAMED = 8
_RARE = 0.02
"""A condition still takes whole periods away if it shares this few with the rows that are kept."""


def order_numbers_for(column: Column, others: Iterable[Column]) -> Column | None:
    """The column of order numbers, if `column` is filled on the first line of each and no other."""
    is_filled = ~column.blank[column.codes]
    if is_filled.all():
        return None
    for other in others:
        starts_an_order = np.r_[True, np.diff(other.codes) != 0]
        no_number_recurs = starts_an_order.sum() == len(other.texts) > 1
        if no_number_recurs and (starts_an_order == is_filled[: len(other.codes)]).all():
            return other
    return None


def filled_down(column: Column) -> Column:
    """The column with the cell above in each blank one."""
    rows = np.arange(len(column.codes))
    last_filled = np.maximum.accumulate(np.where(column.blank[column.codes], 0, rows))
    return replace(column, codes=column.codes[last_filled])


def masks_of(
    conditions: Sequence[Condition], columns: Mapping[str, Column], source: str, warn: Warn
) -> list[Mask]:
    """For each condition, the rows that meet it. None of them may compare dates.

    The conditions with = on one column give one mask, of the rows that hold any of their values.
    """
    masks = []
    wanted_texts: dict[Column, np.ndarray] = {}
    for condition in conditions:
        column = columns[condition.column]
        if condition.sign in COMPARISONS:
            masks.append(_compare_numbers(condition, column))
            continue
        is_value = _texts_equal_to(condition.value, column)
        if not is_value.any():
            message = f"{source}: {_never_holds(column, condition.value)}"
            if condition.sign == "=":
                raise InputError(message)
            warn(message)
        if condition.sign == "=":
            wanted_texts[column] = wanted_texts.get(column, False) | is_value
        else:
            masks.append(~is_value[column.codes])
    return masks + [is_wanted[column.codes] for column, is_wanted in wanted_texts.items()]


def _texts_equal_to(value: str, column: Column) -> np.ndarray:
    """For each text, whether it is the value; in any letter case, if none is so exactly."""
    is_value = np.asarray(pc.equal(column.texts, value))
    if is_value.any():
        return is_value
    return np.asarray(pc.equal(pc.utf8_lower(column.texts), value.lower()))


def _never_holds(column: Column, value: str) -> str:
    named = ", ".join(map(shown, column.texts[:_VALUES_NAMED].to_pylist()))
    if len(column.texts) > _VALUES_NAMED:
        named += ", ..."
    return f"column {shown(column.name)} never holds {shown(value)}; it has {named}"


def _compare_numbers(condition: Condition, column: Column) -> Mask:
    try:
        limit = column.read(condition.value, "money")
    except ValueError:
        limit = None
    if limit is None or column.measures is None:
        raise InputError(
            f"--where {shown(condition.text)}: {condition.sign} compares numbers, or the dates of "
            "the --date column"
        )
    compare = COMPARISONS[condition.sign]
    return compare(column.measures, limit)[column.codes]


def compare_dates(condition: Condition, column: Column, dates: Dates) -> Mask:
    """The rows that meet a comparison on the date column, which was read as `dates`."""
    compare = COMPARISONS[condition.sign]
    if not dates.is_calendar and condition.value.isdigit():
        return compare(column.numbers(), int(condition.value))[column.codes]
    limits = {day for [day] in readings_of([condition.value]) if not np.isnan(day)}
    if len(limits) != 1 or not dates.is_calendar:
        form = "2025-01-31" if dates.is_calendar else "a whole number"
        raise InputError(f"--where {shown(condition.text)}: write the date as {form}")
    return compare(dates.days, limits.pop())[dates.column.codes]


def excused_rows(masks: Sequence[Mask], chosen: Mask, periods: np.ndarray) -> Mask:
    """The rows that one condition alone leaves out, if it takes whole periods away.

    Such a condition, as of weeks sold out, leaves no zero and no gap. One that picks a product
    does, and is known by the periods that the rows it leaves out share with those chosen.
    `periods` holds a code from 0 for each row's period.
    """
    is_kept = np.bincount(periods[chosen], minlength=periods.max() + 1) > 0
    conditions_failed = sum((~mask).astype(np.int8) for mask in masks)
    is_excused = np.zeros(len(chosen), bool)
    for mask in masks:
        is_left_out = ~mask & (conditions_failed == 1)
        in_kept_periods = is_kept[periods[is_left_out]].sum()
        if in_kept_periods <= _RARE * min(is_kept.sum(), is_left_out.sum()):
            is_excused |= is_left_out
    return is_excused
