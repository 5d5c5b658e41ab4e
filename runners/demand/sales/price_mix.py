"""Several prices that are sold side by side, as a retail and a trade price are.

Their average moves with the mix, and a week with a large order at the lower price then looks like
a price cut that sold more. The sales are examined by week, whatever they are added up to.

1. Find each week's usual price: the one that is sold on most days.
2. Ask whether the other prices are sold beside it, or take its place as a promotion does.
3. Ask whether they move the average by much.
4. Ask whether any price ever gives way to another. If none does, no price has changed.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .dates import start_of_period

PRICE_STEP = 0.002
"""In log price. Sales may be added up within such steps before they are examined."""

_SAME_PRICE = 0.02
"""In log price. Revenue ÷ units gives prices that differ by rounding."""
_WEEK = ["series", "week"]
_AS_OFTEN = 2 / 3
"""The usual price is not displaced if it sells on this share of the days that chance gives it."""
_HARDLY_EVER = 0.05
"""A price that sells on a weekday in a smaller share of weeks is not on sale on that day."""
_FEWEST_DAYS_APART = 8
_MATERIAL_SHIFT = 0.1
"""How far the other prices must shift the average, in its own standard deviations, to matter."""
_MAIN_SHIFT = 0.3
"""The same, for them to be the cause of its movement."""
_INDEPENDENT = 0.75
"""The least variance ratio of prices that do not displace each other."""
_PRICES_NAMED = 3


class Mix(NamedTuple):
    """Prices that are sold side by side."""

    prices: list[float]
    """Those that sell most."""
    has_real_changes: bool


def find_mix(sales: pd.DataFrame) -> Mix | None:
    """The mix in one group's sales, if there is one that matters.

    `sales` has the columns `series`, `day`, `units` and `money`, with one price in a row.
    """
    prices = (sales["money"] / sales["units"]).to_numpy()
    sales = sales.assign(week=start_of_period(sales["day"].to_numpy(), "week"), price=prices)
    in_a_week = sales.groupby(_WEEK)["price"]
    if np.log(in_a_week.transform("max") / prices).max() <= _SAME_PRICE:
        return None
    sales["price"] = _list_prices(prices, sales["units"].to_numpy())
    sales = sales.groupby([*_WEEK, "day", "price"], as_index=False)["units"].sum()
    days_sold = sales.groupby([*_WEEK, "price"]).size().rename("days").reset_index()
    sales = sales.merge(_usual_prices(days_sold), on=_WEEK)

    # Around a change of price, the other price is the usual one of the week before or after.
    usual_prices = sales[["usual", "usual_before", "usual_after"]]
    is_other = usual_prices.ne(sales["price"], axis=0).all(axis=1)
    if not is_other.any() or not _are_side_by_side(sales, is_other):
        return None
    shift = _shift_of_average(sales, is_other)
    if shift < _MATERIAL_SHIFT:
        return None
    best_sellers = sales.groupby("price")["units"].sum().nlargest(_PRICES_NAMED)
    is_mix_alone = shift >= _MAIN_SHIFT and _variance_ratio(days_sold) >= _INDEPENDENT
    return Mix(best_sellers.index.tolist(), has_real_changes=not is_mix_alone)


def _list_prices(prices: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Each price, or one that sells more and differs from it only by rounding.

    >>> _list_prices(np.array([3.99, 4.0, 2.5]), np.array([1, 9, 5])).tolist()
    [4.0, 4.0, 2.5]
    """
    distinct, codes = np.unique(prices, return_inverse=True)
    logs = np.log(distinct)
    listed = np.full(len(distinct), np.nan)
    for k in np.argsort(-np.bincount(codes, units)):
        if np.isnan(listed[k]):
            listed[np.isnan(listed) & (np.abs(logs - logs[k]) <= _SAME_PRICE)] = distinct[k]
    return listed[codes]


def _usual_prices(days_sold: pd.DataFrame) -> pd.DataFrame:
    """For each week, its usual price and those of its neighbours. A tie goes to the commoner."""
    in_all = days_sold.groupby(["series", "price"])["days"].transform("sum")
    ranked = days_sold.assign(in_all=in_all).sort_values([*_WEEK, "days", "in_all"])
    weeks = ranked.drop_duplicates(_WEEK, keep="last")
    usual = weeks.groupby("series")["price"]
    return weeks[_WEEK].assign(
        usual=weeks["price"], usual_before=usual.shift(1), usual_after=usual.shift(-1)
    )


def _are_side_by_side(sales: pd.DataFrame, is_other: pd.Series) -> bool:
    """Whether the usual price sells as often as ever on the days when another does.

    "As ever" is for that day of the week, since each price list may have days of its own.
    """
    days = sales.assign(weekday=sales["day"] - sales["week"], sold=sales["price"] == sales["usual"])
    weeks = days.groupby("series")["week"].transform("nunique")
    chance = days.groupby(["series", "weekday"])["sold"].transform("sum") / weeks
    is_shared = days.groupby(["series", "day"])["sold"].transform("any")
    expected = chance[is_other].mean()
    if expected < _HARDLY_EVER:
        return is_other.sum() >= _FEWEST_DAYS_APART
    return is_shared[is_other].mean() >= _AS_OFTEN * expected


def _shift_of_average(sales: pd.DataFrame, is_other: pd.Series) -> float:
    """What the other prices add to a week's mean log price, over that mean's standard deviation."""
    share = sales["units"] / sales.groupby(_WEEK)["units"].transform("sum")
    terms = sales[_WEEK].assign(
        mean=share * np.log(sales["price"]),
        shift=share * is_other * np.log(sales["price"] / sales["usual"]),
    )
    weeks = terms.groupby(_WEEK).sum()
    deviations = weeks["mean"] - weeks.groupby("series")["mean"].transform("mean")
    movement = np.linalg.norm(deviations)
    return float(np.linalg.norm(weeks["shift"]) / movement) if movement else 0.0


def _variance_ratio(days_sold: pd.DataFrame) -> float:
    """The variance of the days in a week that the prices sell on: of their sum, over each one's.

    It is near 1 if prices come and go independently, and near 0 if one takes another's place.
    """
    weeks = days_sold.groupby("series")["week"].nunique()

    def sum_of_squares(days: pd.Series, by: list[str]) -> float:
        """About each mean, with 0 days in the weeks that have no row."""
        totals = days.groupby(by).sum()
        return float((days**2).sum() - (totals**2).div(weeks, level="series").sum())

    days = days_sold.set_index([*_WEEK, "price"])["days"]
    of_each = sum_of_squares(days, ["series", "price"])
    of_sum = sum_of_squares(days.groupby(_WEEK).sum(), ["series"])
    return of_sum / of_each if of_each else 1.0
