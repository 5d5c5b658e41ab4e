"""Signs that a table's columns do not mean what the fit takes them to mean, each as a warning.

They come from the headings, and from the first rows of the columns that have no role.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....formulation.inputs.errors import shown
from .columns import Column, group_codes
from .conditions import COMPARISONS
from .quantities import part_measures
from .records import Records

_QUANTITY = re.compile(
    r"\b(qty|quantity|units|count|pieces|pcs|items|sold|volume|weight|kg|menge|anzahl|stück|"
    r"quantit[éeàa]|qt[ée]|cantidad|unidades|quantidade|aantal|antal|ilość)\b"
)
_NO_QUANTITY = re.compile(r"\b(price|cost|id|code|stock|at|on|by)\b")
_TAX = re.compile(r"\b(tax|taxe|taxes|vat|gst|hst|mwst|ust|tva|ttc|iva|btw|moms)\b")
_WITHOUT_TAX = re.compile(r"\b(ex|exc|excl|excluding|without|before|pre|net|netto|ohne|ht|sin)\b")
_UNDONE = (
    r"(void|voided|refund|refunded|cancel|cancell?ed|cancellation|return|returned|reversed|storno|"
    r"storniert|erstattet|retoure|annul[ée]e?|annulation|rembours[ée]|anulad[oa]|cancelad[oa]|"
    r"reembolsado|annullato|rimborsato|geannuleerd)s?"
)
"""The words for a sale that did not stand."""
_UNDONE_LABEL = rf"(^|[^\pL]){_UNDONE}($|[^\pL])"
_DENIED_LABEL = r"^(not|no|non|nicht)[^\pL]"
_FALSE = r"^(false|no|n|f|nein|non|nee|falsch|faux|falso|[^\pL\d]*0[0.,]*[^\pL\d]*)$"
_MOST_LABELS_NAMED = 3

_ROUNDING = 0.01
"""The relative difference within which a product of two cells is a third, as money is rounded."""
_MOST_ROWS = 0.8
"""A relation between columns must hold in this share of the rows. Others may have a discount."""
_NEARLY_ALL = 0.99
_FEWEST_ROWS = 3
_ROWS_COMPARED = 100_000
_MUCH_STEADIER = 0.1
"""A ratio of variances."""


def doubts_about(records: Records) -> list[str]:
    """Every such warning."""
    return [
        *_unused_quantity(records),
        *_money_in_the_wrong_role(records),
        *_sales_that_did_not_stand(records),
        *_blanks_dropped_by_conditions(records),
        *_sales_tax(records),
    ]


def _words_of(heading: str) -> str:
    """In small letters with spaces between them.

    >>> _words_of("VATRate"), _words_of("lineitem_Qty"), _words_of("MwSt.")
    ('vat rate', 'lineitem qty', 'mwst')
    """
    parted = re.sub(r"(?<=[a-z])(?<!Mw)(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", heading)
    return " ".join(re.findall(r"[^\W\d_]+", parted.lower()))


def _first_numbers(column: Column) -> np.ndarray:
    """The number in each of the first rows, or NaN. All are NaN in a column of words."""
    numbers = column.measures
    if numbers is None:
        numbers = part_measures(column).numbers.measures
    codes = column.codes[:_ROWS_COMPARED]
    return np.full(len(codes), np.nan) if numbers is None else numbers[codes]


def _flag(name: str, value: str) -> str:
    """As it is typed, in quotes if a shell needs them."""
    return f"{name} {value}" if re.fullmatch(r"[\w.!=-]+", value) else f'{name} "{value}"'


# The wrong column


def _unused_quantity(records: Records) -> Iterator[str]:
    """Where each row counts as one unit: a column that is named as a quantity, or acts as one."""
    if records.roles.units:
        return
    money = records.columns[records.roles.money]
    for column in records.others:
        numbers = _first_numbers(column)
        if not np.any(np.abs(np.abs(numbers) - 1) > 0):
            continue
        words = _words_of(column.name)
        is_named_so = _QUANTITY.search(words) and not _NO_QUANTITY.search(words)
        is_a_factor = not column.has_fractions and _column_of_products(records, money, column)
        if (is_named_so or is_a_factor) and not _counts_its_rows(records, numbers):
            yield (
                f"each row was counted as one unit, but {shown(column.name)} looks like a "
                f"quantity; if it is, give {_flag('--units', column.name)}"
            )
            return


def _counts_its_rows(records: Records, quantities: np.ndarray) -> bool:
    """Whether a row that sold 3 stands three times on its date, so that each row is one unit."""
    assert records.date
    rows = np.flatnonzero(quantities > 1)
    dates = records.date.codes[rows]
    copies = pd.Series(dates).groupby([dates, quantities[rows]]).transform("size")
    return len(rows) > 0 and bool((copies % quantities[rows] == 0).mean() > _NEARLY_ALL)


def _money_in_the_wrong_role(records: Records) -> Iterator[str]:
    """The money of a row that is given as the price of a unit, or the other way round."""
    roles = records.roles
    if not roles.units:
        return
    money = records.columns[roles.money]
    units = records.columns[roles.units]
    name = shown(money.name)
    if roles.revenue:
        if total := _column_of_products(records, money, units):
            yield (
                f"{name} times the units is {shown(total.name)}, so it looks like the price of a "
                "unit; give it to --price"
            )
        return
    prices = (other for other in records.others if _is_product(money, other, units))
    remedy = "so it looks like the money of a row, and not a price; give it to --revenue"
    if price := next(prices, None):
        yield f"{name} is {shown(price.name)} times the units, {remedy}"
    elif _rises_with_units(records):
        yield f"on one date {name} rises in step with the units, {remedy}"


def _column_of_products(records: Records, price: Column, units: Column) -> Column | None:
    """The column without a role that holds price × units, if there is one."""
    others = [other for other in records.others if other is not units]
    return next((other for other in others if _is_product(other, price, units)), None)


def _is_product(total: Column, price: Column, units: Column) -> bool:
    """Whether total = price × units, in the rows where neither factor is 1."""
    if total.measures is None or price.measures is None:
        return False
    columns = [np.abs(_first_numbers(column)) for column in (total, price, units)]
    length = min(map(len, columns))
    totals, prices, counts = (numbers[:length] for numbers in columns)
    is_telling = (totals * prices * counts > 0) & (prices != 1) & (np.abs(counts - 1) > _ROUNDING)
    agrees = np.isclose(totals, prices * counts, rtol=_ROUNDING, atol=0)[is_telling]
    return len(agrees) >= _FEWEST_ROWS and bool(agrees.mean() >= _MOST_ROWS)


def _rises_with_units(records: Records) -> bool:
    """Whether, among the rows of a date, price ÷ units is much steadier than the price itself."""
    if not records.date:
        return False
    price, units = records.sales(slice(_ROWS_COMPARED))
    rows = np.flatnonzero(records.chosen[:_ROWS_COMPARED] & (price > 0) & (units > 0))
    logs = pd.DataFrame(np.log([price[rows], price[rows] / units[rows]]).T)
    cells = group_codes([records.date, *records.labels.values()], rows)
    deviations = logs - logs.groupby(cells).transform("mean")
    of_price, of_ratio = (deviations**2).sum()
    rows_that_differ = (deviations[0].abs() > _ROUNDING).sum()
    return rows_that_differ >= 2 * _FEWEST_ROWS and of_ratio < _MUCH_STEADIER * of_price


# The wrong rows


def _sales_that_did_not_stand(records: Records) -> Iterator[str]:
    """Rows that are marked as voids, refunds or cancellations, and yet are counted as sales."""
    for column in records.others:
        is_mark = column.matches(_UNDONE_LABEL) & ~column.matches(_DENIED_LABEL)
        is_a_question = re.search(rf"\b{_UNDONE}\b", _words_of(column.name))
        if is_a_question:
            is_mark = ~(column.blank | column.matches(_FALSE) | column.matches(_DENIED_LABEL))
        if is_mark.all() or not is_mark.any():
            continue
        first_rows = slice(len(column.codes))
        price, units = records.sales(first_rows)
        is_sale = records.chosen[first_rows] & (price > 0) & (units > 0)
        counts = np.bincount(column.codes[is_sale], minlength=len(is_mark))
        if share := counts[is_mark].sum() / max(counts.sum(), 1):
            yield (
                f"{shown(column.name)} marks {100 * share:.2g}% of the sales as void, refunded or "
                f"cancelled, but they were counted; leave them out with "
                f"{_conditions_against(column, is_mark, counts)}"
            )


def _conditions_against(column: Column, is_mark: np.ndarray, counts: np.ndarray) -> str:
    """The flags that leave out the marked rows. Many marks are dates or sums, beside one label."""
    marks = np.flatnonzero(is_mark & (counts > 0))
    if len(marks) > _MOST_LABELS_NAMED:
        commonest_other = np.where(is_mark, -1, counts).argmax()
        return _flag("--where", f"{column.name}={column.texts[commonest_other]}")
    return " ".join(_flag("--where", f"{column.name}!={column.texts[mark]}") for mark in marks)


def _blanks_dropped_by_conditions(records: Records) -> Iterator[str]:
    """Rows that a condition drops for an empty cell, which may stand for the cell above it."""
    picking = [each for each in records.roles.where if each.sign in ("=", *COMPARISONS)]
    for column in dict.fromkeys(records.columns[condition.column] for condition in picking):
        is_blank = column.blank[column.codes]
        follows_a_chosen_row = is_blank[1:] & records.chosen[:-1]
        if follows_a_chosen_row.any() and not records.chosen[is_blank].any():
            yield (
                f"--where drops the {is_blank.sum():,} rows in which {shown(column.name)} is "
                "empty; if it is filled only on the first line of an order, fill it down"
            )


# Sales tax


def _sales_tax(records: Records) -> Iterator[str]:
    """A heading that mentions a tax, unless that of the money says that it is without."""
    money = records.columns[records.roles.money]
    is_net = _WITHOUT_TAX.search(_words_of(money.name))
    if is_net and records.roles.tax:
        yield f"--tax was taken out of {shown(money.name)}, which seems to be without tax already"
    if is_net or records.roles.tax is not None:
        return
    for column in (money, *records.columns.values(), *records.others):
        if _TAX.search(_words_of(column.name)):
            yield (
                f"the heading {shown(column.name)} mentions a tax, which is no income; if the "
                "prices include it, give its rate, as in --tax 20%, or else --tax 0"
            )
            return
